"""A structural business survey: a profit and loss account with nested totals, one firm a row."""

from random import Random

# Each total, with its parts.
SUMS = {
    "turnover": ("sales_goods", "sales_services", "sales_trade", "sales_export"),
    "other_revenue": ("subsidies", "rent_received", "other_income"),
    "revenue": ("turnover", "other_revenue"),
    "purchases": ("raw_materials", "goods_resale", "subcontracting", "packaging"),
    "staff_costs": ("wages", "social_security", "pensions", "training"),
    "overhead": ("energy", "housing", "transport", "marketing", "insurance", "advice"),
    "costs": ("purchases", "staff_costs", "overhead", "depreciation"),
    "staff": ("full_time", "part_time", "owners"),
}
# The rules that are not balances.
OTHER_RULES = """\
rule operating: operating_result = revenue - costs
rule pretax: pretax_result = operating_result + interest_in - interest_out
rule net: net_result = pretax_result - tax
rule someone: staff >= 1
rule wage_floor: wages >= 8000 * full_time
rule wage_cap: wages <= 150000 * staff
rule security_cap: social_security <= 0.4 * wages
rule pension_cap: pensions <= 0.3 * wages
rule cost_cap: costs <= 4 * revenue
rule cost_floor: costs >= 0.2 * revenue
rule tax_cap: tax <= 0.3 * revenue
rule side_income: other_revenue <= turnover
"""
# The least and the most that each cost is of the wages.
SHARES_OF_WAGES = {"social_security": (0.12, 0.3), "pensions": (0.03, 0.15), "training": (0, 0.02)}
# The items that are drawn on their own.
ITEMS = {  # the typical amount for each employee, and the chance of none
    "sales_goods": (90000, 0),
    "sales_services": (50000, 0.2),
    "sales_trade": (20000, 0.5),
    "sales_export": (30000, 0.6),
    "subsidies": (2000, 0.8),
    "rent_received": (1500, 0.8),
    "other_income": (1000, 0.5),
    "raw_materials": (40000, 0.1),
    "goods_resale": (15000, 0.5),
    "subcontracting": (10000, 0.4),
    "packaging": (1500, 0.3),
    "energy": (4000, 0),
    "housing": (6000, 0),
    "transport": (3000, 0.1),
    "marketing": (2000, 0.2),
    "insurance": (1000, 0),
    "advice": (1500, 0.2),
    "depreciation": (7000, 0),
    "interest_in": (500, 0.5),
    "interest_out": (2000, 0.3),
}


def rules() -> str:
    summed = dict.fromkeys(name for total, parts in SUMS.items() for name in (*parts, total))
    amounts = [*summed, "interest_in", "interest_out", "tax"]
    lines = [f"field {name}: real 0..{' weight 2' if name in SUMS else ''}" for name in amounts]
    lines += [f"field {name}: real" for name in ("operating_result", "pretax_result", "net_result")]
    lines += [f"rule sum_{total}: {total} = {' + '.join(parts)}" for total, parts in SUMS.items()]
    return "\n".join([*lines, OTHER_RULES])


def unit(r: Random) -> list[dict[str, int]]:
    while True:
        firm = _firm(r)
        if (
            8000 * firm["full_time"] <= firm["wages"] <= 150000 * firm["staff"]
            and 0.2 * firm["revenue"] <= firm["costs"] <= 4 * firm["revenue"]
        ):
            return [firm]


def _firm(r: Random) -> dict[str, int]:
    size = r.lognormvariate(2, 1.3)

    def amount(typical: float, none: float = 0) -> int:
        return 0 if r.random() < none else round(size * typical * r.lognormvariate(0, 0.4))

    firm = {"full_time": round(size), "part_time": amount(0.3, 0.3), "owners": r.randint(1, 2)}
    firm["wages"] = amount(32000)
    firm |= {name: round(firm["wages"] * r.uniform(*span)) for name, span in SHARES_OF_WAGES.items()}
    firm |= {name: amount(*item) for name, item in ITEMS.items()}
    for total, parts in SUMS.items():
        firm[total] = sum(firm[part] for part in parts)
    firm["operating_result"] = firm["revenue"] - firm["costs"]
    firm["pretax_result"] = firm["operating_result"] + firm["interest_in"] - firm["interest_out"]
    firm["tax"] = max(0, round(0.22 * firm["pretax_result"]))
    firm["net_result"] = firm["pretax_result"] - firm["tax"]
    return firm

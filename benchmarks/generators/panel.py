"""Two years of a business survey, in thousands of euros: a stratified sample with births and deaths."""

from random import Random
from typing import Any

Firm = dict[str, Any]

# The sectors differ in level, so that outliers must be sought within each.
SECTORS = {  # typical sales and wages for each person employed, and the share of sales spent on purchases
    "construction": (170, 42, 0.55),
    "industry": (240, 48, 0.6),
    "services": (110, 52, 0.25),
    "trade": (380, 36, 0.78),
}
WEIGHTS = {100: 1, 20: 4, 5: 12, 0: 30}
"""The design weight of each size class, by its least staff."""
CHURN = 0.04
"""The share of the firms that close between the years. As many are new."""


def years(r: Random, size: int) -> tuple[list[Firm], list[Firm]]:
    """The true answers of the earlier and the later year."""
    churn = round(CHURN * size)
    earlier = []
    later = []
    closed = set(r.sample(range(size), churn))
    for number in range(size + churn):
        first, second = _firm(r, f"F{number + 1:03}")
        earlier += [first] * (number < size)
        later += [second] * (number not in closed)
    return earlier, later


def add_up(firm: Firm) -> Firm:
    """The firm with the totals that its items give."""
    revenue = firm["sales"] + firm["other_income"]
    costs = firm["wages"] + firm["purchases"] + firm["other_costs"]
    return firm | {"revenue": revenue, "costs": costs, "profit": revenue - costs}


def _firm(r: Random, name: str) -> list[Firm]:
    sector = r.choice(list(SECTORS))
    size = 1 + r.lognormvariate(2.4, 1.1)
    sales, wages, bought = SECTORS[sector]
    sales *= r.lognormvariate(0, 0.2)
    per_person = {
        "sales": sales,
        "other_income": 0 if r.random() < 0.4 else 0.02 * sales * r.lognormvariate(0, 0.6),
        "wages": wages * r.lognormvariate(0, 0.15),
        "purchases": bought * sales * r.lognormvariate(0, 0.06),
        "other_costs": 0.1 * sales * r.lognormvariate(0, 0.25),
    }
    weight = next(weight for least, weight in WEIGHTS.items() if size >= least)
    answers = []
    for grown in (size, size * r.lognormvariate(0.03, 0.1)):
        items = {
            item: round(grown * amount * r.lognormvariate(0, 0.04)) for item, amount in per_person.items()
        }
        answers.append(
            add_up({"firm": name, "sector": sector, "weight": weight, "staff": round(grown)} | items)
        )
    return answers

"""Records in which a whole block of amounts is wrong: two-way tables, and accounts with optional parts."""

from collections.abc import Callable
from random import Random
from typing import NamedTuple

Record = dict[str, int | None]
"""A value for each field. None is a blank."""
Sums = list[tuple[str, list[str]]]
"""Each total, with its parts."""


class Form(NamedTuple):
    """A questionnaire: its rules, a maker of correct records, and the blocks of fields that go wrong."""

    rules: str
    record: Callable[[Random], Record]
    details: list[str]  # the cells of the table, or the items of the accounts
    subtotals: list[str]  # the margins of the table, or the totals of the groups of items


def table(rows: int, columns: int, optional: bool = False) -> Form:
    """A table with row totals, column totals and a grand total. Rows and columns differ in size."""
    cells, sums = _table(rows, columns)
    margins = [total for total, _ in sums[:-2]]

    def record(r: Random) -> Record:
        return _with_totals(_cells(r, rows, columns, optional), sums)

    lines = _declarations(cells, margins, optional) + _balances(sums, cells if optional else [])
    return Form("\n".join([*lines, "field turnover: integer 0.. weight 2", ""]), record, cells, margins)


def accounts(groups: int, items: int) -> Form:
    """Costs in groups of optional items, of which half are blank, summed with `zero_if_blank`."""
    parts, sums = _costs(groups, items)
    subtotals = [total for total, _ in sums[:-1]]

    def record(r: Random) -> Record:
        return _with_totals({name: _amount(r, 500) if r.random() < 0.5 else None for name in parts}, sums)

    lines = _declarations(parts, subtotals, True) + _balances(sums, parts)
    return Form("\n".join([*lines, "field costs: integer 0.. weight 2", ""]), record, parts, subtotals)


def firm(rows: int, columns: int, groups: int, items: int) -> Form:
    """A table of sales and groups of costs, tied together by the profit and by a ratio."""
    cells, sales = _table(rows, columns)
    parts, costs = _costs(groups, items)
    margins = [total for total, _ in sales[:-2]]

    def record(r: Random) -> Record:
        values = _cells(r, rows, columns, False)
        typical = sum(value or 0 for value in values.values()) / len(parts)
        values |= {name: round(typical * r.uniform(0.1, 1.7)) for name in parts}
        values = _with_totals(values, sales + costs)
        return values | {"profit": (values["turnover"] or 0) - (values["costs"] or 0)}

    lines = [
        *_declarations(cells + parts, margins + [total for total, _ in costs], False),
        "field turnover: integer 0.. weight 2",
        "field profit: integer",
        *_balances(sales + costs, []),
        "rule result: profit = turnover - costs",
        "rule cost_ratio: 0.4 * turnover <= costs <= 2 * turnover",
    ]
    return Form("\n".join([*lines, ""]), record, cells, margins)


def wrong_unit(form: Form, record: Record, r: Random) -> Record:
    """The subtotals are 1,000 times too large."""
    return record | {name: 1000 * (record[name] or 0) for name in form.subtotals}


def in_thousands(form: Form, record: Record, r: Random) -> Record:
    """The subtotals are given in thousands."""
    return record | {name: round((record[name] or 0) / 1000) for name in form.subtotals}


def left_at_zero(form: Form, record: Record, r: Random) -> Record:
    """Only the totals were filled in."""
    return record | {name: record[name] and 0 for name in form.details}


def scattered(form: Form, record: Record, r: Random) -> Record:
    """One amount in ten is unrelated to the truth."""
    return record | {name: _amount(r, 500) for name in record if r.random() < 0.1}


def _table(rows: int, columns: int) -> tuple[list[str], Sums]:
    by_row = [(f"row{i}", [f"cell{i}_{j}" for j in range(columns)]) for i in range(rows)]
    by_column = [(f"column{j}", [f"cell{i}_{j}" for i in range(rows)]) for j in range(columns)]
    grand = [("turnover", [total for total, _ in side]) for side in (by_row, by_column)]
    return [cell for _, cells in by_row for cell in cells], by_row + by_column + grand


def _costs(groups: int, items: int) -> tuple[list[str], Sums]:
    sums = [(f"group{g}", [f"item{g}_{i}" for i in range(items)]) for g in range(groups)]
    return [item for _, parts in sums for item in parts], [*sums, ("costs", [total for total, _ in sums])]


def _amount(r: Random, typical: float) -> int:
    return 1 + round(typical * r.lognormvariate(0, 0.8))


def _cells(r: Random, rows: int, columns: int, optional: bool) -> Record:
    size = r.lognormvariate(6, 1)
    heights = [r.lognormvariate(0, 0.5) for _ in range(rows)]
    widths = [r.lognormvariate(0, 0.5) for _ in range(columns)]
    nothing = None if optional else 0
    return {
        f"cell{i}_{j}": _amount(r, size * height * width) if r.random() < 0.8 else nothing
        for i, height in enumerate(heights)
        for j, width in enumerate(widths)
    }


def _with_totals(values: Record, sums: Sums) -> Record:
    for total, parts in sums:
        values[total] = sum(values[part] or 0 for part in parts)
    return values


def _declarations(details: list[str], totals: list[str], optional: bool) -> list[str]:
    lines = [f"field {name}: integer 0..{' optional' * optional}" for name in details]
    return lines + [f"field {name}: integer 0.." for name in totals]


def _balances(sums: Sums, optional: list[str]) -> list[str]:
    def term(name: str) -> str:
        return f"zero_if_blank({name})" if name in optional else name

    return [f"rule sum{i}: {total} = {' + '.join(map(term, parts))}" for i, (total, parts) in enumerate(sums)]

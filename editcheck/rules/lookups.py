"""A table of allowed combinations, written out as ordinary conditions for the solvers."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from editcheck.rules import model as m

Cell = str | Fraction | None
Rows = Sequence[tuple[Cell, ...]]


def written_out(lookup: m.InTable, fields: Mapping[str, m.Field], inside: bool = True) -> m.Condition:
    """The condition that the fields are in the table or, if not `inside`, that they are not.

    Values that allow the same combinations share one condition. 8,000 towns in 100 provinces thus need 100.
    """
    refs = lookup.refs
    columns = lookup.table.by_column
    order = sorted(range(len(refs)), key=lambda k: len(set(columns[k])))
    rows = list(zip(*(columns[k] for k in order), strict=True))
    return _split([refs[k] for k in order], rows, fields, inside)


def _split(refs: Sequence[m.Ref], rows: Rows, fields: Mapping[str, m.Field], inside: bool) -> m.Condition:
    """Go through the values of the first field, and say for each what the others may be."""
    rests: dict[Cell, list[tuple[Cell, ...]]] = {}
    for row in rows:
        rests.setdefault(row[0], []).append(row[1:])
    listed = _among(refs[0], list(rests), fields)
    if len(refs) == 1:
        return listed if inside else m.Not(listed)
    alike: dict[frozenset[tuple[Cell, ...]], list[Cell]] = {}
    for value, rest in rests.items():
        alike.setdefault(frozenset(rest), []).append(value)
    cases = [
        m.If(_among(refs[0], values, fields), _split(refs[1:], rests[values[0]], fields, inside))
        for values in alike.values()
    ]
    return m.And((listed, *cases) if inside else tuple(cases))


def _among(ref: m.Ref, values: Sequence[Cell], fields: Mapping[str, m.Field]) -> m.Condition:
    options: list[m.Condition] = [m.IsBlank(ref)] * (None in values)
    if texts := tuple(own for own in values if isinstance(own, str)):
        options.append(m.OneOf(ref, texts))
    numbers = sorted(own for own in values if isinstance(own, Fraction))
    is_date = bool(fields[ref.field].form)
    runs: list[list[Fraction]] = []  # of consecutive whole numbers
    for number in numbers:
        if runs and fields[ref.field].kind == "integer" and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    for run in runs:
        low, high = (m.Number(end, is_date) for end in run)
        ends = m.Compare(ref, ">=", low), m.Compare(ref, "<=", high)
        options.append(m.Compare(ref, "=", low) if low == high else m.And(ends))
    return options[0] if len(options) == 1 else m.Or(tuple(options))

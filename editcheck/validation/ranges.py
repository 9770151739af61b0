"""The range of each numeric field in passing records, and the fields that have only one possible value."""

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import product

from editcheck.base.dates import iso_text
from editcheck.base.errors import Undecided
from editcheck.rules import model as m
from editcheck.solvers.linear import End
from editcheck.solvers.logic.spans import Span
from editcheck.validation.claims import Values
from editcheck.validation.classes import Class
from editcheck.validation.prover import Prover
from editcheck.validation.query import Query
from editcheck.validation.results import Bounds, Forced, Value
from editcheck.validation.values import Proofs

MAX_GIVEN_UP = 3
"""After this many undecided bounds in a connected component, its other bounds are not attempted.

Each would most likely use up its whole budget as well.
"""
FAR_DAYS = 365_000
"""A date this far from 1970 can only be a bound because the calendar ends."""


def ranges(
    query: Query, classes: Mapping[str, Sequence[Class]], proofs: Proofs
) -> tuple[dict[str, Bounds], list[Forced]]:
    """The bounds of the numeric fields, and the fields that are forced to one value."""
    fields = query.prover.rules.fields
    cells = {name: [cell for one in some for cell in one] for name, some in classes.items()}
    left = {
        name: [cell for cell in some if proofs[cell] is None]
        for name, some in cells.items()
        if all(cell in proofs for cell in some)
    }
    numeric = [name for name in left if fields[name].numeric]
    ends = _ends(query, {name: [cell.span for cell in left[name] if cell.span] for name in numeric})
    bounds = {
        name: Bounds(low.value, high.value, low.attained, high.attained)
        for name in numeric
        if (low := ends.get((1, name))) and (high := ends.get((-1, name)))
    }
    forced = []
    for name in (name for name, some in left.items() if len(some) == 1):
        with query.asking(f"whether {name} has only one value"):
            forced.append(_forced(query, fields[name], left[name][0], bounds.get(name)))
    dates = {name: _as_dates(fields[name], own) for name, own in bounds.items() if fields[name].form}
    return bounds | dates, list(filter(None, forced))


def _as_dates(field: m.Field, bounds: Bounds) -> Bounds:
    """An end that only the limits of the calendar set counts as none."""
    low, high = (
        iso_text(end) if isinstance(end, Fraction) and (own is not None or abs(end) < FAR_DAYS) else None
        for end, own in ((bounds.min, field.low), (bounds.max, field.high))
    )
    return Bounds(low, high, low is not None, high is not None)


def _ends(query: Query, possible: dict[str, list[Span]]) -> dict[tuple[int, str], End]:
    """The minimum (key 1) and maximum (key -1) of each field, given the cells that can occur."""
    prover = query.prover
    ends = {}
    compiled = prover.by_size[-1]
    given_up = Counter[int]()
    # All minima first: they lie near one another, so that each is found quickly from the last.
    for done, (sign, name) in enumerate(product((1, -1), possible), 1):
        component = compiled.component[compiled.index[name]]
        with query.asking(f"the bounds of {name}"):
            if given_up[component] >= MAX_GIVEN_UP:
                raise Undecided("the bounds of connected fields were too hard")
            ends[sign, name] = _end(prover, prover.rules.fields[name], possible[name], sign)
        given_up[component] += (sign, name) not in ends
        query.progress("Bounds", done, 2 * len(possible))
    return ends


def _end(prover: Prover, field: m.Field, possible: list[Span], sign: int) -> End:
    """The minimum (sign 1) or maximum (sign -1) of a field.

    A field that occurs in no sum can take every value of a possible cell, so it needs no solver.
    """
    if not possible:
        return End(None, False)
    cell = possible[0 if sign > 0 else -1]
    if any(compiled.is_summed(field.name) for compiled in prover.passable()):
        value, attained = prover.least(Values(field.name, cell), sign) or End(None, False)
        return End(value and sign * value, attained)
    end, included = cell.ends()[sign < 0]
    return End(None if end is None else Fraction(end), included)


def _forced(query: Query, field: m.Field, left: Values, bounds: Bounds | None) -> Forced | None:
    """The finding for a field that has one possible cell, if that leaves it a single value."""
    ref = m.Ref(field.name)
    value = left.example()
    condition: m.Condition = m.IsBlank(ref)
    if left.span:
        if not bounds or not isinstance(bounds.min, Fraction) or bounds.min != bounds.max:
            return None
        value = iso_text(bounds.min) if field.form else bounds.min
        condition = m.Compare(ref, "=", m.Number(bounds.min))
    elif left.categories:
        if len(left.categories) > 1 or field.form:
            return None
        condition = m.OneOf(ref, left.categories)
    return _explained(query, field.name, value, m.Rule(field.name, "rule", condition))


def _explained(query: Query, name: str, value: Value, claim: m.Rule) -> Forced | None:
    if not (reason := query.prover.reason(claim)):  # the declaration alone allows just this value
        return None
    every = query.every_size(f"whether {name} has only one value", claim, reason)
    return None if every is None else Forced(name, value, query.prover.names(reason), every)

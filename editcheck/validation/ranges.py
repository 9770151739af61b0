"""The range that each numeric field spans in passing records, and the fields that are left one value."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from editcheck.errors import Undecided
from editcheck.linear import End
from editcheck.logic.spans import Span
from editcheck.rules import model as m
from editcheck.validation.claims import Values
from editcheck.validation.classes import Class, declared
from editcheck.validation.inquiry import Inquiry
from editcheck.validation.results import Bounds, Forced, Value
from editcheck.validation.values import Proofs


def ranges(
    inquiry: Inquiry, classes: Mapping[str, Sequence[Class]], proofs: Proofs
) -> tuple[dict[str, Bounds], list[Forced]]:
    bounds, forced = {}, []
    fields = inquiry.prover.rules.fields
    for done, (name, field) in enumerate(fields.items(), 1):
        with inquiry.asking(f"which values of {name} can occur"):
            cells = [cell for one in classes[name] for cell in one]
            if not all(cell in proofs for cell in cells):
                raise Undecided
            left = [cell for cell in cells if proofs[cell] is None]
            if field.numeric:
                bounds[name] = _bounds(inquiry, field, [cell.span for cell in left if cell.span])
            if len(left) == 1 and (found := _forced(inquiry, field, left[0], bounds.get(name))):
                forced.append(found)
        inquiry.progress("Bounds", done, len(fields))
    return bounds, forced


def _bounds(inquiry: Inquiry, field: m.Field, possible: list[Span]) -> Bounds:
    prover = inquiry.prover
    if not possible:
        return Bounds(None, None, False, False)
    (low, low_in), (high, high_in) = possible[0].ends()[0], possible[-1].ends()[1]
    if any(world.is_summed(field.name) for world in prover.passable()):
        whole = Values(field.name, declared(field))
        low, low_in = prover.least(whole, 1) or End(None, False)
        high, high_in = prover.least(whole, -1) or End(None, False)
        high = None if high is None else -high
    return Bounds(
        None if low is None else Fraction(low), None if high is None else Fraction(high), low_in, high_in
    )


def _forced(inquiry: Inquiry, field: m.Field, left: Values, bounds: Bounds | None) -> Forced | None:
    ref, value = m.Ref(field.name), left.example()
    condition: m.Condition = m.IsBlank(ref)
    if left.span and bounds:
        if bounds.min is None or bounds.min != bounds.max:
            return None
        value, condition = bounds.min, m.Compare(ref, "=", m.Number(bounds.min))
    elif left.categories:
        if len(left.categories) > 1:
            return None
        condition = m.OneOf(ref, left.categories)
    return _explained(inquiry, field.name, value, m.Rule(field.name, "rule", condition))


def _explained(inquiry: Inquiry, name: str, value: Value, claim: m.Rule) -> Forced | None:
    if not (reason := inquiry.prover.reason(claim)):  # it was declared so
        return None
    every = inquiry.every_size(f"whether {name} has only one value", claim, reason)
    return None if every is None else Forced(name, value, inquiry.prover.names(reason), every)

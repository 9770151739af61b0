"""Which values each field can have in a passing record, and why not the others (Bruni 2000, section 5.3.2).

A field's domain is divided into classes of values that no condition in the rules tells apart, and each is
tried. The answers give the impossible values, the range of a numeric field, and the fields that have only
one possible value.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import chain, groupby, pairwise, product
from typing import assert_never

from editcheck.base.errors import Undecided
from editcheck.base.times import DAY
from editcheck.rules import model as m
from editcheck.rules import normal
from editcheck.solvers.linear import End, plain
from editcheck.solvers.logic.binarizer import equivalence_classes
from editcheck.solvers.logic.literals import Member
from editcheck.solvers.logic.oracle import Core
from editcheck.solvers.logic.spans import Cut, Span
from editcheck.validation.claims import SOME_TEXT, Values
from editcheck.validation.compiled_rules import CompiledRules
from editcheck.validation.prover import Counterexample, Prover, Query
from editcheck.validation.results import Bounds, Forced, Impossible

Class = tuple[Values, ...]
"""One class of values, given as its cells.

A class of categories, or blank, is a single cell. A numeric class has a cell for each breakpoint (a number
that a rule compares the field with) and a cell for each interval between breakpoints.
"""

_SIDES = {"=": (False, True), "<": (False,), ">=": (False,), "<=": (True,), ">": (True,)}
"""Where each operator cuts the numbers: just before its constant (False), just after it (True), or both."""

MAX_PIECES = 12
"""The most pieces into which a range is split when different rules forbid different parts of it."""

Proofs = dict[Values, Core | None]
"""For each cell that was decided: rules that forbid it, or None if it can occur."""
Piece = tuple[Values, Core, Core]
"""Impossible values, a minimal reason for their example, and the further rules that the rest need."""

MAX_GIVEN_UP = 3
"""After this many undecided bounds in a connected component, its other bounds are not attempted.

Each would most likely use up its whole budget as well.
"""
FAR_DAYS = 365_000
"""A date this far from 1970 can only be a bound because the calendar ends."""


def field_classes(by_size: Sequence[CompiledRules]) -> dict[str, list[Class]]:
    """The classes of each declared field. Ranges are in rising order, and codes and blank come last."""
    sets: dict[str, set[frozenset[int]]] = defaultdict(set)
    cuts: dict[str, set[Cut]] = defaultdict(set)
    for compiled in by_size:
        names = [origin.name for origin in compiled.wide.fields.values()]
        for literal in set(chain(*chain(*compiled.groups), *compiled.clausifier.background)):
            if isinstance(literal, Member):
                sets[names[literal.variable]].add(literal.codes)
        for name, cut in _breakpoints(compiled.wide.rules):
            cuts[compiled.wide.fields[name].name].add(cut)
    found = {}
    for name, field in by_size[0].rules.declared_fields.items():
        answers = (
            _numeric_classes(field, cuts[name]) if field.numeric else _category_classes(field, sets[name])
        )
        found[name] = [*answers, *_code_classes(field)]
        if field.optional:
            found[name].append((Values(name),))
    return found


def try_values(query: Query, classes: Mapping[str, Sequence[Class]]) -> Proofs:
    """Decide for each cell whether it can occur: by local search if possible, else by a complete solver."""
    prover = query.prover
    cells = [cell for classes_of_field in classes.values() for cell in chain(*classes_of_field)]
    query.progress("Values", 0, len(cells))
    proofs: Proofs = {}
    for i, witnessed in enumerate(prover.witnessed([((cell,), None) for cell in cells])):
        with query.asking(_question(cells[i].field)):
            found = None if witnessed else prover.refute((cells[i],))
            proofs[cells[i]] = None if isinstance(found, Counterexample) else found
        query.progress("Values", i + 1, len(cells))
    return proofs


def impossible(query: Query, classes: Mapping[str, Sequence[Class]], proofs: Proofs) -> list[Impossible]:
    """Turn the cells that cannot occur into findings, each with a minimal reason."""
    prover = query.prover
    found = list[Impossible]()
    for field, classes_of_field in classes.items():
        with query.asking(_question(field)):
            runs = (run for cells in classes_of_field for run in _impossible_runs(cells, proofs))
            pieces = [piece for cells in runs for piece in _pieces(prover, cells, proofs)]
            for values, reason, also in _merged(pieces):
                if query.stopped:
                    return found
                question = f"whether {field} can be {values.text()}"
                if (every := query.every_size(question, (values,), reason | also)) is not None:
                    finding = Impossible(
                        field,
                        values.text(),
                        values.example(),
                        prover.names(reason),
                        prover.names(also),
                        every,
                    )
                    found.append(query.found(finding))
    return found


def ranges(
    query: Query, classes: Mapping[str, Sequence[Class]], proofs: Proofs
) -> tuple[dict[str, Bounds], list[Forced]]:
    """The bounds of the numeric fields, and the fields that are forced to one value."""
    fields = query.prover.rules.fields
    left = {}  # the cells that can occur, for each field whose cells were all decided
    for name, classes_of_field in classes.items():
        cells = list(chain(*classes_of_field))
        if all(cell in proofs for cell in cells):
            left[name] = [cell for cell in cells if proofs[cell] is None]
    numeric = [name for name in left if fields[name].numeric]
    ends = _ends(
        query, {name: [cell.span for cell in left[name] if cell.span and not cell.code] for name in numeric}
    )
    bounds = {
        name: Bounds(low.value, high.value, low.attained, high.attained)
        for name in numeric
        if (low := ends.get((1, name))) and (high := ends.get((-1, name)))
    }
    forced = []
    for name in (name for name, cells in left.items() if len(cells) == 1):
        with query.asking(f"whether {name} has only one value"):
            forced.append(_forced(query, fields[name], left[name][0], bounds.get(name)))
    dates = {
        name: _as_dates(fields[name], found) for name, found in bounds.items() if not fields[name].is_amount
    }
    return bounds | dates, list(filter(None, forced))


def joined(cells: Sequence[Values]) -> Values:
    """Merge adjacent cells into one range."""
    first = cells[0]
    last = cells[-1]
    if first.span and last.span:
        return first._replace(span=first.span._replace(high=last.span.high))
    return first


def declared_span(field: m.Field) -> Span:
    """The range that a numeric field's declaration allows."""
    low = field.low if field.type.is_calendar else field.type.bounds[0]  # no time is negative
    return Span.of(low, field.high, field.kind == "integer")


def _category_classes(field: m.Field, sets: set[frozenset[int]]) -> Iterator[Class]:
    if not field.is_category:
        for answer in field.categories or (SOME_TEXT,):
            yield (Values(field.name, None, (answer,), kind=type(field.type)),)
        return
    answers = frozenset(range(len(field.categories)))
    for codes in equivalence_classes([answers, *(codes & answers for codes in sets)]):
        yield (Values(field.name, None, tuple(field.categories[code] for code in codes)),)


def _code_classes(field: m.Field) -> Iterator[Class]:
    for code, number in zip(field.also, field.type.also_numbers, strict=True):
        span = Span.of(number, number, field.kind == "integer")
        yield (Values(field.name, span, kind=type(field.type), code=code),)


def _numeric_classes(field: m.Field, written: set[Cut]) -> Iterator[Class]:
    domain = declared_span(field)
    # These are no amounts, and so in no range.
    codes = {plain(code) for code in (*field.missing_numbers, *field.type.also_numbers)}
    written = written | {Cut(code, after) for code in codes for after in (False, True)}
    borders = {cut.whole() for cut in written} if domain.whole else written
    points = {cut.value for cut in written}
    fine = {Cut(point, after) for point in points for after in (False, True)}
    inside = sorted(filter(domain.splits, {cut.whole() for cut in fine} if domain.whole else fine))
    cells: list[Values] = []
    for low, high in pairwise([domain.low, *inside, domain.high]):
        span = Span(low, high, domain.whole)
        cells.append(Values(field.name, span, breakpoint=span.example() in points, kind=type(field.type)))
        if high in borders or high == domain.high:
            if span.example() not in codes:
                yield tuple(cells)
            cells = []


def _breakpoints(rules: m.RuleSet) -> Iterator[tuple[str, Cut]]:
    """The cuts made by comparisons of one field with a constant, as the user wrote them.

    The clauses cannot be used for this: they turn `age < 14` into `age <= 13`, and leave out comparisons
    that the field's domain already decides.
    """
    if not any(field.numeric for field in rules.fields.values()):
        return
    nodes = chain.from_iterable(m.walk(rule.condition) for rule in rules.rules)
    for comparison in {test for node in nodes for test in _comparisons(node, rules)}:
        operators: tuple[m.Operator, ...] = (
            ("<=", ">=") if comparison.operator == "=" else (comparison.operator,)
        )
        for operator in operators:
            for sign in _signs(normal.normal_form(m.Compare(comparison.left, operator, comparison.right))):
                terms = dict(sign.terms)
                constant = terms.pop((), 0)
                match list(terms.items()):
                    case [((str(name),), k)]:
                        yield from (
                            (name, Cut(plain(-constant / k), after == (k > 0)))
                            for after in _SIDES[sign.operator]
                        )


def _comparisons(node: m.Node, rules: m.RuleSet) -> list[m.Compare]:
    """The comparisons that a node stands for: itself, or those of a number with a list that has a code."""
    if isinstance(node, m.OneOf) and rules.fields[node.ref.field].numeric:
        numbers = map(rules.fields[node.ref.field].type.listed_number, node.categories)
        return [m.Compare(node.ref, "=", m.Number(number)) for number in numbers]
    return [node] if isinstance(node, m.Compare) else []


def _signs(cases: normal.Cases) -> Iterator[normal.Sign]:
    match cases:
        case normal.Sign():
            yield cases
        case normal.Split(test, when_true, when_false):
            yield from chain(_signs(test), _signs(when_true), _signs(when_false))
        case normal.AllOf(parts) | normal.AnyOf(parts):
            yield from chain.from_iterable(map(_signs, parts))
        case _:
            assert_never(cases)


def _question(field: str) -> str:
    return f"which values of {field} can occur"


def _impossible_runs(cells: Class, proofs: Proofs) -> Iterator[Class]:
    """The runs of adjacent cells that cannot occur.

    A run of breakpoints alone, such as 14 in the class `age >= 14`, is not reported unless it is the whole
    class.
    """
    for is_impossible, grouped in groupby(cells, key=lambda cell: proofs.get(cell) is not None):
        run = tuple(grouped)
        if is_impossible and (len(run) == len(cells) or not all(cell.breakpoint for cell in run)):
            yield run


def _is_intended(prover: Prover, values: Values) -> bool:
    """Whether a single rule that reads only this field forbids the values, which is surely intended."""
    compiled = prover.by_size[-1]
    return any(
        m.reads(prover.rules.rules[number].condition) == (values.field,)
        and prover.follows((values,), [number])
        for number in compiled.readers[compiled.index[values.field]]
        if number not in prover.off
    )


def _pieces(prover: Prover, cells: Class, proofs: Proofs) -> list[Piece]:
    """Split impossible values into pieces, each with a reason that is minimal for the piece's example."""
    values = joined(cells)
    if _is_intended(prover, values):
        return []
    core = prover.shrink(frozenset().union(*(proofs[cell] or () for cell in cells)), (values,))
    if not values.span or values.code:
        return [(values, core, frozenset())]
    pieces: list[Piece] = []
    waiting = [values.span]
    while waiting and len(pieces) < MAX_PIECES:
        rest = values._replace(span=waiting.pop())
        reason = prover.shrink(core, (rest.only_example(),))
        reach, others = (rest, []) if reason == core else _forbidden_range(prover, rest, reason)
        pieces.append((reach, reason, frozenset()))
        waiting += others
    if waiting:
        return [(values, pieces[0][1], core - pieces[0][1])]
    return sorted(pieces, key=lambda piece: piece[0].span.example() if piece[0].span else 0)


def _forbidden_range(prover: Prover, values: Values, reason: Core) -> tuple[Values, list[Span]]:
    """The widest range around the example that the reason forbids, and the ranges left on either side."""
    span = values.span
    assert span is not None
    example = span.example()
    left = []
    for sign, beside in (
        (1, span._replace(low=Cut(example, True))),
        (-1, span._replace(high=Cut(example, False))),
    ):
        beside = beside.normalised()
        if not beside.empty and (end := prover.least(values._replace(span=beside), sign, reason)):
            cut = Cut(sign * (end.value or 0), end.attained == (sign < 0))
            left.append((beside._replace(low=cut) if sign > 0 else beside._replace(high=cut)).normalised())
            span = (span._replace(high=cut) if sign > 0 else span._replace(low=cut)).normalised()
    return values._replace(span=span, chosen=example), left


def _merged(pieces: list[Piece]) -> list[Piece]:
    """Merge adjacent ranges that have the same reason."""
    merged: list[Piece] = []
    for values, reason, also in pieces:
        before = merged[-1][0] if merged and merged[-1][1:] == (reason, also) else None
        adjacent = before and before.span and values.span and before.span.high == values.span.low
        if before and adjacent and not values.code:
            merged[-1] = joined((before, values))._replace(chosen=before.number()), reason, also
        else:
            merged.append((values, reason, also))
    return merged


def _as_dates(field: m.Field, bounds: Bounds) -> Bounds:
    """The bounds as dates or times. An end that only the limits of the calendar set counts as none."""
    far = FAR_DAYS * DAY if field.type.has_clock else FAR_DAYS

    def as_date(end: Fraction | str | None, declared: bool) -> str | None:
        return (
            str(field.type.show(end)) if isinstance(end, Fraction) and (declared or abs(end) < far) else None
        )

    low = as_date(bounds.min, field.low is not None)
    high = as_date(bounds.max, field.high is not None)
    return Bounds(
        low, high, low is not None and bounds.min_attained, high is not None and bounds.max_attained
    )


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
        if (sign, name) not in ends:
            given_up[component] += 1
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
        values = Values(field.name, cell, kind=type(field.type))
        value, attained = prover.least(values, sign) or End(None, False)
        return End(None if value is None else sign * value, attained)
    low, high = cell.ends()
    end, included = low if sign > 0 else high
    return End(None if end is None else Fraction(end), included)


def _forced(query: Query, field: m.Field, left: Values, bounds: Bounds | None) -> Forced | None:
    """The finding for a field that has one possible cell, if that leaves it a single value."""
    ref = m.Ref(field.name)
    value = left.example()
    condition: m.Condition = m.IsBlank(ref)
    if left.code:
        condition = m.OneOf(ref, (left.code,))
    elif left.span:
        if not bounds or not isinstance(bounds.min, Fraction) or bounds.min != bounds.max:
            return None
        value = field.type.show(bounds.min)
        condition = m.Compare(ref, "=", m.Number(bounds.min))
    elif left.categories:
        if len(left.categories) > 1 or not field.is_category:
            return None
        condition = m.OneOf(ref, left.categories)
    claim = m.Rule(field.name, "rule", condition)
    reason = query.prover.reason(claim)
    if not reason:  # the declaration alone allows just this value
        return None
    every = query.every_size(f"whether {field.name} has only one value", claim, reason)
    return None if every is None else Forced(field.name, value, query.prover.names(reason), every)

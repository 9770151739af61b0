"""Each field's domain, divided into classes of values that no condition in the rules tells apart."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

from editcheck.rules import model as m
from editcheck.rules import normal
from editcheck.solvers.linear import plain
from editcheck.solvers.logic.binarizer import equivalence_classes
from editcheck.solvers.logic.literals import Member
from editcheck.solvers.logic.spans import Cut, Span
from editcheck.validation.claims import SOME_TEXT, Values
from editcheck.validation.compiled_rules import CompiledRules

Class = tuple[Values, ...]
"""One class of values, given as its cells.

A class of categories, or blank, is a single cell. A numeric class has a cell for each breakpoint (a number
that a rule compares the field with) and a cell for each interval between breakpoints.
"""

_SIDES = {"=": (False, True), "<": (False,), ">=": (False,), "<=": (True,), ">": (True,)}


def classes(by_size: Sequence[CompiledRules]) -> dict[str, list[Class]]:
    """The classes of each declared field. Ranges are in rising order, and blank comes last."""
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
        answers = _ranges(field, cuts[name]) if field.numeric else _categories(field, sets[name])
        found[name] = [*answers, *[(Values(name),)] * field.optional]
    return found


def joined(cells: Sequence[Values]) -> Values:
    """Merge adjacent cells into one range."""
    first = cells[0]
    last = cells[-1]
    return (
        first._replace(span=first.span._replace(high=last.span.high)) if first.span and last.span else first
    )


def declared(field: m.Field) -> Span:
    """The range that a numeric field's declaration allows."""
    return Span.of(field.low, field.high, field.kind == "integer")


def _categories(field: m.Field, sets: set[frozenset[int]]) -> Iterator[Class]:
    if field.form:
        each = field.categories or (SOME_TEXT,)
        yield from ((Values(field.name, None, (answer,), form=field.form),) for answer in each)
        return
    answers = frozenset(range(len(field.categories)))
    for codes in equivalence_classes([answers, *(codes & answers for codes in sets)]):
        yield (Values(field.name, None, tuple(field.categories[code] for code in codes)),)


def _ranges(field: m.Field, written: set[Cut]) -> Iterator[Class]:
    whole = declared(field)
    codes = {plain(code) for code in field.missing_numbers}  # these are no values, and so in no class
    written = written | {Cut(code, after) for code in codes for after in (False, True)}
    borders = {cut.whole() for cut in written} if whole.whole else written
    points = {cut.value for cut in written}
    fine = {Cut(point, after) for point in points for after in (False, True)}
    inside = sorted(filter(whole.splits, {cut.whole() for cut in fine} if whole.whole else fine))
    cells: list[Values] = []
    for low, high in pairwise([whole.low, *inside, whole.high]):
        span = Span(low, high, whole.whole)
        cells.append(Values(field.name, span, breakpoint=span.example() in points, form=field.form))
        if high in borders or high == whole.high:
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
    for comparison in {node for node in nodes if isinstance(node, m.Compare)}:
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


def _signs(cases: normal.Cases) -> Iterator[normal.Sign]:
    match cases:
        case normal.Sign():
            yield cases
        case normal.Split(test, when_true, when_false):
            yield from chain(_signs(test), _signs(when_true), _signs(when_false))
        case _:
            yield from chain.from_iterable(map(_signs, cases.parts))

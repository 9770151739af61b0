"""The rules as sets of answer patterns: how many patterns pass, and disjoint edits that reject the others.

A pattern gives each field one class: a category, a range that no comparison in the rules cuts, an
`also` code, or blank. The patterns that break a rule are a list of terms, each a set of classes for some
fields.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, count, groupby, pairwise, product
from pathlib import Path
from typing import TypeGuard

from editcheck.base.clock import Progress, no_progress
from editcheck.base.errors import RuleError
from editcheck.base.times import DAY
from editcheck.base.words import counted
from editcheck.rules import also
from editcheck.rules import model as m
from editcheck.rules.layout import trailing, with_moved_tables
from editcheck.rules.model import RuleSet
from editcheck.rules.parsing.syntax import Parser
from editcheck.rules.printer import correction_text, field_text, name_text, rule_text
from editcheck.solvers.linear import Number
from editcheck.solvers.logic.binarizer import Encoding
from editcheck.solvers.logic.clauses import Clausifier
from editcheck.solvers.logic.literals import Clause, Literal, Member, holds, is_set
from editcheck.solvers.logic.spans import Cut, Span
from editcheck.solvers.sat.counting import MAX_TERMS, ModelCounter, Term, TooLarge, disjoint
from editcheck.validation.claims import Values
from editcheck.validation.subproblems import BackgroundIndex, mentioned
from editcheck.validation.values import declared_span

MAX_REFUSALS_SHOWN = 30
"""The most rules that the message lists when it refuses some, so that it fits on a screen."""

FEWER_RULES = "Try the rules of one section of the questionnaire at a time."
"""The advice when exact work on the whole rule set exceeds a limit."""


@dataclass(frozen=True)
class Exclusion:
    """How many answer patterns one rule excludes."""

    rule: str
    excludes: int  # patterns that break this rule
    only: int | None  # those that break no other rule; None if counting them exceeded the limit


@dataclass(frozen=True)
class Coverage:
    """The number of answer patterns, the number that pass, and what each rule excludes."""

    classes: dict[str, list[str | None]]  # the names of each field's classes; None is blank
    patterns: int
    passing: int
    rules: tuple[Exclusion, ...]


def coverage(rules: RuleSet, progress: Progress = no_progress) -> Coverage:
    """Count the answer patterns that pass, and those that each rule excludes. All counts are exact."""
    patterns = _Patterns(rules)
    sizes = patterns.sizes
    failures = patterns.failures
    total = math.prod(sizes)
    counter = ModelCounter(sizes)
    try:
        progress("Counting patterns", 0, 0)
        passing = counter.outside(chain.from_iterable(failures))
        parts = [disjoint(terms, sizes) for terms in failures]
    except TooLarge as error:
        raise TooLarge(f"these rules are too entangled: {error} {FEWER_RULES}") from None
    only: list[int | None] = [None] * len(failures)
    try:
        for i, terms in enumerate(parts):
            progress("Counting by rule", i, len(failures))
            others = list(chain(*failures[:i], *failures[i + 1 :]))
            only[i] = sum(counter.outside(others, within=term) for term in terms)
    except TooLarge as error:
        logging.getLogger("editcheck").warning(
            "for %s, the patterns that no other rule excludes were not counted: %s",
            counted(only.count(None), "rule"),
            error,
        )
    exclusions = (
        Exclusion(rule.name, sum(_points(term, sizes, total) for term in terms), alone)
        for rule, terms, alone in zip(rules.rules, parts, only, strict=True)
    )
    classes = {name: patterns.class_names(i) for i, name in enumerate(rules.fields)}
    return Coverage(classes, total, passing, tuple(exclusions))


def disjoint_edits(rules: m.RuleSet) -> list[m.Rule]:
    """Edits that reject the same records as the rules do, and of which at most one fires on any record."""
    patterns = _Patterns(rules)
    try:
        terms = disjoint(list(chain.from_iterable(patterns.failures)), patterns.sizes)
    except TooLarge as error:
        raise TooLarge(f"the disjoint edits cannot be listed: {error} {FEWER_RULES}") from None
    terms.sort(key=lambda term: (len(term), term))
    return [
        m.Rule(name, "edit", patterns.condition(term))
        for term, name in zip(terms, _unused_names(rules), strict=False)
    ]


def with_edits(rules: m.RuleSet, edits: list[m.Rule], folder: Path | None = None) -> str:
    """The text of the rule set, with these edits in place of its own edits and rules.

    The paths of tables start from `folder`, or are absolute.
    """
    parser = Parser()
    home = _home_of_tables(rules) if rules.tables else ""

    def line(text: str, statement: m.Field | m.Rule | m.Fix) -> str:
        if rules.tables:
            text = with_moved_tables(text, statement.source.file or home, folder, parser)
        return text + trailing(statement.description)

    lines = ["# A record that fails with usable cells fires exactly one of these edits."]
    if rules.group:
        lines.append(f"group {name_text(rules.group.name)} by {name_text(rules.group.column)}")
    declared = rules.declared_fields.values()
    lines += [line(field_text(field, rules), field) for field in declared]
    for block in (edits, rules.asserts, rules.warns, rules.fixes):
        if block:
            lines.append("")
            lines += [line(rule_text(rule, rules), rule) for rule in block]
    if rules.corrections:
        lines.append("")
        lines += map(correction_text, rules.corrections)
    return "\n".join(lines) + "\n"


def _points(term: Term, sizes: list[int], total: int) -> int:
    """The number of answer patterns in a term, out of `total`."""
    of_other_fields = total // math.prod(sizes[i] for i, _ in term)
    return of_other_fields * math.prod(values.bit_count() for _, values in term)


def _unused_names(rules: m.RuleSet) -> Iterator[str]:
    """Names for the new edits that no `assert`, `warn` or `fix` already has."""
    taken = {statement.name for statement in rules.statements[len(rules.rules) :]}
    return (name for number in count(1) if (name := f"part_{number}") not in taken)


def _home_of_tables(rules: m.RuleSet) -> str:
    """A file from whose folder the paths in the edits and rules start. A new edit may have any of them."""
    users = [
        rule for rule in rules.rules if any(isinstance(node, m.InTable) for node in m.walk(rule.condition))
    ]
    if len({Path(rule.source.file).parent.resolve() for rule in users}) > 1:
        raise RuleError(
            "the rules that read tables stand in several folders, so their disjoint edits cannot be written. "
            "Move them into one file."
        )
    return users[0].source.file if users else rules.files[0]


class _Patterns:
    """The rules as sets of answer patterns.

    Variable i of a term is field i, and its values are the field's classes. Those of a numeric field are
    its ranges and then its `also` codes. Blank is the last class of an optional field.
    """

    def __init__(self, rules: m.RuleSet) -> None:
        self.fields = list(rules.fields.values())
        unfit = [field.name for field in self.fields if field.type.compared_as_text]
        if unfit:
            raise RuleError(
                f"coverage cannot count text or multiple answers: {', '.join(unfit)}. "
                "Leave these fields out of a copy of the rules."
            )
        self._logic = Clausifier(rules.fields)
        self._refused: dict[m.Source, str] = {}
        clauses = [self._clauses(rule) for rule in rules.rules]
        # The defining clauses of each flag. A flag differs from a value exactly when one of the clauses
        # stored under that value is false.
        self._definitions: dict[Literal, list[Clause]] = defaultdict(list)
        for flag, *rest in self._flag_clauses():
            self._definitions[flag].append(tuple(rest))
        self.spans = self._cut(rules)
        self.sizes = [len(self.class_names(i)) for i in range(len(self.fields))]
        self._false_terms: dict[Literal, list[Term]] = {}
        self.failures = [
            self._failures(rule, rule_clauses)
            for rule, rule_clauses in zip(rules.rules, clauses, strict=True)
        ]
        """For each rule, the terms that break it. They may overlap."""
        if self._refused:
            lines = [f"  {line}" for line in self._refused.values()]
            if len(lines) > MAX_REFUSALS_SHOWN:
                lines[MAX_REFUSALS_SHOWN:] = [f"  and {len(lines) - MAX_REFUSALS_SHOWN} more"]
            raise RuleError(
                "coverage takes conditions on categories, and comparisons of one number with a constant. "
                "Leave these out of a copy of the rules, or make each a `warn` there:\n" + "\n".join(lines)
            )

    def _refuse(self, rule: m.Rule, reason: object) -> None:
        self._refused[rule.source] = f"{rule.source}: {rule.kind} {rule.family or rule.name} {reason}"

    def _clauses(self, rule: m.Rule) -> tuple[Clause, ...]:
        if rule.members or any(isinstance(n, m.OverMembers) for n in m.walk(rule.condition)):
            self._refuse(rule, "reads several members of a household")
            return ()
        try:
            clauses = self._logic.clauses(also.two_valued(rule, self._logic.fields).requirement)
        except RuleError as error:
            self._refuse(rule, f"is refused: {error}")
            return ()
        read = BackgroundIndex(self._logic).around(mentioned(clauses))[0]
        if any(self._logic.variables[v].role in ("function", "given") for v in read):
            self._refuse(rule, "is not linear, or takes the day or another part of a date")
            return ()
        return clauses

    def _flag_clauses(self) -> list[Clause]:
        """The clauses that define the flags. Each starts with its flag."""
        logic = self._logic
        about = zip(logic.background, logic.defined, strict=True)
        return [clause for clause, variable in about if logic.variables[variable].role == "flag"]

    def _cut(self, rules: m.RuleSet) -> list[list[Span]]:
        """Divide each numeric field into ranges at every comparison, even one that affects no outcome."""
        usable = (rule for rule in rules.rules if rule.source not in self._refused)
        tests = {node for rule in usable for node in m.walk(rule.condition) if _tests_numbers(node, rules)}
        clauses = [clause for test in tests for clause in self._logic.clauses(test)]
        scales = Encoding(self._logic.variables, [*clauses, *self._flag_clauses()]).scales
        return [
            _ranges_of(field, {cut for cut, _ in scales.get(((i, 1),), ())}) if field.numeric else []
            for i, field in enumerate(self.fields)
        ]

    def _failures(self, rule: m.Rule, clauses: Iterable[Clause]) -> list[Term]:
        try:
            return self._breaking(clauses)
        except RuleError as error:
            self._refuse(rule, error)
            return []

    def _breaking(self, clauses: Iterable[Clause]) -> list[Term]:
        """The terms in which at least one of these clauses is false."""
        found: dict[Term, None] = {}
        for clause in clauses:
            terms: list[Term] = [()]
            for literal in clause:
                alternatives = self._where_false(literal)
                if len(terms) * len(alternatives) > MAX_TERMS:
                    raise RuleError(f"can fail in more than {MAX_TERMS:,} ways, which is the limit")
                terms = [
                    term for term in map(_intersection, product(terms, alternatives)) if term is not None
                ]
            found.update(dict.fromkeys(terms))
        return list(found)

    def _where_false(self, literal: Literal) -> list[Term]:
        """The terms in which a literal is false."""
        if literal not in self._false_terms:
            self._false_terms[literal] = self._find_where_false(literal)
        return self._false_terms[literal]

    def _find_where_false(self, literal: Literal) -> list[Term]:
        if isinstance(literal, Member):
            i = literal.variable
            values = sum(1 << code for code in literal.codes)
            values ^= 0 if literal.negated else (1 << self.sizes[i]) - 1
        elif len(literal.terms) > 1:
            names = [self._logic.variables[variable].name for variable, _ in literal.terms]
            raise RuleError(f"compares several numbers: {', '.join(names)}")
        else:
            index = literal.terms[0][0]
            variable = self._logic.variables[index]
            if variable.role == "flag":
                falsifying = (value for value in (False, True) if not holds(literal, {index: value}))
                return self._breaking(
                    way for value in falsifying for way in self._definitions[is_set(index, value)]
                )
            i = variable.fields[0]
            marker = variable.role == "marker"
            numbers = [*(span.example() for span in self.spans[i]), *self.fields[i].type.also_numbers]
            samples = [0 if marker else number for number in numbers]
            if self.fields[i].optional:
                samples.append(int(marker))
            values = sum(1 << k for k, sample in enumerate(samples) if not holds(literal, {index: sample}))
        if not values:
            return []
        term: Term = () if values.bit_count() == self.sizes[i] else ((i, values),)
        return [term]

    def class_names(self, i: int) -> list[str | None]:
        """The names of the classes of field i, with None for blank."""
        field = self.fields[i]
        ranges = [Values(field.name, span, kind=type(field.type)).text() for span in self.spans[i]]
        names = [*field.categories, *ranges, *field.also]
        return [*names, None] if field.optional else [*names]

    def condition(self, term: Term) -> m.Condition:
        """A condition that is true for exactly the records in this term."""
        parts = [
            self._ranges(i, values) if self.fields[i].numeric else self._categories(i, values)
            for i, values in term
        ]
        return m.And(tuple(parts))

    def _categories(self, i: int, values: int) -> m.Condition:
        field = self.fields[i]
        ref = m.Ref(field.name)
        blank = values >> len(field.categories)
        inside = tuple(name for code, name in enumerate(field.categories) if values >> code & 1)
        outside = tuple(name for code, name in enumerate(field.categories) if not values >> code & 1)
        if not inside:
            return m.IsBlank(ref)
        if not outside:
            return m.Not(m.IsBlank(ref))
        if blank or (not field.optional and len(outside) < len(inside)):  # `not in` is true of a blank
            return m.Not(m.OneOf(ref, outside))
        return m.OneOf(ref, inside)

    def _ranges(self, i: int, values: int) -> m.Condition:
        field = self.fields[i]
        ref = m.Ref(field.name)
        spans = self.spans[i]
        parts: list[m.Condition] = []
        for chosen, places in groupby(range(len(spans)), lambda k: values >> k & 1):
            run = list(places)
            if chosen:  # an end of the declared domain needs no comparison
                low: Cut | None = spans[run[0]].low if run[0] else None
                high: Cut | None = spans[run[-1]].high if run[-1] < len(spans) - 1 else None
                parts.append(_within(field, Span(low, high, spans[0].whole)))
        codes = tuple(code for k, code in enumerate(field.also, len(spans)) if values >> k & 1)
        if codes:
            parts.append(m.OneOf(ref, codes))
        if values >> (len(spans) + len(field.also)):
            parts.append(m.IsBlank(ref))
        return m.Or(tuple(parts))


def _tests_numbers(node: m.Node, rules: m.RuleSet) -> TypeGuard[m.Compare | m.OneOf]:
    if isinstance(node, m.OneOf):
        return rules.fields[m.reads(node)[0]].numeric
    return isinstance(node, m.Compare)


def _ranges_of(field: m.Field, cuts: set[Cut]) -> list[Span]:
    """The field's domain in pieces between these cuts. A code is no amount, and so lies in none of them."""
    domain = declared_span(field)
    codes = {*field.missing_numbers, *field.type.also_numbers}
    around_codes = {Cut(code, after) for code in codes for after in (False, True)}
    cuts = cuts | ({cut.whole() for cut in around_codes} if domain.whole else around_codes)
    ends = [domain.low, *sorted(filter(domain.splits, cuts)), domain.high]
    spans = [Span(low, high, domain.whole) for low, high in pairwise(ends)]
    return [span for span in spans if span.example() not in codes]


def _intersection(pair: tuple[Term, Term]) -> Term | None:
    """The intersection of two terms, or None if it is empty."""
    common = dict(pair[0])
    for variable, values in pair[1]:
        common[variable] = common.get(variable, values) & values
    return tuple(sorted(common.items())) if all(common.values()) else None


def _within(field: m.Field, span: Span) -> m.Condition:
    """The condition that the field has an amount, a date or a time in this span."""
    ref = m.Ref(field.name)
    (low, low_in), (high, high_in) = span.ends()
    if low is not None and low == high:
        return _compared(field, "=", low)
    tests: list[m.Condition] = []
    if low is not None:
        tests.append(_compared(field, ">=" if low_in else ">", low))
    if high is not None:
        tests.append(_compared(field, "<=" if high_in else "<", high))
    if tests:
        return m.And(tuple(tests))
    filled = m.Not(m.IsBlank(ref))
    return m.And((filled, m.Not(m.OneOf(ref, field.also)))) if field.also else filled


def _compared(field: m.Field, operator: m.Operator, encoded: Number) -> m.Compare:
    ref = m.Ref(field.name)
    is_date = field.type.is_calendar
    if not field.type.has_clock:
        return m.Compare(ref, operator, m.Number(Fraction(encoded), is_date))
    days = m.Number(Fraction(encoded) / DAY, is_date, has_clock=True)
    return m.Compare(m.Apply("in_days", (ref,)), operator, days)

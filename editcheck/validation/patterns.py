"""Answer patterns, and the rules as sets of them.

A pattern gives each field one class: a category, a range that no comparison in the rules cuts, or
blank. The patterns that break a rule are a list of terms, each a set of classes for some fields.
"""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from itertools import groupby, pairwise, product

from editcheck.base.errors import RuleError
from editcheck.rules import model as m
from editcheck.solvers.logic.binarizer import Encoding
from editcheck.solvers.logic.clauses import Clausifier
from editcheck.solvers.logic.literals import Clause, Literal, Member, holds, is_set
from editcheck.solvers.logic.spans import Cut, Span
from editcheck.solvers.sat.orthogonal import MAX_TERMS, Term
from editcheck.validation.subproblems import BackgroundIndex, mentioned

MAX_REFUSALS_SHOWN = 30


class Patterns:
    """The rules as sets of answer patterns.

    Variable i of a term is field i, and its values are the field's classes. Blank is the last class of an
    optional field.
    """

    def __init__(self, rules: m.RuleSet) -> None:
        self.fields = list(rules.fields.values())
        if unfit := [field.name for field in self.fields if field.form or field.missing_numbers]:
            raise RuleError(
                "coverage cannot count dates, text, multiple answers, or numbers with missing codes: "
                f"{', '.join(unfit)}. Leave these fields out of a copy of the rules."
            )
        self._logic = Clausifier(rules.fields)
        self._refused: dict[m.Source, str] = {}
        ties = len(self._logic.background)  # these only say that a blank counts as 0
        clauses = [self._clauses(rule) for rule in rules.rules]
        # The defining clauses of each flag. A flag differs from a value exactly when one of the clauses
        # stored under that value is false.
        self._ways: dict[Literal, list[Clause]] = defaultdict(list)
        for flag, *rest in self._logic.background[ties:] if not self._refused else ():
            self._ways[flag].append(tuple(rest))
        self.spans = self._cut(rules, ties)
        self.sizes = [
            len(spans or field.categories) + field.optional
            for field, spans in zip(self.fields, self.spans, strict=True)
        ]
        self._denials: dict[Literal, list[Term]] = {}
        self.failures = [self._failures(rule, own) for rule, own in zip(rules.rules, clauses, strict=True)]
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
            clauses = self._logic.clauses(rule.requirement)
        except RuleError as error:
            self._refuse(rule, f"is refused: {error}")
            return ()
        read = BackgroundIndex(self._logic).around(mentioned(clauses))[0]
        if any(self._logic.variables[v].role in ("function", "given") for v in read):
            self._refuse(rule, "is not linear, or tests a text")
            return ()
        return clauses

    def _cut(self, rules: m.RuleSet, ties: int) -> list[list[Span]]:
        """Divide each numeric field into ranges at every comparison, even one that affects no outcome."""
        usable = (rule for rule in rules.rules if rule.source not in self._refused)
        tests = {node for rule in usable for node in m.walk(rule.condition) if isinstance(node, m.Compare)}
        clauses = [clause for test in tests for clause in self._logic.clauses(test)]
        scales = Encoding(self._logic.variables, [*clauses, *self._logic.background[ties:]]).scales
        spans = []
        for i, field in enumerate(self.fields):
            span = Span.of(field.low, field.high, field.kind == "integer")
            cuts = [span.low, *(cut for cut, _ in scales.get(((i, 1),), ()) if span.splits(cut)), span.high]
            spans.append([Span(*ends, span.whole) for ends in pairwise(cuts)] if field.numeric else [])
        return spans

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
                denials = self._denied(literal)
                if len(terms) * len(denials) > MAX_TERMS:
                    raise RuleError(f"can fail in more than {MAX_TERMS:,} ways, which is the limit")
                terms = [term for term in map(_both, product(terms, denials)) if term is not None]
            found.update(dict.fromkeys(terms))
        return list(found)

    def _denied(self, literal: Literal) -> list[Term]:
        """The terms in which a literal is false."""
        if literal not in self._denials:
            self._denials[literal] = self._deny(literal)
        return self._denials[literal]

    def _deny(self, literal: Literal) -> list[Term]:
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
                denying = (value for value in (False, True) if not holds(literal, {index: value}))
                return self._breaking(way for value in denying for way in self._ways[is_set(index, value)])
            i = variable.fields[0]
            marker = variable.role == "marker"
            samples = [0 if marker else span.example() for span in self.spans[i]]
            samples += [int(marker)] * self.fields[i].optional
            values = sum(1 << k for k, sample in enumerate(samples) if not holds(literal, {index: sample}))
        return [] if not values else [()] if values.bit_count() == self.sizes[i] else [((i, values),)]

    def class_names(self, i: int) -> list[str | None]:
        """The names of the classes of field i, with None for blank."""
        names = [span.text() for span in self.spans[i]] or self.fields[i].categories
        return [*names, *[None] * self.fields[i].optional]

    def condition(self, term: Term) -> m.Condition:
        """A condition that is true for exactly the records in this term."""
        return m.And(tuple((self._ranges if self.spans[i] else self._categories)(i, v) for i, v in term))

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
        ref = m.Ref(self.fields[i].name)
        spans = self.spans[i]
        parts: list[m.Condition] = []
        for chosen, places in groupby(range(len(spans)), lambda k: values >> k & 1):
            run = list(places)
            if chosen:  # an end of the declared domain needs no comparison
                low: Cut | None = spans[run[0]].low if run[0] else None
                high: Cut | None = spans[run[-1]].high if run[-1] < len(spans) - 1 else None
                parts.append(_within(ref, Span(low, high, spans[0].whole)))
        if values >> len(spans):
            parts.append(m.IsBlank(ref))
        return m.Or(tuple(parts))


def _both(pair: tuple[Term, Term]) -> Term | None:
    """The intersection of two terms, or None if it is empty."""
    common = dict(pair[0])
    for variable, values in pair[1]:
        common[variable] = common.get(variable, values) & values
    return tuple(sorted(common.items())) if all(common.values()) else None


def _within(ref: m.Ref, span: Span) -> m.Condition:
    (low, low_in), (high, high_in) = span.ends()
    if low is not None and low == high:
        return m.Compare(ref, "=", m.Number(Fraction(low)))
    tests: list[m.Condition] = []
    if low is not None:
        tests.append(m.Compare(ref, ">=" if low_in else ">", m.Number(Fraction(low))))
    if high is not None:
        tests.append(m.Compare(ref, "<=" if high_in else "<", m.Number(Fraction(high))))
    return m.And(tuple(tests)) if tests else m.Not(m.IsBlank(ref))

"""Turns R's three-valued conditions into ones that fail the same records.

In R a comparison with a missing value, or with 0/0, is NA, and a rule fails only when it is FALSE. A blank
in a field that is not optional leaves a rule undecided here too. In an optional field it makes a comparison
false, so each condition is written in two ways, "is TRUE" and "is not FALSE", and `!` swaps the two:

    if (x > 0) y > 0   becomes   if x > 0 then y is blank or y > 0   when x and y are optional.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, assert_never

from editcheck.convert.building import (
    FALSE,
    ONE,
    ZERO,
    contains,
    iso_date,
    joined,
    negated,
    ratios,
    rounded_ratios,
    zero_over_zero,
)
from editcheck.convert.r.fields import TRUTHS
from editcheck.convert.r.placeholders import (
    Affix,
    Among,
    Exists,
    Flag,
    NearlySame,
    Placeholder,
    Slackened,
    Unreadable,
    Value,
    value_text,
)
from editcheck.convert.r.reading import SLACK
from editcheck.convert.result import NotConvertible
from editcheck.convert.sample import Sample, with_slack
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.tokens import read_number

SHORTEST_RUN = 4
"""At least this many consecutive whole numbers are written as a range instead of a list."""
MOST_STEPS = limits.STATEMENT_TOKENS // 10
"""Writing a condition in two ways can double the work at each level, so a rule is given up after this."""


@dataclass
class Writer:
    """Translates one R rule, now that the types of its fields are known."""

    fields: Mapping[str, m.Field]  # by their names in R
    sample: Sample | None
    slacks: Mapping[str, Fraction]  # by operator
    steps: int = 0

    def written(self, node: m.Condition, lenient: bool) -> m.Condition:
        """A condition that is true where R gives TRUE. If `lenient`, it is also true where R gives NA."""
        return self._renamed(self._written(node, lenient))

    def amount(self, node: m.Expression) -> m.Expression:
        """The amount that a modifying rule assigns."""
        return self._renamed(self._amount(node))

    def _written(self, node: m.Condition, lenient: bool) -> m.Condition:
        self.steps += 1
        if self.steps > MOST_STEPS:
            raise NotConvertible("it is too long or too deeply nested.")
        match node:
            case m.Not(part):
                return negated(self._written(part, not lenient))
            case m.And(parts) | m.Or(parts):
                return joined(type(node), (self._written(part, lenient) for part in parts))
            case m.If():
                return self._conditional(node, lenient)
            case m.Iff():
                return self._equivalence(node, lenient)
            case Affix():
                return self._test(node, lenient)
            case m.IsBlank() | m.Matches():  # is.na() and grepl() never give NA
                return self._typed(node)
            case Exists() if lenient:
                return self._may_exist(node)
            case m.Compare() | m.OneOf() | m.Same() | m.Has() | m.InTable():
                return self._test(node, lenient)
            case _:
                assert_never(node)

    def _both_ways(self, node: m.Condition) -> tuple[m.Condition, m.Condition]:
        """The conditions for "is TRUE" and for "is not FALSE"."""
        return self._written(node, lenient=False), self._written(node, lenient=True)

    def _conditional(self, node: m.If, lenient: bool) -> m.Condition:
        premise = self._written(node.premise, not lenient)
        consequence = self._written(node.consequence, lenient)
        if node.otherwise is None:
            return negated(premise) if consequence == FALSE else m.If(premise, consequence)
        other_premise = self._written(node.premise, lenient)
        otherwise = self._written(node.otherwise, lenient)
        if other_premise == premise:
            return m.If(premise, consequence, otherwise)
        return m.And((m.If(premise, consequence), m.If(negated(other_premise), otherwise)))

    def _equivalence(self, node: m.Iff, lenient: bool) -> m.Condition:
        left, maybe_left = self._both_ways(node.left)
        right, maybe_right = self._both_ways(node.right)
        if left == maybe_left and right == maybe_right:
            return m.Iff(left, right)
        if lenient:
            return m.And((m.If(left, maybe_right), m.If(right, maybe_left)))
        return m.Or((m.And((left, right)), m.And((negated(maybe_left), negated(maybe_right)))))

    def _may_exist(self, node: Exists) -> m.Condition:
        """The count of records is right, or those that give NA could make it so."""
        records = node.left
        assert isinstance(records, m.Statistic) and records.where
        where, maybe_where = self._both_ways(records.where)
        if where == maybe_where:
            return self._test(node, lenient=True)
        fewest = replace(records, where=where)
        most = replace(records, where=maybe_where)
        if node.operator == ">=":
            return m.Compare(most, ">=", ONE)
        return m.Or((m.Compare(fewest, "=", ONE), m.Compare(most, ">", fewest)))

    def _test(self, node: m.Atom, lenient: bool) -> m.Condition:
        """Translate a single comparison, making its outcome for blanks and for 0/0 explicit."""
        test = self._typed(node)
        missing = self._missing(node)
        # In editcheck's rules 0/0 equals anything, and is neither below nor above it. It cannot be rounded.
        undefined = [
            zero_over_zero(m.Ratio(self._amount(ratio.top), self._amount(ratio.bottom)))
            for ratio in ratios(node)
        ]
        strict = isinstance(node, m.Compare) and node.operator in ("<", ">")
        false_if_undefined = strict or bool(rounded_ratios(node))
        if lenient:
            excuses = missing + undefined if false_if_undefined else missing
            return joined(m.Or, [*excuses, test])
        parts = [test]
        # A comparison is false for a blank anyway, but not for a test inside it that gives NA.
        if isinstance(test, m.Not) or contains(test, m.Count, m.Choice):
            parts = [*map(negated, missing), test]
        if not false_if_undefined:
            parts += map(m.Not, undefined)
        return joined(m.And, parts)

    def _missing(self, node: m.Node) -> list[m.Condition]:
        """The ways in which a comparison or an amount can be NA for a blank."""
        match node:
            case m.Ref(name):
                return [m.IsBlank(m.Ref(name))] if self.fields[name].optional else []
            case Affix():
                return self._missing_below(node)
            case m.Number() | m.Statistic() | m.ZeroIfBlank() | m.IsBlank() | m.Matches():
                return []
            case m.And() | m.Or() | m.If() | m.Iff():
                surely, maybe = self._both_ways(node)
                return [] if surely == maybe else [m.And((maybe, negated(surely)))]
            case m.Choice(premise, first, second):
                surely, maybe = self._both_ways(premise)
                in_first = [m.And((surely, way)) for way in self._missing(first)]
                in_second = [m.And((negated(maybe), way)) for way in self._missing(second)]
                return [*self._missing(premise), *in_first, *in_second]
            case m.Not() | m.Compare() | m.OneOf() | m.Same() | m.Has() | m.InTable():
                return self._missing_below(node)
            case m.Total() | m.Negative() | m.Product() | m.Ratio() | m.Call() | m.Apply():
                return self._missing_below(node)
            case m.Count() | m.Truth() | m.GroupCount() | m.GroupSum() | m.GroupExtreme():
                return self._missing_below(node)
            case _:
                assert_never(node)

    def _missing_below(self, node: m.Node) -> list[m.Condition]:
        """The same for a node that is NA wherever one of its parts is."""
        return list(dict.fromkeys(way for part in m.children(node) for way in self._missing(part)))

    def _amount(self, node: m.Expression) -> m.Expression:
        """Translate the conditions inside an amount, and check that its fields hold numbers or dates."""
        match node:
            case m.Ref(name) | m.ZeroIfBlank(m.Ref(name)) if self._is_logical(name):
                return m.Count((self._categories(m.Ref(name), (True,)),))  # R counts TRUE as 1
            case m.Ref():
                self._require_numeric(node)
                return node
            case m.Number() | m.Apply("length"):
                return node
            case m.Total(terms) if all(isinstance(term, m.Count) for term in terms):
                tests = [test for term in terms if isinstance(term, m.Count) for test in term.conditions]
                return self._amount(m.Count(tuple(tests)))
            case m.Total() | m.Negative() | m.Product() | m.Ratio() | m.Call() | m.Apply() | m.ZeroIfBlank():
                return m.map_children(node, self._part_of_amount)
            case m.Choice() | m.Count() | m.Truth() | m.GroupCount() | m.GroupSum() | m.GroupExtreme():
                return m.map_children(node, self._part_of_amount)
            case m.Statistic():
                return _in_other_records(node, self._part_of_amount)
            case _:
                assert_never(node)

    def _part_of_amount(self, node: m.Node) -> m.Node:
        return self._written(node, lenient=False) if isinstance(node, m.Condition) else self._amount(node)

    def _is_logical(self, name: str) -> bool:
        categories = set(self.fields[name].categories)
        return bool(categories) and categories <= {*TRUTHS, *TRUTHS.values()}

    def _require_numeric(self, ref: m.Ref) -> None:
        if not self.fields[ref.field].numeric:
            raise NotConvertible(f"it uses {ref.field} as a number, which its column does not hold.")

    def _typed(self, node: m.Atom) -> m.Condition:
        """The test that suits the types of the node's fields."""
        if isinstance(node, Placeholder):
            return self._resolved(node)
        match node:
            case m.Same(left, right):
                return m.Compare(left, "=", right) if self.fields[left.field].numeric else node
            case m.Compare():
                return self._comparison(node)
            case m.OneOf() | m.Has() | m.Matches() | m.InTable() | m.IsBlank():
                return node
            case _:
                assert_never(node)

    def _resolved(self, node: Placeholder) -> m.Condition:
        """The plain nodes that take the place of a placeholder."""
        match node:
            case Unreadable(ref):
                self._require_numeric(ref)
                return m.IsBlank(ref)
            case Affix(ref, pattern):
                return m.Matches(ref, pattern)
            case Flag(ref) if self.fields[ref.field].numeric:
                return m.Not(m.Compare(ref, "=", ZERO))
            case Flag(ref):
                return self._categories(ref, (True,))
            case Among(ref, _, values) if self.fields[ref.field].type.is_calendar:
                return _one_of_dates(ref, values)
            case Among(ref, _, values, nearly) if self.fields[ref.field].numeric:
                test = self._numbers(ref, values)
                return self._slackened(test) if nearly and isinstance(test, m.Compare) else test
            case Among(ref, _, values):
                return self._categories(ref, values)
            case NearlySame(left, right) if self.fields[left.field].numeric:
                return self._slackened(m.Compare(left, "=", right))
            case NearlySame(left, right):
                return m.Same(left, right)
            case Slackened():
                return self._slackened(self._comparison(node), exported=node.exported)
            case Exists():
                return self._comparison(node)
            case _:
                assert_never(node)

    def _comparison(self, node: m.Compare) -> m.Compare:
        return m.Compare(self._amount(node.left), node.operator, self._amount(node.right))

    def _slackened(self, comparison: m.Compare, *, exported: bool = False) -> m.Compare:
        """Write validate's tolerance into a comparison, but only where it makes a difference.

        That is where it exceeds the default, or where a record of the sample needs it. Otherwise
        editcheck's own tolerance covers rounding.
        """
        slack = SLACK if exported else self.slacks[comparison.operator]
        if any(self.fields[name].type.is_calendar for name in m.reads(comparison)):
            return comparison
        matters = slack > SLACK or (self.sample is not None and self.sample.needs(slack, comparison))
        return with_slack(comparison, slack) if matters else comparison

    def _categories(self, ref: m.Ref, values: tuple[Value, ...]) -> m.Condition:
        texts: list[str] = []
        for value in values:
            if isinstance(value, bool):
                texts += TRUTHS.keys() if value else TRUTHS.values()
            else:
                texts.append(value_text(value))
        field = self.fields[ref.field]
        domain = set(texts if field.type.is_opaque else field.categories)
        return m.OneOf(ref, tuple(text for text in dict.fromkeys(texts) if text in domain))

    def _numbers(self, ref: m.Ref, values: tuple[Value, ...]) -> m.Condition:
        read = [read_number(value) if isinstance(value, str) else Fraction(value) for value in values]
        if None in read:
            raise NotConvertible(f"it compares {ref.field} with text, and other rules use it as a number.")
        numbers = sorted({number for number in read if number is not None})
        if len(numbers) == 1:
            return m.Compare(ref, "=", m.Number(numbers[0]))
        whole = all(number.denominator == 1 for number in numbers)
        is_run = whole and len(numbers) >= SHORTEST_RUN and numbers[-1] - numbers[0] == len(numbers) - 1
        if is_run and self.fields[ref.field].kind == "integer":
            from_first = m.Compare(ref, ">=", m.Number(numbers[0]))
            to_last = m.Compare(ref, "<=", m.Number(numbers[-1]))
            return m.And((from_first, to_last))
        return m.Or(tuple(m.Compare(ref, "=", m.Number(number)) for number in numbers))

    def _renamed(self, node: m.Node) -> Any:
        """Rename the fields from their names in R to the names of the data's columns."""
        if isinstance(node, m.Ref):
            return m.Ref(self.fields[node.field].name)
        if not isinstance(node, m.Statistic):
            return m.map_children(node, self._renamed)
        if self.sample:
            columns = [self.sample.column(name) for name in node.by]
            node = replace(node, by=tuple(column.name for column in columns if column))
        return _in_other_records(node, self._renamed)


def _one_of_dates(ref: m.Ref, values: tuple[Value, ...]) -> m.Condition:
    tests = []
    for value in values:
        date = iso_date(str(value))
        if date is None:
            raise NotConvertible(f"it compares the dates in {ref.field} with something else.")
        tests.append(m.Compare(ref, "=", date))
    return joined(m.Or, tests)


def _in_other_records(statistic: m.Statistic, change: Callable[[m.Node], Any]) -> m.Statistic:
    """Apply a change to the term and the filter of a statistic, which are not among its children."""
    term = change(statistic.term) if statistic.term else None
    where = change(statistic.where) if statistic.where else None
    return replace(statistic, term=term, where=where)

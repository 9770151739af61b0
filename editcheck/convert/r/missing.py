"""Turns R's three-valued conditions into ones that fail the same records.

In R a comparison with a missing value, or with 0/0, is NA, and a rule fails only when it is FALSE. A blank
in a field that is not optional leaves a rule undecided here too. In an optional field it makes a comparison
false, so each condition is written in two ways, "is TRUE" and "is not FALSE", and `!` swaps the two:

    if (x > 0) y > 0   becomes   if x > 0 then y is blank or y > 0   when x and y are optional.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from editcheck.convert.building import ONE, ZERO, iso_date, joined, negated, ratios, zero_over_zero
from editcheck.convert.r.fields import TRUTHS, value_text
from editcheck.convert.r.placeholders import (
    Among,
    Exists,
    Flag,
    NearlySame,
    Slackened,
    Unreadable,
    Value,
)
from editcheck.convert.r.reading import SLACK
from editcheck.convert.result import NotConvertible
from editcheck.convert.sample import Sample, with_slack
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.tokens import read_number

SHORTEST_RUN = 4
"""At least this many consecutive whole numbers are written as a range instead of a list."""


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
        return self._renamed(self._amount(node))

    def _written(self, node: m.Condition, lenient: bool) -> m.Condition:
        self.steps += 1
        if self.steps > limits.STATEMENT_TOKENS // 10:
            raise NotConvertible("it is too long or too deeply nested.")
        match node:
            case m.Not(part):
                return negated(self._written(part, not lenient))
            case m.And(parts) | m.Or(parts):
                return joined(type(node), (self._written(part, lenient) for part in parts))
            case m.If(premise, consequence, otherwise):
                test = self._written(premise, not lenient)
                first = self._written(consequence, lenient)
                if otherwise is None:
                    return negated(test) if first == m.Or(()) else m.If(test, first)
                other_test = self._written(premise, lenient)
                second = self._written(otherwise, lenient)
                if other_test == test:
                    return m.If(test, first, second)
                return m.And((m.If(test, first), m.If(negated(other_test), second)))
            case m.Iff(left, right):
                ways = [(self._written(left, way), self._written(right, way)) for way in (False, True)]
                (left, right), (maybe_left, maybe_right) = ways
                if ways[0] == ways[1]:
                    return m.Iff(left, right)
                if lenient:
                    return m.And((m.If(left, maybe_right), m.If(right, maybe_left)))
                return m.Or((m.And((left, right)), m.And((negated(maybe_left), negated(maybe_right)))))
            case m.IsBlank(ref):
                if isinstance(node, Unreadable):
                    self._amount(ref)
                return m.IsBlank(ref)
            case m.Matches():  # grepl() is FALSE for NA
                return node
            case Exists(m.Statistic(where=where) as records, operator) if where and lenient:
                surely, maybe = (replace(records, where=self._written(where, way)) for way in (False, True))
                if surely != maybe:
                    found = m.Compare(maybe, ">=", ONE)
                    return (
                        found
                        if operator == ">="
                        else m.Or((m.Compare(surely, "=", ONE), m.Compare(maybe, ">", surely)))
                    )
        return self._test(node, lenient)

    def _test(self, node: m.Condition, lenient: bool) -> m.Condition:
        """Translate a single comparison, making its outcome for blanks and for 0/0 explicit."""
        test = self._typed(node)
        missing = self._missing(node)
        # In editcheck's rules 0/0 equals anything, and is neither below nor above it. It cannot be rounded.
        undefined = [zero_over_zero(self._amount(ratio)) for ratio in ratios(node)]
        strict = isinstance(node, m.Compare) and node.operator in ("<", ">")
        strict |= any(isinstance(part, m.Apply) and ratios(part) for part in m.walk(node))
        if lenient:
            return joined(m.Or, [*missing, *(undefined if strict else []), test])
        # A comparison is false for a blank anyway, but not for a test inside it that gives NA.
        hidden = isinstance(test, m.Not) or any(isinstance(part, m.Count | m.Choice) for part in m.walk(node))
        return joined(
            m.And, [*map(negated, missing if hidden else []), test, *map(m.Not, [] if strict else undefined)]
        )

    def _missing(self, node: m.Condition | m.Expression) -> list[m.Condition]:
        """The ways in which a comparison or an amount can be NA for a blank."""
        match node:
            case m.Ref(name):
                return [m.IsBlank(m.Ref(name))] * self.fields[name].optional
            case m.ZeroIfBlank() | m.IsBlank() | m.Matches():
                return []
            case m.And() | m.Or() | m.If() | m.Iff():
                surely = self._written(node, False)
                maybe = self._written(node, True)
                return [] if surely == maybe else [m.And((maybe, negated(surely)))]
            case m.Choice(premise, first, second):
                ways = (
                    (self._written(premise, False), first),
                    (negated(self._written(premise, True)), second),
                )
                chosen = [m.And((way, own)) for way, amount in ways for own in self._missing(amount)]
                return [*self._missing(premise), *chosen]
        return list(dict.fromkeys(own for part in m.children(node) for own in self._missing(part)))

    def _amount(self, node: Any) -> Any:
        """Translate the conditions inside an amount, and check that its fields hold numbers or dates."""
        match node:
            case m.Ref(name) if not self.fields[name].numeric:
                raise NotConvertible(f"it uses {name} as a number, which its column does not hold.")
            case m.Apply("length"):
                return node
            case m.Total(terms) if all(isinstance(term, m.Count) for term in terms):
                return m.Count(tuple(own for term in terms for own in self._amount(term).conditions))
            case _ if isinstance(node, m.Condition):
                return self._written(node, False)
        return _rebuilt(node, self._amount)

    def _typed(self, node: m.Condition) -> m.Condition:
        """Replace the placeholder nodes of `reading` with the tests that suit the field's type."""
        match node:
            case Flag(ref) if self.fields[ref.field].numeric:
                return m.Not(m.Compare(ref, "=", ZERO))
            case Flag(ref):
                return self._categories(ref, (True,))
            case Among(ref, _, values) if self.fields[ref.field].form == "date":
                if not all(dates := [iso_date(str(value)) for value in values]):
                    raise NotConvertible(f"it compares the dates in {ref.field} with something else.")
                return joined(m.Or, (m.Compare(ref, "=", date) for date in dates if date))
            case Among(ref, _, values, nearly) if self.fields[ref.field].numeric:
                test = self._numbers(ref, values)
                return self._slackened(test) if nearly and isinstance(test, m.Compare) else test
            case Among(ref, _, values):
                return self._categories(ref, values)
            case m.Same(left, right) if self.fields[left.field].numeric:
                equal = m.Compare(left, "=", right)
                return self._slackened(equal) if isinstance(node, NearlySame) else equal
            case m.Same(left, right):
                return m.Same(left, right)
            case Slackened(left, operator, right, exported):
                plain = m.Compare(self._amount(left), operator, self._amount(right))
                return self._slackened(plain, exported=exported)
            case m.Compare(left, operator, right):
                return m.Compare(self._amount(left), operator, self._amount(right))
        return node

    def _slackened(self, comparison: m.Compare, *, exported: bool = False) -> m.Compare:
        """Write validate's tolerance into a comparison, but only where it makes a difference.

        That is where it exceeds the default, or where a record of the sample needs it. Otherwise
        editcheck's own tolerance covers rounding.
        """
        slack = SLACK if exported else self.slacks[comparison.operator]
        if any(self.fields[name].form == "date" for name in m.reads(comparison)):
            return comparison
        matters = slack > SLACK or (self.sample is not None and self.sample.needs(slack, comparison))
        return with_slack(comparison, slack) if matters else comparison

    def _categories(self, ref: m.Ref, values: tuple[Value, ...]) -> m.Condition:
        spellings = {True: list(TRUTHS), False: list(TRUTHS.values())}
        found = [text for v in values for text in (spellings[v] if isinstance(v, bool) else [value_text(v)])]
        domain = set(found if self.fields[ref.field].form == "text" else self.fields[ref.field].categories)
        return m.OneOf(ref, tuple(text for text in dict.fromkeys(found) if text in domain))

    def _numbers(self, ref: m.Ref, values: tuple[Value, ...]) -> m.Condition:
        read = [read_number(value) if isinstance(value, str) else Fraction(value) for value in values]
        if None in read:
            raise NotConvertible(f"it compares {ref.field} with text, and other rules use it as a number.")
        numbers = sorted({number for number in read if number is not None})
        if len(numbers) == 1:
            return m.Compare(ref, "=", m.Number(numbers[0]))
        whole = self.fields[ref.field].kind == "integer" and all(
            number.denominator == 1 for number in numbers
        )
        if whole and len(numbers) >= SHORTEST_RUN and numbers[-1] - numbers[0] == len(numbers) - 1:
            return m.And(
                (m.Compare(ref, ">=", m.Number(numbers[0])), m.Compare(ref, "<=", m.Number(numbers[-1])))
            )
        return m.Or(tuple(m.Compare(ref, "=", m.Number(number)) for number in numbers))

    def _renamed(self, node: Any) -> Any:
        """Rename the fields from their names in R to the names of the data's columns."""
        if isinstance(node, m.Ref):
            return m.Ref(self.fields[node.field].name)
        if isinstance(node, m.Statistic) and self.sample:
            columns = [self.sample.column(name) for name in node.by]
            node = replace(node, by=tuple(column.name for column in columns if column))
        return _rebuilt(node, self._renamed)


def _rebuilt(node: Any, change: Callable[[Any], Any]) -> Any:
    """A node or a tuple, with the change applied to each of its parts."""
    if isinstance(node, tuple):
        return tuple(map(change, node))
    slots = getattr(node, "__match_args__", ())
    return replace(node, **{slot: change(getattr(node, slot)) for slot in slots}) if slots else node

"""Turns parse trees into the conditions of the model, checking names and types."""

from fractions import Fraction
from typing import cast

from editcheck.fields.types import MultipleChoice, Text
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.code_tables import code_table
from editcheck.rules.parsing.expressions import ExpressionResolver, has_clock
from editcheck.rules.parsing.scope import range_ends
from editcheck.rules.parsing.statements import Mistake, shown
from editcheck.rules.parsing.syntax import Branch, Node, start_of
from editcheck.rules.parsing.tokens import is_number
from editcheck.rules.printer import expression_text

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
"""Each operator, once its sides are swapped."""


class Resolver(ExpressionResolver):
    """Resolves the names in a parse tree within one scope, and builds the model's nodes."""

    def condition(self, node: Branch) -> m.Condition:
        items = node.items
        match node.kind:
            case "conjunction":
                return m.And(tuple(map(self.condition, items)))
            case "disjunction":
                return m.Or(tuple(map(self.condition, items)))
            case "negation":
                return m.Not(self.condition(items[1]))
            case "conditional" | "implication":
                return m.If(*[self.condition(item) for item in items if item is not None])
            case "equivalence":
                return m.Iff(*map(self.condition, items))
        try:
            return self._test(node)
        except Mistake as mistake:  # noted, so that the rest of the statement is checked too
            self.scope.declared.findings.mistake(self.scope.statement, mistake)
            return m.And(())

    def _test(self, node: Branch) -> m.Condition:
        items = node.items
        if node.kind == "chain":
            return _joined(m.And, [self._relation(*items[at : at + 3]) for at in range(0, len(items) - 1, 2)])
        if node.kind == "has":
            ref = self.field_of_type(
                items[0], MultipleChoice, "'has' asks for one answer of a multiple field"
            )
            return m.Has(ref, self._category(items[1], ref))
        if node.kind == "matches":
            ref = self.field_of_type(items[0], Text, "only a text field can match a pattern")
            return m.Matches(ref, self.scope.pattern(items[1]))
        if node.kind == "unique":
            self.require_whole_file(node.start)
            return m.Compare(m.Statistic("copies", by=self.columns(items[1])), "<=", m.Number(Fraction(1)))
        test: m.Condition
        if node.kind == "lookup":
            test = self._lookup(items[0], items[2], items[3])
        else:
            test = m.IsBlank(self.field(items[0])) if node.kind == "blank_test" else self._in(*items[::2])
        return test if items[1] is None else m.Not(test)

    def _lookup(self, left: Node, file: int, names: Branch | None) -> m.InTable:
        if self.scope.word(file).form != "string":
            raise Mistake(
                file, "after 'in' comes a {list}, a range such as 1..5, or a \"table.csv\" in quotes."
            )
        nodes = left.items if isinstance(left, Branch) and left.kind == "tuple" else (left,)
        refs = tuple(map(self.field, nodes))
        columns = () if names is None else self.columns(names)
        if columns and len(columns) != len(refs):
            raise Mistake(start_of(names or file), "name one column for each field, in the same order.")
        for node, ref in zip(nodes, refs, strict=True):
            if self.fields[ref.field].type.has_several_answers or refs.count(ref) > 1:
                raise Mistake(start_of(node), f"{ref.field} has several answers, or is named twice.")
        return m.InTable(refs, code_table(self.scope, file, refs, columns))

    def _relation(self, left: Node, sign: int, right: Node) -> m.Condition:
        operator = self.scope.keyword(sign)
        if operator in ("=", "!="):
            test = self._equality(left, right)
            return test if operator == "=" else m.Not(test)
        for node, other, sign_from_node in ((left, right, operator), (right, left, _MIRRORED[operator])):
            ref = self.scope.ref(node)
            if ref and self.fields[ref.field].ordered:
                return self._ranked(ref, sign_from_node, other)
        return self._compare(left, cast(m.Operator, operator), right)

    def _compare(self, left: Node, operator: m.Operator, right: Node) -> m.Compare:
        sides = self.expression(left), self.expression(right)
        self.require_alike(start_of(right), *sides)
        return self._compared(sides[0], operator, sides[1])

    def _compared(self, left: m.Expression, operator: m.Operator, right: m.Expression) -> m.Compare:
        """Against a date, a datetime counts by its day. That makes no difference to `>=` and `<`."""
        if self.dates_in(left) == 1 and has_clock(left) != has_clock(right):
            if has_clock(left) and operator not in (">=", "<"):
                left = m.Apply("its_day", (left,))
            elif has_clock(right) and operator not in ("<=", ">"):
                right = m.Apply("its_day", (right,))
        return m.Compare(left, operator, right)

    def also_code(self, node: Node, ref: m.Ref) -> str | None:
        """The field's `also` code that the node spells, if any."""
        field = self.fields[ref.field]
        word = self.scope.item(node) if field.also else None
        if word is None or word.form == "name" or self.scope.ref(node):
            return None
        if word.text in field.also:
            return word.text
        number = field.type.code_number(word.text)
        return None if number is None else field.type.also_code(number)

    def _with_codes(self, ref: m.Ref, value: m.Expression, items: tuple[Node, ...]) -> m.OneOf:
        """The test for a list that has an `also` code among its items."""
        texts = []
        for item in items:
            text = self.also_code(item, ref)
            if text is None:
                text = expression_text(self.literal(item, value)).strip('"')
                if self.fields[ref.field].type.code_number(text) is None:
                    raise Mistake(
                        start_of(item), "this is too long to stand beside a code. Test for it apart."
                    )
            texts.append(text)
        return m.OneOf(ref, tuple(dict.fromkeys(texts)))

    def _ranked(self, ref: m.Ref, operator: str, other: Node) -> m.Condition:
        """Compare an ordered field with a category, or with another field that has the same order."""
        value = self.categorical(other, ref)
        order = self.fields[ref.field].categories
        if isinstance(value, str):
            if value not in order:
                raise Mistake(start_of(other), f"{shown(value)} has no place in the order of {ref.field}.")
            return m.OneOf(ref, _beside(order, operator, value))
        theirs = self.fields[value.field].categories
        if self.fields[value.field].ordered:
            if _is_subsequence(theirs, order):
                return _both_ranked(ref, order, operator, value, theirs)
            if _is_subsequence(order, theirs):
                return _both_ranked(value, theirs, _MIRRORED[operator], ref, order)
        message = f"{value.field} must be ordered too, with the categories of {ref.field} in their order."
        raise Mistake(start_of(other), message)

    def _equality(self, left: Node, right: Node) -> m.Condition:
        sides = [(self.scope.ref(left), left, right), (self.scope.ref(right), right, left)]
        for ref, node, other in sides:
            if ref and self.is_blank(other, ref):
                return m.IsBlank(ref)
            code = self.also_code(other, ref) if ref else None
            if ref and code is not None:
                return m.OneOf(ref, (code,))
            if ref and not self.fields[ref.field].numeric:
                if node is right and not sides[0][0] and self._names_nothing(left, ref):
                    raise self.scope.not_a_field(left)
                value = self.categorical(other, ref)
                if self.fields[ref.field].type.has_several_answers:
                    return self._same_answers(ref, value)
                if isinstance(value, str):
                    return m.OneOf(ref, (value,))
                self.categorical(node, value)  # this word must not be a category of the other field either
                return m.Same(ref, value)
        return self._compare(left, "=", right)

    def _same_answers(self, ref: m.Ref, value: str | m.Ref) -> m.Condition:
        """A multiple field has just this one answer, or just the answers of another such field."""
        answers = self.fields[ref.field].categories
        if isinstance(value, str):
            if value not in answers:
                return m.OneOf(ref, (value,))  # a fix that looks for a cell outside the domain
            return m.And((m.Has(ref, value), m.Compare(m.Apply("count", (ref,)), "=", m.Number(Fraction(1)))))
        counts = m.Compare(m.Apply("count", (ref,)), "=", m.Apply("count", (value,)))
        within = [
            m.If(m.Has(ref, answer), m.Has(value, answer))
            if answer in self.fields[value.field].categories
            else m.Not(m.Has(ref, answer))
            for answer in answers
        ]
        return m.And((m.Not(m.IsBlank(ref)), counts, *within))

    def _names_nothing(self, node: Node, ref: m.Ref) -> bool:
        """Whether this is an unquoted word that is not a category of `ref`, so probably a misspelt field."""
        word = self.scope.item(node)
        if word is None or word.form != "bare" or is_number(word.text):
            return False
        return word.text not in self.scope.declared.domain(ref.field).exact

    def is_blank(self, node: Node, ref: m.Ref) -> bool:
        """Whether the node is the keyword `blank`, and not a field or a category of `ref` with that name."""
        if not isinstance(node, int) or self.scope.keyword(node) != "blank":
            return False
        text = self.scope.typed(node).text
        field = self.fields[ref.field]
        if text in self.fields:
            raise Mistake(node, f"'{text}' could be a field or no value. Write `{text}`, or 'is blank'.")
        if text in field.categories and (field.optional or self.any_category):
            raise Mistake(node, f"'{text}' could be a category or no value. Write \"{text}\", or 'is blank'.")
        return text not in field.categories

    def categorical(self, node: Node, ref: m.Ref) -> str | m.Ref:
        """Resolve what a categorical field is compared with: one of its categories, or another such field."""
        word = self.scope.item(node)
        other = self.scope.ref(node)
        if other is None:
            if word and word.form == "name":
                raise self.scope.not_a_field(node)
            return self._category(node, ref)
        if word and word.form == "bare" and word.text in self.scope.declared.domain(ref.field).exact:
            raise Mistake(
                start_of(node),
                f"{shown(word.text)} is both a field and a category of {ref.field}. "
                f'Write "{word.text}" (quotes) for the category, `{word.text}` (backticks) for the field.',
            )
        expected = self.fields[ref.field].type.contents
        found = self.fields[other.field].type.contents
        if expected != found:
            raise Mistake(start_of(node), f"{ref.field} holds {expected} and {other.field} {found}.")
        return other

    def _category(self, node: Node, ref: m.Ref) -> str:
        word = self.scope.item(node)
        domain = self.scope.declared.domain(ref.field)
        if word is None:
            cure = 'A category with a sign in it goes in "quotes".'
            raise Mistake(start_of(node), f"{ref.field} holds categories, which have no arithmetic. {cure}")
        if self.fields[ref.field].type.is_opaque:
            if word.form == "string" or is_number(word.text):
                return word.text
            raise Mistake(start_of(node), f'{ref.field} holds text, which goes in quotes: "{word.text}".')
        if self.scope.bound and isinstance(node, int):
            typed = self.scope.typed(node).text
            if typed != word.text and typed in domain.exact:
                raise self.scope.ambiguous(node, f"a category of {ref.field}", '"quotes" for the category')
        if (category := domain.find(word.text)) is not None:
            return category
        if self.any_category and (word.form == "string" or is_number(word.text)):
            return word.text
        if self.scope.declared.is_broken(word.text):
            raise Mistake(start_of(node), "")
        message = f"{shown(word.text)} is not a category of {ref.field}"
        message += f" ({', '.join(domain.exact)})." if len(domain.exact) <= 8 else "."
        if word.text.lower() == "blank":
            message += f" Write: {ref.field} is blank."
        elif self.any_category:
            message += ' To match a cell outside the domain, put it in "quotes".'
        raise Mistake(start_of(node), message, word.text, domain.exact)

    def _in(self, left: Node, values: Branch) -> m.Condition:
        ref = self.scope.ref(left)
        if ref and self.fields[ref.field].type.has_several_answers:
            raise Mistake(values.start, f"{ref.field} can have several answers. Ask for each with 'has'.")
        if ref and values.kind == "set" and not self.fields[ref.field].numeric:
            return m.OneOf(ref, tuple({self._category(item, ref): None for item in values.items[1:]}))
        if ref and self.fields[ref.field].ordered:
            limits_given = zip((">=", "<="), values.items[::2], strict=True)
            tests = [self._ranked(ref, sign, end) for sign, end in limits_given if end is not None]
            return _joined(m.And, tests or [m.Not(m.IsBlank(ref))])
        value = self.expression(left)
        if values.kind == "set":
            if ref and any(self.also_code(item, ref) for item in values.items[1:]):
                return self._with_codes(ref, value, values.items[1:])
            numbers = {self.literal(item, value): None for item in values.items[1:]}
            if len(numbers) * sum(1 for _ in m.walk(value)) > limits.STATEMENT_TOKENS:
                raise Mistake(values.start, "this list is too long for so long an expression. Use a range.")
            return _joined(m.Or, [self._compared(value, "=", listed) for listed in numbers])
        low, high = range_ends(values, lambda end: self.literal(end, value))
        if low is not None and high is not None and low.value > high.value:
            self.scope.notice("range", "a range starts above its end, so nothing lies in it.")
        ends: list[tuple[m.Operator, m.Number | None]] = [(">=", low), ("<=", high)]
        return _joined(m.And, [self._compared(value, sign, end) for sign, end in ends if end is not None])


def _joined(kind: type[m.And] | type[m.Or], parts: list[m.Condition]) -> m.Condition:
    return parts[0] if len(parts) == 1 else kind(tuple(parts))


def _is_subsequence(some: tuple[str, ...], order: tuple[str, ...]) -> bool:
    """Whether the order has all these categories, and in the same sequence."""
    wanted = set(some)
    return some == tuple(category for category in order if category in wanted)


def _beside(order: tuple[str, ...], operator: str, category: str) -> tuple[str, ...]:
    """The categories that stand in this relation to the given one."""
    cut = order.index(category)
    if operator in ("<=", ">"):
        cut += 1
    return order[:cut] if operator[0] == "<" else order[cut:]


def _both_ranked(
    ref: m.Ref, order: tuple[str, ...], operator: str, other: m.Ref, theirs: tuple[str, ...]
) -> m.Condition:
    """Compare two ordered fields. The `other` field's categories are all in the `order` of the first."""
    cases = [m.If(m.OneOf(other, (one,)), m.OneOf(ref, _beside(order, operator, one))) for one in theirs]
    return m.And((m.OneOf(other, theirs), *cases))

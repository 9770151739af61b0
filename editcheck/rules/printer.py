"""Writes the rule model as text that parses back to the same model.

If a function is given `rules`, it quotes each word that could be mistaken for one of their fields or
categories. If it is given `cell`, it calls that to write each field, so that a rule can be shown with a
record's values in it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum, auto
from fractions import Fraction
from typing import assert_never

from editcheck.base.dates import iso_text
from editcheck.base.decimals import decimal_text
from editcheck.base.times import DAY, clock_text, moment_text
from editcheck.rules import model as m
from editcheck.rules.parsing.tokens import TOKEN, Word, is_number, is_word

Cell = Callable[[m.Ref], str]
_Function = m.Call | m.Apply | m.Count | m.ZeroIfBlank | m.OverMembers | m.Statistic
_Operand = m.Ref | m.Number | m.Choice | m.Truth | _Function
"""The expressions that never need brackets around them."""

# Only these keywords need quotes as names; the parser tells the others from names by their position.
_RESERVED = ("if", "not", "blank")


class _Logic(IntEnum):
    """The precedence of the parts of a condition, from lowest to highest."""

    IF = auto()
    OR = auto()
    AND = auto()
    NOT = auto()
    TEST = auto()


class _Algebra(IntEnum):
    """The precedence of the parts of an expression, from lowest to highest."""

    SUM = auto()
    PRODUCT = auto()
    SIGNED = auto()


def _is_plain(text: str) -> bool:
    """Whether the text can be written as a name or category without quotes."""
    found = TOKEN.match(text)
    whole = found is not None and found.end() == len(text) and is_word(text)
    return (
        whole and (text[0].isalnum() or text[0] == "_") and "`" not in text and text.lower() not in _RESERVED
    )


def _quoted(text: str, quote: str) -> str:
    return quote + " ".join(text.splitlines()).replace(quote, quote * 2) + quote


def bracketed(text: str, binding: int, tightest: int) -> str:
    """Put the text in brackets if its precedence `binding` is below the `tightest` that its place needs."""
    return f"({text})" if binding < tightest else text


def name_text(name: str) -> str:
    return name if _is_plain(name) and not is_number(name) else _quoted(name, "`")


def category_text(category: str) -> str:
    return category if _is_plain(category) or is_number(category) else _quoted(category, '"')


def word_text(word: Word) -> str:
    return word.text if word.form == "bare" else _quoted(word.text, '"' if word.form == "string" else "`")


def number_text(number: Fraction) -> str:
    """Write a number exactly. One with no finite decimal form is written as a fraction."""
    if 10 ** number.denominator.bit_length() % number.denominator:
        return f"({number.numerator} / {number.denominator})"
    text = decimal_text(number)
    if "0" * 20 not in text:
        return text
    whole, _, decimals = text.lstrip("-").partition(".")
    digits = (whole + decimals).rstrip("0")
    exponent = len(whole) - len(digits)
    sign = "-" if number < 0 else ""
    return f"{sign}{digits.lstrip('0')}e{exponent}"


def value_text(number: Fraction, is_date: bool) -> str:
    return f'"{iso_text(number)}"' if is_date else number_text(number)


def literal_text(field: m.Field, number: Fraction) -> str:
    """A value of a numeric field, as a rule spells it."""
    shown = field.type.show(number)
    return _quoted(shown, '"') if isinstance(shown, str) else number_text(shown)


def domain_text(field: m.Field) -> str:
    """The domain, with the modifiers that say what values there are."""
    if field.table:
        file, column = field.table
        words = ["values from", _quoted(file, '"'), "column", name_text(column)]
    else:
        words = [field.type.keyword or _list_text(field.ordinary_categories)]
    if field.low is not None or field.high is not None:
        low = "" if field.low is None else literal_text(field, field.low)
        high = "" if field.high is None else literal_text(field, field.high)
        words.append(f"{low}..{high}")
    if field.pattern:
        words += ["matches", _quoted(field.pattern, '"')]
    if field.format:
        words += ["format", _quoted(field.format, '"')]
    if field.ordered:
        words.append("ordered")
    if field.type.has_several_answers:
        words.append("multiple")
    if field.missing:
        words += ["missing", _list_text(field.missing)]
    if field.also or field.never_written:
        words += ["also", _list_text(field.also or field.never_written)]
    return " ".join(words)


def _list_text(categories: tuple[str, ...]) -> str:
    return "{" + ", ".join(map(category_text, categories)) + "}"


def field_text(field: m.Field, rules: m.RuleSet | None = None) -> str:
    """The declaration, without its description."""
    words = [f"field {name_text(field.name)}:", domain_text(field)]
    if field.optional:
        words.append("optional")
    if field.fixed:
        words.append("fixed")
    if field.weight != 1:
        words.append(f"weight {number_text(field.weight)}")
    if field.per_group:
        words.append(f"per {_Printer(rules, None).group}")
    return " ".join(words)


def condition_text(
    condition: m.Condition, rules: m.RuleSet | None = None, *, cell: Cell | None = None
) -> str:
    return _Printer(rules, cell).condition(condition)


def expression_text(
    expression: m.Expression, rules: m.RuleSet | None = None, *, cell: Cell | None = None
) -> str:
    return _Printer(rules, cell).expression(expression)


def rule_text(rule: m.Rule | m.Fix, rules: m.RuleSet | None = None) -> str:
    """The whole statement, without its description. A copy that `for` made keeps its name."""
    printer = _Printer(rules, None, rule.members)
    head = f"for {', '.join(rule.members)} in {printer.group}: " if rule.members else ""
    if isinstance(rule, m.Rule):
        condition = printer.condition(rule.condition, _Logic.OR if rule.kind == "edit" else _Logic.IF)
        return f"{head}{rule.kind} {name_text(rule.name)}: {condition}"
    if rule.value is None:
        value = "blank"
    elif isinstance(rule.value, str):
        value = printer.category(rule.value, rule.target)
    elif isinstance(rule.value, m.Ref):
        value = printer.ref(rule.value, beside=rule.target)
    else:
        value = printer.expression(rule.value)
    action = f"{printer.ref(rule.target)} := {value}"
    return (
        f"{head}fix {name_text(rule.name)}: if {printer.condition(rule.condition, _Logic.OR)} then {action}"
    )


def correction_text(correction: m.Correction) -> str:
    """The `correct` statement that asks for this one correction."""
    words = ["correct", correction.kind]
    if correction.factors:
        words += ["by", ", ".join(map(number_text, correction.factors))]
    if correction.within is not None:
        words += ["within", number_text(correction.within)]
    if correction.fields:
        words += ["in", "{" + ", ".join(map(name_text, correction.fields)) + "}"]
    return " ".join(words)


@dataclass
class _Printer:
    rules: m.RuleSet | None
    cell: Cell | None
    members: tuple[str, ...] = ()

    @property
    def group(self) -> str:
        return name_text(self.rules.group.name) if self.rules and self.rules.group else "household"

    def _field(self, name: str) -> m.Field | None:
        return self.rules.fields.get(name) if self.rules else None

    def _previous_of(self, name: str) -> str:
        """The f of a field for `previous(f)`, or "" for any other. Without the rules, the name must tell."""
        if field := self._field(name):
            return field.previous_of
        inner = name.partition("(")[2][:-1]
        return inner if m.previous_name(inner) == name else ""

    def ref(self, ref: m.Ref, beside: m.Ref | None = None) -> str:
        if self.cell:
            return self.cell(ref)
        if current := self._previous_of(ref.field):
            return m.previous_name(self.ref(m.Ref(current, ref.member)))
        if ref.member:
            plain = f"{ref.member}.{ref.field}"
            return plain if _is_plain(plain) else f"{ref.member}.{_quoted(ref.field, '`')}"
        other = self._field(beside.field) if beside else None
        if (other and ref.field in other.categories) or ref.field.partition(".")[0] in self.members:
            return _quoted(ref.field, "`")
        return name_text(ref.field)

    def category(self, category: str, ref: m.Ref, *, listed: bool = False) -> str:
        field = self._field(ref.field)
        outside = field is not None and category not in field.categories
        if field and field.numeric:
            outside = not is_number(category)
        mistaken = self._field(category) or category.partition(".")[0] in self.members
        return _quoted(category, '"') if outside or (mistaken and not listed) else category_text(category)

    def condition(self, node: m.Condition, tightest: int = _Logic.IF) -> str:
        return bracketed(*self._condition(node), tightest)

    def _condition(self, node: m.Condition) -> tuple[str, int]:
        match node:
            case m.And(()) | m.Or(()):
                return "0 = 0" if isinstance(node, m.And) else "0 = 1", _Logic.TEST
            case m.And((part,)) | m.Or((part,)):
                return self._condition(part)
            case m.Not(part) if negated := self._test(part, negated=True):
                return negated, _Logic.TEST
            case m.And() | m.Or() if test := self._test(node, negated=False):
                return test, _Logic.TEST
            case m.Not(part):
                return f"not ({self.condition(part)})", _Logic.NOT
            case m.And(parts):
                return " and ".join(self.condition(part, _Logic.NOT) for part in parts), _Logic.AND
            case m.Or(parts):
                return " or ".join(self.condition(part, _Logic.NOT) for part in parts), _Logic.OR
            case m.Iff(left, right):
                return f"{self.condition(left, _Logic.OR)} <=> {self.condition(right, _Logic.OR)}", _Logic.IF
            case m.If(premise, consequence, otherwise):
                text = (
                    f"if {self.condition(premise, _Logic.OR)} then {self.condition(consequence, _Logic.OR)}"
                )
                return text if otherwise is None else f"{text} else {self.condition(otherwise)}", _Logic.IF
            case _ if isinstance(node, m.Atom):
                return self._test(node, negated=False), _Logic.TEST
            case _:
                assert_never(node)

    def _test(self, node: m.Condition, *, negated: bool) -> str:
        """Write a test that has its own negated form, such as `!=` or `not in`.

        Returns "" for other nodes.
        """
        equals, no = ("!=", "not ") if negated else ("=", "")
        match node:
            case m.OneOf(ref, (category,)):
                return f"{self.ref(ref)} {equals} {self.category(category, ref)}"
            case m.OneOf(ref, categories):
                listed = ", ".join(self.category(category, ref, listed=True) for category in categories)
                return f"{self.ref(ref)} {no}in {{{listed}}}"
            case m.Same(left, right):
                return f"{self.ref(left, right)} {equals} {self.ref(right, left)}"
            case m.Has() | m.Matches() if negated:
                return ""
            case m.Has(ref, answer):
                return f"{self.ref(ref)} has {self.category(answer, ref, listed=True)}"
            case m.Matches(ref, pattern):
                return f"{self.ref(ref)} matches " + _quoted(pattern, '"')
            case m.InTable(refs, table):
                fields = ", ".join(map(self.ref, refs))
                columns = ", ".join(map(name_text, table.columns))
                usual = table.columns == tuple(ref.field for ref in refs) or self.cell
                file = _quoted(table.file, '"') + ("" if usual else f" columns ({columns})")
                left_side = f"({fields})" if len(refs) > 1 else fields
                return f"{left_side} {no}in {file}"
            case m.Compare(m.Statistic("copies", by=columns)):
                return "" if negated else f"unique({', '.join(map(name_text, columns))})"
            case m.IsBlank(ref):
                return f"{self.ref(ref)} is {no}blank"
            case m.Compare(left, operator, right):
                if negated and operator != "=":
                    return ""
                return f"{self.expression(left)} {equals if negated else operator} {self.expression(right)}"
            case m.And(parts):
                return self._range(parts, f"{no}in")
            case m.Or(parts):
                return self._number_list(parts, f"{no}in")
            case m.Not() | m.If() | m.Iff():
                return ""
            case _:
                assert_never(node)

    def _range(self, parts: tuple[m.Condition, ...], keyword: str) -> str:
        """Write a lower and an upper bound as `x in 1..5`. Returns "" for any other conjunction."""
        match parts:
            case (m.Compare(left, ">=", low), m.Compare(same, "<=", high)) if left == same:
                if ends := _plain_numbers([low, high]):
                    return f"{self.expression(left)} {keyword} {ends[0]}..{ends[1]}"
        return ""

    def _number_list(self, parts: tuple[m.Condition, ...], keyword: str) -> str:
        """Write equalities of one amount as `x in {1, 3}`. Returns "" for any other disjunction."""
        match parts:
            case (m.Compare(left, "=", _), _, *_):
                tests = [part for part in parts if isinstance(part, m.Compare) and part.operator == "="]
                numbers = _plain_numbers([test.right for test in tests if test.left == left])
                if len(set(numbers)) == len(parts):
                    return f"{self.expression(left)} {keyword} {{{', '.join(numbers)}}}"
        return ""

    def expression(self, node: m.Expression, tightest: int = _Algebra.SUM) -> str:
        return bracketed(*self._expression(node), tightest)

    def _expression(self, node: m.Expression) -> tuple[str, int]:
        match node:
            case m.Apply("its_day", (moment,)):
                return self._expression(moment)
            case m.Total(()):
                return "0", _Algebra.SIGNED
            case m.Total(terms):
                first = self.expression(terms[0], _Algebra.PRODUCT)
                return " ".join([first, *map(self._added, terms[1:])]), _Algebra.SUM
            case m.Product(left, right) | m.Ratio(left, right):
                sign = "*" if isinstance(node, m.Product) else "/"
                first = self.expression(left, _Algebra.PRODUCT)
                return f"{first} {sign} {self.expression(right, _Algebra.SIGNED)}", _Algebra.PRODUCT
            case m.Negative(term):
                return f"-{self.expression(term, _Algebra.SIGNED)}", _Algebra.SIGNED
            case _ if isinstance(node, _Operand):
                return self._operand(node), _Algebra.SIGNED
            case _:
                assert_never(node)

    def _added(self, term: m.Expression) -> str:
        if isinstance(term, m.Negative):
            return f"- {self.expression(term.term, _Algebra.PRODUCT)}"
        return f"+ {self.expression(term, _Algebra.PRODUCT)}"

    def _operand(self, node: _Operand) -> str:
        match node:
            case m.Ref():
                return self.ref(node)
            case m.Apply("in_days", (argument,)):
                return self.expression(argument, _Algebra.SIGNED)
            case m.Number(value, is_date, has_clock=True):
                return _quoted(moment_text(value * DAY) if is_date else clock_text(value * DAY), '"')
            case m.Number(value, True):
                return value_text(value, True)
            case m.Number(value):
                text = number_text(value)
                while self._field(text.lstrip("-")):  # a column may be called 2020
                    text += "0" if "." in text else ".0"
                return text
            case m.Call(function, arguments, guards) if any(guard != m.And(()) for guard in guards):
                guarded = zip(map(self.expression, arguments), map(self.condition, guards), strict=True)
                return f"{function}({', '.join(f'{amount} where {guard}' for amount, guard in guarded)})"
            case m.Call() | m.Apply():
                return f"{node.function}({', '.join(map(self.expression, node.arguments))})"
            case m.Count(conditions):
                return f"count({', '.join(self.condition(part, _Logic.OR) for part in conditions)})"
            case m.Choice(condition, first, second):
                amounts = f"{self.expression(first)} else {self.expression(second)}"
                return f"(if {self.condition(condition, _Logic.OR)} then {amounts})"
            case m.Statistic():
                return self._statistic(node)
            case m.ZeroIfBlank(ref):
                return f"zero_if_blank({self.ref(ref)})"
            case m.GroupCount(member, m.And(())):
                return f"count({member} in {self.group})"
            case m.GroupCount(member, condition):
                return f"count({member} in {self.group}: {self._inside(member).condition(condition)})"
            case m.GroupSum() | m.GroupExtreme():
                name = "sum" if isinstance(node, m.GroupSum) else node.function
                inside = self._inside(node.member)
                where = "" if node.where is None else f" where {inside.condition(node.where, _Logic.OR)}"
                return f"{name}({node.member} in {self.group}{where}: {inside.expression(node.term)})"
            case m.Truth(condition):
                return f"(1 if {self.condition(condition, _Logic.OR)} else 0)"
            case _:
                assert_never(node)

    def _statistic(self, node: m.Statistic) -> str:
        plain = _Printer(self.rules, None)  # these fields are those of other records, so no value is shown
        words = [] if node.term is None else [plain.expression(node.term)]
        if node.where is not None:
            words += ["where", plain.condition(node.where, _Logic.OR)]
        if node.by:
            words += ["by", ", ".join(map(name_text, node.by))]
        return f"{node.function}({' '.join(words)})"

    def _inside(self, member: str) -> "_Printer":
        return _Printer(self.rules, self.cell, (*self.members, member))


def _plain_numbers(nodes: list[m.Expression]) -> list[str]:
    """The nodes as text if all are decimal numbers, as a list or range requires; otherwise an empty list."""
    texts = [
        number_text(node.value) if isinstance(node, m.Number) and node == m.Number(node.value) else ""
        for node in nodes
    ]
    return texts if all(map(is_number, texts)) else []

"""Translates the expressions of a form: its operators, its functions and its references to questions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import reduce
from typing import Literal

from editcheck.base.patterns import matches
from editcheck.convert.building import FALSE, TRUE, ZERO, all_of, any_of, iso_date, power, truth
from editcheck.convert.questionnaires import arithmetic, clocks
from editcheck.convert.questionnaires.form import CURRENT, POSITION, REDCAP_CODES, Form, Question
from editcheck.convert.questionnaires.interview_dates import now, today
from editcheck.convert.questionnaires.lookups import looked_up, pulled
from editcheck.convert.questionnaires.patterns import regex_readings
from editcheck.convert.questionnaires.values import (
    MIRRORED,
    SIGNS,
    UNKNOWN,
    Amount,
    Answer,
    Constant,
    Either,
    Excerpt,
    Test,
    Value,
    amount,
    compared,
    days,
    exactly,
    is_blank,
    is_true,
    text_of,
)
from editcheck.convert.result import NotConvertible
from editcheck.convert.trees import Call, Name, Node, calls_in
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.expressions import constant

MEMBER = "p"
"""The variable for a member in the counts and sums over a repeat."""
_DAYS_IN = {"d": Fraction(1), "M": Fraction("30.44"), "y": Fraction("365.2425")}
"""The units of REDCap's datediff() from a day upwards."""
_IN_A_DAY = {"h": Fraction(24), "m": Fraction(24 * 60), "s": Fraction(24 * 60 * 60)}
"""Its smaller units."""
_CALENDAR: dict[str, Literal["year", "month", "day"]] = {"year()": "year", "month()": "month", "day()": "day"}
"""Our names for the functions that take a part of a date."""
_SEARCHES: dict[str, tuple[Callable[[str, str], bool], str]] = {
    "contains()": (lambda text, part: part in text, r"(?s).*\Q{}\E.*"),
    "starts-with()": (str.startswith, r"(?s)\Q{}\E.*"),
    "ends-with()": (str.endswith, r"(?s).*\Q{}\E"),
}
"""XPath's tests on text: each as a function, and as a pattern for the whole cell."""


def readings(logic: "Logic", tree: Node) -> list["Logic"]:
    """The ways in which the tool may read an expression. It is unsettled whether REDCap adds a blank as 0."""
    adds = logic.form.tool == "redcap" and any(call.function == "+" for call in calls_in(tree))
    return [logic, replace(logic, adds_blanks=True)] if adds else [logic]


@dataclass
class Logic:
    """Translates the expressions of one question, and notes in `lost` why it left a part out."""

    form: Form
    question: Question
    current: Answer | None = None  # what the dot stands for
    choice: Mapping[str, str] | None = None  # the row that a choice filter is tried on
    member: str | None = None  # inside a count or sum over the repeat
    adds_blanks: bool = False  # a blank counts as 0 in a sum
    lost: list[str] = field(default_factory=list)
    inlined: list[Question] = field(default_factory=list)  # each time that a calculation was written out

    def test(self, node: Node) -> Test:
        """The expression as a condition, which is UNKNOWN if it cannot be converted."""
        try:
            return is_true(self.value(node))
        except NotConvertible as reason:
            self.lost.append(str(reason))
            return UNKNOWN

    def amount(self, node: Node) -> Amount:
        return amount(self.value(node))

    def value(self, node: Node) -> Value:
        """What the expression computes."""
        match node:
            case bool():
                return exactly(truth(node))
            case str() | Fraction():
                return node
            case Name(name):
                return self._answer(self.form.question(name, self.question))
            case Call("refused", (str(reason),)):
                raise NotConvertible(reason)
            case Call(".") if self.current:
                return self.current
            case Call("column", (str(name),)) if self.choice is not None:
                if name not in self.choice:
                    raise NotConvertible(f"the choices have no column {name}.")
                return self.choice[name]
            case Call("column", (str(name),)):
                if not self.member:
                    raise NotConvertible(f"{name} is neither in quotes nor in ${{...}}.")
                return self.value(Name(name))
            case Call("&", parts):
                return reduce(Test.__and__, map(self.test, parts))
            case Call("|", parts):
                return reduce(Test.__or__, map(self.test, parts))
            case Call("!", (part,)):
                return ~self.test(part)
            case Call("!=", (left, right)):
                return ~self._comparison(left, "=", right)
            case Call(sign, (left, right)) if sign in SIGNS:
                return self._comparison(left, sign, right)
        return self._function(node)

    def _answer(self, question: Question) -> Value:
        name = question.name
        if self.current and question is self.current.question and not self.member:
            return self.current
        if question.calculation and not question.exported:
            return self._inlined(question, question.calculation.tree)
        if not question.exported:
            raise NotConvertible(f"the data have no column for {name}.")
        counted = self.member and question.repeat
        apart = question.repeat or (self.form.tool == "redcap" and not question.recorded)
        if apart and question.repeat != self.question.repeat and not counted:
            raise NotConvertible(f"it reads {name}, which is in other rows, as a repeat has rows of its own.")
        return Answer(question, self.member if counted else None)

    def _inlined(self, question: Question, tree: Node) -> Value:
        """The value of a calculation that has no column."""
        if question.repeat not in ("", self.question.repeat):
            raise NotConvertible(f"the data have no column for {question.name}.")
        self.inlined.append(question)
        if len(self.inlined) > limits.NESTING:
            raise NotConvertible("it depends on too many calculations that have no column, or on itself.")
        inner = replace(self, question=question, current=None, choice=None)
        shown = inner.test(Call("&", (True, *(formula.tree for formula in question.relevant))))
        return inner.value(tree) if shown == exactly(TRUE) else Either(shown, inner.value(tree), "")

    def _comparison(self, left: Node, sign: str, right: Node) -> Test:
        match left, sign, right:
            case (Call("string-length()" | "length()", (text,)), "=" | ">", 0):
                blank = is_blank(self.value(text))
                return blank if sign == "=" else ~blank
        one = self.value(left)
        other = self.value(right)
        test = clocks.compared_with_times(self.form, one, sign, other)
        if sign == "=":
            self._notice_typo(one, other, test)
        elif self.form.tool == "xlsform":
            # To JavaRosa a date in quotes is NaN, unless date() is around it.
            if any(isinstance(value, str) and iso_date(value) for value in (one, other)):
                test &= UNKNOWN
        elif left != CURRENT:
            # A browser takes a blank for 0 in such a comparison, where REDCap's own parser need not.
            for value, relation, limit in ((one, sign, other), (other, MIRRORED[sign], one)):
                if isinstance(value, Answer) and value.question.kind not in ("date", "datetime", "time"):
                    as_zero = compared(limit, MIRRORED[relation], Fraction(0))
                    test |= is_blank(value) & as_zero & UNKNOWN
        return test

    def _notice_typo(self, answer: Value, code: Value, test: Test) -> None:
        """Tell the user of a test for a code that the question does not offer."""
        if not isinstance(answer, Answer) or not answer.question.choices or answer.question.recorded:
            return
        if isinstance(code, Constant) and code != "" and test.maybe == FALSE and not self.choice:
            asker = f"{self.question.place}: {self.question.name}"
            self.form.result.notices.append(f"{asker}: '{code}' is no choice of {answer.question.name}.")

    def _function(self, call: Call) -> Value:
        match call.function, call.arguments:
            case "if()", (premise, first, second):
                return Either(self.test(premise), self.value(first), self.value(second))
            case "coalesce()", (first, second):
                value = self.value(first)
                return Either(is_blank(value), self.value(second), value)
            case "empty()", (part,):
                return is_blank(self.value(part))
            case "isblankormissingcode()", (part,):
                return _blank_or_code(self.value(part))
            case "once()", (part,):
                return self.value(part)
            case "today()", ():
                return today(self.form)
            case "now()", ():
                return now(self.form)
            case "pulldata()", (str(file), str(column), str(key_column), key):
                return pulled(self.form, file, column, key_column, self.value(key))
            case "substr()", (text, start, *end) if len(end) < 2:
                last = int(self._constant(end[0])) if end else None
                return _excerpt(self.value(text), int(self._constant(start)), last)
            case "number()" | "int()", (Call("substr()") as part,):
                value = self.value(part)
                return value if isinstance(value, Excerpt) else arithmetic.rounded("int()", amount(value))
            case "boolean()", (part,):
                return self.test(part)
            case "string()" | "normalize-space()", (Name() | Call(".") as part,):
                return self.value(part)  # cells are trimmed anyway
            case "selected()", (answer, code):
                return self._selected(self.value(answer), self.value(code))
            case "box", (answer, str(code)):
                return Either(self._ticked(self.value(answer), code), Fraction(1), Fraction(0))
            case "count-selected()", (part,):
                value = self.value(part)
                if isinstance(value, Answer) and value.question.choices:
                    return Amount(value.count, whole=True)
            case "string-length()" | "length()", (part,):
                value = self.value(part)
                if isinstance(value, Answer):
                    return _length(value)
            case "regex()", (text, pattern) if self.form.tool == "xlsform":
                return _regex(self.value(text), self.value(pattern))
            case function, (text, part) if function in _SEARCHES and self.form.tool == "xlsform":
                return _search(function, self.value(text), self.value(part))
            case "index()", ():
                return self._position()
            case "count()" | "sum()" | "min()" | "max()" | "count-if()" | "sum-if()", (nodes, *tests):
                tests_needed = 1 if call.function.endswith("-if()") else 0
                if self.form.tool == "xlsform" and len(tests) == tests_needed:
                    return self._over_members(
                        call.function.removesuffix("()").removesuffix("-if"), nodes, tests
                    )
        return self._arithmetic(call)

    def _ticked(self, answer: Value, code: str) -> Test:
        """REDCap's test for a box, which may be that of a missing data code."""
        if isinstance(answer, Answer) and code.upper() in answer.question.code_boxes:
            return self.test(Call("=", (Name(answer.question.code_boxes[code.upper()]), "1")))
        return self._selected(answer, code)

    def _selected(self, answer: Value, code: Value) -> Test:
        if isinstance(answer, Either):
            return answer.test.choose(self._selected(answer.first, code), self._selected(answer.second, code))
        if isinstance(answer, Constant):  # in a filter, a cell that lists answers to another question
            tests = [compared(code, "=", word) for word in text_of(answer).split() or [""]]
            return reduce(Test.__or__, tests)
        if not isinstance(answer, Answer) or answer.question.kind in ("text", "opaque"):
            raise NotConvertible("it asks for a choice of something whose choices are not known.")
        if answer.question.kind != "many" or code == "":
            test = compared(answer, "=", text_of(code).strip() if isinstance(code, Constant) else code)
        elif isinstance(code, Constant):
            test = exactly(answer.among({text_of(code).strip()} & set(answer.question.spelling)))
        else:
            codes = answer.question.spelling
            each = (compared(code, "=", offered) & exactly(answer.among([offered])) for offered in codes)
            test = reduce(Test.__or__, each, is_blank(code) & is_blank(answer))
        self._notice_typo(answer, code, test)
        return test

    def _position(self) -> Value:
        if self.question.instance:
            return Fraction(self.question.instance)
        for other in self.form.questions:
            if other.recorded and other.exported and other.calculation and other.calculation.tree == POSITION:
                return self._answer(other)
        raise NotConvertible("it reads the position in the repeat, which no column holds.")

    def _over_members(self, function: str, nodes: Node, tests: list[Node]) -> Amount:
        if isinstance(nodes, Call) and nodes.function == "[":
            return self._over_members(function, nodes.arguments[0], [*tests, nodes.arguments[1]])
        group = self.form.group
        if not group or self.member or not isinstance(nodes, Name):
            cure = "That needs data with a row for each instance, and a column that names the household."
            raise NotConvertible(f"{function}() runs over a repeat. {cure}")
        inner = replace(self, member=MEMBER)
        selection = inner.test(Call("&", (self.form.is_member, *tests)))
        if selection.surely != selection.maybe:
            raise NotConvertible(f"it is not known which members {function}() takes.")
        where = None if selection.surely == TRUE else selection.surely
        if (function, nodes.text) == ("count", group.name):
            return Amount(m.GroupCount(MEMBER, selection.surely), whole=True)
        answer = inner.value(nodes)
        if function == "count" or not isinstance(answer, Answer) or not answer.member:
            raise NotConvertible(f"{function}() of {nodes.text} has no counterpart here.")
        term = amount(answer)
        if function == "sum":
            return Amount(m.GroupSum(MEMBER, term.expression, where), whole=term.whole, rough=not term.whole)
        # The tools disagree on whether a blank is left out, or makes the result NaN.
        blanks = all_of(selection.surely, answer.blank)
        gap = FALSE if blanks == FALSE else m.Compare(m.GroupCount(MEMBER, blanks), ">", ZERO)
        some = TRUE if where is None else m.Compare(m.GroupCount(MEMBER, where), ">", ZERO)
        extreme = m.GroupExtreme("min" if function == "min" else "max", MEMBER, term.expression, where)
        found = Amount(extreme, some, unknown=gap, dates=term.dates, whole=term.whole)
        return arithmetic.or_just_above_zero(found) if function == "max" else found

    def _constant(self, node: Node) -> Fraction:
        value = self.amount(node)
        number = constant(value.expression)
        if number is None or value.defined != TRUE:
            raise NotConvertible("a power, a position or a number of decimals in it is not a constant.")
        return number

    def _number(self, node: Node) -> Amount:
        """An amount to calculate with. XPath counts a date from its midnight on the device."""
        part = self.amount(node)
        if part.is_date and self.form.tool == "xlsform":
            return replace(part, is_date=False, zones=Fraction(1), summers=part.summers + 1)
        return part

    def _arithmetic(self, call: Call) -> Amount:
        match call.function, call.arguments:
            case "+", terms:
                parts = list(map(self._number, terms))
                if self.adds_blanks:
                    parts = [part if part.dates else arithmetic.zero_if_blank(part) for part in parts]
                return clocks.added(parts)
            case "minus", (term,):
                return arithmetic.negative(self._number(term))
            case "*", (left, right):
                return arithmetic.multiplied(self._number(left), self._number(right))
            case "/", (left, right):
                return arithmetic.divided(self._number(left), self._number(right))
            case "mod" | "mod()", (left, right):
                whole = Call("int()", (Call("/", (left, right)),))
                return self.amount(Call("+", (left, Call("minus", (Call("*", (right, whole)),)))))
            case "^" | "pow()", (base, exponent):
                times = self._constant(exponent)
                found = arithmetic.combined(lambda term: power(term, times), days(self._number(base)))
                return found if times >= 0 else replace(found, whole=False, rough=True)
            case "date()", (term,):
                day = self.amount(term)
                if clocks.is_timed(day):
                    raise NotConvertible("the tools differ in what date() makes of a time.")
                return arithmetic.as_date(day)
            case "number()", (term,):
                return self._number(term)
            case "decimal-date-time()" | "decimal-time()", (term,):
                value = self.value(term)
                if clocks.has_clock(value):
                    return clocks.in_days(self.form, call.function, value)
                if call.function == "decimal-date-time()":
                    return self._number(term)
            case "abs()", (term,):
                return arithmetic.absolute(days(self._number(term)))
            case "int()", (term,):
                return arithmetic.rounded("int()", self._number(term))
            case "round()" | "rounddown()" | "roundup()", (term, *places) if len(places) < 2:
                decimals = self._constant(places[0]) if places else Fraction(0)
                halves_up = self.form.tool == "xlsform" and call.function == "round()"
                return arithmetic.rounded(call.function, self._number(term), decimals, halves_up=halves_up)
            case function, (term,) if function in _CALENDAR:
                return arithmetic.combined(
                    lambda day: m.Apply(_CALENDAR[function], (day,)), self.amount(term)
                )
            case "sum()" | "mean()" | "min()" | "max()", (_, *_) as terms:
                found = arithmetic.summary(call.function, list(map(self.amount, terms)))
                is_xpath_max = call.function == "max()" and self.form.tool == "xlsform"
                return arithmetic.or_just_above_zero(found) if is_xpath_max else found
            case "datediff()", (start, end, str(unit), *options) if unit in _DAYS_IN | _IN_A_DAY:
                span = self.amount(_date_difference(start, end, unit, True in options or "true" in options))
                if unit in _DAYS_IN or clocks.is_timed(span):
                    return span
        name = call.function if call.function.endswith("()") else f"'{call.function}'"
        raise NotConvertible(f"{name} has no counterpart here.")


def _date_difference(start: Node, end: Node, unit: str, signed: bool) -> Node:
    """REDCap's datediff(), written with the functions of XPath."""
    moments = [Call("today()") if moment in ("today", "now") else moment for moment in (start, end)]
    first, last = (Call("decimal-date-time()", (moment,)) for moment in moments)
    span: Node = Call("+", (last, Call("minus", (first,))))
    if not signed:
        span = Call("abs()", (span,))
    if unit in _IN_A_DAY:
        return Call("*", (span, _IN_A_DAY[unit]))
    return span if unit == "d" else Call("/", (span, _DAYS_IN[unit]))


def _blank_or_code(value: Value) -> Test:
    codes = (compared(value, "=", code) for code in REDCAP_CODES if _may_hold(value, code))
    return reduce(Test.__or__, codes, is_blank(value))


def _may_hold(value: Value, code: str) -> bool:
    if not isinstance(value, Answer):
        return False
    question = value.question
    return code in (*question.also, *question.spelling, *(question.cells.counts if question.cells else ()))


def _length(answer: Answer) -> Value:
    if answer.question.kind != "text":
        raise NotConvertible(f"it counts the characters of {answer.question.name}, which is no text.")
    return Either(is_blank(answer), Fraction(0), Amount(m.Apply("length", (answer.ref,)), whole=True))


def _excerpt(text: Value, start: int, end: int | None) -> Value:
    match text:
        case str():
            return text[start:end]
        case Answer(Question(kind="one") as question):
            return looked_up(text, {code: code[start:end] for code in question.spelling})
        case Answer(Question(kind="text")) if end is None:
            return Excerpt(text, start)
        case Answer(Question(kind="text")) if end is not None and min(start, end) >= 0:
            return Excerpt(text, start, end - start) if start < end else ""
    raise NotConvertible("substr() is converted only for a text or a single choice, counted from one side.")


def _regex(text: Value, pattern: Value) -> Test:
    if not isinstance(pattern, str):
        raise NotConvertible("its pattern cannot be used: it is not fixed.")
    surely, maybe = (_matching(text, reading) for reading in regex_readings(pattern))
    return Test(surely, maybe)


def _matching(text: Value, pattern: str) -> m.Condition:
    match text:
        case str():
            return truth(matches(text, pattern))
        case Answer(Question(kind="one")):
            return text.where(lambda code: matches(code, pattern))
        case Answer(Question(kind="text")):
            return any_of(m.Matches(text.ref, pattern), text.blank if matches("", pattern) else FALSE)
    raise NotConvertible("regex() is converted only for a question of type text or with choices.")


def _search(function: str, text: Value, part: Value) -> Test:
    found, pattern = _SEARCHES[function]
    match text, part:
        case str(), str():
            return exactly(truth(found(text, part)))
        case Answer(Question(kind="one")), str():
            return exactly(text.where(lambda code: found(code, part)))
        case str(), Answer(Question(kind="one")):
            return exactly(part.where(lambda code: found(text, code)))
        case Answer(Question(kind="many")), str() if function == "contains()" and part.split() == [part]:
            return exactly(text.among(code for code in text.question.spelling if part in code))
        case Answer(Question(kind="text")), str():
            return exactly(_matching(text, pattern.format(part)))
    raise NotConvertible(f"{function} is converted only for a question of type text or with choices.")

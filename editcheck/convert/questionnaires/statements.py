"""Writes a form as a rule file: for each question in turn, its fields and then its rules."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from textwrap import fill
from typing import assert_never

from editcheck.base.words import agreeing
from editcheck.convert.building import FALSE, TRUE, ZERO, all_of, any_of, branched, joined, negated
from editcheck.convert.questionnaires.export import check_type
from editcheck.convert.questionnaires.form import Choice, Form, Formula, Question
from editcheck.convert.questionnaires.logic import Logic
from editcheck.convert.questionnaires.values import (
    UNKNOWN,
    Amount,
    Answer,
    Constant,
    Either,
    Test,
    Value,
    compared,
    exactly,
    is_blank,
    number_of,
    text_of,
)
from editcheck.convert.result import Conversion, Item, NotConvertible, rule_file
from editcheck.convert.trees import calls_in
from editcheck.rules import model as m
from editcheck.rules.analysis import rejected_blanks

DERIVED_WEIGHT = Fraction(1, 100)
"""The weight of a column that follows from others, so that it changes with them at almost no cost."""
FILTER_WEIGHT = Fraction(3, 2)
"""The weight of a question on which others depend: it outweighs one follow-up that disagrees, but not two."""
LABEL_WIDTH = 100
"""A longer label is cut short, so that a declaration stays easy to read."""
CODES_EXPLAINED = 8
"""The most numeric codes whose labels a description lists."""


def written(form: Form, heading: str) -> Conversion:
    """The rule file for a form whose questions have their columns."""
    rules = _rules_by_question(form)
    read = {name for items in rules.values() for item in items for name in _columns_read(item)}
    filters = _filter_columns(rules)
    fields: dict[str, m.Field] = {}
    items = list(form.left_out)
    section: tuple[str, ...] = ()
    for question, its_rules in rules.items():
        declared = []
        if question.column in read or not question.recorded:
            declared = list(_fields(question, form, _weight(question, its_rules, filters)))
        if not (declared or its_rules):
            continue
        if question.groups != section:
            section = question.groups
            items += [Item(), Item(description=f"--- {' / '.join(section) or 'outside the groups'} ---")]
        items.append(Item())
        by_name = {field.name: field for field in declared}
        for at, name in enumerate(by_name):
            doubt = question.doubt if at == 0 else ""
            items.append(Item(question.place, question.name, doubt=doubt, declares=name))
        fields |= by_name
        items += its_rules
    items = [
        replace(item, condition=_explicit(item.condition, fields)) if item.condition else item
        for item in items
    ]
    form.result.notices = list(dict.fromkeys(form.result.notices))
    return rule_file(form.result, heading, fields, items + _without_columns(form), form.group)


def _rules_by_question(form: Form) -> dict[Question, list[Item]]:
    """Translate the form until its types are settled, since arithmetic turns some answers into numbers."""
    for question in form.questions:
        if question.calculation and question.column and question.kind in ("text", "real"):
            _infer_type(form, question, question.calculation)
    while True:
        kinds = [question.kind for question in form.questions]
        writer = _Writer(form)
        rules = {question: list(writer.items(question)) for question in form.questions}
        if kinds == [question.kind for question in form.questions]:
            return rules


def _columns_read(item: Item) -> tuple[str, ...]:
    return m.reads(item.condition) if item.condition else ()


def _filter_columns(rules: Mapping[Question, list[Item]]) -> set[str]:
    """The columns that decide whether another question is skipped."""
    filters: set[str] = set()
    for question, items in rules.items():
        for item in items:
            if item.name.endswith(".skipped"):
                filters |= set(_columns_read(item)).difference(question.columns)
    return filters


def _weight(question: Question, its_rules: list[Item], filters: set[str]) -> Fraction:
    if any(item.kind == "rule" and item.name.endswith(".calculation") for item in its_rules):
        return DERIVED_WEIGHT
    if filters.intersection(question.columns) and not question.recorded:
        return FILTER_WEIGHT
    return Fraction(1)


def _without_columns(form: Form) -> list[Item]:
    """Name the questions that the data lack, in a notice and in a comment."""
    absent = []
    for question in form.questions:
        asked = question.kind != "note" and not (question.recorded or question.calculation)
        if asked and not question.exported and not question.repeat:
            absent.append(question.name)
    if not absent:
        return []
    count = agreeing(len(absent), "question has", "questions have")
    text = f"{count} no column in the data, and so no rules: {', '.join(absent)}."
    form.result.notices.append(_short(text, 2 * LABEL_WIDTH))
    return [Item(), Item(description=fill(text, LABEL_WIDTH, break_long_words=False))]


def _short(text: str, width: int = LABEL_WIDTH) -> str:
    return text if len(text) <= width else f"{text[:width].rsplit(' ', 1)[0]} ..."


def _infer_type(form: Form, question: Question, formula: Formula) -> None:
    """Give a calculation the type of its results. It stays text if they do not settle one."""
    try:
        results = _results(Logic(form, question).value(formula.tree))
    except NotConvertible:
        return
    codes: list[str] = []
    for result in results:
        if isinstance(result, Constant):
            codes.append(text_of(result).strip())
        elif isinstance(result, Answer) and result.question.kind == "one":
            codes += result.question.spelling
        elif isinstance(result, Amount) or (isinstance(result, Answer) and result.question.numeric):
            is_date = result.dates if isinstance(result, Amount) else result.question.kind == "date"
            question.kind = "date" if is_date else "real"
            break
        else:
            return
    else:
        if None not in map(number_of, codes):
            question.kind = "real"
        elif all(codes):
            question.spelling = {code: code for code in codes}
            question.kind = "one"
            question.choices = list(map(Choice, question.spelling))
    check_type(form, question)


def _results(value: Value) -> list[Value]:
    """What a calculation can give besides a blank."""
    if isinstance(value, Either):
        return _results(value.first) + _results(value.second)
    return [] if value == "" else [value]


def _fields(question: Question, form: Form, weight: Fraction) -> Iterator[m.Field]:
    label = _short(question.label)
    labels = {choice.code: choice.labels[0] for choice in question.choices if choice.labels}
    common = m.Field(
        "",
        "category",
        optional=question.optional,
        weight=weight,
        per_group=bool(form.group and not question.repeat),
    )
    if question.column:
        if 0 < len(labels) <= CODES_EXPLAINED and None not in map(number_of, question.spelling.values()):
            label = f"{label} ({', '.join(f'{code} = {text}' for code, text in labels.items())})".strip()
        field = replace(common, name=question.column, description=label, fixed=question.recorded)
        match question.kind:
            case "integer" | "real":
                yield replace(field, kind=question.kind, low=question.low, high=question.high)
            case "date":
                yield replace(field, kind="integer", form="date")
            case "one" | "many":
                categories = tuple(dict.fromkeys(question.spelling.values()))
                yield replace(
                    field, categories=categories, form="multiple" if question.kind == "many" else ""
                )
            case _:
                yield replace(field, form="text", pattern=question.pattern)
    for code, box in question.boxes.items():
        field = replace(
            common, name=box.column, categories=(box.off, box.on), optional=common.optional or box.late
        )
        if question.column:
            yield replace(field, weight=DERIVED_WEIGHT)
        else:
            yield replace(field, description=f"{label}: {labels.get(code, code)}".lstrip(": "))


def _explicit(condition: m.Condition, fields: Mapping[str, m.Field]) -> m.Condition:
    """Mention a blank that a rule rejects on purpose, since the parser warns of it otherwise."""

    def rejected(part: m.Condition) -> list[m.Ref]:
        return rejected_blanks(m.Rule("", "rule", part), fields)

    def mentioned(part: m.Condition) -> m.Condition:
        match part:
            case m.And(parts) | m.Or(parts):
                return joined(type(part), map(mentioned, parts))
            case m.Not(inner):
                return m.Not(mentioned(inner))
            case m.If(premise, consequence, otherwise):
                return m.If(mentioned(premise), mentioned(consequence), otherwise and mentioned(otherwise))
            case (
                m.Iff()
                | m.OneOf()
                | m.Same()
                | m.Has()
                | m.Matches()
                | m.InTable()
                | m.IsBlank()
                | m.Compare()
            ):
                unmentioned = [ref for ref in rejected(part) if ref in blanks]
                if not unmentioned:
                    return part
                blanks.clear()  # one mention is enough
                return m.And((m.Not(m.IsBlank(unmentioned[0])), part))
            case _:
                assert_never(part)

    blanks = rejected(condition)
    return mentioned(condition) if blanks else condition


class _Writer:
    """Makes the rules of each question, and lists once each expression that is not carried over whole."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.listed: set[Formula] = set()
        self.losses: list[Item] = []

    def items(self, question: Question) -> Iterator[Item]:
        """The rules of a question, and then what was lost of its expressions."""
        if question.exported or (question.kind == "note" and question.required):
            for aspect, condition, description in self._rules(question):
                if condition != TRUE:
                    name = f"{question.name}.{aspect}"
                    item = Item(question.place, name, description=_short(description), condition=condition)
                    yield _softened(item, question) if aspect == "calculation" else item
        yield from self.losses
        self.losses = []

    def _lose(self, formula: Formula, reasons: list[str], *, whole: bool) -> None:
        if reasons and formula not in self.listed:
            self.listed.add(formula)
            problem = reasons[0] + ("" if whole else " The rest of it is converted.")
            self.losses.append(Item(formula.place, formula.name, formula.text, problem=problem))

    def _test(self, question: Question, formulas: list[Formula], *, given: bool = False) -> Test:
        """All the formulas hold. If `given`, they are only asked where the question has an answer."""
        current = Answer(question, given=given) if question.exported else None
        found = exactly(TRUE)
        for formula in formulas:
            logic = Logic(self.form, question, current)
            test = logic.test(formula.tree)
            self._lose(formula, logic.lost, whole=test == UNKNOWN)
            found &= test
        return found

    def _rules(self, question: Question) -> Iterator[tuple[str, m.Condition, str]]:
        """Yield each rule as the end of its name, what must hold, and a description."""
        if question.recorded:
            return
        shown = self._test(question, question.relevant)
        due = shown & self._test(question, question.due)
        required = (due & self._test(question, [question.required])).surely if question.required else FALSE
        if question.kind == "note":  # nobody can answer it, so the form cannot be sent while it shows
            yield "stop", negated(required), question.label
            return
        answer = Answer(question)
        answered = negated(answer.blank)
        yield "skipped", branched(answered, shown.maybe), ""
        yield "required", branched(required, answered), ""
        span = (question.high or 0) - (question.low or 0)
        has_gaps = question.kind == "real" or (question.kind == "integer" and len(question.spelling) <= span)
        if question.choices and has_gaps:
            yield "choices", any_of(answer.blank, answer.among(question.spelling)), ""
        allowed = self._test(question, question.constraints, given=True)
        yield "constraint", branched(answered, allowed.maybe), question.message
        if question.calculation:
            yield "calculation", branched(due.surely, self._calculation(answer, question.calculation)), ""
        if question.choice_filter:
            offered = list(self._offered(question, question.choice_filter))
            for number, condition in enumerate(offered, 1):
                aspect = f"filter{number}" if len(offered) > 1 else "filter"
                yield aspect, condition, ""
        yield from _box_rules(answer)

    def _calculation(self, answer: Answer, formula: Formula) -> m.Condition:
        logic = Logic(self.form, answer.question)
        try:
            value = logic.value(formula.tree)
            condition = _stored(answer, value).maybe
        except NotConvertible as reason:
            self._lose(formula, [str(reason)], whole=True)
            return TRUE
        self._lose(formula, logic.lost, whole=condition == TRUE)
        if self.form.tool == "redcap" and not (isinstance(value, Amount) and value.answered != TRUE):
            # REDCap calculates nothing in a form that was never saved, even if blanks would give a result.
            read = {*m.reads(condition), answer.question.column}
            blanks = [
                Answer(question).blank
                for question in self.form.questions
                if read.intersection(question.columns) and not question.recorded
            ]
            return any_of(all_of(*blanks), condition)
        return condition

    def _offered(self, question: Question, formula: Formula) -> Iterator[m.Condition]:
        """Yield a rule for each set of choices that the filter offers under the same condition."""
        read = [call.arguments[0] for call in calls_in(formula.tree) if call.function == "column"]
        known: dict[tuple[str | None, ...], m.Condition] = {}
        when: dict[str, m.Condition] = defaultdict(lambda: FALSE)
        lost: list[str] = []
        for choice in question.choices:
            key = tuple(choice.cells.get(str(name)) for name in read)
            if key not in known:
                logic = Logic(self.form, question, choice=choice.cells, lost=lost)
                known[key] = logic.test(formula.tree).maybe if choice.cells else TRUE
            # Choices that the data spell alike are one category, which is offered if any of them is.
            spelt = question.spelling[choice.code]
            when[spelt] = any_of(when[spelt], known[key])
        codes = defaultdict(list)
        for code, spelt in question.spelling.items():
            if question.column or code in question.boxes:
                codes[when[spelt]].append(code)
        codes.pop(TRUE, None)
        self._lose(formula, lost, whole=not codes)
        return (branched(Answer(question).among(offered), condition) for condition, offered in codes.items())


def _stored(answer: Answer, value: Value) -> Test:
    """The answer is what a calculation stores: its value, or a blank for NaN."""
    if isinstance(value, Either):
        return value.test.choose(_stored(answer, value.first), _stored(answer, value.second))
    if isinstance(value, Test):
        raise NotConvertible("its result is true or false, which the tools store in different ways.")
    if not isinstance(value, Amount):
        return compared(answer, "=", value)
    certain = replace(value, defined=TRUE, unknown=FALSE)
    has_value = exactly(all_of(value.answered, value.defined))
    return has_value.choose(compared(answer, "=", certain), is_blank(answer)).unless(value.unknown)


def _softened(item: Item, question: Question) -> Item:
    """Make a warning of a calculation in years or months, which sound data miss around a birthday."""
    calls = calls_in(question.calculation.tree) if question.calculation else ()
    if item.condition and any(call.function == "datediff()" and "d" not in call.arguments for call in calls):
        doubt = "datediff() in years or months can be off by one around a birthday, so this only warns."
        return replace(item, kind="warn", condition=negated(item.condition), doubt=doubt)
    return item


def _box_rules(answer: Answer) -> Iterator[tuple[str, m.Condition, str]]:
    """The columns for each choice agree with the cell that lists the answers, or else are blank together."""
    question = answer.question
    blanks = {code: m.IsBlank(m.Ref(box.column)) for code, box in question.boxes.items()}
    if not question.column:
        if question.optional and len(blanks) > 1:
            count = m.Count(tuple(blanks.values()))
            none_blank = m.Compare(count, "=", ZERO)
            all_blank = m.Compare(count, "=", m.Number(Fraction(len(blanks))))
            yield "boxes", any_of(none_blank, all_blank), ""
        return
    for code, box in question.boxes.items():
        off = m.OneOf(m.Ref(box.column), (box.off,))
        on = m.OneOf(m.Ref(box.column), (box.on,))
        agrees = branched(answer.among([code]), on, any_of(blanks[code] if box.late else FALSE, off))
        yield f"box.{code}", branched(answer.blank, blanks[code] if question.blank_boxes else off, agrees), ""

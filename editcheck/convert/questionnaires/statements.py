"""Writes a form as a rule file: for each question in turn, its fields and then its rules."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from textwrap import fill

from editcheck.base.words import agreeing
from editcheck.convert.building import FALSE, TRUE, all_of, any_of, branched, joined, negated
from editcheck.convert.questionnaires.export import check_type
from editcheck.convert.questionnaires.form import Choice, Form, Formula, Question
from editcheck.convert.questionnaires.logic import Logic
from editcheck.convert.questionnaires.values import (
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
from editcheck.rules.parsing.blanks import rejected_blanks

DERIVED_WEIGHT = Fraction(1, 100)
"""The weight of a column that follows from others, so that it changes with them at almost no cost."""
FILTER_WEIGHT = Fraction(3, 2)
"""The weight of a question on which others depend: it outweighs one follow-up that disagrees, but not two."""
LABEL_WIDTH = 100
CODES_EXPLAINED = 8
"""The most numeric codes whose labels a description lists."""


def written(form: Form, heading: str) -> Conversion:
    for question in form.questions:
        if question.calculation and question.column and question.kind in ("text", "real"):
            _infer_type(form, question, question.calculation)
    kinds = None
    while kinds != (kinds := [question.kind for question in form.questions]):  # arithmetic retypes some
        writer = _Writer(form)
        rules = {question: list(writer.items(question)) for question in form.questions}
    read = {name for own in rules.values() for item in own for name in m.reads(item.condition or TRUE)}
    filters = {
        name
        for question, own in rules.items()
        for item in own
        if item.name.endswith(".skipped")
        for name in set(m.reads(item.condition or TRUE)).difference(question.columns)
    }
    fields: dict[str, m.Field] = {}
    items = list(form.left_out)
    section: tuple[str, ...] = ()
    for question, own in rules.items():
        weight = (
            FILTER_WEIGHT if filters.intersection(question.columns) and not question.recorded else Fraction(1)
        )
        if any(item.kind == "rule" and item.name.endswith(".calculation") for item in own):
            weight = DERIVED_WEIGHT
        wanted = question.column in read or not question.recorded
        declared = {field.name: field for field in _fields(question, form, weight) if wanted}
        if not (declared or own):
            continue
        if section != (section := question.groups):
            items += [Item(), Item(description=f"--- {' / '.join(section) or 'outside the groups'} ---")]
        items.append(Item())
        for at, name in enumerate(declared):
            items.append(
                Item(question.place, question.name, doubt="" if at else question.doubt, declares=name)
            )
        fields |= declared
        items += own
    items = [replace(own, condition=own.condition and _explicit(own.condition, fields)) for own in items]
    form.result.notices = list(dict.fromkeys(form.result.notices))
    return rule_file(form.result, heading, fields, items + _without_columns(form), form.group)


def _without_columns(form: Form) -> list[Item]:
    """Name the questions that the data lack, in a notice and in a comment."""
    asked = (own for own in form.questions if own.kind != "note" and not (own.recorded or own.calculation))
    if not (absent := [own.name for own in asked if not own.exported and not own.repeat]):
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
        results = [own for own in _results(Logic(form, question).value(formula.tree)) if own != ""]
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
    return [*_results(value.first), *_results(value.second)] if isinstance(value, Either) else [value]


def _fields(question: Question, form: Form, weight: Fraction) -> Iterator[m.Field]:
    label = _short(question.label)
    labels = {own.code: own.labels[0] for own in question.choices if own.labels}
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
        if found := [ref for ref in rejected(part) if ref in blanks]:
            blanks.clear()  # one mention is enough
            return m.And((m.Not(m.IsBlank(found[0])), part))
        return part

    blanks = rejected(condition)
    return mentioned(condition) if blanks else condition


class _Writer:
    """Makes the rules of each question, and lists once each expression that is not carried over whole."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.listed: set[Formula] = set()
        self.losses: list[Item] = []

    def items(self, question: Question) -> Iterator[Item]:
        if question.exported or (question.kind == "note" and question.required):
            for aspect, condition, description in self._rules(question):
                if condition != TRUE:
                    item = Item(
                        question.place, f"{question.name}.{aspect}", "", _short(description), condition
                    )
                    yield _softened(item, question) if aspect == "calculation" else item
        yield from self.losses
        self.losses = []

    def _lose(self, formula: Formula, reasons: list[str], *, whole: bool) -> None:
        if reasons and formula not in self.listed:
            self.listed.add(formula)
            problem = reasons[0] + ("" if whole else " The rest of it is converted.")
            self.losses.append(Item(formula.place, formula.name, formula.text, problem=problem))

    def _test(self, question: Question, formulas: list[Formula], own: Answer | None = None) -> Test:
        found = exactly(TRUE)
        for formula in formulas:
            logic = Logic(self.form, question, own or (Answer(question) if question.exported else None))
            test = logic.test(formula.tree)
            self._lose(formula, logic.lost, whole=test == Test(FALSE, TRUE))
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
        allowed = self._test(question, question.constraints, Answer(question, given=True))
        yield "constraint", branched(answered, allowed.maybe), question.message
        if question.calculation:
            yield "calculation", branched(due.surely, self._calculation(answer, question.calculation)), ""
        if question.choice_filter:
            offered = list(self._offered(question, question.choice_filter))
            for number, condition in enumerate(offered, 1):
                yield f"filter{number if offered[1:] else ''}", condition, ""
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
            asked = (
                own for own in self.form.questions if read.intersection(own.columns) and not own.recorded
            )
            return any_of(all_of(*(Answer(own).blank for own in asked)), condition)
        return condition

    def _offered(self, question: Question, formula: Formula) -> Iterator[m.Condition]:
        """Yield a rule for each set of choices that the filter offers under the same condition."""
        read = [call.arguments[0] for call in calls_in(formula.tree) if call.function == "column"]
        known: dict[tuple[str | None, ...], m.Condition] = {}
        when: dict[str, m.Condition] = defaultdict(lambda: FALSE)
        lost: list[str] = []
        for choice in question.choices:
            if (key := tuple(choice.cells.get(str(name)) for name in read)) not in known:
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
        return (branched(Answer(question).among(own), condition) for condition, own in codes.items())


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
    if item.condition and any(own.function == "datediff()" and "d" not in own.arguments for own in calls):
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
            yield (
                "boxes",
                any_of(*(m.Compare(count, "=", m.Number(Fraction(n))) for n in (0, len(blanks)))),
                "",
            )
        return
    for code, box in question.boxes.items():
        off, on = (m.OneOf(m.Ref(box.column), (text,)) for text in (box.off, box.on))
        agrees = branched(answer.among([code]), on, any_of(blanks[code] if box.late else FALSE, off))
        yield f"box.{code}", branched(answer.blank, blanks[code] if question.blank_boxes else off, agrees), ""

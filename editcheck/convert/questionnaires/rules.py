"""The rules of each question: when it is skipped or required, and which answers it takes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from editcheck.convert.building import FALSE, TRUE, ZERO, all_of, any_of, branched, broken, negated
from editcheck.convert.questionnaires.calculations import reads_a_code, stored, usual_result
from editcheck.convert.questionnaires.clocks import reads_end
from editcheck.convert.questionnaires.form import Form, Formula, Question, short
from editcheck.convert.questionnaires.logic import Logic, readings
from editcheck.convert.questionnaires.values import UNKNOWN, Amount, Answer, Test, exactly
from editcheck.convert.result import Item, NotConvertible
from editcheck.convert.trees import calls_in
from editcheck.rules import model as m

Rules = dict[Question, list[Item]]


def as_warning(item: Item, doubt: str = "") -> Item:
    """The `warn` that flags the records which a rule would fail."""
    assert item.condition
    return replace(item, kind="warn", condition=broken(item.condition), doubt=doubt)


class Writer:
    """Makes the rules of each question, and lists once each expression that is not carried over whole."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.listed: set[Formula] = set()
        self.losses: list[Item] = []
        self.instruments: set[str] = set()  # REDCap's forms for which the unopened ones are counted
        self.tests: dict[tuple[object, ...], Test] = {}

    def items(self, question: Question) -> Iterator[Item]:
        """The rules of a question, and then what was lost of its expressions."""
        if not question.recorded and (question.exported or (question.kind == "note" and question.required)):
            for item in self._items(question):
                if item.condition != (FALSE if item.kind == "warn" or item.action else TRUE):
                    yield item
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
            # The questions of a group share its condition, which is translated once.
            is_shared = formula.name != question.name
            key = (formula, question.groups, question.instance, question.repeat)
            test = self.tests.get(key) if is_shared else None
            if test is None:
                logic = Logic(self.form, question, current)
                tests = [reading.test(formula.tree) for reading in readings(logic, formula.tree)]
                test = Test(all_of(*(one.surely for one in tests)), any_of(*(one.maybe for one in tests)))
                if reads_end(self.form, test.surely, test.maybe):
                    test = UNKNOWN
                    logic.lost.insert(0, "it reads the end of the interview, which was not yet known.")
                self._lose(formula, logic.lost, whole=test == UNKNOWN)
                self.tests[key] = test
            found &= test
        return found

    def _items(self, question: Question) -> Iterator[Item]:
        def rule(aspect: str, condition: m.Condition, description: str = "") -> Item:
            name = f"{question.name}.{aspect}"
            return Item(question.place, name, description=short(description), condition=condition)

        shown = self._test(question, question.relevant)
        due = shown & self._test(question, question.due)
        required = self._required_if_opened(question)
        if question.opened:
            opened = self._test(question, [question.opened])
            if question.opened.name not in self.instruments:
                self.instruments.add(question.opened.name)
                yield self._unopened(question, question.opened, ~opened)
            due &= opened
            required = all_of(required, opened.surely)
        if question.kind == "note":  # nobody can answer it, so the form cannot be sent while it shows
            yield rule("stop", negated(required), question.label)
            return
        answer = Answer(question)
        answered = negated(answer.blank)
        yield rule("skipped", branched(answered, shown.maybe))
        yield from self._required(question, rule("required", branched(required, answered)), required)
        span = (question.high or 0) - (question.low or 0)
        has_gaps = question.kind == "real" or (question.kind == "integer" and len(question.spelling) <= span)
        if question.choices and has_gaps:
            yield rule("choices", any_of(answer.blank, answer.among(question.spelling)))
        allowed = self._test(question, question.constraints, given=True)
        constraint = rule("constraint", branched(answered, allowed.maybe), question.message)
        if question.is_unseen:
            doubt = "Collect enforces no constraint on a calculation, so this only warns."
            constraint = as_warning(constraint, doubt)
        yield constraint
        if question.calculation:
            yield from self._calculation(answer, question.calculation, due.surely)
        if question.choice_filter:
            offered = list(self._offered(question, question.choice_filter))
            for number, condition in enumerate(offered, 1):
                yield rule(f"filter{number}" if len(offered) > 1 else "filter", condition)
        for aspect, condition in _box_rules(answer):
            yield rule(aspect, condition)

    def _required(self, question: Question, item: Item, required: m.Condition) -> Iterator[Item]:
        """An `assert` fails a record, but changes nothing. It stands where a rule would cost true answers."""
        answered = negated(Answer(question).blank)
        if question.hides_answers:
            yield as_warning(replace(item, description="It is blank, or has a word such as N/A"))
        elif question.kind in ("text", "opaque"):
            # A text is never imputed, so a rule would be met by changing the answer that asks for it.
            yield replace(item, kind="assert")
        elif question.saved and not question.takes_any_number:
            # Erasing the few answers of an unfinished form would cost less than imputing the others.
            saved = self._test(question, [question.saved]).surely
            if_saved = all_of(self._required_if_opened(question), saved)
            yield replace(item, condition=branched(if_saved, answered))
            unfinished = branched(all_of(negated(saved), required), answered)
            yield replace(item, name=f"{question.name}.unfinished", condition=unfinished, kind="assert")
        else:
            yield item

    def _required_if_opened(self, question: Question) -> m.Condition:
        if not question.required:
            return FALSE
        return self._test(question, [*question.relevant, *question.due, question.required]).surely

    def _unopened(self, question: Question, formula: Formula, unopened: Test) -> Item:
        """The warning that counts the rows in which a form should have been opened, and was not."""
        rows = self._test(question, [guard for guard in question.relevant if guard.name == formula.name])
        return Item(
            question.place,
            f"{formula.name}.unopened",
            description="The form was never opened, and is left alone",
            condition=(rows & unopened).surely,
            kind="warn",
        )

    def _calculation(self, answer: Answer, formula: Formula, due: m.Condition) -> Iterator[Item]:
        """The rule that the field holds its result, and any fix that says which of several to write."""
        question = answer.question
        logic = Logic(self.form, question)
        try:
            values = [reading.value(formula.tree) for reading in readings(logic, formula.tree)]
            condition = any_of(*(stored(answer, value).maybe for value in values))
            usual = usual_result(answer, values[0])
        except NotConvertible as reason:
            self._lose(formula, [str(reason)], whole=True)
            return
        self._lose(formula, logic.lost, whole=condition == TRUE)
        if self.form.tool == "redcap" and not (isinstance(values[0], Amount) and values[0].answered != TRUE):
            # REDCap calculates nothing in a form that was never saved, even if blanks would give a result.
            read = {*m.reads(condition), question.column}
            blanks = [
                Answer(other).blank
                for other in self.form.questions
                if read.intersection(other.columns) and not other.recorded
            ]
            condition = any_of(all_of(*blanks), condition)
        condition = any_of(reads_a_code(condition, self.form.questions), condition)
        item = Item(question.place, f"{question.name}.calculation", condition=branched(due, condition))
        calls = list(calls_in(formula.tree))
        if any(call.function == "datediff()" and {"M", "y"}.intersection(call.arguments) for call in calls):
            doubt = "datediff() in years or months can be off by one around a birthday, so this only warns."
            yield as_warning(item, doubt)
        elif any(call.function == "once()" for call in calls):
            yield as_warning(replace(item, description="once() keeps its value when an answer is corrected"))
        elif reads_end(self.form, condition):
            yield as_warning(item, "the end is set after the form has last calculated, so this only warns.")
        else:
            yield item
            if usual:
                has_result, result = usual
                wrong = all_of(due, has_result, negated(condition))
                name = f"{question.name}.recalculate"
                yield Item(question.place, name, condition=wrong, action=(answer.ref, result))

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


def _box_rules(answer: Answer) -> Iterator[tuple[str, m.Condition]]:
    """The columns for each choice agree with the cell that lists the answers, or else are blank together."""
    question = answer.question
    blanks = {code: m.IsBlank(m.Ref(box.column)) for code, box in question.boxes.items()}
    if not question.column:
        if question.optional and len(blanks) > 1:
            count = m.Count(tuple(blanks.values()))
            none_blank = m.Compare(count, "=", ZERO)
            all_blank = m.Compare(count, "=", m.Number(Fraction(len(blanks))))
            yield "boxes", any_of(none_blank, all_blank)
        return
    for code, box in question.boxes.items():
        off = m.OneOf(m.Ref(box.column), (box.off,))
        on = m.OneOf(m.Ref(box.column), (box.on,))
        agrees = branched(answer.among([code]), on, any_of(blanks[code] if box.late else FALSE, off))
        yield f"box.{code}", branched(answer.blank, blanks[code] if question.blank_boxes else off, agrees)

"""Finds the answers to a form's questions in its export: their columns, and how choices are spelt there."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from operator import or_

from editcheck.base.errors import DataError
from editcheck.convert.questionnaires.form import Box, Choice, Form, Question, plain
from editcheck.convert.sample import Column, Sample, is_amount, is_day
from editcheck.rules import limits
from editcheck.rules.parsing.scope import Domain
from editcheck.rules.parsing.tokens import tidy

_BOX_SPELLINGS = [("0", "1"), ("FALSE", "TRUE"), ("False", "True"), ("false", "true")]
_BOX_SPELLINGS += [("Unchecked", "Checked"), ("No", "Yes"), ("no", "yes")]
_HOLDS = {
    "integer": "numbers",
    "real": "numbers",
    "date": "dates",
    "one": "its choices",
    "many": "its choices",
}


def _path(heading: str) -> str:
    """A heading with one sign between groups, since exports use /, - or a dot, and R makes dots of them."""
    return re.sub(r"[-.:]", "/", plain(heading).casefold()).removeprefix("data/")


def _word(heading: str) -> str:
    """A heading as SurveyCTO, REDCap and Stata spell it, with an underscore for each sign."""
    return re.sub(r"\W", "_", plain(heading).casefold())


class Headings:
    """The columns of the data. Each can be taken once."""

    def __init__(self, sample: Sample) -> None:
        self._exact = sample.columns
        self._paths = {_path(name): column for name, column in reversed(sample.columns.items())}
        self._words = {_word(name): column for name, column in reversed(sample.columns.items())}
        self._taken: set[Column] = set()

    def find(self, headings: Iterable[str], *, loosely: bool = False) -> Column | None:
        for heading in headings:
            loose = self._words.get(_word(heading)) if loosely else None
            for column in (self._exact.get(heading), self._paths.get(_path(heading)), loose):
                if column and column not in self._taken:
                    return column
        return None

    def in_other_groups(self, name: str, questions: set[str]) -> list[str]:
        """The one heading, if any, with this name in groups that the form has since renamed."""
        found = [own for own in self._exact if own.endswith(f"/{name}")]
        found = [own for own in found if own.split("/")[-2].casefold() not in questions]  # that is a box
        return found if len(found) == 1 else []

    def take(self, headings: Iterable[str], *, loosely: bool = False) -> Column | None:
        if column := self.find(headings, loosely=loosely):
            self._taken.add(column)
        return column


def names_of(question: Question, sign: str = "/") -> Iterator[str]:
    """The headings that a question may have: its name after all its groups, some of them, or none."""
    for start in range(len(question.groups) + 1):
        yield sign.join((*question.groups[start:], question.name))


def assume_columns(form: Form) -> None:
    """Without data, a column has the name of its question, and REDCap has one for each box."""
    uses = Counter(question.name for question in form.questions)
    for question in form.questions:
        question.spelling = {choice.code: choice.code for choice in question.choices}
        if question.kind == "many" and form.tool == "redcap":
            question.boxes = {code: Box(f"{question.name}___{_word(code)}") for code in question.spelling}
        elif question.kind != "note":
            question.column = question.name if uses[question.name] == 1 else next(names_of(question))
            _check_separable(question)


def find_columns(form: Form, sample: Sample) -> None:
    headings = Headings(sample)
    questions = [question for question in form.questions if question.kind != "note"]
    label_uses = Counter(label for question in questions for label in set(question.labels))
    labels = {own: [text for text in own.labels if text and label_uses[text] == 1] for own in questions}
    names = {own.name.casefold() for own in questions}
    # The surest matches go first: hh_size is sooner a question of that name than size in the group hh.
    ways: list[Callable[[Question], Iterable[str]]] = [
        names_of,
        labels.__getitem__,
        lambda own: names_of(own, "_"),
        lambda own: headings.in_other_groups(own.name, names),
    ]
    for way in ways:
        for question in questions:
            question.cells = question.cells or headings.take(way(question))
    # Questions go before boxes, since q_other can be a question or a box of q.
    for question in questions:
        question.column = question.cells.name if question.cells else ""
        if question.kind == "many":
            _find_boxes(question, [question.column, *names_of(question), *labels[question]], headings)
    if not any(question.exported and not question.recorded for question in questions):
        shown = ", ".join(list(sample.columns)[:5])
        raise DataError(
            f"no column of the data ({shown}, ...) is a question of this form. "
            "Export the data with the questions' names as headings."
        )
    _settle_blank_boxes(questions, sample)
    _settle_spellings([question for question in questions if question.choices])
    for question in questions:
        check_type(form, question)
        if question.required and not question.column and 0 < len(question.boxes) < len(question.spelling):
            question.required = None
            question.doubt = "it is not required here, since some of its choices have no column."


def _find_boxes(question: Question, names: list[str], headings: Headings) -> None:
    found = {}
    for choice in question.choices:
        endings = [f"/{choice.code}", f"___{choice.code}"]
        endings += [ending for label in choice.labels for ending in (f"/{label}", f" (choice={label})")]
        candidates = (name + ending for name in names if name for ending in endings)
        if choice.code not in found and (column := headings.take(candidates, loosely=True)):
            found[choice.code] = column
    everywhere = sum((column.counts for column in found.values()), Counter[str]())
    for code, column in found.items():
        fit = {
            pair: [sum(own[text] for text in pair) for own in (column.counts, everywhere)]
            for pair in _BOX_SPELLINGS
        }
        question.boxes[code] = Box(column.name, *max(fit, key=fit.__getitem__))


def _settle_blank_boxes(questions: list[Question], sample: Sample) -> None:
    """Where a multiple choice has no answer, Kobo leaves its boxes blank and ODK Central writes 0."""
    blanks = zeros = 0
    for question in questions:
        if not (question.cells and question.boxes):
            continue
        filled = {code: sample.columns[tidy(box.column)].filled for code, box in question.boxes.items()}
        answered = question.cells.filled
        some = reduce(or_, filled.values())
        blanks += int((~answered & ~some).sum())
        zeros += int((~answered & some).sum())
        for code, cells in filled.items():
            question.boxes[code] = question.boxes[code]._replace(
                late=int((answered & some & ~cells).sum()) > 1
            )
    for question in questions:
        question.blank_boxes = blanks >= zeros


def _spelt(choice: Choice, language: int) -> str:
    """A choice as an export has it: its code for language 0, and else its label."""
    return (choice.code, *choice.labels)[language if language <= len(choice.labels) else 0] or choice.code


def _fit(question: Question, language: int) -> int:
    """How many cells hold the question's choices as they are spelt in this language."""
    spelt = {_spelt(choice, language) for choice in question.choices}
    counts = question.cells.counts if question.cells else {}
    many = question.kind == "many"
    return sum(count for text, count in counts.items() if text in spelt or (many and _lists(text, spelt)))


def _lists(text: str, spelt: set[str]) -> bool:
    return any(text.startswith(own) and text[len(own) : len(own) + 1] in " ,;" for own in spelt)


def _settle_spellings(questions: list[Question]) -> None:
    """Decide whether each column holds codes or labels. One that does not tell follows the rest."""
    languages = range(
        1 + max((len(own.labels) for question in questions for own in question.choices), default=0)
    )
    fits = {question: [_fit(question, language) for language in languages] for question in questions}
    overall = [sum(fit[language] for fit in fits.values()) for language in languages]
    for question, fit in fits.items():
        language = max(languages, key=lambda own: (fit[own], overall[own]))
        question.spelling = {choice.code: _spelt(choice, language) for choice in question.choices}
        _check_separable(question)


def _check_separable(question: Question) -> None:
    """Give up the cell of a multiple choice if its answers could not be told apart."""
    mixed = any(re.search(r"[\s,;]", text) for text in question.spelling.values())
    if question.kind == "many" and question.column and (mixed or len(question.spelling) > limits.ANSWERS):
        cause = "have spaces or commas in them. Export their names, not labels" if mixed else "are too many"
        _give_up(question, f"the choices in the column {question.column} {cause}.")


def check_type(form: Form, question: Question) -> None:
    """Give up the type of a question whose column plainly holds something else, such as age groups."""
    if not question.cells or not question.column or question.kind not in _HOLDS:
        return
    codes = Domain(tuple(text.casefold() for text in question.spelling.values()))

    def fits(text: str) -> object:
        if question.numeric:
            return is_amount(text) if question.kind != "date" else is_day(text) or text.isdigit()
        return codes.find((re.split("[ ,;]", text)[0] if question.kind == "many" else text).casefold())

    counts = question.cells.counts
    example = max(
        (text for text in question.cells.values if not fits(text)), key=counts.__getitem__, default=""
    )
    if question.cells.lacks(fits):
        _give_up(
            question, f"its column does not hold {_HOLDS[question.kind]}, but '{example[:40]}' and the like."
        )
    elif question.choices and counts[example] > 1 and example:
        form.result.notices.append(
            f"{question.column} has '{example[:40]}' {counts[example]:,} times, which is no choice of it. "
            "If an earlier version of the form had it, add it to the field, or impute will replace it."
        )


def _give_up(question: Question, reason: str) -> None:
    if question.boxes:
        question.column = ""
        question.doubt = f"{reason} Only its columns for each choice are checked and imputed."
    else:
        question.kind = "opaque"
        question.doubt = f"{reason} It is declared as text."
        question.choices = []
        question.spelling = {}

"""Finds a form's answers in its export: their rows, their columns, and how choices are spelt there.

A rule file describes one table. That has a row for each interview, perhaps with numbered columns for the
instances of a repeat; or a row for each instance of one repeat, which then are the members of a household.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import reduce
from itertools import groupby
from operator import or_

from editcheck.base.errors import DataError
from editcheck.base.patterns import matches
from editcheck.base.times import read_moment, read_time
from editcheck.base.words import LOWER_BLANKS, did_you_mean
from editcheck.convert.questionnaires.form import (
    ALWAYS,
    REDCAP_CODES,
    Box,
    Choice,
    Form,
    Formula,
    Question,
    plain,
)
from editcheck.convert.result import Item
from editcheck.convert.sample import Column, Sample, is_amount, is_day
from editcheck.convert.trees import Call, Name, Node
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.scope import Domain
from editcheck.rules.parsing.tokens import tidy

_BOX_SPELLINGS = (
    ("0", "1"),
    ("FALSE", "TRUE"),
    ("False", "True"),
    ("false", "true"),
    ("Unchecked", "Checked"),
    ("No", "Yes"),
    ("no", "yes"),
)
"""How exports spell an empty and a ticked box. Of those that fit equally well, the first is taken."""
_HOLDS = {
    "integer": "numbers",
    "real": "numbers",
    "date": "dates",
    "one": "its choices",
    "many": "its choices",
}
"""The kinds of question whose columns are checked, and how a message calls what they should hold."""
_BRACKETED = re.compile(r"(?P<repeat>[^\[\]]+)\[(?P<number>\d+)\](?P<rest>[^\[\]]+)")
"""A heading such as member[2]/age, which says what member/age_2 does."""
_FEWEST_USES = 10
"""A word that a column of choices has this often is no slip: an earlier version of the form offered it."""
_HOUSEHOLD_KEYS = ("PARENT_KEY", "_parent_index", "_submission__uuid", "_submission__id", "ParentGlobalID")
"""The columns in which ODK, SurveyCTO, Kobo and Survey123 name the interview of a repeat's row."""


def lay_out(form: Form, samples: Mapping[str, Sample], household: str) -> None:
    """Give each question of an XLSForm its columns, and the form its group."""
    sample = _main_table(form, samples)
    form.sample = sample
    if sample:
        form.questions = list(_numbered(form.questions, _Headings(sample)))
        find_columns(form, sample)
    else:
        assume_columns(form)
    repeat, around = _repeat_of_rows(form, sample)
    others: dict[str, Question] = {}
    for question in form.questions:
        if question.repeat in around:
            question.repeat = ""
        elif question.repeat not in ("", repeat):
            question.column = ""
            question.boxes = {}
            others.setdefault(question.repeat, question)
    for name, question in others.items():
        cure = "Convert the form once more, with that table as --data, or its sheet as --sheet."
        form.left_out.append(
            Item(question.place, name, problem=f"this repeat has a table of its own. {cure}")
        )
    if repeat:
        _make_household(form, repeat, sample, household)
    elif household:
        raise DataError("--household goes with data that have a row for each instance of a repeat.")
    form.questions = [
        question for question in form.questions if question.kind != "note" or question.repeat in ("", repeat)
    ]


def assume_columns(form: Form) -> None:
    """Without data, a column has the name of its question, and REDCap has one for each box."""
    uses = Counter(question.name for question in form.questions)
    for question in form.questions:
        question.spelling = {choice.code: choice.code for choice in question.choices}
        if question.kind == "many" and form.tool == "redcap":
            question.boxes = {code: Box(f"{question.name}___{_word(code)}") for code in question.spelling}
        elif question.kind != "note":
            question.column = question.name if uses[question.name] == 1 else next(_names_of(question))
            _check_separable(question)


def find_columns(form: Form, sample: Sample) -> None:
    """Give each question the columns that it has in the data, and the spelling of its choices there."""
    headings = _Headings(sample)
    questions = [question for question in form.questions if question.kind != "note"]
    label_uses = Counter(label for question in questions for label in set(question.labels))
    labels = {
        question: [text for text in question.labels if text and label_uses[text] == 1]
        for question in questions
    }
    names = {question.name.casefold() for question in questions}
    # The surest matches go first: hh_size is sooner a question of that name than size in the group hh.
    ways: list[Callable[[Question], Iterable[str]]] = [
        _names_of,
        lambda question: labels[question],
        lambda question: _names_of(question, "_"),
        lambda question: headings.in_other_groups(question.name, names),
    ]
    for way in ways:
        for question in questions:
            question.cells = question.cells or headings.take(way(question))
    # Questions go before boxes, since q_other can be a question or a box of q.
    for question in questions:
        question.column = question.cells.name if question.cells else ""
        if question.kind == "many":
            _find_boxes(question, [question.column, *_names_of(question), *labels[question]], headings)
    if not any(question.exported and not question.recorded for question in questions):
        shown = ", ".join(list(sample.columns)[:5])
        raise DataError(
            f"no column of the data ({shown}, ...) is a question of this form. "
            "Export the data with the questions' names as headings."
        )
    _settle_blank_boxes(questions, sample)
    typed = typed_blanks(questions)
    for question in questions:
        if question.kind == "text" and question.is_asked and question.cells:
            question.hides_answers = not typed.isdisjoint(map(str.lower, question.cells.counts))
    _settle_spellings([question for question in questions if question.choices])
    for question in questions:
        check_type(form, question)
        if question.required and not question.column and 0 < len(question.boxes) < len(question.spelling):
            question.required = None
            question.doubt = "it is not required here, since some of its choices have no column."


def typed_blanks(questions: list[Question]) -> set[str]:
    """The usual words for a blank, such as n/a, that are not how this export spells its blanks."""
    everywhere = Counter[str]()
    outside_texts = Counter[str]()
    for question in questions:
        for text, count in question.cells.counts.items() if question.cells else ():
            if text.lower() in LOWER_BLANKS and text not in (choice.code for choice in question.choices):
                everywhere[text.lower()] += count
                outside_texts[text.lower()] += 0 if question.kind in ("text", "opaque") else count
    usual = "" if everywhere[""] else "na"  # as R writes it
    if outside_texts.total():
        usual = outside_texts.most_common(1)[0][0]
    return set(everywhere) - {"", usual}


def check_type(form: Form, question: Question) -> None:
    """Give up the type of a question whose column plainly holds something else, such as age groups."""
    if not question.cells or not question.column:
        return
    missing_data = REDCAP_CODES if form.tool == "redcap" else ()
    if question.has_clock:
        _check_clock(question, [text for text in question.cells.values if text not in missing_data])
    pattern = "|".join([question.pattern, *missing_data])
    if question.pattern and question.cells.lacks(lambda text: matches(text, pattern)):
        question.pattern = ""
        question.doubt = "most of its cells do not fit its validation, which is therefore not checked."
    if question.kind not in _HOLDS:
        return
    codes = Domain(tuple(text.casefold() for text in (*question.spelling.values(), *missing_data)))

    def fits(text: str) -> object:
        if text in missing_data:
            return True
        if question.kind == "date":
            return is_day(text) or text.isdigit()
        if question.numeric:
            return is_amount(text)
        first = re.split("[ ,;]", text)[0] if question.kind == "many" else text
        return codes.find(first.casefold())

    counts = question.cells.counts
    unfit = [text for text in question.cells.values if not fits(text)]
    example = max(unfit, key=lambda text: counts[text], default="")
    if question.cells.lacks(fits):
        _give_up(
            question, f"its column does not hold {_HOLDS[question.kind]}, but '{example[:40]}' and the like."
        )
    elif question.kind in ("one", "many"):
        _add_former_choices(form, question, codes)


def _check_clock(question: Question, texts: list[str]) -> None:
    """Give up a column of times if any cannot be read. The tool wrote them all, so none may be replaced."""
    if question.kind == "time":
        unread = [text for text in texts if read_time(text) is None]
    else:
        has_times = any(":" in text for text in texts)  # among those, a date alone is a midnight
        unread = [text for text in texts if not (has_times and read_moment(text))]
    if unread and question.recorded:
        question.kind = "opaque"
    elif unread:
        _give_up(question, f"its column has '{unread[0][:40]}', which cannot be read as a {question.kind}.")


def _add_former_choices(form: Form, question: Question, codes: Domain) -> None:
    """Keep the answers that are often given, and that the form no longer offers. Tell of the rarer ones."""
    assert question.cells
    strays = Counter[str]()
    for text in question.cells.values:
        for part in re.split("[ ,;]+", text) if question.kind == "many" else [text]:
            if part and codes.find(part.casefold()) is None:
                strays[part] += question.cells.counts[text]
    for at, (text, count) in enumerate(strays.most_common()):
        found = f"{question.column} has '{text[:40]}' {count:,} times, which is no choice of it."
        if count >= _FEWEST_USES and not is_amount(text):
            question.choices = [*question.choices, Choice(text)]
            question.spelling[text] = text
            form.result.notices.append(f"{found} It is kept, as a choice of an earlier version of the form.")
        elif count > 1 and not at:
            cure = "If an earlier version of the form had it, add it to the field, or impute will replace it."
            form.result.notices.append(f"{found} {cure}")


class _Headings:
    """The columns of the data. Each can be taken once."""

    def __init__(self, sample: Sample) -> None:
        self._exact = sample.columns
        self._paths = {_path(name): column for name, column in reversed(sample.columns.items())}
        self._words = {_word(name): column for name, column in reversed(sample.columns.items())}
        for name, column in sample.columns.items():
            if numbered := _BRACKETED.fullmatch(name):
                self._paths.setdefault(_path(numbered.expand(r"\g<repeat>\g<rest>_\g<number>")), column)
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
        found = [heading for heading in self._exact if heading.endswith(f"/{name}")]
        # After the name of a question, it would be one of that question's boxes.
        found = [heading for heading in found if heading.split("/")[-2].casefold() not in questions]
        return found if len(found) == 1 else []

    def take(self, headings: Iterable[str], *, loosely: bool = False) -> Column | None:
        if column := self.find(headings, loosely=loosely):
            self._taken.add(column)
        return column


def _names_of(question: Question, sign: str = "/") -> Iterator[str]:
    """The headings that a question may have: its name after all its groups, some of them, or none."""
    for start in range(len(question.groups) + 1):
        yield sign.join((*question.groups[start:], question.name))


def _path(heading: str) -> str:
    """A heading with one sign between groups, since exports use /, - or a dot, and R makes dots of them."""
    return re.sub(r"[-.:]", "/", plain(heading).casefold()).removeprefix("data/")


def _word(heading: str) -> str:
    """A heading as SurveyCTO, REDCap and Stata spell it, with an underscore for each sign."""
    return re.sub(r"\W", "_", plain(heading).casefold())


def _find_boxes(question: Question, names: list[str], headings: _Headings) -> None:
    found = {}
    for choice in question.choices:
        endings = [f"/{choice.code}", f"___{choice.code}"]
        endings += [ending for label in choice.labels for ending in (f"/{label}", f" (choice={label})")]
        candidates = (name + ending for name in names if name for ending in endings)
        if choice.code not in found and (column := headings.take(candidates, loosely=True)):
            found[choice.code] = column
    everywhere = sum((column.counts for column in found.values()), Counter[str]())
    for code, column in found.items():
        off, on = _box_spelling(column.counts, everywhere)
        question.boxes[code] = Box(column.name, off, on)


def _box_spelling(in_column: Counter[str], in_all_boxes: Counter[str]) -> tuple[str, str]:
    """The spelling that fits most cells of a box. If it does not tell, the question's other boxes do."""

    def fit(pair: tuple[str, str]) -> tuple[int, int]:
        off, on = pair
        return in_column[off] + in_column[on], in_all_boxes[off] + in_all_boxes[on]

    return max(_BOX_SPELLINGS, key=fit)


def _settle_blank_boxes(questions: list[Question], sample: Sample) -> None:
    """Where a multiple choice has no answer, Kobo leaves its boxes blank and ODK Central writes 0."""
    blanks = 0
    zeros = 0
    for question in questions:
        if not (question.cells and question.boxes):
            continue
        filled = {code: sample.columns[tidy(box.column)].filled for code, box in question.boxes.items()}
        answered = question.cells.filled
        some = reduce(or_, filled.values())
        blanks += int((~answered & ~some).sum())
        zeros += int((~answered & some).sum())
        for code, cells in filled.items():
            gaps = int((answered & some & ~cells).sum())
            question.boxes[code] = question.boxes[code]._replace(late=gaps > 1)
    for question in questions:
        question.blank_boxes = blanks >= zeros


def _spelt(choice: Choice, language: int) -> str:
    """A choice as an export has it: its code for language 0, and else its label."""
    if 0 < language <= len(choice.labels):
        return choice.labels[language - 1] or choice.code
    return choice.code


def _fit(question: Question, language: int) -> int:
    """How many cells hold the question's choices as they are spelt in this language."""
    spelt = {_spelt(choice, language) for choice in question.choices}
    counts = question.cells.counts if question.cells else {}
    many = question.kind == "many"
    return sum(count for text, count in counts.items() if text in spelt or (many and _lists(text, spelt)))


def _lists(text: str, spelt: set[str]) -> bool:
    """Whether a cell starts with one of the choices, and has a separator or nothing after it."""
    return any(text.startswith(choice) and text.removeprefix(choice)[:1] in " ,;" for choice in spelt)


def _settle_spellings(questions: list[Question]) -> None:
    """Decide whether each column holds codes or labels. One that does not tell follows the rest."""
    most_labels = max(
        (len(choice.labels) for question in questions for choice in question.choices), default=0
    )
    languages = range(1 + most_labels)
    fits = {question: [_fit(question, language) for language in languages] for question in questions}
    overall = [sum(fit[language] for fit in fits.values()) for language in languages]
    for question, fit in fits.items():
        scores = list(zip(fit, overall, strict=True))
        language = scores.index(max(scores))
        question.spelling = {choice.code: _spelt(choice, language) for choice in question.choices}
        _check_separable(question)


def _check_separable(question: Question) -> None:
    """Give up the cell of a multiple choice if its answers could not be told apart."""
    mixed = any(re.search(r"[\s,;]", text) for text in question.spelling.values())
    if question.kind == "many" and question.column and (mixed or len(question.spelling) > limits.ANSWERS):
        cause = "have spaces or commas in them. Export their names, not labels" if mixed else "are too many"
        _give_up(question, f"the choices in the column {question.column} {cause}.")


def _give_up(question: Question, reason: str) -> None:
    if question.boxes:
        question.column = ""
        question.doubt = f"{reason} Only its columns for each choice are checked and imputed."
    else:
        question.kind = "opaque"
        question.doubt = f"{reason} It is declared as text."
        question.choices = []
        question.spelling = {}


def _repeat_of_rows(form: Form, sample: Sample | None) -> tuple[str, tuple[str, ...]]:
    """The repeat whose instances are the rows of the data, or "", and the groups around it."""
    members = [question for question in form.questions if question.repeat and question.exported]
    if not members:
        return "", ()
    # In the data, an inner repeat may be joined with those around it.
    chosen = max(members, key=_depth) if sample else members[0]
    first = next(question for question in members if question.repeat == chosen.repeat)
    return first.repeat, first.groups[: _depth(first)]


def _depth(question: Question) -> int:
    """How many groups are around the question's repeat."""
    return question.groups.index(question.repeat)


def _main_table(form: Form, samples: Mapping[str, Sample]) -> Sample | None:
    """Of several sheets, the first with the most questions that are outside every repeat."""

    def fit(sheet: str) -> tuple[int, int]:
        headings = _Headings(samples[sheet])
        found = [
            question
            for question in form.questions
            if headings.find([*_names_of(question), *filter(None, question.labels)])
        ]
        return sum(not question.repeat for question in found), len(found)

    if len(samples) < 2:
        return next(iter(samples.values()), None)
    sheet = max(samples, key=fit)
    form.result.notices.append(f"the rules are for the sheet '{sheet}' of the data; --sheet picks another.")
    return samples[sheet]


def _numbered(questions: list[Question], headings: _Headings) -> Iterator[Question]:
    """Copy the questions of a repeat for each instance that has columns such as age_1 and age_2."""
    names = {question.name for question in questions}

    def present(block: list[Question]) -> list[Question]:
        return [
            question for question in block if question.kind != "note" and headings.find(_names_of(question))
        ]

    for repeat, run in groupby(questions, key=lambda question: question.repeat):
        block = list(run)
        if not repeat or present(block):
            yield from block
            continue
        number = 1
        while True:
            copies = [
                replace(question, name=f"{question.name}_{number}", repeat="", instance=number)
                for question in block
            ]
            found = present(copies)
            # The column q_1 of a multiple choice may be its box for the choice 1.
            if not any(copy.kind != "many" and copy.name not in names for copy in found):
                break
            exists = Formula(block[0].place, repeat, "", _any_answer(found))
            yield from (replace(copy, due=[exists], boxes={}) for copy in copies)
            number += 1
        if number == 1:
            yield from block


def _any_answer(questions: list[Question]) -> Node:
    """The test whether an instance exists. The questions that each must answer are enough to tell."""
    asked = [question for question in questions if not question.recorded] or questions
    shared = set.intersection(*(set(question.relevant) for question in asked))
    always = [
        question for question in asked if question.required == ALWAYS and set(question.relevant) == shared
    ]
    return Call("|", tuple(Call("!=", (Name(question.name), "")) for question in always or asked))


def _make_household(form: Form, repeat: str, sample: Sample | None, household: str) -> None:
    members = [question for question in form.questions if question.repeat == repeat]
    first = members[0]
    groups = first.groups[: _depth(first) + 1]
    reached = [formula for formula in first.relevant if formula.name in groups]
    others = [question for question in form.questions if not question.repeat]
    filled = [question.cells.filled for question in members if question.cells]
    if not any(question.exported and not question.recorded for question in others):
        # Each row shows that the repeat was reached, and the answers that led there are in another table.
        for question in members:
            question.relevant = [formula for formula in question.relevant if formula not in reached]
        for question in others:
            question.repeat = "" if question.exported else "the interview's own table"
        reached = []
        form.result.notices.append(f"the rules are for the repeat {repeat}, and not for the other questions.")
    elif filled and not reduce(or_, filled).all():
        form.is_member = _any_answer([question for question in members if question.exported])
        for question in members:
            question.due = [Formula(first.place, repeat, "", form.is_member)]
    key = _key(sample, household)
    if not key:
        cure = "Name the column that identifies the interview with --household."
        form.left_out.append(Item(first.place, repeat, problem=f"each row is checked on its own. {cure}"))
        return
    form.group = m.Group(repeat, key)
    for question in form.questions:
        question.recorded |= question.column == key
    if size := form.sizes.get(repeat):
        # The size acts as a note that stops the interview while there are more or fewer instances.
        wrong = Call("!=", (Call("count()", (Name(repeat),)), Call("coalesce()", (size.tree, "0"))))
        note = Question(repeat, size.place, "note", (size.text,), groups, relevant=reached)
        form.questions.insert(form.questions.index(first), replace(note, required=size._replace(tree=wrong)))


def _key(sample: Sample | None, household: str) -> str:
    if not sample:
        return household or _HOUSEHOLD_KEYS[0]
    column = _Headings(sample).find([household] if household else _HOUSEHOLD_KEYS)
    if household and not column:
        raise DataError(f"the data have no column {household}. {did_you_mean(household, sample.columns)}")
    return column.name if column else ""

"""Finds the codes that a form accepts in place of an amount, such as 999 for "unknown".

A code is kept, unless the form says that it means no answer and nothing else in the form depends on it.
A choice such as "don't know" is always kept. Neither is ever imputed.
"""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import permutations

from editcheck.base.answer_codes import (
    REDCAP_NO_ANSWER,
    Meaning,
    is_no_answer,
    is_outcome,
    looks_like_code,
    meanings_of,
)
from editcheck.convert.questionnaires.form import CURRENT, REDCAP_CODES, Choice, Form, Question, short
from editcheck.convert.questionnaires.values import Constant, number_of
from editcheck.convert.trees import Call, Name, Node, calls_in, names_in
from editcheck.rules.printer import number_text

_NUMBER = r"(?<![\w.,-])(?P<code>-?\d{1,12}(?:\.\d{1,6})?)(?![\w-]|[.,]\d)"
"""A number on its own, and not the end of a range such as 1-99."""
_DEFINITION = re.compile(rf"{_NUMBER}['\"]? *= *(?P<label>[^\W\d][^;,.()\d]*)")
"""A code with its label, as in "999 = unknown"."""
_CONDITION = re.compile(
    rf"(?<!\bto )(?<!\band )(?<!\bthan ){_NUMBER}['\"]? (?:if|for|when|si|pour|para|se|wenn|falls) "
    r"(?P<label>[^;,.()]*)",
    re.IGNORECASE,
)
"""A code with the case that it is for, as in "999 if refused", and unlike "from 1 to 99 for adults"."""
_REQUEST = re.compile(
    rf"\bif (?P<label>[^;,.()]*),? (?:enter|type|record|write|put|code|use) ['\"]?{_NUMBER}", re.IGNORECASE
)
"""The same the other way round, as in "If refused, enter 999"."""
_REPEATED_DIGIT = re.compile(r"(\d)\1{2,}")
"""A number such as 111 or 555, which a constraint singles out only as a code."""


def find_codes(form: Form) -> None:
    """Give each question its `also` and `missing` codes, and tell the user of them."""
    read: set[str] = set()
    sought: set[tuple[Node, Node]] = set()
    for question in form.questions:
        for tree in _trees(question):
            read |= names_in(tree) - {_name_in_form(question)}
            sought.update(pair for call in calls_in(tree) for pair in _equated(call))
    coded = []
    for question in form.questions:
        if question.is_asked:
            question.never_written = _choices_without_answer(question)
        if not (question.is_asked and question.column):
            continue
        no_answer = _numeric_codes(question) if question.kind in ("integer", "real") else {}
        if form.tool == "redcap":
            no_answer |= {code: code in REDCAP_NO_ANSWER for code in _redcap_codes(question, sought)}
        # Other answers were given or skipped on account of the code, and would contradict an imputed value.
        is_read = _name_in_form(question) in read
        missing = [code for code in no_answer if no_answer[code] and not is_read]
        if _declare(question, list(no_answer), missing):
            coded.append(f"{question.name} ({', '.join(no_answer)})")
    if coded:
        advice = "Those declared as 'missing' are imputed, and the others stay. Look them over"
        form.result.notices.append(f"some codes are no amounts. {advice}: {short('; '.join(coded))}")


def _declare(question: Question, codes: list[str], missing: list[str]) -> bool:
    """Make room for the codes in the question's domain. False if there are none, or it is a text."""
    kept = [code for code in codes if code not in missing]
    if question.numeric or question.has_clock:
        question.also = tuple(kept)
    elif question.kind == "one":
        question.choices = [*question.choices, *map(Choice, kept)]
        question.spelling |= {code: code for code in kept}
        question.never_written += tuple(kept)
    else:
        if question.pattern:
            question.pattern = "|".join([question.pattern, *codes])
        return False
    question.missing = tuple(missing)
    return bool(codes)


def _choices_without_answer(question: Question) -> tuple[str, ...]:
    """The choices that only say "don't know", "refused" or "not applicable", in any language of the form."""
    languages = max((len(choice.labels) for choice in question.choices), default=0)
    wordings = [
        {choice.code: choice.labels[language] for choice in question.choices if language < len(choice.labels)}
        for language in range(languages)
    ]
    # A name counts only where there is no label, since `dk` may be Denmark and `ref` a referral.
    wordings.append({choice.code: choice.code for choice in question.choices if not any(choice.labels)})
    special = {Meaning.NOT_APPLICABLE}
    if not is_outcome(question.name):
        special.add(Meaning.NO_ANSWER)
    found = {
        code for labels in wordings for code, meaning in meanings_of(labels).items() if meaning in special
    }
    return tuple(choice.code for choice in question.choices if choice.code in found)


def _name_in_form(question: Question) -> str:
    return question.name.removesuffix(f"_{question.instance}") if question.instance else question.name


def _trees(question: Question) -> list[Node]:
    others = filter(None, (question.required, question.calculation, question.choice_filter))
    return [formula.tree for formula in (*question.relevant, *question.due, *question.constraints, *others)]


def _numeric_codes(question: Question) -> dict[str, bool]:
    """The codes that the constraint singles out, or that the wording explains: whether each is no answer."""
    labels = dict(_explained(question))
    codes = [code for code in labels if looks_like_code(code)]
    for formula in question.constraints:
        for code in _singled_out(formula.tree, _name_in_form(question)):
            has_shape = looks_like_code(code) or _REPEATED_DIGIT.fullmatch(code)
            if has_shape or code.startswith("-"):
                codes.append(code)
    if question.kind == "integer":
        codes = [code for code in codes if "." not in code]
    return {code: is_no_answer(labels.get(code, "")) for code in codes}


def _explained(question: Question) -> Iterator[tuple[str, str]]:
    """The numbers that the interviewer is told to type, each with what it stands for."""
    texts = (*question.labels, *question.hints)
    for pattern in (_REQUEST, _CONDITION, _DEFINITION):
        for found in (found for text in texts for found in pattern.finditer(text)):
            yield number_text(Fraction(found["code"])), found["label"]


def _singled_out(constraint: Node, name: str) -> Iterator[str]:
    """The numbers that a constraint lets through one by one, as in `. < 10 or . = 999`."""
    for alternatives in calls_in(constraint):
        for part in alternatives.arguments if alternatives.function == "|" else ():
            for answer, value in _equated(part):
                number = number_of(value) if answer in (CURRENT, Name(name)) else None
                if number is not None:
                    yield number_text(number)


def _equated(test: Node) -> list[tuple[Node, Constant]]:
    """For a test such as `. = 999`: what it reads, and the constant that it looks for there."""
    if not isinstance(test, Call) or test.function not in ("=", "!=", "selected()"):
        return []
    pairs = permutations(test.arguments, 2)
    return [(answer, value) for answer, value in pairs if isinstance(value, Constant)]


def _redcap_codes(question: Question, sought: set[tuple[Node, Node]]) -> list[str]:
    """The missing data codes that the column has, or that the logic looks for in it."""
    cells = question.cells.counts if question.cells else ()
    used = [code for code in REDCAP_CODES if code in cells or (Name(question.name), code) in sought]
    return [code for code in used if code not in question.spelling.values()]

"""Finds the questions that editing must never change: consent, and what else gates the whole interview."""

import re
from collections import Counter
from fractions import Fraction
from math import ceil

from editcheck.convert.questionnaires.form import Form, Question
from editcheck.convert.trees import names_in

GATED_SHARE = Fraction(2, 3)
"""A question gates the interview if this share of the others depends on it. The rest open or close it."""
FEWEST_GATED = 3
"""With fewer questions behind it, it is an ordinary filter, however short the form."""
_CONSENT = re.compile(
    r"consent|\bassent|einwillig|toestemming|ridhaa|"
    r"\b(?:agree|willing|accept)\w* (?:to|de) (?:particip|take part|be interviewed)"
)
"""What the name or the label of a question for consent has, in several languages."""


def fix_gates(form: Form) -> None:
    """Mark those questions as `fixed`."""
    asked = [question for question in form.questions if question.is_asked]
    direct: dict[str, set[str]] = {}
    for question in form.questions:
        formulas = [*question.relevant, *filter(None, [question.calculation])]
        direct[question.name] = {name for formula in formulas for name in names_in(formula.tree)}
    gated = Counter(name for question in asked for name in _depends_on(question.name, direct))
    enough = max(FEWEST_GATED, ceil(GATED_SHARE * (len(asked) - 1)))
    for question in asked:
        if gated[question.name] >= enough or _asks_consent(question):
            question.fixed = True


def _depends_on(name: str, direct: dict[str, set[str]]) -> set[str]:
    """The questions that decide whether this one is shown, directly or through others."""
    found = {name}
    waiting = [name]
    while waiting:
        new = direct.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found - {name}


def _asks_consent(question: Question) -> bool:
    texts = (question.name.replace("_", " "), *question.labels)
    return question.kind in ("one", "many") and any(_CONSENT.search(text.casefold()) for text in texts)

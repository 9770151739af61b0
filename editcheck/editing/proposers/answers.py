"""Imputes a `multiple` field: with a near donor's set of answers, or else the nearest set that passes."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from editcheck.editing.learning.spelling import match_words
from editcheck.editing.ledger import CellStatus, Ledger, Method, Reason
from editcheck.editing.proposers.trials import Trials
from editcheck.fields.forms import answers_text, set_code

Donated = tuple[int, np.ndarray]
"""A donor's 1-based row, and by answer whether it has it."""


def impute_answers(
    trials: Trials, ledger: Ledger, record: int, place: int, donors: Iterable[Donated]
) -> None:
    """Give one cell its answers. `donors` has the preferred first."""
    compiled = trials.cases.setting.compiled
    field = compiled.fields[place]
    variables = compiled.answers[place]
    # Whoever gave some answers probably meant them, so the donors who agree best with those come first.
    typed = _as_typed(trials, record, place)
    donors = sorted(donors, key=lambda own: int((own[1] != typed).sum()) if typed.any() else 0)
    fitting = (own for own in donors if trials.allow(record, _held(variables, own[1])))
    row, chosen = next(fitting, None) or next(iter(donors), (0, typed))
    method = Method.DONOR
    reason = Reason(0)
    if not row or not trials.allow(record, _held(variables, chosen)):
        chosen = _nearest(trials, record, variables, chosen)
        method = Method.NEAREST
        reason = Reason.NO_DONOR_FITTED
    others = ({variable: 1 - value} for variable, value in _held(variables, chosen).items())
    if not any(trials.allow(record, other, alone=True) for other in others):
        method = Method.DEDUCED
        reason = Reason(0)
    trials.take(record, _held(variables, chosen))
    answers = np.flatnonzero(chosen).tolist()
    cell = (record, place)
    ledger.value[cell] = set_code(answers) if answers else field.blank_code
    ledger.imputed[cell] = answers_text(field, answers)
    ledger.status[cell] = CellStatus.IMPUTED
    ledger.method[cell] = method
    ledger.donor_row[cell] = row
    ledger.reason[cell] |= reason


def _held(variables: Sequence[int], chosen: np.ndarray) -> dict[int, int]:
    return dict(zip(variables, chosen.astype(int).tolist(), strict=True))


def _as_typed(trials: Trials, record: int, place: int) -> np.ndarray:
    """By answer: the cell has it or a misspelling of it, whatever else it has."""
    field = trials.cases.setting.compiled.fields[place]
    column = trials.cases.batch.columns[field.name]
    words = set(re.split("[,; ]", column.label(record)))
    meant = match_words(field.categories, list(words.difference(field.categories)))
    named = [answer in words or code in meant for code, answer in enumerate(field.categories)]
    return column.answers[record] | np.array(named)


def _nearest(trials: Trials, record: int, variables: Sequence[int], aim: np.ndarray) -> np.ndarray:
    """Keep each answer as the aim has it, for as long as the rules allow. Those that it has go first."""
    held: dict[int, int] = {}
    for k in np.argsort(~aim, kind="stable").tolist():
        wanted = int(aim[k])
        held[variables[k]] = wanted if trials.allow(record, held | {variables[k]: wanted}) else 1 - wanted
    return np.array([held[variable] for variable in variables], bool)

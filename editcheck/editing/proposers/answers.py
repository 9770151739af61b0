"""Proposes the answers of a `multiple` field: the sets that near donors gave, or else those typed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from editcheck.editing.learning.slips import match_words
from editcheck.editing.ledger import Ledger
from editcheck.editing.proposers.asserts import broken_by
from editcheck.editing.proposers.proposer import Completion, DonorProposer, Proposer
from editcheck.fields.cells import Column
from editcheck.fields.reading import category_finder
from editcheck.fields.types import MultipleChoice
from editcheck.rules.model import Field

Finder = Callable[[str], int | None]
"""Gives the position of the answer that a text means, or None."""


@dataclass(frozen=True)
class Answers(Proposer):
    """Proposes whole sets of answers, since the code by which the models know a set may stand for several."""

    donors: DonorProposer
    given: Mapping[str, pd.DataFrame]  # for each multiple field, by the donor's 1-based row and answer

    def serves(self, field: Field) -> bool:
        return field.type.proposer == "answers"

    def propose(self, completion: Completion, places: list[int], ledger: Ledger) -> None:
        cases = completion.cases
        for place in places:
            column = cases.batch.columns[cases.setting.compiled.fields[place].name]
            find = _answer_finder(column.field)
            which = np.flatnonzero(completion.adjuster.freed[:, place])
            donor_rows = self.donors.donor_rows(completion, which, place)
            for position, rows in zip(which.tolist(), donor_rows, strict=True):
                record = int(completion.records[position])
                with ledger.isolating(record):
                    self._propose_for_cell(completion, position, place, rows, _as_typed(column, record, find))

    def _propose_for_cell(
        self, completion: Completion, which: int, place: int, rows: np.ndarray, typed: np.ndarray
    ) -> None:
        compiled = completion.cases.setting.compiled
        name = compiled.fields[place].name
        donated = self._distinct_sets(compiled.wide.fields[name].name, rows) or [(0, typed)]
        if typed.any():  # whoever gave some answers probably meant them, so donors who agree come first
            donated.sort(key=lambda donor: np.count_nonzero(donor[1] != typed))
        if name in completion.cases.setting.asserts_by_field:
            kind = MultipleChoice(compiled.fields[place])
            texts = [kind.write_answers(np.flatnonzero(answers).tolist()) for _, answers in donated]
            broken = broken_by(completion, np.full(len(texts), which), place, texts)
            donated = [donated[at] for at in np.argsort(broken, kind="stable")]
        position = completion.adjuster.hold_answers(which, place, [answers for _, answers in donated])
        completion.sources.donor_row[which, place] = donated[position][0]
        completion.sources.donor_value[which, place] = completion.adjuster.held[which, place]

    def _distinct_sets(self, name: str, rows: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """The different sets of answers that these donors have in the field, each after its first donor."""
        if name not in self.given:
            return []
        answers = self.given[name].to_numpy()
        found: dict[bytes, tuple[int, np.ndarray]] = {}
        for row, at in zip(rows.tolist(), self.given[name].index.get_indexer(rows).tolist(), strict=True):
            if at >= 0:
                found.setdefault(answers[at].tobytes(), (row, answers[at]))
        return list(found.values())


def _answer_finder(field: Field) -> Finder:
    """A function that gives the position of the answer that a text is, or is a misspelling of."""
    find_category = category_finder(field)

    @cache
    def find(text: str) -> int | None:
        answer = find_category(text)
        if answer is not None:
            return answer
        meant = match_words(field.categories, [text])[0]
        return None if np.isnan(meant) else int(meant)

    return find


def _as_typed(column: Column, record: int, find: Finder) -> np.ndarray:
    """By answer: the cell has it or a misspelling of it, whatever else it has."""
    typed = column.answers[record].copy()
    for part in MultipleChoice(column.field).split(column.label(record), find):
        answer = find(part)
        if answer is not None:
            typed[answer] = True
    return typed

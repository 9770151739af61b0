"""Proposes the answers of a `multiple` field: the sets that near donors gave, or else those typed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from editcheck.editing.learning.spelling import match_words
from editcheck.editing.ledger import Ledger
from editcheck.editing.proposers.proposer import Completion, DonorProposer, Proposer
from editcheck.fields.cells import Column
from editcheck.rules.model import Field


@dataclass(frozen=True)
class Answers(Proposer):
    """Proposes whole sets of answers, since the code by which the models know a set may stand for several."""

    donors: DonorProposer
    given: Mapping[str, pd.DataFrame]  # for each multiple field, by the donor's 1-based row and answer

    def serves(self, field: Field) -> bool:
        return field.type.proposer == "answers"

    def propose(self, completion: Completion, places: list[int], ledger: Ledger) -> None:
        for place in places:
            which = np.flatnonzero(completion.adjuster.freed[:, place])
            donor_rows = self.donors.donor_rows(completion, which, place)
            for position, rows in zip(which.tolist(), donor_rows, strict=True):
                with ledger.isolating(int(completion.records[position])):
                    self._propose_for_cell(completion, position, place, rows)

    def _propose_for_cell(self, completion: Completion, which: int, place: int, rows: np.ndarray) -> None:
        compiled = completion.cases.setting.compiled
        name = compiled.fields[place].name
        typed = _as_typed(completion.cases.batch.columns[name], int(completion.records[which]))
        donated = self._distinct_sets(compiled.wide.fields[name].name, rows) or [(0, typed)]
        if typed.any():  # whoever gave some answers probably meant them, so donors who agree come first
            donated.sort(key=lambda donor: np.count_nonzero(donor[1] != typed))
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


def _as_typed(column: Column, record: int) -> np.ndarray:
    """By answer: the cell has it or a misspelling of it, whatever else it has."""
    field = column.field
    words = set(re.split("[,; ]", column.label(record)))
    meant = match_words(field.categories, list(words.difference(field.categories)))
    named = [answer in words or code in meant for code, answer in enumerate(field.categories)]
    return column.answers[record] | np.array(named)

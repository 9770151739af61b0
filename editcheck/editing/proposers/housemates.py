"""Where a household's rows disagree on one of its fields, the value that most of them have is proposed."""

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.ledger import Ledger, Method, Reason
from editcheck.editing.proposers.proposer import Completion, Proposer, Sources
from editcheck.editing.records.features import BLANK_VALUE, encode
from editcheck.rules.model import Field

BLANK_VOTE = 0.5
"""A blank counts for less than an answer, since a household's field is often filled in only once."""


class Housemates(Proposer):
    """Proposes the commonest usable value among the rows of the record's own household."""

    def serves(self, field: Field) -> bool:
        return field.per_group

    def propose(self, completion: Completion, places: list[int], ledger: Ledger) -> None:
        values, rows = majorities(completion.cases, completion.records)
        taken = np.zeros(values.shape, bool)
        for place in places:
            which = np.flatnonzero(completion.state.free[:, place] & ~np.isnan(values[:, place]))
            fields = np.full(len(which), place)
            positions = completion.adjuster.offer(
                which, fields, values[which, place, None], np.zeros(len(which))
            )
            taken[which, place] = positions == 0
        credit_housemates(completion.sources, taken, rows)


class HousemateAims(Housemates):
    """Has exact arithmetic aim at the same values, in the records that floats could not decide.

    It comes last, and replaces the aims that the other proposers gave for those cells.
    """

    def propose(self, completion: Completion, places: list[int], ledger: Ledger) -> None:
        undecided = ~completion.state.decided
        if undecided.any():
            values, rows = majorities(completion.cases, completion.records)
            cells = completion.adjuster.freed & undecided[:, None] & ~np.isnan(values)
            which, fields = np.nonzero(cells)
            completion.adjuster.aim_at(which, fields, values[cells])
            credit_housemates(completion.sources, cells, rows)


def majorities(cases: Cases, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By record and field: the commonest usable value where rows disagree, or NaN; and its 1-based row."""
    shape = len(records), cases.forced.shape[1]
    values = np.full(shape, np.nan)
    rows = np.zeros(shape, np.int64)
    for place, field in enumerate(cases.setting.compiled.fields):
        if not field.per_group:
            continue
        which = np.flatnonzero(cases.batch.columns[field.name].unusable[records])
        if len(which):
            given = encode(cases.cells[field.name])[cases.batch.members[records[which]]]
            agreeing = (given[:, :, None] == given[:, None, :]).sum(axis=2)
            blank = BLANK_VALUE if field.numeric else field.blank_code
            winner = (agreeing * np.where(given == blank, BLANK_VOTE, 1)).argmax(axis=1)
            values[which, place] = given[np.arange(len(given)), winner]
            rows[which, place] = cases.rows[records[which], winner] + 1
    return values, rows


def credit_housemates(sources: Sources, cells: np.ndarray, rows: np.ndarray) -> None:
    """Note that these cells took the values of the housemates in these rows."""
    sources.donor_row[cells] = rows[cells]
    sources.method[cells] = Method.DONOR
    sources.reason[cells] = Reason.FROM_HOUSEMATE

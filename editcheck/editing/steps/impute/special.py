"""Imputes the special cells of a batch, and lays the records out again with their new values."""

from dataclasses import replace

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.compiled.adjustment import DEDUCED
from editcheck.editing.ledger import CellStatus, Ledger, Method, Reason
from editcheck.editing.proposers.answers import impute_answers
from editcheck.editing.proposers.completion import Completion
from editcheck.editing.proposers.date_slips import shift_donated, undo_slips
from editcheck.editing.proposers.hot_deck.run import run_hot_deck
from editcheck.editing.proposers.hot_deck.workspace import Gaps
from editcheck.editing.proposers.imputer import Imputer
from editcheck.editing.proposers.trials import Trials


def impute_special_cells(cases: Cases, ledger: Ledger, free: np.ndarray, imputer: Imputer | None) -> Cases:
    """Impute those of the `free` cells that are special. Returns the records with these values in them."""
    fields = cases.setting.compiled.fields
    forms = ("multiple", "date") if imputer else ("multiple",)
    places = [i for i, own in enumerate(fields) if own.form in forms and free[:, i].any()]
    if not places:
        return cases
    trials = Trials(cases, free)
    records = np.flatnonzero(free[:, places].any(axis=1))
    completion = Completion.start(cases, records, free[records])
    for place in places:
        if fields[place].form == "multiple":
            which = np.flatnonzero(free[records, place])
            for record, rows in zip(
                records[which].tolist(), _donors(completion, which, place, imputer), strict=True
            ):
                with ledger.isolating(record):
                    donated = imputer.answers_of(fields[place], cases, rows) if imputer else ()
                    impute_answers(trials, ledger, record, place, donated)
        elif imputer:
            undo_slips(trials, ledger, completion, place, imputer.library)
            which = np.flatnonzero(completion.state.free[:, place] & ledger.to_impute[records, place])
            if imputer.pool and len(which) and sum(own.form == "date" for own in imputer.fields) > 1:
                rows = _donors(completion, which, place, imputer)[:, 0]
                shift_donated(trials, ledger, records[which], place, rows, imputer.pool)
    return with_imputed(cases, ledger, free & (ledger.status == CellStatus.IMPUTED))


def with_imputed(cases: Cases, ledger: Ledger, cells: np.ndarray) -> Cases:
    """The records, as if these cells had been reported with their imputed values."""
    if not cells.any():
        return cases
    setting = cases.setting
    columns = dict(cases.batch.columns)
    encoded = cases.encoded.copy()
    for i in np.flatnonzero(cells.any(axis=0)).tolist():
        name = setting.compiled.fields[i].name
        records = np.flatnonzero(cells[:, i])
        columns[name] = columns[name].with_texts(records, ledger.imputed[records, i].tolist())
    batch = replace(cases.batch, columns=columns)
    declared = len(setting.models.layout.fields)
    encoded[:, :, :declared] = setting.models.layout.encode_fields(batch)
    values = setting.compiled.values(batch)
    bins = setting.models.bins.of(encoded)
    return replace(
        cases, batch=batch, values=values, encoded=encoded, bins=bins, forced=cases.forced & ~cells
    )


def tell_deduced_from_derived(cases: Cases, ledger: Ledger, free: np.ndarray, special: np.ndarray) -> None:
    """A value that only the special cells' new values force was not deduced from the reported ones."""
    deduced = ledger.method == Method.DEDUCED
    records = np.flatnonzero((special & ~deduced).any(axis=1) & (deduced & free & ~special).any(axis=1))
    if len(records):
        state = Completion.start(cases, records, free[records]).state
        derived = np.zeros(free.shape, bool)
        derived[records] = (deduced & free & ~special)[records] & (state.origin != DEDUCED)
        ledger.method[derived] = Method.DERIVED
        ledger.reason[derived] |= Reason.FOLLOWS


def _donors(completion: Completion, which: np.ndarray, place: int, imputer: Imputer | None) -> np.ndarray:
    """By cell: the 1-based rows of donors for one field, the preferred first, and 0 where there is none."""
    cases = completion.cases
    records = completion.records[which]
    model = cases.setting.plausibility
    if imputer and imputer.pool:
        nothing = np.full((len(which), len(model.feature)), np.nan)
        alone, no = np.zeros((2, *nothing.shape), bool)
        alone[:, place] = True
        gaps = Gaps(cases.values[records], cases.typed[records], alone, no, nothing, imputer.ranks(cases))
        return run_hot_deck(cases, records, gaps, nothing, imputer.pool)[3].donor_row[:, [place]]
    if imputer and (fitted := imputer.library.model(int(model.feature[place]))):
        query = fitted.query(completion, which, np.full(len(which), model.member[place]))
        near, wider = (fitted.candidates(query, wider).donors for wider in (False, True))
        return fitted.rows.rows[np.column_stack([near, wider])]
    return np.zeros((len(which), 1), np.int64)

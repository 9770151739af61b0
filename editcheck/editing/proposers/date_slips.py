"""Dates that the cell itself points to, through a typing slip, or that a donor of the hot deck points to."""

from collections.abc import Iterator

import numpy as np

from editcheck.base.dates import ISO, Spelt, read_date
from editcheck.editing.cases import Cases
from editcheck.editing.ledger import CellStatus, Ledger, Method, Reason
from editcheck.editing.proposers.completion import Completion
from editcheck.editing.proposers.hot_deck.donor_pool import DonorPool
from editcheck.editing.proposers.library import ModelLibrary
from editcheck.editing.proposers.trials import Trials
from editcheck.editing.records.features import BLANK_VALUE, spelt_date

SCALES = 4
LEEWAY = 31
"""An undone slip is believed within so many scales of what the record predicts, plus so many days."""
FEW_DATES = 10
"""Fewer reported dates cannot tell against an undone slip, unless it lies decades from them all."""
DECADES = 30 * 365


def undone_slips(cases: Cases, record: int, place: int) -> Iterator[tuple[int, Reason]]:
    """The dates that the cell could have been meant for, each with the slip."""
    column = cases.batch.columns[cases.setting.compiled.fields[place].name]
    if typed := read_date(column.label(record), column.field.format or ISO, column.field.first_year):
        year, month, day, _ = typed
        meant = [(Spelt(year, day, month, ""), Reason.DAY_MONTH_SLIP)]
        centuries = dict.fromkeys([year - 100, year + 100, 1900 + year % 100, 2000 + year % 100])
        meant += [(Spelt(own, month, day, ""), Reason.CENTURY_SLIP) for own in centuries]
        yield from ((own.number, slip) for own, slip in meant if own.number not in (None, typed.number))  # type: ignore[misc]


def undo_slips(
    trials: Trials, ledger: Ledger, completion: Completion, place: int, library: ModelLibrary
) -> None:
    """Where undoing a slip gives a date that passes and suits the record, take that one.

    Few of all dates are a slip away from the typed one, so this is far likelier than any donor's date.
    """
    cases = trials.cases
    model = trials.cases.setting.plausibility
    which = np.flatnonzero(completion.state.free[:, place])
    feature = int(model.feature[place])
    profile = library.profile(feature)
    members = np.full(len(which), model.member[place])
    expected, scale = profile.predict(completion.features(which, members, library.wanted(feature)))
    reach = SCALES * scale + LEEWAY if len(profile.reported) >= FEW_DATES else scale + DECADES
    reach = reach if len(profile.reported) else np.full(len(which), np.inf)
    for record, middle, furthest in zip(completion.records[which].tolist(), expected, reach, strict=True):
        with ledger.isolating(record):
            for date, slip in sorted(
                undone_slips(cases, record, place), key=lambda own: abs(own[0] - middle)
            ):
                if abs(date - middle) <= furthest and _enter(trials, ledger, record, place, date):
                    ledger.method[record, place] = Method.DERIVED
                    ledger.reason[record, place] |= slip
                    break


def shift_donated(
    trials: Trials, ledger: Ledger, records: np.ndarray, place: int, rows: np.ndarray, pool: DonorPool
) -> None:
    """Give each record a date as far from another of its own as its donor's is from the donor's."""
    setting = trials.cases.setting
    feature = setting.plausibility.feature[place]
    member = setting.plausibility.member[place]
    dates = np.where(pool.index.encoded < BLANK_VALUE, pool.index.encoded, np.nan)
    others = [i for i, own in enumerate(setting.models.layout.fields) if own.form == "date" and i != feature]
    spread = {i: _spread(dates[:, feature] - dates[:, i]) for i in others}
    # The steadiest gap serves best, and none serves if the date by itself varies less.
    anchors = sorted((i for i in others if spread[i] <= _spread(dates[:, feature])), key=spread.__getitem__)
    positions = dict(zip(pool.rows.tolist(), range(len(dates)), strict=True))
    for record, row in zip(records.tolist(), rows.tolist(), strict=True):
        own = trials.cases.encoded[record, member]
        free = trials.free[record, setting.places[member]]
        theirs = dates[positions[row]] if row else np.full(len(own), np.nan)
        shifts = (own[i] - theirs[i] for i in anchors if not free[i] and own[i] < BLANK_VALUE)
        shift = next((own for own in shifts if not np.isnan(own)), np.nan)
        with ledger.isolating(record):
            if not np.isnan(date := theirs[feature] + shift) and _enter(
                trials, ledger, record, place, int(date)
            ):
                ledger.method[record, place] = Method.SCALED if shift else Method.DONOR
                ledger.donor_row[record, place] = row
                ledger.reason[record, place] |= Reason.SHIFTED * bool(shift)


def _spread(days: np.ndarray) -> float:
    known = days[~np.isnan(days)]
    return float(np.abs(known - np.median(known)).mean()) if len(known) else np.inf


def _enter(trials: Trials, ledger: Ledger, record: int, place: int, date: int) -> bool:
    """Impute the date if the rules allow it."""
    compiled = trials.cases.setting.compiled
    held = {place: date} | ({compiled.markers[place]: 0} if place in compiled.markers else {})
    if allowed := trials.allow(record, held):
        trials.take(record, held)
        ledger.value[record, place] = date
        ledger.status[record, place] = CellStatus.IMPUTED
        ledger.imputed[record, place] = spelt_date(compiled.fields[place], date)
    return allowed

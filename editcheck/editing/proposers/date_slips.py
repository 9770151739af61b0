"""Proposes dates that the cell points to, through a typing slip, or that a hot-deck donor points to."""

from dataclasses import dataclass

import numpy as np

from editcheck.base.dates import ISO, Spelt, read_date
from editcheck.editing.cases import Cases
from editcheck.editing.ledger import Ledger, Method, Reason
from editcheck.editing.proposers.forest import ModelLibrary
from editcheck.editing.proposers.hot_deck.proposer import HotDeck
from editcheck.editing.proposers.proposer import Completion, Proposer
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.rules.model import Field

SCALES = 4
"""An undone slip is believed within so many scales of what the record predicts."""
LEEWAY = 31
"""The days that are added to that, since a prediction can be nearly exact."""
FEW_DATES = 10
"""Fewer reported dates cannot tell against an undone slip, unless it lies DECADES from them all."""
DECADES = 30 * 365
"""In days: far enough to rule out the wrong century."""


@dataclass(frozen=True)
class DateSlips(Proposer):
    """Proposes the dates that undoing a slip gives, if they suit the record.

    Few of all dates are a slip away from the typed one, so these are far likelier than any donor's date.
    """

    library: ModelLibrary

    def serves(self, field: Field) -> bool:
        return field.type.proposer == "dates"

    def propose(self, completion: Completion, places: list[int], ledger: Ledger) -> None:
        for place in places:
            which = np.flatnonzero(completion.state.free[:, place])
            expected, reach = self._expected(completion, which, place)
            for position, middle, furthest in zip(which.tolist(), expected, reach, strict=True):
                with ledger.isolating(int(completion.records[position])):
                    _propose_undone_slips(completion, position, place, middle, furthest)

    def _expected(
        self, completion: Completion, which: np.ndarray, place: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each cell: the date that its record predicts, and how far from that a date is believed."""
        model = completion.cases.setting.plausibility
        feature = int(model.feature[place])
        profile = self.library.profile(feature)
        members = np.full(len(which), model.member[place])
        expected, scale = profile.predict(completion.features(which, members, self.library.wanted(feature)))
        if len(profile.reported) >= FEW_DATES:
            return expected, SCALES * scale + LEEWAY
        if len(profile.reported):
            return expected, scale + DECADES
        return expected, np.full(len(which), np.inf)


@dataclass(frozen=True)
class ShiftedDates(Proposer):
    """Proposes a date as far from another of the record's dates as its donor's is from the donor's."""

    hot_deck: HotDeck

    def serves(self, field: Field) -> bool:
        return field.type.proposer == "dates"

    def propose(self, completion: Completion, places: list[int], ledger: Ledger) -> None:
        fields = completion.cases.setting.models.layout.fields
        date_features = [i for i, field in enumerate(fields) if self.serves(field)]
        if len(date_features) < 2:
            return
        for place in places:
            unfilled = completion.state.free[:, place] & np.isnan(completion.adjuster.held[:, place])
            which = np.flatnonzero(unfilled & ledger.resolved[completion.records])
            if len(which):
                self._propose_for_field(completion, ledger, which, place, date_features)

    def _propose_for_field(
        self, completion: Completion, ledger: Ledger, which: np.ndarray, place: int, date_features: list[int]
    ) -> None:
        cases = completion.cases
        feature = cases.setting.plausibility.feature[place]
        member = cases.setting.plausibility.member[place]
        pool = self.hot_deck.pool
        donated = np.where(pool.index.encoded < BLANK_VALUE, pool.index.encoded, np.nan)
        anchors = _anchors(donated, feature, date_features)
        in_pool = {row: position for position, row in enumerate(pool.rows.tolist())}
        rows = self.hot_deck.donor_rows(completion, which, place)[:, 0]
        for position, row in zip(which[rows > 0].tolist(), rows[rows > 0].tolist(), strict=True):
            record = int(completion.records[position])
            recipient = cases.encoded[record, member]
            donor = donated[in_pool[row]]
            freed = completion.adjuster.freed[position, cases.setting.places[member]]
            usable = [i for i in anchors if not freed[i] and recipient[i] < BLANK_VALUE]
            shifted = donor[feature] + (recipient[usable] - donor[usable])
            dates = [int(date) for date in shifted if not np.isnan(date)]
            with ledger.isolating(record):
                if completion.adjuster.hold_first(position, place, dates[:1]) >= 0:
                    completion.sources.donor_row[position, place] = row
                    completion.sources.donor_value[position, place] = donor[feature]


def undone_slips(cases: Cases, record: int, place: int) -> list[tuple[int, Reason]]:
    """The dates that the cell could have been meant for, each with the slip."""
    column = cases.batch.columns[cases.setting.compiled.fields[place].name]
    typed = read_date(column.label(record), column.field.format or ISO, column.field.first_year)
    if not typed:
        return []
    year, month, day, _ = typed
    meant = [(Spelt(year, day, month, "").number, Reason.DAY_MONTH_SLIP)]
    for other_year in dict.fromkeys([year - 100, year + 100, 1900 + year % 100, 2000 + year % 100]):
        meant.append((Spelt(other_year, month, day, "").number, Reason.CENTURY_SLIP))
    return [(date, slip) for date, slip in meant if date is not None and date != typed.number]


def _propose_undone_slips(
    completion: Completion, which: int, place: int, expected: float, reach: float
) -> None:
    undone = undone_slips(completion.cases, int(completion.records[which]), place)
    believed = [(date, slip) for date, slip in undone if abs(date - expected) <= reach]
    believed.sort(key=lambda meant: abs(meant[0] - expected))
    taken = completion.adjuster.hold_first(which, place, [date for date, _ in believed])
    if taken >= 0:
        completion.sources.method[which, place] = Method.DERIVED
        completion.sources.reason[which, place] = believed[taken][1]


def _anchors(dates: np.ndarray, feature: int, date_features: list[int]) -> list[int]:
    """The dates to shift by. The steadiest gap serves best, and none if the date by itself varies less."""
    spreads = {i: _spread(dates[:, feature] - dates[:, i]) for i in date_features if i != feature}
    by_itself = _spread(dates[:, feature])
    return sorted((i for i in spreads if spreads[i] <= by_itself), key=lambda i: spreads[i])


def _spread(days: np.ndarray) -> float:
    known = days[~np.isnan(days)]
    return float(np.abs(known - np.median(known)).mean()) if len(known) else np.inf

"""Proposes dates and times: those that the cell points to, through a typing slip, or that a donor points to.

Interviews are spread over weeks and last for minutes. No regression is so exact, and so a time is always
proposed at a donor's distance from another of the record's times.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from editcheck.base.dates import ISO, Spelt, read_date
from editcheck.base.decimals import as_fraction
from editcheck.base.times import DAY
from editcheck.editing.cases import Cases
from editcheck.editing.ledger import Ledger, Method, Reason
from editcheck.editing.proposers.forest import ForestProposer, ModelLibrary
from editcheck.editing.proposers.hot_deck.proposer import HotDeck
from editcheck.editing.proposers.housemates import credit_housemates, majorities
from editcheck.editing.proposers.proposer import Completion, Proposer
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.fields.cells import UNREADABLE, Column
from editcheck.fields.codes import missing_codes
from editcheck.rules.model import Field

SCALES = 4
"""An undone slip is believed within so many scales of what the record predicts."""
LEEWAY = 31
"""The days that are added to that, since a prediction can be nearly exact."""
FEW_DATES = 10
"""Fewer reported dates cannot tell against an undone slip, unless it lies DECADES from them all."""
DECADES = 30 * 365
"""In days: far enough to rule out the wrong century."""
DONORS_TRIED = 20
"""If the rules allow none of so many donors' times, the models propose one and move it into the rules."""


@dataclass(frozen=True)
class DateSlips(Proposer):
    """Proposes the dates that undoing a slip gives, if they suit the record.

    Few of all dates are a slip away from the typed one, so these are far likelier than any donor's date.
    Only a date that the household's other rows agree on is likelier still. A time that neither explains is
    then taken from the forest's donors, unless the hot deck is to give it.
    """

    library: ModelLibrary

    def serves(self, field: Field) -> bool:
        return field.type.proposer == "dates"

    def propose(self, completion: Completion, places: list[int], ledger: Ledger) -> None:
        for place in places:
            _propose_housemates_dates(completion, place, ledger)
            which = _unfilled(completion, place, ledger)
            expected, reach = self._expected(completion, which, place)
            for position, middle, furthest in zip(which.tolist(), expected, reach, strict=True):
                with ledger.isolating(int(completion.records[position])):
                    _propose_undone_slips(completion, position, place, middle, furthest)
            setting = completion.cases.setting
            if setting.compiled.fields[place].type.has_clock and not setting.options.hot_deck:
                self._propose_times(completion, place, ledger)

    def _propose_times(self, completion: Completion, place: int, ledger: Ledger) -> None:
        which = _unfilled(completion, place, ledger)
        if len(which):
            training = self.library.training
            rows = ForestProposer(self.library).donor_rows(completion, which, place)[:, :DONORS_TRIED]
            shifter = _Shifter(completion, place, training.pooled[training.line], training.rows)
            shifter.propose(which, rows, ledger)

    def _expected(
        self, completion: Completion, which: np.ndarray, place: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each cell: the date that its record predicts, and how far from that a date is believed."""
        model = completion.cases.setting.plausibility
        feature = int(model.feature[place])
        profile = self.library.profile(feature)
        members = np.full(len(which), model.member[place])
        expected, scale = profile.predict(completion.features(which, members, self.library.wanted(feature)))
        has_clock = completion.cases.setting.compiled.fields[place].type.has_clock
        if len(profile.reported) >= FEW_DATES:
            return expected, SCALES * scale + (DAY if has_clock else LEEWAY)
        if len(profile.reported):
            return expected, scale + DECADES * (DAY if has_clock else 1)
        return expected, np.full(len(which), np.inf)


@dataclass(frozen=True)
class ShiftedDates(Proposer):
    """Proposes a date as far from another of the record's dates as its donor's is from the donor's."""

    hot_deck: HotDeck

    def serves(self, field: Field) -> bool:
        return field.type.proposer == "dates"

    def propose(self, completion: Completion, places: list[int], ledger: Ledger) -> None:
        setting = completion.cases.setting
        pool = self.hot_deck.pool
        several = sum(map(self.serves, setting.models.layout.fields)) > 1
        for place in places:
            which = _unfilled(completion, place, ledger)
            if several and len(which):
                rows = self.hot_deck.donor_rows(completion, which, place)
                _Shifter(completion, place, pool.index.encoded, pool.rows).propose(which, rows, ledger)


class _Shifter:
    """Carries donors' dates or times over to one field of the recipients.

    `donated` has the encoded values by donor and feature, and `rows` each donor's 1-based row.
    """

    def __init__(self, completion: Completion, place: int, donated: np.ndarray, rows: np.ndarray) -> None:
        setting = completion.cases.setting
        fields = setting.models.layout.fields
        feature = int(setting.plausibility.feature[place])
        self.completion = completion
        self.place = place
        self.has_clock = fields[feature].type.has_clock
        self.line_of = {row: line for line, row in enumerate(rows.tolist())}
        self.values = _numbers(donated[:, feature])
        others = np.array(_comparable(fields, feature), np.int64)
        # From each other field's unit into this one's.
        factors = np.array([_per_day(fields[feature]) / _per_day(fields[i]) for i in others.tolist()])
        beside = _numbers(donated[:, others]) * factors
        anchors = _anchors(self.values, beside)
        self.factors = factors[anchors]
        self.beside = beside[:, anchors]
        self.anchor_places = setting.places[setting.plausibility.member[place], others[anchors]]

    def propose(self, which: np.ndarray, rows: np.ndarray, ledger: Ledger) -> None:
        """For each of these records, hold the first value that the rules allow. `rows` has its donors."""
        completion = self.completion
        for position, donors in zip(which.tolist(), rows.tolist(), strict=True):
            known = self._known(position)
            lines = {row: self.line_of[row] for row in donors if row}
            shifted = {row: self._shifted(line, known) for row, line in lines.items()}
            values = {row: value for row, value in shifted.items() if value is not None}
            with ledger.isolating(int(completion.records[position])):
                taken = completion.adjuster.hold_first(position, self.place, list(values.values()))
                if taken >= 0:
                    row = list(values)[taken]
                    completion.sources.donor_row[position, self.place] = row
                    completion.sources.donor_value[position, self.place] = self.values[lines[row]]

    def _known(self, position: int) -> np.ndarray:
        """The record's values of the anchors, or NaN. A time may rest on one that has just been imputed."""
        completion = self.completion
        cells = position, self.anchor_places
        known = completion.kept[cells]
        if self.has_clock:
            known = np.fmax(known, np.fmax(completion.state.encoded[cells], completion.adjuster.held[cells]))
        return _numbers(known) * self.factors

    def _shifted(self, line: int, known: np.ndarray) -> int | None:
        """A donor's value, moved by the best anchor that both have. A time without any stays as it is."""
        value = self.values[line]
        candidates = value + (known - self.beside[line])
        if self.has_clock and np.isnan(known).all():
            candidates = np.array([value])
        usable = candidates[~np.isnan(candidates)]
        return round(usable[0]) if len(usable) else None


def undone_slips(cases: Cases, record: int, place: int) -> list[tuple[int, Reason]]:
    """The dates that the cell could have been meant for, each with the slip."""
    column = cases.batch.columns[cases.setting.compiled.fields[place].name]
    typed = read_date(column.label(record), column.field.format or ISO, column.field.first_year)
    if not typed or _is_code(column, record):
        return []
    year, month, day, _ = typed
    meant = [(Spelt(year, day, month, "").number, Reason.DAY_MONTH_SLIP)]
    for other_year in dict.fromkeys([year - 100, year + 100, 1900 + year % 100, 2000 + year % 100]):
        meant.append((Spelt(other_year, month, day, "").number, Reason.CENTURY_SLIP))
    dates = [(date, slip) for date, slip in meant if date is not None and date != typed.number]
    if not column.field.type.has_clock:
        return dates
    if typed.number is None or column.state[record] == UNREADABLE:
        return []
    return [(round(column.values[record] + (date - typed.number) * DAY), slip) for date, slip in dates]


def _is_code(column: Column, record: int) -> bool:
    """Whether the cell holds a code, such as 9999-12-31, which says nothing about the true date."""
    field = column.field
    if column.coded[record] or column.values[record] in field.missing_numbers:
        return True
    return bool(missing_codes(field, [column.label(record)])[0])


def _unfilled(completion: Completion, place: int, ledger: Ledger) -> np.ndarray:
    """The records in which the cell is still without a proposal. A housemates' blank is proposed later."""
    unfilled = completion.state.free[:, place] & np.isnan(completion.adjuster.held[:, place])
    if completion.cases.setting.compiled.fields[place].per_group:
        unfilled &= majorities(completion.cases, completion.records)[0][:, place] != BLANK_VALUE
    return np.flatnonzero(unfilled & ledger.resolved[completion.records])


def _propose_housemates_dates(completion: Completion, place: int, ledger: Ledger) -> None:
    """Where the rows of a household disagree on its date or time, hold the one that most of them have."""
    if not completion.cases.setting.compiled.fields[place].per_group:
        return
    values, rows = majorities(completion.cases, completion.records)
    taken = np.zeros(values.shape, bool)
    for position in _unfilled(completion, place, ledger).tolist():
        if not np.isnan(values[position, place]):
            with ledger.isolating(int(completion.records[position])):
                date = as_fraction(values[position, place])
                taken[position, place] = completion.adjuster.hold_first(position, place, [date]) == 0
    credit_housemates(completion.sources, taken, rows)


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


def _comparable(fields: Sequence[Field], feature: int) -> list[int]:
    """The other fields whose distance from this one has a meaning: dates for a date, and times for a time."""
    is_calendar = fields[feature].type.is_calendar
    return [
        i
        for i, field in enumerate(fields)
        if i != feature and field.type.proposer == "dates" and field.type.is_calendar == is_calendar
    ]


def _per_day(field: Field) -> int:
    return DAY if field.type.has_clock else 1


def _numbers(encoded: np.ndarray) -> np.ndarray:
    return np.where(encoded < BLANK_VALUE, encoded, np.nan)


def _anchors(values: np.ndarray, others: np.ndarray) -> list[int]:
    """The columns to shift by. The steadiest gap serves best, and none if the values alone vary less."""
    spreads = [_spread(values - column) for column in others.T]
    by_itself = _spread(values)
    return sorted((i for i, spread in enumerate(spreads) if spread <= by_itself), key=lambda i: spreads[i])


def _spread(days: np.ndarray) -> float:
    known = days[~np.isnan(days)]
    return float(np.abs(known - np.median(known)).mean()) if len(known) else np.inf

"""Skipped follow-ups: is a blank beside an unanswered filter question "not applicable", or missing too?

The rules cannot tell, but the data can. If only the filter was lost, its follow-up is blank as often as in
similar records that answered. If whole sections were lost, it is blank more often. For each optional field,
the share of such records that lost the follow-up too is estimated from that excess. Each record's blanks
are then freed for imputation with their posterior probability of being missing. A row with no answer at all
is another matter: it is taken as lost as a whole, and says nothing about the other rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from editcheck.base.hashing import uniforms
from editcheck.editing.cases import Cases
from editcheck.editing.ledger import CellStatus, Ledger, Method, Reason
from editcheck.editing.proposers.field_models import FieldModel
from editcheck.editing.proposers.forest import ModelLibrary, free_cells, gap_patterns
from editcheck.editing.proposers.proposer import Completion
from editcheck.editing.proposers.training import ROWS, Sampled, Training
from editcheck.editing.records.features import BLANK_VALUE

LOSS_RATES = np.linspace(0.02, 1, 50)
"""The loss rates that are weighed against each other, and against none."""
PRIOR = np.r_[np.full(49, 0.05 / 49), 0.05]
"""The prior of each loss rate. It leaves 0.9 for the rate 0, so blanks are answers until the data object."""
SUREST = 0.98
"""No model is trusted to be surer than this that a follow-up is blank, or that it is not."""
MIN_ROWS = 10
"""With fewer answers to learn from, the blanks are taken as answers."""
MIN_BLANKS = 2
"""With fewer blanks in doubt, too, they are taken as answers."""
REQUIRED_FIELDS = 3
"""A blank row counts as lost as a whole if it lacks so many required answers. Fewer may be lost by chance."""
ALL_ROWS = 60_000
"""The models of being blank share this many rows to learn from, which bounds the time to fit them all."""
FEWEST_ROWS = 400
"""Each of those models gets at least so many."""


@dataclass(eq=False)
class FollowUps:
    """The optional fields that are lost along with their filter questions."""

    library: ModelLibrary
    training: dict[int, tuple[Training, np.ndarray]]  # by field: what its model of being blank is fitted on
    loss_rates: dict[int, float]
    answered: list[int]  # the fields in which an unusable cell stands for an answer, never for a blank
    _models: dict[int, FieldModel | None]
    rows: int = ROWS  # for each model of being blank
    rows_are_scarce: bool = False  # there are so many such models that ALL_ROWS limits them
    has_empty_rows: bool = False

    @property
    def frees_blanks(self) -> bool:
        """Whether any blank may be taken as missing."""
        return self.has_empty_rows or bool(self.loss_rates)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_models": {}}

    @classmethod
    def learn(
        cls, library: ModelLibrary, unusable: Sequence[np.ndarray], recipients: Sequence[Sampled]
    ) -> "FollowUps":
        """Estimate the loss rates. `unusable` marks the unusable cells of the library's training samples."""
        found = cls(library, {}, {}, [], {})
        training = library.training
        setting = library.setting
        optional = [
            i for i, field in enumerate(setting.models.layout.fields) if field.optional and not field.fixed
        ]
        if not optional or setting.options.only_listed or setting.options.method == "donor":
            return found
        found.rows = int(np.clip(ALL_ROWS // len(optional), FEWEST_ROWS, ROWS))
        found.rows_are_scarce = found.rows < ROWS
        found.answered = _answered_fields(library, recipients, optional)
        empty = [_in_empty_rows(cases).any(axis=1) for cases, _ in recipients]
        found.has_empty_rows = any(marks.any() for marks in empty)
        kept = [np.flatnonzero(~marks) for marks in empty]
        recipients = [
            Sampled(cases.take(at), gaps[at]) for (cases, gaps), at in zip(recipients, kept, strict=True)
        ]
        # Blank or not, the follow-ups are hidden, so that they do not give each other away.
        hidden = [_joined(cases, cases.forced, _optional(cases)) & ~gaps for cases, gaps in recipients]
        completions = [
            Completion.start(cases, np.arange(len(cases)), gaps | follow_ups)
            for (cases, gaps), follow_ups in zip(recipients, hidden, strict=True)
        ]
        pairs = zip(training.samples, unusable, strict=True)
        beside_a_gap = training.by_row([_sharing_a_rule(sample.cases, cells) for sample, cells in pairs])
        for feature in optional:
            evidence = [
                cells
                for both in zip(completions, hidden, strict=True)
                for cells in _open_cells(*both, feature)
            ]
            blank = np.concatenate([np.zeros(0, bool), *(cells[-1] for cells in evidence)])
            answered = training.take(np.flatnonzero(~beside_a_gap[:, feature]))
            if blank.sum() < MIN_BLANKS or len(answered.having(feature, False).rows) < MIN_ROWS:
                continue
            found.training[feature] = answered, gap_patterns(completions, feature)
            expected = np.concatenate([found._blank_shares(feature, *cells[:-1]) for cells in evidence])
            if rate := _loss_rate(blank, expected, library.random(feature)):
                found.loss_rates[feature] = rate
            else:
                del found.training[feature], found._models[feature]
        return found

    def start(self, cases: Cases, records: np.ndarray, free: np.ndarray) -> Completion:
        """Start completing these records, noting the cells that should not become blank.

        Those are some unusable ones, and a reported total, whose blank would only evade its balance.
        """
        completion = Completion.start(cases, records, free)
        fields = np.isin(cases.setting.plausibility.feature, self.answered)
        state = completion.state
        state.answered[:] = cases.forced[records] & fields
        totals = [total for _, total in cases.setting.compiled.balances.upwards]
        typed = np.abs(cases.typed[records][:, totals])
        state.answered[:, totals] |= (typed > 0) & (typed < BLANK_VALUE) & state.may_be_blank[:, totals]
        return completion

    def doubted(self, cases: Cases, unusable: np.ndarray, least_rate: float = 0) -> np.ndarray:
        """By record and field: a blank that follows these unusable cells, and has over this loss rate."""
        losing = [feature for feature, rate in self.loss_rates.items() if rate > least_rate]
        lost = np.isin(cases.setting.plausibility.feature, losing)
        if self.has_empty_rows:
            lost = lost | _in_empty_rows(cases)
        return _joined(cases, unusable, _blank(cases) & lost)

    def missing(self, cases: Cases, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Draw which blanks are missing too: those get the probability of that, and all other cells 0.

        Also returns the gaps that would be open if all doubted blanks were missing.
        """
        doubted = self.doubted(cases, cases.forced) & ~gaps
        records = np.flatnonzero(doubted.any(axis=1))
        places = cases.setting.places
        completion = Completion.start(cases, records, (gaps | doubted)[records])
        chances = np.zeros(gaps.shape)
        undetermined = np.zeros(gaps.shape, bool)
        undetermined[records] = completion.state.free & gaps[records]
        for feature, rate in self.loss_rates.items():
            for _, which, members, _ in _open_cells(completion, doubted[records], feature):
                blank = self._blank_shares(feature, completion, which, members)
                chances[records[which], places[members, feature]] = rate / (rate + (1 - rate) * blank)
        chances[doubted & _in_empty_rows(cases)] = 1
        lost = (chances > uniforms(cases.draws, 1)) & _sharing_a_rule(cases, cases.forced)
        # A section is lost as a whole: with one follow-up go the others of its filter, and theirs in turn.
        filters = cases.forced & _sharing_a_rule(cases, lost)
        chances = np.where(lost, chances, (chances * lost).max(axis=1, keepdims=True))
        return chances * _joined(cases, filters, doubted), undetermined

    def _blank_shares(
        self, feature: int, completion: Completion, which: np.ndarray, members: np.ndarray
    ) -> np.ndarray:
        if feature not in self._models:
            training, patterns = self.training[feature]
            self._models[feature] = self.library.fit(
                feature, training, patterns, self.rows, more_for_long_lists=not self.rows_are_scarce
            )
        model = self._models[feature]
        if model is None:  # every answer is an `also` code
            return np.full(len(which), SUREST)
        return np.clip(model.blank_shares(model.query(completion, which, members)), 1 - SUREST, SUREST)


def free_skipped_follow_ups(cases: Cases, ledger: Ledger, follow_ups: FollowUps) -> None:
    """Mark as to be imputed the blanks that are drawn as missing. They add nothing to the record's cost."""
    if follow_ups.frees_blanks:
        chances, undetermined = follow_ups.missing(cases, ledger.to_impute)
        lost = (chances > 0) & (ledger.status == CellStatus.REPORTED) & ledger.resolved[:, None]
        ledger.status[lost] = CellStatus.TO_IMPUTE
        ledger.reason[lost] = Reason.SKIPPED_FOLLOW_UP
        ledger.confidence[lost] = chances[lost]
        ledger.reason[undetermined] |= Reason.BLANKS_AS_ANSWERS


def settle_follow_ups(cases: Cases, ledger: Ledger) -> None:
    """After imputation, correct what the ledger says about follow-ups and their filters."""
    # A value that is only forced if doubted blanks are answers was not deduced from reported cells.
    assumed = ledger.reason & Reason.BLANKS_AS_ANSWERS > 0
    ledger.reason[assumed & (ledger.method != Method.DEDUCED)] ^= Reason.BLANKS_AS_ANSWERS
    ledger.method[assumed & (ledger.method == Method.DEDUCED)] = Method.DERIVED
    # A follow-up of a follow-up may only be filled if the one before it was.
    filled = (ledger.reason & Reason.SKIPPED_FOLLOW_UP > 0) & (ledger.imputed != "")
    if filled.any():
        ledger.status[filled & ~_joined(cases, cases.forced, filled)] = CellStatus.REPORTED


def _answered_fields(
    library: ModelLibrary, recipients: Sequence[Sampled], optional: Sequence[int]
) -> list[int]:
    """The fields whose unusable cells, such as "refused", show that the question applied.

    That is assumed unless the cells often stand where the rules demand a blank, as a code for "not
    applicable" would.
    """
    answered = []
    samples = library.training.samples
    for feature in optional:
        unusable = [cases.forced & (cases.setting.plausibility.feature == feature) for cases, _ in recipients]
        codes = library.setting.models.layout.features[feature].codes
        filled = np.count_nonzero(library.training.reported(feature) < (codes - 1 if codes else BLANK_VALUE))
        if filled >= MIN_ROWS and any(mask.any() for mask in unusable):
            trusted = [~gaps & (cases.setting.plausibility.feature == feature) for cases, gaps in samples]
            if _forced_blank(recipients, unusable) <= _forced_blank(samples, trusted) / 10:
                answered.append(feature)
    return answered


def _forced_blank(samples: Sequence[Sampled], cells: Sequence[np.ndarray]) -> float:
    """The share of these cells that the rules force to be blank, given the trusted cells of their records."""
    forced = 0
    count = 0
    for (cases, gaps), marked in zip(samples, cells, strict=True):
        records = np.flatnonzero(marked.any(axis=1))
        values = Completion.start(cases, records, (gaps | marked)[records]).state.encoded
        blanks = np.array(
            [feature.codes - 1 if feature.codes else BLANK_VALUE for feature in cases.setting.features]
        )
        forced = forced + int((values == blanks)[marked[records]].sum())
        count = count + int(marked.sum())
    return forced / max(count, 1)


def _loss_rate(blank: np.ndarray, expected: np.ndarray, random: np.random.Generator | None) -> float:
    """The posterior mean of the loss rate, or a draw of it; but 0 unless the data make a loss probable."""
    rates = LOSS_RATES[:, None]
    with np.errstate(divide="ignore"):
        log_odds = np.log(np.where(blank, 1 - rates + rates / expected, 1 - rates)).sum(axis=1)
    log_odds += np.log(PRIOR / (1 - PRIOR.sum()))
    if np.logaddexp.reduce(log_odds) < 0:
        return 0.0
    posterior = np.exp(log_odds - np.logaddexp.reduce(log_odds))
    return float(random.choice(LOSS_RATES, p=posterior) if random else (posterior * LOSS_RATES).sum())


def _optional(cases: Cases) -> np.ndarray:
    """By field: it may be blank, and may be changed."""
    return np.array([field.optional and not field.fixed for field in cases.setting.compiled.fields])


def _blank(cases: Cases) -> np.ndarray:
    """By record and field: the cell is a legal blank that may be changed."""
    columns = (cases.batch.columns[field.name] for field in cases.setting.compiled.fields)
    return np.stack([column.blank for column in columns], axis=1) & _optional(cases)


def _in_empty_rows(cases: Cases) -> np.ndarray:
    """By record and field: the cell's row is blank in all its own fields that may be changed."""
    fields = cases.setting.compiled.fields
    members = cases.setting.plausibility.member
    changeable = np.array([not field.fixed and not field.per_group for field in fields])
    blank = np.stack([cases.batch.columns[field.name].blank for field in fields], axis=1)
    empty = np.zeros(blank.shape, bool)
    for member in range(cases.setting.size):
        row = changeable & (members == member)
        if np.count_nonzero(row & ~_optional(cases)) >= REQUIRED_FIELDS:
            empty[:, row] = blank[:, row].all(axis=1, keepdims=True)
    return empty


def _open_cells(
    completion: Completion, among: np.ndarray, feature: int
) -> Iterator[tuple[Completion, np.ndarray, np.ndarray, np.ndarray]]:
    """The field's cells that the rules let be blank or filled: records, members, and which are blank."""
    cases = completion.cases
    state = completion.state
    codes = cases.setting.models.layout.features[feature].codes
    for which, members in free_cells(completion, feature):
        place = cases.setting.places[members[0], feature]
        either = state.high[which, place] == codes - 1 if codes else state.may_be_blank[which, place]
        which = which[either & among[which, place] & state.decided[which]]
        if len(which):
            blank = cases.batch.columns[cases.setting.compiled.fields[place].name].blank
            yield completion, which, members[: len(which)], blank[completion.records[which]]


def _joined(cases: Cases, cells: np.ndarray, through: np.ndarray) -> np.ndarray:
    """The other cells that a chain of rules joins to these, going only `through` the marked ones."""
    unreached = np.asfortranarray(through & ~cells)  # by field in memory, as the fronts are
    front = _sharing_a_rule(cases, cells) & unreached
    while front.any():
        unreached ^= front
        front = _sharing_a_rule(cases, front) & unreached
    return through & ~cells & ~unreached


def _sharing_a_rule(cases: Cases, cells: np.ndarray) -> np.ndarray:
    """By record and field: some rule on an optional field reads both this field and one of the cells."""
    by_field = np.ascontiguousarray(cells.T)  # a rule reads a few whole rows of this, which is quick
    reached = np.zeros(by_field.shape, bool)
    some = np.count_nonzero(by_field, axis=1)
    for read in cases.setting.rules_on_optional_fields:
        if some[read].any():
            reached[read] |= by_field[read].any(axis=0)
    return reached.T

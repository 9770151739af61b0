"""All that the imputation step has learnt from samples of the data, and the proposers that use it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from editcheck.editing.cases import Cases, Setting
from editcheck.editing.proposers.answers import Answers
from editcheck.editing.proposers.date_slips import DateSlips, ShiftedDates
from editcheck.editing.proposers.follow_ups import FollowUps
from editcheck.editing.proposers.forest import ForestProposer, ModelLibrary, calibrate_categories
from editcheck.editing.proposers.hot_deck.donor_pool import DonorPool
from editcheck.editing.proposers.hot_deck.proposer import HotDeck
from editcheck.editing.proposers.housemates import HousemateAims, Housemates
from editcheck.editing.proposers.proposer import Proposer
from editcheck.editing.proposers.training import Sampled, Training
from editcheck.fields.cells import read_column

DOUBTFUL = 0.2
"""Blanks beside a gap are not learnt from if their field has over this loss rate."""


@dataclass(frozen=True)
class Imputer:
    """The fitted models, and the pool of donors if the options ask for the hot deck."""

    library: ModelLibrary
    follow_ups: FollowUps
    pool: DonorPool | None
    answers: Mapping[str, pd.DataFrame]  # for each multiple field, by the donor's 1-based row and answer

    @property
    def first_round(self) -> list[Proposer]:
        """The proposers whose values the records are laid out again with, before the others see them."""
        if self.pool is None:
            return [Answers(ForestProposer(self.library), self.answers), DateSlips(self.library)]
        hot_deck = HotDeck(self.pool, self.library.order)
        return [Answers(hot_deck, self.answers), DateSlips(self.library), ShiftedDates(hot_deck)]

    @property
    def second_round(self) -> list[Proposer]:
        """The proposers for all other cells. Together they leave none without a value."""
        by_models = [Housemates(), ForestProposer(self.library)]
        if self.pool is None:
            return [*by_models, HousemateAims()]
        if self.library.setting.options.steered_hot_deck:
            return [*by_models, HotDeck(self.pool, self.library.order, steered=True), HousemateAims()]
        return [HotDeck(self.pool, self.library.order), HousemateAims()]

    def ranks(self, cases: Cases) -> np.ndarray:
        """By compiled field: its place in the order of imputation."""
        return np.argsort(self.library.order)[cases.setting.plausibility.feature]


def rounds(imputer: Imputer | None) -> tuple[list[Proposer], list[Proposer]]:
    """The proposers of the two rounds. Without an imputer, they stay near the old values."""
    if imputer:
        return imputer.first_round, imputer.second_round
    unfitted = ForestProposer(None)
    return [Answers(unfitted, {})], [Housemates(), unfitted, HousemateAims()]


def fit_imputer(
    setting: Setting,
    learners: Sequence[tuple[Cases, np.ndarray]],
    recipients: Sequence[Sampled],
    pool: DonorPool | None,
    sampled: float,
    records: int,
    donors: pd.DataFrame,
) -> Imputer:
    """Fit on two samples, each with one batch for each size of record.

    In the `learners`, accused cells are unusable, and those that were so before are marked beside them. The
    `recipients` are the share `sampled` of those in a file of so many records. `donors` has the rows
    of the learners and of the pool, as they came.
    """
    samples = [Sampled(cases, cases.forced) for cases, _ in learners]
    library = ModelLibrary(setting, Training.of(samples, setting), [], records)
    follow_ups = FollowUps.learn(library, [unusable for _, unusable in learners], recipients)
    if follow_ups.frees_blanks:  # a blank that may be missing must not teach that the answer is blank
        samples = [
            Sampled(cases, cases.forced | follow_ups.doubted(cases, unusable, DOUBTFUL))
            for cases, unusable in learners
        ]
        recipients = [
            Sampled(cases, gaps | (follow_ups.missing(cases, gaps)[0] > 0)) for cases, gaps in recipients
        ]
    completions = [follow_ups.start(cases, np.arange(len(cases)), gaps) for cases, gaps in recipients]
    training = Training.of(samples, setting) if follow_ups.frees_blanks else library.training
    library = ModelLibrary(setting, training, completions, records)
    if setting.options.draw is None and (pool is None or setting.options.steered_hot_deck):
        calibrate_categories(library, sampled, records)
    answers = {
        field.name: pd.DataFrame(read_column(field, donors[field.name]).answers, donors.index + 1)
        for field in setting.models.layout.fields
        if field.type.has_several_answers
    }
    return Imputer(library, follow_ups, pool, answers)

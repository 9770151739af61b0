"""Fitting all that the imputation step needs, from samples of the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from editcheck.editing.cases import Cases, Setting
from editcheck.editing.proposers.follow_ups import FollowUps
from editcheck.editing.proposers.hot_deck.donor_pool import DonorPool
from editcheck.editing.proposers.library import ModelLibrary
from editcheck.editing.proposers.sequential import calibrate_categories
from editcheck.editing.proposers.training import Sampled, Training
from editcheck.fields.cells import read_column
from editcheck.rules.model import Field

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
    def fields(self) -> Sequence[Field]:
        return self.library.setting.models.layout.fields

    def answers_of(self, field: Field, cases: Cases, rows: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """The different sets of answers that these donors have in the field, each with its first donor."""
        known = self.answers[cases.setting.compiled.wide.fields[field.name].name]
        found: dict[bytes, tuple[int, np.ndarray]] = {}
        for row, at in zip(rows.tolist(), known.index.get_indexer(rows).tolist(), strict=True):
            if at >= 0:
                found.setdefault((chosen := known.to_numpy()[at]).tobytes(), (row, chosen))
        return list(found.values())

    @property
    def steers_hot_deck(self) -> bool:
        """Whether the hot deck seeks donors near the models' values. Not if the user says how to match."""
        return self.library.setting.options.steered_hot_deck

    def ranks(self, cases: Cases) -> np.ndarray:
        """By compiled field: its place in the order of imputation."""
        return np.argsort(self.library.order)[cases.setting.plausibility.feature]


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
    library = ModelLibrary(setting, Training.of(samples, setting), [])
    follow_ups = FollowUps.learn(library, [unusable for _, unusable in learners], recipients)
    if follow_ups.frees_blanks:  # a blank that may be missing must not teach that the answer is blank
        samples = [
            Sampled(c, c.forced | follow_ups.doubted(c, unusable, DOUBTFUL)) for c, unusable in learners
        ]
        recipients = [Sampled(cases, gaps | follow_ups.missing(cases, gaps)[0]) for cases, gaps in recipients]
    completions = [follow_ups.start(cases, np.arange(len(cases)), gaps) for cases, gaps in recipients]
    training = Training.of(samples, setting) if follow_ups.frees_blanks else library.training
    library = ModelLibrary(setting, training, completions)
    if setting.options.draw is None and (pool is None or setting.options.steered_hot_deck):
        calibrate_categories(library, sampled, records)
    multiple = (own for own in setting.models.layout.fields if own.form == "multiple")
    answers = {
        own.name: pd.DataFrame(read_column(own, donors[own.name]).answers, donors.index + 1)
        for own in multiple
    }
    return Imputer(library, follow_ups, pool, answers)

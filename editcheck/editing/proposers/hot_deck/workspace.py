"""The input, the working arrays and the output of the hot deck's kernel."""

from typing import NamedTuple

import numpy as np

from editcheck.editing.compiled.adjustment import DEDUCED, Proposals
from editcheck.editing.compiled.implied_edits import Work
from editcheck.editing.compiled.rules import RuleArrays
from editcheck.editing.learning.plausibility import PlausibilityModel, ScoredRecord
from editcheck.editing.proposers.hot_deck.neighbours import (
    DonorIndex,
    NeighbourSearch,
    Recipients,
)

FROM_HOUSEMATE = DEDUCED + 1
"""One more origin of a value, beside those of `feasibility.adjustment`."""


class Gaps(NamedTuple):
    """The records to impute."""

    values: np.ndarray  # by record and variable
    typed: np.ndarray  # by record and field, as are the next three
    free: np.ndarray  # the cell is to be imputed
    misspelt: np.ndarray  # the typed value is the category that a misspelling points to
    majority: np.ndarray  # the value that most of a household's disagreeing rows have, or NaN
    order: np.ndarray  # by field: its place in the order of imputation


class Filled(NamedTuple):
    """What the kernel made of each record. All but `done` are by record and field."""

    done: np.ndarray  # False where floats could not decide
    encoded: np.ndarray  # the new value; if the record is not done, the proposal
    origin: np.ndarray
    donor: np.ndarray  # a position in the pool, or -1


class Tools(NamedTuple):
    """Working arrays, which are reused from one record to the next."""

    work: Work
    record: ScoredRecord
    near: NeighbourSearch
    fields: np.ndarray  # the fields of the current component that can still take several values
    proposals: Proposals
    priority: np.ndarray  # of each neighbour; the lowest is tried first


class Job(NamedTuple):
    """Everything that one call of the kernel needs."""

    rules: RuleArrays
    model: PlausibilityModel
    donors: DonorIndex
    gaps: Gaps
    recipients: Recipients
    tools: Tools
    out: Filled

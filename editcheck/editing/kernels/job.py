"""What the filling kernel is given, the room that it works in, and what it gives back."""

from typing import NamedTuple

import numpy as np

from editcheck.editing.kernels.conflicts import Work
from editcheck.editing.kernels.neighbours import (
    Index,
    Near,
    Seekers,
)
from editcheck.editing.kernels.plausibility import (
    Model,
    Record,
)
from editcheck.editing.program import Arrays

UNCHANGED, DEDUCED, DONOR, SCALED, FOLLOWS, NEAREST, OWN_HOUSEHOLD = range(7)
"""How a cell got its value. FOLLOWS: deduced once other cells had a donor's values."""


class Gaps(NamedTuple):
    """Records to fill; by record, and by field or variable."""

    values: np.ndarray
    typed: np.ndarray
    free: np.ndarray
    hints: np.ndarray  # the value that most of a household's disagreeing rows have, or NaN
    seekers: Seekers


class Filled(NamedTuple):
    done: np.ndarray
    levels: np.ndarray  # where a record is not done: what to aim at
    method: np.ndarray
    donor: np.ndarray
    slip: np.ndarray


class Filler(NamedTuple):
    work: Work
    record: Record
    near: Near
    fields: np.ndarray  # the open fields of the part in hand
    wishes: np.ndarray  # by variable
    priority: np.ndarray  # of each near donor; the least is tried first


class Job(NamedTuple):
    rules: Arrays
    model: Model
    donors: Index
    gaps: Gaps
    tools: Filler
    out: Filled

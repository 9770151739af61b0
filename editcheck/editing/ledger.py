"""The ledger, through which the editing steps hand their work on.

Like Banff's status table, it says for each cell what has been decided so far: whether the cell is to be
imputed, by which method it got its new value, and why. A step reads the table and adds to it, and the
listings are written from it at the end.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum, IntFlag, StrEnum, auto

import numpy as np

from editcheck.base.errors import Undecided

UNCOUNTED = -1
"""Stands for the number of a record's least-cost sets when they were too many to list."""


class RecordStatus(StrEnum):
    """What became of a failing record. The values are those of the `status` column in the listings."""

    PENDING = ""
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    TIMEOUT = "timeout"
    TOO_MANY_CHANGES = "too_many_changes"
    TOO_LARGE = "too_large"
    NOT_LISTED = "not_listed"
    NOT_REPAIRED_AS_LISTED = "not_mended_as_listed"
    AGAINST_DECISION = "against_decision"
    ERROR = "error"


RESOLVED = (RecordStatus.OPTIMAL.value, RecordStatus.FEASIBLE.value)
"""The statuses of a record for which a set of fields to change was found."""


class CellStatus(IntEnum):
    """How far a cell has come through the steps."""

    REPORTED = 0
    CORRECTED = auto()
    TO_IMPUTE = auto()
    IMPUTED = auto()


class Method(IntEnum):
    """Where a new value came from."""

    NONE = 0
    FIX = auto()
    DEDUCED = auto()
    DONOR = auto()
    NEAREST = auto()
    SCALED = auto()
    DERIVED = auto()
    CORRECTED = auto()
    REVIEWED = auto()

    @property
    def label(self) -> str:
        """The word in the change log's `method` column."""
        return self.name.lower()


class Reason(IntFlag):
    """Why a cell was changed, and remarks on its new value. The change log words them in this order."""

    # Why the new value is implausible.
    OUTLYING = auto()
    MISFIT = auto()
    NEVER_REPORTED = auto()
    NOTHING_TO_LEARN = auto()
    # The systematic error that a correction undid.
    UNIT_ERROR = auto()
    SWAP = auto()
    WRONG_SIGN = auto()
    ROUNDING = auto()
    # Why the cell was chosen.
    FLAGGED = auto()
    DECIDED = auto()
    FOLLOWS_A_PART = auto()
    UNUSABLE = auto()
    LISTED = auto()
    ONLY_SET = auto()
    ONE_OF_MANY_SETS = auto()
    MOST_PLAUSIBLE_SET = auto()
    DRAWN_SET = auto()
    UNPROVED_SET = auto()
    SKIPPED_FOLLOW_UP = auto()
    # The typing slip that would turn the new value into the old one.
    FACTOR_SLIP = auto()
    DIGIT_SLIP = auto()
    TRANSPOSITION_SLIP = auto()
    SIGN_SLIP = auto()
    MISSPELLING = auto()
    DAY_MONTH_SLIP = auto()
    CENTURY_SLIP = auto()
    # How imputation arrived at the value.
    PRORATED = auto()
    SCALED = auto()
    SHIFTED = auto()
    FOLLOWS = auto()
    NO_DONOR_FITTED = auto()
    FROM_HOUSEMATE = auto()
    BLANKS_AS_ANSWERS = auto()
    WIDENED_CLASS = auto()


CORRECTIONS = Reason.UNIT_ERROR | Reason.SWAP | Reason.WRONG_SIGN | Reason.ROUNDING
HOW_IMPUTED = (
    Reason.PRORATED
    | Reason.SCALED
    | Reason.SHIFTED
    | Reason.FOLLOWS
    | Reason.NO_DONOR_FITTED
    | Reason.FROM_HOUSEMATE
)
IMPLAUSIBLE = Reason.OUTLYING | Reason.MISFIT | Reason.NEVER_REPORTED | Reason.NOTHING_TO_LEARN


@dataclass(frozen=True)
class Ledger:
    """The statuses of a batch of records. The steps update its arrays in place."""

    # By record.
    first_row: np.ndarray  # 1-based, in the data file
    record_status: np.ndarray  # a `RecordStatus`
    ties: np.ndarray  # the number of least-cost sets of fields, or UNCOUNTED
    alternatives: np.ndarray  # by record, alternative and field: the most plausible such sets, best first
    log_odds: np.ndarray  # by record and alternative
    # By record and field.
    status: np.ndarray  # a `CellStatus`
    method: np.ndarray  # a `Method`
    reason: np.ndarray  # `Reason` flags
    value: np.ndarray  # encoded: at first the value as typed, then the one proposed, and last the imputed one
    donor_row: np.ndarray  # the 1-based row that the proposal came from, or 0
    corrected: np.ndarray  # the text that a correction gave the cell, or None
    corrected_by: np.ndarray  # the `Method` of that correction
    imputed: np.ndarray  # the text that imputation gave the cell, or None

    @classmethod
    def start(cls, first_row: np.ndarray, typed: np.ndarray, alternatives: int) -> "Ledger":
        """The table before any step has run, for records with these encoded values."""
        records, fields = shape = typed.shape
        return cls(
            first_row=first_row,
            record_status=np.full(records, RecordStatus.PENDING, object),
            ties=np.zeros(records, np.int64),
            alternatives=np.zeros((records, alternatives, fields), bool),
            log_odds=np.full((records, alternatives), -np.inf),
            status=np.zeros(shape, np.int8),
            method=np.zeros(shape, np.int8),
            reason=np.zeros(shape, np.int64),
            value=typed.copy(),
            donor_row=np.zeros(shape, np.int64),
            corrected=np.full(shape, None, object),
            corrected_by=np.zeros(shape, np.int8),
            imputed=np.full(shape, None, object),
        )

    @property
    def pending(self) -> np.ndarray:
        """By record: its errors have not been located yet."""
        return self.record_status == RecordStatus.PENDING

    @property
    def resolved(self) -> np.ndarray:
        """By record: a set of fields to change was found, and nothing has gone wrong since."""
        return (self.record_status == RecordStatus.OPTIMAL) | (self.record_status == RecordStatus.FEASIBLE)

    @property
    def located(self) -> np.ndarray:
        """By record and field: error localisation chose the cell."""
        return self.alternatives[:, 0]

    @property
    def to_impute(self) -> np.ndarray:
        """By record and field: the cell still waits for a value."""
        return (self.status == CellStatus.TO_IMPUTE) & self.resolved[:, None]

    def new_texts(self) -> np.ndarray:
        """By record and field: the text to write, or None. An unresolved record is left as it came."""
        texts = np.where(self.status == CellStatus.IMPUTED, self.imputed, self.corrected)
        return np.where(self.resolved[:, None], texts, None)  # type: ignore[call-overload]

    @contextmanager
    def isolating(self, record: int) -> Iterator[None]:
        """Turn an exception in the work on one record into its status, so that the others go on."""
        try:
            yield
        except Undecided:
            self.record_status[record] = RecordStatus.TIMEOUT
        except Exception as error:
            self.give_up(record, f"a solver failed ({error!r})", error)

    def give_up(self, record: int, cause: str, error: Exception | None = None) -> None:
        """Give the record the status `error`, and say why. EDITCHECK_TRACEBACK adds the traceback."""
        self.record_status[record] = RecordStatus.ERROR
        shown = error if os.environ.get("EDITCHECK_TRACEBACK") else None
        advice = " Set EDITCHECK_TRACEBACK=1 to see where." if error and not shown else ""
        logging.getLogger("editcheck").warning(
            f"row {self.first_row[record]} is left as it came: {cause}.{advice}", exc_info=shown
        )

"""The ledger: the one account of what editing decides about each record and each cell.

Like Banff's status table, it says whether a cell is to be imputed, by which method it got its new value, and
why. While a batch of records is edited, each step reads its `Ledger` and adds to it. After the last step it
becomes a `ClosedLedger`, whose tables can be joined with those of other batches, stored, and read by the
reports. Both hold codes and numbers only. `editcheck.report` puts them into words.
"""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag, StrEnum, auto
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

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
    REFERRED = "referred"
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
    HABIT = auto()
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
    AS_BEFORE = auto()
    FOLLOWS = auto()
    FOLLOWS_THE_CHOICE = auto()
    NO_DONOR_FITTED = auto()
    FROM_HOUSEMATE = auto()
    BLANKS_AS_ANSWERS = auto()
    WIDENED_CLASS = auto()


CORRECTIONS = Reason.UNIT_ERROR | Reason.SWAP | Reason.WRONG_SIGN | Reason.ROUNDING | Reason.HABIT
"""The systematic errors that a correction can undo."""
HOW_IMPUTED = (
    Reason.PRORATED
    | Reason.SCALED
    | Reason.SHIFTED
    | Reason.AS_BEFORE
    | Reason.FOLLOWS
    | Reason.NO_DONOR_FITTED
    | Reason.FROM_HOUSEMATE
)
"""The remarks that belong to one imputed value, and go when it is replaced."""
IMPLAUSIBLE = Reason.OUTLYING | Reason.MISFIT | Reason.NEVER_REPORTED | Reason.NOTHING_TO_LEARN
"""The remarks that ask for a person to look at the new value."""


class Undone(NamedTuple):
    """The systematic errors that a correction undoes in one field. The arrays are by record."""

    probability: np.ndarray  # against the other explanations of the record
    factor: np.ndarray  # of a unit error: by how much the amount was too large
    partner: np.ndarray  # of a swap: the name of the other field
    habit: np.ndarray  # of a habit: its `code`
    confidence: np.ndarray  # the probability that the old value was wrong, in this way or another


class Change(NamedTuple):
    """New values that cost nothing, for one field: a reviewer's, a fix's or a correction's.

    The arrays are by record.
    """

    field: str
    records: np.ndarray
    texts: np.ndarray
    method: Method
    rules: np.ndarray  # the name of the fix, or those of the rules that a correction repairs, joined by ";"
    reason: int = 0  # `Reason` flags
    undone: Undone | None = None  # None unless this is a correction

    def of(self, kept: np.ndarray) -> "Change":
        """The part of the change that concerns the records marked in `kept`."""
        undone = Undone(*(values[kept] for values in self.undone)) if self.undone else None
        return self._replace(
            records=self.records[kept], texts=self.texts[kept], rules=self.rules[kept], undone=undone
        )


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
    undisputed: np.ndarray  # every least-cost set holds the cell, and leaves it the same values
    confidence: np.ndarray  # of a cell that changes: the probability that it was wrong; NaN until weighed
    status: np.ndarray  # a `CellStatus`
    method: np.ndarray  # a `Method`
    reason: np.ndarray  # `Reason` flags
    value: np.ndarray  # encoded: at first the value as typed, then the one proposed, and last the imputed one
    donor_row: np.ndarray  # the 1-based row that the proposal came from, or 0
    corrected: np.ndarray  # the text that a correction gave the cell, or None
    corrected_by: np.ndarray  # the `Method` of that correction
    imputed: np.ndarray  # the text that imputation gave the cell, or None
    # In the order in which they were made, since one cell may be changed several times.
    changes: list[Change] = field(default_factory=list)

    @classmethod
    def start(cls, first_row: np.ndarray, typed: np.ndarray, alternatives: int) -> "Ledger":
        """The ledger before any step has run, for records with these encoded values."""
        shape = typed.shape
        records, fields = shape
        return cls(
            first_row=first_row,
            record_status=np.full(records, RecordStatus.PENDING, object),
            ties=np.zeros(records, np.int64),
            alternatives=np.zeros((records, alternatives, fields), bool),
            log_odds=np.full((records, alternatives), -np.inf),
            undisputed=np.zeros(shape, bool),
            confidence=np.full(shape, np.nan),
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

    @property
    def fixed_by_rules(self) -> np.ndarray:
        """By record and field: given the chosen set, the rules and the reported cells leave one value."""
        return (self.method == Method.DEDUCED) | (self.reason & Reason.FOLLOWS_THE_CHOICE > 0)

    def enter(self, change: Change, place: int) -> None:
        """Enter a change to the field at this position."""
        cells = change.records, place
        self.changes.append(change)
        self.corrected[cells] = change.texts
        self.corrected_by[cells] = change.method
        self.status[cells] = CellStatus.CORRECTED
        self.method[cells] = change.method
        self.reason[cells] |= change.reason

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


RECORDS = {"row": "int64", "status": "string", "cost": "float64", "fields": "string", "corrected": "string"}
"""The columns of `ClosedLedger.records`. The located and the corrected fields are joined by ";"."""
CHANGES = {
    "row": "int64",
    "field": "string",
    "old": "string",
    "new": "string",
    "method": "int8",  # a `Method`
    "donor_row": "Int64",
    "rules": "string",  # the names of the faults and fixes behind the change, joined by ";"
    "reason": "int64",  # `Reason` flags
    "ties": "int64",  # the number of the record's least-cost sets, or UNCOUNTED
    "confidence": "float64",  # the probability that the old value was wrong
}
"""The columns of `ClosedLedger.changes`."""
UNDONE = {
    "row": "int64",
    "field": "string",
    "reason": "int64",
    "probability": "float64",
    "factor": "float64",
    "partner": "string",
    "habit": "string",
}
"""The columns of `ClosedLedger.undone`, as in `Undone`."""
WIDENED = {"row": "int64", "class": "string"}
"""The columns of `ClosedLedger.widened`."""
ID = "id"
"""The last column of `records`, `changes` and `suspects`, if the user has named a column of ids."""


def table_of(columns: Mapping[str, str], **values: object) -> pd.DataFrame:
    """A table with these columns and types. It is empty if no values are given."""
    arrays = {name: pd.array(values.get(name, []), dtype=kind) for name, kind in columns.items()}  # type: ignore[call-overload]
    return pd.DataFrame(arrays)


def by_row(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join one or more tables into one, in the order of their column `row`."""
    filled = [table for table in tables if len(table)] or tables[:1]
    return pd.concat(filled).sort_values("row", kind="stable", ignore_index=True)


@dataclass(frozen=True, eq=False)
class ClosedLedger:
    """The ledger of any number of records after the last step. A `row` is 1-based, in the data file."""

    records: pd.DataFrame  # a line for each record that needed work, at its first row
    changes: pd.DataFrame  # a line for each cell whose value changes
    undone: pd.DataFrame  # a line for each correction of such a cell, in the order in which they were made
    widened: pd.DataFrame  # a line for each recipient whose imputation class had too few donors
    referred: pd.DataFrame  # as `changes`: those that are not made, because their record is referred
    # What screening adds, as far as it was asked for. `steps.screen.step` has the columns.
    suspects: pd.DataFrame | None = None  # the numbers that may well be wrong
    doubts: pd.DataFrame | None = None  # the errors that are expected to be left in single cells
    totals: pd.DataFrame | None = None  # by field and domain: the sums that those errors are set against

    @classmethod
    def empty(cls) -> Self:
        """The ledger of records that need no work."""
        return cls(
            table_of(RECORDS), table_of(CHANGES), table_of(UNDONE), table_of(WIDENED), table_of(CHANGES)
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put together the ledgers of different records. There is at least one."""
        tables = {}
        for name in ("records", "changes", "undone", "widened", "referred", "suspects", "doubts"):
            if found := [getattr(part, name) for part in parts if getattr(part, name) is not None]:
                tables[name] = by_row(found)
        if totals := [part.totals for part in parts if part.totals is not None]:
            tables["totals"] = pd.concat(totals).groupby(["field", "domain"]).sum()
        return cls(**tables)

    def has_reason(self, reason: Reason) -> np.ndarray:
        """By line of `changes`: it has one of these flags."""
        return self.changes["reason"].to_numpy() & reason != 0

    def has_method(self, *methods: Method) -> np.ndarray:
        """By line of `changes`: its value came from one of these methods."""
        return np.isin(self.changes["method"].to_numpy(), methods)

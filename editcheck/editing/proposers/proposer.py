"""The shape that all proposers have, and the records on which they work.

A proposer offers values to the completion's adjuster, and notes in its `sources` where they came from. It
neither checks a rule nor writes a value into the ledger. It knows a record only by its contents and its
random number: row numbers serve only to name donors.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from editcheck.editing.cases import Cases, in_blocks
from editcheck.editing.compiled.adjuster import Adjuster, Context
from editcheck.editing.compiled.adjustment import PartialRecords
from editcheck.editing.ledger import Ledger
from editcheck.editing.options import grace_deadline
from editcheck.rules.model import Field


class Proposer(ABC):
    """A source of values for cells that are to be imputed."""

    def serves(self, field: Field) -> bool:
        """Whether it has values for this field."""
        return True

    @abstractmethod
    def propose(self, completion: "Completion", places: list[int], ledger: Ledger) -> None:
        """Propose values for the cells that earlier proposers have left.

        `places` has the positions of compiled fields that it serves, and in which some cell was freed. The
        ledger is for reading, and for `isolating` the work on a single record.
        """


class DonorProposer(Proposer):
    """A proposer that takes its values from donors, and can find donors for other proposers too."""

    @abstractmethod
    def donor_rows(self, completion: "Completion", which: np.ndarray, place: int) -> np.ndarray:
        """For one cell of each of these records: the 1-based rows of donors, the preferred first, or 0."""


@dataclass(frozen=True)
class Sources:
    """Where the proposals for a completion came from, by record and field."""

    donor_row: np.ndarray  # 1-based, or 0
    donor_value: np.ndarray  # the donor's encoded value; a proposal that differs from it was scaled
    widened: np.ndarray  # the imputation class had too few donors
    method: np.ndarray  # the `Method` to report if the proposal is taken as it is; NONE if the donor tells
    reason: np.ndarray  # the `Reason` flags that go with that method

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Sources":
        """No cell has a proposal yet."""
        return cls(
            donor_row=np.zeros(shape, np.int64),
            donor_value=np.full(shape, np.nan),
            widened=np.zeros(shape, bool),
            method=np.zeros(shape, np.int8),
            reason=np.zeros(shape, np.int64),
        )


@dataclass(frozen=True)
class Completion:
    """Some records of a batch, with free cells. Its methods take positions among these records."""

    cases: Cases
    kept: np.ndarray  # by record and field: the encoded value, or NaN for a cell that was freed
    adjuster: Adjuster

    @classmethod
    def start(cls, cases: Cases, records: np.ndarray, free: np.ndarray) -> "Completion":
        """Free these cells of these records, and fill those of them that can be deduced."""
        setting = cases.setting
        model = setting.plausibility
        context = Context(
            compiled=setting.compiled,
            batch=cases.batch,
            values=cases.values,
            beyond_floats=cases.beyond_floats,
            scale=model.scale,
            in_blocks=partial(in_blocks, jobs=setting.jobs),
            deadline=partial(grace_deadline, setting.options),
        )
        kept = np.where(free, np.nan, cases.encoded[records][:, model.member, model.feature])
        return cls(cases, kept, Adjuster.start(context, records, free))

    @property
    def records(self) -> np.ndarray:
        """The records' positions in `cases`. One may occur several times."""
        return self.adjuster.records

    @property
    def state(self) -> PartialRecords:
        """The values so far, and the intervals that the rules leave for the cells that are still free."""
        return self.adjuster.state

    @cached_property
    def sources(self) -> Sources:
        """The proposers' notes on their proposals."""
        return Sources.none(self.kept.shape)

    def features(self, which: np.ndarray, members: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The wanted features of one member of each of these records, with NaN for what is still unknown."""
        values = np.fmax(self.kept[which], self.state.encoded[which])
        return row_features(self.cases, self.records[which], values, members, wanted)

    def copy(self) -> "Completion":
        """A copy that can be completed without changing this one."""
        return replace(self, adjuster=self.adjuster.copy())


def row_features(
    cases: Cases, records: np.ndarray, values: np.ndarray, members: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The wanted features of one member of each of the records, if their fields had these encoded values."""
    layout = cases.setting.models.layout
    places = cases.setting.places
    lines = np.arange(len(records))
    declared = len(layout.fields)
    if (wanted < declared).all():
        return values[lines[:, None], places[:, wanted][members]]
    extras = cases.encoded[:, :, declared : declared + len(layout.extras)][records]
    features = layout.with_summaries(np.concatenate([values[:, places], extras], axis=2))
    return features[lines, members][:, wanted]

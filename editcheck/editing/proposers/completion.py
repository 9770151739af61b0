"""Records on their way to being complete, as both the rules and the models see them."""

from dataclasses import dataclass, replace

import numpy as np

from editcheck.editing.cases import Cases, in_blocks, rows_of
from editcheck.editing.compiled import partial_records
from editcheck.editing.compiled.adjustment import DEDUCED
from editcheck.editing.compiled.partial_records import Offer, PartialRecords


@dataclass(frozen=True)
class Completion:
    """Some records of a batch, with free cells. Its methods take positions among these records."""

    cases: Cases
    records: np.ndarray  # positions in `cases`; one may occur several times
    kept: np.ndarray  # by record and field: the encoded value, or NaN for a cell that was freed
    state: PartialRecords

    @classmethod
    def start(cls, cases: Cases, records: np.ndarray, free: np.ndarray) -> "Completion":
        """Free these cells of these records, and fill those of them that can be deduced."""
        model = cases.setting.plausibility
        setting = cases.setting
        kept = np.where(free, np.nan, cases.encoded[records][:, model.member, model.feature])
        state = partial_records.partial_records(setting.compiled.arrays, cases.values[records], free.copy())
        state.decided[cases.beyond_floats[records]] = False

        def work(block: slice) -> None:
            partial_records.deduce(setting.compiled.arrays, model.scale, rows_of(state, block))

        in_blocks(len(records), work, setting.jobs)
        return cls(cases, records, kept, state)

    def features(self, which: np.ndarray, members: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The wanted features of one member of each of these records, with NaN for what is still unknown."""
        values = np.fmax(self.kept[which], self.state.encoded[which])
        return row_features(self.cases, self.records[which], values, members, wanted)

    def copy(self) -> "Completion":
        """A copy that can be completed without changing this one."""
        return replace(self, state=PartialRecords(*(array.copy() for array in self.state)))

    def offer(
        self,
        which: np.ndarray,
        fields: np.ndarray,
        candidates: np.ndarray,
        chance: np.ndarray,
        move: bool = False,
        limited: bool = False,
    ) -> np.ndarray:
        """Run `partial_records.offer`. Returns the position of the candidate that each record took, or -1."""
        setting = self.cases.setting
        offered = Offer(which, fields, np.ascontiguousarray(candidates), chance, np.full(len(which), -1))

        def work(block: slice) -> None:
            arrays = setting.compiled.arrays
            scale = setting.plausibility.scale
            partial_records.offer(arrays, scale, self.state, rows_of(offered, block), move, limited)

        in_blocks(len(which), work, setting.jobs)
        return offered.taken

    def confirm_deductions(self) -> None:
        """Once all cells have values, mark as deduced those that the kept cells alone force."""
        setting = self.cases.setting
        freed = np.isnan(self.kept)
        unconfirmed = (freed & (self.state.origin != DEDUCED)).any(axis=1, keepdims=True)
        again = self.state._replace(values=self.cases.values[self.records], free=freed & unconfirmed)

        def work(block: slice) -> None:
            partial_records.confirm_deductions(
                setting.compiled.arrays, setting.plausibility.scale, rows_of(again, block)
            )

        in_blocks(len(self.records), work, setting.jobs)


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
    return layout.with_summaries(np.concatenate([values[:, places], extras], axis=2))[lines, members][
        :, wanted
    ]

"""Draws the sample that rules are learnt from, and holds its columns as numbers."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from editcheck.base.errors import DataError
from editcheck.base.hashing import scramble
from editcheck.discovery.declarations import Column, one_line
from editcheck.discovery.suggesting import evidence
from editcheck.editing.records.unit_ids import unit_ids
from editcheck.fields.cells import USABLE, read_column, require_columns, standardised
from editcheck.rules.model import Field
from editcheck.rules.printer import name_text

SAMPLE_ROWS = 20_000
"""The most rows that are kept. They show a case that occurs in one record of a thousand."""
SAMPLE_CELLS = 2_000_000
"""A wide file gets fewer rows, so that the sample has no more cells than this."""
FEWEST_ROWS = 2_000
"""So many rows are kept however wide the file is."""
HELD_OUT_EVERY = 3
"""One record in so many is not learnt from, so that candidates can be tested on it."""
MAX_DECIMALS = 6
"""Numbers with more decimals than this are taken to be unrounded."""
ROUNDED_SHARE = 0.9
"""A column is rounded to a unit if this share of its numbers are multiples of it. The rest may be errors."""
MAX_ZEROS = 3
"""Numbers are not taken to be rounded more coarsely than to thousands."""
WHOLE_NOISE = 1e-6
"""A multiple that is this near to a whole number differs from it only by the noise of floats."""
ENDS = (0.02, 0.98)
"""A column's usual numbers end at these quantiles, which a few errors cannot move far."""


class Sampler:
    """Keeps a random sample of the rows that pass by (bottom-k sampling). A household is kept whole."""

    def __init__(self, group: str | None = None, seed: int = 0) -> None:
        self.group = group
        self.rows = 0  # in the whole file
        self.frame = pd.DataFrame()
        self.keys = np.zeros(0, np.uint64)  # a random number for each kept row, shared within a household
        self._salt = scramble(np.array([seed % 2**63]))
        self._cutoff = np.uint64(2**64 - 1)

    @property
    def record_count(self) -> int:
        """The sampled records, which are households if there is a group."""
        return len(np.unique(self.keys))

    def passing(self, frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """Yield the frames, and sample them on the way."""
        for frame in frames:
            self._add(standardised(frame, "the data").rename(columns=str))
            yield frame

    def _add(self, frame: pd.DataFrame) -> None:
        require_columns(frame, frame.columns)
        keys = scramble(self._identities(frame) ^ self._salt)
        self.rows += len(frame)
        size = int(np.clip(SAMPLE_CELLS // max(frame.shape[1], 1), FEWEST_ROWS, SAMPLE_ROWS))
        all_keys = np.concatenate([self.keys, keys[keys <= self._cutoff]])
        if len(all_keys) > size:
            self._cutoff = np.partition(all_keys, size - 1)[size - 1]
        parts = [self.frame[self.keys <= self._cutoff]] if len(self.keys) else []
        self.frame = pd.concat([*parts, frame[keys <= self._cutoff]], ignore_index=True)
        self.keys = all_keys[all_keys <= self._cutoff]

    def _identities(self, frame: pd.DataFrame) -> np.ndarray:
        if self.group is None:
            return np.arange(self.rows, self.rows + len(frame), dtype=np.uint64)
        require_columns(frame, [self.group])
        ids = unit_ids(frame[self.group])
        if ids.null_count:
            row = self.rows + int(ids.is_null().to_numpy(zero_copy_only=False).argmax()) + 1
            raise DataError(
                f"row {row} has no household id in '{self.group}'. Fill it in, or delete the row."
            )
        return pd.util.hash_array(ids.to_numpy(zero_copy_only=False))


class Variable:
    """A field with its cells in the sample. The search narrows the field, and says why in `remarks`."""

    def __init__(
        self, field: Field, cells: pd.Series, position: int, column: Column | None, *, is_declared: bool
    ) -> None:
        self.field = field
        self.position = position  # among the file's columns. It serves the layout alone, never the search
        self.is_declared = is_declared  # by the user, so the declaration stays as it is
        self.extremes = sorted(column.seen.ends) if column else []  # of the whole file's numbers
        self.file_counts: Mapping[str, int] = column.seen.counts if column else {}  # of each text
        self.is_open_list = False  # it has codes that the file does not show
        self.value_labels = column.variable.value_labels if column else {}
        self.remarks: list[str] = []
        self.confirmed = np.zeros(len(cells), bool)  # the cell adds up with others, so it is right
        self.suspect = np.zeros(len(cells), bool)  # it stands only in balances that fail
        self._cells = cells
        self._read()

    def _read(self) -> None:
        column = read_column(self.field, self._cells)
        # A number, or a category's position; NaN where the cell is blank or unusable.
        self.values = np.where(column.state == USABLE, column.values, np.nan)
        self.known = ~np.isnan(self.values)
        self.numbers = self.values[self.known]
        self.blank = column.blank
        self.answers = column.answers if self.field.type.has_several_answers else None  # by row and answer

    @property
    def name(self) -> str:
        return self.field.name

    @property
    def text(self) -> str:
        """The name as a rule spells it."""
        return name_text(self.name)

    @property
    def label(self) -> str:
        """What a description calls it."""
        return f"'{self.field.description}'" if self.field.description else self.name

    @property
    def has_labels(self) -> bool:
        return bool(self.field.description or self.value_labels)

    def code_label(self, code: str) -> str:
        """What a description calls a category, which is spelt as in a rule."""
        label = self.value_labels.get(code.strip('"')) if self.field.categories else None
        return f"'{one_line(label)}'" if label else code

    @property
    def may_be_narrowed(self) -> bool:
        return not (self.is_declared or self.field.fixed)

    @cached_property
    def unit(self) -> float:
        """The power of ten that the numbers are rounded to."""
        numbers = self.numbers[self.numbers != 0]
        for exponent in range(MAX_ZEROS, -MAX_DECIMALS, -1):
            multiples = numbers / 10.0**exponent
            whole = np.abs(multiples - np.round(multiples)) < WHOLE_NOISE
            if len(numbers) and np.mean(whole & (np.abs(multiples) > 0.5)) >= ROUNDED_SHARE:
                return 10.0**exponent
        return 10.0**-MAX_DECIMALS

    def narrow(self, remark: str = "", **changes: Any) -> None:
        """Change the declaration, and forget the cells that it no longer allows."""
        self.field = replace(self.field, **changes)
        self._read()
        if remark:
            self.remarks.append(remark)


@dataclass(eq=False)
class Sample:
    """The sampled rows, in random order, with a household's rows together."""

    frame: pd.DataFrame
    variables: list[Variable]
    records: np.ndarray  # by row, the number of its record, which is its household if there is a group
    error_rate: float = 0.0  # the share of wrong cells, once it has been estimated

    @classmethod
    def read(
        cls,
        sampler: Sampler,
        drafted: Mapping[str, Field],
        declared: Mapping[str, Field],
        columns: Mapping[str, Column],
    ) -> "Sample":
        """The fields that the user has `declared` take the place of the `drafted` ones."""
        order = np.argsort(sampler.keys, kind="stable")
        frame = sampler.frame.iloc[order].reset_index(drop=True)
        require_columns(frame, declared)
        fields = {**drafted, **declared}
        variables = [
            Variable(fields[name], frame[name], position, columns.get(name), is_declared=name in declared)
            for position, name in enumerate(frame.columns)
            if name in fields
        ]
        # The search settles ties by this order, which depends on the cells alone. NaN has several bit
        # patterns, so a number that is no code stands in for it.
        variables.sort(key=lambda variable: zlib.crc32(np.nan_to_num(variable.values, nan=0.5).tobytes()))
        return cls(frame, variables, pd.factorize(sampler.keys[order])[0])

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def record_count(self) -> int:
        return int(self.records.max(initial=-1)) + 1

    @cached_property
    def held_out(self) -> np.ndarray:
        return self.records % HELD_OUT_EVERY == 0

    @cached_property
    def learning(self) -> np.ndarray:
        return ~self.held_out

    def errors_explain(
        self, broken: np.ndarray, tested: np.ndarray, variables: list[Variable], share: float
    ) -> bool:
        """Whether errors account for the broken rows, if this share of those in the variables break the rule.

        A cell that a balance confirms is no error, and one that a balance doubts says nothing.
        """
        rows = tested & ~np.any([variable.suspect for variable in variables], axis=0)
        cells = sum(int(np.sum(rows & ~variable.confirmed)) for variable in variables)
        return evidence.errors_explain(int(np.sum(broken & rows)), share * cells, self.error_rate)

    @property
    def amounts(self) -> list[Variable]:
        """The numeric variables that are not constant."""
        numeric = (variable for variable in self.variables if variable.field.is_amount)
        return [variable for variable in numeric if variable.known.any() and np.ptp(variable.numbers) > 0]

    @cached_property
    def names(self) -> set[str]:
        return {variable.name for variable in self.variables}

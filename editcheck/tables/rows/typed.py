"""Looks for non-records in batches of columns, while those are being read."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.tables import cells
from editcheck.tables.header import HEAD_ROWS
from editcheck.tables.options import ReadOptions, Wanted
from editcheck.tables.rows.judging import Judge, Row
from editcheck.tables.rows.screen import LAST_ROWS, Screen


class TypedRows:
    """Watches the first and last rows of a Parquet, SPSS, Stata or SAS file.

    These have labels or totals only if they were made from a spreadsheet, and then their first column is
    text. No such row is set aside unasked: reading stops, and the user says what it is.
    """

    def __init__(
        self,
        where: str,
        header: Sequence[str],
        wanted: Mapping[int, Wanted] | None,
        options: ReadOptions,
        blanks: Sequence[str],
    ) -> None:
        self._where = where
        self._header = header
        self._wanted = wanted
        self._options = options
        self._blanks = blanks
        self._count = 0
        self._rows: dict[int, list[str]] = {}  # by index
        self._last: Mapping[int, pa.Array] = {}

    def see(self, batch: Mapping[int, pa.Array]) -> None:
        """Take the next batch, given as its columns by position."""
        settled = self._options.skip_rows or self._options.keep_rows
        if settled or not cells.is_text(batch[0].type) or not len(batch[0]):
            return
        if self._count < HEAD_ROWS:
            self._keep(batch, 0, HEAD_ROWS - self._count)
        self._count += len(batch[0])
        self._last = batch

    def _keep(self, batch: Mapping[int, pa.Array], start: int, count: int) -> None:
        for position, column in batch.items():
            for index, text in enumerate(
                cells.as_text(column.slice(start, count)).to_pylist(), self._count + start
            ):
                if index not in self._rows:
                    self._rows[index] = [""] * (max(batch) + 1)
                self._rows[index][position] = text or ""

    def finish(self, numbers: Callable[[Sequence[int]], np.ndarray]) -> None:
        """After the last batch, raise a DataError if a row may not be a record."""
        if not self._last:
            return
        total = self._count
        size = len(self._last[0])
        self._count -= size
        self._keep(self._last, max(0, size - LAST_ROWS), LAST_ROWS)
        sample = [row for index, row in self._rows.items() if index < HEAD_ROWS]
        judge = Judge(self._header, self._wanted, sample, self._blanks)
        screen = Screen(self._where, judge, self._options, numbers, may_skip=False)
        screen.sift(total, lambda at: Row(at + 1, self._rows.get(at, ())), (), np.empty(0, int), last=True)


def refuse_second_header(
    where: str,
    header: Sequence[str],
    wanted: Mapping[int, Wanted],
    batch: Mapping[int, pa.Array],
    first_row: int,
) -> None:
    """Raise a DataError if a row repeats the header, as when files have been concatenated."""
    repeats = None
    for position, column in wanted.items():
        text = cells.typed_text(batch[position])
        if text is None:
            return
        same = pc.equal(text, header[position]).fill_null(False)
        repeats = same if repeats is None else pc.and_(repeats, same)
        if not repeats.true_count or header[position] in column.categories:
            return
    if len(wanted) > 1:
        row = first_row + pc.index(repeats, True).as_py() + 1
        raise DataError(
            f"{where}: row {row} of the data repeats the header. Delete it, or give its place in the file "
            "with --skip-rows."
        )

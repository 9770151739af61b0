"""Goes through a file's rows in order, and finds those that are not records.

A large file must not be slowed down, so only suspects are looked at: the first and the last rows, those
below an empty row or below another non-record, and those that the file's format points out.
"""

import heapq
import logging
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.tables import cells
from editcheck.tables.header import HEAD_ROWS
from editcheck.tables.options import ReadOptions, Wanted
from editcheck.tables.row_classifier import (
    COMPARED_COLUMNS,
    Comparison,
    Row,
    RowClassifier,
    Verdict,
    compared,
)

TOP_ROWS = 4
"""How many rows below the header may be further headings."""
LAST_ROWS = 12
"""How many rows at the end are always looked at."""
FEWEST_SUMMED = 4
"""With fewer rows above it, a row without a label may equal their sum by chance."""
LISTED_RUNS = 12
"""The most runs of row numbers that one message lists."""

log = logging.getLogger("editcheck")


class Screen:
    """Finds the non-records of one file. Call `find_non_records` for each stretch of rows, then `finish`.

    `numbers` gives these columns of all the rows below the header as a matrix. It is called only to test
    a total. `unit` is what messages call a row. Unless `may_skip`, every non-record counts as unclear.
    """

    def __init__(
        self,
        where: str,
        classifier: RowClassifier,
        options: ReadOptions,
        numbers: Callable[[Sequence[int]], np.ndarray],
        unit: str = "row",
        may_skip: bool = True,
    ) -> None:
        self._where = where
        self._classifier = classifier
        self._unit = unit
        self._may_skip = may_skip
        self.skip = RowRanges(options.skip_rows, "--skip-rows")
        self._keep = RowRanges(options.keep_rows, "--keep-rows")
        self._numbers = cache(lambda: numbers(classifier.numeric[:COMPARED_COLUMNS]))
        self._seen = 0  # the rows in earlier stretches
        self._others: list[int] = []  # the indices of the non-records among all rows
        self._found: list[Row] = []  # those of them that the user did not name
        self._unclear: list[Row] = []
        self._other_table: Verdict | None = None  # the verdict on its heading, once one has begun

    @property
    def has_found(self) -> bool:
        return bool(self._others)

    def find_non_records(
        self, count: int, row_at: Callable[[int], Row], suspects: Iterable[int], named: np.ndarray, last: bool
    ) -> list[int]:
        """The indices of the non-records among the next `count` rows.

        `named` are the indices of the rows that --skip-rows names, and `last` says that no rows follow.
        """
        row_at = cache(row_at)
        skipped = set(named.tolist())
        ends = range(max(0, count - LAST_ROWS), count) if last else range(0)
        first_unused = count
        while last and first_unused > 1 and self._classifier.is_unused(row_at(first_unused - 1)):
            first_unused -= 1
        top = range(min(TOP_ROWS, count)) if not self._seen else range(min(1, count))
        waiting = sorted({*suspects, *skipped, *top, *ends, *range(first_unused, count)})
        machine = [at for at in top if not self._seen and self._classifier.is_machine_heading(row_at(at))]
        others = []
        done = -1
        while waiting:
            at = heapq.heappop(waiting)
            if at == done:
                continue
            done = at
            if at not in skipped:
                row = row_at(at)._replace(outside=True) if at >= first_unused else row_at(at)
                below = row_at(at + 1) if at + 1 < count else None
                if not row.outside and self._shares_label(row, [below, row_at(at - 1) if at else None]):
                    continue
                verdict = self._verdict(row, below, self._seen + at, at in ends, at < max(machine, default=0))
                if verdict is Verdict.RECORD:
                    continue
                if verdict is Verdict.OTHER and self._may_skip:
                    self._found.append(row)
                else:
                    self._unclear.append(row)
            others.append(at)
            self._others.append(self._seen + at)
            if at + 1 < count:
                heapq.heappush(waiting, at + 1)
        self._seen += count
        if self._unclear:
            raise DataError(self._question())
        return others

    def _shares_label(self, row: Row, neighbours: Sequence[Row | None]) -> bool:
        """Whether a word such as "Average" stands in the next row too, and so is a category."""
        label = self._classifier.label(row)
        if label is None or row.summarising or self._other_table:
            return False
        label_cell = slice(label[0], label[0] + 1)
        same = (other.cells[label_cell] == row.cells[label_cell] for other in neighbours if other)
        return any(same) and not self._classifier.lacks_id(row)

    def _verdict(self, row: Row, below: Row | None, index: int, at_end: bool, above_heading: bool) -> Verdict:
        classifier = self._classifier
        # A repeated header is refused later, when the rows are read.
        if classifier.has_no_fields or row.number in self._keep or classifier.repeats_header(row):
            self._other_table = None
            return Verdict.RECORD
        if row.outside:
            return Verdict.OTHER
        if self._other_table:
            return Verdict.UNCLEAR if classifier.has_id(row) else self._other_table
        at_top = index == len(self._others) and index < TOP_ROWS
        follows_other = self._others[-1:] == [index - 1] and not at_top
        apart = follows_other or (row.after_gap and not at_top)
        if at_top and above_heading and not classifier.has_id(row):
            return Verdict.OTHER
        if (at_top or apart) and (verdict := classifier.as_heading(row)) is not Verdict.RECORD:
            if at_top or classifier.is_machine_heading(row):
                return verdict
            if sum(bool(cell.strip()) for cell in row.cells) > 1:
                verdict = verdict if classifier.has_ids else Verdict.UNCLEAR
                self._other_table = verdict if below and not below.after_gap else None
                return verdict
        if (verdict := classifier.as_note(row, apart)) is not Verdict.RECORD:
            return verdict
        verdict = self._as_summary(row, below, index, at_end, apart)
        if verdict is Verdict.RECORD and (apart or (at_end and below is None)):
            return Verdict.UNCLEAR if classifier.has_strange_id(row, follows_other) else verdict
        return verdict

    def _as_summary(self, row: Row, below: Row | None, index: int, at_end: bool, apart: bool) -> Verdict:
        labelled = self._classifier.label(row) is not None
        closes = at_end and (below is None or apart or below.after_gap)
        if not (labelled or row.summarising or (closes and index - len(self._others) >= FEWEST_SUMMED)):
            return Verdict.RECORD
        # Below an empty row or a subtotal, the next group of records may begin.
        cut_off = apart and at_end and (labelled or below is None or not self._classifier.has_id(below))
        return self._classifier.as_summary(
            row, cut_off, lambda statistic: self._compare(row, index, statistic, labelled)
        )

    def _compare(self, row: Row, index: int, statistic: str, labelled: bool) -> Comparison:
        """Compare a row with all the records above it, and with those since the last non-record."""
        if not self._classifier.numeric or not (labelled or self._classifier.may_be_sum(row)):
            return Comparison.IMPOSSIBLE
        numbers = self._numbers()
        groups = [np.delete(numbers[:index], self._others, axis=0)]
        if self._others:
            groups.append(numbers[self._others[-1] + 1 : index])
        if not len(groups[0]):  # the totals may stand above the records
            groups = [numbers[index + 1 :]]
        return min((compared(numbers[index], group, statistic) for group in groups), key=lambda c: c.value)

    def finish(self) -> None:
        """Name the rows that were set aside."""
        if self._found:
            one = len(self._found) == 1
            log.warning(
                f"{self._where}: {self._named(self._found)} "
                f"{'is not a record' if one else 'are not records'}, "
                f"and {'is' if one else 'are'} left alone. If that is wrong, give --keep-rows."
            )

    def _question(self) -> str:
        numbers = ",".join(_runs(row.number for row in self._unclear))
        one = len(self._unclear) == 1
        return (
            f"{self._where}: {self._named(self._unclear)} may hold labels, totals or a note instead of "
            f"{'a record' if one else 'records'}. Give --skip-rows {numbers} to leave "
            f"{'it' if one else 'them'} alone, or --keep-rows {numbers} to edit {'it' if one else 'them'} "
            "like the other records."
        )

    def _named(self, rows: Sequence[Row]) -> str:
        spans = _runs(row.number for row in rows)
        more = " and more" if len(spans) > LISTED_RUNS else ""
        firsts = (next((cell.strip() for cell in row.cells if cell.strip()), "") for row in rows[:4])
        shown = ", ".join(f"'{' '.join(text.split())[:30]}'" for text in firsts)
        if len(rows) > 4:
            shown += ", ..."
        unit = f"{self._unit}s" if len(rows) > 1 else self._unit
        return f"{unit} {', '.join(spans[:LISTED_RUNS])}{more} ({shown})"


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
            texts = cells.as_text(column.slice(start, count)).to_pylist()
            for index, text in enumerate(texts, self._count + start):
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
        classifier = RowClassifier(self._header, self._wanted, sample, self._blanks)
        screen = Screen(self._where, classifier, self._options, numbers, may_skip=False)
        screen.find_non_records(
            total, lambda at: Row(at + 1, self._rows.get(at, ())), (), np.empty(0, int), last=True
        )


class RowRanges:
    """Row numbers as the user gives them: "2-3,15-" is 2, 3, and 15 to the end."""

    def __init__(self, text: str | None, option: str) -> None:
        self._spans: list[tuple[int, int]] = []
        for part in ("1-" if text == "all" else text).split(",") if text else ():
            found = re.fullmatch(r"\s*([1-9][0-9]{0,14})\s*(-\s*([0-9]{1,15})?)?\s*", part)
            first = int(found[1]) if found else 0
            last = first
            if found and found[2]:
                last = int(found[3]) if found[3] else sys.maxsize
            if not found or last < first:
                raise DataError(
                    f"{option} takes row numbers such as 14, 2-3 or 20- (to the end), not '{text}'."
                )
            self._spans.append((first, last))

    def __bool__(self) -> bool:
        return bool(self._spans)

    def __contains__(self, number: int) -> bool:
        return any(first <= number <= last for first, last in self._spans)

    def mask(self, numbers: np.ndarray) -> np.ndarray:
        inside = np.zeros(len(numbers), bool)
        for first, last in self._spans:
            inside |= (numbers >= first) & (numbers <= last)
        return inside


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


def report_empty_rows(where: str, count: int) -> None:
    """Warn that this many empty rows are not taken for records, if there are any."""
    if count:
        log.warning(
            f"{where}: {count:,} {'row' if count == 1 else 'rows'} with no content in any column "
            f"{'is' if count == 1 else 'are'} not counted, checked or imputed. If such a row is a "
            "respondent, give it an id."
        )


def _runs(numbers: Iterable[int]) -> list[str]:
    """Ascending numbers as runs: ["2-3", "15"]."""
    spans: list[list[int]] = []
    for number in numbers:
        if spans and number == spans[-1][1] + 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    return [f"{first}-{last}" if last > first else str(first) for first, last in spans]

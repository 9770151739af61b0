"""Text files whose columns are lined up with spaces, or have fixed widths."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import groupby
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.tables import endings
from editcheck.tables.cells import TEXT
from editcheck.tables.csv import records
from editcheck.tables.csv.delimited import CellFormatter, DelimitedFile
from editcheck.tables.csv.records import Block, Span
from editcheck.tables.data_file import Changes, log


class _LineFile(DelimitedFile):
    """A file with one record on each line, whose cells are found by their places."""

    _quoting = False

    @abstractmethod
    def _with_cell(self, line: str, position: int, cell: str) -> str | None:
        """The line with a new cell, or None if there is no room for it."""

    def _keeps_layout(self, target: Path) -> bool:
        return endings.format_of(target) in (endings.format_of(self.path), ".txt", ".dat")

    def _spliced(self, block: Block, changes: Changes, formatter: CellFormatter) -> bytes:
        pieces: list[bytes] = []
        done = 0
        for row, in_row in groupby(zip(*changes[:3], strict=True), key=lambda change: change[0]):
            line = block.record(row).decode()
            for _, position, new in in_row:
                cell = self._new_cell(position, new, line, formatter)
                if (changed := self._with_cell(line, position, cell)) is None:
                    raise DataError(
                        f"{self._line(block.offset + block.starts[row])} has no room for the new value "
                        f"{cell} of '{self.header[position]}'. Write the output as .csv."
                    )
                line = changed
            pieces += (block.data[done : block.starts[row]], line.encode())
            done = block.ends[row]
        return b"".join([*pieces, block.data[done:]])

    @abstractmethod
    def _new_cell(self, position: int, new: str, line: str, formatter: CellFormatter) -> str:
        """The text of a new value, without the spaces around it."""


class AlignedFile(_LineFile):
    """Columns that are set apart by runs of spaces, as statistical programs print them."""

    def _spans(self, line: str) -> list[Span] | None:
        return records.aligned_cells(line, self._dialect.spans, self._dialect.lined_up)

    def _cells(self, record: bytes) -> list[str]:
        line = record.decode()
        return _texts(line, self._spans(line) or records.found_by(records.PHRASES, line))

    def _parsed(self, block: Block, positions: Sequence[int], strict: bool = True) -> list[pa.Array]:
        rows = []
        for index in range(len(block.starts)):
            line = block.record(index).decode()
            found = self._spans(line)
            if found is None and strict:
                raise DataError(
                    f"{self._line(block.offset + block.starts[index])} does not have one cell for each of "
                    f"the {len(self.header)} columns. Write NA for a blank and put quotes around several "
                    "words, or give the columns' positions with --layout."
                )
            rows.append(_texts(line, found or [(0, 0)] * len(self.header)))
        return [pa.array([row[position] for row in rows], TEXT) for position in positions]

    def _new_cell(self, position: int, new: str, line: str, formatter: CellFormatter) -> str:
        start, end = (self._spans(line) or self._dialect.spans)[position]
        cell = formatter.cell(position, new, line[start:end].encode()).decode()
        return cell or self.wanted[position].blank_word

    def _with_cell(self, line: str, position: int, cell: str) -> str | None:
        found = self._spans(line) or self._dialect.spans
        (start, end) = found[position]
        expected = _texts(line, found)
        left, right = self._dialect.spans[position]
        line = line.ljust(start)
        before = line[:start]
        after = line[end:]
        growth = len(cell) - (end - start)
        if self._dialect.lined_up and end == right and start != left:  # a right-aligned cell grows leftwards
            before = _resized(before[::-1], growth)[::-1] if before.strip() else " " * (len(before) - growth)
        elif self._dialect.lined_up and after:
            after = _resized(after, growth)
        line = before + cell + after
        expected[position] = records.unquoted(cell.encode()).decode()
        return line if _texts(line, self._spans(line) or []) == expected else None


def _resized(text: str, growth: int) -> str:
    """Take `growth` spaces from the start of the text, or add them, but leave a gap of two if it had one."""
    gap = len(text) - len(text.lstrip(" "))
    return " " * max(min(gap, 2), gap - growth) + text[gap:]


def _texts(line: str, found: Sequence[Span]) -> list[str]:
    texts = [line[start:end] for start, end in found]
    return [records.unquoted(text.encode()).decode() for text in texts] if '"' in line else texts


class FixedWidthFile(_LineFile):
    """Columns at the positions that the user's layout gives. There is no header."""

    def _usual_mark(self) -> str | None:
        return "."

    def _cells(self, record: bytes) -> list[str]:
        line = record.decode()
        return [line[start:end].strip() for start, end in self._dialect.spans]

    def _parsed(self, block: Block, positions: Sequence[int], strict: bool = True) -> list[pa.Array]:
        bounds = zip(block.starts.tolist(), block.ends.tolist(), strict=True)
        lines = pa.array([block.data[start:end] for start, end in bounds], pa.large_binary()).cast(TEXT)
        last = max(self.wanted, default=0)
        if (
            strict
            and not self._warned
            and (pc.max(pc.utf8_length(lines)).as_py() or 0) <= self._dialect.spans[last][0]
        ):
            self._warned = True
            log.warning(f"{self.path}: no line reaches the column '{self.header[last]}'. Check --layout.")
        return [
            pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(lines, *self._dialect.spans[position]))
            for position in positions
        ]

    def _new_cell(self, position: int, new: str, line: str, formatter: CellFormatter) -> str:
        if not new:
            return formatter.cell(position, new, b"").decode() if self._padding(position)[2] else ""
        return self.number_text(new, position, ".") if self.wanted[position].numeric else new

    @cached_property
    def _padding(self) -> Callable[[int], tuple[bool, bool, bool]]:
        return cache(self._padding_of)

    def _padding_of(self, position: int) -> tuple[bool, bool, bool]:
        """Whether the column pads with zeros, is left-aligned, and has a code for blank."""
        cells = [row[position].decode() for row in self._dialect.sample if row[position].strip()]
        zeros = any(cell[0] == "0" and cell[1:2].isdigit() for cell in cells)
        left = sum(cell[-1] == " " for cell in cells) - sum(cell[0] == " " for cell in cells)
        coded = any(cell.strip() in self.na.of(position) for cell in cells)
        return zeros, left > 0 or (left == 0 and not self.wanted[position].numeric), coded

    def _with_cell(self, line: str, position: int, cell: str) -> str | None:
        (start, end) = self._dialect.spans[position]
        (zeros, left, _) = self._padding(position)
        width = end - start
        if len(cell) > width:
            return None
        if zeros and self.wanted[position].numeric and cell[-1:].isdigit():
            cell = cell.zfill(width)
        return line[:start].ljust(start) + (cell.ljust(width) if left else cell.rjust(width)) + line[end:]

"""A delimited text file. Arrow parses it in blocks; writing splices new cells into the original text."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from editcheck.base.errors import DataError
from editcheck.base.words import BLANKS, counted
from editcheck.tables import compression, endings
from editcheck.tables.cells import TEXT
from editcheck.tables.changes import Changes, Sheets
from editcheck.tables.csv import records
from editcheck.tables.csv.dialect import Dialect, line_at
from editcheck.tables.csv.encoding import as_utf8
from editcheck.tables.csv.records import Block, Malformed
from editcheck.tables.csv.sifting import Sifter
from editcheck.tables.data_file import DataFile, log
from editcheck.tables.limits import MEGABYTE
from editcheck.tables.options import ReadOptions, Wanted
from editcheck.tables.rows.judging import Judge
from editcheck.tables.rows.screen import Screen

BLOCK_BYTES = 4 * MEGABYTE


class DelimitedFile(DataFile):
    delimiter: str
    _quoting = True  # whether quotes can hide a line end

    def __init__(
        self, path: Path, dialect: Dialect, wanted: Sequence[Wanted] | None, options: ReadOptions
    ) -> None:
        self._dialect = dialect
        self.delimiter = self._dialect.delimiter
        self._delimiter_byte = self.delimiter.encode()
        self._warned = False
        super().__init__(path, self._dialect.header, wanted, options)

    def _prepare(self) -> None:
        sample = [[records.unquoted(cell).decode() for cell in row] for row in self._dialect.sample]
        judge = Judge(self.header, self.declared, sample, self.na.all)
        screen = Screen(self.where, judge, self.options, self._all_numbers, unit="line")
        self._sifter = Sifter(self.where, screen, self._cells, self._delimiter_byte, self._dialect.header_end)

    def _cells(self, record: bytes) -> list[str]:
        return [records.unquoted(cell).decode() for cell in records.split(record, self._delimiter_byte)]

    def _all_numbers(self, positions: Sequence[int]) -> np.ndarray:
        blocks = (block for block in self._all_blocks() if len(block.starts))
        return self.as_numbers(self._parsed(block, positions, strict=False) for block in blocks)

    def _usual_mark(self) -> str | None:
        return "." if self.delimiter == "," else None

    @cached_property
    def records(self) -> int:
        return sum(len(block.starts) for block in self._blocks())

    def _blocks(self) -> Iterator[Block]:
        """Yield the text below the header in blocks of whole records."""
        yield from self._sifter.sifted(self._all_blocks())
        self.non_records = self._sifter.non_records

    def _all_blocks(self) -> Iterator[Block]:
        """Like `_blocks`, but rows that are not records are listed too."""
        try:
            yield from records.blocks(self._body(), self._delimiter_byte, quoting=self._quoting)
        except Malformed as error:
            raise DataError(f"{self._line(error.args[0])}: {error.args[1]}") from None

    def _body(self) -> Iterator[bytes]:
        skip = self._dialect.body
        for piece in as_utf8(self.path, self._dialect.encoding, BLOCK_BYTES):
            yield piece[skip:]
            skip = max(0, skip - len(piece))

    def _line(self, offset: int) -> str:
        """The file name and line number of a byte offset below the header, for a message."""
        line = 1
        left = self._dialect.body + offset
        last = b""
        for piece in as_utf8(self.path, self._dialect.encoding, BLOCK_BYTES):
            line += line_at(piece, left) - 1 - (last + piece[:1] == b"\r\n")
            left = left - len(piece)
            last = piece[-1:]
            if left <= 0:
                break
        return f"{self.path}, line {line}"

    def batches(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        given = False
        for block in self._blocks():
            if len(block.starts):
                given = True
                yield self._parsed(block, positions)
        if not given:
            yield [pa.array([], TEXT) for _ in positions]

    def _parsed(self, block: Block, positions: Sequence[int], strict: bool = True) -> list[pa.Array]:
        """Parse a block with Arrow, first normalising its records if Arrow might misread them.

        Unless `strict`, a row may have any number of cells.
        """
        if block.tidy:
            try:
                return self._by_arrow(block.data, positions, len(block.starts))
            except pa.ArrowInvalid:
                pass  # some row has too few or too many cells
        lines = [self._normalised(block, index, strict) for index in range(len(block.starts))]
        return self._by_arrow(b"\n".join([b"", *lines]), positions, len(lines))

    def _by_arrow(self, data: bytes, positions: Sequence[int], count: int) -> list[pa.Array]:
        names = [str(position) for position in positions]
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(
                column_names=[str(position) for position in range(len(self.header))],
                block_size=len(data) + 1,
                use_threads=False,
            ),
            csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, TEXT), include_columns=names, check_utf8=False
            ),
        )
        if len(table) != count:
            raise pa.ArrowInvalid(f"{len(table)} rows were read where {count} were seen")
        return [
            column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns
        ]

    def _normalised(self, block: Block, index: int, strict: bool) -> bytes:
        """Rewrite a record with standard quoting (RFC 4180) and exactly as many cells as the header."""
        record = block.record(index)
        width = len(self.header)
        if b'"' not in record and record.count(self._delimiter_byte) == width - 1:
            return record
        cells = [records.unquoted(cell) for cell in records.split(record, self._delimiter_byte)]
        if strict and any(cell.strip() for cell in cells[width:]):
            raise DataError(
                f"{self._line(block.offset + block.starts[index])} has {len(cells)} cells, "
                f"but the header has {width}. Put quotes around a cell that holds {self.delimiter!r}, "
                "or give --delimiter or --header-row; or --row-names, if R added the first cell."
            )
        if strict and len(cells) <= max(self.wanted, default=-1):
            self._short_row(block.offset + block.starts[index], cells)
        return self._delimiter_byte.join(map(records.quoted, (cells + [b""] * width)[:width]))

    def _short_row(self, offset: int, cells: list[bytes]) -> None:
        """Report a row that ends before the last wanted column."""
        if len(cells) == 1 and len(self.columns) > 2:
            raise DataError(
                f"{self._line(offset)} has one cell ('{cells[0].decode()[:40]}'), but the header has "
                f"{len(self.header)}. Name the line with --skip-rows if it is a note, or else complete it."
            )
        if not self._warned:
            self._warned = True
            log.warning(
                f"{self._line(offset)} has {counted(len(cells), 'cell')}, but the header has "
                f"{len(self.header)}. The last cells of such rows are read as blank; "
                "check that the file is whole."
            )

    def _keeps_layout(self, target: Path) -> bool:
        """Whether the target's ending suits the file's delimiter."""
        ending = endings.format_of(target)
        if ending not in endings.TEXT:
            return False
        fitting = {".csv": ",;", ".tsv": "\t", ".tab": "\t", ".txt": self.delimiter}
        return (
            ending == endings.format_of(self.path)
            or self.delimiter in fitting.get(ending, "")
            or target.suffix.lower() == self.path.suffix.lower() == ".zip"
        )

    def rewrite(self, target: Path, changes: Changes, sheets: Sheets) -> bool:
        if not self._keeps_layout(target):
            return False
        name, bom = self._dialect.encoding
        with compression.writing(target, compression.member_name(self.path)) as file:
            file.write(bom)
            for text in self._changed_text(changes):
                try:
                    file.write(text if name == "utf-8" else text.decode().encode(name))
                except UnicodeEncodeError as error:
                    raise DataError(
                        f"{self.path} is in {name}, which lacks the '{error.object[error.start]}' of a new "
                        "value. Save the data as UTF-8, give --encoding, or write a workbook."
                    ) from None
        return True

    def _changed_text(self, changes: Changes) -> Iterator[bytes]:
        """Yield the whole file as UTF-8, with the changes applied."""
        top = b""
        for piece in as_utf8(self.path, self._dialect.encoding, BLOCK_BYTES):
            top += piece
            if len(top) >= self._dialect.body:
                break
        yield top[: self._dialect.body]
        formatter = CellFormatter(self, self._dialect.sample)
        first = 0
        for block in self._blocks():
            here = changes.within(first, len(block.starts))
            first += len(block.starts)
            text = self._spliced(block, here, formatter) if len(here.row) else block.data
            if (here.new == "").any() and self._count(text) < self._count(block.data):
                # A record with only empty cells would be skipped on reading, so write NA for blank.
                words = np.array([self.wanted[at].blank_word for at in here.position], object)
                text = self._spliced(
                    block, here._replace(new=np.where(here.new == "", words, here.new)), formatter
                )
            yield text

    def _count(self, text: bytes) -> int:
        return len(records.scan(text, 0, self._delimiter_byte, quoting=self._quoting).starts)

    def _spliced(self, block: Block, changes: Changes, formatter: "CellFormatter") -> bytes:
        """The block's text with the changed cells replaced, and every other byte kept."""
        data = block.data
        row = changes.row
        position = changes.position
        delimiters = np.append(block.delimiters(self._delimiter_byte), len(data))
        first = np.searchsorted(delimiters, block.starts)[row]
        last = np.searchsorted(delimiters, block.ends)[row] - first  # the position of the record's last cell
        ends = np.minimum(delimiters.take(first + position, mode="clip"), block.ends[row])
        after = np.minimum(delimiters.take(first + position - 1, mode="clip") + 1, ends)
        starts = np.where(position == 0, block.starts[row], after)
        earlier = np.where(np.append(False, row[1:] == row[:-1]), np.roll(position, 1), 0)
        # The delimiters to add where a row ends before the column of its new cell.
        lacking = np.maximum(position - np.maximum(last, earlier), 0)
        pieces: list[bytes] = []
        done = 0
        for start, end, gap, column, new in zip(
            starts.tolist(),
            ends.tolist(),
            lacking.tolist(),
            position.tolist(),
            changes.new.tolist(),
            strict=True,
        ):
            cell = formatter.cell(column, new, data[start:end])
            pieces += (data[done:start], self._delimiter_byte * gap + cell)
            done = end
        pieces.append(data[done:])
        return b"".join(pieces)


class CellFormatter:
    """Formats new values like the file's first rows: same decimal mark, quoting and word for blank."""

    def __init__(self, file: DelimitedFile, sample: list[list[bytes]]) -> None:
        self._file = file
        self._sample = sample
        self._cached = cache(self._cell)
        self._style = cache(self._style_of)

    def cell(self, position: int, new: str, old: bytes) -> bytes:
        """The bytes of a new value that replaces the cell `old`."""
        return self._cached(position, new, old[:1] == b'"', old if self._file.has_units(position) else b"")

    def _cell(self, position: int, new: str, was_quoted: bool, old: bytes) -> bytes:
        blank, always_quoted, comma_codes = self._style(position)
        if not new:
            return blank
        if self._file.wanted[position].numeric:
            mark = "," if self._file.delimiter == ";" else "."
            new = self._file.number_text(new, position, mark, records.unquoted(old).decode())
        elif comma_codes and new.replace(".", "", 1).isdigit():
            new = new.replace(".", ",")
        needed = any(sign in new for sign in (self._file.delimiter, '"', "\r", "\n"))
        return records.quoted(new.encode()) if needed or was_quoted or always_quoted else new.encode()

    def _style_of(self, position: int) -> tuple[bytes, bool, bool]:
        """A column's word for blank, whether it is always quoted, and whether its codes use commas."""
        column = self._file.wanted[position]
        words = (*column.blanks, *self._file.na.of(position))
        spellings = {blank.encode() for blank in words if blank not in column.categories}
        own = [row[position] for row in self._sample if position < len(row)]
        blanks = [cell for cell in own if records.unquoted(cell).strip() in spellings]
        values = [cell for cell in own if cell not in blanks]
        if not blanks:
            blanks = [cell for cell in self._blanks_elsewhere if records.unquoted(cell).strip() in spellings]
        blank = Counter(blanks).most_common(1)[0][0] if blanks else b""
        always_quoted = bool(values) and all(map(records.is_quoted, values))
        codes = {code.replace(".", ",").encode() for code in column.categories if "." in code}
        return blank, always_quoted, any(records.unquoted(cell) in codes for cell in values)

    @cached_property
    def _blanks_elsewhere(self) -> list[bytes]:
        spellings = {blank.encode() for blank in (*BLANKS, *self._file.na.all)}
        return [
            row[position]
            for position, column in self._file.wanted.items()
            for row in self._sample
            if position < len(row)
            and (text := row[position].strip(b' "')) in spellings
            and text.decode() not in column.named
        ]

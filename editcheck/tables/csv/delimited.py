"""A delimited text file. Arrow parses it in blocks; writing splices new cells into the original text."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from editcheck.base.errors import DataError
from editcheck.base.words import BLANKS, counted
from editcheck.tables import endings
from editcheck.tables.cells import TEXT
from editcheck.tables.csv import records, streams
from editcheck.tables.csv.dialect import Dialect, line_at
from editcheck.tables.csv.records import Block, Malformed
from editcheck.tables.data_file import Changes, DataFile, Sheets, log
from editcheck.tables.limits import MEGABYTE
from editcheck.tables.options import ReadOptions, Wanted
from editcheck.tables.row_classifier import SUBTOTAL_STEMS, Row, RowClassifier
from editcheck.tables.row_screen import Screen, report_empty_rows

RARE_LINES = 20
"""A line is a suspect if at most this many lines of its block start with the same character."""
MOST_SUSPECTS = 2000
"""A sign that more rows of a block have than this is no sign, but a habit of the file."""
SEARCHED_BYTES = 2**20
"""Subtotals are looked for this far into a file, and further only if it has rows that are not records."""

BLOCK_BYTES = 4 * MEGABYTE
"""How much text is parsed at a time: enough to keep Arrow busy, and little memory."""


class DelimitedFile(DataFile):
    """A text file in which a delimiter stands between the cells."""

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
        sample = [records.texts(row) for row in self._dialect.sample]
        classifier = RowClassifier(self.header, self.declared, sample, self.na.all)
        screen = Screen(self.where, classifier, self.options, self._all_numbers, unit="line")
        self._block_screen = _BlockScreen(
            self.where, screen, self._cells, self._delimiter_byte, self._dialect.header_end
        )

    def _cells(self, record: bytes) -> list[str]:
        return records.texts(records.split(record, self._delimiter_byte))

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
        yield from self._block_screen.records_only(self._all_blocks())
        self.non_records = self._block_screen.non_records

    def _all_blocks(self) -> Iterator[Block]:
        """Like `_blocks`, but rows that are not records are listed too."""
        try:
            yield from records.blocks(self._body(), self._delimiter_byte, quoting=self._quoting)
        except Malformed as error:
            raise DataError(f"{self._line(error.args[0])}: {error.args[1]}") from None

    def _body(self) -> Iterator[bytes]:
        skip = self._dialect.body
        for piece in streams.as_utf8(self.path, self._dialect.encoding, BLOCK_BYTES):
            yield piece[skip:]
            skip = max(0, skip - len(piece))

    def _line(self, offset: int) -> str:
        """The file name and line number of a byte offset below the header, for a message."""
        line = 1
        left = self._dialect.body + offset
        last = b""
        for piece in streams.as_utf8(self.path, self._dialect.encoding, BLOCK_BYTES):
            line += line_at(piece, left) - 1
            if last + piece[:1] == b"\r\n":  # a line end that the pieces cut in two
                line -= 1
            left -= len(piece)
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
        with streams.writing(target, streams.member_name(self.path)) as file:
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
        for piece in streams.as_utf8(self.path, self._dialect.encoding, BLOCK_BYTES):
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
        cells = [row[position] for row in self._sample if position < len(row)]
        blanks = [cell for cell in cells if records.unquoted(cell).strip() in spellings]
        values = [cell for cell in cells if cell not in blanks]
        if not blanks:
            blanks = [cell for cell in self._blanks_elsewhere if records.unquoted(cell).strip() in spellings]
        blank = Counter(blanks).most_common(1)[0][0] if blanks else b""
        always_quoted = bool(values) and all(map(records.is_quoted, values))
        codes = {code.replace(".", ",").encode() for code in column.categories if "." in code}
        return blank, always_quoted, any(records.unquoted(cell) in codes for cell in values)

    @cached_property
    def _blanks_elsewhere(self) -> list[bytes]:
        spellings = {blank.encode() for blank in (*BLANKS, *self._file.na.all)}
        blanks = []
        for position, column in self._file.wanted.items():
            for cell in (row[position] for row in self._sample if position < len(row)):
                text = cell.strip(b' "')
                if text in spellings and text.decode() not in column.named:
                    blanks.append(cell)
        return blanks


class _BlockScreen:
    """Screens each block on the first pass over the file, and remembers the result for later passes."""

    def __init__(
        self,
        where: str,
        screen: Screen,
        cells: Callable[[bytes], list[str]],
        delimiter: bytes,
        header_end: int,
    ) -> None:
        self._where = where
        self._screen = screen
        self._cells = cells
        self._delimiter = delimiter
        self._others: list[list[int]] = []  # for each block
        self._line = header_end  # the line on which the next block starts
        self._trail = b""  # what follows the last record so far
        self._empty_rows = 0

    @property
    def non_records(self) -> int:
        return sum(map(len, self._others))

    def records_only(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Yield the blocks with only their records listed. Their text stays whole."""
        for number, block in enumerate(blocks):
            if number == len(self._others):
                self._others.append(self._non_records_in(block))
                if block.last:
                    self._screen.finish()
                    report_empty_rows(self._where, self._empty_rows)
            if others := self._others[number]:
                block = block._replace(
                    starts=np.delete(block.starts, others), ends=np.delete(block.ends, others), tidy=False
                )
            yield block

    def _non_records_in(self, block: Block) -> list[int]:
        count = len(block.starts)
        others = []
        if self._trail.endswith(b"\r") and block.data.startswith(b"\n"):
            self._line -= 1  # a line end that the blocks cut in two
        if count:
            gaps = self._gaps(block)

            def line_of(at: int | slice) -> np.ndarray:
                return self._line + np.searchsorted(block.line_ends, block.starts[at])

            def row_at(at: int) -> Row:
                return Row(int(line_of(at)), self._cells(block.record(at)), at in gaps)

            skip = self._screen.skip
            named = np.flatnonzero(skip.mask(line_of(slice(None)))) if skip else np.empty(0, int)
            suspects = []
            for rows in (list(gaps), _rare_starts(block), self._labelled(block)):
                if len(rows) <= MOST_SUSPECTS or self._screen.has_found:
                    suspects += rows
            others = self._screen.find_non_records(count, row_at, suspects, named, block.last)
            self._empty_rows += sum(gaps[at] for at in gaps.keys() - set(others))
        self._line += len(block.line_ends)
        self._trail = block.data[block.ends[-1] :] if count else self._trail[-1000:] + block.data
        return others

    def _gaps(self, block: Block) -> dict[int, int]:
        """The rows below an empty line, each with the number of empty lines above it that have delimiters."""
        signs = np.frombuffer(block.data, np.uint8)
        sizes = block.starts[1:] - block.ends[:-1]
        usual = np.median(sizes[:99]) if len(sizes) > 4 else 1  # some files have an empty line after each row
        wide = np.flatnonzero(sizes > usual)
        is_crlf = (
            (sizes[wide] == 2)
            & (signs[block.ends[wide]] == ord("\r"))
            & (signs[block.ends[wide] + 1] == ord("\n"))
        )
        between = {
            at + 1: block.data[block.ends[at] : block.starts[at + 1]] for at in wide[~is_crlf].tolist()
        }
        top = self._trail + block.data[: block.starts[0]]
        if len(top) > usual and top != b"\r\n":
            between[0] = top
        if self._delimiter == b" ":
            return dict.fromkeys(between, 0)
        return {
            at: sum(self._delimiter in line for line in text.splitlines()) for at, text in between.items()
        }

    def _labelled(self, block: Block) -> list[int]:
        """The rows that have a word for a subtotal."""
        if block.offset and not self._screen.has_found:
            return []
        text = block.data[: None if self._screen.has_found else SEARCHED_BYTES].lower()
        places = []
        for stem in map(str.encode, SUBTOTAL_STEMS):
            place = -1
            while (place := text.find(stem, place + 1)) >= 0:
                places.append(place)
        return list(np.unique(np.searchsorted(block.starts, places, side="right") - 1).clip(0).tolist())


def _rare_starts(block: Block) -> list[int]:
    """The rows that start unlike the others, as a note does among numbered records."""
    signs = np.frombuffer(block.data, np.uint8)
    first = signs[block.starts]
    if len(block.quotes):
        first = signs.take(block.starts + (first == ord('"')), mode="clip")
    if first.min() >= ord("0") and first.max() <= ord("9"):
        return []
    rare = np.bincount(first, minlength=256) <= RARE_LINES
    rare[ord("0") : ord("9") + 1] = False
    return list(np.flatnonzero(rare[first]).tolist())

"""Finding how a text file is laid out: its encoding, its delimiter and its header."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from editcheck.base.decoding import Encoding
from editcheck.base.errors import DataError
from editcheck.tables import endings
from editcheck.tables.csv import records
from editcheck.tables.csv.records import Span
from editcheck.tables.csv.streams import as_utf8, find_encoding
from editcheck.tables.header import HEAD_ROWS, find_header, has_words, joined_header, names_found
from editcheck.tables.options import ReadOptions, Wanted

HEAD_BYTES = 2**18
"""How much of the file's top is read at a time in search of the header."""
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|"}
"""The delimiters that are tried when the user gives none."""

_SEP_LINE = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
"""Excel's first line sep=; which names the delimiter."""
_ID_NAME = re.compile(r"(?i).*(id|key|n[or]\.?|number)")
"""A heading that suggests a column of ids."""


class Dialect(NamedTuple):
    """How a text file is laid out, with a sample of its first rows."""

    encoding: Encoding
    delimiter: str
    header: list[str]
    body: int  # the offset in the text at which the header ends
    header_end: int  # the line on which it ends
    sample: list[list[bytes]]  # the first data rows' cells, with their quotes
    spans: Sequence[Span] = ()  # the places of the headings or columns, in a file without delimiters
    lined_up: bool = False  # each cell stands under its heading


class _Trial(NamedTuple):
    """A way to read the file, after the measures of how well it fits, most important first."""

    names: int  # the wanted names in its header
    is_table: bool  # the header has several words
    agreeing: int  # the rows that are as wide as the header
    width: int
    dialect: Dialect


class _Line(NamedTuple):
    end: int  # its offset in the text
    number: int  # of the line on which the record ends
    text: bytes


def find_dialect(path: Path, wanted: Sequence[Wanted] | None, options: ReadOptions) -> Dialect:
    """Parse the top of the file with each candidate delimiter, and keep the best result.

    Excel's `sep=` line is obeyed. Spaces are taken for the delimiter only if nothing else will do.
    """
    encoding = find_encoding(path, options.encoding, wanted)
    if options.layout:
        return _fixed_width(path, encoding, options.layout, options.header_row or 0)
    sep_line = _SEP_LINE.match(next(as_utf8(path, encoding, HEAD_BYTES), b""))
    given = _named(options.delimiter) if options.delimiter is not None else sep_line and sep_line[1].decode()
    tabs_first = endings.format_of(path) in endings.TAB_SEPARATED
    delimiters = (
        [given] if given else sorted(DELIMITERS.values(), key=lambda mark: tabs_first and mark != "\t")
    )

    def tried(delimiter: str, pattern: re.Pattern[str] | None = None) -> _Trial:
        head = _head(path, encoding, delimiter.encode(), options.header_row or 1, bool(sep_line), not pattern)
        if not head:
            below = f" from line {options.header_row} on" if options.header_row else ""
            raise DataError(f"{path} is empty{below}: it needs a header with the columns' names.")
        return _trial(head, Dialect(encoding, delimiter, [], 0, 0, []), pattern, wanted, options)

    trials = []
    for delimiter in delimiters:
        trials.append(tried(delimiter))
        if wanted and trials[-1].names == len(wanted) > 1:
            break
    best = max(trials, key=lambda trial: trial[:-1])
    has_names = (
        best.names if wanted else best.is_table and any(map(str.isalpha, "".join(best.dialect.header)))
    )
    if given == " " or not (given or has_names):
        single = tried(" ")
        runs = max(tried(" ", records.PHRASES), tried(" ", records.WORDS), key=lambda trial: trial[:-1])
        padded = "" in single.dialect.header[1:-1] or single.dialect.header[:2] == ["", ""]
        spaced = runs if runs[:3] > single[:3] or (padded and runs.names >= single.names) else single
        if given or spaced.names or (wanted is None and _has_numbers(spaced)):
            return spaced.dialect
    return best.dialect


def _trial(
    head: list[_Line],
    dialect: Dialect,
    pattern: re.Pattern[str] | None,
    wanted: Sequence[Wanted] | None,
    options: ReadOptions,
) -> _Trial:
    """Read the first records with the dialect's delimiter, or else as the cells that the pattern finds."""
    if pattern:
        cells = [[cell.encode() for cell in pattern.findall(line.text.decode())] for line in head]
    else:
        cells = [records.split(line.text, dialect.delimiter.encode()) for line in head]
    rows = [records.texts(row) for row in cells]
    at = 0 if options.header_row else find_header(rows, wanted)
    if (
        not options.header_row
        and at
        and not names_found(rows[at], wanted)
        and _has_row_names(cells, dialect.delimiter)
    ):
        at = 0  # the header is one cell short, and so looked like a title
    at, header = joined_header(rows, at, wanted)
    row_names = options.row_names or _has_row_names(cells[at:], dialect.delimiter)
    if row_names:
        header = ["", *header]
    dialect = dialect._replace(
        header=header, body=head[at].end, header_end=head[at].number, sample=cells[at + 1 :]
    )
    agreeing = 1 + sum(len(row) == len(header) for row in rows[at + 1 :])
    if pattern:
        headings = records.found_by(pattern, head[at].text.decode())
        if row_names:
            headings.insert(0, (0, 1))
        lines = [line.text.decode() for line in head[at + 1 :]]
        placed = sum(
            bool(records.under_headings(records.found_by(pattern, line), headings)) for line in lines
        )
        lined_up = 2 * placed > len(lines)
        sample = []
        for line in lines:
            if found := records.aligned_cells(line, headings, lined_up):
                sample.append([line[start:end].encode() for start, end in found])
        dialect = dialect._replace(spans=headings, lined_up=lined_up, sample=sample)
        agreeing = 1 + len(sample)
    return _Trial(
        names_found(header, wanted), len(header) > 1 and has_words(header), agreeing, len(header), dialect
    )


def _has_row_names(cells: list[list[bytes]], delimiter: str) -> bool:
    """Whether these rows are as R's write.table gives them: each has a name in front, except the header.

    A file with an unquoted decimal comma, or with a last column that has no heading, must not pass for one.
    """
    header, *rows = cells
    if (
        not rows
        or any(len(row) != len(header) + 1 for row in rows)
        or not any(row[-1].strip() for row in rows)
    ):
        return False
    names = [records.unquoted(row[0]) for row in rows]
    counting = names == [b"%d" % number for number in range(1, len(names) + 1)]
    if all(map(records.is_quoted, [*header, *(row[0] for row in rows)])):
        return len(set(names)) == len(names) and (delimiter != "," or (counting and not _is_id(header[0])))
    return counting and delimiter != "," and not _is_id(header[0])


def _is_id(heading: bytes) -> bool:
    return bool(_ID_NAME.fullmatch(records.unquoted(heading).decode().strip()))


def _has_numbers(trial: _Trial) -> bool:
    """Whether the trial gives a regular table with numbers, rather than one column of several words."""
    sample = trial.dialect.sample
    numbers = any(not has_words([cell.decode()]) and cell for row in sample for cell in row)
    full = sum(sum(map(bool, row)) > 1 for row in sample)
    return trial.is_table and numbers and min(trial.agreeing, full) > 0.9 * len(sample)


def _fixed_width(path: Path, encoding: Encoding, layout: str, header_row: int) -> Dialect:
    """The dialect of a fixed-width file. The lines up to `header_row` are not data."""
    columns = records.parse_layout(layout)
    head = _head(path, encoding, b" ", max(header_row, 1), sep_line=False, quoting=False)
    top = head.pop(0) if header_row and head else _Line(0, 1, b"")
    lines = [line.text.decode() for line in head]
    sample = [[line[start:end].encode() for start, end in columns.values()] for line in lines]
    return Dialect(encoding, " ", list(columns), top.end, top.number, sample, list(columns.values()))


def _named(name: str) -> str:
    mark = {**DELIMITERS, "space": " ", "\\t": "\t"}.get(name.lower(), name)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n':
        raise DataError(f"--delimiter must be comma, semicolon, tab, space or a single sign, not '{name}'.")
    return mark


def _head(
    path: Path, encoding: Encoding, delimiter: bytes, first_line: int, sep_line: bool, quoting: bool
) -> list[_Line]:
    """The first records from `first_line` on."""
    head: list[_Line] = []
    before = b""
    line = 1
    counted = 0
    try:
        for block in records.blocks(
            as_utf8(path, encoding, HEAD_BYTES), delimiter, strict=False, quoting=quoting
        ):
            before += block.data
            for start, end in zip(block.starts + block.offset, block.ends + block.offset, strict=True):
                line = line + _line_ends(before[counted:start])
                counted = start
                if head or (line >= first_line and not (sep_line and start == 0)):
                    head.append(_Line(int(end), line + _line_ends(before[start:end]), before[start:end]))
                if len(head) == HEAD_ROWS:
                    return head
            if len(head) > 2:
                break
    except records.Malformed as error:
        if not head:
            raise DataError(f"{path}: {error.args[1]}") from None
    return head


def _line_ends(text: bytes) -> int:
    return line_at(text, len(text)) - 1


def line_at(text: bytes, offset: int) -> int:
    """The 1-based line number of a byte offset, with LF, CR or CRLF as line ends."""
    return 1 + text.count(b"\n", 0, offset) + text.count(b"\r", 0, offset) - text.count(b"\r\n", 0, offset)

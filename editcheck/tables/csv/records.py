"""Finds the boundaries of records and cells in text, for both reading and writing.

A quote opens a quoted cell only at the start of a cell, so `5" nail` is plain text. Where no delimiter stands
between the cells, they are found by their places in the line, as spans.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from editcheck.base.errors import DataError
from editcheck.tables.limits import MEGABYTE, RECORD_BYTES

Span = tuple[int, int]
"""The 0-based start and end of a cell in its line, in characters."""

WORDS = re.compile(r'"(?:\\.|""|[^"])*"(?!\S)|\S+')
"""Cells that are set apart by one space or more."""
PHRASES = re.compile(r'"(?:\\.|""|[^"])*"(?!\S)|\S+(?: [^\s"]\S*)*')
"""Cells that are set apart by two spaces or more, and so may hold several words."""

_QUOTE = ord('"')  # numpy compares bytes as numbers
_CR = ord("\r")  # ends a line alone or before LF
_LF = ord("\n")  # ends a line

_LAYOUT_ENTRY = re.compile(r"(.+?)[\s:=]+([0-9]{1,7})(?:\s*-\s*([0-9]{1,7}))?")
"""One entry of --layout: a name, its first position and perhaps its last."""
_SEVERAL_NUMBERS = re.compile(r"[-+0-9.,]+ [-+0-9., ]+")
"""Numbers with single spaces between them, which are several cells and not one phrase."""


class Malformed(Exception):
    """The text cannot be split into cells. The arguments are the offset in the text and the reason."""


class Block(NamedTuple):
    """A run of whole records in UTF-8, with the byte offsets of their boundaries."""

    data: bytes
    offset: int  # of the block in the text
    starts: np.ndarray  # where each non-empty record starts
    ends: np.ndarray  # where each of them ends, before its line end
    quotes: np.ndarray  # the offsets of the opening and closing quotes, alternating
    tidy: bool  # the quoting is standard and no record is empty, so Arrow can parse it as it is
    line_ends: np.ndarray  # one offset for each line end, even inside quotes
    last: bool = False  # of the file

    def delimiters(self, delimiter: bytes) -> np.ndarray:
        """The offsets of the delimiters that are not inside quotes."""
        return _outside(np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord(delimiter)), self.quotes)

    def record(self, index: int) -> bytes:
        return self.data[self.starts[index] : self.ends[index]]


class _Patterns(NamedTuple):
    quoted: re.Pattern[bytes]
    cell: re.Pattern[bytes]
    empty: re.Pattern[bytes]


@cache
def _patterns(delimiter: bytes) -> _Patterns:
    mark = re.escape(delimiter)
    pad = b"" if delimiter == b" " else b" *+"
    inside = rb'"(?:[^"]++|"")*+'
    space = rb"(?:[ \t\x1a]|\xc2\xa0)"
    return _Patterns(
        re.compile(rb'(?<![^%b\r\n])%b(%b)("?)(%b(?![^%b\r\n]))?' % (mark, pad, inside, pad, mark)),
        re.compile(rb'(%b%b"%b|[^%b]*+)%b' % (pad, inside, pad, mark, mark)),
        re.compile(rb'(?:%b|%b|"%b*+"(?!"))*+' % (mark, space, space)),
    )


def split(record: bytes, delimiter: bytes) -> list[bytes]:
    """A record's cells, with their quotes."""
    if b'"' not in record:
        return record.split(delimiter)
    return _patterns(delimiter).cell.findall(record + delimiter)


def is_quoted(cell: bytes) -> bool:
    """Whether the cell stands between quotes, with each quote inside it doubled."""
    cell = cell.strip(b" ")
    return len(cell) > 1 and cell[0] == cell[-1] == _QUOTE and b'"' not in cell[1:-1].replace(b'""', b"")


def unquoted(cell: bytes) -> bytes:
    """The cell's content, without the quotes around it."""
    return cell.strip(b" ")[1:-1].replace(b'""', b'"') if is_quoted(cell) else cell


def texts(cells: Iterable[bytes]) -> list[str]:
    """The cells as text, without their quotes."""
    return [unquoted(cell).decode() for cell in cells]


def quoted(cell: bytes) -> bytes:
    """The content between quotes, with each quote inside it doubled."""
    return b'"' + cell.replace(b'"', b'""') + b'"'


def blocks(
    pieces: Iterable[bytes], delimiter: bytes, *, strict: bool = True, quoting: bool = True
) -> Iterator[Block]:
    """Regroup pieces of text into blocks of whole records. Without `quoting`, each line is a record."""
    data = b""
    offset = 0
    rest = iter(pieces)
    following = next(rest, None)
    while following is not None:
        piece = following
        following = next(rest, None)
        cut = piece.rfind(b"\n") + 1 or piece.rfind(b"\r") + 1
        # The last rows stay together, because they are searched for totals and notes.
        if following is None or 16 * len(following) < len(piece) or not cut:
            data += piece
            _check_length(0 if cut else len(data), offset)
            continue
        lines = b"".join([data, memoryview(piece)[:cut]])  # copied only once
        block = scan(lines, offset, delimiter, strict=strict, quoting=quoting)
        if block.data:
            yield block
        data = lines[len(block.data) :] + piece[cut:]
        offset = offset + len(block.data)
        _check_length(len(data), offset)
    block = scan(data, offset, delimiter, strict=strict, quoting=quoting)
    _check_length(len(data) - len(block.data), offset + len(block.data))
    if strict and len(block.data) < len(data):
        raise Malformed(offset + len(block.data), "a quote is opened and never closed. Close or delete it.")
    yield block._replace(last=True)


def _check_length(length: int, offset: int) -> None:
    if length > RECORD_BYTES:
        raise Malformed(offset, f"the row is over {RECORD_BYTES // MEGABYTE} MB long. Is a quote left open?")


def scan(data: bytes, offset: int, delimiter: bytes, *, strict: bool = True, quoting: bool = True) -> Block:
    """Find the records in some whole lines. A last record whose quote is still open is left out."""
    signs = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(signs == _QUOTE) if quoting and b'"' in data else np.empty(0, np.int64)
    tidy = _regular(signs, quotes, delimiter)
    if not tidy:
        quotes = _true_quotes(data, offset, delimiter, strict)
    if b"\r" in data:
        breaks = np.flatnonzero((signs == _LF) | (signs == _CR))
        line_ends = breaks[(signs[breaks] == _LF) | (signs.take(breaks + 1, mode="clip") != _LF)]
    else:
        breaks = np.flatnonzero(signs == _LF)
        line_ends = breaks
    ends = _outside(breaks, quotes)
    if len(quotes) % 2:
        data = data[: ends[-1] + 1 if len(ends) else 0]
        quotes = quotes[quotes < len(data)]
        line_ends = line_ends[line_ends < len(data)]
    starts = np.append(0, ends + 1)
    ends = np.append(ends, len(data))
    has_text = np.flatnonzero(starts < ends)
    starts = starts[has_text]
    ends = ends[has_text]
    if empty := _empty(data, starts, ends, delimiter):
        starts = np.delete(starts, empty)
        ends = np.delete(ends, empty)
    return Block(data, offset, starts, ends, quotes, tidy and not empty, line_ends)


def _outside(places: np.ndarray, quotes: np.ndarray) -> np.ndarray:
    """Keep the offsets that are not inside quotes."""
    return places[np.searchsorted(quotes, places) % 2 == 0] if len(quotes) else places


def _one_of(signs: bytes) -> np.ndarray:
    """A lookup table over all byte values that is true for these bytes."""
    table = np.zeros(256, bool)
    table[list(signs)] = True
    return table


def _regular(signs: np.ndarray, quotes: np.ndarray, delimiter: bytes) -> bool:
    """Whether each quote is at the edge of a cell or is doubled.

    If so, a byte is inside quotes exactly when an odd number of quotes precede it.
    """
    edge = _one_of(b'"\r\n' + delimiter)
    beside = np.concatenate([quotes[0::2] - 1, quotes[1::2] + 1])
    return bool(edge[signs.take(beside, mode="clip")].all())


def _true_quotes(data: bytes, offset: int, delimiter: bytes, strict: bool) -> np.ndarray:
    """The offsets of the quotes that open or close a cell. This is the slow path for irregular quoting."""
    places = []
    for found in _patterns(delimiter).quoted.finditer(data):
        if not found[2]:
            places.append(found.start(1))
        elif found[3] is not None:
            places += [found.start(1), found.start(2)]
        elif strict and any(sign in found[1] for sign in (delimiter, b"\r", b"\n")):
            raise Malformed(
                offset + found.start(1),
                "a quote opens a cell but does not close it. Close it, and double any quote inside it.",
            )
    return np.array(places, np.int64)


def _empty(data: bytes, starts: np.ndarray, ends: np.ndarray, delimiter: bytes) -> list[int]:
    """The indices of the records that hold only delimiters, spaces and empty quotes."""
    signs = np.frombuffer(data, np.uint8)
    filler = _one_of(b' \t"\x1a\xc2\xa0' + delimiter)
    suspects = np.flatnonzero(filler[signs[starts]])
    for step in range(1, 8):  # the first bytes rule out most records, which spares the regular expression
        suspects = suspects[filler[signs[np.minimum(starts[suspects] + step, ends[suspects] - 1)]]]
    empty = _patterns(delimiter).empty
    return [at for at in suspects.tolist() if empty.fullmatch(data, starts[at], ends[at])]


def parse_layout(layout: str) -> dict[str, Span]:
    """The columns of a layout such as "id 1-4, age 5-7, sex 8", from left to right."""
    columns: dict[str, Span] = {}
    for entry in filter(None, map(str.strip, re.split(r"[,;\r\n]", re.sub("#.*", "", layout)))):
        found = _LAYOUT_ENTRY.fullmatch(entry)
        if (
            not found
            or not 0 < int(found[2]) <= int(found[3] or found[2])
            or re.search(r"\s\d+-\d+$", found[1])
        ):
            raise DataError(
                f"--layout has '{entry}'. Give each column's name and positions, as in "
                '"id 1-4, age 5-7, sex 8", or the name of a file that lists them.'
            )
        if found[1] in columns:
            raise DataError(f"--layout has '{found[1]}' twice. Rename one.")
        columns[found[1]] = (int(found[2]) - 1, int(found[3] or found[2]))
    if not columns:
        raise DataError('--layout names no column. Give them as in "id 1-4, age 5-7, sex 8".')
    names = sorted(columns, key=columns.__getitem__)
    for left, right in pairwise(names):
        if columns[left][1] > columns[right][0]:
            raise DataError(f"in --layout, '{left}' and '{right}' overlap. Give each position to one column.")
    return {name: columns[name] for name in names}


def found_by(pattern: re.Pattern[str], line: str) -> list[Span]:
    """The places in the line of the cells that the pattern finds."""
    return [found.span() for found in pattern.finditer(line)]


def under_headings(found: Sequence[Span], headings: Sequence[Span]) -> list[Span] | None:
    """Put each cell under the one heading that it overlaps; None if that fails for some cell.

    A column with no cell gets an empty span.
    """
    cells = [(start, start) for start, _ in headings]
    for start, end in found:
        above = [at for at, (left, right) in enumerate(headings) if left < end and start < right]
        if len(above) != 1 or cells[above[0]][0] < cells[above[0]][1]:
            return None
        cells[above[0]] = (start, end)
    return cells


def aligned_cells(line: str, headings: Sequence[Span], lined_up: bool) -> list[Span] | None:
    """The cell of each column in a line with runs of spaces; None if the line does not show them.

    Blank cells can be told only if the file is `lined_up`, so that each cell stands under its heading.
    """
    phrases = found_by(PHRASES, line)
    if len(phrases) == len(headings):
        return phrases
    words = found_by(WORDS, line)
    if lined_up:
        placed = under_headings(words, headings)
        if not placed and not any(_SEVERAL_NUMBERS.fullmatch(line, *span) for span in phrases):
            placed = under_headings(phrases, headings)
        if placed:
            return placed
    return words if len(words) == len(headings) else None

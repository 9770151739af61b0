"""Takes the rows that are not records out of the blocks of a text file."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from editcheck.tables.csv.records import Block
from editcheck.tables.rows.judging import Row
from editcheck.tables.rows.screen import Screen, report_empty_rows
from editcheck.tables.rows.vocabulary import SUBTOTAL_STEMS

RARE = 20
"""A line is a suspect if at most this many lines of its block start with the same character."""
MOST_SUSPECTS = 2000
"""A sign that more rows of a block have than this is no sign, but a habit of the file."""
SEARCHED_BYTES = 2**20
"""Subtotals are looked for this far into a file, and further only if it has rows that are not records."""


class Sifter:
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

    def sifted(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Yield the blocks with only their records listed. Their text stays whole."""
        for number, block in enumerate(blocks):
            if number == len(self._others):
                self._others.append(self._sift(block))
                if block.last:
                    self._screen.finish()
                    report_empty_rows(self._where, self._empty_rows)
            if others := self._others[number]:
                block = block._replace(
                    starts=np.delete(block.starts, others), ends=np.delete(block.ends, others), tidy=False
                )
            yield block

    def _sift(self, block: Block) -> list[int]:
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
            signs = (list(gaps), _rare_starts(block), self._labelled(block))
            suspects = [
                at for own in signs if len(own) <= MOST_SUSPECTS or self._screen.has_found for at in own
            ]
            others = self._screen.sift(count, row_at, suspects, named, block.last)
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
    rare = np.bincount(first, minlength=256) <= RARE
    rare[ord("0") : ord("9") + 1] = False
    return list(np.flatnonzero(rare[first]).tolist())

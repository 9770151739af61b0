"""Finds the cells of a line by their places, where no delimiter stands between them."""

import re
from collections.abc import Sequence
from itertools import pairwise

from editcheck.base.errors import DataError

Span = tuple[int, int]
"""The 0-based start and end of a cell in its line, in characters."""

WORDS = re.compile(r'"(?:\\.|""|[^"])*"(?!\S)|\S+')
"""Cells that are set apart by one space or more."""
PHRASES = re.compile(r'"(?:\\.|""|[^"])*"(?!\S)|\S+(?: [^\s"]\S*)*')
"""Cells that are set apart by two spaces or more, and so may hold several words."""

_COLUMN = re.compile(r"(.+?)[\s:=]+([0-9]{1,7})(?:\s*-\s*([0-9]{1,7}))?")
_SEVERAL_NUMBERS = re.compile(r"[-+0-9.,]+ [-+0-9., ]+")


def parse_layout(layout: str) -> dict[str, Span]:
    """The columns of a layout such as "id 1-4, age 5-7, sex 8", from left to right."""
    columns: dict[str, Span] = {}
    for entry in filter(None, map(str.strip, re.split(r"[,;\r\n]", re.sub("#.*", "", layout)))):
        found = _COLUMN.fullmatch(entry)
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

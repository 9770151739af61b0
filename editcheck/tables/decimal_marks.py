"""Detects the decimal mark of numbers that are written as text, and normalises those numbers.

A cell such as `12,5` or `1,234.5` has only one reading, and counts as a vote for its decimal mark. A cell
such as `1,234` has two readings. It follows the votes of its column, or else those of the whole file. If
the votes are not clear, reading stops with an error.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.tables.cells import as_text, filled, matches, raw_bytes, typed_text
from editcheck.tables.notation import GROUP_SEPARATORS, with_plain_signs

STRAY_SHARE = 0.1
"""If the losing mark has a smaller share of the votes than this, they are taken for typing errors."""
OWN_VOTES = 3
"""A column with at least this many votes may have a different mark from the rest of the file."""
NUMERIC_SHARE = 0.9
"""An undeclared column is numeric when this share of its filled cells are numbers."""
LIST_SHARE = 0.01
"""If a greater share of the cells are lists such as 1,2,4, then 1,3 in that column is no number either."""

_LIST = r"^\s*[0-9]{1,2}(,[0-9]{1,2}){2,}\s*$"
_OTHER = {".": ",", ",": "."}
_PAD = "[\\s\xa0\u202f]*"
_AMBIGUOUS = f"^{_PAD}[-+−]?[1-9][0-9]{{0,2}}[.,][0-9]{{3}}{_PAD}$"
_DOLLARS = r"^\s*[-(]?[$£¥]\s*[-(]?[1-9][0-9]{0,2},[0-9]{3}\)?\s*$"  # nobody reads $1,234 as a fraction
_NAMES = {".": ".", "point": ".", "dot": ".", "period": ".", ",": ",", "comma": ","}


def _pattern(mark: str) -> str:
    """A regular expression for a number with this decimal mark, with or without thousands separators."""
    group = f"[{_OTHER[mark]}{GROUP_SEPARATORS}]"
    indian = "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+{indian}"
    return f"^{_PAD}[-+−]?(({whole})([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?{_PAD}$"


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}
_ANY_NUMBER = "|".join(_NUMBER.values())


def named_mark(name: str | None) -> str | None:
    """The decimal mark that a value of --decimal stands for."""
    if name is not None and name.lower() not in _NAMES:
        raise DataError(f"--decimal must be point or comma, not '{name}'.")
    return None if name is None else _NAMES[name.lower()]


def _with_plain_signs(text: pa.Array) -> pa.Array:
    """Reduce each number to digits, separators and a leading sign. Other cells stay as they are."""
    plain = with_plain_signs(text)
    return text if plain is text else pc.if_else(matches(plain, _ANY_NUMBER), plain, text)


def looks_numeric(text: pa.Array) -> bool:
    """Whether a column plainly holds numbers. Those with leading zeros are codes, not amounts."""
    cells = _with_plain_signs(filled(text))
    numbers = matches(cells, _ANY_NUMBER).true_count
    if matches(cells, r"^\s*0[0-9]").true_count:
        return False
    if matches(cells, _LIST).true_count > max(1, LIST_SHARE * len(cells)):
        return False
    return bool(numbers >= NUMERIC_SHARE * len(cells))


@dataclass(frozen=True)
class Votes:
    """How many cells can be read only with a decimal point, and how many only with a decimal comma."""

    point: int = 0
    comma: int = 0

    @classmethod
    def of(cls, text: pa.Array) -> "Votes":
        signs = raw_bytes(text)
        if b"." not in signs and b"," not in signs:
            return cls()
        dollars = matches(text, _DOLLARS).true_count if any(sign in signs for sign in b"$\xa3\xa5") else 0
        text = _with_plain_signs(text)
        point = matches(text, _NUMBER["."])
        comma = matches(text, _NUMBER[","])
        return cls(pc.and_not(point, comma).true_count + dollars, pc.and_not(comma, point).true_count)

    def __add__(self, other: "Votes") -> "Votes":
        return Votes(self.point + other.point, self.comma + other.comma)

    def __len__(self) -> int:
        return self.point + self.comma

    @property
    def mark(self) -> str:
        return "," if self.comma > self.point else "."

    @property
    def clear(self) -> bool:
        """Whether one mark has nearly all the votes."""
        return min(self.point, self.comma) < STRAY_SHARE * len(self)


class DecimalMarks:
    """The decimal mark of each column of a file. Votes are counted only when a cell first needs them."""

    def __init__(
        self, given: str | None, usual: str | None, votes_by_batch: Callable[[], Iterable[dict[int, Votes]]]
    ) -> None:
        self._given = given
        self._usual = usual  # what the format implies when no cell says otherwise
        self._votes_by_batch = votes_by_batch  # yields the votes of each batch, by column

    @cached_property
    def _columns(self) -> dict[int, Votes]:
        """The votes by column, from the first batch that has any."""
        return next((votes for votes in self._votes_by_batch() if any(votes.values())), {})

    def _votes(self, position: int | None) -> Votes:
        """The votes that decide a column's mark: its own if it has enough, and otherwise the whole file's."""
        whole = sum(self._columns.values(), Votes())
        own = Votes() if position is None else self._columns.get(position, Votes())
        return own if len(own) >= OWN_VOTES or (own and own.mark == whole.mark) else whole

    def known(self, position: int | None = None) -> str | None:
        """The mark of a column, or of the file, if the user or some cell has shown it."""
        if self._given:
            return self._given
        votes = self._votes(position)
        return votes.mark if votes else None

    def canonical(self, text: pa.Array, position: int, where: Callable[[int], str]) -> pa.Array:
        """Rewrite numbers with a decimal point and without thousands separators; leave other cells alone.

        `where` describes the place of a row, for the error about an ambiguous number.
        """
        text = _with_plain_signs(text)
        signs = raw_bytes(text)
        needs_rewriting = not signs.isascii() or any(sign in signs for sign in (b",", b" ", b"'"))
        if not needs_rewriting and b"." not in signs:
            return text
        mark = "."
        if b"," in signs or b"." in signs:
            if not (self._given or needs_rewriting or self._usual is None or self.known(position) == ","):
                return text
            mark = self._decide_mark(text, position, where)
        if mark == "." and not needs_rewriting:
            return text
        plain = text
        for sign in (_OTHER[mark], *GROUP_SEPARATORS):
            if sign.encode() in signs:
                plain = pc.replace_substring(plain, sign, "")
        for sign, meant in ((",", "."), ("−", "-")):
            if sign.encode() in signs:
                plain = pc.replace_substring(plain, sign, meant)
        return pc.if_else(matches(text, _NUMBER[mark]), plain, text)

    def _decide_mark(self, text: pa.Array, position: int, where: Callable[[int], str]) -> str:
        """The decimal mark for these cells. Raises a DataError if the votes leave a cell ambiguous."""
        if self._given:
            return self._given
        votes = self._votes(position)
        doubtful = matches(text, _AMBIGUOUS)
        if not votes and self._usual:
            doubtful = pc.and_not(doubtful, matches(text, re.escape(self._usual)))
        if doubtful.true_count:
            here = Votes.of(text)  # a file may be several files pasted together
            outvoted = len(here) >= OWN_VOTES and not (here.clear and here.mark == votes.mark)
            maybe_typo = self._usual not in (None, votes.mark) and len(self._votes(None)) < OWN_VOTES
            if outvoted or not votes.clear or (maybe_typo and b"." in raw_bytes(text.filter(doubtful))):
                row = pc.index(doubtful, True).as_py()
                raise DataError(_ambiguity(text[row].as_py().strip(), where(row)))
        return votes.mark

    def format_number(self, number: str, position: int, otherwise: str) -> str:
        """Write a number with the column's decimal mark, or with `otherwise` if that is unknown.

        A number that would be ambiguous when read back, such as 1.234, gets a trailing zero.
        """
        if "." not in number:
            return number
        mark = self.known(position)
        if mark is None and self._usual is None and re.match(_AMBIGUOUS, number):
            number += "0"
        return number.replace(".", mark or otherwise)


def as_floats(column: pa.Array, mark: str) -> np.ndarray:
    """Read a column roughly, with this decimal mark and NaN for what is no number. It never refuses."""
    text = as_text(column)
    if (typed := typed_text(column)) is not None:
        plain = DecimalMarks(mark, None, list).canonical(typed, 0, str)
        text = pc.utf8_trim_whitespace(pc.coalesce(plain, text))
    numbers = pc.if_else(matches(text, r"^-?([0-9]+\.?[0-9]*|\.[0-9]+)$"), text, None)
    return np.asarray(numbers.cast(pa.float64()).to_numpy(zero_copy_only=False))


def _ambiguity(cell: str, where: str) -> str:
    mark = "," if "," in cell else "."
    names = {".": "point", ",": "comma"}
    return (
        f"{where}: '{cell}' is ambiguous, and the rest of the file does not settle it. "
        f"Give --decimal {names[_OTHER[mark]]} if it is {cell.replace(mark, '')}, "
        f"or --decimal {names[mark]} if it has three decimals."
    )

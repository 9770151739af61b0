"""Changes cells of a Stata file in a copy of its bytes, so that everything else stays as it was.

The layout is that of Stata's `help dta`. Formats 113 to 119 are known, which Stata 8 and later write.
"""

import re
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

# Stata's numeric types, from narrow to wide, as numpy names them.
BYTE = "i1"  # whole numbers up to 100
INT = "i2"  # up to 32,740
LONG = "i4"  # up to 2,147,483,620
FLOAT = "f4"  # about 7 digits
DOUBLE = "f8"  # about 16 digits

_OLD_CODES = {251: BYTE, 252: INT, 253: LONG, 254: FLOAT, 255: DOUBLE}
"""The codes of the numeric types before format 117. Any other code is the width of a string."""
_NEW_CODES = {65530: BYTE, 65529: INT, 65528: LONG, 65527: FLOAT, 65526: DOUBLE, 32768: "V8"}  # V8: a strL
# Each type keeps its highest values for "." and then ".a" to ".z". These are the first of them, and the step.
_MISSING = {
    BYTE: (101, 1),
    INT: (32_741, 1),
    LONG: (2_147_483_621, 1),
    FLOAT: (2.0**127, 2.0**115),
    DOUBLE: (2.0**1023, 2.0**1011),
}
_MAP_ENTRIES = 14
"""How many offsets the table of offsets has."""
_DATA_ENTRY = 9
"""Which of them is that of the data. The later ones move when the data grow."""


class _Layout(NamedTuple):
    """Where the parts of a file are."""

    release: int
    order: str  # "<" or ">"
    rows: int
    columns: int
    types_at: int
    sort_at: int
    data_at: int
    map_at: int | None  # the table of offsets, which formats before 117 lack


def patched(
    original: bytes,
    changes: Iterable[tuple[int, np.ndarray, Sequence[Any]]],
    encoding: str | None,
    as_double: Callable[[int], np.ndarray],
) -> bytes | None:
    """The file with new values, given for each column as its position, rows and values. NaN is missing.

    A type is widened if a new value needs it; `as_double` gives the numbers with which a float column then
    goes on. Returns None if the file, or a changed column, is of a kind that cannot be patched.
    """
    layout = _tagged_layout(original) if original.startswith(b"<stata_dta>") else _old_layout(original)
    if layout is None:
        return None
    is_new = layout.map_at is not None
    codes = _NEW_CODES if is_new else _OLD_CODES
    head = bytearray(original[: layout.data_at])
    types = np.frombuffer(head, layout.order + ("u2" if is_new else "u1"), layout.columns, layout.types_at)
    sort = np.frombuffer(
        head, layout.order + ("u4" if layout.release == 119 else "u2"), layout.columns, layout.sort_at
    )
    kinds = [codes.get(code, f"S{code}") for code in types.tolist()]
    old = np.frombuffer(original, _row_type(kinds, layout.order), layout.rows, layout.data_at)
    columns = [old[name] for name in old.dtype.names or ()]
    for position, rows, values in changes:
        kind = kinds[position]
        if kind in _MISSING:
            numbers = np.array(values, float)
            kinds[position] = _type_for(kind, numbers[~np.isnan(numbers)])
            column = _widened(columns[position], kind, kinds[position])
            if kind == FLOAT != kinds[position]:
                column = np.where(column < _MISSING[DOUBLE][0], as_double(position), column)
            column[rows] = np.nan_to_num(numbers, nan=_MISSING[kinds[position]][0])
        else:
            try:
                texts = [
                    value.encode(encoding or ("utf-8" if layout.release > 117 else "cp1252"))
                    for value in values
                ]
            except (UnicodeError, LookupError):
                return None
            width = max(map(len, texts))
            if kind == "V8" or width > (2045 if is_new else 244):
                return None
            kinds[position] = f"S{max(width, int(kind[1:]))}"
            column = columns[position].astype(kinds[position])
            column[rows] = texts
        columns[position] = column
        by_kind = {kind: code for code, kind in codes.items()}
        types[position] = by_kind.get(kinds[position]) or int(kinds[position][1:])
        if position + 1 in sort:  # Stata would trust an order that no longer holds
            sort[list(sort).index(position + 1) :] = 0
    new = np.empty(layout.rows, _row_type(kinds, layout.order))
    for name, column in zip(new.dtype.names or (), columns, strict=True):
        new[name] = column
    if layout.map_at is not None:
        offsets = np.frombuffer(head, layout.order + "u8", _MAP_ENTRIES, layout.map_at)
        offsets[_DATA_ENTRY + 1 :] += np.uint64(new.nbytes - old.nbytes)
    return b"".join([head, new.tobytes(), original[layout.data_at + old.nbytes :]])


def _row_type(kinds: Sequence[str], order: str) -> np.dtype:
    return np.dtype([(f"f{at}", order + kind) for at, kind in enumerate(kinds)])


def _tagged_layout(data: bytes) -> _Layout | None:
    found = re.match(
        rb"<stata_dta><header><release>(11[789])</release><byteorder>([LM])SF</byteorder><K>", data
    )
    if not found:
        return None
    release = int(found[1])
    order = "<" if found[2] == b"L" else ">"
    counts = f"{order}{'I' if release == 119 else 'H'}{len('</K><N>')}x{'I' if release == 117 else 'Q'}"
    columns, rows = struct.unpack_from(counts, data, found.end())
    map_at = data.index(b"</header><map>") + len(b"</header><map>")
    # Some programs write a wrong table of offsets, so each one is checked.
    offsets = struct.unpack_from(f"{order}{_MAP_ENTRIES}Q", data, map_at)
    parts = [
        (offsets[2], b"<variable_types>"),
        (offsets[4], b"<sortlist>"),
        (offsets[_DATA_ENTRY], b"<data>"),
    ]
    if not all(data.startswith(tag, offset) for offset, tag in parts):
        return None
    types_at, sort_at, data_at = [offset + len(tag) for offset, tag in parts]
    return _Layout(release, order, rows, columns, types_at, sort_at, data_at, map_at)


def _old_layout(data: bytes) -> _Layout | None:
    release = data[0]
    order = ">" if data[1] == 1 else "<"
    if release not in (113, 114, 115):
        return None
    columns, rows = struct.unpack_from(f"{order}HI", data, 4)
    types_at = 10 + 81 + 18  # after the counts, the label and the date
    sort_at = types_at + columns * (1 + 33)  # after each type and name
    formats_at = sort_at + 2 * (columns + 1)
    at = formats_at + columns * ((12 if release == 113 else 49) + 33 + 81)  # after formats and labels
    kind = 1
    while kind:  # the characteristics, which end with an entry of kind 0
        kind, length = struct.unpack_from(f"{order}BI", data, at)
        at += 5 + length
    return _Layout(release, order, rows, columns, types_at, sort_at, at, None)


def _type_for(kind: str, numbers: np.ndarray) -> str:
    """The column's own type if it holds the numbers, or else the narrowest wider one that does."""
    if kind == FLOAT:
        with np.errstate(over="ignore"):
            return FLOAT if (numbers.astype(FLOAT).astype(str).astype(float) == numbers).all() else DOUBLE
    whole = [BYTE, INT, LONG]
    for wider in whole[whole.index(kind) :] if kind in whole else ():
        if ((numbers % 1 == 0) & (numbers > np.iinfo(wider).min) & (numbers < _MISSING[wider][0])).all():
            return wider
    return DOUBLE


def _widened(column: np.ndarray, kind: str, wider: str) -> np.ndarray:
    """A copy of the column in a type at least as wide, with each missing value translated."""
    copy = column.astype(wider)
    if wider != kind:
        (first, step) = _MISSING[kind]
        (new_first, new_step) = _MISSING[wider]
        missing = column >= first
        copy[missing] = new_first + (column[missing].astype(float) - first) / step * new_step
    return copy

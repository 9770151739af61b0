"""Changes cells of an SPSS file, and copies its dictionary byte for byte.

pyreadstat would lose the weight variable, the widths of strings, multiple response sets and attributes.
In the file, each case is a row of 8-byte slots: one for a number, and several for a string.
"""

import math
import struct
import sys
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

SLOT = 8
"""The bytes of one slot."""
SYSTEM_MISSING = -sys.float_info.max
"""The number that stands for a blank."""
LONGEST_STRING = 255
"""A longer string is stored as several variables."""

_COMPRESSION_AT = 72  # the offset in the header of the kind of compression
_WEIGHT_AT = 76  # of the weight variable's index, which is 0 if there is none
_BIAS_AT = 84  # of the code that stands for the number 0
_HEADER_BYTES = 176  # the dictionary starts here

_PLAIN = 0  # no compression
_BYTECODE = 1  # eight one-byte codes, followed by the slots that they could not express
_ZLIB = 2  # bytecode in zlib blocks, as in .zsav

_PADDING = 0  # the bytecode that fills up a group of eight
_END = 252  # the end of the data
_LITERAL = 253  # the slot follows the group as it is
_SPACES = 254  # a slot of spaces
_MISSING = 255  # the system-missing value

_BLANK_SLOT = int.from_bytes(b" " * SLOT)
"""A slot of spaces, as the whole number that numpy sees."""
_ZLIB_BLOCK = 0x3FF000
"""The unpacked size that SPSS gives each zlib block."""


class _Dictionary(NamedTuple):
    order: str  # "<" or ">"
    compression: int
    bias: float  # the code of the number 0
    widths: list[int]  # for each slot: 0 for a number, a string's width, or -1 for the rest of a string
    end: int


def is_weighted(original: bytes) -> bool:
    """Whether an SPSS file has a weight variable."""
    return original.startswith(b"$FL") and any(original[_WEIGHT_AT : _WEIGHT_AT + 4])


def weight_position(original: bytes, storage: Sequence[int]) -> int | None:
    """The column by which the file is weighted, if any. `storage` is each column's width in bytes."""
    found = _dictionary(original) if is_weighted(original) else None
    starts = found and _first_slots(found.widths, storage)
    if not found or not starts:
        return None
    slot = struct.unpack_from(found.order + "i", original, _WEIGHT_AT)[0] - 1
    return starts.index(slot) if slot in starts else None


def patched(
    original: bytes,
    storage: Sequence[int],
    rows: int,
    changes: Iterable[tuple[int, np.ndarray, Sequence[Any]]],
    encoding: str,
    zipped: bool,
) -> bytes | None:
    """The file with new values, given for each column as its position, rows and values. NaN is missing.

    `storage` is each column's width in bytes, and `zipped` asks for .zsav. Returns None if a new text does
    not fit its variable, or if the file is not built as expected.
    """
    found = _dictionary(original)
    starts = found and _first_slots(found.widths, storage)
    if not found or not starts:
        return None
    slots = _slots(original, found)
    if len(slots) < rows * len(found.widths):
        return None
    cases = slots[: rows * len(found.widths)].reshape(rows, len(found.widths)).copy()
    for position, changed_rows, values in changes:
        start = starts[position]
        width = found.widths[start]
        if width == 0:
            numbers = np.nan_to_num(np.array(values, float), nan=SYSTEM_MISSING)
            cases[changed_rows, start] = numbers.astype(found.order + "f8").view(np.uint64)
            continue
        try:
            texts = [value.encode(encoding) for value in values]
        except (UnicodeError, LookupError):
            return None
        if max(map(len, texts)) > width or storage[position] > LONGEST_STRING + 1:
            return None
        count = math.ceil(width / SLOT)
        padded = b"".join(text.ljust(count * SLOT) for text in texts)
        cases[changed_rows, start : start + count] = np.frombuffer(padded, np.uint64).reshape(-1, count)
    compression = _ZLIB if zipped else min(found.compression, _BYTECODE)
    head = bytearray(original[: found.end])
    head[:4] = b"$FL3" if zipped else b"$FL2"
    struct.pack_into(found.order + "i", head, _COMPRESSION_AT, compression)
    data = cases.tobytes() if compression == _PLAIN else _bytecode(cases, found)
    return bytes(head) + (_zipped(data, found) if zipped else data)


def _dictionary(data: bytes) -> _Dictionary | None:
    if data[:4] not in (b"$FL2", b"$FL3"):
        return None
    order = "<" if data[64] else ">"  # the layout code, 2 or 3, shows the byte order

    def whole(at: int) -> int:
        return int(struct.unpack_from(order + "i", data, at)[0])

    widths = []
    at = _HEADER_BYTES
    while (record := whole(at)) != 999:
        if record == 2:  # a variable, perhaps with a label and missing values
            widths.append(whole(at + 4))
            label = 4 + 4 * math.ceil(whole(at + 32) / 4) if whole(at + 8) else 0
            at += 32 + label + SLOT * abs(whole(at + 12))
        elif record == 3:  # value labels
            count = whole(at + 4)
            at = at + 8
            for _ in range(count):
                at += SLOT + (data[at + SLOT] // SLOT + 1) * SLOT
        elif record in (4, 6):  # the variables that have those labels; or a document, of 80-byte lines
            at += 8 + whole(at + 4) * (4 if record == 4 else 80)
        elif record == 7:  # an extension
            at += 16 + whole(at + 8) * whole(at + 12)
        else:
            return None
    (bias,) = struct.unpack_from(order + "d", data, _BIAS_AT)
    return _Dictionary(order, whole(_COMPRESSION_AT), bias, widths, at + 8)


def _first_slots(widths: list[int], storage: Sequence[int]) -> list[int] | None:
    """The first slot of each column, or None if the columns do not account for all the variables."""
    variables = [slot for slot, width in enumerate(widths) if width >= 0]
    starts = []
    at = 0
    for size in storage:
        if at >= len(variables):
            return None
        starts.append(variables[at])
        # Each segment of a long string is declared 255 bytes wide, but counts as 252.
        at += math.ceil(size / 252) if size > LONGEST_STRING + 1 else 1
    return starts if at == len(variables) else None


def _slots(original: bytes, found: _Dictionary) -> np.ndarray:
    """All the slots of the data, uncompressed."""
    data = original[found.end :]
    if found.compression == _ZLIB:
        (trailer,) = struct.unpack_from(found.order + "q", data, 8)
        (count,) = struct.unpack_from(found.order + "i", original, trailer + 20)
        blocks = [
            struct.unpack_from(found.order + "qqii", original, trailer + 24 * (1 + at)) for at in range(count)
        ]
        data = b"".join(zlib.decompress(original[start : start + size]) for _, start, _, size in blocks)
    words = np.frombuffer(data, np.uint64, len(data) // SLOT)
    if found.compression == _PLAIN:
        return words
    as_codes = words.view(np.uint8).reshape(-1, SLOT)
    steps = (1 + (as_codes == _LITERAL).sum(axis=1, dtype=np.uint8)).tobytes()
    is_codes = bytearray(len(words))
    at = 0
    while at < len(words):
        is_codes[at] = 1
        at += steps[at]
    mask = np.frombuffer(is_codes, bool)
    codes = as_codes[mask].ravel()
    codes = codes[: np.append(codes == _END, True).argmax()]
    codes = codes[codes != _PADDING]
    slots = _meanings(found)[codes]
    literal = codes == _LITERAL
    slots[literal] = words[~mask][: literal.sum()]
    return np.asarray(slots)


def _meanings(found: _Dictionary) -> np.ndarray:
    """The slot that each code stands for."""
    numbers = np.append(np.arange(_MISSING) - found.bias, SYSTEM_MISSING)
    slots = numbers.astype(found.order + "f8").view(np.uint64)
    slots[_SPACES] = _BLANK_SLOT
    return slots


def _bytecode(cases: np.ndarray, found: _Dictionary) -> bytes:
    is_number = np.array(found.widths) == 0
    with np.errstate(all="ignore"):
        codes = np.nan_to_num(cases.view(found.order + "f8") + found.bias).clip(1, _END - 1).astype(np.uint8)
    meanings = _meanings(found)
    codes[(meanings[codes] != cases) | ~is_number] = _LITERAL
    codes[(cases == meanings[_MISSING]) & is_number] = _MISSING
    codes[(cases == _BLANK_SLOT) & ~is_number] = _SPACES
    literals = cases[codes == _LITERAL]
    groups = np.pad(codes.ravel(), (0, -codes.size % SLOT)).reshape(-1, SLOT)
    counts = (groups == _LITERAL).sum(axis=1)
    return np.insert(literals, np.cumsum(counts) - counts, groups.view(np.uint64).ravel()).tobytes()


def _zipped(data: bytes, found: _Dictionary) -> bytes:
    """The data as zlib blocks, between a header and a trailer that list their places and sizes."""
    blocks = []
    entries = []
    at = found.end + 24
    for start in range(0, len(data), _ZLIB_BLOCK):
        piece = data[start : start + _ZLIB_BLOCK]
        blocks.append(zlib.compress(piece))
        entries.append(struct.pack(found.order + "qqii", found.end + start, at, len(piece), len(blocks[-1])))
        at += len(blocks[-1])
    header = struct.pack(found.order + "qqq", found.end, at, 24 * (1 + len(blocks)))
    trailer = struct.pack(found.order + "qqii", -int(found.bias), 0, _ZLIB_BLOCK, len(blocks))
    return b"".join([header, *blocks, trailer, *entries])

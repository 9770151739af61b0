"""Tests that tell the encoding of a text file from its bytes. Rule, data and DIMACS files share them."""

import codecs
from typing import NamedTuple


class Encoding(NamedTuple):
    """A codec, and the byte-order mark to skip before decoding with it."""

    name: str
    bom: bytes = b""


# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = (
    Encoding("utf-32-le", codecs.BOM_UTF32_LE),
    Encoding("utf-32-be", codecs.BOM_UTF32_BE),
    Encoding("utf-8", codecs.BOM_UTF8),
    Encoding("utf-16-le", codecs.BOM_UTF16_LE),
    Encoding("utf-16-be", codecs.BOM_UTF16_BE),
)


def marked_encoding(data: bytes) -> Encoding | None:
    """The encoding that the byte-order mark at the start of the data declares, or None without a mark."""
    return next((encoding for encoding in _MARKED_ENCODINGS if data.startswith(encoding.bom)), None)


def byte_order(data: bytes) -> str:
    """Guess whether UTF-16 text without a byte-order mark is big-endian ("be") or little-endian ("le").

    The high byte of an ASCII character is zero, so the zeros show which byte comes first.
    """
    return "be" if data[0::2].count(0) > data[1::2].count(0) else "le"


def is_mostly_utf8(data: bytes) -> bool:
    """Whether valid non-ASCII characters outnumber the invalid sequences when the data are read as UTF-8.

    If so, the file is UTF-8 with some damage, and reading it in a legacy code page would garble it.
    """
    text = data.decode("utf-8", "replace")
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    return valid > invalid

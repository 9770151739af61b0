"""Detects the encoding of a text file, and streams its content as UTF-8."""

import codecs
import logging
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from editcheck.base.decoding import Encoding, byte_order, is_mostly_utf8, marked_encoding
from editcheck.base.errors import DataError
from editcheck.tables.compression import pieces
from editcheck.tables.limits import MEGABYTE
from editcheck.tables.options import Wanted

CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp1258", "cp874"),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "cp852", "cp866", "mac_roman", "iso8859-2", "iso8859-15"),
    "latin-1",
)
"""The legacy encodings that are tried. The one that reveals most wanted words wins; ties go by order."""
WORDS = 200
"""How many non-ASCII column names and categories are used to tell the code pages apart."""

_BINARY = {
    b"\x1f\x8b": ".csv.gz",
    b"PK\x03\x04": ".xlsx or .zip",
    b"\xd0\xcf\x11\xe0": ".xls",
    b"PAR1": ".parquet",
    b"$FL2": ".sav",
}


def find_encoding(path: Path, given: str | None, wanted: Sequence[Wanted] | None) -> Encoding:
    """Decide the encoding: a byte-order mark wins, then the user's choice, and then a guess."""
    start = next(pieces(path, 4096), b"")
    for magic, ending in _BINARY.items():
        if start.startswith(magic) and b"\0" in start:
            raise DataError(f"{path} is not a text file; it looks like {ending}. Give it that ending.")
    name = _codec(given) if given else None
    if marked := marked_encoding(start):
        return marked
    if name and name not in ("utf-16", "utf-32"):
        return Encoding(name)
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if name or abs(even - odd) > len(start) // 8:
        return Encoding(f"{name or 'utf-16'}-{byte_order(start)}")
    if even or odd:
        raise DataError(f"{path} is not a text file, or needs --encoding. Save it again as CSV.")
    return Encoding(_guess(path, wanted))


def _codec(given: str) -> str:
    try:
        "a".encode(given)
        return codecs.lookup(given).name.removesuffix("-sig")
    except (LookupError, ValueError):
        raise DataError(f"--encoding {given} is not known. Try utf-8, utf-16, cp1252 or cp1250.") from None


def _guess(path: Path, wanted: Sequence[Wanted] | None) -> str:
    """Choose UTF-8 if it fits, or else the code page in which most wanted names and categories appear."""
    sample = _non_ascii_lines(path)
    if not sample or _reads_as(path, "utf-8"):
        return "utf-8"
    words = [
        word for column in wanted or () for word in (column.name, *column.categories) if not word.isascii()
    ]
    words = list(dict.fromkeys(map(_plain, words)))[:WORDS]

    def words_found(name: str) -> int:
        text = _plain(sample.decode(name, "replace"))
        return sum(word in text for word in words)

    scores = {name: words_found(name) if words else 0 for name in CODE_PAGES}
    if words_found("utf-8") or (is_mostly_utf8(sample) and not any(scores.values())):
        return "utf-8"  # damaged UTF-8: reading it will report the line of the first bad byte
    # Latin-1 defines all 256 bytes, so this search always succeeds and the bytes can be written back.
    ranked = sorted(CODE_PAGES, key=lambda name: (-scores[name], name not in ("cp1252", "latin-1")))
    name = next(name for name in ranked if _reads_as(path, name))
    logging.getLogger("editcheck").info(
        f"{path} is not UTF-8 and is read as {name}; --encoding names another."
    )
    return name


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _non_ascii_lines(path: Path) -> bytes:
    """The file's first lines that are not ASCII."""
    sample = b""
    for block in pieces(path, MEGABYTE):
        if not block.isascii():
            sample += b"".join(line for line in block.splitlines(keepends=True) if not line.isascii())
        if len(sample) >= MEGABYTE:
            break
    return sample


def _reads_as(path: Path, name: str) -> bool:
    try:
        for _ in as_utf8(path, Encoding(name), MEGABYTE):
            pass
    except DataError:
        return False
    return True


def as_utf8(path: Path, encoding: Encoding, size: int) -> Iterator[bytes]:
    """Yield the text after the byte-order mark as UTF-8, in pieces of about `size` bytes."""
    decoder = codecs.getincrementaldecoder(encoding.name)()
    done = len(encoding.bom)
    try:
        for block in pieces(path, size, done):
            done += len(block)
            same = encoding.name == "utf-8" and block.isascii() and not decoder.getstate()[0]
            yield block if same else decoder.decode(block).encode()
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        fault = done - len(error.object) + error.start
        before = zip(range(fault, 0, -size), pieces(path, size), strict=False)
        line = 1 + sum(block.count(b"\n", 0, left) for left, block in before)
        raise DataError(
            f"{path}, line {line}: this is not {encoding.name} text. "
            "Give the right --encoding, or save the whole file again as UTF-8."
        ) from None

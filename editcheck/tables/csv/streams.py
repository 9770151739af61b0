"""The bytes of a text file: unpacking and decoding them as UTF-8, and writing new delimited text.

The file may be compressed with gzip, bzip2, xz or zip.
"""

import bz2
import codecs
import gzip
import logging
import lzma
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.decoding import Encoding, byte_order, is_mostly_utf8, marked_encoding
from editcheck.base.errors import DataError
from editcheck.tables import endings, limits
from editcheck.tables.cells import TEXT, matches, raw_bytes
from editcheck.tables.limits import MEGABYTE
from editcheck.tables.options import Wanted
from editcheck.tables.output import Outputs, final_name

Stream = IO[bytes] | BufferedIOBase

CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp1258", "cp874"),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "cp852", "cp866", "mac_roman", "iso8859-2", "iso8859-15"),
    "latin-1",
)
"""The legacy encodings that are tried. The one that reveals most wanted words wins; ties go by order."""
COMPARED_WORDS = 200
"""How many non-ASCII column names and categories are used to tell the code pages apart."""

_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
"""What the unpacking libraries raise for a damaged file."""
_ENCRYPTED = 1  # a flag of a zip's member

_BINARY = {
    b"\x1f\x8b": ".csv.gz",
    b"PK\x03\x04": ".xlsx or .zip",
    b"\xd0\xcf\x11\xe0": ".xls",
    b"PAR1": ".parquet",
    b"$FL2": ".sav",
}
"""The first bytes of formats that are mistaken for text, each with its proper ending."""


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
        line = start[: start.index(0)].count(b"\n") + 1
        raise DataError(
            f"{path}, line {line} has a NUL character, so it may not be a text file. If it is one, give "
            "--encoding, such as utf-8. Otherwise save it again as CSV."
        )
    return Encoding(_guess(path, wanted))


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


def pieces(path: Path, size: int, skip: int = 0) -> Iterator[bytes]:
    """Yield the file's unpacked content from byte `skip` on, `size` bytes at a time."""
    with _reading(path) as file:
        total = len(file.read(skip))
        while piece := file.read(size):
            total += len(piece)
            _check_size(path, total)  # only a zip states its unpacked size beforehand
            yield piece


def member_name(path: Path) -> str | None:
    """The name of the one file in a zip; None for a file of any other kind."""
    if path.suffix.lower() != ".zip":
        return None
    with _named_errors(path), zipfile.ZipFile(path) as archive:
        return _only_member(path, archive).filename


@contextmanager
def writing(target: Path, member: str | None = None) -> Iterator[Stream]:
    """Open a file for writing, compressed as its ending says. `member` names the file inside a zip.

    No date is stored, so that equal content gives equal bytes.
    """
    ending = target.suffix.lower()
    with ExitStack() as stack:
        file = stack.enter_context(target.open("wb"))
        if ending == ".gz":
            yield stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        elif ending == ".bz2":
            yield stack.enter_context(bz2.BZ2File(file, "wb"))
        elif ending == ".xz":
            yield stack.enter_context(lzma.LZMAFile(file, "wb"))
        elif ending == ".zip":
            name = PurePosixPath(final_name(target))
            entry = zipfile.ZipInfo(member or endings.stem(name) + endings.format_of(name))
            entry.create_system = 0
            entry.compress_type = zipfile.ZIP_DEFLATED
            archive = stack.enter_context(zipfile.ZipFile(file, "w"))
            yield stack.enter_context(archive.open(entry, "w", force_zip64=True))
        else:
            yield file


def delimiter_for(target: Path, semicolon: bool) -> str:
    """The delimiter of a new file: a tab if its ending says so, or else a semicolon or a comma."""
    if endings.format_of(target) in endings.TAB_SEPARATED:
        return "\t"
    return ";" if semicolon else ","


def write_delimited(
    target: Path, header: pa.Array, batches: Iterable[Sequence[pa.Array]], delimiter: str
) -> None:
    """Write columns of text as UTF-8.

    Unless all the text is ASCII, the file gets a byte-order mark, which Excel needs to recognise UTF-8.
    """
    top = _lines([header.slice(at, 1) for at in range(len(header))], delimiter)
    has_mark = False
    needs_mark = False
    with writing(target) as file:
        for batch in batches:
            lines = top + _lines(batch, delimiter)
            needs_mark = needs_mark or not lines.isascii()
            if top and needs_mark:
                has_mark = True
                file.write(codecs.BOM_UTF8)
            file.write(lines)
            top = b""
    if needs_mark and not has_mark:
        _prepend_mark(target)


def read_error(path: Path, error: OSError) -> DataError:
    """Translate an operating-system error into a message with the file's name, the cause and the cure."""
    if isinstance(error, PermissionError):
        return DataError(f"cannot read {path}: another program has locked it, or you may not open it.")
    return DataError(f"cannot read {path}: {error.strerror or error}. Check the disk or the network drive.")


@contextmanager
def _reading(path: Path) -> Iterator[Stream]:
    ending = path.suffix.lower()
    with _named_errors(path), ExitStack() as stack:
        if ending == ".zip":
            archive = stack.enter_context(zipfile.ZipFile(path))
            yield stack.enter_context(archive.open(_only_member(path, archive)))
        elif ending == ".gz":
            yield stack.enter_context(gzip.GzipFile(path))
        elif ending == ".bz2":
            yield stack.enter_context(bz2.BZ2File(path))
        elif ending == ".xz":
            yield stack.enter_context(lzma.LZMAFile(path))
        else:
            yield stack.enter_context(path.open("rb"))


@contextmanager
def _named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno:
            raise read_error(path, error) from error
        raise DataError(
            f"{path} cannot be unpacked ({error}). Fetch it again, or unpack it with another program."
        ) from None


def _only_member(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The one text file in the zip. The hidden files that macOS adds do not count."""
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    if len(members) != 1:
        raise DataError(f"{path} holds {len(members)} files, not one. Unpack it, and name the data file.")
    (member,) = members
    if member.flag_bits & _ENCRYPTED:
        raise DataError(f"{path} has a password. Unpack it first.")
    if PurePosixPath(member.filename).suffix.lower() not in (*endings.TEXT, ""):
        raise DataError(f"{path} holds {member.filename}, but only text is read from a zip. Unpack it first.")
    _check_size(path, member.file_size)
    return member


def _check_size(path: Path, unpacked: int) -> None:
    if unpacked > limits.UNPACKED_BYTES and unpacked > limits.PACKING_RATIO * path.stat().st_size:
        raise DataError(
            f"{path} unpacks to over {limits.UNPACKED_BYTES // limits.MEGABYTE:,} MB, which is more than "
            f"{limits.PACKING_RATIO} times its size. If that is right, unpack it first."
        )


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
    words = list(dict.fromkeys(map(_plain, words)))[:COMPARED_WORDS]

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


def _prepend_mark(target: Path) -> None:
    """Write the file again with a byte-order mark, whose need showed only after the first batch."""
    with (
        Outputs() as outputs,
        writing(outputs.stage(target), member_name(target)) as file,
    ):
        file.write(codecs.BOM_UTF8)
        for piece in pieces(target, MEGABYTE):
            file.write(piece)


def _lines(columns: Sequence[pa.Array], delimiter: str) -> bytes:
    quote = pa.scalar('"', TEXT)
    nothing = pa.scalar("", TEXT)
    between = pa.scalar(delimiter, TEXT)
    end = pa.scalar("\n", TEXT)
    cells = []
    for column in columns:
        column = column.fill_null("")
        signs = raw_bytes(column)
        if any(sign.encode() in signs for sign in (delimiter, '"', "\r", "\n")):
            quoted = pc.binary_join_element_wise(
                quote, pc.replace_substring(column, '"', '""'), quote, nothing
            )
            column = pc.if_else(matches(column, f'[{delimiter}"\r\n]'), quoted, column)
        cells.append(column)
    if not cells:
        return b""
    return raw_bytes(pc.binary_join_element_wise(pc.binary_join_element_wise(*cells, between), end, nothing))

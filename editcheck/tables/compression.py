"""Streams the bytes of a text file, which may be compressed with gzip, bzip2, xz or zip."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from editcheck.base.errors import DataError
from editcheck.tables import endings, limits
from editcheck.tables.output import final_name

Stream = IO[bytes] | BufferedIOBase

_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_ENCRYPTED = 1  # a flag of a zip's member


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


def read_error(path: Path, error: OSError) -> DataError:
    """Translate an operating-system error into a message with the file's name, the cause and the cure."""
    if isinstance(error, PermissionError):
        return DataError(f"cannot read {path}: another program has locked it, or you may not open it.")
    return DataError(f"cannot read {path}: {error.strerror or error}. Check the disk or the network drive.")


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

"""Writes output files atomically, and never over an input."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType

from editcheck.base.errors import EditcheckError
from editcheck.tables import endings

UNFINISHED = ".~unfinished-"
"""The prefix of a temporary output file. Only a run that was killed leaves such a file behind."""

_WRITE_FAULTS = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT, errno.EIO, errno.EROFS, errno.EACCES)
"""The errors of the operating system that a failing write gives."""


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise an error if an output cannot be written, or would replace an input or another output.

    Call it before a run, so that the user does not have to wait for the error.
    """
    sources = list(inputs)
    earlier: list[Path] = []
    for output in outputs:
        for source in sources:
            if _same_file(output, source):
                raise EditcheckError(f"the output {output} would replace the input {source}. Name another.")
        for other in earlier:
            if _same_file(output, other):
                raise EditcheckError(
                    f"the outputs {other} and {output} are one file. Give each its own name."
                )
        _check_writable(output)
        earlier.append(output)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.normcase(_real(one)) == os.path.normcase(_real(other))


def _check_writable(path: Path) -> None:
    real = _real(path)
    try:
        if not real.parent.is_dir():
            raise EditcheckError(f"cannot write {path}: there is no folder {real.parent}. Create it first.")
        if path.exists():
            if not path.is_file():
                kind = "a folder" if path.is_dir() else "not an ordinary file"
                raise EditcheckError(f"cannot write {path}: it is {kind}. Name a file.")
            real.open("r+b").close()  # Windows refuses this while Excel has the file open
        _create_beside(real).unlink()
    except OSError as error:
        raise _write_error(path, error) from error


def _write_error(path: Path, error: OSError) -> EditcheckError:
    """Translate an operating-system error into a message with its cause and cure."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        cause = "the disk is full. Make room, or write to another disk"
    elif isinstance(error, PermissionError):
        cause = "it is open in Excel or another program, or is read-only. Close it, or name another file"
    else:
        cause = error.strerror or str(error)
    return EditcheckError(f"cannot write {path}: {cause}.")


def _name_beside(target: Path, suffix: str) -> Path:
    return target.with_name(f"{UNFINISHED}{secrets.token_hex(6)}{suffix}")


def final_name(path: Path) -> str:
    """The name that a zip will have once it is in place. The file inside it is named after that."""
    return re.sub(f"^{re.escape(UNFINISHED)}[0-9a-f]+-", "", path.name)


def _create_beside(target: Path, suffix: str = "") -> Path:
    temporary = _name_beside(target, suffix)
    temporary.touch(exist_ok=False)
    return temporary


class Outputs:
    """Several outputs, put in place together when the block ends, and none of them if it fails.

    with Outputs() as outputs:
        table.write(outputs.stage(target), changes)
        write_listing(outputs.stage(log), changes)
    """

    def __init__(self) -> None:
        self._staged: list[tuple[Path, Path]] = []  # each temporary with its target
        self.staged: dict[Path, Path] = {}  # the temporary file of each output, by the path that was given

    def stage(self, path: Path) -> Path:
        """Create and return an empty temporary file that will replace `path` when the block ends.

        It is in the same folder, and has the same extension.
        """
        target = _real(path)
        try:
            is_zip = path.suffix.lower() == ".zip"
            temporary = _create_beside(target, f"-{path.name}" if is_zip else endings.full_ending(path))
        except OSError as error:
            raise _write_error(path, error) from error
        self._staged.append((temporary, target))
        self.staged[path] = temporary
        return temporary

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self._put_in_place()
            elif named := self._with_final_name(error):
                raise named from error
        finally:
            for temporary, _ in self._staged:
                with suppress(OSError):
                    temporary.unlink()

    def _with_final_name(self, error: BaseException) -> EditcheckError | None:
        """The error in terms of the output that was being written; None if it is about something else."""
        for path, temporary in self.staged.items():
            if isinstance(error, OSError) and temporary.name in str(error) and UNFINISHED in temporary.name:
                return _write_error(path, error)
            if isinstance(error, EditcheckError) and str(temporary) in str(error):
                return type(error)(str(error).replace(str(temporary), str(path)))
        # A failed write does not say which file it was. Each output is written just after it is staged.
        if (
            isinstance(error, OSError)
            and error.errno in _WRITE_FAULTS
            and not error.filename
            and self._staged
        ):
            return _write_error(self._staged[-1][1], error)
        return None

    def _put_in_place(self) -> None:
        placed: list[tuple[Path, Path | None]] = []  # each target with the backup of its old content
        try:
            for temporary, target in self._staged:
                _flush(temporary, target)
            for temporary, target in self._staged:
                placed.append((target, _back_up(target)))
                temporary.replace(target)
        except BaseException as error:
            _roll_back(placed)
            if isinstance(error, OSError):
                raise _write_error(target, error) from error
            raise
        for _, old in placed:
            if old:
                with suppress(OSError):
                    old.unlink()


def _flush(temporary: Path, target: Path) -> None:
    """Flush the file to disk before it is renamed, and give it the permissions of the file it replaces."""
    with temporary.open("r+b") as file:
        os.fsync(file.fileno())
    with suppress(OSError):
        shutil.copymode(target, temporary)


def _back_up(target: Path) -> Path | None:
    """Back up an existing target, so that it can be restored. Returns the path of the backup."""
    if not target.is_file():
        return None
    old = _name_beside(target, ".old")
    try:
        old.hardlink_to(target)
    except (OSError, NotImplementedError):  # some disks and network shares have no links
        target.replace(old)
    return old


def _roll_back(placed: list[tuple[Path, Path | None]]) -> None:
    """Restore the backups, and delete the outputs that did not exist before."""
    for target, old in reversed(placed):
        with suppress(OSError):
            if old is None:
                target.unlink()
            elif _same_file(old, target):
                old.unlink()
            else:
                old.replace(target)


@contextmanager
def naming(target: Path) -> Iterator[None]:
    """Put the target's name into an operating-system error that lacks one, as those of `write` do."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), error.filename or str(target)) from error


def write_text(path: Path, text: str) -> None:
    """Write one UTF-8 text file atomically, without translating its line ends."""
    with Outputs() as outputs:
        outputs.stage(path).write_text(text, encoding="utf-8", newline="")

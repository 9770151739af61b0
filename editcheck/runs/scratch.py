"""Working files that hold records. They are kept beside the output, which is as confidential as they are.

The system's temporary folder is never used, since nobody would look there for what a killed run left. A run
locks its scratch folder, and the system lifts the lock however the run ends. So the next run can tell an
abandoned folder from one in use, and deletes it.
"""

import os
import re
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import BinaryIO

from editcheck.base.errors import EditcheckError
from editcheck.base.kernels.cache import user_folder

PREFIX = ".editcheck-scratch-"
_LOCK = "lock"


class Scratch:
    """A context that makes folders on demand beside the file or folder `near`, and deletes them at its end.

    If nothing can be written there, the user's cache folder serves, unless a cluster needs them `shared`.
    """

    def __init__(self, near: Path, *, shared: bool = False) -> None:
        beside = Path(os.path.abspath(near)).parent  # noqa: PTH100 (it removes "..", but follows no link)
        self._places = list(filter(None, [beside, None if shared else user_folder()]))
        self._own: tuple[Path, BinaryIO] | None = None
        self._numbers = count()

    def __enter__(self) -> "Scratch":
        for place in self._places:
            with suppress(OSError):
                for folder in filter(_is_abandoned, list(place.glob(f"{PREFIX}*"))):
                    _delete(folder)
        return self

    def __exit__(self, *_: object) -> None:
        if self._own:
            folder, lock = self._own
            lock.close()
            _delete(folder)

    def new_folder(self) -> Path:
        """Make an empty folder, and return its absolute path."""
        self._own = self._own or self._claim()
        folder = self._own[0] / str(next(self._numbers))
        folder.mkdir()
        return folder

    @contextmanager
    def for_libraries(self) -> Iterator[None]:
        """While the block runs, the temporary files that libraries make come here too."""
        earlier = tempfile.tempdir
        tempfile.tempdir = str(self.new_folder())
        try:
            yield
        finally:
            tempfile.tempdir = earlier

    def _claim(self) -> tuple[Path, BinaryIO]:
        causes = []
        for place in self._places:
            folder = place / f"{PREFIX}{secrets.token_hex(4)}"
            try:
                folder.mkdir(0o700, parents=True)
                return folder, _new_lock(folder)
            except OSError as error:
                causes.append(error.strerror or str(error))
        raise EditcheckError(
            f"cannot write working files in {self._places[0]}: {causes[0]}. "
            "Name an output in a folder that can be written, or copy the data to one."
        )


def _new_lock(folder: Path) -> BinaryIO:
    """Create the folder's lock file and lock it. It stays empty until then, so that it is left alone."""
    file = (folder / _LOCK).open("xb", buffering=0)
    try:
        if _lock(file):  # some network disks have no locks
            file.write(
                b"This folder is deleted by the run that made it or, if that is killed, by the next.\n"
            )
            os.fsync(file.fileno())
    except OSError:
        file.close()
        _delete(folder)
        raise
    return file


def _lock(file: BinaryIO) -> bool:
    """Try to lock the file until it is closed."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _is_abandoned(folder: Path) -> bool:
    if not re.fullmatch("[0-9a-f]{8}", folder.name.removeprefix(PREFIX)) or folder.is_symlink():
        return False
    try:
        with (folder / _LOCK).open("r+b", buffering=0) as file:
            return os.fstat(file.fileno()).st_size > 0 and _lock(file)
    except OSError:
        return False


def _delete(folder: Path) -> None:
    """Delete the lock file last, so that a later run finishes the job if some file is still open."""
    with suppress(OSError):
        for inner in filter(Path.is_dir, list(folder.iterdir())):
            shutil.rmtree(inner, ignore_errors=True)
        if not any(map(Path.is_dir, folder.iterdir())):
            (folder / _LOCK).unlink()
            folder.rmdir()

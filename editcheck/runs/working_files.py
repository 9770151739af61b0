"""Scratch folders, and the checkpoints of a run. Both are kept beside the output, which is as confidential.

The system's temporary folder is never used, since nobody would look there for what a killed run left. A run
locks its scratch folder, and the system lifts the lock however the run ends. So the next run can tell an
abandoned folder from one in use, and deletes it.
"""

import json
import logging
import os
import re
import secrets
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import BytesIO
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from editcheck.base.errors import EditcheckError
from editcheck.base.kernels.cache import short_name, user_folder
from editcheck.base.version import __version__
from editcheck.base.words import agreeing
from editcheck.editing.ledger import ClosedLedger
from editcheck.runs.audit import Inputs, library_versions

PREFIX = ".editcheck-scratch-"
"""Starts the name of a scratch folder, by which a later run finds an abandoned one."""
_LOCK = "lock"
"""The file in a scratch folder that its run keeps locked."""
ENDING = ".editcheck-resume"
"""Ends the name of the folder of checkpoints, after the output's name."""
_MANIFEST = "run.json"
"""The file among the checkpoints that says which run they belong to."""

log = logging.getLogger("editcheck")


class Scratch:
    """A context that makes folders on demand beside the file or folder `near`, and deletes them at its end.

    If nothing can be written there, the user's cache folder serves, unless a cluster needs them `shared`.
    """

    def __init__(self, near: Path, *, shared: bool = False) -> None:
        beside = Path(os.path.abspath(near)).parent  # noqa: PTH100 (it removes "..", but follows no link)
        self._places = list(filter(None, [beside, None if shared else user_folder()]))
        self._claimed: tuple[Path, BinaryIO] | None = None
        self._numbers = count()

    def __enter__(self) -> "Scratch":
        for place in self._places:
            with suppress(OSError):
                for folder in filter(_is_abandoned, list(place.glob(f"{PREFIX}*"))):
                    _delete(folder)
        return self

    def __exit__(self, *_: object) -> None:
        if self._claimed:
            folder, lock = self._claimed
            lock.close()
            _delete(folder)

    def new_folder(self) -> Path:
        """Make an empty folder, and return its absolute path."""
        self._claimed = self._claimed or self._claim()
        folder = self._claimed[0] / str(next(self._numbers))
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


@dataclass(frozen=True)
class Checkpoints:
    """A folder with one file for each chunk that is done."""

    folder: Path
    run: str  # stands for the inputs and options

    def load(self, name: str, usage: Mapping[str, np.ndarray]) -> ClosedLedger | None:
        """Load a chunk's ledger, if it was saved, and restore the donors' `usage` as it then was."""
        try:
            with zipfile.ZipFile(self._file(name)) as saved:
                tables = [entry for entry in saved.namelist() if entry not in usage]
                ledger = ClosedLedger(
                    **{table: pd.read_parquet(BytesIO(saved.read(table))) for table in tables}
                )
                counts = {key: np.frombuffer(saved.read(key), array.dtype) for key, array in usage.items()}
        except Exception:  # not done yet, or damaged, on which zipfile raises errors of many kinds
            return None
        for key, array in usage.items():
            array[:] = counts[key]
        return ledger

    def save(self, name: str, ledger: ClosedLedger, usage: Mapping[str, np.ndarray]) -> None:
        unfinished = self.folder / secrets.token_hex(8)
        with zipfile.ZipFile(unfinished, "w") as saved:
            for key, table in vars(ledger).items():
                if table is not None:
                    saved.writestr(key, table.to_parquet())
            for key, array in usage.items():
                saved.writestr(key, array.tobytes())
        unfinished.replace(self._file(name))

    def _file(self, name: str) -> Path:
        # The workers of a stopped run with other options may still be saving their chunks here.
        return self.folder / f"{short_name(self.run)}-{name}.zip"


@contextmanager
def checkpoints_beside(
    output: Path, identity: Mapping[str, Any], inputs: Inputs, resume: bool
) -> Iterator[Checkpoints]:
    """Keep checkpoints for the block, and delete them if it ends well.

    `identity` holds all else that must not change before a run is resumed, under the names that messages use.
    """
    folder = output.absolute().with_name(f".{output.absolute().name}{ENDING}")
    versions = {
        f"{name}'s version": version
        for name, version in {"editcheck": __version__, **library_versions()}.items()
    }
    manifest = json.dumps({**inputs.fingerprints, **versions, **identity})
    if not (resume and _continues(folder, json.loads(manifest))):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        (folder / _MANIFEST).write_text(manifest, encoding="utf-8")
    try:
        yield Checkpoints(folder, manifest)
    except BaseException as error:
        # Chunks of data that changed meanwhile would be wrong even if the change were undone.
        if (any(folder.glob("*.zip")) or isinstance(error, KeyboardInterrupt)) and not inputs.changed():
            log.info("To go on from here, give the same command with --resume.")
        else:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    shutil.rmtree(folder, ignore_errors=True)


def _continues(folder: Path, identity: Mapping[str, Any]) -> bool:
    try:
        earlier = dict(json.loads((folder / _MANIFEST).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        log.info("There is no unfinished run to resume; starting from the beginning.")
        return False
    if changed := [name for name in {**earlier, **identity} if earlier.get(name) != identity.get(name)]:
        raise EditcheckError(
            f"cannot resume: {', '.join(changed)} changed since the run began. "
            "Undo that, or start again without --resume."
        )
    log.info(f"Resuming; {agreeing(len(list(folder.glob('*.zip'))), 'chunk was', 'chunks were')} done.")
    return True

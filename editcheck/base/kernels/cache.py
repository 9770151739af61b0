"""The folder in which machine code is kept. Whatever goes wrong with it only costs a compilation.

An *edition* is a subfolder for one state of one kernel and of the libraries. All names are short, because
Windows limits a path to 260 characters. Each file starts with a checksum, because damaged machine code could
crash the process, or compute something else.
"""

import hashlib
import logging
import os
import re
import secrets
import shutil
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

KEPT_DAYS = 30
"""An edition that has not been used for this long is deleted when a new one is made."""

_CHECKSUM_BYTES = 32
"""The length of a SHA-256 digest."""
_SHORT_NAME = re.compile("[0-9a-f]{12}")
"""What `short_name` gives. No folder with another name is ever deleted."""


def short_name(*parts: object) -> str:
    """A name for a file or folder that depends on all the parts."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@cache
def toolchain() -> str:
    """A name for all that turns a kernel into machine code, found without loading numba."""
    from importlib.metadata import version

    libraries = [version(name) for name in ("numba", "llvmlite", "numpy")]
    sources = ("compiler.py", "numba_internals.py", "numba_fallback.py")
    backends = [Path(__file__).with_name(name).read_bytes() for name in sources]
    return short_name(sys.version, libraries, backends)


def user_folder() -> Path | None:
    """editcheck's folder among the user's caches. It is None for an account without a home."""
    places = {"win32": ("LOCALAPPDATA", "AppData/Local"), "darwin": ("", "Library/Caches")}
    variable, usual = places.get(sys.platform, ("XDG_CACHE_HOME", ".cache"))
    given = Path(os.environ.get(variable, ""))
    if given.is_absolute():
        return given / "editcheck"
    try:
        return Path.home() / usual / "editcheck"
    except RuntimeError:
        return None


@cache
def edition_folder(edition: str) -> Path:
    """The edition's folder in the first place that can be written, or else in the first that can be read."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        roots = [Path(chosen).absolute() / "editcheck"]
    else:
        roots = list(filter(None, [user_folder(), Path(__file__).parent / "__pycache__"]))
    found = []
    for root in roots:
        is_new = True
        with suppress(OSError):
            is_new = not (root / edition).is_dir()
        if can_write(root / edition):
            if is_new:
                _delete_unused(root)
            return root / edition
        if not is_new:
            found.append(root / edition)
    return found[0] if found else roots[0] / edition


def is_compiled(edition: str) -> bool:
    """Whether an earlier run has turned to machine code for this kernel."""
    return load(edition_folder(edition) / "compiled") is not None


def remember_compiled(edition: str) -> None:
    """Make later runs turn to machine code at once."""
    if not is_compiled(edition):
        save(edition_folder(edition) / "compiled", b"")


def seconds_lost(edition: str) -> float:
    """How long all runs together have interpreted this kernel."""
    return float(load(edition_folder(edition) / "interpreted") or 0)


def add_seconds_lost(edition: str, seconds: float) -> None:
    """Add to `seconds_lost`. If two processes do so at once, one may be missed, which does no harm."""
    folder = edition_folder(edition)
    if can_write(folder):
        save(folder / "interpreted", str(seconds_lost(edition) + seconds).encode())


def can_write(folder: Path) -> bool:
    """Create the folder, and try once to write in it. That also marks an edition as used.

    `tempfile` will not do: on Windows it takes a denial for a clash of names, and tries billions of others.
    """
    probe = folder / secrets.token_hex(6)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.write_bytes(b"?")
    except OSError:
        return False
    finally:
        with suppress(OSError):
            probe.unlink()
    return True


def load(file: Path) -> bytes | None:
    """What `save` wrote, or None if the file is missing or damaged."""
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    checksum = stored[:_CHECKSUM_BYTES]
    content = stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def save(file: Path, content: bytes) -> None:
    """Write the file whole or not at all, so that other processes may read it at any time."""
    unfinished = file.with_name(secrets.token_hex(6))
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(hashlib.sha256(content).digest() + content)
        unfinished.replace(file)
    except OSError:
        with suppress(OSError):
            unfinished.unlink()
        if load(file) is None:  # otherwise another process was first, and Windows keeps its file from us
            report_unwritable()


@cache
def report_unwritable() -> None:
    """Tell the user, once, why the next run will be slow too."""
    logging.getLogger("editcheck").info(
        "The compiled solver cannot be saved, because the cache folder is read-only or its disk is full. "
        "To compile it only once, set NUMBA_CACHE_DIR to a folder that can be written."
    )


def _delete_unused(root: Path) -> None:
    with suppress(OSError):
        for folder in root.iterdir():
            if (
                _SHORT_NAME.fullmatch(folder.name)
                and time.time() - folder.stat().st_mtime > KEPT_DAYS * 86400
            ):
                shutil.rmtree(folder, ignore_errors=True)

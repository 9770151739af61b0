"""How a run's files are recognised, and the small record from which it can be repeated."""

import hashlib
import json
import secrets
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

from editcheck.base.version import __version__
from editcheck.tables import Outputs, endings

_LIBRARIES = ("numpy", "pandas", "pyarrow", "numba", "python-sat", "pulp", "highspy")
"""Those whose version can affect a result."""


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def library_versions() -> dict[str, str]:
    """The versions of the libraries that can affect a result."""
    return {name: metadata.version(name) for name in _LIBRARIES}


class Inputs:
    """A run's input files, under the names that messages use. It notices those that change from now on."""

    def __init__(self, files: Mapping[str, Sequence[Path]], read_again: Sequence[str]) -> None:
        self._files = files
        self._read_again = read_again
        self._stamps = {path: _stamp(path) for paths in files.values() for path in paths}

    @cached_property
    def fingerprints(self) -> dict[str, list[list[str]]]:
        """Each file's hash, and its ending, which decides how it is read."""
        return {name: list(map(self._fingerprint, paths)) for name, paths in self._files.items()}

    def changed(self) -> Path | None:
        """A file that is read in each pass, and is no longer what its fingerprint says."""
        for name in self._read_again:
            for path, (digest, _) in zip(self._files[name], self.fingerprints[name], strict=True):
                with suppress(OSError):  # a file that is gone cannot have been misread
                    if _stamp(path) != self._stamps[path] and sha256(path) != digest:
                        return path
        return None

    def _fingerprint(self, path: Path) -> list[str]:
        # What has been read of a file that has changed is not known, so it must match nothing.
        digest = sha256(path) if _stamp(path) == self._stamps[path] else secrets.token_hex()
        return [digest, endings.full_ending(path).lower()]


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def write_audit(
    outputs: Outputs, target: Path, command: str, options: Mapping[str, Any], inputs: Iterable[Path]
) -> None:
    """Stage an audit record of the inputs and of the outputs staged so far.

    It has no time stamp, so that repeating the run gives the same bytes.
    """
    record = {
        "version": __version__,
        "libraries": library_versions(),
        "command": command,
        "options": options,
        "seed": options.get("seed"),
        "inputs": [{"path": str(path), "sha256": sha256(path)} for path in inputs],
        "outputs": [{"path": str(path), "sha256": sha256(staged)} for path, staged in outputs.staged.items()],
    }
    outputs.stage(target).write_text(json.dumps(record, indent=1, default=str) + "\n", encoding="utf-8")

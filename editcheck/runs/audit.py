"""A small record of a run, from which it can be repeated and its files recognised."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from editcheck import __version__
from editcheck.tables import Outputs

_LIBRARIES = ("numpy", "pandas", "pyarrow", "numba", "python-sat", "pulp", "highspy")


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_audit(
    outputs: Outputs, target: Path, command: str, options: Mapping[str, Any], inputs: Iterable[Path]
) -> None:
    """Record the outputs staged so far, as one more of them. There is no time stamp."""
    record = {
        "version": __version__,
        "libraries": {name: metadata.version(name) for name in _LIBRARIES},
        "command": command,
        "options": options,
        "seed": options.get("seed"),
        "inputs": [{"path": str(path), "sha256": sha256(path)} for path in inputs],
        "outputs": [{"path": str(path), "sha256": sha256(staged)} for path, staged in outputs.staged.items()],
    }
    outputs.stage(target).write_text(json.dumps(record, indent=1, default=str) + "\n", encoding="utf-8")

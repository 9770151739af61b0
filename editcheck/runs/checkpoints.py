"""What a run has done so far, kept in a folder beside its output until the output is whole."""

import json
import logging
import secrets
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from editcheck.base.errors import EditcheckError
from editcheck.base.kernels.cache import short_name
from editcheck.base.version import __version__
from editcheck.base.words import agreeing
from editcheck.editing.ledger import ClosedLedger
from editcheck.runs.audit import Inputs, library_versions

ENDING = ".editcheck-resume"
_MANIFEST = "run.json"

log = logging.getLogger("editcheck")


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
        f"{name}'s version": own for name, own in {"editcheck": __version__, **library_versions()}.items()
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

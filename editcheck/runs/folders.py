"""A folder of parts written again with its changes, whole or not at all."""

import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from editcheck.base.errors import EditcheckError
from editcheck.runs.dataset import Dataset, FilePartition
from editcheck.runs.workers import Workers
from editcheck.tables import check_outputs
from editcheck.tables.output import UNFINISHED


def check_folder(target: Path, dataset: Dataset, others: Iterable[Path]) -> None:
    """Refuse a folder that holds anything but an earlier output, or would hold one of the other files."""
    real = target.resolve()
    names = {part.name for part in dataset.parts}
    if real.is_relative_to(dataset.path.resolve()) or any(
        path.resolve().is_relative_to(real) for path in others
    ):
        raise EditcheckError(
            f"the output folder {target} must be apart from the inputs and the other outputs."
        )
    if target.exists() and not (target.is_dir() and {entry.name for entry in target.iterdir()} <= names):
        raise EditcheckError(
            f"{target} exists and is not an earlier output for these parts. Name a new folder."
        )
    if not real.parent.is_dir():
        raise EditcheckError(f"cannot write {target}: there is no folder {real.parent}. Create it first.")
    check_outputs(
        [target / name for name in names] if target.exists() else [target], [p.path for p in dataset.parts]
    )


@contextmanager
def staged_folder(target: Path) -> Iterator[Path]:
    """An empty folder that takes the target's place if the block ends well."""
    target = target.resolve()
    staged, old = (target.with_name(UNFINISHED + secrets.token_hex(6)) for _ in range(2))
    staged.mkdir()
    try:
        yield staged
        if target.exists():
            target.rename(old)
        staged.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for leftover in (staged, old):
            shutil.rmtree(leftover, ignore_errors=True)


def write_parts(dataset: Dataset, changes: pd.DataFrame, folder: Path, workers: Workers) -> None:
    starts = [*changes["row"].searchsorted([part.offset + 1 for part in dataset.parts]), len(changes)]
    cells = changes[["row", "field", "new"]]
    shares = [(part, cells.iloc[starts[i] : starts[i + 1]]) for i, part in enumerate(dataset.parts)]
    for _ in workers.map("Writing", _write_part, shares, folder):
        pass


def _write_part(share: tuple[FilePartition, pd.DataFrame], folder: Path) -> None:
    part, changes = share
    part.table.write(folder / part.name, changes.assign(row=changes["row"] - part.offset))

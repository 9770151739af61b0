"""Real errors whose truth is known: editcheck and Banff against a second count of the same records.

The folder has rules.txt, survey.csv with a column `id`, and corrections.csv. That has the columns `id`,
`field` and `value`, for each cell in which the second count differs. A second count has errors of its own, so
a record is scored only if it passes the rules there.

right     failing records that are made exactly right, %
hit       changed cells that were truly wrong, %
sure      changes with a confidence of 0.9 or more, %
sure_hit  of those, the cells that were truly wrong, %
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from baselines.banff_edits import write_edits
from fidelity import read
from timing import EDITCHECK, measure, print_table

import editcheck

HERE = Path(__file__).resolve().parent
"""The folder of the benchmarks."""
SURE = 0.9
"""The confidence from which a change counts as sure."""


class Counts:
    """The records as they came, and their true values. The index is the 1-based row."""

    def __init__(self, folder: Path) -> None:
        self.survey = folder / "survey.csv"
        self.rules = editcheck.read_rules(folder / "rules.txt")
        raw = read(self.survey)
        truth = raw.set_index("id")
        for line in read(folder / "corrections.csv").itertuples():
            truth.loc[line.id, line.field] = line.value
        self.raw = self.numbers(raw)
        self.truth = self.numbers(truth).drop(self._failing(truth.reset_index()))
        self.failing = self.truth.index.intersection(self._failing(raw))

    def numbers(self, table: pd.DataFrame) -> pd.DataFrame:
        numbers = table[list(self.rules.fields)].apply(pd.to_numeric, errors="coerce")
        return numbers.set_axis(range(1, len(table) + 1))

    def score(self, result: pd.DataFrame, log: pd.DataFrame | None = None) -> list[float | None]:
        """The figures of an edited file. Without a log there is no confidence."""
        scored = self.truth.index
        new = self.numbers(result).loc[scored]
        wrong = (self.raw.loc[scored] != self.truth).stack()
        changed = (self.raw.loc[scored] != new).stack()
        right = (new == self.truth).all(axis=1).loc[self.failing]
        figures = [100 * right.mean(), 100 * wrong[changed].mean()]
        if log is None:
            return [*figures, None, None]
        confidence = log.astype({"row": int, "confidence": float}).set_index(["row", "field"])["confidence"]
        sure = confidence.reindex(changed.index) >= SURE
        return [*figures, 100 * sure[changed].mean(), 100 * wrong[sure].mean()]

    def _failing(self, table: pd.DataFrame) -> list[int]:
        return editcheck.check(table, self.rules).failures["row"].unique().tolist()


def rows(options: argparse.Namespace, scratch: Path) -> Iterator[list[object]]:
    counts = Counts(options.folder)
    out = scratch / "out.csv"
    log = scratch / "log.csv"
    matching = ["--match", options.match] if options.match else []
    for name, more in {"editcheck `--correct all`": ["--correct", "all"], "editcheck": []}.items():
        measure(*EDITCHECK, "impute", counts.survey, "-o", out, "--log", log, *matching, *more)
        yield [name, len(counts.failing), *counts.score(read(out), read(log))]
    if options.banff:
        write_edits(counts.rules, scratch / "edits.json")
        script = HERE / "baselines" / "run_banff_fully.py"
        measure(options.banff, script, scratch / "edits.json", counts.survey, out, statuses=(0,))
        yield ["Banff", len(counts.failing), *counts.score(read(out))]


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("folder", type=Path)
    cli.add_argument("--match", metavar="COLUMNS", help="further columns that editcheck predicts from")
    cli.add_argument("--banff", metavar="PYTHON", help="a Python that has Banff")
    with tempfile.TemporaryDirectory() as temporary:
        header = ["edited by", "failing", "right", "hit", "sure", "sure_hit"]
        print_table(header, rows(cli.parse_args(), Path(temporary)))

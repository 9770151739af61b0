"""How near an edited survey is to the truth. Percentages are of the true amount, and a blank counts as 0.

error       the mean absolute error in the gaps, %
categories  the gaps in categorical fields that got the true answer, %
shape       the Kolmogorov distance between the filled values and the true ones; a conditional mean fails this
relations   the mean change of the rank correlations, among the records that had gaps
hit         of the usable cells that were changed, the share that were wrong
recall      of the wrong cells, blanks included, the share that were changed
harmed      records without an error that were changed
total       the error of the median amount's total, %; `worst` is that of the worst amount
wild        written values over three times their field's largest true value
after_N     the mean error of the totals, %, once N% of the records, the first on a worklist, are put right
left_5      after_5 over after_0
passing     the share of the records that pass the rules
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import editcheck
from editcheck.fields.cells import read_columns

RARE = 0.05
"""An amount that is other than 0 in no more than this share of the records is not scored."""
# A value is wild beyond this many times the largest true one.
WILD = 3
REVIEWED = (0, 2, 5)
"""Percentages of the records."""

Figures = dict[str, float]


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype=str, keep_default_na=False)


class Workload:
    """A folder with rules.txt, truth.csv and survey.csv. With no `money`, every number is an amount."""

    def __init__(self, folder: Path, money: Sequence[str] = ()) -> None:
        self.folder = folder
        self.rules = editcheck.read_rules(folder / "rules.txt")
        fields = self.rules.fields
        self.truth = self.table("truth.csv")
        self.raw = self.table("survey.csv")
        self.numeric = [name for name, field in fields.items() if field.numeric]
        self.categorical = [name for name, field in fields.items() if not field.numeric]
        self.true = self._numbers(self.truth)
        self.amounts = [name for name in money or self.numeric if (self.true[name] != 0).mean() > RARE]
        self.gaps = pd.DataFrame({name: c.unusable for name, c in read_columns(fields, self.raw).items()})

    def table(self, file: str) -> pd.DataFrame:
        return read(self.folder / file)[list(self.rules.fields)]

    def filling(self, result: pd.DataFrame) -> Figures:
        """How well the gaps were filled."""
        new = self._numbers(result)
        gaps = self.gaps
        pairs = [(self.true[n][gaps[n]], new[n][gaps[n]]) for n in self.amounts if gaps[n].any()]
        right = (result == self.truth)[self.categorical].to_numpy()
        before = self.true.loc[gaps.any(axis=1), self.amounts].corr("spearman")
        after = new.loc[gaps.any(axis=1), self.amounts].corr("spearman")
        return {
            "error": np.mean(
                [100 * (filled - true).abs().sum() / true.abs().sum() for true, filled in pairs]
            ),
            "categories": 100 * right[gaps[self.categorical].to_numpy()].mean(),
            "shape": np.mean([_kolmogorov(true, filled) for true, filled in pairs]),
            "relations": (after - before).abs().to_numpy()[np.triu_indices(len(self.amounts), 1)].mean(),
        } | self._outcome(result)

    def finding(self, result: pd.DataFrame) -> Figures:
        """How well the errors were found."""
        changed = (result != self.raw).to_numpy()
        wrong = (self.truth != self.raw).to_numpy()
        return {
            "hit": wrong[changed & ~self.gaps.to_numpy()].mean(),
            "recall": changed[wrong].mean(),
            "harmed": (changed.any(axis=1) & ~wrong.any(axis=1)).sum(),
        } | self._outcome(result)

    def reviewing(self, result: pd.DataFrame, worklist: pd.DataFrame) -> Figures:
        """What is gained when a reviewer, who always finds the truth, works down the list."""
        order = list(dict.fromkeys(worklist["row"].astype(int) - 1))
        figures = {}
        for percent in REVIEWED:
            reviewed = result.copy()
            rows = order[: len(result) * percent // 100]
            reviewed.iloc[rows] = self.truth.iloc[rows]
            figures[f"after_{percent}"] = self._total_errors(reviewed).mean()
        return figures | {"left_5": figures["after_5"] / figures["after_0"], "passing": self._passing(result)}

    def _outcome(self, result: pd.DataFrame) -> Figures:
        errors = self._total_errors(result)
        beyond = self._numbers(result).abs() > WILD * self.true.abs().max()
        return {
            "total": errors.median(),
            "worst": errors.max(),
            "wild": (beyond & (result != self.raw)[self.numeric]).to_numpy().sum(),
            "passing": self._passing(result),
        }

    def _passing(self, result: pd.DataFrame) -> float:
        return editcheck.check(result, self.rules).passed / len(result)

    def _total_errors(self, result: pd.DataFrame) -> pd.Series:
        true = self.true[self.amounts].sum()
        new = self._numbers(result)[self.amounts].sum()
        return 100 * (new - true).abs() / true.abs()

    def _numbers(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[self.numeric].apply(pd.to_numeric, errors="coerce").fillna(0)


def _kolmogorov(first: pd.Series, second: pd.Series) -> float:
    points = np.concatenate([first, second])
    one = np.searchsorted(np.sort(first), points, "right") / len(first)
    other = np.searchsorted(np.sort(second), points, "right") / len(second)
    return np.abs(one - other).max()

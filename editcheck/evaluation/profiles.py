"""What a report needs to know of the data beyond a run's result; gathered chunk by chunk, and added up."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from editcheck.editing.ledger import CORRECTIONS, Reason
from editcheck.editing.records.batches import records_by_size
from editcheck.editing.results import CheckResult
from editcheck.editing.steps.check import check_chunk, merge_checks
from editcheck.evaluation.distributions import Distribution, first_members, once_a_record
from editcheck.evaluation.totals import EditedChunk, Step, Totals
from editcheck.fields.cells import Column, read_column
from editcheck.rules.model import RuleSet, previous_name

UNCHANGED_ROWS = 600
"""The unchanged rows in a scatter plot: enough to show the shape, and few enough for a small page."""
CHANGED_ROWS = 400
"""The changed rows in it. They are sampled apart, so that they show even if they are rare."""
MARKED = 50
"""The most outliers of one field that are marked."""
NEARLY_ALWAYS = 0.9
"""Two amounts that are equal in over this share of the rows make a dull plot."""
FEWEST_PAIRS = 5
"""An amount is only plotted against another if so many sampled rows have both."""

EXAMPLES = 3
"""The first rows that are kept of each finding, for a reader to look up."""
WEIGHT_BITS = 24
"""The charts use this many bits of each weight. Floats add such numbers exactly, whatever their order."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of the scatter plots, by their 1-based number. Those of several chunks are added with `+`.

    `cells` has a column for each amount under each of "before", "after" and "previous", which hold the usable
    number or NaN, and under "step", which holds the `Step` of its change.
    """

    rows: pd.DataFrame  # says if the row is `changed`, is `marked` as an outlier, is its record's `first`
    cells: pd.DataFrame

    @classmethod
    def of(cls, chunk: EditedChunk, amounts: Sequence[str], marked_rows: Sequence[int]) -> "Sample":
        frame = chunk.frame
        positions = np.arange(len(chunk.frame))
        rows = pd.DataFrame(index=frame.index.to_numpy(np.int64) + 1)
        rows["changed"] = np.isin(positions, chunk.log["position"][chunk.log["field"].isin(amounts)])
        rows["marked"] = rows.index.isin(marked_rows)
        rows["first"] = chunk.firsts == positions
        kept = _sampled(rows)
        cells = {}
        for name in amounts:
            versions = chunk.versions(name)
            changes = chunk.changes(name)
            at = chunk.counted_at(name)
            steps = np.full(len(frame), Step.REPORTED, np.int8)
            steps[at[changes["position"]]] = changes["step"]
            cells["step", name] = steps[at[kept]]
            cells["before", name] = chunk.numbers(versions[0])[kept]
            cells["after", name] = chunk.numbers(versions[-1])[kept]
            cells["previous", name] = np.full(len(kept), np.nan)
            if previous_name(name) in frame:
                earlier = read_column(versions[0].field, frame[previous_name(name)].iloc[kept])
                cells["previous", name] = np.where(earlier.known, earlier.values, np.nan)
        return cls(rows.take(kept), pd.DataFrame(cells, rows.index[kept]))

    def __add__(self, other: "Sample") -> "Sample":
        rows = pd.concat([self.rows, other.rows])
        cells = pd.concat([self.cells, other.cells])
        kept = _sampled(rows)
        return Sample(rows.take(kept), cells.take(kept))

    def has_previous(self, name: str) -> bool:
        return int(self.cells["previous", name].count()) >= FEWEST_PAIRS

    def most_related(self, name: str, candidates: Sequence[str]) -> str | None:
        """The candidate with the highest rank correlation after editing.

        One that nearly always equals the amount would only draw a line, so it is the last choice.
        """
        amount = self.cells["after", name]
        others = self.cells["after"][list(candidates)]
        coverage = others[amount.notna()].notna().mean()  # a point needs both amounts
        scores = (self._correlations[name].abs() * coverage).drop(name).dropna().round(9)
        scores -= others.eq(amount, axis=0).sum()[scores.index] > NEARLY_ALWAYS * amount.count()
        return scores.idxmax() if len(scores) else None

    @cached_property
    def _correlations(self) -> pd.DataFrame:
        return self.cells["after"].rank().corr(min_periods=FEWEST_PAIRS)


@dataclass(frozen=True, eq=False)
class Profile:
    """The findings and distributions of some records. Those of several chunks are added with `+`.

    A finding is keyed by the name of a rule or warning before explosion, or by `Unusable.name`.
    For `check`, a distribution has the sides "passing" and "failing". For `impute` it has "before" and
    "after", which are weighted, and "old" and "new", which count the changed cells.
    """

    rules: RuleSet
    rows: int
    check: CheckResult  # without the lines of its listings
    records: Counter[str]  # by finding
    examples: Mapping[str, list[int]]  # by finding, its first rows
    distributions: Mapping[str, Distribution]

    def __add__(self, other: "Profile") -> "Profile":
        return Profile(
            self.rules,
            self.rows + other.rows,
            merge_checks([self.check, other.check], self.rules),
            self.records + other.records,
            {
                name: sorted(self.examples.get(name, []) + other.examples.get(name, []))[:EXAMPLES]
                for name in {**self.examples, **other.examples}
            },
            {name: part + other.distributions[name] for name, part in self.distributions.items()},
        )


@dataclass(frozen=True, eq=False)
class Effects:
    """What an imputation did to some records. Those of several chunks are added with `+`."""

    profile: Profile
    totals: Totals
    sample: Sample
    corrected: Counter[Reason]  # the records, by kind of correction

    @classmethod
    def of(
        cls,
        chunk: EditedChunk,
        fields: Sequence[str],
        amounts: Sequence[str],
        by: Sequence[str],
        marked_rows: Sequence[int],
    ) -> "Effects":
        weights = [_shortened(of_step) for of_step in chunk.weights()]
        distributions = {name: _by_change(chunk, name, weights[0], weights[-1]) for name in fields}
        found = _profile(chunk.frame, chunk.rules, check_chunk(chunk.frame, chunk.rules), chunk.firsts)
        records = chunk.firsts[chunk.log["position"]]
        kinds = chunk.log["correction"].to_numpy()
        return cls(
            replace(found, distributions=distributions),
            Totals.of(chunk, amounts, by),
            Sample.of(chunk, amounts, marked_rows),
            Counter({kind: len(np.unique(records[kinds & kind != 0])) for kind in CORRECTIONS}),
        )

    def __add__(self, other: "Effects") -> "Effects":
        return Effects(
            self.profile + other.profile,
            self.totals + other.totals,
            self.sample + other.sample,
            self.corrected + other.corrected,
        )


def marked_outliers(flags: pd.DataFrame) -> pd.DataFrame:
    """The lines of an `OutlierResult` that the plots mark: the most suspect of each field."""
    return flags.groupby("field").head(MARKED)


def profile_chunk(frame: pd.DataFrame, rules: RuleSet, fields: Sequence[str]) -> Profile:
    """Profile whole records, tabulating `fields` in the passing and in the failing ones."""
    found = check_chunk(frame, rules)
    firsts = first_members(records_by_size(rules, frame), len(frame))
    failing = np.isin(firsts, firsts[frame.index.get_indexer(found.failures["row"] - 1)])
    distributions = {
        name: _by_outcome(read_column(rules.fields[name], frame[name]), firsts, failing) for name in fields
    }
    return replace(_profile(frame, rules, found, firsts), distributions=distributions)


def without_listings(found: CheckResult) -> CheckResult:
    """Keep only the counts, so that memory does not grow with the data."""
    return replace(found, failures=found.failures.take([]), flagged=found.flagged.take([]))


def _sampled(rows: pd.DataFrame) -> np.ndarray:
    """The positions to keep, in the order of the rows: the marked, and those with the lowest hashes.

    The hash depends only on the row's number, so the sample does not depend on how the data are split.
    """
    numbers = rows.index.to_numpy()
    changed = rows["changed"].to_numpy()
    order = np.argsort(pd.util.hash_array(numbers))
    kept = rows["marked"].to_numpy(copy=True)
    kept[order[changed[order]][:CHANGED_ROWS]] = True
    kept[order[~changed[order]][:UNCHANGED_ROWS]] = True
    return np.flatnonzero(kept)[np.argsort(numbers[kept])]


def _profile(frame: pd.DataFrame, rules: RuleSet, found: CheckResult, firsts: np.ndarray) -> Profile:
    """The findings, without distributions."""
    families = {rule.name: rule.family or rule.name for rule in rules.statements}
    places: dict[str, list[np.ndarray]] = {}
    for name, rows in pd.concat([found.failures, found.flagged]).groupby("rule")["row"]:
        places.setdefault(families.get(name, name), []).append(rows.to_numpy())
    rows_of = {name: np.unique(np.concatenate(parts)) for name, parts in places.items()}
    records = {
        name: len(np.unique(firsts[frame.index.get_indexer(rows - 1)])) for name, rows in rows_of.items()
    }
    examples = {name: rows[:EXAMPLES].tolist() for name, rows in rows_of.items()}
    return Profile(rules, len(frame), without_listings(found), Counter(records), examples, {})


def _by_outcome(column: Column, firsts: np.ndarray, failing: np.ndarray) -> Distribution:
    column, positions = once_a_record(column, firsts)
    fails = failing[positions]
    return Distribution.of(
        {"passing": column.take(np.flatnonzero(~fails)), "failing": column.take(np.flatnonzero(fails))}
    )


def _by_change(
    chunk: EditedChunk, name: str, old_weights: np.ndarray, new_weights: np.ndarray
) -> Distribution:
    before, *_, after = chunk.versions(name)
    changed = chunk.changes(name)["position"].to_numpy()
    counted, positions = once_a_record(before, chunk.firsts)
    sides = {
        "before": counted,
        "after": once_a_record(after, chunk.firsts)[0],
        "old": before.take(changed),
        "new": after.take(changed),
    }
    return Distribution.of(sides, {"before": old_weights[positions], "after": new_weights[positions]})


def _shortened(weights: np.ndarray) -> np.ndarray:
    mantissas, exponents = np.frexp(weights)
    return np.ldexp(np.rint(np.ldexp(mantissas, WEIGHT_BITS)), exponents - WEIGHT_BITS)

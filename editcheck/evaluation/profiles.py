"""What a report needs to know of the data beyond a run's result; gathered chunk by chunk, and added up."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from editcheck.editing.ledger import CORRECTIONS, Reason
from editcheck.editing.records.batches import records_by_size
from editcheck.editing.results import CheckResult
from editcheck.editing.steps.check import check_chunk, merge_checks
from editcheck.evaluation.distributions import Distribution, first_members, once_a_record
from editcheck.evaluation.edited import EditedChunk
from editcheck.evaluation.scatter import Sample
from editcheck.evaluation.totals import Totals
from editcheck.fields.cells import Column, read_column
from editcheck.rules.model import RuleSet

EXAMPLES = 3
WEIGHT_BITS = 24
"""The charts use this many bits of each weight. Floats add such numbers exactly, whatever their order."""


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
            {name: own + other.distributions[name] for name, own in self.distributions.items()},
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
        weights = [_shortened(own) for own in chunk.weights()]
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


def profile_chunk(frame: pd.DataFrame, rules: RuleSet, fields: Sequence[str]) -> Profile:
    """Profile whole records, tabulating `fields` in the passing and in the failing ones."""
    found = check_chunk(frame, rules)
    firsts = first_members(records_by_size(rules, frame), len(frame))
    failing = np.isin(firsts, firsts[frame.index.get_indexer(found.failures["row"] - 1)])
    distributions = {
        name: _by_outcome(read_column(rules.fields[name], frame[name]), firsts, failing) for name in fields
    }
    return replace(_profile(frame, rules, found, firsts), distributions=distributions)


def _profile(frame: pd.DataFrame, rules: RuleSet, found: CheckResult, firsts: np.ndarray) -> Profile:
    """The findings, without distributions."""
    families = {rule.name: rule.family or rule.name for rule in rules.statements}
    places: dict[str, list[np.ndarray]] = {}
    for name, rows in pd.concat([found.failures, found.flagged]).groupby("rule")["row"]:
        places.setdefault(families.get(name, name), []).append(rows.to_numpy())
    rows_of = {name: np.unique(np.concatenate(parts)) for name, parts in places.items()}
    records = {name: len(np.unique(firsts[frame.index.get_indexer(r - 1)])) for name, r in rows_of.items()}
    examples = {name: rows[:EXAMPLES].tolist() for name, rows in rows_of.items()}
    return Profile(rules, len(frame), without_listings(found), Counter(records), examples, {})


def without_listings(found: CheckResult) -> CheckResult:
    """Keep only the counts, so that memory does not grow with the data."""
    return replace(found, failures=found.failures.take([]), flagged=found.flagged.take([]))


def _by_outcome(column: Column, firsts: np.ndarray, failing: np.ndarray) -> Distribution:
    column, positions = once_a_record(column, firsts)
    fails = failing[positions]
    return Distribution.of(
        {"passing": column.take(np.flatnonzero(~fails)), "failing": column.take(np.flatnonzero(fails))}
    )


def _by_change(
    chunk: EditedChunk, name: str, old_weights: np.ndarray, new_weights: np.ndarray
) -> Distribution:
    (before, *_, after) = chunk.versions(name)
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

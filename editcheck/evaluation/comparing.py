"""The raw, the imputed and perhaps the true version of some records, compared and counted."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.base.words import counted
from editcheck.editing.records.batches import faults_by_name, fields_involved, records_by_size
from editcheck.editing.results import CheckResult
from editcheck.editing.steps.check import check_chunk, merge_checks
from editcheck.evaluation.distributions import Distribution, Moments, exact_sum, first_members, once_a_record
from editcheck.evaluation.profiles import without_listings
from editcheck.fields.cells import Column, distinct_texts, read_column, read_columns
from editcheck.rules.model import Field, RuleSet, reads

QUANTILES = 5
"""Numbers are cut into so many classes, few enough that a table of two fields is not sparse."""

BEFORE = "before"
"""The side of the raw data. The sides' names end the headings of the tables, as in `total_before`."""
AFTER = "after"
"""The side of the imputed data."""
TRUTH = "truth"
"""The side of the true values, where they are known."""

_ID = re.compile(r"(?i:(^|[\W_])id($|[\W_]))|[a-z]I[dD]$")
"""Finds the headers that name an id, such as `firm_id` or `firmID`."""

log = logging.getLogger("editcheck")


@dataclass(frozen=True, eq=False)
class DriftPart:
    """What one chunk adds to the drift."""

    rows: int
    numbers: Sequence[np.ndarray]  # for each field, its true numbers
    unequal: Sequence[np.ndarray]  # for each field, the true and the imputed values of the unequal rows

    @classmethod
    def of(cls, truth: Sequence[Column], imputed: Sequence[Column], rows: np.ndarray) -> "DriftPart":
        """Keep what is needed of the rows at these positions."""
        pairs = [
            np.stack([_values(true)[rows], _values(found)[rows]])
            for true, found in zip(truth, imputed, strict=True)
        ]
        unequal = np.any([true != found for true, found in pairs], axis=0)
        numbers = [
            pair[0, np.isfinite(pair[0]) & column.field.numeric]
            for column, pair in zip(truth, pairs, strict=True)
        ]
        return cls(len(rows), numbers, [pair[:, unequal] for pair in pairs])


@dataclass(frozen=True, eq=False)
class Comparison:
    """The counts for some of the records. Those of several chunks are added with `+`."""

    rules: RuleSet
    checks: Mapping[str, CheckResult]  # before and after, without the lines of their listings
    counts: Counter[str]  # of records, and of rows
    cells: pd.DataFrame  # counts, with a line for each field
    imputed_totals: Mapping[str, Fraction]  # by field, the weighted sum of the new numbers
    distributions: Mapping[str, Distribution]
    drift: Sequence[DriftPart]
    moments: Mapping[str, Moments]  # by field, of the imputed data; empty unless they are one of the draws
    checksums: Mapping[str, int]  # likewise; they tell whether two draws hold the same values

    def __add__(self, other: "Comparison") -> "Comparison":
        return Comparison(
            self.rules,
            {
                side: merge_checks([found, other.checks[side]], self.rules)
                for side, found in self.checks.items()
            },
            self.counts + other.counts,
            self.cells + other.cells,
            {name: total + other.imputed_totals[name] for name, total in self.imputed_totals.items()},
            {name: part + other.distributions[name] for name, part in self.distributions.items()},
            [*self.drift, *other.drift],
            {name: sums + other.moments[name] for name, sums in self.moments.items()},
            {name: checksum ^ other.checksums[name] for name, checksum in self.checksums.items()},
        )


def compare_chunk(
    frames: Mapping[str, pd.DataFrame], rules: RuleSet, weight: str | None, draw: str | None = None
) -> Comparison:
    """Compare versions of whole records. The frames share an index: the 0-based rows in the file.

    If the imputed data are one of several draws, `draw` is what messages call them, and the sums for
    Rubin's rules are gathered too.
    """
    raw = frames[BEFORE]
    firsts = first_members(records_by_size(rules, raw), len(raw))
    weights = np.ones(len(raw)) if weight is None else _weights(frames[AFTER][weight], weight, draw)
    checks = {side: check_chunk(frames[side], rules) for side in (BEFORE, AFTER)}
    faults = {side: _Faults(found, rules, raw.index, firsts) for side, found in checks.items()}
    columns = {side: read_columns(rules.declared_fields, frame) for side, frame in frames.items()}
    failed = faults[BEFORE].records[firsts]
    touched = np.zeros(len(raw), bool)
    cells = {}
    imputed_totals = {}
    distributions = {}
    for name in rules.declared_fields:
        sides = {side: by_field[name] for side, by_field in columns.items()}
        changed = _differ(sides[BEFORE], sides[AFTER])
        touched[firsts[changed]] = True
        cells[name] = _cell_counts(sides, changed, failed)
        cells[name] |= {f"failed_{side}": found.involving(name) for side, found in faults.items()}
        distributions[name], imputed_totals[name] = _weighted_distribution(sides, firsts, weights)
    counts = {
        "rows": len(raw),
        "changed": touched.sum(),
        "disturbed": (touched & ~faults[BEFORE].records).sum(),
        "repaired": (faults[BEFORE].records & ~faults[AFTER].records).sum(),
    }
    drift_parts = []
    if TRUTH in columns:
        truth = list(columns[TRUTH].values())
        imputed = list(columns[AFTER].values())
        drift_parts.append(DriftPart.of(truth, imputed, np.flatnonzero(failed)))
    drawn = columns[AFTER] if draw else {}
    return Comparison(
        rules,
        {side: without_listings(found) for side, found in checks.items()},
        Counter({name: int(count) for name, count in counts.items()}),
        pd.DataFrame.from_dict(cells, orient="index"),
        imputed_totals,
        distributions,
        drift_parts,
        {name: Moments.of(column, firsts, weights) for name, column in drawn.items()},
        {name: _checksum(column, raw.index) for name, column in drawn.items()},
    )


def without_previous(rules: RuleSet) -> RuleSet:
    """The rules that one period's data can be held to: the declared fields, and what reads only those."""
    declared = rules.declared_fields
    if len(declared) == len(rules.fields):
        return rules
    kept = tuple(rule for rule in rules.rules if declared.keys() >= set(reads(rule.condition)))
    if len(kept) < len(rules.rules):
        log.warning(
            f"the failures are counted without {counted(len(rules.rules) - len(kept), 'rule')} on the "
            "previous period. A record that broke only such a rule counts as one that had passed."
        )
    return replace(rules, fields=declared, rules=kept, warns=(), fixes=())


def record_rules(rules: RuleSet) -> RuleSet:
    """The rules that each record is held to. Editing changes nothing for an assert or a warning."""
    return replace(rules, asserts=(), warns=(), fixes=())


def id_columns(rules: RuleSet, named: str | None, headers: Iterable[object]) -> list[str]:
    """The household's id, and the named column or else those whose names say that they are ids."""
    guessed = [name for name in headers if isinstance(name, str) and _ID.search(name)]
    ids = [named] if named else [name for name in guessed if name not in rules.fields]
    return list(dict.fromkeys([*ids, *([rules.group.column] if rules.group else [])]))


def refuse_other_count(rows: Mapping[str, int]) -> None:
    """Refuse versions that differ in their number of rows. `rows` is keyed by what messages call them."""
    if len(set(rows.values())) > 1:
        counts = "; ".join(f"{name}: {count:,}" for name, count in rows.items())
        raise DataError(f"the numbers of rows differ ({counts}). Give versions of the same records.")


def refuse_other_ids(frames: Mapping[str, pd.DataFrame], ids: Sequence[str]) -> None:
    """Refuse versions whose ids differ from the first one's. Excel drops leading zeros, so we do too."""
    (raw_name, raw), *others = frames.items()
    for name, frame in others:
        for column in (column for column in ids if column in raw and column in frame):
            one = _bare_ids(raw[column])
            other = _bare_ids(frame[column])
            at = pc.index(pc.equal(one, other), False).as_py()
            if at >= 0:
                raise DataError(
                    f"row {raw.index[at] + 1} has the {column} '{raw[column].iloc[at]}' in {raw_name}, but "
                    f"'{frame[column].iloc[at]}' in {name}. Give the same records in the same order."
                )


def drift(parts: Sequence[DriftPart]) -> float | None:
    """How far the imputed rows' one-field and two-field tables lie from the truth; None if none failed.

    The drift is the mean, over all those tables, of the total-variation distance; numbers are cut at the
    truth's quintiles. A row that equals its truth adds the same to both sides of every table, so only the
    other rows are kept: if one row in 100 has a wrong value of the only field, the drift is 0.01.
    """
    rows = sum(part.rows for part in parts)
    if not rows:
        return None
    fields = len(parts[0].numbers)
    classes = np.stack([_classes(parts, i) for i in range(fields)], axis=1)  # side, field, row
    moved = classes[0] != classes[1]
    width = int(classes.max(initial=0)) + 1
    surplus = 0
    for i in range(fields):  # with each later field, and with itself for the table of one field
        other, row = np.nonzero(moved[i:] | moved[i])
        cells = (other * width + classes[:, i + other, row]) * width + classes[:, i, row]
        signs = np.repeat([1, -1], len(row))
        surplus += int(np.abs(np.bincount(pd.factorize(cells.ravel())[0], signs)).sum())
    return surplus / 2 / rows / (fields * (fields + 1) // 2)


class _Faults:
    """The failing records, each marked at its first row, and the fields that their faults involve."""

    def __init__(self, found: CheckResult, rules: RuleSet, index: pd.Index, firsts: np.ndarray) -> None:
        faults = faults_by_name(rules)
        self.records = np.zeros(len(index), bool)
        self._by_field: dict[str, list[np.ndarray]] = {}
        for name, rows in found.failures.groupby("rule")["row"]:
            records = firsts[index.get_indexer(rows - 1)]
            self.records[records] = True
            for field in fields_involved(faults[name]):
                self._by_field.setdefault(field, []).append(records)

    def involving(self, field: str) -> int:
        return len(pd.unique(np.concatenate(self._by_field[field]))) if field in self._by_field else 0


def _values(column: Column) -> np.ndarray:
    """The encoded values, with infinity for a blank, and minus infinity for an unusable cell or a code."""
    return np.where(column.unusable | column.coded, -np.inf, np.where(column.blank, np.inf, column.values))


def _classes(parts: Sequence[DriftPart], field: int) -> np.ndarray:
    values = np.concatenate([part.unequal[field] for part in parts], axis=1)
    numbers = np.sort(np.concatenate([part.numbers[field] for part in parts]))
    if len(numbers):
        cuts = numbers[len(numbers) * np.arange(1, QUANTILES) // QUANTILES]
        values = np.where(np.isfinite(values), np.searchsorted(cuts, values), values)
    return pd.factorize(values.ravel())[0].reshape(values.shape).astype(np.int32)


def _bare_ids(cells: pd.Series) -> object:
    positions, texts = distinct_texts(cells)
    return pc.utf8_ltrim(texts, "0").take(positions)


def _checksum(column: Column, rows: pd.Index) -> int:
    """A hash of the cells and their rows. Those of several chunks are combined by exclusive or."""
    values = _values(column)
    hashes = pd.util.hash_array(pd.util.hash_array(values) + rows.to_numpy(np.uint64))
    return int(np.bitwise_xor.reduce(hashes))


def _weights(cells: pd.Series, name: str, draw: str | None) -> np.ndarray:
    weights = read_column(Field(name, "real", low=Fraction(0)), cells)
    if weights.unusable.any():
        at = int(weights.unusable.argmax())
        found = "nothing" if weights.blank[at] else f"'{cells.iloc[at]}'"
        raise DataError(
            f"row {cells.index[at] + 1} of {draw or 'the imputed data'} has {found} as its weight "
            f"in '{name}'. Give every row a weight of 0 or more."
        )
    return weights.values


def _differ(one: Column, other: Column) -> np.ndarray:
    """Where the columns differ. Two unusable cells count as equal."""
    return one.differs_from(other) & ~(one.unusable & other.unusable)


def _cell_counts(sides: Mapping[str, Column], changed: np.ndarray, failed: np.ndarray) -> dict[str, int]:
    """Count one field's changes and errors. `failed` marks the rows of the records that failed before."""
    masks = {"changed": changed} | {f"unusable_{side}": sides[side].unusable for side in (BEFORE, AFTER)}
    if TRUTH in sides:
        usable = ~sides[BEFORE].unusable
        edits = changed & failed
        errors = _differ(sides[BEFORE], sides[TRUTH]) & usable
        masks |= {
            "edits": edits,
            "located": edits & usable,
            "hits": edits & errors,
            "restored": edits & ~_differ(sides[AFTER], sides[TRUTH]),
            "errors": errors,
            "found": errors & changed,
            "hidden": errors & ~failed,
        }
    return {name: int(np.count_nonzero(mask)) for name, mask in masks.items()}


def _weighted_distribution(
    sides: Mapping[str, Column], firsts: np.ndarray, weights: np.ndarray
) -> tuple[Distribution, Fraction]:
    """The field's distribution, and the part of its total that is imputed."""
    once = {}
    for side, column in sides.items():
        once[side], positions = once_a_record(column, firsts)
    after = once[AFTER]
    weights = weights[positions]
    new = _differ(once[BEFORE], after) & after.known & after.field.is_amount
    return Distribution.of(once, dict.fromkeys(once, weights)), exact_sum((after.values * weights)[new])

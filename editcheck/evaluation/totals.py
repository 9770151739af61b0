"""The weighted totals after each step of editing, by domain, and the changes that moved them most.

A total is the sum of the usable cells, as in `evaluate`. Each step's total is what would be published if
editing stopped there. So if a step moves a record to another domain, its amounts move with it.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
import pandas as pd

from editcheck.editing.ledger import CORRECTIONS, ClosedLedger, Method
from editcheck.editing.records.batches import design_weights, records_by_size
from editcheck.evaluation.distributions import first_members, once_a_record
from editcheck.fields.cells import Column, distinct_texts, read_column
from editcheck.rules.model import RuleSet


class Step(IntEnum):
    """The steps of editing in their order. A change belongs to the step that gave the cell its last value."""

    REPORTED = 0
    REVIEW = 1
    FIXES = 2
    CORRECTIONS = 3
    IMPUTATION = 4


_EARLY_STEPS = {
    Method.REVIEWED: Step.REVIEW,
    Method.FIX: Step.FIXES,
    Method.CORRECTED: Step.CORRECTIONS,
}
"""The step of each method that is no imputation."""

LARGEST = 10
"""How many of the largest changes are kept for each amount."""
MEASURES = (*(step.name for step in Step), "imputed", "size", "unusable")
"""The sums of an amount: its total after each step; the absolute values of its imputed cells, and of all its
cells at the end; and the number of cells that are still unusable."""

Domain = tuple[str, ...]  # a label for each column of `--by`

_DIGIT_BITS = 28
"""The bits of a digit in a fixed-point sum. Floats add 2**25 such digits exactly."""
_FRACTION_DIGITS = 5
"""The digits after the point. What is smaller than 2**-140 is dropped."""
_ONE = 1 << (_DIGIT_BITS * _FRACTION_DIGITS)
"""The number 1 in a fixed-point sum."""


@dataclass(frozen=True, eq=False)
class EditedChunk:
    """Whole records as they came, and the changes to them, so that any step can be replayed.

    A `position` counts the rows of this chunk.
    """

    frame: pd.DataFrame
    rules: RuleSet
    design_weight: str | None
    firsts: np.ndarray  # by position: that of the record's first row
    log: pd.DataFrame  # the lines of `brief_log` for these rows, each with its `position`
    _lines: Mapping[str, np.ndarray]  # by field: where its lines are in `log`
    _versions: dict[str, list[Column]] = field(default_factory=dict)  # so that a field is read only once

    @classmethod
    def of(
        cls, frame: pd.DataFrame, rules: RuleSet, log: pd.DataFrame, design_weight: str | None
    ) -> "EditedChunk":
        """`log` is the `brief_log` of all chunks, which is in the order of the rows."""
        listed = log["row"].to_numpy()
        rows = frame.index.to_numpy() + 1
        starts = np.searchsorted(listed, rows)
        counts = np.searchsorted(listed, rows, side="right") - starts
        lines = np.repeat(starts + counts - counts.cumsum(), counts) + np.arange(counts.sum())
        of_chunk = log.take(lines).assign(position=np.repeat(np.arange(len(frame)), counts))
        firsts = first_members(records_by_size(rules, frame), len(frame))
        return cls(frame, rules, design_weight, firsts, of_chunk, of_chunk.groupby("field").indices)

    def changes(self, name: str) -> pd.DataFrame:
        """The lines of the log for one field."""
        return self.log.take(self._lines.get(name, []))

    def versions(self, name: str) -> list[Column]:
        """A field's cells after each `Step`."""
        if name not in self._versions:
            changes = self.changes(name)
            versions = [read_column(self.rules.fields[name], self.frame[name])]
            for step in list(Step)[1:]:
                column = versions[-1]
                of_step = changes[changes["step"] == step]
                if len(of_step):
                    column = column.with_texts(of_step["position"].to_numpy(), of_step["new"].tolist())
                versions.append(column)
            self._versions[name] = versions
        return self._versions[name]

    def weights(self) -> list[np.ndarray]:
        """The design weights after each `Step`. They differ only if editing changes the weight itself."""
        name = self.design_weight
        reported = design_weights(self.frame, self.design_weight)
        if name is None or name not in self._lines or not self.rules.fields[name].numeric:
            return [reported] * len(Step)
        return [column.values for column in self.versions(name)]

    def numbers(self, column: Column) -> np.ndarray:
        """By position: the usable number, or NaN. For a field of the household, its rows must agree."""
        counted, positions = once_a_record(column, self.firsts)
        numbers = np.full(len(self.frame), np.nan)
        numbers[positions] = np.where(counted.known, counted.values, np.nan)
        return numbers[self.firsts] if column.field.per_group else numbers

    def counted_at(self, name: str) -> np.ndarray:
        """By position: where the cell counts in a total. A field of the household counts on its first row."""
        return self.firsts if self.rules.fields[name].per_group else np.arange(len(self.frame))


@dataclass(frozen=True, eq=False)
class Totals:
    """The sums for some of the records. Those of several chunks are added with `+`."""

    amounts: Sequence[str]
    by: Sequence[str]
    design_weight: str | None
    steps: frozenset[Step]  # those that changed any cell
    sums: Mapping[Domain, np.ndarray]  # by amount and measure, from `_fixed_point_sums`
    # For each `field`, the largest first: the `line` of the log, its `effect` on the total, its `domain`,
    # and whether the old value was `unusable`.
    largest: pd.DataFrame

    @classmethod
    def of(cls, chunk: EditedChunk, amounts: Sequence[str], by: Sequence[str]) -> "Totals":
        domains, members = domains_of(chunk, by)
        weights = chunk.weights()
        sums = np.zeros((len(domains), len(amounts), len(MEASURES)), object)
        largest = [_no_changes()]
        for i, name in enumerate(amounts):
            versions = chunk.versions(name)
            changes = chunk.changes(name)
            at = chunk.counted_at(name)
            counts = at == np.arange(len(at))
            numbers = [chunk.numbers(column) for column in versions]
            terms = [
                _product(values, weight * counts) for values, weight in zip(numbers, weights, strict=True)
            ]
            imputed = np.zeros(len(at), bool)
            changed = at[changes["position"]]
            # A number that a fix puts into a cell without one is no more reported than a donor's is.
            filled = (changes["step"] == Step.FIXES).to_numpy() & np.isnan(numbers[0][changed])
            imputed[changed[(changes["step"] == Step.IMPUTATION).to_numpy() | filled]] = True
            size = np.abs(terms[-1])
            unusable = _unusable(versions[-1], numbers[-1], at)
            for j, values in enumerate([*terms, size * imputed, size, 1.0 * unusable]):
                sums[:, i, j] = _fixed_point_sums(values, members[min(j, Step.IMPUTATION)], len(domains))
            # A change to a field of the household has a line for each row, of which the first stands for all.
            positions, lines = np.unique(at[changes["position"]], return_index=True)
            moves = np.nan_to_num(numbers[-1][positions]) - np.nan_to_num(numbers[0][positions])
            found = {
                "field": name,
                "line": changes.index[lines],
                "effect": _product(moves, weights[-1][positions]),
                "domain": pd.Series(domains, dtype=object).to_numpy()[members[-1][positions]],
                "unusable": _unusable(versions[0], numbers[0], at)[positions],
            }
            largest.append(_largest([pd.DataFrame(found)]))
        steps = frozenset(map(Step, chunk.log["step"].unique().tolist()))
        by_domain = dict(zip(domains, sums, strict=True))
        return cls(amounts, by, chunk.design_weight, steps, by_domain, _largest(largest))

    def __add__(self, other: "Totals") -> "Totals":
        sums = {**self.sums, **{key: part + self.sums.get(key, 0) for key, part in other.sums.items()}}
        largest = _largest([self.largest, other.largest])
        return Totals(self.amounts, self.by, self.design_weight, self.steps | other.steps, sums, largest)

    def overall(self) -> pd.DataFrame:
        """The figures of all records, indexed by amount. See `_figures` for the columns."""
        nothing = np.zeros((len(self.amounts), len(MEASURES)), object)
        return _figures(sum(self.sums.values(), nothing), list(self.amounts))

    def by_domain(self, amount: str) -> pd.DataFrame:
        """The figures of one amount, indexed by domain. It is empty without `by`."""
        domains = sorted(self.sums, key=_natural_order) if self.by else []
        i = self.amounts.index(amount)
        sums = np.array([self.sums[domain][i] for domain in domains], object).reshape(-1, len(MEASURES))
        return _figures(sums, pd.Index(domains, dtype=object, tupleize_cols=False))


def brief_log(ledger: ClosedLedger) -> pd.DataFrame:
    """What the passes for a report need of the changes. The index is each line's position in the log.

    `correction` has the `Reason` flags of the systematic errors that the new value undoes.
    """
    changes = ledger.changes.reset_index(drop=True)
    steps = np.full(len(changes), Step.IMPUTATION, np.int8)
    for method, step in _EARLY_STEPS.items():
        steps[ledger.has_method(method)] = step
    correction = np.where(steps == Step.CORRECTIONS, changes["reason"].to_numpy() & CORRECTIONS, 0)
    return changes[["row", "field", "new"]].assign(step=steps, correction=correction)


def amounts_of(rules: RuleSet, not_amounts: Sequence[str | None]) -> list[str]:
    """The declared numeric fields, without those that serve as a weight, an id or a domain's code."""
    return [
        name
        for name, declared in rules.declared_fields.items()
        if declared.is_amount and name not in not_amounts
    ]


def _figures(sums: np.ndarray, index: Sequence[object]) -> pd.DataFrame:
    """The MEASURES, with the `change` from first to last, and the shares `shift` and `imputed_share`.

    A share is NaN if there is nothing to divide by.
    """
    exact = dict(zip(MEASURES, sums.T, strict=True))
    exact["change"] = exact[Step.IMPUTATION.name] - exact[Step.REPORTED.name]
    figures = {name: [_divided(value, _ONE) for value in values] for name, values in exact.items()}
    figures["shift"] = list(map(_divided, exact["change"], abs(exact[Step.REPORTED.name])))
    figures["imputed_share"] = list(map(_divided, exact["imputed"], exact["size"]))
    return pd.DataFrame(figures, index, dtype=float)


def _divided(part: int, whole: int) -> float:
    try:
        return part / whole if whole else math.nan
    except OverflowError:
        return math.inf if part > 0 else -math.inf


def _product(numbers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted numbers, with 0 for NaN, and the largest float for an overflow."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.nan_to_num(numbers * weights)


def _unusable(column: Column, numbers: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Marks, where they count, the cells that have no number and are no legal blank or code either."""
    unusable = np.zeros(len(at), bool)
    unusable[at[np.isnan(numbers) & (column.unusable | ~(column.blank | column.coded))]] = True
    return unusable


def _fixed_point_sums(numbers: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Each group's sum as a Python integer, in which _ONE stands for 1.

    Sums of floats depend on their order, and so on how the data are split. Here each number is cut into
    digits so short that floats add them exactly.
    """
    sums = np.zeros(count, object)
    rest = numbers
    highest = math.frexp(np.abs(numbers).max(initial=0))[1] // _DIGIT_BITS
    for place in range(highest, -_FRACTION_DIGITS - 1, -1):
        if not rest.any():
            break
        unit = 2.0 ** (place * _DIGIT_BITS)
        digits = np.trunc(rest / unit)
        rest = rest - digits * unit
        digit_sums = np.bincount(groups, digits, count).astype(np.int64).astype(object)
        sums += digit_sums << (place + _FRACTION_DIGITS) * _DIGIT_BITS
    return sums


def _no_changes() -> pd.DataFrame:
    kinds = {"field": object, "line": int, "effect": float, "domain": object, "unusable": bool}
    return pd.DataFrame({name: np.zeros(0, kind) for name, kind in kinds.items()})


def _largest(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Each field's largest changes. Among equals, the earlier line of the log comes first."""
    found = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    found = found[found["effect"] != 0]
    order = np.lexsort((found["line"], -found["effect"].abs()))
    return found.take(order).groupby("field").head(LARGEST)


def domains_of(chunk: EditedChunk, by: Sequence[str]) -> tuple[list[Domain], np.ndarray]:
    """The domains that occur, and by step and position the number of the row's domain."""
    shape = len(Step), len(chunk.frame)
    domains: list[Domain] = [()]
    members = np.zeros(shape[0] * shape[1], np.int64)
    for name in by:
        if name in chunk.rules.fields:
            codes, labels = pd.factorize(np.concatenate([_labels(column) for column in chunk.versions(name)]))
        else:
            positions, texts = distinct_texts(chunk.frame[name])
            merged, labels = pd.factorize(np.array([text or "(blank)" for text in texts.to_pylist()], object))
            codes = np.tile(merged[positions], len(Step))
        members, pairs = pd.factorize(members * len(labels) + codes)
        domains = [(*domains[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs.tolist()]
    return domains, members.reshape(shape)


def _labels(column: Column) -> np.ndarray:
    """Each cell's value in one spelling, so that "North" and "north" are one domain."""
    labels = column.keys().copy()
    if column.field.numeric:
        codes, values = pd.factorize(column.values)
        kind = column.field.type
        labels = np.array([kind.also_code(value) or kind.label(value) for value in values], object)[codes]
    labels[column.unusable] = "(unusable)"
    labels[column.blank] = "(blank)"
    return labels


def _natural_order(domain: Domain) -> tuple[list[tuple[bool, str]], Domain]:
    """Sorts 2 before 10, and blank and unusable labels last."""
    padded = (re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), label.casefold()) for label in domain)
    return [(label.startswith("("), label) for label in padded], domain

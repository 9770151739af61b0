"""Cuts each variable into a few levels, and words sets of those levels as conditions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from editcheck.discovery.suggesting.evidence import number_text
from editcheck.discovery.suggesting.sample import Sample, Variable
from editcheck.rules.printer import category_text

MAX_NUMBERS = 130
"""Whole numbers with at most this many values, such as ages, have a level for each value."""
NIL_SHARE = 0.04
"""Among such numbers, zero means "none" only if it has this share of the rows. An age of 0 does not."""
LARGEST_COUNT = 3000
"""Whole numbers that are typically larger than this are amounts, however few values they take."""

Kind = Literal["categories", "numbers", "signs", "filled", "answer"]


@dataclass(eq=False)
class Factor:
    """A variable as levels. If the field is optional, blank is the last level.

    A set of levels is an array with a truth value for each.
    """

    variable: Variable
    kind: Kind
    codes: np.ndarray  # by row, the level; -1 where the cell is unusable
    values: list[str]  # each level but blank, as a rule spells it
    has_blank: bool

    @property
    def size(self) -> int:
        return len(self.values) + self.has_blank

    @property
    def is_ordered(self) -> bool:
        return self.kind in ("numbers", "signs")

    @cached_property
    def known(self) -> np.ndarray:
        return self.codes >= 0

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes[self.known], minlength=self.size)

    @cached_property
    def blank(self) -> np.ndarray:
        """The set of the blank level, which is empty if there is none."""
        return np.arange(self.size) == len(self.values)

    @cached_property
    def zero(self) -> np.ndarray:
        """The set of the level at which an amount or a count is nil."""
        has_zero = self.is_ordered and self.values[:1] == ["0"]
        is_heaped = self.kind == "signs" or self.counts[0] >= NIL_SHARE * self.counts.sum()
        return self.only(0) & (has_zero and is_heaped)

    def only(self, level: int) -> np.ndarray:
        return np.arange(self.size) == level

    def rows(self, levels: np.ndarray) -> np.ndarray:
        """Which rows are at one of the levels."""
        return np.append(levels, False)[self.codes]

    def is_absence(self, levels: np.ndarray) -> bool:
        """Whether the set, or its complement, is just blank or zero."""
        absences = (self.blank, self.zero, self.blank | self.zero)
        return any(
            absent.any() and ((levels == absent).all() or (levels != absent).all()) for absent in absences
        )

    def landing(self, levels: np.ndarray) -> float:
        """About the chance that an error in a cell outside these levels puts it among them."""
        share = self.counts[levels].sum() / max(self.counts.sum(), 1)
        if self.kind == "categories":
            return float(max(share, levels.sum() / (self.size - 1 or 1)))
        return float(max(share, 0.25))

    def condition(self, levels: np.ndarray, *, words: bool = False) -> str:
        """The condition that the variable is at one of the levels. With `words`, it is for a description."""
        name = self.variable.label if words else self.variable.text
        if self.kind == "answer":
            has = f"{name} has {self.values[1]}"
            return has if levels[1] else f"not {has}"
        filled = levels[: len(self.values)]
        with_blank = bool((levels & self.blank).any())
        if not filled.any():
            return f"{name} is blank"
        if filled.all():
            return f"{name} is not blank"
        if self.is_ordered:
            span = self._span(name, filled)
            return f"({name} is blank or {span})" if with_blank else span
        if with_blank or (not self.has_blank and filled.sum() > len(filled) / 2):
            return self._list(name, ~filled, "!=", "not in")
        return self._list(name, filled, "=", "in")

    def exactly(self, levels: np.ndarray) -> str:
        """The same, but false for the values that the sample lacks. The set must not have blank."""
        chosen = np.flatnonzero(levels)
        first = self.values[chosen[0]]
        last = self.values[chosen[-1]]
        if self.is_ordered and len(chosen) > 2 and float(last) - float(first) + 1 == len(chosen):
            return f"{self.variable.text} in {first}..{last}"
        return self._list(self.variable.text, levels, "=", "in")

    def _list(self, name: str, filled: np.ndarray, one: str, several: str) -> str:
        values = [self.values[level] for level in np.flatnonzero(filled)]
        return (
            f"{name} {one} {values[0]}" if len(values) == 1 else f"{name} {several} {{{', '.join(values)}}}"
        )

    def _span(self, name: str, filled: np.ndarray) -> str:
        levels = np.flatnonzero(filled)
        first = int(levels[0])
        last = int(levels[-1])
        if last - first + 1 > len(levels):
            return self._list(name, filled, "=", "in")
        if first == 0 and last == 0 and self.zero.any():
            return f"{name} {'=' if self.variable.field.low == 0 else '<='} 0"
        field = self.variable.field
        is_end = float(self.values[first]) in (field.low, field.high) if self.kind == "numbers" else False
        if first == last and is_end:
            return f"{name} = {self.values[first]}"
        if first == 0:
            return f"{name} < {self.values[last + 1]}"
        if last == len(filled) - 1:
            return f"{name} > 0" if first == 1 and self.zero.any() else f"{name} >= {self.values[first]}"
        return (
            f"{name} = {self.values[first]}"
            if first == last
            else f"{name} in {self.values[first]}..{self.values[last]}"
        )


def factors_of(sample: Sample) -> list[Factor]:
    """The factors that have more than one level in the sample."""
    factors = (factor for variable in sample.variables for factor in _factors(variable, sample.names))
    return [factor for factor in factors if np.count_nonzero(factor.counts) > 1]


def long_codes(sample: Sample) -> Iterator[Factor]:
    """A level for each value of the whole numbers that are too many or too large for counts, but recur."""
    for variable in sample.amounts:
        distinct = np.unique(variable.numbers)
        if (
            variable.field.kind == "integer"
            and not _are_counts(distinct)
            and 4 * len(distinct) <= len(sample)
        ):
            codes = np.where(variable.known, np.searchsorted(distinct, variable.values), -1)
            yield Factor(variable, "numbers", codes, list(map(number_text, distinct)), has_blank=False)


def indicators(factor: Factor, rows: np.ndarray | slice) -> np.ndarray:
    """By row and level, 1 where the row is at the level."""
    return (factor.codes[rows, None] == np.arange(factor.size)).astype(np.float32)


def _factors(variable: Variable, field_names: set[str]) -> Iterator[Factor]:
    field = variable.field
    known = variable.known
    spelt = [_category(category, field_names) for category in field.categories]

    def factor(kind: Kind, levels: np.ndarray, values: list[str]) -> Factor:
        codes = np.full(len(known), -1, np.int32)
        codes[known] = levels
        if field.optional:
            codes[variable.blank] = len(values)
        return Factor(variable, kind, codes, values, field.optional)

    numbers = variable.numbers
    distinct = np.unique(numbers)
    if field.is_category:
        yield factor("categories", numbers, spelt)
    elif field.is_amount and _are_counts(distinct):
        yield factor("numbers", np.searchsorted(distinct, numbers), list(map(number_text, distinct)))
    elif field.is_amount and np.sum(numbers == 0) > 5 * np.sum(numbers < 0):
        yield factor("signs", numbers > 0, ["0", "above 0"])
    else:
        yield factor("filled", np.zeros(len(numbers)), ["any"])
    if variable.answers is not None:
        usable = known | (variable.blank & field.optional)
        for answer, chosen in zip(spelt, variable.answers.T, strict=True):
            yield Factor(variable, "answer", np.where(usable, chosen, -1), ["", answer], False)


def _are_counts(distinct: np.ndarray) -> bool:
    if not 0 < len(distinct) <= MAX_NUMBERS:
        return False
    return bool((distinct == np.round(distinct)).all() and np.median(np.abs(distinct)) <= LARGEST_COUNT)


def _category(category: str, field_names: set[str]) -> str:
    """A category as a condition spells it. One that is also a field's name needs quotes."""
    text = category_text(category)
    return f'"{text}"' if text == category and category in field_names else text

"""Cuts each variable into a few levels: its categories, its small whole numbers, zero, and blank."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from editcheck.discovery.suggesting.rounding import number_text
from editcheck.discovery.suggesting.sample import ENDS, Sample, Variable
from editcheck.rules.parsing.tokens import Word
from editcheck.rules.printer import category_text, word_text

MAX_NUMBERS = 130
"""Whole numbers with at most this many values, such as ages, have a level for each value."""
NIL_SHARE = 0.04
"""Among such numbers, zero means "none" only if it has this share of the rows. An age of 0 does not."""
LARGEST_COUNT = 3000
"""Whole numbers that are typically larger than this are amounts, however few values they take."""
SPARSE = 3
"""Numbers are scattered if their range has room for so many times as many."""
LEAST_LANDING = 0.25
"""Errors in numbers favour rare values, so any set of levels is taken to get this share of them."""
RECURRING = 4
"""Numbers may be codes if each has so many rows on average."""
ZEROS_PER_NEGATIVE = 5
"""Zero means "none" if it is so many times as common as the negative amounts, which are then errors."""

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

    @property
    def lists_values(self) -> bool:
        """Whether each of the variable's values has a level to itself."""
        return self.kind in ("categories", "numbers")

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

    @cached_property
    def is_scattered(self) -> bool:
        """Whether its numbers leave out most steps of their usual range, so that they are no scale."""
        if self.kind != "numbers":
            return False
        numbers = self.variable.numbers
        low, high = np.quantile(numbers, ENDS, method="nearest")
        usual = np.unique(numbers[(numbers >= low) & (numbers <= high)])
        return bool(len(usual) > 2 and high - low > SPARSE * len(usual) * np.diff(usual).min())

    def only(self, level: int) -> np.ndarray:
        return np.arange(self.size) == level

    def rows(self, levels: np.ndarray) -> np.ndarray:
        """Which rows are at one of the levels."""
        return np.concatenate([levels, [False]]).take(self.codes)

    def landing(self, levels: np.ndarray) -> float:
        """About the chance that an error in a cell outside these levels puts it among them."""
        share = self.counts[levels].sum() / max(self.counts.sum(), 1)
        if self.kind == "categories":
            return float(max(share, levels.sum() / (self.size - 1 or 1)))
        return float(max(share, LEAST_LANDING))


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
            and not are_counts(distinct)
            and RECURRING * len(distinct) <= len(sample)
        ):
            codes = np.where(variable.known, np.searchsorted(distinct, variable.values), -1)
            yield Factor(variable, "numbers", codes, list(map(number_text, distinct)), has_blank=False)


def open_codes(sample: Sample) -> Iterator[Factor]:
    """A level for each code seen of an incomplete list. Its field will be text, so the codes are quoted."""
    for variable in sample.variables:
        if variable.is_open_list:
            codes = np.where(variable.known, variable.values, -1).astype(np.intp)
            quoted = [word_text(Word(category, "string")) for category in variable.field.categories]
            yield Factor(variable, "categories", codes, quoted, has_blank=False)


def indicators(factor: Factor, rows: np.ndarray | slice) -> np.ndarray:
    """By row and level, 1 where the row is at the level."""
    return (factor.codes[rows, None] == np.arange(factor.size)).astype(np.float32)


def _factors(variable: Variable, field_names: set[str]) -> Iterator[Factor]:
    field = variable.field
    known = variable.known
    spelt = [_category(category, field_names) for category in field.categories]

    def factor(kind: Kind, levels: np.ndarray, values: list[str]) -> Factor:
        codes = np.full(len(known), -1)
        codes[known] = levels
        if field.optional:
            codes[variable.blank] = len(values)
        return Factor(variable, kind, codes, values, field.optional)

    numbers = variable.numbers
    distinct = np.unique(numbers)
    if field.is_category and not variable.is_open_list:
        yield factor("categories", numbers, spelt)
    elif field.is_amount and are_counts(distinct):
        yield factor("numbers", np.searchsorted(distinct, numbers), list(map(number_text, distinct)))
    elif field.is_amount and np.sum(numbers == 0) > ZEROS_PER_NEGATIVE * np.sum(numbers < 0):
        yield factor("signs", numbers > 0, ["0", "above 0"])
    else:
        yield factor("filled", np.zeros(len(numbers)), ["any"])
    if variable.answers is not None:
        usable = known | (variable.blank & field.optional)
        for answer, chosen in zip(spelt, variable.answers.T, strict=True):
            yield Factor(variable, "answer", np.where(usable, chosen, -1), ["", answer], False)


def are_counts(distinct: np.ndarray) -> bool:
    """Whether these different values are few, small and whole, as ages and counts are."""
    if not 0 < len(distinct) <= MAX_NUMBERS:
        return False
    return bool((distinct == np.round(distinct)).all() and np.median(np.abs(distinct)) <= LARGEST_COUNT)


def _category(category: str, field_names: set[str]) -> str:
    """A category as a condition spells it. One that is also a field's name needs quotes."""
    text = category_text(category)
    return f'"{text}"' if text == category and category in field_names else text

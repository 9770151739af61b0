"""A set of a factor's levels as a condition, both in the rule language and in words."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from editcheck.discovery.suggesting.levels import Factor
from editcheck.discovery.suggesting.sample import Variable


@dataclass(eq=False)
class State:
    """The condition that a factor is at one of some levels."""

    factor: Factor
    levels: np.ndarray

    @property
    def variable(self) -> Variable:
        return self.factor.variable

    @cached_property
    def rows(self) -> np.ndarray:
        return self.factor.rows(self.levels)

    @property
    def opposite(self) -> "State":
        return State(self.factor, ~self.levels)

    @cached_property
    def is_about_blank(self) -> bool:
        """Whether it is `is blank` or `is not blank`."""
        return self.factor.has_blank and len(set(self.levels[:-1])) == 1

    @cached_property
    def is_about_absence(self) -> bool:
        """Whether it, or its opposite, says just that the cell is blank or zero."""
        factor = self.factor
        absences = (factor.blank, factor.zero, factor.blank | factor.zero)
        return any(absent.any() and len(set(self.levels == absent)) == 1 for absent in absences)

    @property
    def is_presence(self) -> bool:
        """Whether it says just that there is an answer, or an amount above zero."""
        absent = self.factor.blank if self.is_about_blank or not self.factor.zero.any() else self.factor.zero
        return self.is_about_absence and not (self.levels & absent).any()

    @property
    def text(self) -> str:
        return self._condition(self.variable.text, self.factor.values)

    @property
    def words(self) -> str:
        """The same with the labels of the variable and of its codes."""
        return self._condition(self.variable.label, list(map(self.variable.code_label, self.factor.values)))

    @property
    def closed_text(self) -> str:
        """Like `text`, but without an open end or a negation. The levels must not include blank."""
        chosen = np.flatnonzero(self.levels)
        first = self.factor.values[chosen[0]]
        last = self.factor.values[chosen[-1]]
        if self.factor.is_ordered and len(chosen) > 2 and np.ptp(chosen) + 1 == len(chosen):
            return f"{self.variable.text} in {first}..{last}"
        return _among(self.variable.text, self.factor.values, self.levels)

    def _condition(self, name: str, values: list[str]) -> str:
        factor = self.factor
        if factor.kind == "answer":
            has = f"{name} has {values[1]}"
            return has if self.levels[1] else f"not {has}"
        filled = self.levels[: len(values)]
        with_blank = bool((self.levels & factor.blank).any())
        if not filled.any():
            return f"{name} is blank"
        if filled.all():
            return f"{name} is not blank"
        if factor.is_ordered:
            span = self._span(name, filled)
            return f"({name} is blank or {span})" if with_blank else span
        if with_blank or (not factor.has_blank and filled.sum() > len(filled) / 2):
            return _among(name, values, ~filled, negated=True)
        return _among(name, values, filled)

    def _span(self, name: str, filled: np.ndarray) -> str:
        values = self.factor.values
        field = self.variable.field
        has_zero = self.factor.zero.any()
        chosen = np.flatnonzero(filled)
        first = int(chosen[0])
        last = int(chosen[-1])
        is_first = first == 0
        is_last = last == len(filled) - 1
        if last - first + 1 > len(chosen):
            if filled[0] and filled[-1]:
                return _among(name, values, ~filled, negated=True)
            return _among(name, values, filled)
        if last == 0 and has_zero:
            return f"{name} {'=' if field.low == 0 else '<='} 0"
        if first == 1 and is_last and has_zero:
            return f"{name} > 0"
        if first == last and (float(values[first]) in (field.low, field.high) or not (is_first or is_last)):
            return f"{name} = {values[first]}"
        if is_first:
            return f"{name} < {values[last + 1]}"
        if is_last:
            return f"{name} >= {values[first]}"
        return f"{name} in {values[first]}..{values[last]}"


def _among(name: str, values: list[str], levels: np.ndarray, *, negated: bool = False) -> str:
    chosen = [values[level] for level in np.flatnonzero(levels)]
    if len(chosen) == 1:
        return f"{name} {'!=' if negated else '='} {chosen[0]}"
    return f"{name} {'not in' if negated else 'in'} {{{', '.join(chosen)}}}"

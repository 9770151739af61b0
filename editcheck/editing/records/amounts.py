"""The values of expressions, where the value itself is needed and not just a comparison with it."""

from fractions import Fraction
from functools import reduce
from typing import NamedTuple, Protocol

import numpy as np

from editcheck.fields.cells import Column
from editcheck.rules import model as m
from editcheck.rules import normal


class Factors(Protocol):
    """What `evaluator.Evaluator` knows of the records."""

    def factor(self, factor: normal.Factor) -> Column: ...

    def holds(self, condition: m.Condition) -> np.ndarray: ...


class Amounts(NamedTuple):
    """Works out expressions for some records, in floats or, if `exact`, in arrays of fractions.

    A blank counts as 0, and so does a division by zero. `normal.has_value` tells where that happened.
    """

    known: Factors
    records: np.ndarray
    exact: bool = False

    def of(self, node: m.Expression) -> np.ndarray:
        match node:
            case m.Number(value):
                return self._constant(value)
            case m.Ref(field) | m.ZeroIfBlank(m.Ref(field)):
                return self.of_factor(field)
            case m.Total(terms):
                return sum(map(self.of, terms), self._constant(Fraction(0)))
            case m.Count(conditions):
                return self.of(m.Total(tuple(map(m.Truth, conditions))))
            case m.Negative(term):
                return -self.of(term)
            case m.Product(left, right):
                return self.of(left) * self.of(right)
            case m.Ratio(top, bottom):
                divisor = self.of(bottom)
                return self.of(top) * (divisor != 0) / np.where(divisor == 0, 1, divisor)
            case m.Choice(condition, first, second):
                return np.where(self.known.holds(condition)[self.records], self.of(first), self.of(second))
            case m.Call():
                return self._call(node)
            case m.Apply() if (simpler := normal.rewritten(node)) is not node:
                return self.of(simpler)
        assert isinstance(node, m.Truth | m.Apply | m.Statistic)
        return self.of_factor(node)

    def of_factor(self, factor: normal.Factor) -> np.ndarray:
        column = self.known.factor(factor)
        if not self.exact:
            return column.values[self.records]
        return np.array([column.number(record) for record in self.records.tolist()], object)

    def _constant(self, value: Fraction) -> np.ndarray:
        return np.full(
            len(self.records), value if self.exact else float(value), object if self.exact else float
        )

    def _call(self, call: m.Call) -> np.ndarray:
        values = list(map(self.of, call.arguments))
        pick = np.minimum if call.function == "min" else np.maximum
        if not call.guards:
            return np.abs(values[0]) if call.function == "abs" else reduce(pick, values)
        best = self._constant(Fraction(0))
        found = np.zeros(len(self.records), bool)
        for value, guard in zip(values, call.guards, strict=True):
            present = self.known.holds(guard)[self.records]
            best = np.where(present, np.where(found, pick(best, value), value), best)
            found = found | present
        return best

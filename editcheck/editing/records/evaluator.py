"""Evaluates conditions on whole columns of records, in Kleene's three-valued logic.

A condition that depends on an unusable cell is UNKNOWN. This module has the last word on whether a record
passes: `check` reports its truth values, and every imputed record is checked with it again.

Sums are computed in floats. Those for which rounding could change the outcome are recomputed exactly: in
fixed point if their cells have at most four decimals, and otherwise in fractions.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, NamedTuple, assert_never

import numpy as np
import pandas as pd
import pyarrow as pa

from editcheck.base import tolerance
from editcheck.base.dates import slot_of
from editcheck.base.patterns import whole_matches
from editcheck.base.tolerance import FIXED_POINT_LIMIT, SCALE, TOLERANCE, WHOLE_LIMIT
from editcheck.fields.cells import UNREADABLE, Column, Columns
from editcheck.fields.codes import category_codes
from editcheck.rules import also, normal
from editcheck.rules import model as m
from editcheck.rules.model import CodeTable

FALSE = np.int8(0)
"""The record breaks the condition."""
UNKNOWN = np.int8(1)
"""The outcome depends on an unusable cell."""
TRUE = np.int8(2)
"""With the truth values in this order, `and` is the minimum, `or` the maximum, and `not x` is `TRUE - x`."""
MAX_CACHED_CELLS = 50_000_000
"""The most truth values, of one byte each, that an evaluator keeps for atoms that may recur."""
ROUGH = 1e12
"""From this size on, floats may miss the rounded value of an amount by more than 1."""
_OPERATORS: dict[m.Operator, Callable[[Any, Any], Any]] = {
    "=": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
"""The function for each comparison."""

Terms = list[tuple[list[Column], int]]
"""A polynomial: the factors of each term, and its whole coefficient."""


class Evaluator:
    """Gives the truth values of conditions for the `count` records in `columns`.

    With `as_typed`, a value outside its field's domain is read as it stands, as the condition of a `fix`
    needs. Otherwise such a value is unknown. `figure` gives the column of a figure of the whole file.
    """

    def __init__(
        self,
        columns: Columns,
        count: int,
        *,
        as_typed: bool = False,
        figure: Callable[[m.Statistic], Column] | None = None,
    ) -> None:
        self.columns = columns
        self.count = count
        self.as_typed = as_typed
        self._figure = figure
        self._fields = {name: column.field for name, column in columns.items()}
        self._has_codes = any(field.also for field in self._fields.values())
        self._factors: dict[normal.Factor, Column] = {}
        self._atoms: dict[m.Condition, np.ndarray] = {}
        self._codes: dict[str, dict[str, int]] = {}  # by field, the code of each category

    def truth_values(self, condition: m.Condition) -> np.ndarray:
        """FALSE, UNKNOWN or TRUE for each record. The array may be cached, so do not modify it."""
        match condition:
            case m.And(parts):
                return self._fold(np.minimum, map(self.truth_values, parts), TRUE)
            case m.Or(parts):
                return self._fold(np.maximum, map(self.truth_values, parts), FALSE)
            case m.Not(part):
                return TRUE - self.truth_values(part)
            case m.If(premise, consequence, otherwise):
                second = TRUE if otherwise is None else self.truth_values(otherwise)
                return _if_then_else(self.truth_values(premise), self.truth_values(consequence), second)
            case m.Iff(left, right):
                same = self.truth_values(right)
                return _if_then_else(self.truth_values(left), same, TRUE - same)
            case _ if isinstance(condition, m.Atom):
                known = self._atoms.get(condition)
                if known is None:
                    known = self._atom(condition)
                    if len(self._atoms) * self.count < MAX_CACHED_CELLS:
                        self._atoms[condition] = known
                return known
            case _:
                assert_never(condition)

    def holds(self, condition: m.Condition) -> np.ndarray:
        return self.truth_values(condition) == TRUE

    def reads_unknown(self, node: m.Node) -> np.ndarray:
        """By record: the node reads a cell, or a figure, that has no value."""
        unknown = np.zeros(self.count, bool)
        for part in dict.fromkeys(part for part in m.walk(node) if isinstance(part, m.Ref | m.Statistic)):
            unknown |= self.unknown(self.factor(part.field if isinstance(part, m.Ref) else part))
        return unknown

    def reads_code(self, node: m.Atom | m.Expression) -> np.ndarray:
        """By record: the node needs the amount of a cell that has an `also` code."""
        return self.holds(also.reads_code(node, self._fields) if self._has_codes else also.NEVER)

    def unknown(self, column: Column) -> np.ndarray:
        """Which cells of the column have no value that a condition may read."""
        return column.state == UNREADABLE if self.as_typed else column.unusable

    def _fold(self, join: np.ufunc, parts: Iterable[np.ndarray], neutral: np.generic) -> np.ndarray:
        found = list(parts)
        return reduce(join, found) if found else np.full(self.count, neutral)

    def _atom(self, atom: m.Atom) -> np.ndarray:
        """The truth values of a condition that has no logical connective."""
        match atom:
            case m.IsBlank(ref):
                true = self.columns[ref.field].blank
            case m.OneOf(ref, categories):
                true = self._one_of(ref.field, categories)
            case m.Same(left, right):
                true = _same(self.columns[left.field], self.columns[right.field])
            case m.Has(ref, answer):
                column = self.columns[ref.field]
                if answer in column.field.categories:
                    true = column.answers[:, column.field.categories.index(answer)]
                else:  # a fix may name a text outside the domain
                    true = column.keys() == answer
            case m.Matches(ref, pattern):
                column = self.columns[ref.field]
                texts = pa.array(column.keys(), pa.large_string())
                true = whole_matches(texts, pattern).to_numpy(zero_copy_only=False) & ~column.blank
            case m.InTable(refs, table):
                true = _in_table([self.columns[ref.field] for ref in refs], table)
            case m.Compare():
                true = self._cases(_normal_form(atom))
                for field in set(normal.answered(atom)):
                    true = true & ~self.columns[field].blank
                for proviso in normal.provisos(atom):
                    true = true & self.holds(proviso)
            case _:
                assert_never(atom)
        truth_values = true.view(np.int8) * TRUE
        if isinstance(atom, m.OneOf):  # by far the commonest case, and it needs no walk
            truth_values[self.unknown(self.columns[atom.ref.field])] = UNKNOWN
        else:
            truth_values[self.reads_unknown(atom)] = UNKNOWN
        if isinstance(atom, m.Compare):
            truth_values[self._blank_denominator(atom)] = FALSE
        if self._has_codes:
            truth_values[self.reads_code(atom)] = UNKNOWN
        return truth_values

    def _one_of(self, name: str, categories: tuple[str, ...]) -> np.ndarray:
        """Whether each cell is one of these categories. A large domain is indexed once, not for each atom."""
        column = self.columns[name]
        if column.field.type.compared_as_text:
            return pd.Index(column.keys()).isin(categories) & ~column.blank
        if column.field.numeric:
            numbers = [float(column.field.type.listed_number(text)) for text in categories]
            return np.isin(column.values, numbers) & ~column.blank
        if name not in self._codes:
            self._codes[name] = {category: code for code, category in enumerate(column.field.categories)}
        codes = self._codes[name]
        chosen = [codes[category] for category in categories if category in codes]
        if outside := sorted({c for c in categories if c not in codes}):  # only a fix can name these
            matches = enumerate(category_codes(outside, column.strays), len(codes) + 1)
            chosen += [stray for stray, code in matches if code is not None and code < len(outside)]
        if len(chosen) == 1:
            return column.values == chosen[0]
        table = np.zeros(len(codes) + 1 + len(column.strays), bool)
        table[chosen] = True
        return table[column.values.astype(np.intp)]

    def _blank_denominator(self, comparison: m.Compare) -> np.ndarray:
        """The records in which the comparison divides by a blank.

        Neither `B >= 0` nor `B < 0` holds for a blank denominator B, so the comparison is false even if the
        numerator is unusable.
        """
        blank = np.zeros(self.count, bool)
        for side in (comparison.left, comparison.right):
            if isinstance(side, m.Ratio):
                for field in normal.answered(side.bottom):
                    blank |= self.columns[field].blank
                for field in m.reads(side.bottom):
                    blank &= ~self.unknown(self.columns[field])
        return blank

    def _cases(self, cases: normal.Cases) -> np.ndarray:
        """Whether a comparison holds, given its normal form: sign tests on polynomials."""
        match cases:
            case normal.AllOf(parts):
                return reduce(np.logical_and, map(self._cases, parts))
            case normal.AnyOf(parts):
                return reduce(np.logical_or, map(self._cases, parts))
            case normal.Split(test, when_true, when_false):
                return np.where(self._cases(test), self._cases(when_true), self._cases(when_false))
            case normal.Sign():
                return _OPERATORS[cases.operator](self._differences(cases), 0)
            case _:
                assert_never(cases)

    def _differences(self, sign: normal.Sign) -> np.ndarray:
        """For each record, a number with the sign of the polynomial, or 0 if within the tolerance."""
        scale = math.lcm(*(k.denominator for _, k in sign.terms))
        terms = [([self.factor(f) for f in monomial], int(k * scale)) for monomial, k in sign.terms]
        slack = 0 if sign.operator == "=" else sum(k for factors, k in terms if not factors)
        read = [column for factors, _ in terms for column in factors]
        total = np.zeros(self.count)
        magnitude = np.zeros(self.count)
        with np.errstate(all="ignore"):
            for factors, k in terms:
                term = math.prod((column.values for column in factors), start=_float(k))
                total += term
                magnitude += np.abs(term)
            whole = self._fold(np.logical_and, (column.whole for column in read), np.True_)
            exact = tolerance.exact_in_floats(magnitude, whole)
            inexact_rows = [i for column in read for i in column.exact]  # too many digits for a float
            if exact.all() and not inexact_rows:
                return total
            error = tolerance.rounding_error(magnitude, len(read))
            near = np.flatnonzero(~exact & ~(np.abs(total) > TOLERANCE * magnitude + error))
            if len(near):
                total[near] = _signs_near_zero(terms, slack, near, total[near], magnitude[near], error[near])
        for i in {*inexact_rows, *near[np.isnan(total[near])].tolist()}:
            exactly = [math.prod((column.number(i) for column in factors), start=k) for factors, k in terms]
            total[i] = tolerance.exact_sign(
                exactly, slack, tolerance.all_short(column.number(i) for column in read)
            )
        return total

    def factor(self, factor: normal.Factor) -> Column:
        """The column of a factor in a term: a field, a condition that counts as 0 or 1, or a function."""
        match factor:
            case str():
                return self.columns[factor]
            case m.Truth(condition):
                return _whole_numbers(self.holds(condition))
            case m.Apply():
                if factor not in self._factors:
                    self._factors[factor] = self._applied(factor)
                return self._factors[factor]
            case m.Statistic():
                assert self._figure
                if factor not in self._factors:
                    self._factors[factor] = self._figure(factor)
                return self._factors[factor]
            case m.Call():
                raise ValueError("the normal form leaves no call of abs, min or max as a factor")
            case _:
                assert_never(factor)

    def _applied(self, factor: m.Apply) -> Column:
        (argument,) = factor.arguments
        if factor.function in ("length", "count") and isinstance(argument, m.Ref):
            column = self.columns[argument.field]
            sizes = (
                column.answers.sum(axis=1) if factor.function == "count" else list(map(len, column.keys()))
            )
            return _whole_numbers(np.array(sizes))
        with np.errstate(all="ignore"):
            values = Amounts(self, np.arange(self.count)).of(argument)
        if factor.function == "slot":
            return _whole_numbers(slot_of(np.clip(values, -ROUGH, ROUGH).astype(np.int64)))
        return self._rounded(factor, values)

    def _rounded(self, factor: m.Apply, values: np.ndarray) -> Column:
        """Round in floats. Then test that by the comparisons that define it, so that the solvers agree."""
        rough = ~(np.abs(values) < ROUGH)
        for name in m.reads(factor):
            rough |= np.abs(self.columns[name].values) >= ROUGH
        half = Fraction(1, 2) if factor.function == "round" else Fraction(0)
        guess = _whole_numbers(np.floor(np.where(rough, 0, values) + float(half)))
        self._factors[factor] = guess  # the comparisons below read it
        small_enough, large_enough = map(self._cases, _definition(factor))
        found = guess.values + small_enough - large_enough
        exact = {}
        records = np.flatnonzero(rough)
        numbers = Amounts(self, records, exact=True).of(factor.arguments[0])
        for record, number in zip(records.tolist(), numbers, strict=True):
            whole = -math.floor(half - number) if half and number < 0 else math.floor(number + half)
            found[record] = max(-1e308, min(whole, 1e308))
            if abs(whole) >= WHOLE_LIMIT:
                exact[record] = Fraction(whole)
        return replace(_whole_numbers(found), exact=exact)


class Amounts(NamedTuple):
    """Works out expressions for some records, in floats or, if `exact`, in arrays of fractions.

    A blank counts as 0, and so does a division by zero. `normal.has_value` tells where that happened.
    """

    evaluator: Evaluator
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
                return np.where(
                    self.evaluator.holds(condition)[self.records], self.of(first), self.of(second)
                )
            case m.Call():
                return self._call(node)
            case m.Apply() if (simpler := normal.rewritten(node)) is not node:
                return self.of(simpler)
            case m.Truth() | m.Apply() | m.Statistic():
                return self.of_factor(node)
            case m.GroupCount() | m.GroupSum() | m.GroupExtreme():
                raise ValueError("a count or sum must be written out for one household size first")
            case _:
                assert_never(node)

    def of_factor(self, factor: normal.Factor) -> np.ndarray:
        column = self.evaluator.factor(factor)
        if not self.exact:
            return column.values[self.records]
        return np.array([column.number(record) for record in self.records.tolist()], object)

    def _constant(self, value: Fraction) -> np.ndarray:
        if self.exact:
            return np.full(len(self.records), value, object)
        return np.full(len(self.records), float(value))

    def _call(self, call: m.Call) -> np.ndarray:
        values = list(map(self.of, call.arguments))
        pick = np.minimum if call.function == "min" else np.maximum
        if not call.guards:
            return np.abs(values[0]) if call.function == "abs" else reduce(pick, values)
        best = self._constant(Fraction(0))
        found = np.zeros(len(self.records), bool)
        for value, guard in zip(values, call.guards, strict=True):
            present = self.evaluator.holds(guard)[self.records]
            best = np.where(present, np.where(found, pick(best, value), value), best)
            found = found | present
        return best


_normal_form = lru_cache(maxsize=20_000)(normal.normal_form)
_definition = lru_cache(maxsize=20_000)(normal.definition)


def _whole_numbers(values: np.ndarray) -> Column:
    return Column(m.Field("", "integer"), values.astype(float), np.zeros(len(values), np.uint8), {})


def _signs_near_zero(
    terms: Terms, slack: int, rows: np.ndarray, total: np.ndarray, magnitude: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """The signs of the sums in these rows, given their values in floats. NaN where fractions are needed."""
    degree = max(len(factors) for factors, _ in terms)
    short = np.ones(len(rows), bool)
    fits = (np.abs(total) + error) * _float(SCALE**degree) < FIXED_POINT_LIMIT
    scaled = np.zeros(len(rows), np.uint64)  # the sum times SCALE**degree, modulo 2**64
    for factors, k in terms:
        term = np.full(len(rows), k * SCALE ** (degree - len(factors)) % 2**64, np.uint64)
        for column in factors:
            values = column.values[rows]
            short &= tolerance.is_short(values)
            fits &= np.abs(values) < WHOLE_LIMIT
            term *= tolerance.fixed_point(values)
        scaled += term
    least = tolerance.tolerant_sign(total - error, magnitude, _float(slack), TOLERANCE)
    most = tolerance.tolerant_sign(total + error, magnitude, _float(slack), TOLERANCE)
    tolerant = ~short & (least == most) & np.isfinite(magnitude)
    return np.where(short & fits, np.sign(scaled.view(np.int64)), np.where(tolerant, least, np.nan))


def _float(number: int) -> float:
    return float(number) if -(10**308) < number < 10**308 else math.inf  # inf forces exact arithmetic


def _if_then_else(test: np.ndarray, first: np.ndarray, second: np.ndarray | np.int8) -> np.ndarray:
    return np.minimum(np.maximum(TRUE - test, first), np.maximum(test, second))


def _same(left: Column, right: Column) -> np.ndarray:
    """Whether two categorical columns hold the same category, by name. A blank matches nothing."""
    if left.field.type.compared_as_text:
        return (left.keys() == right.keys()) & ~left.blank
    codes = {name: code for code, name in enumerate((*right.field.categories, None, *right.strays))}
    table = np.array([codes.get(name, -1) for name in (*left.field.categories, "", *left.strays)])
    return (table[left.values.astype(np.intp)] == right.values) & ~left.blank


def _in_table(columns: Sequence[Column], table: CodeTable) -> np.ndarray:
    """By record: the columns together hold some row of the table."""
    rows = len(table.rows)
    keys = np.zeros(len(table.rows) + len(columns[0].values), np.int64)
    for column, listed in zip(columns, table.by_column, strict=True):
        codes, distinct = pd.factorize(np.concatenate(_comparable(column, listed)))
        keys = pd.factorize(keys * len(distinct) + codes)[0]
    return keys[rows:] <= keys[:rows].max()  # the table's rows come first, so they have the lowest numbers


def _comparable(column: Column, listed: Sequence[str | Fraction | None]) -> tuple[np.ndarray, np.ndarray]:
    """The table's cells and the records' cells, in one encoding."""
    field = column.field
    if field.type.compared_as_text:
        return np.array([cell or "" for cell in listed], object), column.keys()
    if field.numeric:
        numbers = np.array([np.inf if cell is None else float(cell) for cell in listed])
        return numbers, np.where(column.blank, np.inf, column.values)
    codes = {category: code for code, category in enumerate((*field.categories, None))}
    return np.array([codes[cell] for cell in listed], float), column.values  # type: ignore[index]

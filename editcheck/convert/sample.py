"""Uses a data file to fill in what the source leaves open: types, categories and tolerances."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from math import nan
from typing import TYPE_CHECKING, Any, assert_never

from editcheck.base.dates import read_date
from editcheck.base.tolerance import EXACT_TOLERANCE
from editcheck.base.words import LOWER_BLANKS
from editcheck.convert.building import difference, total
from editcheck.rules import model as m
from editcheck.rules.parsing.expressions import constant
from editcheck.rules.parsing.tokens import is_number, tidy

if TYPE_CHECKING:
    import pandas as pd

_AMOUNT = re.compile(r"[-+−($€£ ]*[0-9.,][0-9.,'’ ]*(?:[eE][-+]?[0-9]+)?[-)%$€£ ]*")
"""A number in any country's notation, with any sign, currency, percent sign or accountant's brackets."""


Suspects = Callable[[m.RuleSet], Mapping[str, tuple[int, int]]]
"""Checks the data. For each suspect rule, it gives how many records break it, and on how many it bears."""


class Column:
    """A column of the data, with what is worked out of it on demand."""

    def __init__(self, cells: "pd.Series") -> None:
        self.name = str(cells.name)
        self._cells = cells

    @cached_property
    def counts(self) -> Counter[str]:
        """How often each trimmed text occurs, also those such as N/A that stand for a blank."""
        found = Counter[str]()
        for cell, count in self._cells.astype("string").fillna("").value_counts().items():
            found[" ".join(tidy(str(cell)).strip().splitlines())] += count
        return found

    @cached_property
    def values(self) -> list[str]:
        """The distinct non-blank values, sorted."""
        return sorted(text for text in self.counts if text.lower() not in LOWER_BLANKS)

    @cached_property
    def texts(self) -> "pd.Series":
        return self._cells.astype("string").fillna("").str.strip()

    @cached_property
    def filled(self) -> "pd.Series":
        """Which cells are not blank."""
        return ~self.texts.str.lower().isin(LOWER_BLANKS)

    def values_in(self, rows: Any) -> set[str]:
        """The distinct values in the rows for which `rows` is true."""
        return set(self.texts[self.filled & rows])

    def holds(self, fits: Callable[[str], object]) -> bool:
        """Whether the column may be of a type: some of its cells fit, and it does not plainly lack it."""
        return any(map(fits, self.values)) and not self.lacks(fits)

    def lacks(self, fits: Callable[[str], object]) -> bool:
        """Whether the column plainly is not of a type: most of its cells, and more than one, do not fit."""
        unfit = sum(self.counts[text] for text in self.values if not fits(text))
        filled = sum(self.counts[text] for text in self.values)
        return unfit > max(1, filled / 2)

    @cached_property
    def numeric(self) -> bool:
        return all(map(is_number, self.values))

    @cached_property
    def whole(self) -> bool:
        return bool(self.values) and self.numeric and all(float(text).is_integer() for text in self.values)

    @cached_property
    def numbers(self) -> Any:
        import pandas as pd

        return pd.to_numeric(self._cells, errors="coerce").astype(float).to_numpy()


def is_amount(text: str) -> bool:
    """Whether a cell looks like a number, in any country's notation."""
    return _AMOUNT.fullmatch(text) is not None and not is_day(text)


def is_day(text: str) -> bool:
    """Whether a cell looks like a date, with the day and the month in either order."""
    return not text.isdigit() and any(read_date(text, format) for format in ("dd/mm/yy", "yyyy-mm-dd"))


class Sample:
    """The data that are given with the rules to convert."""

    def __init__(self, frame: "pd.DataFrame", suspects: Suspects | None = None) -> None:
        self.suspects = suspects
        self.columns = {tidy(str(name)): Column(frame[name]) for name in frame.columns}
        self._loosely = {_key(name): column for name, column in self.columns.items()}

    def column(self, name: str) -> Column | None:
        """Find a column by name, also in another letter case or as R renames it (net.pay for 'net pay')."""
        return self.columns.get(name) or self._loosely.get(_key(name))

    def needs(self, slack: Fraction, comparison: m.Compare) -> bool:
        """Whether some record passes this linear comparison with the tolerance `slack`, but fails ours."""
        terms = [*self._terms(comparison.left, 1.0), *self._terms(comparison.right, -1.0)]
        gap = sum(terms)
        size = sum(map(abs, terms))
        if comparison.operator == "=":
            excess = abs(gap)
        elif comparison.operator == "<=":
            excess = gap
        else:
            excess = -gap
        only_with_slack = (excess > float(EXACT_TOLERANCE) * size) & (excess <= float(slack))
        return only_with_slack if isinstance(only_with_slack, bool) else bool(only_with_slack.any())

    def _terms(self, expression: m.Expression, factor: float) -> Iterator[Any]:
        """Yield each term of a linear expression, times `factor`, as its values in all records."""
        match expression:
            case m.Ref(name):
                column = self.column(name)
                yield factor * column.numbers if column else nan
            case m.Number(value):
                yield factor * float(value)
            case m.Negative(term):
                yield from self._terms(term, -factor)
            case m.Total(terms):
                for term in terms:
                    yield from self._terms(term, factor)
            case m.Product(m.Number(value), term) | m.Product(term, m.Number(value)):
                yield from self._terms(term, factor * float(value))
            case m.Product() | m.Ratio() | m.Call() | m.Apply() | m.Choice() | m.ZeroIfBlank() | m.Count():
                yield nan  # the other tools give a comparison that is not linear no tolerance
            case m.Truth() | m.GroupCount() | m.GroupSum() | m.GroupExtreme() | m.Statistic():
                yield nan
            case _:
                assert_never(expression)


def _key(name: str) -> str:
    """What a name has in common with R's version of it, which has dots for signs and an X before a digit."""
    key = "".join(char if char.isalnum() or char == "_" else "." for char in name.casefold())
    prefixed = len(key) > 1 and key[0] == "x" and not key[1].isalpha()
    return key[1:] if prefixed else key


def with_slack(comparison: m.Compare, slack: Fraction) -> m.Compare:
    """Relax a comparison by an absolute tolerance."""
    left = comparison.left
    operator = comparison.operator
    right = comparison.right
    if operator == "=":
        return m.Compare(m.Call("abs", (difference(left, right),)), "<=", m.Number(slack))
    if (bound := constant(right)) is not None:
        return m.Compare(left, operator, m.Number(bound + slack if operator == "<=" else bound - slack))
    if operator == "<=":
        return m.Compare(left, operator, total([right, m.Number(slack)]))
    return m.Compare(left, operator, difference(right, m.Number(slack)))

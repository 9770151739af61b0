"""The rules in conjunctive normal form: as objects for exact arithmetic, and as arrays for the kernels.

A record passes if every *clause* holds, and a clause holds if at least one of its *literals* does. A
literal tests whether a category is in a set, or compares a linear sum with a bound. Literals speak of these
kinds of *variable* (see `logic.literals`):

- A field. A category is represented by its code.
- A marker, which is 1 when an optional numeric field is blank.
- A flag, which is 1 when a subcondition holds, as in the Tseitin transformation.
- An answer of a multiple field, a fact about a text or an `also` code, or a function of other variables.

A product or the slot of a date is tied to its arguments by a clause with a single literal of its own kind.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from editcheck.base.tolerance import WHOLE_LIMIT, without_noise
from editcheck.editing.compiled.balances import Balances, Sum
from editcheck.editing.records.batches import Batch
from editcheck.fields.cells import Column
from editcheck.rules.household import Wide
from editcheck.rules.model import Field
from editcheck.solvers.logic.clauses import Pairs
from editcheck.solvers.logic.literals import Clause, Function, Variable

# The kinds of variable.
CATEGORY = 0  # a code, whose order means nothing
INTEGER = 1  # a whole number
REAL = 2  # any number

# The relations of literals. The kernels rely on this order: sets, inequalities, equalities, the rest.
IN = 0  # the variable has one of the codes
NOT_IN = 1  # it has none of them
AT_MOST = 2  # sum <= bound
BELOW = 3  # sum < bound
EQUAL = 4  # sum = bound
UNEQUAL = 5  # sum != bound
PRODUCT = 6  # the first variable is the product of the others
SLOT = 7  # the first variable is the slot of the second, which is a date
PAIRED = 8  # the codes of two variables are a pair in a table
NOT_PAIRED = 9  # they are no such pair


class Lists(NamedTuple):
    """A list of lists of integers, in compressed sparse row (CSR) form."""

    start: np.ndarray  # list i is items[start[i] : start[i + 1]]
    items: np.ndarray  # all the lists, end to end

    def row(self, i: int) -> list[int]:
        """List `i`, for use outside the kernels."""
        return self.items[self.start[i] : self.start[i + 1]].tolist()


class RuleArrays(NamedTuple):
    """The clauses as flat arrays. Variables, literals and clauses refer to each other by position."""

    # Variables: the fields first, then the markers and flags. A field has the same number as its variable.
    kind: np.ndarray  # by variable: CATEGORY, INTEGER or REAL
    low: np.ndarray  # by variable: the least value of its domain, or -inf
    high: np.ndarray  # by variable: the greatest value of its domain, or inf
    marker: np.ndarray  # by field: the variable that says whether it is blank, or -1 if it has none
    fields_of: Lists  # by variable: the fields on which its value depends
    variables_of: Lists  # by field: the variables that depend on it, including itself
    definition: Lists  # by variable: for a flag, the clauses that all hold exactly when it is 1
    is_function: np.ndarray  # by variable: its value follows from those of others
    # Literals: `variable in codes` (IN, NOT_IN), `sum of factor * variable <relation> bound`, or a function,
    # whose terms are its result and then its arguments, or two variables that are PAIRED in a table.
    relation: np.ndarray  # by literal: from IN to NOT_PAIRED
    terms: Lists  # by literal: the variable of each term; IN and NOT_IN repeat their variable for each code
    factor: np.ndarray  # parallel to `terms.items`: the coefficient, or the code (in rising order)
    bound: np.ndarray  # by literal: the right-hand side, or 0 for IN and NOT_IN
    partners: Lists  # by a PAIRED term's factor plus a code of its variable: the other's codes, rising
    # Clauses: first those that a record must satisfy, then those that define flags. The former end in one for
    # each function, and two for each table of pairs.
    required: int  # how many clauses a record must satisfy
    literals: Lists  # by clause: its literals
    reads: Lists  # by required clause: the variables that occur in it
    clauses_of: Lists  # by variable: the required clauses in which it occurs
    balances_of: Lists  # by field: the required clauses in which it is a term of an equality of several


@dataclass(frozen=True)
class CompiledRules:
    """The rules for records with one number of members."""

    wide: Wide  # the rules, written out with a field for each member
    fields: tuple[Field, ...]  # shuffled by the seed, so that the order of the columns decides no tie
    variables: Sequence[Variable]  # the fields first, then the markers and flags
    markers: dict[int, int]  # the marker variable of each optional numeric field
    answers: dict[int, list[int]]  # the variables of each multiple field's answers
    functions: Sequence[Function]
    pairs: Sequence[Pairs]
    clauses: Sequence[Clause]  # those that a record must satisfy
    owners: Sequence[str]  # by clause: the name of its rule, or "" if it ties a marker or flag to the fields
    sums: Sequence[Sum]  # the comparisons of several variables in those clauses
    arrays: RuleArrays  # the same clauses, for the kernels
    floats_suffice: bool  # every number in the rules is small enough for the kernels

    @cached_property
    def balances(self) -> Balances:
        """The balances between amounts, including those with a slack or under a condition."""
        return Balances.among(self.sums, self.fields, self.wide.rules)

    @cached_property
    def has_meanings(self) -> bool:
        """Whether some variable is worked out from the cells, as a product or the length of a text is."""
        return any(variable.meaning for variable in self.variables)

    def values(self, batch: Batch) -> np.ndarray:
        """The values by record and variable. Flags are left NaN, for `propagation.load` to compute."""
        values = np.full((len(batch), len(self.variables)), np.nan)
        for i, field in enumerate(self.fields):
            column = batch.columns[field.name]
            values[:, i] = np.where(column.unusable, 0, column.values)
            if i in self.markers:
                values[:, self.markers[i]] = column.blank
        for v, factors in self.factors(batch).items():
            values[:, v] = _product(factors)[0]
        return values

    def factors(self, batch: Batch) -> dict[int, list[Column]]:
        """For each variable that has a `meaning`: the columns whose product it is."""
        meanings = {v: variable.meaning for v, variable in enumerate(self.variables) if variable.meaning}
        evaluator = batch.evaluator()
        return {v: list(map(evaluator.factor, meaning)) for v, meaning in meanings.items()}

    def beyond_floats(self, batch: Batch) -> np.ndarray:
        """By record: it needs exact arithmetic, for its own numbers or for those that follow from them."""
        beyond = batch.beyond_floats() | (not self.floats_suffice)
        for factors in self.factors(batch).values():
            beyond |= _product(factors)[1]
        return beyond


def _product(factors: Sequence[Column]) -> tuple[np.ndarray, np.ndarray]:
    """The product of the columns, as the kernels compute it, and where that is too rough to compare."""
    numbers = [np.where(column.unusable, 0, column.values) for column in factors]
    product = numbers[0]
    places = _places(product)
    rough = np.zeros(len(product), bool)
    with np.errstate(all="ignore"):
        for values in numbers[1:]:
            plain = (
                ((product == np.floor(product)) & (values == np.floor(values)))
                | (product == 1)
                | (values == 1)
            )
            product = product * values
            places = places + _places(values)
            # With over four decimals the kernels apply the tolerance, which must not hide the last of them.
            rough |= (
                ~plain & (places < np.inf) & (np.abs(product) * 10**places > np.where(places > 4, 1e12, 1e15))
            )
            product = np.where(plain, product, without_noise(product))
    return np.nan_to_num(product), rough | ~(np.abs(product) < WHOLE_LIMIT)


def _places(values: np.ndarray) -> np.ndarray:
    """The decimals of each number, or infinity if it has more than four."""
    return np.select([np.round(values, places) == values for places in range(5)], range(5), np.inf)


def name_hash(name: str, seed: int) -> int:
    """A 64-bit hash of a name and the seed that, unlike `hash`, is the same in every process."""
    return int.from_bytes(hashlib.blake2b(f"{seed} {name}".encode(errors="replace"), digest_size=8).digest())


def lists(rows: Iterable[Sequence[int]]) -> Lists:
    """Pack lists of integers into two arrays."""
    kept = list(rows)
    start = np.concatenate([[0], np.cumsum([len(row) for row in kept])]).astype(np.int64)
    return Lists(start, np.fromiter((item for row in kept for item in row), np.int64))

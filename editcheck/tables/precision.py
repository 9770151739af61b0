"""Reads single-precision numbers, which hold only about seven digits.

A number is read as the shortest decimal that it stands for: 0.1, not 0.10000000149. That is not enough for
a total that was computed, since its last digit is rounding noise. So where a balance is off by no more than
the rounding of its cells, one cell is read as the value that makes it exact. The file is not changed.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa

from editcheck.tables import cells
from editcheck.tables.options import Balance

EXACT_WHOLE = 2**24
"""Single precision holds every whole number up to here."""
SURE_DIGITS = 6
"""A decimal of this many digits always survives single precision, so it is probably what was typed."""
LARGEST_SHIFT = 1e-4
"""A cell takes up a balance's noise only if that moves it by less than this share of its value."""


def as_double(column: pa.Array) -> pa.Array:
    """Widen a single-precision column to its shortest decimals. Any other column is returned as it is."""
    return column.cast(cells.TEXT).cast(pa.float64()) if column.type == pa.float32() else column


def as_doubles(column: pa.Array) -> np.ndarray:
    """A numeric column as a new numpy array, widened as by `as_double`, with NaN for null."""
    return np.array(as_double(column).cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def without_noise(columns: Mapping[str, pa.Array], balances: Iterable[Balance]) -> dict[str, pa.Array]:
    """The single-precision columns that some balance reads, as doubles in which the noise is cancelled."""
    single = {name for name, column in columns.items() if column.type == pa.float32()}
    usable = [
        balance
        for balance in dict.fromkeys(balances)
        if any(name in single for name, _ in balance.terms)
        and all(name in columns and cells.is_number(columns[name].type) for name, _ in balance.terms)
    ]
    names = {name for balance in usable for name, _ in balance.terms}
    values = {name: as_doubles(columns[name]) for name in names}
    # A column of doubles counts too, since it may have been widened from single precision.
    with np.errstate(over="ignore", invalid="ignore"):
        noise = {name: np.spacing(np.abs(values[name]).astype(np.float32)).astype(float) for name in names}
    settled = {name: np.full(len(values[name]), name not in single) for name in names}

    def size(balance: Balance) -> float:
        return max(float(np.nansum(np.abs(values[name]))) for name, _ in balance.terms)

    with np.errstate(all="ignore"):
        for balance in sorted(usable, key=size):  # subtotals come before the totals that are made of them
            _cancel(balance, values, noise, settled)
    return {name: pa.array(values[name], from_pandas=True) for name in names & single}


def _cancel(
    balance: Balance,
    values: dict[str, np.ndarray],
    noise: dict[str, np.ndarray],
    settled: dict[str, np.ndarray],
) -> None:
    """Make one balance exact in the rows where it nearly holds, and mark its cells there as settled."""
    names = [name for name, _ in balance.terms]
    factors = np.array([[factor] for _, factor in balance.terms])
    numbers = np.array([values[name] for name in names])
    numbers[np.isnan(numbers)] = 0  # as in zero_if_blank; such a cell is never moved
    errors = np.abs(factors) * np.nan_to_num([noise[name] for name in names])
    terms = factors * numbers
    residual = terms.sum(axis=0) + balance.constant
    magnitude = np.abs(terms).sum(axis=0)
    exact = ((numbers % 1 == 0) & (np.abs(numbers) <= EXACT_WHOLE)).all(axis=0) & (factors % 1 == 0).all()
    # A long sum in single precision is rounded once for each of its terms.
    near = ~exact & (np.abs(residual) <= errors.sum(axis=0) * max(1, len(names) / 4))
    free = ~np.array([settled[name] for name in names]) & (np.abs(residual) < LARGEST_SHIFT * np.abs(terms))
    moved = near & free.any(axis=0) & (np.abs(residual) > 1e-14 * magnitude)
    # The noise goes to the coarsest cell, but to one that looks typed only if there is no other.
    looks_typed = np.isclose(_rounded(numbers, numbers, SURE_DIGITS), numbers, rtol=1e-12, atol=0)
    choice = np.where(free, errors * np.where(looks_typed, 1e-9, 1), -1).argmax(axis=0)
    for at, name in enumerate(names):
        rows = moved & (choice == at)
        balanced = _rounded(numbers[at] - residual / factors[at], magnitude / abs(factors[at]), 15)
        values[name][rows] = balanced[rows]
        settled[name] |= near


def _rounded(numbers: np.ndarray, size: np.ndarray, digits: int) -> np.ndarray:
    """Round each number to the decimal place at which `size` has this many significant digits."""
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(size))))
    return np.asarray(np.rint(numbers * scale) / scale)

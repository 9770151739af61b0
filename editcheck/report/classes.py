"""A distribution cut into a few classes for a chart: categories, values or round ranges."""

import math
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from editcheck.base.dates import iso_text, year_month_day
from editcheck.evaluation.distributions import (
    BLANK_KEY,
    DIGITS,
    UNUSABLE_KEY,
    Distribution,
    category_names,
    key_numbers,
    number_keys,
)

CLASSES = 12
"""The number of classes to aim at, not counting blank and unusable."""
TAIL = 0.01
"""This share at either end may go into an open class, so that a wild value does not flatten the rest."""
SKEWED = 7
"""Amounts whose largest are this many times their median get classes that grow by a factor."""
MANY_ZEROS = 0.15
"""From this share on, zero is a class of its own."""

_ZERO_END = 1e-200  # where the class of zero ends


class Class(NamedTuple):
    label: str
    counts: dict[str, float]  # by side
    kind: str = "values"  # or "others" for the categories not shown, or "missing"


def classes(distribution: Distribution) -> list[Class]:
    field = distribution.field
    found = (_numbers if field.is_amount else _periods if field.numeric else _categories)(distribution)
    counts = distribution.counts
    return found + [
        Class(label, counts.loc[key].to_dict(), "missing")
        for key, label in ((BLANK_KEY, "blank"), (UNUSABLE_KEY, "unusable"))
        if key in counts.index
    ]


def _categories(distribution: Distribution) -> list[Class]:
    """With too many categories, show those that are commonest among the new values or failing records."""
    counts = distribution.filled
    names = category_names(distribution.field)
    shown = counts
    if len(counts) > CLASSES + 1:
        order = np.lexsort((-counts.sum(axis=1).to_numpy(), -counts.iloc[:, -1].to_numpy()))
        shown = counts.take(order[:CLASSES])
    found = [Class(names[code], own) for code, own in shown.to_dict("index").items()]
    if len(rest := counts.drop(shown.index)):
        found.append(Class(f"{len(rest):,} others", rest.sum().to_dict(), "others"))
    return found


def _periods(distribution: Distribution) -> list[Class]:
    """Dates by day, month or run of years: the finest that gives few enough classes."""
    counts = distribution.filled
    days = np.rint(key_numbers(counts.index.to_numpy())).astype(np.int64)
    if len(days) <= CLASSES:
        return [Class(iso_text(day), own) for day, own in zip(days, counts.to_dict("records"), strict=True)]
    years, months, _ = year_month_day(days)
    weights = counts.iloc[:, :2].sum(axis=1).to_numpy() + 1e-300
    months = 12 * years + months - 1
    first, last = map(int, _quantiles(months, weights, TAIL))
    step = next(own for own in (1, 3, 12, 24, 60, 120, 240, 1200, 12_000) if last - first < CLASSES * own)
    starts = np.clip(months // step, first // step - 1, last // step + 1) * step

    def label(start: int) -> str:
        if not first - step < start <= last:
            return "earlier" if start < first else "later"
        ends = (
            f"{own // 12}-{own % 12 + 1:02}" if step < 12 else str(own // 12)
            for own in (start, start + step - 1)
        )
        return " to ".join(dict.fromkeys(ends))

    return [Class(label(start), own) for start, own in counts.groupby(starts).sum().to_dict("index").items()]


def _numbers(distribution: Distribution) -> list[Class]:
    counts = distribution.filled
    keys = counts.index.to_numpy()
    values = key_numbers(keys)
    weights = counts.iloc[:, :2].sum(axis=1).to_numpy()
    if len(keys) <= CLASSES and distribution.digits == DIGITS:
        return [Class(short_number(v), own) for v, own in zip(values, counts.to_dict("records"), strict=True)]
    if not weights[values != 0].any():  # only if the design weights are 0
        weights = np.ones(len(values))
    whole = distribution.field.kind == "integer"
    edges = _edges(values, weights, 1.0 if whole else 0.0, distribution.digits)
    places = np.searchsorted(number_keys(np.array(edges)), keys, side="right")
    sums = counts.groupby(places).sum().reindex(range(places[0], places[-1] + 1), fill_value=0.0)
    labels = [_range(start, end, whole) for start, end in pairwise([-math.inf, *edges, math.inf])]
    return [Class(labels[place], own) for place, own in sums.to_dict("index").items()]


def _edges(values: np.ndarray, weights: np.ndarray, finest: float, digits: int) -> list[float]:
    sizes = np.abs(values[values != 0])
    held = weights[values != 0]
    zeros = weights[values == 0].sum() / weights.sum()
    (low, high) = _quantiles(values, weights, TAIL)
    (middle, largest) = _quantiles(sizes, held, 0.5, 1 - TAIL)
    if largest > SKEWED * middle and largest > CLASSES * finest:
        edges = _growing(values, weights)
    else:
        if zeros >= MANY_ZEROS:
            low, high = _quantiles(values[values != 0], held, TAIL)
        kept = 10.0 ** (math.floor(math.log10(max(abs(low), abs(high)) or 1)) + 1 - digits)
        edges = _even(low, high, max(finest, kept))
        if zeros < MANY_ZEROS:
            return edges
    return sorted({*edges, 0.0, *([finest or _ZERO_END] if zeros else [])})


def _quantiles(values: np.ndarray, weights: np.ndarray, low: float, high: float | None = None) -> list[float]:
    shares = [low, high or 1 - low]
    return list(np.quantile(values, shares, weights=weights, method="inverted_cdf"))


def _even(low: float, high: float, finest: float) -> list[float]:
    least = max((high - low) / CLASSES, finest) * (1 - 1e-9)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    first, last = (math.floor(end / step + 1e-9) for end in (low, high))
    return [float(f"{i * step:.{DIGITS}g}") for i in range(first, last + 2)]


def _growing(values: np.ndarray, weights: np.ndarray) -> list[float]:
    """Class edges such as 1, 2, 5, 10 on either side of zero, thinned out until they are few enough."""
    spans = [
        (sign, *_quantiles(values[own] * sign, weights[own], TAIL))
        for sign in (-1, 1)
        if weights[own := values * sign > 0].sum() > TAIL * weights[values != 0].sum()
    ]
    for attempt in count():
        factors = ((1, 2, 5), (1, 3), (1,))[min(attempt, 2)]
        stride = max(1, attempt - 1)
        edges = []
        for sign, low, high in spans:
            powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1, stride)
            rounds = (float(f"{factor}e{power}") for power in powers for factor in factors)
            edges += [sign * edge for edge in rounds if low < edge <= high]
        if len(edges) < CLASSES:
            break
    return edges


def _range(start: float, end: float, whole: bool) -> str:
    if end == _ZERO_END:
        return "0"
    if start == -math.inf:
        return f"under {short_number(end)}"
    first = ">0" if start == _ZERO_END else short_number(start)
    if end == math.inf:
        return f"{first} and over"
    if whole and end - start == 1:
        return first
    return (
        f"{first} to {short_number(end - 1)}"
        if whole and 0 < end <= 5000
        else f"{first} to <{short_number(end)}"
    )


def short_number(number: float) -> str:
    """Write a round number briefly, as 20k or 1.5M, if that loses no digit. A year gets no separator."""
    number = float(f"{number:.{DIGITS}g}")
    for unit, sign, least in ((1e9, "bn", 1e9), (1e6, "M", 1e6), (1e3, "k", 1e4)):
        if least <= abs(number) < 1e13 and number % (unit / 10) == 0:
            return f"{number / unit:g}{sign}"
    return f"{number:{',' if abs(number) >= 1e4 else ''}.{DIGITS}g}"

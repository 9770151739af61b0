"""Charts as inline SVG: distributions as bars for a few classes, and plots with two numeric axes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from editcheck.base.dates import iso_text, year_month_day
from editcheck.evaluation.distributions import (
    BLANK_KEY,
    CODED_KEY,
    DIGITS,
    UNUSABLE_KEY,
    Distribution,
    key_numbers,
    number_keys,
)
from editcheck.report.page import Html, amount, percent, text

CLASSES = 12
"""The number of classes to aim at, not counting blank and unusable."""
TAIL = 0.01
"""This share at either end may go into an open class, so that a wild value does not flatten the rest."""
SKEWED = 7
"""Amounts whose largest are this many times their median get classes that grow by a factor."""
MANY_ZEROS = 0.15
"""From this share on, zero is a class of its own."""

_ZERO_END = 1e-200  # where the class of zero ends

LABEL_LETTERS = 19
"""The longest label that fits left of the bars."""
DWARFING = 2
"""The bar of the blank, unusable or other cells is cut short if it is so many times any value's bar."""

_WIDTH = 520  # of every chart, in SVG units, as are the sizes below
_LABELS = 128  # the room left of the bars
_FIGURES = 52  # the room right of a panel's longest bar
_TOP = 20  # the room for the panels' titles
_LINE = 22  # the height of a class, with its two bars
_BAR = 9  # the height of one bar
_GAP = 6  # sets the blank and unusable cells apart from the values

WIDE_RANGE = 100
"""An axis is logarithmic if its largest size is this many times its smallest ..."""
AXIS_SKEW = 5
"""... and over this many times the median."""
TICKS = 7
"""The most labels on an axis."""

_HEIGHT = 320
"""The height of a plot with two axes."""
_LEFT = 52  # the edges of the area inside the axes; this one leaves room for the labels
_RIGHT = 508  # half a label short of the width
_PLOT_TOP = 24  # below the title of the vertical axis
_BOTTOM = 282  # above the labels and the title of the horizontal axis
_DECADES = 15  # a logarithmic axis shows at most so many; smaller sizes are drawn at its end
_LIMIT = 1e300  # larger sizes are drawn as this, so that differences stay finite


def short_number(number: float) -> str:
    """Write a round number briefly, as 20k or 1.5M, if that loses no digit. A year gets no separator."""
    number = float(f"{number:.{DIGITS}g}")
    for unit, sign, least in ((1e9, "bn", 1e9), (1e6, "M", 1e6), (1e3, "k", 1e4)):
        if least <= abs(number) < 1e13 and number % (unit / 10) == 0:
            return f"{number / unit:g}{sign}"
    return f"{number:{',' if abs(number) >= 1e4 else ''}.{DIGITS}g}"


class Class(NamedTuple):
    label: str
    counts: dict[str, float]  # by side
    kind: str = "values"  # or "others" for the categories not shown, or "missing"


class Panel(NamedTuple):
    title: str
    sides: tuple[str, str]
    as_shares: bool


@dataclass(frozen=True)
class Axis:
    """A linear scale, or a logarithmic one that also has room for zero and for negative numbers."""

    title: str
    least_power: int | None  # of ten, where a logarithmic scale starts on either side of zero
    ends: tuple[float, float]  # the lowest and the highest value
    label: Callable[[float], str] = short_number

    @classmethod
    def fitting(
        cls,
        title: str,
        values: np.ndarray,
        label: Callable[[float], str] = short_number,
        skew: float = AXIS_SKEW,
    ) -> "Axis":
        """The axis for these values. It stays linear unless the largest is over `skew` times the median."""
        values = np.clip(values[~np.isnan(values)], -_LIMIT, _LIMIT)
        sizes = np.abs(values[np.abs(values) > 1 / _LIMIT])
        power = None
        if len(sizes) and sizes.max() >= WIDE_RANGE * sizes.min() and sizes.max() > skew * np.median(sizes):
            power = math.floor(max(math.log10(sizes.min()), math.log10(sizes.max()) - _DECADES))
        low = float(values.min())
        high = float(values.max())
        margin = max(1.0, abs(low) / 10) if low == high else 0.0
        return cls(title, power, (low - margin, high + margin), label)

    def shares(self, values: np.ndarray) -> np.ndarray:
        """How far along the axis each value lies, from 0 to 1, with a little room at both ends."""
        low, high = self._scaled(np.array(self.ends))
        return 0.03 + 0.94 * (self._scaled(values) - low) / (high - low)

    def ticks(self) -> list[float]:
        low, high = self.ends
        if self.least_power is None:
            rough = max((high - low) / (TICKS - 1), 1 / _LIMIT)
            power = 10.0 ** math.floor(math.log10(rough))
            step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= rough)
            return [i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1)]
        powers = range(self.least_power, math.floor(math.log10(max(-low, high))) + 1)
        signed = [sign * 10.0**power for power in powers for sign in (-1, 1)]
        stride = math.ceil(sum(low <= tick <= high for tick in signed) / TICKS)
        # Counted from the top, and never so near to zero that the labels would collide.
        kept = [power for power in powers[::-stride] if low > 0 or power - self.least_power + 1 >= stride]
        ticks = [0.0, *(sign * 10.0**power for power in kept for sign in (-1, 1))]
        return sorted(tick for tick in ticks if low <= tick <= high)

    @property
    def heading(self) -> str:
        return self.title + (" (log scale)" if self.least_power is not None else "")

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        values = np.clip(values, -_LIMIT, _LIMIT)
        if self.least_power is None:
            return values
        decades = np.log10(np.maximum(np.abs(values), 10.0**self.least_power)) - self.least_power
        return np.sign(values) * (decades + 1)


@dataclass(frozen=True)
class Plot:
    """Turns values into marks. A `style` is a CSS class of the page."""

    x: Axis
    y: Axis

    def dots(self, xs: np.ndarray, ys: np.ndarray, style: str) -> str:
        """Many points as one path, which keeps the page small. Points that coincide are drawn once."""
        steps = "".join(f"M{place}h0" for place in dict.fromkeys(self._places(xs, ys)))
        return f'<path class="dots {style}" d="{steps}"/>' if steps else ""

    def line(self, xs: np.ndarray, ys: np.ndarray, style: str) -> str:
        return f'<path class="{style}" d="M{"L".join(dict.fromkeys(self._places(xs, ys)))}"/>'

    def ring(self, x: float, y: float, style: str, tooltip: str) -> str:
        left, top = self._places(np.array([x]), np.array([y]))[0].split()
        return f'<circle class="{style}" cx="{left}" cy="{top}" r="4"><title>{text(tooltip)}</title></circle>'

    def svg(self, description: str, marks: Sequence[str]) -> Html:
        parts = [
            f'<text class="values" x="0" y="12">{text(self.y.heading)}</text>',
            f'<text class="label values" x="{_RIGHT}" y="{_HEIGHT - 4}">{text(self.x.heading)}</text>',
        ]
        ticks = self.x.ticks()
        for tick, left in zip(ticks, self._lefts(np.array(ticks)), strict=True):
            parts.append(f'<path class="axis" d="M{left:.0f} {_PLOT_TOP}V{_BOTTOM}"/>')
            label = text(self.x.label(tick))
            parts.append(f'<text class="tick" x="{left:.0f}" y="{_BOTTOM + 15}">{label}</text>')
        ticks = self.y.ticks()
        for tick, top in zip(ticks, self._tops(np.array(ticks)), strict=True):
            parts.append(f'<path class="axis" d="M{_LEFT} {top:.0f}H{_RIGHT}"/>')
            label = text(self.y.label(tick))
            parts.append(f'<text class="label" x="{_LEFT - 6}" y="{top + 4:.0f}">{label}</text>')
        opening = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{text(description)}">'
        return Html(f"{opening}{''.join([*parts, *marks])}</svg>")

    def _lefts(self, xs: np.ndarray) -> np.ndarray:
        return _LEFT + (_RIGHT - _LEFT) * self.x.shares(xs)

    def _tops(self, ys: np.ndarray) -> np.ndarray:
        return _BOTTOM - (_BOTTOM - _PLOT_TOP) * self.y.shares(ys)

    def _places(self, xs: np.ndarray, ys: np.ndarray) -> list[str]:
        both = ~(np.isnan(xs) | np.isnan(ys))
        pairs = zip(self._lefts(xs[both]), self._tops(ys[both]), strict=True)
        return [f"{left:.0f} {top:.0f}" for left, top in pairs]


def classes(distribution: Distribution) -> list[Class]:
    """A distribution cut into a few classes for a chart: categories, values or round ranges."""
    if distribution.field.is_amount:
        found = _numbers(distribution)
    elif distribution.field.type.is_calendar:
        found = _periods(distribution)
    else:
        found = _categories(distribution)
    counts = distribution.counts
    return found + [
        Class(label, counts.loc[key].to_dict(), "missing")
        for key, label in ((CODED_KEY, "also code"), (BLANK_KEY, "blank"), (UNUSABLE_KEY, "unusable"))
        if key in counts.index
    ]


def chart(name: str, classes: Sequence[Class], panels: Sequence[Panel]) -> Html:
    """A line for each class, with a pair of bars in each panel."""
    tops = [_TOP + i * _LINE + (_GAP if group.kind == "missing" else 0) for i, group in enumerate(classes)]
    height = tops[-1] + _LINE
    width = (_WIDTH - _LABELS) // len(panels)
    parts = [_label(group, top) for group, top in zip(classes, tops, strict=True)]
    for i, panel in enumerate(panels):
        left = _LABELS + i * width
        parts.append(f'<text x="{left}" y="12">{text(panel.title)}</text>')
        parts.append(f'<path class="axis" d="M{left - 0.5} {_TOP - 2}V{height}"/>')
        parts += _bars(panel, classes, tops, left, width - _FIGURES)
    opening = f'<svg viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="Distribution of {text(name)}">'
    return Html(f"{opening}{''.join(parts)}</svg>")


def _categories(distribution: Distribution) -> list[Class]:
    """With too many categories, show those that are commonest among the new values or failing records."""
    counts = distribution.filled
    names = distribution.field.type.code_names
    shown = counts
    if len(counts) > CLASSES + 1:
        order = np.lexsort((-counts.sum(axis=1).to_numpy(), -counts.iloc[:, -1].to_numpy()))
        shown = counts.take(order[:CLASSES])
    found = [Class(names[code], by_side) for code, by_side in shown.to_dict("index").items()]
    rest = counts.drop(shown.index)
    if len(rest):
        found.append(Class(f"{len(rest):,} others", rest.sum().to_dict(), "others"))
    return found


def _periods(distribution: Distribution) -> list[Class]:
    """Dates by day, month or run of years: the finest that gives few enough classes."""
    counts = distribution.filled
    days = np.rint(key_numbers(counts.index.to_numpy())).astype(np.int64)
    if len(days) <= CLASSES:
        return [
            Class(iso_text(day), by_side)
            for day, by_side in zip(days, counts.to_dict("records"), strict=True)
        ]
    years, months, _ = year_month_day(days)
    weights = counts.iloc[:, :2].sum(axis=1).to_numpy() + 1e-300
    months = 12 * years + months - 1
    first, last = map(int, _quantiles(months, weights, TAIL))
    step = next(span for span in (1, 3, 12, 24, 60, 120, 240, 1200, 12_000) if last - first < CLASSES * span)
    starts = np.clip(months // step, first // step - 1, last // step + 1) * step

    def label(start: int) -> str:
        if not first - step < start <= last:
            return "earlier" if start < first else "later"
        ends = (
            f"{month // 12}-{month % 12 + 1:02}" if step < 12 else str(month // 12)
            for month in (start, start + step - 1)
        )
        return " to ".join(dict.fromkeys(ends))

    return [
        Class(label(start), by_side)
        for start, by_side in counts.groupby(starts).sum().to_dict("index").items()
    ]


def _numbers(distribution: Distribution) -> list[Class]:
    counts = distribution.filled
    keys = counts.index.to_numpy()
    values = key_numbers(keys)
    weights = counts.iloc[:, :2].sum(axis=1).to_numpy()
    if len(keys) <= CLASSES and distribution.digits == DIGITS:
        return [
            Class(short_number(v), by_side)
            for v, by_side in zip(values, counts.to_dict("records"), strict=True)
        ]
    if not weights[values != 0].any():  # only if the design weights are 0
        weights = np.ones(len(values))
    whole = distribution.field.kind == "integer"
    edges = _edges(values, weights, 1.0 if whole else 0.0, distribution.digits)
    places = np.searchsorted(number_keys(np.array(edges)), keys, side="right")
    sums = counts.groupby(places).sum().reindex(range(places[0], places[-1] + 1), fill_value=0.0)
    labels = [_range(start, end, whole) for start, end in pairwise([-math.inf, *edges, math.inf])]
    return [Class(labels[place], by_side) for place, by_side in sums.to_dict("index").items()]


def _edges(values: np.ndarray, weights: np.ndarray, finest: float, digits: int) -> list[float]:
    sizes = np.abs(values[values != 0])
    held = weights[values != 0]
    zeros = weights[values == 0].sum() / weights.sum()
    low, high = _quantiles(values, weights, TAIL)
    middle, largest = _quantiles(sizes, held, 0.5, 1 - TAIL)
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
    first = math.floor(low / step + 1e-9)
    last = math.floor(high / step + 1e-9)
    return [float(f"{i * step:.{DIGITS}g}") for i in range(first, last + 2)]


def _growing(values: np.ndarray, weights: np.ndarray) -> list[float]:
    """Class edges such as 1, 2, 5, 10 on either side of zero, thinned out until they are few enough."""
    spans = []
    for sign in (-1, 1):
        on_side = values * sign > 0
        if weights[on_side].sum() > TAIL * weights[values != 0].sum():
            low, high = _quantiles(values[on_side] * sign, weights[on_side], TAIL)
            spans.append((sign, low, high))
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


def _label(group: Class, top: int) -> str:
    shown = text(group.label)
    room = LABEL_LETTERS - sum(map(str.isupper, group.label[:LABEL_LETTERS])) // 4
    if len(group.label) > room:
        shown = Html(f"{text(group.label[: room - 1])}…<title>{shown}</title>")
    return f'<text class="label {group.kind}" x="{_LABELS - 8}" y="{top + _BAR + 4}">{shown}</text>'


def _bars(panel: Panel, classes: Sequence[Class], tops: Sequence[int], left: int, longest: int) -> list[str]:
    """The bars of the values set the scale. A much longer bar, as for blanks, is drawn with a break."""
    wholes = {
        side: (sum(group.counts[side] for group in classes) if panel.as_shares else 0) or 1
        for side in panel.sides
    }
    sizes = [(group.counts[side] / wholes[side], group.kind) for group in classes for side in panel.sides]
    largest = max(size for size, _ in sizes)
    scale = max((size for size, kind in sizes if kind == "values" and size), default=largest)
    scale = largest if largest <= DWARFING * scale else scale * 1.15
    parts = []
    for group, top in zip(classes, tops, strict=True):
        for y, side, style in zip((top, top + _BAR + 1), panel.sides, ("before", "after"), strict=True):
            count = group.counts[side]
            if not count:
                continue
            size = count / wholes[side]
            length = max(1, longest * min(1, size / scale))
            cut = (
                f'<path class="cut" d="M{left + longest - 9} {y + _BAR}l4 -{_BAR}"/>' if size > scale else ""
            )
            figure = percent(count, wholes[side]) if panel.as_shares else f"{count:,.0f}"
            parts.append(
                f'<g><title>{side}: {amount(count)}</title><rect class="{style}" x="{left}" y="{y}" '
                f'width="{length:.1f}" height="{_BAR}"/>{cut}<text class="figure of-{style}" '
                f'x="{left + length + 3:.1f}" y="{y + _BAR - 1}">{text(figure)}</text></g>'
            )
    return parts

"""Plots with two numeric axes, drawn as inline SVG."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from editcheck.report.classes import short_number
from editcheck.report.page import Html, text

WIDE_RANGE = 100
"""An axis is logarithmic if its largest size is this many times its smallest, and SKEWED times the median."""
SKEWED = 5
TICKS = 7
"""The most labels on an axis."""

_WIDTH = 520
_HEIGHT = 320
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 508, 24, 282  # the edges of the area inside the axes
_DECADES = 15  # a logarithmic axis shows at most so many; smaller sizes are drawn at its end
_LIMIT = 1e300  # larger sizes are drawn as this, so that differences stay finite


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
        skew: float = SKEWED,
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
        for tick, left in zip(ticks := self.x.ticks(), self._lefts(np.array(ticks)), strict=True):
            parts.append(f'<path class="axis" d="M{left:.0f} {_TOP}V{_BOTTOM}"/>')
            label = text(self.x.label(tick))
            parts.append(f'<text class="tick" x="{left:.0f}" y="{_BOTTOM + 15}">{label}</text>')
        for tick, top in zip(ticks := self.y.ticks(), self._tops(np.array(ticks)), strict=True):
            parts.append(f'<path class="axis" d="M{_LEFT} {top:.0f}H{_RIGHT}"/>')
            label = text(self.y.label(tick))
            parts.append(f'<text class="label" x="{_LEFT - 6}" y="{top + 4:.0f}">{label}</text>')
        opening = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{text(description)}">'
        return Html(f"{opening}{''.join([*parts, *marks])}</svg>")

    def _lefts(self, xs: np.ndarray) -> np.ndarray:
        return _LEFT + (_RIGHT - _LEFT) * self.x.shares(xs)

    def _tops(self, ys: np.ndarray) -> np.ndarray:
        return _BOTTOM - (_BOTTOM - _TOP) * self.y.shares(ys)

    def _places(self, xs: np.ndarray, ys: np.ndarray) -> list[str]:
        both = ~(np.isnan(xs) | np.isnan(ys))
        pairs = zip(self._lefts(xs[both]), self._tops(ys[both]), strict=True)
        return [f"{left:.0f} {top:.0f}" for left, top in pairs]

"""Distributions drawn as inline SVG: a line for each class, with a pair of bars in each panel."""

from collections.abc import Sequence
from typing import NamedTuple

from editcheck.report.classes import Class
from editcheck.report.page import Html, amount, percent, text

LABEL_LETTERS = 19
DWARFING = 2
"""The bar of the blank, unusable or other cells is cut short if it is so many times any value's bar."""

_WIDTH, _LABELS, _FIGURES = 520, 128, 52  # the whole; left of the bars; right of a panel's longest bar
_TOP = 20
_LINE = 22
_BAR = 9
_GAP = 6


class Panel(NamedTuple):
    title: str
    sides: tuple[str, str]
    as_shares: bool


def chart(name: str, classes: Sequence[Class], panels: Sequence[Panel]) -> Html:
    tops = [_TOP + i * _LINE + _GAP * (own.kind == "missing") for i, own in enumerate(classes)]
    height = tops[-1] + _LINE
    width = (_WIDTH - _LABELS) // len(panels)
    parts = [_label(own, top) for own, top in zip(classes, tops, strict=True)]
    for i, panel in enumerate(panels):
        left = _LABELS + i * width
        parts.append(f'<text x="{left}" y="12">{text(panel.title)}</text>')
        parts.append(f'<path class="axis" d="M{left - 0.5} {_TOP - 2}V{height}"/>')
        parts += _bars(panel, classes, tops, left, width - _FIGURES)
    opening = f'<svg viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="Distribution of {text(name)}">'
    return Html(f"{opening}{''.join(parts)}</svg>")


def _label(own: Class, top: int) -> str:
    shown = text(own.label)
    room = LABEL_LETTERS - sum(map(str.isupper, own.label[:LABEL_LETTERS])) // 4
    if len(own.label) > room:
        shown = Html(f"{text(own.label[: room - 1])}…<title>{shown}</title>")
    return f'<text class="label {own.kind}" x="{_LABELS - 8}" y="{top + _BAR + 4}">{shown}</text>'


def _bars(panel: Panel, classes: Sequence[Class], tops: Sequence[int], left: int, longest: int) -> list[str]:
    """The bars of the values set the scale. A much longer bar, as for blanks, is drawn with a break."""
    wholes = {
        side: (sum(own.counts[side] for own in classes) if panel.as_shares else 0) or 1
        for side in panel.sides
    }
    sizes = [(own.counts[side] / wholes[side], own.kind) for own in classes for side in panel.sides]
    largest = max(size for size, _ in sizes)
    scale = max((size for size, kind in sizes if kind == "values" and size), default=largest)
    scale = largest if largest <= DWARFING * scale else scale * 1.15
    parts = []
    for own, top in zip(classes, tops, strict=True):
        for y, side, style in zip((top, top + _BAR + 1), panel.sides, ("before", "after"), strict=True):
            if not (count := own.counts[side]):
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

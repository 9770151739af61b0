"""The parts of a self-contained HTML page. Plain strings are always escaped; only `Html` is not."""

import re
from collections.abc import Iterable, Sequence
from html import escape

from editcheck.base.version import __version__
from editcheck.base.words import counted

OPEN_ROWS = 10
"""A longer table shows this many rows, and the rest on a click."""
MAX_ROWS = 1000
"""The most rows of a table, so that a browser still opens the page quickly."""

_STYLE = """
:root { --ink: #1d2733; --soft: #5b6875; --line: #dde3e9; --blue: #2a6fb0; --grey: #a9b4bf; --red: #c8321f;
  --gold: #e0a100 }
body { font: 15px/1.45 "Segoe UI", system-ui, sans-serif; color: var(--ink); max-width: 68rem;
  margin: 2rem auto; padding: 0 1.5rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin: 0 } h2 { font-size: 1.15rem; margin: 2rem 0 .4rem }
p { margin: .3rem 0 } .soft, footer { color: var(--soft) } footer { margin-top: 2.5rem; font-size: .85rem }
code { font: 13px Consolas, "DejaVu Sans Mono", monospace }
.tiles { display: flex; flex-wrap: wrap; gap: .8rem; margin: 1.2rem 0 }
.tiles div { border: 1px solid var(--line); border-radius: 6px; padding: .5rem 1rem; min-width: 7rem }
.tiles b { display: block; font-size: 1.45rem }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem; border-bottom: 1px solid var(--line) }
td { max-width: 32rem }
th { color: var(--soft); font-weight: 600; white-space: nowrap; position: sticky; top: 0; background: #fff }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
.bar { display: inline-block; width: 7rem; height: .65rem; margin-right: .5rem }
.bar i { display: block; height: 100%; background: var(--blue) } .share { white-space: nowrap }
.long:has(input:not(:checked)) .more { display: none }
label, summary { cursor: pointer; color: var(--blue); display: inline-block; margin: .4rem 0 }
small, code + .soft { display: block; color: var(--soft); font-size: .82rem }
small code { font-size: 12px }
td b, li b, figcaption b { font-weight: 600 } ul { margin: .3rem 0; padding-left: 1.2rem }
nav { display: flex; flex-wrap: wrap; gap: 0 1.3rem } a { color: var(--blue); text-decoration: none }
.rows { white-space: nowrap; font-size: .85rem } summary { display: list-item }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr));
  gap: 1.2rem 2.5rem; margin-top: .8rem }
figure { margin: 0; break-inside: avoid }
figcaption { border-bottom: 1px solid var(--line); padding-bottom: .2rem; margin-bottom: .3rem }
figcaption small { min-height: 1.45em } svg { display: block; width: 100%; overflow: visible }
svg text { font-size: 11.5px; fill: var(--soft) } svg .label { text-anchor: end }
svg .values { fill: var(--ink) } svg .missing, svg .others { font-style: italic }
svg .figure { font-size: 9.5px } svg .of-after { fill: var(--blue) }
.cut { stroke: #fff; stroke-width: 3; stroke-linecap: square }
.axis { stroke: var(--line) } .before { fill: var(--grey) } .after { fill: var(--blue) }
.key::before { content: "■ "; color: var(--grey) } .key.after::before { color: var(--blue) }
.key { white-space: nowrap } .bar, .bar i { print-color-adjust: exact }
.answer { font-size: 1.15rem; margin: 1rem 0 } .wide { overflow-x: auto }
.wide .bar { width: 4rem } .examples td { max-width: none }
h3 { font-size: .95rem; margin: .7rem 0 0 } .examples p { margin: 0 0 .3rem }
.folds details[open] > :last-child:not(details) { margin-bottom: 1rem } .folds summary { margin: .15rem 0 }
.folds h3, .folds .wide { margin-left: 1.1rem } .compact { font-size: .9rem }
svg .tick { text-anchor: middle }
.dots { stroke: var(--grey); stroke-width: 4.5; stroke-linecap: round; opacity: .75 }
.dots.after { stroke: var(--blue) } .dots.corrected { stroke: var(--gold); opacity: 1 }
circle.kept { fill: var(--red); stroke: #fff }
circle.gone { fill: #fff; stroke: var(--red); stroke-width: 1.3 }
.moved { stroke: var(--red); opacity: .25 } .curve { fill: none; stroke: var(--blue); stroke-width: 2 }
.key.corrected::before { color: var(--gold) } .key.kept::before { content: "● "; color: var(--red) }
.key.gone::before { content: "○ "; color: var(--red) }
@media print { .long .more { display: table-row !important } label, nav { display: none } }
"""
"""The style sheet, which is part of each page so that the page needs no other file."""


class Html(str):
    """Markup that needs no escaping."""

    __slots__ = ()


class Figure(Html):
    """Markup that a table aligns as it does a number."""

    __slots__ = ()


Cell = str | int | float | None


def text(value: Cell) -> Html:
    if isinstance(value, Html):
        return value
    if isinstance(value, int | float):
        return Html(f"{value:,}" if isinstance(value, int) else f"{value:,.6g}")
    return Html(escape(value or ""))


def tag(name: str, *content: Cell, style: str = "") -> Html:
    """An HTML element with this content. `style` is its CSS class."""
    opening = f'{name} class="{style}"' if style else name
    return Html(f"<{opening}>{''.join(map(text, content))}</{name}>")


def soft(*content: Cell) -> Html:
    """A paragraph in grey."""
    return tag("p", *content, style="soft")


def named(name: str, description: str) -> Html:
    """A name in bold, followed by its description in grey."""
    return tag("span", tag("b", name), " ", tag("span", description, style="soft"))


def section(title: str, *content: Cell) -> Html:
    anchor = re.sub(r"\W+", "-", title.lower())
    return tag("section", Html(f'<h2 id="{anchor}">{text(title)}</h2>'), *content)


def with_contents(*sections: Html) -> Html:
    """The sections, after a line of links to them."""
    whole = "".join(sections)
    links = (
        f'<a href="#{anchor}">{title}</a>' for anchor, title in re.findall('<h2 id="(.*?)">(.*?)<', whole)
    )
    return Html(f"<nav>{''.join(links)}</nav>{whole}")


def fold(summary: Cell, *content: Cell, opened: bool = False) -> Html:
    """Content that a click on its summary shows or hides."""
    inside = "".join(map(text, content))
    return Html(f"<details{' open' if opened else ''}>{tag('summary', summary)}{inside}</details>")


def gallery(figures: Sequence[Html], opened: int, most: int) -> Html:
    """One chart for each field, all but the first few folded. The caller stops at `most`."""
    shown = tag("div", *figures[:opened], style="charts")
    rest = figures[opened:]
    if not rest:
        return shown
    limit = f" (charts stop at {most})" if len(figures) == most else ""
    return Html(
        shown + fold(f"Show {counted(len(rest), 'more field')}{limit}", tag("div", *rest, style="charts"))
    )


def key(style: str, label: str) -> Html:
    """A label with the colour that stands for it in the charts."""
    return tag("span", label, style=f"key {style}")


def tiles(figures: Iterable[tuple[str, Cell]]) -> Html:
    """The headline figures, each under its label."""
    return tag("div", *(tag("div", tag("b", value), label) for label, value in figures), style="tiles")


def share(part: float, whole: float, longest: float | None = None) -> Html:
    """A percentage with its bar, which is full at `longest`."""
    width = 100 * part / (longest or whole or 1)
    bar = Html(f'<span class="bar"><i style="width:{width:.1f}%"></i></span>')
    return tag("span", bar, percent(part, whole), style="share")


def percent(part: float, whole: float) -> str:
    """Write a share as a percentage, which is never rounded to 0% or 100% unless it is exactly that."""
    value = 100 * part / (whole or 1)
    if 0 < value < 0.095:
        return "<0.01%" if value < 0.01 else f"{value:.2f}%"
    return ">99.9%" if 99.9 < value < 100 else f"{value:.1f}%"


def amount(number: float) -> str:
    """Write a number with four significant digits, or with all those before the decimal point."""
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e15 else f"{number:.4g}"


def cell_value(text: str) -> str:
    """An amount for reading: a plain number gets its thousands separated, and keeps all its digits."""
    text = text.strip()
    if number := re.fullmatch(r"(-?[1-9][0-9]{3,30})(\.[0-9]*)?", text):
        return f"{int(number[1]):,}{number[2] or ''}"
    return text or "blank"


def first_of(items: Sequence[object], count: int) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - count:,} more" if len(items) > count else ""
    return ", ".join(map(str, items[:count])) + more


def table(
    headings: Sequence[str], rows: Sequence[Sequence[Cell]], total: int | None = None, opened: int = OPEN_ROWS
) -> Html:
    """A table that folds away all but its first rows. `total` is the number of rows before any were cut."""
    styles = [
        "number" if rows and isinstance(rows[0][i], int | float | Figure) else ""
        for i in range(len(headings))
    ]

    def line(name: str, cells: Sequence[Cell], style: str = "") -> Html:
        tags = [tag(name, cell, style=alignment) for cell, alignment in zip(cells, styles, strict=True)]
        return tag("tr", *tags, style=style)

    shown = rows[:MAX_ROWS]
    total = total or len(rows)
    body = (line("td", row, "more" if i >= opened else "") for i, row in enumerate(shown))
    whole = tag("table", line("th", headings), *body)
    if len(shown) <= opened:
        return whole
    invitation = (
        f"Show all {total:,}" if total == len(shown) else f"Show the first {len(shown):,} of {total:,}"
    )
    return tag("div", whole, tag("label", Html('<input type="checkbox"> '), invitation), style="long")


def page(title: str, subtitle: str, *content: Cell) -> str:
    """The whole document. It runs no script and fetches nothing."""
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        tag("title", title),
        tag("style", Html(_STYLE)),
    )
    footer = tag("footer", f"editcheck {__version__}")
    body = tag("body", tag("h1", title), soft(subtitle), *content, footer)
    return f'<!DOCTYPE html>\n<html lang="en">{head}{body}</html>\n'

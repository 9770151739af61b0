"""The totals as reported and after each step: two sections of the page, and a sheet of the workbook."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from editcheck.base.words import counted
from editcheck.editing.records.batches import Unusable
from editcheck.evaluation.totals import Domain, Step, Totals
from editcheck.report import page
from editcheck.report.change_log import id_columns
from editcheck.report.editing import unit
from editcheck.report.page import Figure, Html, cell_value, named, soft, tag
from editcheck.rules.model import RuleSet

NAMED_RULES = 2
"""The most rules that are named beside a change, so that its line stays short."""

NOTABLE = 0.01
"""The first sentence of the page counts the totals that moved by more than this share."""
MAX_AMOUNTS = 120
"""The most amounts that the page gives in detail. The workbook has them all."""
MAX_DOMAINS = 100
"""The most domains of each amount on the page."""

HEADINGS = {
    Step.REPORTED: "As reported",
    Step.REVIEW: "After review",
    Step.FIXES: "After fixes",
    Step.CORRECTIONS: "After corrections",
    Step.IMPUTATION: "After imputation",
}
"""The heading of the totals after each step."""
_FINAL = Step.IMPUTATION.name
"""The column of the totals that would be published."""

Line = Mapping[str, Any]  # of `Totals.overall` or `Totals.by_domain`


def why(line: Mapping[str, str]) -> Html:
    """The method, its reason, and the rules or fixes behind the change."""
    names = [name for name in line["rules"].split(";") if name and name != Unusable(line["field"]).name]
    reason = line["reason"]
    if names:
        reason = f"{reason} ({page.first_of(names, NAMED_RULES)})".lstrip()
    return tag("span", line["method"], tag("span", f": {reason}" if reason else "", style="soft"))


def totals_headline(totals: Totals) -> Html:
    """A sentence on what editing did to the overall totals, and one on those of the domains."""
    overall = totals.overall()
    kind = "weighted total" if totals.design_weight else "total"
    if not len(overall):
        return Html()
    sentences = ["Editing moved ", _moved(overall, kind, 3)]
    if totals.by and totals.sums:
        domains = pd.concat(
            totals.by_domain(name).rename(
                lambda domain, name=name: f"{name} in {_domain_name(totals, domain)}"
            )
            for name in totals.amounts
        )
        sentences += [" In the domains it moved ", _moved(domains, "total", 1)]
    return tag("p", *sentences, style="answer")


def totals_section(totals: Totals, rules: RuleSet, unresolved: int) -> Html:
    overall = _most_moved(totals.overall())
    if not len(overall):
        return Html()
    weighting = f"Weighted by the column {totals.design_weight}" if totals.design_weight else "Unweighted"
    lead = f"{weighting}; the most moved first. Blank and unusable cells count as nothing."
    if any(rules.fields[name].per_group for name in totals.amounts):
        lead += " A field of the household counts once."
    if unresolved:
        lead += f" What is left unresolved ({counted(unresolved, unit(rules))}) counts as it came."
    labels = [named(name, rules.fields[name].description) for name in overall.index]
    return page.section("Totals", soft(lead), _table("Total of", labels, overall, totals))


def details_section(totals: Totals, changes: pd.DataFrame) -> Html:
    """For each amount, folded: the changes that moved its total most, and its totals by domain."""
    folds: list[Html] = []
    for name, line in _most_moved(totals.overall()).head(MAX_AMOUNTS).to_dict("index").items():
        parts = [*_largest_changes(totals, name, line[_FINAL], changes), *_domains(totals, name)]
        if parts:
            shift = _shift(line["change"], line[Step.REPORTED.name])
            label = tag("span", tag("b", name), " ", tag("span", shift, style="soft"))
            folds.append(page.fold(label, *parts, opened=not folds))
    if not folds:
        return Html()
    if rest := folds[page.OPEN_ROWS :]:
        folds = [*folds[: page.OPEN_ROWS], page.fold(f"Show {counted(len(rest), 'more total')}", *rest)]
    lead = "Click a total for the changes that moved it most"
    lead += f", and for its figures by {' and '.join(totals.by)}." if totals.by else "."
    return page.section("Behind each total", soft(lead), tag("div", *folds, style="folds compact"))


def totals_sheet(totals: Totals) -> pd.DataFrame:
    """A line for each amount, followed by one for each of its domains."""
    steps = _steps(totals)
    rows = []
    summed = [*(step.name for step in steps), "change"]
    for name, overall in totals.overall().to_dict("index").items():
        lines = {("(all)",) * len(totals.by): overall, **totals.by_domain(name).to_dict("index")}
        for domain, line in lines.items():
            figures = [float(f"{line[key]:.15g}") for key in summed]
            figures += [round(100 * line["shift"], 2), round(100 * line["imputed_share"], 2)]
            figures = [figure if math.isfinite(figure) else math.nan for figure in figures]
            unusable = line["unusable"]
            rows.append((name, *domain, *figures, int(unusable), totals.design_weight or "(unweighted)"))
    headings = ["field", *totals.by, *(HEADINGS[step].lower() for step in steps), "change", "change in %"]
    return pd.DataFrame(rows, columns=[*headings, "imputed in %", "cells still unusable", "weight"])


def _moved(figures: pd.DataFrame, kind: str, named_most: int) -> Html:
    """How many of these totals moved notably, and which moved most."""
    moved = _most_moved(figures[_movement(figures) > NOTABLE])
    if not len(moved):
        return page.text(
            f"no {kind} by more than {NOTABLE:.0%}." if figures["change"].any() else f"no {kind}."
        )
    opening = f"{len(moved):,} of {counted(len(figures), kind)} by more than {NOTABLE:.0%}"
    most = moved.head(named_most)
    shifts = map(_shift, most["change"], most[Step.REPORTED.name])
    listed = ", ".join(f"{tag('b', name)} ({shift})" for name, shift in zip(most.index, shifts, strict=True))
    return Html(f"{opening}{', most of all' if len(moved) > named_most else ':'} {listed}.")


def _domain_name(totals: Totals, domain: Domain) -> str:
    return ", ".join(f"{name} {label}" for name, label in zip(totals.by, domain, strict=True))


def _steps(totals: Totals) -> list[Step]:
    return [Step.REPORTED, *sorted(totals.steps)]


def _movement(figures: pd.DataFrame) -> pd.Series:
    """The size of each total's relative change, which is infinite for a change from 0."""
    return figures["shift"].abs().fillna((figures["change"] != 0).map({True: math.inf, False: 0.0}))


def _most_moved(figures: pd.DataFrame) -> pd.DataFrame:
    return figures.take((-_movement(figures)).to_numpy().argsort(kind="stable"))


def _shift(change: float, base: float) -> str:
    """A change as a signed percentage of the figure that it started from."""
    if not change:
        return "unchanged"
    if not base:
        return "up from 0" if change > 0 else "down from 0"
    sign = "+" if change > 0 else "\N{MINUS SIGN}"
    size = 100 * abs(change / base)
    if not size >= 0.001:
        return "under 0.001%"
    # More decimals keep a small change from reading as none, and a large fall from reading as all.
    if size < 0.0095:
        places = 3
    elif size < 0.095 or 99.9 < size < 100:
        places = 2
    else:
        places = 1 if size < 1000 else 0
    return f"{sign}{size:,.{places}f}%"


def _table(
    heading: str, labels: Sequence[page.Cell], figures: pd.DataFrame, totals: Totals, count: int | None = None
) -> Html:
    steps = _steps(totals)
    gaps = bool(figures["unusable"].any())
    headings = [heading, *(HEADINGS[step] for step in steps), "Change", "Imputed share"]
    if gaps:
        headings.append("Still unusable")
    rows = []
    for label, line in zip(labels, figures.to_dict("records"), strict=True):
        row = [label, *_step_cells(line, steps), _change(line), _imputed(line)]
        if gaps:
            row.append(int(line["unusable"]))
        rows.append(row)
    return tag("div", page.table(headings, rows, count), style="wide")


def _step_cells(line: Line, steps: Sequence[Step]) -> list[Figure]:
    """The total after each step. Among several steps, each also shows its own effect."""
    cells = []
    before = line[Step.REPORTED.name]
    for step in steps:
        total = line[step.name]
        cell = tag("b", page.amount(total)) if step == steps[-1] else page.text(page.amount(total))
        effect = tag("small", _shift(total - before, before)) if len(steps) > 2 and total != before else ""
        cells.append(Figure(cell + effect))
        before = total
    return cells


def _change(line: Line) -> Figure:
    notable = line["change"] and not abs(line["shift"]) <= NOTABLE
    shift = _shift(line["change"], line[Step.REPORTED.name])
    return Figure(tag("b", shift) if notable else tag("span", shift, style="soft"))


def _imputed(line: Line) -> Html:
    return page.share(line["imputed_share"], 1) if line["size"] else Html()


def _domains(totals: Totals, name: str) -> list[Html]:
    figures = totals.by_domain(name)
    if not len(figures):
        return []
    shown = _most_moved(figures).head(MAX_DOMAINS) if len(figures) > page.OPEN_ROWS else figures
    order = ", the most moved first" if len(figures) > page.OPEN_ROWS else ""
    labels = [", ".join(domain) for domain in shown.index]
    table = _table(", ".join(totals.by), labels, shown, totals, len(figures))
    return [tag("h3", f"By {' and '.join(totals.by)}{order}"), table]


def _largest_changes(totals: Totals, name: str, final: float, changes: pd.DataFrame) -> list[Html]:
    largest = totals.largest[totals.largest["field"] == name]
    if not len(largest):
        return []
    ids = id_columns(changes)
    rows = []
    for change, line in zip(
        largest.itertuples(), changes.take(largest["line"]).to_dict("records"), strict=True
    ):
        old = cell_value(line["old"])
        note = tag("small", "unusable") if change.unusable and old != "blank" else ""
        effect = ("+" if change.effect > 0 else "\N{MINUS SIGN}") + page.amount(abs(change.effect))
        domain = [", ".join(change.domain)] if totals.by else []
        rows.append(
            (
                str(line["row"]),
                *(line[column] for column in ids),
                *domain,
                Figure(page.text(old) + note),
                Figure(page.text(cell_value(line["new"]))),
                Figure(page.text(effect)),
                Figure(page.text(_shift(change.effect, final) if final else "")),
                why(line),
            )
        )
    domain_heading = [", ".join(totals.by)] if totals.by else []
    headings = ["Row", *ids, *domain_heading, "Old", "New"]
    headings += ["Weighted effect" if totals.design_weight else "Effect", "Of final total", "Why"]
    title = "The change that moved it" if len(rows) == 1 else f"The {len(rows)} changes that moved it most"
    return [tag("h3", title), tag("div", page.table(headings, rows), style="wide")]

"""The sections of the page on the errors that may be left: outliers, and what a review would gain."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.base.words import counted
from editcheck.editing.steps.screen.results import FLAGS, OutlierResult, least_accurate
from editcheck.editing.steps.screen.selection import Selection
from editcheck.evaluation.profiles import MARKED, Sample, marked_outliers
from editcheck.evaluation.totals import Step, Totals
from editcheck.report import page
from editcheck.report.change_log import id_columns
from editcheck.report.charts import Axis, Plot
from editcheck.report.editing import unit
from editcheck.report.page import Html, cell_value, key, named, soft, tag
from editcheck.rules.model import Field, RuleSet

OPEN_PLOTS = 4
"""The scatter plots that show before a click: about one screen."""
MAX_PLOTS = 40
"""The most scatter plots, since each adds a thousand points to the page."""
TARGETS = (0.1, 0.05, 0.02, 0.01, 0.005, 0.001)
"""The accuracies for which the page gives the number of records to review."""
_EDITED = {Step.REVIEW: "reviewed", Step.FIXES: "fixed", Step.CORRECTIONS: "corrected"}
"""The steps whose values share one colour in a scatter plot."""


class Detection(NamedTuple):
    """What outlier detection and selective editing make of the data as they came."""

    outliers: OutlierResult
    review: Selection


def outliers_section(
    outliers: OutlierResult, sample: Sample, totals: Totals, rules: RuleSet, rows: int
) -> Html:
    """A scatter plot for each amount, the largest first. `rows` is the number of rows in the data."""
    sizes = totals.overall()["size"].sort_values(ascending=False, kind="stable")
    amounts = [name for name in sizes.index if sample.cells["after", name].count()][:MAX_PLOTS]
    if not amounts:
        return Html()
    partners = {name: _partner(name, amounts, sample, rules) for name in amounts}
    # A plot that only mirrors an earlier one goes to the end.
    mirrors = {
        name
        for i, name in enumerate(amounts)
        if partners[name] in amounts[:i] and partners[partners[name] or ""] == name
    }
    figures = [
        _scatter(rules.fields[name], partners[name], sample, outliers.flags)
        for name in sorted(amounts, key=lambda name: name in mirrors)
    ]
    edited = " or ".join(word for step, word in _EDITED.items() if step in totals.steps)
    lead = [
        "Each dot is a row after editing: ",
        key("before", "as reported"),
        *([", ", key("corrected", edited)] if edited else []),
        *([", ", key("after", "imputed")] if Step.IMPUTATION in totals.steps else []),
        ". An outlier is ",
        key("kept", "still in the data"),
        ", or ",
        key("gone", "was changed"),
        " and has a line to its new place. Point at it for its row and the reason.",
    ]
    if len(sample.rows) < rows:
        lead.append(
            f" The other points are a sample of {len(sample.rows):,} rows, which favours changed ones."
        )
    return page.section("Outliers", soft(*lead), page.gallery(figures, OPEN_PLOTS, MAX_PLOTS))


def review_section(review: Selection, rules: RuleSet) -> Html:
    """The error that is expected to be left, against the number of records reviewed."""
    curve = review.curve[np.isfinite(review.curve["error"].to_numpy(float))]
    reviewed = curve["reviewed"].to_numpy(float)
    errors = curve["error"].to_numpy(float)
    if not len(errors):
        return Html()
    records = f"{unit(rules)}s"
    worst = "the least accurate total" + least_accurate(review.totals, "before")
    lead = f"Without further review, {worst} is expected to be off by {_percent(errors[0])}."
    if errors[0] <= TARGETS[-1] or len(errors) < 2:
        return page.section("What a review would gain", soft(lead))
    advice = tag("code", "editcheck review"), f" lists the {records} that lower this fastest."
    # Errors can cancel, so the curve may rise again. A target is only reached once the curve stays below it.
    ceiling = np.maximum.accumulate(errors[::-1])[::-1]
    reached = {target: int((ceiling <= target).argmax()) for target in TARGETS if ceiling[-1] <= target}
    strictest = {int(reviewed[at]): target for target, at in reached.items() if at}
    lines = [
        (_percent(target), n, page.Figure(page.percent(n, review.records))) for n, target in strictest.items()
    ]
    # The long tail, in which next to nothing is left to gain, would squeeze the part that matters.
    end = reached.get(TARGETS[-1], len(errors)) + 1
    reviewed = reviewed[:end]
    errors = errors[:end]
    plot = Plot(
        Axis.fitting(f"{records} reviewed", reviewed, lambda n: f"{n:,.0f}" if n == int(n) else "", skew=0),
        Axis.fitting("expected error left", np.append(errors, 0), _percent, skew=np.inf),
    )
    chart = plot.svg(f"Expected error against {records} reviewed", [plot.line(reviewed, errors, "curve")])
    table = (
        page.table(["Error left, at most", f"{records.title()} to review", "Share of all"], lines)
        if lines
        else ""
    )
    both = tag("div", tag("figure", chart), tag("div", table), style="charts")
    return page.section("What a review would gain", soft(lead, " ", *advice), both)


def _percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.995 else f"{100 * share:.2g}%"


def _partner(name: str, amounts: list[str], sample: Sample, rules: RuleSet) -> str | None:
    """The amount to plot this one against, or None to use its previous value, or for lack of that the row."""
    if sample.has_previous(name):
        return None
    if rules.fields[name].per_group:  # a member's amount has no single value for the household
        amounts = [other for other in amounts if rules.fields[other].per_group]
    return sample.most_related(name, amounts)


def _scatter(field: Field, other: str | None, sample: Sample, flags: pd.DataFrame) -> Html:
    name = field.name
    marked = marked_outliers(flags[flags["field"].isin([name, other])])
    points = _points(name, other, sample)
    if field.per_group:
        points = points[sample.rows["first"] | points.index.isin(marked["row"])]
    title = other or (f"{name} in the previous period" if sample.has_previous(name) else "row")
    suspects = points[points.index.isin(marked["row"])].dropna(subset=["old x", "old y"])
    points = points.dropna(subset=["x", "y"])
    count = int((flags["field"] == name).sum())
    note = counted(count, "outlier") + (f"; the {MARKED} most suspect are marked" if count > MARKED else "")
    if unplaced := len(set(marked["row"][marked["field"] == name]) - set(suspects.index)):
        note += f"; {unplaced:,} cannot be placed, for lack of a usable value"
    if others := int((marked["field"] != name).sum()):
        note += f"; also marked: {others:,} in {other}"
    caption = tag("figcaption", named(name, field.description), tag("small", note))
    if not len(points):
        return tag("figure", caption)
    plot = Plot(
        Axis.fitting(title, np.concatenate([points["x"], suspects["old x"]])),
        Axis.fitting(name, np.concatenate([points["y"], suspects["old y"]])),
    )
    styles = points["step"].map({Step.REPORTED: "before", Step.IMPUTATION: "after"}).fillna("corrected")
    marks = [
        plot.dots(points["x"][styles == style].to_numpy(), points["y"][styles == style].to_numpy(), style)
        for style in ("before", "corrected", "after")
    ]
    marks += _outlier_marks(plot, suspects, marked, name)
    return tag("figure", caption, plot.svg(f"{name} against {title}", marks))


def _points(name: str, other: str | None, sample: Sample) -> pd.DataFrame:
    """By row: where its point lies now and lay as reported, and the step that changed each coordinate."""
    cells = sample.cells
    points = pd.DataFrame({"y": cells["after", name], "step": cells["step", name]})
    if other:
        points["x"] = cells["after", other]
        points["old x"] = cells["before", other].fillna(cells["after", other])
        points["step x"] = cells["step", other]
    else:
        points["x"] = cells["previous", name] if sample.has_previous(name) else cells.index.astype(float)
        points["old x"] = points["x"]
        points["step x"] = Step.REPORTED
    points["old y"] = cells["before", name].fillna(points["y"])
    return points


def _outlier_marks(plot: Plot, suspects: pd.DataFrame, marked: pd.DataFrame, name: str) -> list[str]:
    """A hollow mark where a row lay before its suspect values changed, and a full one if any stayed."""
    groups: dict[tuple[int, bool], list[dict[str, str]]] = {}
    points = suspects.to_dict("index")
    for flag in marked[marked["row"].isin(suspects.index)].to_dict("records"):
        stayed = points[flag["row"]]["step" if flag["field"] == name else "step x"] == Step.REPORTED
        groups.setdefault((flag["row"], stayed), []).append(flag)
    lines = []
    hollow = []
    full = []
    for (row, stayed), flags in groups.items():
        point = points[row]
        where = f"Row {row}" + "".join(f" ({flags[0][column]})" for column in id_columns(marked, FLAGS))
        tooltip = "\n".join(
            [where, *(f"{f['field']} {cell_value(f['value'])}: {f['reason']}" for f in flags)]
        )
        xs = np.array([point["old x"], point["x"]])
        ys = np.array([point["old y"], point["y"]])
        placed = not np.isnan([xs[1], ys[1]]).any()
        if stayed:
            end = 1 if placed else 0
            full.append(plot.ring(xs[end], ys[end], "kept", tooltip))
        else:
            lines.append(plot.line(xs, ys, "moved"))
            hollow.append(plot.ring(xs[0], ys[0], "gone", tooltip))
    return lines + hollow + full

"""The pages that `check --report` and `impute --report` write."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from editcheck.base.words import counted
from editcheck.editing.ledger import Method, Reason
from editcheck.editing.results import CheckResult, Edited, unproved_rows
from editcheck.evaluation.distributions import Distribution
from editcheck.evaluation.profiles import Effects, Profile
from editcheck.report import findings, page
from editcheck.report.charts import Panel, chart
from editcheck.report.classes import classes
from editcheck.report.editing import overuse_text, reason_text, unit
from editcheck.report.effects.corrections import corrections_section
from editcheck.report.effects.detection import Detection, outliers_section, review_section
from editcheck.report.effects.lines import id_columns, why
from editcheck.report.effects.totals import details_section, totals_headline, totals_section
from editcheck.report.findings import named, soft
from editcheck.report.page import Html, key, tag
from editcheck.report.sheets import METHODS
from editcheck.rules.model import RuleSet, reads

OPEN_CHARTS = 6
MAX_CHARTS = 120
BUSIEST_DONORS = 7
OPEN_IMPLAUSIBLE = 3
"""Few implausible values show before a click, so that the totals stay near the top of the page."""

_USES = {1: "once", 2: "twice", 5: "3 to 5 times", 10: "6 to 10 times", 100: "11 to 100 times"}


def suspect_fields(result: CheckResult, rules: RuleSet) -> list[str]:
    """The fields to chart for `check`: those in most failures first."""
    failures = Counter(result.unusable)
    for rule in rules.rules:
        if failed := result.rules[rule.name].failed:
            failures.update(dict.fromkeys(reads(rule.condition), failed))
    return _ranked(rules, failures)[:MAX_CHARTS]


def changed_fields(result: Edited, rules: RuleSet) -> list[str]:
    """The fields to chart for `impute`: those with most changes first."""
    return _ranked(rules, Counter(result.changes["field"].value_counts().to_dict()))[:MAX_CHARTS]


def check_page(profile: Profile, data: Path) -> str:
    found = profile.check
    records = f"{unit(profile.rules)}s"
    figures = [
        (records, found.records),
        (f"pass ({page.percent(found.passed, found.records)})", found.passed),
        (f"fail ({page.percent(found.failed, found.records)})", found.failed),
        ("unusable cells", sum(found.unusable.get(name, 0) for name in profile.rules.declared_fields)),
    ]
    lead = ["Fields in most failures first: the shares among ", key("before", f"passing {records}")]
    lead += [" and among ", key("after", f"failing {records}"), "."]
    return page.page(
        f"Check of {_name(data)}",
        _subtitle(profile),
        page.tiles(figures),
        page.with_contents(
            *findings.sections(profile),
            _distributions(profile, lead, [Panel("", ("passing", "failing"), True)]),
        ),
    )


def impute_page(
    result: Edited, effects: Effects, detection: Detection | None, data: Path, donors: Path | None
) -> str:
    """Without `detection`, the page has no scatter plots and no curve of the expected error."""
    profile = effects.profile
    totals = effects.totals
    rules = effects.profile.rules
    cells = profile.rows * len(rules.declared_fields)
    figures = [
        (f"{unit(rules)}s", result.records),
        (f"passed ({page.percent(result.passed, result.records)})", result.passed),
        (f"imputed ({page.percent(result.imputed, result.records)})", result.imputed),
        ("unresolved", result.unresolved),
        ("implausible values", len(result.implausible)),
        (f"cells changed ({page.percent(result.cells_changed, cells)})", result.cells_changed),
    ]
    lead = ["Fields with most changes first, ", key("before", "before"), " and ", key("after", "after")]
    weighting = f"weighted by {totals.design_weight}" if totals.design_weight else "unweighted"
    lead.append(f" editing. Shares and means are {weighting}. Means are of the usable cells.")
    panels = [Panel("All cells", ("before", "after"), True), Panel("Changed cells", ("old", "new"), False)]
    return page.page(
        f"Imputation of {_name(data)}",
        _subtitle(profile),
        page.tiles(figures),
        totals_headline(totals),
        page.with_contents(
            _implausible(result),
            totals_section(totals, rules, result.unresolved),
            details_section(totals, result.changes),
            corrections_section(result, effects.corrected, rules),
            outliers_section(detection.outliers, effects.sample, totals, rules, profile.rows)
            if detection
            else Html(),
            review_section(detection.review, rules) if detection else Html(),
            _unresolved(result, rules),
            _changes(result.changes, profile),
            _distributions(profile, lead, panels),
            _donor_use(result, donors),
            *findings.sections(profile),
        ),
    )


def _ranked(rules: RuleSet, counts: Mapping[str, int]) -> list[str]:
    return sorted(filter(counts.get, rules.declared_fields), key=lambda name: -counts[name])


def _name(data: Path) -> str:
    return data.name if data.name not in ("", "..") else data.resolve().name


def _subtitle(profile: Profile) -> str:
    rules = profile.rules
    source = f" from {Path(rules.files[0]).name}" if rules.files else ""
    return (
        f"{counted(profile.rows, 'row')} and {counted(len(rules.declared_fields), 'field')}, "
        f"with the rules{source}. Rows are counted from the first under the header."
    )


def _implausible(result: Edited) -> Html:
    found = result.implausible
    ids = id_columns(result.changes)
    parts = [tag("p", tag("b", overuse_text(result)))] if result.overused_donors else []
    if len(found):
        rows = [
            (*(str(line[name]) or "blank" for name in ("row", *ids, "field", "old", "new")), why(line))
            for line in found.head(page.MAX_ROWS).to_dict("records")
        ]
        table = page.table(["Row", *ids, "Field", "Old", "New", "Why"], rows, len(found), OPEN_IMPLAUSIBLE)
        lead = "These values pass the rules, but are unlike the reported ones. Review them before publishing."
        parts += [soft(lead), tag("div", table, style="compact")]
    return page.section("Implausible values", *parts) if parts else Html()


def _unresolved(result: Edited, rules: RuleSet) -> Html:
    left = result.unresolved_rows
    parts = []
    if len(left):
        ids = list(left.columns[1:-1])
        rows = [
            (str(row), *map(str, given), reason_text(reason, rules))
            for row, *given, reason in left.head(page.MAX_ROWS).itertuples(index=False)
        ]
        for reason, count in sorted(left["reason"].value_counts().items()):
            parts.append(tag("p", tag("b", counted(count, unit(rules))), f": {reason_text(reason, rules)}."))
        headings = ["First row" if rules.group else "Row", *ids, "Why it is left as it came"]
        parts.append(page.table(headings, rows, len(left)))
    if unproved := unproved_rows(result):
        listed = page.first_of(unproved, page.OPEN_ROWS)
        parts.append(soft(f"Imputed, but the time limit ended the proof of least cost: rows {listed}."))
    return page.section("Left for review", *parts) if parts else Html()


def _changes(changes: pd.DataFrame, profile: Profile) -> Html:
    if not len(changes):
        return page.section("Changes by field", soft("No cell was changed."))
    counts = changes.groupby(["field", "method"]).size().unstack(fill_value=0)
    methods = [method for method in METHODS if method in counts]
    totals = counts.sum(axis=1).to_dict()
    by_field = counts[methods].to_dict("index")
    most = max(totals.values())
    rows = [
        (
            named(name, profile.rules.fields[name].description),
            totals[name],
            page.share(totals[name], profile.rows, most),
            *by_field[name].values(),
        )
        for name in _ranked(profile.rules, totals)
    ]
    meanings = [
        tag(
            "li",
            tag("b", method.title()),
            f", {counted(int(counts[method].sum()), 'cell')}: {METHODS[method]}.",
        )
        for method in methods
    ]
    headings = ["Field", "Changed", "Share of rows", *(method.title() for method in methods)]
    return page.section("Changes by field", tag("ul", *meanings, style="soft"), page.table(headings, rows))


def _distributions(profile: Profile, lead: Sequence[str], panels: Sequence[Panel]) -> Html:
    figures = [_figure(own, panels) for own in profile.distributions.values()]
    if not figures:
        return Html()
    return page.section("Distributions", soft(*lead), page.gallery(figures, OPEN_CHARTS, MAX_CHARTS))


def _figure(distribution: Distribution, panels: Sequence[Panel]) -> Html:
    field = distribution.field
    means = [
        f"{page.amount(mean)} {side}"
        for side in panels[0].sides
        if (mean := distribution.mean(side)) is not None
    ]
    notes = [f"mean {', '.join(means)}" if means else "", "counted once a household" * field.per_group]
    caption = named(field.name, field.description), tag("small", "; ".join(filter(None, notes)))
    return tag("figure", tag("figcaption", *caption), chart(field.name, classes(distribution), panels))


def _donor_use(result: Edited, donors: Path | None) -> Html:
    changes = result.changes
    housemate = result.ledger.has_reason(Reason.FROM_HOUSEMATE)
    given = changes.loc[
        changes["method"].isin([Method.DONOR.label, Method.SCALED.label]) & ~housemate, ["row", "donor_row"]
    ].dropna()
    uses = given.drop_duplicates()["donor_row"].value_counts().sort_index()
    if not len(uses):
        return Html()
    kinds = pd.cut(uses, [0, *_USES, float("inf")], labels=[*_USES.values(), "more often"]).value_counts(
        sort=False
    )
    spread = [(kind, n, page.share(n, len(uses))) for kind, n in kinds.to_dict().items() if n]
    cells = given["donor_row"].value_counts()
    busiest = [
        (str(row), int(n), int(cells[row]))
        for row, n in uses.sort_values(ascending=False, kind="stable").head(BUSIEST_DONORS).items()
    ]
    lead = f"{counted(len(uses), 'donor')} gave {counted(len(given), 'value')} to "
    lead += f"{counted(given['row'].nunique(), 'row')}."
    if housemate.any():
        lead += f" The row's own household gave {int(housemate.sum()):,} more."
    where = f"Busiest donors: row of {_name(donors)}" if donors else "Busiest donors: row"
    tables = [
        page.table(["Served", "Donors", "Share"], spread),
        page.table([where, "Rows served", "Values"], busiest),
    ]
    return page.section("Donor use", soft(lead), tag("div", *(tag("div", t) for t in tables), style="charts"))

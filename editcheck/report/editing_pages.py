"""The pages that `check --report` and `impute --report` write."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from editcheck.base.dates import order_of
from editcheck.base.words import counted
from editcheck.editing.ledger import Method, Reason
from editcheck.editing.records.batches import TOO_LARGE, Unusable
from editcheck.editing.records.breaches import Breach
from editcheck.editing.results import SUSPECT_ADVICE, CheckResult, Edited, unproved_rows
from editcheck.evaluation.distributions import Distribution
from editcheck.evaluation.profiles import Effects, Profile
from editcheck.report import page
from editcheck.report.change_log import CORRECTION_WORDS, METHOD_MEANINGS, corrected_lines, id_columns
from editcheck.report.charts import Panel, chart, classes
from editcheck.report.detection import Detection, outliers_section, review_section
from editcheck.report.editing import descriptions, influence_text, overuse_text, reason_text, unit
from editcheck.report.habits import habits_section
from editcheck.report.page import Html, cell_value, key, named, soft, tag
from editcheck.report.totals import details_section, totals_headline, totals_section, why
from editcheck.rules.model import Field, Rule, RuleSet, reads
from editcheck.rules.printer import domain_text

OPEN_CHARTS = 6
"""The charts that show before a click: about one screen."""
MAX_CHARTS = 120
"""The most charts, so that the page of a wide file stays small."""
BUSIEST_DONORS = 7
"""The donors that are named: enough to show whether a few do all the work."""
OPEN_IMPLAUSIBLE = 3
"""Few implausible values show before a click, so that the totals stay near the top of the page."""

_USES = {1: "once", 2: "twice", 5: "3 to 5 times", 10: "6 to 10 times", 100: "11 to 100 times"}
"""The classes of donors by the rows that they served, each under its upper bound."""

COPIES = 6
"""The most copies of an exploded rule that are named."""
LETTERS = 160
"""A rule's or a domain's text is cut off after this many characters."""

EXAMPLE_ROWS = 3
"""The rows that illustrate each kind of correction."""
EXAMPLE_CELLS = 2
"""The cells shown of each such row: two, so that a swap is seen whole."""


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
        _suspect_rules(found.suspect_rules, profile.rules),
        page.tiles(figures),
        page.with_contents(
            *_finding_sections(profile),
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
        _suspect_rules(result.suspect_rules, rules),
        page.tiles(figures),
        totals_headline(totals),
        page.with_contents(
            _influential(result),
            _implausible(result),
            totals_section(totals, rules, result.unresolved),
            details_section(totals, result.changes),
            habits_section(result, rules, unit(rules)),
            _corrections_section(result, effects.corrected, rules),
            outliers_section(detection.outliers, effects.sample, totals, rules, profile.rows)
            if detection
            else Html(),
            review_section(detection.review, rules) if detection else Html(),
            _unresolved(result, rules),
            _changes(result.ledger.changes, profile),
            _distributions(profile, lead, panels),
            _donor_use(result, donors),
            *_finding_sections(profile),
        ),
    )


def _ranked(rules: RuleSet, counts: Mapping[str, int]) -> list[str]:
    return sorted(filter(counts.get, rules.declared_fields), key=lambda name: -counts[name])


def _suspect_rules(suspects: Mapping[str, Breach], rules: RuleSet) -> Html:
    if not suspects:
        return Html()
    about = descriptions(rules)
    rows = [(named(name, about[name]), breach.broken, breach.applicable) for name, breach in suspects.items()]
    lead = f"Most of the {unit(rules)}s that these rules bear on break them. {SUSPECT_ADVICE}"
    return page.section("Suspect rules", tag("p", lead), page.table(["Rule", "Broken by", "Bears on"], rows))


def _influential(result: Edited) -> Html:
    if not len(result.influential):
        return Html()
    rows = [
        (
            str(change.row),
            change.field,
            page.cell_value(change.old),
            page.cell_value(change.new),
            influence_text(change),
        )
        for change in result.influential.itertuples()
    ]
    lead = "Each of these changes alone moves a total by much, so look at it before the total is published."
    return page.section(
        "Influential changes", soft(lead), page.table(["Row", "Field", "Old", "New", "Effect"], rows)
    )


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
    left = result.unresolved_rows.drop(columns="corrected", errors="ignore")
    parts = []
    if len(left):
        ids = id_columns(left, ("row", "reason"))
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
    """The ledger's changes, counted by field and method."""
    if not len(changes):
        return page.section("Changes by field", soft("No cell was changed."))
    counts = changes.groupby(["field", "method"]).size().unstack(fill_value=0)
    methods = [method for method in METHOD_MEANINGS if method in counts]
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
            tag("b", method.label.title()),
            f", {counted(int(counts[method].sum()), 'cell')}: {METHOD_MEANINGS[method]}.",
        )
        for method in methods
    ]
    headings = ["Field", "Changed", "Share of rows", *(method.label.title() for method in methods)]
    return page.section("Changes by field", tag("ul", *meanings, style="soft"), page.table(headings, rows))


def _distributions(profile: Profile, lead: Sequence[str], panels: Sequence[Panel]) -> Html:
    figures = [_figure(distribution, panels) for distribution in profile.distributions.values()]
    if not figures:
        return Html()
    return page.section("Distributions", soft(*lead), page.gallery(figures, OPEN_CHARTS, MAX_CHARTS))


def _figure(distribution: Distribution, panels: Sequence[Panel]) -> Html:
    field = distribution.field
    means = []
    for side in panels[0].sides:
        mean = distribution.mean(side)
        if mean is not None:
            means.append(f"{page.amount(mean)} {side}")
    notes = [f"mean {', '.join(means)}"] if means else []
    if field.per_group:
        notes.append("counted once a household")
    caption = named(field.name, field.description), tag("small", "; ".join(notes))
    return tag("figure", tag("figcaption", *caption), chart(field.name, classes(distribution), panels))


def _donor_use(result: Edited, donors: Path | None) -> Html:
    ledger = result.ledger
    housemate = ledger.has_reason(Reason.FROM_HOUSEMATE)
    donated = ledger.has_method(Method.DONOR, Method.SCALED) & ~housemate
    given = ledger.changes.loc[donated, ["row", "donor_row"]].dropna()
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


def _finding_sections(profile: Profile) -> list[Html]:
    """What is wrong with the data as they came: rules, cells and warnings."""
    return [_broken_rules(profile), _unusable_cells(profile), _warnings(profile)]


def _broken_rules(profile: Profile) -> Html:
    rules = profile.rules
    counts = {name: count.failed for name, count in profile.check.rules.items()}
    families = _families((*rules.rules, *rules.asserts))
    kept = [name for name in families if not profile.records[name]]
    lead = (
        f"Broken in the data as they came: {len(families) - len(kept):,} of {counted(len(families), 'rule')}."
    )
    if len(families) < len(counts):
        lead += f" The copies of a rule count as one, and so does a {unit(rules)} that breaks several."
    parts = [soft(lead), _by_family(profile, "Rule", families, counts)]
    if unchecked := profile.records[TOO_LARGE.name]:
        what = f"{counted(unchecked, 'household')} had {TOO_LARGE.description}. First rows: "
        parts.append(tag("p", what, _examples(profile, TOO_LARGE.name)))
    if kept:
        summary = f"{counted(len(kept), 'rule')} that no {unit(rules)} breaks"
        parts.append(page.fold(summary, soft(page.first_of(kept, page.MAX_ROWS))))
    return page.section("Failures by rule", *parts) if families else Html()


def _warnings(profile: Profile) -> Html:
    if not any(profile.check.warnings.values()):
        return Html()
    table = _by_family(profile, "Warning", _families(profile.rules.warns), profile.check.warnings)
    return page.section("Warnings", soft("Worth a look, but no cause for failing or for a change."), table)


def _unusable_cells(profile: Profile) -> Html:
    fields = profile.rules.declared_fields
    counts = [name for name in profile.check.unusable if name in fields]
    if not counts:
        return Html()
    found = {name: profile.records[Unusable(name).name] for name in counts}
    most = max(found.values())
    rows = [
        (
            named(name, fields[name].description),
            tag("code", _cut(_shown_domain(fields[name]))),
            found[name],
            page.share(found[name], profile.check.records, most),
            _examples(profile, Unusable(name).name),
        )
        for name in sorted(counts, key=lambda name: -found[name])
    ]
    lead = "Blank where an answer is needed, unreadable, or outside the domain"
    lead += "; or a household's rows disagree." if profile.rules.group else "."
    return page.section("Unusable cells", soft(lead), page.table(_headings(profile, "Field", "Domain"), rows))


def _shown_domain(field: Field) -> str:
    """The domain, without an order of day and month that the column's dates do not have.

    A column that starts its dates with the year is given such an order only to read stray cells by.
    """
    if field.type.is_calendar and field.spelling and order_of(field.spelling) != order_of(field.format):
        field = replace(field, format="")
    return domain_text(field)


def _families(statements: Sequence[Rule]) -> dict[str, list[Rule]]:
    families: dict[str, list[Rule]] = {}
    for statement in statements:
        families.setdefault(statement.family or statement.name, []).append(statement)
    return families


def _headings(profile: Profile, *first: str) -> list[str]:
    return [*first, f"{unit(profile.rules).title()}s", "Share", "First rows"]


def _by_family(
    profile: Profile, heading: str, families: Mapping[str, list[Rule]], counts: Mapping[str, int]
) -> Html:
    found = profile.records
    names = sorted(filter(found.get, families), key=lambda name: -found[name])
    rows = [
        (
            tag("span", tag("b", name), _copies(name, families[name], counts)),
            _meaning(families[name][0]),
            found[name],
            page.share(found[name], profile.check.records, found[names[0]]),
            _examples(profile, name),
        )
        for name in names
    ]
    return page.table(_headings(profile, heading, "What it says"), rows) if rows else Html()


def _copies(family: str, copies: Sequence[Rule], counts: Mapping[str, int]) -> Html:
    if copies[0].name == family:
        return Html()
    hit = sorted((rule.name for rule in copies if counts[rule.name]), key=lambda name: -counts[name])
    each = [f"{name.removeprefix(family).strip('[]')}:\xa0{counts[name]:,}" for name in hit]
    return tag("small", page.first_of(each, COPIES))


def _meaning(rule: Rule) -> Html:
    written = tag(
        "code", _cut(" ".join(rule.source.text.split()).replace(f" {rule.family or rule.name}:", ":", 1))
    )
    return tag("span", rule.description, tag("small", written)) if rule.description else written


def _examples(profile: Profile, finding: str) -> Html:
    return tag("span", ", ".join(map(str, profile.examples[finding])), style="soft rows")


def _cut(text: str) -> str:
    return text if len(text) <= LETTERS else text[: LETTERS - 1] + "…"


def _corrections_section(result: Edited, records: Mapping[Reason, int], rules: RuleSet) -> Html:
    """The systematic errors that were undone. `records` counts the corrected records of each kind."""
    rows = []
    for kind, (name, meaning) in CORRECTION_WORDS.items():
        lines = corrected_lines(result, kind)
        if len(lines):
            examples = (
                _correction_example(lines[lines["row"] == row], kind)
                for row in lines["row"].unique()[:EXAMPLE_ROWS]
            )
            label = tag("span", tag("b", name), tag("small", meaning))
            rows.append((label, records[kind], len(lines), tag("div", *examples)))
    if not rows:
        return Html()
    lead = "These errors were undone, so the new values come from the respondent's own figures."
    table = page.table(["Error", f"{unit(rules).title()}s", "Cells", "Examples"], rows)
    return page.section("Corrections", soft(lead), tag("div", table, style="examples"))


def _correction_example(lines: pd.DataFrame, kind: Reason) -> Html:
    first = lines.iloc[0]
    where = f"Row {first['row']}" + "".join(f" ({first[column]})" for column in id_columns(lines))
    cells = [
        f"{field}\xa0{cell_value(old)}\xa0\N{RIGHTWARDS ARROW}\xa0{cell_value(new)}"
        for field, old, new in zip(lines["field"], lines["old"], lines["new"], strict=True)
    ]
    # Only the reasons for a unit error and a habit say more than the name of their kind.
    detail = tag("small", first["reason"]) if kind in (Reason.UNIT_ERROR, Reason.HABIT) else ""
    return tag("p", f"{where}: {page.first_of(cells, EXAMPLE_CELLS)}", detail)

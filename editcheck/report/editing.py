"""The short summaries that `check`, `locate`, `impute`, `outliers` and `review` print."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from editcheck.base.words import agreeing, counted
from editcheck.editing.ledger import RecordStatus
from editcheck.editing.results import (
    SUSPECT_CAUSE,
    CheckResult,
    Edited,
    LocateResult,
    correctable_text,
    headline,
    suspects_text,
    unproved_rows,
)
from editcheck.editing.steps.screen.results import (
    OutlierResult,
    ReviewResult,
    outliers_summary,
    review_summary,
)
from editcheck.report.change_log import CORRECTION_WORDS, method_counts
from editcheck.report.habits import habits_lines
from editcheck.report.page import first_of
from editcheck.rules.analysis import is_linear
from editcheck.rules.model import RuleSet

SHOWN = 10
"""The most lines of a list that are printed."""

LINE_LETTERS = 70
"""A description is cut to this length, so that its line fits a terminal."""
FEWEST_RECORDS = 5
"""In a smaller file, a field of mostly unusable cells is no sign of a wrong declaration."""

REASONS: dict[str, str] = {
    RecordStatus.INFEASIBLE: "cannot pass without changing a fixed field",
    RecordStatus.TIMEOUT: "no solution within the time limit or the solver's budget",
    RecordStatus.TOO_MANY_CHANGES: "needs more changes than --max-changes",
    RecordStatus.TOO_LARGE: "the household is too large for these rules",
    RecordStatus.NOT_LISTED: "fails, but is not in the list of errors",
    RecordStatus.NOT_REPAIRED_AS_LISTED: "changing just the listed fields cannot make it pass",
    RecordStatus.AGAINST_DECISION: "cannot pass with the values that the reviewer kept or typed",
    RecordStatus.REFERRED: "a change to it has a confidence under --refer-below; `review` lists it",
    RecordStatus.ERROR: "a solver failed on it",
}
"""What the status of an unresolved record means."""

SHOWN_CELLS = 5
"""The most cells that a summary shows."""


def unit(rules: RuleSet) -> str:
    """What the reports call a record."""
    return "household" if rules.group else "record"


def descriptions(rules: RuleSet) -> dict[str, str]:
    """Each rule's, warning's and fix's description, or else its text."""
    return {s.name: s.description or " ".join(s.source.text.split()) for s in rules.statements}


def reason_text(reason: str, rules: RuleSet) -> str:
    if reason != RecordStatus.INFEASIBLE:
        return REASONS[reason]
    text = REASONS[reason]
    if rules.group:
        text += " or the household's size"
    if any(field.type.is_opaque for field in rules.fields.values()):
        text += ", or inventing a text"
    return text


def check_text(result: CheckResult, rules: RuleSet) -> str:
    about = descriptions(rules)
    broken = {rule.name: result.rules[rule.name].failed for rule in rules.rules}
    passing = agreeing(result.passed, "passes", "pass")
    failing = agreeing(result.failed, "fails", "fail")
    suspects = suspects_text(result.suspect_rules, unit(rules))
    lines = [f"{suspects}{counted(result.records, unit(rules))}: {passing}, {failing}."]
    lines += _ranked("Broken rules", broken, about) + _ranked("Unusable cells", result.unusable)
    asserts = [(f"{result.rules[name].failed:,}", name, _cut(about[name])) for name in result.broken_asserts]
    if asserts:
        lines += ["\nBroken asserts:", *aligned(asserts, right=[0])]
    lines += _ranked("Warnings", result.warnings, about)
    suspect = [name for name, count in result.unusable.items() if 2 * count > result.records]
    if suspect and result.records >= FEWEST_RECORDS:
        lines.append(f"\nMost cells of {', '.join(suspect)} are unusable. Do the declarations fit this file?")
    return "\n".join(lines)


def locate_text(result: LocateResult, rules: RuleSet) -> str:
    fields = result.errors["fields"].str.split(";").explode()
    if rules.group:
        fields = fields.str.replace(r"\[[0-9]+\]$", "", regex=True)
    lines = [headline(result, unit(rules))]
    corrected = int((result.errors["corrected"] != "").sum()) if "corrected" in result.errors else 0
    if corrected:
        lines.append(f"{agreeing(corrected, 'was', 'were')} corrected first; see the column 'corrected'.")
    lines += habits_lines(result, unit(rules))
    lines += _ranked(
        f"Fields to change, at a cost of {result.cost:,.10g}", fields[fields != ""].value_counts().to_dict()
    )
    return "\n".join(lines + _unresolved(result, rules))


def impute_text(result: Edited, rules: RuleSet) -> str:
    lines = [headline(result, unit(rules))]
    if result.cells_changed:
        methods = ", ".join(f"{n:,} {method.label}" for method, n in method_counts(result.ledger).items())
        lines.append(
            f"{counted(result.cells_changed, 'cell')} changed ({methods}), at a cost of {result.cost:,.10g}."
        )
    lines += habits_lines(result, unit(rules))
    lines += _ranked("Corrected rows", corrected_rows(result))
    lines += _ranked("Changes by field", result.changes["field"].value_counts().to_dict())
    return "\n".join(lines + _doubts(result) + _unresolved(result, rules))


def corrected_rows(result: Edited) -> dict[str, int]:
    """For each kind of correction by its name, the rows in which one was made."""
    rows = result.changes["row"]
    return {
        name.lower(): rows[result.ledger.has_reason(kind)].nunique()
        for kind, (name, _) in CORRECTION_WORDS.items()
    }


def draws_text(results: Sequence[Edited], rules: RuleSet) -> str:
    """The summary of the first of several imputations, and the main counts of each."""
    rows = [("draw", "cells changed", "implausible", "unresolved")]
    for draw, result in enumerate(results, 1):
        rows.append(
            (str(draw), f"{result.cells_changed:,}", f"{len(result.implausible):,}", f"{result.unresolved:,}")
        )
    advice = "To combine them, give the raw file and all of them to `editcheck evaluate`."
    suspects = suspects_text(results[0].suspect_rules, unit(rules))
    first = impute_text(results[0], rules).removeprefix(suspects)
    lines = [f"{suspects}Draw 1 of {len(results)}. {first}", "\nAll draws:"]
    return "\n".join([*lines, *aligned(rows, right=range(4)), advice])


def influence_text(change: Any) -> str:
    """What a line of a result's `influential` does to its total."""
    share = abs(change.share)
    where = f" for {change.domain}" if change.domain else ""
    size = f"{share:.0%} of" if share < 2 else f"{share:,.0f} times"
    return f"{'raises' if change.share > 0 else 'lowers'} the total{where} by {size} its final value"


def overuse_text(result: Edited) -> str:
    """The warning that a few donors serve most recipients."""
    rows = _rows(result.overused_donors)
    return f"A few donors serve most recipients, so the imputed values vary too little. See {rows}"


def files_text(files: Mapping[str, Path | str | None]) -> str:
    lines = [f"{what}: {path}\n" for what, path in files.items() if path]
    return "\n" + "".join(lines) if lines else ""


def aligned(rows: Sequence[Sequence[str]], right: Iterable[int] = ()) -> list[str]:
    """Lay the rows out as an indented table. The columns listed in `right` are aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    flush = set(right)
    lines = []
    for row in rows:
        cells = [
            cell.rjust(width) if i in flush else cell.ljust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append("  " + "  ".join(cells).rstrip())
    return lines


def unproved_cause(rules: RuleSet) -> str:
    """What can leave a cost unproved. It names the rules that are not linear."""
    names = [rule.family or rule.name for rule in rules.rules if not is_linear(rule.condition, rules.fields)]
    listed = ", ".join(list(dict.fromkeys(names))[:SHOWN])
    return f"The time limit, or the products or dates in {listed}," if names else "The time limit"


def previous_text(counts: Mapping[str, Any] | None) -> str:
    """A further paragraph of a summary, or "" if there is no previous period."""
    if counts is None:
        return ""
    matched = agreeing(counts["matched"], "row is matched", "rows are matched")
    labels = {"births": "new", "deaths": "gone", "repeated": "repeated", "blank": "blank"}
    others = ", ".join(f"{counts[kind]:,} {label}" for kind, label in labels.items() if counts[kind])
    unmatched = f" Unmatched ids: {others}." if others else ""
    return f"\n\nPrevious period: {matched}.{unmatched}"


def outliers_text(result: OutlierResult, rules: RuleSet) -> str:
    lines = [outliers_summary(result, unit(rules))]
    lines += _first_cells("Most suspect", result.flags, "status", "reason")
    return "\n".join(lines) + previous_text(result.previous)


def review_text(result: ReviewResult, rules: RuleSet, worklist: Path, earlier: Sequence[Path]) -> str:
    """The summary, and what to do next. `earlier` are the worklists of the rounds before."""
    lines = [
        review_summary(result, unit(rules)),
        *_first_cells("First on the list", result.worklist, "reason"),
    ]
    options = " ".join(f"--decisions {_as_typed(path)}" for path in (*earlier, worklist))
    advice = f"Fill in its column 'decision', and then run `impute` with {options}"
    if not len(result.worklist):
        advice = "It is empty, so there is nothing to decide."
    if earlier:
        advice = f"It leaves out what is settled, so `impute` needs the earlier decisions too: {options}"
    return (
        "\n".join(lines) + previous_text(result.previous) + "\n" + files_text({"Worklist": worklist}) + advice
    )


def _ranked(title: str, counts: Mapping[str, int], about: Mapping[str, str] | None = None) -> list[str]:
    names = sorted((name for name in counts if counts[name]), key=lambda name: -counts[name])
    rows = [(f"{counts[name]:,}", name, _cut((about or {}).get(name, ""))) for name in names[:SHOWN]]
    more = [f"  and {len(names) - SHOWN:,} more"] if len(names) > SHOWN else []
    return [f"\n{title}:", *aligned(rows, right=[0]), *more] if names else []


def _cut(text: str) -> str:
    return text if len(text) <= LINE_LETTERS else text[: LINE_LETTERS - 3] + "..."


def _doubts(result: Edited) -> list[str]:
    lines = []
    implausible = result.implausible
    if len(implausible):
        shown = implausible.head(SHOWN).itertuples(index=False)
        rows = [
            (f"row {line.row}", line.field, f"{line.old or 'blank'} -> {line.new or 'blank'}")
            for line in shown
        ]
        lines.append(
            f"\n{agreeing(len(implausible), 'new value is', 'new values are')} implausible. The log says why:"
        )
        lines += aligned(rows)
        if len(implausible) > SHOWN:
            lines.append(f"  and {len(implausible) - SHOWN:,} more")
    lines += _influential(result.influential)
    if result.correctable:
        advice = "To undo such errors, add the line `correct all` to the rules, or give --correct all."
        if result.suspect_rules:
            advice = SUSPECT_CAUSE
        lines.append(f"\n{correctable_text(result)}\n{advice}")
    if result.overused_donors:
        lines.append(f"\nWarning: {overuse_text(result)}")
    return lines


def _influential(changes: pd.DataFrame) -> list[str]:
    if not len(changes):
        return []
    rows = [
        (
            f"row {change.row}",
            change.field,
            f"{change.old or 'blank'} -> {change.new or 'blank'}",
            influence_text(change),
        )
        for change in changes.head(SHOWN).itertuples()
    ]
    title = f"\n{agreeing(len(changes), 'change alone moves', 'changes each move')} a total by much:"
    more = [f"  and {len(changes) - SHOWN:,} more"] if len(changes) > SHOWN else []
    return [title, *aligned(rows), *more]


def _unresolved(result: LocateResult, rules: RuleSet) -> list[str]:
    lines = []
    for reason, left in result.unresolved_rows.groupby("reason"):
        lines.append(
            f"\nUnresolved ({reason}: {reason_text(str(reason), rules)}): {_rows(left['row'].tolist())}"
        )
    if unproved := unproved_rows(result):
        lines.append(f"\n{unproved_cause(rules)} ended the proof of least cost: {_rows(unproved)}")
    return lines


def _rows(rows: Sequence[int]) -> str:
    return f"{'row' if len(rows) == 1 else 'rows'} {first_of(rows, SHOWN)}."


def _first_cells(title: str, listing: pd.DataFrame, *columns: str) -> list[str]:
    shown = listing.head(SHOWN_CELLS).astype("string").fillna("")
    rows = [
        (f"row {line['row']}", line["field"], line["value"] or "blank", *(line[name] for name in columns))
        for line in shown.to_dict("records")
    ]
    return [f"\n{title}:", *aligned(rows)] if rows else []


def _as_typed(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)

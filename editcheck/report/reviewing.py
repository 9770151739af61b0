"""The short summaries that `outliers` and `review` print, and the line about the previous period."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from editcheck.base.words import agreeing
from editcheck.editing.steps.screen.results import (
    OutlierResult,
    ReviewResult,
    outliers_summary,
    review_summary,
)
from editcheck.report.editing import aligned, files_text, unit
from editcheck.rules.model import RuleSet

SHOWN = 5
"""The most cells that a summary shows."""


def previous_text(counts: Mapping[str, Any] | None) -> str:
    """A further paragraph of a summary, or "" if there is no previous period."""
    if counts is None:
        return ""
    matched = agreeing(counts["matched"], "row is matched", "rows are matched")
    labels = {"births": "new", "deaths": "gone", "repeated": "repeated", "blank": "blank"}
    others = ", ".join(f"{counts[kind]:,} {label}" for kind, label in labels.items() if counts[kind])
    return f"\n\nPrevious period: {matched}." + f" Unmatched ids: {others}." * bool(others)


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
    if earlier:
        advice = f"It leaves out what is settled, so `impute` needs the earlier decisions too: {options}"
    return (
        "\n".join(lines) + previous_text(result.previous) + "\n" + files_text({"Worklist": worklist}) + advice
    )


def _first_cells(title: str, listing: pd.DataFrame, *columns: str) -> list[str]:
    shown = listing.head(SHOWN).astype("string").fillna("")
    rows = [
        (f"row {line['row']}", line["field"], line["value"] or "blank", *(line[name] for name in columns))
        for line in shown.to_dict("records")
    ]
    return [f"\n{title}:", *aligned(rows)] if rows else []


def _as_typed(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)

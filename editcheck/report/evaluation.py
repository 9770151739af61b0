"""The summary that `evaluate` prints, and the sheets of its workbook."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from editcheck.base.words import agreeing, counted
from editcheck.evaluation.comparing import AFTER, BEFORE, TRUTH
from editcheck.evaluation.figures import Evaluation, shown_count
from editcheck.report.editing import SHOWN, aligned, descriptions, unit
from editcheck.report.page import percent
from editcheck.rules.model import RuleSet

PLACES = 6
"""Decimals of a share in the workbook."""

MEANINGS = {
    "draws": "imputations that were combined; the figures below are means over them",
    "records": "records, or households",
    "failed_before": "records that failed before imputation",
    "failed_after": "records that fail after imputation",
    "failure_rate_before": "share of the records that failed before",
    "failure_rate_after": "share of the records that fail after",
    "passing": "of the records that failed, the share that pass now",
    "disturbed": "records that passed, and were changed all the same",
    "records_changed": "records with a changed cell",
    "cells_changed": "cells whose value was changed",
    "imputation_rate": "share of the fields' cells that were changed",
    "errors": "usable cells of the raw data that differ from the truth",
    "hidden_errors": "errors in records that passed, which no rule can find",
    "recall": "of the errors, the share that were changed",
    "hit_rate": "of the usable cells changed in failing records, the share that were wrong",
    "restored": "of the cells changed in failing records, the share that now equal the truth",
    "drift": "mean distance from the truth of the failing records' one- and two-field tables",
}
"""What each figure of the summary means."""
_AGAINST_TRUTH = ("errors", "hidden_errors", "recall", "hit_rate", "restored", "drift")
"""The figures that need the true values."""
_COLUMNS = {
    "cells_changed": ("changed", "{:,}"),
    "imputation_rate": ("of cells", "{:.2%}"),
    "failure_rate_before": ("failed", "{:.2%}"),
    "failure_rate_after": ("fail now", "{:.2%}"),
    "total_shift": ("total", "{:+.2%}"),
    "mean_shift": ("mean", "{:+.2%}"),
    "distance": ("distance", "{:.4f}"),
}
"""The heading and the format of each column that is printed for a field."""


def evaluation_text(result: Evaluation, rules: RuleSet, weight: str | None) -> str:
    count = {name: shown_count(value) for name, value in result.summary.items()}
    records = count["records"]
    before = count["failed_before"]
    after = count["failed_after"]
    lines = [
        f"{counted(records, unit(rules))}: {before:,} failed before ({percent(before, records)}), "
        f"{agreeing(after, 'fails', 'fail')} after ({percent(after, records)}).",
        f"{counted(count['cells_changed'], 'cell')} changed "
        f"in {counted(count['records_changed'], unit(rules))}, of which {count['disturbed']:,} had passed.",
        *_by_field(result.fields, weight),
    ]
    if "drift" in result.summary:
        rows = [(name, _figure(result.summary[name]), MEANINGS[name]) for name in _AGAINST_TRUTH]
        lines += ["\nAgainst the truth:", *aligned(rows, right=[1])]
    if "draws" in result.summary:
        lines.insert(0, f"Means over {count['draws']:,} draws:")
        lines += _estimates(result.estimates, unit(rules))
    return "\n".join(lines)


def evaluation_sheets(result: Evaluation, rules: RuleSet) -> dict[str, pd.DataFrame]:
    summary = [
        (name, None if value is None else round(value, PLACES), MEANINGS[name])
        for name, value in result.summary.items()
    ]
    amounts = [f"{kind}_{side}" for kind in ("total", "mean") for side in (BEFORE, AFTER, TRUTH)]
    sheets = {
        "Summary": pd.DataFrame(summary, columns=["figure", "value", "meaning"]),
        "Estimates": result.estimates,
        "Fields": result.fields.round(dict.fromkeys(result.fields.columns.difference(amounts), PLACES)),
        "Rules": result.rules.assign(description=result.rules["rule"].map(descriptions(rules))),
        "Categories": result.categories,
    }
    return {name: sheet for name, sheet in sheets.items() if len(sheet)}


def _by_field(fields: pd.DataFrame, weight: str | None) -> list[str]:
    changed = fields[fields["cells_changed"] > 0].sort_values("cells_changed", ascending=False, kind="stable")
    if not len(changed):
        return []
    rows = [["field", *(heading for heading, _ in _COLUMNS.values())]]
    for line in changed.head(SHOWN).to_dict("records"):
        line["cells_changed"] = shown_count(line["cells_changed"])
        cells = (
            "" if pd.isna(line[name]) else form.format(line[name]) for name, (_, form) in _COLUMNS.items()
        )
        rows.append([line["field"], *cells])
    more = [f"  and {len(changed) - SHOWN:,} more; -o writes them all"] if len(changed) > SHOWN else []
    weighting = f"weighted by {weight}" if weight else "unweighted"
    title = f"\nChanges, failures, and shifts of the total, the mean and the distribution ({weighting}):"
    return [title, *aligned(rows, right=range(1, len(rows[0]))), *more]


def _estimates(estimates: pd.DataFrame, record: str) -> list[str]:
    """The totals, means and shares that differ between the draws, the most affected by imputation first."""
    varying = estimates[(estimates["between_variance"] != 0) & (estimates["statistic"] != "count")]
    varying = varying.dropna(subset="estimate").sort_values(
        "missing_information", ascending=False, kind="stable"
    )
    if len(varying):
        rows = [["figure", "estimate", "std. error", "95% interval", "imputation alone", "missing info"]]
        rows += map(_estimate_cells, varying.head(SHOWN).to_dict("records"))
        lines = [
            "\nEstimates that differ between the draws, by Rubin's rules:",
            *aligned(rows, right=range(1, 6)),
        ]
        if len(varying) > SHOWN:
            lines.append(f"  and {len(varying) - SHOWN:,} more; -o writes them all")
        lines.append(
            f"The 95% interval is for a random sample of {record}s. For a census, use imputation alone."
        )
    else:
        lines = ["\nNo estimate differs between the draws, so imputation adds no variance."]
    if incomplete := estimates.loc[estimates["unusable"] > 0, "field"].unique().tolist():
        lines.append(
            f"Unusable cells remain, and are left out of the estimates, in: {', '.join(incomplete)}."
        )
    return lines


def _estimate_cells(line: Mapping[str, Any]) -> list[str]:
    """One line of the estimates, with the decimals that show two digits of the error due to imputation."""
    share = line["statistic"] == "share"
    error = math.sqrt(line["imputation_variance"]) * (100 if share else 1)
    places = max(0, 1 - math.floor(math.log10(error))) if error > 0 else 0

    def number(name: str) -> str:
        return "none" if pd.isna(line[name]) else f"{line[name]:,.{places}{'%' if share else 'f'}}"

    return [
        f"{line['statistic']} of {line['field']}" + (f" = {line['category']}" if share else ""),
        number("estimate"),
        number("standard_error"),
        f"{number('low')} to {number('high')}",
        f"{number('imputation_low')} to {number('imputation_high')}",
        "none" if pd.isna(line["missing_information"]) else f"{line['missing_information']:.1%}",
    ]


def _figure(value: float | None) -> str:
    if value is None:
        return "none"
    return f"{value:,}" if isinstance(value, int) else f"{value:.4f}"

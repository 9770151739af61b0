"""What imputation did to the data and, where the truth is known, how well; several draws are averaged."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from statistics import mean
from typing import Any

import pandas as pd

from editcheck.base.words import counted
from editcheck.evaluation.comparing import AFTER, BEFORE, TRUTH, Comparison, drift
from editcheck.evaluation.distributions import BLANK_KEY, UNUSABLE_KEY, Distribution, rounded
from editcheck.evaluation.rubin import estimates_table
from editcheck.rules.model import Field

NAMED = 5
"""The most fields or draws that a warning names."""

Figures = dict[str, float | None]

log = logging.getLogger("editcheck")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What imputation did to the data, as `evaluate` returns it.

    With several imputations, the figures in `summary`, `fields`, `rules` and `categories` are means over
    the draws.

    Attributes
    ----------
    summary : mapping of str to float
        The headline figures, such as `failed_before`, `failed_after` and `cells_changed`. With a truth it
        also has `recall`, `hit_rate`, `restored` and `drift`. With several imputations, `draws` is their
        number.
    fields : pandas.DataFrame
        A line for each field: its changes, and its total, mean and distribution before and after.
    rules : pandas.DataFrame
        A line for each rule: the records that broke it before, and that break it after.
    categories : pandas.DataFrame
        A line for each category of each categorical field, with its count before and after.
    estimates : pandas.DataFrame
        Several imputations combined by Rubin's rules; empty for a single one. It has a line for the total
        and the mean of each numeric field, and for the count and the share of each category, named by
        `field`, `category` and `statistic`. The figures are `estimate`, `within_variance`,
        `between_variance`, `imputation_variance`, `total_variance`, `standard_error`, `degrees_of_freedom`,
        the 95% interval from `low` to `high`, and the fraction of `missing_information`. For a census, use
        the interval from `imputation_low` to `imputation_high`, which leaves out the sampling variance.
        `unusable` is the most cells of the field that any draw left unusable.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> rules = editcheck.parse_rules("field age: integer 0..120")
    >>> editcheck.evaluate(pd.DataFrame({"age": [34, 999]}), pd.DataFrame({"age": [34, 40]}), rules)
    2 records: 1 failed before imputation, 0 after.
    1 cell changed, in 1 record.
    """

    summary: Mapping[str, float | None]
    fields: pd.DataFrame
    rules: pd.DataFrame
    categories: pd.DataFrame
    estimates: pd.DataFrame = field(default_factory=estimates_table)

    def to_dict(self) -> dict[str, Any]:
        """What `editcheck evaluate --json` prints."""
        tables = {"fields": self.fields, "rules": self.rules, "categories": self.categories}
        if "draws" in self.summary:
            tables["estimates"] = self.estimates
        return dict(self.summary) | {
            name: table.astype(object).where(table.notna(), None).to_dict("records")
            for name, table in tables.items()
        }

    def __repr__(self) -> str:
        count = {name: shown_count(value) for name, value in self.summary.items()}
        cells = counted(count["cells_changed"], "cell")
        records = counted(count["records_changed"], "record")
        lines = [
            f"{counted(count['records'], 'record')}: {count['failed_before']:,} failed before imputation, "
            f"{count['failed_after']:,} after.",
            f"{cells} changed, in {records}.",
        ]
        scores = {name: self.summary.get(name) for name in ("recall", "hit_rate", "restored", "drift")}
        if known := [f"{name} {score:.3f}" for name, score in scores.items() if score is not None]:
            lines.append(f"Against the truth: {', '.join(known)}.")
        if "draws" in self.summary:
            lines.append(f"These are means over {count['draws']:,} draws. See `estimates` for the intervals.")
        return "\n".join(lines)


def evaluation(compared: Comparison) -> Evaluation:
    """Work out the figures from the comparison of all chunks."""
    before = compared.checks[BEFORE]
    after = compared.checks[AFTER]
    if 2 * compared.counts["disturbed"] > before.passed:
        log.warning("most of the records that passed have changed. Are the rows in the same order?")
    rules = [(name, count.failed, after.rules[name].failed) for name, count in before.rules.items()]
    sides = [BEFORE, AFTER, *([TRUTH] if compared.drift else [])]
    return Evaluation(
        _summary(compared),
        pd.DataFrame([{"field": name} | _field(compared, name) for name in compared.rules.declared_fields]),
        pd.DataFrame(rules, columns=["rule", "failed_before", "failed_after"]),
        pd.DataFrame(
            [line for distribution in compared.distributions.values() for line in _categories(distribution)],
            columns=["field", "category", *sides],
        ),
    )


def pooled_evaluation(comparisons: Iterable[tuple[str, Comparison]]) -> Evaluation:
    """Combine the draws of a multiple imputation. Each comes with the name that messages call it by."""
    draws = {}
    results = []
    for name, compared in comparisons:
        results.append(evaluation(compared))
        draws[name] = replace(compared, drift=(), distributions={})  # the large parts are no longer needed
    _warn_of_unusable_cells(draws)
    _warn_of_identical_draws(draws)
    summary = {name: _mean_figure(result.summary[name] for result in results) for name in results[0].summary}
    return Evaluation(
        {"draws": len(draws), **summary},
        _mean_table([result.fields for result in results], "field"),
        _mean_table([result.rules for result in results], "rule"),
        _mean_categories([result.categories for result in results], compared.rules.declared_fields),
        estimates_table(list(draws.values())),
    )


def shown_count(count: float | None) -> Any:
    """A count as it is printed: an int if it is whole. A mean over draws is rounded, but never to 0."""
    count = count or 0
    count = round(count, 1) if count >= 1 else float(f"{count:.2g}")
    return int(count) if count == int(count) else count


def _warn_of_unusable_cells(draws: Mapping[str, Comparison]) -> None:
    """Warn if draws still have unusable cells, because the estimates leave those cells out."""
    cells = pd.DataFrame({name: draw.cells["unusable_after"] for name, draw in draws.items()})
    if cells.any(axis=None):
        fields = [f"{field} (up to {counted(n, 'cell')})" for field, n in cells.max(axis=1).items() if n]
        log.warning(
            "unusable cells remain in %s: %s. The estimates of these fields leave them out, and the "
            "intervals do not allow for that. Impute those cells too.",
            _listed(list(cells.columns[cells.any()])),
            _listed(fields),
        )


def _warn_of_identical_draws(draws: Mapping[str, Comparison]) -> None:
    """Warn if draws with imputed cells are the same in every field: they may be copies of each other."""
    alike: dict[tuple[int, ...], list[str]] = {}
    for name, draw in draws.items():
        if draw.counts["changed"]:
            alike.setdefault(tuple(draw.checksums.values()), []).append(name)
    for names in alike.values():
        if len(names) > 1:
            log.warning(
                "%s hold the same imputed values. If they are copies, or runs of a single imputation, the "
                "intervals are too narrow: make the draws with `impute --draws`. Draws may also agree "
                "because the rules and the data leave little choice.",
                _listed(names),
            )


def _mean_figure(figures: Iterable[float | None]) -> float | None:
    """The mean over the draws in which the figure is defined. A count that they agree on stays an int."""
    defined = [figure for figure in figures if figure is not None and not pd.isna(figure)]
    if len(set(defined)) > 1:
        return rounded(mean(defined))
    return defined[0] if defined else None


def _mean_table(tables: Sequence[pd.DataFrame], *labels: str) -> pd.DataFrame:
    """The mean, cell by cell, of tables that have the same lines. The columns `labels` name the lines."""
    means = {
        name: [_mean_figure(cells) for cells in zip(*(table[name].tolist() for table in tables), strict=True)]
        for name in tables[0].columns.drop(list(labels))
    }
    return tables[0].assign(**means)


def _listed(names: Sequence[str]) -> str:
    *first, last = names if len(names) <= NAMED else [*names[:NAMED], f"{len(names) - NAMED:,} more"]
    return f"{', '.join(first)} and {last}" if first else last


def _mean_categories(tables: Sequence[pd.DataFrame], fields: Mapping[str, Field]) -> pd.DataFrame:
    """The mean counts, in the order of the domains. A category that a draw lacks counts as 0 there."""
    keys = ["field", "category"]
    occurring = {line for table in tables for line in zip(table["field"], table["category"], strict=True)}
    lines = [(name, label) for name, declared in fields.items() for label in _labels(declared).values()]
    wanted = pd.DataFrame([line for line in lines if line in occurring], columns=keys)
    return _mean_table([wanted.merge(table, "left", keys).fillna(0.0) for table in tables], *keys)


def _summary(compared: Comparison) -> Figures:
    before = compared.checks[BEFORE]
    after = compared.checks[AFTER]
    counts = compared.counts
    cells = compared.cells.sum().to_dict()
    figures: Figures = {
        "records": before.records,
        "failed_before": before.failed,
        "failed_after": after.failed,
        "failure_rate_before": _ratio(before.failed, before.records),
        "failure_rate_after": _ratio(after.failed, before.records),
        "passing": _ratio(counts["repaired"], before.failed),
        "disturbed": counts["disturbed"],
        "records_changed": counts["changed"],
        "cells_changed": cells["changed"],
        "imputation_rate": _ratio(cells["changed"], counts["rows"] * len(compared.cells)),
    }
    if compared.drift:
        figures |= _accuracy(cells) | {"drift": rounded(drift(compared.drift))}
    return figures


def _accuracy(cells: Mapping[str, int]) -> Figures:
    return {
        "errors": cells["errors"],
        "hidden_errors": cells["hidden"],
        "recall": _ratio(cells["found"], cells["errors"]),
        "hit_rate": _ratio(cells["hits"], cells["located"]),
        "restored": _ratio(cells["restored"], cells["edits"]),
    }


def _field(compared: Comparison, name: str) -> Figures:
    cells = compared.cells.loc[name].to_dict()
    distribution = compared.distributions[name]
    records = compared.checks[BEFORE].records
    totals = distribution.totals
    numeric = distribution.field.is_amount
    figures: Figures = {
        "failure_rate_before": _ratio(cells["failed_before"], records),
        "failure_rate_after": _ratio(cells["failed_after"], records),
        "unusable_before": cells["unusable_before"],
        "unusable_after": cells["unusable_after"],
        "cells_changed": cells["changed"],
        "imputation_rate": _ratio(cells["changed"], compared.counts["rows"]),
    }
    figures |= {f"total_{side}": rounded(total) if numeric else None for side, total in totals.items()}
    figures["total_shift"] = _ratio(totals[AFTER] - totals[BEFORE], abs(totals[BEFORE]))
    figures["imputed_share"] = _ratio(compared.imputed_totals[name], totals[AFTER])
    means = {side: distribution.mean(side) for side in totals}
    figures |= {f"mean_{side}": rounded(mean) for side, mean in means.items()}
    old = means[BEFORE]
    new = means[AFTER]
    figures["mean_shift"] = None if old is None or new is None else _ratio(new - old, abs(old))
    figures["distance"] = rounded(distribution.distance(BEFORE, AFTER))
    if TRUTH in totals:
        figures |= {"distance_truth": rounded(distribution.distance(TRUTH, AFTER))} | _accuracy(cells)
    return figures


def _labels(field: Field) -> dict[int, str]:
    """What the table of categories calls each key of a categorical field's distribution."""
    return dict(enumerate(field.type.code_names)) | {BLANK_KEY: "(blank)", UNUSABLE_KEY: "(unusable)"}


def _categories(distribution: Distribution) -> Iterator[tuple[object, ...]]:
    if not distribution.field.numeric:
        labels = _labels(distribution.field)
        for key, *counts in distribution.counts.itertuples():
            yield distribution.field.name, labels[key], *map(rounded, counts)


def _ratio(part: float | Fraction, whole: float | Fraction) -> float | None:
    return rounded(part / whole) if whole else None

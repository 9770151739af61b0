"""Rubin's rules: the estimates from several imputations combined, with the variance that imputation adds.

The degrees of freedom are those of Barnard and Rubin (1999), "Small-sample degrees of freedom with
multiple imputation".
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from statistics import mean, variance

import pandas as pd

from editcheck.base.student import critical_value
from editcheck.evaluation.comparing import AFTER, Comparison
from editcheck.evaluation.distributions import NUMBER, Estimate, Moments, rounded

CONFIDENCE = 0.95
"""The level of the intervals, as is usual in official statistics."""

_LABELS = ["field", "category", "statistic"]
"""The columns that say what a line estimates."""
_FIGURES = [
    "estimate",
    "within_variance",
    "between_variance",
    "imputation_variance",
    "total_variance",
    "standard_error",
    "degrees_of_freedom",
    "low",
    "high",
    "missing_information",
    "imputation_low",
    "imputation_high",
]
"""The columns of numbers, in their order."""


def estimates_table(draws: Sequence[Comparison] = ()) -> pd.DataFrame:
    """A line for each total, mean, count and share. Without draws, the table has only its columns."""
    table = pd.DataFrame(list(_lines(draws)) if draws else [], columns=[*_LABELS, *_FIGURES, "unusable"])
    typed = table.astype(
        dict.fromkeys(_LABELS, "str") | dict.fromkeys(_FIGURES, "float") | {"unusable": "int"}
    )
    return typed.assign(category=typed["category"].where(table["category"].notna()))  # pandas 2 spells "None"


def _lines(draws: Sequence[Comparison]) -> Iterator[dict[str, object]]:
    records = draws[0].checks[AFTER].records
    for name, field in draws[0].rules.declared_fields.items():
        if not field.type.has_estimates:
            continue
        moments = [draw.moments[name] for draw in draws]
        unusable = max(draw.cells.loc[name, "unusable_after"] for draw in draws)
        statistics = ("total", "mean") if field.numeric else ("count", "share")
        for key in sorted({key for of_draw in moments for key in of_draw.variables}):
            labels = {"field": name, "category": None if key == NUMBER else field.categories[key]}
            for statistic, estimator in zip(statistics, (Moments.total, Moments.mean), strict=True):
                figures = _combined([estimator(of_draw, key, records) for of_draw in moments], records)
                yield {**labels, "statistic": statistic, **figures, "unusable": unusable}


def _combined(estimates: Sequence[Estimate], records: int) -> dict[str, float | None]:
    """Combine the draws' estimates of one figure. What is undefined is left out, or None."""
    draws = len(estimates)
    values = [estimate.value for estimate in estimates if estimate.value is not None]
    variances = [estimate.variance for estimate in estimates if estimate.variance is not None]
    if len(values) < draws:
        return {}
    estimate = mean(values)
    between = variance(values)
    added = between * (draws + 1) / draws
    figures: dict[str, Fraction | float | None] = {
        "estimate": estimate,
        "between_variance": between,
        "imputation_variance": added,
    }
    figures["imputation_low"], figures["imputation_high"] = _interval(estimate, added, draws - 1)
    if len(variances) == draws:
        within = mean(variances)
        total = within + added
        share = added / total if added else Fraction(0)
        freedom = _degrees_of_freedom(share, draws, records - 1)
        figures |= {
            "within_variance": within,
            "total_variance": total,
            "standard_error": _root(total),
            "degrees_of_freedom": freedom,
            "missing_information": share + (1 - share) * 2 / (freedom + 3) if added else 0.0,
        }
        figures["low"], figures["high"] = _interval(estimate, total, float(freedom))
    return {name: rounded(figure) for name, figure in figures.items()}


def _degrees_of_freedom(share: Fraction, draws: int, complete: int) -> Fraction:
    """Barnard and Rubin's degrees of freedom.

    `share` is the part of the total variance that is due to imputation, and `complete` is the degrees of
    freedom that the data would have if nothing were missing.
    """
    if share == 1:  # no sampling variance: the formula would give 0, but Rubin's original one applies
        return Fraction(draws - 1)
    observed = Fraction(complete + 1, complete + 3) * complete * (1 - share)
    return 1 / (share**2 / (draws - 1) + 1 / observed)


def _interval(estimate: Fraction, variance: Fraction, freedom: float) -> tuple[float | None, float | None]:
    """The confidence interval from Student's t distribution."""
    if rounded(estimate) is None:
        return None, None
    margin = critical_value(freedom, CONFIDENCE) * _root(variance)
    return float(estimate) - margin, float(estimate) + margin


def _root(variance: Fraction) -> float:
    """The square root, or infinity if no float can hold the variance."""
    return math.inf if rounded(variance) is None else math.sqrt(variance)

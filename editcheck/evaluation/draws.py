"""Several imputations (draws) of the same data: warnings about them, and their tables averaged."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from statistics import mean

import pandas as pd

from editcheck.base.words import counted
from editcheck.evaluation.comparing import Comparison
from editcheck.evaluation.distributions import rounded

NAMED = 5
"""The most fields or draws that a warning names."""

log = logging.getLogger("editcheck")


def warn_of_unusable_cells(draws: Mapping[str, Comparison]) -> None:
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


def warn_of_identical_draws(draws: Mapping[str, Comparison]) -> None:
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


def mean_figure(figures: Iterable[float | None]) -> float | None:
    """The mean over the draws in which the figure is defined. A count that they agree on stays an int."""
    defined = [figure for figure in figures if figure is not None and not pd.isna(figure)]
    if len(set(defined)) > 1:
        return rounded(mean(defined))
    return defined[0] if defined else None


def mean_table(tables: Sequence[pd.DataFrame], *labels: str) -> pd.DataFrame:
    """The mean, cell by cell, of tables that have the same lines. The columns `labels` name the lines."""
    means = {
        name: [mean_figure(cells) for cells in zip(*(own[name].tolist() for own in tables), strict=True)]
        for name in tables[0].columns.drop(list(labels))
    }
    return tables[0].assign(**means)


def _listed(names: Sequence[str]) -> str:
    *first, last = names if len(names) <= NAMED else [*names[:NAMED], f"{len(names) - NAMED:,} more"]
    return f"{', '.join(first)} and {last}" if first else last

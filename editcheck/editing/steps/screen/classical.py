"""Classical outlier detection as Banff's `outlier` procedure does it: one field at a time, group by group.

Both methods are as Banff 3.1.3's guide to that procedure gives them.
"""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from editcheck.base.errors import EditcheckError, require_choice, require_type, require_whole
from editcheck.options import OutlierMethod, Side, Sigma

MAD_TO_SIGMA = 1.4826
"""For normal data, the standard deviation is this many median absolute deviations."""
ZERO = 1.2e-7
"""Banff takes a smaller number for zero."""
MIN_OBS = 10
"""A smaller group is not assessed. This is Banff's default, as are the next two."""
MDM = 0.05
"""A quartile distance is at least this share of the median."""
START_CENTILE = 75
"""Where the search for a gap starts, if both sides are searched."""
_FEWEST = {"hb": 3, "gap": 5}
"""The least `min_obs` with which each method makes sense."""
_ONLY_FOR = {"exponent": "hb", "mdm": "hb", "sigma": "gap", "start_centile": "gap"}
"""The parameters that only one of the methods has."""


class Fences(NamedTuple):
    """A method's assessment of one group of values."""

    statistics: np.ndarray  # what it compares, for each unit
    centre: float
    spreads: tuple[float, float]  # below and above the centre; distances are measured in these
    to_impute: np.ndarray
    to_exclude: np.ndarray  # may overlap with `to_impute`, which wins

    @property
    def scores(self) -> np.ndarray:
        """Each unit's distance from the centre, in spreads. It is infinite where the spread is zero."""
        distances = self.statistics - self.centre
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.abs(distances) / np.where(distances < 0, *self.spreads)


@dataclass(frozen=True)
class Parameters:
    """The arguments of `editcheck.outliers` for the classical methods, checked. None means the default."""

    method: OutlierMethod
    impute_at: float | None = None
    exclude_at: float | None = None
    against: str | None = None
    exponent: float | None = None
    side: Side | None = None
    min_obs: int | None = None
    mdm: float | None = None
    sigma: Sigma | None = None
    start_centile: float | None = None
    accept_negative: bool = False
    reject_zero: bool = False

    def __post_init__(self) -> None:
        require_choice("method", self.method, get_args(OutlierMethod))
        for parameter in fields(self)[1:]:
            # A parameter that had no effect would leave the user believing that it had.
            methods = _ONLY_FOR.get(parameter.name, "hb or gap")
            if getattr(self, parameter.name) is not parameter.default and self.method not in methods.split(
                " or "
            ):
                raise EditcheckError(
                    f"{_option(parameter.name)} needs --method {methods}. Add that, or leave it out."
                )
        if self.classical:
            self._check_thresholds()
            self._check_tuning()

    @property
    def classical(self) -> bool:
        return self.method != "model"

    def check_basis(self, previous: bool) -> None:
        """Refuse parameters that do not fit what the values are compared with."""
        if self.against is not None and previous:
            raise EditcheckError("give either --against or --previous: a ratio has one base.")
        ratios = self.against is not None or previous
        if self.exponent and not ratios:
            raise EditcheckError("--exponent applies to ratios. Add --against or --previous.")
        if self.accept_negative and ratios:
            raise EditcheckError("a ratio needs two positive values. Leave out --accept-negative.")

    def _check_thresholds(self) -> None:
        if self.impute_at is None and self.exclude_at is None:
            example = "6 --exclude-at 3" if self.method == "hb" else "3 --exclude-at 1.5"
            raise EditcheckError(
                f"--method {self.method} needs --impute-at, --exclude-at or both, "
                f"such as --impute-at {example}."
            )
        for name in ("impute_at", "exclude_at"):
            _require_number(name, getattr(self, name), math.ulp(0), math.inf, "above 0")
        if self.impute_at is not None and self.exclude_at is not None and self.impute_at <= self.exclude_at:
            raise EditcheckError("--impute-at must be above --exclude-at, since it marks the worse outliers.")

    def _check_tuning(self) -> None:
        if self.against is not None:
            require_type("against", self.against, str, "a column's name")
        if self.side is not None:
            require_choice("side", self.side, get_args(Side))
        if self.sigma is not None:
            require_choice("sigma", self.sigma, get_args(Sigma))
        if self.min_obs is not None:
            require_whole("--min-obs", self.min_obs, _FEWEST[self.method])
        _require_number("exponent", self.exponent, 0, math.nextafter(1, 2), "from 0 to 1")
        _require_number("mdm", self.mdm, 0, math.inf, "that is not negative")
        least = 50 if self.side in (None, "both") else 0
        _require_number("start_centile", self.start_centile, least, 100, f"from {least} to below 100")


def classical_outliers(
    values: np.ndarray, bases: np.ndarray | None, weights: np.ndarray, groups: np.ndarray, given: Parameters
) -> tuple[pd.DataFrame, int]:
    """Find the outliers among one field's values, of which NaN are left out. `groups` has a code for each.

    Gives a line for each outlier, by its position, and the number of values in groups too small to assess.
    As in Banff, a weight multiplies the value, but neither its base nor its share in the percentiles.
    """
    weighted = values * weights
    if bases is not None:
        usable = (weighted > ZERO) & (bases > ZERO)
    else:
        usable = ~np.isnan(weighted) & (given.accept_negative | (weighted >= -ZERO))
        usable &= (np.abs(weighted) > ZERO) | (not given.reject_zero)
    positions = np.flatnonzero(usable)
    positions = positions[np.argsort(groups[positions], kind="stable")]
    to_impute = np.zeros(len(values), bool)
    flagged = np.zeros(len(values), bool)
    high = np.zeros(len(values), bool)
    scores = np.zeros(len(values))
    expected = np.zeros(len(values))
    skipped = 0
    for members in np.split(positions, np.flatnonzero(np.diff(groups[positions])) + 1):
        if len(members) < (given.min_obs or MIN_OBS):
            skipped += len(members)
            continue
        group_bases = None if bases is None else bases[members]
        fences = _fences(weighted[members], group_bases, given)
        to_impute[members] = fences.to_impute
        flagged[members] = fences.to_impute | fences.to_exclude
        scores[members] = fences.scores
        high[members] = fences.statistics > fences.centre
        expected[members] = (
            fences.centre
            if group_bases is None
            else group_bases * percentile(np.sort(weighted[members] / group_bases), 50)
        )
    at = np.flatnonzero(flagged)
    found = {
        "status": np.where(to_impute[at], "FTI", "FTE"),
        "expected": expected[at] / np.where(weights[at] > 0, weights[at], np.nan),
        "score": scores[at],
        "high": high[at],
    }
    return pd.DataFrame(found, at), skipped


def _fences(values: np.ndarray, bases: np.ndarray | None, given: Parameters) -> Fences:
    side = given.side or "both"
    if given.method == "hb":
        return hidiroglou_berthelot(
            values,
            bases,
            impute_at=given.impute_at,
            exclude_at=given.exclude_at,
            exponent=given.exponent or 0,
            mdm=MDM if given.mdm is None else given.mdm,
            side=side,
        )
    usual_start = START_CENTILE if side == "both" else 0
    return sigma_gap(
        values if bases is None else values / bases,
        impute_at=given.impute_at,
        exclude_at=given.exclude_at,
        sigma=given.sigma or "mad",
        start_centile=usual_start if given.start_centile is None else given.start_centile,
        side=side,
    )


def hidiroglou_berthelot(
    values: np.ndarray,
    bases: np.ndarray | None,
    *,
    impute_at: float | None,
    exclude_at: float | None,
    exponent: float,
    mdm: float,
    side: Side,
) -> Fences:
    """Find the values that lie many quartile distances from the median (Hidiroglou and Berthelot 1986).

    With `bases`, their ratios to those are compared, and both must be positive. A ratio is first made
    symmetric, so that halving counts like doubling, and may be magnified by the unit's size.

    A quartile distance is at least `mdm` times the median, so that a tight cluster does not condemn the rest.
    """
    effects = values if bases is None else _effects(values, bases, exponent)
    ordered = np.sort(effects)
    median = percentile(ordered, 50)
    below = max(median - percentile(ordered, 25), abs(mdm * median))
    above = max(percentile(ordered, 75) - median, abs(mdm * median))

    def beyond(multiplier: float | None) -> np.ndarray:
        if multiplier is None:
            return np.zeros(len(effects), bool)
        low = effects < median - multiplier * below
        high = effects > median + multiplier * above
        return (low & (side != "right")) | (high & (side != "left"))

    return Fences(effects, median, (below, above), beyond(impute_at), beyond(exclude_at))


def _effects(values: np.ndarray, bases: np.ndarray, exponent: float) -> np.ndarray:
    ratios = values / bases
    usual = percentile(np.sort(ratios), 50)
    symmetric = np.where(ratios < usual, 1 - usual / ratios, ratios / usual - 1)
    return symmetric * np.maximum(values, bases) ** exponent


def sigma_gap(
    values: np.ndarray,
    *,
    impute_at: float | None,
    exclude_at: float | None,
    sigma: Sigma,
    start_centile: float,
    side: Side,
) -> Fences:
    """Find the values beyond the first wide gap among the sorted ones: Statistics Canada's sigma-gap method.

    A gap is wide if it exceeds a multiple of the standard deviation. The search goes outwards from
    `start_centile`, on each side.
    """
    ordered = np.sort(values)
    median = percentile(ordered, 50)
    if sigma == "mad":
        spread = MAD_TO_SIGMA * percentile(np.sort(np.abs(ordered - median)), 50)
    else:
        spread = float(np.std(ordered, ddof=1))
    upper_start = np.searchsorted(ordered, percentile(ordered, start_centile), "right") - 1
    lower_start = np.searchsorted(ordered, percentile(ordered, 100 - start_centile), "left")

    def beyond(multiplier: float | None) -> np.ndarray:
        found = np.zeros(len(values), bool)
        if multiplier is None:
            return found
        gaps = np.flatnonzero(np.diff(ordered) > multiplier * spread)  # each by the value below it
        upper = gaps[gaps >= upper_start]
        lower = gaps[gaps < lower_start]
        if side != "left" and len(upper):
            found |= values > ordered[upper[0]]
        if side != "right" and len(lower):
            found |= values <= ordered[lower[-1]]
        return found

    return Fences(values, median, (spread, spread), beyond(impute_at), beyond(exclude_at))


def percentile(ordered: np.ndarray, centile: float) -> float:
    """A percentile of sorted values as Banff defines it: at the rank p(n + 1) / 100, which is R's type 6.

    numpy's "weibull" method rounds differently, which matters for a value that lies exactly on a fence.
    """
    rank = centile * (len(ordered) + 1) / 100
    below = int(rank)
    if not 1 <= below < len(ordered):
        return float(ordered[0 if below < 1 else -1])
    return float(ordered[below - 1] + (rank - below) * (ordered[below] - ordered[below - 1]))


def _option(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _require_number(name: str, value: object, least: float, below: float, allowed: str) -> None:
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < below:
        raise EditcheckError(f"{_option(name)} must be a number {allowed}, not {value!r}.")

"""The distribution of residuals: a t distribution on each side, as real data are skewed and long-tailed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

FREEDOMS = {3: 1.250, 5: 1.156, 10: 1.093, 20: 1.064}
"""The degrees of freedom that are tried, each with the 85th percentile of its t distribution."""
CAUTION = 1.0
"""Each step towards shorter tails must gain this much log likelihood, so that few values give long ones."""
LEAST_SCALE = 0.3
"""Residuals come standardised. Where most are equal, that must not make all others look impossible."""


class Tails(NamedTuple):
    """Half of the probability lies on each side of the centre."""

    centre: float
    scales: tuple[float, float]  # below the centre, and above it
    freedoms: tuple[int, int]

    @classmethod
    def fit(
        cls, residuals: np.ndarray, likelihood: Callable[["Tails"], np.ndarray], shortest: int = 20
    ) -> "Tails":
        """Fit each side.

        `likelihood` gives that of each residual under trial tails, errors allowed for.

        `shortest` is the most degrees of freedom.
        """
        centre = float(np.median(residuals)) if len(residuals) else 0.0
        left = residuals <= centre
        right = residuals >= centre
        # The one further value keeps the scale near 1 where the residuals are few.
        below = np.quantile(np.append(centre - residuals[left], 1), 0.7)
        above = np.quantile(np.append(residuals[right] - centre, 1), 0.7)
        trials = [
            cls(centre, (max(LEAST_SCALE, below / at), max(LEAST_SCALE, above / at)), (freedom, freedom))
            for freedom, at in FREEDOMS.items()
            if freedom <= shortest
        ]
        logs = np.log(np.array([likelihood(trial) for trial in trials]) + 1e-300)
        penalties = CAUTION * np.arange(len(trials))
        lower = trials[int(np.argmax(logs[:, left].sum(axis=1) - penalties))]
        upper = trials[int(np.argmax(logs[:, right].sum(axis=1) - penalties))]
        return cls(centre, (lower.scales[0], upper.scales[1]), (lower.freedoms[0], upper.freedoms[1]))

    def density(self, residuals: np.ndarray) -> np.ndarray:
        """The probability density at each residual."""
        above = residuals > self.centre
        peaks = [
            math.exp(math.lgamma((v + 1) / 2) - math.lgamma(v / 2)) / math.sqrt(v * math.pi) / scale
            for v, scale in zip(self.freedoms, self.scales, strict=True)
        ]
        peak = np.where(above, peaks[1], peaks[0])
        scale = np.where(above, self.scales[1], self.scales[0])
        freedom = np.where(above, self.freedoms[1], self.freedoms[0])
        return peak * (1 + ((residuals - self.centre) / scale) ** 2 / freedom) ** (-(freedom + 1) / 2)

"""Gauge repeatability and reproducibility by analysis of variance (AIAG, Measurement Systems Analysis, 4th edition)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...stream.calibration import Array

POOLING_LEVEL = 0.25
"""The interaction of parts and appraisers is counted as repeatability unless its p-value is below this."""


@dataclass(frozen=True)
class Variation:
    """Standard deviations. `reproducibility` takes two appraisers and `parts` two parts; else they are None.

    `freedom` is the number of degrees of freedom behind `repeatability`.
    """

    repeatability: float
    reproducibility: float | None
    parts: float | None
    freedom: int

    @property
    def gauge(self) -> float:
        """Repeatability and reproducibility together."""
        return math.hypot(self.repeatability, self.reproducibility or 0)

    @property
    def total(self) -> float | None:
        """The gauge and the parts together."""
        return None if self.parts is None else math.hypot(self.gauge, self.parts)

    @property
    def categories(self) -> int | None:
        """The number of distinct categories (ndc): how many classes of part the gauge tells apart."""
        return max(1, int(1.41 * self.parts / self.gauge)) if self.parts is not None and self.gauge else None

    @property
    def repeatability_interval(self) -> tuple[float, float]:
        """Its 95% confidence interval, from the chi-square distribution."""
        low, high = self.repeatability * np.sqrt(self.freedom / special.chdtri(self.freedom, [0.025, 0.975]))
        return float(low), float(high)


def variation(readings: Array) -> Variation:
    """Split the variance of `readings[part, appraiser, trial]`, of two trials or more. No component is below 0.

    >>> variation(np.array([[[9.0, 11.0]], [[19.0, 21.0]]])).parts
    7.0
    """
    parts, appraisers, trials = readings.shape
    cells = readings.mean(axis=2) - readings.mean()
    of_parts, of_appraisers = cells.mean(axis=1), cells.mean(axis=0)
    freedom, crossed_freedom = parts * appraisers * (trials - 1), (parts - 1) * (appraisers - 1)
    error = crossed = float(readings.var(axis=2, ddof=1).mean())
    if crossed_freedom:
        crossed = trials * float(((cells - of_parts[:, None] - of_appraisers) ** 2).sum()) / crossed_freedom
        if error and special.fdtrc(crossed_freedom, freedom, crossed / error) >= POOLING_LEVEL:
            error = crossed = (error * freedom + crossed * crossed_freedom) / (freedom + crossed_freedom)
            freedom += crossed_freedom

    def component(means: Array, readings_in_each: int) -> float:
        return max(0.0, float(means.var(ddof=1)) - crossed / readings_in_each)

    interaction = max(0.0, crossed - error) / trials
    return Variation(
        math.sqrt(error),
        math.sqrt(component(of_appraisers, parts * trials) + interaction) if appraisers > 1 else None,
        math.sqrt(component(of_parts, appraisers * trials)) if parts > 1 else None,
        freedom,
    )

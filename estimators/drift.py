"""Steps and slow drifts of a positive quantity against its own baseline, by two EWMA charts.

The charts work on the logarithm, and count time in independent readings: a result that shares nine tenths of its
window with the one before is worth a tenth of a reading.
"""

import math
from dataclasses import dataclass, replace

from scipy.special import chdtri

_CLEARS_AT = 0.6
"""The fraction of its limit that a chart must come back to."""
_FARTHEST = 4.0
"""The most limits that a chart moves, so that it is back within one reading however large the fault was."""
_NOISE_MEMORY = 200


@dataclass(frozen=True)
class Baseline:
    """The in-control statistics of a chart, learnt from independent readings, in logarithms.

    `variance` is half the mean square of `differences` successive differences, which a slow drift does not inflate.
    `stated` is the relative uncertainty that the readings came with.
    """

    level: float = 0.0
    readings: int = 0
    variance: float = 0.0
    differences: int = 0
    stated: float = 0.0


@dataclass(frozen=True)
class Tuning:
    """The parameters of the EWMA charts. Counts and memories are in independent readings.

    A change counts once it is over both `smallest`, a fraction, and `sigmas` standard deviations of the chart.
    The baseline is the mean of the first `baseline` readings, and judging begins after `judges_after` of them.
    With `outliers`, it takes three readings in a row to move the chart, however far off they are.
    """

    smallest: float
    sigmas: float = 5.0
    baseline: int = 5
    judges_after: int = 1
    outliers: bool = False


@dataclass(frozen=True)
class Change:
    """The chart's and the last value's change, and the chart's limit, as fractions of the baseline.

    `moved` is None between the levels for raising and for clearing.
    """

    smoothed: float
    latest: float
    limit: float
    moved: bool | None

    @property
    def present(self) -> bool:
        """Whether the EWMA is past its limit and the last value confirms it. An EWMA lags a fault that has gone."""
        return bool(self.moved) and self.latest * math.copysign(1, self.smoothed) > _CLEARS_AT * self.limit


class Overlap:
    """Weighs a series of rolling windows by how much of each is new."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """The window is filling again."""
        self._origin_s = math.nan
        self._time_s = math.nan
        self._window_s = 0.0
        self._full = False

    def weight(self, time_s: float, window_s: float) -> float:
        """The new fraction of the window that ends at `time_s`, or 0 while its start has not begun to move."""
        step_s, start_s = time_s - self._time_s, time_s - window_s
        if not step_s >= 0 or window_s < self._window_s / 2:
            self._origin_s, self._full = start_s, False
        elif start_s - self._origin_s > 0.1 * window_s:
            self._full = True
        self._time_s, self._window_s = time_s, window_s
        if not self._full:
            return 0.0
        return 1.0 if step_s >= window_s else step_s / window_s


class DriftChart:
    """A fast EWMA for steps and a slow one for drifts that the noise hides.

    The noise is learnt from the readings. A stated uncertainty includes model error, which is the same in every
    reading and drops out of a change, so it serves only as a ceiling while readings are few.
    """

    def __init__(self, tuning: Tuning, baseline: Baseline | None = None) -> None:
        self.baseline = baseline or Baseline()
        self._tuning = tuning
        self._memories = (3.0, 12.0) if tuning.outliers else (0.5, 8.0)
        self._fast = 0.0 if tuning.outliers else None
        self._slow = 0.0
        self._last_reading: float | None = None
        self._since_reading = 1.0
        self._bound_scatter()

    @property
    def judging(self) -> bool:
        """Whether there is enough of a baseline to judge by."""
        return self.baseline.readings >= self._tuning.judges_after

    @property
    def learnt(self) -> bool:
        """Whether the baseline's level is fixed."""
        return self.baseline.readings >= self._tuning.baseline

    def add(self, value: float, std: float, weight: float = 1.0) -> Change | None:
        """Take a value, its standard uncertainty and its new fraction of a reading.

        None until the chart can judge, and for a value so much less certain than usual that it tells nothing.
        """
        if not (0 < value < math.inf and 0 <= std < math.inf and 0 < weight <= 1):
            raise ValueError("a chart needs a positive value, a finite uncertainty and a weight above 0 and up to 1")
        baseline, smallest = self.baseline, self._tuning.smallest
        level, stated = math.log(value), std / value
        # A window that straddles a change fits badly, and says so. That is no reason to widen the limits.
        unusual = stated - baseline.stated if baseline.readings else 0.0
        if 2 * unusual > max(abs(level - baseline.level), smallest):
            return None
        noise = max(self._scatter, min(baseline.stated, self._most_scatter))
        change = self._judge(level - baseline.level, noise, weight) if self.judging else None
        self._since_reading += weight
        if change and change.moved:
            self._last_reading = None
        elif self._since_reading > 1 - 1e-9:
            self._since_reading = 0.0
            self._learn(level, stated, noise)
        return change

    def _limit(self, noise: float, memory: float) -> float:
        # tanh(1 / 2 memory) is an EWMA's variance on independent readings, and bounds it on overlapping ones.
        spread = noise * math.sqrt(math.tanh(0.5 / memory) + 1 / self.baseline.readings)
        return max(self._tuning.smallest, self._tuning.sigmas * spread)

    def _judge(self, deviation: float, noise: float, weight: float) -> Change:
        fast_memory, slow_memory = self._memories
        fast_limit, slow_limit = self._limit(noise, fast_memory), self._limit(noise, slow_memory)
        pull = _within(deviation, 1.8 * fast_limit) if self._tuning.outliers else deviation
        # After a restart the chart starts from its first value, or it would call a standing fault gone.
        fast = pull if self._fast is None else self._fast
        self._fast = fast = _within(fast - math.expm1(-weight / fast_memory) * (pull - fast), _FARTHEST * fast_limit)
        slow = self._slow - math.expm1(-weight / slow_memory) * (pull - self._slow)
        # A step is the fast chart's business. The slow one would remember it for long after it had gone.
        self._slow = slow = slow if abs(fast - slow) < fast_limit else 0.0
        level, limit = max((fast, fast_limit), (slow, slow_limit), key=lambda pair: abs(pair[0]) / pair[1])
        moved = True if abs(level) > limit else False if abs(level) < _CLEARS_AT * limit else None
        return Change(math.expm1(level), math.expm1(deviation), limit, moved)

    def _learn(self, level: float, stated: float, noise: float) -> None:
        new = self.baseline
        # Neither the level nor the noise may learn much from the start of a step.
        usual = self._limit(noise, self._memories[0]) / 2 if self.judging else math.inf
        if not self.learnt and abs(level - new.level) < usual:
            count = new.readings + 1
            # One bad fit among the first readings must not set the ceiling on the noise.
            stated = min(stated, new.stated) if new.readings else stated
            new = replace(new, level=new.level + (level - new.level) / count, stated=stated, readings=count)
        if self._last_reading is not None:
            step = abs(level - self._last_reading)
            if self.judging:
                step = min(step, max(4 * noise, self._tuning.smallest / 5))
            count = min(new.differences + 1, _NOISE_MEMORY)
            new = replace(new, variance=new.variance + (step**2 / 2 - new.variance) / count, differences=count)
        self._last_reading, self.baseline = level, new
        self._bound_scatter()

    def _bound_scatter(self) -> None:
        # Successive differences share their readings, so n of them have about 2n/3 degrees of freedom.
        freedom = 2 * self.baseline.differences / 3
        if not freedom:
            self._scatter, self._most_scatter = 0.0, math.inf
            return
        scatter = math.sqrt(self.baseline.variance)
        self._scatter = scatter * (1 + 1 / math.sqrt(2 * freedom))
        self._most_scatter = scatter * math.sqrt(freedom / float(chdtri(freedom, 0.99)))


def _within(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)

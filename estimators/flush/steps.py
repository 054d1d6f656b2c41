"""Step detection: when the inlet turned warm or cold, from one time series of wall temperature.

That series is the `level`, in K, such as the mean over all tubes. Times are in seconds.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..inputs import Array
from ..lockin.series import Bins

LEAST_STEP_K = 0.15
_SURELY = 3  # standard deviations of the noise
_NOISES = 12  # the smallest step, in standard deviations of the noise
_SHARE = 0.25
"""A swing counts as a step from this share of the record's range."""
_BEGUN, _SETTLED = 0.04, 0.01  # of the swing
_REACH = 2  # time bins to either side, in a central difference
_LEAD_IN = 0.3  # time scales
_BASELINE, _SLOWED = 0.2, 0.9  # of the time since the onset; of the greatest change in such a time
_PASSED = 0.4
"""A step has passed when the level moves at under this share of its mean slope from the onset to half of the way."""


@dataclass(frozen=True)
class Step:
    """A step of the level by `size_k`, which is negative for cooling.

    `onset_s` is the last time at which at most 4% of it was done, and `rise_s` runs from then until it is half done.
    It has `passed` if another step follows, or if the level has flattened by the end of the record.
    """

    onset_s: float
    rise_s: float
    size_k: float
    passed: bool


def level_of(bins: Bins, columns: slice | Array) -> Array:
    """The mean of some columns in K, relative to its first value, without jumps at NaN gaps or between segments."""
    values = bins.values[:, columns]
    if not np.isfinite(level := values.mean(axis=1)).all():
        changes = np.diff(_bridged(values), axis=0)
        level = np.cumsum([0.0, *(np.nansum(changes, axis=1) / np.maximum(np.isfinite(changes).sum(axis=1), 1))])
    return np.cumsum([0.0, *(np.diff(level) * (np.diff(bins.segments) == 0))])


def find_steps(times_s: Array, level: Array) -> list[Step]:
    """The warm and cold steps, in order, by peak detection with hysteresis. Under four samples give none.

    A step is at least `LEAST_STEP_K`, 12 standard deviations of the noise, and a quarter of the level's range.
    """
    if len(level) < 4:
        return []
    turns = _turning_points(level, max(LEAST_STEP_K, _NOISES * _noise(level), _SHARE * float(np.ptp(level))))
    steps = []
    for first, last in pairwise(turns):
        size = float(level[last] - level[first])
        times, done = times_s[first : last + 1], (level[first : last + 1] - level[first]) / size
        half = int(np.argmax(done >= 0.5))
        begun = int(np.flatnonzero(done[:half] <= _BEGUN)[-1])
        rise_s = float(times[half] - times[begun])
        lately = 1 - np.interp(times_s[-1] - rise_s / 2, times, done)
        steps.append(Step(float(times[begun]), rise_s, size, last != turns[-1] or lately < _PASSED / 4))
    return steps


def _noise(level: Array) -> float:
    """The standard deviation of a smooth level's noise, from its second differences."""
    return 1.4826 * float(np.median(np.abs(np.diff(level, 2)))) / np.sqrt(6)


def _turning_points(level: Array, least: float) -> list[int]:
    """The extremes between which the level swings by `least` or more."""
    turns, low, high, rising = [], 0, 0, None
    for now, value in enumerate(level.tolist()):
        low, high = (now if value < level[low] else low), (now if value > level[high] else high)
        if rising is not True and value - level[low] >= least:
            turns, high, rising = [*turns, low], now, True
        elif rising is not False and level[high] - value >= least:
            turns, low, rising = [*turns, high], now, False
    return [*turns, high if rising else low] if turns else []


def _bridged(values: Array) -> Array:
    """Each gap filled with the last value before it."""
    last = np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values))[:, None], 0), axis=0)
    return np.take_along_axis(values, last, axis=0)


def after_settling(bins: Bins, upstream: Array) -> tuple[Bins, float | None]:
    """Trim the start of a camera's record, if the part's temperature was still settling before the step.

    The two are told apart in the columns `upstream`, where the decay ends first and the step is sharpest.
    Gives the record from just before the step, and the step's time scale in s: the level's range over its steepest
    slope. If there is nothing to trim, it gives the whole record and None.

    The decay of a part that arrived warm is so nearly over by the step that it is better left out than modelled.
    """
    times, level = bins.times_s, level_of(bins, slice(None))
    if len(times) < 4 * _REACH:
        return bins, None
    lead = level_of(bins, upstream)
    pace = _pace(times, lead)
    last = int(np.flatnonzero(pace >= pace.max() / 3)[-1])
    # Going back from there, the lull before the step is where the pace is far under the most that it reaches later.
    lulls = np.flatnonzero(pace[:last] < np.maximum.accumulate(pace[last:0:-1])[::-1] / 4)
    if not lulls.size:
        return bins, None
    begins_s = times[lulls[-1] + _REACH] - _LEAD_IN * float(np.ptp(lead) / pace.max())
    if np.ptp(level[times <= max(begins_s, times[_REACH])]) < _SETTLED * np.ptp(level):
        return bins, None
    return bins[times >= begins_s], float(np.ptp(level) / _pace(times, level).max())


def past_steepest(times_s: Array, level: Array, onset_s: float) -> bool:
    """Whether a level that began to move at `onset_s` has clearly slowed down by the end of the record."""
    change = np.abs(level - np.interp(times_s - _BASELINE * (times_s[-1] - onset_s), times_s, level))
    return bool(change[-1] + _SURELY * _noise(level) < _SLOWED * change[times_s >= onset_s].max(initial=0))


def _pace(times: Array, level: Array) -> Array:
    """The size of the level's slope, from `_REACH` bins after its start to as many before its end."""
    return np.abs(level[2 * _REACH :] - level[: -2 * _REACH]) / (times[2 * _REACH :] - times[: -2 * _REACH])

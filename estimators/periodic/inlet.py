"""Spline prior for inlet temperature drift and for a part's initial transient, under periodic heating.

Both are one unknown waveform at the inlet: a part that arrived warm is one whose inlet was warm until just before.
"""

from dataclasses import dataclass

import numpy as np

from ..bank.waveform import Waveform, waveform
from ..inputs import Array
from ..lockin.series import Bins

_BEFORE = np.array([0.7, 0.45, 0.3, 0.21, 0.16, 0.125, 0.1, 0.08, 0.062, 0.046, 0.03, 0.015])
_DURING = np.array([0.0, 0.04, 0.2, 0.4, 0.6, 0.8, 1.0, 1.2])
"""Knots before and after the first frame, as shares of the record's length."""
_WANDER_K = 0.1
"""How far a bench's inlet may be expected to move from one knot to the next."""
_LEAST_FRAMES, _SLOPE_F_TEST = 4, 25  # time bins, and the F statistic, that a significant slope needs
_SETTLING_SHARE, _RECENT = 0.3, 0.12  # of the record's length
_SHARPEST, _RISE, _LATEST = 0.25, 0.02, 0.8  # see `waveform`; the last two are shares of the record's length
_STILL_COMPONENTS, _SETTLING_COMPONENTS = 5, 12


@dataclass(frozen=True)
class Inlet:
    """The inlet temperature's `spline`, and in `spreads` the prior standard deviation of each coefficient, in K.

    It is `unsettled` if the walls changed fast before the heating began, or are suspected to have. It `drifts` if
    they changed significantly but slowly. `shapes[time, order]` are Chebyshev polynomials that span the wall histories
    that it can cause. `signs` bounds each coefficient: 1 for 0 or more, -1 for 0 or less, and 0 for free. A part that
    is cooling was only ever cooled.
    """

    spline: Waveform
    spreads: Array
    unsettled: bool
    shapes: Array
    signs: Array
    drifts: bool


def inlet_for(bins: Bins, level: Array, unheated: Array, suspected: bool) -> Inlet:
    """Build the inlet's prior from the bank's mean temperature `level`, in K for each time bin.

    `unheated` is a mask of the bins before the heating began, whose slope gives the size of the initial transient.
    If one is `suspected`, it is taken to be at least the range of `level`. Above 0.2 K the part is unsettled.
    """
    times, span_s = bins.times_s, float(np.ptp(bins.times_s))
    knots = times[0] + span_s * np.concatenate([-_BEFORE, _DURING])
    pace = _pace(times[unheated], level[unheated])
    earlier_k = max(_SETTLING_SHARE * span_s * abs(pace), float(np.ptp(level)) * suspected)
    recent = 1 / np.hypot(1, (knots[1:-1] - times[0]) / (_RECENT * span_s))
    spreads = np.where(knots[1:-1] <= times[0], np.maximum(earlier_k * recent, _WANDER_K), _WANDER_K)
    settling = earlier_k > 2 * _WANDER_K
    clock = ((times - times[0]) / span_s) ** (0.6 if settling else 1.0)
    orders = np.arange(1, (_SETTLING_COMPONENTS if settling else _STILL_COMPONENTS) + 1)
    spline = waveform(knots, float(times[-1]), _RISE * span_s, _LATEST * span_s, _SHARPEST)
    signs = np.sign(pace) * settling * (knots[1:-1] < times[0])
    return Inlet(
        spline,
        spreads,
        settling,
        np.cos(np.outer(np.arccos(2 * clock - 1), orders)),
        signs,
        bool(pace) and not settling,
    )


def _pace(times: Array, level: Array) -> float:
    """The level's slope in K/s, or 0 unless it is significant."""
    if len(times) < _LEAST_FRAMES or not np.ptp(level):
        return 0.0
    explained = np.corrcoef(times, level)[0, 1] ** 2
    needed = _SLOPE_F_TEST * (1 + (6 / len(times)) ** 4)
    return float(np.polyfit(times, level, 1)[0]) if explained * (len(times) - 2) > needed * (1 - explained) else 0.0

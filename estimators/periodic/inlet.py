"""An inlet whose temperature is not steady, or a part that was not at the fluid's when the data began.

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
_LEAST_FRAMES, _SLOPE_F_TEST = 4, 25
_SETTLING_SHARE, _RECENT = 0.3, 0.12  # of the record's length
_SHARPEST, _RISE, _LATEST = 0.25, 0.02, 0.8
_STILL_COMPONENTS, _SETTLING_COMPONENTS = 5, 12


@dataclass(frozen=True)
class Inlet:
    """The `spline` of the waveform, and the prior's standard deviation for each of its coefficients, in K.

    It is `unsettled` if the walls were seen to change fast before the heating began, and it `drifts` if slowly.
    `shapes[time, any]` span the histories that it can cause. A coefficient has the sign in `signs`, where that is
    not 0: a part that is cooling was only ever cooled.
    """

    spline: Waveform
    spreads: Array
    unsettled: bool
    shapes: Array
    signs: Array
    drifts: bool


def inlet_for(bins: Bins, level: Array, unheated: Array, suspected: bool) -> Inlet:
    """The inlet's possible waveforms, given the bank's mean `level` and which of its times are `unheated`.

    If it is `suspected`, the part is taken to be unsettled even where too few of those show it.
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

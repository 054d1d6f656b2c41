"""The periodic method's window of data, and the part of it that is fitted."""

from dataclasses import dataclass

import numpy as np

from ..bank.geometry import Bank
from ..bank.profiles import FrameLayout
from ..inputs import Array, UnusableError
from ..lockin.maps import LockInWindow
from ..lockin.power import covering
from ..lockin.series import Bins
from . import courses
from .courses import PowerCourses

TOO_FEW_FRAMES = "too few usable frames have come"
TIME_BINS = 400
_STEADY_PERIODS, _MOST_QUICK_PERIODS, _QUICK_S = 1.5, 4.0, 15.0
_BINS, _BOILING_BINS = 30, 60
_LEAST_FRAMES, _LEAST_HEATED_S, _LEAST_READINGS = 6, 0.4, 4
_LEAST_UNSEEN_S = 0.9
"""Fewer data than this cannot tell a switch-on just before them from heating that has long been on."""
_FROZEN_S, _FROZEN_FRAMES = 3.0, 10
_LOG_AHEAD_S, _LOG_LATE_S, _LOG_SLACK = 0.25, 2.0, 1.5
_LEAST_LEAD_IN_S, _LONGEST_LEAD_IN_S = 1.0, 10.0
_FIRST_MOMENTS_S = 0.4


@dataclass(frozen=True)
class PeriodicSnapshot:
    """All that a fit needs of the stream. It shares nothing that the estimator will change.

    `profiles` hold what the `layout` keeps of the frames, in kelvin, and `pixels` stand behind each column.
    `last_s` is the time of the last frame, and `last_usable_s` that of the last one in the profiles.
    """

    layout: FrameLayout
    profiles: Bins
    pixels: Array
    power: Bins
    frequency_hz: float | None
    last_usable_s: float
    last_s: float
    lock_in: LockInWindow
    warnings: tuple[str, ...]


def bins_along(bank: Bank) -> int:
    """How many bins a tube gets. A dry-out is placed to a bin, so boiling gets more."""
    return _BOILING_BINS if bank.boiling else _BINS


def is_steady(heated_s: float, frequency_hz: float | None, from_rest: bool) -> bool:
    """Whether the steady fit takes over. Data `from_rest` tell more of a bench's effects, so theirs waits longer."""
    periods = heated_s * (frequency_hz or 0.0)
    return periods >= _STEADY_PERIODS and not (from_rest and heated_s < _QUICK_S and periods < _MOST_QUICK_PERIODS)


class HeatedWindow:
    """The frames of a snapshot that the power's log covers. Raises `UnusableError` if they are too few."""

    def __init__(self, snapshot: PeriodicSnapshot, offset_s: float) -> None:
        bins, self.frequency_hz = snapshot.profiles, snapshot.frequency_hz
        if len(bins) < _LEAST_FRAMES:
            raise UnusableError(TOO_FEW_FRAMES)
        frozen_s = snapshot.last_s - snapshot.last_usable_s
        if frozen_s > max(_FROZEN_S, _FROZEN_FRAMES * float(np.median(np.diff(bins.times_s)))):
            raise UnusableError(f"the picture has been frozen or blank for {frozen_s:.1f} s")
        times = bins.times_s + offset_s
        log = covering(snapshot.power, self.frequency_hz, float(times[0]), snapshot.last_usable_s + offset_s)
        self._log = log = log[log.times_s <= snapshot.last_usable_s + offset_s + _LOG_AHEAD_S]
        if len(log) < _LEAST_READINGS:
            raise UnusableError(courses.TOO_FEW_READINGS)
        self._onset_s, self._seen = courses.switch_on(log, self.frequency_hz)
        slack_s = _LOG_SLACK * float(np.median(np.diff(log.times_s)))
        covered = (times <= log.times_s[-1] + slack_s) & (self._seen | (times >= log.times_s[0] - slack_s))
        self.notes: tuple[str, ...] = ()
        if (late_s := log.times_s[0] - times[0]) > _LOG_LATE_S and not self._seen:
            self.notes = (f"The electrical log does not cover the first {late_s:.1f} s of frames, which are left out.",)
        self._heated = bins[covered & (times > self._onset_s - (0.0 if self._seen else slack_s))]
        self._from_rest = bins[covered & (times > self._onset_s - _LONGEST_LEAD_IN_S)]
        least_s = _LEAST_HEATED_S if self._seen else _LEAST_UNSEEN_S
        if len(self._heated) < _LEAST_FRAMES or np.ptp(self._heated.times_s) < least_s:
            raise UnusableError("the heating has only just begun")
        self._first_s, self._last_s = self._heated.times_s[[0, -1]] + offset_s

    @property
    def periods(self) -> float:
        """How many periods of heating the frames span."""
        return (self._last_s - self._first_s) * (1 + 1 / len(self._heated)) * (self.frequency_hz or 0.0)

    @property
    def is_steady(self) -> bool:
        """Whether the switch-on is so long ago that the steady fit takes over."""
        at_rest = self._seen and self._from_rest.times_s[0] < self._onset_s
        return is_steady(self._last_s - self._onset_s, self.frequency_hz, from_rest=bool(at_rest))

    def transient(self) -> tuple[PowerCourses, Bins]:
        """The power and the frames for a fit from rest."""
        power = courses.transient(self._log, self._onset_s, self._seen, self._last_s, self.frequency_hz)
        # A part's first moments on the bench can be too abrupt for the inlet's spline.
        first_s = self._from_rest.times_s[0]
        skipped_s = min(_FIRST_MOMENTS_S, max(self._onset_s - first_s - _LEAST_LEAD_IN_S, 0.0))
        return power, self._from_rest[self._from_rest.times_s >= first_s + skipped_s]

    def steady(self) -> tuple[PowerCourses, Bins]:
        """The power and the frames for a fit of the steady oscillation."""
        power = courses.steady(self._log, self._onset_s, self._first_s, self._last_s, self.frequency_hz or 0.0)
        return power, self._heated

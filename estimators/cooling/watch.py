"""Follows a temperature in time, and picks the stretch of its latest cooling or warming that is to be fitted."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..fin.intake import Bin, Sample
from ..fin.shape import Radiation
from ..inputs import LARGEST_DIFFERENCE_K, UNSCALED, Array, check_kelvin
from .centre_line import Side
from .finder import CoolingFinder
from .regression import free_cooling

_HISTORY_POINTS = 1200
_HISTORY_STEP_S = 0.2


@dataclass(frozen=True)
class CoolingSettings:
    """How a cooling is fitted, with temperatures in K. Without `air_k`, coolings are found but give no h.

    `plain` asks for the two-instant formula. The first `settle_s` of a cooling are not fitted, and its result stands
    for `hold_s` after the fit's last frame. `noise_k` is one frame's.
    """

    air_k: float | None = None
    plain: bool = False
    min_fall_k: float = 1.0
    min_difference_k: float = 2.0
    settle_s: float = 0.0
    hold_s: float = 600.0
    radiation: Radiation | None = None
    flow_towards: Side | None = None
    noise_k: float | None = None

    def __post_init__(self) -> None:
        check_kelvin(air_k=self.air_k)


@dataclass(frozen=True)
class Stretch:
    """The bins to fit, or the `problem` that there are none. With `sign` -1 they are mirrored about the air."""

    bins: Sequence[Bin] = ()
    sign: int = 1
    start_s: float | None = None
    fall_k: float | None = None
    problem: str | None = None


class CoolingWatch:
    """Takes samples of a fin or a body, which messages call `subject`. Its times run from the first frame."""

    def __init__(self, settings: CoolingSettings, subject: str = "fin") -> None:
        self._settings, self._subject = settings, subject
        self.finder = CoolingFinder(settings.min_fall_k, settings.air_k, settings.min_difference_k)
        self._history: deque[tuple[float, float]] = deque(maxlen=_HISTORY_POINTS)
        self._origin_s: float | None = None
        self._now_s = 0.0

    def add(self, time_s: float, sample: Sample | None) -> None:
        """Take a frame's sample, which is None if the frame showed nothing."""
        if self._origin_s is None:
            self._origin_s = time_s
        self._now_s = time_s - self._origin_s
        if sample is None:
            return
        sample.time_s -= self._origin_s
        if not self._history or sample.time_s - self._history[-1][0] >= _HISTORY_STEP_S - 1e-6:
            self._history.append((sample.time_s, sample.level_k))
        self.finder.add(sample)

    def history(self) -> Array:
        """Recent times, and the temperature at each."""
        return np.array(self._history).reshape(-1, 2).T

    def stretch(self, settling_s: float = 0.0) -> Stretch:
        """The latest cooling, without its first `settling_s`."""
        settings, descent, air_k = self._settings, self.finder.latest(self._now_s), self._settings.air_k
        if descent is None:
            return Stretch(
                problem=f"no cooling yet: the {self._subject} has not moved smoothly towards the air's temperature "
                f"by {settings.min_fall_k:g} K"
            )
        start_s = descent.start_s()
        seen = Stretch((), descent.sign, start_s, descent.fall_k)
        if air_k is None:
            return replace(seen, problem="h needs the air's temperature")
        if (began_k := descent.peak_k - air_k) > LARGEST_DIFFERENCE_K:
            return replace(seen, problem=UNSCALED)
        from_s = start_s + max(settings.settle_s, settling_s)
        bins = free_cooling(descent.bins, air_k, from_s, settings.min_difference_k)
        if not bins and began_k < settings.min_difference_k + settings.min_fall_k:
            side = "above the air; warm it further" if descent.sign > 0 else "below the air; chill it further"
            problem = f"too little temperature difference: the {self._subject} began {began_k:.2g} K {side}"
            return replace(seen, problem=problem)
        if not bins:
            return replace(seen, problem="too little of the cooling has run at one rate to be fitted")
        if (age := self._now_s - bins[-1].last[0]) > settings.hold_s:
            problem = f"the last cooling ended {age:.0f} s ago, and its result stands for {settings.hold_s:g} s"
            return replace(seen, problem=problem)
        return replace(seen, bins=bins)

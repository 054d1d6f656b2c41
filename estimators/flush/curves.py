"""What lies behind a flush's fit, for the eye: measured against fitted, and the maps."""

from functools import cached_property

import numpy as np

from ..bank.fit import FitState
from ..bank.profiles import Profiles
from ..bank.waveform import Waveform
from ..inputs import Array
from .observations import Fronts
from .start import arrival_times


class FlushCurves:
    """Worked out on demand. Arrays are [tube, bin] or [tube, time], NaN where nothing was seen."""

    def __init__(
        self,
        state: FitState,
        seen: Fronts,
        spline: Waveform,
        profiles: Profiles,
        reached: Array,
        has_h: Array,
        shape: tuple[int, ...],
    ) -> None:
        self._state, self._seen, self._spline, self._profiles, self._shape = state, seen, spline, profiles, shape
        self._reached, self._has_h = reached, has_h
        self.positions = profiles.positions

    def in_time(self) -> tuple[Array, Array, Array]:
        """Times from the window's start, and the change of each tube's downstream half: measured and fitted."""
        histories = self._seen.histories
        used = histories.usable & (self.positions >= np.median(self.positions))
        with np.errstate(invalid="ignore"):
            measured, fitted = (
                np.sum(each * used, axis=2) / used.sum(axis=1) for each in (histories.series, self._fitted)
            )
        return histories.bins.times_s - histories.bins.times_s[0], (measured - fitted[0]).T, (fitted - fitted[0]).T

    @cached_property
    def arrival(self) -> tuple[Array, Array]:
        """When each place had made half of its change, from the first that did: measured and fitted."""
        histories = self._seen.histories
        measured, fitted = (
            np.where(self._reached, arrival_times(histories.bins.times_s, series), np.nan)
            for series in (histories.series, self._fitted)
        )
        return measured - np.nanmin(measured), fitted - np.nanmin(measured)

    def maps(self) -> dict[str, Array]:
        """The measured arrival time, and the fitted model's h."""
        model, x = self._state.problem.model, self._state.x
        h = model.mean_h(x)[:, None] if model.points else model.h_along(x, model.edges)
        h = np.where(self._seen.histories.usable & self._has_h[:, None], h, np.nan)
        painted = self._profiles.canvas.painted
        return {"arrival_time_s": painted(self.arrival[0], self._shape), "h_w_m2k": painted(h, self._shape)}

    @cached_property
    def _fitted(self) -> Array:
        """The fitted histories with each place's gain and offset, as [time, tube, bin]."""
        state, histories = self._state, self._seen.histories
        courses = self._spline.histories(histories.bins, state.x[0, self._seen.inlet_columns])
        gains = self._seen.predict(state.x, state.field.outer).gains
        fitted = np.moveaxis(np.ascontiguousarray(state.field.outer).view(np.float64) @ courses, -1, 0) * gains
        return fitted + np.mean(histories.series - fitted, axis=0)

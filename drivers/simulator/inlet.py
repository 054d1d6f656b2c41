"""The simulated valve, hose and header that bring a step of temperature to each tube's inlet."""

from dataclasses import dataclass

import numpy as np

from ...stream.calibration import Array


@dataclass(frozen=True)
class InletStep:
    """A valve that lets in fluid `size_k` warmer for `open_s`, or for good, and does so again every `repeat_s`.

    The lags are first-order time constants in series. The header's delay and lag are those of the last tube, and grow
    evenly from nothing at the first.
    """

    size_k: float
    open_s: float | None = None
    repeat_s: float | None = None
    valve_lag_s: float = 0.0
    hose_lag_s: float = 0.0
    header_delay_s: float = 0.0
    header_lag_s: float = 0.0

    def time_open(self, since_s: Array) -> Array:
        """For how long in all the valve has been open, at these times since it first opened."""
        since_s = np.maximum(since_s, 0.0)
        if self.open_s is None:
            return since_s
        cycles, rest_s = np.divmod(since_s, self.repeat_s) if self.repeat_s else (0.0, since_s)
        return cycles * self.open_s + np.minimum(rest_s, self.open_s)


class Header:
    """The rises at the inlets of `count` tubes, step by step from the valve's first opening."""

    def __init__(self, inlet: InletStep, count: int, step_s: float) -> None:
        self._inlet, self._step_s, self._steps = inlet, step_s, 0
        place = np.linspace(0.0, 1.0, count)
        self._delays_s = inlet.header_delay_s * place
        lags = np.array(np.broadcast_arrays(inlet.valve_lag_s, inlet.hose_lag_s, inlet.header_lag_s * place)) / step_s
        with np.errstate(divide="ignore"):
            self._left = np.exp(-1 / lags)
        self._mean_left = lags * (1 - self._left)
        self._rises = np.zeros_like(lags)

    def step(self) -> Array:
        """Each inlet's mean rise over the next step."""
        edges_s = self._step_s * np.array([[self._steps], [self._steps + 1]]) - self._delays_s
        before_s, after_s = self._inlet.time_open(edges_s)
        mean = self._inlet.size_k * (after_s - before_s) / self._step_s
        for rise, left, mean_left in zip(self._rises, self._left, self._mean_left, strict=True):
            behind = rise - mean
            rise[:] = mean + behind * left
            mean = mean + behind * mean_left
        self._steps += 1
        return mean

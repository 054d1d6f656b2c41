"""Finding where a flushed part sits, from the stripes that the step of the inlet's temperature draws."""

import numpy as np

from ...estimators.finding import has_contrast, locate
from ...estimators.inputs import Array
from ...stream.messages import UNUSABLE, Frame, Samples
from .placing import LOOK_EVERY_NS, MOST_HELD_BYTES, PATIENCE_NS, out_of_reach
from .window import Window

_LEAST_CHANGE_K = 0.5
_PASSED = 0.6
"""The front has passed when the tubes' far ends have changed by this share of what their inlet ends have."""


class StepPlacing:
    """Holds a part's messages until a warm or cold front has run along its tubes. Then `shift` or `refusal` is set.

    A core is placed by the estimator and probes are fixed to their tube, so neither is searched for.
    """

    def __init__(self, window: Window, reach_px: int) -> None:
        self._window, self._reach_px = window, reach_px
        self._regions = [table.region() for table in window.rig.regions]
        self._before: Array | None = None
        self._first_ns: int | None = None
        self._stepped_ns: int | None = None
        self._next_ns = 0
        self._bytes = 0
        self.held: list[Frame | Samples] = []
        self.shift: tuple[int, int] | None = None if reach_px and not window.rig.has_derived_regions else (0, 0)
        self.refusal: str | None = None

    def hold(self, message: Frame | Samples) -> None:
        """Keep a message, and now and then look for the tubes in one."""
        self.held.append(message)
        if not isinstance(message, Frame) or self.shift is not None:
            return
        now_ns = message.stamp.time_ns
        self._first_ns = now_ns if self._first_ns is None else self._first_ns
        self._bytes += message.counts.nbytes
        while self._stepped_ns is None and self._bytes > MOST_HELD_BYTES // 2:  # The step may be long in coming.
            oldest = self.held.pop(0)
            self._bytes -= oldest.counts.nbytes if isinstance(oldest, Frame) else 0
        last_look = (
            (self._stepped_ns is not None and now_ns - self._stepped_ns >= PATIENCE_NS)
            or now_ns - self._first_ns >= self._window.rig.limits.time_limit_s * 1e9
            or self._bytes >= MOST_HELD_BYTES
        )
        if (last_look or now_ns >= self._next_ns) and not message.stamp.flags & UNUSABLE:
            self._next_ns = now_ns + LOOK_EVERY_NS
            self._look(message, last_look)
        elif self._bytes >= MOST_HELD_BYTES:
            self.shift = (0, 0)

    def _look(self, frame: Frame, last: bool) -> None:
        kelvin = self._window.radiometry.picture(frame, 0.0).kelvin()
        self._before = kelvin if self._before is None else self._before
        if kelvin.shape != self._before.shape or not self._window.suits(kelvin.shape):
            self.shift = (0, 0)  # The window gives the reason.
            return
        change = np.nan_to_num(kelvin - self._before)
        inlet, outlet = self._end_profiles(change)
        step = inlet[np.argmax(np.abs(inlet))]
        rise = change * np.sign(step)
        if abs(step) < _LEAST_CHANGE_K or not has_contrast(rise):
            self.shift = (0, 0) if last else None  # With nothing to see, the estimator gives the better reason.
            return
        self._stepped_ns = frame.stamp.time_ns if self._stepped_ns is None else self._stepped_ns
        if outlet.sum() * np.sign(step) >= _PASSED * abs(inlet.sum()):
            self.shift = locate(rise, self._regions, self._reach_px, is_rise=True)
        elif last:
            # A front that is still under way would be taken for the tubes' ends, so only the shift across is sought.
            stripes = np.broadcast_to(rise.mean(axis=self._along, keepdims=True), rise.shape)
            self.shift = locate(stripes, self._regions, self._reach_px, is_rise=True)
        if self.shift is None and last:
            self.refusal = out_of_reach(self._reach_px)

    @property
    def _along(self) -> int:
        """The picture's axis that the tubes run along."""
        return 0 if self._window.rig.required.flow_towards in ("top", "bottom") else 1

    def _end_profiles(self, change: Array) -> tuple[Array, Array]:
        """The mean change across the bank in the first and in the last quarter of the regions' length."""
        spans = np.array([(region.rows, region.columns) for region in self._regions])
        along, across = spans[:, self._along], spans[:, 1 - self._along]
        upright = change.T if self._along else change
        bank = upright[along.min() : along.max(), max(across.min() - self._reach_px, 0) : across.max() + self._reach_px]
        bank = bank[::-1] if self._window.rig.required.flow_towards in ("top", "left") else bank
        quarter = max(len(bank) // 4, 1)
        return bank[:quarter].mean(axis=0), bank[-quarter:].mean(axis=0)

"""Finding where a part sits on its `[[regions]]` before any of its frames is measured."""

from typing import Protocol

import numpy as np

from ...estimators.finding import has_contrast, locate
from ...estimators.inputs import Array
from ...stream.messages import UNUSABLE, Frame, Samples
from ..rig import Rig
from .window import Window

Shift = tuple[int, int]

_LOOK_EVERY_NS = 250_000_000
_PATIENCE_NS = 3_000_000_000
_MOST_HELD_BYTES = 256 * 2**20


class Search(Protocol):
    """Looks for one part's tubes in a few pictures a second."""

    excited: bool
    """Whether the heating or the step has begun."""

    def look(self, kelvin: Array, heated: bool, last: bool) -> Shift | None:
        """The part's shift, if it is found. At the `last` look None refuses the part.

        With nothing to see by then the answer is no shift, as the estimator gives the better reason.
        """
        ...


class Placing:
    """Holds a part's messages until `search` has found its tubes. Then `shift` or `refusal` is set.

    A core is placed by the estimator and probes are fixed to their tube, so neither is searched for.
    """

    def __init__(self, window: Window, reach_px: int, search: Search) -> None:
        self._window, self._reach_px, self._search = window, reach_px, search
        self._first_ns: int | None = None
        self._excited_ns: int | None = None
        self._shape: tuple[int, ...] | None = None
        self._next_ns = 0
        self._bytes = 0
        self.held: list[Frame | Samples] = []
        is_sought = reach_px and window.rig.regions and not window.rig.has_derived_regions
        self.shift: Shift | None = None if is_sought else (0, 0)
        self.refusal: str | None = None

    def hold(self, message: Frame | Samples, heated: bool) -> None:
        """Keep a message, and now and then look for the tubes in one."""
        self.held.append(message)
        if not isinstance(message, Frame) or self.shift is not None:
            return
        now_ns = message.stamp.time_ns
        self._first_ns = now_ns if self._first_ns is None else self._first_ns
        self._bytes += message.counts.nbytes
        while self._excited_ns is None and self._bytes > _MOST_HELD_BYTES // 2:  # The start may be long in coming.
            oldest = self.held.pop(0)
            self._bytes -= oldest.counts.nbytes if isinstance(oldest, Frame) else 0
        must_end = (
            now_ns - self._first_ns >= self._window.rig.limits.time_limit_s * 1e9 or self._bytes >= _MOST_HELD_BYTES
        )
        last = must_end or (self._excited_ns is not None and now_ns - self._excited_ns >= _PATIENCE_NS)
        if message.stamp.flags & UNUSABLE:
            self.shift = (0, 0) if must_end else None
        elif last or now_ns >= self._next_ns:
            self._next_ns = now_ns + _LOOK_EVERY_NS
            self._look(message, heated, last)

    def _look(self, frame: Frame, heated: bool, last: bool) -> None:
        self._shape = self._shape or frame.counts.shape
        if frame.counts.shape != self._shape or not self._window.suits(frame.counts.shape):
            self.shift = (0, 0)  # The window gives the reason.
            return
        self.shift = self._search.look(self._window.radiometry.picture(frame, 0.0).kelvin(), heated, last)
        if not self._search.excited:
            self._excited_ns = None
        elif self._excited_ns is None:
            self._excited_ns = frame.stamp.time_ns
        if self.shift is None and last:
            self.refusal = f"the part is not within {self._reach_px} pixels of its regions; seat it again"


class HeatingSearch:
    """Finds heated tubes by their change since the last unheated picture, or else by their temperature.

    `from_cold` says that the first picture is unheated, whatever the meter says by the time that it is looked at.
    """

    def __init__(self, rig: Rig, reach_px: int, from_cold: bool = False) -> None:
        self._regions = [table.region() for table in rig.regions]
        self._reach_px, self._from_cold = reach_px, from_cold
        self._before: Array | None = None
        self._found: Shift | None = None
        self.excited = False

    def look(self, kelvin: Array, heated: bool, last: bool) -> Shift | None:
        """See `Search`."""
        self.excited, self._from_cold = heated, self._from_cold or not heated
        if self._before is None or not heated:
            self._before = kelvin
        # A part that arrives warm may still be cooling, so the change counts whatever its sign.
        views = [(np.abs(kelvin - self._before), True)]
        views = [view for view in (views if self._from_cold else [(kelvin, False), *views]) if has_contrast(view[0])]
        shifts = (locate(picture, self._regions, self._reach_px, is_rise) for picture, is_rise in views)
        earlier, self._found = self._found, next(filter(None, shifts), None)
        if last:
            return self._found if views else (0, 0)
        # The first faint stripes are mostly noise, so two looks must agree.
        return self._found if self._found == earlier else None

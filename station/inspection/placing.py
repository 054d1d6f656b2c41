"""Finding where a part sits before any of its frames is measured."""

from ...estimators.finding import has_contrast, locate
from ...estimators.inputs import Array
from ...stream.messages import UNUSABLE, Frame, Samples
from .window import Window

LOOK_EVERY_NS = 250_000_000
PATIENCE_NS = 3_000_000_000
MOST_HELD_BYTES = 256 * 2**20


def out_of_reach(reach_px: int) -> str:
    """The reason given for a part that was not found."""
    return f"the part is not within {reach_px} pixels of its regions; seat it again"


class Placing:
    """Holds a part's messages until heating has drawn its tubes. Then `shift` or `refusal` is set."""

    def __init__(self, window: Window, reach_px: int, from_cold: bool = False) -> None:
        self._from_cold = from_cold
        self._window, self._reach_px = window, reach_px
        self._regions = [table.region() for table in window.rig.regions]
        self._first_ns: int | None = None
        self._heated_ns: int | None = None
        self._next_ns = 0
        self._bytes = 0
        self.held: list[Frame | Samples] = []
        self.shift: tuple[int, int] | None = None if reach_px and self._regions else (0, 0)
        self.refusal: str | None = None

    def hold(self, message: Frame | Samples, heated: bool) -> None:
        """Keep a message, and now and then look for the tubes in one."""
        self.held.append(message)
        if not isinstance(message, Frame) or self.shift is not None:
            return
        now_ns = message.stamp.time_ns
        self._bytes += message.counts.nbytes
        self._first_ns = now_ns if self._first_ns is None else self._first_ns
        self._heated_ns = now_ns if heated and self._heated_ns is None else self._heated_ns
        last_look = (
            (self._heated_ns is not None and now_ns - self._heated_ns >= PATIENCE_NS)
            or now_ns - self._first_ns >= self._window.rig.limits.time_limit_s * 1e9
            or self._bytes >= MOST_HELD_BYTES
        )
        if last_look or (self._heated_ns is not None and now_ns >= self._next_ns):
            self._next_ns = now_ns + LOOK_EVERY_NS
            self._look(message, last_look)

    def _look(self, frame: Frame, last: bool) -> None:
        kelvin = None if frame.stamp.flags & UNUSABLE else self._view(frame)
        if kelvin is not None and self._window.suits(kelvin.shape) and has_contrast(kelvin):
            self.shift = locate(kelvin, self._regions, self._reach_px, is_rise=self._from_cold)
            if self.shift is None and last:
                self.refusal = out_of_reach(self._reach_px)
        elif last:
            self.shift = (0, 0)  # With nothing to see, the estimator gives the better reason.

    def _view(self, frame: Frame) -> Array:
        """Its temperatures, or if the part was seen cold, their rise since then."""
        usable = (held for held in self.held if isinstance(held, Frame) and not held.stamp.flags & UNUSABLE)
        first = next(held for held in usable if held.counts.shape == frame.counts.shape)
        now, then = (self._window.radiometry.picture(each, 0.0).kelvin() for each in (frame, first))
        return now - then if self._from_cold else now

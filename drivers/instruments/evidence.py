"""The evidence in the monitor's heartbeat that a heater or a valve may be on."""

import math
import time

from ...stream.calibration import ZERO_CELSIUS_K
from ...stream.messages import SECOND_NS
from ...stream.state import BLIND_S, PartState, State

CAMERA = "camera"
COOL_DOWN_K = 5.0
OVERTIME_S = 2.0
"""How long a heater or a valve stays on past a part's time limit, while the verdict awaits the last fit."""


def measured_part(state: State | None) -> PartState | None:
    """The part that awaits its verdict, if there is one."""
    part = state.part if state is not None and state.layout.by_part else None
    return part if part is not None and part.verdict is None else None


class Evidence:
    """Follows the heartbeat. With a `limit_c`, the wall must also be known to be cooler than that.

    The station's `phase` is no guide: it is `waiting` or `stalled` for lack of this very driver's samples.
    """

    def __init__(self, limit_c: float | None) -> None:
        self._limit_k = None if limit_c is None else limit_c + ZERO_CELSIUS_K
        self._usable_frames: int | None = None
        self.seen_s = -math.inf
        """When the count of usable frames was last found to have risen."""
        self.at_limit = self.too_hot = self.unreadable = False
        """`too_hot` lasts until the wall has cooled. `unreadable` is for frames that come, but show no temperature."""

    def objection(self, state: State | None, now_s: float) -> str | None:
        """Why the output must be off now, or None. `now_s` is on a steady clock."""
        self.at_limit = self.unreadable = False
        if state is None:
            return "the monitor is silent"
        delivers = self._camera_delivers(state, now_s)
        # This host's clock counts too, since a heartbeat may have been long on its way.
        old = max(state.wall_ns, time.time_ns()) - state.time_ns > BLIND_S * SECOND_NS
        if self._limit_k is not None:
            if state.hottest_k is None or math.isnan(state.hottest_k):
                self.unreadable = delivers and not old
            else:
                self.at_limit = state.hottest_k >= self._limit_k
                self.too_hot = state.hottest_k >= self._limit_k - (COOL_DOWN_K if self.too_hot else 0)
        objections = (
            (self.too_hot, "the wall is too hot"),
            (state.phase == "ended", "the recording has ended"),
            (not delivers, "the camera gives no usable frames"),
            (old, "the monitor's latest frame is too old"),
            (self.unreadable, "the wall's temperature is unknown"),
        )
        return next((text for applies, text in objections if applies), None)

    @property
    def wall_fault(self) -> str | None:
        """What someone should look into."""
        if self.too_hot and self._limit_k is not None:
            return f"the wall reached its limit of {self._limit_k - ZERO_CELSIUS_K:g} °C"
        if self.unreadable:
            return "the wall is past the camera's range, or pixels that are not in camera.bad_pixels have no value"
        return None

    def _camera_delivers(self, state: State, now_s: float) -> bool:
        camera = next((source for source in state.health.sources if source.name == CAMERA), None)
        if camera is None:
            return False
        # A frozen or spoilt stream is not silent.
        usable = camera.received - camera.bad
        if self._usable_frames is not None and usable > self._usable_frames:
            self.seen_s = now_s
        self._usable_frames = usable
        return not (camera.silent or camera.ended or camera.fault) and now_s - self.seen_s <= BLIND_S

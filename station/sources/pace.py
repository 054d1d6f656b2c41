"""Playback pacing: how long to wait so that recorded times pass at a given speed."""

import time

_LONGEST_WAIT_S = 10.0
_LONGEST_CATCH_UP_S = 0.5


class Pace:
    """`speed` seconds of recording to one of the clock, or with None no waiting at all."""

    def __init__(self, speed: float | None) -> None:
        self.speed = speed
        self._anchor: tuple[int, float] | None = None

    def early_s(self, time_ns: int) -> float:
        """How long it is until this recorded time. Long gaps are skipped, and a hold-up is not made up in a rush."""
        if self.speed is None:
            return 0.0
        now = time.monotonic()
        if self._anchor:
            early_s = (time_ns - self._anchor[0]) / 1e9 / self.speed - (now - self._anchor[1])
            if -_LONGEST_CATCH_UP_S < early_s < _LONGEST_WAIT_S / min(self.speed, 1):
                return early_s
        self._anchor = time_ns, now
        return 0.0

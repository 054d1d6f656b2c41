"""Counting lost frames from gaps in the GigE Vision block ids."""

LAST_SHORT_ID = 0xFFFF
"""16-bit ids run from 1 to this and then start again at 1. 64-bit ids go on."""


class FrameIds:
    """Follows the ids of complete frames."""

    def __init__(self) -> None:
        self._last: tuple[int, int] | None = None
        self.period_ns: int | None = None
        """The time from one id to the next, once two frames have come."""

    def skipped(self, frame_id: int, time_ns: int) -> int | None:
        """How many ids lie between the last frame and this one, or None if the camera has begun counting anew."""
        last, self._last = self._last, (frame_id, time_ns)
        if last is None:
            return 0
        steps, elapsed_ns = frame_id - last[0], time_ns - last[1]
        if steps < 0 and last[0] <= LAST_SHORT_ID:
            steps += LAST_SHORT_ID
        # No more frames can be lost than there was time to take. The margin allows for times from the host's clock.
        possible = 4 * elapsed_ns / self.period_ns + 16 if self.period_ns else 1000
        if not 0 < steps <= possible:
            return None
        self.period_ns = max(elapsed_ns // steps, 1)
        return steps - 1

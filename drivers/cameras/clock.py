"""A camera's own clock, mapped to the host's Unix time."""

from ...stream.errors import InputError
from ...stream.messages import SECOND_NS

WINDOW_NS = SECOND_NS
RATE_TOLERANCE = 0.01
"""Crystals are good to about 0.0001, so a clock that is further off than this has another rate than it declares."""
JUMP_NS = SECOND_NS


class DeviceClock:
    """Gives frames the even spacing of the camera's clock and the epoch of the host's.

    A frame cannot arrive before it was taken, so the offset between the clocks is that of the promptest frames.
    It falls at once to any smaller one, and creeps up after a camera whose clock is slow.
    """

    def __init__(self, tick_rate_hz: float) -> None:
        self._tick_rate_hz = tick_rate_hz
        self._rate_errors: list[float] = []
        self.rate_holds = False
        """Whether the declared rate has been borne out against the host's clock."""
        self.forget()

    def forget(self) -> None:
        """Take the next frame as the first."""
        self._ticks: int | None = None
        self._wrapped_ticks = 0
        self._device_ns = 0
        self._offset_ns = 0
        self._creep = 0.0
        self._window_began_ns = 0
        # The smallest offset in this window and in the last, each with the time of its arrival.
        self._best: tuple[int, int] | None = None
        self._best_before: tuple[int, int] | None = None

    @property
    def offset_s(self) -> float:
        """The host's time minus the camera's."""
        return self._offset_ns / SECOND_NS

    def time_ns(self, ticks: int, arrived_ns: int, queued: bool = False) -> int | None:
        """When a frame was taken, or None if the camera's clock has jumped; `forget` and ask again.

        The arrival of a frame that was `queued` behind others says little about the clocks.
        """
        if self._ticks is None:
            self._ticks, self._device_ns = ticks, self._nanoseconds(ticks)
            self._offset_ns, self._window_began_ns = arrived_ns - self._device_ns, arrived_ns
            return arrived_ns
        wrap = 1 << max(32, self._ticks.bit_length()) if ticks < self._ticks else 0
        device_ns = self._nanoseconds(ticks + self._wrapped_ticks + wrap)
        offset_ns = arrived_ns - device_ns
        if offset_ns < self._offset_ns - JUMP_NS:  # from the future: a reboot taken for a wrap, or a clock set forward
            return None
        crept_ns = round(self._creep * (device_ns - self._device_ns))
        self._offset_ns = min(self._offset_ns + crept_ns, offset_ns)
        self._ticks, self._device_ns = ticks, device_ns
        self._wrapped_ticks += wrap
        if not queued:
            self._compare(offset_ns, arrived_ns)
        return device_ns + self._offset_ns

    def _nanoseconds(self, ticks: int) -> int:
        # In integers, as a float cannot hold a Unix time to the nanosecond.
        return ticks * SECOND_NS * 1000 // round(self._tick_rate_hz * 1000)

    def _compare(self, offset_ns: int, arrived_ns: int) -> None:
        self._best = best = min(self._best or (offset_ns, arrived_ns), (offset_ns, arrived_ns))
        if arrived_ns - self._window_began_ns < WINDOW_NS:
            return
        # Half of the shortfall is made good in each window, so that one slow window moves the times little.
        self._creep = min(max(best[0] - self._offset_ns, 0) / (2 * WINDOW_NS), RATE_TOLERANCE)
        if not self.rate_holds and self._best_before is not None:
            span_ns = best[1] - self._best_before[1]
            if span_ns < WINDOW_NS // 2:  # too close together for a slope; keep the older one
                best = self._best_before
            else:
                self._judge((self._best_before[0] - best[0]) / span_ns)
        self._best, self._best_before, self._window_began_ns = None, best, arrived_ns

    def _judge(self, rate_error: float) -> None:
        self._rate_errors = errors = [*self._rate_errors[-2:], rate_error]
        mean = sum(errors) / len(errors)
        if len(errors) >= 2 and max(map(abs, errors[-2:])) < RATE_TOLERANCE:
            self.rate_holds = True
        elif len(errors) == 3 and abs(mean) > RATE_TOLERANCE and max(errors) - min(errors) < abs(mean) / 2:
            raise InputError(
                f"its clock should tick at {self._tick_rate_hz:.6g} Hz, but against this host's it ticks at "
                f"{self._tick_rate_hz * (1 + mean):.3g} Hz. Give the true rate as tick_rate_hz, "
                'or set timestamps = "host"'
            )

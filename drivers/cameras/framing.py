"""Turning a camera's buffers into stamped frames: times, losses, incomplete and frozen pictures."""

from collections.abc import Iterator

import numpy as np

from ...stream.calibration import Array, Calibration
from ...stream.messages import SECOND_NS, Frame, Message, Quality
from ..live import Reporter
from .clock import DeviceClock
from .connection import Buffer
from .frame_ids import FrameIds

FREEZE_NS = SECOND_NS // 4
"""A picture that stands this long was frozen by the shutter. Slow cores repeat each picture for less."""
BLIND_NS = 2 * SECOND_NS
_ADVICE = "lower packet_size, use a network card of its own, or raise the system's receive buffer"


def sparse(pixels: Array) -> Array:
    """One pixel in 256, for checks that must cost next to nothing."""
    return pixels[::16, ::16]


class Framer:
    """Stamps the buffers of one connection. With no `clock`, frames are timed by their arrival."""

    def __init__(
        self,
        reporter: Reporter,
        calibration: Calibration,
        shape: tuple[int, int],
        clock: DeviceClock | None,
        latency_ns: int = 0,
    ) -> None:
        self._reporter, self._calibration, self._clock, self._latency_ns = reporter, calibration, clock, latency_ns
        self._blank = np.zeros(shape, np.uint16)
        self._ids = FrameIds()
        self._incomplete = 0
        self._time_ns: int | None = None
        self._picture: Array | None = None
        self._picture_ns = 0
        self._frozen = False
        self._corrected = False
        self._usable_ns: int | None = None

    def frames(self, buffer: Buffer, arrived_ns: int, queued: bool = False, shutter: bool = False) -> Iterator[Message]:
        """The frame in a buffer, and any notices about it. `shutter` says that a correction is under way."""
        if self._reporter.host_clock_was_set():
            yield from self._restart("this host's clock was set")
        self._usable_ns = self._usable_ns or arrived_ns
        if buffer.pixels is None:
            yield from self._spoilt(arrived_ns)
            return
        time_ns = self._time(buffer, arrived_ns, queued)
        skipped = None if time_ns is None else self._ids.skipped(buffer.frame_id, time_ns)
        if time_ns is None or skipped is None:
            yield from self._restart(
                "the camera's clock jumped" if time_ns is None else "the camera began counting anew"
            )
            yield from self.frames(buffer, arrived_ns, queued, shutter)
            return
        lost, self._incomplete, self._time_ns = max(skipped - self._incomplete, 0), 0, time_ns
        repeated = self._repeats(buffer.pixels)
        if not repeated:
            if not shutter:
                yield from self._resume(time_ns)
            self._picture, self._picture_ns = buffer.pixels, time_ns
        self._frozen = repeated and time_ns - self._picture_ns >= FREEZE_NS
        flags = Quality.SHUTTER if repeated or shutter else Quality.GOOD
        yield Frame(self._reporter.stamp(time_ns - self._latency_ns, flags, lost), buffer.pixels, self._calibration)
        if shutter or not repeated:
            self._usable_ns = arrived_ns
            yield from self._reporter.fault("picture", None)
        elif arrived_ns - self._usable_ns > 2 * BLIND_NS:
            yield from self._reporter.fault("picture", "the camera sends the same picture over and over")

    def begin_correction(self) -> Iterator[Message]:
        """Begin a segment for a shutter correction, and announce it with a blank frame.

        Begun at the correction's end, the segment would break off a part that has been started meanwhile.
        """
        yield self._reporter.notice("info", "shutter correction")
        self._corrected = True
        self._reporter.restart()
        if self._time_ns is not None:
            stamp = self._reporter.stamp(self._time_ns - self._latency_ns + 1, Quality.SHUTTER | Quality.INCOMPLETE)
            yield Frame(stamp, self._blank, self._calibration)

    def _time(self, buffer: Buffer, arrived_ns: int, queued: bool) -> int | None:
        return arrived_ns if self._clock is None else self._clock.time_ns(buffer.ticks, arrived_ns, queued)

    def _repeats(self, pixels: Array) -> bool:
        # A live sensor's noise never gives the same picture twice.
        last = self._picture
        return last is not None and np.array_equal(sparse(last), sparse(pixels)) and np.array_equal(last, pixels)

    def _resume(self, time_ns: int) -> Iterator[Message]:
        # A correction leaves a step in every pixel, which no fit may span.
        if self._frozen and not self._corrected:
            yield self._reporter.notice(
                "warning",
                f"the picture froze for {(time_ns - self._picture_ns) / SECOND_NS:.1f} s, as in a shutter correction; "
                "measuring starts afresh",
            )
            self._reporter.restart()
        self._corrected = False

    def _spoilt(self, arrived_ns: int) -> Iterator[Message]:
        self._incomplete += 1
        time_ns = arrived_ns
        if self._time_ns is not None:
            # Half a period early, so as never to push the next complete frame off its own time.
            time_ns = min(time_ns, self._time_ns + (2 * self._incomplete - 1) * (self._ids.period_ns or 0) // 2)
        yield Frame(
            self._reporter.stamp(time_ns - self._latency_ns, Quality.INCOMPLETE), self._blank, self._calibration
        )
        if self._usable_ns is not None and arrived_ns - self._usable_ns > BLIND_NS:
            yield from self._reporter.fault("picture", f"every frame arrives incomplete: {_ADVICE}")

    def _restart(self, reason: str) -> Iterator[Message]:
        self._reporter.restart()
        self._ids, self._incomplete, self._time_ns, self._usable_ns = FrameIds(), 0, None, None
        self._picture, self._frozen = None, False
        if self._clock is not None:
            self._clock.forget()
        yield from self._reporter.warn(reason, f"{reason}; measuring starts afresh")

"""A bounded buffer for meter readings that run ahead of the frames."""

from collections import deque
from collections.abc import Iterator

from ...stream.messages import Samples

_LEAD_NS = 7 * 10**9  # More than the largest offset between the meter's clock and the camera's.
_MOST_BYTES, _BYTES_A_MESSAGE = 32 * 2**20, 1000


class SamplesAhead:
    """Holds readings back until the frames have nearly reached them.

    An estimator keeps a window of the latest readings. A log that goes on for minutes after the last frame would push
    out those that the frames need. Each source may pass the lead once, so that slow readings enclose the last frame.
    """

    def __init__(self) -> None:
        self._held: deque[Samples] = deque()
        self._bytes = 0
        self._given_ns: dict[str, int] = {}

    def holds(self, samples: Samples, frame_ns: int) -> bool:
        """Keep these readings if their source is too far ahead of the last frame, and say whether it is."""
        source, limit_ns = samples.stamp.source, frame_ns + _LEAD_NS
        if min(self._given_ns.get(source, frame_ns), int(samples.times_ns[0])) <= limit_ns:
            self._given_ns[source] = int(samples.times_ns[-1])
            return False
        self._held.append(samples)
        self._bytes += _size(samples)
        while self._bytes > _MOST_BYTES:
            self._bytes -= _size(self._held.popleft())
        return True

    def reached_by(self, frame_ns: int) -> Iterator[Samples]:
        """The held readings that a new frame lets through, in their order."""
        held, self._held, self._bytes = self._held, deque(), 0
        return (samples for samples in held if not self.holds(samples, frame_ns))


def _size(samples: Samples) -> int:
    return samples.times_ns.nbytes + samples.values.nbytes + _BYTES_A_MESSAGE

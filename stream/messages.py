"""The messages that drivers publish: frames, meter samples, notices and the end of a recording."""

import enum
import time
from dataclasses import dataclass
from typing import Literal

from .calibration import Array, Calibration

SECOND_NS = 10**9


class Quality(enum.IntFlag):
    """Flags on a message. Frames marked INCOMPLETE or SHUTTER are counted and never measured."""

    GOOD = 0
    ASSUMED_TIME = 1
    INCOMPLETE = 2
    SHUTTER = 4


UNUSABLE = Quality.INCOMPLETE | Quality.SHUTTER


@dataclass(frozen=True)
class Stamp:
    """Who sent a message, and when its data was taken.

    `sequence` counts a source's messages, so a jump is a loss. `segment` changes when the device or its clock
    restarts. `time_ns` is Unix time for a live source, and the recording's own time for a file.
    """

    source: str
    sequence: int
    segment: int
    time_ns: int
    flags: Quality = Quality.GOOD


@dataclass(frozen=True)
class Frame:
    """One picture as the camera gave it. The sender must not change `counts` afterwards."""

    stamp: Stamp
    counts: Array
    calibration: Calibration
    view: int = 0


@dataclass(frozen=True)
class Samples:
    """Meter readings: `values[i, j]` is `channels[j]` at `times_ns[i]`, NaN where there is no valid reading.

    Channel names end in their unit. Heating is `voltage_v` with `current_a`, or `power_w`.
    The stamp's time is that of the first row.
    """

    stamp: Stamp
    channels: tuple[str, ...]
    times_ns: Array
    values: Array


@dataclass(frozen=True)
class Notice:
    """A driver's log message. A `warning` goes into the events and the results; a `fault` stands until `cleared`."""

    stamp: Stamp
    level: Literal["info", "warning", "fault", "cleared"]
    text: str


@dataclass(frozen=True)
class End:
    """A recording is over."""

    stamp: Stamp


Message = Frame | Samples | Notice | End


class Stamper:
    """Numbers the messages of one source."""

    def __init__(self, source: str, live: bool = True) -> None:
        self._source = source
        self._sequence = 0
        # A restarted process must not reuse a live segment, while a file is the same stream each time it is read.
        self._segment = time.time_ns() // 1000 if live else 0

    def stamp(self, time_ns: int, flags: Quality = Quality.GOOD, lost: int = 0) -> Stamp:
        """The next stamp. `lost` says how many messages the device dropped since the last one."""
        self._sequence += lost + 1
        return Stamp(self._source, self._sequence - 1, self._segment, int(time_ns), flags)

    def restart(self) -> None:
        """Begin a new segment: no fit spans the break, and nothing counts as lost across it."""
        self._segment += 1

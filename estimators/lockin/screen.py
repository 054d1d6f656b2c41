"""Outlier rejection of frames: frozen and wild ones are kept from the fits, and offset steps are marked."""

import copy
import enum
import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from ..inputs import Array, Picture
from . import kernels

_WATCHED_PIXELS = 256
_OPENING_FRAMES = 7
_WILD_RATIO = 6.0
_BURST_S, _BURST_FRAMES = 0.6, 8
_MOST_HELD = 32
_PAUSE_S, _PAUSE_FRAMES = 0.2, 3.5


class Break(enum.Enum):
    """Why the pixels' offsets may have changed just before a frame."""

    NONE = enum.auto()
    PAUSE = enum.auto()
    JUMP = enum.auto()


class Passed(NamedTuple):
    """An accepted frame: its flat values, their usable range, and the watched pixels."""

    time_s: float
    values: Array
    low: float
    high: float
    sample: Array
    after: Break = Break.NONE


class FrameScreen:
    """Judges each frame by a few hundred of its pixels.

    A frame that jumps away from the last is held back. If the picture soon returns, the burst is dropped;
    if it stays, the held frames pass after all.
    """

    def __init__(self, pixels: int, period_s: float = math.inf) -> None:
        self.period_s = period_s
        self._places = np.sort(np.random.default_rng(0).choice(pixels, min(pixels, _WATCHED_PIXELS), replace=False))
        self._last = np.full(self._places.size, np.nan)
        self._last_s = math.nan
        self._opening: list[Passed] | None = []
        self._held: list[Passed] = []
        self._suspects = 0
        self._first_jump = 0.0
        self._largest, self._largest_s = 0.0, -math.inf
        self._changes: deque[float] = deque(maxlen=9)
        self._intervals: deque[float] = deque(maxlen=9)
        self._noisy = False
        self._log: deque[list] = deque(maxlen=1024)

    def warnings(self, since_s: float) -> tuple[str, ...]:
        """A sentence on the frames that were left out from this time on, if any were."""
        counts: Counter[str] = Counter()
        for time_s, kind, count in self._log:
            counts[kind] += count if time_s >= since_s else 0
        left_out = " and ".join(f"{count} {kind}" for kind, count in sorted(counts.items()) if count)
        return (f"Camera trouble: {left_out} frame(s) were left out.",) if left_out else ()

    def snapshot(self) -> "FrameScreen":
        """A copy for `warnings`, which later frames do not change."""
        then = copy.copy(self)
        then._log = deque(map(list, self._log))
        return then

    def admit(self, picture: Picture) -> list[Passed]:
        """The frames, this one or earlier ones, that may now be used. Use them before the picture's buffer changes."""
        values = kernels.flat(picture)
        low, high = kernels.usable_range(values, picture.saturation)
        frame = Passed(picture.time_s, values, low, high, np.empty(self._places.size))
        if self._opening is None:
            return self._judge(frame)
        if self._compare(frame)[0]:
            self._opening.append(_kept(frame))
        else:
            self._note(frame.time_s, "blank")
        return self._open(self._opening) if len(self._opening) == _OPENING_FRAMES else []

    def _open(self, frames: list[Passed]) -> list[Passed]:
        """Learn what is usual from the first frames, any of which may itself be wild."""
        self._opening = None
        samples = np.array([frame.sample for frame in frames])
        apart = np.nan_to_num(np.abs(samples[:, None] - samples)).mean(axis=2)
        steps = np.diagonal(apart, 1)
        self._changes.extend(steps[steps > 0].tolist())
        self._intervals.extend(np.diff([frame.time_s for frame in frames]).tolist())
        central = int(np.argmin(apart.sum(axis=1)))
        wild = np.flatnonzero(steps[: min(central, 2)] > 4 * _WILD_RATIO * np.median(steps))
        first = int(wild[-1]) + 1 if wild.size and np.median(steps) > 0 else 0
        self._note(frames[0].time_s, "wild", first)
        return [passed for frame in frames[first:] for passed in self._judge(frame)]

    def _compare(self, frame: Passed) -> tuple[int, float, float]:
        return kernels.compare(frame.values, self._places, frame.low, frame.high, self._last, frame.sample)

    def _judge(self, frame: Passed) -> list[Passed]:
        usable, change, against = self._compare(frame)
        # Only a camera that has shown noise can be known to be frozen: a perfect one repeats a still scene.
        if not usable or (change == 0 and self._noisy):
            self._note(frame.time_s, "frozen" if usable else "blank")
            return []
        usual = _median(self._changes)
        allowed = _WILD_RATIO * usual if usual else math.inf
        if frame.time_s - self._largest_s < 2.5 * self.period_s:
            allowed = max(allowed, 1.5 * self._largest)
        if self._held:
            allowed = max(allowed, min(0.3 * self._first_jump, 2 * usual * (self._suspects + 1)))
        if not change > allowed:
            if self._held:
                self._note(frame.time_s, "wild", self._suspects)
                self._last_s = self._held[-1].time_s
                self._held, self._suspects = [], 0
            self._noisy |= against > 0.1
            return [self._accept(frame, change)]
        return self._hold(frame, change)

    def _hold(self, frame: Passed, change: float) -> list[Passed]:
        if not self._held:
            self._first_jump = change
        longest_s = min(self.period_s / 8, max(_BURST_S, _BURST_FRAMES * _median(self._intervals)))
        if not self._held or frame.time_s - self._held[0].time_s < longest_s:
            self._suspects += 1
            self._held[_MOST_HELD - 1 :] = [_kept(frame)]
            return []
        frames, self._held, self._suspects = [*self._held, frame], [], 0
        paused = self._paused(frames[0].time_s)
        passed = [self._accept(each, self._compare(each)[1]) for each in frames]
        if not paused:
            # A jump that comes again within a period or two is the waveform's own edge.
            self._largest, self._largest_s = self._first_jump, frame.time_s
            passed = [passed[0]._replace(after=Break.JUMP), *(each._replace(after=Break.NONE) for each in passed[1:])]
        return passed

    def _paused(self, time_s: float) -> bool:
        interval = time_s - self._last_s
        return interval > _PAUSE_S and interval > _PAUSE_FRAMES * _median(self._intervals) and self._noisy

    def _accept(self, frame: Passed, change: float) -> Passed:
        paused = self._paused(frame.time_s)
        if change > 0:
            self._changes.append(change)
            if change > 0.5 * self._largest:
                self._largest_s = frame.time_s
        if frame.time_s > self._last_s:
            self._intervals.append(frame.time_s - self._last_s)
        self._last, self._last_s = frame.sample, frame.time_s
        return frame._replace(after=Break.PAUSE) if paused else frame

    def _note(self, time_s: float, kind: str, count: int = 1) -> None:
        if self._log and self._log[-1][1] == kind and time_s - self._log[-1][0] < 1.0:
            self._log[-1][2] += count
        elif count:
            self._log.append([time_s, kind, count])


def _kept(frame: Passed) -> Passed:
    values = frame.values.copy()
    values.flags.writeable = False
    return frame._replace(values=values)


def _median(values: deque[float]) -> float:
    return sorted(values)[len(values) // 2] if values else 0.0

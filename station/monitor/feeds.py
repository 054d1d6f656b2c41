"""The monitor's inputs (`Feed`): live drivers, drivers of recordings, or a replayed raw stream."""

import itertools
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import zmq

from ...drivers.outlet import Preview
from ...stream.errors import InputError
from ...stream.messages import End, Frame, Message, Notice, Samples, Stamp
from ...stream.raw import Control, RawReader
from ...stream.requests import Play
from ...stream.state import Playback
from ...stream.transport import Keys, Subscriber
from ..rig import Rig
from ..sources.pace import Pace
from ..sources.streams import merge_key, recorded_messages

_LIVE_QUEUE = 256
_FILE_QUEUE = 32
_REDIAL_S = 5.0


class _Sockets:
    def __init__(self, addresses: Sequence[str], keys: Keys | None, queue: int) -> None:
        self._lines = [Subscriber(address, keys, queue=queue, reader=True) for address in addresses]
        self.ended = False

    @staticmethod
    def _receive(line: Subscriber) -> Message | None:
        message = line.receive(0)
        if message is None or isinstance(message, Frame | Samples | Notice | End):
            return message
        line.malformed += 1
        return None

    @staticmethod
    def _poll(lines: Sequence[Subscriber], seconds: float) -> None:
        if lines:
            zmq.select([line.socket for line in lines], [], [], seconds)
        else:
            time.sleep(seconds)

    def malformed(self) -> int:
        return sum(line.malformed for line in self._lines)

    def close(self) -> None:
        for line in self._lines:
            line.close()


class LiveFeed(_Sockets):
    """Merges live drivers' messages, the oldest ready one first. It waits for no source."""

    live = True

    def __init__(self, addresses: Sequence[str], keys: Keys | None) -> None:
        super().__init__(addresses, keys, _LIVE_QUEUE)
        self._heads: dict[Subscriber, Message] = {}
        self._heard = dict.fromkeys(self._lines, time.monotonic())

    def next(self) -> Message | None:
        now = time.monotonic()
        for line in self._lines:
            if line not in self._heads:
                if message := self._receive(line):
                    self._heads[line], self._heard[line] = message, now
                elif now - self._heard[line] > _REDIAL_S:
                    self._heard[line] = now
                    line.reconnect()
        return self._heads.pop(min(self._heads, key=lambda line: merge_key(self._heads[line]))) if self._heads else None

    def wait(self, seconds: float) -> None:
        self._poll(self._lines, seconds)


class FileFeed(_Sockets):
    """Merges recordings in a deterministic order, by waiting for every source. Back-pressure makes it lossless."""

    live = False

    def __init__(self, addresses: Sequence[str], keys: Keys | None) -> None:
        super().__init__(addresses, keys, _FILE_QUEUE)
        self._heads: dict[Subscriber, Message | None] = dict.fromkeys(self._lines)

    def next(self) -> Message | Control | None:
        if not self._heads:
            finishing, self.ended = not self.ended, True
            return Control("finish") if finishing else None
        for line, head in self._heads.items():
            self._heads[line] = head = head or self._receive(line)
            if isinstance(head, End):
                del self._heads[line]
                return head
        ready = {line: head for line, head in self._heads.items() if head}
        if len(ready) < len(self._heads):
            return None
        first = min(ready, key=lambda line: merge_key(ready[line]))
        self._heads[first] = None
        return ready[first]

    def wait(self, seconds: float) -> None:
        self._poll([line for line, head in self._heads.items() if head is None], seconds)


class RereadFeed:
    """A rig's recordings from their start again, read here at full speed and with no interim results."""

    live = False

    def __init__(self, rig: Rig) -> None:
        ends = (End(Stamp(source, 0, 0, 0)) for source in rig.drivers())
        self._entries = itertools.chain([Control("hurry")], recorded_messages(rig), ends, [Control("finish")])
        self.ended = False

    def next(self) -> Message | Control | None:
        entry = next(self._entries, None)
        self.ended = entry is None
        return entry

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)

    def malformed(self) -> int:
        return 0

    def close(self) -> None:
        self._entries = iter(())


class _Peekable:
    """An iterator that shows its next entry."""

    def __init__(self, entries: Iterator[Message | Control]) -> None:
        self._entries, self.head, self.moved = entries, next(entries, None), False

    def move(self) -> None:
        self.head, self.moved = next(self._entries, None), True


class ReplayFeed:
    """A recorded stream, in its recorded order, with pause, speed and seek.

    `reviewing` says that the latest entry has been played before.
    """

    live = False

    def __init__(self, folder: Path, speed: float | None, preview: Preview) -> None:
        self.folder, self._reader, self._preview = folder, RawReader(folder), preview
        self._pace = Pace(speed)
        self._paused = False
        self._position_ns = self._reached_ns = self._sought_ns = self._reader.start_ns
        self._unplayed = self._cursor = _Peekable(self._reader.entries())
        self._showing = True  # Even a paused replay goes on to the first frame that was sought.
        self.ended = self.reviewing = self.at_start_of_review = False

    def next(self) -> Message | Control | None:
        entry, cursor = self._cursor.head, self._cursor
        is_caught_up = entry is None or (isinstance(entry, Frame) and entry.stamp.time_ns > self._reached_ns)
        if cursor is not self._unplayed and (is_caught_up or (isinstance(entry, Control) and entry.kind == "finish")):
            entry, cursor = self._unplayed.head, self._unplayed
            self._cursor = cursor
        if isinstance(entry, Frame):
            time_ns = entry.stamp.time_ns
            if not self._showing and (self._paused or self._pace.early_s(time_ns) > 0):
                return None
            self._position_ns, self._showing = time_ns, self._showing and time_ns < self._sought_ns
            self._reached_ns = time_ns if cursor is self._unplayed else self._reached_ns
            self._preview.show(entry)
        self.reviewing = cursor is not self._unplayed
        self.at_start_of_review = self.reviewing and not cursor.moved
        cursor.move()
        self.ended = entry is None
        return entry

    def wait(self, seconds: float) -> None:
        if isinstance(self._cursor.head, Frame) and not self._paused:
            seconds = min(seconds, max(0.0, self._pace.early_s(self._cursor.head.stamp.time_ns)))
        self._preview.greet()
        time.sleep(seconds)

    def steer(self, play: Play) -> int | None:
        """Set the pause and the speed, and give the recorded time that the viewer seeks, if any."""
        if not (0 <= (play.speed or 0) <= 1e6 and 0 <= (play.seek_s or 0) <= 1e9):
            raise InputError("speed and position must be numbers of 0 or more")
        self._paused = self._paused if play.paused is None else play.paused
        self._pace = Pace(self._pace.speed if play.speed is None else play.speed or None)
        if play.seek_s is None:
            return None
        return self._reader.start_ns + int(min(play.seek_s, self._reader.duration_s) * 1e9)

    def seek(self, time_ns: int, from_ns: int | None, skips: bool) -> None:
        """Go to a time at full speed: back by playing from `from_ns`, and forth by reading on, unless it `skips`."""
        from_ns = None if from_ns == self._reader.start_ns else from_ns
        if time_ns <= self._reached_ns:
            self._cursor = _Peekable(self._reader.entries(from_ns))
        else:
            self._unplayed = self._cursor = _Peekable(self._reader.entries(from_ns)) if skips else self._unplayed
        self._sought_ns, self._showing, self.ended = time_ns, True, False

    def playback(self) -> Playback:
        """The replay's position, speed and pause state."""
        position_s = (self._position_ns - self._reader.start_ns) / 1e9
        return Playback(position_s, self._reader.duration_s, self._pace.speed, self._paused)

    def malformed(self) -> int:
        return 0

    def close(self) -> None:
        self._unplayed = self._cursor = _Peekable(iter(()))

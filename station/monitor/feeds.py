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


class ReplayFeed:
    """A recorded stream, in its recorded order, with pause, speed and seek."""

    live = False

    def __init__(self, folder: Path, speed: float | None, preview: Preview) -> None:
        self._reader, self._preview = RawReader(folder), preview
        self._pace = Pace(speed)
        self._paused = False
        self._position_ns = self._reader.start_ns
        self._seek(self._reader.entries())

    def _seek(self, entries: Iterator[Message | Control]) -> None:
        self._entries = entries
        self._head = next(entries, None)
        self._showing = True  # Even a paused replay goes on to the first frame.
        self.ended = self._head is None

    def next(self) -> Message | Control | None:
        entry = self._head
        if isinstance(entry, Frame):
            if not self._showing and (self._paused or self._pace.early_s(entry.stamp.time_ns) > 0):
                return None
            self._position_ns, self._showing = entry.stamp.time_ns, False
            self._preview.show(entry)
        self._head = next(self._entries, None)
        self.ended = entry is None
        return entry

    def wait(self, seconds: float) -> None:
        if isinstance(self._head, Frame) and not self._paused:
            seconds = min(seconds, max(0.0, self._pace.early_s(self._head.stamp.time_ns)))
        self._preview.greet()
        time.sleep(seconds)

    def steer(self, play: Play) -> None:
        """Pause, change speed or seek."""
        if not (0 <= (play.speed or 0) <= 1e6 and 0 <= (play.seek_s or 0) <= 1e9):
            raise InputError("speed and position must be numbers of 0 or more")
        self._paused = self._paused if play.paused is None else play.paused
        self._pace = Pace(self._pace.speed if play.speed is None else play.speed or None)
        if play.seek_s is not None:
            from_ns = self._reader.start_ns + int(min(play.seek_s, self._reader.duration_s) * 1e9)
            self._seek(self._reader.entries(from_ns if play.seek_s else None))

    def playback(self) -> Playback:
        """The replay's position, speed and pause state."""
        position_s = (self._position_ns - self._reader.start_ns) / 1e9
        return Playback(position_s, self._reader.duration_s, self._pace.speed, self._paused)

    def malformed(self) -> int:
        return 0

    def close(self) -> None:
        self._entries = iter(())

"""The raw stream on disk: every message in the order in which the monitor took it, with the controls between them."""

import contextlib
import logging
import os
import shutil
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
import pyarrow as pa

from . import wire
from .damage import Damage
from .errors import InputError
from .ledger import losses, read_ledger
from .messages import End, Frame, Message, Notice, Samples
from .segments import Batch, SegmentWriter, last_rows, name_in_store, read_batches, scan, segments_in
from .tables import RAW

_SEGMENT_BYTES = 64 * 2**20
_SPARE_BYTES = 256 * 2**20
_SYNC_BYTES = 8 * 2**20
log = logging.getLogger(__name__)


class Control(msgspec.Struct, frozen=True, omit_defaults=True):
    """A command to the pipeline, such as a part's start or an abort. It is recorded, so that a replay repeats it.

    `begin` starts afresh with the stored `rig`, on sources that are `live` or not. `start_part` names the rig of its
    recipe. `abort` has its `reason`. From `hurry` to `resume` the monitor was behind, and put off interim results.
    A `begin` that `rejudges` has new limits and nothing else, so the data in hand is kept.
    """

    kind: Literal["begin", "start_part", "abort", "hurry", "resume", "finish"]
    rig: str = ""
    live: bool = False
    serial: str | None = None
    recipe: str | None = None
    reason: str = ""
    rejudges: bool = False


class RawWriter:
    """Records within a quota by deleting its own oldest segments, and leaves the disk's last room to the results."""

    def __init__(self, folder: Path, quota_bytes: int) -> None:
        self._folder, self._quota_bytes = folder / "raw", quota_bytes
        self._segment_bytes = min(_SEGMENT_BYTES, quota_bytes // 8)
        pruned = max(read_ledger(folder).sizes("raw"), default=0)
        self._writer = SegmentWriter(self._folder, after=pruned, compress=False, segment_bytes=2**62)
        self._written = self._segment_bytes
        self._time_ns = 0
        self._begin: Control | None = None
        # A deletion or a sync takes tens of milliseconds, for which no frame should wait.
        self._helper = ThreadPoolExecutor(1)
        self._deletions: list[Future[None]] = []
        self._sync: Future[None] | None = None
        self._unsynced = 0

    def add(self, entry: Message | Control) -> None:
        """Raises OSError when there is no room; a later call tries again."""
        if isinstance(entry, Control) and entry.kind == "begin":
            self._begin = entry
        if self._written >= self._segment_bytes:
            self._rotate()
        if isinstance(entry, Control):
            self._append(b"cue", msgspec.msgpack.encode(entry), b"")
        else:
            if isinstance(entry, Frame):
                self._time_ns = entry.stamp.time_ns
            self._append(*wire.encode(entry))

    def _rotate(self) -> None:
        self._writer.close()
        self._writer.sizes.clear()
        self._finish_deleting()
        self._folder.mkdir(exist_ok=True)
        sizes = {path: path.stat().st_size for path in segments_in(self._folder)}
        excess = sum(sizes.values()) + self._segment_bytes - self._quota_bytes
        for path, size in sizes.items():
            if excess > 0:
                self._deletions.append(self._helper.submit(path.unlink))
                excess -= size
        if not self._has_room():
            self._finish_deleting()
            if not self._has_room():
                raise OSError(f"under {_SPARE_BYTES >> 20} MiB would be left for the results")
        self._written = 0
        if self._begin:
            # Whichever segment comes to be the oldest must say which rig was in use.
            self._append(b"rig", msgspec.msgpack.encode(self._begin), b"")

    def _has_room(self) -> bool:
        return shutil.disk_usage(self._folder).free >= _SPARE_BYTES + self._segment_bytes

    def _finish_deleting(self) -> None:
        deletions, self._deletions = self._deletions, []
        wait(deletions)
        for deletion in deletions:
            deletion.result()

    def _append(self, *parts: wire.Part) -> None:
        columns = [pa.array([self._time_ns], pa.int64()), *map(_one_value, parts)]
        self._writer.append(pa.RecordBatch.from_arrays(columns, schema=RAW))
        size = sum(map(len, parts)) + 400
        self._written += size
        self._unsynced += size
        # Left alone, the system writes gigabytes in one burst, and a verdict on its way to the disk waits behind them.
        if self._unsynced >= _SYNC_BYTES and (self._sync is None or self._sync.done()):
            self._sync, self._unsynced = self._helper.submit(_sync_newest, self._folder), 0

    def close(self) -> None:
        """Close the open segment."""
        self._writer.close()
        self._helper.shutdown()


def _sync_newest(folder: Path) -> None:
    """The open segment, and the tail of the one before. A disk that refuses will refuse the next write too."""
    for path in segments_in(folder)[-2:]:
        with contextlib.suppress(OSError), path.open("r+b") as file:
            os.fsync(file.fileno())


def _one_value(content: wire.Part) -> pa.Array:
    offsets = pa.py_buffer(np.array([0, len(content)], np.int32))
    return pa.Array.from_buffers(pa.binary(), 1, [None, offsets, pa.py_buffer(content)])


class RawReader:
    """A recorded stream. Damage is read past and logged, and a part that it touches is aborted."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._paths = folder, segments_in(folder / "raw")
        self._logged: set[Damage] = set()
        for loss in losses(folder, read_ledger(folder), "raw"):
            self._log(loss)
        opening = (entry for entry in self.entries() if isinstance(entry, Control | Frame))
        begin = next(opening, None)
        first = next((entry for entry in opening if isinstance(entry, Frame)), None)
        if not isinstance(begin, Control) or first is None:
            raise InputError(f"{folder}: holds no raw frames; run with --record to make a store that can be replayed")
        self.rig = begin.rig
        self.start_ns = first.stamp.time_ns
        self.duration_s = max(0.0, (last_rows(folder / "raw")["time_ns"][-1].as_py() - self.start_ns) / 1e9)

    def entries(self, from_ns: int | None = None) -> Iterator[Message | Control]:
        """Everything, or what follows the first frame at or after `from_ns`. A `begin` control comes first."""
        begin: Control | None = None
        under_way = False
        for topic, entry in self._messages(self._paths[self._segment_before(from_ns) :]):
            if under_way:
                if topic != b"rig":
                    yield entry
            elif isinstance(entry, Control) and entry.kind == "begin":
                begin = msgspec.structs.replace(entry, rejudges=False)
            elif topic == b"lost" and begin is None:
                begin = self._lost_begin()
            elif begin and (from_ns is None or (isinstance(entry, Frame) and entry.stamp.time_ns >= from_ns)):
                under_way = True
                yield from (begin, entry)

    def _messages(self, paths: Sequence[Path]) -> Iterator[tuple[bytes, Message | Control]]:
        lost = b"lost", Control("abort", reason="some of its recording is damaged or missing")
        for before, path in zip([None, *paths], paths, strict=False):
            if before and int(path.stem) != int(before.stem) + 1:
                yield lost
            for found in scan(path):
                if isinstance(found, Batch) and (message := _decoded(found.rows)):
                    yield message
                    continue
                damage = found if isinstance(found, Damage) else Damage(name_in_store(path), "damaged", *found[1:])
                self._log(damage)
                if damage.kind != "header":
                    yield lost

    def _lost_begin(self) -> Control | None:
        """The opening cue is damaged, so take the rig of the store's first result."""
        first = next((rows for path in segments_in(self._folder / "results") for rows in read_batches(path)), None)
        return Control("begin", first["rig"][0].as_py()) if first else None

    def _segment_before(self, time_ns: int | None) -> int:
        if time_ns is None:
            return 0
        firsts = (next(read_batches(path), None) for path in self._paths)
        return max((i for i, first in enumerate(firsts) if first and 0 < first[0][0].as_py() < time_ns), default=0)

    def _log(self, damage: Damage) -> None:
        if damage not in self._logged:
            self._logged.add(damage)
            log.warning("%s: %s", self._folder, damage)


def _decoded(batch: pa.RecordBatch) -> tuple[bytes, Message | Control] | None:
    topic, header, data = (batch[name][0].as_py() for name in ("topic", "header", "data"))
    with contextlib.suppress(ValueError, msgspec.DecodeError):
        if topic in (b"cue", b"rig"):
            return topic, msgspec.msgpack.decode(header, type=Control)
        if isinstance(message := wire.decode([topic, header, data]), Frame | Samples | Notice | End):
            return topic, message
    return None

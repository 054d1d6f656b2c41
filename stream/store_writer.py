"""Writing a run's folder. One process at a time may."""

import datetime
import importlib.metadata
import uuid
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import filelock
import msgspec
import pyarrow as pa

from .atomic import write_atomically
from .calibration import Array
from .errors import InputError
from .results import Event, Result
from .schemas import FORMAT_VERSION, events_batch, results_batch
from .segments import SegmentWriter
from .snapshots import snapshot_batch
from .store import MANIFEST, Manifest, Store

_BATCH_RESULTS = 256
_HELD_RESULTS = 10_000


class _Table:
    """Rows on their way to disk. They wait in memory for as long as the disk refuses them."""

    def __init__(self, writer: SegmentWriter, batch: Callable[[Any], pa.RecordBatch], most: int | None = None) -> None:
        self.writer, self._batch = writer, batch
        self.waiting: deque[Any] = deque(maxlen=most)

    def flush(self) -> None:
        while self.waiting:
            count = min(len(self.waiting), _BATCH_RESULTS)
            self.writer.append(self._batch([self.waiting[i] for i in range(count)]))
            for _ in range(count):
                self.waiting.popleft()


class StoreWriter:
    """Creates or continues a store. A disk that refuses does not raise: `fault` says why, and rows wait."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.fault: str | None = None
        self._lock = filelock.FileLock(folder / ".lock")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=1)
            self.store = self._open()
            self._events = _Table(SegmentWriter(folder / "events", durable=True), events_batch)
            self._parts = _Table(SegmentWriter(folder / "parts", durable=True), results_batch)
            self._results = _Table(SegmentWriter(folder / "results"), results_batch, _HELD_RESULTS)
            self._pictures = SegmentWriter(folder / "pictures")
        except filelock.Timeout:
            raise InputError(f"{folder}: another station is writing there; stop it, or give another --store") from None
        except OSError as error:
            self._lock.release()
            raise InputError(f"{folder}: cannot store there ({error.strerror}); give another --store") from error
        self._rigs: dict[Path, bytes] = {}
        self._event_count = max((batch["number"][-1].as_py() for batch in self.store.batches("events")), default=0)

    def _open(self) -> Store:
        path = self.folder / MANIFEST
        if not path.exists():
            now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            manifest = Manifest(FORMAT_VERSION, importlib.metadata.version("tubewatch"), uuid.uuid4().hex, now)
            write_atomically(path, msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")
        return Store(self.folder)

    def add_rig(self, name: str, files: Mapping[str, bytes]) -> None:
        """Keep a rig file, `rig.toml`, and the small files that it refers to."""
        folder = self.store.rig_path(name).parent
        self._rigs |= {folder / file: content for file, content in files.items() if not (folder / file).exists()}

    def add_result(self, result: Result) -> None:
        """Queue a result. A part's verdict also goes to the table of parts."""
        self._results.waiting.append(result)
        if result.final and result.part is not None:
            self._parts.waiting.append(result)
        if len(self._results.waiting) >= _BATCH_RESULTS and not self.fault:
            self.flush()

    def add_event(self, event: Event) -> Event:
        """Queue an event, and return it with its number."""
        self._event_count += 1
        event = msgspec.structs.replace(event, number=self._event_count)
        self._events.waiting.append(event)
        return event

    def add_picture(self, result: Result, maps: Mapping[str, Array]) -> None:
        """Keep small copies of a result's maps, if there is room."""
        if len(batch := snapshot_batch(result, maps)) and not self.fault:
            self._try(lambda: self._pictures.append(batch))

    def flush(self) -> None:
        """Write all that is queued, the most precious first."""
        self._try(self._flush)

    def _flush(self) -> None:
        for path in list(self._rigs):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, self._rigs[path])
            del self._rigs[path]
        for table in (self._parts, self._events, self._results):
            table.flush()
        self.fault = None

    def _try(self, write: Callable[[], None]) -> None:
        try:
            write()
        except OSError as error:
            self.fault = f"cannot write to {self.folder} ({error.strerror or error}); results wait in memory"

    def close(self) -> None:
        """Flush, close the files and let another writer in."""
        self.flush()
        for writer in (self._events.writer, self._parts.writer, self._results.writer, self._pictures):
            writer.close()
        self._lock.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

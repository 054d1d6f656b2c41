"""Writing a run's folder. One process at a time may."""

import contextlib
import datetime
import importlib.metadata
import threading
import time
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
from .index import Index
from .ledger import LATEST, LEDGER, Ledger, Manifest, load, numbers_in_record, read_ledger, write_ledger, write_quickly
from .numbering import BACKUP, OutsideMark, after_restoring
from .results import Event, Result
from .schemas import events_batch, results_batch
from .segments import SegmentWriter, segment_numbers, segment_path, unused_name
from .snapshots import snapshot_batch
from .store import MANIFEST, STORE_FORMAT, Store

_BATCH_RESULTS = 256
_HELD_RESULTS = 10_000
_COARSEST_FILE_TIME_S = 2.0


class StoreInUseError(InputError):
    """Another process is the store's writer."""


class _Table:
    """A table's write buffer. Rows wait in memory for as long as the disk refuses them."""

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
    """Creates or continues a store. A disk that refuses does not raise: `fault` says why, and rows wait.

    `ledger` has the highest numbers given so far. `skipped` says why they are above the record's, if they are.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.fault: str | None = None
        self.skipped: str | None = None
        self._opened_s = time.time()
        self._lock = filelock.FileLock(folder / ".lock")
        self._ledger_lock = threading.Lock()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=1)
            try:
                self._open()
            except BaseException:
                self._lock.release()
                raise
        except filelock.Timeout:
            cure = "stop it, or give another --store"
            raise StoreInUseError(f"{folder}: another station is writing there; {cure}") from None
        except OSError as error:
            raise InputError(f"{folder}: cannot store there ({error.strerror}); give another --store") from error
        self._events = _Table(self._writers["events"], events_batch)
        self._parts = _Table(self._writers["parts"], results_batch)
        self._results = _Table(self._writers["results"], results_batch, _HELD_RESULTS)
        self._rigs: dict[Path, bytes] = {}

    def _open(self) -> None:
        folder, version = self.folder, importlib.metadata.version("tubewatch")
        if not (folder / MANIFEST).exists() and not load(folder / LEDGER):
            now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            self._write_manifest(Manifest(STORE_FORMAT, version, uuid.uuid4().hex, now))
        self.store = Store(folder)
        self.store.index = Index(folder)
        manifest, self.ledger = self.store.manifest, read_ledger(folder)
        for path, is_damaged in (
            (folder / MANIFEST, self.store.manifest_is_damaged),
            (folder / LEDGER, not load(folder / LEDGER)),
        ):
            if is_damaged and path.exists():
                path.rename(unused_name(path.with_suffix(".damaged")))
        for scratch in folder.glob(".*.partial"):  # A crash leaves them.
            scratch.unlink(missing_ok=True)
        # Release 1.0 would misread what is written from here on.
        upgraded = msgspec.structs.replace(manifest, format=STORE_FORMAT, software=version)
        self.ledger.manifest = upgraded if manifest.format < STORE_FORMAT else manifest
        self._outside = OutsideMark(folder, manifest.id, manifest.format == 1)
        self._take_up_numbers()
        self._writers: dict[str, SegmentWriter] = {}
        for table in ("parts", "events", "results", "pictures"):
            sizes = self.ledger.sizes(table)
            durable = table in ("parts", "events")
            self._writers[table] = SegmentWriter(folder / table, after=max(sizes, default=0), durable=durable)
            present = segment_numbers(folder / table)
            for number in {*present[-1:], *present - sizes.keys()}:
                sizes[number] = max(sizes.get(number, 0), segment_path(folder / table, number).stat().st_size)
        with contextlib.suppress(OSError):  # A station starts on a full disk too, and the next flush says so.
            self._entered = False
            self._enter_in_ledger()

    def _write_manifest(self, manifest: Manifest) -> None:
        write_atomically(self.folder / MANIFEST, msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")

    def _take_up_numbers(self) -> None:
        ledger, recorded = self.ledger, numbers_in_record(self.folder)
        for other in (recorded, *self._outside.read()):
            ledger.take_up(other)
        ledger.take_up(after_restoring(self.folder, ledger))
        if ledger.judged > recorded.judged or ledger.event > recorded.event:
            cause = "was restored from a backup" if (self.folder / BACKUP).exists() else "has lost its latest entries"
            self.skipped = f"The store {cause}; parts go on from {ledger.part + 1}, and events from {ledger.event + 1}"

    def _enter_in_ledger(self, whole: bool = False) -> None:
        """The whole ledger is written when it gets a segment, and only its latest figures with each verdict."""
        with self._ledger_lock:
            ledger, latest = self.ledger, {}
            for table, writer in self._writers.items():
                self._entered &= writer.sizes.keys() <= ledger.sizes(table).keys()
                ledger.sizes(table).update(writer.sizes)
                writer.sizes = latest[table] = dict(list(writer.sizes.items())[-1:])
            self._outside.write(ledger)
            if self._entered and not whole:
                write_quickly(self.folder / LATEST, Ledger(ledger.part, ledger.judged, ledger.event, latest))
                return
            if ledger.manifest and (self.store.manifest != ledger.manifest or self.store.manifest_is_damaged):
                self._write_manifest(ledger.manifest)
                self.store.manifest, self.store.manifest_is_damaged = ledger.manifest, False
            write_ledger(self.folder, ledger)
            (self.folder / BACKUP).unlink(missing_ok=True)
            self._entered = True

    def replace(self, path: Path, content: bytes) -> None:
        """Put other content in a closed segment, or with none remove it. Any thread may call this."""
        self._expect(path, 0)
        if content:
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, content)
            self._expect(path, len(content) * (path.parent.name != "raw"))
        else:
            path.unlink(missing_ok=True)

    def _expect(self, path: Path, size: int) -> None:
        with self._ledger_lock:
            self.ledger.sizes(path.parent.name)[int(path.stem)] = size
            write_ledger(self.folder, self.ledger)

    def may_append_to(self, path: Path, is_newest: bool) -> bool:
        """Whether this writer, or the raw recorder beside it, may have a segment open."""
        if path.parent.name == "raw":
            return is_newest and path.stat().st_mtime >= self._opened_s - _COARSEST_FILE_TIME_S
        with self._ledger_lock:
            table, number = path.parent.name, int(path.stem)
            return number in self._writers[table].sizes or number not in self.ledger.sizes(table)

    def add_rig(self, name: str, files: Mapping[str, bytes]) -> None:
        """Keep a rig file, `rig.toml`, and the small files that it refers to."""
        folder = self.store.rig_path(name).parent
        self._rigs |= {folder / file: content for file, content in files.items() if not (folder / file).exists()}

    def add_result(self, result: Result) -> None:
        """Queue a result. A part's verdict also goes to the table of parts."""
        self._results.waiting.append(result)
        if result.final and result.part is not None:
            self._parts.waiting.append(result)
            self.ledger.take_up(Ledger(judged=result.part))
        if len(self._results.waiting) >= _BATCH_RESULTS and not self.fault:
            self.flush()

    def add_event(self, event: Event) -> Event:
        """Queue an event, and return it with its number."""
        self.ledger.take_up(Ledger(part=event.part or 0, event=self.ledger.event + 1))
        event = msgspec.structs.replace(event, number=self.ledger.event)
        self._events.waiting.append(event)
        return event

    def add_picture(self, result: Result, maps: Mapping[str, Array]) -> None:
        """Keep small copies of a result's maps, if there is room."""
        if len(batch := snapshot_batch(result, maps)) and not self.fault:
            self._try(lambda: self._writers["pictures"].append(batch))

    def flush(self, interim: bool = True) -> None:
        """Write what is queued, the most precious first.

        Without `interim`, a part's interim results wait for its verdict: in one batch they take half the room.
        """
        self._try(lambda: self._flush(interim))

    def _flush(self, interim: bool) -> None:
        for path in list(self._rigs):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, self._rigs[path])
            del self._rigs[path]
        numbered = bool(self._parts.waiting or self._events.waiting)
        try:
            self._parts.flush()
            self._events.flush()
            if interim or self.fault or any(result.final or result.part is None for result in self._results.waiting):
                self._results.flush()
        except OSError:
            self._outside.write(self.ledger)  # These numbers are announced all the same.
            raise
        if numbered or not self._entered or any(len(writer.sizes) > 1 for writer in self._writers.values()):
            self._enter_in_ledger()
        self.fault = None

    def _try(self, write: Callable[[], None]) -> None:
        try:
            write()
        except OSError as error:
            self.fault = f"cannot write to {self.folder} ({error.strerror or error}); results wait in memory"

    def close(self) -> None:
        """Flush, close the files and let another writer in."""
        self.flush()
        for writer in self._writers.values():
            writer.close()
        self._try(lambda: self._enter_in_ledger(whole=True))
        self.store.index.file.close()
        self._lock.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def writer_for_upkeep(store: Store) -> StoreWriter:
    """A writer for a command that changes a stopped station's store. It refuses a backup."""
    if (store.folder / BACKUP).exists():
        raise InputError(f"{store.folder}: is a backup, which follows its store; give the store itself")
    try:
        return StoreWriter(store.folder)
    except StoreInUseError:
        cure = "stop it first. A running station applies its own [store.retention]"
        raise StoreInUseError(f"{store.folder}: a station is writing there; {cure}") from None

"""Reading a run's folder, also while a station writes to it."""

import bisect
import contextlib
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from .errors import InputError
from .results import Event, Result
from .schemas import EVENTS, FORMAT_VERSION, RESULTS, events_of, results_of
from .segments import read_batches, segments_in
from .snapshots import StoredMaps, snapshot_of

TableName = Literal["results", "parts", "events"]
MANIFEST = "store.json"


class Manifest(msgspec.Struct, frozen=True):
    """What `store.json` holds: the format's version, the release that made the store, and its unique id."""

    format: int
    software: str
    id: str
    created: str


class _Span(NamedTuple):
    """Where a batch lies in its file, and the range of the column that it is looked up by."""

    start: int
    stop: int
    lowest: int
    highest: int


class Store:
    """A run's folder. It is only read here, and may be shared between threads."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        path = self.folder / MANIFEST
        try:
            manifest = msgspec.json.decode(path.read_bytes(), type=Manifest)
        except (FileNotFoundError, NotADirectoryError):
            cure = "give the folder that was named with --store"
            raise InputError(f"{self.folder}: not a tubewatch store, as it has no {MANIFEST}; {cure}") from None
        except (OSError, msgspec.DecodeError) as error:
            raise InputError(f"{path}: cannot be read ({error}); restore it from a copy") from error
        if manifest.format > FORMAT_VERSION:
            raise InputError(
                f"{self.folder}: store format {manifest.format} is newer than this release's {FORMAT_VERSION}; "
                f"install tubewatch {manifest.software} or later"
            )
        self.id = manifest.id
        self._lock = threading.Lock()
        self._index: dict[Path, list[_Span]] = {}

    def batches(self, table: TableName) -> Iterator[pa.RecordBatch]:
        """A whole table, one batch at a time."""
        for path in segments_in(self.folder / table):
            for batch, _ in read_batches(path):
                yield batch

    def results(self, since_ns: int | None = None, until_ns: int | None = None, region: str | None = None) -> pa.Table:
        """The rows of every result, interim ones too, between two acquisition times, both included."""
        low, high = -np.inf if since_ns is None else since_ns, np.inf if until_ns is None else until_ns
        chosen = []
        for path in segments_in(self.folder / "results"):
            spans = [span for span in self._spans(path, "time_ns") if span.highest >= low and span.lowest <= high]
            for batch in _read(path, spans):
                times = batch["time_ns"].to_numpy()
                inside = (times >= low) & (times <= high)
                if region is not None:
                    inside &= batch["region"].to_numpy(zero_copy_only=False) == region
                chosen.append(batch.filter(inside))
        return pa.Table.from_batches(chosen, RESULTS)

    def last_result(self) -> Result | None:
        """The newest result."""
        for path in reversed(segments_in(self.folder / "results")):
            for batch in _read(path, self._spans(path, "time_ns")[-1:]):
                return results_of(batch)[-1]
        return None

    def parts(self, after: int = 0) -> list[Result]:
        """The one verdict of each part numbered above `after`."""
        found = (part for batch in self._after("parts", "part", after) for part in results_of(batch))
        return [part for part in found if (part.part or 0) > after]

    def events(self, after: int = 0) -> list[Event]:
        """The events numbered above `after`."""
        rows = pa.Table.from_batches(self._after("events", "number", after), EVENTS)
        return [event for event in events_of(rows) if event.number > after]

    def picture(self, result: Result) -> StoredMaps | None:
        """A part's own pictures or, in continuous monitoring, the last that its rig took up to the result's time."""
        for path in reversed(segments_in(self.folder / "pictures")):
            for span in reversed(self._spans(path, "part")):
                for batch in _read(path, [span] if span.lowest == (result.part or 0) else []):
                    if batch["rig"][0].as_py() == result.rig and batch["time_ns"][0].as_py() <= result.time_ns:
                        return snapshot_of(batch)
        return None

    def rig(self, name: str) -> str:
        """The text of the rig file that a result names."""
        try:
            return self.rig_path(name).read_bytes().decode()
        except OSError as error:
            raise InputError(f"{self.folder}: the stored rig {name} cannot be read ({error.strerror})") from error

    def rig_path(self, name: str) -> Path:
        """Where a stored rig lies. The files that it refers to lie beside it."""
        return self.folder / "rigs" / Path(name).name / "rig.toml"

    def _after(self, table: str, column: str, after: int) -> Iterator[pa.RecordBatch]:
        """Batches in which a rising column passes `after`."""
        for path in segments_in(self.folder / table):
            spans = self._spans(path, column)
            yield from _read(path, spans[bisect.bisect_right(spans, after, key=lambda span: span.highest) :])

    def _spans(self, path: Path, column: str) -> list[_Span]:
        """A file's batches. Their places are kept, so that polling reads only what is new."""
        with self._lock:
            spans = self._index.setdefault(path, [])
            start = spans[-1].stop if spans else 0
            with contextlib.suppress(FileNotFoundError):
                for batch, stop in read_batches(path, start) if path.stat().st_size > start else ():
                    values = np.nan_to_num(batch[column].to_numpy(zero_copy_only=False))
                    spans.append(_Span(start, stop, int(values.min()), int(values.max())))
                    start = stop
            return spans


def _read(path: Path, spans: Sequence[_Span]) -> Iterator[pa.RecordBatch]:
    """The batches from the first of these spans to the last."""
    if spans:
        for batch, stop in read_batches(path, spans[0].start):
            yield batch
            if stop >= spans[-1].stop:
                return

"""Retention: thinning old results, and dropping old maps and raw frames. Parts and events are never touched."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from .atomic import write_atomically
from .calibration import Array
from .damage import Damage
from .ledger import read_ledger
from .queries import PartQuery
from .results import YEAR_2000_NS
from .segments import Batch, last_batches, name_in_store, read_batches, scan, segment_path, segments_in, stream_bytes
from .store import Store
from .store_writer import StoreWriter
from .summaries import summarize

PRUNED = "pruned.json"
_DAY_NS = 86_400 * 10**9
_NEVER = 2**63 - 1
_LONGEST_PART_NS, _LEAD_IN_S = 3600 * 10**9, 5.0


@dataclass(frozen=True)
class Retention:
    """For how many days results, maps and raw frames are kept, or with None for good.

    Those of a part that did not pass are kept for `failed_days` if that is longer, or with None for good.
    """

    results_days: float | None = None
    maps_days: float | None = None
    raw_days: float | None = None
    failed_days: float | None = None

    def cutoffs(self, table: str, now_ns: int) -> tuple[int, int] | None:
        """The times before which a table's rows go: ordinary ones, and those of parts that did not pass."""
        days = {"results": self.results_days, "pictures": self.maps_days, "raw": self.raw_days}[table]
        if days is None:
            return None
        failed_ns = -_NEVER if self.failed_days is None else now_ns - round(max(days, self.failed_days) * _DAY_NS)
        return now_ns - round(days * _DAY_NS), failed_ns


class Removal(NamedTuple):
    """What goes from one file. `rows` is None where it is not counted, and `whole` says that nothing is left."""

    file: str
    rows: int | None
    bytes: int
    whole: bool


def read_pruned(folder: Path) -> dict[str, tuple[int, int]]:
    """For each file that retention has been through, its oldest ordinary and failed rows that may still go."""
    try:
        return msgspec.json.decode((folder / PRUNED).read_bytes(), type=dict[str, tuple[int, int]])
    except (OSError, ValueError, msgspec.DecodeError):
        return {}


def prune(folder: Path, rules: Retention, now_ns: int, writer: StoreWriter | None) -> Iterator[Removal | Damage | None]:
    """Apply the rules file by file, or without the store's `writer` only tell what would go.

    A damaged file is left as it is, and its damage is yielded. None is yielded for a file from which nothing goes.
    """
    store, pruned = Store(folder, warns=False), read_pruned(folder)
    for table in ("raw", "pictures", "results"):
        if (cutoffs := rules.cutoffs(table, now_ns)) is None:
            continue
        paths = segments_in(folder / table)
        for path in paths:
            if writer and writer.may_append_to(path, is_newest=path is paths[-1]):
                continue
            with contextlib.suppress(FileNotFoundError):  # The quota may take a raw file meanwhile.
                oldest = pruned.get(name_in_store(path)) or (_first_time(path),) * 2
                if oldest[0] >= cutoffs[0] and oldest[1] >= cutoffs[1]:
                    continue
                if table == "raw":
                    yield _prune_raw(store, path, cutoffs, writer)
                    continue
                removal, oldest = _prune_rows(store, path, cutoffs, writer)
                if writer and oldest:
                    pruned[name_in_store(path)] = oldest
                    write_atomically(folder / PRUNED, msgspec.json.encode(pruned))
                yield removal


def _dated(times_ns: Array, path: Path) -> Array:
    """A recording's own seconds are no date, so such rows are as old as their file."""
    return np.where(times_ns < YEAR_2000_NS, path.stat().st_mtime_ns, times_ns)


def _first_time(path: Path) -> int:
    """The raw stream has the time 0 until its first frame."""
    times_ns = (rows["time_ns"].to_numpy().min() for rows in read_batches(path))
    return int(_dated(np.array(next(filter(None, times_ns), 0)), path))


def _prune_raw(store: Store, path: Path, cutoffs: tuple[int, int], writer: StoreWriter | None) -> Removal | None:
    """A raw file goes whole, once its last frame is old enough."""
    times_ns = (rows["time_ns"][0].as_py() for rows in read_batches(path) if rows["topic"][0].as_py() == b"frame")
    first_ns, tail = next(times_ns, 0), last_batches(path)
    last_ns = tail[-1].rows["time_ns"][0].as_py() if tail else _NEVER - _LONGEST_PART_NS
    queries = (
        PartQuery(verdict=v, since_ns=first_ns, until_ns=last_ns + _LONGEST_PART_NS) for v in ("fail", "unknown")
    )
    starts_ns = (p.time_ns - (p.window_s + _LEAD_IN_S) * 1e9 for query in queries for p in store.find_parts(query))
    dated_ns = _dated(np.array(last_ns), path)
    if dated_ns >= cutoffs[0] or (dated_ns >= cutoffs[1] and any(start <= last_ns for start in starts_ns)):
        return None
    removal = Removal(name_in_store(path), None, path.stat().st_size, whole=True)
    if writer:
        writer.replace(path, b"")
    return removal


def _prune_rows(
    store: Store, path: Path, cutoffs: tuple[int, int], writer: StoreWriter | None
) -> tuple[Removal | Damage | None, tuple[int, int] | None]:
    """What goes from a file of results or pictures, and the oldest rows that may go later."""
    table, number, size, found = path.parent.name, int(path.stem), path.stat().st_size, list(scan(path))
    if damage := next((each for each in found if isinstance(each, Damage)), None):
        return damage, None
    if size < (least := read_ledger(store.folder).sizes(table).get(number, 0)):
        return Damage(name_in_store(path), "short", size, least), None
    batches = [each.rows for each in found if isinstance(each, Batch)]
    rows = pa.Table.from_batches(batches)
    times_ns, parts = rows["time_ns"].to_numpy(), rows["part"].fill_null(0).to_numpy()
    failed = (parts > 0) & ~np.isin(parts, store.passed(int(parts.min()), int(parts.max())))
    summaries = summarize(rows) if table == "results" else None
    spared = np.zeros(len(rows), bool)
    if summaries is not None:
        spared = (parts == 0) & (np.isin(times_ns, summaries["time_ns"].to_numpy()) | rows["final"].to_numpy())
    dated_ns = _dated(times_ns, path)
    going = ~spared & (dated_ns < np.where(failed, cutoffs[1], cutoffs[0]))
    ordinary_ns, failed_ns = (
        int(dated_ns[~spared & ~going & (failed == f)].min(initial=_NEVER)) for f in (False, True)
    )
    if not going.any():
        return None, (ordinary_ns, failed_ns)
    content = stream_bytes(_kept(batches, ~going))
    if writer:
        summed_up = segment_path(store.folder / "summaries", number)
        if summaries and not summed_up.exists():  # The first thinning saw all of the file's results.
            writer.replace(summed_up, stream_bytes(summaries.combine_chunks().to_batches(1000)))
        writer.replace(path, content)
    return Removal(name_in_store(path), int(going.sum()), size - len(content), not content), (ordinary_ns, failed_ns)


def _kept(batches: Sequence[pa.RecordBatch], keep: Array) -> Iterator[pa.RecordBatch]:
    for batch, own in zip(batches, np.split(keep, np.cumsum([len(batch) for batch in batches])), strict=False):
        if own.any():
            yield batch if own.all() else batch.filter(own)

"""Reading a run's folder, also while a station writes to it."""

import itertools
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np
import pyarrow as pa

from .damage import Damage
from .errors import InputError
from .index import Index
from .ledger import KEPT_TABLES, LEDGER, Manifest, load, losses, read_ledger
from .queries import EventQuery, PartQuery, bounded
from .results import Event, Result
from .schemas import RESULTS, events_of, results_of
from .segments import Batch, last_rows, scan, segment_path, segments_in
from .snapshots import StoredMaps, snapshot_of
from .summaries import INTERVAL_NS, KEYS, SUMMARIES

TableName = Literal["results", "parts", "events"]
MANIFEST = "store.json"
STORE_FORMAT = 2
_PLACE = "id, start, first, rows"
_ALL_TIME = 2**63 - 1
_MOST_LOGGED = 20
log = logging.getLogger(__name__)


class Store:
    """A run's folder. Its record is only read here, and it may be shared between threads.

    Damage is read past. If the store `warns`, it is logged when its table is first read, and `damage` lists it.
    """

    def __init__(self, folder: str | Path, *, warns: bool = True) -> None:
        self.folder = Path(folder)
        manifest, self.manifest_is_damaged = _read_manifest(self.folder)
        if manifest.format > STORE_FORMAT:
            raise InputError(
                f"{self.folder}: store format {manifest.format} is newer than this release's {STORE_FORMAT}; "
                f"install tubewatch {manifest.software} or later. "
                f"If this release wrote it, {MANIFEST} is damaged: move it away"
            )
        self.id = manifest.id
        self.manifest = manifest
        self.index = Index.for_reader(self.folder)
        self._warns, self._looked_over = warns, set[str]()
        self._logged: set[Damage] = set()

    def batches(self, table: TableName) -> Iterator[pa.RecordBatch]:
        """A whole table, one batch at a time."""
        self._log(losses(self.folder, read_ledger(self.folder), table))
        for path in segments_in(self.folder / table):
            for found in scan(path):
                if isinstance(found, Batch):
                    yield found.rows
                else:
                    self._log([found])

    def damage(self, tables: Sequence[str] = KEPT_TABLES) -> list[Damage]:
        """What is known to be damaged, torn or missing. Only `tubewatch verify` reads every byte again."""
        ledger = read_ledger(self.folder)
        found = [each for table in tables for each in (*self.index.damage(table), *losses(self.folder, ledger, table))]
        found += [Damage(MANIFEST, "manifest")] * self.manifest_is_damaged
        self._log(found)
        return found

    def results(self, since_ns: int | None = None, until_ns: int | None = None, region: str | None = None) -> pa.Table:
        """The rows of every result, interim ones too, between two acquisition times, both included."""
        return pa.Table.from_batches(self.result_rows(since_ns, until_ns, region), RESULTS)

    def result_rows(
        self, since_ns: int | None, until_ns: int | None, region: str | None = None
    ) -> Iterator[pa.RecordBatch]:
        """The same rows, a batch at a time."""
        low, high = _ends(since_ns, until_ns)
        longest = "SELECT coalesce(max(high_ns - low_ns), 0) FROM results WHERE high_ns > low_ns"
        sql = f"""SELECT {_PLACE} FROM results INDEXED BY results_by_time
            WHERE high_ns BETWEEN ?1 AND ?2 + ({longest}) AND low_ns <= ?2 ORDER BY id"""
        whole = since_ns is None and until_ns is None
        for batch in self.batches("results") if whole else self._rows("results", sql, [low, high]):
            times = batch["time_ns"].to_numpy()
            inside = (times >= low) & (times <= high)
            if region is not None:
                inside &= batch["region"].to_numpy(zero_copy_only=False) == region
            yield batch if inside.all() else batch.filter(inside)

    def results_from(self, times_ns: Iterable[int], until_ns: int | None = None) -> pa.Table:
        """The rows of the first result at or after each of these times, each once and in the order of time."""
        times_ns = np.unique(np.fromiter(times_ns, np.int64))
        first = "SELECT id FROM results WHERE high_ns >= value ORDER BY high_ns LIMIT 1"
        sql = f"SELECT {_PLACE} FROM results WHERE id IN (SELECT ({first}) FROM json_each(?)) ORDER BY high_ns"
        chosen, served_ns = [], -_ALL_TIME
        for batch in self._rows("results", sql, [msgspec.json.encode(times_ns.tolist()).decode()]):
            times = batch["time_ns"].to_numpy()
            own, firsts = np.unique(times, return_index=True)
            wanted = np.unique(own.searchsorted(times_ns[(times_ns > served_ns) & (times_ns <= own[-1])]))
            number = np.cumsum(batch["position"].to_numpy() == 0)
            chosen.append(batch.filter(np.isin(number, number[firsts[wanted]]) & (times <= _ends(0, until_ns)[1])))
            served_ns = own[-1]
        return pa.Table.from_batches(chosen, RESULTS).sort_by("time_ns")

    def summaries(
        self, since_ns: int | None = None, until_ns: int | None = None, region: str | None = None
    ) -> pa.Table:
        """Continuous monitoring in summaries of ten minutes each: all those that the span touches."""
        columns = ", ".join(f"nullif({name}, '')" if name in KEYS else name for name in SUMMARIES.names)
        # A segment that has been thinned has its summaries in the record, and they count all that it held.
        sql = f"""SELECT {columns} FROM summaries WHERE interval BETWEEN ?1 AND ?2 AND (?3 IS NULL OR region = ?3)
            AND (source = 'summaries' OR segment NOT IN (SELECT segment FROM segments WHERE source = 'summaries'))
            ORDER BY interval, time_ns, position"""
        self.index.select("summaries", "SELECT 1")
        rows = self._select("results", sql, [*(end // INTERVAL_NS for end in _ends(since_ns, until_ns)), region])
        return pa.table(list(zip(*rows, strict=True)), SUMMARIES) if rows else SUMMARIES.empty_table()

    def last_result(self) -> Result | None:
        """The newest result."""
        rows = last_rows(self.folder / "results")
        firsts = np.flatnonzero(rows["position"].to_numpy() == 0)
        return results_of(rows.slice(firsts[-1]))[0] if len(firsts) else None

    def parts(self, after: int = 0) -> list[Result]:
        """The one verdict of each part numbered above `after`."""
        return self.next_parts(after, None)

    def next_parts(self, after: int, most: int | None) -> list[Result]:
        """The first few of those."""
        return [part for rows in self._after("parts", after, most) for part in results_of(rows)]

    def part(self, number: int) -> Result | None:
        """The verdict of the part with this number."""
        return next((part for part in self.next_parts(number - 1, 1) if part.part == number), None)

    def find_parts(self, query: PartQuery, last: int | None = None, skip: int = 0) -> list[Result]:
        """The verdicts that a query finds, oldest first: all, or the `last` few before the newest `skip`."""
        return [part for rows in self.part_rows(query, last, skip) for part in results_of(rows)]

    def part_rows(self, query: PartQuery, last: int | None = None, skip: int = 0) -> Iterator[pa.RecordBatch]:
        """The rows of those verdicts, which are much quicker to read."""
        return self._found("parts", query, last, skip)

    def count_verdicts(self, query: PartQuery) -> Counter[str]:
        """How many of the parts that a query finds have each verdict."""
        source, values = query.sql()
        sql = f"SELECT verdict, count(*) FROM {source} GROUP BY verdict"
        if query.is_tallied:
            sql = f"SELECT verdict, sum(count) FROM tallies WHERE {source.partition(' WHERE ')[2]} GROUP BY verdict"
        return Counter(dict(self._select("parts", sql, values)))

    def passed(self, lowest: int, highest: int) -> list[int]:
        """The numbers of the parts that passed, from one number to another."""
        sql = "SELECT number FROM parts INDEXED BY parts_by_number WHERE number BETWEEN ? AND ? AND verdict = 'pass'"
        return [number for (number,) in self._select("parts", sql, [lowest, highest])]

    def yields(self) -> tuple[int, int, int]:
        """How many serial numbers the store has, and how many passed at first and at last. Masters are left out."""
        return self._select("parts", "SELECT * FROM yields", [])[0]

    def events(self, after: int = 0) -> list[Event]:
        """The events numbered above `after`."""
        return self.next_events(after, None)

    def next_events(self, after: int, most: int | None) -> list[Event]:
        """The first few of those."""
        return [event for rows in self._after("events", after, most) for event in events_of(rows)]

    def find_events(self, query: EventQuery, last: int | None = None, skip: int = 0) -> list[Event]:
        """The events that a query finds, oldest first: all, or the `last` few before the newest `skip`."""
        return [event for rows in self.event_rows(query, last, skip) for event in events_of(rows)]

    def event_rows(self, query: EventQuery, last: int | None = None, skip: int = 0) -> Iterator[pa.RecordBatch]:
        """The rows of those events."""
        return self._found("events", query, last, skip)

    def numbers_before(self, wall_ns: int) -> tuple[int, int]:
        """The numbers of the last part and the last event before the host's clock first reached this time."""
        reached = f"SELECT coalesce(min(id), {_ALL_TIME}) FROM events INDEXED BY events_by_wall WHERE wall_ns >= ?"
        part = "SELECT part FROM events WHERE id <= last.id AND part ORDER BY id DESC LIMIT 1"
        sql = f"SELECT ({part}), number FROM events AS last WHERE id < ({reached}) ORDER BY id DESC LIMIT 1"
        [(part, event)] = self._select("events", sql, [wall_ns]) or [(0, 0)]
        return part or 0, event

    def standing_events(self) -> list[Event]:
        """What a restart needs of the audit trail: each alarm since it was last raised, and all else with data."""
        sql = f"""WITH RECURSIVE alarms(name) AS (
                SELECT '' UNION ALL SELECT (SELECT min(alarm) FROM events WHERE alarm > name) FROM alarms
                WHERE name IS NOT NULL
            )
            SELECT {_PLACE} FROM alarms JOIN events INDEXED BY events_by_alarm ON alarm = name AND id >= (
                SELECT id FROM events INDEXED BY events_by_alarm WHERE alarm = name AND kind = 'raised'
                ORDER BY id DESC LIMIT 1
            )
            UNION SELECT {_PLACE} FROM events INDEXED BY events_with_data WHERE has_data AND alarm IS NULL
            ORDER BY id"""
        return [event for rows in self._rows("events", sql, []) for event in events_of(rows)]

    def picture(self, result: Result) -> StoredMaps | None:
        """A part's own pictures or, in continuous monitoring, the last that its rig took up to the result's time."""
        sql = f"""SELECT {_PLACE} FROM pictures WHERE part = ? AND rig = ? AND time_ns <= ?
            ORDER BY time_ns DESC, id DESC LIMIT 1"""
        return next(map(snapshot_of, self._rows("pictures", sql, [result.part or 0, result.rig, result.time_ns])), None)

    def rig(self, name: str) -> str:
        """The text of the rig file that a result names."""
        try:
            return self.rig_path(name).read_bytes().decode()
        except (OSError, UnicodeDecodeError) as error:
            cause = getattr(error, "strerror", "it is damaged")
            raise InputError(f"{self.folder}: the stored rig {name} cannot be read ({cause})") from error

    def rig_path(self, name: str) -> Path:
        """Where a stored rig lies. The files that it refers to lie beside it."""
        return self.folder / "rigs" / Path(name).name / "rig.toml"

    def _after(self, table: str, after: int, most: int | None) -> Iterator[pa.RecordBatch]:
        sql = f"SELECT {_PLACE}, number FROM {table} WHERE number > ? ORDER BY number LIMIT ?"
        return self._rows(table, sql, [bounded(after), -1 if most is None else most], above=after)

    def _found(
        self, table: str, query: PartQuery | EventQuery, last: int | None, skip: int
    ) -> Iterator[pa.RecordBatch]:
        source, values = query.sql()
        sql = f"SELECT * FROM (SELECT {_PLACE}, number FROM {source} ORDER BY id DESC LIMIT ? OFFSET ?) ORDER BY id"
        return self._rows(table, sql, [*values, -1 if last is None else last, bounded(skip)])

    def _select(self, table: str, sql: str, values: Sequence[Any], above: int | None = None) -> list[Any]:
        if table not in self._looked_over and above is None and self.index.waits:
            self._looked_over.add(table)
            self.damage([table])
        return self.index.select(table, sql, values, above)

    def _rows(self, table: str, sql: str, values: Sequence[Any], above: int | None = None) -> Iterator[pa.RecordBatch]:
        """The rows at the places that a query finds. Where it also gives their number, that is checked."""
        places, given = self._select(table, sql, values, above), 0
        distrusted: set[int] = set()
        while given < len(places):
            for (segment, start), group in itertools.groupby(places[given:], lambda place: (place[0] >> 32, place[1])):
                own = list(group)
                rows = _rows_at(segment_path(self.folder / table, segment), start, own)
                if rows is None and segment not in distrusted:
                    distrusted.add(segment)
                    self.index.distrust(table, segment)
                    self._looked_over.discard(table)
                    done = set(places[:given])
                    places, given = [place for place in self._select(table, sql, values) if place not in done], 0
                    break
                given += len(own)
                if rows is not None:
                    yield rows

    def _log(self, damage: Iterable[Damage]) -> None:
        for each in damage if self._warns else ():
            if each not in self._logged and len(self._logged) <= _MOST_LOGGED:
                self._logged.add(each)
                more = "there is more damage; list it with: tubewatch verify"
                log.warning("%s: %s", self.folder, each if len(self._logged) <= _MOST_LOGGED else more)


def _read_manifest(folder: Path) -> tuple[Manifest, bool]:
    """A store's manifest, and whether that is the ledger's copy, as the file itself is damaged."""
    path, ledger = folder / MANIFEST, load(folder / LEDGER)
    spare = ledger.manifest if ledger else None
    try:
        manifest = msgspec.json.decode(path.read_bytes(), type=Manifest)
    except (OSError, ValueError, msgspec.DecodeError) as error:
        if spare:
            return spare, True
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            cure = "give the folder that was named with --store"
            raise InputError(f"{folder}: not a tubewatch store, as it has no {MANIFEST}; {cure}") from None
        raise InputError(f"{path}: cannot be read ({error}); restore it from a copy") from error
    upgraded = spare and manifest.format > spare.format  # A later format is never taken for damage, and so misread.
    return (spare, True) if spare and spare != manifest and not upgraded else (manifest, False)


def _ends(since_ns: int | None, until_ns: int | None) -> tuple[int, int]:
    return bounded(-_ALL_TIME if since_ns is None else since_ns), bounded(_ALL_TIME if until_ns is None else until_ns)


def _rows_at(path: Path, start: int, places: Sequence[Sequence[int]]) -> pa.RecordBatch | None:
    """These rows of the batch at a byte of a segment, or None if they are not there as the index has them."""
    batch = next(scan(path, start), None)
    if not isinstance(batch, Batch) or any(first + count > len(batch.rows) for _, _, first, count, *_ in places):
        return None
    if len(places[0]) > 4:
        numbers = batch.rows["number" if path.parent.name == "events" else "part"]
        if any(numbers[first].as_py() != number for _, _, first, _, number in places):
            return None
    wanted = np.concatenate([np.arange(first, first + count) for _, _, first, count, *_ in places])
    in_one_run = (np.diff(wanted) == 1).all()
    return batch.rows.slice(wanted[0], len(wanted)) if in_one_run else batch.rows.take(wanted)

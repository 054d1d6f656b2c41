"""What the index holds of each table: its SQL schema, and the rows that a run of batches gives it.

A row's `id` is its segment's number in the upper 32 bits and its place in that segment in the lower, so that ids
follow the record's order. `start` is the byte at which its batch begins, and `first` its first row there.
"""

import contextlib
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from .segments import Batch
from .summaries import INTERVAL_NS, KEYS, QUANTITIES, SUMMARIES, summarize


def _has_trigrams() -> bool:
    with contextlib.closing(sqlite3.connect(":memory:")) as db, contextlib.suppress(sqlite3.OperationalError):
        return bool(db.execute("CREATE VIRTUAL TABLE probe USING fts5(text, tokenize = 'trigram')"))
    return False


HAS_TRIGRAMS = _has_trigrams()
"""Whether SQLite can index the pieces of serial numbers, as it can from 3.34 on. If not, a search reads them all."""
_PIECES = """
CREATE VIRTUAL TABLE pieces USING fts5(folded, content = '', columnsize = 0, tokenize = 'trigram case_sensitive 1');
CREATE TRIGGER pieces_new AFTER INSERT ON parts BEGIN
    INSERT INTO pieces (rowid, folded) VALUES (new.id, new.folded); END;
CREATE TRIGGER pieces_old AFTER DELETE ON parts BEGIN
    INSERT INTO pieces (pieces, rowid, folded) VALUES ('delete', old.id, old.folded); END;
"""

VERSION = 4 + HAS_TRIGRAMS
"""An index of another version is rebuilt."""

Statement = tuple[str, Sequence[Sequence[Any]]]
"""SQL, and the rows to run it with."""


def _yield_trigger(change: str, row: str, sign: str) -> str:
    """Keeps the yield up to date when a part comes or goes, from the verdicts next to it under its serial number."""
    beside = f"SELECT verdict = 'pass' FROM parts WHERE serial = {row}.serial AND master = '' AND id"
    passed = f"({row}.verdict = 'pass')"
    return f"""CREATE TRIGGER yield_{row} AFTER {change} ON parts WHEN {row}.master = '' BEGIN
        UPDATE yields SET (serials, first, last) = (
            SELECT serials {sign} (earlier IS NULL AND later IS NULL),
                first {sign} (earlier IS NULL) * ({passed} - coalesce(later, 0)),
                last {sign} (later IS NULL) * ({passed} - coalesce(earlier, 0))
            FROM (SELECT ({beside} < {row}.id ORDER BY id DESC) AS earlier, ({beside} > {row}.id ORDER BY id) AS later)
        ); END"""


_SUMMARY_KEY = f"interval, source, segment, {', '.join(KEYS)}"
SCHEMA = f"""
CREATE TABLE segments (
    source TEXT, segment INT, done INT, rows INT, checksum INT, size INT, mtime_ns INT, PRIMARY KEY (source, segment)
) WITHOUT ROWID;
CREATE INDEX unfinished ON segments (source, segment) WHERE size < 0;
CREATE TABLE damage (source TEXT, segment INT, kind TEXT, start INT, stop INT);

CREATE TABLE parts (
    id INTEGER PRIMARY KEY, start INT, first INT, rows INT,
    number INT, time_ns INT, serial TEXT, folded TEXT, recipe TEXT, verdict TEXT, master TEXT
);
CREATE INDEX parts_by_number ON parts (number);
CREATE INDEX parts_by_time ON parts (time_ns);
CREATE INDEX parts_by_serial ON parts (serial);
CREATE INDEX parts_by_recipe ON parts (recipe);
CREATE INDEX parts_by_verdict ON parts (verdict);
CREATE TABLE tallies (
    source TEXT, segment INT, recipe TEXT, verdict TEXT, master TEXT, count INT,
    PRIMARY KEY (segment, recipe, verdict, master)
) WITHOUT ROWID;
{_PIECES * HAS_TRIGRAMS}
CREATE TABLE yields AS SELECT 0 AS serials, 0 AS first, 0 AS last;
{_yield_trigger("INSERT", "new", "+")};
{_yield_trigger("DELETE", "old", "-")};

CREATE TABLE events (
    id INTEGER PRIMARY KEY, start INT, first INT, rows INT,
    number INT, time_ns INT, wall_ns INT, kind TEXT, alarm TEXT, part INT, has_data INT
);
CREATE INDEX events_by_number ON events (number);
CREATE INDEX events_by_time ON events (time_ns);
CREATE INDEX events_by_wall ON events (wall_ns);
CREATE INDEX events_by_kind ON events (kind);
CREATE INDEX events_by_alarm ON events (alarm) WHERE alarm IS NOT NULL;
CREATE INDEX events_with_data ON events (id) WHERE has_data AND alarm IS NULL;

CREATE TABLE results (id INTEGER PRIMARY KEY, start INT, first INT, rows INT, low_ns INT, high_ns INT);
CREATE INDEX results_by_time ON results (high_ns);
CREATE INDEX results_by_span ON results (high_ns - low_ns) WHERE high_ns > low_ns;

CREATE TABLE pictures (id INTEGER PRIMARY KEY, start INT, first INT, rows INT, part INT, rig TEXT, time_ns INT);
CREATE INDEX pictures_by_part ON pictures (part, rig, time_ns);

CREATE TABLE summaries (
    interval INT, source TEXT, segment INT, {", ".join(SUMMARIES.names)}, PRIMARY KEY ({_SUMMARY_KEY})
) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
"""
BY_ID = ("parts", "events", "results", "pictures")
"""The index's tables that have a row for each entry of the store's table of the same name."""
BY_SEGMENT = ("damage", "tallies", "summaries")

_MERGED = ", ".join(
    f"""count_{q} = count_{q} + excluded.count_{q},
    mean_{q} = coalesce(
        (mean_{q} * count_{q} + excluded.mean_{q} * excluded.count_{q}) / (count_{q} + excluded.count_{q}),
        mean_{q}, excluded.mean_{q}
    ),
    min_{q} = coalesce(min(min_{q}, excluded.min_{q}), min_{q}, excluded.min_{q}),
    max_{q} = coalesce(max(max_{q}, excluded.max_{q}), max_{q}, excluded.max_{q})"""
    for q in QUANTITIES
)
_ADD_SUMMARY = f"""
    INSERT INTO summaries VALUES (?, ?, ?, {", ".join("?" * len(SUMMARIES))}) ON CONFLICT ({_SUMMARY_KEY})
    DO UPDATE SET time_ns = min(time_ns, excluded.time_ns), last_ns = max(last_ns, excluded.last_ns),
    count = count + excluded.count, {_MERGED}"""
_ADD_TALLY = """
    INSERT INTO tallies VALUES ('parts', ?, ?, ?, ?, ?) ON CONFLICT (segment, recipe, verdict, master)
    DO UPDATE SET count = count + excluded.count"""


def _parts(rows: pa.RecordBatch) -> Iterator[tuple[Any, ...]]:
    firsts = np.flatnonzero(rows["position"].to_numpy() == 0).tolist()
    for first, stop in zip(firsts, [*firsts[1:], len(rows)], strict=True):
        number, time_ns, serial = (rows[key][first].as_py() for key in ("part", "time_ns", "serial"))
        kind = [
            (key in rows.schema.names and rows[key][first].as_py()) or "" for key in ("recipe", "verdict", "master")
        ]
        yield first, stop - first, number, time_ns, serial, (serial or "").casefold(), *kind


def _events(rows: pa.RecordBatch) -> Iterator[tuple[Any, ...]]:
    columns = (rows[key].to_pylist() for key in ("number", "time_ns", "wall_ns", "kind", "alarm", "part", "data"))
    for first, (*values, data) in enumerate(zip(*columns, strict=True)):
        yield first, 1, *values, data is not None


def _results(rows: pa.RecordBatch) -> Iterator[tuple[Any, ...]]:
    times_ns = rows["time_ns"].to_numpy()
    yield 0, len(rows), int(times_ns.min()), int(times_ns.max())


def _pictures(rows: pa.RecordBatch) -> Iterator[tuple[Any, ...]]:
    yield 0, len(rows), rows["part"][0].as_py() or 0, rows["rig"][0].as_py(), rows["time_ns"][0].as_py()


_ENTRIES: dict[str, Callable[[pa.RecordBatch], Iterator[tuple[Any, ...]]]] = {
    "parts": _parts,
    "events": _events,
    "results": _results,
    "pictures": _pictures,
    "summaries": lambda rows: iter(()),
}


def statements(table: str, segment: int, before: int, batches: Sequence[Batch]) -> tuple[list[Statement], int]:
    """What enters these batches in the index, after `before` entries of their segment; and how many they add."""
    entries = ((batch.start, *entry) for batch in batches for entry in _ENTRIES[table](batch.rows))
    rows = [(place, *entry) for place, entry in enumerate(entries, (segment << 32) + before)]
    found: list[Statement] = [(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)] if rows else []
    if table == "parts":
        found.append((_ADD_TALLY, [(segment, *key, n) for key, n in Counter(row[-3:] for row in rows).items()]))
    if table in ("results", "summaries") and batches:
        whole = pa.Table.from_batches([batch.rows for batch in batches])
        summaries = (summarize(whole) if table == "results" else whole).to_pylist()
        keyed = (row | {key: "" for key in KEYS if row[key] is None} for row in summaries)  # In SQL, nulls all differ.
        found.append((_ADD_SUMMARY, [(r["time_ns"] // INTERVAL_NS, table, segment, *r.values()) for r in keyed]))
    return found, len(rows)

"""Checking every byte of a store and the index against it, and mending files for plain Arrow readers."""

import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .atomic import write_atomically
from .damage import Damage
from .index import Index
from .index_file import INDEX, RetryError
from .index_rows import BY_ID
from .ledger import KEPT_TABLES, LEDGER, load, losses, read_ledger
from .segments import Batch, has_checksums, scan, segments_in, stream_bytes, unused_name
from .store import Store
from .store_writer import StoreWriter

_COUNTS = {
    "parts": "SELECT count(*) FROM parts",
    "events": "SELECT count(*) FROM events",
    "results": "SELECT coalesce(sum(rows), 0) FROM results",
    "pictures": "SELECT count(*) FROM pictures",
}


@dataclass(frozen=True)
class Verification:
    """The entries that could be read of each table, the rigs that they name, and all that is wrong.

    `has_unchecked` says that some files are of format 1, which has no checksums.
    """

    counts: dict[str, int]
    rigs: set[str]
    damage: list[Damage]
    has_unchecked: bool


def verify(store: Store, advance: Callable[[float], None] = lambda share: None) -> Verification:
    """Read the whole store. The record is left as it is, and an index that disagrees with it is replaced."""
    folder, fresh = store.folder, Index(store.folder, private=True)
    ledger, raw = read_ledger(folder), segments_in(folder / "raw")
    total, done = sum(map(fresh.backlog, KEPT_TABLES)) + sum(path.stat().st_size for path in raw) + 1, 0

    def count(size: int) -> None:
        nonlocal done
        advance((done := done + size) / total)

    fresh.on_progress = count
    damage = [each for table in KEPT_TABLES for each in (*fresh.damage(table), *losses(folder, ledger, table))]
    for found in (found for path in raw for found in scan(path)):
        damage += [found] if isinstance(found, Damage) else []
        count(found.stop - found.start)
    damage += losses(folder, ledger, "raw")
    if store.manifest.format > 1 and load(folder / LEDGER) is None:
        damage.append(Damage(LEDGER, "ledger"))
    damage += store.damage([])
    if (folder / INDEX).exists() and not _agrees(Index(folder), fresh):
        store.index.backlog("parts")
        store.index.file.discard()
        for table in KEPT_TABLES:
            store.index.update(table)
        damage.append(Damage(INDEX, "index"))
    counts = {table: fresh.select(table, sql)[0][0] for table, sql in _COUNTS.items()}
    named = "SELECT rig FROM pictures UNION SELECT rig FROM summaries"
    oldest = (path for table in KEPT_TABLES for path in segments_in(folder / table)[:1])
    rigs = {rig for (rig,) in fresh.select("parts", named) if rig}
    return Verification(counts, rigs, damage, has_unchecked=not all(map(has_checksums, oldest)))


def _agrees(shared: Index, fresh: Index) -> bool:
    """Compare the segments of which both have read as much. A running station is ahead in one of them."""
    entry = "SELECT done FROM segments WHERE source = ?1 AND segment = ?2"
    contents = {
        **{table: [f"SELECT * FROM {table} WHERE id BETWEEN ?2 << 32 AND (?2 + 1 << 32) - 1"] for table in BY_ID},
        "summaries": [],
    }
    contents["parts"].append("SELECT * FROM tallies WHERE segment = ?2")
    sums = (
        "SELECT source, segment, status, sum(count) FROM summaries WHERE segment = ?2 AND source = ?1 GROUP BY status"
    )
    shared.backlog("parts")
    shared.file.go_private()  # Reading all of the shared one would hold up the station.
    try:
        if shared.file.transaction(lambda db: db.execute("PRAGMA integrity_check(1)").fetchall()) != [("ok",)]:
            return False
    except RetryError:
        return False
    for table, queries in contents.items():
        for (segment,) in fresh.select(table, "SELECT segment FROM segments WHERE source = ?", [table]):
            own = [entry, *queries, *([sums] if table in ("results", "summaries") else [])]
            shared.update(table)
            ours, theirs = (
                index.file.transaction(lambda db, own=own, key=(table, segment): _answers(db, own, key))
                for index in (fresh, shared)
            )
            if ours[0] == theirs[0] and ours != theirs:
                return False
    progress = "SELECT *, (SELECT sum(done) FROM segments WHERE source = 'parts') FROM yields"
    [ours], [theirs] = (index.select("parts", progress) for index in (fresh, shared))
    return ours[-1] != theirs[-1] or ours == theirs


def _answers(db: sqlite3.Connection, queries: list[str], key: tuple[str, int]) -> list[list[object]]:
    return [db.execute(sql, key).fetchall() for sql in queries]


def mend(writer: StoreWriter, path: Path) -> None:
    """Write a segment again from its sound batches, after its other bytes have been set aside in a `.torn` file."""
    content, found = path.read_bytes(), list(scan(path))
    if unreadable := b"".join(content[each.start : each.stop] for each in found if isinstance(each, Damage)):
        write_atomically(unused_name(path.with_suffix(".torn")), unreadable)
        writer.replace(
            path, stream_bytes((each.rows for each in found if isinstance(each, Batch)), path.parent.name != "raw")
        )

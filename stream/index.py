"""The index of a store: a cache of where each part, event and result lies, which follows the record."""

import itertools
import os
import sqlite3
import time
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .damage import Damage
from .framing import read_at
from .index_file import INDEX, IndexFile, RetryError
from .index_rows import BY_ID, BY_SEGMENT, statements
from .segments import Batch, name_in_store, open_segment, scan, segment_numbers, segment_path, segments_in

_STEP_S, _STEP_BYTES = 0.25, 2**21
_SURVEY_EVERY_S = 5.0
_FEW_STEPS = 8
SMALL_BYTES = 2**22


class _Entry(NamedTuple):
    """How far a segment has been indexed, and the CRC-32 of those bytes. `size` is -1 until its end is reached."""

    done: int = 0
    rows: int = 0
    checksum: int = 0
    size: int = -1
    mtime_ns: int = 0


class Index:
    """Whoever asks first brings the index up to date, the newest segments first. Threads and processes may share it.

    A `private` one is built afresh, and is gone when it is closed. Unless it `waits`, a question that meets a
    large backlog is answered from the part of the record that has been indexed.
    """

    def __init__(self, folder: Path, private: bool = False) -> None:
        self._folder = folder
        self.file = IndexFile(None if private else folder / INDEX)
        self.waits = True
        self.on_progress: Callable[[int], None] = lambda size: None
        """Is told the bytes that each step has taken in."""
        self._surveyed_at: dict[str, float] = {}
        self._compared: set[Path] = set()

    @classmethod
    def for_reader(cls, folder: Path) -> "Index":
        """A small store that has no index is read without leaving one there."""
        if (folder / INDEX).exists():
            return cls(folder)
        sizes = (path.stat().st_size for table in BY_ID for path in segments_in(folder / table))
        return cls(folder, private=sum(sizes) < SMALL_BYTES)

    def select(self, table: str, sql: str, values: Sequence[Any] = (), above: int | None = None) -> list[Any]:
        """The answer to a query on a table's index. One about numbers `above` some number waits for no older ones."""
        limits = (None, None) if self.waits else (_FEW_STEPS, SMALL_BYTES)
        while True:
            try:
                oldest = self._update(table, above, *limits)

                def ask(db: sqlite3.Connection, oldest: int | None = oldest) -> list[Any] | None:
                    # Another process may have begun a segment again.
                    unfinished = "SELECT 1 FROM segments WHERE size < 0 AND source = ? AND segment >= ?"
                    if oldest is None or not db.execute(unfinished, (table, oldest)).fetchone():
                        return db.execute(sql, values).fetchall()

                if (rows := self.file.transaction(ask)) is not None:
                    return rows
            except RetryError:
                limits = limits if self.waits else (0, 0)
                self._surveyed_at.clear()

    def update(self, table: str, steps: int | None = None, most_bytes: int | None = None) -> bool:
        """Index what is new in a table, or some `steps` of that, and say whether that was all."""
        while True:
            try:
                return self._update(table, None, steps, most_bytes) is not None
            except RetryError:
                self._surveyed_at.clear()

    def backlog(self, table: str) -> int:
        """The bytes of a table that are still to be indexed."""
        while True:
            try:
                return sum(self._survey(table, whole=True).values())
            except RetryError:
                self._surveyed_at.clear()

    def damage(self, table: str) -> list[Damage]:
        """What could not be read of a table's files."""
        rows = self.select(table, "SELECT segment, kind, start, stop FROM damage WHERE source = ?", [table])
        return [Damage(name_in_store(segment_path(self._folder / table, number)), *rest) for number, *rest in rows]

    def distrust(self, table: str, segment: int) -> None:
        """Have a segment indexed again, as it does not hold what the index says."""
        try:
            self.file.transaction(lambda db: _enter(db, table, segment, _Entry(), afresh=True), write=True)
        except RetryError:
            self._surveyed_at.clear()

    def _update(self, table: str, above: int | None, steps: int | None, most_bytes: int | None) -> int | None:
        """Returns the segment from which on the index is whole, or None if that was too much work."""
        started = time.monotonic()
        surveyed_at = self._surveyed_at.pop(table, None)  # It is put back only if nothing is left over.
        whole = surveyed_at is None or started - surveyed_at >= _SURVEY_EVERY_S
        backlog = self._survey(table, whole)
        if most_bytes is not None and sum(backlog.values()) > most_bytes:
            return None
        allowed = itertools.count() if steps is None else iter(range(steps))
        for segment in sorted(backlog, reverse=True):
            if above is not None and self._first_number(table, segment + 1) <= above + 1:
                return segment + 1
            if not any(self._step(table, segment) for _ in allowed):
                return None
        self._surveyed_at[table] = started if whole or surveyed_at is None else surveyed_at
        return 0

    def _first_number(self, table: str, segment: int) -> float:
        sql = f"SELECT number FROM {table} WHERE id >= ? ORDER BY id LIMIT 1"
        row = self.file.transaction(lambda db: db.execute(sql, [segment << 32]).fetchone())
        return row[0] if row else float("inf")

    def _survey(self, table: str, whole: bool) -> dict[int, int]:
        """The segments that differ from their entries, with the bytes to read. Between `whole` looks, the newest."""
        folder, sql = self._folder / table, "SELECT segment, done, size, mtime_ns FROM segments WHERE source = ?1"
        if not whole:
            sql = f"{sql} AND size < 0 UNION SELECT * FROM ({sql} ORDER BY segment DESC LIMIT 1)"
        known = {
            number: rest for number, *rest in self.file.transaction(lambda db: db.execute(sql, [table]).fetchall())
        }
        newest = 0 if whole else max(known, default=0)
        present = [number for number in segment_numbers(folder) if number > newest]
        backlog, prefix = {}, f"{folder}{os.sep}"
        for number in {*known, *present}:
            done, *seen = known.get(number, (0, -1, 0))
            try:
                stat = os.stat(f"{prefix}{number:08d}.arrows")  # noqa: PTH116  Paths are slow to make.
            except FileNotFoundError:
                backlog[number] = 0
            else:
                if [stat.st_size, stat.st_mtime_ns] != seen:
                    backlog[number] = max(0, stat.st_size - done)
        return backlog

    def _step(self, table: str, segment: int) -> bool:
        """Index some more of a segment, and say whether its end was reached."""
        path, until = segment_path(self._folder / table, segment), time.monotonic() + _STEP_S
        before = self.file.transaction(lambda db: _entry(db, table, segment))
        try:
            stat, entry = path.stat(), before
            if (stat.st_size, stat.st_mtime_ns) == (before.size, before.mtime_ns):
                return True
            # A file that has only grown since this process compared it is the station's open one.
            grown = path in self._compared and stat.st_size > max(before.size, before.done)
            if not grown and _checksum(path, 0, before.done, 0) != before.checksum:
                entry = _Entry()
            self._compared.add(path)
            batches, damage, ended = _read_on(path, entry.done, stat.st_size, until)
            done = batches[-1].stop if batches else entry.done
            checksum = _checksum(path, entry.done, done, entry.checksum)
        except FileNotFoundError:
            self.file.transaction(lambda db: _enter(db, table, segment, None, afresh=True), write=True)
            return True
        additions, count = statements(table, segment, entry.rows, batches)
        after = _Entry(done, entry.rows + count, checksum, stat.st_size if ended else -1, stat.st_mtime_ns)

        def commit(db: sqlite3.Connection) -> bool:
            if _entry(db, table, segment) != before:
                return False
            _enter(db, table, segment, after, afresh=entry is not before)
            db.execute(
                "DELETE FROM damage WHERE source = ? AND segment = ? AND start >= ?", (table, segment, entry.done)
            )
            found = [(table, segment, each.kind, each.start, each.stop) for each in damage]
            for sql, rows in (*additions, ("INSERT INTO damage VALUES (?, ?, ?, ?, ?)", found)):
                db.executemany(sql, rows)
            return True

        if committed := self.file.transaction(commit, write=True):
            self.on_progress(done - entry.done)
        elif not ended:
            time.sleep(4 * _STEP_S)  # Someone else is at the same work.
        return committed and ended


def _read_on(path: Path, start: int, size: int, until: float) -> tuple[list[Batch], list[Damage], bool]:
    """One step's batches and damage, and whether they reach the file's end."""
    batches, damage = [], []
    for found in scan(path, start, size):
        if isinstance(found, Damage):
            damage.append(found)
            continue
        batches.append(found)
        if found.stop < size and (found.stop - start > _STEP_BYTES or time.monotonic() > until):
            return batches, damage, False
    return batches, damage, True


def _checksum(path: Path, start: int, stop: int, checksum: int) -> int:
    with open_segment(path) as file:
        for offset in range(start, stop, _STEP_BYTES):
            checksum = zlib.crc32(read_at(file, offset, min(_STEP_BYTES, stop - offset)), checksum)
    return checksum


def _entry(db: sqlite3.Connection, table: str, segment: int) -> _Entry:
    row = db.execute("SELECT * FROM segments WHERE source = ? AND segment = ?", (table, segment)).fetchone()
    return _Entry(*row[2:]) if row else _Entry()


def _enter(db: sqlite3.Connection, table: str, segment: int, entry: _Entry | None, afresh: bool) -> None:
    """Set or remove a segment's entry. To begin `afresh` drops its rows."""
    for name in ("segments", *(BY_SEGMENT if afresh else ())):
        db.execute(f"DELETE FROM {name} WHERE source = ? AND segment = ?", (table, segment))
    if afresh and table in BY_ID:
        db.execute(f"DELETE FROM {table} WHERE id >= ? AND id < ?", (segment << 32, (segment + 1) << 32))
    if entry:
        db.execute("INSERT INTO segments VALUES (?, ?, ?, ?, ?, ?, ?)", (table, segment, *entry))

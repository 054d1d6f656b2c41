"""The index's SQLite database, which any process may open and which is replaced when it is damaged."""

import contextlib
import logging
import math
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from .index_rows import SCHEMA, VERSION

INDEX = "index.sqlite"
_BUSY_S = 0.25  # A writer that waits for a long reader keeps all other readers out, so it soon lets go.
_LOCKED_S = 30.0
_ATTEMPTS = 4
_UNWRITABLE = ("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_PERM")
Answer = TypeVar("Answer")
log = logging.getLogger(__name__)


class RetryError(Exception):
    """The database is busy, or has been exchanged for another, which has to be brought up to date first."""


class IndexFile:
    """The database at `path`; or a private, temporary one, if there is no path or it cannot be written.

    It keeps a rollback journal, as a write-ahead log works neither on a network drive nor in a read-only folder.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._lock = threading.RLock()
        self._db: sqlite3.Connection | None = None
        self._close: Callable[[], object] = lambda: None
        self._inode: int | None = None
        self._failures = 0
        self._busy_since_s = self._busy_at_s = -math.inf

    def transaction(self, work: Callable[[sqlite3.Connection], Answer], write: bool = False) -> Answer:
        """Do some work, all or nothing. Raises `RetryError` if that has to be begun again."""
        with self._lock:
            try:
                if self._db and self._inode != self._present_inode():
                    self.close()
                    raise RetryError
                with (db := self._db or self._open()):
                    db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                    answer = work(db)
            except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
                self._recover(error)
                raise RetryError from error
            self._failures *= not write
            return answer

    def _recover(self, error: Exception) -> None:
        name, now_s = getattr(error, "sqlite_errorname", ""), time.monotonic()
        if name.startswith("SQLITE_BUSY"):
            self._busy_since_s = self._busy_since_s if now_s - self._busy_at_s < _LOCKED_S / 3 else now_s
            self._busy_at_s = now_s
            self.close()
            if now_s - self._busy_since_s > _LOCKED_S:
                self._path = None
            return
        self._failures += 1
        if self._failures > _ATTEMPTS or isinstance(error, sqlite3.ProgrammingError):
            raise error
        if name.startswith(_UNWRITABLE):
            self.go_private()
        else:
            log.warning("%s is damaged or of another release (%s), and is being rebuilt", self._path, error)
            self.discard()

    def discard(self) -> None:
        """Start again from nothing."""
        with self._lock:
            replaced_already = self._inode != self._present_inode()
            self.close()
            try:
                if self._path and not replaced_already:
                    self._path.unlink(missing_ok=True)
            except OSError:  # It is read-only, or on Windows another process has it open.
                self._path = None

    def close(self) -> None:
        """Close the database. The next transaction opens it again."""
        with self._lock:
            self._close()
            self._db = None

    def _present_inode(self) -> int | None:
        with contextlib.suppress(OSError):
            return self._path.stat().st_ino if self._path else None

    def _connect(self) -> sqlite3.Connection:
        self._db = sqlite3.connect(self._path or "", _BUSY_S, isolation_level=None, check_same_thread=False)
        self._close, self._inode = weakref.finalize(self, self._db.close), self._present_inode()
        return self._db

    def _open(self) -> sqlite3.Connection:
        db = self._connect()
        db.execute("PRAGMA synchronous = NORMAL")
        if db.execute("PRAGMA user_version").fetchone()[0] != VERSION:
            with db:
                db.execute("BEGIN IMMEDIATE")
                # Another process may have been quicker. In another version's tables, this fails.
                for statement in (
                    SCHEMA.split(";\n") if db.execute("PRAGMA user_version").fetchone()[0] != VERSION else ()
                ):
                    db.execute(statement)
        return db

    def go_private(self) -> None:
        """Go on in a copy, so that only what the shared index lacks has to be read."""
        shared, close_shared, self._path = self._db, self._close, None
        private = self._connect()
        try:
            if shared and shared.execute("PRAGMA user_version").fetchone()[0] == VERSION:
                shared.backup(private)
            else:
                self.close()
        except sqlite3.DatabaseError:
            self.close()
        close_shared()

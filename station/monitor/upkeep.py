"""The store's upkeep, in a background thread: indexing, watching for damage, retention and the disk's forecast."""

import logging
import threading
import time
from collections.abc import Iterator

from ...stream.damage import Damage
from ...stream.index import SMALL_BYTES
from ...stream.ledger import KEPT_TABLES
from ...stream.retention import Removal, Retention, prune
from ...stream.room import bytes_a_day, raw_bytes_to_come
from ...stream.state import StoreHealth
from ...stream.store_writer import StoreWriter

_RESTART_TABLES = ("parts", "events")
_INDEX_EVERY_S, _LOOK_EVERY_S, _PRUNE_EVERY_S = 5.0, 60.0, 6 * 3600.0
_MOST_LISTED = 5
_BAR = 20
log = logging.getLogger(__name__)


class Upkeep:
    """`recalled` says that parts and events are indexed. It is so from the start, unless that is long work.

    The thread rests for as long as it works, so that the measurement keeps its pace.
    """

    def __init__(self, writer: StoreWriter, rules: Retention | None, raw_quota_bytes: int | None) -> None:
        self._writer, self._index, self._rules = writer, writer.store.index, rules
        self._raw_quota_bytes = raw_quota_bytes or 0
        self._indexed: float | None = None
        self._damage: list[Damage] = []
        self._growth: tuple[float, int] | None = None
        self._stopping = threading.Event()
        self.recalled = sum(map(self._index.backlog, _RESTART_TABLES)) <= SMALL_BYTES
        for table in _RESTART_TABLES if self.recalled else ():
            self.recalled &= self._index.update(table, most_bytes=SMALL_BYTES)
        if not self.recalled:
            self._indexed = 0.0
        self._index.waits = False
        self._thread = threading.Thread(target=self._run, name="store upkeep", daemon=True)
        self._thread.start()

    def health(self, free_bytes: int | None) -> StoreHealth:
        """The store's state, as last seen."""
        days = None
        if self._growth and free_bytes is not None:
            days = max(0, free_bytes - self._growth[1]) / self._growth[0]
        return StoreHealth(self._indexed, len(self._damage), tuple(map(str, self._damage[:_MOST_LISTED])), days)

    def close(self) -> None:
        """End the thread, after the step that it is at."""
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        jobs = {self._catch_up: _INDEX_EVERY_S, self._look: _LOOK_EVERY_S, self._prune: _PRUNE_EVERY_S}
        due = dict.fromkeys(jobs, 0.0)
        while not self._stopping.is_set():
            for job, every_s in jobs.items():
                if (started := time.monotonic()) < due[job]:
                    continue
                due[job] = started + every_s
                try:
                    for _ in job():
                        if self._stopping.wait(min(1.0, time.monotonic() - started)):
                            return
                        started = time.monotonic()
                except Exception as error:  # The next round may fare better, and measuring goes on.
                    log.warning("The store's upkeep failed, and is tried again later: %s", error)
            self._stopping.wait(_INDEX_EVERY_S)

    def _catch_up(self) -> Iterator[None]:
        total = None
        for table in KEPT_TABLES:
            while not self._index.update(table, steps=2):
                left = sum(map(self._index.backlog, KEPT_TABLES))
                total = max(total or 1, left)
                if total > SMALL_BYTES:
                    self._show_progress(1 - left / total)
                yield
            self.recalled |= table == _RESTART_TABLES[-1]
        if self._indexed is not None:
            log.info("The store's index is up to date")
        self._indexed = None

    def _show_progress(self, share: float) -> None:
        if not self._indexed or int(share * 10) > int(self._indexed * 10):
            bar = "#" * int(share * _BAR)
            log.info("Indexing the store [%s] %.0f%%; measuring goes on", bar.ljust(_BAR, "-"), 100 * share)
        self._indexed = max(share, 1e-6)

    def _look(self) -> Iterator[None]:
        store = self._writer.store
        self._damage = store.damage()
        rate = bytes_a_day(store, time.time())
        self._growth = (rate, raw_bytes_to_come(store, self._raw_quota_bytes)) if rate else None
        yield

    def _prune(self) -> Iterator[None]:
        freed = 0
        for found in prune(self._writer.folder, self._rules, time.time_ns(), self._writer) if self._rules else ():
            freed += found.bytes if isinstance(found, Removal) else 0
            yield
        if freed:
            log.info("Retention has freed %.0f MB", freed / 1e6)

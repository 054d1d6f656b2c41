"""What the monitor carries on from its store: judged parts, alarms, the rigs' versions and master checks."""

from ...stream.results import Event
from ...stream.store import Store
from ..alarms import Watch
from ..quality.masters import MasterChecks
from ..rig.catalog import RigCatalog
from .interfaces import Clock
from .part_log import PartLog, restart_trail
from .revisions import Revisions


class StationHistory:
    """Until the store is `indexed`, it is read from its last entries alone. `trail` has the events that were read."""

    def __init__(self, rigs: RigCatalog, store: Store, clock: Clock, indexed: bool) -> None:
        self._rigs, self._store, self._clock = rigs, store, clock
        self.masters = MasterChecks(rigs, store, lambda serial: self.parts.last_with(serial))
        self.recall(indexed)

    def recall(self, indexed: bool) -> None:
        """Read the store anew."""
        store, rig, now = self._store, self._rigs[self._rigs.name_of(None)], self._clock.time_ns
        self.indexed = indexed
        self.parts = PartLog(store, indexed)
        self.trail: list[Event] = restart_trail(store, indexed)
        # Baselines that were learnt anew meanwhile would replace the stored ones.
        drift = rig.drift if indexed else rig.drift.model_copy(update={"enabled": False})
        self.watch = Watch(rig.alarms, drift, self.trail, self.parts.recent, now)
        self.revisions = Revisions(self._rigs, store, self.trail, now)
        self.masters.forget()

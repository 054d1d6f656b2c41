"""Steering a replay so that each recorded part is measured and stored once, under its own number.

The main pipeline takes every entry once and in order. After a seek back it is parked, and a second one shows the past
again, storing nothing, until the replay is back where the first stands.
"""

from pathlib import Path

from ...stream.queries import EventQuery, PartQuery
from ...stream.raw import Control
from ...stream.requests import Play
from ...stream.results import Result
from ...stream.store import Store
from ..inspection.pipeline import Pipeline
from ..rig.catalog import RigCatalog
from .feeds import ReplayFeed

_NEAR_NS = 10**9


class Replaying:
    """A replay's pipelines. `store` is the one that the replay writes."""

    def __init__(self, feed: ReplayFeed, rigs: RigCatalog, store: Store) -> None:
        self._feed, self._rigs, self._store = feed, rigs, store
        self._recorded = Store(Path(feed.folder))
        self._parked: Pipeline | None = None
        self._parts_before = 0

    @property
    def reviewing(self) -> bool:
        """Whether the pipeline in use shows what has been played before."""
        return self._parked is not None

    def number(self, time_ns: int, last: int) -> int:
        """The recorded number of the part that starts at about this time, or else the next after `last`."""
        near = self._recorded.find_events(EventQuery(("part",), time_ns - _NEAR_NS, time_ns + _NEAR_NS))
        starts = [(abs(event.time_ns - time_ns), event.part) for event in near if event.part and event.part > last]
        return min(starts)[1] if starts else last + 1

    def steer(self, play: Play, by_part: bool) -> None:
        """Carry out a viewer's request. A review of parts begins where the last part before its time ended."""
        time_ns = self._feed.steer(play)
        if time_ns is None:
            return
        before = self._store.find_parts(PartQuery(until_ns=time_ns), last=1) if by_part else []
        self._parts_before = (before[0].part or 0) if before else 0
        self._feed.seek(time_ns, (before[0].time_ns if before else None) if by_part else time_ns, skips=not by_part)

    def pipeline_for(self, entry: object, pipeline: Pipeline) -> Pipeline:
        """The pipeline that takes the feed's latest entry, given the one in use."""
        if not self._feed.reviewing:
            return self.resume(pipeline)
        if self._feed.at_start_of_review and isinstance(entry, Control):
            self._parked = self._parked or pipeline
            return Pipeline(self._rigs, self._rigs.adopt(entry), self._parts_before, number=self.number)
        return pipeline

    def resume(self, pipeline: Pipeline) -> Pipeline:
        """End a review, if there is one, and give the main pipeline."""
        parked, self._parked = self._parked, None
        return parked or pipeline

    def as_stored(self, result: Result) -> Result:
        """A reviewed part keeps the verdict that it got the first time."""
        return (result.final and result.part and self._store.part(result.part)) or result

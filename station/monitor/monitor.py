"""The monitor's event loop and heartbeat. It measures, raises alarms, answers requests, and is the only writer."""

from collections.abc import Callable, Sequence
from typing import Literal

import msgspec

from ...stream.errors import InputError
from ...stream.raw import Control
from ...stream.requests import Reply, Request
from ...stream.state import HEARTBEAT_S, Health, ProcessHealth, SourceHealth, State
from ...stream.store_writer import StoreWriter
from ..inspection.events import station_event
from ..inspection.parts import summary_of
from ..rig import Rig
from ..rig.catalog import RigCatalog
from .feeds import ReplayFeed
from .fit_watch import HUNG_FIT_S, Submit
from .heartbeat import disk_bytes, layout_of
from .history import StationHistory
from .intake import Intake
from .interfaces import Clock, Feed, RequestServer
from .part_log import interrupted
from .publishing import ResultPublisher
from .recorder import Recorder
from .request_handler import RequestHandler
from .upkeep import Upkeep
from .wall_temperature import WallThermometer

_IDLE_S = 0.02
_FLUSH_EVERY_S = 0.05
_ASK_EVERY_S = 0.002  # A quick recording leaves the monitor idle between any two frames.


class Monitor:
    """An event loop. `step` is one turn of it, and `serve` repeats that. `submit_fit` takes fits and maps off it."""

    def __init__(
        self,
        *,
        rigs: RigCatalog,
        feed: Feed,
        sources: Sequence[str],
        server: RequestServer,
        writer: StoreWriter,
        upkeep: Upkeep,
        recorder: Recorder,
        publisher: ResultPublisher,
        clock: Clock,
        on_beat: Callable[[State, Rig], None],
        processes: Callable[[], tuple[ProcessHealth, ...]],
        began_ns: int | None,
        submit_fit: Submit | None = None,
    ) -> None:
        self._rigs, self._writer, self._upkeep, self._recorder = rigs, writer, upkeep, recorder
        self._publisher, self._on_beat, self._server, self._processes = publisher, on_beat, server, processes
        self._clock, self._live = clock, feed.live
        self._replay = feed if isinstance(feed, ReplayFeed) else None
        self._stalled = False
        self._beat_at = self._flushed_at = self._asked_at = self._ticked_at = clock.monotonic()
        name = rigs.name_of(None)
        self._thermometer = WallThermometer(rigs[name].limits_the_wall)
        self._history = StationHistory(rigs, writer.store, clock, upkeep.recalled)
        self._open_trail(rigs[name], name)
        self._intake = Intake(
            rigs=rigs,
            feed=feed,
            sources=sources,
            history=self._history,
            writer=writer,
            recorder=recorder,
            publisher=publisher,
            clock=clock,
            began_ns=began_ns,
            submit_fit=submit_fit,
        )
        self._requests = RequestHandler(rigs, self._intake, self._history, publisher)

    def _open_trail(self, rig: Rig, rig_name: str) -> None:
        trail = self._history.trail
        time_ns = self._clock.time_ns() if self._live else 0
        last = next((event for event in reversed(trail) if event.kind == "station"), None)
        if trail and not (last and last.text.startswith("Stopped")):
            self._publisher.events([station_event("gap", "The monitor died, and measured nothing until now", time_ns)])
        self._publisher.events([station_event("station", f"Started with {rig.path.name} ({rig_name})", time_ns)])
        if self._writer.skipped:
            self._publisher.events([station_event("gap", self._writer.skipped, time_ns)])
        self._publisher.events(
            self._history.revisions.opening(time_ns) if self._history.indexed and not self._replay else []
        )
        if owed := interrupted(trail, self._writer.ledger.judged, rig, rig_name, self._history.masters):
            self._publisher.result(owed)
            self._history.parts.add(summary_of(owed))
        self._publisher.flush()

    def serve(self, stopped: Callable[[], bool]) -> None:
        """Step until told to stop, sleeping while the feed is empty."""
        while not stopped():
            if not self.step():
                self._intake.feed.wait(_IDLE_S)
        self.stop()

    def step(self) -> bool:
        """Take at most one entry, then flush, answer and beat if due. Live, it never waits. False if there was none."""
        idle, now = not self._intake.step(), self._clock.monotonic()
        self._intake.sources.tick(min(now - self._ticked_at, HEARTBEAT_S))
        self._ticked_at = now
        if idle or now - self._flushed_at > _FLUSH_EVERY_S:
            self._publisher.flush()
            self._flushed_at = now
        # Queued frames were taken before the request was made, so they go first if they can.
        if now - self._asked_at > (_ASK_EVERY_S if idle else 2 * HEARTBEAT_S):
            self._server.answer(self._answer)
            self._asked_at = now
        if self._intake.urgent or now - self._beat_at >= HEARTBEAT_S:
            self._beat(now)
        return not idle

    def stop(self) -> None:
        """Abort the present part, close the audit trail and send a last heartbeat."""
        self._intake.stop()
        time_ns = self._intake.pipeline.time_ns
        self._publisher.events(self._intake.sources.gaps(time_ns, closing=True))
        self._publisher.events([station_event("station", "Stopped", time_ns)])
        self._beat(self._clock.monotonic(), closing=True)

    def _beat(self, now: float, closing: bool = False) -> None:
        self._beat_at, self._intake.urgent = now, False
        self._intake.sources.rate(now)
        if self._upkeep.recalled and not self._history.indexed and not self._writer.fault:
            self._publisher.flush()
            self._history.recall(indexed=True)
            self._publisher.events(
                [] if self._replay else self._history.revisions.opening(self._intake.pipeline.time_ns)
            )
        pipeline, health = self._intake.pipeline, self._health()
        silent = [source.name for source in health.sources if source.silent]
        if silent and (self._intake.measuring or not self._stalled):
            self._intake.take(Control("abort", reason=f"the {' and the '.join(silent)} fell silent"))
        self._stalled = bool(silent) or closing
        self._publisher.events(self._intake.sources.gaps(pipeline.time_ns))
        self._publisher.events(self._history.watch.see_health(health, pipeline.time_ns))
        masters = self._history.masters.states(pipeline.time_ns, self._writer.ledger.judged) if pipeline.frame else ()
        self._publisher.events(self._history.watch.see_masters(masters, pipeline.time_ns) if pipeline.frame else ())
        layout = layout_of(pipeline, self._rigs.recipes, editable=self._replay is None)
        state = State(
            layout=layout,
            phase=self._phase(),
            wall_ns=self._clock.time_ns(),
            time_ns=pipeline.time_ns,
            health=health,
            alarms=self._history.watch.alarms(),
            part=pipeline.cycle.part if pipeline.cycle else None,
            last_parts=self._history.parts.last_parts(),
            tally=self._history.parts.tally(),
            hottest_k=self._thermometer.hottest_k(pipeline.window, pipeline.frame, layout.shift, pipeline.time_ns),
            playback=self._replay.playback() if self._replay else None,
            store=str(self._writer.folder.resolve()),
            versions=self._rigs.versions(),
            masters=masters,
        )
        # Taking frames is no progress while a fit stands still: the supervisor hears nothing, and then nobody does.
        fitting_s = self._intake.fits.running_s() if self._intake.fits and not closing else 0.0
        if fitting_s < HUNG_FIT_S:
            self._publisher.beat(state)
        if fitting_s < 2 * HEARTBEAT_S:
            self._on_beat(state, self._rigs[self._rigs.name_of(None)])

    def _phase(self) -> Literal["waiting", "running", "stalled", "ended"]:
        if self._intake.feed.ended:
            return "ended"
        return "stalled" if self._stalled else "running" if self._intake.pipeline.frame else "waiting"

    def _health(self) -> Health:
        sources: tuple[SourceHealth, ...] = self._intake.sources.health()
        if (misfit := self._intake.pipeline.window.misfit) and sources:
            sources = (msgspec.structs.replace(sources[0], fault=misfit), *sources[1:])
        latest = self._publisher.latest
        offset_s = latest.summary.get("clock_offset_s") if latest else None
        free_bytes, total_bytes = disk_bytes(self._writer.folder)
        return Health(
            sources,
            self._intake.feed.malformed() + self._intake.sources.strays,
            self._intake.latency_s,
            offset_s if isinstance(offset_s, float) else None,
            free_bytes,
            total_bytes,
            store_fault=self._writer.fault or self._recorder.fault,
            processes=self._processes(),
            store=self._upkeep.health(free_bytes if self._live else None),
        )

    def _answer(self, request: Request) -> Reply:
        try:
            reply = self._requests.carry_out(request)
        except InputError as error:
            return Reply(ok=False, text=str(error))
        self._beat(self._clock.monotonic())
        return reply

"""The monitor: it measures, raises alarms, answers requests, and is the only writer."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import msgspec

from ...stream.errors import InputError
from ...stream.messages import Frame, Message, Samples
from ...stream.raw import Control
from ...stream.requests import (
    AbortPart,
    Acknowledge,
    Play,
    ReadSetup,
    Reply,
    Request,
    Restore,
    Revise,
    SaveMasters,
    SaveSetup,
    Shelve,
    StartPart,
    TeachIn,
)
from ...stream.results import Event
from ...stream.state import HEARTBEAT_S, Health, ProcessHealth, SourceHealth, State
from ...stream.store_writer import StoreWriter
from ..alarms import Watch
from ..inspection.events import station_event
from ..inspection.parts import summary_of
from ..inspection.pipeline import Pipeline
from ..inspection.window import Outcome, Window
from ..quality.masters import MasterChecks
from ..rig import Rig
from ..rig.catalog import RigCatalog
from .feeds import ReplayFeed, RereadFeed
from .fit_watch import FitWatch, Submit
from .heartbeat import disk_bytes, layout_of
from .interfaces import Clock, Feed, RequestServer
from .part_log import PartLog, interrupted, restart_trail
from .publishing import ResultPublisher
from .recorder import Recorder
from .refusals import Refusals
from .replaying import Replaying
from .resuming import judged_until_ns
from .revisions import ConflictError, Revisions
from .source_tracker import SourceTracker
from .upkeep import Upkeep
from .wall_temperature import WallThermometer

LONGEST_SERIAL = 128
_LONGEST_USER = 64
_IDLE_S = 0.02
_FLUSH_EVERY_S = 0.05
_BEHIND_S = 1.0
_LONGEST_HURRY_S = 1.5
_HUNG_FIT_S = 5.0


class Monitor:
    """An event loop. `step` is one turn of it, and `serve` repeats that. Live, `submit_fit` takes fits off it."""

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
        self._rigs, self._feed, self._writer = rigs, feed, writer
        self._recorder, self._publisher, self._on_beat = recorder, publisher, on_beat
        self._server, self._clock, self._live, self._processes = server, clock, feed.live, processes
        self._replay = feed if isinstance(feed, ReplayFeed) else None
        self._replaying = Replaying(self._replay, rigs, writer.store) if self._replay else None
        has_probes = bool(rigs[rigs.name_of(None)].probe_positions_mm)
        self._sources = SourceTracker(
            sources, self._live, slow=["camera"] if has_probes and "camera" in sources else []
        )
        self._upkeep = upkeep
        self._latency_s: float | None = None
        self._stalled = self._hurrying = self._idle = False
        self._beat_at = self._drained_at = self._measured_at = self._taken_at = clock.monotonic()
        self._flushed_at = self._asked_at = self._ticked_at = self._beat_at
        self._urgent = True

        begin = Control("begin", rigs.name_of(None), live=self._live)
        self._masters = MasterChecks(rigs, writer.store, lambda serial: self._parts.last_with(serial))
        trail = self._recall()
        self._open_trail(trail, rigs[begin.rig], begin.rig)
        self._thermometer, self._refusals = WallThermometer(rigs[begin.rig].limits_the_wall), Refusals(self._live)
        self._judged_until_ns = None if self._live else judged_until_ns(trail, self._parts.last_parts(), began_ns)
        numbering = self._replaying and self._replaying.number
        self._fits = FitWatch(submit_fit, clock) if submit_fit and self._live else None
        fitter = self._fits.submit if self._fits else None
        self._pipeline = Pipeline(rigs, begin, writer.ledger.part, self._masters, numbering, fitter)
        recorder.add(begin)

    def _recall(self) -> list[Event]:
        """Take up parts, alarms and recipes from the store. Until it is indexed, from its last entries alone."""
        store, rig, now = self._writer.store, self._rigs[self._rigs.name_of(None)], self._clock.time_ns
        self._recalled = self._upkeep.recalled
        self._parts, trail = PartLog(store, self._recalled), restart_trail(store, self._recalled)
        # Baselines that were learnt anew meanwhile would replace the stored ones.
        drift = rig.drift if self._recalled else rig.drift.model_copy(update={"enabled": False})
        self._watch = Watch(rig.alarms, drift, trail, self._parts.recent, now)
        self._revisions = Revisions(self._rigs, store, trail, now)
        self._masters.forget()
        return trail

    def _open_trail(self, trail: Sequence[Event], rig: Rig, rig_name: str) -> None:
        time_ns = self._clock.time_ns() if self._live else 0
        last = next((event for event in reversed(trail) if event.kind == "station"), None)
        if trail and not (last and last.text.startswith("Stopped")):
            self._publisher.events([station_event("gap", "The monitor died, and measured nothing until now", time_ns)])
        self._publisher.events([station_event("station", f"Started with {rig.path.name} ({rig_name})", time_ns)])
        if self._writer.skipped:
            self._publisher.events([station_event("gap", self._writer.skipped, time_ns)])
        self._publisher.events(self._revisions.opening(time_ns) if self._recalled and not self._replay else [])
        if owed := interrupted(trail, self._writer.ledger.judged, rig, rig_name):
            self._publisher.result(owed)
            self._parts.add(summary_of(owed))
        self._publisher.flush()

    def serve(self, stopped: Callable[[], bool]) -> None:
        """Step until told to stop, sleeping while the feed is empty."""
        while not stopped():
            if not self.step():
                self._feed.wait(_IDLE_S)
        self.stop()

    def step(self) -> bool:
        """Take at most one entry, then flush, answer and beat if due. Never waits. False if the feed was empty."""
        if self._idle:
            self._drained_at = self._clock.monotonic()
        self._collect()
        if entry := self._feed.next():
            self._admit(entry)
        self._idle, now = entry is None, self._clock.monotonic()
        self._sources.tick(min(now - self._ticked_at, HEARTBEAT_S))
        self._ticked_at = now
        if self._idle or now - self._flushed_at > _FLUSH_EVERY_S:
            self._publisher.flush()
            self._flushed_at = now
        # Queued frames were taken before the request was made, so they go first if they can.
        if self._idle or now - self._asked_at > 2 * HEARTBEAT_S:
            self._server.answer(self._answer)
            self._asked_at = now
        if self._urgent or now - self._beat_at >= HEARTBEAT_S:
            self._beat(now)
        return not self._idle

    def stop(self) -> None:
        """Abort the present part, close the audit trail and send a last heartbeat."""
        if self._replaying:
            self._pipeline, self._publisher.stores = self._replaying.resume(self._pipeline), True
        if self._fits:
            self._fits.wait(_HUNG_FIT_S)
            self._collect()
        if self._measuring:
            self._take(Control("abort", reason="the station was stopped"))
        self._publisher.events(self._sources.gaps(self._pipeline.time_ns, closing=True))
        self._publisher.events([station_event("station", "Stopped", self._pipeline.time_ns)])
        self._beat(self._clock.monotonic(), closing=True)

    @property
    def _measuring(self) -> bool:
        return self._pipeline.cycle is not None and self._pipeline.cycle.measuring

    def _admit(self, entry: Message | Control) -> None:
        self._taken_at = now = self._clock.monotonic()
        if self._was_judged(entry):
            return
        if self._replaying and (pipeline := self._replaying.pipeline_for(entry, self._pipeline)) is not self._pipeline:
            self._pipeline, self._publisher.stores = pipeline, not self._replaying.reviewing
            self._sources.rewind()
        if isinstance(entry, Control):
            if entry.kind == "begin":
                self._sources.rewind()
            self._take(self._rigs.adopt(entry))
            self._urgent = True
        elif self._sources.admit(entry):
            behind = self._live and now - self._drained_at > _BEHIND_S and now - self._measured_at < _LONGEST_HURRY_S
            behind |= self._pipeline.fits.busy  # Recorded like any lag, so that a replay makes the same fits.
            if behind != self._hurrying:
                self._hurrying = behind
                self._take(Control("hurry" if behind else "resume"))
            try:
                self._take(entry)
                self._refusals.accept(entry, self._pipeline.frame)
            except Exception as error:  # Whatever a live sender's message brings about, the next one is served.
                self._refuse(error)

    def _collect(self) -> None:
        """Take up the fits that the worker has finished."""
        try:
            if self._pipeline.fits.busy:
                self._hand_on(self._pipeline.fits.collect())
        except Exception as error:  # As if the fit had been made in line.
            self._refuse(error)

    def _refuse(self, error: Exception) -> None:
        reason = self._refusals.refuse(error)
        self._sources.strays += 1
        if reason or self._measuring:
            self._take(Control("abort", reason=reason or "its data could not be used"))

    def _was_judged(self, entry: Message | Control) -> bool:
        """Whether a restarted monitor meets this entry of a recording for the second time."""
        if self._judged_until_ns is None:
            return False
        if isinstance(entry, Frame) and entry.stamp.time_ns >= self._judged_until_ns:
            self._judged_until_ns = None
        if isinstance(entry, Control):
            return entry.kind not in ("begin", "finish")
        return isinstance(entry, Frame | Samples)

    def _take(self, entry: Message | Control, user: str | None = None) -> None:
        self._recorder.add(entry)
        self._hand_on(self._pipeline.take(entry), user)

    def _hand_on(self, outputs: Iterator[Outcome | Event], user: str | None = None) -> None:
        for output in outputs:
            if self._replaying and self._replaying.reviewing:
                self._show_again(output, self._replaying)
            elif isinstance(output, Event):
                self._publisher.events([msgspec.structs.replace(output, user=user) if user else output])
                self._urgent |= output.kind == "part"
            else:
                self._conclude(output)

    def _show_again(self, output: Event | Outcome, replaying: Replaying) -> None:
        if isinstance(output, Outcome):
            self._publisher.result(replaying.as_stored(output.result))
            self._publisher.draw(output)
        self._urgent |= isinstance(output, Event) or output.result.final

    def _conclude(self, outcome: Outcome) -> None:
        result, cycle = outcome.result, self._pipeline.cycle
        self._publisher.result(result)
        if (result.final or result.part is None) and not (result.summary.get("aborted") or result.master):
            self._publisher.events(events := self._watch.see_result(result))
            self._urgent |= bool(events)
        if result.final and cycle and cycle.part:
            self._parts.add(cycle.part)
            self._urgent = True
        self._measured_at = self._clock.monotonic()
        waited_s = max(0.0, (self._clock.time_ns() - result.time_ns) / 1e9) if self._live else 0.0
        self._latency_s = max(waited_s, self._measured_at - self._taken_at)
        self._publisher.draw(outcome)

    def _beat(self, now: float, closing: bool = False) -> None:
        self._beat_at, self._urgent = now, False
        self._sources.rate(now)
        if self._upkeep.recalled and not self._recalled and not self._writer.fault:
            self._publisher.flush()
            self._recall()
            self._publisher.events([] if self._replay else self._revisions.opening(self._pipeline.time_ns))
        pipeline, health = self._pipeline, self._health()
        silent = [source.name for source in health.sources if source.silent]
        if silent and (self._measuring or not self._stalled):
            self._take(Control("abort", reason=f"the {' and the '.join(silent)} fell silent"))
        self._stalled = bool(silent) or closing
        self._publisher.events(self._sources.gaps(pipeline.time_ns))
        self._publisher.events(self._watch.see_health(health, pipeline.time_ns))
        masters = self._masters.states(pipeline.time_ns, self._writer.ledger.judged) if pipeline.frame else ()
        self._publisher.events(self._watch.see_masters(masters, pipeline.time_ns) if pipeline.frame else ())
        layout = layout_of(pipeline, self._rigs.recipes, editable=self._replay is None)
        state = State(
            layout=layout,
            phase=self._phase(),
            wall_ns=self._clock.time_ns(),
            time_ns=pipeline.time_ns,
            health=health,
            alarms=self._watch.alarms(),
            part=pipeline.cycle.part if pipeline.cycle else None,
            last_parts=self._parts.last_parts(),
            tally=self._parts.tally(),
            hottest_k=self._thermometer.hottest_k(pipeline.window, pipeline.frame, layout.shift, pipeline.time_ns),
            playback=self._replay.playback() if self._replay else None,
            store=str(self._writer.folder.resolve()),
            versions=self._rigs.versions(),
            masters=masters,
        )
        # Taking frames is no progress while a fit stands still: the supervisor hears nothing, and then nobody does.
        fitting_s = self._fits.running_s() if self._fits and not closing else 0.0
        if fitting_s < _HUNG_FIT_S:
            self._publisher.beat(state)
        if fitting_s < 2 * HEARTBEAT_S:
            self._on_beat(state, self._rigs[self._rigs.name_of(None)])

    def _phase(self) -> Literal["waiting", "running", "stalled", "ended"]:
        if self._feed.ended:
            return "ended"
        return "stalled" if self._stalled else "running" if self._pipeline.frame else "waiting"

    def _health(self) -> Health:
        sources: tuple[SourceHealth, ...] = self._sources.health()
        if (misfit := self._pipeline.window.misfit) and sources:
            sources = (msgspec.structs.replace(sources[0], fault=misfit), *sources[1:])
        latest = self._publisher.latest
        offset_s = latest.summary.get("clock_offset_s") if latest else None
        free_bytes, total_bytes = disk_bytes(self._writer.folder)
        return Health(
            sources,
            self._feed.malformed() + self._sources.strays,
            self._latency_s,
            offset_s if isinstance(offset_s, float) else None,
            free_bytes,
            total_bytes,
            store_fault=self._writer.fault or self._recorder.fault,
            processes=self._processes(),
            store=self._upkeep.health(free_bytes if self._live else None),
        )

    def _answer(self, request: Request) -> Reply:
        try:
            reply = self._carry_out(request)
        except InputError as error:
            return Reply(ok=False, text=str(error))
        self._beat(self._clock.monotonic())
        return reply

    def _carry_out(self, request: Request) -> Reply:
        if len(user := getattr(request, "user", None) or "") > _LONGEST_USER or not user.isprintable():
            raise InputError(f"a user's name is up to {_LONGEST_USER} printable characters")
        match request:
            case StartPart():
                return self._start_part(request)
            case AbortPart():
                if not self._measuring or self._replay:
                    raise InputError("no part is being measured")
                if request.part not in (None, self._pipeline.cycle and self._pipeline.cycle.count):
                    raise InputError(f"part {request.part} is no longer being measured")
                self._take(Control("abort", reason="the part was aborted" + f" by {request.user}" * bool(request.user)))
            case Acknowledge() | Shelve():
                self._publisher.events(self._watch.act(request, self._pipeline.time_ns))
            case ReadSetup():
                return Reply(ok=True, setup=self._revisions.setup(request.recipe, replaying=bool(self._replay)))
            case SaveSetup() | SaveMasters() | TeachIn() | Restore():
                return self._revise(request)
            case Play():
                if not self._replaying:
                    raise InputError("only a replay can be paused or moved")
                self._publisher.flush()
                self._replaying.steer(request, by_part=self._pipeline.cycle is not None)
        return Reply(ok=True)

    def _start_part(self, request: StartPart) -> Reply:
        cycle, serial = self._pipeline.cycle, (request.serial or "").strip()
        if cycle is None:
            raise InputError("this station monitors continuously; add [parts] to its rig")
        if self._replay or self._feed.ended:
            raise InputError("a recording takes no new parts")
        if cycle.measuring and cycle.part:
            raise InputError(f"part {cycle.part.serial} is still being measured")
        if len(serial) > LONGEST_SERIAL or not serial.isprintable():
            raise InputError(f"a serial number is up to {LONGEST_SERIAL} printable characters")
        recipe, serial = self._masters.find(serial) or (request.recipe or None, serial)
        name = self._rigs.name_of(recipe)
        if recipe:
            self._try_on_last_frame(self._rigs[name])
        self._take(Control("start_part", name, serial=serial or None, recipe=recipe), request.user)
        return Reply(ok=True, part=cycle.count)

    def _revise(self, request: Revise) -> Reply:
        if self._replay:
            raise InputError("a replay's rig cannot be changed; replay again with --rig")
        if self._measuring:
            raise InputError("a part is being measured; save when it is done")
        before, frame = self._rigs.name_of(None), self._pipeline.frame
        try:
            events = self._revisions.revise(request, frame and frame.counts.shape, self._pipeline.time_ns)
        except ConflictError as error:
            return Reply(ok=False, text=str(error), setup=self._revisions.setup(request.recipe))
        self._publisher.events(events)
        if self._rigs.name_of(None) != before:
            self._switch_rig(self._rigs[before])
        text = events[-1].text if events else "Nothing has changed"
        return Reply(ok=True, text=text, setup=self._revisions.setup(request.recipe))

    def _switch_rig(self, before: Rig) -> None:
        """Go on with the main rig's new version, and keep as much of the measurement as still holds."""
        name = self._rigs.name_of(None)
        rig = self._rigs[name]
        rereads = not self._live and not rig.parts
        rejudges = rig.differs_in_limits_only(before) and not (rereads and self._feed.ended)
        self._take(Control("begin", name, live=self._live, rejudges=rejudges))
        if rejudges:
            return
        self._hurrying = False
        self._watch.start_afresh()
        self._take(Control("abort", reason="the set-up has changed"))
        if rereads:
            self._feed = RereadFeed(rig)
            self._sources.rewind()

    def _try_on_last_frame(self, rig: Rig) -> None:
        window = Window(rig)
        if self._pipeline.frame:
            window.measurer_for(self._pipeline.frame.counts.shape)

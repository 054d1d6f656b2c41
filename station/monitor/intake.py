"""The monitor's intake: entries from the feed through the pipeline, and its outcomes to the store and the alarms."""

from collections.abc import Iterator, Sequence

import msgspec

from ...stream.messages import Frame, Message, Samples
from ...stream.raw import Control
from ...stream.results import Event
from ...stream.store_writer import StoreWriter
from ..inspection.pipeline import Pipeline
from ..inspection.window import Outcome
from ..rig import Rig
from ..rig.catalog import RigCatalog
from .feeds import ReplayFeed, RereadFeed
from .fit_watch import HUNG_FIT_S, FitWatch, Submit
from .history import StationHistory
from .interfaces import Clock, Feed
from .publishing import ResultPublisher
from .recorder import Recorder
from .refusals import Refusals
from .replaying import Replaying
from .resuming import judged_until_ns
from .source_tracker import SourceTracker

_BEHIND_S = 1.0
_LONGEST_HURRY_S = 1.5


class Intake:
    """`submit_fit` takes fits and maps off the caller's thread. `urgent` asks for a heartbeat at once."""

    def __init__(
        self,
        *,
        rigs: RigCatalog,
        feed: Feed,
        sources: Sequence[str],
        history: StationHistory,
        writer: StoreWriter,
        recorder: Recorder,
        publisher: ResultPublisher,
        clock: Clock,
        began_ns: int | None,
        submit_fit: Submit | None,
    ) -> None:
        self._rigs, self._history, self._recorder, self._publisher = rigs, history, recorder, publisher
        self.feed, self._live, self._clock = feed, feed.live, clock
        self.replaying = Replaying(feed, rigs, writer.store) if isinstance(feed, ReplayFeed) else None
        begin = Control("begin", rigs.name_of(None), live=self._live)
        has_probes = bool(rigs[begin.rig].probe_positions_mm)
        self.sources = SourceTracker(sources, self._live, slow=["camera"] if has_probes and "camera" in sources else [])
        self.latency_s: float | None = None
        self.urgent = True
        self._hurrying = self._idle = False
        self._drained_at = self._measured_at = self._taken_at = clock.monotonic()
        self._refusals = Refusals(self._live)
        self._judged_until_ns = (
            None if self._live else judged_until_ns(history.trail, history.parts.last_parts(), began_ns)
        )
        self.fits = FitWatch(submit_fit, clock) if submit_fit else None
        numbering, fitter = self.replaying and self.replaying.number, self.fits.submit if self.fits else None
        self.pipeline = Pipeline(rigs, begin, writer.ledger.part, history.masters, numbering, fitter, self._live)
        recorder.add(begin)

    def step(self) -> bool:
        """Hand on what the worker has finished, and take at most one entry. False if the feed was empty."""
        if self._idle:
            self._drained_at = self._clock.monotonic()
        self._collect()
        if entry := self.feed.next():
            self._admit(entry)
        if self.feed.ended:
            self._collect(wait=True)
        self._idle = entry is None
        return not self._idle

    def stop(self) -> None:
        """Give the worker a moment to finish, and abort the present part."""
        if self.replaying:
            self.pipeline, self._publisher.stores = self.replaying.resume(self.pipeline), True
        in_time = self.fits and self.fits.wait(HUNG_FIT_S)
        self._collect()
        if self.measuring:
            self.take(Control("abort", reason="the station was stopped"))
        if self.fits and in_time:  # for the maps of the last verdict
            self.fits.wait(HUNG_FIT_S)
            self._collect()

    def switch_rig(self, before: Rig) -> None:
        """Go on with the main rig's new version, and keep as much of the measurement as still holds."""
        name = self._rigs.name_of(None)
        rig = self._rigs[name]
        rereads = not self._live and not rig.parts
        rejudges = rig.differs_in_limits_only(before) and not (rereads and self.feed.ended)
        self.take(Control("begin", name, live=self._live, rejudges=rejudges))
        if rejudges:
            return
        self._hurrying = False
        self._history.watch.start_afresh()
        self.take(Control("abort", reason="the set-up has changed"))
        if rereads:
            self.feed = RereadFeed(rig)
            self.sources.rewind()

    @property
    def measuring(self) -> bool:
        """Whether a part awaits its verdict."""
        return self.pipeline.cycle is not None and self.pipeline.cycle.measuring

    def _admit(self, entry: Message | Control) -> None:
        self._taken_at = now = self._clock.monotonic()
        if self._was_judged(entry):
            return
        if self.replaying and (pipeline := self.replaying.pipeline_for(entry, self.pipeline)) is not self.pipeline:
            self.pipeline, self._publisher.stores = pipeline, not self.replaying.reviewing
            self.sources.rewind()
        if isinstance(entry, Control):
            if entry.kind == "begin":
                self.sources.rewind()
            self.take(self._rigs.adopt(entry))
            self.urgent = True
        elif self.sources.admit(entry):
            behind = self._live and now - self._drained_at > _BEHIND_S and now - self._measured_at < _LONGEST_HURRY_S
            behind |= self._live and self.pipeline.fits.busy  # Recorded like any lag, so a replay makes the same fits.
            if behind != self._hurrying:
                self._hurrying = behind
                self.take(Control("hurry" if behind else "resume"))
            try:
                self.take(entry)
                self._refusals.accept(entry, self.pipeline.frame)
            except Exception as error:  # Whatever a live sender's message brings about, the next one is served.
                self._refuse(error)

    def _collect(self, wait: bool = False) -> None:
        """Take up the fits and maps that the worker has finished, or with `wait` all of them."""
        try:
            if self.pipeline.fits.busy:
                self._hand_on(self.pipeline.fits.collect(wait))
            self._publisher.collect(wait)
        except Exception as error:  # As if the fit had been made in line.
            self._refuse(error)

    def _refuse(self, error: Exception) -> None:
        reason = self._refusals.refuse(error)
        self.sources.strays += 1
        if reason or self.measuring:
            self.take(Control("abort", reason=reason or "its data could not be used"))

    def _was_judged(self, entry: Message | Control) -> bool:
        """Whether a restarted monitor meets this entry of a recording for the second time."""
        if self._judged_until_ns is None:
            return False
        if isinstance(entry, Frame) and entry.stamp.time_ns >= self._judged_until_ns:
            self._judged_until_ns = None
        if isinstance(entry, Control):
            return entry.kind not in ("begin", "finish")
        return isinstance(entry, Frame | Samples)

    def take(self, entry: Message | Control, user: str | None = None) -> None:
        """Record and process an entry. The events that it brings about are put down to `user`."""
        self._recorder.add(entry)
        self._hand_on(self.pipeline.take(entry), user)

    def _hand_on(self, outputs: Iterator[Outcome | Event], user: str | None = None) -> None:
        for output in outputs:
            if self.replaying and self.replaying.reviewing:
                self._show_again(output, self.replaying)
            elif isinstance(output, Event):
                self._publisher.events([msgspec.structs.replace(output, user=user) if user else output])
                self.urgent |= output.kind == "part"
            else:
                self._conclude(output)

    def _show_again(self, output: Event | Outcome, replaying: Replaying) -> None:
        if isinstance(output, Outcome):
            self._publisher.result(replaying.as_stored(output.result))
            self._publisher.draw(output)
        self.urgent |= isinstance(output, Event) or output.result.final

    def _conclude(self, outcome: Outcome) -> None:
        result, cycle = outcome.result, self.pipeline.cycle
        self._publisher.result(result)
        if (result.final or result.part is None) and not (result.summary.get("aborted") or result.master):
            self._publisher.events(events := self._history.watch.see_result(result))
            self.urgent |= bool(events)
        if result.final and cycle and cycle.part:
            self._history.parts.add(cycle.part)
            self.urgent = True
        self._measured_at = self._clock.monotonic()
        waited_s = max(0.0, (self._clock.time_ns() - result.time_ns) / 1e9) if self._live else 0.0
        self.latency_s = max(waited_s, self._measured_at - self._taken_at)
        self._publisher.draw(outcome, self.fits.submit if self.fits and self.pipeline.defers else None)

"""The inspection pipeline: messages and controls in, results and events out.

It reads no clock, so it is deterministic and a replay repeats it exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ...stream.messages import UNUSABLE, Frame, Message, Notice, Quality, Samples, Stamp
from ...stream.raw import Control
from ...stream.results import Event
from ..rig.catalog import RigCatalog
from .events import station_event
from .fits import FitQueue, Fitter
from .parts import Numbering, PartCycle, PartReview
from .window import Outcome, Window

_JUMP_NS = 1_000_000_000
_JUMP_INTERVALS = 5


@dataclass
class _TimeJumpDetector:
    """Detects a source's restarts and time jumps, from its last stamp and its longest recent time step."""

    stamp: Stamp
    step_ns: float | None = None

    def broke(self, stamp: Stamp, live: bool) -> str | None:
        last, self.stamp = self.stamp, stamp
        step_ns = (stamp.time_ns - last.time_ns) / max(stamp.sequence - last.sequence, 1)
        if stamp.segment != last.segment:
            return f"the {stamp.source} restarted"
        jumped = live and self.step_ns is not None and step_ns > _JUMP_NS + _JUMP_INTERVALS * self.step_ns
        if step_ns < 0 or jumped:
            return f"the {stamp.source}'s time jumped by {(stamp.time_ns - last.time_ns) / 1e9:+.3g} s"
        self.step_ns = max(step_ns, 0.9 * (self.step_ns or 0))
        return None


class Pipeline:
    """Routes each entry to a rolling window (continuous monitoring), or to the part cycle if the rig has `[parts]`.

    Unless `live`, all comes out as it would with no `fitter`: only data overtake a fit, and all else waits for it.
    A part's fit is then made in line, as its outcome decides to which part the next frame belongs.
    """

    def __init__(
        self,
        rigs: RigCatalog,
        begin: Control,
        parts_done: int,
        review: PartReview | None = None,
        number: Numbering | None = None,
        fitter: Fitter | None = None,
        live: bool = True,
    ) -> None:
        self.fits = FitQueue()
        """With a `fitter`, outcomes are collected here. If `live`, say `hurry` while it is busy, or fits pile up."""
        self._fitter, self._waits = fitter, not live
        self._rigs, self._review, self._number = rigs, review, number
        self._clocks: dict[str, _TimeJumpDetector] = {}
        self._hurry = False
        self._parts_done = parts_done
        self.cycle: PartCycle | None = None
        self.time_ns = 0
        self.frame: Frame | None = None
        """The latest usable frame."""
        self._begin(begin)

    @property
    def window(self) -> Window:
        """The window of the rig in use."""
        return self.cycle.window if self.cycle else self._main

    @property
    def defers(self) -> bool:
        """Whether the fitter makes the window's fits, and may so be given their maps to draw."""
        return self.fits.fitter is not None and self.window.has_snapshots

    def take(self, entry: Message | Control) -> Iterator[Outcome | Event]:
        """Process one entry, and yield its outcomes and events. Deal with each before asking for the next."""
        if self._waits and not isinstance(entry, Frame | Samples):
            yield from self.fits.collect(wait=True)
        match entry:
            case Frame() | Samples():
                yield from self._take_data(entry)
            case Notice(stamp, level, text):
                if level == "warning" and not self._live:
                    self._main.note(text)
                yield station_event("notice", f"{stamp.source}: {text}", self.time_ns or stamp.time_ns)
            case Control():
                yield from self._take_control(entry)

    def _take_data(self, message: Frame | Samples) -> Iterator[Outcome | Event]:
        stamp = message.stamp
        if stamp.source not in self._clocks:
            self._clocks[stamp.source] = _TimeJumpDetector(stamp)
        elif reason := self._clocks[stamp.source].broke(stamp, self._live):
            yield from self.fits.collect(wait=True) if self._waits else ()
            if Quality.SHUTTER not in stamp.flags:
                yield station_event("gap", f"Measuring starts afresh: {reason}", stamp.time_ns)
            if self.cycle and isinstance(message, Frame):
                yield from self.cycle.camera_broke(reason, stamp.time_ns)
            else:
                yield from self._abort(reason)
        if isinstance(message, Frame):
            self.time_ns = stamp.time_ns
            if self.frame is None or message.calibration != self.frame.calibration:
                self.window.radiometry.picture(message, 0.0)  # Refuse a useless calibration before anything keeps it.
            if not (stamp.flags & UNUSABLE or message.view):
                if self.frame is None:  # Or a station would learn of a misfit only from its first part.
                    self._main.expect(message.counts.shape)
                self.frame = message
        if self.cycle:
            yield from self.cycle.take(message, self._hurry)
        elif isinstance(message, Samples):
            self._main.add_samples(message)
        else:
            self._main.add_frame(message)
            if not self._hurry and self._main.due():
                yield from self._measure()

    def _measure(self) -> Iterator[Outcome]:
        if self._waits and not self.defers:
            yield from self.fits.collect(wait=True)
        yield from self.fits.measure(self._main)
        if self._waits:
            yield from self.fits.collect(wait=True, leave=1)

    def _take_control(self, control: Control) -> Iterator[Outcome | Event]:
        match control.kind:
            case "begin" if control.rejudges and self._rigs[control.rig].differs_in_limits_only(self._main.rig):
                self._main.rejudge(self._rigs[control.rig], control.rig)
                self._windows = {control.rig: self._main}
                if not self.cycle and self._main.elapsed_s:
                    yield from self._measure()
            case "begin":
                yield from self.cycle.abort("the monitor started afresh") if self.cycle else ()
                self._begin(control)
            case "start_part" if self.cycle:
                if control.rig not in self._windows:
                    self._windows[control.rig] = Window(self._rigs[control.rig], control.rig)
                yield from self.cycle.start(self._windows[control.rig], control.serial, control.recipe)
            case "abort":
                yield from self._abort(control.reason)
            case "hurry" | "resume":
                self._hurry = control.kind == "hurry"
            case "finish" if self.cycle:
                yield from self.cycle.decide()
            case "finish":
                yield from self.fits.measure(self._main, True, lambda outcome: outcome.labelled(final=True))

    def _begin(self, control: Control) -> None:
        rig = self._rigs[control.rig]
        self._parts_done = self.cycle.count if self.cycle else self._parts_done
        self._live, self._hurry = control.live, False
        self._clocks.clear()
        self.fits.drop()
        self.fits.fitter = None if self._waits and rig.parts else self._fitter
        self._main = Window(rig, control.rig)
        self._windows = {control.rig: self._main}
        self.cycle = (
            PartCycle(rig.parts, self._main, self._parts_done, self._review, self._number, self.fits)
            if rig.parts
            else None
        )

    def _abort(self, reason: str) -> Iterator[Outcome]:
        if self.cycle:
            yield from self.cycle.abort(reason)
            self.cycle.forget()
        else:
            self.fits.drop()
            yield self._main.nothing(reason, aborted=True).labelled(time_ns=self.time_ns)
            self._main.reset()

"""The part cycle: a state machine that starts each part with an empty window and gives it exactly one verdict."""

import dataclasses
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

import msgspec

from ...stream.messages import UNUSABLE, Frame, Samples
from ...stream.results import FAILING, Event, Master, Result
from ...stream.state import PartState
from ..rig import Rig
from ..rig.operation import PartsTable
from ..verdicts.verdict import is_firm
from .events import station_event
from .fits import FitQueue
from .heating import HeatingDetector
from .placing import HeatingSearch, Placing
from .step_placing import StepSearch
from .window import Outcome, Window

_FRAMES_AHEAD_OF_METER = 64
_LEAD_IN_NS = 200_000_000
_FLUSH_LEAD_IN_NS = 1_000_000_000
_FEWEST_LEAD_IN_FRAMES = 3

Numbering = Callable[[int, int], int]
"""Gives the number of a part from the time at which it starts and the number of the last, as in a replay."""


def summary_of(result: Result, started_ns: int | None = None) -> PartState:
    """A finished part, as the heartbeat lists it."""
    started_ns = result.time_ns - round(result.window_s * 1e9) if started_ns is None else started_ns
    elapsed_s = max(0.0, (result.time_ns - started_ns) / 1e9)
    verdict = result.verdict or "unknown"
    return PartState(
        number=result.part or 0,
        serial=result.serial or "",
        started_ns=started_ns,
        elapsed_s=elapsed_s,
        limit_s=elapsed_s,
        verdict=verdict,
        flagged=_flagged(result),
        recipe=result.recipe,
        rig=result.rig,
        master=result.master,
        retest_of=result.retest_of,
    )


def _flagged(result: Result) -> tuple[str, ...]:
    return tuple(region.name for region in result.regions if region.status in FAILING)


class PartReview(Protocol):
    """What is known of parts from outside their measurement."""

    def role(self, serial: str, rig: Rig) -> tuple[Master | None, int | None]:
        """A new part's `master` and `retest_of`."""
        ...

    def review(self, result: Result, rig: Rig) -> Result:
        """A part's final result as it may stand."""
        ...


class PartCycle:
    """Starts, measures and finishes one part at a time.

    Parts are numbered on from `count`. Those that heating starts are measured in the `main` window.
    """

    def __init__(
        self,
        table: PartsTable,
        main: Window,
        count: int,
        review: PartReview | None = None,
        number: Numbering | None = None,
        fits: FitQueue | None = None,
    ) -> None:
        self._fits = fits or FitQueue()
        self._deciding = False
        """The part's data are complete, and its verdict awaits their fit."""
        self._just_finished = False
        self._table, self._main, self._review, self._number = table, main, review, number
        self._heating = HeatingDetector(table)
        self._recent: deque[Frame] = deque(maxlen=_FRAMES_AHEAD_OF_METER)
        self._placing = Placing(main, 0, HeatingSearch(main.rig, 0))
        self._finished_ns: int | None = None
        self._pictured = False
        self._from_ns = self._now_ns = 0
        self._heated = self._heated_before = self._awaits_heating = False
        self._seen: tuple[str | None, tuple[str, ...]] | None = None
        self.count = count
        self.window = main
        self.recipe: str | None = None
        self.part: PartState | None = None

    @property
    def measuring(self) -> bool:
        """Whether a part awaits its verdict."""
        return self.part is not None and self.part.verdict is None

    @property
    def shift(self) -> tuple[int, int]:
        """The last part's offset from its regions, in rows and columns."""
        return self._placing.shift or (0, 0)

    @property
    def _is_flush(self) -> bool:
        return self.window.rig.method.kind == "flush"

    def start(self, window: Window, serial: str | None, recipe: str | None) -> Iterator[Event | Outcome]:
        """Begin a part. If the last one awaits only its fit, so does this."""
        yield from self._fits.collect(wait=True) if self._deciding else ()
        yield from self.abort("another part was started")
        self.count = self._number(self._now_ns, self.count) if self._number else self.count + 1
        self.window, self.recipe = window, recipe
        serial = serial or f"P{self.count:06d}"
        self.part = PartState(
            self.count, serial, self._now_ns, 0.0, window.rig.limits.time_limit_s, recipe=recipe, rig=window.rig_name
        )
        master, retest_of = self._review.role(serial, window.rig) if self._review else (None, None)
        self.part = msgspec.structs.replace(self.part, master=master, retest_of=retest_of)
        self._heated = self._heated_before = self._heating.on
        self._awaits_heating = self._table.trigger == "heating"
        if self._is_flush:
            self._begin_flush(self._now_ns)
        else:
            self._begin(self._now_ns, with_lead_in=not self._heating.on)
        yield station_event("part", f"Part {serial} started", self._now_ns, self.count, serial)

    def take(self, message: Frame | Samples, hurry: bool) -> Iterator[Event | Outcome]:
        """Take a message. With `hurry` (the monitor lags, or is fitting), only the deciding fit is made."""
        if isinstance(message, Frame):
            self._now_ns = message.stamp.time_ns
            self._recent.append(message)
            # A replay has a verdict at once. The part stayed on the bench for as long as the monitor hurried.
            self._just_finished &= hurry and not self.measuring
            self._finished_ns = self._now_ns if self._just_finished else self._finished_ns
            if self._deciding:
                self._count_time()
            elif self.measuring and not self._awaits_heating and self._now_ns >= self._from_ns:
                self._pictured |= not message.stamp.flags & UNUSABLE
                self._add(message)
                yield from self._progress(hurry)
            return
        change = self._heating.see(message)
        if self._deciding and change == "starts" and self._table.trigger == "heating":
            yield from self._fits.collect(wait=True)
        if self._deciding:
            return
        if change == "starts" and not (self.measuring and self._is_flush):
            yield from self._heating_starts(message)
        elif self.measuring and not self._awaits_heating:
            self._add(message)
            if change == "over" and self._table.trigger == "heating":
                yield from self.decide()

    def abort(self, reason: str) -> Iterator[Outcome]:
        """End the present part, if there is one, as unknown."""
        if self.measuring:
            yield self._finish(self.window.nothing(reason, aborted=True))

    def decide(self) -> Iterator[Outcome]:
        """End the present part, if there is one, with what has been seen of it."""
        if self.measuring and not self._deciding:
            self._release()
            self._deciding = True
            yield from self._fits.measure(self.window, True, partial(self._finish, time_ns=self._now_ns))

    def camera_broke(self, reason: str, time_ns: int) -> Iterator[Outcome]:
        """Handle a camera restart or time jump, which no fit may span.

        The part is aborted, unless it has not been heated yet, as just after a shutter correction.

        A flush's step may come at any time, so that part goes on only if nothing had been seen of it.
        """
        self._recent.clear()
        self._finished_ns = None
        if self._deciding:
            return
        unheated = self._heating.lead_in and not self._heating.on and not self._heated
        if self.measuring and self._is_flush and not self._pictured:
            self._begin_flush(time_ns)
        elif self.measuring and not self._is_flush and (unheated or self._awaits_heating):
            self._begin(time_ns, with_lead_in=True)
        else:
            yield from self.abort(reason)

    def forget(self) -> None:
        """Reset the heating detector and the buffered frames, after a break in the stream."""
        self._heating = HeatingDetector(self._table)
        self._recent.clear()

    def _heating_starts(self, samples: Samples) -> Iterator[Event | Outcome]:
        if self.measuring and not (self._heated_before or self._awaits_heating):
            self._add(samples)
            return
        if not self.measuring:
            if self._table.trigger != "heating":
                return
            yield from self.start(self._main, None, None)
        # Power that was on when the part was announced was the last part's, and so were the frames.
        self._heated_before = self._awaits_heating = False
        self._begin(self._heating.started_ns - min(_LEAD_IN_NS, round(self._table.gap_s * 0.4e9)), with_lead_in=True)
        for message in (samples, *(frame for frame in self._recent if frame.stamp.time_ns >= self._from_ns)):
            self._add(message)

    def _begin(self, from_ns: int, with_lead_in: bool) -> None:
        assert self.part
        self._fits.drop()
        self._from_ns, self._seen = from_ns, None
        self.part = msgspec.structs.replace(self.part, started_ns=from_ns)
        self.window.reset()
        reach_px, from_cold = self._table.search_px, with_lead_in and bool(self._heating.lead_in)
        self._placing = Placing(self.window, reach_px, HeatingSearch(self.window.rig, reach_px, from_cold))
        for samples in self._heating.lead_in if with_lead_in else ():
            self.window.add_samples(samples)

    def _begin_flush(self, from_ns: int) -> None:
        """Begin with the last second's frames, as the valve may have been opened with the request."""
        assert self.part
        self._fits.drop()
        self._from_ns, self._seen, self._pictured = from_ns, None, False
        self.part = msgspec.structs.replace(self.part, started_ns=from_ns)
        own = [frame for frame in self._recent if self._finished_ns is None or frame.stamp.time_ns > self._finished_ns]
        last_second = sum(from_ns - frame.stamp.time_ns <= _FLUSH_LEAD_IN_NS for frame in own)
        lead_in = own[-max(last_second, _FEWEST_LEAD_IN_FRAMES) :]  # Probes may be read seconds apart.
        self.window.reset((from_ns - lead_in[0].stamp.time_ns) / 1e9 if lead_in else 0.0)
        reach_px = self._table.search_px
        self._placing = Placing(self.window, reach_px, StepSearch(self.window.rig, reach_px))
        for frame in lead_in:
            self._add(frame)

    def _add(self, message: Frame | Samples) -> None:
        self._heated |= self._heating.on
        self._placing.hold(message, heated=self._heated or not self._heating.lead_in)
        if self._placing.shift is not None:
            self._release()

    def _release(self) -> None:
        for message in self._placing.held:
            if isinstance(message, Frame):
                self.window.add_frame(message, self.shift)
            else:
                self.window.add_samples(message)
        self._placing.held.clear()

    def _count_time(self) -> None:
        assert self.part
        started_ns = self.part.started_ns or self._now_ns  # A part may be announced before the first frame.
        self.part = msgspec.structs.replace(
            self.part, started_ns=started_ns, elapsed_s=(self._now_ns - started_ns) / 1e9
        )

    def _progress(self, hurry: bool) -> Iterator[Outcome]:
        self._count_time()
        assert self.part
        if self._placing.refusal:
            yield self._finish(self.window.nothing(self._placing.refusal))
        elif self.window.misfit:
            yield from self.abort(self.window.misfit)
        elif (self.part if self._is_flush else self.window).elapsed_s >= self.part.limit_s:
            yield from self.decide()
        elif not hurry and self.window.due():
            yield from self._fits.measure(self.window, False, partial(self._interim, time_ns=self._now_ns))

    def _interim(self, outcome: Outcome, time_ns: int) -> Outcome:
        # A fit that starts badly can be sure and wrong. The next one, on more data, hardly ever repeats it.
        before, self._seen = self._seen, (outcome.result.verdict, _flagged(outcome.result))
        if before == self._seen and is_firm(outcome.result):
            return self._finish(outcome, time_ns)
        return self._labelled(outcome, time_ns=time_ns, verdict="unknown")

    def _finish(self, outcome: Outcome, time_ns: int | None = None) -> Outcome:
        """End the part with an outcome from the data up to `time_ns`, by default the present."""
        assert self.part
        self._fits.drop()
        self._deciding, self._just_finished = False, True
        self._placing.held.clear()
        self._finished_ns = self._now_ns
        outcome = self._labelled(outcome, time_ns=self._now_ns if time_ns is None else time_ns, final=True)
        if self._review:
            outcome = dataclasses.replace(outcome, result=self._review.review(outcome.result, self.window.rig))
        finished = summary_of(outcome.result, self.part.started_ns)
        self.part = msgspec.structs.replace(finished, limit_s=self.part.limit_s)
        return outcome

    def _labelled(self, outcome: Outcome, **changes: object) -> Outcome:
        assert self.part
        shift = dict(zip(("shift_rows_px", "shift_columns_px"), self.shift, strict=True)) if any(self.shift) else {}
        return outcome.labelled(
            part=self.part.number,
            serial=self.part.serial,
            recipe=self.recipe,
            master=self.part.master,
            retest_of=self.part.retest_of,
            summary=outcome.result.summary | shift,
            **changes,
        )

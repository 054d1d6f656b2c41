"""The start, busy, done, pass handshake with a PLC."""

from dataclasses import dataclass

from ...stream.requests import Reply
from ...stream.results import Verdict
from .view import PlantView


@dataclass(frozen=True)
class Signals:
    """What the PLC reads. `part` is the number of the part that they concern, or 0."""

    ready: bool = False
    busy: bool = False
    done: bool = False
    refused: bool = False
    verdict: Verdict | None = None
    part: int = 0


class Handshake:
    """Ties `done` and the verdict to the part that was started, so that an earlier pass is never taken for it."""

    def __init__(self) -> None:
        self._asking = False
        self._refused = False
        self._started: int | None = None
        self._taken: int | None = None

    def start(self) -> None:
        """Rising edge of the PLC's start signal: the monitor is being asked to start a part."""
        self._asking, self._refused, self._started = True, False, None

    def answer(self, reply: Reply) -> None:
        """The monitor has answered."""
        self._asking, self._refused, self._started = False, not reply.ok, reply.part

    def release(self, view: PlantView) -> None:
        """Falling edge of the start signal. If the verdict was there, the PLC has read it."""
        signals = self.signals(view)
        if signals.done:
            # After a refusal, an earlier part's verdict must not come to light.
            earlier = view.part.number if view.part and view.part.verdict else 0
            self._taken = max(self._taken or 0, earlier if self._refused else signals.part)
            self._refused, self._started = False, None

    def signals(self, view: PlantView) -> Signals:
        """The signals at this moment."""
        part = view.part
        if self._taken is None and view.state:
            # A verdict from before this server started belongs to no handshake of ours.
            self._taken = 0 if part is None else part.number - (part.verdict is None)
        if self._asking:
            return Signals(busy=True)
        if self._refused:
            return Signals(ready=view.ready, done=True, refused=True, verdict="unknown")
        if not view.by_part:
            return Signals(verdict=view.verdict)
        if self._started is not None:
            number, verdict = self._started, _verdict_of(self._started, view)
        elif part is not None and part.number > (self._taken or 0):
            number, verdict = part.number, part.verdict
        else:
            return Signals(ready=view.ready, verdict=None if view.live else "unknown")
        if verdict is None:
            return Signals(busy=True, part=number)
        return Signals(ready=view.ready, done=True, verdict=verdict if view.live else "unknown", part=number)


def _verdict_of(number: int, view: PlantView) -> Verdict | None:
    """A part's verdict, or None while it is measured. Later parts may have begun, or the monitor restarted."""
    parts = [part for part in (view.part, *(view.state.last_parts if view.state else ())) if part]
    for part in parts:
        if part.number == number:
            return part.verdict
    return "unknown" if any(part.number > number for part in parts) else None

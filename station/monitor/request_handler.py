"""Carrying out the requests of operators and plants."""

from ...stream.errors import InputError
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
from ..inspection.window import Window
from ..rig import Rig
from ..rig.catalog import RigCatalog
from .history import StationHistory
from .intake import Intake
from .publishing import ResultPublisher
from .revisions import ConflictError

LONGEST_SERIAL = 128
_LONGEST_USER = 64


class RequestHandler:
    """Checks each request against the station's state, and turns it into controls and events."""

    def __init__(self, rigs: RigCatalog, intake: Intake, history: StationHistory, publisher: ResultPublisher) -> None:
        self._rigs, self._intake, self._history, self._publisher = rigs, intake, history, publisher

    def carry_out(self, request: Request) -> Reply:
        """Raises `InputError` for a request that cannot be granted."""
        intake = self._intake
        if len(user := getattr(request, "user", None) or "") > _LONGEST_USER or not user.isprintable():
            raise InputError(f"a user's name is up to {_LONGEST_USER} printable characters")
        match request:
            case StartPart():
                return self._start_part(request)
            case AbortPart():
                if not intake.measuring or intake.replaying:
                    raise InputError("no part is being measured")
                if request.part not in (None, intake.pipeline.cycle and intake.pipeline.cycle.count):
                    raise InputError(f"part {request.part} is no longer being measured")
                intake.take(
                    Control("abort", reason="the part was aborted" + f" by {request.user}" * bool(request.user))
                )
            case Acknowledge() | Shelve():
                self._publisher.events(self._history.watch.act(request, intake.pipeline.time_ns))
            case ReadSetup():
                return Reply(
                    ok=True, setup=self._history.revisions.setup(request.recipe, replaying=bool(intake.replaying))
                )
            case SaveSetup() | SaveMasters() | TeachIn() | Restore():
                return self._revise(request)
            case Play():
                if not intake.replaying:
                    raise InputError("only a replay can be paused or moved")
                self._publisher.flush()
                intake.replaying.steer(request, by_part=intake.pipeline.cycle is not None)
        return Reply(ok=True)

    def _start_part(self, request: StartPart) -> Reply:
        intake = self._intake
        cycle, serial = intake.pipeline.cycle, (request.serial or "").strip()
        if cycle is None:
            raise InputError("this station monitors continuously; add [parts] to its rig")
        if intake.replaying or intake.feed.ended:
            raise InputError("a recording takes no new parts")
        if cycle.measuring and cycle.part:
            raise InputError(f"part {cycle.part.serial} is still being measured")
        if len(serial) > LONGEST_SERIAL or not serial.isprintable():
            raise InputError(f"a serial number is up to {LONGEST_SERIAL} printable characters")
        recipe, serial = self._history.masters.find(serial) or (request.recipe or None, serial)
        name = self._rigs.name_of(recipe)
        if recipe:
            self._try_on_last_frame(self._rigs[name])
        intake.take(Control("start_part", name, serial=serial or None, recipe=recipe), request.user)
        return Reply(ok=True, part=cycle.count)

    def _revise(self, request: Revise) -> Reply:
        intake = self._intake
        if intake.replaying:
            raise InputError("a replay's rig cannot be changed; replay again with --rig")
        if intake.measuring:
            raise InputError("a part is being measured; save when it is done")
        before, frame = self._rigs.name_of(None), intake.pipeline.frame
        try:
            events = self._history.revisions.revise(request, frame and frame.counts.shape, intake.pipeline.time_ns)
        except ConflictError as error:
            return Reply(ok=False, text=str(error), setup=self._history.revisions.setup(request.recipe))
        self._publisher.events(events)
        if self._rigs.name_of(None) != before:
            intake.switch_rig(self._rigs[before])
        text = events[-1].text if events else "Nothing has changed"
        return Reply(ok=True, text=text, setup=self._history.revisions.setup(request.recipe))

    def _try_on_last_frame(self, rig: Rig) -> None:
        window = Window(rig)
        if self._intake.pipeline.frame:
            window.measurer_for(self._intake.pipeline.frame.counts.shape)

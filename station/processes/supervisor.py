"""Starting a station's processes, replacing those that die or hang, and stopping them in order."""

import contextlib
import logging
import queue
import subprocess
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import msgspec

from ...stream.errors import InputError
from ...stream.state import ProcessHealth
from ..rig import Rig
from ..sources.actuators import actuators, load_libraries, switch_off
from .child import CRASH_LOOP, STALLED_S, Child, Vitals
from .launch import Launch, StatusLine
from .stop_signals import stop_requests

_STOP_PATIENCE_S = 15.0
_LONGEST_TICK_S = 0.5

log = logging.getLogger(__name__)


class Supervisor:
    """Runs some or all roles of a station until Ctrl-C, bad input or, if asked, the end of the recording.

    When the process that works a heater or a valve is gone, the supervisor itself switches that off.
    """

    def __init__(self, launch: Launch, rig: Rig, roles: Sequence[str]) -> None:
        self._launch = msgspec.structs.replace(launch, began_ns=time.time_ns())
        self._statuses: queue.SimpleQueue[tuple[Child, StatusLine | None]] = queue.SimpleQueue()
        self._actuators = {} if launch.replay else actuators(rig)
        patient = bool(launch.replay) or not rig.camera.live
        self._children = [
            Child(Vitals(role, rig.supervision.hung_after_s, role in self._actuators, patient), self._statuses)
            for role in roles
        ]
        self._switcher = ThreadPoolExecutor()
        self._switching: dict[str, Future[bool]] = {}
        self._told: tuple[ProcessHealth, ...] | None = None
        self._now_s = 0.0
        self._stopping = self._announced = False
        self.ended = False

    def run(self, exit_at_end: bool, on_ready: Callable[[], None], on_progress: Callable[[float], None]) -> None:
        """Raises `InputError` if a process meets bad input."""
        with stop_requests(lambda: setattr(self, "_stopping", True)), self._switcher:
            for child in self._children:
                if child.vitals.actuates:
                    self._switcher.submit(load_libraries, self._actuators[child.role])
            try:
                while not (self._stopping or (exit_at_end and self.ended and self._announced)):
                    began_s = time.monotonic()
                    if self._statuses.empty():
                        self._tend()
                    with contextlib.suppress(queue.Empty):
                        self._hear(*self._statuses.get(timeout=0.1), on_progress)
                    # The clock stands while the supervisor is held up, or all its children would seem to hang.
                    self._now_s += min(time.monotonic() - began_s, _LONGEST_TICK_S)
                    if not self._announced and all(child.vitals.ready for child in self._children):
                        self._announced = True
                        on_ready()
            finally:
                self._stop()

    def _tend(self) -> None:
        for child in self._children:
            vitals, switching = child.vitals, self._switching.get(child.role)
            if child.process is None:
                if self._now_s >= vitals.start_s and (switching is None or switching.done()):
                    child.start(self._launch)
                    vitals.started(self._now_s)
            elif vitals.is_hung(self._now_s):
                log.warning("The %s makes no progress, and is killed", child.role)
                vitals.hangs, vitals.running, vitals.ready = vitals.hangs + 1, False, False
                child.process.kill()
        others = [child for child in self._children if child.role != "monitor"]
        health = tuple(ProcessHealth(child.role, child.vitals.fault(self._now_s)) for child in others)
        for child in self._children:
            if child.role == "monitor" and child.vitals.ready and health != self._told:
                child.send(health)
                self._told = health

    def _hear(self, child: Child, status: StatusLine | None, on_progress: Callable[[float], None]) -> None:
        if status is None:
            self._restart(child)
            return
        child.vitals.hear(status, self._now_s)
        match status:
            case StatusLine("ready"):
                self._told = None
            case StatusLine("error", text):
                # Once the line runs, a viewer or an output that cannot come back must not take the measurement along.
                if not (child.vitals.ever_ready and child.role in ("dashboard", "outputs")):
                    raise InputError(text)
                log.error("The %s cannot start: %s", child.role, text)
            case StatusLine("progress"):
                on_progress(status.done_s)
            case StatusLine("ended"):
                self.ended = True
            case StatusLine("rig", text):
                self._launch = msgspec.structs.replace(self._launch, rig_text=text)

    def _restart(self, child: Child) -> None:
        assert child.process
        code, vitals = child.process.returncode, child.vitals
        self._make_safe(child)
        child.ask_to_stop()
        child.process = None
        vitals.ended(code, self._now_s)
        if vitals.crashes >= CRASH_LOOP and not (vitals.ever_ready or vitals.killed_outside):
            raise InputError(f"the {child.role} failed {vitals.crashes} times in starting ({vitals.ending})")
        if not self._stopping:
            log.warning("The %s stopped (exit code %d), and is restarted", child.role, code)

    def _make_safe(self, child: Child) -> None:
        """A process that ends with 0 or on bad input has switched off by itself."""
        if child.role in self._actuators and child.process and child.process.returncode not in (0, 2):
            self._switching[child.role] = self._switcher.submit(switch_off, child.role, self._actuators[child.role])

    def _stop(self) -> None:
        """Shut down in order: heaters first, and outputs last, once the monitor's last messages are delivered."""
        turns = {"monitor": 1, "dashboard": 2, "outputs": 2}
        for turn in range(3):
            group = [child for child in self._children if turns.get(child.role, 0) == turn]
            for child in group:
                child.ask_to_stop()
            for child in group:
                if turn or child.vitals.actuates:
                    self._await_stop(child)
        for child in self._children:
            self._await_stop(child)

    def _await_stop(self, child: Child) -> None:
        if child.process:
            try:
                child.process.wait(STALLED_S / 2 if child.vitals.actuates else _STOP_PATIENCE_S)
            except subprocess.TimeoutExpired:
                log.warning("The %s did not stop, and is killed", child.role)
                child.process.kill()
                child.process.wait()
            self._make_safe(child)
            child.process = None

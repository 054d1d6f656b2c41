"""Starting a station's processes, restarting those that die, and stopping them in order."""

import contextlib
import logging
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence

import msgspec

from ...stream.errors import InputError
from .entry import STOP_SIGNALS
from .launch import Launch, StatusLine

_STOP_PATIENCE_S = 15.0
_LONGEST_PAUSE_S = 10.0
_FAILED_STARTS = 3
_STEADY_S = 30.0

log = logging.getLogger(__name__)


class _Child:
    """One role, and the process that now fills it."""

    def __init__(self, role: str, statuses: "queue.SimpleQueue[tuple[_Child, StatusLine | None]]") -> None:
        self.role, self._statuses = role, statuses
        self.process: subprocess.Popen[bytes] | None = None
        self.ready = self.ever_ready = False
        self.crashes = 0
        self.start_at = 0.0

    def start(self, launch: Launch) -> None:
        # In a group of its own a process is spared the terminal's Ctrl-C, and is stopped when its turn comes.
        group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        command = [sys.executable, "-P", "-m", f"{__package__}.entry", self.role]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True, creationflags=group
        )
        self.ready, self.start_at = False, time.monotonic()
        threading.Thread(target=self._attend, args=[self.process, launch], daemon=True).start()

    def _attend(self, process: "subprocess.Popen[bytes]", launch: Launch) -> None:
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError, ValueError):
            process.stdin.write(msgspec.json.encode(launch) + b"\n")
            process.stdin.flush()
        with process.stdout:
            for line in process.stdout:
                with contextlib.suppress(msgspec.DecodeError):
                    self._statuses.put((self, msgspec.json.decode(line, type=StatusLine)))
        process.wait()
        self._statuses.put((self, None))

    def ask_to_stop(self) -> None:
        if self.process and self.process.stdin:
            with contextlib.suppress(OSError):
                self.process.stdin.close()

    def await_stop(self) -> None:
        if self.process:
            try:
                self.process.wait(_STOP_PATIENCE_S)
            except subprocess.TimeoutExpired:
                log.warning("The %s did not stop, and is killed", self.role)
                self.process.kill()
                self.process.wait()


class Supervisor:
    """Runs some or all roles of a station until Ctrl-C, bad input or, if asked, the end of the recording."""

    def __init__(self, launch: Launch, roles: Sequence[str]) -> None:
        self._launch = launch
        self._statuses: queue.SimpleQueue[tuple[_Child, StatusLine | None]] = queue.SimpleQueue()
        self._children = [_Child(role, self._statuses) for role in roles]
        self._stopping = self._announced = False
        self.ended = False

    def run(self, exit_at_end: bool, on_ready: Callable[[], None], on_progress: Callable[[float], None]) -> None:
        """Raises `InputError` if a process meets bad input."""
        with self._stopped_by_signals():
            try:
                while not (self._stopping or (exit_at_end and self.ended and self._announced)):
                    for child in self._children:
                        if child.process is None and time.monotonic() >= child.start_at:
                            child.start(self._launch)
                    with contextlib.suppress(queue.Empty):
                        self._hear(*self._statuses.get(timeout=0.1), on_progress)
                    if not self._announced and all(child.ready for child in self._children):
                        self._announced = True
                        on_ready()
            finally:
                self._stop()

    def _hear(self, child: _Child, status: StatusLine | None, on_progress: Callable[[float], None]) -> None:
        match status:
            case None:
                self._restart(child)
            case StatusLine("ready"):
                child.ready = child.ever_ready = True
            case StatusLine("error", text):
                # Once the line runs, a viewer or an output that cannot come back must not take the measurement along.
                if not (child.ever_ready and child.role in ("dashboard", "outputs")):
                    raise InputError(text)
                log.error("The %s cannot start: %s", child.role, text)
            case StatusLine("progress"):
                on_progress(status.done_s)
            case StatusLine("ended"):
                self.ended = True
            case StatusLine("rig", text):
                self._launch = msgspec.structs.replace(self._launch, rig_text=text)

    def _restart(self, child: _Child) -> None:
        assert child.process
        code, now = child.process.returncode, time.monotonic()
        child.ask_to_stop()
        child.process, child.ready = None, False
        child.crashes = child.crashes + 1 if code > 0 and now - child.start_at < _STEADY_S else 0
        if child.crashes >= _FAILED_STARTS and not child.ever_ready:
            raise InputError(f"the {child.role} failed {child.crashes} times in starting; its error stands above")
        child.start_at = now + min(0.1 * 3 ** min(child.crashes, 9), _LONGEST_PAUSE_S)
        log.warning("The %s stopped (exit code %d), and is restarted", child.role, code)

    def _stop(self) -> None:
        """Shut down in order: heaters first, and outputs last, once the monitor's last messages are delivered."""
        turns = {"monitor": 1, "dashboard": 2, "outputs": 2}
        for turn in range(3):
            group = [child for child in self._children if turns.get(child.role, 0) == turn]
            for child in group:
                child.ask_to_stop()
            for child in group if turn else ():
                child.await_stop()
        for child in self._children:
            child.await_stop()

    @contextlib.contextmanager
    def _stopped_by_signals(self) -> Iterator[None]:
        def stop(*_: object) -> None:
            self._stopping = True

        before = [signal.signal(number, stop) for number in STOP_SIGNALS]
        try:
            yield
        finally:
            for number, handler in zip(STOP_SIGNALS, before, strict=True):
                signal.signal(number, handler)

"""One role of a station as its supervisor sees it: the process, its pipes, its progress and its crashes."""

import contextlib
import queue
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass

import msgspec

from .launch import Launch, StatusLine

STALLED_S = 5.0
"""A process is unhealthy after this long without a sign of life."""
STARTING_S = 600.0
"""The longest start, with all kernels to compile."""
STEADY_S = 30.0
CRASH_LOOP = 3
_LONGEST_PAUSE_S = 10.0
_PAUSE_AFTER_KILL_S = 0.5
_KILLED = (0, -getattr(signal, "SIGKILL", 9))
_SERVERS = ("outputs", "dashboard")


@dataclass
class Vitals:
    """What is known of a role's processes, on the supervisor's clock, and what follows from it.

    One that `actuates` is replaced as soon as it is frozen. A `patient` one works on a recording, and takes its time.
    """

    role: str
    hung_after_s: float
    actuates: bool = False
    patient: bool = False
    running: bool = False
    ready: bool = False
    ever_ready: bool = False
    crashes: int = 0
    """Short lives in a row."""
    hangs: int = 0
    start_s: float = 0.0
    heard_s: float = 0.0
    worked_s: float = 0.0
    ending: str = ""

    def started(self, now_s: float) -> None:
        """A process has been started."""
        self.running, self.ready = True, False
        self.start_s = self.heard_s = self.worked_s = now_s

    def hear(self, status: StatusLine, now_s: float) -> None:
        """Take one of its status lines."""
        self.heard_s = now_s
        if status.kind == "ready":
            self.ready = self.ever_ready = True
            self.worked_s = now_s
        elif status.kind == "alive":
            self.worked_s = now_s - status.idle_s
        if self.ready and self.worked_s - self.start_s > max(STEADY_S, self._allowed_s):
            self.crashes = self.hangs = 0

    def ended(self, code: int, now_s: float) -> None:
        """Its process has ended. The pause before the next triples with each short life."""
        self.running = self.ready = False
        self.crashes, self.ending = self.crashes + 1, f"exit code {code}"
        longest_s = _PAUSE_AFTER_KILL_S if code in _KILLED else _LONGEST_PAUSE_S
        self.start_s = now_s + min(0.1 * 3 ** min(self.crashes - 1, 9), longest_s)

    def is_hung(self, now_s: float) -> bool:
        """Whether to replace it."""
        if not self.ready:
            frozen = self.ever_ready and now_s - self.heard_s > self._allowed_s
            return self.running and (frozen or now_s - self.start_s > STARTING_S)
        if self.actuates and now_s - self.heard_s > min(STALLED_S, self.hung_after_s):
            return True
        return now_s - (self.heard_s if self.patient else self.worked_s) > self._allowed_s

    def fault(self, now_s: float) -> str | None:
        """What is wrong with it, in words that stay the same while it does."""
        if self.crashes >= CRASH_LOOP:
            return f"keeps stopping ({self.ending}); see the station's log"
        if not self.ready:
            return f"stopped ({self.ending}), and is being restarted" if self.ever_ready else None
        # A driver may wait long for its device, and then has an alarm of its own.
        since_s = self.worked_s if self.role in _SERVERS else self.heard_s
        return "makes no progress" if now_s - since_s > STALLED_S and not self.patient else None

    @property
    def killed_outside(self) -> bool:
        """Whether the last process was ended by someone else, and not by a fault of its own."""
        return self.ending in [f"exit code {code}" for code in _KILLED]

    @property
    def _allowed_s(self) -> float:
        """This doubles with each replacement, so that work that is merely slow gets done in the end."""
        return self.hung_after_s * 2 ** min(self.hangs, 6)


class Child:
    """A role's process. Its status lines go to `statuses`, and None when it has ended. No method waits for a pipe."""

    def __init__(self, vitals: Vitals, statuses: "queue.SimpleQueue[tuple[Child, StatusLine | None]]") -> None:
        self.role, self.vitals, self._statuses = vitals.role, vitals, statuses
        self.process: subprocess.Popen[bytes] | None = None
        self._orders: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def start(self, launch: Launch) -> None:
        """Start a process."""
        # In a group of its own a process is spared the terminal's Ctrl-C, and is stopped when its turn comes.
        group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        command = [sys.executable, "-P", "-m", f"{__package__}.entry", self.role]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True, creationflags=group
        )
        self._orders = queue.SimpleQueue()
        self.send(launch)
        threading.Thread(target=_write, args=[self.process, self._orders], daemon=True).start()
        threading.Thread(target=self._read, args=[self.process], daemon=True).start()

    def send(self, order: object) -> None:
        """Send it a line of JSON."""
        self._orders.put(msgspec.json.encode(order) + b"\n")

    def ask_to_stop(self) -> None:
        """Close its standard input."""
        self._orders.put(None)

    def _read(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdout
        with process.stdout:
            for line in process.stdout:
                with contextlib.suppress(msgspec.DecodeError):
                    self._statuses.put((self, msgspec.json.decode(line, type=StatusLine)))
        process.wait()
        self._statuses.put((self, None))


def _write(process: "subprocess.Popen[bytes]", orders: "queue.SimpleQueue[bytes | None]") -> None:
    assert process.stdin
    with contextlib.suppress(OSError, ValueError), process.stdin:
        for line in iter(orders.get, None):
            process.stdin.write(line)
            process.stdin.flush()

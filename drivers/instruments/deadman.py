"""A dead man's switch: it cuts an output that must go off while the thread that drives it is held up."""

import threading
import time
from collections.abc import Callable
from typing import Self

from ..source import Link

LOOK_EVERY_S = 0.05
OVERDUE_S = 0.25
"""The driving thread is left to it for this long, as it can also read back."""


class DeadMansSwitch:
    """A thread that asks `must_cut` whenever the driving thread is overdue, and calls `cut` once if so.

    Cutting again and again would feed the watchdog of an instrument that does not obey.
    """

    def __init__(self, must_cut: Callable[[], bool], cut: Callable[[], None], link: Link) -> None:
        self._must_cut, self._cut, self._link = must_cut, cut, link
        self._looked_s = time.monotonic()
        self._done = threading.Event()
        self.armed = False
        """Set while the output is on."""
        self.fired = False

    def check_in(self) -> None:
        """The driving thread has just looked at the evidence itself."""
        self._looked_s = time.monotonic()

    def __enter__(self) -> Self:
        self._done = threading.Event()
        threading.Thread(target=self._watch, args=[self._done], name="dead man's switch", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self.armed = False

    def _watch(self, done: threading.Event) -> None:
        while not done.wait(LOOK_EVERY_S):
            if self.armed and time.monotonic() - self._looked_s > OVERDUE_S:
                safe = False
                try:
                    safe = self._link.wait(0) and not self._must_cut()
                finally:
                    if not safe:
                        self.armed, self.fired = False, True
                        self._cut()

"""A process's sign of life to its supervisor, which tells how long ago it last made progress."""

import threading
import time
from collections.abc import Callable

from .launch import StatusLine

PULSE_S = 0.5


class Pulse:
    """Call it from the working loop. A thread of its own does the telling, so a stuck loop is told of too."""

    def __init__(self, tell: Callable[[StatusLine], None]) -> None:
        self._tell, self._worked_s = tell, time.monotonic()
        threading.Thread(target=self._beat, name="pulse", daemon=True).start()

    def __call__(self) -> None:
        self._worked_s = time.monotonic()

    def _beat(self) -> None:
        while True:
            self._tell(StatusLine("alive", idle_s=time.monotonic() - self._worked_s))
            time.sleep(PULSE_S)

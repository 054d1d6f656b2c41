"""A watchdog on the fits that are made off the intake thread."""

from collections import deque
from collections.abc import Callable
from concurrent import futures
from typing import Any

from .interfaces import Clock

HUNG_FIT_S = 5.0

Submit = Callable[[Callable[[], Any]], futures.Future[Any]]
"""Queues a fit, or the drawing of its maps, with a worker that makes one at a time, in order."""


class FitWatch:
    """Times the worker's present fit, even one whose result is no longer wanted, as all others queue behind it."""

    def __init__(self, submit: Submit, clock: Clock) -> None:
        self._submit, self._clock = submit, clock
        self._fits: deque[futures.Future[Any]] = deque()
        self._since = 0.0

    def submit(self, fit: Callable[[], Any]) -> futures.Future[Any]:
        """Queue a fit."""
        self.running_s()
        self._since = self._since if self._fits else self._clock.monotonic()
        self._fits.append(future := self._submit(fit))
        return future

    def running_s(self) -> float:
        """How long the present fit has taken so far, or 0 if there is none."""
        if self._fits and self._fits[0].done():
            self._since = self._clock.monotonic()
        self._fits = deque(fit for fit in self._fits if not fit.done())
        return self._clock.monotonic() - self._since if self._fits else 0.0

    def wait(self, seconds: float) -> bool:
        """Sleep until the fits are made, or for this long. True if they are."""
        return not futures.wait([fit for fit in self._fits if not fit.done()], seconds).not_done

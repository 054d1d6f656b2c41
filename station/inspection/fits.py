"""FIFO queue of futures for model fits that run in the background while frames keep coming.

Without a `Fitter`, each fit runs synchronously in the caller's thread.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Protocol

from .window import Outcome, Window


class PendingFit(Protocol):
    """The future of a background fit. A `concurrent.futures.Future` is one."""

    def done(self) -> bool:
        """Whether `result` would return at once."""
        ...

    def result(self) -> Outcome:
        """Wait for the outcome, or raise what the fit raised."""
        ...

    def cancel(self) -> bool:
        """Spare the work, if it has not begun."""
        ...


Fitter = Callable[[Callable[[], Outcome]], PendingFit]
"""Submits a fit to run in the background and returns its future, as `Executor.submit` does."""


class FitQueue:
    """Gives the outcomes of fits in the order in which they were submitted. It has no bound: callers check `busy`."""

    def __init__(self, fitter: Fitter | None = None) -> None:
        self.fitter = fitter
        self._pending: deque[tuple[PendingFit, Callable[[Outcome], Outcome]]] = deque()

    @property
    def busy(self) -> bool:
        """Whether an outcome is still to come."""
        return bool(self._pending)

    def measure(
        self, window: Window, deciding: bool = False, conclude: Callable[[Outcome], Outcome] = lambda outcome: outcome
    ) -> Iterator[Outcome]:
        """Fit and judge a snapshot of the window's data. This is a generator: nothing happens until it is iterated.

        With a fitter and a window that has snapshots, it yields nothing, and `collect` gives the outcome later.
        Otherwise it drops the pending fits and yields the outcome at once. `deciding` judges with no guard band.
        `conclude` is applied to the outcome as it is yielded, in the caller's thread.
        """
        if self.fitter and window.has_snapshots:
            self._pending.append((self.fitter(window.deferred(deciding)), conclude))
        else:
            self.drop()
            yield conclude(window.measure(deciding))

    def collect(self, wait: bool = False, leave: int = 0) -> Iterator[Outcome]:
        """The outcomes up to the first unfinished fit, or with `wait` all of them, but for the last few to `leave`.

        Raises what a fit raised.
        """
        while len(self._pending) > leave and (wait or self._pending[0][0].done()):
            fit, conclude = self._pending.popleft()
            yield conclude(fit.result())

    def drop(self) -> None:
        """Give up the outcomes that are still to come."""
        while self._pending:
            self._pending.pop()[0].cancel()

"""The queue of fits whose results are still to come. Without a `Fitter`, each is made at once and in line."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Protocol

from .window import Outcome, Window


class PendingFit(Protocol):
    """A fit that is made elsewhere. A `concurrent.futures.Future` is one."""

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
"""Has a fit made elsewhere."""


class FitQueue:
    """Gives outcomes in the order of their snapshots."""

    def __init__(self, fitter: Fitter | None = None) -> None:
        self._fitter = fitter
        self._pending: deque[tuple[PendingFit, Callable[[Outcome], Outcome]]] = deque()

    @property
    def busy(self) -> bool:
        """Whether an outcome is still to come."""
        return bool(self._pending)

    def measure(
        self, window: Window, deciding: bool = False, conclude: Callable[[Outcome], Outcome] = lambda outcome: outcome
    ) -> Iterator[Outcome]:
        """Measure the window as it is now. What `conclude` makes of the outcome comes here, or from `collect`."""
        if self._fitter and window.has_snapshots:
            self._pending.append((self._fitter(window.deferred(deciding)), conclude))
        else:
            self.drop()
            yield conclude(window.measure(deciding))

    def collect(self, wait: bool = False) -> Iterator[Outcome]:
        """The outcomes that are ready, or with `wait` all of them."""
        while self._pending and (wait or self._pending[0][0].done()):
            fit, conclude = self._pending.popleft()
            yield conclude(fit.result())

    def drop(self) -> None:
        """Give up the outcomes that are still to come."""
        while self._pending:
            self._pending.pop()[0].cancel()

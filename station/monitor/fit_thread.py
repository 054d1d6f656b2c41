"""The worker thread that makes the monitor's fits and maps, so that a slow one delays a result and costs no frame."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Made = TypeVar("Made")


class FitThread:
    """Makes fits one at a time, in order. Unlike an executor's thread it is a daemon: a hung fit holds up no exit."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="fits", daemon=True)
        self._thread.start()

    def submit(self, fit: Callable[[], Made]) -> Future[Made]:
        """Queue a fit."""
        future: Future[Made] = Future()
        self._jobs.put((fit, future))
        return future

    def close(self) -> None:
        """End the thread, after the fits that are queued. It is not waited for."""
        self._jobs.put(None)

    def _run(self) -> None:
        for fit, future in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(fit())
                except Exception as error:  # The monitor meets it when it collects the result.
                    future.set_exception(error)

"""Worker thread for one plant output: at-least-once delivery of verdicts and alarms, with exponential backoff."""

import logging
import math
import threading
import time

from ...stream.errors import InputError
from .outbox import Outbox
from .output import Output, OutputError, Station

_log = logging.getLogger(__name__)
_TICK_S = 0.1
_LOOK_ANYWAY_S = 2.0


class DeliveryThread(threading.Thread):
    """Connects one output, has it publish the station's live state, and sends it the messages in its `Outbox`.

    After any error the output is closed and opened again. The pause doubles within the bounds of `Output.retry_s`, and
    attempts go on until `finish`. `tried` is set after the first attempt to open, whether or not it worked. The thread
    is a daemon, so that a hung peer cannot hold up the exit.
    """

    def __init__(self, output: Output, station: Station) -> None:
        super().__init__(name=output.name, daemon=True)
        self.tried = threading.Event()
        self._output, self._station = output, station
        self._news = threading.Event()
        self._finishing = threading.Event()
        self._outbox: Outbox | None = None
        self._retry_s = output.retry_s[0]
        self._trouble: str | None = None
        self._due_s = math.inf

    @property
    def stuck(self) -> bool:
        """Watchdog: whether the output has blocked for over its `patience_s`. One that fails and retries has not."""
        return time.monotonic() > self._due_s

    def _check_in(self, pause_s: float = 0.0) -> None:
        self._due_s = time.monotonic() + pause_s + self._output.patience_s

    def wake(self) -> None:
        """Signal that the store may hold something new."""
        self._news.set()

    def finish(self) -> None:
        """Ask the thread to drain the outbox and end, with at most one more attempt to connect. Does not wait."""
        self._finishing.set()
        self._news.set()

    def run(self) -> None:
        while True:
            self._check_in()
            last_attempt = self._finishing.is_set()
            try:
                try:
                    self._output.open()
                    self.tried.set()
                    self._serve()
                    return
                finally:
                    self._output.close()
            except Exception as error:
                self._complain(error)
                self.tried.set()
            if last_attempt:
                return
            self._check_in(self._retry_s)
            self._finishing.wait(self._retry_s)
            self._retry_s = min(2 * self._retry_s, self._output.retry_s[1])

    def _serve(self) -> None:
        look_at_s = 0.0
        while True:
            self._check_in()
            finishing = self._finishing.is_set()
            self._output.show()
            # The announcement of a verdict can be lost, so the store is also looked at unasked.
            if finishing or self._news.is_set() or time.monotonic() >= look_at_s:
                self._news.clear()
                delivered = self._deliver()
                self._recover()
                if finishing and not delivered:
                    return
                look_at_s = 0.0 if delivered else time.monotonic() + _LOOK_ANYWAY_S
            else:
                self._news.wait(_TICK_S)

    def _deliver(self) -> bool:
        output = self._output
        if self._outbox is None and output.batch and (store := self._station.store()):
            self._outbox = Outbox(store, self._station.name, output.name, output.wants, output.takes_history)
        if self._outbox is None or not (letters := self._outbox.next(output.batch)):
            return False
        output.deliver(letters)
        self._outbox.delivered(letters)
        return True

    def _complain(self, error: Exception) -> None:
        # A library's own message may quote an address that holds a secret.
        told = isinstance(error, OutputError | InputError)
        trouble = str(error) if told else getattr(error, "strerror", None) or type(error).__name__
        if trouble != self._trouble:
            _log.warning("Output %s: %s. It is tried again, and measurement goes on", self.name, trouble)
        self._trouble = trouble

    def _recover(self) -> None:
        if self._trouble is not None:
            _log.warning("Output %s works again", self.name)
        self._trouble, self._retry_s = None, self._output.retry_s[0]

"""The ways in which the system asks a process to stop: signals, and on Windows the closing of the console."""

import contextlib
import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator

STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name))
"""On Windows, Ctrl-Break reaches every process of the console, and would end a driver with its heater on."""
CTRL_CLOSE_EVENT, CTRL_SHUTDOWN_EVENT = 2, 6
_CLOSING_S = 4.5  # Windows allows five seconds.


def console_handler(stop: Callable[[], None], stopped: threading.Event) -> Callable[[int], bool]:
    """A Windows console control handler. The process is ended when it returns, so it waits for `stopped`."""

    def handle(event: int) -> bool:
        if event not in (CTRL_CLOSE_EVENT, CTRL_SHUTDOWN_EVENT):
            return False
        stop()
        stopped.wait(_CLOSING_S)
        return True

    return handle


@contextlib.contextmanager
def stop_requests(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on each request to stop, and have the system wait for the end of the block where it can."""
    with contextlib.ExitStack() as stack:
        for number in STOP_SIGNALS:
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: stop()))
        if sys.platform == "win32":
            stopped = threading.Event()
            handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(console_handler(stop, stopped))
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
            stack.callback(ctypes.windll.kernel32.SetConsoleCtrlHandler, handler, False)
            stack.callback(stopped.set)
        yield

"""An asyncio event loop in a background thread, for the servers whose libraries are asynchronous."""

import asyncio
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")
_PATIENCE_S = 60.0


class Loop:
    """An asyncio loop that runs for as long as the process does."""

    def __init__(self, name: str) -> None:
        self._loop = asyncio.SelectorEventLoop()  # On Windows, a Proactor loop's listener dies on a reset connection.
        threading.Thread(target=self._loop.run_forever, name=f"{name} server", daemon=True).start()

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine on the loop, and wait for its result."""
        return asyncio.run_coroutine_threadsafe(asyncio.wait_for(work, _PATIENCE_S), self._loop).result()

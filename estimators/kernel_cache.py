"""Lets Numba's kernels compile without a disk cache, on a read-only install with no writable home."""

import logging
import os
import tempfile
from pathlib import Path
from typing import Any

_WARNED = "TUBEWATCH_UNCACHED"


def allow_uncached() -> None:
    """Where the package's folder is read-only, make `cache=True` a wish: Numba raises if no other place will do."""
    folder = Path(__file__).with_name("__pycache__")
    try:
        folder.mkdir(exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        from numba.core.dispatcher import Dispatcher

        enable = Dispatcher.enable_caching

        def enable_if_possible(self: Any) -> None:
            try:
                enable(self)
            except RuntimeError:
                _warn_once()

        Dispatcher.enable_caching = enable_if_possible


def _warn_once() -> None:
    """The processes that this one starts inherit the mark, and stay silent."""
    if not os.environ.get(_WARNED):
        os.environ[_WARNED] = "1"
        logging.getLogger("tubewatch").warning(
            "Warning: no folder can be written to keep compiled code, so every start compiles it again. "
            "Set NUMBA_CACHE_DIR to a writable folder."
        )

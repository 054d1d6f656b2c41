"""Numba's `njit` with a disk cache that is optional, for a read-only install with no writable home."""

import logging
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_WARNED = "TUBEWATCH_UNCACHED"


def njit(*, cache: bool, **options: Any) -> Callable[[Function], Function]:
    """As `numba.njit`, which raises if it finds no folder for the cache. This compiles without one, and warns."""

    def compiled(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(cache=cache, **options)(function))
        except RuntimeError:
            _warn_once()
            return cast(Function, numba.njit(**options)(function))

    return compiled


def _warn_once() -> None:
    """The processes that this one starts inherit the mark, and stay silent."""
    if not os.environ.get(_WARNED):
        os.environ[_WARNED] = "1"
        logging.getLogger("tubewatch").warning(
            "Warning: no folder can be written to keep compiled code, so every start compiles it again. "
            "Set NUMBA_CACHE_DIR to a writable folder."
        )

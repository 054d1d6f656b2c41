"""Numba's `njit` with a disk cache that is optional, for a read-only install with no writable home."""

import logging
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_WARNED = "TUBEWATCH_UNCACHED"
_LEAN = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def njit(*, cache: bool, **options: Any) -> Callable[[Function], Function]:
    """As `numba.njit`, which raises if it finds no folder for the cache. This compiles without one, and warns."""

    def compiled(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(cache=cache, **options)(function))
        except RuntimeError:
            _warn_once()
            return cast(Function, numba.njit(**options)(function))

    return compiled


def kernel(function: Function) -> Function:
    """A cached kernel that releases the GIL and makes no arrays. It counts no references, so it compiles sooner."""
    return njit(cache=True, nogil=True, **_LEAN)(function)


def kernel_using(source: str) -> Callable[[Function], Function]:
    """`kernel` for functions into which code from another `source` file is compiled.

    Numba's cache watches only a function's own file. It names its entries after the function, so that name gets the
    other file's checksum.
    """
    checksum = zlib.crc32(Path(source).read_bytes())

    def compiled(function: Function) -> Function:
        function.__qualname__ += f"_{checksum:08x}"
        return kernel(function)

    return compiled


def fused_kernel(function: Function) -> Function:
    """A `kernel` that is free to round a product and a sum only once."""
    return njit(cache=True, nogil=True, fastmath={"contract"}, **_LEAN)(function)


def inner_kernel(function: Function) -> Function:
    """A function that only kernels call. It is cached as part of them."""
    return njit(cache=False, no_cpython_wrapper=True, **_LEAN)(function)


def _warn_once() -> None:
    """The processes that this one starts inherit the mark, and stay silent."""
    if not os.environ.get(_WARNED):
        os.environ[_WARNED] = "1"
        logging.getLogger("tubewatch").warning(
            "Warning: no folder can be written to keep compiled code, so every start compiles it again. "
            "Set NUMBA_CACHE_DIR to a writable folder."
        )

"""Environment variables, console encoding and logging of every process. It imports no numerical library."""

import atexit
import contextlib
import gc
import io
import logging
import os
import sys
from collections.abc import Iterator

from ...stream.errors import InputError

_OBJECTS_A_COLLECTION = 50_000


def collect_seldom() -> None:
    """For a short run, a quarter of which would go on searching the libraries' objects for cycles."""
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)


def prepare_process() -> None:
    """What every tubewatch process needs before numpy is imported."""
    # The matrices are small, and idle BLAS threads spin on cores that the other processes need.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # For the processes that this one starts: glibc would give each freed frame back, and fault its pages in again.
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(16 * 2**20))
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(64 * 2**20))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Not every Windows code page has λ or ².
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("tubewatch").setLevel(logging.INFO)


@contextlib.contextmanager
def naming_missing_libraries() -> Iterator[None]:
    """Turn the import of a library that is not installed, as after `make demo`, into a message with the cure."""
    try:
        yield
    except ModuleNotFoundError as error:
        if not error.name or "." in error.name:  # A library that lacks one of its own modules is broken.
            raise
        raise InputError(
            f"this needs the library {error.name}, which is not installed. "
            "In the tubewatch folder run: make install (or, in your own environment: pip install .)"
        ) from error

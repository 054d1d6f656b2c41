"""Environment variables, console encoding and logging of every process. It imports no numerical library."""

import io
import logging
import os
import sys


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

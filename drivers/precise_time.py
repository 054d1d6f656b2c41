"""The `time` module's clocks at full resolution. On Windows before Python 3.13, its own tick every 15.6 ms."""

import ctypes
import sys
import time

_EPOCH_IN_FILETIME = 116_444_736_000_000_000

sleep = time.sleep


def unix_ns(filetime: int) -> int:
    """A Windows FILETIME, which counts 100 ns from 1601, as Unix time."""
    return (filetime - _EPOCH_IN_FILETIME) * 100


if sys.platform == "win32":
    monotonic, monotonic_ns = time.perf_counter, time.perf_counter_ns
    ctypes.windll.winmm.timeBeginPeriod(1)  # Timed waits would end on the same coarse ticks.

    def time_ns() -> int:
        """Unix time."""
        filetime = ctypes.c_uint64()
        ctypes.windll.kernel32.GetSystemTimePreciseAsFileTime(ctypes.byref(filetime))
        return unix_ns(filetime.value)

else:
    monotonic, monotonic_ns, time_ns = time.monotonic, time.monotonic_ns, time.time_ns

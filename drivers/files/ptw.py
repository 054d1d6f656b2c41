"""Cedip and FLIR Altair .ptw films. They hold counts; temperatures need a table."""

import struct
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from ...stream.calibration import Array
from .clock import ClockReading
from .packed import Packed, read_at
from .recording import RAW_COUNTS, Options, Recording, check_size, damaged
from .text import open_bytes

_HEADER_BYTES = 411
_CLOCK_AT, _CLOCK_BYTES = 80, 81
_LOCK_IN_ROW = struct.pack("<4H", 1220, 3907, 1204, 2382)


def open_ptw(path: Path, options: Options) -> Recording:
    """A film, timed by the clocks in its frames: the period in its header is often not the one recorded."""
    with open_bytes(path) as file:
        header = read_at(path, file, 0, _HEADER_BYTES)
        main_bytes, frame_header, _, pixels, claimed = struct.unpack_from("<5I", header, 11)
        columns, rows = struct.unpack_from("<2H", header, 377)
        # The oldest cameras leave their size of 128 by 128 unstated.
        rows, columns = check_size(path, rows or 128, columns or 128, claimed)
        if main_bytes < _HEADER_BYTES or pixels not in (0, rows * columns):
            raise damaged(path, "the sizes in its header disagree")
        file.seek(main_bytes + frame_header)
        is_lock_in = rows > 1 and file.read(len(_LOCK_IN_ROW)) == _LOCK_IN_ROW
    packed = Packed(path, main_bytes, np.dtype("<u2"), (rows, columns), RAW_COUNTS, frame_header)
    count, warnings = packed.whole_frames(claimed)
    times_ns, start = _times(packed, count)
    if is_lock_in:
        packed = replace(packed, shape=(rows - 1, columns), header=frame_header + 2 * columns)
    if any(header[277:279]):
        warnings += (f"{path.name} was rescaled by its software, so a table of the camera's counts does not apply.",)
    (housing_k,) = struct.unpack_from("<f", header, 212)
    (integration_s,) = struct.unpack_from("<f", header, 407)
    return Recording(
        path,
        "Cedip PTW",
        count,
        packed.shape,
        packed.read,
        times_ns=times_ns,
        start=start,
        housing_k=housing_k if 200 < housing_k < 400 else None,
        warnings=warnings,
        details={
            "camera": header[44:64].partition(b"\0")[0].decode("latin-1"),
            "integration time": f"{integration_s * 1e6:.4g} µs",
        },
    )


def _times(packed: Packed, count: int) -> tuple[Array | None, ClockReading | None]:
    """The header's date is that of saving the file, so the clock has none."""
    if packed.header < _CLOCK_AT + _CLOCK_BYTES:
        return None, None
    with open_bytes(packed.path) as file:

        def clock(index: int) -> ClockReading:
            data = read_at(packed.path, file, packed.offset + index * packed.step + _CLOCK_AT, _CLOCK_BYTES)
            minute, hour, hundredths, second = data[:4]
            return ClockReading((((hour * 60 + minute) * 60 + second) * 1000 + hundredths * 10 + data[-1]) * 10**6)

        steps = (later.since_ns(earlier) for earlier, later in pairwise(map(clock, range(count))))
        times_ns, start = np.fromiter(accumulate(steps, initial=0), np.int64), clock(0)
    return (times_ns, start) if times_ns.any() or start.time_of_day_ns else (None, None)

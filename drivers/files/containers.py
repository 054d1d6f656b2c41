"""Finding the frames, their axis order and their times among the arrays of an HDF5, MATLAB or NumPy file."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from ...stream.calibration import Array
from ...stream.errors import InputError
from ...stream.messages import SECOND_NS
from .clock import ClockReading
from .recording import MAX_FRAMES, Image, Options, Recording, check_size, in_unit, natural_order, without_unit
from .stacks import Stack, layout
from .timing import MAX_SECONDS, UNIX_SECONDS
from .units import name_and_unit, unit_named, words

_TIME_NAMES = {"t", "time", "times", "timestamp", "timestamps", "time_stamps", "frame_time", "frame_times"}
RATE_NAMES = {"fps", "frame_rate", "framerate", "frame_rate_hz"}


@dataclass(frozen=True)
class Stored:
    """An array in a container, which `frames` reads piece by piece. `unit` is as the file states it."""

    shape: tuple[int, ...]
    dtype: np.dtype
    frames: Callable[[Stack, Iterable[int]], Iterator[Array]]
    unit: str = ""

    def vector(self) -> Array:
        """All its values, for one that has a single long axis."""
        (values,) = self.frames(Stack(1, (math.prod(self.shape), 1), False), [0])
        return values.ravel()


def open_arrays(path: Path, name: str, arrays: Mapping[str, Stored], options: Options, usual_axis: str) -> Recording:
    """The recording among some named arrays: one stack, or numbered pictures of one size."""
    chosen = _choose(path, arrays, options.dataset)
    first = arrays[chosen[0]]
    ends = {*first.shape[:1], *first.shape[-1:]} if len(first.shape) > 2 else set()
    lengths = {len(chosen)} if len(chosen) > 1 else ends
    times = next((key for key, stored in arrays.items() if _is_times(key, stored.shape, lengths)), None)
    if times and len(lengths) == 2:
        usual_axis = "first" if max(arrays[times].shape) in first.shape[:1] else "last"
    stack = layout(path, first.shape, options.frame_axis or usual_axis)
    count = stack.count * len(chosen)
    check_size(path, *stack.shape, count)
    calibration = without_unit(path, first.dtype)
    if first.unit:
        calibration = in_unit(first.unit)
    elif first.dtype.kind == "f" and (suffix := name_and_unit(_leaf(chosen[0]))[1]) in ("c", "degc", "k", "kelvin"):
        calibration = in_unit(suffix)

    def read(indices: Iterable[int]) -> Iterator[Image]:
        if len(chosen) == 1:
            yield from ((values, calibration) for values in first.frames(stack, indices))
        else:
            yield from ((values, calibration) for at in indices for values in arrays[chosen[at]].frames(stack, [0]))

    times_ns, start = _times(times, arrays[times]) if times and max(arrays[times].shape) == count else (None, None)
    if times_ns is None and (clocks := _frame_clocks(chosen, arrays)) and len(clocks) == count:
        times_ns, start = np.array([clock.since_ns(clocks[0]) for clock in clocks], np.int64), clocks[0]
    rates = [array for key, array in arrays.items() if words(_leaf(key)) in RATE_NAMES and math.prod(array.shape) == 1]
    rate_hz = float(rates[0].vector()[0]) if rates else 0
    details = {"dataset": chosen[0] if len(chosen) == 1 else f"{chosen[0]} to {chosen[-1]}"}
    return Recording(
        path=path,
        format=name,
        count=count,
        shape=stack.shape,
        read=read,
        times_ns=times_ns,
        start=start,
        frame_rate_hz=rate_hz if 1e-6 < rate_hz < 1e6 else None,
        details=details,
    )


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _choose(path: Path, arrays: Mapping[str, Stored], wanted: str | None) -> list[str]:
    listing = ", ".join(f"{name!r} {stored.shape}" for name, stored in list(arrays.items())[:12]) or "none"
    if wanted is not None:
        if wanted.strip("/") not in arrays:
            raise InputError(f"{path} has no array {wanted!r}. Its arrays of numbers are: {listing}.")
        return [wanted.strip("/")]
    stacks = [name for name, stored in arrays.items() if len(stored.shape) >= 3]
    pictures = [name for name, stored in arrays.items() if len(stored.shape) == 2 and min(stored.shape) > 1]
    if len(stacks) == 1:
        return stacks
    if not stacks and len({(re.sub(r"\d+", "#", name), arrays[name].shape) for name in pictures}) == 1:
        return sorted(pictures, key=natural_order)
    raise InputError(
        f"{path} has {'several arrays that may be the' if stacks or pictures else 'no array of'} frames. Its arrays "
        f'of numbers are: {listing}. Name one with dataset = "..." in [camera], or with --dataset.'
    )


def _frame_clocks(chosen: list[str], arrays: Mapping[str, Stored]) -> list[ClockReading] | None:
    """ResearchIR's `Frame7_DateTime` for each frame: year, month, day, hour, minute, second and millisecond."""
    clocks = []
    for name in chosen:
        stored = arrays.get(f"{name}_DateTime")
        if stored is None or math.prod(stored.shape) not in (6, 7):
            return None
        year, month, day, hour, minute, second, millisecond = [*stored.vector().tolist(), 0][:7]
        try:
            days = (date(int(year), int(month), int(day)) - date(1970, 1, 1)).days
            clocks.append(ClockReading(round((hour * 3600 + minute * 60 + second) * 1e9 + millisecond * 1e6), (days,)))
        except (ValueError, OverflowError):
            return None
    return clocks


def _is_times(name: str, shape: tuple[int, ...], lengths: set[int]) -> bool:
    is_vector = bool(shape) and 1 < math.prod(shape) == max(shape) <= MAX_FRAMES and max(shape) in lengths
    return is_vector and name_and_unit(_leaf(name))[0] in _TIME_NAMES


def _times(name: str, stored: Stored) -> tuple[Array | None, ClockReading | None]:
    """Nanoseconds, and for Unix times the clock at the first. Values are seconds unless a unit is stated."""
    unit = unit_named(stored.unit or name_and_unit(_leaf(name))[1] or "s")
    if unit is None or unit.suffix != "s":
        return None, None
    seconds = stored.vector().astype(np.float64) * unit.scale
    if not (np.abs(seconds) < MAX_SECONDS).all():
        return None, None
    if seconds[0] < UNIX_SECONDS:
        return np.rint(seconds * SECOND_NS).astype(np.int64), None
    return np.rint((seconds - seconds[0]) * SECOND_NS).astype(np.int64), ClockReading.from_unix(
        round(seconds[0] * 1e6) * 1000
    )

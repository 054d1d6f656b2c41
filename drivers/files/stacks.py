"""Arrays of frames in general-purpose containers: which array it is, which way round, and its times."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...stream.calibration import Array
from ...stream.errors import InputError
from .clock import SECOND_NS, Clock
from .recording import check_size
from .timing import MAX_SECONDS
from .units import name_and_unit, unit_named

_BLOCK_BYTES = 1 << 26
_TIME_NAMES = {"t", "time", "times", "timestamp", "timestamps", "time_stamps", "frame_time", "frame_times"}

Shapes = Mapping[str, tuple[int, ...]]


@dataclass(frozen=True)
class Stack:
    """How an array holds its frames."""

    count: int
    shape: tuple[int, int]
    frames_last: bool


def layout(path: Path, shape: tuple[int, ...], frame_axis: str) -> Stack:
    """The frames in an array of this shape. A fourth axis of length 1 is one colour channel."""
    if len(shape) == 4 and 1 in shape:
        channel = 3 if shape[3] == 1 else shape.index(1)
        shape = shape[:channel] + shape[channel + 1 :]
    if len(shape) == 2:
        return Stack(1, check_size(path, *shape), False)
    if len(shape) != 3 or 0 in shape:
        raise InputError(f"{path} holds an array of shape {shape}. Save one picture, or frames by rows by columns.")
    count, rows, columns = (shape[2], shape[0], shape[1]) if frame_axis == "last" else shape
    return Stack(count, check_size(path, rows, columns, count), frame_axis == "last")


def frames_of(block: Callable[[slice], Array], stack: Stack, itemsize: int, indices: Iterable[int]) -> Iterator[Array]:
    """Frames from a source that is only quick when it is read many frames at a time."""
    step = max(1, _BLOCK_BYTES // (math.prod(stack.shape) * itemsize))
    first, held = 0, np.empty(0)
    for index in indices:
        if not first <= index < first + len(held):
            first, held = index, block(slice(index, index + step))
        yield held[index - first].copy()


def choose_array(path: Path, shapes: Shapes, wanted: str | None) -> str:
    """The name of the array that holds the frames."""
    listing = ", ".join(f"{name} {shape}" for name, shape in list(shapes.items())[:12]) or "none"
    if wanted is not None:
        if wanted.strip("/") not in shapes:
            raise InputError(f"{path} has no array {wanted!r}. Its arrays of numbers are: {listing}.")
        return wanted.strip("/")
    stacks = [name for name, shape in shapes.items() if len(shape) >= 3]
    pictures = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    if len(found := stacks or pictures) != 1:
        raise InputError(
            f"{path} has {'several arrays that may be the' if found else 'no array of'} frames. Its arrays of numbers "
            f'are: {listing}. Name one with dataset = "..." in [camera], or with --dataset.'
        )
    return found[0]


def time_array(shapes: Shapes, lengths: Iterable[int]) -> str | None:
    """The name of a vector of times that has one of these lengths."""
    for name, shape in shapes.items():
        is_vector = bool(shape) and math.prod(shape) == max(shape) > 1 and max(shape) in lengths
        if is_vector and name_and_unit(name.rpartition("/")[2])[0] in _TIME_NAMES:
            return name
    return None


def frame_axis_of(shape: tuple[int, ...], times: tuple[int, ...] | None, usual: str) -> str:
    """The axis that is as long as the vector of times, or else the container's usual one."""
    if times and shape[0] != shape[-1]:
        return "first" if max(times) == shape[0] else "last"
    return usual


def times_from(name: str, values: Array, unit_text: str = "") -> tuple[Array | None, Clock | None]:
    """Nanoseconds, and for Unix times the clock at the first. Values are seconds unless a unit is stated."""
    unit = unit_named(unit_text or name_and_unit(name.rpartition("/")[2])[1] or "s")
    if unit is None or unit.suffix != "s":
        return None, None
    seconds = values.ravel().astype(np.float64) * unit.scale
    if not (np.abs(seconds) < MAX_SECONDS).all():
        return None, None
    if seconds[0] < 5e8:
        return np.rint(seconds * SECOND_NS).astype(np.int64), None
    start = Clock.from_unix(round(seconds[0] * 1e6) * 1000)
    return np.rint((seconds - seconds[0]) * SECOND_NS).astype(np.int64), start

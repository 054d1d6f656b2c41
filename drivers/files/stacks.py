"""Streaming frames from a stored array of any axis order, without loading the whole array."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from ...stream.calibration import Array
from ...stream.errors import InputError
from .recording import check_size, damaged

_BLOCK_BYTES = 1 << 26
_PIECE_BYTES = 1 << 22


class Bytes(Protocol):
    """A file, or an unpacked stream within one."""

    def seek(self, offset: int, /) -> int: ...

    def read(self, size: int, /) -> bytes: ...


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


def frames_of(
    block: Callable[[slice], Array], stack: Stack, itemsize: int, indices: Iterable[int], most: int | None = None
) -> Iterator[Array]:
    """Frames from a source that is only quick when it is read many frames at a time, up to `most`."""
    step = min(max(1, _BLOCK_BYTES // (math.prod(stack.shape) * itemsize)), most or stack.count)
    first, held = 0, np.empty(0)
    for index in indices:
        if not first <= index < first + len(held):
            first = index - index % step
            held = block(slice(first, first + step))
        yield held[index - first].copy()


def stored_frames(
    path: Path, file: Bytes, offset: int, dtype: np.dtype, fortran: bool, stack: Stack, indices: Iterable[int]
) -> Iterator[Array]:
    """Frames of an array whose values begin at `offset`, in C or Fortran order."""
    order, pixels = "F" if fortran else "C", math.prod(stack.shape)

    def values(first: int, count: int) -> Array:
        file.seek(offset + first * dtype.itemsize)
        if len(data := file.read(count * dtype.itemsize)) < count * dtype.itemsize:
            raise damaged(path, "it ends before its array does")
        return np.frombuffer(data, dtype)

    def from_histories(wanted: slice) -> Array:
        step = max(1, _PIECE_BYTES // (stack.count * dtype.itemsize))
        pieces = (
            values(first * stack.count, min(step, pixels - first) * stack.count) for first in range(0, pixels, step)
        )
        return np.concatenate([piece.reshape(-1, stack.count)[:, wanted].copy() for piece in pieces]).T

    if stack.count > 1 and stack.frames_last != fortran:
        flat = frames_of(from_histories, stack, dtype.itemsize, indices)
    else:
        flat = (values(index * pixels, pixels) for index in indices)
    return (frame.reshape(stack.shape, order=order) for frame in flat)

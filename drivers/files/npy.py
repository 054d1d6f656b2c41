"""NumPy's .npy files."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ...stream.calibration import Array
from .packed import Packed
from .recording import Image, Options, Recording, damaged, without_unit
from .stacks import Stack, frames_of, layout
from .text import open_bytes

_PIECE_BYTES = 1 << 22


def read_header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """An array's shape, whether it is in Fortran order, and its type. The file is left at the first value."""
    try:
        major, _ = np.lib.format.read_magic(file)
        return (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(file)
    except Exception as error:  # The header is Python source, and its parser fails in many ways.
        raise damaged(path, "its NumPy header cannot be read") from error


def interleaved(path: Path, file: IO[bytes], offset: int, dtype: np.dtype, stack: Stack, wanted: slice) -> Array:
    """Some frames of an array that keeps each pixel's history together, as (pixels, frames)."""
    pixels = math.prod(stack.shape)
    block = np.empty((pixels, len(range(stack.count)[wanted])), dtype)
    step = max(1, _PIECE_BYTES // (stack.count * dtype.itemsize))
    file.seek(offset)
    for first in range(0, pixels, step):
        size = min(step, pixels - first) * stack.count * dtype.itemsize
        if len(data := file.read(size)) < size:
            raise damaged(path, "it is cut short, and in its order of values that spoils every frame")
        block[first : first + step] = np.frombuffer(data, dtype).reshape(-1, stack.count)[:, wanted]
    return block


def stored_frames(
    path: Path, file: IO[bytes], offset: int, dtype: np.dtype, stack: Stack, fortran: bool, indices: Iterable[int]
) -> Iterator[Array]:
    """Frames of an array whose values begin at `offset`, in either order."""
    order = "F" if fortran else "C"
    if stack.count > 1 and stack.frames_last != fortran:

        def block(wanted: slice) -> Array:
            return interleaved(path, file, offset, dtype, stack, wanted).T

        for values in frames_of(block, stack, dtype.itemsize, indices):
            yield values.reshape(stack.shape, order=order)
        return
    size = math.prod(stack.shape) * dtype.itemsize
    for index in indices:
        file.seek(offset + index * size)
        if len(data := file.read(size)) < size:
            raise damaged(path, f"it ends within frame {index + 1}")
        yield np.frombuffer(data, dtype).reshape(stack.shape, order=order)


def open_npy(path: Path, options: Options) -> Recording:
    """One picture, or frames by rows by columns."""
    with open_bytes(path) as file:
        shape, fortran, dtype = read_header(path, file)
        offset = file.tell()
    calibration = without_unit(path, dtype)
    stack = layout(path, shape, options.frame_axis or "first")
    packed = Packed(path, offset, dtype, stack.shape, calibration)
    count, warnings = packed.whole_frames(stack.count)
    if count < stack.count and stack.frames_last != fortran:
        raise damaged(path, "it is cut short, and in its order of values that spoils every frame")

    def read(indices: Iterable[int]) -> Iterator[Image]:
        with open_bytes(path) as file:
            for values in stored_frames(path, file, offset, dtype, stack, fortran, indices):
                yield values, calibration

    plain = not fortran and not stack.frames_last
    return Recording(path, "NumPy .npy", count, stack.shape, packed.read if plain else read, warnings=warnings)

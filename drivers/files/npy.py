"""NumPy's .npy files."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from .packed import Packed
from .recording import Image, Options, Recording, damaged, without_unit
from .stacks import layout, stored_frames
from .text import open_bytes


def read_header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """An array's shape, whether it is in Fortran order, and its type. The file is left at the first value."""
    try:
        major, _ = np.lib.format.read_magic(file)
        return (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(file)
    except Exception as error:  # The header is Python source, and its parser fails in many ways.
        raise damaged(path, "its NumPy header cannot be read") from error


def open_npy(path: Path, options: Options) -> Recording:
    """One picture, or frames by rows by columns."""
    with open_bytes(path) as file:
        shape, fortran, dtype = read_header(path, file)
        offset = file.tell()
    calibration = without_unit(path, dtype)
    stack = layout(path, shape, options.frame_axis or "first")
    count, warnings = Packed(path, offset, dtype, stack.shape, calibration).whole_frames(stack.count)
    if count < stack.count and stack.frames_last != fortran:
        raise damaged(path, "it is cut short, and in its order of values that spoils every frame")

    def read(indices: Iterable[int]) -> Iterator[Image]:
        with open_bytes(path) as file:
            for values in stored_frames(
                path=path, file=file, offset=offset, dtype=dtype, fortran=fortran, stack=stack, indices=indices
            ):
                yield values, calibration

    return Recording(path, "NumPy .npy", count, stack.shape, read, warnings=warnings)

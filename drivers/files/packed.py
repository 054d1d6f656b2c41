"""Reading fixed-size frames at a constant stride from a binary file."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...stream.calibration import Array, Calibration
from .recording import Image, damaged, torn
from .text import open_bytes


def read_at(path: Path, file: BinaryIO, offset: int, size: int) -> bytes:
    """Exactly these bytes of a file."""
    if offset >= 0 and size >= 0 and offset + size <= file.seek(0, 2):
        file.seek(offset)
        if len(data := file.read(size)) == size:
            return data
    raise damaged(path, f"it ends before the {size} bytes at byte {offset}")


def array_at(path: Path, file: BinaryIO, offset: int, dtype: np.dtype, shape: tuple[int, ...]) -> Array:
    """An array in a file. It is read, not mapped: mapped pages would count as the process's memory."""
    values = np.empty(shape, dtype)
    file.seek(offset)
    if file.readinto(values.reshape(-1).view(np.uint8)) != values.nbytes:  # pyright: ignore[reportAttributeAccessIssue]
        raise damaged(path, f"it ends within the frame at byte {offset}")
    return values


@dataclass(frozen=True)
class Packed:
    """Frames from byte `offset` on, each after `header` bytes of its own."""

    path: Path
    offset: int
    dtype: np.dtype
    shape: tuple[int, int]
    calibration: Calibration
    header: int = 0

    @property
    def step(self) -> int:
        """Bytes from one frame to the next."""
        return self.header + math.prod(self.shape) * self.dtype.itemsize

    def whole_frames(self, claimed: int | None) -> tuple[int, tuple[str, ...]]:
        """How many of the frames that the header claims are there, and a warning if some are not."""
        present, rest = divmod(max(self.path.stat().st_size - self.offset, 0), self.step)
        if claimed and present > claimed:
            return claimed, (f"{self.path.name} has room for {present} frames, but its header counts {claimed}.",)
        if present and (present == claimed or not (claimed or rest)):
            return present, ()
        return present, (torn(self.path, f"byte {self.offset + present * self.step}", present),)

    def read(self, indices: Iterable[int]) -> Iterator[Image]:
        """These frames."""
        with open_bytes(self.path) as file:
            for index in indices:
                offset = self.offset + index * self.step + self.header
                yield array_at(self.path, file, offset, self.dtype, self.shape), self.calibration

"""`Recording`, the common result of all file readers, with their shared size limits and error messages."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from ...stream.calibration import ZERO_CELSIUS_K, Array, Calibration, Linear, Uncalibrated
from ...stream.errors import InputError
from .clock import ClockReading
from .scene_settings import SceneSettings
from .units import unit_named

MAX_SIDE = 16384
MAX_PIXELS = 4096 * 4096
MAX_FRAMES = 50_000_000

RAW_COUNTS = Uncalibrated()
UNSTATED = Uncalibrated("unknown")
"""Fractional values for which the file gives no unit."""

Image = tuple[Array, Calibration]
Reader = Callable[[Iterable[int]], Iterator[Image]]


@dataclass(frozen=True)
class Options:
    """Answers to what a file may leave open. `byte_order` is that of a FLIR file's pixels.

    `channel` counts from 1. Of the `settings`, a reader applies those of the window and the air.
    """

    dataset: str | None = None
    frame_axis: Literal["first", "last"] | None = None
    byte_order: Literal["little", "big"] | None = None
    channel: int | None = None
    settings: SceneSettings = field(default_factory=SceneSettings)


@dataclass(frozen=True)
class Recording:
    """An opened recording. It holds no pixels and no open file.

    `times_ns` are the file's own, and `start` is its clock at time zero. `frame_rate_hz` is a rate that it states.
    `numbers` are the frames' own numbers, where it may skip some. `housing_k` is the temperature of the camera.
    `settings` are those that it stores with its first frame.
    """

    path: Path
    format: str
    count: int
    shape: tuple[int, int]
    read: Reader = field(repr=False)
    times_ns: Array | None = field(default=None, repr=False)
    start: ClockReading | None = None
    frame_rate_hz: float | None = None
    numbers: Array | None = field(default=None, repr=False)
    housing_k: float | None = None
    warnings: tuple[str, ...] = ()
    details: Mapping[str, str] = field(default_factory=dict)
    settings: SceneSettings | None = None

    def frames(self, indices: Iterable[int] | None = None) -> Iterator[Image]:
        """Each frame's values and calibration; or those of some frames, given in rising order."""
        for values, calibration in self.read(range(self.count) if indices is None else indices):
            if values.shape != self.shape:
                raise InputError(
                    f"{self.path}: the frame size changes from {self.shape} to {values.shape}. Split the recording."
                )
            native = np.float32 if values.dtype.kind == "f" and values.itemsize < 4 else values.dtype.newbyteorder("=")
            yield np.ascontiguousarray(values, native), calibration

    def first(self) -> Image:
        """The first frame."""
        (image,) = self.frames([0])
        return image


def check_size(path: Path, rows: int, columns: int, frames: int = 1) -> tuple[int, int]:
    """A frame's shape. Refuses a size that no camera gives, before any memory is set aside for it."""
    if not (0 < rows <= MAX_SIDE and 0 < columns <= MAX_SIDE and rows * columns <= MAX_PIXELS):
        raise InputError(
            f"{path} claims frames of {rows} rows by {columns} columns. The limit is {MAX_SIDE} a side and "
            f"{MAX_PIXELS:,} pixels. If the file is damaged, export it again."
        )
    if not 0 <= frames <= MAX_FRAMES:
        raise InputError(f"{path} claims {frames:,} frames, and the limit is {MAX_FRAMES:,}. Export it again.")
    return int(rows), int(columns)


def damaged(path: Path, what: str) -> InputError:
    """The error for a file that breaks its own format."""
    return InputError(f"{path} is damaged: {what}. Copy or export it again.")


def torn(path: Path, place: str, whole: int) -> str:
    """The warning for a file that ends within a frame. With no whole frame, that is an error."""
    if not whole:
        raise InputError(f"{path} is cut short and holds no whole frame. Copy or export it again.")
    return f"{path.name} is cut short at {place}: only its {whole} whole frames are used."


def in_unit(text: str) -> Calibration:
    """The calibration of values that are stated to be in this unit."""
    unit = unit_named(text)
    if unit and unit.suffix == "c":
        return Linear(unit.scale, round(unit.offset + ZERO_CELSIUS_K, 9))
    return RAW_COUNTS if "count" in text.lower() else Uncalibrated(text) if text else UNSTATED


def without_unit(path: Path, dtype: np.dtype) -> Calibration:
    """The calibration of an array that says nothing about itself."""
    if dtype.kind not in "uif" or dtype.itemsize > 8:
        raise InputError(f"{path} holds values of type {dtype}. Save counts as integers, or temperatures as floats.")
    return UNSTATED if dtype.kind == "f" else RAW_COUNTS


def colour_picture(path: Path, kind: str) -> InputError:
    """The error for a picture that was made to be looked at."""
    return InputError(
        f"{path} is a palette, colour or 8-bit {kind}, which holds no temperatures. "
        "Export the frames as 16-bit or floating-point TIFF, or as CSV."
    )


@contextmanager
def library_errors(path: Path) -> Iterator[None]:
    """Convert any exception of a third-party reader into an `InputError` about a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise damaged(path, " ".join(str(error).split())[:200] or type(error).__name__) from error


def natural_order(name: str) -> list[str | int]:
    """A sorting key by which frame2 comes before frame10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", name.casefold()))]

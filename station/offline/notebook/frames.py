"""A recording as a lazy sequence of frames in kelvin."""

import operator
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ValidationError

from ....drivers.files.camera import FileCamera
from ....drivers.files.scene_settings import settings_notes
from ....stream.calibration import Array
from ....stream.errors import InputError
from ....stream.messages import Frame, Stamp
from ...radiometry.pictures import Radiometry
from .conversion import frames_to_xarray

if TYPE_CHECKING:
    import xarray


class Frames:
    """Frames by rows by columns in kelvin, NaN where a pixel has no value. Only those that are indexed are read.

    `frames[7]`, `frames[::10, 20:40, 5]`, iteration and `numpy.asarray(frames)` give NumPy arrays.
    """

    def __init__(self, path: str | Path, **camera: Any) -> None:
        self._keys = {"path": Path(path).absolute()} | {
            key: Path(value).absolute() if key in ("times", "counts_table", "calibration") else value
            for key, value in camera.items()
        }
        try:
            self._camera = FileCamera.model_validate({"driver": "file"} | self._keys)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"])) or first.get("ctx", {}).get("key", "settings")
            raise InputError(f"{path}: {key}: {first['msg'].removeprefix('Value error, ')}") from None
        self._recording = self._camera.recording()
        self._scale, warnings = self._camera.scale(self._recording)
        self._radiometry = Radiometry(self._camera)
        notes = settings_notes(self._recording.path.name, self._recording.settings, self._camera.settings())
        self.warnings: tuple[str, ...] = (
            *self._recording.warnings,
            *warnings,
            *(text for shown, text in notes if shown),
        )
        self.shape: tuple[int, int, int] = (self._recording.count, *self._recording.shape)

    @cached_property
    def times_s(self) -> Array:
        """Each frame's time. Raises `InputError` if the file has none and no `frame_rate_hz` or `times` was given."""
        timeline = self._camera.timeline(self._recording)
        self.warnings += timeline.warnings
        return timeline.times_ns / 1e9

    def camera_keys(self) -> dict[str, Any]:
        """The keys of `[camera]` that read these frames."""
        return dict(self._keys)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return self._read(range(len(self)))

    def __getitem__(self, index: Any) -> Array:
        which, *within = index if isinstance(index, tuple) else (index,)
        if which is Ellipsis:
            which, within = slice(None), [..., *within]
        if not isinstance(which, slice) and np.ndim(which) == 0:
            return next(self._read([range(len(self))[operator.index(which)]]))[*within]
        wanted, order = np.unique(np.arange(len(self))[which], return_inverse=True)
        found = np.empty((wanted.size, *np.empty(self.shape[1:], bool)[*within].shape))
        for place, frame in enumerate(self._read(wanted.tolist())):
            found[place] = frame[*within]
        return found if np.array_equal(order, np.arange(wanted.size)) else found[order]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        head = "<Frames {} ({}): {} of {} x {} pixels, in kelvin>"
        return "\nWarning: ".join(
            [head.format(self._recording.path.name, self._recording.format, *self.shape), *self.warnings]
        )

    def to_xarray(self) -> "xarray.DataArray":
        """All the frames, in memory, with coordinates and units."""
        return frames_to_xarray(self[:], self.times_s, self._camera.pixel_size_mm)

    def _read(self, indices: Iterable[int]) -> Iterator[Array]:
        for values, own in self._recording.frames(indices):
            yield self._radiometry.picture(Frame(Stamp("file", 0, 0, 0), values, self._scale or own), 0.0).kelvin()


def open_frames(path: str | Path, **camera: Any) -> Frames:
    """Open a recording of any format that tubewatch reads. Keywords are the keys of `[camera]`, such as `unit="C"`."""
    return Frames(path, **camera)

"""A recording that stands in for a camera."""

from collections.abc import Iterator
from dataclasses import fields, replace
from datetime import datetime, time
from functools import lru_cache
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...stream.calibration import Array, Calibration, Linear, Uncalibrated
from ...stream.errors import InputError
from ...stream.messages import SECOND_NS, Frame, Message, Notice, Quality, Stamper
from ..settings import Celsius, NotNegative, RigPath
from ..source import Bench, Camera, Link
from .clock import parse_clock
from .recording import UNSTATED, Options, Recording, in_unit
from .recordings import open_recording
from .scale import likely_unit, read_counts_table
from .scene_settings import SceneSettings, settings_notes
from .timing import MAX_SECONDS, Timeline, TimeUnit, read_frame_times


def _clock_text(value: object) -> str:
    text = value.isoformat() if isinstance(value, datetime | time) else value
    if not isinstance(text, str) or parse_clock(text) is None:
        raise ValueError('write a clock time such as "10:39:02.5" or "2026-01-29 10:39:02.5"')
    return text


@lru_cache(maxsize=8)
def _opened(path: Path, options: Options, version: tuple[int, int]) -> Recording:
    # Opening walks the whole file, and the progress bar, the log and the camera each need the result.
    return open_recording(path, options)


class FileCamera(Camera):
    """`[camera] driver = "file"`. A rig with `[[views]]` gives each view's `path` there."""

    path: RigPath | None = None
    """The recording or folder."""
    times: RigPath | None = None
    """A table with one time for each frame."""
    times_column: str | None = None
    """The column of `times`, where it cannot be found."""
    times_unit: TimeUnit | None = None
    """The unit of `times`, where it states none."""
    sheet: str | None = None
    """The sheet of `times`, if that is a workbook."""
    frame_rate_hz: Annotated[float, Field(ge=1e-6, le=1e6, strict=True)] | None = None
    """For frames that have no usable times."""
    started_at: Annotated[str, BeforeValidator(_clock_text)] | None = None
    """The clock at the first frame, as `"2026-01-29 10:39:02.5"`."""
    unit: Literal["C", "K", "F"] | None = None
    """The unit of values that are already temperatures."""
    counts_table: RigPath | None = None
    """A table of counts against temperature."""
    dataset: str | None = None
    """The array of frames in an HDF5, `.mat` or `.npz` file."""
    frame_axis: Literal["first", "last"] | None = None
    """The axis of that array along which the frames lie: by default the first, but in `.mat` the last."""
    byte_order: Literal["little", "big"] | None = None
    """For a FLIR file whose pixels do not show it."""
    channel: Annotated[int, Field(ge=1, strict=True)] | None = None
    """The channel to read in a TIFF with several, from 1."""
    window_transmission: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    """In place of a FLIR file's stored settings. Humidity is a fraction."""
    window_temperature_c: Celsius | None = None
    """In place of a FLIR file's stored settings. Humidity is a fraction."""
    air_temperature_c: Celsius | None = None
    """In place of a FLIR file's stored settings. Humidity is a fraction."""
    air_transmission: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    """In place of a FLIR file's stored settings. Humidity is a fraction."""
    distance_m: NotNegative | None = None
    """In place of a FLIR file's stored settings. Humidity is a fraction."""
    relative_humidity: Annotated[float, Field(ge=0, le=1, strict=True)] | None = None
    """In place of a FLIR file's stored settings. Humidity is a fraction."""

    live: ClassVar[bool] = False

    @model_validator(mode="after")
    def _has_one_scale(self) -> Self:
        if len(given := self._scale_keys()) > 1:
            raise ValueError(f"{' and '.join(given)} each set the temperature scale; keep one")
        return self

    def _scale_keys(self) -> list[str]:
        return [key for key in ("kelvin_per_count", "unit", "counts_table") if getattr(self, key) is not None]

    def settings(self) -> SceneSettings:
        """The rig's overrides of what a FLIR file stores."""
        return SceneSettings(**{field.name: getattr(self, field.name) for field in fields(SceneSettings)})

    def recording(self) -> Recording:
        """The file, opened."""
        if self.path is None:
            raise InputError('[camera] needs the recording to read: add path = "...".')
        options = Options(self.dataset, self.frame_axis, self.byte_order, self.channel, self.settings())
        try:
            status = self.path.stat()
        except OSError:
            return open_recording(self.path, options)
        return _opened(self.path, options, (status.st_mtime_ns, status.st_size))

    def timeline(self, recording: Recording | None = None) -> Timeline:
        """The frames' times: from `times`, else from the recording, else from a frame rate."""
        recording = recording or self.recording()
        timeline = self._listed(recording, self.times) if self.times else self._own(recording)
        if self.started_at and (clock := parse_clock(self.started_at)):
            start = replace(clock, time_of_day_ns=clock.time_of_day_ns - int(timeline.times_ns[0]))
            return replace(timeline, start=start)
        return timeline

    def _listed(self, recording: Recording, path: Path) -> Timeline:
        listed = read_frame_times(path, self.times_column, self.times_unit, self.sheet)
        count = len(listed.times_ns)
        if count < recording.count or (count > recording.count and not recording.warnings):
            raise InputError(
                f"{path} has {count} times, but {recording.path.name} has {recording.count} frames. "
                "Give one time for each frame."
            )
        return replace(listed, times_ns=listed.times_ns[: recording.count])

    def _own(self, recording: Recording) -> Timeline:
        name, own, warnings = recording.path.name, recording.times_ns, ()
        fault = "holds no frame times" if own is None else time_fault(own)
        if own is not None and not fault:
            rate_hz = SECOND_NS / np.mean(np.diff(own)) if len(own) > 1 else None
            if rate_hz and self.frame_rate_hz and abs(rate_hz / self.frame_rate_hz - 1) > 0.02:
                warnings = (f"frame_rate_hz is not used: {name} has its own times, at {rate_hz:.4g} frames a second.",)
            return Timeline(own, recording.start, warnings=warnings)
        rate_hz = self.frame_rate_hz or (recording.frame_rate_hz if own is None else None)
        if rate_hz is None and recording.count > 1:
            raise InputError(f'{recording.path} {fault}. In [camera], give frame_rate_hz or times = "FILE.csv".')
        if own is not None:
            warnings = (f"{name} {fault}, so frame_rate_hz is used.",)
        numbers = np.arange(recording.count) if recording.numbers is None else recording.numbers
        seconds = (numbers - numbers[0]) / (rate_hz or 1.0)
        if seconds[-1] > MAX_SECONDS:
            raise InputError(f"At {rate_hz:g} Hz, {recording.path} would last for centuries. Correct frame_rate_hz.")
        return Timeline(np.rint(seconds * SECOND_NS).astype(np.int64), recording.start, True, warnings)

    def scale(self, recording: Recording) -> tuple[Calibration | None, tuple[str, ...]]:
        """The calibration that replaces the file's own, if one does, and any warnings."""
        values, own = recording.first()
        name = recording.path.name
        check_overrides(recording, self.settings())
        if not isinstance(own, Uncalibrated):
            if (keys := self._scale_keys()) and not _same_scale(own, self._linear(values)):
                raise InputError(f"{recording.path} has its own temperature scale. Remove {keys[0]} from [camera].")
            return None, ()
        if self.counts_table:
            return read_counts_table(self.counts_table, recording.housing_k)
        if linear := self._linear(values):
            return linear, ()
        if self.calibration:
            return None, ()
        if own == UNSTATED and (likely := likely_unit(values)):
            return likely[1], (f"{name} states no unit; {likely[0]} is assumed. Confirm it with unit in [camera].",)
        raise InputError(
            f"{recording.path} holds {'values with no unit' if own == UNSTATED else own.unit}, not temperatures. "
            'In [camera], give unit = "C", "K" or "F", or kelvin_per_count, or a counts_table.'
        )

    def _linear(self, values: Array) -> Calibration | None:
        if self.kelvin_per_count is None:
            return in_unit(self.unit) if self.unit else None
        full = float(np.iinfo(values.dtype).max) if values.dtype.kind in "ui" else None
        return Linear(self.kelvin_per_count, saturation=full)

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """Warnings about the file, then its frames."""
        recording = self.recording()
        timeline = self.timeline(recording)
        scale, warnings = self.scale(recording)
        stamper = Stamper(bench.source, live=False)
        for text in (*recording.warnings, *timeline.warnings, *warnings):
            yield Notice(stamper.stamp(timeline.times_ns[0]), "warning", text)
        for is_warning, text in settings_notes(recording.path.name, recording.settings, self.settings()):
            yield Notice(stamper.stamp(timeline.times_ns[0]), "warning" if is_warning else "info", text)
        flags = Quality.ASSUMED_TIME if timeline.assumed else Quality.GOOD
        for time_ns, (values, own) in zip(timeline.times_ns, recording.frames(), strict=True):
            if not link.wait(0):
                return
            yield Frame(stamper.stamp(time_ns, flags), values, scale or own)

    def duration_s(self) -> float | None:
        """From the first frame to the last."""
        if self.path is None:
            return None
        times_ns = self.timeline().times_ns
        return float(times_ns[-1] - times_ns[0]) / SECOND_NS


def check_overrides(recording: Recording, given: SceneSettings) -> None:
    """Refuse a window or an air path for a file that does not store the model that they belong to."""
    keys = list(replace(given, emissivity=None, reflected_temperature_c=None).given())
    if keys and recording.settings is None:
        raise InputError(f"{keys[0]} is for radiometric FLIR files, and {recording.path} is none. Remove it.")


def time_fault(times_ns: Array) -> str | None:
    """Why a recording's own times cannot be used, if they cannot."""
    steps = np.diff(times_ns)
    if (steps < 0).any():
        return f"has times that run backwards at frame {np.argmax(steps < 0) + 2}"
    if np.count_nonzero(steps == 0) > len(steps) / 10:
        return "has times too coarse to tell its frames apart"
    return None


def _same_scale(own: Calibration, given: Calibration | None) -> bool:
    if not isinstance(own, Linear) or not isinstance(given, Linear):
        return False
    return (own.kelvin_per_count, own.offset_k) == (given.kelvin_per_count, given.offset_k)

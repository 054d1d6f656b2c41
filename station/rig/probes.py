"""`[camera] driver = "probes"`: temperature sensors at known places along one tube or fin, or on one body."""

import contextlib
from collections import Counter
from collections.abc import Generator, Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from ...drivers.files.log import FileLog
from ...drivers.files.probe_table import ProbeTable
from ...drivers.files.timing import Timeline, TimeUnit
from ...drivers.passive import ConstantPower, SimulatedMeter
from ...drivers.probes import Probe, probe_frames, require_channels, temperature_unit
from ...drivers.settings import NotNegative, RigPath
from ...drivers.source import Bench, Camera, Driver, Link
from ...stream.messages import SECOND_NS, Message
from .kinds import meter_table

MOST_PROBES = 256
_PICTURE_KEYS = (
    "pixel_size_mm",
    "kelvin_per_count",
    "calibration",
    "emissivity",
    "reflected_temperature_c",
    "band_um",
    "blur_sigma_px",
)


class ProbesCamera(Camera):
    """The `[camera]` table of probes. They are columns of the table at `path`, or channels of a live `sensor`."""

    columns: tuple[Annotated[str, Field(min_length=1)], ...]
    """The table's columns or the sensor's channels."""
    positions_mm: tuple[NotNegative, ...] = ()
    """Each one's distance from the tube's inlet or the fin's base. `cooling` needs none."""
    unit: Literal["C", "K", "F"] | None = None
    """For columns that state none."""
    path: RigPath | None = None
    """A table with a time column. Give this or `sensor`."""
    sheet: str | None = None
    """As for a log."""
    time_column: str | None = None
    """As for a log."""
    time_unit: TimeUnit | None = None
    """As for a log."""
    sensor: Annotated[Driver, PlainValidator(meter_table)] | None = None
    """A live meter's table, with no `excitation`."""

    @model_validator(mode="after")
    def _places_each_probe(self) -> Self:
        if not 1 <= len(self.columns) <= MOST_PROBES:
            raise ValueError(f"columns names the probes, from 1 to {MOST_PROBES} of them")
        if self.positions_mm and len(self.columns) != len(self.positions_mm):
            raise ValueError(
                f"there are {len(self.columns)} columns and {len(self.positions_mm)} positions_mm; give one for each"
            )
        for key in ("columns", "positions_mm"):
            if repeated := [value for value, count in Counter(getattr(self, key)).items() if count > 1]:
                raise ValueError(f"{key} has {repeated[0]!r} twice; each probe needs its own")
        if foreign := [key for key in _PICTURE_KEYS if key in self.model_fields_set]:
            raise ValueError(f"{foreign[0]} is for pictures and has no meaning for probes; remove it")
        return self

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.path is None) == (self.sensor is None):
            raise ValueError("probes need either path, for a table of readings, or [camera.sensor], for a live device")
        if self.sensor is None:
            return self
        if isinstance(self.sensor, FileLog | ConstantPower | SimulatedMeter):
            raise ValueError('[camera.sensor] is a device, such as "scpi" or "modbus"; for a file, give path instead')
        if getattr(self.sensor, "excitation", None):
            raise ValueError("[camera.sensor] is only read; a supply with excitation belongs under [electrical]")
        if keys := [key for key in ("time_column", "time_unit", "sheet") if getattr(self, key)]:
            raise ValueError(f"{keys[0]} is for a table at path; a device's readings bring their own times")
        if isinstance(channels := getattr(self.sensor, "channels", None), dict) and channels:
            require_channels(self.columns, list(channels))
        self._probes()
        return self

    @property
    def live(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        """Whether the readings come from a live device."""
        return self.sensor is not None and self.sensor.live

    def _probes(self) -> list[Probe]:
        return [Probe(name, temperature_unit(name, self.unit)) for name in self.columns]

    def _table(self) -> ProbeTable:
        assert self.path
        return ProbeTable(self.path, self.columns, self.time_column, self.unit, self.time_unit, self.sheet)

    def timeline(self) -> Timeline:
        """The times of the table's rows."""
        return self._table().timeline()

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """A frame of one row for each reading of the probes, in the order of `columns`."""
        if self.sensor is None:
            yield from self._table().messages(bench, link)
            return
        readings = self.sensor.messages(bench, link)
        with contextlib.closing(readings) if isinstance(readings, Generator) else contextlib.nullcontext():
            yield from probe_frames(readings, self._probes())

    def duration_s(self) -> float | None:
        """From the first row to the last."""
        if self.sensor:
            return self.sensor.duration_s()
        times_ns = self.timeline().times_ns
        return float(times_ns[-1] - times_ns[0]) / SECOND_NS

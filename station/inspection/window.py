"""The measurement window: radiometry, estimator and verdict for one rig.

Live runs, replays and `analyze` all use it.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from ...drivers.passive import ConstantPower
from ...estimators.inputs import Array, Picture
from ...stream.errors import InputError
from ...stream.messages import UNUSABLE, Frame, Samples
from ...stream.results import Detail, Result
from ..measurement import Measurement, Reading
from ..methods.method import Measurer, method_of
from ..radiometry.pictures import Radiometry
from ..rig import Rig
from ..rig.fluids import fluid_of
from ..rig.loading import named
from ..rig.unused import unused_settings
from ..verdicts.doubts import doubted, region_doubts
from ..verdicts.flow_meter import FlowMeter
from ..verdicts.limits import Limits
from ..verdicts.reference import GEOMETRY, geometry_of
from ..verdicts.verdict import judge
from .census import TubeCensus
from .samples_ahead import SamplesAhead

_MOST_NOTES = 20


@dataclass(frozen=True)
class Outcome:
    """A result with its measurement and last picture. Ask for its `detail` before the window takes more data."""

    result: Result
    measurement: Measurement
    picture: Picture | None

    def labelled(self, **fields: object) -> "Outcome":
        """A copy with some of the result's fields replaced."""
        return Outcome(msgspec.structs.replace(self.result, **fields), self.measurement, self.picture)

    def maps(self) -> dict[str, Array]:
        """The method's maps, and the last frame's temperatures."""
        return ({"temperature_k": self.picture.kelvin()} if self.picture else {}) | dict(self.measurement.maps())

    def detail(self) -> Detail:
        """The maps and plots, for viewers."""
        return Detail(self.result.time_ns, self.maps(), self.measurement.plots())


def channels_of(samples: Samples) -> Mapping[str, Array]:
    """A message's channels by name. Power is voltage times current, sample by sample, unless it was measured."""
    channels = dict(zip(samples.channels, samples.values.T, strict=True))
    if "power_w" not in channels and {"voltage_v", "current_a"} <= channels.keys():
        channels["power_w"] = channels["voltage_v"] * channels["current_a"]
    return channels


class Window:
    """Feeds frames and samples to the rig's estimator, and measures and judges the data since the last reset."""

    def __init__(self, rig: Rig, rig_name: str = "") -> None:
        self.rig, self.rig_name = rig, rig_name
        self.radiometry = Radiometry(rig.camera, rig.method.sharpens)
        self._judge_by(rig)
        if rig.fluid and rig.method.needs_fluid(rig):
            _resolve_fluid(rig)
        self._census, self._meter = TubeCensus(rig), FlowMeter(rig)
        self._power = np.array([rig.electrical.power_w]) if isinstance(rig.electrical, ConstantPower) else None
        self._measurer: Measurer[Any] | None = None
        self._shape: tuple[int, ...] | None = None
        self._rig_shape: tuple[int, ...] = ()
        self.misfit: str | None = None
        """Why the frames that now come cannot be measured."""
        self._notes: dict[str, None] = {}
        self.reset()

    def reset(self, lead_in_s: float = 0.0) -> None:
        """Forget all data. The next `lead_in_s` of frames are from before a part, and count for no time limit."""
        self._lead_in_s = lead_in_s
        self._census.reset()
        self._meter.reset()
        if self._measurer:
            self._measurer.estimator.reset()
        self._first_ns: int | None = None
        self._last_ns = 0
        self._due_ns = 0
        self._early: list[Samples] = []
        self._ahead = SamplesAhead()
        self._picture: Picture | None = None

    def rejudge(self, rig: Rig, rig_name: str) -> None:
        """Judge by the limits of a rig that is otherwise the same, and keep the data."""
        self._judge_by(rig)
        if (rig.limits.any, rig.limits.all_tubes) != (self.rig.limits.any, self.rig.limits.all_tubes):
            self._census = TubeCensus(rig)
        self.rig, self.rig_name = rig, rig_name

    def _judge_by(self, rig: Rig) -> None:
        self._limits = Limits(rig.limits, rig.method.kind, rig)
        flaw = self._limits.reference.flaw
        self.doubts = (*region_doubts(rig), *([flaw] if flaw else [])) if rig.limits.any else ()
        """Why no part can pass with this rig."""
        self.unused = tuple(unused_settings(rig))

    def note(self, warning: str) -> None:
        """Put a driver's warning in every result from now on."""
        if len(self._notes) < _MOST_NOTES:
            self._notes[warning] = None

    @property
    def elapsed_s(self) -> float:
        """The time from the first frame to the last."""
        return 0.0 if self._first_ns is None else (self._last_ns - self._first_ns) / 1e9

    def add_frame(self, frame: Frame, shift: tuple[int, int] = (0, 0)) -> None:
        """Take a frame whose part sits `shift` pixels off. Raises `InputError` if the first does not suit the rig."""
        if frame.view == 0 or self._shape is None:
            self.expect(frame.counts.shape)
        time_ns = frame.stamp.time_ns
        if self._first_ns is None:
            self._first_ns = time_ns
            self._due_ns = time_ns + round(self.rig.method.update_s * 1e9)
        self._last_ns = time_ns
        if self._measurer is None or frame.stamp.flags & UNUSABLE or frame.view >= max(len(self.rig.views), 1):
            return
        while self._early:
            self._give(self._measurer, self._early.pop(0))
        for samples in self._ahead.reached_by(time_ns):
            self._give(self._measurer, samples)
        picture = self.radiometry.picture(frame, self._seconds(time_ns))
        self._picture = picture if frame.view == 0 else self._picture
        if self._power is not None:
            self._measurer.estimator.add_samples("power_w", np.array([picture.time_s]), self._power)
        placed = _moved_back(picture, shift) if any(shift) else picture
        self._measurer.estimator.add_frame(placed)
        self._census.add(placed)

    def add_samples(self, samples: Samples) -> None:
        """Take meter readings. Those from long before the first frame are dropped; those far ahead wait."""
        if self._measurer and self._picture:
            if not self._ahead.holds(samples, self._last_ns):
                self._give(self._measurer, samples)
        else:
            self._early = [*(s for s in self._early[-999:] if samples.stamp.time_ns - s.stamp.time_ns < 60e9), samples]

    def due(self) -> bool:
        """Whether the last frame has reached the next multiple of `update_s`. It is True once for each."""
        if self._first_ns is None or self._last_ns < self._due_ns:
            return False
        step = max(1, round(self.rig.method.update_s * 1e9))
        self._due_ns += ((self._last_ns - self._due_ns) // step + 1) * step
        return True

    @property
    def has_snapshots(self) -> bool:
        """Whether `deferred` leaves a fit to be made."""
        return bool(self._measurer and self._measurer.deferred and self._picture)

    def measure(self, deciding: bool = False) -> Outcome:
        """Measure and judge. Past the rig's time limit, the estimates always decide."""
        return self.deferred(deciding)()

    def deferred(self, deciding: bool = False) -> Callable[[], Outcome]:
        """A function that gives what `measure` would now, in any thread and whatever becomes of the window."""
        if self._measurer is None or self._picture is None:
            outcome = self.nothing(self.misfit or "no usable frame has come")
            return lambda: outcome
        overdue = self.elapsed_s - self._lead_in_s >= self.rig.limits.time_limit_s
        fit, then = self._measurer.measure_later(), copy.copy(self)
        # Whatever `_concluded` reads, and later data change in place, must be copied here.
        then._census, then._meter, then._notes = self._census.snapshot(), self._meter.snapshot(), dict(self._notes)
        return lambda: then._concluded(fit(), deciding or overdue)

    def _concluded(self, measurement: Measurement, deciding: bool) -> Outcome:
        if self._limits.any:
            measurement = doubted(measurement, self.doubts or self._census.doubts())
        measurement = self._meter.checked(measurement, self.elapsed_s, self.rig.limits)
        if self.rig.tube or self.rig.fin:
            measurement = replace(measurement, summary={**measurement.summary, GEOMETRY: geometry_of(self.rig)})
        return self._judged(measurement, deciding)

    def nothing(self, reason: str, aborted: bool = False) -> Outcome:
        """An empty result, with the reason why nothing was measured. An `aborted` one says nothing about the tubes."""
        readings = tuple(Reading(region.name, problem=reason) for region in self.rig.regions)
        return self._judged(Measurement(readings, {"aborted": True} if aborted else {}, (reason,)), deciding=False)

    def _judged(self, measurement: Measurement, deciding: bool) -> Outcome:
        result = judge(measurement, self._limits, self.rig.method.kind, deciding)
        outcome = Outcome(result, measurement, self._picture)
        warnings = (*self._notes, *result.warnings, *self.unused)
        return outcome.labelled(time_ns=self._last_ns, rig=self.rig_name, warnings=warnings)

    def _seconds(self, time_ns: Any) -> Any:
        return (time_ns - self._first_ns) / 1e9

    def _give(self, measurer: Measurer[Any], samples: Samples) -> None:
        times_s, channels = self._seconds(samples.times_ns), channels_of(samples)
        self._meter.add(channels, times_s)
        for channel, values in channels.items():
            measurer.estimator.add_samples(channel, times_s, values)

    def expect(self, shape: tuple[int, ...]) -> None:
        """Get ready for frames of this shape. Raises `InputError` if it is the first, and does not suit the rig."""
        if shape == self._shape:
            return
        if self._shape is None:
            self._measurer = self.measurer_for(shape)
            self._shape = self._rig_shape = shape
            return
        # Regions and pixel size were set for the first size. In another they may well fit, and mean something else.
        self.reset()
        self._shape = shape
        changed = "the frame size changed from {} x {} to {} x {}; set it back, or restart with a rig that suits it"
        self.misfit = None if shape == self._rig_shape else changed.format(*self._rig_shape, *shape)
        self._measurer = None if self.misfit else self.measurer_for(shape)

    def measurer_for(self, shape: tuple[int, ...]) -> Measurer[Any]:
        """A fresh measurer for frames of this shape. Raises `InputError` if the rig does not suit them."""
        for problem in self._outside(shape):
            raise InputError(f"{self.rig.path}: {problem}")
        try:
            return method_of(self.rig).measurer(self.rig, (shape[0], shape[1]))
        except ValueError as error:
            raise named(self.rig.path, error) from error

    def suits(self, shape: tuple[int, ...]) -> bool:
        """Whether every region lies within frames of this shape. A core's nominal corners may lie a little outside."""
        return not any(self._outside(shape))

    def _outside(self, shape: tuple[int, ...]) -> Iterator[str]:
        if self.rig.core:
            yield from self.rig.core.outside(shape)
            return
        for region in self.rig.regions if not self.rig.views else ():
            for axis, (_, stop), size in zip(("rows", "columns"), (region.rows, region.columns), shape, strict=True):
                if stop > size:
                    yield f'region "{region.name}" lies outside the picture: its {axis} must end by {size}, not {stop}'


def _resolve_fluid(rig: Rig) -> None:
    """Look the fluid up now, and not at the first frame."""
    try:
        fluid_of(rig.required.fluid)
    except InputError as error:
        raise named(rig.path, error) from error


def _moved_back(picture: Picture, shift: tuple[int, int]) -> Picture:
    """The picture shifted so that the part lies on its regions. Pixels from beyond the edge are unusable."""
    values = picture.values
    moved = np.full_like(values, np.nan if values.dtype.kind == "f" else 0)
    source = tuple(slice(max(by, 0), size + min(by, 0)) for by, size in zip(shift, values.shape, strict=True))
    target = tuple(slice(max(-by, 0), size + min(-by, 0)) for by, size in zip(shift, values.shape, strict=True))
    moved[target] = values[source]
    return Picture(picture.time_s, moved, picture.kelvin_per_count, picture.offset_k, picture.saturation, picture.view)

"""A camera and a meter that look at a simulated scene."""

import dataclasses
import itertools
import math
import time
from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from ...stream.errors import InputError
from ...stream.messages import Frame, Message, Samples, Stamper
from ..settings import NotNegative, Positive
from ..source import Bench, Camera, Link
from .meter import MeterModel
from .scene import Follower, Scene
from .sensor import Sensor, Troubles

Side = Annotated[int, Field(ge=1, le=4096, strict=True)]
Share = Annotated[float, Field(ge=0, le=0.9, strict=True)]

_SUSPENDED_S = 10.0
"""A simulator this far behind the wall clock was suspended, and does not try to catch up."""
_MONITOR_LAG_S = 0.5
"""Wall time by which a monitor may trail a simulator at raised speed: two heartbeats."""


class SimulatedCamera(Camera):
    """`[camera] driver = "simulator"`. Scenes read `shape`, `[rows, columns]`, and choose one where it is None."""

    driver: str = "simulator"
    shape: tuple[Side, Side] | None = None
    """Rows and columns; by default the scene's."""
    frame_rate_hz: Annotated[float, Field(ge=0.001, le=10_000, strict=True)] = 25.0
    """Frames a second."""
    speed: Annotated[float, Field(ge=0.01, le=1e6, strict=True)] = 1.0
    """Simulated seconds per real second, while the monitor keeps up."""
    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    """Of the noise, and of each part's scatter, surfaces and place."""

    jitter_s: NotNegative = 0.0
    """Frames come up to this early or late, with their true times."""
    dropped_frames: Share = 0.0
    """The share of frames that are lost."""
    wild_frames: Share = 0.0
    """The share of frames that read 5 K off."""
    shutter_every_s: Positive | None = None
    """The time between shutter corrections."""
    shutter_s: NotNegative = 0.5
    """How long a correction freezes the picture."""
    shutter_step_k: NotNegative = 0.3
    """The step after a correction."""
    drift_k_s: Annotated[float, Field(strict=True)] = 0.0
    """Of the whole picture."""
    stripes_k: NotNegative = 0.0
    """The standard deviation of each column's offset."""
    flicker_k: NotNegative = 0.0
    """The standard deviation of each frame's offset."""
    dead_pixels: Share = 0.0
    """Shares of pixels."""
    saturated_pixels: Share = 0.0
    """Shares of pixels."""
    nan_pixels: Share = 0.0
    """Shares of pixels."""

    meter_rate_hz: Annotated[float, Field(ge=0.001, le=10_000, strict=True)] = 100.0
    """The simulated meter's readings a second."""
    meter_noise: Share = 0.002
    """As a fraction of a reading."""
    meter_ahead_s: Annotated[float, Field(ge=-3600, le=3600, strict=True)] = 0.0
    """The meter's clock less the camera's."""

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self.jitter_s * self.frame_rate_hz >= 0.5:
            raise ValueError("jitter_s must be less than half the time between frames")
        if self.shutter_every_s is not None and self.shutter_s >= self.shutter_every_s:
            raise ValueError("shutter_s must be less than shutter_every_s")
        return self

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """Frames, and the scene's readings as source `electrical`, paced by the wall clock and stamped from now."""
        if bench.scene is None:
            raise InputError('[camera] driver = "simulator" needs a [method] that has a simulated scene')
        scene = bench.scene()
        follower = scene if isinstance(scene, Follower) else None
        stampers = Stamper(bench.source), Stamper("electrical")
        exposures = _Exposures(self, scene, *stampers, epoch_ns=time.time_ns())
        due, before_s = time.monotonic(), 0.0
        for time_s in exposures.times():
            state = link.state() if follower or self.speed > 1 else None
            seen_s = (state.time_ns - exposures.epoch_ns) / 1e9 if state and state.phase == "running" else None
            # Raised speed gives way to a monitor that lags, which would otherwise lose frames on a busy machine.
            lagging = seen_s is not None and time_s - seen_s > _MONITOR_LAG_S * self.speed + 2 * (time_s - before_s)
            due += (time_s - before_s) / (min(self.speed, 1.0) if lagging else self.speed)
            before_s, late = time_s, time.monotonic() - due
            if self.speed != 1:
                due += max(late - 0.05, 0.0)
            elif late > _SUSPENDED_S:
                due += late
                exposures.epoch_ns += round(late * 1e9)
                for stamper in stampers:
                    stamper.restart()
            if not link.wait(max(-late, 0.0)):
                return
            if follower:
                follower.follow(state, seen_s)
            yield from exposures.until(time_s)

    def record(self, scene: Scene, seconds: float) -> Iterator[Frame | Samples]:
        """The first `seconds` of a fresh scene, unpaced and timed from 0. The same seed gives the same messages."""
        exposures = _Exposures(
            self, scene, Stamper("camera", live=False), Stamper("electrical", live=False), epoch_ns=0
        )
        for time_s in itertools.islice(exposures.times(), math.ceil(seconds * self.frame_rate_hz - 1e-9)):
            yield from exposures.until(time_s)
        yield from exposures.readings(seconds + 1 / self.meter_rate_hz)


class _Exposures:
    """One run of the camera and the meter over a scene."""

    def __init__(self, keys: SimulatedCamera, scene: Scene, frames: Stamper, samples: Stamper, epoch_ns: int) -> None:
        self.epoch_ns = epoch_ns
        self._keys, self._scene, self._frames, self._samples = keys, scene, frames, samples
        troubles = Troubles(**{field.name: getattr(keys, field.name) for field in dataclasses.fields(Troubles)})
        self._sensor = Sensor(keys, troubles, keys.seed)
        self._meter = MeterModel(scene, keys.meter_rate_hz, keys.meter_noise, keys.seed)
        self._lost = 0

    def times(self) -> Iterator[float]:
        return (self._sensor.jittered(index / self._keys.frame_rate_hz) for index in itertools.count())

    def readings(self, time_s: float) -> Iterator[Samples]:
        if taken := self._meter.read_until(time_s):
            channels, times_s, values = taken
            times_ns = self.epoch_ns + ((times_s + self._keys.meter_ahead_s) * 1e9).round().astype("int64")
            yield Samples(self._samples.stamp(times_ns[0]), channels, times_ns, values)

    def until(self, time_s: float) -> Iterator[Frame | Samples]:
        yield from self.readings(time_s)
        self._scene.advance(time_s)
        if self._sensor.drops():
            self._lost += 1
            return
        stamp = self._frames.stamp(self.epoch_ns + round(time_s * 1e9), lost=self._lost)
        self._lost = 0
        yield Frame(stamp, self._sensor.expose(self._scene.picture(), time_s), self._sensor.calibration)

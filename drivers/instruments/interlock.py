"""When the tubes may be heated."""

import math
from collections.abc import Mapping

from ...stream.calibration import ZERO_CELSIUS_K
from ...stream.messages import SECOND_NS
from ...stream.state import STALE_S, State
from .excitation import Excitation
from .meter import ChannelReading

CAMERA = "camera"
BLIND_S = 3.0
"""The longest that heating goes on without a usable frame, or without a reading. A shutter correction takes less."""
COOL_DOWN_K = 5.0
DEAD = 0.01
"""An output is dead whose voltage and current are both under this fraction of their limits."""
METER_MARGIN = 0.05
"""How far a reading may exceed a limit, for the meter's error and the supply's overshoot."""


class Interlock:
    """Decides from the heartbeat and the readings. It outlives connections, so that a reconnection undoes no trip.

    The station's `phase` is no guide: it is `waiting` or `stalled` for lack of this very driver's samples.
    """

    def __init__(self, excitation: Excitation) -> None:
        self._excitation = excitation
        volts, amperes = excitation.max_voltage_v, excitation.max_current_a
        self._limits = {"voltage_v": volts, "current_a": amperes, "power_w": volts * amperes}
        self._dead_s = 0.0
        self._usable_frames: int | None = None
        self._seen_s = -math.inf
        self._metered_s = -math.inf
        self._part: int | None = None
        self._too_hot = False
        self.trip: str | None = None
        """Why heating has been stopped for this part or, where there are no parts, for good."""

    @property
    def fault(self) -> str | None:
        """What someone should look into."""
        if self._too_hot:
            return f"heating is off: the wall reached its limit of {self._excitation.max_wall_temperature_c:g} °C"
        return None if self.trip is None else f"heating is off: {self.trip}"

    def objection(self, state: State | None, readings: Mapping[str, ChannelReading], now_s: float) -> str | None:
        """Why the output must be off now, or None if it may be on. `now_s` is on a steady clock."""
        self._check_readings(readings, now_s)
        if state is None:
            return "the monitor is silent"
        camera_delivers = self._camera_delivers(state, now_s)
        hottest_k = state.hottest_k if state.hottest_k is not None and not math.isnan(state.hottest_k) else None
        part = state.part if state.layout.by_part and state.part is not None and state.part.verdict is None else None
        if part is not None and part.number != self._part:
            self._part, self.trip = part.number, None
        if hottest_k is not None:
            limit_k = self._excitation.max_wall_temperature_c + ZERO_CELSIUS_K
            self._too_hot = hottest_k >= limit_k - (COOL_DOWN_K if self._too_hot else 0)
            if hottest_k >= limit_k and part is not None:
                self.trip = f"the wall reached its limit of {self._excitation.max_wall_temperature_c:g} °C"
        objections = (
            (self._too_hot, "the wall is too hot"),
            (self.trip is not None, self.trip),
            (state.phase == "ended", "the recording has ended"),
            (not camera_delivers, "the camera gives no usable frames"),
            (state.wall_ns - state.time_ns > BLIND_S * SECOND_NS, "the monitor's latest frame is too old"),
            (hottest_k is None, "the wall's temperature is unknown"),
            (now_s - self._metered_s > BLIND_S, "the supply gives no readings"),
            (state.layout.by_part and part is None, "no part is being measured"),
        )
        return next((text for applies, text in objections if applies), None)

    def expect_output(self, readings: Mapping[str, ChannelReading], step_s: float) -> None:
        """Take the readings of a step near the wave's peak. A supply latched off by its protection may say it is on."""
        floors = {name: limit * DEAD ** (2 if name == "power_w" else 1) for name, limit in self._limits.items()}
        dead = all(abs(readings[name].value) < floor for name, floor in floors.items() if name in readings)
        self._dead_s = self._dead_s + step_s if dead else 0.0
        if self._dead_s > BLIND_S:
            self._dead_s, self.trip = 0.0, "the supply says that it is on, but gives nothing; see to its protection"

    def _camera_delivers(self, state: State, now_s: float) -> bool:
        camera = next((source for source in state.health.sources if source.name == CAMERA), None)
        if camera is None:
            return False
        # A frozen or spoilt stream is not silent, yet leaves hottest_k as it was.
        usable = camera.received - camera.bad
        if self._usable_frames is not None and usable > self._usable_frames:
            self._seen_s = now_s
        self._usable_frames = usable
        silent = camera.silent or camera.ended or camera.silent_s > STALE_S
        return not silent and camera.fault is None and now_s - self._seen_s <= BLIND_S

    def _check_readings(self, readings: Mapping[str, ChannelReading], now_s: float) -> None:
        limits = self._limits
        heating = {name: readings[name] for name in limits if name in readings}
        if heating and all(reading.problem is None for reading in heating.values()):
            self._metered_s = now_s
        for name, reading in heating.items():
            if self.trip is None and abs(reading.value) > limits[name] * (1 + METER_MARGIN):
                self.trip = f"{name} read {reading.value:.4g}, over its limit of {limits[name]:g}"

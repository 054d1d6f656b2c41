"""The heater's interlock: when the tubes may be heated."""

import math
import threading
from collections.abc import Mapping

from ...stream.state import BLIND_S, State
from .evidence import OVERTIME_S, Evidence, measured_part
from .excitation import Excitation
from .meter import ChannelReading

DEAD = 0.01
"""An output is dead whose voltage and current are both under this fraction of their limits."""
STRAY_POWER = 0.01
"""The fraction of the highest power that a meter may show for an output that is off or at zero."""
METER_MARGIN = 0.05
"""How far a reading may exceed a limit, for the meter's error and the supply's overshoot."""

Readings = Mapping[str, ChannelReading]


class Interlock:
    """Decides from the heartbeat and the readings. It outlives connections, so that a reconnection undoes no trip."""

    def __init__(self, excitation: Excitation) -> None:
        self._evidence = Evidence(excitation.max_wall_temperature_c)
        volts, amperes = excitation.max_voltage_v, excitation.max_current_a
        self._limits = {"voltage_v": volts, "current_a": amperes, "power_w": volts * amperes}
        self._deciding = threading.Lock()
        self._dead_s = 0.0
        self._metered_s = -math.inf
        self._part: int | None = None
        self.trip: str | None = None
        """Why heating has been stopped for this part or, where there are no parts, for good."""

    @property
    def fault(self) -> str | None:
        """What someone should look into."""
        cause = self._evidence.wall_fault or self.trip
        return cause and f"heating is off: {cause}"

    def objection(self, state: State | None, readings: Readings, now_s: float) -> str | None:
        """Why the output must be off now, or None if it may be on. `now_s` is on a steady clock."""
        with self._deciding:
            evidence, part = self._evidence, measured_part(state)
            if part is not None and part.number != self._part:
                self._part, self.trip = part.number, None
            self._check_readings(readings, now_s)
            unseen = evidence.objection(state, now_s)
            if part is not None and evidence.at_limit:
                self.trip = evidence.wall_fault
            objections = (
                (unseen is not None, unseen),
                (self.trip is not None, self.trip),
                (now_s - self._metered_s > BLIND_S, "the supply gives no readings"),
                (state is not None and state.layout.by_part and part is None, "no part is being measured"),
                (state is not None and state.layout.method == "flush", "a flush is not heated"),
                (part is not None and part.elapsed_s > part.limit_s + OVERTIME_S, "the part's time limit has passed"),
            )
            return next((text for applies, text in objections if applies), None)

    def expect_output(self, readings: Readings, step_s: float) -> None:
        """Take the readings of a step near the wave's peak. A supply latched off by its protection may say it is on."""
        floors = {name: limit * DEAD ** (2 if name == "power_w" else 1) for name, limit in self._limits.items()}
        dead = all(abs(readings[name].value) < floor for name, floor in floors.items() if name in readings)
        self._dead_s = self._dead_s + step_s if dead else 0.0
        if self._dead_s > BLIND_S:
            self._dead_s, self.trip = 0.0, "the supply says that it is on, but gives nothing; see to its protection"

    def stray_power_w(self, readings: Readings) -> float | None:
        """For an output that should give nothing: the power that it gives, 0 if too little to tell, None if unread."""
        names = ("power_w",) if "power_w" in readings else ("voltage_v", "current_a")
        watts = abs(math.prod(readings[name].value if name in readings else math.nan for name in names))
        return None if math.isnan(watts) else watts * (watts > STRAY_POWER * self._limits["power_w"])

    def _check_readings(self, readings: Readings, now_s: float) -> None:
        limits = self._limits
        heating = {name: readings[name] for name in limits if name in readings}
        if heating and all(reading.problem is None for reading in heating.values()):
            self._metered_s = now_s
        for name, reading in heating.items():
            if self.trip is None and abs(reading.value) > limits[name] * (1 + METER_MARGIN):
                self.trip = f"{name} read {reading.value:.4g}, over its limit of {limits[name]:g}"

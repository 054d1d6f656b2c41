"""One bank in front of the camera, with its supply and its faults."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...stream.calibration import Array
from .bank import Bank, Design, Tube
from .bank_view import Painter, View
from .faults import Production
from .heating import Heating


@dataclass(frozen=True)
class BankRig:
    """All that is needed to simulate any part of a run."""

    design: Design
    production: Production
    heating: Heating
    view: View
    step_s: float


class BankScene:
    """A part that is cool until `heating_starts_s`, which may be before the first frame, or infinite.

    The solver keeps a fixed step, up to one step ahead of the scene's time, and pictures are interpolated.
    """

    def __init__(self, rig: BankRig, heating_starts_s: float, part: int = 1) -> None:
        self.rig, self.part, self.heating_starts_s = rig, part, heating_starts_s
        self._time_s = 0.0
        self._steps = 0
        self._strengths = rig.production.strengths(0.0, part)
        self._bank = Bank(rig.design, rig.production.truth(part), rig.step_s)
        self._painter = Painter(rig.view, self._bank.z, rig.production.shift(part))
        self._earlier = self._later = self._bank.outer(), self._bank.fins()

    def truth(self) -> tuple[Tube, ...]:
        """The tubes as they are now."""
        return self.rig.production.truth(self.part, self._time_s)

    def advance(self, time_s: float) -> None:
        """Step to this time."""
        self._time_s, rig = time_s, self.rig
        while (reached_s := self._steps * rig.step_s) < time_s - self.heating_starts_s:
            middle_s = self.heating_starts_s + reached_s + rig.step_s / 2
            if (strengths := rig.production.strengths(middle_s, self.part)) != self._strengths:
                self._strengths = strengths
                self._bank.change(rig.production.truth(self.part, middle_s))
            self._bank.step(rig.heating.mean_power(reached_s, reached_s + rig.step_s) * self._connected())
            self._earlier, self._later = self._later, (self._bank.outer(), self._bank.fins())
            self._steps += 1

    def picture(self) -> Array:
        """The picture in kelvin."""
        ahead = min(self._steps - (self._time_s - self.heating_starts_s) / self.rig.step_s, 1.0)
        outer, fins = (b + (a - b) * ahead for a, b in zip(self._earlier, self._later, strict=True))
        return self._painter.picture(outer, fins, np.array([tube.paint for tube in self._bank.tubes]))

    def readings(self) -> Mapping[str, float]:
        """The whole bank's voltage and current."""
        since_s = self._time_s - self.heating_starts_s
        power = float(self.rig.heating.power(np.array(since_s))) if math.isfinite(since_s) else 0.0
        return self.rig.heating.readings(power * self._connected())

    def _connected(self) -> bool:
        return any(tube.current for tube in self._bank.tubes)

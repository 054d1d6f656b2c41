"""One bank in front of the camera, with its supply or its valve, and its faults."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...stream.calibration import Array
from .bank import SimulatedBank
from .bank_view import CameraView, Painter
from .core_view import CorePainter, CoreView
from .design import Design, Tube
from .faults import Production
from .heating import Heating
from .inlet import Header, InletStep


@dataclass(frozen=True)
class BankRig:
    """All that is needed to simulate any part of a run."""

    design: Design
    production: Production
    heating: Heating | None
    view: CameraView | CoreView
    step_s: float
    inlet: InletStep | None = None


class BankScene:
    """A part that is at rest until `starts_s`, which may be before the first frame, or infinite.

    The solver keeps a fixed step, up to one step ahead of the scene's time, and pictures are interpolated.
    """

    def __init__(self, rig: BankRig, starts_s: float, part: int = 1) -> None:
        self.rig, self.part, self.starts_s = rig, part, starts_s
        self._time_s = 0.0
        self._steps = 0
        self._strengths = rig.production.strengths(0.0, part)
        self._bank = SimulatedBank(rig.design, rig.production.truth(part), rig.step_s)
        self._header = Header(rig.inlet, len(self._bank.tubes), rig.step_s) if rig.inlet else None
        self._patches = rig.production.patches(part, self._bank.z)
        if isinstance(rig.view, CoreView):
            self._painter = CorePainter(rig.view, self._bank.z, rig.production.offset(part))
        else:
            self._painter = Painter(rig.view, self._bank.z, rig.production.shift(part))
        self._earlier = self._later = self._bank.outer(), self._bank.fins()

    def truth(self) -> tuple[Tube, ...]:
        """The tubes as they are now."""
        return self.rig.production.truth(self.part, self._time_s)

    def advance(self, time_s: float) -> None:
        """Step to this time."""
        self._time_s, rig = time_s, self.rig
        while (reached_s := self._steps * rig.step_s) < time_s - self.starts_s:
            middle_s = self.starts_s + reached_s + rig.step_s / 2
            if (strengths := rig.production.strengths(middle_s, self.part)) != self._strengths:
                self._strengths = strengths
                self._bank.change(rig.production.truth(self.part, middle_s))
            power = rig.heating.mean_power(reached_s, reached_s + rig.step_s) if rig.heating else 0.0
            self._bank.step(power * self._connected(), self._header.step() if self._header else 0.0)
            self._earlier, self._later = self._later, (self._bank.outer(), self._bank.fins())
            self._steps += 1

    def picture(self) -> Array:
        """The picture in kelvin."""
        ahead = min(self._steps - (self._time_s - self.starts_s) / self.rig.step_s, 1.0)
        outer, fins = (b + (a - b) * ahead for a, b in zip(self._earlier, self._later, strict=True))
        return self._painter.picture(outer, fins, self._patches * [[tube.paint] for tube in self._bank.tubes])

    def readings(self) -> Mapping[str, float]:
        """The whole bank's voltage and current, if it is heated."""
        if self.rig.heating is None:
            return {}
        since_s = self._time_s - self.starts_s
        power = float(self.rig.heating.power(np.array(since_s))) if math.isfinite(since_s) else 0.0
        return self.rig.heating.readings(power * self._connected())

    def _connected(self) -> bool:
        return any(tube.current for tube in self._bank.tubes)

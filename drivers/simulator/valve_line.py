"""A production line whose steps come from the rig's `[valve]`."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ...stream.calibration import Array
from ...stream.state import State
from ..instruments.evidence import measured_part
from ..instruments.valve import ValveSequencer
from .bank_scene import BankRig, BankScene
from .design import Tube


class ValveLineScene:
    """Parts whose inlet follows a valve that is worked by the same rules, on the same heartbeat, as a real one.

    At a verdict the next part takes the last one's place, at the temperature of the fluid that then flows.
    """

    def __init__(self, rig: BankRig, sequencer: ValveSequencer) -> None:
        self.rig, self._sequencer = rig, sequencer
        self._time_s, self._open = 0.0, False
        self._scene = self._part(1, math.inf, from_open=False)

    def truth(self) -> tuple[Tube, ...]:
        """The tubes of the part in view."""
        return self._scene.truth()

    def follow(self, state: State | None, seen_s: float | None) -> None:
        """Work the valve, and change parts, as the monitor's state asks."""
        was_open, self._open = self._open, self._sequencer.wants_open(state, self._time_s)
        part, number, stepped_s = measured_part(state), self._scene.part, self._scene.starts_s
        if part is not None and part.number != number:
            self._scene = self._part(part.number, math.inf, self._open)
        elif part is None and state is not None and math.isfinite(stepped_s):
            self._scene = self._part(number + 1, math.inf, self._open)
        elif self._open != was_open and math.isfinite(stepped_s):
            # It has closed early. The part's past is simulated again, as a step's length is fixed from its start.
            self._scene = self._part(number, stepped_s, from_open=False, open_s=self._time_s - stepped_s)
        elif self._open != was_open:
            self._scene = self._part(number, self._time_s, was_open) if part else self._part(number, math.inf, False)

    def advance(self, time_s: float) -> None:
        """Step to this time."""
        self._time_s = time_s
        self._scene.advance(time_s)

    def picture(self) -> Array:
        """The picture in kelvin."""
        return self._scene.picture()

    def readings(self) -> Mapping[str, float]:
        """What the meters read."""
        return self._scene.readings()

    def _part(self, number: int, steps_s: float, from_open: bool, open_s: float | None = None) -> BankScene:
        drive = self.rig.drive
        inlet = drive.inlet and replace(drive.inlet, open_s=open_s, repeat_s=None)
        rig = replace(self.rig, drive=replace(drive, inlet=inlet, alternate=False, from_open=from_open))
        return BankScene(rig, steps_s, number, rig.history(steps_s, number, min(steps_s, self._time_s)))

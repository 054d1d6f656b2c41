"""One bank in front of the camera, with its supply or its valve, and its faults."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...stream.calibration import Array
from .bank_view import CameraView
from .core_view import CoreCameraView
from .design import Design, Tube
from .faults import Production
from .grid import Grid
from .history import BankTemperatures, Drive, history
from .pose import Fixture, Pose
from .surface import Lag, Surfaces


@dataclass(frozen=True)
class BankRig:
    """All that is needed to simulate any part of a run. `flow_meter` is the gain of one, if there is one."""

    production: Production
    drive: Drive
    step_s: float
    view: CameraView | CoreCameraView
    surfaces: Surfaces
    fixture: Fixture
    flow_meter: float | None = None

    @property
    def design(self) -> Design:
        """What all tubes share."""
        return self.production.design

    def pose(self, part: int) -> Pose:
        """Where a part lies in the picture."""
        return self.fixture.pose(self.view.shape, part, self.production.shift(part))

    def history(self, starts_s: float, part: int = 1, arrives_s: float = 0.0) -> Iterator[BankTemperatures]:
        """A part's temperatures, which depend neither on its surfaces nor on the camera."""
        return history(self.production, self.drive, self.step_s, part, arrives_s, starts_s)


class BankScene:
    """A part that is not driven until `starts_s`, which may be before the first frame, or infinite.

    The solver keeps a fixed step, up to one step ahead of the scene's time, and pictures are interpolated. Several
    cameras can see one part if each is given its `snapshots`.
    """

    def __init__(
        self, rig: BankRig, starts_s: float, part: int = 1, snapshots: Iterator[BankTemperatures] | None = None
    ) -> None:
        self.rig, self.part, self.starts_s = rig, part, starts_s
        self._snapshots, self._time_s = snapshots or rig.history(starts_s, part), 0.0
        self._earlier = self._later = first = next(self._snapshots)
        count, z, surfaces = len(first.tubes), Grid(rig.design).z, rig.surfaces
        self._emissivities = surfaces.emissivities(part, count, z, rig.design.view)
        self._paint = Lag(surfaces.paint_lags(part, count)[:, None], rig.step_s, first.outer)
        self._detectors = [Lag(surfaces.detector_lag_s, rig.step_s, rises) for rises in (first.outer, first.fins)]
        self._painter = rig.view.painter(z, count, rig.pose(part))

    def truth(self) -> tuple[Tube, ...]:
        """The tubes as they are now."""
        return self.rig.production.truth(self.part, self._time_s)

    def advance(self, time_s: float) -> None:
        """Step to this time."""
        self._time_s, (of_tubes, of_fins) = time_s, self._detectors
        while self._later.time_s < time_s:
            true = next(self._snapshots)
            seen = of_tubes.step(self._paint.step(true.outer)), of_fins.step(true.fins)
            self._earlier, self._later = self._later, BankTemperatures(true.time_s, true.tubes, *seen)

    def picture(self) -> Array:
        """The apparent temperatures in kelvin. A dull surface shows less of itself and more of the reflected room."""
        earlier, later, surfaces = self._earlier, self._later, self.rig.surfaces
        ahead = min((later.time_s - self._time_s) / self.rig.step_s, 1.0)
        of_tubes, of_fins = self._emissivities
        tubes = surfaces.excess(later.outer + (earlier.outer - later.outer) * ahead)
        tubes *= of_tubes * [[tube.paint] for tube in later.tubes]
        fins = surfaces.excess(later.fins + (earlier.fins - later.fins) * ahead)
        fins *= of_fins[: len(fins), :, None]
        return surfaces.kelvin(self._painter.picture(tubes, fins))

    def readings(self) -> Mapping[str, float]:
        """The whole bank's voltage and current, if it is heated, and its flow, if that has a meter."""
        readings, tubes, since_s = {}, self._later.tubes, self._time_s - self.starts_s
        if heating := self.rig.drive.heating:
            heated = math.isfinite(since_s) and any(tube.current for tube in tubes)
            readings = heating.readings(float(heating.power(np.array(since_s))) if heated else 0.0)
        if self.rig.flow_meter is not None:
            readings["flow_kg_s"] = self.rig.flow_meter * sum(tube.flow for tube in tubes if tube.in_pass == 0)
        return readings

"""`kind = "exchanger"`: the heat balance of a whole exchanger, one side's h, and a Wilson plot."""

import math
from functools import partial
from typing import TYPE_CHECKING

from ....estimators.exchanger.balance import Exchanger
from ....estimators.exchanger.rating import Demands
from ....stream.errors import InputError
from ..method import Measurer
from .properties import check_name, look_up_usual
from .scene import exchanger_scene
from .table import ExchangerTable

if TYPE_CHECKING:
    from ....drivers.simulator.scene import Scene
    from ....estimators.exchanger.estimator import ExchangerResult
    from ...rig import Rig


class ExchangerMethod(ExchangerTable):
    """Builds the exchanger's heat balance estimator, and its simulated plate."""

    def check(self, rig: "Rig") -> None:
        """Regions and sensors must exist, and just one side must be known."""
        names = [region.name for region in rig.regions]
        for name, side in (("hot", self.hot), ("cold", self.cold)):
            for region in (side.inlet_region, side.outlet_region):
                if region is not None and region not in names:
                    raise InputError(f'[method.{name}] names the region "{region}", which is not among [[regions]]')
            if (side.inlet_channel or side.outlet_channel or side.flow_channel) and not (rig.sensors or rig.electrical):
                raise InputError(f"[method.{name}] names a channel, so the rig needs [[sensors]]")
            if name == self.unknown and side.model_fields_set & {"h_w_m2k", "nusselt"}:
                raise InputError(f"[method.{name}] is the unknown side; remove its h_w_m2k and nusselt, or set unknown")
            if name != self.unknown and not (side.h_w_m2k or side.flow_area_mm2):
                raise InputError(
                    f"[method.{name}] is the known side; give its h_w_m2k, or hydraulic_diameter_mm and flow_area_mm2"
                )
        if self.wall_mm:
            rig.required.check("wall")

    def exchanger(self, rig: "Rig") -> Exchanger:
        """The exchanger as the estimator takes it."""
        wall = self.wall_mm / 1e3 / rig.required.wall.conductivity_w_mk if self.wall_mm else 0.0
        sides = self.hot.side(), self.cold.side()
        return Exchanger(*sides, self.area_m2, wall, self.arrangement, self.unknown, self.heat_from)

    def demands(self) -> Demands:
        """The acceptance criteria of an operating point."""
        return Demands(self.min_difference_k, self.max_imbalance)

    def measurer(self, rig: "Rig", shape: tuple[int, int]) -> Measurer["ExchangerResult"]:
        """One reading, for the whole exchanger. Regions are its thermometers."""
        from ....estimators.exchanger.estimator import ExchangerEstimator, ExchangerSettings
        from .readings import describe

        settings = ExchangerSettings(
            exchanger=self.exchanger(rig),
            sources=self.hot.sources(rig) + self.cold.sources(rig),
            window_s=self.window_s,
            steady_temperature=self.steady_k,
            steady_flow=self.steady_flow,
            exponent=self.exponent,
            demands=self.demands(),
        )
        tolerances = {
            "temperature": self.temperature_tolerance_k,
            "flow": self.flow_meter_tolerance,
            "known_h": self.known_h_tolerance,
            "fluid_heat_capacity": rig.tolerances.fluid_heat_capacity,
            "wall": math.hypot(rig.tolerances.wall_thickness, rig.tolerances.wall_conductivity),
        }
        for side in (self.hot, self.cold):
            check_name(side.fluid)
        return Measurer(ExchangerEstimator(settings), partial(describe, settings, tolerances))

    def warm_up(self) -> None:
        """Look the fluids up now: loading their library later would hold up the frames."""
        from . import readings  # noqa: F401

        for side in (self.hot, self.cold):
            look_up_usual(side.fluid)

    def scene(self, rig: "Rig") -> "Scene":
        """A simulated open plate, with the unknown side's film in view."""
        return exchanger_scene(rig, self)

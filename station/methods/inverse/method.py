"""`kind = "inverse"`: the local heat flux inside a steadily heated round tube."""

import math
from typing import TYPE_CHECKING

from ....stream.calibration import ZERO_CELSIUS_K
from ....stream.errors import InputError
from ..method import Measurer
from .scene import insert_scene
from .table import InverseTable

if TYPE_CHECKING:
    from ....drivers.simulator.scene import Scene
    from ....estimators.inverse.estimator import InverseResult, InverseSettings
    from ....estimators.materials import Fluid
    from ...rig import Rig


class InverseMethod(InverseTable):
    """Builds the inverse heat conduction estimator, and its simulated tube."""

    def check(self, rig: "Rig") -> None:
        """The tube must be round, and there must be one way to read the pictures."""
        rig.required.check("tube", "heated_length_mm", "flow_towards", "wall", "electrical")
        rig.required.check("pixel_size_mm", "fluid_temperature_c")
        tube = rig.required.tube
        if tube.shape != "round":
            raise InputError(f'the inverse method needs shape = "round" under [tube], not "{tube.shape}"')
        if rig.required.fluid.boiling and rig.required.fluid.flow_kg_s:
            raise InputError("a boiling fluid has no Dittus-Boelter value and does not warm; remove fluid.flow_kg_s")
        if sum((self.unwrapped, self.axis_px is not None, bool(rig.views))) != 1:
            raise InputError(
                "the inverse method needs just one of: unwrapped = true under [method] for a map that goes once "
                "round the tube, axis_px under [method] for one camera, or [[views]] for several"
            )
        if self.axis_px is None and tube.flow_towards in ("top", "bottom"):
            raise InputError(
                'in unwrapped maps and [[views]] the tube is horizontal, so tube.flow_towards must be "left" or "right"'
            )

    def needs_fluid(self, rig: "Rig") -> bool:
        """Only the fluid's warming and the correlations need its properties."""
        return self.insert_at_mm is not None or bool(rig.required.fluid.flow_kg_s)

    def measurer(self, rig: "Rig", shape: tuple[int, int]) -> Measurer["InverseResult"]:
        """A reading for each region, or one for the whole tube."""
        from ....estimators.inverse.estimator import InverseEstimator
        from ...rig.fluids import fluid_of
        from .readings import InverseDescriber

        fluid = fluid_of(rig.required.fluid) if self.needs_fluid(rig) else None
        try:
            estimator = InverseEstimator(self._settings(rig, fluid), shape)
        except ValueError as error:
            keys = "camera.pixel_size_mm, the tube's diameters, its axis, method.half_angle_deg and method.span_px"
            raise InputError(f"{error}; check {keys}") from error
        return Measurer(estimator, InverseDescriber(rig, self, estimator, fluid).describe)

    def warm_up(self) -> None:
        """Load the numerical libraries."""
        from . import readings  # noqa: F401

    def scene(self, rig: "Rig") -> "Scene":
        """A simulated tube with an insert."""
        return insert_scene(rig, self)

    def _settings(self, rig: "Rig", fluid: "Fluid | None") -> "InverseSettings":
        from ....estimators.inverse.estimator import InverseSettings
        from ....estimators.inverse.unwrap import View
        from ....estimators.inverse.wall import HeatedTube
        from ...radiometry.pictures import noise_k

        tube, wall, flow = rig.required.tube, rig.required.wall, rig.required.fluid.flow_kg_s
        lengths = (
            tube.size_m("inner_diameter_mm"),
            tube.size_m("outer_diameter_mm"),
            rig.required.heated_length_mm / 1e3,
        )
        pixel = rig.required.pixel_size_mm / 1e3
        warming = pixel / (lengths[2] * flow * fluid.heat_capacity) if fluid and flow else 0.0
        views = [View(math.radians(view.angle_deg), view.axis_row) for view in rig.views]
        capacity = (wall.density_kg_m3 or 0) * (wall.heat_capacity_j_kgk or 0)
        return InverseSettings(
            HeatedTube(*lengths, wall.conductivity_w_mk),
            pixel,
            bulk=None if self.bulk_channel else rig.required.fluid_temperature_c + ZERO_CELSIUS_K,
            bulk_channel=self.bulk_channel,
            bulk_rise_per_watt=warming if tube.flow_towards in ("right", "bottom") else -warming,
            views=views if self.axis_px is None else [View(0.0, self.axis_px)],
            half_angle=math.radians(self.half_angle_deg) if self.half_angle_deg else None,
            vertical=tube.flow_towards in ("top", "bottom"),
            span=self.span_px,
            order=self.order,
            open_ends=self.ends == "open",
            blur=(rig.camera.blur_sigma_px or 0.0) * pixel,
            window_s=self.window_s,
            frame_noise=noise_k(rig.camera, self.sharpens),
            map_noise=self.map_noise_k,
            least_rise=self.min_difference_k,
            wall_capacity=capacity or InverseSettings.wall_capacity,
        )

"""The simulated scene of the cooling method."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from ....drivers.settings import Table

if TYPE_CHECKING:
    from ....drivers.simulator.cooling import CoolingScene
    from ...rig import Rig

Seconds = Annotated[float, Field(ge=0.1, le=3600, strict=True)]


class CoolingSceneTable(Table):
    """`[method.scene]`: the truth about the simulated fin, which the monitor never reads."""

    h_w_m2k: Annotated[float, Field(ge=1, le=2000, strict=True)] = 30.0
    """The usual h, to which two vortex ridges and a wake are added."""
    excess_k: Annotated[float, Field(gt=0, le=300, strict=True)] = 25.0
    """The fin's rise above the air."""
    heating_s: Seconds = 3.0
    """How long the lamp is on in each cycle."""
    cooling_s: Seconds = 9.0
    """How long the fin then cools."""


def cooling_scene(rig: "Rig", keys: CoolingSceneTable) -> "CoolingScene":
    """The rig's fin, with horseshoe vortices ahead of its tube."""
    from ....drivers.simulator.cooling import CoolingScene, horseshoe_h
    from ..plate.scene import plate_of

    rig.required.check("wall_density_kg_m3")
    rig.required.check("wall_heat_capacity_j_kgk")
    plate = plate_of(rig)
    return CoolingScene(plate, horseshoe_h(plate, keys.h_w_m2k), keys.excess_k, keys.heating_s, keys.cooling_s)

"""The simulated scene of the fin method."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from ....drivers.settings import Table

if TYPE_CHECKING:
    from ....drivers.simulator.fin import FinScene
    from ...rig import Rig


class FinSceneTable(Table):
    """`[method.scene]`: the truth about the simulated fin, which the monitor never reads."""

    h_w_m2k: Annotated[float, Field(ge=1, le=2000, strict=True)] = 40.0
    """The usual h: higher upstream, lower behind the tube."""
    excess_k: Annotated[float, Field(ge=-100, le=300, strict=True)] = 50.0
    """The tube's rise above the air."""


def fin_scene(rig: "Rig", keys: FinSceneTable) -> "FinScene":
    """The rig's fin, on a tube `excess_k` above the air."""
    from ....drivers.simulator.fin import FinScene, cross_flow_h
    from ..plate.scene import plate_of

    rig.required.check("fin_tube_diameter_mm")
    plate = plate_of(rig)
    return FinScene(plate, cross_flow_h(plate, keys.h_w_m2k), keys.excess_k)

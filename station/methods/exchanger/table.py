"""The rig keys of the exchanger method."""

import math
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from ....drivers.settings import Celsius, Fraction, NotNegative, Positive, Table
from ....estimators.exchanger.balance import TURBULENT_CHANNEL, Side
from ....stream.calibration import ZERO_CELSIUS_K
from ...rig.specimen import FluidTable
from ...rig.tolerances import Share
from ..method import Method
from .properties import fluid_at

if TYPE_CHECKING:
    from ....estimators.exchanger.estimator import Source
    from ...rig import Rig


class NusseltTable(Table):
    """Nu = c Re^n Pr^m. The defaults are those of Boras et al. for the channel between two plates."""

    c: Positive = TURBULENT_CHANNEL[0]
    n: Positive = TURBULENT_CHANNEL[1]
    m: Positive = TURBULENT_CHANNEL[2]


class SideTable(Table):
    """`[method.hot]` and `[method.cold]`. Each temperature is a region's, a sensor channel's or a constant."""

    fluid: FluidTable = Field(default_factory=lambda: FluidTable(name="water"))
    inlet_region: str | None = None
    inlet_channel: str | None = None
    inlet_c: Celsius | None = None
    outlet_region: str | None = None
    outlet_channel: str | None = None
    flow_channel: str | None = None
    flow_kg_s: Positive | None = None
    hydraulic_diameter_mm: Positive | None = None
    flow_area_mm2: Positive | None = None
    h_w_m2k: Positive | None = None
    nusselt: NusseltTable = Field(default_factory=NusseltTable)

    @model_validator(mode="after")
    def _has_one_source_each(self) -> Self:
        for keys in (
            ("inlet_region", "inlet_channel", "inlet_c"),
            ("outlet_region", "outlet_channel"),
            ("flow_channel", "flow_kg_s"),
        ):
            if sum(getattr(self, key) is not None for key in keys) != 1:
                raise ValueError(f"give just one of {', '.join(keys)}")
        for channel in (self.inlet_channel, self.outlet_channel):
            if channel is not None and not channel.endswith("_c"):
                raise ValueError(f'the channel "{channel}" must be a temperature, whose name ends in _c')
        if self.flow_channel is not None and not self.flow_channel.endswith(("_kg_s", "_m3_s")):
            raise ValueError(f'the channel "{self.flow_channel}" must be a flow, whose name ends in _kg_s or _m3_s')
        if (self.hydraulic_diameter_mm is None) != (self.flow_area_mm2 is None):
            raise ValueError("give both hydraulic_diameter_mm and flow_area_mm2, or neither")
        if self.h_w_m2k and "nusselt" in self.model_fields_set:
            raise ValueError("give h_w_m2k or nusselt, not both")
        if self.fluid.boiling or self.fluid.temperature_c is not None or self.fluid.flow_kg_s:
            raise ValueError("fluid takes no boiling, temperature_c or flow_kg_s here: the streams are single-phase")
        return self

    def side(self) -> Side:
        """The side as the estimator takes it."""
        size = self.hydraulic_diameter_mm, self.flow_area_mm2
        return Side(
            partial(fluid_at, self.fluid),
            size[0] and size[0] / 1e3,
            size[1] and size[1] / 1e6,
            self.h_w_m2k,
            (self.nusselt.c, self.nusselt.n, self.nusselt.m),
        )

    def sources(self, rig: "Rig") -> tuple["Source", ...]:
        """Where the inlet temperature, the outlet temperature and the flow come from."""
        from ....estimators.exchanger.estimator import Channel

        regions = {table.name: table.region() for table in rig.regions}

        def source(region: str | None, channel: str | None, constant: float) -> "Source":
            return regions[region] if region else Channel(channel, channel.endswith("_m3_s")) if channel else constant

        return (
            source(self.inlet_region, self.inlet_channel, (self.inlet_c or 0.0) + ZERO_CELSIUS_K),
            source(self.outlet_region, self.outlet_channel, math.nan),
            source(None, self.flow_channel, self.flow_kg_s or math.nan),
        )


class SpellTable(Table):
    """One simulated operating point, of `[[method.simulated.points]]`. Fouling lies on the unknown side."""

    hot_flow_kg_s: Positive = 0.2
    cold_flow_kg_s: Positive = 0.2
    fouling_m2k_w: NotNegative = 0.0
    seconds: Positive = 60.0


class ExchangerSceneTable(Table):
    """`[method.simulated]`. The unknown side follows Nu = c Re^n Pr^(1/3), by default as Boras et al. found."""

    hot_inlet_c: Celsius = 40.0
    cold_inlet_c: Celsius = 13.0
    c: Positive = 0.524
    n: Positive = 0.74
    points: Annotated[tuple[SpellTable, ...], Field(min_length=1, max_length=64)] = Field(
        default_factory=lambda: tuple(SpellTable(hot_flow_kg_s=flow) for flow in (0.1, 0.2, 0.3, 0.4))
    )


class ExchangerTable(Method):
    """The `[method]` table. `unknown` names the side whose h is measured, and `exponent` fixes that of its Re."""

    hot: SideTable
    cold: SideTable
    area_m2: Positive
    wall_mm: NotNegative
    arrangement: Literal["counter", "parallel"] = "counter"
    unknown: Literal["hot", "cold"] = "hot"
    heat_from: Literal["mean", "hot", "cold"] = "mean"
    exponent: Annotated[float, Field(ge=0.1, le=2, strict=True)] | None = None
    window_s: Positive = 20.0
    steady_k: Positive = 0.1
    steady_flow: Fraction = 0.02
    min_difference_k: Positive = 0.5
    max_imbalance: Annotated[float, Field(gt=0, le=2, strict=True)] = 0.25
    temperature_tolerance_k: NotNegative = 0.1
    flow_meter_tolerance: Share = 0.01
    known_h_tolerance: Share = 0.1
    simulated: ExchangerSceneTable = Field(default_factory=ExchangerSceneTable)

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
    """Nu = c Re^n Pr^m."""
    n: Positive = TURBULENT_CHANNEL[1]
    """Nu = c Re^n Pr^m."""
    m: Positive = TURBULENT_CHANNEL[2]
    """Nu = c Re^n Pr^m."""


class SideTable(Table):
    """`[method.hot]` and `[method.cold]`. Each temperature is a region's, a sensor channel's or a constant."""

    fluid: FluidTable = Field(default_factory=lambda: FluidTable(name="water"))
    """By default water."""
    inlet_region: str | None = None
    """A region's mean, a sensor's channel ending in `_c`, or a constant."""
    inlet_channel: str | None = None
    """A region's mean, a sensor's channel ending in `_c`, or a constant."""
    inlet_c: Celsius | None = None
    """A region's mean, a sensor's channel ending in `_c`, or a constant."""
    outlet_region: str | None = None
    """A region's mean, a sensor's channel ending in `_c`, or a constant."""
    outlet_channel: str | None = None
    """A region's mean, a sensor's channel ending in `_c`, or a constant."""
    flow_channel: str | None = None
    """A channel ending in `_kg_s` or `_m3_s`, or a constant."""
    flow_kg_s: Positive | None = None
    """A channel ending in `_kg_s` or `_m3_s`, or a constant."""
    hydraulic_diameter_mm: Positive | None = None
    """For Re and Nu."""
    flow_area_mm2: Positive | None = None
    """For Re and Nu."""
    h_w_m2k: Positive | None = None
    """The known side's h."""
    nusselt: NusseltTable = Field(default_factory=NusseltTable)
    """The known side's law, in place of its h. The default is for turbulent flow."""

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
    """That stream's flow."""
    cold_flow_kg_s: Positive = 0.2
    """That stream's flow."""
    fouling_m2k_w: NotNegative = 0.0
    """On the unknown side."""
    seconds: Positive = 60.0
    """How long the point is held."""


class ExchangerSceneTable(Table):
    """`[method.simulated]`. The unknown side follows Nu = c Re^n Pr^(1/3), by default as Boras et al. found."""

    hot_inlet_c: Celsius = 40.0
    """That stream's inlet temperature."""
    cold_inlet_c: Celsius = 13.0
    """That stream's inlet temperature."""
    c: Positive = 0.524
    """The unknown side's Nu = c Re^n Pr^(1/3)."""
    n: Positive = 0.74
    """The unknown side's Nu = c Re^n Pr^(1/3)."""
    points: Annotated[tuple[SpellTable, ...], Field(min_length=1, max_length=64)] = Field(
        default_factory=lambda: tuple(SpellTable(hot_flow_kg_s=flow) for flow in (0.1, 0.2, 0.3, 0.4))
    )
    """Operating points, which repeat. With none, the hot flow steps from 0.1 to 0.4 kg/s."""


class ExchangerTable(Method):
    """The `[method]` table. `unknown` names the side whose h is measured, and `exponent` fixes that of its Re."""

    hot: SideTable
    """Each needs one inlet, one outlet and one flow."""
    cold: SideTable
    """Each needs one inlet, one outlet and one flow."""
    area_m2: Positive
    """The area that passes heat."""
    wall_mm: NotNegative
    """The wall's thickness. With 0, no `[wall]` is needed."""
    arrangement: Literal["counter", "parallel"] = "counter"
    """How the two streams run against each other."""
    unknown: Literal["hot", "cold"] = "hot"
    """The side whose h is measured."""
    heat_from: Literal["mean", "hot", "cold"] = "mean"
    """The heat flow behind U."""
    exponent: Annotated[float, Field(ge=0.1, le=2, strict=True)] | None = None
    """Fixes n in the Wilson plot."""
    window_s: Positive = 20.0
    """The rolling window."""
    steady_k: Positive = 0.1
    """The most that a temperature may move in a window."""
    steady_flow: Fraction = 0.02
    """The same for a flow, as a fraction."""
    min_difference_k: Positive = 0.5
    """The least change of each stream, and difference between them."""
    max_imbalance: Annotated[float, Field(gt=0, le=2, strict=True)] = 0.25
    """The most that the two heat flows may differ."""
    temperature_tolerance_k: NotNegative = 0.1
    """A thermometer's standard uncertainty, for the budget."""
    flow_meter_tolerance: Share = 0.01
    """A relative standard uncertainty, for the budget."""
    known_h_tolerance: Share = 0.1
    """A relative standard uncertainty, for the budget."""
    simulated: ExchangerSceneTable = Field(default_factory=ExchangerSceneTable)
    """An open plate, with the unknown side's film running from left to right."""

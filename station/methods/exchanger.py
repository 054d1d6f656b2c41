"""`kind = "exchanger"`: the heat balance of a whole exchanger, one side's h, and a Wilson plot."""

import contextlib
import math
from dataclasses import astuple
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...drivers.settings import Celsius, Fraction, NotNegative, Positive, Table
from ...estimators.exchanger.balance import TURBULENT_CHANNEL, Exchanger, Side
from ...estimators.exchanger.rating import Demands
from ...estimators.materials import Fluid
from ...stream.calibration import ZERO_CELSIUS_K
from ...stream.errors import InputError
from ..fluids import fluid_of
from ..rig.specimen import FluidTable
from ..rig.tolerances import Share
from ..scenes.exchanger import ExchangerSceneTable, exchanger_scene
from .method import Gauge, Method

if TYPE_CHECKING:
    from ...drivers.simulator.scene import Scene
    from ...estimators.exchanger.estimator import ExchangerResult, Source
    from ..rig import Rig

_NODE_K = 5  # properties are interpolated between multiples of this, in °C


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
        """Of the inlet, the outlet and the flow."""
        from ...estimators.exchanger.estimator import Channel

        regions = {table.name: table.region() for table in rig.regions}

        def source(region: str | None, channel: str | None, constant: float) -> "Source":
            return regions[region] if region else Channel(channel, channel.endswith("_m3_s")) if channel else constant

        return (
            source(self.inlet_region, self.inlet_channel, (self.inlet_c or 0.0) + ZERO_CELSIUS_K),
            source(self.outlet_region, self.outlet_channel, math.nan),
            source(None, self.flow_channel, self.flow_kg_s or math.nan),
        )


class ExchangerMethod(Method):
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
            rig.need("wall")

    def exchanger(self, rig: "Rig") -> Exchanger:
        """The exchanger as the estimator takes it."""
        wall = self.wall_mm / 1e3 / rig.need("wall").conductivity_w_mk if self.wall_mm else 0.0
        sides = self.hot.side(), self.cold.side()
        return Exchanger(*sides, self.area_m2, wall, self.arrangement, self.unknown, self.heat_from)

    def demands(self) -> Demands:
        """What an operating point must meet."""
        return Demands(self.min_difference_k, self.max_imbalance)

    def gauge(self, rig: "Rig", shape: tuple[int, int]) -> Gauge["ExchangerResult"]:
        """One reading, for the whole exchanger. Regions are its thermometers."""
        from ...estimators.exchanger.estimator import ExchangerEstimator, ExchangerSettings
        from .exchanger_measurement import describe

        settings = ExchangerSettings(
            self.exchanger(rig),
            self.hot.sources(rig) + self.cold.sources(rig),
            self.window_s,
            self.steady_k,
            self.steady_flow,
            self.exponent,
            self.demands(),
        )
        tolerances = {
            "temperature": self.temperature_tolerance_k,
            "flow": self.flow_meter_tolerance,
            "known_h": self.known_h_tolerance,
            "fluid_heat_capacity": rig.tolerances.fluid_heat_capacity,
            "wall": math.hypot(rig.tolerances.wall_thickness, rig.tolerances.wall_conductivity),
        }
        for side in (self.hot, self.cold):
            _check_name(side.fluid)
        return Gauge(ExchangerEstimator(settings), partial(describe, settings, tolerances))

    def warm_up(self) -> None:
        """Look the fluids up now: loading their library later would hold up the frames."""
        from . import exchanger_measurement  # noqa: F401

        for side in (self.hot, self.cold):
            for celsius in range(_NODE_K, 100, _NODE_K):
                with contextlib.suppress(InputError):
                    _node(side.fluid, celsius)

    def scene(self, rig: "Rig") -> "Scene":
        """A simulated open plate, with the unknown side's film in view."""
        return exchanger_scene(rig, self)


def fluid_at(table: FluidTable, kelvin: float) -> Fluid:
    """A fluid's properties at a temperature. Only a few are ever looked up, as each look-up is kept on disk."""
    celsius = kelvin - ZERO_CELSIUS_K
    below = math.floor(celsius / _NODE_K) * _NODE_K
    try:
        ends = astuple(_node(table, below)), astuple(_node(table, below + _NODE_K))
    except InputError:  # one of them is frozen or boiling
        return _node(table, round(celsius))
    share = (celsius - below) / _NODE_K
    return Fluid(*(low * (high / low) ** share for low, high in zip(*ends, strict=True)))


def _node(table: FluidTable, celsius: int) -> Fluid:
    return _looked_up(tuple(table.model_dump(exclude_unset=True).items()), celsius)


@lru_cache(maxsize=1024)
def _looked_up(keys: tuple[tuple[str, Any], ...], celsius: int) -> Fluid:
    if celsius < -ZERO_CELSIUS_K or celsius >= 3000:
        raise InputError(f"a stream's temperature of {celsius} °C cannot be right; check its sensor")
    fluid = fluid_of(FluidTable(**dict(keys), temperature_c=float(celsius)))
    if fluid is None:
        raise InputError("an exchanger's fluid cannot be unknown; name it, or give its four properties")
    return fluid


def _check_name(table: FluidTable) -> None:
    """A fluid that has no properties at any usual temperature is a mistake in the rig."""
    errors = []
    for celsius in (20, -20, 80, 200):
        try:
            _node(table, celsius)
        except InputError as error:
            errors.append(error)
        else:
            return
    raise errors[0]

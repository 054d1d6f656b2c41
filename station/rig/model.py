"""`Rig`: the pydantic model of a whole rig file."""

import math
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainValidator, PrivateAttr

from ...drivers.instruments.valve import Valve
from ...drivers.passive import ConstantPower, SimulatedMeter
from ...drivers.settings import RigPath, Table
from ...drivers.source import Camera, Driver
from ...stream.errors import InputError
from . import kinds
from .alarms import AlarmsTable, DriftTable
from .core import CoreTable
from .dashboard import DashboardTable
from .fin import BodyTable, FinTable
from .flow_meter import FlowMeterTable
from .masters import MastersTable
from .method_table import MethodTable
from .operation import LimitsTable, NetworkTable, PartsTable, StoreTable, SupervisionTable
from .outputs import OutputsTable
from .required import OptionalTables, Required
from .simulator import SimulatorTable
from .specimen import FinsTable, FluidTable, RegionTable, TubeTable, ViewTable, WallTable
from .tolerances import TolerancesTable

MOST_REGIONS = 500
_PROBE_METHODS = ("flush", "lock-in", "fin", "cooling")
Meter = Annotated[Driver, PlainValidator(kinds.meter_table)]


class Rig(Table):
    """A station as its rig file describes it."""

    name: str = "tubewatch"
    """The title on the dashboard and in reports."""
    camera: Annotated[Camera, PlainValidator(kinds.camera_table)]
    """The source of frames."""
    electrical: Meter | None = None
    """The whole bank's heating, as `voltage_v` with `current_a`, or as `power_w`."""
    sensors: Annotated[tuple[Meter, ...], Field(max_length=16)] = ()
    """Up to 16 further meters, for temperatures and flows, with the same drivers."""
    valve: Annotated[Valve, PlainValidator(kinds.valve_table)] | None = None
    """The valve that gives each part its step. It needs `[parts]`."""
    flow_meter: FlowMeterTable | None = None
    """The whole part's flow, as a check on the sum of the tubes' flows."""
    method: Annotated[MethodTable, PlainValidator(kinds.method_table)]
    """What is measured."""
    tube: TubeTable | None = None
    """One tube of the bank."""
    fins: FinsTable | None = None
    """Strips of the wall's metal, brazed between the tubes in their listed order."""
    fin: FinTable | None = None
    """A single fin, for the `fin` and `cooling` methods."""
    body: BodyTable | None = None
    """A solid that cools as one lump."""
    wall: WallTable | None = None
    """The material of the tubes or the fin."""
    fluid: FluidTable | None = None
    """The fluid in the tubes, or the air round a fin."""
    core: CoreTable | None = None
    """Equally spaced tubes, named `T01` onwards. It stands in for `[[regions]]`, `pixel_size_mm` and `flow_towards`."""
    regions: Annotated[tuple[RegionTable, ...], Field(max_length=MOST_REGIONS)] = ()
    """Up to 500 boxes in the picture, or 200 tubes of a bank. List every heated tube, as they share the power."""
    views: tuple[ViewTable, ...] = ()
    """Recordings of a horizontal tube from several sides, for the `inverse` method."""
    limits: LimitsTable = Field(default_factory=LimitsTable)
    """All the limits that are given apply together."""
    tolerances: TolerancesTable = Field(default_factory=TolerancesTable)
    """Standard uncertainties of the rig's own figures, as fractions unless the key names a unit."""
    simulator: SimulatorTable = Field(default_factory=SimulatorTable)
    """The truth about a simulated bank, which the monitor never reads."""
    parts: PartsTable | None = None
    """With this table each part gets one verdict. Without it a station judges a rolling window."""
    masters: MastersTable | None = None
    """Known parts that prove that the station still tells good from bad."""
    recipes: dict[str, RigPath] = Field(default_factory=dict)
    """Other rig files by name, from which a request may choose."""
    alarms: AlarmsTable = Field(default_factory=AlarmsTable)
    """Delays run in acquisition time."""
    drift: DriftTable = Field(default_factory=DriftTable)
    """Charts that compare each tube with its own past."""
    outputs: OutputsTable = Field(default_factory=OutputsTable)
    """Each output is off until it is named."""
    store: StoreTable = Field(default_factory=StoreTable)
    """Where results go."""
    supervision: SupervisionTable = Field(default_factory=SupervisionTable)
    """The watch over the station's processes."""
    network: NetworkTable = Field(default_factory=NetworkTable)
    """Where each process listens, as `"tcp://HOST:PORT"`. An address left out is a free loopback port."""
    dashboard: DashboardTable = Field(default_factory=DashboardTable)
    """Where the pages are served, and to whom."""

    _path: Path = PrivateAttr(Path("rig.toml"))
    _text: str = PrivateAttr("")

    def model_post_init(self, context: Any, /) -> None:
        """Remember where the rig came from, and derive the regions that a core or probes stand for."""
        if context:
            self._path, self._text = context.get("path", self._path), context.get("text", "")
        if not self.regions and (derived := self._derived_regions()):
            self.model_fields_set.discard("regions")
            vars(self)["regions"] = derived  # The model is frozen.

    def _derived_regions(self) -> tuple[RegionTable, ...]:
        if self.core:
            return self.core.regions()
        if positions := self.probe_positions_mm:
            return (RegionTable(name="T01", rows=(0, 1), columns=(0, len(positions))),)
        return ()

    @property
    def probe_positions_mm(self) -> tuple[float, ...]:
        """Where each column of a frame is measured, if the camera is a row of probes. NaN where that is not stated."""
        if self.camera.driver != "probes":
            return ()
        return getattr(self.camera, "positions_mm", ()) or (math.nan,) * len(getattr(self.camera, "columns", ()))

    @property
    def probe_labels(self) -> list[str]:
        """Each probe's column, with its position where that is stated."""
        probes = zip(getattr(self.camera, "columns", ()), self.probe_positions_mm, strict=False)
        return [column if math.isnan(mm) else f"{column} at {mm:g} mm" for column, mm in probes]

    @property
    def has_derived_regions(self) -> bool:
        """Whether `regions` come from the core or the probes, and not from `[[regions]]`."""
        return bool(self.regions) and "regions" not in self.model_fields_set

    @property
    def path(self) -> Path:
        """The rig file."""
        return self._path

    @property
    def text(self) -> str:
        """The rig file's text."""
        return self._text

    @property
    def required(self) -> Required:
        """The optional tables and keys, for a method that cannot do without them."""
        tables = OptionalTables(
            tube=self.tube,
            wall=self.wall,
            fluid=self.fluid,
            fin=self.fin,
            core=self.core,
            parts=self.parts,
            electrical=self.electrical,
        )
        return Required(self.path, self.method.kind, self.camera, tables)

    def drivers(self) -> dict[str, Driver]:
        """The sources that publish on a feed of their own, by name, the camera first."""
        meters = {"electrical": self.electrical} | {f"sensor{i + 1}": s for i, s in enumerate(self.sensors)}
        own = {name: m for name, m in meters.items() if m and not isinstance(m, ConstantPower | SimulatedMeter)}
        return {"camera": self.camera} | own | ({"valve": self.valve} if self.valve and self.valve.actuates else {})

    @property
    def limits_the_wall(self) -> bool:
        """Whether a heater or a valve goes off at some temperature of the wall."""
        heats = any(getattr(meter, "excitation", None) for meter in (self.electrical, *self.sensors))
        return heats or bool(self.valve and self.valve.max_wall_temperature_c is not None)

    def differs_in_limits_only(self, other: "Rig") -> bool:
        """Whether what was measured with one rig can be judged by the other."""
        return all(getattr(self, key) == getattr(other, key) for key in Rig.model_fields.keys() - {"limits", "masters"})

    def without_plant(self) -> "Rig":
        """The rig for a replay, which takes none of the station's addresses, secrets or outputs."""
        local = {"network": NetworkTable(), "outputs": OutputsTable(), "dashboard": DashboardTable()}
        return self.model_copy(update=local)

    def _heating_trigger_problem(self, parts: PartsTable) -> str | None:
        if self.method.kind == "flush":
            return 'waits for a current, and a flush has none; use trigger = "request"'
        if isinstance(self.electrical, ConstantPower | None):
            return "needs a meter under [electrical]"
        if getattr(self.electrical, "excitation", None):
            return 'waits for the supply, and a driven supply waits for a part; use trigger = "request"'
        if "gap_s" not in parts.model_fields_set and not isinstance(self.electrical, SimulatedMeter):
            return (
                "needs gap_s: longer than the time for which the waveform is off in each period, or one part would "
                "count as several, and shorter than the pause between parts"
            )
        return None

    def _check_valve(self, valve: Valve) -> None:
        if self.method.kind not in ("flush", "periodic"):
            raise InputError(
                f'[valve] is for kind = "flush" or "periodic"; the {self.method.kind} method has no use for one'
            )
        if not self.parts:
            raise InputError("[valve] is worked once for each part, so it needs [parts]")
        if valve.driver == "simulator" and (self.camera.driver, self.method.kind) != ("simulator", "flush"):
            raise InputError('[valve] driver = "simulator" needs [camera] driver = "simulator" and kind = "flush"')
        if valve.driver == "plc" and not (self.outputs.modbus or self.outputs.opcua):
            raise InputError('[valve] driver = "plc" needs [outputs.modbus] or [outputs.opcua] to tell the PLC')
        if valve.delay_s >= self.limits.time_limit_s:
            raise InputError("valve.delay_s must be less than limits.time_limit_s, or no part would get its step")

    def _check_flow_meter(self) -> None:
        if self.method.kind not in ("flush", "periodic"):
            raise InputError(f'[flow_meter] is for kind = "flush" or "periodic", not "{self.method.kind}"; remove it')
        if self.fluid and self.fluid.boiling:
            raise InputError(
                "[flow_meter] is compared with the tubes' flows, and a boiling fluid shows none; remove it"
            )

    def _check_core(self, core: CoreTable) -> None:
        if not self.has_derived_regions:
            raise InputError("[core] stands in for [[regions]]; keep one of the two")
        if self.method.kind not in ("flush", "periodic"):
            raise InputError(
                f'[core] is for kind = "flush" or "periodic"; give the {self.method.kind} method [[regions]] instead'
            )
        if self.probe_positions_mm:
            raise InputError("[core] places tubes in a picture, and probes lie along one tube; remove [core]")
        if self.tube and self.tube.flow_towards not in (None, core.flow_towards):
            raise InputError(
                f"core.corners_px start at the inlet, so the fluid moves to the {core.flow_towards}, not the "
                f"{self.tube.flow_towards}; reorder the corners, or remove tube.flow_towards"
            )

    def check(self) -> None:
        """Raise `InputError` where tables contradict each other."""
        meters = (self.electrical, *self.sensors)
        if self.core:
            self._check_core(self.core)
        if self.valve:
            self._check_valve(self.valve)
        if self.flow_meter:
            self._check_flow_meter()
        if self.probe_positions_mm and self.method.kind not in _PROBE_METHODS:
            raise InputError(
                f'the {self.method.kind} method needs pictures; driver = "probes" is for {", ".join(_PROBE_METHODS)}'
            )
        if self.probe_positions_mm and self.method.kind != "cooling" and not getattr(self.camera, "positions_mm", ()):
            raise InputError(f"the {self.method.kind} method needs positions_mm under [camera], one for each probe")
        if self.body and self.method.kind != "cooling":
            raise InputError('[body] is for kind = "cooling"; remove it')
        if self.fin and self.fin.shape == "annular" and not (self.fin.tube_centre_px or self.probe_positions_mm):
            raise InputError('shape = "annular" needs tube_centre_px under [fin]')
        if repeated := [name for name, count in Counter(r.name for r in self.regions).items() if count > 1]:
            raise InputError(f'two [[regions]] are named "{repeated[0]}"; give each its own name')
        named = {"limits.tubes": self.limits.tubes, "masters.bad_tubes": self.masters.bad_tubes if self.masters else ()}
        for key, names in named.items():
            if unknown := [name for name in names if name not in {region.name for region in self.regions}]:
                raise InputError(f'{key} names "{unknown[0]}", which is no region; correct or remove it')
        if len({driver.live for driver in self.drivers().values()}) > 1:
            raise InputError("live devices and recordings share no clock; use one kind for the camera and all meters")
        if any(isinstance(meter, SimulatedMeter) for meter in meters) and self.camera.driver != "simulator":
            raise InputError('a meter with driver = "simulator" needs the same driver under [camera]')
        if any(isinstance(sensor, ConstantPower) for sensor in self.sensors):
            raise InputError('driver = "constant" belongs under [electrical], not [[sensors]]')
        if self.views and (self.camera.driver != "file" or self.method.kind != "inverse"):
            raise InputError('[[views]] need driver = "file" under [camera] and kind = "inverse" under [method]')
        if self.parts and not self.limits.any:
            raise InputError("[parts] needs [limits], or no part could pass or fail")
        if self.parts and self.parts.trigger == "heating" and (problem := self._heating_trigger_problem(self.parts)):
            raise InputError(f'trigger = "heating" under [parts] {problem}')
        if self.recipes and not self.parts:
            raise InputError("[recipes] are switched between parts, so they need [parts]")
        self.method.check(self)

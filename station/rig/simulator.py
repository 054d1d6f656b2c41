"""The `[simulator]` table: the truth about the simulated bank, which the monitor never reads."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...drivers.settings import Celsius, NotNegative, Positive, Table


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


Count = Annotated[int, Field(ge=1, strict=True)]
Pixels = Annotated[int, Field(ge=0, le=100, strict=True)]
Factor = Annotated[float, Field(ge=0, le=100, strict=True)]
Level = Annotated[float, Field(ge=0, le=1, strict=True)]
PerTube = Annotated[
    tuple[Annotated[float, Field(gt=0, le=1e7, strict=True)], ...], BeforeValidator(_listed), Field(min_length=1)
]
"""One value for all tubes, or a list with one for each region."""
Offset = Annotated[float, Field(ge=-100, le=100, strict=True)]
Seconds = Annotated[float, Field(ge=0, le=100, strict=True)]


class FaultTable(Table):
    """One of `[[simulator.faults]]`. Factors multiply the healthy values of `tubes`, or with none named of all."""

    tubes: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    """Regions by name; by default all."""
    flow: Factor = 1.0
    """Factors on the healthy values. `flow = 0` blocks a tube."""
    h: Factor = 1.0
    """Factors on the healthy values. `flow = 0` blocks a tube."""
    paint: Factor = 1.0
    """Factors on the healthy values. `flow = 0` blocks a tube."""
    current: Factor = 1.0
    """Factors on the healthy values. `flow = 0` blocks a tube."""
    dry_out_mm: NotNegative | None = None
    """Where along the tube h falls by `dry_h`."""
    from_s: NotNegative = 0.0
    """When the fault appears."""
    until_s: Positive | None = None
    """When it goes."""
    ramp_s: NotNegative = 0.0
    """How long it takes to drift in."""
    repeat_s: Positive | None = None
    """The period with which it returns."""
    parts: Annotated[tuple[Count, ...], BeforeValidator(_listed)] = ()
    """The numbers of the parts that have it; by default all."""
    repeat_parts: Count | None = None
    """With 5, `parts = [3]` means parts 3, 8, 13 and so on."""
    extra_tubes: Annotated[int, Field(ge=-20, le=20, strict=True)] = 0
    """How many more tubes the part has, or fewer if negative."""
    shift_px: tuple[Offset, Offset] = (0.0, 0.0)
    """How much further off the part lies, in rows and columns."""

    @model_validator(mode="after")
    def _can_happen(self) -> Self:
        if self.until_s is not None and self.until_s <= self.from_s:
            raise ValueError("until_s must be later than from_s")
        if self.repeat_s is not None and (self.until_s is None or self.repeat_s <= self.until_s - self.from_s):
            raise ValueError("repeat_s needs until_s, and must be longer than from from_s to until_s")
        if self.repeat_parts is not None and not self.parts:
            raise ValueError("repeat_parts needs parts, the first ones with this fault, such as parts = [3]")
        whole = sorted(self.model_fields_set & {"extra_tubes", "shift_px"})
        if whole and (narrow := sorted(self.model_fields_set & {"tubes", "from_s", "until_s", "ramp_s", "repeat_s"})):
            raise ValueError(f"{whole[0]} is a fault of a whole part for all its time; remove {narrow[0]}")
        return self


class SimulatorTable(Table):
    """`[simulator]`. The camera's and the meter's own troubles are keys of `[camera]`."""

    flow_model: Literal["auto", "laminar", "lumped"] = "auto"
    """`"auto"` is laminar under Re 2300, unless the fluid boils, `h_w_m2k` or `entrance_mm` is given, or the method's
    `flow_model` is `"developed"` or `"developing"`."""
    mixing: Annotated[float, Field(ge=1, le=1e4, strict=True)] = 1.0
    """A factor on the fluid's conductivity across a laminar port."""
    h_w_m2k: PerTube = (2400.0,)
    """Of lumped ports: one value, or one for each tube."""
    flow_kg_s: PerTube = (0.012,)
    """One value, or one for each tube. Later passes divide the first one's total in proportion."""
    spread: Annotated[float, Field(ge=0, le=0.5, strict=True)] = 0.0
    """The scatter of each part's flows and lumped h, as ± a fraction."""
    current_spread: Annotated[float, Field(ge=0, le=0.5, strict=True)] = 0.0
    """The same for its currents."""
    seed: Annotated[int, Field(ge=0, strict=True)] | None = None
    """Of that scatter; by default the camera's."""
    h_flow_exponent: Level = 0.2
    """A fault's factor on a lumped flow, to this power, multiplies h. About 0.8 suits turbulence."""
    entrance_mm: NotNegative = 0.0
    """The length a in a lumped port's h ∝ (1 + a/z)^(1/3)."""
    dry_h: Level = 0.2
    """The factor on h past a dry-out."""
    room_c: Celsius = 20.0
    """The background, which surfaces also reflect."""
    room_loss_w_m2k: NotNegative = 10.0
    """The loss from the tubes' faces."""
    fin_loss_w_m2k: NotNegative = 0.0
    """The loss from the fins' faces."""
    turn_lag_s: Seconds = 0.1
    """Of the mixing between two passes."""
    clamp_heat: Level = 0.0
    """The unmetered heat at each end of a tube, as a fraction of its power."""
    clamp_capacity_j_k: NotNegative = 0.0
    """The heat capacity at each end of a tube."""
    arrives_warm_k: Offset = 0.0
    """Each part starts this much warmer."""
    inlet_cycle_k: Factor = 0.0
    """The amplitude of a sine at the inlet."""
    inlet_cycle_s: Annotated[float, Field(ge=0.1, strict=True)] = 10.0
    """That sine's period."""
    flow_meter_gain: Factor | None = None
    """A simulated meter reads this times the whole flow."""

    power_w: Annotated[float, Field(ge=0, le=1e8, strict=True)] | None = None
    """The bank's peak power; by default for a rise of about 3 K."""
    resistance_ohm: Positive = 0.0005
    """Turns power into voltage and current."""
    frequency_hz: Annotated[float, Field(gt=0, le=50, strict=True)] | None = None
    """By default the method's, or 0.05."""
    waveform: Literal["sine", "sine-voltage", "square", "levels"] = "sine"
    """Of the power. A sine voltage also heats at twice the frequency."""
    levels: Annotated[tuple[Level, ...], Field(max_length=10_000)] = ()
    """Fractions of the peak, evenly spaced over a period."""
    heating_starts_s: Annotated[float, Field(ge=-3600, strict=True)] = 1.0
    """A negative time gives a bank that has settled."""

    inlet_step_k: Annotated[float, Field(ge=-200, le=200, strict=True)] = 10.0
    """A flush's step. A negative one is cold."""
    valve_opens_s: Annotated[float, Field(ge=-3600, strict=True)] = 1.0
    """Counted from the first frame, or from a part's start."""
    valve_closes_s: Positive | None = None
    """Counted from the first frame, or from a part's start."""
    valve_repeat_s: Positive | None = None
    """Counted from the first frame, or from a part's start."""
    valve_lag_s: NotNegative = 0.1
    """First-order lags, common to all tubes."""
    hose_lag_s: NotNegative = 0.2
    """First-order lags, common to all tubes."""
    header_delay_s: NotNegative = 0.3
    """At the last tube, growing evenly from 0 at the first."""
    header_lag_s: NotNegative = 0.1
    """At the last tube, growing evenly from 0 at the first."""
    alternate_steps: bool = False
    """Every even part gets the opposite step."""

    tube_emissivity: Level | None = None
    """By default 0.18 for a finned core, which is bare; otherwise 1."""
    fin_emissivity: Level | None = None
    """By default 0.75 for a finned core; otherwise 1."""
    patchy_paint: Level | None = None
    """Patches on the tubes are duller by up to this: 0.35 if bare, otherwise 0."""
    patchy_fins: Level | None = None
    """The same on the fins: 0.15 if bare, otherwise 0."""
    paint_patch_mm: Annotated[float, Field(ge=1, strict=True)] = 30.0
    """The length of a patch."""
    emissivity_slope: Level = 0.0
    """Up to ± this fraction from a tube's middle to its ends."""
    paint_lag_s: Annotated[tuple[Seconds, ...], BeforeValidator(_listed), Field(min_length=1, max_length=2)] = (0.0,)
    """The paint's first-order lag. With a pair, each tube's is drawn from that range."""
    detector_lag_s: Seconds = 0.0
    """The detector's first-order lag."""
    radiance_exponent: Annotated[float, Field(ge=1, le=20, strict=True)] = 1.0
    """Radiance goes as temperature to this power. About 4.7 suits 8 to 14 µm at room temperature."""

    faults: tuple[FaultTable, ...] = ()
    """Faults on one tube combine."""

    gap_s: Annotated[float, Field(ge=0.2, strict=True)] = 1.5
    """The least pause between two heatings."""
    heating_limit_s: Positive | None = None
    """Heating or flushing ends even with no verdict; by default at `time_limit_s` + 2."""
    stays_s: Annotated[float, Field(ge=0, strict=True)] = 0.0
    """A judged part stays this long, still heated or flushed, unless the next one is started."""
    misplace_px: Annotated[float, Field(ge=0, le=100, strict=True)] = 0.0
    """The largest random shift of a part."""
    misplace_deg: Annotated[float, Field(ge=0, le=30, strict=True)] = 0.0
    """Its largest random turn."""
    perspective: Annotated[float, Field(ge=0, le=0.2, strict=True)] = 0.0
    """Its largest random change of scale across the picture."""
    distortion: Annotated[float, Field(ge=-0.2, le=0.2, strict=True)] = 0.0
    """Radial displacement at the picture's corner, over the radius. Barrel is negative."""

    cells: Annotated[int, Field(ge=20, le=600, strict=True)] = 120
    """The solver's cells along a tube. Fewer are quicker."""
    margin_px: Pixels = 0
    """A tube is this much wider than its region on each side."""
    step_s: Annotated[float, Field(ge=1e-4, le=10, strict=True)] | None = None
    """The solver's time step; 0.02 at 25 frames a second."""

    @model_validator(mode="after")
    def _has_its_levels(self) -> Self:
        if (self.waveform == "levels") != bool(self.levels):
            raise ValueError('waveform = "levels" and a list of levels, from 0 to 1 over one period, go together')
        return self

    @model_validator(mode="after")
    def _has_one_flow_model(self) -> Self:
        if self.flow_model == "laminar" and self.lumped_keys:
            raise ValueError(
                f'{self.lumped_keys[0]} describes a mixed port, and with flow_model = "laminar" h follows from the '
                'flow; remove it, or use flow_model = "lumped"'
            )
        if "mixing" in self.model_fields_set and (self.flow_model == "lumped" or self.lumped_keys):
            cause = self.lumped_keys[0] if self.lumped_keys else 'flow_model = "lumped"'
            raise ValueError(f"mixing acts on a laminar port, and {cause} describes a mixed one; remove one of them")
        return self

    @model_validator(mode="after")
    def _opens_before_it_closes(self) -> Self:
        open_s = None if self.valve_closes_s is None else self.valve_closes_s - self.valve_opens_s
        if open_s is not None and open_s <= 0:
            raise ValueError("valve_closes_s must be later than valve_opens_s")
        if self.valve_repeat_s is not None and (open_s is None or self.valve_repeat_s <= open_s):
            raise ValueError("valve_repeat_s needs valve_closes_s, and must be longer than the valve is open")
        return self

    @property
    def lumped_keys(self) -> list[str]:
        """Those of the stated keys that only a mixed port has."""
        return [key for key in ("h_w_m2k", "entrance_mm") if key in self.model_fields_set]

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
    flow: Factor = 1.0
    h: Factor = 1.0
    paint: Factor = 1.0
    current: Factor = 1.0
    dry_out_mm: NotNegative | None = None
    from_s: NotNegative = 0.0
    until_s: Positive | None = None
    ramp_s: NotNegative = 0.0
    repeat_s: Positive | None = None
    parts: Annotated[tuple[Count, ...], BeforeValidator(_listed)] = ()
    repeat_parts: Count | None = None
    extra_tubes: Annotated[int, Field(ge=-20, le=20, strict=True)] = 0
    shift_px: tuple[Offset, Offset] = (0.0, 0.0)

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
    mixing: Annotated[float, Field(ge=1, le=1e4, strict=True)] = 1.0
    h_w_m2k: PerTube = (2400.0,)
    flow_kg_s: PerTube = (0.012,)
    spread: Annotated[float, Field(ge=0, le=0.5, strict=True)] = 0.0
    current_spread: Annotated[float, Field(ge=0, le=0.5, strict=True)] = 0.0
    seed: Annotated[int, Field(ge=0, strict=True)] | None = None
    h_flow_exponent: Level = 0.2
    entrance_mm: NotNegative = 0.0
    dry_h: Level = 0.2
    room_c: Celsius = 20.0
    room_loss_w_m2k: NotNegative = 10.0
    fin_loss_w_m2k: NotNegative = 0.0
    turn_lag_s: Seconds = 0.1
    clamp_heat: Level = 0.0
    clamp_capacity_j_k: NotNegative = 0.0
    arrives_warm_k: Offset = 0.0
    inlet_cycle_k: Factor = 0.0
    inlet_cycle_s: Annotated[float, Field(ge=0.1, strict=True)] = 10.0
    flow_meter_gain: Factor | None = None

    power_w: Annotated[float, Field(ge=0, le=1e8, strict=True)] | None = None
    resistance_ohm: Positive = 0.0005
    frequency_hz: Annotated[float, Field(gt=0, le=50, strict=True)] | None = None
    waveform: Literal["sine", "sine-voltage", "square", "levels"] = "sine"
    levels: Annotated[tuple[Level, ...], Field(max_length=10_000)] = ()
    heating_starts_s: Annotated[float, Field(ge=-3600, strict=True)] = 1.0

    inlet_step_k: Annotated[float, Field(ge=-200, le=200, strict=True)] = 10.0
    valve_opens_s: Annotated[float, Field(ge=-3600, strict=True)] = 1.0
    valve_closes_s: Positive | None = None
    valve_repeat_s: Positive | None = None
    valve_lag_s: NotNegative = 0.1
    hose_lag_s: NotNegative = 0.2
    header_delay_s: NotNegative = 0.3
    header_lag_s: NotNegative = 0.1
    alternate_steps: bool = False

    tube_emissivity: Level | None = None
    fin_emissivity: Level | None = None
    patchy_paint: Level | None = None
    patchy_fins: Level | None = None
    paint_patch_mm: Annotated[float, Field(ge=1, strict=True)] = 30.0
    emissivity_slope: Level = 0.0
    paint_lag_s: Annotated[tuple[Seconds, ...], BeforeValidator(_listed), Field(min_length=1, max_length=2)] = (0.0,)
    detector_lag_s: Seconds = 0.0
    radiance_exponent: Annotated[float, Field(ge=1, le=20, strict=True)] = 1.0

    faults: tuple[FaultTable, ...] = ()

    gap_s: Annotated[float, Field(ge=0.2, strict=True)] = 1.5
    heating_limit_s: Positive | None = None
    misplace_px: Annotated[float, Field(ge=0, le=100, strict=True)] = 0.0
    misplace_deg: Annotated[float, Field(ge=0, le=30, strict=True)] = 0.0
    perspective: Annotated[float, Field(ge=0, le=0.2, strict=True)] = 0.0
    distortion: Annotated[float, Field(ge=-0.2, le=0.2, strict=True)] = 0.0

    cells: Annotated[int, Field(ge=20, le=600, strict=True)] = 120
    margin_px: Pixels = 0
    step_s: Annotated[float, Field(ge=1e-4, le=10, strict=True)] | None = None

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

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

    @model_validator(mode="after")
    def _can_happen(self) -> Self:
        if self.until_s is not None and self.until_s <= self.from_s:
            raise ValueError("until_s must be later than from_s")
        if self.repeat_s is not None and (self.until_s is None or self.repeat_s <= self.until_s - self.from_s):
            raise ValueError("repeat_s needs until_s, and must be longer than from from_s to until_s")
        if self.repeat_parts is not None and not self.parts:
            raise ValueError("repeat_parts needs parts, the first ones with this fault, such as parts = [3]")
        return self


class SimulatorTable(Table):
    """`[simulator]`. The camera's and the meter's own troubles are keys of `[camera]`."""

    h_w_m2k: PerTube = (2400.0,)
    flow_kg_s: PerTube = (0.012,)
    spread: Annotated[float, Field(ge=0, le=0.5, strict=True)] = 0.0
    h_flow_exponent: Level = 0.2
    entrance_mm: NotNegative = 0.0
    dry_h: Level = 0.2
    room_c: Celsius = 20.0
    room_loss_w_m2k: NotNegative = 10.0

    power_w: Annotated[float, Field(ge=0, le=1e8, strict=True)] | None = None
    resistance_ohm: Positive = 0.0005
    frequency_hz: Annotated[float, Field(gt=0, le=50, strict=True)] | None = None
    waveform: Literal["sine", "sine-voltage", "square", "levels"] = "sine"
    levels: Annotated[tuple[Level, ...], Field(max_length=10_000)] = ()
    heating_starts_s: Annotated[float, Field(ge=-3600, strict=True)] = 1.0

    faults: tuple[FaultTable, ...] = ()

    gap_s: Annotated[float, Field(ge=0.2, strict=True)] = 1.5
    heating_limit_s: Positive | None = None
    misplace_px: Pixels = 0

    margin_px: Pixels = 0
    step_s: Annotated[float, Field(ge=1e-4, le=10, strict=True)] | None = None

    @model_validator(mode="after")
    def _has_its_levels(self) -> Self:
        if (self.waveform == "levels") != bool(self.levels):
            raise ValueError('waveform = "levels" and a list of levels, from 0 to 1 over one period, go together')
        return self

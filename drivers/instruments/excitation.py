"""`[electrical.excitation]`: the wave that heats the tubes, its limits, and the supply's commands."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..settings import Celsius, Positive, Table
from .commands import SwitchCommands, Template, WatchdogSeconds


class SupplyCommands(SwitchCommands):
    """A supply's dialect. `*OPC?` makes a setting wait until it has taken effect."""

    set_voltage: Template = "SOUR:VOLT {value};*OPC?"
    """`*OPC?` waits for the setting to take effect."""
    set_current: Template = "SOUR:CURR {value};*OPC?"
    """`*OPC?` waits for the setting to take effect."""


class Excitation(Table):
    """The supply is driven only where this table is given. The `control` quantity peaks at its maximum."""

    max_voltage_v: Positive
    """The controlled one peaks at its maximum, and the other is the supply's limit."""
    max_current_a: Positive
    """The controlled one peaks at its maximum, and the other is the supply's limit."""
    max_wall_temperature_c: Celsius
    """The heating stops here."""
    control: Literal["voltage", "current"] = "voltage"
    """What the supply regulates."""
    wave: Literal["sine", "square"] = "sine"
    """Of the power, starting at its peak."""
    depth: Annotated[float, Field(gt=0, le=1, strict=True)] = 1.0
    """The swing, as a fraction of the peak."""
    frequency_hz: Positive | None = None
    """By default the method's. `rate_hz` must be ten times this or more."""
    watchdog_s: WatchdogSeconds = 5
    """The supply switches off after this much silence."""
    require_watchdog: Annotated[bool, Field(strict=True)] = False
    """Refuse a supply that has none."""
    commands: SupplyCommands = SupplyCommands()
    """The supply's dialect. `""` leaves a command out."""

    @model_validator(mode="after")
    def _can_have_its_watchdog(self) -> Self:
        if self.require_watchdog and self.commands.watchdog_on == "":
            raise ValueError("require_watchdog is set, but commands.watchdog_on is empty")
        return self

    @property
    def peak(self) -> float:
        """The highest voltage or current that is set."""
        return self.max_voltage_v if self.control == "voltage" else self.max_current_a

    def level(self, periods: float) -> float:
        """The voltage or current to set, this many periods after heating began.

        The wave is one of power, from its peak. A sine of voltage would put part of the heat at twice the frequency.
        """
        swing = (1 + math.cos(2 * math.pi * periods)) / 2 if self.wave == "sine" else float(periods % 1 < 0.5)
        return self.peak * math.sqrt(1 - self.depth * (1 - swing))

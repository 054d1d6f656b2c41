"""SCPI commands as rig keys, and those that switch an output and read it back."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..settings import Table


def _one_line(command: str) -> str:
    if not (command.isascii() and command.isprintable()):
        raise ValueError("a command is one line of plain ASCII; join several with a semicolon")
    return command


def _has_a_place(command: str) -> str:
    if "{value}" not in command:
        raise ValueError("needs {value} where the number goes")
    return command


def _asks(command: str) -> str:
    if "?" not in command:
        raise ValueError("a query has a question mark")
    return command


OptionalCommand = Annotated[str, AfterValidator(_one_line)]
"""A command that is left out if it is empty."""
Command = Annotated[OptionalCommand, Field(min_length=1)]
Template = Annotated[Command, AfterValidator(_has_a_place)]
Query = Annotated[Command, AfterValidator(_asks)]
WatchdogSeconds = Annotated[int, Field(ge=1, le=60, strict=True)]


class SwitchCommands(Table):
    """An instrument's dialect for switching one output."""

    on: Command = "OUTP ON"
    """Switches the output on."""
    off: Command = "OUTP OFF"
    """Switches the output off."""
    is_on: Query = "OUTP?"
    """Reads the output's state back."""
    on_bit: Annotated[int, Field(ge=0, le=31, strict=True)] | None = None
    """The bit that means on, where `is_on` gives a status word."""
    next_error: Query | Literal[""] = "SYST:ERR?"
    """Reads the error queue."""
    clear_protection: OptionalCommand = "OUTP:PROT:CLE"
    """Sent before switching on."""
    watchdog_on: Template | Literal[""] | None = None
    """Arms the watchdog, with `{value}` in seconds; it is not read back. By default Keysight's and TDK-Lambda's are
    tried."""
    watchdog_off: OptionalCommand = ""
    """Disarms the watchdog of `watchdog_on`."""


def filled(template: str, value: float) -> str:
    """A template with its number, cut and not rounded so as never to pass a limit.

    The decimals are plain, as not every supply reads an exponent.

    >>> filled("VOLT {value}", 1e-5), filled("VOLT {value}", 2.999999)
    ('VOLT 0.00001', 'VOLT 2.99999')
    """
    return template.replace("{value}", f"{value:.9f}"[:-4].rstrip("0").rstrip("."))


def without_queries(command: str) -> str:
    """The command less those of its parts that would be answered.

    >>> without_queries("OUTP OFF;*OPC?")
    'OUTP OFF'
    """
    return ";".join(part for part in command.split(";") if "?" not in part)

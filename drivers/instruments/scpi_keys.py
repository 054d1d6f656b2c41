"""The rig keys that say how a SCPI instrument is reached."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..settings import Table
from .commands import Command, Query
from .visa import Address, Line


class ScpiKeys(Table):
    """A VISA resource and its line's settings."""

    resource: Annotated[str, Field(min_length=1)]
    """The VISA name, such as `"ASRL/dev/ttyUSB0::INSTR"`."""
    library: str = "@py"
    """PyVISA's back end. `"@ivi"` is a maker's VISA."""
    termination: Literal["\n", "\r\n", "\r"] = "\n"
    """The end of a line."""
    baud_rate: Annotated[int, Field(gt=0, strict=True)] | None = None
    """By default 9600, with 8 data bits, no parity and 1 stop bit."""
    identify: Query = "*IDN?"
    """A query whose answer never changes and does not begin with a number."""
    setup: tuple[Command, ...] = ()
    """Commands sent at each connection."""

    @model_validator(mode="after")
    def _fits_its_line(self) -> Self:
        if self.baud_rate is not None and self.resource.upper().startswith(("TCPIP", "USB", "GPIB")):
            raise ValueError('baud_rate is for a serial resource, such as "ASRL3::INSTR"')
        return self

    def line(self, timeout_s: float) -> Line:
        """The instrument's line, not yet open."""
        return Line(Address(self.resource, self.library, self.termination, self.baud_rate, timeout_s, self.identify))

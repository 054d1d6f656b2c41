"""The `[masters]` table: known parts that prove, at intervals, that the station still tells good from bad."""

from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from ...drivers.settings import Positive, Table

Serial = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=128)]


class MastersTable(Table):
    """`[masters]`. `good` and `bad` are serial numbers. The bad part must fail in exactly `bad_tubes`, if given."""

    good: Serial | None = None
    """The serial number of a part that must pass."""
    bad: Serial | None = None
    """The serial number of a part that must fail. Give one master or both."""
    bad_tubes: tuple[str, ...] = ()
    """The bad part must fail in exactly these."""
    every_hours: Annotated[Positive, Field(le=100_000)] | None = None
    """How long a check holds, whichever ends first."""
    every_parts: Annotated[int, Field(ge=1, strict=True)] | None = None
    """How long a check holds, whichever ends first."""
    block_pass: Annotated[bool, Field(strict=True)] = False
    """While a check does not hold, a part that would pass is `unknown`."""

    @model_validator(mode="after")
    def _can_be_kept(self) -> Self:
        if (self.good or "").casefold() == (self.bad or "").casefold():
            raise ValueError("give the serial number of a good part, a bad part or both, each its own")
        if self.bad_tubes and not self.bad:
            raise ValueError("bad_tubes needs bad, the serial number of the part in which they fail")
        if not (self.every_hours or self.every_parts):
            raise ValueError("give every_hours, every_parts or both")
        return self

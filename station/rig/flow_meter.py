"""The `[flow_meter]` table: the whole part's flow, against which the tubes' flows are checked."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ...drivers.settings import Positive, Table


class FlowMeterTable(Table):
    """`[flow_meter]`: a sensor's `channel`, or a steady `flow_kg_s`. `tolerance` is a relative standard uncertainty."""

    channel: str = "flow_kg_s"
    """A sensor's channel, averaged over the fitted data."""
    flow_kg_s: Positive | None = None
    """A known steady flow in its place."""
    tolerance: Annotated[float, Field(ge=0, le=0.5, strict=True)] = 0.02
    """The reading's relative standard uncertainty."""

    @model_validator(mode="after")
    def _has_one_mass_flow(self) -> Self:
        if self.flow_kg_s and "channel" in self.model_fields_set:
            raise ValueError("give a sensor's channel or a steady flow_kg_s, not both")
        if not self.channel.endswith("_kg_s"):
            raise ValueError(f'channel must be a mass flow, whose name ends in _kg_s, not "{self.channel}"')
        return self

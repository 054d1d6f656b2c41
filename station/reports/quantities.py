"""The figures of a tube that reports tabulate, and the units in which they are shown."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from ...dashboard.wording import flow_unit


@dataclass(frozen=True)
class Quantity:
    """`key` and `std_key` name fields of a region's result. Times `factor`, they are in `unit`."""

    name: str
    unit: str = field(compare=False)
    factor: float = field(compare=False)
    key: str
    std_key: str

    @property
    def label(self) -> str:
        """The name with its unit."""
        return f"{self.name}, {self.unit}"

    def suited_to(self, values: Iterable[float | None]) -> "Quantity":
        """The same quantity in the unit that suits these values: a flow may be kilograms a second."""
        unit, factor = flow_unit(values) if self.key == "flow_kg_s" else (self.unit, self.factor)
        return replace(self, unit=unit, factor=factor)


H = Quantity("h", "W/m²K", 1, "h_w_m2k", "h_std_w_m2k")
H_SHARE = Quantity("h", "% of median", 100, "h_share", "h_share_std")
FLOW = Quantity("Flow", "g/s", 1000, "flow_kg_s", "flow_std_kg_s")
FLOW_SHARE = Quantity("Flow", "% of median", 100, "flow_share", "flow_share_std")
QUANTITIES = (FLOW, FLOW_SHARE, H, H_SHARE)

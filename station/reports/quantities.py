"""The figures of a tube that reports tabulate, and the units in which they are shown."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    """`key` and `std_key` name fields of a region's result. Times `factor`, they are in `unit`."""

    name: str
    unit: str
    factor: float
    key: str
    std_key: str

    @property
    def label(self) -> str:
        """The name with its unit."""
        return f"{self.name}, {self.unit}"


H = Quantity("h", "W/m²K", 1, "h_w_m2k", "h_std_w_m2k")
H_SHARE = Quantity("h", "% of median", 100, "h_share", "h_share_std")
FLOW = Quantity("Flow", "g/s", 1000, "flow_kg_s", "flow_std_kg_s")
FLOW_SHARE = Quantity("Flow", "% of median", 100, "flow_share", "flow_share_std")
QUANTITIES = (FLOW, FLOW_SHARE, H, H_SHARE)

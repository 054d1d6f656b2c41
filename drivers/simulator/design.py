"""The description of a simulated bank and of its tubes."""

from dataclasses import dataclass

from .ports import Port
from .sections import SectionMesh

CELLS = 120


@dataclass(frozen=True)
class FinStrips:
    """Strips between neighbouring tubes: their height, and their metal section per metre of tube."""

    height: float
    section: float


@dataclass(frozen=True)
class Design:
    """What all tubes of a bank share, in SI units. z runs downstream from the upstream electrode, or from the inlet.

    Capacities are per volume, and `fluid_heat_capacity` per mass. In a mixed port h goes as (1 + a / z)^(1/3), with
    a = `entrance` x the tube's flow, and its mean over `view` is the tube's. A boiling fluid stays at its inlet
    temperature. Laminar tubes need `port` and `fluid_conductivity`. `length` is divided into `cells` and takes the
    heating; with `tails` the tubes go on unheated past both its ends.
    """

    section: SectionMesh
    length: float
    view: tuple[float, float]
    conductivity: float
    wall_capacity: float
    fluid_capacity: float
    fluid_heat_capacity: float
    boiling: bool = False
    entrance: float = 0.0
    room_loss: float = 0.0
    fins: FinStrips | None = None
    port: Port | None = None
    fluid_conductivity: float = 0.0
    tails: bool = True
    cells: int = CELLS


@dataclass(frozen=True)
class Tube:
    """The truth about one tube. `current` is its weight in sharing the power, and `paint` the gain of its surface.

    Past `dry_out`, which is a z, its h is multiplied by `dry_h`. The h of a `laminar` tube is a result: of its flow, of
    `mixing`, a factor on the fluid's conductivity, and of `fouling`, a resistance on the wall in m²K/W.
    """

    name: str
    h: float
    flow: float
    current: float = 1.0
    paint: float = 1.0
    dry_out: float | None = None
    dry_h: float = 1.0
    laminar: bool = False
    mixing: float = 1.0
    fouling: float = 0.0

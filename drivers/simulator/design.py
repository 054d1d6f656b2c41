"""The description of a simulated bank and of its tubes."""

from dataclasses import dataclass

from .ports import Port
from .sections import SectionMesh

CELLS = 120


@dataclass(frozen=True)
class FinStrips:
    """Strips between neighbouring tubes: their height, and their metal section per metre of tube.

    `loss` is their conductance to the air, per metre of tube and of height.
    """

    height: float
    section: float
    loss: float = 0.0


@dataclass(frozen=True)
class Clamps:
    """What each tube has at each end of its length, spread over `width`.

    That is a heat capacity in J/K, and a contact that gives `heat` times the tube's power, which no meter reads.
    """

    heat: float = 0.0
    capacity: float = 0.0
    width: float = 0.02


@dataclass(frozen=True)
class Design:
    """What all tubes of a bank share, in SI units. z runs downstream from the upstream electrode, or from the inlet.

    Capacities are per volume, and `fluid_heat_capacity` per mass. In a mixed port h goes as (1 + a / z)^(1/3), with
    a = `entrance` x the tube's flow, and its mean over `view` is the tube's. A boiling fluid stays at its inlet
    temperature. Laminar tubes need `port` and `fluid_conductivity`. `length` is divided into `cells` and takes the
    heating; with `tails` the tubes go on unheated past both its ends. The header between two passes mixes their
    fluid with the time constant `turn_lag`.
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
    clamps: Clamps = Clamps()
    turn_lag: float = 0.0

    def view_of(self, tube: "Tube") -> tuple[float, float]:
        """The view, counted in this tube's own direction of flow."""
        start, stop = self.view
        return (self.length - stop, self.length - start) if tube.backward else self.view


@dataclass(frozen=True)
class Tube:
    """The truth about one tube. `current` is its weight in sharing the power, and `paint` the gain of its surface.

    Past `dry_out`, which is a z, its h is multiplied by `dry_h`. The h of a `laminar` tube is a result: of its flow, of
    `mixing`, a factor on the fluid's conductivity, and of `fouling`, a resistance on the wall in m²K/W. Passes
    are counted from 0.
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
    in_pass: int = 0

    @property
    def backward(self) -> bool:
        """Whether its fluid runs against that of the first pass."""
        return self.in_pass % 2 == 1

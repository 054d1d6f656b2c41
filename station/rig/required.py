"""Typed access to the optional tables and keys of a rig, for a method that cannot do without them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

from ...drivers.source import Camera, Driver
from ...estimators.materials import Wall
from ...stream.errors import InputError
from .core import CoreTable
from .fin import FinTable
from .operation import PartsTable
from .specimen import FluidTable, TubeTable, WallTable

T = TypeVar("T")
Name = Literal[
    "tube",
    "wall",
    "fluid",
    "fin",
    "core",
    "parts",
    "electrical",
    "heated_length_mm",
    "view_starts_at_mm",
    "flow_towards",
    "wall_density_kg_m3",
    "wall_heat_capacity_j_kgk",
    "fluid_temperature_c",
    "fin_thickness_mm",
    "fin_tube_diameter_mm",
    "pixel_size_mm",
    "wall_material",
]


@dataclass(frozen=True, kw_only=True)
class OptionalTables:
    """The tables that a rig may leave out."""

    tube: TubeTable | None
    wall: WallTable | None
    fluid: FluidTable | None
    fin: FinTable | None
    core: CoreTable | None
    parts: PartsTable | None
    electrical: Driver | None


class Required:
    """`rig.required`. Each property gives its value, or raises an `InputError` that says what to add to the rig."""

    def __init__(self, path: Path, method: str, camera: Camera, tables: OptionalTables) -> None:
        self._path, self._method, self._camera, self._tables = path, method, camera, tables

    def _given(self, value: T | None, table: str, key: str = "") -> T:
        if value is None:
            what = f"{key} under [{table}]" if key else f"[{table}]"
            raise InputError(f"{self._path}: the {self._method} method needs {what}; add it")
        return value

    def check(self, *names: Name) -> None:
        """Raise `InputError` for the first of these properties that the rig lacks."""
        for name in names:
            getattr(self, name)

    @property
    def wall_material(self) -> Wall:
        """The wall's conductivity, density and heat capacity."""
        wall = self._tables.wall
        conductivity = self._given(wall.conductivity_w_mk if wall else None, "wall", "conductivity_w_mk")
        return Wall(conductivity, self.wall_density_kg_m3, self.wall_heat_capacity_j_kgk)

    @property
    def pixel_size_mm(self) -> float:
        """`camera.pixel_size_mm`."""
        return self._given(self._camera.pixel_size_mm, "camera", "pixel_size_mm")

    @property
    def tube(self) -> TubeTable:
        """`[tube]`."""
        return self._given(self._tables.tube, "tube")

    @property
    def wall(self) -> WallTable:
        """`[wall]`."""
        return self._given(self._tables.wall, "wall")

    @property
    def fluid(self) -> FluidTable:
        """`[fluid]`."""
        return self._given(self._tables.fluid, "fluid")

    @property
    def fin(self) -> FinTable:
        """`[fin]`."""
        return self._given(self._tables.fin, "fin")

    @property
    def core(self) -> CoreTable:
        """`[core]`."""
        return self._given(self._tables.core, "core")

    @property
    def parts(self) -> PartsTable:
        """`[parts]`."""
        return self._given(self._tables.parts, "parts")

    @property
    def electrical(self) -> Driver:
        """`[electrical]`."""
        return self._given(self._tables.electrical, "electrical")

    @property
    def heated_length_mm(self) -> float:
        """`tube.heated_length_mm`."""
        tube = self._tables.tube
        return self._given(tube.heated_length_mm if tube else None, "tube", "heated_length_mm")

    @property
    def view_starts_at_mm(self) -> float:
        """`tube.view_starts_at_mm`."""
        tube = self._tables.tube
        return self._given(tube.view_starts_at_mm if tube else None, "tube", "view_starts_at_mm")

    @property
    def flow_towards(self) -> Literal["top", "bottom", "left", "right"]:
        """`tube.flow_towards`."""
        tube = self._tables.tube
        return self._given(tube.flow_towards if tube else None, "tube", "flow_towards")

    @property
    def wall_density_kg_m3(self) -> float:
        """`wall.density_kg_m3`."""
        wall = self._tables.wall
        return self._given(wall.density_kg_m3 if wall else None, "wall", "density_kg_m3")

    @property
    def wall_heat_capacity_j_kgk(self) -> float:
        """`wall.heat_capacity_j_kgk`."""
        wall = self._tables.wall
        return self._given(wall.heat_capacity_j_kgk if wall else None, "wall", "heat_capacity_j_kgk")

    @property
    def fluid_temperature_c(self) -> float:
        """`fluid.temperature_c`."""
        fluid = self._tables.fluid
        return self._given(fluid.temperature_c if fluid else None, "fluid", "temperature_c")

    @property
    def fin_thickness_mm(self) -> float:
        """`fin.thickness_mm`."""
        fin = self._tables.fin
        return self._given(fin.thickness_mm if fin else None, "fin", "thickness_mm")

    @property
    def fin_tube_diameter_mm(self) -> float:
        """`fin.tube_diameter_mm`."""
        fin = self._tables.fin
        return self._given(fin.tube_diameter_mm if fin else None, "fin", "tube_diameter_mm")

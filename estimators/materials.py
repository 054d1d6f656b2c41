"""Properties of the metal and the fluid, in SI units."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Wall:
    """Conductivity in W/m K, density in kg/m³ and heat capacity in J/kg K."""

    conductivity: float
    density: float
    heat_capacity: float

    @property
    def volumetric_capacity(self) -> float:
        """ρc, in J/m³K."""
        return self.density * self.heat_capacity

    @property
    def diffusivity(self) -> float:
        """k / ρc, in m²/s."""
        return self.conductivity / self.volumetric_capacity


@dataclass(frozen=True)
class Fluid:
    """Density in kg/m³, heat capacity in J/kg K, conductivity in W/m K and dynamic viscosity in Pa s."""

    density: float
    heat_capacity: float
    conductivity: float
    viscosity: float

    @property
    def prandtl(self) -> float:
        """μ c / k."""
        return self.viscosity * self.heat_capacity / self.conductivity

"""Steady conduction in the wall of a round, evenly heated tube whose outside is insulated."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import k0e, k1e

from ..inputs import Array


@dataclass(frozen=True)
class HeatedTube:
    """Diameters and heated length in m, and the wall's conductivity in W/m K."""

    inner_diameter: float
    outer_diameter: float
    heated_length: float
    conductivity: float

    def __post_init__(self) -> None:
        if not 0 < self.inner_diameter < self.outer_diameter < math.inf:
            raise ValueError("the inner diameter must be positive and less than the outer one")
        if not (self.heated_length > 0 and self.conductivity > 0):
            raise ValueError("the heated length and the conductivity must be positive")

    @property
    def thickness(self) -> float:
        """The wall's thickness, in m."""
        return (self.outer_diameter - self.inner_diameter) / 2

    @property
    def metal_per_wetted_area(self) -> float:
        """The wall's volume over its inner surface, in m."""
        return (self.outer_diameter**2 - self.inner_diameter**2) / (4 * self.inner_diameter)

    def plain_flux(self, power: float) -> float:
        """q0 = P / π D_i L, the inner flux in W/m² of a tube that is cooled evenly."""
        return power / (math.pi * self.inner_diameter * self.heated_length)

    def plain_drop(self, flux: float) -> float:
        """How much warmer the outside is than the inside, in K, under an even inner flux."""
        inner, outer = self.inner_diameter / 2, self.outer_diameter / 2
        heating = flux / self.metal_per_wetted_area
        return heating * (2 * outer**2 * math.log(outer / inner) - (outer**2 - inner**2)) / (4 * self.conductivity)

    def responses(self, orders: int, wavenumbers: Array) -> tuple[Array, Array]:
        """Outer and inner temperature per unit of an inner flux cos(mθ) cos(βz), in K m²/W.

        Rows are m = 0 .. `orders` - 1 and columns the β given, in 1/m, of which the first must be 0. Both are
        negative, as the wall is cooler where it loses more. The even mode has no steady response, and holds 0.
        """
        inner, outer = self.inner_diameter / 2, self.outer_diameter / 2
        outside, inside = np.zeros((2, orders, len(wavenumbers)))

        order = np.arange(1, orders)
        decay = (inner / outer) ** order
        scale = -inner / (self.conductivity * order * (1 - decay**2))
        outside[1:, 0], inside[1:, 0] = 2 * decay * scale, (1 + decay**2) * scale

        beta = wavenumbers[1:]
        a, b = beta * inner, beta * outer
        (log_ka, slope_ia, slope_ka), (log_kb, slope_ib, slope_kb) = _bessel(orders, a), _bessel(orders, b)
        # The Wronskian gives the products I K, so neither function is needed alone.
        product_a, product_b = 1 / (a * (slope_ia - slope_ka)), 1 / (b * (slope_ib - slope_kb))
        decay = np.exp(log_kb - log_ka)
        cross = product_a / product_b * decay**2
        flux = self.conductivity * beta * (cross * slope_ia * slope_kb - slope_ka * slope_ib)
        outside[:, 1:] = -decay / (b * product_b * flux)
        inside[:, 1:] = (cross * slope_kb - slope_ib) / flux
        return outside, inside


def _bessel(orders: int, x: Array) -> tuple[Array, Array, Array]:
    """ln K_m, I_m'/I_m and K_m'/K_m for m = 0 .. `orders` - 1.

    Even scipy's scaled functions overflow at high order, so the ratios of neighbouring orders are carried
    instead, each in the direction in which its recurrence is stable.
    """
    rise_k, rise_i = np.empty((2, orders, len(x)))
    rise_k[0] = k1e(x) / k0e(x)
    for m in range(1, orders):
        rise_k[m] = 2 * m / x + 1 / rise_k[m - 1]
    top = orders + 20 + int(6 * math.sqrt(x.max()))  # far enough up for the starting guess to be forgotten
    ratio = x / (top + 1 + np.hypot(top + 1, x))
    for m in range(top, 0, -1):
        ratio = 1 / (2 * m / x + ratio)
        if m <= orders:
            rise_i[m - 1] = ratio
    steps = np.log(rise_k)
    order = np.arange(orders)[:, None]
    return np.log(k0e(x)) - x + np.cumsum(steps, axis=0) - steps, order / x + rise_i, order / x - rise_k

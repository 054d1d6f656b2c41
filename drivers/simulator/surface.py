"""What a camera gets from a part's surfaces: emissivity, reflected surroundings, and the lags of paint and detector."""

from dataclasses import dataclass

import numpy as np

from ...stream.calibration import Array


@dataclass(frozen=True)
class Surfaces:
    """Emissivities of tubes and fins, each lower by up to its `patchy` share in patches about `patch` metres long.

    That of a tube also slopes by up to ± `slope` from the view's middle to its ends. Each tube's paint lags by a time
    from the range `paint_lag_s`. Radiance goes as the temperature to the power `exponent`.
    """

    fluid_k: float
    room_k: float
    tubes: float = 1.0
    fins: float = 1.0
    patchy_tubes: float = 0.0
    patchy_fins: float = 0.0
    patch: float = 0.03
    slope: float = 0.0
    paint_lag_s: tuple[float, float] = (0.0, 0.0)
    detector_lag_s: float = 0.0
    exponent: float = 1.0
    seed: int = 0

    def emissivities(self, part: int, count: int, z: Array, view: tuple[float, float]) -> tuple[Array, Array]:
        """Those of a part's `count` tubes, and of the fins between them, at these places."""
        random = np.random.default_rng([self.seed, 4, part])
        knots = np.arange(z[0], z[-1] + self.patch, self.patch)
        dullness = np.array([np.interp(z, knots, row) for row in random.random((2 * count - 1, len(knots)))])
        slopes = np.outer(self.slope * random.uniform(-1, 1, count), np.interp(z, view, (-1.0, 1.0)))
        tubes = self.tubes * (1 - self.patchy_tubes * dullness[:count]) * (1 + slopes)
        return tubes, self.fins * (1 - self.patchy_fins * dullness[count:])

    def paint_lags(self, part: int, count: int) -> Array:
        """The time constant of each tube's paint."""
        return np.random.default_rng([self.seed, 6, part]).uniform(*self.paint_lag_s, count)

    def excess(self, rise: Array) -> Array:
        """The radiance of a black body at this rise over the fluid, less the room's, in units of the room's."""
        warmer = ((rise + (self.fluid_k - self.room_k)) / self.room_k).astype(np.float32)
        return warmer if self.exponent == 1 else np.expm1(self.exponent * np.log1p(warmer))

    def kelvin(self, excess: Array) -> Array:
        """The apparent temperature of such an excess."""
        warmer = excess if self.exponent == 1 else np.expm1(np.log1p(excess) / self.exponent)
        return (self.room_k * warmer + self.room_k).astype(np.float32, copy=False)


class Lag:
    """A first-order lag of values that run straight from each step to the next."""

    def __init__(self, lag_s: Array | float, step_s: float, first: Array) -> None:
        steps = np.asarray(lag_s / step_s)
        with np.errstate(divide="ignore"):
            self._left = np.exp(-1 / steps)
        self._trail, self._idle = steps * (1 - self._left), not steps.any()
        self._given, self._behind = first, np.zeros_like(first)

    def step(self, given: Array) -> Array:
        """The output, one step on."""
        if self._idle:
            return given
        self._given, self._behind = given, self._behind * self._left + (given - self._given) * self._trail
        return given - self._behind

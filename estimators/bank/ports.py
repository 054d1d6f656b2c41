"""Laminar flow in a port, reduced to a few parallel streams by a Galerkin projection.

Across a port with the developed velocity profile u, ρc (∂θ/∂t + u ∂θ/∂z) = k ∇²θ, and θ is the wall's at the rim.
That is meshed once for each shape of port and projected on the leading proper orthogonal modes of its own solutions.
The uniform shape is one of them, so energy is conserved. Lengths are in hydraulic diameters.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ..inputs import Array

STREAMS = 8
_CELLS_1D, _CELLS_2D = 160, 28
_GRADING = 1.7
"""Cell faces lie at this power of an even spacing from the wall, where boundary layers are thin."""
_SHIFTS = {0.0: 1.0, 20.0: 1.0, 60.0: 1.0, 200.0: 1.0, 600.0: 1.0, 2000.0: 0.5, 10_000.0: 0.1}
"""The values of s D² / α and of the Graetz number at which solutions are taken, each with its weight."""


@dataclass(frozen=True)
class ReducedPort:
    """The reduced equations of a port, in a basis in which the flow-weighted mass matrix is the identity.

    `capacity` is the mass matrix, of sum 1. `conduction` includes the rim, and is scaled to Nusselt numbers: times
    k P / D it is in W/m K. `uniform` is the uniform temperature 1.
    """

    capacity: Array
    conduction: Array
    uniform: Array

    def modes(self, storage: Array) -> tuple[Array, Array, Array]:
        """Graetz modes at each of `storage`, which is s ρc A D / (k P), as [mode, node].

        A mode's amplitude φ obeys dφ/dζ = -λ φ + b θ_wall with ζ = z k P / (D ṁc). Returns λ, b, and the
        amplitudes of a uniform temperature 1. The wall gives the fluid `rim` θ_wall - Σ b φ.
        """
        rates, shapes = np.linalg.eig(self.conduction + storage[:, None, None] * self.capacity)
        shapes = shapes / np.sqrt(np.sum(shapes**2, axis=1, keepdims=True))
        return rates.T, (self.conduction @ self.uniform @ shapes).T, (self.uniform @ shapes).T

    @functools.cached_property
    def rim(self) -> float:
        """The conductance from the wall into fluid that is all at one temperature."""
        return float(self.uniform @ self.conduction @ self.uniform)

    @functools.cached_property
    def _even_flux_modes(self) -> tuple[Array, Array]:
        from_wall = self.conduction @ self.uniform / self.rim
        rates, shapes = np.linalg.eigh(self.conduction - self.rim * np.outer(from_wall, from_wall))
        return rates[1:], (from_wall @ shapes[:, 1:]) ** 2 / rates[1:]  # The first mode is the bulk temperature.

    def nusselt(self, distance: Array) -> Array:
        """The steady local Nusselt number at ζ = `distance` from where an even heating begins.

        >>> round(float(laminar_port(None).nusselt(np.array(10.0))), 2)
        4.36
        """
        rates, resistances = self._even_flux_modes
        return 1 / (1 / self.rim - np.expm1(-distance[..., None] * rates) @ resistances)


@functools.lru_cache(maxsize=256)
def laminar_port(aspect: float | None, layer: float = 0.0, streams: int = STREAMS) -> ReducedPort:
    """A rectangular port whose sides are in the ratio `aspect` (0 for plates), or with None a round one.

    `layer` is the resistance R k / D of an even deposit on the rim. Behind one, a rectangle's rim is not at one
    temperature, so it is not the same as that resistance in series with the whole port.
    """
    from scipy.linalg import solveh_banded

    areas, bands = _mesh(aspect, layer)
    speeds = solveh_banded(_mesh(aspect, 0.0)[1], areas, lower=True)
    capacity, flow = areas / areas.sum(), areas * speeds / (areas @ speeds)
    bands = bands / (4 * areas.sum())  # The perimeter is 4 A / D.
    snapshots = []
    for shift, weight in _SHIFTS.items():
        for mass in (capacity, flow)[: 2 if shift else 1]:
            shifted = np.vstack([bands[0] + shift / 4 * mass, bands[1:]])
            pair = solveh_banded(shifted, np.column_stack([capacity, flow]), lower=True)
            snapshots.append(weight * pair / np.sqrt(np.sum(pair * _times(bands, pair), axis=0)))
    solutions = np.hstack(snapshots)
    leading = np.linalg.eigh(solutions.T @ _times(bands, solutions))[1][:, :-streams:-1]
    basis = np.linalg.qr(np.column_stack([np.ones(len(areas)), solutions @ leading]))[0]
    basis = np.linalg.solve(np.linalg.cholesky(basis.T * flow @ basis), basis.T).T
    return ReducedPort(basis.T * capacity @ basis, basis.T @ _times(bands, basis), flow @ basis)


def _times(bands: Array, columns: Array) -> Array:
    """The product of a symmetric matrix, given as its diagonal and those below that, with some columns."""
    product = bands[0, :, None] * columns
    for offset in np.flatnonzero(bands[1:].any(axis=1)) + 1:
        product[offset:] += bands[offset, :-offset, None] * columns[:-offset]
        product[:-offset] += bands[offset, :-offset, None] * columns[offset:]
    return product


def _mesh(aspect: float | None, layer: float) -> tuple[Array, Array]:
    """Cell areas and the conduction matrix's bands, of the part of a port that symmetry leaves, with the wall at 0."""
    if not aspect:
        return _line(0.5 if aspect is None else 0.25, _CELLS_1D, layer, radial=aspect is None)
    half_short = (1 + aspect) / 4
    (dx, along_x), (dy, along_y) = (_line(half, _CELLS_2D, layer) for half in (half_short, half_short / aspect))
    bands = np.zeros((_CELLS_2D + 1, _CELLS_2D**2))
    bands[:2] = np.kron(dx, along_y)
    bands[[0, _CELLS_2D]] += np.kron(along_x, dy)
    return np.kron(dx, dy), bands


def _line(half_width: float, cells: int, layer: float, radial: bool = False) -> tuple[Array, Array]:
    """Finite volumes from a port's middle to its rim."""
    faces = half_width * (1 - np.linspace(1, 0, cells + 1) ** _GRADING)
    centres = (faces[1:] + faces[:-1]) / 2
    links = (faces[1:] if radial else 1.0) / np.diff(centres, append=half_width + layer)
    bands = np.array([links + np.append(0.0, links[:-1]), np.append(-links[:-1], 0.0)])
    return np.diff(faces) * (centres if radial else 1.0), bands

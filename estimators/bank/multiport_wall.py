"""The wall of a multiport tube in two dimensions, for webs too thick or too poorly conducting to count as a slab.

A quarter of one port's cell is meshed with bilinear finite elements, graded towards the wetted faces, and projected
once on a few dozen of its own solutions. After that a response costs one small eigenproblem and a sum over modes.
"""

import functools

import numpy as np
from scipy import linalg

from ..inputs import Array
from ..materials import Wall

_ELEMENTS = 14
"""Along each of the four stretches of the mesh. Twice as many change a steel cell's G and R by under 0.02% at 1 Hz."""
_BAND = 2 * _ELEMENTS + 2
"""How far apart, at most, the numbers of two nodes of one element are."""
_SNAPSHOT_RATES = (0.1j, 2j, 10j, 50j, 300j, 2e3j, 2e4j)
_SNAPSHOT_BIOTS = (0.0, 3.0)
_LEAST_BIOT = 1e-7
"""Keeps the slowest mode off zero, so that s = 0 has an answer."""


class MultiportCell:
    """One port with its share of the webs and walls. Lengths are in metres; `web` is a web's whole thickness."""

    def __init__(self, port_width: float, port_height: float, wall: float, web: float, material: Wall) -> None:
        if not min(port_width, port_height, wall, web) > 0:
            raise ValueError("a multiport cell needs a port width, port height, wall and web above zero")
        self._material = material
        # Lengths are in units of the metal's mean thickness, which keeps the matrices well scaled.
        area = (port_width + web) * (port_height + 2 * wall) - port_width * port_height
        self._scale = area / (2 * (port_width + port_height))
        sizes = (size / self._scale for size in (port_width / 2, port_height / 2, wall, web / 2))
        self._conduction, self._film, self._means = _reduced(*sizes)

    def response(self, s: Array | complex, h: float = 0.0) -> tuple[Array, Array]:
        """G in W/m²K and R at the complex frequencies `s`, which are jω for a steady oscillation.

        G is the heat that enters the wall per wetted area and per kelvin of the wetted faces' mean, and R the outer
        face's mean over that mean. The wetted faces are not at one temperature, so both depend a little on `h`:
        with the tube's own h they are exact, and with 0 they are those of a uniform flux.
        """
        biot = max(h * self._scale / self._material.conductivity, _LEAST_BIOT)
        rates, modes = np.linalg.eigh(self._conduction + biot * self._film)
        whole, wetted, outer = self._means @ modes
        s = np.asarray(s, dtype=np.complex128)
        excited = wetted / (s[..., None] * self._scale**2 / self._material.diffusivity + rates)
        at_wetted = excited @ wetted
        stored = s * self._material.volumetric_capacity * self._scale * (excited @ whole)
        return stored / at_wetted, excited @ outer / at_wetted


@functools.lru_cache(maxsize=32)
def _reduced(half_width: float, half_height: float, wall: float, half_web: float) -> tuple[Array, Array, Array]:
    """The conduction and film matrices, and the means over metal, wetted and outer faces, in a basis of unit mass."""
    mass, conduction, film, top = matrices = _assemble(half_width, half_height, wall, half_web)
    means = np.array([matrix.sum(axis=0) / matrix.sum() for matrix in (mass, film, top)])
    bands, snapshots = np.zeros((3, 2 * _BAND + 1, len(mass))), [np.ones(len(mass))]
    for offset in range(-_BAND, _BAND + 1):
        diagonals = [matrix.diagonal(offset) for matrix in matrices[:3]]
        bands[:, _BAND - offset, max(offset, 0) : len(mass) + min(offset, 0)] = diagonals
    for rate in _SNAPSHOT_RATES:
        for biot in _SNAPSHOT_BIOTS:
            solution = linalg.solve_banded((_BAND, _BAND), rate * bands[0] + bands[1] + biot * bands[2], means[1] + 0j)
            snapshots += [part / np.abs(part).max() for part in (solution.real, solution.imag)]
    basis = linalg.orth(np.transpose(snapshots), rcond=1e-9)
    basis = linalg.solve_triangular(linalg.cholesky(basis.T @ (mass @ basis)), basis.T, trans=1).T
    return basis.T @ (conduction @ basis), basis.T @ (film @ basis), means @ basis


def _assemble(half_width: float, half_height: float, wall: float, half_web: float) -> list[Array]:
    """Mass, conduction, wetted-face and outer-face matrices, as sums of products of one-dimensional ones."""
    port_x, web_x = _stretches(half_width, half_web)
    port_y, wall_y = _stretches(half_height, wall)
    blocks = (port_x, wall_y), (web_x, wall_y), (web_x, port_y)
    across, up = np.nonzero(np.sum([np.outer(x[0].diagonal(), y[0].diagonal()) for x, y in blocks], axis=0))
    rows, columns = np.nonzero((np.abs(across[:, None] - across) <= 1) & (np.abs(up[:, None] - up) <= 1))

    def matrix(*factors: tuple[Array, Array]) -> Array:
        """The sum of Kronecker products, over the nodes in the metal."""
        whole = np.zeros((len(up), len(up)))
        whole[rows, columns] = sum(x[across[rows], across[columns]] * y[up[rows], up[columns]] for x, y in factors)
        return whole

    corner, last = (np.diag(np.eye(2 * _ELEMENTS + 1)[node]) for node in (_ELEMENTS, -1))
    return [
        matrix(*((x[0], y[0]) for x, y in blocks)),
        matrix(*((x[1], y[0]) for x, y in blocks), *((x[0], y[1]) for x, y in blocks)),
        matrix((port_x[0], corner), (corner, port_y[0])),
        matrix((port_x[0] + web_x[0], last)),
    ]


def _stretches(port: float, metal: float) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Mass and conduction matrices of the two stretches of one axis, whose elements shrink to the port's corner."""
    grading = np.diff(np.linspace(0.0, 1.0, _ELEMENTS + 1) ** 2)
    matrices = np.zeros((2, 2, 2 * _ELEMENTS + 1, 2 * _ELEMENTS + 1))
    for element, length in enumerate(np.concatenate([port * grading[::-1], metal * grading])):
        local = np.array([[2, 1], [1, 2]]) * length / 6, np.array([[1, -1], [-1, 1]]) / length
        matrices[element // _ELEMENTS, :, element : element + 2, element : element + 2] += local
    return (matrices[0, 0], matrices[0, 1]), (matrices[1, 0], matrices[1, 1])

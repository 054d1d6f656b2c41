"""The spectral basis that diagonalises the wall's response: Fourier modes round the tube, cosine modes along it."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ..inputs import Array
from .wall import HeatedTube

SMALLEST_MAP = 8
"""Cells, round the tube and along it."""
_FEW_HARMONICS = 128
"""Up to so many round the tube, a matrix product with their waves is quicker than a transform of many columns."""


def to_modes(field: Array) -> Array:
    """The orthonormal spectrum of a map whose rows go once round the tube."""
    return fft.rfft(np.asarray(fft.dct(field, axis=1, norm="ortho")), axis=0, norm="ortho")  # pyright: ignore


def from_modes(spectrum: Array, shape: tuple[int, int]) -> Array:
    """The map of a spectrum, whose highest modes may be left out."""
    if len(spectrum) <= min(_FEW_HARMONICS, shape[0] // 4) and 3 * spectrum.shape[1] > shape[1]:
        return _from_few_harmonics(spectrum, shape)
    rings = fft.irfft(spectrum, shape[0], axis=0, norm="ortho")
    return np.asarray(fft.idct(rings, n=shape[1], axis=1, norm="ortho", overwrite_x=True))


def _from_few_harmonics(spectrum: Array, shape: tuple[int, int]) -> Array:
    """The second half of the ring mirrors the first, with the sign of the sines turned."""
    (rows, columns), field = shape, np.empty(shape)
    parts = np.asarray(fft.idct(np.array([np.real(spectrum), np.imag(spectrum)]), n=columns, norm="ortho"))
    cosines, sines = _waves(rows)[..., : len(spectrum)]
    even, odd = np.matmul(cosines, parts[0], out=field[: len(cosines)]), sines @ parts[1]
    mirrored = slice(rows - len(even), 0, -1)
    np.subtract(even[mirrored], odd[mirrored], out=field[len(even) :])
    even += odd
    return field


@lru_cache(maxsize=4)
def _waves(rows: int) -> Array:
    """Half a ring of each of the first harmonics, as [real or imaginary part, row, harmonic]."""
    units = np.eye(min(_FEW_HARMONICS, rows // 4)) * np.array([1, 1j])[:, None, None]
    return np.asarray(fft.irfft(units, rows, axis=1, norm="ortho"))[:, : rows // 2 + 1].copy()


class Basis:
    """What is fixed for one tube, grid and order. Arrays are indexed [mode round the tube, mode along it].

    `outer` is the diagonal of X, blur included, and `inner` that for the inner surface. `strength` is |X| / L: a mode
    passes if it exceeds λ. L is (κ e) to the power of the order, for wavenumber κ and wall thickness e, so λ has
    the unit of X at every order. `copies` counts the real modes that a row stands for.
    """

    def __init__(self, tube: HeatedTube, shape: tuple[int, int], pitch: float, order: int, blur: float) -> None:
        if order not in (0, 1, 2):
            raise ValueError("the order must be 0, 1 or 2")
        if min(shape) < SMALLEST_MAP or not pitch > 0:
            raise ValueError(f"the map needs {SMALLEST_MAP} or more cells each way, and a positive pitch")
        rows, columns = self.shape = shape
        around = np.arange(rows // 2 + 1)[:, None]
        along = np.arange(columns) * math.pi / (columns * pitch)
        self.outer, self.inner = tube.responses(len(around), along)
        self.outer *= np.exp(-((blur * np.hypot(around / (tube.outer_diameter / 2), along)) ** 2) / 2)
        self.wavenumber = np.hypot(around / (tube.inner_diameter / 2), along)
        self.penalty = (self.wavenumber * tube.thickness) ** order
        self.penalty[0, 0] = 1.0
        self.strength = np.abs(self.outer) / self.penalty
        self.strength[0, 0] = np.inf  # the level of the temperature is free, and says nothing of the flux
        self.copies = np.where((around == 0) | (2 * around == rows), 1.0, 2.0)

        # The temperature that heat conducted in through the first column leaves, per K/m of slope there.
        # The last column's is the same, with the odd modes' sign turned.
        stiffness = (2 / pitch * np.sin(along * pitch / 2)) ** 2
        stiffness = stiffness + around**2 / (tube.inner_diameter * tube.outer_diameter / 4)
        stiffness[0, 0] = np.inf
        self.end_shape = np.cos(along * pitch / 2) * np.sqrt(np.where(along > 0, 2, 1) / columns) / (pitch * stiffness)
        self.flux_per_end_slope = tube.conductivity * tube.metal_per_wetted_area / (columns * pitch * math.sqrt(rows))

    def rejected(self, weight: float, rows: int | None = None) -> Array:
        """The share of each mode that Tikhonov's solution with λ = `weight` leaves in the residual."""
        return weight**2 / (self.strength[:rows] ** 2 + weight**2)

    def reach(self, level: float) -> tuple[int, int]:
        """How many modes, round and along the tube, it takes to hold all whose strength exceeds `level`."""
        return int((self.strength[:, 0] > level).sum()), int((self.strength[0] > level).sum())

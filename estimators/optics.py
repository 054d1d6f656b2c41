"""Infrared optics: Planck's law, emissivity and reflection corrections, and Wiener deconvolution of blur."""

from functools import lru_cache

import numpy as np

from .inputs import Array

SECOND_RADIATION_CONSTANT_UM_K = 14387.77
LONG_WAVE_UM = (8.0, 14.0)
"""The band of an uncooled camera."""

_TABLE_K = (100.0, 3500.0)
_EDGE_CONTRAST_K = 1.0
_USUAL_NOISE_K = 0.03


@lru_cache(maxsize=4)
def _band_table(band_um: tuple[float, float]) -> tuple[Array, Array]:
    """-1/T and the log of the band's radiance. They are almost proportional, so interpolation is good to 1e-4 K."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    wavelengths = band_um[0] + (nodes + 1) / 2 * (band_um[1] - band_um[0])
    kelvin = np.geomspace(*_TABLE_K, 4096)
    spectrum = wavelengths**-5 / np.expm1(SECOND_RADIATION_CONSTANT_UM_K / np.outer(kelvin, wavelengths))
    return -1 / kelvin, np.log(spectrum @ weights)


def radiance(kelvin: Array | float, band_um: tuple[float, float] = LONG_WAVE_UM) -> Array:
    """Planck's law over a flat band, in an arbitrary unit. NaN outside 100 to 3500 K."""
    coldness, logs = _band_table(band_um)
    with np.errstate(divide="ignore"):
        return np.exp(np.interp(-1 / np.asarray(kelvin, np.float64), coldness, logs, left=np.nan, right=np.nan))


def black_body_kelvin(radiances: Array, band_um: tuple[float, float] = LONG_WAVE_UM) -> Array:
    """The inverse of `radiance`. NaN where no temperature gives that radiance."""
    coldness, logs = _band_table(band_um)
    with np.errstate(divide="ignore", invalid="ignore"):
        return -1 / np.interp(np.log(radiances), logs, coldness, left=np.nan, right=np.nan)


def apparent_kelvin(
    surface_k: Array, emissivity: float, reflected_k: float, band_um: tuple[float, float] = LONG_WAVE_UM
) -> Array:
    """What a camera set to emissivity 1 reads on a grey, opaque surface: L = ε L(T) + (1 - ε) L(T_reflected)."""
    mixed = emissivity * radiance(surface_k, band_um) + (1 - emissivity) * radiance(reflected_k, band_um)
    return black_body_kelvin(mixed, band_um)


def surface_kelvin(
    apparent_k: Array, emissivity: float, reflected_k: float, band_um: tuple[float, float] = LONG_WAVE_UM
) -> Array:
    """The inverse of `apparent_kelvin`. NaN where the reflection alone would be brighter than the picture.

    >>> round(float(surface_kelvin(np.array(293.15), 0.5, 293.15)), 3)
    293.15
    """
    own = radiance(apparent_k, band_um) - (1 - emissivity) * radiance(reflected_k, band_um)
    return black_body_kelvin(own / emissivity, band_um)


@lru_cache(maxsize=4)
def wiener_gains(shape: tuple[int, int], sigma_px: float, noise_k: float | None = None) -> Array:
    """The Wiener filter H / (H² + N/S) of a Gaussian blur H, for each cosine mode of a picture.

    The scene is taken to have the 1/k² spectrum of 1 K edges. The filter does not depend on the picture, so it is
    linear, keeps the mean, and treats all frames of a window alike.
    """
    rows, columns = (np.pi * sigma_px * np.arange(size) / size for size in shape)
    squares = rows[:, None] ** 2 + columns**2
    blur = np.exp(-squares / 2)
    noise_to_signal = max((noise_k or _USUAL_NOISE_K) / _EDGE_CONTRAST_K, 0.01) ** 2 * squares
    return (blur / (blur**2 + noise_to_signal)).astype(np.float32)


def deconvolve(kelvin: Array, sigma_px: float, noise_k: float | None = None) -> Array:
    """Undo a Gaussian blur of standard deviation `sigma_px`. NaN pixels stay NaN and do not spread."""
    from scipy import fft

    missing = ~np.isfinite(kelvin)
    if missing.all():
        return np.full(kelvin.shape, np.nan, np.float32)
    whole = _patched(kelvin, missing) if missing.any() else kelvin
    # Single precision is twice as fast, and good to 1e-5 K once the 300 K offset is out.
    offset = np.float32(whole.mean())
    modes = np.asarray(fft.dctn((whole - offset).astype(np.float32), overwrite_x=True))
    modes *= wiener_gains(kelvin.shape, sigma_px, noise_k)
    sharp = np.asarray(fft.idctn(modes, overwrite_x=True)) + offset
    sharp[missing] = np.nan
    return sharp


def _patched(kelvin: Array, missing: Array) -> Array:
    """The picture with each gap bridged along its row, so that the filter meets no step there."""
    whole = kelvin.copy()
    columns = np.arange(kelvin.shape[1])
    seen = np.flatnonzero(~missing.all(axis=1))
    for row in seen[missing[seen].any(axis=1)]:
        gaps = missing[row]
        whole[row, gaps] = np.interp(columns[gaps], columns[~gaps], kelvin[row, ~gaps])
    for row in np.flatnonzero(missing.all(axis=1)):
        whole[row] = whole[seen[np.abs(seen - row).argmin()]]
    return whole

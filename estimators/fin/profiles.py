"""Radial and angular profiles of a map round the tube, and the temperature at the fin's root."""

from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from .shape import Circle

_SECTORS = 36


@dataclass(frozen=True)
class Profile:
    """Values against a position, NaN where there is none."""

    position: Array
    values: Array


def _binned(field: Array, index: Array, size: int) -> Array:
    valid = np.isfinite(field)
    with np.errstate(invalid="ignore"):
        return np.bincount(index[valid], field[valid], size) / np.bincount(index[valid], minlength=size)


def radial_profile(field: Array, tube: Circle, pixel: float) -> Profile:
    """The mean in rings one pixel wide, against their radius in m."""
    radius = np.where(np.isfinite(field), tube.polar(field.shape)[0], np.nan)
    rings = np.nan_to_num(radius).astype(int)
    radii, means = (_binned(values, rings, rings.max() + 1) for values in (radius, field))
    return Profile(radii[np.isfinite(radii)] * pixel, means[np.isfinite(radii)])


def angular_profile(field: Array, tube: Circle) -> Profile:
    """The mean in sectors of 10°, against their angle in degrees, anticlockwise from the picture's right."""
    sectors = (tube.polar(field.shape)[1] * _SECTORS / (2 * np.pi)).astype(int) % _SECTORS
    return Profile((np.arange(_SECTORS) + 0.5) * 360 / _SECTORS, _binned(field, sectors, _SECTORS))


def root_excess(excess: Array, tube: Circle) -> float | None:
    """The mean of T - T_air where the fin meets the tube, carried in from the nearest ring of clear pixels."""
    radius, angle = tube.polar(excess.shape)
    valid = np.isfinite(excess)
    if not valid.any():
        return None
    ring = valid & (radius < radius[valid].min() + max(4.0, 0.15 * tube.radius))
    if np.unique((angle[ring] * 4 / np.pi).astype(int) % 8).size < 8:
        return None
    log, cos, sin = np.log(radius[ring] / tube.radius), np.cos(angle[ring]), np.sin(angle[ring])
    terms = np.column_stack([np.ones_like(log), log, log**2, log**3, cos, sin, log * cos, log * sin])
    return float(np.linalg.lstsq(terms, excess[ring])[0][0])

"""h along the line through the tube's centre, and the peaks that horseshoe vortices leave ahead of the tube."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..fin.shape import Circle
from ..inputs import Array

Side = Literal["top", "bottom", "left", "right"]
SIDES: tuple[Side, ...] = ("right", "left", "bottom", "top")


@dataclass(frozen=True)
class Peak:
    """A maximum of h, in W/m²K, at x/D from the tube's centre."""

    position: float
    h: float


@dataclass(frozen=True)
class CentreLine:
    """h against x/D, which is negative upstream. `peaks` are those ahead of the tube, the nearest first."""

    flow_towards: Side
    position: Array
    h: Array
    peaks: tuple[Peak, ...]


def centre_line(h: Array, tube: Circle, flow_towards: Side | None, noise: float) -> CentreLine:
    """The profile of a map whose pixels have this `noise`. With no direction, upstream is where h is highest."""
    side = flow_towards or max(SIDES, key=lambda side: _ahead(*_line(h, tube, side)))
    position, values = _line(h, tube, side)
    upstream = (position < 0) & np.isfinite(values)
    return CentreLine(side, position, values, _peaks(position[upstream], values[upstream], noise)[::-1])


def _line(h: Array, tube: Circle, side: Side) -> tuple[Array, Array]:
    across, along = tube.centre if side in ("left", "right") else tube.centre[::-1]
    field = h if side in ("left", "right") else h.T
    position = (np.arange(field.shape[1]) - along) / (2 * tube.radius)
    weights = np.clip(1 - np.abs(np.arange(field.shape[0]) - across), 0, None)
    near = weights > 0
    values = weights[near] @ field[near] / weights.sum() if near.any() else np.full(position.shape, np.nan)
    return (position, values) if side in ("right", "bottom") else (-position[::-1], values[::-1])


def _ahead(position: Array, values: Array) -> float:
    near = (position > -0.8) & (position < 0) & np.isfinite(values)
    return float(values[near].mean()) if near.any() else -np.inf


def _peaks(position: Array, values: Array, noise: float) -> tuple[Peak, ...]:
    """Maxima that stand out by 3% and by five times the noise, each placed by a parabola through three pixels."""
    peaks = []
    for i in np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1:
        dips = [side[: np.argmax(np.r_[side > values[i], True])].min() for side in (values[i::-1], values[i:])]
        if values[i] - max(dips) > max(0.03 * values[i], 5 * noise):
            before, top, after = values[i - 1 : i + 2]
            shift = (before - after) / (2 * (before - 2 * top + after))
            place = position[i] + shift * (position[i + 1] - position[i - 1]) / 2
            peaks.append(Peak(float(place), float(top - (before - after) * shift / 4)))
    return tuple(peaks)

"""Unwrapping: resampling one or more pictures of a round tube into one map whose rows go once round it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ..inputs import Array
from .basis import SMALLEST_MAP
from .filling import bridged

DIFFUSE_ANGLE = math.radians(30)
"""Paint emits evenly within this angle of the camera's axis (Bozzoli et al.)."""
WIDEST_ANGLE = math.radians(60)
_OVERLAP = math.radians(4)  # beyond the angle in use, where neighbouring views are compared
_SLANTED_OVERLAP = math.radians(15)
_SLANT_POWERS = (1.5, 1.75, 2.0, 2.5, 3.0, 4.0)
_MOST_ROWS = 360


@dataclass(frozen=True)
class View:
    """A picture of a horizontal tube, in which (row - `axis_row`) x pixel = outer radius x sin(θ - `angle`)."""

    angle: float
    axis_row: float


def half_angle_for(views: Sequence[View]) -> float:
    """30°, or more if that lets too few views close the ring."""
    angles = np.sort([view.angle % math.tau for view in views])
    needed = float(np.diff(angles, append=angles[0] + math.tau).max()) / 2
    return needed if DIFFUSE_ANGLE + 1e-6 < needed <= WIDEST_ANGLE + 1e-6 else DIFFUSE_ANGLE


@dataclass(frozen=True)
class Merged:
    """A map and its rms noise, all in K. `step` is the largest offset between two views that was levelled out, and
    `slant` the largest loss of the paint at a slant that was made good.
    """

    kelvin: Array
    noise: float
    step: float = 0.0
    slant: float = 0.0


@dataclass(frozen=True)
class _Strip:
    """One view's part of the map: `resample` takes the picture's `rows` to the map's."""

    rows: slice
    resample: Array
    weight: Array
    compared: Array
    picture_row: Array
    turn: Array


class Unwrapper:
    """Merges views. Row i of the map lies at the angle (i + 0.5) x 2π / `rows`; lengths are in m."""

    def __init__(self, views: Sequence[View], height: int, radius: float, pixel: float, half_angle: float) -> None:
        if not 0 < half_angle <= WIDEST_ANGLE + 1e-6:
            raise ValueError("the half angle of a view must lie between 0 and 60°")
        self._views, self._height, self._radius_px = views, height, radius / pixel
        self._half_angle = half_angle
        self._slanted = half_angle > DIFFUSE_ANGLE + 1e-6 and len(views) > 1
        self._compared_angle = half_angle + (_SLANTED_OVERLAP if self._slanted else _OVERLAP)
        around = round(math.tau * self._radius_px)
        self._samples = math.ceil(around / _MOST_ROWS) or 1  # per row of the map, so that fine pixels are averaged
        self.rows = round(around / self._samples)
        if 2 * self._radius_px * math.sin(half_angle) < 4 or self.rows < SMALLEST_MAP:
            raise ValueError(f"the tube is only {2 * self._radius_px:.1f} pixels wide; move the camera closer")
        self._strips = [self._strip(view) for view in views]

    def rows_read(self, view: int) -> slice:
        """The rows of a view's pictures that `merge` takes."""
        return self._strips[view].rows

    def rows_within(self, first: int, last: int) -> Array:
        """Which rows of the map some view shows between these picture rows, the last excluded."""
        inside = [(s.weight > 0) & (s.picture_row >= first - 0.5) & (s.picture_row < last - 0.5) for s in self._strips]
        return np.any(inside, axis=0)

    def merge(self, pictures: Mapping[int, Array], noises: Mapping[int, float]) -> Merged:
        """`pictures` holds the `rows_read` of each view that has any, and `noises` their noise."""
        maps, weights = {}, {}
        for view, picture in pictures.items():
            strip, missing = self._strips[view], np.isnan(picture)
            maps[view] = strip.resample @ np.nan_to_num(bridged(bridged(picture).T).T)
            maps[view][np.abs(strip.resample) @ missing > 0.25] = np.nan
            weights[view] = strip.weight[:, None] * np.isfinite(maps[view])
        errors, step, slant = self._levelling(maps)
        total = np.sum(list(weights.values()), axis=0)
        seen = total > 0
        merged, variance = np.where(seen, 0.0, np.nan), 0.0
        for view, values in maps.items():
            share = weights[view] / np.where(seen, total, 1)
            merged += share * np.nan_to_num(values - errors[view][:, None])
            variance += noises[view] ** 2 * (share**2).sum(axis=1) @ (self._strips[view].resample ** 2).sum(axis=1)
        return Merged(merged, math.sqrt(variance / max(seen.sum(), 1)), step, slant)

    def as_seen(self, field: Array) -> Array:
        """A map as the first view's camera sees it, NaN off the arc in use."""
        view = self._views[0]
        sine = (np.arange(self._height) - view.axis_row) / self._radius_px
        place = (view.angle + np.arcsin(np.clip(sine, -1, 1))) / math.tau * self.rows - 0.5
        below = np.floor(place).astype(int)
        share = (place - below)[:, None]
        first, second = field[below % self.rows], field[(below + 1) % self.rows]
        between = first + share * (second - first)
        between = np.where(np.isnan(between), np.where(share < 0.5, first, second), between)
        return np.where((np.abs(sine) <= math.sin(self._half_angle))[:, None], between, np.nan)

    def _strip(self, view: View) -> _Strip:
        fine = self.rows * self._samples
        turn = ((np.arange(fine) + 0.5) * math.tau / fine - view.angle + math.pi) % math.tau - math.pi
        centre = turn.reshape(self.rows, self._samples)[:, 0] + (self._samples - 1) * math.pi / fine
        # A pixel on the outline is part background, so stay a whole pixel inside it.
        reach = min(self._radius_px * math.sin(self._compared_angle) + 2, self._radius_px - 1)
        first, last = max(math.ceil(view.axis_row - reach), 0), min(math.floor(view.axis_row + reach), self._height - 1)
        if last - first < 3 or not 0 <= view.axis_row <= self._height - 1:
            raise ValueError(
                f"an axis at {view.axis_row:g} puts the tube outside a picture {self._height} pixels across"
            )
        angles = np.arcsin((np.arange(first, last + 1) - view.axis_row) / self._radius_px)
        resample = CubicSpline(angles, np.eye(len(angles)))(turn).reshape(self.rows, self._samples, -1).mean(axis=1)
        picture_row = view.axis_row + self._radius_px * np.sin(centre)
        compared = (np.abs(centre) <= self._compared_angle) & (
            np.abs(picture_row - (first + last) / 2) <= (last - first + 1) / 2
        )
        used = compared & (np.abs(centre) <= self._half_angle + 1e-6)
        weight = used * (np.cos(centre / self._half_angle * math.pi / 2) ** 2 + 1e-3)
        return _Strip(
            slice(first, last + 1), resample * compared[:, None], weight, compared, picture_row, np.abs(centre)
        )

    def _levelling(self, maps: Mapping[int, Array]) -> tuple[dict[int, Array], float, float]:
        """What to take from each row of each view so that they agree where they overlap; then `step` and `slant`.

        A camera drifts while it is moved, and paint looks cooler at a slant. Either would leave a step or a kink at
        the seams, which reads as a line of flux. The slant's loss is fitted only where it is in use.
        """
        views, unit = list(maps), np.eye(len(maps))
        pairs, steps, turns = [np.ones(len(views))], [0.0], [(0.0, 0.0)]
        for (i, first), (j, second) in itertools.combinations(enumerate(views), 2):
            one, other = self._strips[first], self._strips[second]
            for row in np.flatnonzero(one.compared & other.compared):
                step = maps[first][row] - maps[second][row]
                if np.isfinite(step).any():
                    pairs.append(unit[i] - unit[j])
                    steps.append(float(np.nanmedian(step)))
                    turns.append((one.turn[row], other.turn[row]))

        def fit(shape: tuple[float, float]) -> tuple[float, tuple[float, float], Array]:
            design = np.column_stack([pairs, _slant(np.array(turns), *shape) @ [1, -1]])
            found = np.linalg.lstsq(design, np.array(steps))[0]
            return float(np.linalg.norm(design @ found - steps)), shape, found

        onsets = np.linspace(DIFFUSE_ANGLE, self._half_angle, 24)
        shapes = itertools.product(onsets, _SLANT_POWERS) if self._slanted else [(math.pi, 1.0)]
        _, shape, found = min(map(fit, shapes), key=lambda fitted: fitted[0])
        errors = {view: found[i] + found[-1] * _slant(self._strips[view].turn, *shape) for i, view in enumerate(views)}
        return errors, float(np.ptp(found[:-1])), abs(float(found[-1] * _slant(np.array(self._half_angle), *shape)))


def _slant(turn: Array, onset: float, power: float) -> Array:
    return np.maximum(turn - onset, 0) ** power

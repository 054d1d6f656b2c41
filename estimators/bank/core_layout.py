"""Temperature profiles along the tubes of a heat-exchanger core, resampled from frames after image registration.

Frames are kept as the means of a fixed grid of pixel blocks. Each fit locates the core in that grid anew, so a part may
sit off its nominal corners. Pixel coordinates are (row, column), and a pitch is the distance between tubes' axes.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..inputs import Array, UnusableError
from ..lockin.series import Bins
from ..placing.core import CorePattern, Placement, place_core
from .geometry import Bank, CoreView
from .profiler import Boxes
from .profiles import Profiles

_BLOCKS_ALONG, _BLOCKS_A_PITCH = 64, 6
_TURN = math.radians(4)  # the part's rotation that the blocks' length allows for
_SMEAR = 0.25
"""The share of a pitch that a tube may cross within one block."""
_MARGIN_PITCHES, _MARGIN_SHARE = 2.0, 0.06  # the grid's margin is the larger: pitches, or a share of the core
_END_BLOCKS = 0.75
"""Blocks left out at each end of the tubes, where blur mixes in what lies beyond."""
_MOST_MISSING = 0.3  # a time bin is dropped if this share of its blocks has no reading
_LONGEST_BLIND_S = 3.0
_FIN_STEPS = 12
_BARE_WIDTH = 0.45  # of the tube's visible width, to either side of its axis


class CoreLayout:
    """A grid of pixel blocks over the nominal core and a margin, in frames of this `shape`.

    Each tube is cut into `bins` stretches, or fewer if the grid is too coarse. Raises `ValueError` if the grid lies
    outside the frame.
    """

    def __init__(self, bank: Bank, view: CoreView, shape: tuple[int, ...], bins: int) -> None:
        self.view, self._bank, self._shape = view, bank, (shape[0], shape[1])
        corners = np.array(view.corners, float)
        along = np.abs(corners[1] - corners[0] + corners[3] - corners[2]) / 2
        self._pitch_px = pitch_px = view.pitch / view.length * float(np.hypot(*along))
        tilt = math.atan2(along.min(), along.max()) + _TURN
        long = max(int(min(along.max() / _BLOCKS_ALONG, _SMEAR * pitch_px / math.tan(tilt))), 1)
        wide = max(int(pitch_px / _BLOCKS_A_PITCH), 1)
        self._block = np.array((long, wide) if along[0] > along[1] else (wide, long))
        margin = max(_MARGIN_PITCHES * pitch_px, _MARGIN_SHARE * float(np.ptp(corners, axis=0).max()))
        self._origin = np.clip(np.floor(corners.min(axis=0) - margin), 0, None).astype(int)
        self._grid = np.maximum(
            (np.minimum(np.ceil(corners.max(axis=0) + margin), shape) - self._origin) // self._block, 0
        ).astype(int)
        if self._grid.min() < 1:
            raise ValueError(f"the core's corners lie outside the picture, whose shape is {shape}")
        self._block_along = long / along.max()
        self._bins = max(min(bins, int(1 / self._block_along) - 2), 1)

    @property
    def names(self) -> tuple[str, ...]:
        """The tubes' names."""
        return self.view.names

    def boxes(self) -> Boxes:
        """One box for each block of the grid."""
        (rows, columns), (top, left), (high, wide) = self._grid, self._origin, self._block
        tops, lefts = top + high * np.arange(rows), left + wide * np.arange(columns)
        firsts = columns * np.arange(rows)
        bands = np.broadcast_arrays(tops, tops + high, left, left + wide * columns, firsts, firsts + columns)
        boxes = np.tile(lefts, rows), np.tile(lefts + wide, rows), np.arange(rows * columns)
        return Boxes(
            np.column_stack(bands).astype(np.int64), np.column_stack(boxes).astype(np.int64), int(rows * columns)
        )

    def profiles(self, bins: Bins, pixels: Array) -> Profiles:
        """Locate the core by each block's standard deviation over time, and average the blocks along each tube's axis.

        Here `bins` are bins of time, with values in K as [time, block]. A block with a gap in any time bin that is kept
        gets no weight. `pixels` is not used. Raises `UnusableError` if fewer than two time bins are usable.
        """
        view, fins = self.view, self._bank.fins
        whole, response = _deviations(bins.values)
        if (blind_s := bins.times_s[-1] - bins.times_s[whole[-1]]) > _LONGEST_BLIND_S:
            raise UnusableError(f"much of the picture has been saturated or blank for {blind_s:.1f} s")
        nose = max(1 - fins.height / view.pitch, 0.0) if fins else None
        pattern = CorePattern(view.tubes, view.corners, bool(fins), nose, self._pitch_px, view.most_shift_px)
        block, origin = tuple(self._block.tolist()), tuple(self._origin.tolist())
        placement = place_core(response.reshape(self._grid), pattern, self._shape, block, origin)
        end = _END_BLOCKS * self._block_along + 2 * placement.blur * view.pitch / view.length
        placed = PlacedCore(placement, view, np.linspace(end, 1 - end, self._bins + 1))
        weights = self._sampling(placed, np.isfinite(response), bool(fins))
        total, squares = (np.asarray(each.sum(axis=1)).ravel() for each in (weights, weights.multiply(weights)))
        with np.errstate(invalid="ignore", divide="ignore"):
            values = np.array([weights @ bins.values[time] for time in whole]) / total
            counts = np.nan_to_num(total**2 / squares) * self._block.prod()
        return Profiles(
            Bins(bins.times_s[whole], bins.spread_s[whole], bins.counts[whole], bins.segments[whole], values),
            counts.reshape(view.tubes, -1),
            view.starts_at + placed.edges * view.length,
            np.ones((view.tubes, self._bins), bool),
            view.shares,
            placed,
            adjacent=True,
            passes=view.pass_numbers if len(view.passes) > 1 else None,
            fin_weights=_fin_weights(placement) if fins else None,
            placement=placement,
            whole=True,
        )

    def _sampling(self, placed: "PlacedCore", usable: Array, finned: bool) -> sparse.csr_matrix:
        """The resampling matrix [tube x bin, block], not normalised: a Hann window across a tube, overlap along it."""
        rows, columns = (
            self._origin[:, None] + (np.indices(self._grid).reshape(2, -1) + 0.5) * self._block[:, None] - 0.5
        )
        along, across = placed.placement.coordinates(rows, columns)
        tubes = np.rint(across).astype(int)
        weights = _window((across - tubes) / (0.5 if finned else _bare_reach(placed.placement))) * usable
        blocks = np.flatnonzero((weights > 0) & (tubes >= 0) & (tubes < self.view.tubes))
        along = np.where(self.view.pass_numbers[tubes[blocks]] % 2, 1 - along[blocks], along[blocks])
        # A block overlaps only the few bins after the last edge before it.
        reach = math.ceil(self._block_along / abs(placed.edges[1] - placed.edges[0])) + 2
        first = np.maximum(np.searchsorted(placed.edges, along - self._block_along / 2) - 1, 0)
        edges = placed.edges.take(first + np.arange(min(reach, self._bins + 1))[:, None], mode="clip")
        shares = np.diff(np.clip((edges - along) / self._block_along + 0.5, 0, 1), axis=0)
        number, block = np.nonzero(shares)
        entries = (
            weights[blocks[block]] * shares[number, block],
            (tubes[blocks[block]] * self._bins + first[block] + number, blocks[block]),
        )
        return sparse.csr_matrix(entries, (self.view.tubes * self._bins, len(usable)))


@dataclass(frozen=True)
class PlacedCore:
    """A core where it was found. `edges` are those of the bins, as shares of the tubes' length."""

    placement: Placement
    view: CoreView
    edges: Array

    def painted(self, values: Array, shape: tuple[int, ...]) -> Array:
        """An image of this `shape` that shows values given as [tube, bin] on their tubes, and is NaN elsewhere."""
        along, across = self.placement.coordinates(*np.indices(shape).astype(float))
        tubes = np.clip(np.rint(across), 0, self.view.tubes - 1).astype(int)
        inside = (np.abs(across - tubes) <= _PAINTED) & (along >= 0) & (along <= 1)
        along = np.where(self.view.pass_numbers[tubes] % 2, 1 - along, along)
        numbers = np.clip(np.searchsorted(self.edges, along) - 1, 0, values.shape[1] - 1)
        return np.where(inside, values[tubes, numbers], np.nan).astype(np.float32)


_PAINTED = 0.42  # pitches to either side of an axis


def _deviations(values: Array) -> tuple[Array, Array]:
    """The times at which most blocks were read, and each block's standard deviation over those.

    A large core's history is hundreds of megabytes, so it is read once, a row at a time.
    """
    whole, (change, total, squares) = [], np.zeros((3, values.shape[1]))
    for time, row in enumerate(values):
        if np.count_nonzero(np.isnan(row)) < _MOST_MISSING * len(row):
            whole.append(time)
            total += np.subtract(row, values[whole[0]], out=change)
            squares += np.square(change, out=change)
    if len(whole) < 2:
        raise UnusableError("too few of the picture's pixels are usable: they are dead, saturated or stuck")
    return np.array(whole), np.sqrt(np.maximum(squares / len(whole) - (total / len(whole)) ** 2, 0))


def _window(offsets: Array) -> Array:
    """The Hann window, which falls to 0 at ±1."""
    return np.cos(np.pi / 2 * offsets) ** 2 * (np.abs(offsets) < 1)


def _bare_reach(placement: Placement) -> float:
    """How far from a bare tube's axis its pixels count, in pitches."""
    return float(np.clip(_BARE_WIDTH * placement.tube_share + placement.blur, 0.2, 0.5))


def _fin_weights(placement: Placement) -> Array:
    """The shares of a tube's signal that come from equal steps across a strip of fins beside it."""
    nose, places = placement.tube_share / 2, np.linspace(-0.5, 0.5, 41)

    def weight(across: Array) -> Array:
        return np.exp(-0.5 * ((across[:, None] - places) / max(placement.blur, 0.03)) ** 2) @ _window(2 * places)

    steps = (np.arange(_FIN_STEPS) + 0.5) / _FIN_STEPS
    fins = weight(nose + steps * (1 - 2 * nose)) * (1 - 2 * nose)
    return fins / (2 * fins.sum() + 2 * nose * placement.nose_contrast * weight(steps * nose).sum())

"""Tubes that are given as regions of the picture, cut into bins along their flow."""

import numpy as np

from ..inputs import Array
from ..lockin.series import Bins
from .geometry import BankView
from .profiler import Boxes
from .profiles import Profiles


class RegionLayout:
    """A view cut into at most `bins` bins along the flow, numbered from upstream and shared by all tubes.

    `cuts` are their edges in pixels and `edges` in metres. `covered[tube, bin]` says what each region spans.
    """

    def __init__(self, view: BankView, bins: int) -> None:
        first, end = view.extent
        cuts = np.linspace(first, end, min(bins, end - first) + 1).round().astype(np.int64)
        self.view = view
        self.cuts = cuts[::-1] if view.backwards else cuts
        self.edges = view.starts_at + np.abs(self.cuts - self.cuts[0]) * view.pixel_size
        along = np.array([region.rows if view.vertical else region.columns for region in view.regions])
        starts, stops = np.sort([self.cuts[:-1], self.cuts[1:]], axis=0)
        self.covered = (along[:, :1] <= starts) & (stops <= along[:, 1:])

    @property
    def names(self) -> tuple[str, ...]:
        """The tubes' names."""
        return self.view.names

    def boxes(self) -> Boxes:
        """One box for each bin of each tube."""
        view, rows = self.view, {}
        for tube, number in np.argwhere(self.covered).tolist():
            region, along = view.regions[tube], tuple(sorted(self.cuts[number : number + 2].tolist()))
            band, box = (along, region.columns) if view.vertical else (region.rows, along)
            rows.setdefault(band, []).append((*box, tube * self.covered.shape[1] + number))
        bands, boxes = [], []
        for band, members in rows.items():
            left, right = min(box[0] for box in members), max(box[1] for box in members)
            bands.append((*band, left, right, len(boxes), len(boxes) + len(members)))
            boxes += members
        return Boxes(
            np.array(bands, np.int64).reshape(-1, 6), np.array(boxes, np.int64).reshape(-1, 3), self.covered.size
        )

    def profiles(self, bins: Bins, pixels: Array) -> Profiles:
        """The boxes' history, which is already that of the tubes."""
        view = self.view
        across = np.array([region.columns if view.vertical else region.rows for region in view.regions])
        steps = np.diff(across.mean(axis=1))
        adjacent = bool(steps.size and (steps * steps[0] > 0).all() and np.ptp(steps) <= np.abs(steps).min())
        pixels = pixels.reshape(self.covered.shape)
        return Profiles(bins, pixels, self.edges, self.covered, view.shares, self, adjacent=adjacent)

    def lines(self, picture: Array, tube: int) -> tuple[Array, Array]:
        """A view of a tube's pixels as [along, across], and each line's position in metres."""
        view, region = self.view, self.view.regions[tube]
        lines = np.arange(*(region.rows if view.vertical else region.columns)) + 0.5
        places = view.starts_at + np.abs(lines - self.cuts[0]) * view.pixel_size
        return picture[region.box] if view.vertical else picture[region.box].T, places

    def painted(self, values: Array, shape: tuple[int, ...]) -> Array:
        """A picture of values given as [tube, bin], NaN off the tubes and where a value is."""
        picture, centres = np.full(shape, np.nan, np.float32), (self.edges[1:] + self.edges[:-1]) / 2
        for tube, row in enumerate(values):
            if (known := np.isfinite(row)).any():
                box, places = self.lines(picture, tube)
                seen = known[np.searchsorted(self.edges, places) - 1]
                box[seen] = np.interp(places, centres[known], row[known])[seen, None]
        return picture

"""Draws a bank's temperatures where the rig's regions say that its tubes are."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import map_coordinates

from ...stream.calibration import Array
from ...stream.state import Box
from .pose import Pose

_RIM_GAIN = 0.25
"""How much of its contrast a tube keeps at its rim, where it is seen at a grazing angle."""


@dataclass(frozen=True)
class CameraView:
    """The camera's view. `starts_at` is the z of the regions' upstream edge, and `pixel` a pixel's size, in metres.

    Tubes are drawn `margin_px` wider than their regions, shaded towards the rim.
    """

    shape: tuple[int, int]
    regions: tuple[Box, ...]
    flow_towards: str
    starts_at: float
    pixel: float
    margin_px: int = 0

    @property
    def upright(self) -> bool:
        """Whether the tubes run down the picture's columns."""
        return self.flow_towards in ("top", "bottom")

    def along(self, box: Box) -> tuple[int, int]:
        """A region's range of pixels along its tube."""
        return box.rows if self.upright else box.columns

    def across(self, box: Box) -> tuple[int, int]:
        """A region's range of pixels across its tube."""
        return box.columns if self.upright else box.rows

    def extent(self) -> tuple[int, int]:
        """The range of pixels along the tubes that the regions cover together."""
        return min(self.along(box)[0] for box in self.regions), max(self.along(box)[1] for box in self.regions)

    def span(self) -> tuple[float, float]:
        """The range of z that the regions cover together."""
        first, last = self.extent()
        return self.starts_at, self.starts_at + (last - first) * self.pixel

    def painter(self, z: Array, count: int, pose: Pose) -> "Painter | WarpedPainter":
        """The painter of a part with `count` tubes. Those past the last region go on at the same spacing."""
        boxes = list(self.regions[:count])
        while len(boxes) < count:
            boxes.append(self._next(boxes))
        view, shift = replace(self, regions=tuple(boxes)), pose.whole_shift
        return Painter(view, z, shift) if shift else WarpedPainter(view, z, pose)

    def _next(self, boxes: list[Box]) -> Box:
        first, last = self.across(boxes[-1])
        spacing = first - self.across(boxes[-2])[0] if len(boxes) > 1 else 2 * (last - first)
        along, across = self.along(boxes[-1]), (first + spacing, last + spacing)
        return Box("", along, across) if self.upright else Box("", across, along)


class Painter:
    """Turns values at the places `z` into pictures of a bank that sits `shift` rows and columns from its regions."""

    def __init__(self, view: CameraView, z: Array, shift: tuple[int, int] = (0, 0)) -> None:
        self._view = view
        step = 1 if view.upright else -1
        (self._length, self._width), (self._slide, self._sway) = view.shape[::step], shift[::step]
        centres = np.arange(self._length) + 0.5 - self._slide
        first, last = view.extent()
        downstream = centres - first if view.flow_towards in ("bottom", "right") else last - centres
        place = np.interp(view.starts_at + downstream * view.pixel, z, np.arange(len(z)))
        self._cell = np.minimum(place.astype(int), len(z) - 2)
        self._weight = place - self._cell
        self._strips = [self._strip(box) for box in view.regions]

    def picture(self, tubes: Array, fins: Array) -> Array:
        """The picture of these values, which is 0 beside them."""
        view = self._view
        picture = np.zeros(view.shape, np.float32)
        canvas = picture if view.upright else picture.T
        for strip, pair in zip(fins, itertools.pairwise(view.regions), strict=False):
            self._draw_fin(canvas, self._sampled(strip.T), *pair)
        profiles = self._sampled(tubes).astype(np.float32)
        for profile, (along, across, shading) in zip(profiles, self._strips, strict=True):
            canvas[along, across] = np.multiply.outer(profile[along], shading)
        return picture

    def _sampled(self, values: Array) -> Array:
        return values[:, self._cell] * (1 - self._weight) + values[:, self._cell + 1] * self._weight

    def _pixels_across(self, first: int, last: int) -> tuple[Array, slice]:
        """Those pixels of a range that are in the picture once it has swayed: as they were, and as a slice."""
        first, last = (min(max(edge + self._sway, 0), self._width) for edge in (first, last))
        return np.arange(first, last) - self._sway, slice(first, last)

    def _strip(self, box: Box) -> tuple[slice, slice, Array]:
        view = self._view
        first, last = view.across(box)
        others = (view.across(other) for other in view.regions if other is not box)
        clearance = min((max(start - last, first - stop) for start, stop in others), default=self._width)
        margin = min(view.margin_px, max(clearance // 2, 0))
        pixels, across = self._pixels_across(first - margin, last + margin)
        beyond = np.maximum(np.maximum(first - pixels, pixels - last + 1), 0) / max(margin, 1)
        # A tube runs through the whole picture, unless another region lies in line with it.
        along = slice(None) if clearance >= 0 else slice(*(max(edge + self._slide, 0) for edge in view.along(box)))
        return along, across, (1 - (1 - _RIM_GAIN) * beyond**2).astype(np.float32)

    def _draw_fin(self, canvas: Array, cells: Array, one: Box, other: Box) -> None:
        (first, last), (other_first, other_last) = self._view.across(one), self._view.across(other)
        start, stop, cells = (last, other_first, cells) if first < other_first else (other_last, first, cells[::-1])
        if stop > start:
            pixels, across = self._pixels_across(start, stop)
            canvas[:, across] = cells[((pixels + 0.5 - start) / (stop - start) * len(cells)).astype(int)].T


class WarpedPainter:
    """Paints a bank in its place on a larger canvas, and resamples that bilinearly for any pose."""

    def __init__(self, view: CameraView, z: Array, pose: Pose) -> None:
        pixels = np.indices(view.shape).reshape(2, -1)
        nominal = pose.nominal(pixels)
        border = math.ceil(abs(nominal - pixels).max()) + 1
        larger = replace(view, shape=(view.shape[0] + 2 * border, view.shape[1] + 2 * border))
        self._painter = Painter(larger, z, (border, border))
        self._points = (nominal + border).reshape(2, *view.shape)

    def picture(self, tubes: Array, fins: Array) -> Array:
        """The picture of these values, which is 0 beside them."""
        return map_coordinates(self._painter.picture(tubes, fins), self._points, order=1)

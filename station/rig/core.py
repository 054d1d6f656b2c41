"""The `[core]` table: a bank of equally spaced tubes, placed in the picture by its four corners."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...drivers.settings import Positive, Table
from .specimen import RegionTable

MOST_TUBES = 200
_LEAST_LENGTH_PX = 3
_SLACK, _LEAST_SLACK_PX = 0.05, 8
_CORNER_ORDER = "the first tube's inlet end, its other end, then the same two ends of the last tube"

Coordinate = Annotated[float, Field(gt=-1e5, lt=1e5, strict=True)]
Point = tuple[Coordinate, Coordinate]
Count = Annotated[int, Field(ge=1, le=MOST_TUBES, strict=True)]


def _four_points(given: Any) -> Any:
    if not (isinstance(given, list | tuple) and len(given) == 4) or any(
        not isinstance(point, list | tuple) or len(point) != 2 for point in given
    ):
        raise ValueError(f"must be four [row, column] points: {_CORNER_ORDER}")
    return given


class CoreTable(Table):
    """`[core]`. The corners are (row, column) points on the axes of the first and the last tube."""

    tubes: Count
    """From 1 to 200."""
    pitch_mm: Positive
    """From one tube's axis to the next."""
    length_mm: Positive
    """Of a tube, between its corners."""
    corners_px: Annotated[tuple[Point, Point, Point, Point], BeforeValidator(_four_points)]
    """Four nominal points on the tubes' axes: the first tube's inlet end, its other end, then the same two ends of the
    last tube. With one tube, give its two ends twice."""
    passes: tuple[Count, ...] = ()
    """The tubes in each pass, as `[9, 7]`. Passes alternate in direction."""
    most_shift_px: Positive | None = None
    """How far a part may lie across its tubes from the corners. By default half a pitch, and more at fine pitches."""

    @model_validator(mode="after")
    def _passes_hold_every_tube(self) -> Self:
        if self.passes and sum(self.passes) != self.tubes:
            raise ValueError(f"passes add up to {sum(self.passes)} tubes, but tubes = {self.tubes}; correct one")
        return self

    @model_validator(mode="after")
    def _corners_outline_a_bank(self) -> Self:
        first_in, first_out, last_in, last_out = self.corners_px
        if min(math.dist(first_in, first_out), math.dist(last_in, last_out)) < _LEAST_LENGTH_PX:
            raise ValueError(f"corners_px make a tube under {_LEAST_LENGTH_PX} pixels long; give {_CORNER_ORDER}")
        gaps = math.dist(first_in, last_in), math.dist(first_out, last_out)
        if self.tubes == 1:
            if max(gaps) > 1:
                raise ValueError("with tubes = 1 the first tube is the last, so corners_px gives its two ends twice")
            return self
        if min(gaps) < self.tubes - 1:
            raise ValueError(f"corners_px put the {self.tubes} tubes under a pixel apart; give {_CORNER_ORDER}")
        outline = (first_in, first_out, last_out, last_in)
        sines = [_sine(outline[i - 2], outline[i - 1], outline[i]) for i in range(4)]
        if not (min(sines) > 0.1 or max(sines) < -0.1):
            raise ValueError(f"corners_px are crossed or lie in a line; give {_CORNER_ORDER}")
        if self._aspect_error() > 3:
            raise ValueError(
                f"corners_px do not have the proportions of {self.tubes} tubes of length_mm = {self.length_mm:g} at "
                f"pitch_mm = {self.pitch_mm:g}; check those, and give {_CORNER_ORDER}"
            )
        return self

    def _aspect_error(self) -> float:
        """The ratio of the larger to the smaller of the picture's scales along and across the tubes."""
        first_in, first_out, last_in, last_out = self.corners_px
        along = (math.dist(first_in, first_out) + math.dist(last_in, last_out)) / self.length_mm
        across = (math.dist(first_in, last_in) + math.dist(first_out, last_out)) / (self.pitch_mm * (self.tubes - 1))
        return max(along / across, across / along)

    @property
    def flow_towards(self) -> Literal["top", "bottom", "left", "right"]:
        """The side of the picture that the first tube's fluid moves to."""
        (row, column), (end_row, end_column) = self.corners_px[:2]
        if abs(end_row - row) > abs(end_column - column):
            return "bottom" if end_row > row else "top"
        return "right" if end_column > column else "left"

    def outside(self, shape: tuple[int, ...]) -> Iterator[str]:
        """A message for each corner that lies further outside frames of this shape than a part may sit off."""
        slack = max(_LEAST_SLACK_PX, _SLACK * max(shape))
        for corner in self.corners_px:
            if any(not -slack <= at <= size - 1 + slack for at, size in zip(corner, shape, strict=True)):
                yield (
                    f"the corner [{corner[0]:g}, {corner[1]:g}] of core.corners_px lies outside the picture of "
                    f"{shape[0]} rows and {shape[1]} columns; corners are [row, column]"
                )

    def regions(self) -> tuple[RegionTable, ...]:
        """T01, T02 and so on: the box round each tube's nominal axis, half a pitch wide and cut off at 0."""
        first_in, first_out, last_in, last_out = self.corners_px
        if self.tubes == 1:
            pitch_px = self.pitch_mm * math.dist(first_in, first_out) / self.length_mm
        else:
            pitch_px = (math.dist(first_in, last_in) + math.dist(first_out, last_out)) / 2 / (self.tubes - 1)
        margins = (0.0, pitch_px / 4) if self.flow_towards in ("top", "bottom") else (pitch_px / 4, 0.0)
        regions = []
        for index in range(self.tubes):
            share = index / max(self.tubes - 1, 1)
            ends = _between(first_in, last_in, share), _between(first_out, last_out, share)
            rows, columns = (_span(ends[0][axis], ends[1][axis], margins[axis]) for axis in (0, 1))
            regions.append(RegionTable(name=f"T{index + 1:02d}", rows=rows, columns=columns))
        return tuple(regions)


def _sine(before: Point, corner: Point, after: Point) -> float:
    """Sine of the angle by which an outline turns at a corner."""
    cross = (corner[0] - before[0]) * (after[1] - corner[1]) - (corner[1] - before[1]) * (after[0] - corner[0])
    return cross / max(math.dist(before, corner) * math.dist(corner, after), 1e-9)


def _between(start: Point, end: Point, share: float) -> Point:
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


def _span(one: float, other: float, margin: float) -> tuple[int, int]:
    """The half-open range of the pixels whose centres lie between two coordinates, or within `margin` of them."""
    first = max(math.ceil(min(one, other) - max(margin, 0.5)), 0)
    return first, max(math.floor(max(one, other) + margin) + 1, first + 1)

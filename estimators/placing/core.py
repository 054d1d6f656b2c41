"""Places a core in a picture of its response, starting from its nominal corners."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..inputs import Array, UnusableError
from .counting import OR_SIDE_FINS, TOO_FAR, first_tube, in_frame
from .ends import TubeEnd, find_ends
from .lattice import band_width, fit_outline, lock_to_stripes, noses_are_bright
from .pattern import CorePattern
from .prior import Prior
from .profile import ProfileFit
from .projection import ALONG, PARAMETERS, Projection, least_squares
from .response import Response
from .section import CrossSection

__all__ = ["CorePattern", "Placement", "UnusableError", "place_core"]

_BARE_METAL, _USUAL_NOSE, _USUAL_BARE_TUBE = 0.2, 0.2, 0.7
_USUAL_BLUR_PX = 0.8
_FEW_LINES, _MANY_LINES = 12, 32
_MOST_STEPS = 6
_SETTLED = 1.5  # standard deviations of a step
_END_EFFECT = 0.003  # of the length: metal beside a header lags, so a tube seems to end early
_CORNER_SLACK_PX = 2.0
_FAINT_NOSES = 0.6
_MOST_MISFIT, _MOST_MISFIT_UNCOUNTED = 0.12, 0.04
_MOST_LOST = 0.05  # of an outer tube's length, beyond what the nominal place leaves out of the picture
_MOST_ZOOM, _MOST_STRETCH, _MOST_DISTORTION = 0.1, 0.05, 0.15
_MOST_WIDENING = 0.4  # pitches
_FEW_PIXELS, _NEARLY_A_PITCH = 3.0, 0.75
_NOT_AS_WIDE = "the part's tubes cannot be counted, and what responds is not as wide as the rig's {} tubes"


@dataclass(frozen=True)
class Placement:
    """Where a core lies in the frame, and how its tubes look there.

    `along` is 0 at the first tube's inlet end and 1 at its other end. `across` is in pitches: k on tube k + 1's axis.
    """

    projection: Projection
    corners: tuple[tuple[float, float], ...]
    shift_px: tuple[float, float]
    """Rows and columns from the nominal corners' mean to these corners'."""
    turn_deg: float
    """From the nominal direction, anticlockwise as the picture is shown."""
    distortion: float
    """The lens's radial displacement of the frame's corner over its distance from the centre. Barrel is negative."""
    blur: float
    """Standard deviation across the tubes, in pitches, of all that smears the response: optics, pixel and block."""
    tube_share: float
    """The visible width of a tube over the pitch."""
    nose_contrast: float
    """A nose's response over the fins' at their roots. It is 1 for bare tubes."""
    length_std: float
    """Relative standard uncertainty of the scale along the tubes."""
    misfit: float = 0.0
    """The rms, over the response's level, by which the picture differs from the fitted pattern all along the core."""

    @classmethod
    def nominal(cls, pattern: CorePattern, frame_shape: tuple[int, int]) -> Self:
        """The core at its nominal corners, with the usual look."""
        prior = Prior(pattern, frame_shape)
        covariance = least_squares(prior.equations(prior.nominal))[1]
        return cls._of(prior.nominal, _usual_section(pattern, prior.nominal, 1), covariance)

    @classmethod
    def _of(cls, projection: Projection, section: CrossSection, covariance: Array, misfit: float = 0.0) -> Self:
        pattern = section.pattern
        corners = np.transpose(projection.pixels(np.array([0, 1, 0, 1]), np.repeat([0, pattern.tubes - 1], 2)))
        nominal = np.array(pattern.corners)
        now, before = (complex(*(points[1::2] - points[::2]).sum(axis=0)) for points in (corners, nominal))
        shift = (corners - nominal).mean(axis=0)
        slopes = projection.linearised(corners[:, 0], corners[:, 1], ALONG)[1]
        stretches = slopes[1::2] - slopes[::2]
        variances = np.diag(stretches @ covariance[:PARAMETERS, :PARAMETERS] @ stretches.T)
        return cls(
            projection,
            corners=tuple((row, column) for row, column in corners.tolist()),
            shift_px=(float(shift[0]), float(shift[1])),
            turn_deg=math.degrees(np.angle(now / before)),
            distortion=projection.distortion,
            blur=section.blur,
            tube_share=section.share,
            nose_contrast=section.contrast,
            length_std=math.sqrt(variances.mean() + _END_EFFECT**2),
            misfit=misfit,
        )

    def pixels(self, along: Array | float, across: Array | float) -> tuple[Array, Array]:
        """The full frame's rows and columns of these points. The arguments broadcast."""
        return self.projection.pixels(along, across)

    def coordinates(self, rows: Array | float, columns: Array | float) -> tuple[Array, Array]:
        """Along and across at these pixels of the full frame: the inverse of `pixels`."""
        return self.projection.coordinates(rows, columns)


def place_core(
    response: Array,
    pattern: CorePattern,
    frame_shape: tuple[int, int],
    block: tuple[int, int] = (1, 1),
    origin: tuple[int, int] = (0, 0),
) -> Placement:
    """Find a core near its nominal corners, or raise `UnusableError` with the reason.

    `response` is the rms of each place's change in time, NaN where unusable. Its element [i, j] is the mean of the
    frame's pixels from origin + (i, j) * block up to the next block.
    """
    prior = Prior(pattern, frame_shape)
    placement = place_near(response, pattern, prior, block, origin)
    _check_seat(placement.projection, prior.nominal, pattern)
    return placement


def place_near(
    response: Array, pattern: CorePattern, prior: Prior, block: tuple[int, int], origin: tuple[int, int]
) -> Placement:
    """`place_core` under a given prior, however far from its nominal corners the core is found."""
    rows, columns = np.abs(np.subtract(pattern.corners[1], pattern.corners[0]))
    picture = Response.of(response, block, origin, is_upright=bool(rows > columns))
    projection, section, is_counted = _roughly(picture, pattern, prior)
    expected = section
    fit = ProfileFit(picture, projection, pattern.tubes, _FEW_LINES)
    projection, section, _ = _settle(fit, projection, section, expected, prior, [])
    ends = find_ends(picture, projection, section)
    # With no stripes, each line tells only its two sides, so more are taken.
    fit = ProfileFit(picture, projection, pattern.tubes, _MANY_LINES * (1 if is_counted else 2))
    projection, section, covariance = _settle(fit, projection, section, expected, prior, ends)
    misfit, or_else = fit.misfit(), OR_SIDE_FINS if pattern.has_fins and not is_counted else ""
    if misfit > _MOST_MISFIT or (not is_counted and (misfit > _MOST_MISFIT_UNCOUNTED or fit.has_other_stripes())):
        raise UnusableError(f"the part does not look like the rig's core of {pattern.tubes} tubes{or_else}")
    if not is_counted and not _is_as_wide(projection, prior, pattern.tubes, has_length=len(ends) == 2):
        raise UnusableError(_NOT_AS_WIDE.format(pattern.tubes) + or_else)
    if pattern.has_fins and section.contrast > _FAINT_NOSES:
        # Faint stripes make a rough lattice, on which the glow beside a core can pass for one more fin.
        grid = picture.rectified(projection, pattern.tubes)
        if first_tube(grid, picture, pattern, projection, prior.nominal)[0]:
            raise UnusableError("the part could be placed one tube off")
    _check_view(picture, projection, prior.nominal, pattern.tubes)
    return Placement._of(projection, section, covariance, misfit)


def _settle(
    fit: ProfileFit,
    projection: Projection,
    section: CrossSection,
    expected: CrossSection,
    prior: Prior,
    ends: list[TubeEnd],
) -> tuple[Projection, CrossSection, Array]:
    """Gauss-Newton steps until they are within their own uncertainty. Also gives the parameters' covariance."""
    covariance = np.empty(0)
    for _ in range(_MOST_STEPS):
        step, covariance = least_squares(
            fit.equations(projection, section),
            section.prior(expected),
            prior.equations(projection),
            *(end.equations(projection) for end in ends),
        )
        projection, section = projection.stepped(step[:PARAMETERS]), section.stepped(step[PARAMETERS:])
        _check_size(projection, prior, section.pattern.tubes)
        if (np.abs(step) < _SETTLED * np.sqrt(np.diag(covariance))).all():
            break
    return projection, section, covariance


def _roughly(picture: Response, pattern: CorePattern, prior: Prior) -> tuple[Projection, CrossSection, bool]:
    """A start for the fit with every tube under its own number, and whether stripes let the tubes be counted."""
    section = _usual_section(pattern, prior.nominal, picture.block[1])
    striped = lock_to_stripes(picture, pattern, prior)
    if striped is None:
        section = replace(section, contrast=1.0, share=section.share if pattern.has_fins else 0.95)
    lattice = striped or fit_outline(picture, pattern, prior, section.share)
    _check_size(lattice, prior, pattern.tubes, OR_SIDE_FINS if pattern.has_fins and not striped else "")
    grid = picture.rectified(lattice, pattern.tubes)
    if striped and not pattern.has_fins:
        section = replace(section, share=band_width(grid, picture))
    elif striped and noses_are_bright(grid, picture, section.share):
        section = replace(section, contrast=1.2)
    elif striped:
        lattice, grid = lattice.renumbered(0.5), grid.half_a_pitch_on()
    first, found = first_tube(grid, picture, pattern, lattice, prior.nominal)
    if not striped and found < pattern.tubes:
        raise UnusableError(_NOT_AS_WIDE.format(pattern.tubes))
    return lattice.renumbered(first), section, bool(striped)


def _usual_section(pattern: CorePattern, nominal: Projection, block: int) -> CrossSection:
    blur = math.hypot(_USUAL_BLUR_PX, block / math.sqrt(12)) / nominal.scales(pattern.tubes)[1]
    share = pattern.tube_share or (_USUAL_NOSE if pattern.has_fins else _USUAL_BARE_TUBE)
    return CrossSection(pattern, min(max(blur, 0.04), 0.3), share, _BARE_METAL if pattern.has_fins else 1.0)


def _check_size(projection: Projection, prior: Prior, tubes: int, or_else: str = "") -> None:
    """Refuse a core of another size or other proportions."""
    expected = prior.nominal.scales(tubes)
    length, pitch = np.divide(projection.scales(tubes), expected)
    slack = _CORNER_SLACK_PX / (expected[1] * tubes)
    if not (
        abs(pitch - 1) < _MOST_ZOOM + slack
        and abs(length / pitch - 1) < _MOST_STRETCH * prior.slack + slack
        and abs(projection.distortion) < _MOST_DISTORTION
    ):
        raise UnusableError(f"the part has another size or pitch than the rig's core of {tubes} tubes{or_else}")


def _is_as_wide(projection: Projection, prior: Prior, tubes: int, has_length: bool) -> bool:
    """Where tubes cannot be counted the width must vouch for their number. A length that was seen gives the scale."""
    length, pitch = np.divide(projection.scales(tubes), prior.nominal.scales(tubes))
    return bool(abs(pitch / (length if has_length else 1) - 1) * (tubes - 1) <= _MOST_WIDENING * prior.slack)


def _check_seat(projection: Projection, nominal: Projection, pattern: CorePattern) -> None:
    """Refuse a core whose middle lies too far across from its place: by default, nearer to the next tube's.

    Fine pitches are allowed a few pixels all the same. A lone tube has no neighbour to be taken for.
    """
    pitch_px, middle = nominal.scales(pattern.tubes)[1], (pattern.tubes - 1) / 2
    usual_px = max(pitch_px / 2, min(_FEW_PIXELS, _NEARLY_A_PITCH * pitch_px)) if pattern.tubes > 1 else math.inf
    pitches = abs(float(nominal.coordinates(*projection.pixels(0.5, middle))[1]) - middle)
    if pitches * pitch_px > (pattern.most_shift_px or usual_px):
        how_far = "one tube off" if round(pitches) == 1 else "too far from its place"
        raise UnusableError(
            f"the part lies {how_far}, by {pitches * pitch_px:.1f} pixels across its tubes; seat it in the fixture, "
            "or correct corners_px or most_shift_px under [core]"
        )


def _check_view(picture: Response, projection: Projection, nominal: Projection, tubes: int) -> None:
    """Refuse a core of which less is seen than at its nominal place."""
    axes = np.linspace(0.005, 0.995, 100), np.array([[0], [tubes - 1]])
    now, before = projection.pixels(*axes), nominal.pixels(*axes)
    shape = nominal.frame_shape
    if (in_frame(*before, shape).mean(axis=1) - in_frame(*now, shape).mean(axis=1)).max() > _MOST_LOST:
        raise UnusableError("the part lies partly outside the picture")
    if (picture.covers(*before).mean(axis=1) - picture.covers(*now).mean(axis=1)).max() > 2 * _MOST_LOST:
        raise UnusableError(TOO_FAR)

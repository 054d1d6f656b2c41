"""Where a core's tubes were found, as turned boxes to draw over the picture."""

import math

import msgspec

from ..stream.results import Result

_WIDTH = 0.5  # of the pitch


def placed_tubes(result: Result | None) -> dict[str, dict[str, float]]:
    """Each tube's `top`, `left`, `tall` and `wide` in pixels, and its clockwise `angle` in degrees about its middle.

    It is empty unless the result's summary has the corners of a core of two tubes or more.
    """
    text = result.summary.get("found_corners_px") if result else None
    if result is None or not isinstance(text, str) or len(result.regions) < 2:
        return {}
    # As x + iy from the picture's corner, whose pixel has its centre at (0, 0).
    first_in, first_out, last_in, last_out = (complex(x + 0.5, y + 0.5) for y, x in msgspec.json.decode(text))
    step_in, step_out = (gap / (len(result.regions) - 1) for gap in (last_in - first_in, last_out - first_out))
    width, places = _WIDTH * abs(step_in + step_out) / 2, {}
    for index, region in enumerate(result.regions):
        start, end = first_in + index * step_in, first_out + index * step_out
        middle, axis = (start + end) / 2, end - start
        if abs(axis.imag) > abs(axis.real):
            tall, wide, slope = abs(axis), width, -axis.real / axis.imag
        else:
            tall, wide, slope = width, abs(axis), axis.imag / axis.real
        corner = {"top": middle.imag - tall / 2, "left": middle.real - wide / 2}
        places[region.name] = corner | {"tall": tall, "wide": wide, "angle": math.degrees(math.atan(slope))}
    return places

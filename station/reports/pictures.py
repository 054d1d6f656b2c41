"""A stored map in false colour, with its scale and the regions' outlines."""

import base64
import io
import math
from collections.abc import Mapping, Sequence

import numpy as np
from markupsafe import Markup
from PIL import Image
from plotly.colors import hex_to_rgb

from ...dashboard.charts import colours_for
from ...dashboard.wording import shown_as
from ...stream.calibration import Array
from ...stream.state import Box
from .drawing import LETTER_WIDTH, Axis, Drawing, shortened

_WIDTH, _WIDEST, _TALLEST, _SMALLEST = 340, 284, 230, 70
_TOP = 16
_NO_VALUE = (228, 230, 233)


def _png(shares: Array, colours: Sequence[str]) -> str:
    """Values from 0 to 1 as a false-colour PNG in a data URL."""
    stops = np.array([hex_to_rgb(colour) for colour in colours])
    ramp = [np.interp(np.linspace(0, 1, 255), np.linspace(0, 1, len(stops)), channel) for channel in stops.T]
    image = Image.fromarray(np.where(np.isnan(shares), 0, 1 + np.rint(shares * 254)).astype(np.uint8))
    image.putpalette(np.vstack([_NO_VALUE, np.column_stack(ramp)]).astype(np.uint8).tobytes())
    file = io.BytesIO()
    image.save(file, "PNG")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def map_picture(key: str, values: Array, step: int, regions: Sequence[Box], looks: Mapping[str, str]) -> Markup:
    """`values` holds every `step`th pixel. `looks` says which regions stand out."""
    name, unit, factor, offset = shown_as(key)
    values = values * factor + offset
    low, high = map(float, np.nanpercentile(values, [1, 99] if unit == "°" else [0, 100]))
    colours = colours_for(unit)
    upright = sum(np.ptp(box.rows) - np.ptp(box.columns) for box in regions) >= 0
    label_width = (max((len(shortened(box.name, 6)) for box in regions), default=0) + 0.3) * LETTER_WIDTH * 0.85
    left = 0 if upright else label_width + 4
    rows, columns = values.shape
    zoom = min((_WIDEST - left) / columns, _TALLEST / rows)
    width, height = max(columns * zoom, _SMALLEST), max(rows * zoom, _SMALLEST)

    drawing = Drawing(_WIDTH, _TOP + height + 6, f"{name}, {unit}")
    fill = {"y": _TOP, "height": height, "preserveAspectRatio": "none"}
    drawing.add(
        "image",
        "map",
        x=left,
        width=width,
        href=_png(np.clip((values - low) / (high - low or 1), 0, 1), colours),
        **fill,
    )
    drawing.add("image", "", x=left + width + 8, width=9, href=_png(np.linspace(1, 0, 64)[:, None], colours), **fill)
    for place, label in Axis(low, high, _TOP + height, _TOP).ticks(finest=1e-4 * abs(high)):
        drawing.line("axis", left + width + 17, place, left + width + 20, place)
        drawing.add("text", "start", label, x=left + width + 22, y=place + 3.5)

    # A stored value is the pixel at the start of its block, and is drawn over the whole block.
    lead = (step - 1) / 2
    x = Axis(-lead, columns * step - lead, left, left + width)
    y = Axis(-lead, rows * step - lead, _TOP, _TOP + height)
    labelled: list[float] = []
    for box in sorted(regions, key=lambda box: looks.get(box.name, "good") == "good"):
        look = looks.get(box.name, "good")
        (x0, x1), (y0, y1) = map(x, box.columns), map(y, box.rows)
        for layer in ("halo", "outline") if look != "good" else ("outline",):
            drawing.add("rect", f"{layer} {look}", x=x0, y=y0, width=x1 - x0, height=y1 - y0)
        middle, room = ((x0 + x1) / 2, label_width) if upright else ((y0 + y1) / 2, 9)
        if min((abs(middle - other) for other in labelled), default=math.inf) >= room:
            labelled.append(middle)
            anchor, at = ("middle", (middle, _TOP - 4)) if upright else ("end", (left - 4, middle + 3))
            drawing.add("text", f"small {anchor} {look}", shortened(box.name, 6), x=at[0], y=at[1])
    return drawing.markup()

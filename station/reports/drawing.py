"""A small SVG builder for printed charts. It builds an XML tree, so that users' text is escaped."""

import math
from dataclasses import dataclass
from xml.etree import ElementTree

from markupsafe import Markup

LETTER_WIDTH = 6.2
"""Of the labels, on average, in the drawing's units."""


class Drawing:
    """An SVG that scales with the page. Each shape's `look` is a CSS class of the style sheet."""

    def __init__(self, width: float, height: float, title: str) -> None:
        box = f"0 0 {width:.0f} {height:.0f}"
        self._root = ElementTree.Element("svg", {"viewBox": box, "role": "img", "aria-label": title})

    def add(self, tag: str, look: str, text: str | None = None, **attributes: float | str) -> None:
        """Add a shape."""
        written = {name: value if isinstance(value, str) else f"{value:.1f}" for name, value in attributes.items()}
        ElementTree.SubElement(self._root, tag, {"class": look} | written).text = text

    def line(self, look: str, x1: float, y1: float, x2: float, y2: float) -> None:
        """Add a straight line."""
        self.add("line", look, x1=x1, y1=y1, x2=x2, y2=y2)

    def markup(self) -> Markup:
        """The drawing, for a template."""
        return Markup(ElementTree.tostring(self._root, encoding="unicode"))

    def document(self) -> str:
        """The drawing as an SVG file of its own."""
        root = ElementTree.Element("svg", self._root.attrib, xmlns="http://www.w3.org/2000/svg")
        root.extend(self._root)
        return ElementTree.tostring(root, encoding="unicode")


@dataclass(frozen=True)
class Axis:
    """A linear scale from the values `low` to `high` onto the coordinates `start` to `stop`."""

    low: float
    high: float
    start: float
    stop: float

    def __call__(self, value: float) -> float:
        """A value's coordinate, clamped to the axis."""
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0.5
        return self.start + min(max(share, 0), 1) * (self.stop - self.start)

    def ticks(self, finest: float = 0.0) -> list[tuple[float, str]]:
        """The places and labels of three to seven round values, at least `finest` apart."""
        rough = max((self.high - self.low) / 6.5, finest, 1e-12)
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * multiple for multiple in (1, 2, 5, 10) if decade * multiple >= rough)
        places = max(0, -math.floor(math.log10(step) + 1e-9))
        values = (step * i for i in range(math.ceil(self.low / step), math.floor(self.high / step) + 1))
        return [(self(value), f"{value:.{places}f}".replace("-", "−")) for value in values]


def shortened(name: str, letters: int = 9) -> str:
    """A name that fits beside a chart. Names tend to differ at their end, so that is kept."""
    return name if len(name) <= letters else f"…{name[1 - letters :]}"

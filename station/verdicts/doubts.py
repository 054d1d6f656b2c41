"""Reasons why a part cannot pass although each measured tube is within its limits."""

import itertools
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..measurement import Measurement, Reading
from ..rig import Rig
from .verdict import COVERAGE

TUBE_GAIN = (0.5, 2.0)
BANK_GAIN = (0.5, 1.5)
"""Poor paint lowers a bank's response, but nothing harmless raises it much."""
UNLISTED = "add a region, or set all_tubes = false under [limits] if it is not to be judged"
_WIDE = 1.5
_EVEN = 0.2  # of the pitch


@dataclass(frozen=True)
class Lane:
    """A region's range of pixels across the direction of flow."""

    name: str
    first: int
    end: int

    @property
    def middle(self) -> float:
        """Its centre, with pixels' centres at whole numbers."""
        return (self.first + self.end - 1) / 2


def is_upright(rig: Rig) -> bool:
    """Whether the tubes run down the picture's rows."""
    return rig.required.flow_towards in ("top", "bottom")


def lanes_of(rig: Rig) -> list[Lane]:
    """The regions in their order across the bank. There are none unless each is drawn to stand for one tube."""
    if rig.method.kind not in ("periodic", "flush") or rig.has_derived_regions:
        return []
    lanes = (Lane(region.name, *(region.columns if is_upright(rig) else region.rows)) for region in rig.regions)
    return sorted(lanes, key=lambda lane: lane.middle)


def pitch_of(lanes: list[Lane]) -> float | None:
    """The usual distance between neighbouring regions, in pixels."""
    return statistics.median_low(b.middle - a.middle for a, b in itertools.pairwise(lanes)) if lanes[1:] else None


def region_doubts(rig: Rig) -> Iterator[str]:
    """What the regions alone show: a tube measured twice, two measured as one, or an empty place in an even row."""
    lanes = lanes_of(rig)
    if twice := [(a, b) for a, b in itertools.combinations(lanes, 2) if a.first < b.end and b.first < a.end]:
        a, b = twice[0]
        yield f"regions {a.name} and {b.name} overlap or lie on the same tube, so another tube may go unmeasured"
    elif wide := _too_wide(lanes):
        yield f"region {wide.name} is far wider than the others, and may cover two tubes; give each tube its own"
    elif rig.limits.all_tubes and (pitch := pitch_of(lanes)):
        steps = {(a, b): (b.middle - a.middle) / pitch for a, b in itertools.pairwise(lanes)}
        if all(abs(step - round(step)) <= _EVEN for step in steps.values()):
            for (a, b), step in steps.items():
                if round(step) > 1:
                    yield f"there is room for a tube between {a.name} and {b.name}, but no region; {UNLISTED}"


def _too_wide(lanes: list[Lane]) -> Lane | None:
    """The tubes of a bank are alike, and none is wider than the distance between two."""
    if len(lanes) < 2:
        return None
    usual = statistics.median_low(lane.end - lane.first for lane in lanes)
    closest = min(b.middle - a.middle for a, b in itertools.pairwise(lanes))
    return next((lane for lane in lanes if lane.end - lane.first > max(closest, _WIDE * usual)), None)


def doubted(measurement: Measurement, doubts: tuple[str, ...]) -> Measurement:
    """The measurement with these doubts on every tube, and with those that its own gains raise."""
    common = measurement.summary.get("common_gain")
    if isinstance(common, float) and not BANK_GAIN[0] <= common <= BANK_GAIN[1]:
        cure = "check the emissivity, the camera's scale, the meter and the tube's sizes"
        doubts += (f"the bank shows {common:.0%} of the response that the rig predicts; {cure}",)
    readings = tuple(
        replace(reading, doubt=next(iter(doubts), None) or reading.doubt or _gain_doubt(reading))
        for reading in measurement.readings
    )
    return replace(measurement, readings=readings, warnings=(*measurement.warnings, *doubts))


def _gain_doubt(reading: Reading) -> str | None:
    gain = reading.gain
    if gain and not TUBE_GAIN[0] - COVERAGE * gain.std <= gain.value <= TUBE_GAIN[1] + COVERAGE * gain.std:
        return f"{reading.name} shows {gain.value:.0%} of the expected response: check its region, paint and contacts"
    return None

"""The monitor's output types: results, their maps and plots, and audit-trail events."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import msgspec

from .calibration import Array

Status = Literal["no_data", "starved", "overfed", "low_htc", "high_htc", "undecided", "surface", "ok"]
Verdict = Literal["pass", "fail", "unknown"]
Priority = Literal["low", "medium", "high"]
Master = Literal["good", "bad"]
Figure = float | int | bool | str | None
"""One entry of a summary. Its key ends in its unit."""

YEAR_2000_NS = 946_684_800 * 10**9
"""Earlier times are a recording's own seconds, and no date."""

FAILING: frozenset[Status] = frozenset({"starved", "overfed", "low_htc", "high_htc"})


class RegionResult(msgspec.Struct, frozen=True):
    """One region of one result. A value that cannot be had is None.

    Shares are fractions of the bank's median. `*_min_*` and `*_max_*` are the tightest limits in force.
    `margin` is the distance to the nearest limit as a fraction of that limit's reference, negative outside.
    `firm` says that the status is sure enough to act on while data is still coming in.
    `reason` explains in words any status but `ok`. `details` holds the method's own figures.
    """

    name: str
    status: Status
    h_w_m2k: float | None = None
    h_std_w_m2k: float | None = None
    flow_kg_s: float | None = None
    flow_std_kg_s: float | None = None
    h_share: float | None = None
    h_share_std: float | None = None
    flow_share: float | None = None
    flow_share_std: float | None = None
    h_min_w_m2k: float | None = None
    h_max_w_m2k: float | None = None
    flow_min_kg_s: float | None = None
    flow_max_kg_s: float | None = None
    gain: float | None = None
    margin: float | None = None
    firm: bool = False
    reason: str | None = None
    details: dict[str, Figure] = {}


class Result(msgspec.Struct, frozen=True):
    """One window's measurement and verdict.

    `time_ns` is the acquisition time of its last frame, and `window_s` the span of data behind it. `part` numbers
    the parts of a store from 1, and is None in continuous monitoring. `final` marks a part's one verdict, or the
    last result of a recording. `rig` names the stored rig file that produced it. `master` marks the check of a
    master part, and `retest_of` is the last part before it with the same serial number.
    """

    method: str
    verdict: Verdict | None
    regions: tuple[RegionResult, ...] = ()
    summary: dict[str, Figure] = {}
    warnings: tuple[str, ...] = ()
    time_ns: int = 0
    window_s: float = 0.0
    final: bool = False
    part: int | None = None
    serial: str | None = None
    recipe: str | None = None
    rig: str = ""
    master: Master | None = None
    retest_of: int | None = None


class Series(msgspec.Struct, frozen=True):
    """One curve of a plot. Gaps are NaN."""

    name: str
    x: tuple[float, ...]
    y: tuple[float, ...]
    style: Literal["line", "dashed", "points"] = "line"


class Plot(msgspec.Struct, frozen=True):
    """A method's own plot, of one region or (with `region` None) of the whole scene. Labels carry units.

    With `axes="polar"`, x is an angle in degrees.
    """

    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    region: str | None = None
    axes: Literal["linear", "log", "polar"] = "linear"


@dataclass(frozen=True)
class Detail:
    """The maps and plots behind a result. Map names end in their unit; NaN stands where there is no value."""

    time_ns: int
    maps: Mapping[str, Array]
    plots: tuple[Plot, ...] = ()


EventKind = Literal[
    "raised", "cleared", "acknowledged", "shelved", "unshelved", "gap", "notice", "station", "part", "change"
]


class Event(msgspec.Struct, frozen=True):
    """One line of the audit trail. The first five kinds concern the alarm named in `alarm`.

    `time_ns` is acquisition time; `wall_ns` and `until_ns` (the end of a shelving) are the host's Unix time.
    The store gives each event its `number`, rising from 1. `data` is JSON for programs.
    """

    kind: EventKind
    text: str
    time_ns: int
    wall_ns: int
    alarm: str | None = None
    priority: Priority | None = None
    region: str | None = None
    user: str | None = None
    until_ns: int | None = None
    part: int | None = None
    serial: str | None = None
    data: str | None = None
    number: int = 0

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
    """One region of one result. A value that cannot be had is None."""

    name: str
    """The region's name."""
    status: Status
    """The first status that applies."""
    h_w_m2k: float | None = None
    """The values and their standard uncertainties."""
    h_std_w_m2k: float | None = None
    """The values and their standard uncertainties."""
    flow_kg_s: float | None = None
    """The values and their standard uncertainties."""
    flow_std_kg_s: float | None = None
    """The values and their standard uncertainties."""
    h_share: float | None = None
    """The same as fractions of the bank's median."""
    h_share_std: float | None = None
    """The same as fractions of the bank's median."""
    flow_share: float | None = None
    """The same as fractions of the bank's median."""
    flow_share_std: float | None = None
    """The same as fractions of the bank's median."""
    h_min_w_m2k: float | None = None
    """The tightest limits in force."""
    h_max_w_m2k: float | None = None
    """The tightest limits in force."""
    flow_min_kg_s: float | None = None
    """The tightest limits in force."""
    flow_max_kg_s: float | None = None
    """The tightest limits in force."""
    gain: float | None = None
    """The surface's response over the expected one."""
    margin: float | None = None
    """The distance to the nearest limit as a fraction of that limit's reference, negative outside."""
    firm: bool = False
    """The status is sure enough to act on while data is still coming in."""
    reason: str | None = None
    """Any status but `ok`, in words."""
    details: dict[str, Figure] = {}
    """The method's own figures for the region."""


class Result(msgspec.Struct, frozen=True):
    """One window's measurement and verdict."""

    method: str
    """The rig's `kind`."""
    verdict: Verdict | None
    """`pass`, `fail` or `unknown`, or none where the rig sets no limits."""
    regions: tuple[RegionResult, ...] = ()
    """One entry for each tube or region."""
    summary: dict[str, Figure] = {}
    """The method's own figures for the whole."""
    warnings: tuple[str, ...] = ()
    """They include the reason for any value that cannot be had."""
    time_ns: int = 0
    """The last frame's time: Unix time for a live camera, and the recording's own for a file."""
    window_s: float = 0.0
    """The span of data behind the result."""
    final: bool = False
    """Marks a part's one verdict, or a recording's last result."""
    part: int | None = None
    """The part's number in its store, from 1. None in continuous monitoring."""
    serial: str | None = None
    """The part's serial number."""
    recipe: str | None = None
    """The part's recipe. None for the main rig."""
    rig: str = ""
    """The stored version of the rig that produced it."""
    master: Master | None = None
    """`good` or `bad` for a master part."""
    retest_of: int | None = None
    """The last part before with the same serial number."""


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
    """One line of the audit trail."""

    kind: EventKind
    """`raised`, `cleared`, `acknowledged`, `shelved` or `unshelved` for an alarm; else `gap`, `notice`, `station`,
    `part` or `change`."""
    text: str
    """For people."""
    time_ns: int
    """Acquisition time."""
    wall_ns: int
    """The host's Unix time."""
    alarm: str | None = None
    """Of the alarm, where the event concerns one."""
    priority: Priority | None = None
    """Of the alarm, where the event concerns one."""
    region: str | None = None
    """The tube or region concerned, if any."""
    user: str | None = None
    """Who acted, if anyone."""
    until_ns: int | None = None
    """The end of a shelving, in the host's Unix time."""
    part: int | None = None
    """Of the part, where the event concerns one."""
    serial: str | None = None
    """Of the part, where the event concerns one."""
    data: str | None = None
    """JSON, for programs."""
    number: int = 0
    """Given by the store, rising from 1."""

"""The monitor's heartbeat: all that a viewer, a driver or a plant output needs besides the results."""

from typing import Annotated, Literal

import msgspec

from .results import Master, Priority, Verdict

HEARTBEAT_S = 0.25
STALE_S = 2.0
"""A station whose heartbeat is older than this must be taken as stalled."""
BLIND_S = 3.0
"""The longest that a heater or a valve stays on without a usable frame. A shutter correction takes less."""


class Box(msgspec.Struct, frozen=True, omit_defaults=True):
    """A region as the rig gives it. Ranges are half-open. An editor may say which region it `was`, by name."""

    name: str
    rows: tuple[int, int]
    columns: tuple[int, int]
    was: str | None = None


class Core(msgspec.Struct, frozen=True):
    """A `[core]` as the rig gives it."""

    tubes: int
    pitch_mm: float
    length_mm: float
    corners_px: Annotated[tuple[tuple[float, float], ...], msgspec.Meta(min_length=4, max_length=4)]
    passes: tuple[int, ...] = ()


class Layout(msgspec.Struct, frozen=True):
    """The rig in use. `shift` is how far the present part sits from the regions, in rows and columns.

    `derived_regions` follow from a core or from probes, and cannot be drawn. `version` names the stored rig.
    The tolerances are None where tubes have taught limits of their own.
    """

    name: str
    method: str
    regions: tuple[Box, ...] = ()
    shift: tuple[int, int] = (0, 0)
    flow_towards: str | None = None
    flow_tolerance: float | None = None
    htc_tolerance: float | None = None
    recipe: str | None = None
    recipes: tuple[str, ...] = ()
    by_part: bool = False
    simulated: bool = False
    editable: bool = False
    derived_regions: bool = False
    version: str = ""


class PartState(msgspec.Struct, frozen=True):
    """The part in the station, or the last one. `verdict` is None while it is being measured.

    The fields from `recipe` on are those of its `Result`.
    """

    number: int
    serial: str
    started_ns: int
    elapsed_s: float
    limit_s: float
    verdict: Verdict | None = None
    flagged: tuple[str, ...] = ()
    recipe: str | None = None
    rig: str = ""
    master: Master | None = None
    retest_of: int | None = None


class Tally(msgspec.Struct, frozen=True):
    """Verdicts of all parts in the store but master parts, and the yield, in which each serial number counts once."""

    passed: int = 0
    failed: int = 0
    unknown: int = 0
    serials: int = 0
    passed_first: int = 0
    passed_last: int = 0


class MasterState(msgspec.Struct, frozen=True):
    """A master part and its last check. `problem` says why that does not hold now, and `due` when it will end."""

    serial: str
    kind: Master
    recipe: str | None = None
    part: int | None = None
    checked_ns: int | None = None
    problem: str | None = None
    due: str = ""
    blocks_pass: bool = False


class Alarm(msgspec.Struct, frozen=True):
    """An alarm that is active, unacknowledged or shelved. Times are the host's Unix time."""

    id: str
    priority: Priority
    text: str
    since_ns: int
    active: bool
    acknowledged: bool
    shelved_until_ns: int | None = None
    region: str | None = None


class SourceHealth(msgspec.Struct, frozen=True):
    """One source's counts since the monitor started. `bad` frames arrived but could not be used."""

    name: str
    rate_hz: float = 0.0
    received: int = 0
    lost: int = 0
    bad: int = 0
    silent_s: float = 0.0
    silent: bool = False
    ended: bool = False
    fault: str | None = None


class ProcessHealth(msgspec.Struct, frozen=True):
    """One of the processes that are supervised together with the monitor."""

    name: str
    fault: str | None = None


class StoreHealth(msgspec.Struct, frozen=True):
    """`indexed` is the share done while the index is rebuilt. `damage` tells the first few of `damaged` places."""

    indexed: float | None = None
    damaged: int = 0
    damage: tuple[str, ...] = ()
    disk_days: float | None = None


class Health(msgspec.Struct, frozen=True):
    """How the station itself is doing. `latency_s` runs from a window's last frame to its published result."""

    sources: tuple[SourceHealth, ...] = ()
    malformed: int = 0
    latency_s: float | None = None
    clock_offset_s: float | None = None
    disk_free_bytes: int | None = None
    disk_total_bytes: int | None = None
    store_fault: str | None = None
    processes: tuple[ProcessHealth, ...] = ()
    store: StoreHealth = StoreHealth()


class Playback(msgspec.Struct, frozen=True):
    """A replay's position and speed. `speed` is None at full speed."""

    position_s: float
    duration_s: float
    speed: float | None
    paused: bool


class State(msgspec.Struct, frozen=True):
    """The monitor's heartbeat.

    Sent every `HEARTBEAT_S` and whenever a part starts or ends.

    `phase` is `waiting` before the first frame, `stalled` while a source is silent, and `ended` after a recording.
    In `waiting` and `stalled` no verdict may be shown as current. `hottest_k` is the part's hottest spot in the
    latest frame, or None if that is unknown. `last_parts` runs from the newest back. `versions` has each recipe's;
    "" is the main rig.
    """

    layout: Layout
    phase: Literal["waiting", "running", "stalled", "ended"]
    wall_ns: int
    time_ns: int = 0
    health: Health = Health()
    alarms: tuple[Alarm, ...] = ()
    part: PartState | None = None
    last_parts: tuple[PartState, ...] = ()
    tally: Tally = Tally()
    hottest_k: float | None = None
    playback: Playback | None = None
    store: str | None = None
    versions: dict[str, str] = {}
    masters: tuple[MasterState, ...] = ()

"""The requests that operators and plants send to the monitor, which is the only writer, and its reply."""

import msgspec

from .state import Box


class StartPart(msgspec.Struct, frozen=True, tag="start_part"):
    """A part is in place. Refused while another is being measured. Without a serial number, one is made."""

    serial: str | None = None
    recipe: str | None = None
    user: str | None = None


class AbortPart(msgspec.Struct, frozen=True, tag="abort_part"):
    """End the present part as `unknown`. With `part`, only if it is the one with that number."""

    part: int | None = None
    user: str | None = None


class Acknowledge(msgspec.Struct, frozen=True, tag="acknowledge"):
    """Acknowledge one alarm, or with None all of them. With `seen_ns`, none that was raised after that time."""

    alarm: str | None = None
    user: str = "operator"
    seen_ns: int | None = None


class Shelve(msgspec.Struct, frozen=True, tag="shelve"):
    """Silence an alarm for a time. Zero seconds puts it back."""

    alarm: str
    seconds: float
    user: str = "operator"


class SaveSetup(msgspec.Struct, frozen=True, tag="save_setup"):
    """Write regions and relative limits to the rig file, and measure with them from now on."""

    regions: tuple[Box, ...]
    flow_tolerance: float | None
    htc_tolerance: float | None


class Play(msgspec.Struct, frozen=True, tag="play"):
    """Steer a replay. What is None stays as it is; a speed of 0 is full speed."""

    paused: bool | None = None
    speed: float | None = None
    seek_s: float | None = None


Request = StartPart | AbortPart | Acknowledge | Shelve | SaveSetup | Play


class Reply(msgspec.Struct, frozen=True):
    """Whether a request was carried out, and if not, why. `part` is the number of a part just started."""

    ok: bool
    text: str = ""
    part: int | None = None

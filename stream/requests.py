"""The requests that operators and plants send to the monitor, which is the only writer, and its reply."""

import msgspec

from .state import Box, Core


class StartPart(msgspec.Struct, frozen=True, tag="start_part"):
    """Start a part that is in place. Refused while another is being measured. Without a serial, one is made."""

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


class Masters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A `[masters]` table as the rig gives it."""

    good: str | None = None
    bad: str | None = None
    bad_tubes: tuple[str, ...] = ()
    every_hours: float | None = None
    every_parts: int | None = None
    block_pass: bool = False


class Setup(msgspec.Struct, frozen=True):
    """What an editor may change of a recipe's `file`. `taught` counts the tubes with limits of their own.

    `by_hand` says how the file differs from the version in use. `warnings` are those that every result would carry.
    """

    recipe: str | None
    version: str
    file: str
    regions: tuple[Box, ...]
    flow_tolerance: float | None
    htc_tolerance: float | None
    core: Core | None = None
    derived_regions: bool = False
    taught: int = 0
    by_hand: str = ""
    masters: Masters | None = None
    warnings: tuple[str, ...] = ()


class ReadSetup(msgspec.Struct, frozen=True, tag="read_setup"):
    """Ask for a recipe's `setup`, which holds its `version`. None is the main rig."""

    recipe: str | None = None


class SaveSetup(msgspec.Struct, frozen=True, tag="save_setup"):
    """Write regions or a core, and relative limits, to a recipe's file, and measure with them from now on.

    Here and below, `version` is the one that was edited. The request is refused if the file is another by now.
    """

    regions: tuple[Box, ...]
    flow_tolerance: float | None
    htc_tolerance: float | None
    core: Core | None = None
    recipe: str | None = None
    version: str | None = None
    user: str | None = None


class SaveMasters(msgspec.Struct, frozen=True, tag="save_masters"):
    """Set a recipe's master parts, or with None remove them."""

    masters: Masters | None
    recipe: str | None = None
    version: str | None = None
    user: str | None = None


class TeachIn(msgspec.Struct, frozen=True, tag="teach_in"):
    """Give each tube of a recipe the limits that these good parts, by number, teach."""

    parts: tuple[int, ...]
    least_tolerance: float = 0.05
    recipe: str | None = None
    version: str | None = None
    user: str | None = None


class Restore(msgspec.Struct, frozen=True, tag="restore"):
    """Put an earlier version of a recipe back in use."""

    to: str
    recipe: str | None = None
    version: str | None = None
    user: str | None = None


class Play(msgspec.Struct, frozen=True, tag="play"):
    """Steer a replay. What is None stays as it is; a speed of 0 is full speed."""

    paused: bool | None = None
    speed: float | None = None
    seek_s: float | None = None


Revise = SaveSetup | SaveMasters | TeachIn | Restore
"""The requests that make a new version of a recipe."""
Request = StartPart | AbortPart | Acknowledge | Shelve | ReadSetup | Revise | Play


class Reply(msgspec.Struct, frozen=True):
    """Whether a request was carried out, and if not, why. `part` is the number of a part just started.

    `setup` is the recipe as it is now, after a `ReadSetup`, a save, or a refusal for a conflict.
    """

    ok: bool
    text: str = ""
    part: int | None = None
    setup: Setup | None = None

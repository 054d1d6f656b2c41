"""What a teach-in proposes, as the dashboard and the command line show it."""

import msgspec

from .results import Verdict


class TaughtLimit(msgspec.Struct, frozen=True):
    """One tube's normal `share` of the median. `spread` (one standard deviation) and `tolerance` are fractions of it.

    `needed` is the tolerance that the spread asks for. It is more than `tolerance` where the recipe's own caps it.
    """

    share: float
    spread: float
    tolerance: float
    needed: float


class TubeProposal(msgspec.Struct, frozen=True):
    """The limits proposed for one tube."""

    name: str
    flow: TaughtLimit | None = None
    h: TaughtLimit | None = None


class Outlier(msgspec.Struct, frozen=True):
    """A chosen part that is unlike the others, and in what."""

    part: int
    serial: str
    text: str


class Rejudged(msgspec.Struct, frozen=True):
    """A past part whose verdict would have been another."""

    part: int
    serial: str
    was: Verdict | None
    would_be: Verdict
    text: str


class Proposal(msgspec.Struct, frozen=True):
    """Limits from the good `parts`, for this `version` of a recipe, and what they do to the last `tried` parts."""

    recipe: str | None
    version: str
    parts: tuple[int, ...]
    tubes: tuple[TubeProposal, ...]
    outliers: tuple[Outlier, ...] = ()
    notes: tuple[str, ...] = ()
    tried: int = 0
    rejudged: tuple[Rejudged, ...] = ()

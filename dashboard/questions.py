"""The questions that the Quality and Set-up views ask. None of them changes anything."""

from typing import Annotated, Any, Literal

import msgspec

from ..stream.queries import PartQuery
from ..stream.state import Core
from ..stream.store import Store
from . import wording

_LISTED = 100


class PartsQuestion(msgspec.Struct, frozen=True):
    """Ask for a recipe's parts that a teach-in may choose from, after the newest `skip`."""

    recipe: str | None = None
    skip: Annotated[int, msgspec.Meta(ge=0)] = 0


class FindQuestion(msgspec.Struct, frozen=True):
    """Ask for the regions in the picture, or for the corners of a `core` that is roughly like this one."""

    core: Core | None = None


class StudyQuestion(msgspec.Struct, frozen=True):
    """Ask for a study's report. `reference` is a table of reference values for the type 1 study of `serial`."""

    kind: Literal["capability", "gauge-rr", "type-1"]
    recipe: str | None = None
    since: str = ""
    until: str = ""
    serial: str = ""
    reference: bytes | None = None


def teachable_parts(store: Store, question: PartsQuestion) -> list[dict[str, Any]]:
    """Newest first."""
    parts = store.find_parts(PartQuery(recipe=question.recipe or "", is_master=False), _LISTED, question.skip)
    return [
        {"part": part.part, "serial": part.serial, "time": wording.moment(part.time_ns), "verdict": part.verdict}
        for part in reversed(parts)
    ]

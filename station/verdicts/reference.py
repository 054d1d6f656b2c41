"""The reference part: a saved result that each tube is compared with, if that part was good and of this geometry."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import msgspec

from ...drivers.files.text import encoding_of
from ...estimators.value import Value
from ...stream.errors import InputError
from ...stream.results import Result
from ..rig import Rig

Quantity = Literal["flow", "h"]
GEOMETRY = "geometry"
"""The key of a result's summary that holds `geometry_of` its rig."""
_CURE = "save one from a good part with: tubewatch analyze RIG --json"
_PLACING = {"view_starts_at_mm", "flow_towards", "corners_px"}


@dataclass(frozen=True)
class Reference:
    """Each region's values. A part that is unfit to compare with has none, and `flaw` says why."""

    values: Mapping[tuple[str, Quantity], Value] = field(default_factory=dict)
    flaw: str | None = None


def geometry_of(rig: Rig) -> str:
    """A short hash of the part's dimensions, which does not change with where the camera sees it."""
    tables = {name: getattr(rig, name) for name in ("tube", "fins", "fin", "core")}
    sizes = {name: table.model_dump(exclude_defaults=True, exclude=_PLACING) for name, table in tables.items() if table}
    return hashlib.sha256(msgspec.json.encode([len(rig.regions), sizes], order="sorted")).hexdigest()[:8]


def read_reference(path: Path, content: bytes, method: str | None, rig: Rig | None) -> Reference:
    """The reference in a file's content. Raises `InputError` if it is none at all."""
    try:
        part = msgspec.json.decode(content.decode(encoding_of(content) or "utf-8").lstrip("\ufeff"), type=Result)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a reference part ({error}); {_CURE}") from error
    if method and part.method != method:
        raise InputError(f"{path}: the reference part was measured by the {part.method} method; {_CURE}")
    values: dict[tuple[str, Quantity], Value] = {}
    for region in part.regions:
        if region.h_w_m2k and region.h_w_m2k > 0:
            values[region.name, "h"] = Value(region.h_w_m2k, region.h_std_w_m2k or 0.0)
        if region.flow_kg_s and region.flow_kg_s > 0:
            values[region.name, "flow"] = Value(region.flow_kg_s, region.flow_std_kg_s or 0.0)
    if not values:
        raise InputError(f"{path}: the reference part holds no measured region; {_CURE}")
    flaw = _flaw(part, rig)
    return Reference(flaw=f"the reference part in {path.name} {flaw}; {_CURE}") if flaw else Reference(values)


def _flaw(part: Result, rig: Rig | None) -> str | None:
    unsound = [f"{region.name} {region.status}" for region in part.regions if region.status not in ("ok", "surface")]
    if unsound or part.verdict in ("fail", "unknown"):
        outcome = "itself failed" if part.verdict == "fail" else "was undecided"
        return f"{outcome} ({', '.join(unsound[:5])})" if unsound else outcome
    if rig is None:
        return None
    if rig.regions and {region.name for region in part.regions} != {region.name for region in rig.regions}:
        return f"has other tubes than the rig's {len(rig.regions)}"
    # A reference saved by release 1.0 states no geometry.
    return "has another geometry" if part.summary.get(GEOMETRY) not in (None, geometry_of(rig)) else None

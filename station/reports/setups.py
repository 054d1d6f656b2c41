"""The summary of a stored rig that a report prints."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

from ...stream.errors import InputError
from ...stream.state import Box
from ...stream.store import Store
from ..rig import Rig
from ..rig.catalog import stored_rig
from ..rig.operation import LimitsTable, TaughtTube
from .quantities import FLOW, FLOW_SHARE, H_SHARE, H, Quantity

# Devices and outputs are left out: their addresses are not for a page that leaves the plant.
_TABLES = ("method", "core", "tube", "fins", "fin", "wall", "fluid", "limits", "masters", "tolerances")


@dataclass(frozen=True)
class RecordedSetup:
    """A stored rig. `tables` has a line of keys and values for each table; `problem` says why it has none."""

    fingerprint: str
    name: str = ""
    simulated: bool = False
    regions: tuple[Box, ...] = ()
    limits: LimitsTable = field(default_factory=LimitsTable)
    tables: Mapping[str, list[str]] = field(default_factory=dict)
    problem: str | None = None

    passes: tuple[tuple[str, ...], ...] = ()
    """The tubes that share a median."""

    def bounds(self, quantity: Quantity, tube: str | None = None) -> tuple[float | None, float | None]:
        """The lower and upper limit on a quantity: those of a tube, or those that all share but for a teach-in."""
        limits = self.limits
        if tolerance := {FLOW_SHARE: limits.flow_tolerance, H_SHARE: limits.htc_tolerance}.get(quantity):
            share, own = limits.tubes.get(tube or "", TaughtTube()).limit(quantity.name.lower())
            return share * (1 - (own or tolerance)), share * (1 + (own or tolerance))
        absolute = {FLOW: (limits.flow_min_kg_s, limits.flow_max_kg_s), H: (limits.htc_min_w_m2k, limits.htc_max_w_m2k)}
        return absolute.get(quantity, (None, None))

    def tolerance(self, quantity: Quantity, typical: float, tube: str | None = None) -> float | None:
        """The width between a tube's limits, or the narrowest of any tube. A lone minimum or maximum has none."""
        limits = self.limits
        of_reference = dict(zip((FLOW, H), limits.reference_tolerances, strict=True))
        ends = [self.bounds(quantity, name) for name in ([tube] if tube or not limits.tubes else limits.tubes)]
        widths = [high - low for low, high in ends if low and high] + [2 * typical * (of_reference.get(quantity) or 0)]
        return min(filter(None, widths), default=None)


def _is_shown(table: str, value: object) -> bool:
    return table == "core" or isinstance(value, str | int | float)


def _written(value: object) -> str:
    return f"[{', '.join(map(_written, value))}]" if isinstance(value, tuple) else str(value)


def _passes(rig: Rig) -> tuple[tuple[str, ...], ...]:
    names = iter(region.name for region in rig.regions)
    return tuple(tuple(itertools.islice(names, size)) for size in (rig.core and rig.core.passes) or [len(rig.regions)])


def read_setup(store: Store, fingerprint: str) -> RecordedSetup:
    """A rig that cannot be read here, as for lack of a plug-in driver, does not hold up the report."""
    try:
        rig = stored_rig(store, fingerprint)
    except InputError as error:
        return RecordedSetup(fingerprint, problem=str(error))
    tables = {
        name: [f"{key} = {_written(value)}" for key, value in keys.items() if _is_shown(name, value)]
        for name in _TABLES
        if (table := getattr(rig, name)) and (keys := table.model_dump(exclude_unset=True))
    }
    if rig.limits.tubes:
        tables["limits"].append(f"taught limits for {len(rig.limits.tubes)} tubes")
    if rig.probe_positions_mm:
        tables["probes"] = rig.probe_labels
    regions = () if rig.views else tuple(Box(region.name, region.rows, region.columns) for region in rig.regions)
    return RecordedSetup(
        fingerprint, rig.name, rig.camera.driver == "simulator", regions, rig.limits, tables, passes=_passes(rig)
    )

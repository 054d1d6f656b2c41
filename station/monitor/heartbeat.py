"""Fields of the heartbeat (`State`): the rig's layout, the peak temperature and the disk space."""

import shutil
from pathlib import Path

from ...stream.state import Box, Layout
from ..inspection.pipeline import Pipeline
from ..rig import Rig


def layout_of(pipeline: Pipeline, recipes: tuple[str, ...], editable: bool) -> Layout:
    """The rig in use, as viewers need it."""
    rig, cycle = pipeline.window.rig, pipeline.cycle
    return Layout(
        name=rig.name,
        method=rig.method.kind,
        regions=tuple(Box(region.name, region.rows, region.columns) for region in rig.regions),
        shift=cycle.shift if cycle else (0, 0),
        flow_towards=_flow_towards(rig),
        flow_tolerance=None if rig.limits.tubes else rig.limits.flow_tolerance,
        htc_tolerance=None if rig.limits.tubes else rig.limits.htc_tolerance,
        recipe=cycle.recipe if cycle else None,
        recipes=recipes,
        by_part=cycle is not None,
        simulated=rig.camera.driver == "simulator",
        editable=editable,
        derived_regions=rig.has_derived_regions,
        version=pipeline.window.rig_name,
    )


def _flow_towards(rig: Rig) -> str | None:
    """The side of the picture that all the fluid moves to, if there is one."""
    if rig.core:
        return rig.core.flow_towards if len(rig.core.passes) < 2 else None
    return rig.tube.flow_towards if rig.tube and not rig.probe_positions_mm else None


def disk_bytes(folder: Path) -> tuple[int | None, int | None]:
    """Free and total space."""
    try:
        usage = shutil.disk_usage(folder)
    except OSError:
        return None, None
    return usage.free, usage.total

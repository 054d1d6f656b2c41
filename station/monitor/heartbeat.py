"""Fields of the heartbeat (`State`): the rig's layout, the peak temperature and the disk space."""

import math
import shutil
from pathlib import Path

import numpy as np

from ...estimators.inputs import Picture
from ...stream.messages import Frame
from ...stream.state import Box, Layout
from ..inspection.pipeline import Pipeline
from ..inspection.window import Window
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
        flow_tolerance=rig.limits.flow_tolerance,
        htc_tolerance=rig.limits.htc_tolerance,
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


def hottest_k(window: Window, frame: Frame) -> float | None:
    """The hottest two neighbouring pixels round the regions, so that one stuck pixel stops no heater.

    None if nothing can be read there, or if the spot is past the camera's range.
    """
    regions = window.rig.regions if window.suits(frame.counts.shape) else ()
    spans = [[region.rows for region in regions], [region.columns for region in regions]]
    box = tuple(slice(np.min(span), np.max(span)) if regions else slice(None) for span in spans)
    picture = window.radiometry.picture(frame, 0.0)
    values, raw = picture.values[box], frame.counts[box]
    if not values.size:
        return None
    if values.dtype.kind == "f":
        ceiling = getattr(frame.calibration, "saturation", None) or (65535 if raw.dtype.kind == "u" else math.inf)
        values = np.where(raw >= ceiling, np.inf, np.nan_to_num(values, nan=-np.inf))
    pairs = np.minimum(values[1:], values[:-1]), np.minimum(values[:, 1:], values[:, :-1])
    pairs = () if window.rig.probe_positions_mm else pairs  # Probes lie far apart, and each speaks for itself.
    peak = np.array([max((pair.max() for pair in pairs if pair.size), default=values.max())])
    kelvin = Picture(0.0, peak, picture.kelvin_per_count, picture.offset_k, picture.saturation).kelvin()[0]
    return float(kelvin) if np.isfinite(kelvin) else None


def disk_bytes(folder: Path) -> tuple[int | None, int | None]:
    """Free and total space."""
    try:
        usage = shutil.disk_usage(folder)
    except OSError:
        return None, None
    return usage.free, usage.total

"""One simulated part as plain arrays, made in this process from a rig's text."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import fsolve

from tubewatch.drivers.simulator.bank_scene import BankScene
from tubewatch.station.methods.bank.scene import bank_rig
from tubewatch.station.methods.flush.scene import flush_rig
from tubewatch.station.rig import Rig, parse_rig
from tubewatch.stream.messages import Frame, Samples

UNPAINTED_BENCH = {
    "room_c": 23.0,
    "spread": 0.03,
    "misplace_px": 3.0,
    "misplace_deg": 2.0,
    "perspective": 0.03,
    "distortion": -0.03,
    "detector_lag_s": 0.012,
}
"""Keys of `[simulator]` for a core as it comes off the line."""
PAINTED_BENCH = UNPAINTED_BENCH | {
    "emissivity_slope": 0.03,
    "paint_lag_s": [0.003, 0.025],
    "current_spread": 0.04,
    "clamp_heat": 0.03,
    "clamp_capacity_j_k": 5.0,
    "arrives_warm_k": 6.0,
    "inlet_cycle_k": 0.1,
    "heating_starts_s": 2.0,
}
"""The same for painted tubes between clamps."""
POOR_CAMERA = {"noise_k": 0.05, "blur_sigma_px": 0.7, "stripes_k": 0.015, "flicker_k": 0.01}
"""Keys of `[camera]`."""


@dataclass(frozen=True)
class SimulatedPart:
    """`frames` are in kelvin. `h` and `flow` are each tube's truth, and `corners` where a core's truly lie."""

    rig: Rig
    messages: list
    frames: np.ndarray
    times_s: np.ndarray
    power_times_s: np.ndarray
    power_w: np.ndarray
    tubes: tuple
    h: np.ndarray
    flow: np.ndarray
    corners: np.ndarray | None


def simulate_part(text, seconds, part=1):
    """The first `seconds` of a `flush` or `periodic` simulator rig. Each `part` has its own scatter, paint and pose."""
    rig = parse_rig(text, Path("simulated.toml"))
    flush = rig.method.kind == "flush"
    bank = (flush_rig if flush else bank_rig)(rig)
    scene = BankScene(bank, rig.simulator.valve_opens_s if flush else rig.simulator.heating_starts_s, part)
    messages = list(rig.camera.record(scene, seconds))
    frames = [message for message in messages if isinstance(message, Frame)]
    logs = [] if flush else [message for message in messages if isinstance(message, Samples)]
    tubes = scene.truth()
    return SimulatedPart(
        rig,
        messages,
        np.array([frame.counts for frame in frames]) * frames[0].calibration.kelvin_per_count,
        np.array([frame.stamp.time_ns for frame in frames]) / 1e9,
        np.array([time_ns for log in logs for time_ns in log.times_ns]) / 1e9,
        np.array([volts * amperes for log in logs for volts, amperes, *_ in log.values]),
        tubes,
        np.array([tube.h for tube in tubes]),
        np.array([tube.flow for tube in tubes]),
        _seen(bank.pose(part), np.array(rig.core.corners_px).T).T if rig.core else None,
    )


def _seen(pose, points):
    target = pose.undistorted(points)
    return fsolve(lambda at: (pose.nominal(at.reshape(2, -1)) - target).ravel(), points.ravel()).reshape(2, -1)

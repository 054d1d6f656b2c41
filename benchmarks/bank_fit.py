"""The periodic method on a simulated bank of 48 tubes that fills the picture: a frame's intake, and an update."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from measuring import SHAPE, Row, seconds, show

from tubewatch.drivers.simulator.camera import SimulatedCamera
from tubewatch.estimators import Picture
from tubewatch.station.inspection.window import Window
from tubewatch.station.methods.method import method_of
from tubewatch.station.rig import Rig, parse_rig
from tubewatch.stream.messages import Frame

TUBES, PITCH_PX, WIDTH_PX = 48, 13, 8
FINS = {"height_mm": 8.0, "thickness_mm": 0.1, "pitch_mm": 1.25, "depth_mm": 16.0}
FAULTS = [{"tubes": "T05", "flow": 0.7}, {"tubes": "T17", "h": 0.7}, {"tubes": "T30", "paint": 0.8}]


def bank_rig(finned: bool, frame_rate_hz: float, heating_starts_s: float, ports_model: str = "lumped") -> Rig:
    """Multiport tubes, of which one is starved, one fouled and one badly painted."""
    ports = {"shape": "multiport", "ports": 7, "port_width_mm": 2.0, "port_height_mm": 1.2, "wall_mm": 0.4}
    water = {"density_kg_m3": 998.2, "heat_capacity_j_kgk": 4184.0, "conductivity_w_mk": 0.6, "viscosity_pa_s": 0.001}
    tables: dict[str, Any] = {
        "camera": {"driver": "simulator", "shape": SHAPE, "pixel_size_mm": 0.35, "frame_rate_hz": frame_rate_hz},
        "electrical": {"driver": "simulator"},
        "method": {"kind": "periodic", "frequency_hz": 0.05},
        "tube": ports | {"web_mm": 0.4, "heated_length_mm": 300.0, "view_starts_at_mm": 60.0, "flow_towards": "bottom"},
        "wall": {"conductivity_w_mk": 200.0, "density_kg_m3": 2700.0, "heat_capacity_j_kgk": 900.0},
        "fluid": {"name": "water", "temperature_c": 20.0} | water,
        "limits": {"flow_tolerance": 0.15, "htc_tolerance": 0.15},
        "simulator": {
            "flow_model": ports_model,
            "spread": 0.03,
            "heating_starts_s": heating_starts_s,
            "faults": FAULTS,
            "step_s": 0.5 / frame_rate_hz,
        },
        "regions": [
            {"name": f"T{i + 1:02}", "rows": [0, SHAPE[0]], "columns": [8 + i * PITCH_PX, 8 + i * PITCH_PX + WIDTH_PX]}
            for i in range(TUBES)
        ],
    }
    return parse_rig(tomlkit.dumps(tables | ({"fins": FINS} if finned else {})), Path("bank.toml"))


def update(finned: bool, steady: bool, ports_model: str) -> Row:
    """From the window to a judged result, which must find the three faults and no other."""
    rig = bank_rig(finned, 2.0, -20.0, ports_model) if steady else bank_rig(finned, 25.0, 0.5, ports_model)
    window = Window(rig)
    assert isinstance(rig.camera, SimulatedCamera)
    for message in rig.camera.record(method_of(rig).scene(rig), 200.0 if steady else 5.5):
        if isinstance(message, Frame):
            window.add_frame(message)
        else:
            window.add_samples(message)
    flagged = {region.name: region.status for region in window.measure().result.regions if region.status != "ok"}
    if flagged != {"T05": "starved", "T17": "low_htc", "T30": "surface"}:
        raise RuntimeError(f"the fit that was to be timed is wrong: it flags {flagged}")
    ours, limit_ms = seconds(window.measure), 500 if finned else 100
    bank, span = "with fins" if finned else "bare", "ten periods" if steady else "5 s from switching on"
    return Row(
        f"h and flow of {TUBES} {ports_model} tubes, {bank}, {span}",
        f"{ours * 1e3:.0f} ms",
        target=f"under {limit_ms} ms",
        met=ours * 1e3 < limit_ms,
    )


def intake() -> Row:
    """The lock-in, the screen and the tubes' profiles together, at 100 frames a second."""
    rig = bank_rig(False, 100.0, 0.5)
    estimator, numbers = method_of(rig).measurer(rig, SHAPE).estimator, itertools.count()
    frames, out = np.random.default_rng(0).normal(30_000, 2, (8, *SHAPE)).astype(np.uint16), np.empty(SHAPE, np.uint16)

    def feed() -> None:
        number = next(numbers)
        estimator.add_frame(Picture(number / 100, frames[number % len(frames)], 0.01))

    ours = seconds(feed, calls=2500, rounds=3)
    copy = seconds(lambda: np.copyto(out, frames[next(numbers) % len(frames)]), calls=2000)
    return Row(
        f"Periodic method, taking in one frame of {TUBES} tubes",
        f"{ours * 1e6:.0f} µs, {ours / copy:.1f} x",
        f"copying it, {copy * 1e6:.0f} µs",
    )


def measure() -> list[Row]:
    """The periodic method's rows."""
    cases = (False, "lumped"), (True, "lumped"), (False, "laminar")
    return [intake(), *(update(finned, *case) for finned in (False, True) for case in cases)]


if __name__ == "__main__":
    show(measure())

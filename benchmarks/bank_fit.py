"""The bank's fit on simulated parts: placing and verdict for finned cores by both methods, and the periodic method's
intake and updates on 48 regions that fill the picture."""

import itertools
import statistics
import time
from collections.abc import Iterable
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
from tubewatch.stream.messages import Frame, Samples

TUBES, PITCH_PX, WIDTH_PX = 48, 13, 8
FINS = {"height_mm": 8.0, "thickness_mm": 0.1, "pitch_mm": 1.25, "depth_mm": 16.0}
FAULTS = [{"tubes": "T05", "flow": 0.7}, {"tubes": "T17", "h": 0.7}, {"tubes": "T30", "paint": 0.8}]
PORTS = {"shape": "multiport", "ports": 7, "port_width_mm": 2.0, "port_height_mm": 1.2, "wall_mm": 0.4, "web_mm": 0.4}
WATER = {"density_kg_m3": 998.2, "heat_capacity_j_kgk": 4184.0, "conductivity_w_mk": 0.6, "viscosity_pa_s": 0.001}
ALUMINIUM = {"conductivity_w_mk": 200.0, "density_kg_m3": 2700.0, "heat_capacity_j_kgk": 900.0}
CORES = {48: (SHAPE, 12), 200: ((320, 1280), 6)}
"""By the number of tubes: the picture's shape, and the pitch in pixels."""
_STARTS_S, _FIRST_FIT_S, _UPDATE_S, _ROUNDS = 1.0, 6.0, 1.0, 3
_MOST_COLD_S, _MOST_WARM_S, _MOST_GROWTH = 1.5, 0.3, 5


def bank_rig(finned: bool, frame_rate_hz: float, heating_starts_s: float, ports_model: str = "lumped") -> Rig:
    """Multiport tubes, of which one is starved, one fouled and one badly painted."""
    tables: dict[str, Any] = {
        "camera": {"driver": "simulator", "shape": SHAPE, "pixel_size_mm": 0.35, "frame_rate_hz": frame_rate_hz},
        "electrical": {"driver": "simulator"},
        "method": {"kind": "periodic", "frequency_hz": 0.05},
        "tube": PORTS | {"heated_length_mm": 300.0, "view_starts_at_mm": 60.0, "flow_towards": "bottom"},
        "wall": ALUMINIUM,
        "fluid": {"name": "water", "temperature_c": 20.0} | WATER,
        "limits": {"flow_tolerance": 0.15, "htc_tolerance": 0.15},
        "simulator": {
            "flow_model": ports_model,
            "spread": 0.03,
            "cells": 60,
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


def core_rig(method: str, tubes: int) -> Rig:
    """A finned core with laminar ports that lies a little off its place. One tube is starved and one fouled."""
    (shape, pitch_px), pitch_mm, length_mm = CORES[tubes], 10.0, 360.0
    length_px, width_px = length_mm * pitch_px / pitch_mm, pitch_px * (tubes - 1)
    top, left = (shape[0] - length_px) / 2, (shape[1] - width_px) / 2
    corners = [[top + row, left + column] for column in (0, width_px) for row in (0, length_px)]
    tables: dict[str, Any] = {
        "camera": {"driver": "simulator", "shape": shape, "frame_rate_hz": 25.0, "noise_k": 0.03, "blur_sigma_px": 0.6},
        "method": {"kind": method},
        "core": {"tubes": tubes, "pitch_mm": pitch_mm, "length_mm": length_mm, "corners_px": corners},
        "tube": PORTS,
        "fins": FINS,
        "wall": ALUMINIUM,
        "fluid": {"name": "water", "temperature_c": 20.0} | WATER,
        "limits": {"flow_tolerance": 0.15, "htc_tolerance": 0.2},
        "simulator": {"flow_model": "laminar", "flow_kg_s": 0.009, "spread": 0.03, "cells": 60, "step_s": 0.04}
        | {"misplace_px": 2.0, "misplace_deg": 0.3, "faults": [FAULTS[0], {"tubes": "T17", "h": 0.6}]},
    }
    if method == "flush":
        tables["simulator"] |= {"valve_opens_s": _STARTS_S, "header_delay_s": 0.3, "hose_lag_s": 0.2}
    else:
        tables |= {"electrical": {"driver": "simulator"}, "tube": PORTS | {"heated_length_mm": length_mm}}
        tables["method"]["frequency_hz"] = 0.1
        paint = {"tube_emissivity": 1.0, "fin_emissivity": 1.0, "patchy_paint": 0.0, "patchy_fins": 0.0}
        tables["simulator"] |= paint | {"heating_starts_s": _STARTS_S}
    return parse_rig(tomlkit.dumps(tables), Path("core.toml"))


def feed(window: Window, messages: Iterable[Frame | Samples], until_s: float = np.inf) -> None:
    """Pass messages on until the window spans this long."""
    for message in messages:
        if isinstance(message, Frame):
            window.add_frame(message)
        else:
            window.add_samples(message)
        if window.elapsed_s >= until_s:
            return


def verdict_s(window: Window) -> float:
    """The CPU time from a core's window to its verdict, which must name the two faults and no other."""
    start = time.process_time()
    result = window.measure().result
    spent = time.process_time() - start
    flagged = {region.name: region.status for region in result.regions if region.status != "ok"}
    if result.verdict != "fail" or flagged != {"T05": "starved", "T17": "low_htc"}:
        raise RuntimeError(f"the fit that was to be timed is wrong: it flags {flagged}")
    return spent


def core_times(method: str, tubes: int) -> tuple[float, float]:
    """The median times of a part's first verdict, and of the one after another second of data."""
    rig, rounds = core_rig(method, tubes), []
    assert isinstance(rig.camera, SimulatedCamera)
    method_of(rig).warm_up()
    recorded = list(rig.camera.record(method_of(rig).scene(rig), _FIRST_FIT_S + 1.1 * _UPDATE_S))
    for _ in range(_ROUNDS):
        window, messages = Window(rig), iter(recorded)
        feed(window, messages, _FIRST_FIT_S)
        cold = verdict_s(window)
        feed(window, messages, _FIRST_FIT_S + _UPDATE_S)
        rounds.append((cold, verdict_s(window)))
    cold, warm = map(statistics.median, zip(*rounds, strict=True))
    return cold, warm


def cores(method: str) -> Iterable[Row]:
    """The rows of one method. The larger core's limits are a multiple of the smaller one's."""
    times, limits = {tubes: core_times(method, tubes) for tubes in CORES}, (_MOST_COLD_S, _MOST_WARM_S)
    for tubes, ((rows, columns), _) in CORES.items():
        first = f"Placing and verdict, {method}: {tubes} finned tubes with resolved ports, {columns} x {rows}"
        works = first, "The same, a warm-started update"
        for work, ours, small, limit in zip(works, times[tubes], times[TUBES], limits, strict=True):
            most = limit if tubes == TUBES else _MOST_GROWTH * limit
            beside = "" if tubes == TUBES else f"{ours / small:.1f} x the {small:.2f} s of {TUBES} tubes"
            yield Row(work, f"{ours:.2f} s", beside, f"{most:g} s", ours <= most)


def update(finned: bool, steady: bool, ports_model: str) -> Row:
    """From the window to a judged result, which must find the three faults and no other."""
    rig = bank_rig(finned, 2.0, -20.0, ports_model) if steady else bank_rig(finned, 25.0, 0.5, ports_model)
    window = Window(rig)
    assert isinstance(rig.camera, SimulatedCamera)
    feed(window, rig.camera.record(method_of(rig).scene(rig), 200.0 if steady else 5.5))
    flagged = {region.name: region.status for region in window.measure().result.regions if region.status != "ok"}
    if flagged != {"T05": "starved", "T17": "low_htc", "T30": "surface"}:
        raise RuntimeError(f"the fit that was to be timed is wrong: it flags {flagged}")
    ours, limit_ms = seconds(window.measure, rounds=_ROUNDS), 500 if finned else 100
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

    def take() -> None:
        number = next(numbers)
        estimator.add_frame(Picture(number / 100, frames[number % len(frames)], 0.01))

    ours = seconds(take, calls=2500, rounds=3)
    copy = seconds(lambda: np.copyto(out, frames[next(numbers) % len(frames)]), calls=2000)
    return Row(
        f"Periodic method, taking in one frame of {TUBES} tubes",
        f"{ours * 1e6:.0f} µs, {ours / copy:.1f} x",
        f"copying it, {copy * 1e6:.0f} µs",
    )


def measure() -> Iterable[Row]:
    """All rows."""
    yield from (*cores("flush"), *cores("periodic"), intake())
    cases = (False, "lumped"), (True, "lumped"), (False, "laminar")
    yield from (update(finned, *case) for finned in (False, True) for case in cases)


if __name__ == "__main__":
    show(measure())

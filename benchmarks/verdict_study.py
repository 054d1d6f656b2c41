"""How often the quick verdict is right, on simulated banks: `python benchmarks/verdict_study.py --help`.

Each design is a seeded draw of tube, metal, fluid, flow, waveform and camera. Its healthy bank, and its bank with two
starved tubes, are each simulated once and inspected several times with fresh noise, by the station's own estimator
and verdict code. With `--folder` finished designs are kept, so that a run can be stopped and resumed.
"""

import itertools
import json
import math
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import tomlkit
import typer

from tubewatch.drivers.simulator.bank_scene import BankScene
from tubewatch.estimators import correlations
from tubewatch.station.commands.terminal import progress
from tubewatch.station.inspection.parts import PartCycle
from tubewatch.station.inspection.window import Outcome, Window
from tubewatch.station.methods.bank.scene import bank_rig
from tubewatch.station.processes.environment import prepare_process
from tubewatch.station.rig import Rig, parse_rig
from tubewatch.stream.atomic import write_atomically
from tubewatch.stream.messages import Samples, Stamp
from tubewatch.stream.results import FAILING, Result

SPREAD = 0.03
STARVED_FLOW = 0.75
STARVED_TUBES = 2
TIME_LIMIT_S = 20.0
ROWS, WIDTH_PX, PITCH_PX = 60, 5, 10
METALS = {"aluminium": (200.0, 2700.0, 900.0), "copper": (390.0, 8930.0, 385.0), "steel": (15.0, 7900.0, 500.0)}
FLUIDS = {"water": (998.2, 4184.0, 0.598, 1.0e-3), "glycol": (1038.0, 3718.0, 0.465, 2.17e-3)}
_MARKS = {True: "met", False: "MISS", None: ""}
Tables = dict[str, Any]


def draw_tube(random: np.random.Generator, fluid: tuple[float, ...], length_mm: float) -> tuple[Tables, str, Tables]:
    """A tube's section and metal, and the h and flow that suit them."""
    uniform, shape = random.uniform, random.choice(["multiport", "round", "slab"], p=[0.5, 0.3, 0.2]).item()
    _, capacity, conductivity, viscosity = fluid
    if shape == "round":
        bore = uniform(4, 9)
        tube = {"inner_diameter_mm": bore, "outer_diameter_mm": bore + 2 * uniform(0.4, 1.0)}
        area, diameter, metal = math.pi * bore**2 / 4, bore, random.choice(list(METALS)).item()
        re = uniform(3000, 9000)
        nu = correlations.gnielinski(re, viscosity * capacity / conductivity, diameter, length_mm).nusselt
        flow_keys = {"h_flow_exponent": 0.8}
    else:
        if shape == "multiport":
            ports, width, height = int(random.integers(4, 15)), uniform(1.0, 2.5), uniform(0.8, 1.6)
            tube = {"ports": ports, "port_width_mm": width, "port_height_mm": height, "web_mm": uniform(0.25, 0.5)}
            area, diameter, metal = ports * width * height, 2 * width * height / (width + height), "aluminium"
        else:
            width, gap = uniform(10, 25), uniform(0.7, 1.5)
            tube = {"width_mm": width, "gap_mm": gap}
            area, diameter, metal = width * gap, 2 * gap, random.choice(list(METALS)).item()
        tube["wall_mm"] = uniform(0.25, 0.6)
        re, nu = uniform(500, 1800), uniform(4.5, 7.5) * (1.4 if shape == "slab" else 1.0)
        flow_keys = {"h_flow_exponent": 0.2, "entrance_mm": uniform(20, 200) * (random.random() < 0.5)}
    flow_keys |= {"h_w_m2k": nu * conductivity / diameter * 1e3, "flow_kg_s": re * viscosity * area / diameter / 1e3}
    return {"shape": shape} | tube, metal, flow_keys


def draw_design(seed: int) -> tuple[Tables, list[str]]:
    """The tables of a healthy bank's rig, and the tubes that are starved in its faulty twin."""
    random = np.random.default_rng([seed, 99])
    uniform = random.uniform
    fluid, length_mm = random.choice(list(FLUIDS), p=[0.75, 0.25]).item(), uniform(250, 500)
    tube, metal, flow_keys = draw_tube(random, FLUIDS[fluid], length_mm)
    names = [f"T{i + 1:02}" for i in range(random.integers(8, 17))]
    view_starts, view_ends = uniform(0.1, 0.2) * length_mm, uniform(0.75, 0.9) * length_mm
    fluid_keys = "density_kg_m3", "heat_capacity_j_kgk", "conductivity_w_mk", "viscosity_pa_s"
    worn = [{"tubes": random.choice(names).item(), "paint": uniform(0.7, 0.9)}] if random.random() < 0.3 else []
    tables = {
        "camera": {
            "driver": "simulator",
            "seed": seed,
            "pixel_size_mm": (view_ends - view_starts) / ROWS,
            "frame_rate_hz": random.choice([25.0, 30.0, 50.0]).item(),
            "meter_ahead_s": uniform(-0.05, 0.05),
        },
        "electrical": {"driver": "simulator"},
        "method": {"kind": "periodic", "frequency_hz": random.choice([0.05, 0.1, 0.2]).item()},
        "tube": tube | {"heated_length_mm": length_mm, "view_starts_at_mm": view_starts, "flow_towards": "bottom"},
        "wall": dict(zip(("conductivity_w_mk", "density_kg_m3", "heat_capacity_j_kgk"), METALS[metal], strict=True)),
        "fluid": {"name": fluid, "temperature_c": 20.0} | dict(zip(fluid_keys, FLUIDS[fluid], strict=True)),
        "limits": {"flow_tolerance": 0.15, "htc_tolerance": 0.15, "time_limit_s": TIME_LIMIT_S},
        "parts": {"trigger": "heating", "gap_s": TIME_LIMIT_S},  # A waveform's own pauses must not end the part.
        "simulator": flow_keys
        | {
            "spread": SPREAD,
            "waveform": random.choice(["sine", "square", "sine-voltage"]).item(),
            "heating_starts_s": uniform(0.4, 0.6),
            "faults": worn,
        },
        "regions": [
            {"name": name, "rows": [0, ROWS], "columns": [4 + i * PITCH_PX, 4 + i * PITCH_PX + WIDTH_PX]}
            for i, name in enumerate(names)
        ],
    }
    if tube["shape"] == "multiport" and random.random() < 0.25:
        depth = tube["ports"] * (tube["port_width_mm"] + tube["web_mm"])
        tables["fins"] = {
            "height_mm": uniform(6, 10),
            "thickness_mm": 0.1,
            "pitch_mm": uniform(1, 2),
            "depth_mm": depth,
        }
    return tables, random.choice(names, STARVED_TUBES, replace=False).tolist()


def rig_text(seed: int, faulty: bool) -> str:
    """A design's rig. The power is the same for both its banks, and keeps the worst starved tube within 3 K."""
    tables, starved = draw_design(seed)
    keys = tables["simulator"]
    worst = {
        "flow_kg_s": keys["flow_kg_s"] * STARVED_FLOW * (1 - SPREAD),
        "h_w_m2k": keys["h_w_m2k"] * STARVED_FLOW ** keys["h_flow_exponent"] * (1 - SPREAD),
    }
    weakest = bank_rig(_rig(tomlkit.dumps(tables | {"simulator": keys | worst})))
    # That power leaves out the drop across the wall, and the low h at the far end of an entrance.
    keys["power_w"] = 0.9 * weakest.heating.peak_w
    if faulty:
        keys["faults"].append({"tubes": starved, "flow": STARVED_FLOW})
    return tomlkit.dumps(tables)


def _rig(text: str) -> Rig:
    return parse_rig(text, Path("study.toml"))


class Remembered:
    """A scene that can be watched again from the start, by cameras that look at the same times."""

    def __init__(self, scene: BankScene) -> None:
        self.hottest_k = 0.0
        self._scene, self._time_s = scene, 0.0
        self._pictures: dict[float, Any] = {}
        self._readings: dict[float, Mapping[str, float]] = {}

    def advance(self, time_s: float) -> None:
        self._time_s = time_s

    def picture(self) -> Any:
        if self._time_s not in self._pictures:
            self._scene.advance(self._time_s)
            self._pictures[self._time_s] = picture = self._scene.picture()
            self.hottest_k = max(self.hottest_k, float(picture.max()))
        return self._pictures[self._time_s]

    def readings(self) -> Mapping[str, float]:
        if self._time_s not in self._readings:
            self._scene.advance(self._time_s)
            self._readings[self._time_s] = self._scene.readings()
        return self._readings[self._time_s]


def inspect(rig: Rig, scene: Remembered, noise_seed: int) -> Result:
    """A part's verdict, from the station's part cycle: the first firm result, or the one at the time limit."""
    cycle = PartCycle(rig.required.parts, Window(rig), count=0)
    camera = rig.camera.model_copy(update={"seed": noise_seed})
    # The cycle looks for a part only once the power has been off for its gap.
    long_ago_ns = -round(TIME_LIMIT_S * 1e9)
    idle = Samples(Stamp("electrical", 0, 0, long_ago_ns), ("power_w",), np.array([long_ago_ns]), np.zeros((1, 1)))
    for message in itertools.chain([idle], camera.record(scene, TIME_LIMIT_S + 2)):
        for outcome in cycle.take(message, hurry=False):
            if isinstance(outcome, Outcome) and outcome.result.final:
                return outcome.result
    raise RuntimeError(f"design {rig.camera.seed} got no verdict by its time limit")


def inspections(seed: int, faulty: bool, repeats: int) -> Iterator[Tables]:
    """One record for each inspection of one of a design's banks. Errors are in units of the stated uncertainty."""
    rig = _rig(rig_text(seed, faulty))
    starts_s = rig.simulator.heating_starts_s
    bank = BankScene(bank_rig(rig), starts_s)
    scene, truth, starved = Remembered(bank), bank.truth(), draw_design(seed)[1] if faulty else []
    for repeat in range(repeats):
        result = inspect(rig, scene, noise_seed=(seed * 2 + faulty) * 1000 + repeat)
        pairs = list(zip(result.regions, truth, strict=True))
        yield {
            "faulty": faulty,
            "verdict": result.verdict,
            "seconds": round(result.time_ns / 1e9 - starts_s, 3),
            "rise_k": round(scene.hottest_k - bank.rig.view.fluid_k, 3),
            "starved": [region.status for region in result.regions if region.name in starved],
            "others": [region.status for region in result.regions if region.name not in starved],
            "h": [_error(region.h_w_m2k, region.h_std_w_m2k, tube.h) for region, tube in pairs],
            "flow": [_error(region.flow_kg_s, region.flow_std_kg_s, tube.flow) for region, tube in pairs],
        }


def _error(value: float | None, std: float | None, truth: float) -> float | None:
    return None if value is None or not std else round((value - truth) / std, 3)


def run_design(folder: Path, repeats: int, seed: int) -> None:
    """Inspect a design's two banks, and keep the records."""
    started = time.process_time()
    parts = [*inspections(seed, False, repeats), *inspections(seed, True, math.ceil(repeats / STARVED_TUBES))]
    study = {"cpu_s": time.process_time() - started, "parts": parts}
    write_atomically(_file(folder, repeats, seed), json.dumps(study).encode())


def _file(folder: Path, repeats: int, seed: int) -> Path:
    return folder / f"design-{seed}x{repeats}.json"


def figures(designs: list[Tables]) -> list[tuple[str, str, bool | None]]:
    """Each figure's name, its value in words, and whether it meets its target, if it has one. `unknown` is a miss."""
    parts = [part for design in designs for part in design["parts"]]
    healthy = [part["verdict"] for part in parts if not part["faulty"]]
    starved = [status for part in parts for status in part["starved"]]
    beside = [status in FAILING for part in parts if part["faulty"] for status in part["others"]]
    failed, caught = len(healthy) - healthy.count("pass"), sum(status in FAILING for status in starved)
    rows: list[tuple[str, str, bool | None]] = [
        ("Healthy parts not passed (under 0.1%)", _share(failed, len(healthy)), failed < 0.001 * len(healthy)),
        ("Starved tubes caught (over 99.9%)", _share(caught, len(starved)), caught > 0.999 * len(starved)),
        ("Starved tubes named as such, not by their low h", _share(starved.count("starved"), len(starved)), None),
        ("Healthy tubes of faulty banks flagged", _share(sum(beside), len(beside)), None),
    ]
    for quantity in ("h", "flow"):
        inside = [error is not None and abs(error) <= 1.96 for part in parts for error in part[quantity]]
        name = f"True {quantity} inside the 95% interval (93 to 99%)"
        rows.append((name, _share(sum(inside), len(inside)), 0.93 <= statistics.fmean(inside) <= 0.99))
    seconds, rise = [part["seconds"] for part in parts], max(part["rise_k"] for part in parts)
    median = statistics.median(seconds)
    words = f"{median:.1f} s; 95% within {np.percentile(seconds, 95):.1f} s, the longest {max(seconds):.1f} s"
    rows.append(("Median time from switching on to verdict (5 s or less)", words, median <= 5))
    return [*rows, ("Greatest wall rise in view (3 K or less)", f"{rise:.2f} K", rise <= 3)]


def _share(count: int, total: int) -> str:
    return f"{count} of {total}, {count / total:.2%}"


def main(
    designs: Annotated[int, typer.Option(min=1, help="How many designs.")] = 300,
    repeats: Annotated[int, typer.Option(min=2, max=1000, help="Healthy parts a design; half as many starve.")] = 10,
    first: Annotated[int, typer.Option(min=0, help="The first design's seed.")] = 0,
    processes: Annotated[int, typer.Option(min=1, help="How many designs run at once.")] = 1,
    folder: Annotated[Path | None, typer.Option(help="Keep finished designs here, and resume from them.")] = None,
    show: Annotated[int | None, typer.Option(metavar="SEED", help="Only print this design's starved rig.")] = None,
) -> None:
    """Run the study and print its figures. Exits 1 if one misses its target."""
    if show is not None:
        print(rig_text(show, faulty=True))
        return
    prepare_process()  # The workers inherit its one BLAS thread.
    seeds = range(first, first + designs)
    with tempfile.TemporaryDirectory() as scratch:
        folder = folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        waiting = [seed for seed in seeds if not _file(folder, repeats, seed).exists()]
        pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
        with pool, progress("Inspecting", len(waiting)) as advance:
            for count, _ in enumerate(pool.map(partial(run_design, folder, repeats), waiting), 1):
                advance(count)
        done = {seed: json.loads(_file(folder, repeats, seed).read_text()) for seed in seeds}
    rows = figures(list(done.values()))
    print(f"Simulated: {designs} designs from seed {first}, {sum(d['cpu_s'] for d in done.values()):.0f} s of CPU")
    for name, words, met in rows:
        print(f"{_MARKS[met]:4}  {name}: {words}")
    if wrong := [seed for seed, design in done.items() if not all(met for *_, met in figures([design])[:2])]:
        print(f"Designs with a miss: {wrong}")
    raise typer.Exit(1 if any(met is False for *_, met in rows) else 0)


if __name__ == "__main__":
    typer.run(main)

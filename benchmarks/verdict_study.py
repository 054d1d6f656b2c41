"""How often the quick verdict is right, on simulated parts: `python benchmarks/verdict_study.py --help`.

Each design of `study_parts` is simulated once healthy and once faulty. Each of those is seen in several views, and
every view is inspected by the station's own part cycle, which is not told the camera's noise or blur. Views share
their temperatures, so they are not wholly independent. With `--folder` a run can be stopped and resumed.
"""

import itertools
import math
import multiprocessing
import statistics
import tempfile
import time
import zlib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from study_figures import Record, TubeRecord, figures, went_wrong
from study_parts import METHODS, TIME_LIMIT_S, Drawn, Part, draw

from tubewatch.drivers.simulator.bank_scene import BankRig, BankScene
from tubewatch.drivers.simulator.camera import SimulatedCamera
from tubewatch.drivers.simulator.design import Tube
from tubewatch.station.commands.terminal import progress
from tubewatch.station.inspection.parts import PartCycle
from tubewatch.station.inspection.window import Outcome, Window
from tubewatch.station.methods.bank.scene import bank_rig
from tubewatch.station.methods.flush.scene import flush_rig
from tubewatch.station.processes.environment import prepare_process
from tubewatch.station.rig import Rig, parse_rig
from tubewatch.stream.results import Result

_MARKS = {True: "met", False: "MISS", None: ""}


@dataclass(frozen=True)
class Settings:
    """What a record depends on, besides its part and the code."""

    views: int
    update_s: float
    first_fit_s: float
    without: tuple[str, ...]

    def file(self, folder: Path, method: str, design: int) -> Path:
        """Where a design's records are kept."""
        return folder / f"{zlib.crc32(repr(self).encode()):08x}-{method}-{design}.json"


def verdict(rig: Rig, scene: BankScene, first_fit_s: float) -> tuple[Result, int]:
    """A part's final result, and the number of fits that it took."""
    assert isinstance(rig.camera, SimulatedCamera)
    unaware = rig.camera.model_copy(update={"noise_k": None, "blur_sigma_px": None})
    window = Window(rig.model_copy(update={"camera": unaware}))
    cycle, fits = PartCycle(rig.required.parts, window, count=0), 0
    list(cycle.start(window, None, None))
    # Fits are due at multiples of update_s, and the first must fall on one to be a whole update from the second.
    first_s = round((scene.starts_s + first_fit_s) / rig.method.update_s) * rig.method.update_s
    for message in rig.camera.record(scene, 2 * TIME_LIMIT_S):
        for outcome in cycle.take(message, hurry=window.elapsed_s < first_s):
            if isinstance(outcome, Outcome):
                fits += 1
                if outcome.result.final:
                    return outcome.result, fits
    raise RuntimeError("there was no verdict by twice the time limit")


def inspections(parts: list[Part], settings: Settings) -> Iterator[Record]:
    """The records of several views of one build, whose temperatures are found once."""
    histories = None
    for index, part in enumerate(parts):
        started_s, drawn = time.process_time(), draw(part, settings.update_s, settings.without)
        rig = parse_rig(drawn.text, Path(f"{part}.toml"))
        bank, starts_s = _simulated(rig)
        histories = histories or itertools.tee(bank.history(starts_s), len(parts))
        scene = BankScene(bank, starts_s, snapshots=histories[index])
        try:
            result, fits = verdict(rig, scene, settings.first_fit_s)
        except Exception as error:  # One part's crash is a finding, and must not cost the rest of the run.
            result, fits = Result(part.method, None, warnings=(repr(error),), time_ns=round(starts_s * 1e9)), 0
        yield Record(
            name=str(part),
            layout=drawn.layout,
            fault=drawn.fault,
            verdict=result.verdict or "crash",
            reason=next(itertools.chain((r.reason for r in result.regions if r.reason), result.warnings), ""),
            seconds=result.time_ns / 1e9 - starts_s,
            fits=fits,
            cpu_s=time.process_time() - started_s,
            tubes=tuple(_tubes(result, scene.truth(), drawn)),
        )


def _simulated(rig: Rig) -> tuple[BankRig, float]:
    if rig.method.kind == "flush":
        return flush_rig(rig), rig.simulator.valve_opens_s
    return bank_rig(rig), rig.simulator.heating_starts_s


def _tubes(result: Result, truth: tuple[Tube, ...], drawn: Drawn) -> Iterator[TubeRecord]:
    for found, true in zip(result.regions, truth, strict=False):
        yield TubeRecord(
            name=found.name,
            status=found.status,
            faulty=true.name == drawn.tube,
            share=true.flow / statistics.median(tube.flow for tube in truth if tube.in_pass == true.in_pass),
            flow=_error(found.flow_kg_s, found.flow_std_kg_s, true.flow),
            h=_error(found.h_w_m2k, found.h_std_w_m2k, true.h if true.flow else 0.0),
        )


def _error(value: float | None, std: float | None, truth: float) -> tuple[float, float] | None:
    return (value / truth - 1, std / truth) if value is not None and std and math.isfinite(std) and truth else None


def run_design(folder: Path, settings: Settings, job: tuple[str, int]) -> None:
    """Inspect a design's two builds in all views, and keep the records."""
    builds = ([Part(*job, faulty, view) for view in range(settings.views)] for faulty in (False, True))
    records = [record for parts in builds for record in inspections(parts, settings)]
    file = settings.file(folder, *job)
    file.with_suffix(".tmp").write_bytes(msgspec.json.encode(records))
    file.with_suffix(".tmp").replace(file)


def print_part(record: Record) -> None:
    """One part's verdict, and each tube's errors with their stated standard uncertainties."""
    print(f"{record.name}, {record.layout}, {record.fault or 'no fault'}: {record.verdict} at {record.seconds:.1f} s")
    print(f"{record.fits} fits, {record.cpu_s:.1f} s of CPU. {record.reason}")
    for tube in record.tubes:
        flow, h = (f"{error[0]:+7.1%} ± {error[1]:5.1%}" if error else f"{'':15}" for error in (tube.flow, tube.h))
        print(f"{tube.name}{'*' if tube.faulty else ' '} {tube.status:9} share {tube.share:.2f}  flow {flow}  h {h}")


def _part(name: str) -> Part:
    try:
        return Part.named(name)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def main(
    method: Annotated[list[str] | None, typer.Option(help="flush or periodic. By default both.")] = None,
    layout: Annotated[list[str] | None, typer.Option(help="Only the designs of this layout, such as regions.")] = None,
    designs: Annotated[int, typer.Option(min=1, help="How many designs for each method.")] = 250,
    views: Annotated[int, typer.Option(min=1, max=100, help="Healthy parts a design, and as many faulty.")] = 2,
    first: Annotated[int, typer.Option(min=0, help="The first design's number. Lower ones served for tuning.")] = 2000,
    update_s: Annotated[float, typer.Option(min=0.1, help="Time between two fits of a part.")] = 1.0,
    first_fit_s: Annotated[float, typer.Option(min=0, help="From the step or switching on to the first fit.")] = 3.0,
    without: Annotated[list[str] | None, typer.Option(metavar="KEY", help="Leave this effect's key out.")] = None,
    processes: Annotated[int, typer.Option(min=1, help="How many designs run at once.")] = 1,
    folder: Annotated[Path | None, typer.Option(help="Keep finished designs here, and resume from them.")] = None,
    so_far: Annotated[bool, typer.Option("--so-far", help="Run nothing, and report what --folder holds.")] = False,
    show: Annotated[str | None, typer.Option(metavar="PART", help="Only print this part's rig.")] = None,
    inspect: Annotated[str | None, typer.Option(metavar="PART", help="Only inspect this part, tube by tube.")] = None,
) -> None:
    """Run the study and print its figures. Exits 1 if one misses its target."""
    settings = Settings(views, update_s, first_fit_s, tuple(sorted(without or ())))
    if show:
        return print(draw(_part(show), update_s, settings.without).text)
    if inspect:
        return print_part(next(inspections([_part(inspect)], settings)))
    if not set(methods := method or METHODS) <= set(METHODS):
        raise typer.BadParameter(f"--method is one of {', '.join(METHODS)}")
    prepare_process()  # The workers inherit its one BLAS thread.
    jobs = [(name, design) for design in range(first, first + designs) for name in methods]
    jobs = [job for job in jobs if not layout or draw(Part(*job, False, 0), update_s).layout in layout]
    with tempfile.TemporaryDirectory() as scratch:
        folder = folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        waiting = [job for job in jobs if not (so_far or settings.file(folder, *job).exists())]
        pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
        with pool, progress("Inspecting", len(waiting)) as advance:
            for count, _ in enumerate(pool.map(partial(run_design, folder, settings), waiting), 1):
                advance(count)
        files = [file for job in jobs if (file := settings.file(folder, *job)).exists()]
        records = [record for file in files for record in msgspec.json.decode(file.read_bytes(), type=list[Record])]
    missed = not records
    for name in methods:
        if own := [record for record in records if record.name.startswith(name)]:
            print(f"\nSimulated, {name}: {len(own) // (2 * views)} designs, each healthy and faulty, in {views} views")
            for title, words, met in figures(own):
                print(f"{_MARKS[met]:4}  {title}: {words}")
                missed |= met is False
            for record in filter(went_wrong, own):
                print(f"      {record.name} ({record.layout}; {record.fault}): {record.verdict}. {record.reason[:90]}")
    raise typer.Exit(int(missed))


if __name__ == "__main__":
    typer.run(main)

"""`tubewatch plan`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.errors import InputError
from .terminal import Set, print_json, progress

if TYPE_CHECKING:
    from ..planning.flush import Flush
    from ..planning.heating import Setting
    from ..planning.plan import Plan

_USUAL_PRECISION = {"periodic": 0.02, "flush": 0.03}
"""A flush's flows share a model error of over 2%, which no step lessens."""
_RANGES = {
    "--precision": (0.001, 0.5, "a fraction, such as 0.02 for 2%,"),
    "--max-rise": (0.01, 100, "kelvin"),
    "--noise": (1e-4, 5, "kelvin, such as 0.02 for 20 mK,"),
    "--frame-rate": (0.1, 10_000, "frames a second"),
    "--flow": (1e-6, 10, "one tube's flow in kg/s"),
    "--htc": (5, 200_000, "W/m²K"),
    "--emissivity": (0.01, 1, "a fraction"),
    "--resistivity": (1e-8, 1e-3, "Ω m, such as 3.5e-8,"),
}


def plan(
    rig: Annotated[Path, typer.Argument(help="A rig file of the flush or periodic method. It needs no recording.")],
    precision: Annotated[
        float | None,
        typer.Option(metavar="FRACTION", help="The wanted standard uncertainty: 0.02, or for a flush rig 0.03."),
    ] = None,
    max_rise: Annotated[float, typer.Option(metavar="K", help="How far a healthy wall may warm.")] = 3.0,
    noise: Annotated[float | None, typer.Option(metavar="K", help="A pixel's noise, if not the rig's.")] = None,
    frame_rate: Annotated[float | None, typer.Option(metavar="HZ", help="The camera's, if not the rig's.")] = None,
    flow: Annotated[float | None, typer.Option(metavar="KG/S", help="The flow expected in one tube.")] = None,
    htc: Annotated[float | None, typer.Option(metavar="W/M2K", help="The h expected.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the plan as JSON.")] = False,
    settings: Set = None,
    emissivity: Annotated[float | None, typer.Option(metavar="FRACTION", help="The part's, if not the rig's.")] = None,
    resistivity: Annotated[float | None, typer.Option(metavar="OHM_M", help="The wall's, in ohm metres.")] = None,
) -> None:
    """Plan a flush and Joule heating, and recommend one. Exits 1 if the rig's method cannot give the precision.

    It then shows the setting that comes nearest. A flush may have three times --precision in h. A quarter of the
    tightest limit is the most precision that serves. --htc makes the ports mixed, so leave it out for laminar flow. The
    plan names the source of each figure that is not given.

    --json gives expected, power_w, current_a, voltage_v, part, continuous, impractical, flush, recommended, reason and
    warnings.
    """
    from ..planning.expectation import expect
    from ..planning.plan import make_plan
    from ..rig import load_rig

    given = precision, max_rise, noise, frame_rate, flow, htc, emissivity, resistivity
    for (flag, (low, high, unit)), value in zip(_RANGES.items(), given, strict=True):
        if value is not None and not low <= value <= high:
            raise InputError(f"{flag} {value:g}: give {unit} from {low:g} to {high:g}")
    loaded = load_rig(rig, settings)
    if loaded.method.kind not in ("periodic", "flush"):
        raise InputError(f'{rig}: plan is for kind = "periodic" or "flush" under [method], not "{loaded.method.kind}"')
    if loaded.probe_positions_mm:
        raise InputError(f"{rig}: plan forecasts what a camera would see, and this rig has probes")
    precision = precision or _USUAL_PRECISION[loaded.method.kind]
    with progress("Planning", None):
        found = make_plan(loaded, expect(loaded, *given[2:]), precision, max_rise)
    if json:
        print_json(dataclasses.asdict(found))
    else:
        _print(found)
    own = found.flush if loaded.method.kind == "flush" else found.part
    raise typer.Exit(0 if own and own.met else 1)


def _print(found: "Plan") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    expected = found.expected
    console.print("Planned for:")
    for key, value, unit in (
        ("flow_kg_s", (expected.flow_kg_s or 0) * 1e3, "g/s in each tube"),
        ("h_w_m2k", expected.h_w_m2k, "W/m²K"),
        ("noise_k", expected.noise_k * 1e3, "mK of noise"),
        ("frame_rate_hz", expected.frame_rate_hz, "frames a second"),
        ("emissivity", expected.emissivity, "emissivity"),
        ("resistivity_ohm_m", expected.resistivity_ohm_m * 1e9, "nΩ m"),
    ):
        if value:
            console.print(f"  {float(f'{value:.3g}'):g} {unit} ({expected.sources[key]})")
    console.print(f"Power: {found.power_w:g} W for the whole bank, at the peak of a {expected.waveform} wave")
    console.print(f"Supply: {float(f'{found.current_a:.2g}'):g} A at {float(f'{found.voltage_v:.2g}'):g} V")
    for obstacle in found.impractical:
        console.print(f"Joule heating is impractical: {obstacle}")
    heated = {"Heating, each part": found.part, "Continuous": found.continuous}
    cells = {heading: _cells(setting) for heading, setting in heated.items() if setting}
    cells |= {"Flush": _flush_cells(found.flush)} if found.flush else {}
    if cells:
        table = Table("", box=box.SIMPLE_HEAD)
        for heading in cells:
            table.add_column(heading, justify="right")
        for row in dict.fromkeys(row for column in cells.values() for row in column):
            table.add_row(row, *(column.get(row, "") for column in cells.values()))
        console.print(table, soft_wrap=False)
    console.print(f"Recommended: {found.recommended or 'none'}, as {found.reason}.")
    for warning in found.warnings:
        console.print(f"Warning: {warning}", style="yellow")


def _cells(setting: "Setting") -> dict[str, str]:
    flow = {} if setting.flow_precision is None else {"Uncertainty of flow": f"{setting.flow_precision:.1%}"}
    return {
        "Frequency": f"{setting.frequency_hz:g} Hz",
        "Time": f"{setting.time_s:g} s",
        "Periods": f"{setting.time_s * setting.frequency_hz:.3g}",
        "Uncertainty of h": f"{setting.h_precision:.1%}",
        **flow,
        "Wall rise": f"{setting.wall_rise_k:.2f} K",
        "Wall rise of a dry tube": f"{setting.dry_rise_k:.1f} K",
    }


def _flush_cells(flush: "Flush") -> dict[str, str]:
    viscosity = {} if flush.viscosity_change is None else {"Change of viscosity": f"{flush.viscosity_change:+.0%}"}
    return {
        "Time": f"{flush.time_s:g} s",
        "Uncertainty of h": f"{flush.h_precision:.1%}" if flush.h_precision < 1 else "no h",
        "Uncertainty of flow": f"{flush.flow_precision:.1%}",
        "Step": f"{flush.step_k:g} K",
        "Frame rate": f"{flush.frame_rate_hz:g} Hz",
        **viscosity,
    }

"""`tubewatch check`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.errors import InputError
from .terminal import Set, print_json, printable

if TYPE_CHECKING:
    from ..check.findings import SourceFinding

LONGEST_S = 600


def check(
    rig: Annotated[Path, typer.Argument(help="The rig file.")],
    seconds: Annotated[float, typer.Option(help="How long to listen to each device.")] = 6.0,
    json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
    settings: Set = None,
) -> None:
    """Check a rig file and listen to its devices, without heating. Exits 1 if one of them cannot be used.

    Stop the station first: a camera obeys one program at a time. A driven supply is switched on at zero and off again,
    and read back. A valve is closed and read back. Plant outputs are not contacted.

    It reports each source's rate and losses, its scale (compare the temperatures with the room) and its noise, which
    suits noise_k. A live source's clock offset is the time on its data less this host's time at arrival. For a
    recording, clock_offset_s in --json is only the log's first row against the first frame. A camera's inner delay
    cannot be seen without heating; the periodic method estimates it.
    """
    from ..check.findings import check_rig
    from ..rig import load_rig

    if not 0 < seconds <= LONGEST_S:
        raise InputError(f"--seconds {seconds:g}: give a number above 0 and up to {LONGEST_S}")
    loaded = load_rig(rig, settings)
    if loaded.camera.live:
        typer.echo(f"Listening for {seconds:g} s ...", err=True)
    findings = check_rig(loaded, seconds)
    failed = [finding.name for finding in findings if finding.problems]
    if json:
        print_json({"ok": not failed, "sources": findings})
    else:
        typer.echo(f"{rig}: valid; method {loaded.method.kind}, {len(loaded.regions)} regions")
        for finding in findings:
            typer.echo(f"\n{finding.name} ({finding.driver})")
            for label, text in _lines(finding, loaded.camera.live):
                typer.echo(f"  {label:<13} {printable(text)}")
        typer.echo(f"\nNOT READY: see {' and '.join(failed)}." if failed else "\nReady.")
    raise typer.Exit(1 if failed else 0)


def _lines(finding: "SourceFinding", live: bool) -> Iterator[tuple[str, str]]:
    yield from (("note", text) for text in finding.notes)
    if finding.received:
        rate = "unknown" if finding.rate_hz is None else f"{finding.rate_hz:.4g} Hz"
        yield "rate", f"{rate} ({finding.received} received, {finding.lost} lost, {finding.unusable} unusable)"
    if (offset_s := finding.clock_offset_s) is not None:
        if live:
            yield "clock offset", f"{offset_s:+z.3f} s against this host's clock, on arrival"
        else:  # When a logger was started says nothing of its clock.
            yield "starts", f"{abs(offset_s):.3f} s {'before' if offset_s < 0 else 'after'} the first frame"
    if picture := finding.picture:
        yield "picture", f"{picture.rows} rows by {picture.columns} columns"
        step = "not linear" if picture.kelvin_per_count is None else f"{picture.kelvin_per_count:g} K per count"
        yield "scale", f"{step}, emissivity {picture.emissivity:.3g}"
        if picture.mean_c is not None:
            yield "temperature", f"mean {picture.mean_c:.2f} °C, from {picture.min_c:.2f} to {picture.max_c:.2f}"
        yield "noise", "unknown" if picture.noise_k is None else f"{picture.noise_k * 1e3:.1f} mK in a pixel"
    for channel in finding.channels:
        if channel.mean is not None:
            noise = "" if channel.noise is None else f", noise {channel.noise:.2g}"
            yield channel.name, f"mean {channel.mean:.5g}, from {channel.min:.5g} to {channel.max:.5g}{noise}"
    yield from (("Warning:", text) for text in finding.warnings)
    yield from (("PROBLEM:", text) for text in finding.problems)

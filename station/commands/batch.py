"""`tubewatch batch`."""

import glob
from pathlib import Path
from typing import Annotated

import typer

from .terminal import progress


def batch(
    inputs: Annotated[list[Path], typer.Argument(help="Frame files, folders of recordings, rig files or stored runs.")],
    to: Annotated[Path, typer.Option(metavar="DIR", help="The Parquet dataset to write, or to finish.")],
    rig: Annotated[Path | None, typer.Option(help="Measure with this rig, not each input's own.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes of the local cluster.")] = None,
) -> None:
    """Analyse many recordings or stored runs again. Exits 1 if some could not be read; the rest are written."""
    from ..offline.batch import run_batch
    from ..offline.reanalysis import Job
    from ..rig import load_rig

    if rig:
        load_rig(rig)
    sources = dict.fromkeys(path.resolve() for given in inputs for path in _expanded(given))
    jobs = [Job(source, rig.resolve() if rig else None) for source in sources]
    with progress("Analysing", len(jobs)) as advance:
        kept, failures = run_batch(jobs, to, scheduler, workers, advance)
    for source, reason in failures.items():
        typer.echo(f"Failed: {reason if str(source) in reason else f'{source}: {reason}'}", err=True)
    typer.echo(f"{len(jobs) - kept - len(failures)} analysed, {kept} already there, {len(failures)} failed: {to}")
    raise typer.Exit(1 if failures else 0)


def _expanded(given: Path) -> list[Path]:
    """Windows shells leave wildcards to the program."""
    return [given] if given.exists() else [Path(match) for match in sorted(glob.glob(str(given)))] or [given]  # noqa: PTH207

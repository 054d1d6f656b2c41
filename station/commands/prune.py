"""`tubewatch prune`."""

import contextlib
import time
from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import InputError
from .terminal import index_with_progress, progress


def prune(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    rig: Annotated[Path | None, typer.Option(help="Take the rules from this rig, not the station's last.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would go, and change nothing.")] = False,
) -> None:
    """Apply the rig's [store.retention]: thin old results, and drop old maps and raw frames."""
    from ...stream import retention
    from ...stream.store import Store
    from ...stream.store_writer import writer_for_upkeep
    from ..rig import load_rig
    from ..rig.catalog import last_main_rig

    store = Store(folder)
    index_with_progress(store)
    loaded = load_rig(rig) if rig else last_main_rig(store)
    if not (rules := loaded and loaded.store.retention.rules()):
        typer.echo("Nothing is removed: the rig has no [store.retention]. Add that, and give the rig with --rig.")
        return
    total = 0
    try:
        with contextlib.nullcontext() if dry_run else writer_for_upkeep(store) as writer, progress("Pruning", None):
            for found in retention.prune(folder, rules, time.time_ns(), writer):
                if isinstance(found, retention.Removal):
                    total += found.bytes
                    typer.echo(
                        f"{found.file}: {'all' if found.whole else f'{found.rows} rows'}, {found.bytes / 1e6:.2f} MB"
                    )
                elif found:
                    typer.echo(f"{found}; this file is left as it is", err=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be pruned ({error.strerror or error})") from error
    typer.echo(f"{'Would free' if dry_run else 'Freed'} {total / 1e6:.2f} MB. Verdicts and the audit trail stay.")

"""`tubewatch examples`."""

import importlib.resources
import shutil
from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import InputError


def examples(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")] = Path("examples"),
) -> None:
    """Copy the example rigs and recordings into a folder."""
    shipped = str(importlib.resources.files("tubewatch.replay_data"))
    try:
        shutil.copytree(shipped, folder, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror or error}); name a new folder") from error
    for rig in sorted(folder.glob("*/rig.toml")):
        typer.echo(rig)
    typer.echo(f"Try: tubewatch analyze {folder / 'bank' / 'rig.toml'}", err=True)

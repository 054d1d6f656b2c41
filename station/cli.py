"""The command line."""

import importlib
import importlib.metadata
import sys
import traceback
from typing import Annotated

import typer

from ..stream.errors import InputError
from .processes.environment import naming_missing_libraries, prepare_process

COMMANDS = (
    "demo", "examples", "run", "replay", "analyze", "init", "check", "off", "inspect", "plan",
    "calibrate", "report", "export", "wilson", "batch", "keygen", "users", "teach", "masters", "audit",
    "verify", "backup", "prune",
)  # fmt: skip


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"tubewatch {importlib.metadata.version('tubewatch')}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Infrared inspection of heat-exchanger tubes. To see it at work: tubewatch demo"""


def application(only: str | None = None) -> typer.Typer:
    """The commands, or for a quick start just the one that is asked for."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for name in [only] if only in COMMANDS else COMMANDS:
        app.command(name)(getattr(importlib.import_module(f".commands.{name}", __package__), str(name)))
    return app


def main() -> None:
    """Run a command. Bad input ends in one message and exit code 2."""
    prepare_process()
    try:
        with naming_missing_libraries():
            application(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="tubewatch")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception:  # Python's own exit code for this, 1, would read as a failed part.
        traceback.print_exc()
        sys.exit(70)

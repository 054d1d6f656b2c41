"""What commands share at a terminal: `--set`, results to standard output, progress to standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a key of the rig, as in fin.length_mm=280. May be repeated."),
]

if TYPE_CHECKING:
    from ...stream.store import Store


@contextlib.contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and nothing elsewhere. Call what it yields with the amount done so far."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.update(task, completed=done)


def index_with_progress(store: "Store") -> None:
    """Bring a store's index up to date, with a bar if that is long work."""
    from ...stream.index import SMALL_BYTES
    from ...stream.ledger import KEPT_TABLES

    if (total := sum(map(store.index.backlog, KEPT_TABLES))) > SMALL_BYTES:
        with progress("Indexing the store", total) as advance:
            for table in KEPT_TABLES:
                while not store.index.update(table, steps=4):
                    advance(total - sum(map(store.index.backlog, KEPT_TABLES)))


def printable(value: object) -> str:
    """Text from a file, a device or a user, with `?` for each control character, which could steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in str(value))


def print_json(value: Any) -> None:
    """Print strict JSON in UTF-8, whatever the terminal's code page. NaN becomes null."""
    sys.stdout.flush()
    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(value, enc_hook=lambda x: x.tolist())) + b"\n")
    sys.stdout.buffer.flush()

"""`tubewatch teach`."""

import getpass
import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.errors import InputError
from .terminal import print_json

if TYPE_CHECKING:
    from ...stream.requests import TeachIn
    from ...stream.teaching import Proposal
    from ..rig import Rig

_MOST_LISTED = 20
_PATIENCE_S = 120.0


def teach(
    rig: Annotated[Path, typer.Argument(help="The station's rig file.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The station's store.")],
    recipe: Annotated[str | None, typer.Option(metavar="NAME", help="By default the rig's own.")] = None,
    parts: Annotated[str | None, typer.Option(metavar="LIST", help="Good parts by number, such as 1-30,35.")] = None,
    last: Annotated[int, typer.Option(min=1, max=1000, metavar="N", help="Or else the last N that passed.")] = 30,
    without: Annotated[str | None, typer.Option(metavar="LIST", help="Parts to leave out, such as outliers.")] = None,
    least_tolerance: Annotated[float, typer.Option(metavar="FRACTION", help="No limit is tighter.")] = 0.05,
    save: Annotated[bool, typer.Option("--save", help="Make the limits a new version of the recipe.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the proposal as JSON.")] = False,
) -> None:
    """Propose each tube's own limits from good parts, and show what they would have done to past parts."""
    from ...stream.requests import TeachIn
    from ...stream.store import Store
    from ..quality import teaching
    from ..rig import load_rig
    from ..rig.catalog import RigCatalog, load_recipes

    main, store = load_rig(rig), Store(folder)
    rigs = RigCatalog(None, main, load_recipes(main))
    own = rigs[rigs.name_of(recipe)]
    chosen = _numbers("--parts", parts) if parts is not None else set(teaching.good_parts(store, recipe, last))
    chosen -= _numbers("--without", without or "")
    proposal = teaching.back_tested(store, own, teaching.propose(store, own, recipe, sorted(chosen), least_tolerance))
    (print_json if as_json else _print)(proposal)
    if save:
        request = TeachIn(
            proposal.parts, least_tolerance, recipe, proposal.version, f"{getpass.getuser()[:40]} (command line)"
        )
        typer.echo(_saved(main, folder, request), err=True)
    else:
        typer.echo("Nothing was saved. To use these limits, add --save.", err=True)


def _numbers(option: str, text: str) -> set[int]:
    numbers: set[int] = set()
    for piece in filter(None, re.split(r"[\s,;]+", re.sub(r"\s*[-–]\s*", "-", text))):
        ends = re.fullmatch(r"([0-9]{1,15})(?:-([0-9]{1,15}))?", piece)
        if not ends or not 0 <= int(ends[2] or ends[1]) - int(ends[1]) < 10_000:
            raise InputError(f"{option}: {piece[:40]!r} is no part's number and no short rising range, such as 1-30")
        numbers.update(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return numbers


def _saved(rig: "Rig", folder: Path, request: "TeachIn") -> str:
    """Save here if the station is stopped, and else through its monitor, which is the only writer."""
    from ...stream.queries import EventQuery
    from ...stream.store import Store
    from ...stream.store_writer import StoreInUseError, writer_for_upkeep
    from ..monitor.revisions import Revisions
    from ..rig.catalog import RigCatalog, load_recipes

    try:
        with writer_for_upkeep(Store(folder)) as writer:
            trail, now_ns = writer.store.find_events(EventQuery(("change",))), time.time_ns()
            revisions = Revisions(RigCatalog(writer, rig, load_recipes(rig)), writer.store, trail, time.time_ns)
            for event in revisions.opening(now_ns):
                writer.add_event(event)
            events = list(map(writer.add_event, revisions.revise(request, None, now_ns)))
    except StoreInUseError:
        return _asked(rig, folder, request)
    return events[-1].text if events else "Nothing has changed"


def _asked(rig: "Rig", folder: Path, request: "TeachIn") -> str:
    import msgspec

    from ...stream.transport import Addresses, Client

    try:
        addresses = msgspec.json.decode((folder / "addresses.json").read_bytes(), type=Addresses)
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(
            f"{folder}: is in use, and its station cannot be found ({error}); stop it, then save"
        ) from None
    client, deadline = Client(addresses.requests, rig.network.keys()), time.monotonic() + _PATIENCE_S
    while "is being measured" in (reply := client.ask(request, 30)).text and time.monotonic() < deadline:
        time.sleep(0.2)
    if not reply.ok:
        raise InputError(reply.text)
    return reply.text


def _print(proposal: "Proposal") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from ..quality.teaching import ranges_text

    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    console.print(f"From {len(proposal.parts)} parts: {ranges_text(proposal.parts)}")
    table, quantities = Table("tube", box=box.SIMPLE_HEAD), [q for q in ("flow", "h") if getattr(proposal.tubes[0], q)]
    for heading in (heading for q in quantities for heading in (f"{q} / median", "σ", "limit")):
        table.add_column(heading, justify="right")
    for tube in proposal.tubes:
        limits = [getattr(tube, quantity) for quantity in quantities]
        table.add_row(
            Text(tube.name), *(c for x in limits for c in (f"{x.share:.1%}", f"{x.spread:.2%}", f"± {x.tolerance:.1%}"))
        )
    console.print(table, soft_wrap=False)
    for note in proposal.notes:
        console.print(f"Note: {note}", style="yellow")
    for outlier in proposal.outliers:
        console.print(f"Outlier: part {outlier.part} ({outlier.serial}): {outlier.text}", style="yellow")
    console.print(f"Of the last {proposal.tried} parts, {len(proposal.rejudged)} would have had another verdict.")
    for one in proposal.rejudged[:_MOST_LISTED]:
        console.print(f"  part {one.part} ({one.serial}): {one.was} → {one.would_be}; {one.text}")
    if proposal.rejudged[_MOST_LISTED:]:
        console.print("  and more; --json lists all")

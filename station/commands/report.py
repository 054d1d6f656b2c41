"""`tubewatch report`."""

from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import InputError
from .terminal import index_with_progress, progress

_TIME = "such as '2026-03-31 14:05', or seconds into a recording."


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR", help="A run's folder. With --gauge-rr, one for each appraiser.")
    ],
    to: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path("tubewatch-report.html"),
    part: Annotated[int | None, typer.Option(metavar="N", help="Report on the part with this number.")] = None,
    serial: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Report on the last part with this serial number.")
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help=f"The period's start, {_TIME}")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="The period's end, included.")] = None,
    gauge_rr: Annotated[
        bool, typer.Option("--gauge-rr", help="Study the parts that were measured repeatedly.")
    ] = False,
    type_1: Annotated[
        str | None, typer.Option("--type-1", metavar="SERIAL", help="Cg and Cgk, from every measurement of this part.")
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For --type-1, a table of its true values.")
    ] = None,
    capability: Annotated[bool, typer.Option("--capability", help="Cp and Cpk of each tube of a recipe.")] = False,
    control: Annotated[str | None, typer.Option(metavar="TUBE", help="The control charts of this tube.")] = None,
    recipe: Annotated[str | None, typer.Option(metavar="NAME", help="Only the parts of this recipe.")] = None,
) -> None:
    """Write a printable report of a period, a part, a control chart, or a gauge or capability study.

    It exits 0 whatever the verdicts are, and 2 if the part or the period holds nothing.

    Times are local. --until runs to the end of the day, minute or second that it names. In the hour that comes twice,
    add the offset, as in '2026-10-25 02:30+01:00'.
    """
    from ...stream.atomic import write_atomically
    from ...stream.store import Store
    from ..reports import pages
    from ..reports.period import Span

    kinds = {"--part": part, "--serial": serial, "--type-1": type_1, "--control": control}
    kinds |= {"--gauge-rr": gauge_rr or None, "--capability": capability or None}
    if len(asked := [option for option, value in kinds.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(asked)} each ask for another report; give one of them")
    if reference and type_1 is None:
        raise InputError("--reference goes with --type-1")
    if recipe is not None and {"--part", "--serial", "--type-1"} & {*asked}:
        raise InputError(f"{asked[0]} names one part, whatever its recipe; leave out --recipe")
    if part is not None and (since or until):
        raise InputError("--part names one part, whatever its time; leave out --since and --until")
    if len(folders) > 1 and not gauge_rr:
        raise InputError(f"{folders[1]}: only --gauge-rr takes several folders; name the page to write with --to")
    if to.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{to}: a report is a web page, so end its name in .html; a browser prints it as PDF")
    since_ns, until_ns = _moment("--since", since), _moment("--until", until)
    if since_ns is not None and until_ns is not None and since_ns > until_ns:
        raise InputError(f"--since {since} is after --until {until}; swap them")
    for folder in folders:
        index_with_progress(Store(folder))
    with progress("Reading the store", None):
        folder, span = folders[0], Span(since_ns, until_ns, recipe=recipe)
        if gauge_rr:
            page = pages.gauge_study_html(folders, since_ns, until_ns, recipe)
        elif type_1 is not None:
            page = pages.type_1_html(folder, type_1, span, reference)
        elif capability:
            page = pages.capability_html(folder, recipe, span)
        elif control is not None:
            page = pages.control_html(folder, span, control)
        elif asked:
            page = pages.report_html(folder, part=part, serial=serial, since_ns=since_ns, until_ns=until_ns)
        else:
            page = pages.period_html(folder, span)
    try:
        write_atomically(to, page.encode())
    except OSError as error:
        raise InputError(f"{to}: cannot be written ({error.strerror}); choose another place with --to") from error
    typer.echo(to)


def _moment(option: str, text: str | None) -> int | None:
    from ...dashboard.wording import read_moment

    try:
        return read_moment(text or "", end=option == "--until")
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None

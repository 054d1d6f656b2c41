"""`tubewatch report`."""

from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import InputError
from .terminal import progress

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
) -> None:
    """Write a printable report of a period, a part or a gauge study."""
    from ...stream.atomic import write_atomically
    from ..reports import gauge_study_html, report_html

    if (part is not None) + (serial is not None) + gauge_rr > 1:
        raise InputError("--part, --serial and --gauge-rr each ask for another report; give one of them")
    if part is not None and (since or until):
        raise InputError("--part names one part, whatever its time; leave out --since and --until")
    if len(folders) > 1 and not gauge_rr:
        raise InputError(f"{folders[1]}: only --gauge-rr takes several folders; name the page to write with --to")
    if to.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{to}: a report is a web page, so end its name in .html; a browser prints it as PDF")
    since_ns, until_ns = _moment("--since", since), _moment("--until", until)
    if since_ns is not None and until_ns is not None and since_ns > until_ns:
        raise InputError(f"--since {since} is after --until {until}; swap them")
    with progress("Reading the store", None):
        if gauge_rr:
            page = gauge_study_html(folders, since_ns, until_ns)
        else:
            page = report_html(folders[0], part=part, serial=serial, since_ns=since_ns, until_ns=until_ns)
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

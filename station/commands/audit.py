"""`tubewatch audit`."""

from pathlib import Path
from typing import Annotated

import typer

from .terminal import printable


def audit(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    to: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as .csv or .parquet.")] = None,
) -> None:
    """Print or export who changed a recipe or handled an alarm, and when, with the old and the new values."""
    from ...dashboard import wording
    from ...stream.audit import AUDIT, AUDITED, audit_batch, changed_in
    from ...stream.export import export
    from ...stream.queries import EventQuery
    from ...stream.schemas import events_of
    from ...stream.store import Store

    batches = map(events_of, Store(folder).event_rows(EventQuery(AUDITED)))
    if to:
        typer.echo(f"Wrote {export(map(audit_batch, batches), AUDIT, to)} rows to {to}")
        return
    for event in (event for events in batches for event in events):
        typer.echo(printable(f"{wording.moment(event.wall_ns)}  {event.user or wording.NOTHING}  {event.text}"))
        for change in changed_in(event).changes:
            typer.echo(f"    {printable(change)}")

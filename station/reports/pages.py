"""The three reports: of a part, of a period, and of a gauge study."""

import datetime
import functools
import importlib.metadata
import math
from collections.abc import Sequence
from pathlib import Path

import jinja2
from markupsafe import Markup

from ...dashboard import wording
from ...stream.errors import InputError
from ...stream.queries import EventQuery, PartQuery
from ...stream.results import Result
from ...stream.store import Store
from .overview import overview_of
from .period import Span, read_period
from .setups import Setup, read_setup
from .sheet import causes, look_of, sheet_of
from .study import SPREAD, study_of

_PICTURED_REJECTS = 3


def report_html(
    folder: str | Path,
    *,
    part: int | None = None,
    serial: str | None = None,
    since_ns: int | None = None,
    until_ns: int | None = None,
) -> str:
    """The report of a part, by its number or as the last with a serial number; else that of the whole period.

    The period runs between two acquisition times, both included. Raises `InputError` if it holds nothing.
    """
    store, span = Store(folder), Span(since_ns, until_ns)
    if part is None and serial is None:
        return _period_html(store, span)
    attempts = _attempts(store, part, serial)
    chosen = [a for a in attempts if a.part == part or (part is None and span.holds(a.time_ns))]
    if not chosen:
        which = f"part {part}" if part is not None else f'part with the serial number "{serial}"{_between(span)}'
        raise InputError(f"{store.folder}: there is no {which}; list the parts with: tubewatch export --table parts")
    setup = read_setup(store, chosen[-1].rig)
    others = [attempt for attempt in attempts if attempt is not chosen[-1]]
    return _page("part", [store], [setup], sheet=sheet_of(store, chosen[-1], setup), others=others)


def gauge_study_html(folders: Sequence[Path], since_ns: int | None, until_ns: int | None) -> str:
    """The gauge R&R study of the repeated parts in these stores, one for each operator or station."""
    study = study_of([Store(folder) for folder in folders], Span(since_ns, until_ns))
    return _page("study", study.stores, study.setups, study=study, spread=SPREAD)


def _attempts(store: Store, part: int | None, serial: str | None) -> list[Result]:
    """Every verdict under a part's serial number."""
    if part is not None:
        serial = found.serial if (found := store.part(part)) else None
    return [] if serial is None else store.find_parts(PartQuery(serial))


def _period_html(store: Store, span: Span) -> str:
    period = read_period(store, span)
    if period is None:
        last = store.last_result()
        cure = f"its last result is at {wording.moment(last.time_ns)}" if last else "let the station run first"
        raise InputError(f"{store.folder}: holds no verdict of a part and no other result{_between(span)}; {cure}")
    rigs = dict.fromkeys([*(rig for rig, _, _ in period.statuses), period.latest.rig])
    setups = {rig: read_setup(store, rig) for rig in rigs}
    failed = [part for part in period.rejects if part.verdict == "fail"][: -_PICTURED_REJECTS - 1 : -1]
    sheets = [sheet_of(store, result, setups[result.rig]) for result in failed or [period.latest]]
    events = store.find_events(EventQuery(("raised", "gap"), span.since_ns, span.until_ns))
    overview = overview_of(period, list(setups.values()), events, span)
    return _page("period", [store], list(setups.values()), overview=overview, period=period, sheets=sheets)


def _between(span: Span) -> str:
    ends = {"from": span.since_ns, "until": span.until_ns}
    return "".join(f" {word} {wording.moment(time_ns)}" for word, time_ns in ends.items() if time_ns is not None)


def _percent(share: float | None) -> str:
    """A percentage, never rounded to 0 or 100."""
    if share is None:
        return wording.NOTHING
    nearest_end = min(share, 1 - share)
    places = 1 if nearest_end < 1e-9 else max(1, -math.floor(math.log10(nearest_end)) - 2)
    return f"{share:.{places}%}"


def _css_string(text: str) -> Markup:
    return Markup('"{}"'.format("".join(c if c.isalnum() else f"\\{ord(c):06x} " for c in text)))


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(wording=wording, look_of=look_of, causes=causes, hypot=math.hypot)
    templates.filters.update(percent=_percent, css_string=_css_string, sentence=wording.sentence, moment=wording.moment)
    return templates


def _page(name: str, stores: Sequence[Store], setups: Sequence[Setup], **content: object) -> str:
    now = datetime.datetime.now().astimezone()
    made = {"made": now.strftime("%Y-%m-%d %H:%M (UTC%z)"), "version": importlib.metadata.version("tubewatch")}
    damage = [each for store in stores for each in store.damage()]
    return (
        _templates().get_template(f"{name}.html").render(content, stores=stores, setups=setups, damage=damage, **made)
    )

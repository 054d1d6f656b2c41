"""The reports: of a part, a period, a tube's control charts, and the gauge and capability studies."""

import datetime
import functools
import importlib.metadata
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import jinja2
from markupsafe import Markup

from ...dashboard import wording
from ...stream.audit import changed_in, summary
from ...stream.errors import InputError
from ...stream.queries import EventQuery, PartQuery
from ...stream.results import Result
from ...stream.store import Store
from .capability import FEWEST_RATED, CapabilityStudy, process_study, type_1_study
from .control_charts import control_charts
from .indices import CAPABLE
from .overview import overview_of
from .period import MOST_LISTED_PARTS, Span, read_period
from .setups import RecordedSetup, read_setup
from .sheet import causes, look_of, sheet_of
from .study import SPREAD, study_of

_PICTURED_REJECTS = 3


class EmptyPeriodError(InputError):
    """Nothing was measured in the period asked for."""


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
        return period_html(folder, span)
    attempts = _attempts(store, part, serial)
    chosen = [a for a in attempts if a.part == part or (part is None and span.holds(a.time_ns))]
    if not chosen:
        which = f"part {part}" if part is not None else f'part with the serial number "{serial}"{_scope(span)}'
        raise InputError(f"{store.folder}: there is no {which}; list the parts with: tubewatch export --table parts")
    setup = read_setup(store, chosen[-1].rig)
    others = [attempt for attempt in attempts if attempt is not chosen[-1]]
    return _page("part", [store], [setup], sheet=sheet_of(store, chosen[-1], setup), others=others)


def gauge_study_html(
    folders: Sequence[Path], since_ns: int | None, until_ns: int | None, recipe: str | None = None
) -> str:
    """The gauge R&R study of the repeated parts in these stores, one for each operator or station."""
    study = study_of([Store(folder) for folder in folders], Span(since_ns, until_ns, recipe=recipe))
    return _page("study", study.stores, study.setups, study=study, spread=SPREAD)


def _attempts(store: Store, part: int | None, serial: str | None) -> list[Result]:
    """Every verdict under a part's serial number."""
    if part is not None:
        serial = found.serial if (found := store.part(part)) else None
    return [] if serial is None else store.find_parts(PartQuery(serial))


def period_html(folder: str | Path, span: Span) -> str:
    """The report of a period. Raises `EmptyPeriodError`."""
    store = Store(folder)
    period = read_period(store, span)
    if period is None:
        raise EmptyPeriodError(
            f"{store.folder}: holds no verdict of a part and no other result{_scope(span)}; {_cure(store)}"
        )
    rigs = dict.fromkeys([*(rig for rig, _, _ in period.statuses), period.latest.rig])
    setups = {rig: read_setup(store, rig) for rig in rigs}
    failed = [part for part in period.rejects if part.verdict == "fail"][: -_PICTURED_REJECTS - 1 : -1]
    sheets = [sheet_of(store, result, setups[result.rig]) for result in failed or [period.latest]]
    events = store.find_events(EventQuery(("raised", "gap"), span.since_ns, span.until_ns))
    overview = overview_of(period, list(setups.values()), events, span)
    changes = store.find_events(EventQuery(("change",), span.since_ns, span.until_ns), MOST_LISTED_PARTS)
    return _page(
        "period",
        [store],
        list(setups.values()),
        overview=overview,
        period=period,
        sheets=sheets,
        span=span,
        scope=_scope(replace(span, since_ns=None, until_ns=None)),
        controls=control_charts(store, span, period.by_part),
        masters=store.find_parts(replace(span.query(), is_master=True), MOST_LISTED_PARTS),
        changes=[event for event in changes if changed_in(event).before],
    )


def control_html(folder: str | Path, span: Span, tube: str) -> str:
    """The control charts of one tube. Raises `EmptyPeriodError`."""
    store = Store(folder)
    last = next(iter(store.find_parts(span.query(), last=1)), None) or store.last_result()
    controls = control_charts(store, span, bool(last.part), tube) if last else []
    if not (last and controls):
        raise EmptyPeriodError(f'{store.folder}: holds no value of a tube "{tube}"{_scope(span)}; {_cure(store)}')
    return _page("control", [store], [read_setup(store, last.rig)], controls=controls, tube=tube, scope=_scope(span))


def nothing_html(folder: str | Path, span: Span) -> str:
    """The page that says that a period holds nothing."""
    store = Store(folder)
    return _page("nothing", [store], [], scope=_scope(span), cure=_cure(store))


def capability_html(folder: str | Path, recipe: str | None, span: Span) -> str:
    """Cp and Cpk of a recipe's tubes."""
    store = Store(folder)
    return _capability_page(store, process_study(store, recipe, span), of_gauge=False)


def type_1_html(folder: str | Path, serial: str, span: Span, references: Path | None) -> str:
    """Cg and Cgk from the measurements of one part."""
    store = Store(folder)
    return _capability_page(store, type_1_study(store, serial, span, references), of_gauge=True)


def _capability_page(store: Store, study: CapabilityStudy, of_gauge: bool) -> str:
    return _page(
        "capability", [store], [study.setup], study=study, of_gauge=of_gauge, fewest=FEWEST_RATED, capable=CAPABLE
    )


def _cure(store: Store) -> str:
    last = store.last_result()
    return f"the last result is at {wording.moment(last.time_ns)}" if last else "let the station run first"


def _scope(span: Span) -> str:
    """What narrows a period, in words that follow a noun."""
    ends = {"from": span.since_ns, "until": span.until_ns}
    words = [
        span.recipe is not None and f"of {f'the recipe {span.recipe}' if span.recipe else 'the main recipe'}",
        span.serial_piece and f"with “{span.serial_piece}” in the serial number",
        span.verdict and f"with the verdict {span.verdict}",
        *(f"{word} {wording.moment(time_ns)}" for word, time_ns in ends.items() if time_ns is not None),
    ]
    return "".join(f" {each}" for each in words if each)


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
    templates.globals.update(
        wording=wording, look_of=look_of, causes=causes, hypot=math.hypot, changed_in=changed_in, summary=summary
    )
    templates.filters.update(percent=_percent, css_string=_css_string, sentence=wording.sentence, moment=wording.moment)
    return templates


def _page(name: str, stores: Sequence[Store], setups: Sequence[RecordedSetup], **content: object) -> str:
    now = datetime.datetime.now().astimezone()
    made = {"made": now.strftime("%Y-%m-%d %H:%M (UTC%z)"), "version": importlib.metadata.version("tubewatch")}
    damage = [each for store in stores for each in store.damage()]
    return (
        _templates().get_template(f"{name}.html").render(content, stores=stores, setups=setups, damage=damage, **made)
    )

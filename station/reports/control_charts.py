"""A period's control charts: the limits of every tube, and the charts of those that most need a look."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa
from markupsafe import Markup

from ...dashboard.control import ControlSeries, records_of, series_of
from ...stream.sampling import sample_results
from ...stream.schemas import RESULTS
from ...stream.store import Store
from .charts import control_chart
from .period import Span

MOST_POINTS = 500
_MOST_CHARTED = 3


@dataclass(frozen=True)
class ControlCharts:
    """One recipe's `series`, by tube, from so many `points`, and the `charts` of some tubes, by title."""

    recipe: str | None
    points: int
    series: Mapping[str, Sequence[ControlSeries]]
    charts: Mapping[str, Markup]

    @property
    def labels(self) -> list[str]:
        """The figures that any tube has limits for."""
        return list(
            dict.fromkeys(f"{one.name}, {one.unit}" for own in self.series.values() for one in own if one.limits)
        )

    def cells(self, tube: str, label: str) -> list[str]:
        """A tube's lower limit, centre and upper limit, and how many points lie beyond them."""
        for one in self.series[tube]:
            if f"{one.name}, {one.unit}" == label and one.limits:
                return [*map(one.limit_text, one.limits), str(one.beyond.sum())]
        return ["–"] * 4


def control_charts(store: Store, span: Span, by_part: bool, tube: str | None = None) -> list[ControlCharts]:
    """Those of each recipe in the span, of all tubes or of one."""
    if by_part:
        rows = pa.Table.from_batches(store.part_rows(span.query(), MOST_POINTS), RESULTS)
    else:
        rows = sample_results(store, span.since_ns, span.until_ns, MOST_POINTS, tube or None)
    recipes, found = rows["recipe"].fill_null("").to_numpy(), []
    for recipe in dict.fromkeys(recipes.tolist()):
        records = records_of(rows.filter(recipes == recipe), tube)
        series = {name: own for name, record in records.items() if (own := series_of(record))}
        points = max((len(record.times_ns) for record in records.values()), default=0)
        if series and (points > 1 or tube is not None):
            ranked = sorted(series.values(), key=_signals, reverse=True)
            shown = [own for place, own in enumerate(ranked[:_MOST_CHARTED]) if not place or _signals(own)]
            charts = {f"{one.title}, {one.unit}": control_chart(one) for own in shown for one in own}
            found.append(ControlCharts(recipe or None, points, series, charts))
    return found


def _signals(series: Sequence[ControlSeries]) -> int:
    return int(series[0].record.failed.sum() + sum(one.beyond.sum() for one in series))

"""A result as Jupyter shows it: HTML with the regions' table, the warnings, the maps and the plots."""

import base64
import math
from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from ....stream.calibration import Array
from ....stream.results import Figure, Plot, Result
from ...reports.pictures import map_picture
from ...reports.plot_files import plots_svg

_MOST_MAPS, _MOST_PLOTS, _MAP_PIXELS = 4, 6, 400
_COLUMNS = ("status", "h_w_m2k", "h_std_w_m2k", "flow_kg_s", "flow_std_kg_s", "flow_share", "reason")
_MAP_HEAD = (
    '<svg xmlns="http://www.w3.org/2000/svg" style="background: #fff; font: 10px sans-serif; '
    'image-rendering: pixelated"'
)


def analysis_html(result: Result, maps: Mapping[str, Array], plots: Sequence[Plot]) -> str:
    """Of the regions' own plots, those of the first region that is not `ok` are shown, or else the first one's."""
    verdict = f"verdict {result.verdict.upper()}" if result.verdict else "no verdict, as the rig sets no limits"
    parts = [f"<p><b>{escape(result.method)}</b>: {verdict}</p>"]
    parts += [f"<p>⚠ {escape(warning)}</p>" for warning in result.warnings]
    rows = [
        {"region": r.name} | {key: getattr(r, key) for key in _COLUMNS} | _signal(r.details) for r in result.regions
    ]
    parts.append(_table(rows))
    figures = [{"figure": key, "value": value} for key, value in result.summary.items() if value is not None]
    parts.append(f"<details><summary>Summary</summary>{_table(figures)}</details>")
    shown = [(name, values) for name, values in maps.items() if np.isfinite(values).any() and len(values) > 1]
    for name, values in shown[:_MOST_MAPS]:
        step = math.ceil(max(values.shape) / _MAP_PIXELS)
        if np.isfinite(values[::step, ::step]).any():
            svg = str(map_picture(name, values[::step, ::step], step, (), {})).replace("<svg", _MAP_HEAD, 1)
            parts.append(_figure(svg, 340, svg.partition('aria-label="')[2].partition('"')[0].rstrip(", ")))
    plotted = {plot.region for plot in plots}
    regions = sorted((r for r in result.regions if r.name in plotted), key=lambda region: region.status == "ok")
    chosen = [plot for plot in plots if plot.region in (None, *(region.name for region in regions[:1]))]
    for plot in chosen[:_MOST_PLOTS]:
        if any(math.isfinite(x + y) for series in plot.series for x, y in zip(series.x, series.y, strict=True)):
            parts.append(_figure(plots_svg([plot]), 440, escape(plot.region or "")))
    return f"<div>{''.join(parts)}</div>"


def _signal(details: Mapping[str, Figure]) -> dict[str, Figure]:
    return {key: details.get(key) for key in ("amplitude_k", "phase_lag_rad")}


def _table(rows: Sequence[Mapping[str, Figure]]) -> str:
    keys = [key for key in (rows[0] if rows else ()) if any(row[key] is not None for row in rows)]

    def cell(value: Figure) -> str:
        return (
            f"<td>{value:.4g}</td>"
            if isinstance(value, float)
            else f"<td>{escape(str(value)) * (value is not None)}</td>"
        )

    body = "".join(f"<tr>{''.join(cell(row[key]) for key in keys)}</tr>" for row in rows)
    return f"<table><thead><tr>{''.join(f'<th>{key}</th>' for key in keys)}</tr></thead><tbody>{body}</tbody></table>"


def _figure(svg: str, width: int, caption: str) -> str:
    """As an image, so that its style sheet does not reach the notebook's page. `caption` is HTML."""
    source = base64.b64encode(svg.encode()).decode()
    image = f'<img width="{width}" alt="{caption or "plot"}" src="data:image/svg+xml;base64,{source}">'
    style = "display: inline-block; margin: 4px; vertical-align: top"
    return f'<figure style="{style}"><figcaption>{caption or "&nbsp;"}</figcaption>{image}</figure>'

"""Results, stores and maps as pandas and xarray objects. Both libraries are optional, and are imported here alone."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ....drivers.source import import_extra
from ....stream.calibration import Array
from ....stream.results import Plot, Result
from ...rig import Rig

if TYPE_CHECKING:
    import pandas
    import xarray

    from ....stream.store import Store

_UNITS = {"_w_m2k": "W m-2 K-1", "_w_m2": "W m-2", "_kg_s": "kg s-1", "_rad": "rad", "_k": "K", "_s": "s"}


def to_dataframe(source: "Result | Iterable[Result] | Store | str | Path") -> "pandas.DataFrame":
    """A row for each region of each result, from results, a `Store` or a store's folder.

    The columns are the store's, with their units in `attrs["units"]`. Each of a region's `details` has one too, and
    so has each figure of the summary, as `summary.KEY`.
    """
    import msgspec
    import pyarrow as pa

    from ....stream import schemas
    from ....stream.store import Store

    pandas = import_extra("pandas", "notebook")
    if isinstance(source, str | Path | Store):
        table = (source if isinstance(source, Store) else Store(source)).results()
    else:
        table = pa.Table.from_batches([schemas.results_batch([source] if isinstance(source, Result) else list(source))])
    frame = table.drop_columns(["details", "summary", "warnings"]).to_pandas()

    def decoded(name: str, empty: Any) -> list[Any]:
        return [msgspec.json.decode(text) if text else empty for text in table[name].to_pylist()]

    details, summary = (pandas.DataFrame(decoded(name, {}), index=frame.index) for name in ("details", "summary"))
    details = details.rename(columns={name: f"{name}_detail" for name in frame.columns})
    frame = frame.join(details).join(summary.add_prefix("summary."))
    frame["warnings"] = decoded("warnings", [])
    stated = {field.name: (field.metadata or {}).get(b"unit") for field in table.schema}
    frame.attrs["units"] = {name: unit.decode() for name, unit in stated.items() if unit}
    return frame


def curves_to_dataframe(plots: Sequence[Plot]) -> "pandas.DataFrame":
    """A row for each point of each curve."""
    rows = [
        (plot.title, plot.region, series.name, x, y, plot.x_label, plot.y_label)
        for plot in plots
        for series in plot.series
        for x, y in zip(series.x, series.y, strict=True)
    ]
    columns = ["plot", "region", "series", "x", "y", "x_label", "y_label"]
    return import_extra("pandas", "notebook").DataFrame(rows, columns=columns)


def _pixel_coordinates(shape: Sequence[int], pixel_size_mm: float | None) -> dict[str, Any]:
    rows, columns = np.arange(shape[0]), np.arange(shape[1])
    coordinates: dict[str, Any] = {"row": rows, "column": columns}
    if pixel_size_mm:
        coordinates["y_mm"] = "row", rows * pixel_size_mm, {"units": "mm"}
        coordinates["x_mm"] = "column", columns * pixel_size_mm, {"units": "mm"}
    return coordinates


def frames_to_xarray(kelvin: Array, times_s: Array, pixel_size_mm: float | None) -> "xarray.DataArray":
    """Frames by time, row and column."""
    coordinates = {"time_s": ("time_s", times_s, {"units": "s"})} | _pixel_coordinates(kelvin.shape[1:], pixel_size_mm)
    return import_extra("xarray", "notebook").DataArray(
        kelvin, coordinates, ("time_s", "row", "column"), "temperature_k", {"units": "K"}
    )


def maps_to_xarray(maps: Mapping[str, Array], rig: Rig) -> "xarray.Dataset":
    """Maps by row and column. Those that are unwrapped from several views go by angle and axial position instead."""
    pixel_mm, variables, coordinates = rig.camera.pixel_size_mm, {}, {}
    for name, values in maps.items():
        rows, columns = values.shape
        angles = (np.arange(rows) + 0.5) * 360 / rows, {"units": "degree"}
        if rig.views and name != "temperature_k":
            dimensions = ("angle_deg", "axial_mm")
            coordinates["angle_deg"] = "angle_deg", *angles
            coordinates["axial_mm"] = "axial_mm", np.arange(columns) * (pixel_mm or 1.0), {"units": "mm"}
        else:
            dimensions = ("row", "column")
            coordinates |= _pixel_coordinates(values.shape, pixel_mm)
        unit = next((unit for suffix, unit in _UNITS.items() if name.endswith(suffix)), "1")
        variables[name] = dimensions, values, {"units": unit}
    if rig.probe_positions_mm and "column" in coordinates:
        coordinates["position_mm"] = "column", list(rig.probe_positions_mm), {"units": "mm"}
    return import_extra("xarray", "notebook").Dataset(variables, coordinates, {"method": rig.method.kind})

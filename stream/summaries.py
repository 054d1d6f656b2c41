"""Ten-minute summaries of continuous monitoring, for long time ranges and for results that have been thinned."""

import pyarrow as pa

from .schemas import RESULTS

INTERVAL_NS = 600 * 10**9
KEYS = ("rig", "position", "region", "status", "verdict")
QUANTITIES = ("h_w_m2k", "flow_kg_s", "h_share", "flow_share")

SUMMARIES = pa.schema(
    [
        RESULTS.field("time_ns"),
        RESULTS.field("time_ns").with_name("last_ns"),
        *(RESULTS.field(key) for key in KEYS),
        pa.field("count", pa.int64()),
        *(
            pa.field(f"count_{key}", pa.int64())
            if figure == "count"
            else RESULTS.field(key).with_name(f"{figure}_{key}")
            for key in QUANTITIES
            for figure in ("count", "mean", "min", "max")
        ),
    ]
)
"""A row for the results of one interval that agree in all `KEYS`. They run from `time_ns` to `last_ns`."""


def summarize(rows: pa.Table) -> pa.Table:
    """The summaries of those results among these rows that belong to no part."""
    rows = rows.select(["part", "time_ns", *KEYS, *QUANTITIES])
    if not rows["part"].null_count:
        return SUMMARIES.empty_table()
    rows = rows.filter(rows["part"].is_null()).combine_chunks()
    rows = rows.append_column("interval", [rows["time_ns"].to_numpy() // INTERVAL_NS])
    figures = [(key, figure) for key in QUANTITIES for figure in ("count", "mean", "min", "max")]
    groups = rows.group_by(["interval", *KEYS], use_threads=False)
    found = groups.aggregate([("time_ns", "min"), ("time_ns", "max"), ([], "count_all"), *figures])
    names = ["time_ns_min", "time_ns_max", *KEYS, "count_all", *(f"{key}_{figure}" for key, figure in figures)]
    return pa.Table.from_arrays(found.select(names).columns, schema=SUMMARIES)

"""An even sample of the results in a long span of continuous monitoring, read through the index."""

import numpy as np
import pyarrow as pa

from .calibration import Array
from .results import FAILING
from .store import Store
from .summaries import INTERVAL_NS


def sample_results(
    store: Store, since_ns: int | None, until_ns: int | None, most: int, region: str | None = None
) -> pa.Table:
    """The rows of all results in the span if they are few, else of at most `most`, in the order of time.

    Up to a fifth of them go to the failures that the summaries know of, so that a short fault is not stepped over.
    """
    summaries = store.summaries(since_ns, until_ns, region)
    low, high = -np.inf if since_ns is None else since_ns, np.inf if until_ns is None else until_ns
    times_ns = summaries["time_ns"].to_numpy()
    failed = np.isin(summaries["status"].to_numpy(), list(FAILING)) & (times_ns >= low) & (times_ns <= high)
    failures_ns = _evenly(np.unique(times_ns[failed]), most // 5)
    if region is None:
        summaries = summaries.filter(summaries["position"].to_numpy() == 0)
    if summaries["count"].to_numpy().sum() <= most:
        wanted_ns = store.results(since_ns, until_ns, region)["time_ns"].to_numpy() if len(summaries) else []
    else:
        wanted_ns = [*failures_ns, *_quantiles(summaries, since_ns, until_ns, most - len(failures_ns))]
    return store.results_from(wanted_ns, until_ns)


def _evenly(values: Array, most: int) -> Array:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]


def _quantiles(summaries: pa.Table, since_ns: int | None, until_ns: int | None, count: int) -> Array:
    """Times that part the span's results into equal shares. Within an interval they are taken as evenly spread."""
    firsts, lasts, counts = (summaries[key].to_numpy() for key in ("time_ns", "last_ns", "count"))
    _, starts = np.unique(firsts // INTERVAL_NS, return_index=True)
    firsts, lasts = np.minimum.reduceat(firsts, starts), np.maximum.reduceat(lasts, starts)
    begins = firsts if since_ns is None else np.maximum(firsts, since_ns)
    ends = lasts if until_ns is None else np.minimum(lasts, until_ns)
    weights = np.add.reduceat(counts, starts) * np.maximum(ends - begins + 1, 0).astype(float) / (lasts - firsts + 1)
    begins, ends, weights = begins[weights > 0], ends[weights > 0], weights[weights > 0]
    if not len(weights):
        return begins
    totals = np.cumsum(weights)
    shares = np.linspace(0, totals[-1], count)
    own = np.minimum(totals.searchsorted(shares), len(totals) - 1)
    left = np.clip((totals[own] - shares) / weights[own], 0, 1)
    return ends[own] - np.rint(left * (ends - begins)[own]).astype(np.int64)

"""How long a store's disk will last."""

import contextlib
from datetime import datetime

from .ledger import KEPT_TABLES
from .segments import segments_in
from .store import Store

_DAY_S = 86_400
_WEEK_S = 7 * _DAY_S
_SHORTEST_S = 600


def bytes_a_day(store: Store, now_s: float) -> float | None:
    """What has been written a day over the last week or so, by the files' times. None for a store's first minutes.

    What retention takes away is not counted, so this errs on the safe side.
    """
    created_s = datetime.fromisoformat(store.manifest.created).timestamp()
    if now_s - created_s < _SHORTEST_S:
        return None
    rate = 0.0
    for table in KEPT_TABLES:
        size, since_s = 0, created_s
        for path in reversed(segments_in(store.folder / table)):
            with contextlib.suppress(FileNotFoundError):
                if (stat := path.stat()).st_mtime < now_s - _WEEK_S:
                    since_s = stat.st_mtime
                    break
                size += stat.st_size
        rate += size * _DAY_S / (now_s - since_s)
    return rate


def raw_bytes_to_come(store: Store, quota_bytes: int) -> int:
    """How much more the raw stream will take before its quota holds it."""
    for path in segments_in(store.folder / "raw"):
        with contextlib.suppress(FileNotFoundError):
            quota_bytes -= path.stat().st_size
    return max(0, quota_bytes)

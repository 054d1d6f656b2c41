"""A small per-user disk cache of numbers that are slow to look up. Losing it costs only time."""

import contextlib
import json
import os
import zlib
from collections.abc import Callable
from pathlib import Path

from ...stream.atomic import write_atomically

MOST_ENTRIES = 256


def remembered(name: str, key: str, compute: Callable[[], tuple[float, ...]]) -> tuple[float, ...]:
    """The numbers kept under `key` in the cache `name`, computed and kept if they are not there."""
    try:
        path = _folder() / f"{name}.cache"
    except RuntimeError:  # a service account with no home
        return compute()
    entries = _read(path)
    if key not in entries:
        entries[key] = list(compute())
        _write(path, dict(list(entries.items())[-MOST_ENTRIES:]))
    return tuple(entries[key])


def _folder() -> Path:
    if chosen := os.environ.get("TUBEWATCH_CACHE"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    return Path(base or Path.home() / ".cache") / "tubewatch"


def _read(path: Path) -> dict[str, list[float]]:
    # The checksum catches a damaged digit, which would still be valid JSON.
    with contextlib.suppress(OSError, ValueError):
        checksum, _, body = path.read_bytes().partition(b"\n")
        if int(checksum) == zlib.crc32(body) and isinstance(entries := json.loads(body), dict):
            return entries
    return {}


def _write(path: Path, entries: dict[str, list[float]]) -> None:
    body = json.dumps(entries).encode()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, b"%d\n%b" % (zlib.crc32(body), body), durable=False)

"""A store's ledger: which files it must have and which numbers it has given out, so that a loss is noticed."""

import contextlib
import os
import zlib
from collections.abc import Iterator
from pathlib import Path

import msgspec

from .atomic import write_atomically
from .damage import Damage
from .segments import last_batches, last_rows, name_in_store, segment_numbers, segment_path

LEDGER = "ledger.json"
LATEST = "ledger-latest.json"
KEPT_TABLES = ("parts", "events", "results", "summaries", "pictures")
"""The tables that lose nothing but by retention. The raw stream also has a quota."""


class Manifest(msgspec.Struct, frozen=True):
    """What `store.json` holds: the format's version, the release that made the store, and its unique id."""

    format: int
    software: str
    id: str
    created: str


class Ledger(msgspec.Struct):
    """The highest numbers of a started `part`, a `judged` part and an `event`, and the least size of each segment.

    A size of 0 stands for a segment that was removed on purpose. The `manifest` is a spare copy.
    """

    part: int = 0
    judged: int = 0
    event: int = 0
    segments: dict[str, dict[int, int]] = {}
    manifest: Manifest | None = None

    def sizes(self, table: str) -> dict[int, int]:
        """The least bytes of a table's segments, by number."""
        return self.segments.setdefault(table, {})

    def take_up(self, other: "Ledger") -> None:
        """Keep the greater of each figure."""
        self.judged, self.event = max(self.judged, other.judged), max(self.event, other.event)
        self.part = max(self.part, other.part, self.judged)
        for table, sizes in other.segments.items():
            own = self.sizes(table)
            own |= {number: max(size, own.get(number, 0)) for number, size in sizes.items()}


def _sealed(body: bytes) -> bytes:
    """The rest of a JSON object, after a first key with its CRC-32."""
    return b'{"crc32":"%08x",%b' % (zlib.crc32(body), body)


def _encoded(ledger: Ledger) -> bytes:
    return _sealed(msgspec.json.encode(ledger)[1:])


def load(path: Path) -> Ledger | None:
    """None if there is no such file, or it is damaged."""
    try:
        content = path.read_bytes()
        return msgspec.json.decode(content, type=Ledger) if content == _sealed(content.partition(b",")[2]) else None
    except (OSError, ValueError, msgspec.DecodeError):
        return None


def read_ledger(folder: Path) -> Ledger:
    """A store's ledger. For one that has none, as in format 1, what its other tables give away."""
    latest = load(folder / LATEST)
    ledger = load(folder / LEDGER) or _inferred(folder)
    ledger.take_up(latest or Ledger())
    return ledger


def write_ledger(folder: Path, ledger: Ledger) -> None:
    """Write the whole ledger, durably."""
    write_atomically(folder / LEDGER, _encoded(ledger))
    (folder / LATEST).unlink(missing_ok=True)


def write_quickly(path: Path, ledger: Ledger) -> None:
    """Write without waiting for the disk. This outlasts a crash; after a power cut, the record has the numbers."""
    with contextlib.suppress(OSError):
        write_atomically(path, _encoded(ledger), durable=False)


def numbers_in_record(folder: Path) -> Ledger:
    """The highest numbers in the tables' last rows."""
    parts, events, results = (last_rows(folder / table) for table in ("parts", "events", "results"))

    def highest(*columns: list[int | None]) -> int:
        return max((number or 0 for column in columns for number in column), default=0)

    judged = highest(parts["part"].to_pylist(), results["part"].filter(results["final"]).to_pylist())
    started = highest([judged], events["part"].to_pylist(), results["part"].to_pylist())
    return Ledger(started, judged, highest(events["number"].to_pylist()))


def _inferred(folder: Path) -> Ledger:
    """Every verdict is among the results too, every station leaves events, and a measured part has its pictures."""
    ledger, parts = Ledger(), last_rows(folder / "parts")
    present = {table: segment_numbers(folder / table) for table in KEPT_TABLES}
    if numbers_in_record(folder).judged > max(parts["part"].to_pylist(), default=0):
        last = max(present["parts"], default=0)
        newest = segment_path(folder / "parts", last)
        # If the newest file ends in damage, that is where the verdicts went.
        if not last or max((batch.stop for batch in last_batches(newest)), default=0) == newest.stat().st_size:
            ledger.sizes("parts")[last + 1] = 1
    ran = (folder / "addresses.json").exists()
    measured = ran and bool({"pass", "fail"} & set(parts["verdict"].to_pylist()))
    for table, due in (("results", present["parts"]), ("events", ran and present["results"]), ("pictures", measured)):
        if due and not present[table]:
            ledger.sizes(table)[1] = 1
    return ledger


def losses(folder: Path, ledger: Ledger, table: str) -> Iterator[Damage]:
    """A table's segments that are missing or too short, and what has been set aside of it."""
    sizes, present = ledger.sizes(table), segment_numbers(folder / table)
    aside = sorted((folder / table).glob("*.torn"))
    for path in aside:
        yield Damage(name_in_store(path), "set_aside", 0, path.stat().st_size)
    # Only the thinned segments have summaries, and the quota takes the oldest of the raw stream.
    first = min(present, default=1) if table == "raw" else 1
    between = range(first, max(present, default=0)) if table != "summaries" else ()
    for number in sorted({*sizes, *between} - {*present}):
        path = segment_path(folder / table, number)
        if sizes.get(number, not any(torn.name.startswith(path.stem) for torn in aside)):
            yield Damage(name_in_store(path), "missing")
    prefix = f"{folder / table}/"
    for number in present:
        with contextlib.suppress(FileNotFoundError):
            if (size := os.stat(f"{prefix}{number:08d}.arrows").st_size) < sizes.get(number, 0):  # noqa: PTH116
                yield Damage(name_in_store(segment_path(folder / table, number)), "short", size, sizes[number])

"""Part and event numbers that are never given twice, also when an older copy of a store has been put back."""

import contextlib
import math
import os
import time
import zlib
from pathlib import Path

import msgspec

from .ledger import Ledger, load, write_quickly

BACKUP = "backup.json"
_PARTS_PER_S, _EVENTS_PER_S = 1, 10
_ROUND = 1000


class BackupMark(msgspec.Struct, frozen=True):
    """What marks a folder as a backup, until a station writes there: the store's id, and when the copy was begun."""

    store: str
    time_ns: int


class OutsideMark:
    """A store's highest numbers, kept among the user's own state, where putting the folder back does not reach."""

    def __init__(self, folder: Path, store_id: str, is_first_format: bool) -> None:
        self._paths: list[Path] = []
        with contextlib.suppress(OSError, RuntimeError):  # A service account may have no home.
            base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_STATE_HOME")
            state = os.environ.get("TUBEWATCH_STATE") or Path(base or Path.home() / ".local/state") / "tubewatch"
            self._folder = Path(state) / "".join(filter(str.isalnum, store_id))
            self._folder.mkdir(parents=True, exist_ok=True)
            own = self._folder / f"{zlib.crc32(os.fsencode(folder.resolve())):08x}.json"
            # Copies of one store in format 1 may have gone separate ways long ago. Each follows only its own place.
            self._paths = [own, *(() if is_first_format else self._folder.glob("*.json"))]

    def read(self) -> list[Ledger]:
        """The numbers that stations of this user have given, in this store and in copies of it."""
        return [Ledger(mark.part, mark.judged, mark.event) for mark in map(load, self._paths) if mark]

    def write(self, ledger: Ledger) -> None:
        """Note the numbers."""
        if self._paths:
            write_quickly(self._paths[0], Ledger(ledger.part, ledger.judged, ledger.event))


def after_restoring(folder: Path, ledger: Ledger) -> Ledger:
    """If the folder is a backup, numbers beyond any that the station can have given since it was made."""
    path = folder / BACKUP
    if not path.exists():
        return ledger
    try:
        made_ns = msgspec.json.decode(path.read_bytes(), type=BackupMark).time_ns
    except (ValueError, msgspec.DecodeError):
        made_ns = path.stat().st_mtime_ns
    seconds = abs(time.time_ns() - made_ns) / 1e9

    def beyond(number: int, per_s: int) -> int:
        return _ROUND * (math.ceil((number + per_s * seconds) / _ROUND) + 1)

    part = beyond(ledger.part, _PARTS_PER_S)
    return Ledger(part, part, beyond(ledger.event, _EVENTS_PER_S))

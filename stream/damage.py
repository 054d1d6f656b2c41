"""What can be wrong with a store's files."""

from typing import Literal

import msgspec

Kind = Literal["damaged", "header", "torn", "short", "missing", "set_aside", "changed", "ledger", "manifest", "index"]

_TEXTS: dict[Kind, str] = {
    "damaged": "bytes {start} to {stop} are damaged, and their rows are left out",
    "header": "the header is damaged; the batches after it are read",
    "torn": "ends in a torn batch, bytes {start} to {stop}, which is left out",
    "short": "has been cut short, and the rows in bytes {start} to {stop} are missing",
    "missing": "is missing, with all that it held",
    "set_aside": "holds {stop} torn or damaged bytes that were set aside",
    "changed": "has been changed since it was stored",
    "ledger": "is damaged or missing, so a lost file may go unnoticed; the next start writes it again",
    "manifest": "is damaged or missing, so the ledger's copy is used; the next start writes it again",
    "index": "disagreed with the record, and has been rebuilt",
}


class Damage(msgspec.Struct, frozen=True, order=True):
    """A stretch of a file that cannot be read, or is not there. `file` is its path within the store."""

    file: str
    kind: Kind
    start: int = 0
    stop: int = 0

    def __str__(self) -> str:
        return f"{self.file}: {_TEXTS[self.kind].format(start=self.start, stop=self.stop)}"

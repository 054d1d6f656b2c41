"""Backups: a consistent, incremental copy of a store, made while its station runs."""

import contextlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import filelock
import msgspec

from .atomic import atomic_file, write_atomically
from .damage import Damage
from .errors import InputError
from .index_file import INDEX
from .ledger import KEPT_TABLES, LATEST, LEDGER, Ledger, losses, read_ledger, write_ledger
from .numbering import BACKUP, BackupMark
from .retention import read_pruned
from .segments import Batch, name_in_store, scan, segment_numbers, segments_in, unused_name
from .store import MANIFEST, Store

_TABLES = (*KEPT_TABLES, "raw")
_NOT_COPIED = (INDEX, f"{INDEX}-journal", "addresses.json", LEDGER, LATEST, BACKUP, MANIFEST)


@dataclass
class Copied:
    """What a backup has done: the `files` and `bytes` that it wrote, and the `damage` that it met in the store."""

    files: int = 0
    bytes: int = 0
    damage: list[Damage] = field(default_factory=list)


def back_up(store: Store, to: Path, advance: Callable[[float], None] = lambda share: None) -> Copied:
    """Bring the copy at `to` up to date. It can be opened, verified and put back as it is, also if this is cut short.

    A sound file there is never given up for a damaged one, and goes only when retention or the quota has taken it.
    """
    try:
        _claim(store, to)
        with filelock.FileLock(to / ".lock", timeout=1):
            return _Backup(store.folder, to).run(store, advance)
    except filelock.Timeout:
        raise InputError(f"{to}: a station or another backup is writing there; wait, or give another --to") from None
    except OSError as error:
        cause = f"{error.filename or to}: {error.strerror or error}"
        raise InputError(f"the backup is not complete ({cause}); cure that, and run it again") from error


def _claim(store: Store, to: Path) -> None:
    """Mark an empty folder as this store's backup, and refuse any other that is not so marked."""
    source, target = store.folder.resolve(), to.resolve()
    if target.is_relative_to(source) or source.is_relative_to(target):
        raise InputError(f"{to}: overlaps the store itself; give a folder elsewhere, best on another disk")
    to.mkdir(parents=True, exist_ok=True)
    if not any(path.name not in (".lock", "lost+found") for path in to.iterdir()):
        write_atomically(to / BACKUP, msgspec.json.encode(BackupMark(store.id, time.time_ns())))
    with contextlib.suppress(FileNotFoundError, ValueError, msgspec.DecodeError):
        if msgspec.json.decode((to / BACKUP).read_bytes(), type=BackupMark).store == store.id:
            return
    raise InputError(f"{to}: is neither empty nor a backup of this store; give another --to")


class _Backup:
    def __init__(self, folder: Path, to: Path) -> None:
        self._folder, self._to, self._copied = folder, to, Copied()

    def run(self, store: Store, advance: Callable[[float], None]) -> Copied:
        """The order keeps the copy consistent: an output's cursor before its parts, and those before their rigs."""
        folder, began_ns, before = self._folder, time.time_ns(), read_ledger(self._folder)
        manifest = [] if store.manifest_is_damaged and (self._to / MANIFEST).exists() else [folder / MANIFEST]
        for path in (*manifest, *sorted((folder / "outputs").glob("*.json"))):
            self._copy_file(path)
        sizes = {path: _size(path) for table in _TABLES if table != "summaries" for path in segments_in(folder / table)}
        done, total = 0, sum(sizes.values()) or 1
        for path, size in sizes.items():
            self._copy_segment(path, size)
            advance((done := done + size) / total)
        for path in segments_in(folder / "summaries"):
            self._copy_segment(path, _size(path))
        for path in sorted(folder.rglob("*")):
            is_own = path.suffix == ".arrows" or path.parent.name == "outputs" or path.name in _NOT_COPIED
            if not is_own and not path.name.startswith(".") and path.is_file():
                self._copy_file(path)
        after = read_ledger(folder)
        self._copied.damage += [loss for table in _TABLES for loss in losses(folder, after, table)]
        self._copied.damage += store.damage([])
        self._close(before, after)
        write_atomically(self._to / BACKUP, msgspec.json.encode(BackupMark(store.id, began_ns)))
        return self._copied

    def _close(self, before: Ledger, after: Ledger) -> None:
        """Give the copy a ledger of its own, and let go of what the store has removed on purpose."""
        ledger = Ledger(before.part, before.judged, before.event, manifest=after.manifest)
        oldest_raw = min(segment_numbers(self._folder / "raw"), default=0)
        for table in _TABLES:
            sizes, now = ledger.sizes(table), after.sizes(table)
            sizes |= {number: min(size, now.get(number, size)) for number, size in before.sizes(table).items()}
            for path in segments_in(self._to / table):
                number, is_gone = int(path.stem), not (self._folder / name_in_store(path)).exists()
                if is_gone and (now.get(number) == 0 or (table == "raw" and number < oldest_raw)):
                    path.unlink()
                    sizes[number] = 0
                elif table != "raw":
                    sizes[number] = max(sizes.get(number, 0), path.stat().st_size)
        write_ledger(self._to, ledger)

    def _copy_file(self, path: Path) -> None:
        copy = self._to / path.relative_to(self._folder)
        with contextlib.suppress(FileNotFoundError):
            content, stat = path.read_bytes(), path.stat()
            # A stored rig never changes, so one that differs is damaged.
            if not copy.exists() or (copy.read_bytes() != content and path.parent.parent.name != "rigs"):
                self._write(copy, content, stat)

    def _copy_segment(self, path: Path, size: int) -> None:
        """Copy the whole batches among a segment's first `size` bytes."""
        name = name_in_store(path)
        copy = self._to / name
        try:
            stat = path.stat()
            if copy.exists() and (copy.stat().st_size, copy.stat().st_mtime_ns) == (stat.st_size, stat.st_mtime_ns):
                return
            content, old = path.read_bytes(), copy.read_bytes() if copy.exists() else b""
        except FileNotFoundError:
            return
        extends = content.startswith(old)
        found = list(scan(path, len(old) if extends else 0, len(content)))
        damage = [each for each in found if isinstance(each, Damage)]
        self._copied.damage += damage
        if not damage:
            ends = [each.stop for each in found if isinstance(each, Batch) and each.start < size]
            content = content[: max(ends, default=len(old) if extends else 0)]
        if not extends and (damage or name not in read_pruned(self._folder)):
            if old.startswith(content) or (damage and len(old) >= len(content)):
                return
            aside = unused_name(self._to / "superseded" / name)
            self._write(aside, old, copy.stat())
        if content and content != old:
            self._write(copy, content, stat)

    def _write(self, copy: Path, content: bytes, like: os.stat_result) -> None:
        copy.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(copy) as file:
            file.write(content)
        with contextlib.suppress(OSError):
            copy.chmod(like.st_mode)
            os.utime(copy, ns=(like.st_atime_ns, like.st_mtime_ns))
        self._copied.files += 1
        self._copied.bytes += len(content)


def _size(path: Path) -> int:
    with contextlib.suppress(FileNotFoundError):
        return path.stat().st_size
    return 0

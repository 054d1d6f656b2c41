"""Atomic file replacement by write-and-rename: a name holds the old file or the whole new one, never a part."""

import contextlib
import os
import secrets
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_RENAME_TRIES = 10


@contextlib.contextmanager
def atomic_file(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """A scratch file that replaces `path` when the block ends without an error, and is deleted otherwise.

    With `durable`, the content and the new name survive a power cut: the file and then its folder are synced.
    """
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")  # Two writers must not share one.
    try:
        with scratch.open("wb") as file:
            with contextlib.suppress(OSError):  # A file that is replaced keeps its mode and, if it may, its owner.
                before = path.stat()
                scratch.chmod(before.st_mode)
                if hasattr(os, "chown"):
                    os.chown(scratch, before.st_uid, before.st_gid)
            # The block gets a handle of its own, which a wrapper such as a text file may close.
            with os.fdopen(os.dup(file.fileno()), "wb") as handle:
                yield handle
            if durable:
                os.fsync(file.fileno())
        rename(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)
    if durable:
        sync_folder(path.parent)


def write_atomically(path: Path, content: bytes, *, durable: bool = True) -> None:
    """Replace a file's content through `atomic_file`."""
    with atomic_file(path, durable=durable) as file:
        file.write(content)


def rename(scratch: Path, path: Path) -> None:
    """Rename over a file, with retries: Windows refuses while a reader or a virus scanner holds the old one."""
    for _ in range(_RENAME_TRIES):
        with contextlib.suppress(PermissionError):
            scratch.replace(path)
            return
        time.sleep(0.05)
    scratch.replace(path)


def sync_folder(folder: Path) -> None:
    """Put a folder's entries on the disk, where the system can. Windows and some network shares cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

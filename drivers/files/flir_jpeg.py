"""FLIR's radiometric JPEG: an FFF container, split over the picture's APP1 segments."""

import io
from pathlib import Path

from ...stream.errors import InputError
from .flir import open_containers
from .recording import Options, Recording, damaged
from .text import open_bytes

_APP1, _START_OF_SCAN = 0xE1, 0xDA
_TAG = b"FLIR\0"
_MAX_SEGMENTS = 4096


def open_flir_jpeg(path: Path, options: Options) -> Recording:
    """The thermal image inside a JPEG."""
    pieces: dict[int, bytes] = {}
    last = 0
    with open_bytes(path) as file:
        file.seek(2)
        for _ in range(_MAX_SEGMENTS):
            marker = file.read(4)
            if marker.startswith(b"\xff\xff"):
                file.seek(1 - len(marker), io.SEEK_CUR)
                continue
            if len(marker) < 4 or marker[0] != 0xFF or marker[1] == _START_OF_SCAN:
                break
            segment = file.read(max(int.from_bytes(marker[2:], "big") - 2, 0))
            if marker[1] == _APP1 and segment.startswith(_TAG) and len(segment) > 8:
                pieces.setdefault(segment[6], segment[8:])
                last = max(last, segment[6], segment[7])
    if not pieces:
        raise InputError(
            f"{path} is a JPEG with no FLIR thermal data: a plain picture, one that an editor has saved again, or "
            "another maker's. Use the camera's own file, or export the temperatures as CSV or TIFF."
        )
    if len(pieces) <= last:
        raise damaged(path, f"it holds {len(pieces)} of the {last + 1} parts of its thermal image")
    container = b"".join(pieces[number] for number in sorted(pieces))
    return open_containers(path, lambda: io.BytesIO(container), "FLIR radiometric JPEG", options)

"""FLIR .fff, .seq and .csq: FFF containers, one for each frame, back to back."""

import struct
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...stream.errors import InputError
from .clock import ClockReading
from .flir_records import CAMERA_BYTES, PIXELS_AT, CameraRecord, decode_image, image_shape, parse_camera, smoother_order
from .packed import read_at
from .recording import MAX_PIXELS, RAW_COUNTS, Image, Options, Recording, damaged, torn
from .text import open_bytes

_MAGIC = b"FFF\0"
_HEADER_BYTES = 32
_ENTRY_BYTES = 32
_MAX_ENTRIES = 1024
_IMAGE, _CAMERA = 1, 0x20
_MAX_PADDING = 65536
_OVERHANG = 8  # Cameras count a few bytes more into a compressed image than they write.
_END_OF_JPEG = b"\xff\xd9"
_NO_CAMERA = CameraRecord(RAW_COUNTS, "", None, 0)


@dataclass(frozen=True)
class _FffRecord:
    subtype: int
    offset: int
    length: int


@dataclass(frozen=True)
class _Container:
    image: _FffRecord | None
    camera: _FffRecord | None
    end: int


def _container(file: BinaryIO, start: int) -> _Container | None:
    """The directory of the container at `start`, or None if no whole one is there."""
    file.seek(start)
    header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES or not header.startswith(_MAGIC):
        return None
    order = next((each for each in "<>" if 100 <= struct.unpack_from(f"{each}I", header, 0x14)[0] < 200), None)
    if order is None:
        return None
    directory, count = struct.unpack_from(f"{order}2I", header, 0x18)
    file.seek(start + directory)
    if not 0 < count <= _MAX_ENTRIES or len(entries := file.read(count * _ENTRY_BYTES)) < count * _ENTRY_BYTES:
        return None
    records: dict[int, _FffRecord] = {}
    end = directory + len(entries)
    for kind, subtype, offset, length in struct.iter_unpack(f"{order}2H8x2I12x", entries):
        if kind:
            records.setdefault(kind, _FffRecord(subtype, start + offset, length))
            end = max(end, offset + length)
    return _Container(records.get(_IMAGE), records.get(_CAMERA), start + end)


def _following(file: BinaryIO, end: int) -> int | None:
    """Where the next container begins. Only the joint is searched, as the marker also occurs among pixels."""
    first = max(end - _OVERHANG, 1)
    file.seek(first)
    joint = file.read(end - first + len(_MAGIC))
    if joint[end - first :] == _MAGIC:
        return end
    joint += file.read(_MAX_PADDING)
    return first + joint.index(_MAGIC) if _MAGIC in joint else None


def _is_whole(path: Path, file: BinaryIO, container: _Container, size: int) -> bool:
    """Whether the pixels and the calibration are there. Some cameras count bytes that they never write."""
    image, camera = container.image, container.camera
    if container.end <= size:
        return True
    if image is None or image.offset + PIXELS_AT > size:
        return False
    if camera and camera.offset + min(camera.length, CAMERA_BYTES) > size:
        return False
    if image.subtype <= 2:
        rows, columns = image_shape(path, read_at(path, file, image.offset, PIXELS_AT))
        return image.offset + PIXELS_AT + 2 * rows * columns <= size
    file.seek(max(size - 64, 0))
    missing, tail = image.offset + image.length - size, file.read()
    return missing <= 0 or (missing <= _OVERHANG and (_END_OF_JPEG in tail or b"IEND" in tail))


def _is_trailer(file: BinaryIO, container: _Container, size: int) -> bool:
    """Whether what follows the last container is no part of a frame: zeros, or a few bytes of the camera's own."""
    file.seek(container.end)
    rest = file.read(_MAX_PADDING)
    if rest and _MAGIC.startswith(rest):
        return False
    frame_bytes = container.image.length if container.image else 0
    return size - container.end < max(frame_bytes, 1) or (not rest.strip(b"\0") and not file.read(1))


def _image_bytes(path: Path, file: BinaryIO, image: _FffRecord) -> bytes:
    if image.length > 4 * MAX_PIXELS:
        raise damaged(path, f"an image claims {image.length:,} bytes")
    file.seek(image.offset)
    return file.read(image.length)


def _camera(path: Path, file: BinaryIO, options: Options, offset: int, length: int) -> CameraRecord:
    if not offset:
        return _NO_CAMERA
    return parse_camera(path, read_at(path, file, offset, min(length, CAMERA_BYTES)), options.settings)


def _walk(path: Path, file: BinaryIO, options: Options) -> tuple[np.ndarray, tuple[str, ...]]:
    """A row for each frame: its image record, the camera record that holds for it, and its time or else 0."""
    size = file.seek(0, 2)
    index, frames, start, held, shape = array("q"), 0, 0, (0, 0), None
    while start is not None:
        container = _container(file, start)
        if container is None or not _is_whole(path, file, container, size):
            break
        unix_ns = None
        if container.camera:
            held = container.camera.offset, container.camera.length
            unix_ns = _camera(path, file, options, *held).unix_ns
        if image := container.image:
            own = image_shape(path, read_at(path, file, image.offset, min(image.length, PIXELS_AT)))
            if own != (shape := shape or own):
                raise InputError(f"{path}: the frame size changes at frame {frames + 1}. Split the recording there.")
            index.extend((image.subtype, image.offset, image.length, *held, unix_ns or 0))
            frames += 1
        start = _following(file, container.end)
        if start is not None and image and start - container.end > max(image.length, 4096):
            start = None  # A whole frame is damaged.
        if start is None and not _is_trailer(file, container, size):
            start = container.end
            break
    warnings = () if start is None else (torn(path, f"byte {start}", frames),)
    if not frames:
        raise InputError(f"{path} holds no thermal image. Record it again in a radiometric mode.")
    return np.frombuffer(index, np.int64).reshape(frames, -1), warnings


def open_containers(path: Path, opened: Callable[[], BinaryIO], name: str | None, options: Options) -> Recording:
    """The frames in a run of containers. Without a `name`, the format is named after what they hold."""
    with opened() as file:
        index, warnings = _walk(path, file, options)
        image = _FffRecord(*index[0, :3].tolist())
        camera = _camera(path, file, options, *index[0, 3:5].tolist())
        counts, stated = decode_image(path, _image_bytes(path, file, image), image.subtype)
    first_order = options.byte_order or stated or smoother_order(path, counts)

    def read(indices: Iterable[int]) -> Iterator[Image]:
        with opened() as file:
            for place in indices:
                subtype, offset, length, *held, _ = index[place].tolist()
                counts, stated = decode_image(
                    path, _image_bytes(path, file, _FffRecord(subtype, offset, length)), subtype
                )
                is_big = (options.byte_order or stated or first_order) == "big"
                yield counts.byteswap() if is_big else counts, _camera(path, file, options, *held).calibration

    unix_ns = index[:, 5]
    is_timed = bool(unix_ns.all())
    return Recording(
        path,
        name or ("FLIR CSQ" if image.subtype == 4 else "FLIR SEQ" if len(index) > 1 else "FLIR FFF"),
        len(index),
        (counts.shape[0], counts.shape[1]),
        read,
        times_ns=unix_ns - unix_ns[0] if is_timed else None,
        start=ClockReading.from_unix(int(unix_ns[0]), camera.zone_s) if is_timed else None,
        warnings=warnings,
        details={"camera": camera.model, "byte order": first_order},
        settings=camera.settings,
    )


def open_flir(path: Path, options: Options) -> Recording:
    """A still or a sequence."""
    return open_containers(path, lambda: open_bytes(path), None, options)

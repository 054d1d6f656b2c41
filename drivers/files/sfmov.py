"""FLIR ResearchIR .sfmov and .sfimg: a text header in the Standard Archive Format, then bare frames."""

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath

import numpy as np

from ...stream.errors import InputError
from .packed import Packed
from .recording import Options, Recording, check_size, damaged, in_unit, without_unit
from .text import open_bytes, read_text

_MAX_HEADER_BYTES = 1 << 20
_TYPES = {"int8": "u1", "int16": "u2", "uint16": "u2", "int32": "i4", "uint32": "u4", "flt32": "f4", "flt64": "f8"}
_ORDERS = {"lh": "<", "hl": ">"}


def _tags(text: str) -> dict[str, str]:
    pairs = (line.split(None, 1) for line in text.splitlines())
    return {pair[0].lower(): pair[1].strip() for pair in pairs if len(pair) == 2}


def _whole_number(path: Path, tags: dict[str, str], name: str, default: str = "") -> int:
    text = tags.get(name.lower(), default)
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise damaged(path, f"its header has no whole number for {name}")
    return int(text)


def _frame_rate_hz(path: Path, tags: dict[str, str]) -> float | None:
    """The rate is kept in an .inc file beside the film."""
    for name in (f"{path.stem}.inc", PureWindowsPath(tags.get("include", "")).name):
        with suppress(ValueError, KeyError):
            stated = tags if "frate" in tags else _tags(read_text(path.with_name(name)))
            if 1e-6 < (rate_hz := float(stated.get("frate") or stated["frate_0"])) < 1e6:
                return rate_hz
    return None


def open_sfmov(path: Path, options: Options) -> Recording:
    """A film, or a single image."""
    with open_bytes(path) as file:
        head = file.read(_MAX_HEADER_BYTES)
    # The first pixel may look like a line ending, so the header's own kind is matched.
    newline = b"\r\n" if head.partition(b"\n")[0].endswith(b"\r") else b"\n"
    end = re.search(rb"\nDATA *" + newline, head, re.IGNORECASE)
    stated = re.match(rb"HdSize\s+(\d{1,7})\s", head, re.IGNORECASE)
    offset = int(stated[1]) if stated else end.end() if end else None
    if offset is None:
        raise damaged(path, "its header does not end in a line DATA")
    tags = _tags(head[:offset].decode("latin-1"))
    claimed = _whole_number(path, tags, "NumDPs", "0")
    shape = check_size(path, _whole_number(path, tags, "yPixls"), _whole_number(path, tags, "xPixls"), claimed)
    kind, order = _TYPES.get(tags.get("datype", "").lower()), _ORDERS.get(tags.get("bytord", "lh").lower())
    if kind is None or order is None or tags.get("multi", "noheaders").lower() != "noheaders":
        raise InputError(
            f"{path} has a DaType, BytOrd or Multi that we do not read. Export it again as temperatures or counts."
        )
    dtype = np.dtype(order + kind)
    calibration = in_unit(tags["daunit"]) if "daunit" in tags and dtype.kind == "f" else without_unit(path, dtype)
    packed = Packed(path, offset, dtype, shape, calibration)
    count, warnings = packed.whole_frames(claimed)
    rate_hz = _frame_rate_hz(path, tags)
    return Recording(path, "SFMOV", count, shape, packed.read, frame_rate_hz=rate_hz, warnings=warnings)

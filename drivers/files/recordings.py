"""Format detection: opens a recording by its content (magic bytes), whatever its name."""

import importlib
import os
import re
from pathlib import Path

from ...stream.errors import InputError
from .recording import Options, Recording
from .text import encoding_of, open_bytes

_HEAD_BYTES = 65536

# A pattern for the first bytes, and the module whose `open_<module>` reads such a file. Modules load on first use.
_FORMATS = (
    (rb"\x93NUMPY", "npy"),
    (rb"FFF\x00", "flir"),
    (rb"\xff\xd8\xff", "flir_jpeg"),
    (rb"CED", "ptw"),
    (rb"\xffIRB\x00", "irb"),
    (rb"(?i:HdSize)\s", "sfmov"),
    (rb"II[*+]\x00|MM\x00[*+]", "tiff"),
    (rb"\x89PNG", "png"),
    (rb"PK\x03\x04", "npz"),
    (rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n", "hdf5"),
    (rb"MATLAB \d", "mat"),
)

_AS_CSV = "Export the temperatures as CSV or as a TIFF stack from the camera's software."
_VIDEO = f"a video, which holds colours and no temperatures. {_AS_CSV}"
_REFUSED = (
    (rb"AFF\x00", "an older FLIR (AGEMA) AFF file. Save it as .seq or CSV in FLIR Research Studio or ResearchIR."),
    (rb"\xed\xfe\x00\x00", f"a NorPix StreamPix sequence, not a FLIR one. {_AS_CSV}"),
    (rb".{0,16}FLIR ATS", "a FLIR .ats recording. Export it as .sfmov, TIFF or CSV from FLIR Research Studio."),
    (rb"TC[\x00-\x1f]{2}", "a Telops .hcc recording. Export it as a TIFF stack or .mat from Reveal IR."),
    (rb".{4}ftyp", f"an MP4 or QuickTime file: {_VIDEO}"),
    (rb"RIFF.{4}AVI ", "an AVI video or Optris .ravi, with no temperature scale. Export it as CSV from PIX Connect."),
    (rb"\x1aE\xdf\xa3|0&\xb2u", _VIDEO),
    (rb"BM.{4}\x00{4}|GIF8|RIFF.{4}WEBP", f"a colour picture (or a Testo .bmt), not temperatures. {_AS_CSV}"),
    (rb"\x1f\x8b|7z\xbc\xaf|Rar!|BZh|\xfd7zXZ|\x28\xb5\x2f\xfd", "a compressed archive. Unpack it first."),
    (rb"\xd0\xcf\x11\xe0", "an Office document. Save the sheet as CSV."),
    (rb"TDSm", "a TDMS log, not a recording of frames. It belongs under [electrical] or [[sensors]], or is probes."),
    (rb"%PDF", f"a PDF document. {_AS_CSV}"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never loaded. Save the frames with numpy.save."),
    (rb"version https://git-lfs", "a Git LFS pointer, not the recording itself. Fetch it with git lfs pull."),
    (rb"\Z", "empty. Copy or export it again."),
)


def open_recording(path: Path | str, options: Options | None = None) -> Recording:
    """Open a file of any format that we read, or a folder of them. Pixels are read when they are asked for."""
    path = Path(path)
    module = "folder" if os.path.isdir(path) else _module_for(path)  # noqa: PTH112 (Path.is_dir may raise)
    return getattr(importlib.import_module(f".{module}", __package__), f"open_{module}")(path, options or Options())


def is_text(path: Path) -> bool:
    """Whether a file is text, and none of the formats that begin with some."""
    return _module_for(path) == "export"


def _module_for(path: Path) -> str:
    with open_bytes(path) as file:
        head = file.read(_HEAD_BYTES)
    for pattern, module in _FORMATS:
        if re.match(pattern, head, re.DOTALL):
            return module
    for pattern, reason in _REFUSED:
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{path} is {reason}")
    if encoding_of(head):
        return "export"
    raise InputError(f"{path} is in no format that we know (it begins {head[:8].hex(' ')}). {_AS_CSV}")

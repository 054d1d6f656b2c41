"""The file that `tubewatch calibrate` writes and `[camera] calibration` names."""

from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from ...drivers.settings import TableWithFiles
from ...stream.atomic import write_atomically
from ...stream.calibration import Lookup
from ...stream.errors import InputError

FORMAT = "tubewatch calibration"
VERSION = 1

_Index = Annotated[int, msgspec.Meta(ge=0, le=1_000_000)]
_Positive = Annotated[float, msgspec.Meta(gt=0)]


class Curve(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Counts against temperature, as a table that is interpolated linearly.

    `emissivity` and `reflected_k` are those of the reference surface, and so are already allowed for.
    `points` keeps the counts and kelvins that were fitted, and `rms_k` how far they lie from the curve.
    """

    counts: tuple[float, ...]
    temperatures_k: tuple[_Positive, ...]
    emissivity: Annotated[float, msgspec.Meta(gt=0, le=1)] = 1.0
    reflected_k: _Positive | None = None
    points: tuple[tuple[float, float], ...] = ()
    rms_k: float | None = None

    def __post_init__(self) -> None:
        if len(self.counts) != len(self.temperatures_k) or len(self.counts) < 2 or np.diff(self.counts).min() <= 0:
            raise ValueError("the curve needs two or more rising counts, each with a temperature")

    def lookup(self) -> Lookup:
        """The curve as a frame's calibration."""
        return Lookup(self.counts, self.temperatures_k, self.emissivity, self.reflected_k)


class CalibrationFile(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What is known of one camera. `noise_k` is that of one pixel in one frame; `shape` is rows and columns."""

    format: str = FORMAT
    version: int = VERSION
    noise_k: _Positive | None = None
    shape: tuple[_Index, _Index] | None = None
    bad_pixels: tuple[tuple[_Index, _Index], ...] = ()
    curve: Curve | None = None


class _Heading(msgspec.Struct):
    format: str
    version: int


def read_calibration(path: Path, table: TableWithFiles | None = None) -> CalibrationFile:
    """Read a calibration file, as the `table` that names it first found it, or raise `InputError`."""
    cure = "Make one with `tubewatch calibrate`, or correct camera.calibration in the rig."
    try:
        raw = (table or TableWithFiles()).content(path)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such calibration file. {cure}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). {cure}") from error
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        heading = msgspec.json.decode(text, type=_Heading)
        if heading.format != FORMAT:
            raise ValueError(f'its format is not "{FORMAT}"')
        if heading.version <= VERSION:
            return msgspec.json.decode(text, type=CalibrationFile)
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise InputError(f"{path}: not a usable calibration file ({error}). {cure}") from error
    raise InputError(
        f"{path}: calibration format {heading.version} is newer than this tubewatch reads ({VERSION}). "
        "Upgrade tubewatch, or calibrate again with this one."
    )


def write_calibration(path: Path, calibration: CalibrationFile) -> None:
    """Write by rename, one key a line, so that a failure leaves the old file whole."""
    fields = msgspec.structs.asdict(calibration).items()
    lines = ",\n".join(f' "{key}": {msgspec.json.encode(value).decode()}' for key, value in fields)
    try:
        write_atomically(path, f"{{\n{lines}\n}}\n".encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place with --to.") from error

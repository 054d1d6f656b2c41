"""NumPy's .npz archives, packed or not."""

import math
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...stream.calibration import Array
from ...stream.errors import InputError
from .containers import Stored, open_arrays
from .npy import read_header
from .recording import Options, Recording, damaged, library_errors
from .stacks import Stack, stored_frames


def _stored(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Stored:
    with archive.open(member) as file:
        shape, fortran, dtype = read_header(path, file)
        offset = file.tell()
    if dtype.kind in "uif" and offset + math.prod(shape) * dtype.itemsize > member.file_size:
        raise damaged(path, f"{member.filename} claims a shape of {shape}, but is smaller")

    def frames(stack: Stack, indices: Iterable[int]) -> Iterator[Array]:
        with library_errors(path), zipfile.ZipFile(path) as archive, archive.open(member) as file:
            yield from stored_frames(
                path=path, file=file, offset=offset, dtype=dtype, fortran=fortran, stack=stack, indices=indices
            )

    return Stored(shape, dtype, frames)


def open_npz(path: Path, options: Options) -> Recording:
    """The frames among an archive's arrays."""
    with library_errors(path), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(f"{path} is {_other_archive(archive.namelist())}")
        arrays = {member.filename.removesuffix(".npy"): _stored(path, archive, member) for member in members}
    numeric = {name: stored for name, stored in arrays.items() if stored.dtype.kind in "uif"}
    return open_arrays(path, "NumPy .npz", numeric, options, "first")


def _other_archive(names: list[str]) -> str:
    if any(name.startswith("xl/") or name == "content.xml" for name in names):
        return "a spreadsheet workbook. Save the sheet as CSV."
    if any(name.endswith("IR.data") for name in names):
        return "a Fluke .is2 picture. Export its temperatures as text from SmartView."
    return "a ZIP archive with no NumPy arrays. Unpack it, and name the file or the folder of frames."

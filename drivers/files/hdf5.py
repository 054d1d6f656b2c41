"""HDF5 files, and MATLAB's version 7.3, which is one."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from ...stream.calibration import Array
from ...stream.errors import InputError
from .containers import RATE_NAMES, Stored, open_arrays
from .recording import Options, Recording, library_errors
from .stacks import Stack, frames_of
from .units import words

MAX_CHUNK_BYTES = 1 << 30


def _text(value: object) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _stored(path: Path, name: str, dataset: h5py.Dataset, is_matlab: bool) -> Stored:
    shape, dtype, chunks = dataset.shape, dataset.dtype, dataset.chunks

    def frames(stack: Stack, indices: Iterable[int]) -> Iterator[Array]:
        if chunks and math.prod(chunks) * dtype.itemsize > MAX_CHUNK_BYTES:
            raise InputError(f"{path}: {name} is stored in chunks of over 1 GB. Save it with one frame to a chunk.")
        with library_errors(path), h5py.File(path, "r", locking=False) as file:
            dataset = h5py.Dataset(file[name].id)
            if stack.count == 1:
                # MATLAB stores its arrays with the axes reversed.
                whole = np.asarray(dataset[()])
                yield from ((whole.T if is_matlab else whole).reshape(stack.shape) for _ in indices)
                return
            axes = [axis for axis, length in enumerate(shape) if length == stack.count]
            axis = axes[-1] if stack.frames_last != is_matlab else axes[0]

            def block(wanted: slice) -> Array:
                values = np.moveaxis(dataset[(slice(None),) * axis + (wanted,)], axis, 0)
                return np.moveaxis(values.T, -1, 0) if is_matlab else values

            most = chunks[axis] if chunks else None if axis else 1
            for values in frames_of(block, stack, dtype.itemsize, indices, most):
                yield values.reshape(stack.shape)

    unit = next((_text(dataset.attrs[key]) for key in dataset.attrs if words(str(key)) in ("unit", "units")), "")
    return Stored(shape[::-1] if is_matlab else shape, dtype, frames, unit)


def _constant(value: Array) -> Stored:
    return Stored((), value.dtype, lambda stack, indices: iter([value]))


def open_hdf5(path: Path, options: Options) -> Recording:
    """The frames among a file's datasets. Links and data kept in other files are not followed."""
    arrays: dict[str, Stored] = {}
    with library_errors(path), h5py.File(path, "r", locking=False) as file:
        with path.open("rb") as raw:
            is_matlab = raw.read(6) == b"MATLAB"

        def visit(name: str, item: h5py.HLObject) -> None:
            for key in item.attrs:
                if words(str(key)) in RATE_NAMES and (rate := np.asarray(item.attrs[key])).dtype.kind in "uif":
                    arrays.setdefault(f"{name}/{key}", _constant(rate))
            if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.is_virtual or item.external:
                return
            if item.dtype.kind in "uif" and item.size and item.attrs.get("MATLAB_class") not in (b"char", b"logical"):
                arrays[name] = _stored(path, name, item, is_matlab)

        visit("", file)
        file.visititems(visit)
    name, usual_axis = ("MATLAB 7.3", "last") if is_matlab else ("HDF5", "first")
    return open_arrays(path, name, arrays, options, usual_axis)

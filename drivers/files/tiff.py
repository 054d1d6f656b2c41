"""TIFF pictures and stacks, of counts or of temperatures."""

import json
import logging
import math
import re
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import tifffile

from ...stream.calibration import Array
from ...stream.errors import InputError
from .imagej import ImageJ, describe_imagej
from .packed import Packed
from .recording import Image, Options, Recording, check_size, colour_picture, library_errors, torn, without_unit

# What tifffile logs about a damaged file reaches the user as our warning or error instead.
logging.getLogger("tifffile").setLevel(logging.CRITICAL)


def _planes(path: Path, page: tifffile.TiffPage) -> int:
    """Frames in a page. tifffile saves a stack of three or four as the planes of one colour picture."""
    is_planes = page.planarconfig == tifffile.PLANARCONFIG.SEPARATE and page.shaped_description is not None
    is_palette = page.photometric == tifffile.PHOTOMETRIC.PALETTE
    if page.bitspersample <= 8 or is_palette or (page.samplesperpixel > 1 and not is_planes):
        raise colour_picture(path, "TIFF")
    if page.imagedepth != 1 or page.samplesperpixel > 4:
        raise InputError(f"{path} keeps many frames in one page. Save the stack with one page for each frame.")
    if page.is_tiled:
        check_size(path, page.tilelength, page.tilewidth)
    return page.samplesperpixel


def _claimed(tiff: tifffile.TiffFile, first: tifffile.TiffPage) -> int:
    """The length of the stack, where the first page's description gives it."""
    if tiff.imagej_metadata:
        return int(tiff.imagej_metadata.get("images", 1))
    if first.shaped_description and first.shaped_description.startswith("{"):
        return math.prod(json.loads(first.shaped_description)["shape"]) // first.size
    return 1


def _whole_pages(path: Path, tiff: tifffile.TiffFile, shape: tuple[int, ...]) -> tuple[list[int], int | None]:
    """The pages that hold frames, and the byte at which the file breaks off, if it does."""
    pages: list[int] = []
    handle = tiff.filehandle
    for index in range(len(tiff.pages)):
        try:
            page = tiff.pages.get(index).aspage()
        except (tifffile.TiffFileError, struct.error):
            return pages, handle.size
        ends = [start + size for start, size in zip(page.dataoffsets, page.databytecounts, strict=True)]
        if not ends or max(ends) > handle.size:
            return pages, min((page.offset, *page.dataoffsets))
        if page.shape == shape:
            pages.append(index)
        elif not page.is_reduced:
            raise InputError(f"{path}: the frame size changes at page {index + 1}. Save one stack to a file.")
    handle.seek(tiff.pages.next_page_offset or handle.size)
    return pages, handle.size if any(handle.read(tiff.tiff.offsetsize)) else None


def _channel(path: Path, tiff: tifffile.TiffFile, imagej: ImageJ, wanted: int | None) -> tuple[int, int]:
    """How many channels are interleaved in the stack, and which of them is meant, from 0."""
    channels, description = imagej.channels, tiff.pages.first.shaped_description or ""
    if description.startswith("{") and len(shape := [n for n in json.loads(description)["shape"][:-2] if n > 1]) > 1:
        channels = math.prod(shape[1:])
    if tiff.is_ome and re.search(r'SizeC="(?!1")', tiff.ome_metadata or ""):
        raise InputError(f"{path} is an OME-TIFF with several channels. Save the thermal one as a stack of its own.")
    if (channels > 1 and wanted is None) or not 1 <= (1 if wanted is None else wanted) <= channels:
        raise InputError(
            f"{path} has {channels} channel(s). Say which holds the temperatures, counted from 1, with channel in "
            "[camera] or with --channel."
        )
    return channels, (wanted or 1) - 1


def open_tiff(path: Path, options: Options) -> Recording:
    """Every page of one size and one channel, with ImageJ's calibration if it has one."""
    with library_errors(path), tifffile.TiffFile(path) as tiff:
        first = tiff.pages.first
        planes = _planes(path, first)
        claimed = _claimed(tiff, first)
        shape = check_size(path, first.imagelength, first.imagewidth, claimed)
        dtype = np.dtype(first.dtype).newbyteorder(tiff.byteorder)
        imagej = describe_imagej(path, tiff.imagej_metadata or {}, dtype)
        calibration = imagej.unit or without_unit(path, dtype)
        channels, channel = _channel(path, tiff, imagej, options.channel)
        pages: list[int] = []
        # Large stacks have one page that stands for all; and a stack cut short has lost its other pages.
        if claimed > 1 == len(tiff.pages) == planes and first.is_final:
            packed = Packed(path, first.dataoffsets[0], dtype, shape, calibration)
            count, warnings = packed.whole_frames(claimed)
        else:
            packed, (pages, cut) = None, _whole_pages(path, tiff, first.shape)
            cut = tiff.filehandle.size if cut is None and len(pages) * planes < claimed else cut
            count = len(pages) * planes
            warnings = () if cut is None else (torn(path, f"byte {cut}", count // channels),)
    if count < channels:
        torn(path, "its first frame", 0)

    def stored(indices: Iterable[int]) -> Iterator[Array]:
        if packed:
            yield from (values for values, _ in packed.read(indices))
            return
        with library_errors(path), tifffile.TiffFile(path) as tiff:
            for index in indices:
                values = tiff.pages.get(pages[index // planes]).asarray(maxworkers=1)
                yield values.reshape(planes, *shape)[index % planes]

    def read(indices: Iterable[int]) -> Iterator[Image]:
        return ((imagej.values(values), calibration) for values in stored(i * channels + channel for i in indices))

    details = {"channel": f"{channel + 1} of {channels}"} if channels > 1 else {}
    if imagej.function is not None:
        details["ImageJ calibration"] = ", ".join(f"{coefficient:g}" for coefficient in imagej.coefficients)
    return Recording(
        path, "TIFF", count // channels, shape, read, frame_rate_hz=imagej.rate_hz, warnings=warnings, details=details
    )

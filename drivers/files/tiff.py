"""TIFF pictures and stacks, of counts or of temperatures."""

import json
import logging
import math
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import tifffile

from ...stream.errors import InputError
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


def open_tiff(path: Path, options: Options) -> Recording:
    """Every page of one size."""
    with library_errors(path), tifffile.TiffFile(path) as tiff:
        first = tiff.pages.first
        planes = _planes(path, first)
        claimed = _claimed(tiff, first)
        shape = check_size(path, first.imagelength, first.imagewidth, claimed)
        dtype = np.dtype(first.dtype).newbyteorder(tiff.byteorder)
        calibration = without_unit(path, dtype)
        imagej = tiff.imagej_metadata or {}
        interval_s = float(imagej.get("finterval", 0)) if imagej.get("tunit", "sec") in ("s", "sec") else 0
        rate_hz = 1 / interval_s if 1e-6 < interval_s < 1e6 else None
        # Large stacks have one page that stands for all; and a stack cut short has lost its other pages.
        if claimed > 1 == len(tiff.pages) == planes and first.is_final:
            packed = Packed(path, first.dataoffsets[0], dtype, shape, calibration)
            count, warnings = packed.whole_frames(claimed)
            return Recording(path, "TIFF", count, shape, packed.read, frame_rate_hz=rate_hz, warnings=warnings)
        pages, cut = _whole_pages(path, tiff, first.shape)
        cut = tiff.filehandle.size if cut is None and len(pages) < claimed else cut
    warnings = () if cut is None else (torn(path, f"byte {cut}", len(pages)),)

    def read(indices: Iterable[int]) -> Iterator[Image]:
        with library_errors(path), tifffile.TiffFile(path) as tiff:
            for index in indices:
                values = tiff.pages.get(pages[index // planes]).asarray(maxworkers=1)
                yield values.reshape(planes, *shape)[index % planes], calibration

    return Recording(path, "TIFF", len(pages) * planes, shape, read, frame_rate_hz=rate_hz, warnings=warnings)

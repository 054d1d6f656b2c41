"""A folder with a file for each frame, or for each part of a long recording."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from ...stream.calibration import Array
from ...stream.errors import InputError
from .recording import Image, Options, Recording, natural_order
from .recordings import open_recording

_NOT_FRAMES = {".toml", ".json", ".xml", ".ini", ".db", ".md", ".inc", ".pod", ".log", ".py", ".m"}


def _series(folder: Path) -> tuple[list[Path], tuple[str, ...]]:
    """The largest set of files whose names differ only in their numbers, and a warning if like files are left out."""
    try:
        files = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~"))]
    except OSError as error:
        raise InputError(f"{folder} cannot be listed ({error.strerror}). Check its permissions.") from None
    groups: dict[tuple[str, str], list[Path]] = defaultdict(list)
    for path in sorted(files, key=lambda path: natural_order(path.stem)):
        if path.suffix.lower() not in _NOT_FRAMES:
            groups[re.sub(r"\d+", "#", path.stem.casefold()), path.suffix.lower()].append(path)
    if not groups:
        raise InputError(f"{folder} is a folder with no frames in it. Name a recording, or the folder that holds them.")
    series, *others = sorted(groups.values(), key=len, reverse=True)
    if others and len(others[0]) > len(series) / 2:
        raise InputError(
            f"{folder} holds more than one series, such as {series[0].name} and {others[0][0].name}. "
            "Name one file, or keep one series of numbered files in the folder."
        )
    alike = [path.name for group in others for path in group if path.suffix.lower() == series[0].suffix.lower()]
    warning = f"Files in {folder.name} not named like {series[0].name} are left out: {', '.join(alike[:3])}."
    return series, (warning,) if alike else ()


def _numbers(files: list[Path]) -> Array | None:
    """The counter in the files' names, if they have one. Its gaps are frames that were lost."""
    columns = zip(*(re.findall(r"\d+", path.stem) for path in files), strict=True)
    varying = [column for column in columns if len(set(column)) > 1]
    if len(varying) != 1 or max(map(len, varying[0])) > 9:
        return None
    numbers = np.array([int(text) for text in varying[0]])
    steps = np.diff(numbers)
    # A number such as 103959, followed by 104000, is a clock.
    is_clock = (steps > 1).any() and (numbers[1:][steps > 1] % 100 == 0).all() and numbers[0] >= 1000
    return numbers if steps.min() > 0 and np.median(steps) == 1 and not is_clock else None


def open_folder(path: Path, options: Options) -> Recording:
    """The files in natural order, in which frame2 comes before frame10."""
    files, warnings = _series(path)
    first = open_recording(files[0], options)
    counts: list[int] = []
    times: list[Array] = []
    for file in files:
        try:
            part = open_recording(file, options) if counts else first
        except InputError as error:
            if file != files[-1]:
                raise
            warnings += (f"The last file is left out: {error}",)
            break
        if part.shape != first.shape and file == files[-1] and part.count == 1 and len(files) > 2:
            warnings += (f"The last file is left out: {file.name} is cut short, or of another size.",)
            break
        if part.shape != first.shape:
            raise InputError(f"{file} has frames of {part.shape}, but {files[0].name} of {first.shape}. Remove one.")
        counts.append(part.count)
        warnings += part.warnings if len(warnings) < 5 else ()
        if first.start and part.start and part.times_ns is not None:
            times.append(part.times_ns + part.start.since_ns(first.start))
    files, ends = files[: len(counts)], np.cumsum(counts)

    def read(indices: Iterable[int]) -> Iterator[Image]:
        for place, within in groupby(indices, lambda index: int(np.searchsorted(ends, index, "right"))):
            before = int(ends[place]) - counts[place]
            yield from open_recording(files[place], options).frames([index - before for index in within])

    numbers = _numbers(files) if ends[-1] == len(files) else None
    if numbers is not None and (absent := int(numbers[-1] - numbers[0]) + 1 - len(numbers)):
        warnings += (f"The numbering of the files in {path.name} skips {absent} frames.",)
    return Recording(
        path,
        f"folder of {first.format}",
        int(ends[-1]),
        first.shape,
        read,
        times_ns=np.concatenate(times) if len(times) == len(files) else None,
        start=first.start,
        frame_rate_hz=first.frame_rate_hz,
        numbers=numbers,
        housing_k=first.housing_k,
        warnings=warnings,
        details=first.details,
        settings=first.settings,
    )

"""Writers of the vendors' formats, made from their published layouts, and ways to run a file driver."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from tubewatch.drivers.files.camera import FileCamera
from tubewatch.drivers.files.recordings import open_recording
from tubewatch.drivers.source import Bench

PLANCK = {"r1": 21106.77, "r2": 0.012545258, "b": 1501.0, "f": 1.0, "o": -7340}


class Running:
    def wait(self, seconds):
        return True

    def state(self):
        return None


def play(driver, source="camera", camera=None):
    return list(driver.messages(Bench(source, camera or driver), Running()))


def file_camera(path, **keys):
    return FileCamera(driver="file", path=Path(path), **keys)


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def all_frames(path, options=None):
    return np.array([values for values, _ in open_recording(path, options).frames()])


def scene(count=5, rows=6, columns=8, seed=0):
    """Counts that are smooth in space, as a camera's are, and differ in every frame."""
    slope = 9 * np.arange(rows)[:, None] + 5 * np.arange(columns)
    return (18000 + slope + np.random.default_rng(seed).integers(0, 20, (count, rows, columns))).astype(np.uint16)


def png(counts):
    file = io.BytesIO()
    Image.fromarray(counts).save(file, "PNG")
    return file.getvalue()


def fff_camera(unix_ms=1_700_000_000_000, order="<", emissivity=1.0, model=b"Test", length=0x470, air=0.0, **planck):
    record, planck = bytearray(length), PLANCK | planck
    struct.pack_into(f"{order}H", record, 0, 2)
    struct.pack_into(f"{order}8f", record, 0x20, emissivity, 0.0, 293.15, 293.15, 293.15, 1.0, air, 0.5)
    struct.pack_into(f"{order}3f", record, 0x58, planck["r1"], planck["b"], planck["f"])
    struct.pack_into(f"{order}5f", record, 0x70, 0.006569, 0.01262, -0.002276, -0.00667, 1.9)
    struct.pack_into("32s", record, 0xD4, model)
    struct.pack_into("32s", record, 0x170, b"Objektiv 25\xb0 \xff\xfe")
    struct.pack_into(f"{order}if", record, 0x308, planck["o"], planck["r2"])
    struct.pack_into(f"{order}IIh", record, 0x384, unix_ms // 1000, unix_ms % 1000, -60)
    return bytes(record)


def fff(counts, coding="<", header_order="<", image_first=False, padding=0, **camera):
    """One container. `coding` is a byte order, `png`, `swapped png` or `jpeg-ls`."""
    order = coding if coding in "<>" else "<"
    subtype, pixels = {
        "<": lambda: (2, counts.astype("<u2").tobytes()),
        ">": lambda: (1, counts.astype(">u2").tobytes()),
        "png": lambda: (3, png(counts)),
        "swapped png": lambda: (3, png(counts.byteswap())),
        "jpeg-ls": lambda: (4, bytes(imagecodecs.jpegls_encode(counts))),
    }[coding]()
    image = struct.pack(f"{order}3H26x", 2, counts.shape[1], counts.shape[0]) + pixels
    records = [(0x20, 1, fff_camera(order=order, **camera)), (1, subtype, image)][:: -1 if image_first else 1]
    header = b"FFF\0" + bytes(16) + struct.pack(f"{header_order}3I", 100, 64 + padding, 3) + bytes(32 + padding)
    offset, directory = len(header) + 3 * 32, b""
    for kind, subtype, record in records:
        directory += struct.pack(f"{header_order}2H8x2I12x", kind, subtype, offset, len(record))
        offset += len(record)
    return header + directory + bytes(32) + b"".join(record for *_, record in records)


def seq(frames, times_ms=None, **keys):
    times_ms = times_ms or [1_700_000_000_000 + 40 * index for index in range(len(frames))]
    return b"".join(fff(counts, unix_ms=time, **keys) for counts, time in zip(frames, times_ms, strict=True))


def radiometric_jpeg(container, piece=700):
    picture = io.BytesIO()
    Image.new("RGB", (8, 8)).save(picture, "JPEG")
    pieces = [container[start : start + piece] for start in range(0, len(container), piece)]
    segments = (
        b"\xff\xe1" + struct.pack(">H", len(data) + 10) + b"FLIR\0\1" + bytes([number, len(pieces) - 1]) + data
        for number, data in enumerate(pieces)
    )
    return b"\xff\xd8" + b"".join(segments) + picture.getvalue()[2:]


def ptw(frames, times_ms=None, housing_k=300.0):
    count, rows, columns = frames.shape
    header = bytearray(b"CED".ljust(3476, b"\0"))
    struct.pack_into("<5I", header, 11, 3476, 1016, 508 + rows * columns, rows * columns, count)
    struct.pack_into("<f", header, 212, housing_k)
    struct.pack_into("<2H", header, 377, columns, rows)
    for index, counts in enumerate(frames):
        seconds, ms = divmod(times_ms[index] if times_ms else 36_000_000 + 33 * index, 1000)
        own = bytearray(1016)
        own[80:84] = seconds // 60 % 60, seconds // 3600 % 24, ms // 10, seconds % 60
        own[160] = ms % 10
        header += own + counts.astype("<u2").tobytes()
    return bytes(header)


def _irb_pixels(counts, compression):
    flat = counts.ravel().tolist()
    if compression == 0:
        return counts.astype("<u2").tobytes()
    if compression == 1:
        runs = []
        for value in flat:
            if runs and runs[-1][1] == value >> 8 and runs[-1][0] < 255:
                runs[-1][0] += 1
            else:
                runs.append([1, value >> 8])
        return bytes(value & 255 for value in flat) + bytes(byte for run in runs for byte in run)
    codes = [2 * abs(step) + (step < 0) for step in np.diff(flat).tolist()]
    bits = "".join(f"{code:08b}" if code < 192 else f"{code + 192 * 2047:019b}" for code in codes) + "0" * 15
    words = [flat[0], *(int(bits[start : start + 16], 2) for start in range(0, len(bits) - 15, 16))]
    return struct.pack(f"<{len(words)}H", *words)


def irb(frames, compression=0):
    """A chain of directories, each with one image. Its table rises from 250 K by 0.5 K for 256 counts."""
    data = bytearray(b"\xffIRB\0IRBACS".ljust(64, b"\0"))
    struct.pack_into("<2i", data, 25, 64, 2)
    for index, counts in enumerate(frames):
        block = bytearray(1728)
        struct.pack_into("<4h", block, 0, 2, compression, counts.shape[1], counts.shape[0])
        struct.pack_into("<3f", block, 24, 0.9, 1.0, 295.0)
        struct.pack_into("<256f", block, 60, *(250 + 0.5 * np.arange(256)))
        struct.pack_into("<d", block, 1624, 45000.5 + index * 0.02 / 86400)
        block += _irb_pixels(counts, compression)
        start = len(data) + 64
        data += struct.pack("<5i12x", 1, 101, index, start, len(block))
        data += struct.pack("<5i12x", 4, 101, index, start + len(block), 64) + block
    return bytes(data)


def sfmov(frames, order="LH", extra=""):
    count, rows, columns = frames.shape
    kind = "Flt32" if frames.dtype.kind == "f" else "Int16"
    header = (
        f"HdSize auto\nxPixls {columns}\nyPixls {rows}\nBytOrd {order}\nDaType {kind}\n{extra}NumDPs {count}\nDATA\n"
    )
    stored = frames.astype(("<" if order == "LH" else ">") + ("f4" if kind == "Flt32" else "u2"))
    return header.replace("\n", "\r\n").encode() + stored.tobytes()


def flir_tools_csv(celsius, numbers=None, unit="C"):
    lines = ["Parameters:,Emissivity:,0.95", f",Refl. temp.:,25.0 °{unit}", ",Distance:,1.0 m", ",", "Bx1", ""]
    for number, frame in zip(numbers or range(1, len(celsius) + 1), celsius, strict=True):
        rows = [",".join(f"{value:.3f}" for value in row) for row in frame]
        lines += [f"Frame {number}," + "\n,".join(rows) + ",", ""]
    return "\n".join(lines)

"""Files are told by their content, and a damaged one gives a clean error or frames."""

import contextlib
import gzip
import io
import zipfile

import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

from support import recordings as make
from tubewatch.drivers.files.log import FileLog
from tubewatch.drivers.files.recordings import open_recording
from tubewatch.stream.calibration import Uncalibrated
from tubewatch.stream.errors import InputError

FRAMES = make.scene(3)


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def zipped(name):
    def save(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(name, "x")

    return saved(save)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"AFF\0" + bytes(200), "AFF file. Save it as"),
        (b"\0\0\0\x18ftypmp42" + bytes(200), "MP4.*Export"),
        (saved(lambda file: Image.new("P", (8, 8)).save(file, "TIFF")), "palette.*TIFF.*Export"),
        (saved(lambda file: Image.new("RGB", (8, 8)).save(file, "PNG")), "colour.*PNG.*Export"),
        (saved(lambda file: Image.new("RGB", (8, 8)).save(file, "JPEG")), "no FLIR thermal data.*export"),
        (b"RIFF\0\1\0\0AVI LIST", "ravi.*Export"),
        (b"FLIR ATS-US File" + bytes(99), r"\.ats.*Export"),
        (zipped("xl/workbook.xml"), "workbook. Save"),
        (zipped("Images/Main/IR.data"), "Fluke.*Export"),
        (gzip.compress(b"1,2"), "Unpack"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"time_s,voltage_v,current_a\n0,1.5,2.5\n1,1.5,2.5\n", r"\[electrical\]"),
        (b"Dear colleague,\nhere are the frames.\n", "no frames"),
        (bytes(range(1, 256)), "no format that we know"),
        (b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unsupported_file_is_refused_with_what_it_is_and_what_to_do(tmp_path, content, reason):
    with pytest.raises(InputError, match=rf"film\.seq .*{reason}"):
        open_recording(make.written(tmp_path / "film.seq", content))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"film\.seq does not exist"):
        open_recording(tmp_path / "film.seq")


SAMPLES = {
    "seq": lambda: make.seq(FRAMES),
    "csq": lambda: make.seq(FRAMES, coding="jpeg-ls"),
    "jpeg": lambda: make.radiometric_jpeg(make.fff(FRAMES[0], "swapped png")),
    "ptw": lambda: make.ptw(FRAMES),
    "irb": lambda: make.irb(FRAMES),
    "irb in runs": lambda: make.irb(FRAMES, 1),
    "irb in steps": lambda: make.irb(FRAMES, 2),
    "sfmov": lambda: make.sfmov(FRAMES),
    "npy": lambda: saved(lambda file: np.save(file, FRAMES)),
    "npz": lambda: saved(lambda file: np.savez_compressed(file, frames=FRAMES, t=np.arange(3))),
    "mat": lambda: saved(lambda file: scipy.io.savemat(file, {"s": {"a": FRAMES}, "t": np.arange(3)})),
    "packed mat": lambda: saved(lambda file: scipy.io.savemat(file, {"a": FRAMES}, do_compression=True)),
    "tiff": lambda: saved(lambda file: tifffile.imwrite(file, FRAMES, photometric="minisblack")),
    "png": lambda: make.png(FRAMES[0]),
    "csv": lambda: make.flir_tools_csv(FRAMES / 1000).encode(),
}


def mutations(original, count):
    random = np.random.default_rng(len(original))
    # Long runs of zeros are unused fields, so aim beside the bytes that hold something.
    used = np.flatnonzero(np.frombuffer(original, np.uint8))
    for _ in range(count):
        data = bytearray(original)
        for _ in range(random.integers(1, 4)):
            at = max(0, random.choice(used if random.random() < 0.5 else used[:80]) + random.integers(-2, 3))
            patches = (random.bytes(1), random.bytes(4), b"\xff\xff\xff\x7f", b"\xff" * 4, bytes(4), b",", b"\n", b"9")
            patch = patches[random.integers(len(patches))]
            data[at : at + len(patch)] = patch
        yield bytes(data[: random.integers(len(data))] if random.random() < 0.15 else data)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_a_mutated_recording_gives_frames_or_a_clean_error(tmp_path, name):
    refused = 0
    for data in mutations(SAMPLES[name](), 200):
        try:
            recording = open_recording(make.written(tmp_path / "film", data))
            for values, calibration in recording.frames():
                assert values.shape == recording.shape
                assert isinstance(calibration, Uncalibrated) or calibration.kelvin(values).shape == values.shape
        except InputError as error:
            assert "film" in str(error)
            refused += 1
    assert 0 < refused < 200


@pytest.mark.slow
@pytest.mark.parametrize("name", ["png", "npz", "packed mat"])
def test_a_format_with_checksums_never_gives_altered_pixels(tmp_path, name):
    original = SAMPLES[name]()
    for at in range(0, len(original), 1 + len(original) // 150):
        data = bytearray(original)
        data[at] ^= 4
        with contextlib.suppress(InputError):
            frames = make.all_frames(make.written(tmp_path / "film", bytes(data)))
            assert np.array_equal(frames, make.all_frames(make.written(tmp_path / "whole", original)))


@pytest.mark.slow
@pytest.mark.parametrize("time", ["{}.5", "2026-01-29 10:39:0{}.5"])
def test_a_mutated_log_gives_rising_times_or_a_clean_error(tmp_path, time):
    text = "Run 7\nTime,U (mV),I (A)\n" + "".join(f"{time.format(second)},12.25,3.5\n" for second in range(9))
    read = 0
    for data in mutations(text.encode(), 300):
        log = FileLog(driver="file", path=make.written(tmp_path / "log.csv", data), offset_s=0)
        with contextlib.suppress(InputError):
            times_ns = [message.stamp.time_ns for message in make.play(log, "electrical")]
            assert times_ns == sorted(times_ns)
            read += 1
    assert 0 < read < 300

import io
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from support.recordings import all_frames, fff, file_camera, play, png, scene, written
from tubewatch.drivers.files import stacks
from tubewatch.drivers.files.recording import Options
from tubewatch.drivers.files.recordings import open_recording
from tubewatch.stream.errors import InputError

FRAMES = scene(7)
LAST = np.ascontiguousarray(FRAMES.transpose(1, 2, 0))
TIMES = np.array([0, 0.1, 0.2, 0.35, 0.4, 0.5, 0.6])


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(stacks, "_BLOCK_BYTES", 300)
    monkeypatch.setattr(stacks, "_PIECE_BYTES", 100)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("axis", ["first", "last"])
@pytest.mark.parametrize("dtype", ["<u2", ">u2", "<f4", ">f8"])
def test_numpy_arrays_are_read_in_any_order(tmp_path, order, axis, dtype):
    stored = np.array(FRAMES if axis == "first" else LAST, dtype, order=order)
    np.save(tmp_path / "a.npy", stored)
    np.savez_compressed(tmp_path / "a.npz", stored)
    for name in ("a.npy", "a.npz"):
        assert np.array_equal(all_frames(tmp_path / name, Options(frame_axis=axis)), FRAMES)
        values, _ = open_recording(tmp_path / name, Options(frame_axis=axis)).first()
        assert values.dtype.isnative
        assert values.flags.c_contiguous


@pytest.mark.parametrize(
    ("array", "reason"),
    [(np.arange(5), "shape"), (np.zeros((0, 4, 4)), "shape"), (np.zeros((2, 4, 4, 3)), "shape"),
     (np.zeros((2, 2), complex), "complex"), (np.array([[{}, {}]]), "object")],
)  # fmt: skip
def test_arrays_that_are_not_frames_are_refused(tmp_path, array, reason):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=reason):
        open_recording(tmp_path / "a.npy")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_playing_a_large_file_leaves_memory_level(tmp_path):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.uint16, (600, 512, 640))
    script = """
import re, sys, zlib
from tubewatch.drivers.files.recordings import open_recording
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
print(len([zlib.crc32(values) for values, _ in open_recording(sys.argv[1]).frames()]), peak() - before)
"""
    count, growth_kb = map(int, subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.npy"]).split())
    assert count == 600
    assert growth_kb < 40_000


def save_hdf5(path, arrays, **keys):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **(keys if np.ndim(array) else {}))


def save_mat_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


SAVERS = {
    "npz": (save_npz, FRAMES),
    "hdf5": (save_hdf5, FRAMES),
    "hdf5 in chunks": (lambda path, arrays: save_hdf5(path, arrays, compression="gzip"), FRAMES),
    "mat": (lambda path, arrays: scipy.io.savemat(path, arrays, appendmat=False), LAST),
    "packed mat": (lambda path, arrays: scipy.io.savemat(path, arrays, appendmat=False, do_compression=True), LAST),
    "mat 7.3": (save_mat_73, LAST),
}


@pytest.mark.parametrize(("save", "usual"), SAVERS.values(), ids=SAVERS)
class TestContainers:
    def test_the_one_stack_is_found_beside_other_arrays(self, tmp_path, save, usual):
        save(tmp_path / "a", {"mask": FRAMES[0], "film": usual, "fps": 12.5})
        assert np.array_equal(all_frames(tmp_path / "a"), FRAMES)
        assert open_recording(tmp_path / "a").frame_rate_hz == 12.5

    @pytest.mark.parametrize("stack", [FRAMES, LAST], ids=["first", "last"])
    def test_a_vector_of_times_gives_the_times_and_the_axis(self, tmp_path, save, usual, stack):
        save(tmp_path / "a", {"film": stack, "time_ms": TIMES * 1000})
        assert np.array_equal(all_frames(tmp_path / "a"), FRAMES)
        assert open_recording(tmp_path / "a").times_ns / 1e9 == pytest.approx(TIMES)

    def test_numbered_pictures_are_frames_in_natural_order(self, tmp_path, save, usual):
        save(tmp_path / "a", {f"Frame{number}": frame for number, frame in enumerate(FRAMES, 7)})
        assert np.array_equal(all_frames(tmp_path / "a"), FRAMES)

    def test_two_stacks_need_a_choice(self, tmp_path, save, usual):
        save(tmp_path / "a", {"dark": usual * 0, "film": usual})
        with pytest.raises(InputError, match=r"'dark'.*'film'.*dataset"):
            open_recording(tmp_path / "a")
        assert np.array_equal(all_frames(tmp_path / "a", Options(dataset="film")), FRAMES)

    def test_a_cut_file_is_refused(self, tmp_path, save, usual):
        save(tmp_path / "a", {"film": usual})
        with pytest.raises(InputError, match="damaged"):
            all_frames(written(tmp_path / "b", (tmp_path / "a").read_bytes()[:-100]))


@pytest.mark.parametrize("packed", [False, True])
def test_frames_are_found_inside_a_matlab_structure(tmp_path, packed):
    content = {"run": {"note": "text", "none": [], "ir": {"film": LAST / 100, "t": TIMES}}, "cells": [[1], "a"][1:]}
    scipy.io.savemat(tmp_path / "a.mat", content, do_compression=packed)
    assert np.array_equal(all_frames(tmp_path / "a.mat"), FRAMES / 100)
    assert open_recording(tmp_path / "a.mat").details["dataset"] == "run/ir/film"


def test_hdf5_attributes_give_the_unit_and_the_rate(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["camera/film"] = np.full((2, 2, 2), 212.0)
        file["camera/film"].attrs["units"] = "°F"
        file.attrs["frame_rate"] = 8
    _, frame = play(file_camera(tmp_path / "a.h5"))
    assert frame.calibration.kelvin(frame.counts) == pytest.approx(373.15)
    assert frame.stamp.time_ns == 125_000_000


@pytest.mark.parametrize(
    "keys",
    [{}, {"byteorder": ">"}, {"compression": "lzw"}, {"bigtiff": True}, {"imagej": True}, {"metadata": None},
     {"imagej": True, "truncate": True}, {"tile": (16, 16)}],
    ids=str,
)  # fmt: skip
def test_tiff_stacks_are_read_however_they_are_saved(tmp_path, keys):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, **keys)
    assert np.array_equal(all_frames(tmp_path / "a.tif"), FRAMES)
    assert open_recording(tmp_path / "a.tif").warnings == ()


def test_three_frames_saved_as_colour_planes_are_frames(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES[:3], photometric="rgb", planarconfig="separate")
    assert np.array_equal(all_frames(tmp_path / "a.tif"), FRAMES[:3])


@pytest.mark.parametrize("page_by_page", [False, True])
def test_a_torn_tiff_keeps_its_whole_frames(tmp_path, page_by_page):
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as tiff:
        for part in FRAMES if page_by_page else [FRAMES]:
            tiff.write(part)
    data = file.getvalue()
    path = written(tmp_path / "a.tif", data[: data.index(FRAMES[-1].tobytes()) + 10])
    assert np.array_equal(all_frames(path), FRAMES[:-1])
    assert "cut short" in open_recording(path).warnings[0]


def test_a_folder_is_read_in_natural_order_without_its_other_files(tmp_path):
    for number, frame in enumerate(FRAMES, 8):
        written(tmp_path / f"frame{number}.png", png(frame))
    for name in ("Thumbs.db", "._frame8.png", "rig.toml", "times.csv"):
        written(tmp_path / name, "x")
    assert np.array_equal(all_frames(tmp_path), FRAMES)
    assert open_recording(tmp_path).warnings == ()


def test_a_gap_in_a_folders_numbers_is_a_gap_in_time(tmp_path):
    for number in (1, 2, 3, 5, 6):
        np.save(tmp_path / f"run2_{number:04}.npy", FRAMES[number])
    written(tmp_path / "run2_0007.npy", (tmp_path / "run2_0006.npy").read_bytes()[:-5])
    torn, gap, *frames = play(file_camera(tmp_path, frame_rate_hz=1, kelvin_per_count=0.01))
    assert ("run2_0007" in torn.text, "skips 1" in gap.text) == (True, True)
    assert [frame.stamp.time_ns // 10**9 for frame in frames] == [0, 1, 2, 4, 5]


def test_a_folder_of_stills_has_their_clocks(tmp_path):
    for number, time_ms in enumerate((0, 1500, 4000)):
        written(tmp_path / f"IR_{number}.fff", fff(FRAMES[number], unix_ms=1_700_000_000_000 + time_ms))
    assert (open_recording(tmp_path).times_ns / 1e9).tolist() == [0, 1.5, 4]


def test_a_folder_with_no_series_or_two_is_refused(tmp_path):
    with pytest.raises(InputError, match="no frames"):
        open_recording(tmp_path)
    for name in ("a1", "a2", "b1", "b2"):
        np.save(tmp_path / name, FRAMES[0])
    with pytest.raises(InputError, match="more than one series"):
        open_recording(tmp_path)

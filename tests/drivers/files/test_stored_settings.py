"""What recordings say about themselves: ImageJ's calibration and channels, ResearchIR's clocks, FLIR's settings."""

import struct

import numpy as np
import pytest
import tifffile
from scipy.io import savemat

from support.recordings import (
    PLANCK,
    all_frames,
    fff,
    fff_camera,
    file_camera,
    play,
    radiometric_jpeg,
    scene,
    seq,
    written,
)
from tubewatch.drivers.files.recording import Options
from tubewatch.drivers.files.recordings import open_recording
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame, Notice


def kelvin(path, **keys):
    messages = play(file_camera(path, **keys))
    frames = [message.calibration.kelvin(message.counts) for message in messages if isinstance(message, Frame)]
    return np.array(frames), [message.text for message in messages if isinstance(message, Notice)]


@pytest.mark.parametrize(
    ("stated", "celsius"),
    [
        ({"cf": 0, "c0": -100, "c1": 0.01}, lambda x: x / 100 - 100),
        ({"cf": 1, "c0": 1, "c1": 0.001, "c2": 1e-7}, lambda x: 1 + x / 1000 + x**2 / 1e7),
        ({"cf": 6, "c0": 10, "c1": 0.01}, lambda x: 10 * np.log(x / 100)),
    ],
)
def test_an_imagej_calibration_gives_temperatures(tmp_path, stated, celsius):
    metadata = {"axes": "TYX", "finterval": 200, "tunit": "ms", "vunit": "\\u00B0C", **stated}
    tifffile.imwrite(tmp_path / "a.tif", scene(), imagej=True, metadata=metadata)
    assert kelvin(tmp_path / "a.tif")[0] == pytest.approx(celsius(scene().astype(float)) + 273.15)
    assert open_recording(tmp_path / "a.tif").frame_rate_hz == pytest.approx(5)


@pytest.mark.parametrize("keys", [{"imagej": True}, {"imagej": True, "truncate": True}, {}])
def test_channels_are_asked_for_and_never_taken_for_frames(tmp_path, keys):
    tifffile.imwrite(tmp_path / "a.tif", np.stack([scene(), scene(seed=1)], 1), metadata={"axes": "TCYX"}, **keys)
    with pytest.raises(InputError, match="2 channel"):
        open_recording(tmp_path / "a.tif")
    assert np.array_equal(all_frames(tmp_path / "a.tif", Options(channel=2)), scene(seed=1))


def test_researchir_frames_have_their_clocks_across_midnight(tmp_path):
    clocks = [[2026, 3, 31, 23, 59, 59, 900], [2026, 4, 1, 0, 0, 0, 150]]
    variables = {f"Frame{9 + i}": frame for i, frame in enumerate(scene(2))}
    savemat(tmp_path / "a.mat", variables | {f"Frame{9 + i}_DateTime": [clock] for i, clock in enumerate(clocks)})
    recording = open_recording(tmp_path / "a.mat")
    assert (recording.times_ns.tolist(), str(recording.start)) == ([0, 250_000_000], "2026-03-31 23:59:59.900")


def test_a_matrix_under_a_unit_of_fahrenheit_is_converted(tmp_path):
    path = written(tmp_path / "a.csv", "Date:;20.03.2026\nUnit:;°F\n" + "104,0;104,0;104,0;104,0\n" * 3)
    assert kelvin(path)[0] == pytest.approx(313.15)


def test_doubtful_flir_settings_are_named_and_can_be_overridden(tmp_path):
    def signal(kelvin):
        return PLANCK["r1"] / (PLANCK["r2"] * (np.exp(PLANCK["b"] / kelvin) - 1)) - PLANCK["o"]

    right = fff_camera()
    wrong = bytearray(right)
    struct.pack_into("<f", wrong, 0x28, 568.15)
    struct.pack_into("<f", wrong, 0x34, 0.8)
    counts = np.full((6, 8), round(0.5 * signal(340) + 0.5 * signal(303.15)), np.uint16)
    path = written(tmp_path / "a.fff", fff(counts).replace(right, wrong))
    (doubt,) = kelvin(path)[1]
    assert "295 °C" in doubt and "0.8" in doubt
    found, (note,) = kelvin(path, window_transmission=0.5, window_temperature_c=30.0, reflected_temperature_c=22.0)
    assert found == pytest.approx(340, abs=0.02)
    assert "reflected_temperature_c = 22 (stored: 295)" in note and "window_transmission = 0.5 (stored: 0.8)" in note
    near, far = (kelvin(path, window_transmission=1.0, distance_m=metres)[0].mean() for metres in (0.0, 20.0))
    assert far > near + 0.5


def test_a_window_is_refused_for_a_file_that_has_no_model_of_one(tmp_path):
    np.save(tmp_path / "a.npy", scene(1))
    with pytest.raises(InputError, match="window_transmission is for radiometric FLIR"):
        kelvin(tmp_path / "a.npy", kelvin_per_count=0.01, window_transmission=0.9)


def test_a_whole_flir_file_is_not_called_cut_short(tmp_path):
    still = fff(scene(1)[0], image_first=True)
    for content, count in (
        (seq(scene(3)) + b"\x07\x91" * 9, 3),
        (radiometric_jpeg(still + b"\xa5" * 3), 1),
        (still[:-40], 1),
    ):
        recording = open_recording(written(tmp_path / "a", content))
        assert (recording.count, recording.warnings) == (count, ())

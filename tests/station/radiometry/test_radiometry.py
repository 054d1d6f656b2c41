"""From a camera's frame to temperatures."""

import numpy as np
import pytest

from tubewatch.drivers.settings import CameraKeys
from tubewatch.estimators import optics
from tubewatch.station.radiometry.calibration_file import CalibrationFile, write_calibration
from tubewatch.station.radiometry.pictures import Radiometry
from tubewatch.stream.calibration import Linear, Planck, Uncalibrated
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame, Stamper

PAINT = {"emissivity": 0.8, "reflected_temperature_c": 20.0}
CENTIKELVIN = Linear(0.01)


def picture(counts, calibration=CENTIKELVIN, **keys):
    return Radiometry(CameraKeys(**keys)).picture(Frame(Stamper("camera").stamp(0), counts, calibration), 0.0)


def counts_of(kelvin, dtype=np.uint16):
    return np.full((4, 6), np.rint(100 * kelvin), dtype)


def test_counts_that_need_no_correction_are_not_copied():
    counts = counts_of(320)
    assert picture(counts).values is counts


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize("applied", [1.0, 0.95, 0.8])
def test_emissivity_is_corrected_once_whatever_the_camera_had_applied(dtype, applied):
    shown = optics.surface_kelvin(optics.apparent_kelvin(np.array(350.0), 0.8, 293.15), applied, 280.0)
    found = picture(counts_of(shown, dtype), Linear(0.01, emissivity=applied, reflected_k=280.0), **PAINT)
    np.testing.assert_allclose(found.kelvin(), 350.0, atol=0.01)


def test_raw_counts_are_corrected_by_the_cameras_own_curve():
    signal = 0.8 * 1.4e6 / np.expm1(1430 / 350) + 0.2 * 1.4e6 / np.expm1(1430 / 293.15)
    found = picture(np.full((4, 6), round(signal), np.uint16), Planck(14000, 0.01, 1430, 1, 0), **PAINT)
    np.testing.assert_allclose(found.kelvin(), 350.0, atol=0.01)


@pytest.mark.parametrize("keys", [{}, PAINT, {"blur_sigma_px": 1.0}])
def test_dead_saturated_and_listed_pixels_have_no_temperature(keys):
    counts = counts_of(320)
    counts[0, 1], counts[1, 2] = 0, 65535
    kelvin = picture(counts, bad_pixels=[(3, 5)], **keys).kelvin()
    assert np.argwhere(np.isnan(kelvin)).tolist() == [[0, 1], [1, 2], [3, 5]]
    assert counts[3, 5] == 32000


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"calibration": Uncalibrated()}, "tubewatch calibrate"),
        ({"emissivity": 0.8}, "needs camera.reflected_temperature_c"),
        ({"bad_pixels": [(5, 3)]}, "lies outside frames"),
    ],
)
def test_frames_that_cannot_become_temperatures_are_refused(given, words):
    with pytest.raises(InputError, match=words):
        picture(counts_of(320), **given)


def test_bad_pixels_of_another_frame_size_are_refused(tmp_path):
    write_calibration(tmp_path / "c.json", CalibrationFile(shape=(8, 12), bad_pixels=((1, 1),)))
    radiometry = Radiometry(CameraKeys(calibration=tmp_path / "c.json"))
    with pytest.raises(InputError, match="recording of this size"):
        radiometry.picture(Frame(Stamper("camera").stamp(0), counts_of(320), CENTIKELVIN), 0.0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("counts,temperature_c", "not a usable calibration file"),
        ('{"format": "tubewatch calibration", "version": 2}', "newer"),
        ('{"format": "tubewatch calibration", "version": 1, "noise_k": -1}', "noise_k"),
    ],
)
def test_a_spoilt_calibration_file_is_refused(tmp_path, text, words):
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(InputError, match=words):
        Radiometry(CameraKeys(calibration=tmp_path / "c.json"))

"""`tubewatch calibrate`."""

import json

import numpy as np
import pytest

from support.fins import slab
from support.station import in_process
from tubewatch.drivers.settings import CameraKeys
from tubewatch.station.commands.calibrate import calibrate
from tubewatch.station.offline.analysis import analyze
from tubewatch.station.radiometry.calibrating import curve_from_points
from tubewatch.station.radiometry.pictures import Radiometry
from tubewatch.stream.calibration import Uncalibrated
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame, Stamper

CELSIUS = (15.5, 25.0, 35.0, 45.5, 55.0)
RIG = """
camera = {driver = "file", path = "cooling.npy", frame_rate_hz = 10, pixel_size_mm = 1.0, calibration = "camera.json"}
method = {kind = "cooling"}
fin = {thickness_mm = 0.5}
wall = {conductivity_w_mk = 0.16, density_kg_m3 = 1390.0, heat_capacity_j_kgk = 1000.0}
fluid = {name = "air", temperature_c = 16.85}
"""


def signal(kelvin):
    return 6000 + 1.4e6 / np.expm1(1430 / kelvin)


def raw(kelvin):
    """Frames of a camera with 30 mK of noise and one pixel that flickers."""
    random = np.random.default_rng(0)
    noise = 0.03 * random.standard_normal(kelvin.shape)
    noise[:, 4, 7] *= 30
    return np.rint(signal(kelvin + noise)).astype(np.uint16)


def table(header="counts,temperature_c", row="{counts:.1f},{c}", celsius=CELSIUS):
    rows = (row.format(counts=signal(c + 273.15), c=c, k=c + 273.15, f=c * 1.8 + 32) for c in celsius)
    return "\n".join([header, *rows]) + "\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "points.csv").write_text(table())
    np.save(tmp_path / "plate.npy", raw(np.full((40, 20, 24), 305.0)))
    return tmp_path


def test_a_calibration_turns_raw_counts_into_the_right_h(folder):
    run = in_process(
        "calibrate", "--points", "points.csv", "--isothermal", "plate.npy", "--to", "camera.json", "--json"
    )
    found = json.loads(run.stdout)
    assert (run.returncode, found["points"], found["bad_pixels"], found["warnings"]) == (0, 5, [[4, 7]], [])
    assert found["noise_k"] == pytest.approx(0.03, rel=0.03)
    course = slab(30)
    np.save(folder / "cooling.npy", raw(np.stack([course(t) for t in np.arange(60) / 10])))
    (folder / "rig.toml").write_text(RIG)
    assert analyze(folder / "rig.toml").regions[0].h_w_m2k == pytest.approx(30, rel=0.005)


@pytest.mark.parametrize("surface", [{}, {"emissivity": 0.9, "reflected_temperature_c": 20.0}])
def test_points_taken_on_the_painted_part_are_not_corrected_twice(folder, surface):
    calibrate(points=folder / "points.csv", emissivity=0.9, reflected_c=20.0)
    radiometry = Radiometry(CameraKeys(calibration=folder / "calibration.json", **surface))
    frame = Frame(Stamper("camera").stamp(0), np.full((2, 2), round(signal(320.0)), np.uint16), Uncalibrated())
    np.testing.assert_allclose(radiometry.picture(frame, 0.0).kelvin(), 320.0, atol=0.01)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Bath\n\n" + table("Counts;Temperature (°C)", "{counts:.1f};{c}").replace(".", ","), "cp1252"),
        (table("T [K]\tDL", "{k:.2f}\t{counts:.1f}", CELSIUS[::-1]), "utf-16"),
        (table("counts,temperature_f", "{counts:.1f},{f:.2f}"), "utf-8-sig"),
    ],
)
def test_tables_as_people_save_them_give_the_same_curve(folder, text, encoding):
    (folder / "points.csv").write_text(text, encoding)
    curve = curve_from_points(folder / "points.csv", 1.0, None)
    assert curve.lookup().kelvin(signal(np.array([295.0, 320.0]))) == pytest.approx([295, 320], abs=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table(celsius=(20, 40)), "3 or more different temperatures"),
        (table("counts,temperature"), "with its unit"),
        (table("counts,temperature_k"), "Check the unit"),
        (table().replace(",35.0", ",53.0"), "line 4"),
        (table(row="-{counts:.1f},{c}"), "do not rise"),
        (table().replace(",25.0", ","), "line 3"),
    ],
)
def test_a_bad_table_is_refused_and_nothing_is_written(folder, text, words):
    (folder / "points.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        calibrate(points=folder / "points.csv")
    assert not (folder / "calibration.json").exists()


@pytest.mark.parametrize(
    ("frames", "scale", "words"),
    [
        (raw(np.full((5, 20, 24), 305.0)), 0.01, "10 or more different frames"),
        (np.full((30, 20, 24), 30500, np.uint16), 0.01, "10 or more different frames"),
        (raw(np.full((30, 20, 24), 305.0)), None, "--kelvin-per-count"),
    ],
)
def test_a_recording_that_cannot_show_the_noise_is_refused(folder, frames, scale, words):
    np.save(folder / "plate.npy", frames)
    with pytest.raises(InputError, match=words):
        calibrate(isothermal=folder / "plate.npy", kelvin_per_count=scale)


def test_neither_an_input_nor_an_earlier_calibration_is_overwritten_unasked(folder):
    points = folder / "points.csv"
    calibrate(points=points)
    with pytest.raises(InputError, match="--force"):
        calibrate(points=points)
    with pytest.raises(InputError, match="would overwrite an input"):
        calibrate(points, points, force=True)
    assert points.read_text() == table()

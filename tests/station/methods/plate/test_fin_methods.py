"""The cooling and fin methods, from a rig file to a verdict."""

import json

import numpy as np
import pytest
import tomlkit
from scipy import ndimage

from support.fins import AIR_K, annular_fin, errors, film, slab
from support.shared import ROOT, reference
from support.stepping import SteppedStation
from tubewatch.estimators import optics
from tubewatch.estimators.fin.shape import Sheet
from tubewatch.station.inspection.window import Window
from tubewatch.station.methods.method import method_of
from tubewatch.station.offline.analysis import analyze, last_outcome
from tubewatch.station.rig import load_rig
from tubewatch.stream.errors import InputError

EXAMPLES = ROOT / "replay_data"
COOLING = {
    "method": {"kind": "cooling"},
    "fin": {"thickness_mm": 0.5},
    "wall": {"conductivity_w_mk": 0.16, "density_kg_m3": 1390.0, "heat_capacity_j_kgk": 1000.0},
    "fluid": {"name": "air", "temperature_c": AIR_K - 273.15},
}
OUTLINE, KELVIN, HEAT, _ = annular_fin(40.0, Sheet(0.5e-3, 200.0, 1e-3), 12e-3, 42e-3, 340.0)
TUBE = {"tube_centre_px": list(OUTLINE.tube.centre), "tube_diameter_mm": 24.0}
FIN = COOLING | {
    "method": {"kind": "fin"},
    "fin": {"thickness_mm": 0.5, "shape": "annular", "outer_diameter_mm": 84.0} | TUBE,
    "wall": {"conductivity_w_mk": 200.0},
}


def recorded(folder, tables, kelvin_at, **camera):
    np.save(folder / "frames.npy", np.stack([picture.values for picture in film(kelvin_at, 4)]))
    keys = {"driver": "file", "path": "frames.npy", "frame_rate_hz": 10, "kelvin_per_count": 0.01, "pixel_size_mm": 1.0}
    (folder / "rig.toml").write_text(tomlkit.dumps(tables | {"camera": keys | camera}))
    return folder / "rig.toml"


@pytest.mark.slow
def test_the_real_recording_holds_one_cooling_and_no_h_is_claimed(tmp_path):
    camera = {"driver": "file", "path": str(reference("real/heating_cooling_box.csv")), "frame_rate_hz": 10}
    (tmp_path / "rig.toml").write_text(tomlkit.dumps({"camera": camera, "method": {"kind": "cooling"}}))
    result = analyze(tmp_path / "rig.toml")
    assert result.summary["coolings"] == 1
    assert 1100 <= result.summary["cooling_start_s"] * 10 <= 1160
    assert result.summary["mean_h_w_m2k"] is None and result.regions[0].h_w_m2k is None
    assert "no h is claimed" in result.warnings[0]


@pytest.mark.parametrize(("name", "limits"), [("fin-cooling", (0.0025, 0.012)), ("annular-fin", (0.01, 0.08))])
def test_the_reference_maps_are_met(name, limits):
    case = reference(f"cases/{name}")
    outcome = last_outcome(load_rig(case / "rig.toml"))
    assert np.less(errors(outcome.maps()["h_w_m2k"], np.load(case / "truth.npz")["h_w_m2k"]), limits).all()
    for key, true in json.loads((case / "truth.json").read_text()).items():
        assert outcome.result.summary[key] == pytest.approx(true, rel=0.005)


def test_the_plain_formula_is_as_far_off_as_an_independent_estimator_found(tmp_path):
    case = reference("cases/fin-cooling")
    tables = tomlkit.parse((case / "rig.toml").read_text()).unwrap()
    tables["camera"]["path"], tables["method"]["formula"] = str(case / "frames.npy"), "plain"
    (tmp_path / "rig.toml").write_text(tomlkit.dumps(tables))
    found = last_outcome(load_rig(tmp_path / "rig.toml")).maps()["h_w_m2k"]
    assert errors(found, np.load(case / "truth.npz")["h_w_m2k"]) == pytest.approx((0.023, 0.11), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "seconds", "statuses", "plots"),
    [
        ("cooling", 11, ["ok"] * 5, ["Cooling curve", "Centre line"]),
        ("cooling", 23, ["ok", "ok", "ok", "low_htc", "ok"], ["Cooling curve", "Centre line"]),
        ("fin", 3, ["ok", "ok", "low_htc", "ok"], ["h along the radius", "h round the tube"]),
    ],
)
def test_each_demo_finds_its_fault_and_the_scenes_h(method, seconds, statuses, plots):
    rig = load_rig(EXAMPLES / "demo" / f"{method}.toml")
    scene, window = method_of(rig).scene(rig), Window(rig)
    for frame in rig.camera.record(scene, seconds):
        window.add_frame(frame)
    outcome = window.measure()
    assert [region.status for region in outcome.result.regions] == statuses
    detail = outcome.detail()
    assert [plot.title for plot in detail.plots][:2] == plots
    for region, table in zip(outcome.result.regions, rig.regions, strict=True):
        h = detail.maps["h_w_m2k"][table.region().box]
        assert np.nanmean(h / scene.truth()[table.region().box]) == pytest.approx(1, abs=0.015), region.name


@pytest.mark.slow
@pytest.mark.parametrize(("name", "verdict"), [("cooling", "fail"), ("fin", "pass")])
def test_an_example_runs_to_the_result_of_analyze(tmp_path, name, verdict):
    rig = EXAMPLES / name / "rig.toml"
    with SteppedStation(tmp_path, rig) as station:
        station.run_to_end()
    stored = station.store.last_result()
    assert (stored.verdict, stored.regions) == (verdict, analyze(rig).regions)


@pytest.mark.parametrize(
    ("tables", "kelvin_at", "reason"),
    [(COOLING, lambda _: KELVIN, "no cooling yet"), (FIN, lambda t: KELVIN + t, "not steady")],
)
def test_a_fin_that_cannot_be_measured_does_not_pass(tmp_path, tables, kelvin_at, reason):
    outcome = last_outcome(load_rig(recorded(tmp_path, tables | {"limits": {"htc_min_w_m2k": 1.0}}, kelvin_at)))
    (region,) = outcome.result.regions
    assert (outcome.result.verdict, region.status, region.h_w_m2k) == ("unknown", "no_data", None)
    assert reason in region.reason and any(reason in warning for warning in outcome.result.warnings)
    assert np.isnan(outcome.maps()["h_w_m2k"]).all()


@pytest.mark.slow
def test_a_grey_fin_behind_a_blurring_lens_gives_its_true_h(tmp_path):
    seen = ndimage.gaussian_filter(optics.apparent_kelvin(KELVIN, 0.7, 300.0), 1.0)
    tables = FIN | {"method": {"kind": "fin", "subtract_radiation": False}}
    camera = {"emissivity": 0.7, "reflected_temperature_c": 26.85, "blur_sigma_px": 1.0}
    summary = analyze(recorded(tmp_path, tables, lambda _: seen, **camera)).summary
    assert (summary["mean_h_w_m2k"], summary["heat_w"]) == pytest.approx((40, HEAT), rel=0.02)


def test_stating_the_blur_restores_a_peak_of_h(tmp_path):
    true = 25 + 25 * np.exp(-(((np.arange(48) - 24) / 2.5) ** 2))
    tables = COOLING | {"fin": {"thickness_mm": 0.05}, "wall": COOLING["wall"] | {"density_kg_m3": 13900.0}}

    def seen(t):
        return np.tile(ndimage.gaussian_filter1d(AIR_K + 40 * np.exp(-true * t / 347.5), 1.5), (32, 1))

    def peak(**camera):
        return np.median(last_outcome(load_rig(recorded(tmp_path, tables, seen, **camera))).maps()["h_w_m2k"][:, 24])

    assert peak() < 45
    assert peak(blur_sigma_px=1.5, noise_k=0.02) == pytest.approx(50, rel=0.04)


def test_tolerances_make_a_budget_of_their_own(tmp_path):
    tolerances = {"wall_thickness": 0.03, "pixel_size": 0.02}
    (region,) = analyze(recorded(tmp_path, FIN | {"tolerances": tolerances}, lambda _: KELVIN)).regions
    assert region.details["h_budget_w_m2k"] == pytest.approx(0.05 * 40, rel=0.01)
    assert region.h_std_w_m2k < 0.5


@pytest.mark.parametrize(
    ("fin", "words"),
    [
        ({"shape": "annular"}, "needs outer_diameter_mm"),
        ({"width_mm": 50.0}, 'needs shape = "rectangular"'),
        ({"tube_diameter_mm": 10.0}, "give both or neither"),
        ({"shape": "annular", "outer_diameter_mm": 20.0} | TUBE, "more than tube_diameter_mm"),
        ({"shape": "rectangular", "width_mm": 9.0, "height_mm": 9.0, "centre_px": [500, 500]}, "wholly on the fin"),
        ({"emissivity": 0.9}, "surroundings_temperature_c"),
    ],
)
def test_an_impossible_fin_is_refused(tmp_path, fin, words):
    with pytest.raises(InputError, match=words):
        analyze(recorded(tmp_path, COOLING | {"fin": {"thickness_mm": 0.5} | fin}, slab(30)))

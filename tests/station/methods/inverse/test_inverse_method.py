"""The inverse method from a rig file to its result."""

import json
import math
import shutil

import numpy as np
import pytest

from support.inserts import around
from support.shared import ROOT, reference
from support.station import in_process
from tubewatch.replay_data.record import record
from tubewatch.station.methods.method import method_of
from tubewatch.station.offline.analysis import analyze, last_outcome
from tubewatch.station.rig import load_rig
from tubewatch.stream.errors import InputError

EXAMPLE = ROOT / "replay_data/inverse"


def example(folder, *changes, name="rig.toml"):
    path = shutil.copytree(EXAMPLE, folder / "example") / name
    text = path.read_text(encoding="utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text, encoding="utf-8")
    return path


def wall_of(path):
    rig = load_rig(path)
    return method_of(rig).scene(rig).wall


@pytest.mark.parametrize(("case", "rms", "worst"), [("insert", 0.006, 0.08), ("insert-views", 0.008, 0.14)])
def test_the_reference_cases_are_within_their_limits(case, rms, worst):
    folder = reference(f"cases/{case}")
    true, outcome = np.load(folder / "truth.npz")["q_w_m2"], last_outcome(load_rig(folder / "rig.toml"))
    error = around(outcome.maps()["q_w_m2"], (np.arange(len(true)) + 0.5) * math.tau / len(true)) / true - 1
    error = error[np.isfinite(true)]
    assert np.sqrt(np.mean(error**2)) < rms and np.abs(error).max() < worst
    assert outcome.result.summary["nusselt"] is None and "insert_at_mm" in outcome.result.warnings[0]


def test_analyze_finds_the_examples_deposit_and_saves_its_maps(tmp_path):
    run = in_process("analyze", EXAMPLE / "rig.toml", "--json", "--maps", tmp_path / "maps.npz")
    result, maps, wall = json.loads(run.stdout), np.load(tmp_path / "maps.npz"), wall_of(EXAMPLE / "simulator.toml")
    assert run.returncode == 1 and [region["status"] for region in result["regions"]] == ["ok", "ok", "low_htc"]
    assert np.std(maps["q_w_m2"] / wall.flux()) < 0.005
    assert np.std(maps["h_w_m2k"] * wall.wall_rise() / wall.flux()) < 0.005
    np.testing.assert_allclose(maps["efficiency"], maps["q_w_m2"] * math.pi * 0.013 * 3 / 3000)

    # Water at 22 °C: k = 0.6015 W/m K, viscosity 0.9544 mPa s, Pr = 6.637. The zone is from 17 to 82 mm.
    zone, summary = np.s_[:, 23:111], result["summary"]
    true_h = wall.flux()[zone].mean() / wall.wall_rise()[zone].mean()
    assert summary["nusselt"] == pytest.approx(true_h * 0.013 / 0.6015, rel=0.003)
    reynolds = 4 * 0.1 / (math.pi * 0.013 * 0.9544e-3)
    assert summary["dittus_boelter_nusselt"] == pytest.approx(0.023 * reynolds**0.8 * 6.637**0.4, rel=0.003)


def test_a_rigs_blur_is_left_to_the_solver(tmp_path):
    source = example(tmp_path, ("seed = 1", "blur_sigma_px = 1.2"), name="simulator.toml")
    outcome = last_outcome(load_rig(record(source, source.parent, 1.6)))
    assert np.std(outcome.maps()["q_w_m2"] / wall_of(source).flux()) < 0.007
    assert outcome.result.summary["noise_k"] == pytest.approx(0.02 / 4, rel=0.1)


def test_the_profiles_pass_through_the_insert():
    polar, axial, _ = last_outcome(load_rig(EXAMPLE / "rig.toml")).detail().plots
    true = wall_of(EXAMPLE / "simulator.toml").flux() * math.pi * 0.013 * 3 / 3000
    assert polar.axes == "polar"
    np.testing.assert_allclose(polar.series[0].y[:-1], true[:, 40], atol=0.05)
    np.testing.assert_allclose(axial.series[-1].y, true.mean(axis=0), atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("towards", ["left", "bottom"])
def test_one_camera_with_bad_pixels_maps_the_side_that_faces_it(tmp_path, towards):
    shape = "[96, 30]" if towards == "bottom" else "[30, 96]"
    changes = [("unwrapped = true", "axis_px = 14.5"), ('"right"', f'"{towards}"'), ("[64, 128]", shape)]
    source = example(tmp_path, *changes, ("seed = 1", "dead_pixels = 0.01"), name="simulator.toml")
    source.write_text(source.read_text().split("[[regions]]")[0])
    outcome, wall = last_outcome(load_rig(record(source, source.parent, 1.5))), wall_of(source)
    flux = outcome.maps()["q_w_m2"].T if towards == "bottom" else outcome.maps()["q_w_m2"][:, ::-1]
    angles = np.arcsin((np.arange(10, 20) - 14.5) * 0.736 / 7.5)
    assert np.isnan(flux[:10]).all() and np.isnan(flux[20:]).all()
    assert np.sqrt(np.nanmean((flux[10:20] / around(wall.flux(), angles) - 1) ** 2)) < 0.015
    (tube,) = outcome.result.regions
    true_h = around(wall.flux(), angles).mean() / around(wall.wall_rise(), angles).mean()
    assert tube.h_w_m2k == pytest.approx(true_h, rel=0.015)
    assert any("of the insert's zone that is in view" in warning for warning in outcome.result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (("temperature_c = 22.0", "temperature_c = 28.3"), "too little temperature difference"),
        (("unwrapped = true", "unwrapped = true\nmap_noise_k = 5.0"), "no λ meets"),
    ],
)
def test_a_tube_that_cannot_be_measured_has_nulls_and_no_pass(tmp_path, change, reason):
    outcome = last_outcome(load_rig(example(tmp_path, change, ("flow_kg_s = 0.1", ""))))
    result = outcome.result
    assert result.verdict == "unknown" and reason in result.warnings[0]
    assert {(region.status, region.h_w_m2k) for region in result.regions} == {("no_data", None)}
    assert result.summary["h_w_m2k"] is result.summary["nusselt"] is None
    assert np.isnan(outcome.maps()["q_w_m2"]).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("unwrapped = true", ""), "just one of"),
        (("unwrapped = true", "axis_px = 300.0"), "outside a picture"),
        (("unwrapped = true", "unwrapped = true\nspan_px = [100, 400]"), "span_px"),
        (("pixel_size_mm = 0.736", ""), "pixel_size_mm"),
        (('"right"', '"top"'), "horizontal"),
    ],
)
def test_a_rig_that_does_not_suit_is_refused(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        analyze(example(tmp_path, change))

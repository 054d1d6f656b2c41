import csv
import json
import sys

import numpy as np
import pytest

from support.recorded import recorded_bank
from support.station import in_process, tubewatch
from tubewatch.station.offline.analysis import analyze
from tubewatch.stream.errors import InputError


@pytest.fixture
def rig(tmp_path):
    return recorded_bank(tmp_path / "bank")


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_analyze_prints_the_result_saves_maps_and_exits_one_for_a_fail(rig, tmp_path):
    run = tubewatch("analyze", rig, "--json", "--maps", tmp_path / "maps.npz")
    result = json.loads(run.stdout)
    assert (run.returncode, run.stderr, result["method"], result["verdict"]) == (1, "", "periodic", "fail")
    assert [region["status"] for region in result["regions"]] == ["ok", "starved", "ok", "ok"]
    assert result["regions"][1]["flow_kg_s"] == pytest.approx(0.006, rel=0.03)
    maps, shape = np.load(tmp_path / "maps.npz"), np.load(rig.parent / "frames.npy").shape[1:]
    assert {maps[name].shape for name in ("h_w_m2k", "amplitude_k", "phase_lag_rad")} == {shape}
    assert maps["h_w_m2k"][30, 4] == pytest.approx(2400, rel=0.1)


@pytest.mark.slow
def test_analyze_exits_zero_for_a_pass_and_three_before_the_heating(tmp_path):
    good = recorded_bank(tmp_path, simulator={})
    whole, early = in_process("analyze", good), in_process("analyze", good, "--until", 0.8)
    assert (whole.returncode, early.returncode) == (0, 3)
    assert "Verdict: PASS" in whole.stdout and "no_data" in early.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["analyze", "absent.toml"], "absent.toml"),
        (["run", "bank/rig.toml", "--speed", "quick"], "--speed quick"),
        (["run", "bank/rig.toml", "--only", "camra"], "did you mean camera?"),
        (["analyze", "bank/simulator.toml"], "use: tubewatch run"),
        (["replay", "bank"], "not a tubewatch store"),
        (["export", "bank", "--to", "a.csv"], "not a tubewatch store"),
        (["demo", "--method", "coling"], "did you mean cooling?"),
    ],
)
def test_bad_input_gives_one_message_and_exit_two(rig, tmp_path, arguments, words):
    run = in_process(*arguments, cwd=tmp_path)
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (2, "", 1) and words in run.stderr


@pytest.mark.slow
def test_a_region_outside_the_picture_stops_analyze_and_run(rig, tmp_path):
    edit(rig, "columns = [23, 28]", "columns = [23, 99]")
    for run in (in_process("analyze", rig), tubewatch("run", rig, "--no-dashboard", "--exit", cwd=tmp_path)):
        assert run.returncode == 2 and '"T04" lies outside the picture' in run.stderr and "Traceback" not in run.stderr


def test_times_that_run_backwards_are_refused(rig):
    edit(rig.parent / "frame_times.csv", "2.000000", "1.000000")
    with pytest.raises(InputError, match=r"frame_times\.csv"):
        analyze(rig)


def rewrite_log(rig, change):
    path = rig.parent / "electrical.csv"
    header, *rows = csv.reader(path.read_text().splitlines())
    np.savetxt(path, change(np.array(rows, float)), delimiter=",", header=",".join(header), comments="")


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [lambda log: log * [1, 0, 0], lambda log: log + np.array([500, 0, 0]), lambda log: log[:50]],
    ids=["no power", "a log of another time", "a log that ends early"],
)
def test_a_useless_log_gives_no_number(rig, change):
    rewrite_log(rig, change)
    result = analyze(rig)
    assert result.verdict == "unknown" and result.warnings
    assert {(region.status, region.h_w_m2k, region.flow_kg_s) for region in result.regions} == {("no_data", None, None)}


@pytest.mark.slow
def test_tubes_that_do_not_answer_the_power_give_no_number(rig):
    frames = np.load(rig.parent / "frames.npy")
    np.save(rig.parent / "frames.npy", np.random.default_rng(0).normal(29315, 2, frames.shape).astype(np.uint16))
    assert {(region.status, region.h_w_m2k) for region in analyze(rig).regions} == {("no_data", None)}


def test_a_library_that_the_demo_leaves_out_is_named_with_the_cure(tmp_path, monkeypatch):
    (tmp_path / "film.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    monkeypatch.setitem(sys.modules, "h5py", None)
    monkeypatch.delitem(sys.modules, "tubewatch.drivers.files.hdf5", raising=False)
    run = in_process("inspect", tmp_path / "film.h5")
    assert run.returncode == 2 and "h5py" in run.stderr and "make install" in run.stderr

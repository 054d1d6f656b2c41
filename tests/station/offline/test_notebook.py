import ast
import json
import re
import shutil
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest

from support.recordings import scene, seq, written
from support.shared import ROOT
from support.station import in_process
from tubewatch.station import measure, open_frames, to_dataframe
from tubewatch.station.rig import load_rig
from tubewatch.stream import InputError

EXAMPLES = ROOT / "replay_data"
TIMES = np.arange(120) / 4
KELVIN = 300 + 0.4 * np.cos(2 * np.pi * 0.1 * TIMES - 0.5)[:, None, None] * np.ones((4, 6))
RIG = {
    "camera": {"pixel_size_mm": 2, "emissivity": 0.9, "reflected_temperature_c": 60},
    "method": {"kind": "lock-in", "frequency_hz": np.float64(0.1)},
    "regions": [{"name": "<b>all</b>", "rows": (0, 4), "columns": (0, 6)}],
}


@pytest.mark.slow
def test_the_example_notebook_runs_and_shows_its_results(monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    names, shown = {}, []
    for cell in json.loads((EXAMPLES / "tour.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            *steps, last = ast.parse("".join(cell["source"])).body
            exec(ast.unparse(ast.Module(steps, [])), names)
            shown.append(getattr(eval(ast.unparse(last), names), "_repr_html_", str)())
    assert re.search(r"T03</td><td>starved", shown[0]) and "<img" in shown[0] and "<img" in shown[-1]
    assert {"Measured", "Fitted"} <= set(names["curves"].series)


def test_arrays_and_a_dictionary_give_maps_with_coordinates_and_units():
    samples = pd.DataFrame({"time_s": TIMES, "power_w": 30 + 20 * np.cos(2 * np.pi * 0.1 * TIMES - 0.2)})
    found = measure(RIG, KELVIN, times_s=TIMES, samples=samples)
    maps = found.to_xarray()
    assert maps.amplitude_k.values == pytest.approx(0.4, rel=1e-3)
    assert maps.phase_lag_rad.values == pytest.approx(0.3, abs=1e-3)
    assert (maps.phase_lag_rad.units, maps.x_mm.values[-1], maps.x_mm.units) == ("rad", 10, "mm")
    row = found.to_dataframe().iloc[0]
    assert (row["amplitude_k"], row["summary.power_amplitude_w"]) == pytest.approx((0.4, 20), rel=1e-3)
    assert "<b>all" not in found._repr_html_()


def test_a_file_replaces_the_rigs_recording_with_its_own_keys(tmp_path):
    np.save(tmp_path / "a.npy", KELVIN - 273.15)
    rig = RIG | {"camera": {"driver": "file", "path": "other.npy", "kelvin_per_count": 0.01, "times": "other.csv"}}
    found = measure(rig, open_frames(tmp_path / "a.npy", unit="C", frame_rate_hz=4))
    assert found.maps["amplitude_k"] == pytest.approx(0.4, rel=1e-3)


@pytest.mark.parametrize(
    ("frames", "keys", "reason"),
    [
        (KELVIN - 273.15, {"times_s": TIMES}, "must be in kelvin"),
        (KELVIN, {}, "need their times"),
        (KELVIN, {"times_s": TIMES[::-1]}, "rise"),
        (KELVIN, {"times_s": TIMES[1:]}, "120 numbers"),
        (KELVIN, {"times_s": TIMES, "samples": {"power_w": TIMES}}, "time_s"),
        (KELVIN, {"times_s": TIMES, "overrides": {"method.frequency": 1}}, "did you mean frequency_hz"),
        (KELVIN, {"times_s": TIMES, "overrides": {"regions[2].name": "x"}}, "no entry 2"),
    ],
)
def test_bad_arguments_are_named(frames, keys, reason):
    with pytest.raises(InputError, match=reason):
        measure(RIG, frames, **keys)


def test_frames_index_as_the_array_of_their_kelvins_does(tmp_path):
    np.save(tmp_path / "a.npy", scene(7))
    frames, kelvin = open_frames(tmp_path / "a.npy", kelvin_per_count=0.02, frame_rate_hz=2), scene(7) * 0.02
    for index in (3, -1, np.s_[::-2], np.s_[:, 2, 1:4], np.s_[..., 0], [5, 0, 5], np.s_[4:2], np.s_[2, 3]):
        assert np.array_equal(frames[index], kelvin[index])
    assert np.array_equal(np.asarray(frames), kelvin) and np.array_equal(list(frames), kelvin)
    assert frames.to_xarray().sel(time_s=1.5).values == pytest.approx(kelvin[3])


def test_frames_come_with_the_files_own_times_and_refuse_unknown_keys(tmp_path):
    path = written(tmp_path / "a.seq", seq(scene(3)))
    assert open_frames(path).times_s.tolist() == [0, 0.04, 0.08]
    with pytest.raises(InputError, match="did you mean emissivity"):
        open_frames(path, emisivity=0.9)


def test_a_store_becomes_a_dataframe(tmp_path, monkeypatch):
    frame = to_dataframe(shutil.copytree(ROOT / "tests" / "released" / "store-1", tmp_path / "store"))
    assert frame[frame.final & (frame.status == "starved")][["part", "region"]].values.tolist() == [[2, "T02"]]
    assert frame.attrs["units"]["flow_kg_s"] == "kg/s"
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match='"notebook" extra'):
        to_dataframe(tmp_path / "store")


def test_set_changes_keys_in_the_text_that_a_store_keeps():
    settings = [
        "name=Run 7",
        "regions[2].name=middle",
        "tolerances.wall_thickness=0.02",
        "camera.pixel_size_mm=5",
        "limits=",
    ]
    rig = load_rig(EXAMPLES / "round-tubes" / "rig.toml", settings)
    assert (rig.name, rig.regions[1].name, rig.tolerances.wall_thickness) == ("Run 7", "middle", 0.02)
    assert tomllib.loads(rig.text)["camera"]["pixel_size_mm"] == 5 and not rig.limits.any


def test_set_reaches_the_result_and_names_a_bad_key():
    def heat(*options):
        return json.loads(in_process("analyze", rig, "--json", *options).stdout)["summary"]["heat_w"]

    rig = str(EXAMPLES / "fin" / "rig.toml")
    conductivity = load_rig(rig).wall.conductivity_w_mk
    assert heat("--set", f"wall.conductivity_w_mk={conductivity / 2}") == pytest.approx(heat() / 2, rel=1e-3)
    with pytest.raises(InputError, match="did you mean thickness_mm"):
        load_rig(rig, ["fin.thickness=1"])

"""Recording a simulator rig as an example."""

import json
import subprocess
import sys

import numpy as np
import pytest

from support.banks import SLAB, bank_text
from support.shared import ROOT
from tubewatch.replay_data.record import record
from tubewatch.station.rig import load_rig
from tubewatch.station.sources.streams import recorded_messages
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame, Samples


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "source.toml"
    camera = {"jitter_s": 0.01, "dropped_frames": 0.1, "meter_ahead_s": 0.05}
    simulator = {"heating_starts_s": 0.2, "faults": [{"tubes": "T02", "flow": 0.5}]}
    path.write_text(bank_text(2, SLAB, name="A bank", camera=camera, simulator=simulator))
    return path


def test_a_recording_reads_back_as_the_simulator_made_it(source, tmp_path):
    rig, simulated = load_rig(record(source, tmp_path / "out", 2.0)), load_rig(source)
    made = list(simulated.camera.record(simulated.method.scene(simulated), 2.0))
    read = list(recorded_messages(rig))
    for pick, kind, tolerance in (
        (lambda m: m.calibration.kelvin(m.counts), Frame, {"rtol": 0}),
        (lambda m: [m.stamp.time_ns], Frame, {"atol": 1000}),
        (lambda m: m.times_ns, Samples, {"atol": 1000}),
        (lambda m: m.values, Samples, {"rtol": 1e-5}),
    ):
        found, expected = (np.concatenate([pick(m) for m in each if isinstance(m, kind)]) for each in (read, made))
        np.testing.assert_allclose(found, expected, **tolerance)
    assert rig.name == "Simulated: A bank"
    truth = json.loads((tmp_path / "out/truth.json").read_text())
    assert [region["flow_kg_s"] for region in truth["regions"]] == [0.012, 0.006]


def test_an_example_can_be_made_again_in_place(source, tmp_path):
    record(source, tmp_path / "out", 0.5)
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    record(tmp_path / "out/simulator.toml", tmp_path / "out", 0.5)
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_somebodys_own_rig_is_not_overwritten(source, tmp_path):
    (tmp_path / "rig.toml").write_text("mine")
    with pytest.raises(InputError, match="would be overwritten"):
        record(source, tmp_path, 1.0)
    assert (tmp_path / "rig.toml").read_text() == "mine"


@pytest.mark.parametrize(("seconds", "words"), [(0.0, "above 0"), (float("nan"), "above 0"), (1e9, "1 GiB")])
def test_an_impossible_length_is_refused(source, tmp_path, seconds, words):
    with pytest.raises(InputError, match=words):
        record(source, tmp_path / "out", seconds)


def test_the_command_answers_bad_input_with_one_message(source, tmp_path):
    recorded = record(source, tmp_path / "out", 0.2)
    command = [sys.executable, "-m", "tubewatch.replay_data.record", recorded, tmp_path / "again", "--seconds", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and 'driver = "simulator"' in done.stderr and "Traceback" not in done.stderr


def test_the_shipped_log_of_probes_is_two_columns_of_the_simulators_picture(tmp_path):
    pipe = ROOT / "replay_data" / "pipe"
    record(pipe / "simulator.toml", tmp_path / "frames", 25.0)
    rig = load_rig(record(pipe / "simulator.toml", tmp_path / "probes", 25.0, probes=(1, 41)))
    celsius = np.load(tmp_path / "frames" / "frames.npy")[:, 0, [1, 41]] / 100 - 273.15
    assert rig.probe_positions_mm == load_rig(pipe / "rig.toml").probe_positions_mm
    for folder in (tmp_path / "probes", pipe):
        logged = np.loadtxt(folder / "probes.csv", delimiter=",", skiprows=1)
        np.testing.assert_allclose(logged[: len(celsius), 1:], celsius, atol=0.011)
    with pytest.raises(InputError, match="from 0 to 41"):
        record(pipe / "simulator.toml", tmp_path / "outside", 1.0, probes=(1, 42))

import re
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from tubewatch.station.cli import application
from tubewatch.stream.errors import InputError

RIG = """
camera = { driver = "file", path = "frames.npy", frame_rate_hz = 10, unit = "K" }
method = { kind = "lock-in", frequency_hz = 0.5 }
regions = [{ name = "rod", rows = [0, 20], columns = [0, 20] }]
"""


def run(*arguments):
    return CliRunner().invoke(application("analyze"), ["analyze", "rig.toml", *arguments], catch_exceptions=False)


@pytest.fixture(autouse=True)
def recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    swing = 0.5 * np.cos(np.pi * np.arange(100) / 10 - np.radians(30))
    np.save("frames.npy", swing[:, None, None] + np.random.default_rng(0).normal(300, 0.02, (100, 20, 20)))
    Path("rig.toml").write_text(RIG)


def test_a_lock_in_prints_each_region_s_amplitude_and_lag():
    amplitude, lag = re.search(r"rod +ok +(\S+) +(\S+)", run().stdout).groups()
    assert float(amplitude) == pytest.approx(0.5, abs=0.002)
    assert float(lag) == pytest.approx(30, abs=0.2)


def test_maps_are_not_saved_over_a_file_of_another_kind():
    before = Path("frames.npy").read_bytes()
    with pytest.raises(InputError, match=r"end the name in \.npz"):
        run("--maps", "frames.npy")
    assert Path("frames.npy").read_bytes() == before

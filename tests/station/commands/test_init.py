import re
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from support.banks import FINS, flush_text
from support.shared import reference
from support.simulated import UNPAINTED_BENCH, simulate_part
from tubewatch.drivers.source import Camera
from tubewatch.station.cli import application
from tubewatch.station.commands.init import watch
from tubewatch.station.rig import load_rig, parse_rig
from tubewatch.station.rig.starter import METHODS
from tubewatch.stream.calibration import Linear
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame, Notice, Quality, Stamper

ANSWERS = {
    "frame_rate_hz": "2", "kelvin_per_count": "0.01", "pixel_size_mm": "3.0", "frequency_hz": "0.05",
    "path": '"log.csv"', "shape": '"round"\ninner_diameter_mm = 6\nouter_diameter_mm = 8', "inner_diameter_mm": "6",
    "outer_diameter_mm": "8", "heated_length_mm": "300", "view_starts_at_mm": "60", "flow_towards": '"bottom"',
    "conductivity_w_mk": "200", "density_kg_m3": "2700", "heat_capacity_j_kgk": "900", "name": '"air"',
    "temperature_c": "20", "flow_tolerance": "0.15", "htc_tolerance": "0.15", "thickness_mm": "0.5",
    "tube_centre_px": "[10, 10]", "tube_diameter_mm": "20", "axis_px": "10",
}  # fmt: skip


def run(*arguments):
    return CliRunner().invoke(application("init"), ["init", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def film(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frames = np.random.default_rng(0).normal(29500, 2, (10, 20, 23))
    frames[:, :, np.arange(23) % 7 >= 2] += 20 * np.arange(10)[:, None, None]
    np.save(path := tmp_path / "Prüf 'stand'.npy", frames.astype(np.uint16))
    return path


@pytest.mark.parametrize("case", ["bank", "bank-good"])
def test_the_twelve_tubes_of_a_reference_bank_are_found(tmp_path, case):
    result = run(reference(f"cases/{case}/frames.npy"), "--to", tmp_path / "rig.toml")
    assert "Found 12 tubes" in result.stdout
    expected = tomllib.loads(reference(f"cases/{case}/rig.toml").read_text())["regions"]
    assert tomllib.loads((tmp_path / "rig.toml").read_text())["regions"] == expected


@pytest.mark.parametrize("method", METHODS)
def test_a_new_rig_is_refused_until_its_blanks_are_filled(film, method):
    run(film, "--method", method, "--to", "rigs/a.toml")
    path = Path("rigs/a.toml")
    with pytest.raises(InputError):
        load_rig(path)
    filled = re.sub(r"# (\w+) = \?", lambda blank: f"{blank[1]} = {ANSWERS[blank[1]]}", path.read_text("utf-8"))
    rig = parse_rig(filled, path)
    assert rig.camera.path.resolve() == film
    assert len(rig.regions) == (3 if method in ("periodic", "flush", "lock-in") else 0)


@pytest.mark.parametrize("method", METHODS)
def test_the_blanks_that_are_counted_are_enough(film, method):
    said = run(film, "--method", method).stdout
    path = Path("rig.toml")
    needed = r"# (\w+) = \?(?!.*(?:Optional|With fins))"
    filled, count = re.subn(needed, lambda blank: f"{blank[1]} = {ANSWERS[blank[1]]}", path.read_text("utf-8"))
    assert parse_rig(filled, path).method.kind == method
    assert f"({count} needed)" in said


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_flushed_core_is_found_from_its_inlet_and_its_blanks_are_enough(film, mirrored):
    core = {"corners_px": [[15, 15], [15, 215], [50, 15], [50, 215]], "passes": [4, 4]}
    keys = UNPAINTED_BENCH | {"flow_model": "lumped", "cells": 30, "step_s": 0.1}
    part = simulate_part(flush_text(8, fins=FINS, core=core, camera={"frame_rate_hz": 4.0}, simulator=keys), 8.0)
    np.save(film, part.frames[:, ::-1, ::-1] if mirrored else part.frames)
    assert "a core of 8 tubes" in run(film, "--method", "flush", "--core").stdout
    answers, path = ANSWERS | {"pitch_mm": "10", "length_mm": "400", "unit": '"K"'}, Path("rig.toml")
    filled = re.sub(
        r"# (\w+) = \?(?!.*(?:Optional|With fins))", lambda m: f"{m[1]} = {answers[m[1]]}", path.read_text("utf-8")
    )
    expected = np.subtract(part.frames.shape[1:], 1) - part.corners if mirrored else part.corners
    np.testing.assert_allclose(parse_rig(filled, path).core.corners_px, expected, atol=1.0)


def test_a_core_that_is_not_found_is_left_blank(film):
    np.save(film, np.random.default_rng(0).normal(20, 0.02, (5, 30, 30)))
    assert "Found no core" in run(film, "--method", "flush", "--tubes", 16).stdout
    assert tomllib.loads(Path("rig.toml").read_text("utf-8"))["core"] == {"tubes": 16}


def test_a_lock_in_asks_for_no_tubes_and_with_a_log_for_no_frequency(film):
    np.save(film, np.random.default_rng(0).normal(20, 0.02, (5, 30, 30)))
    Path("log.csv").write_text("time_s,power_w\n0,1\n")
    keys = ["--set", "frame_rate_hz=9", "--set", "unit=C", "--electrical", "log.csv"]
    assert run(film, "--method", "lock-in", *keys).stdout == "Wrote rig.toml. Now run: tubewatch analyze rig.toml\n"
    assert not load_rig(Path("rig.toml")).regions


def test_given_keys_go_into_the_rig_and_are_not_asked_for(film):
    Path("log.csv").write_text("time_s,power_w\n0,1\n")
    keys = ["--set", "frame_rate_hz=9", "--set", "bad_pixels=[[1, 2]]", "--electrical", "log.csv"]
    text = run(film, "--to", "-", *keys).stdout
    rig = tomllib.loads(text)
    assert rig["camera"] == {"driver": "file", "path": film.name, "frame_rate_hz": 9, "bad_pixels": [[1, 2]]}
    assert rig["electrical"] == {"driver": "file", "path": "log.csv"}
    assert "# frame_rate_hz" not in text
    assert "# kelvin_per_count = ?" in text
    assert not Path("-").exists()


def test_a_file_is_replaced_only_on_request(film):
    Path("rig.toml").write_text("mine")
    for arguments in ((), ("--force", "--to", film)):
        with pytest.raises(InputError, match="already exists"):
            run(film, *arguments)
    assert Path("rig.toml").read_text() == "mine"
    run(film, "--force")
    assert "[[regions]]" in Path("rig.toml").read_text("utf-8")


def test_a_blank_scene_gets_no_regions(film):
    np.save(film, np.random.default_rng(0).normal(20, 0.02, (5, 30, 30)))
    assert "no tubes" in run(film).stdout
    assert "regions" not in tomllib.loads(Path("rig.toml").read_text("utf-8"))


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [((), "either"), (("a.npy", "--driver", "gige"), "either"), (("--driver", "gige"), "address"),
     (("--driver", "gigg"), "gige"), (("a.npy",), "does not exist"),
     (("a.npy", "--set", "frame_rate=9"), "frame_rate_hz"),
     (("a.npy", "--method", "x"), "periodic"), (("a.npy", "--method", "fin", "--core"), "Leave out --core")],
)  # fmt: skip
def test_bad_arguments_write_nothing(film, arguments, reason):
    with pytest.raises(InputError, match=reason):
        run(*arguments)
    assert not Path("rig.toml").exists()


class Lamp(Camera):
    plugged_in: bool

    def messages(self, bench, link):
        stamper = Stamper(bench.source)
        yield Notice(stamper.stamp(0), "fault", "no answer")
        while link.wait(0.001):
            if self.plugged_in:
                yield Frame(stamper.stamp(time.time_ns(), Quality.SHUTTER), np.zeros((2, 2)), Linear())
                yield Frame(stamper.stamp(time.time_ns()), np.full((2, 2), 30000), Linear(0.01))


def test_a_live_camera_gives_a_few_whole_frames_or_its_fault():
    frames = watch(Lamp(driver="lamp", plugged_in=True), 0.2)
    assert 1 <= len(frames) <= 32
    assert np.allclose(frames, 300 - 273.15)
    with pytest.raises(InputError, match="no answer"):
        watch(Lamp(driver="lamp", plugged_in=False), 0.2, connect_s=0.05)

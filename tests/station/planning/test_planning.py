"""A plan is held against the simulator, which shares no formula with it, and against energy balances."""

import json
import math
from unittest import mock

import numpy as np
import pytest
from typer.testing import CliRunner

from support.banks import COPPER, MULTIPORT, ROUND, SLAB, STEEL, bank, bank_text, flush, flush_text
from support.simulated import simulate_part
from tubewatch.drivers.simulator.bank import SimulatedBank
from tubewatch.station.cli import application
from tubewatch.station.inspection.window import Window
from tubewatch.station.methods.bank.scene import bank_rig
from tubewatch.station.methods.method import method_of
from tubewatch.station.planning.expectation import expect, power_levels
from tubewatch.station.planning.flush import plan_flush
from tubewatch.station.planning.plan import make_plan
from tubewatch.station.planning.supply import obstacles_to_heating, supply_for
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame

FINS = {"height_mm": 8.0, "thickness_mm": 0.1, "pitch_mm": 1.2, "depth_mm": 16.0}
RECORDED = {
    "camera": {"driver": "file", "path": "not-yet.npy", "frame_rate_hz": 30.0},
    "electrical": {"driver": "file", "path": "not-yet.csv"},
}


def planned(rig, precision=0.02, max_rise_k=3.0):
    """The plan for Joule heating alone, as a flush's forecasts are slow."""
    with mock.patch("tubewatch.station.planning.plan.plan_flush", return_value=None):
        return make_plan(rig, expect(rig, None, None, None, None), precision, max_rise_k)


def run(section, tables, plan, setting, heating_starts_s):
    """The regions that a simulated station reports at a setting, and the greatest rise of its walls."""
    periods = max(setting.time_s * setting.frequency_hz, 2.0)
    method = {"frequency_hz": setting.frequency_hz, "window_periods": periods}
    simulator = tables["simulator"] | {"power_w": plan.power_w, "heating_starts_s": heating_starts_s}
    rig = bank(6, section, **tables | {"method": method, "simulator": simulator})
    window = Window(rig)
    for message in rig.camera.record(method_of(rig).scene(rig), setting.time_s + max(heating_starts_s, 0)):
        window.add_frame(message) if isinstance(message, Frame) else window.add_samples(message)
    parts = bank_rig(rig)
    solver, rise_k = SimulatedBank(parts.design, parts.production.tubes, parts.step_s), 0.0
    for time_s in np.arange(0, setting.time_s - min(heating_starts_s, 0), parts.step_s):
        solver.step(parts.drive.heating.mean_power(time_s, time_s + parts.step_s))
        rise_k = max(rise_k, solver.outer().max())
    return window.measure().result.regions, rise_k


@pytest.mark.slow
@pytest.mark.parametrize(
    ("section", "tables", "kind"),
    [
        (MULTIPORT, {"simulator": {"entrance_mm": 60.0}}, "part"),
        (MULTIPORT, {"simulator": {"waveform": "square"}, "fins": FINS}, "part"),
        (MULTIPORT, {"simulator": {"flow_model": "laminar"}}, "part"),
        (ROUND, {"simulator": {"h_w_m2k": 4000.0, "flow_kg_s": 0.025}, "wall": COPPER}, "part"),
        (SLAB, {"simulator": {"waveform": "sine-voltage"}, "wall": STEEL}, "continuous"),
    ],
)
def test_a_simulated_run_gives_what_was_forecast(section, tables, kind):
    tables = tables | {"camera": {"noise_k": 0.05}}
    plan = planned(bank(6, section, **tables))
    setting = getattr(plan, kind)
    regions, rise_k = run(section, tables, plan, setting, 0.21 if kind == "part" else -2 / setting.frequency_hz)
    assert setting.met
    # The doubt that rejected hypotheses add differs from part to part, and is mostly above the forecast's.
    assert 0.7 < np.median([r.h_std_w_m2k / r.h_w_m2k for r in regions]) / setting.h_precision < 1.6
    assert 0.7 < np.median([r.flow_std_kg_s / r.flow_kg_s for r in regions]) / setting.flow_precision < 1.4
    errors = [r.flow_kg_s / plan.expected.flow_kg_s - 1 for r in regions]
    assert math.sqrt(np.mean(np.square(errors))) < 2.5 * setting.flow_precision
    assert rise_k == pytest.approx(setting.wall_rise_k, rel=0.06)
    assert rise_k <= 3.0


@pytest.mark.slow
def test_the_power_is_that_of_the_energy_balance():
    plan = planned(bank(4, ROUND, wall=COPPER, simulator={"h_w_m2k": 4000.0, "flow_kg_s": 0.025}), 0.1, max_rise_k=2.0)
    kelvin_per_watt = 1 / (4000 * math.pi * 0.006 * 0.3) + 1 / (0.025 * 4184)
    assert plan.power_w == pytest.approx(4 * 2.0 / kelvin_per_watt, rel=0.04)


@pytest.mark.slow
def test_a_dry_tube_keeps_all_its_heat():
    plan = planned(bank(4, ROUND, wall=COPPER, simulator={"waveform": "levels", "levels": [1.0]}), 0.1)
    capacity = 8930 * 385 * math.pi * (0.004**2 - 0.003**2) * 0.3
    assert plan.part.dry_rise_k == pytest.approx(plan.power_w / 4 * plan.part.time_s / capacity, rel=0.01)
    assert plan.continuous is None
    assert "No window gives a measurement" in plan.warnings[0]


@pytest.mark.slow
def test_a_noisier_camera_needs_longer_and_is_told_when_the_rig_cuts_it_short():
    quiet, noisy = (planned(bank(camera={"noise_k": k}, limits={"time_limit_s": 2.0})) for k in (0.02, 0.2))
    assert quiet.part.time_s <= 2.0 < noisy.part.time_s
    assert not quiet.warnings
    assert "raise time_limit_s" in noisy.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables", [{"fins": FINS, "camera": {"noise_k": 0.05}}, {"core": {"passes": [4, 2]}}], ids=["bare fins", "passes"]
)
def test_a_simulated_flush_gives_what_was_forecast(tables):
    rig = flush(6, **tables)
    plan = plan_flush(rig, expect(rig, None, None, None, None), 0.03)
    camera = tables.get("camera", {}) | {"frame_rate_hz": plan.frame_rate_hz}
    text = flush_text(6, **tables | {"camera": camera, "simulator": {"inlet_step_k": plan.step_k}})
    part = simulate_part(text, rig.simulator.valve_opens_s + plan.time_s)
    window = Window(part.rig)
    for frame in part.messages:
        window.add_frame(frame)
    last_pass = slice(4 if "core" in tables else 0, None)
    regions = window.measure().result.regions[last_pass]
    assert np.median([r.h_std_w_m2k / r.h_w_m2k for r in regions]) == pytest.approx(plan.h_precision, rel=0.3)
    assert np.median([r.flow_std_kg_s / r.flow_kg_s for r in regions]) == pytest.approx(plan.flow_precision, rel=0.3)
    errors = [r.flow_kg_s for r in regions] / part.flow[last_pass] - 1
    assert math.sqrt(np.mean(errors**2)) < 2.5 * plan.flow_precision


def test_the_supply_follows_from_ohms_law_and_a_large_one_is_impractical():
    rig = bank(4, ROUND, wall=COPPER)
    expected = expect(rig, None, None, None, None, resistivity=1.7e-8)
    ohms = 1.7e-8 * 0.3 / (4 * math.pi * (0.004**2 - 0.003**2))
    assert supply_for(rig, expected, 1000**2 * ohms) == pytest.approx((1000, 1000 * ohms))
    assert expect(rig, None, None, None, None).resistivity_ohm_m == pytest.approx(1.7e-8, rel=0.1)
    assert [len(list(obstacles_to_heating(rig, expected, amperes, 1.0))) for amperes in (100, 1000)] == [0, 1]


def test_a_dull_surface_is_noisier_and_needs_paint_to_be_heated():
    rig = bank()
    expected = expect(rig, 0.02, None, None, None, emissivity=0.2)
    assert expected.surface_noise_k == pytest.approx(0.1)
    assert "painted" in next(obstacles_to_heating(rig, expected, 100.0, 1.0))


@pytest.mark.slow
def test_a_flush_rig_with_regions_gets_both_methods_and_a_recommendation(tmp_path):
    regions = [{"name": f"T{i}", "rows": [0, 100], "columns": [2 + 7 * i, 7 + 7 * i]} for i in range(2)]
    result = plan_command(tmp_path, flush_text(regions=regions, simulator={"flow_model": "lumped"}), "--json")
    plan = json.loads(result.stdout)
    assert (result.exit_code, plan["recommended"], plan["flush"]["met"]) == (0, "flush", True)
    assert plan["current_a"] * plan["voltage_v"] == pytest.approx(plan["power_w"])


def test_what_the_rig_does_not_say_comes_from_a_correlation_and_is_marked():
    rig = bank(2, ROUND, fluid={"flow_kg_s": 10_000 * 1e-3 * math.pi * 0.006 / 4}, **RECORDED)
    expected = expect(rig, None, None, None, None)
    # Gnielinski at Re 10,000 and Pr 7 is 79.5; 25 diameters from the entrance add 12%.
    assert expected.h_w_m2k == pytest.approx(79.5 * 1.117 * 0.598 / 0.006, rel=0.01)
    assert (expected.entrance_mm, expected.noise_k, expected.frame_rate_hz) == (0, 0.02, 30.0)
    assert "Gnielinski at Re 10000" in expected.sources["h_w_m2k"]
    assert "assumed" in expected.sources["noise_k"]
    laminar = expect(rig, 0.05, 9.0, 0.005, None)
    assert (laminar.flow_kg_s, laminar.noise_k, laminar.frame_rate_hz) == (0.005, 0.05, 9.0)
    assert laminar.laminar
    assert expect(rig, None, None, 0.005, 900.0).entrance_mm > 0


def test_the_wave_is_that_of_the_rigs_supply():
    supply = {"max_voltage_v": 2.0, "max_current_a": 100.0, "max_wall_temperature_c": 60.0, "depth": 0.5}
    meter = {"driver": "scpi", "resource": "TCPIP::127.0.0.1::5025::SOCKET", "excitation": supply}
    rig = bank(electrical=meter)
    assert power_levels(rig, np.array([-0.1, 0.0, 0.25, 0.5])) == pytest.approx([0, 1, 0.75, 0.5])


def plan_command(tmp_path, text, *flags):
    (tmp_path / "rig.toml").write_text(text)
    return CliRunner().invoke(application("plan"), ["plan", str(tmp_path / "rig.toml"), *flags], catch_exceptions=False)


@pytest.mark.slow
def test_the_command_needs_no_recording(tmp_path):
    text = bank_text(**RECORDED)
    printed, plan = plan_command(tmp_path, text), json.loads(plan_command(tmp_path, text, "--json").stdout)
    assert printed.exit_code == 0
    assert f"Power: {plan['power_w']:g} W" in printed.stdout
    assert "assumed, for Re 1000; give --flow" in printed.stdout
    assert max(plan["part"]["h_precision"], plan["part"]["flow_precision"]) <= 0.02


@pytest.mark.slow
def test_a_precision_out_of_reach_is_said_to_be(tmp_path):
    result = plan_command(tmp_path, bank_text(2, fluid={"boiling": True}), "--precision", "0.001", "--json")
    plan = json.loads(result.stdout)
    assert result.exit_code == 1
    assert (plan["part"]["met"], plan["part"]["flow_precision"], plan["expected"]["flow_kg_s"]) == (False, None, None)
    assert "No time per part gives 0.1%" in plan["warnings"][0]


@pytest.mark.slow
def test_a_camera_too_slow_to_see_anything_gets_no_setting(tmp_path):
    result = plan_command(tmp_path, bank_text(2), "--frame-rate", "0.1", "--noise", "5", "--max-rise", "0.01")
    assert result.exit_code == 1
    assert "No time per part gives a measurement" in result.stdout


@pytest.mark.parametrize("flags", [("--precision", "2"), ("--noise", "20"), ("--flow", "nan"), ("--max-rise", "0")])
def test_an_impossible_option_is_refused(tmp_path, flags):
    with pytest.raises(InputError, match=f"{flags[0]} {flags[1]}: give"):
        plan_command(tmp_path, bank_text(), *flags)


def test_another_method_is_refused(tmp_path):
    with pytest.raises(InputError, match='plan is for kind = "periodic"'):
        plan_command(tmp_path, bank_text(method={"kind": "lock-in"}))

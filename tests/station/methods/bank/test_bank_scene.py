"""From a rig file to a simulated bank."""

import numpy as np
import pytest

from support.banks import ROUND, SLAB, bank
from tubewatch.station.methods.bank.scene import bank_rig, bank_scene
from tubewatch.stream.errors import InputError

STEADY = {"waveform": "levels", "levels": [1.0], "heating_starts_s": -30.0, "step_s": 0.5, "room_loss_w_m2k": 0.0}


def rise(rig, time_s=0.0):
    scene = bank_scene(rig)
    scene.advance(time_s)
    return scene.picture() - 293.15


def powers(seconds, **simulator):
    scene = bank_scene(bank(1, SLAB, simulator={"power_w": 10.0, "heating_starts_s": 0.0, "step_s": 1.0} | simulator))
    found = []
    for time_s in seconds:
        scene.advance(time_s)
        found.append(scene.readings()["voltage_v"] * scene.readings()["current_a"])
    return np.array(found)


@pytest.mark.parametrize("towards", ["bottom", "top", "left", "right"])
def test_each_pixel_shows_the_steady_wall_at_its_distance_from_the_electrode(towards):
    upright = towards in ("bottom", "top")
    along, across = ("rows", "columns") if upright else ("columns", "rows")
    regions = [{"name": "a", along: [5, 55], across: [2, 4]}]
    rig = bank(1, SLAB, regions=regions, tube={"flow_towards": towards}, simulator=STEADY | {"power_w": 60.0})
    picture = rise(rig) if upright else rise(rig).T
    z = 0.06 + 0.003 * (np.arange(50) + 0.5)
    flux = 200 / 32e-3
    expected = flux / 2400 + flux * 0.5e-3 / (2 * 200) + 200 * z / (0.012 * 4184)
    np.testing.assert_allclose(picture[5:55, 3], expected[:: 1 if towards in ("bottom", "right") else -1], rtol=2e-3)
    assert picture.shape == (60, 6) and abs(picture[:, [0, 1, 4, 5]]).max() < 1e-4


def test_with_no_power_given_the_wall_stays_within_three_kelvin():
    rig = bank(2, ROUND, tube={"view_starts_at_mm": 120.0}, simulator=STEADY | {"h_w_m2k": [2400, 6000]})
    assert 2.7 < rise(rig).max() <= 3.0


def test_paint_dims_a_tube_and_current_is_taken_from_the_others():
    healthy = rise(bank(2, SLAB, simulator=STEADY))[30, [4, 11]]
    for fault, expected in (({"paint": 0.8}, [0.8, 1]), ({"current": 1.5}, [1.2, 0.8])):
        found = rise(bank(2, SLAB, simulator=STEADY | {"faults": [{"tubes": "T01"} | fault]}))[30, [4, 11]]
        np.testing.assert_allclose(found / healthy, expected, rtol=1e-3)


def test_fins_show_between_their_tubes():
    fins = {"height_mm": 8.0, "thickness_mm": 0.1, "pitch_mm": 1.25, "depth_mm": 16.0}
    row = rise(bank(2, SLAB, fins=fins, simulator=STEADY | {"h_w_m2k": [1200, 4000]}))[30]
    assert row[6] > row[7] > row[8] > row[9] > 1


def test_a_margin_widens_tubes_without_touching_their_regions():
    plain, wide = (rise(bank(2, SLAB, simulator=STEADY | {"margin_px": margin}))[30] for margin in (0, 3))
    np.testing.assert_allclose(wide[2:7], plain[2:7])
    assert 0.1 < wide[7] < wide[6]


def test_waveforms_have_their_shapes():
    times = np.arange(0.5, 40, 1.0)
    cosine = np.cos(2 * np.pi * 0.05 * times)
    np.testing.assert_allclose(powers(times), 5 * (1 + cosine))
    np.testing.assert_allclose(powers(times, waveform="sine-voltage"), 2.5 * (1 + cosine) ** 2)
    np.testing.assert_allclose(powers(times, waveform="square"), 10.0 * (times % 20 < 10))
    np.testing.assert_allclose(powers([0, 5, 10, 15], waveform="levels", levels=[0.2, 1.0]), [2, 6, 10, 6])
    assert powers([1.9, 2.0], heating_starts_s=2.0) == pytest.approx([0, 10])


def test_faults_come_go_drift_and_repeat():
    faults = [
        {"tubes": "T01", "flow": 0.5, "from_s": 10, "until_s": 20, "repeat_s": 100},
        {"tubes": "T02", "h": 0.9, "from_s": 100, "ramp_s": 1000},
    ]
    truth = bank_rig(bank(2, simulator={"faults": faults})).production.truth
    assert [truth(1, t)[0].flow for t in (5, 15, 25, 115)] == pytest.approx([0.012, 0.006, 0.012, 0.006])
    assert truth(1, 15)[0].h == pytest.approx(2400 * 0.5**0.2)
    assert [truth(1, t)[1].h for t in (50, 600, 5000)] == pytest.approx([2400, 2280, 2160])


@pytest.mark.slow
def test_a_pump_stop_makes_every_tube_run_away_and_they_recover():
    simulator = STEADY | {"power_w": 60.0, "step_s": 0.1, "faults": [{"flow": 0.0, "from_s": 1, "until_s": 12}]}
    before, early, late, after = (rise(bank(2, SLAB, simulator=simulator), t)[30, [4, 11]] for t in (0, 8, 10, 30))
    wall_and_water = 2700 * 900 * 16e-6 + 998.2 * 4184 * 16e-6
    np.testing.assert_allclose((late - early) / 2, 100 / wall_and_water, rtol=0.01)
    np.testing.assert_allclose(after, before, rtol=1e-3)


def test_with_no_current_in_any_tube_the_meter_reads_nothing():
    assert powers([0.0, 4.0], faults=[{"current": 0.0, "from_s": 2.0}]) == pytest.approx([10, 0])


def test_healthy_tubes_scatter_within_the_spread_and_each_part_is_repeatable():
    truth = bank_rig(bank(40, simulator={"spread": 0.03})).production.truth
    shares = np.array([tube.flow / 0.012 for tube in truth(7)])
    assert 0.02 < abs(shares - 1).max() <= 0.03
    assert truth(7) == truth(7) != truth(8)


@pytest.mark.parametrize(
    ("tables", "laminar"),
    [
        # The ports' Reynolds number is 2300 at 25.8 g/s.
        ({"simulator": {"flow_kg_s": [0.025, 0.027]}}, [True, False]),
        ({"simulator": {"flow_kg_s": 0.027, "flow_model": "laminar"}}, [True, True]),
        ({"simulator": {"h_w_m2k": 2400.0}}, [False, False]),
        ({"simulator": {"entrance_mm": 0.0}}, [False, False]),
        ({"simulator": {}, "method": {"flow_model": "developing"}}, [False, False]),
        ({"simulator": {}, "fluid": {"boiling": True}}, [False, False]),
    ],
)
def test_ports_are_resolved_where_the_flow_is_laminar_and_no_h_is_stated(tables, laminar):
    rig = bank(2, **tables | {"simulator": {"flow_model": "auto"} | tables["simulator"]})
    assert [tube.laminar for tube in bank_rig(rig).production.truth()] == laminar


def test_the_h_of_a_laminar_tube_follows_its_flow_and_its_faults():
    faults = [{"tubes": "T02", "flow": 6.98 / 12.16}, {"tubes": "T03", "h": 0.6}, {"tubes": "T04", "h": 0.0}]
    scene = bank_scene(bank(4, simulator={"flow_model": "laminar", "flow_kg_s": 0.01216, "faults": faults}))
    assert [tube.h for tube in scene.truth()] == pytest.approx([2185, 1910, 0.6 * 2185, 0], rel=5e-3, abs=0.01)


def test_a_laminar_bank_recovers_from_a_pump_stop():
    keys = {"flow_model": "laminar", "step_s": 0.5, "faults": [{"flow": 0.0, "from_s": 1, "until_s": 6}]}
    before, stopped, after = (rise(bank(1, SLAB, simulator=STEADY | keys), t)[30, 4] for t in (0, 6, 20))
    assert stopped > 2 * before and after == pytest.approx(before, rel=1e-3)


@pytest.mark.parametrize(
    ("simulator", "words"),
    [
        ({"faults": [{"tubes": "T2", "flow": 0.5}]}, 'Did you mean "T02"'),
        ({"h_w_m2k": [1000, 2000, 3000]}, "3 values for 2 regions"),
        ({"faults": [{"from_s": 5, "until_s": 4}]}, "later than from_s"),
        ({"faults": [{"repeat_s": 5}]}, "needs until_s"),
        ({"faults": [{"repeat_parts": 5}]}, "needs parts"),
        ({"waveform": "levels"}, "list of levels"),
        ({"flow_model": "laminar", "h_w_m2k": 2000}, "h_w_m2k describes a mixed port"),
        ({"flow_model": "laminar", "entrance_mm": 20}, "entrance_mm describes a mixed port"),
        ({"mixing": 2}, "mixing acts on a laminar port"),
        ({"flow_kg_s": -1}, "flow_kg_s"),
    ],
)
def test_an_impossible_simulator_table_is_refused(simulator, words):
    with pytest.raises(InputError, match=words):
        bank_scene(bank(2, simulator=simulator))

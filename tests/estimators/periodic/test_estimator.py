"""The estimator on arrays from a closed form, with no simulator and no rig file."""

import numpy as np
import pytest

from tubewatch.estimators import (
    Bank,
    BankView,
    Fluid,
    PeriodicEstimator,
    PeriodicSettings,
    Picture,
    Region,
    Slab,
    Tolerances,
    Wall,
)
from tubewatch.estimators.bank import warm_start

HS, FLOWS = np.array([2000.0, 1500.0, 2600.0]), np.array([0.012, 0.008, 0.015])
BANK = Bank(Slab(0.016, 0.001, 0.0005), Wall(15, 7900, 500), 0.3, Fluid(998.2, 4184, 0.598, 0.001))
REGIONS = tuple(Region(f"T{i}", (0, 30), (3 * i, 3 * i + 3)) for i in range(3))
VIEW = BankView(REGIONS, 0.006, 0.06, "bottom")
TIMES = 3.3 + np.arange(300) / 3
OMEGA = 2 * np.pi * 0.05
POWER = 90 + 90 * np.cos(OMEGA * TIMES)


def frames_of(seed=0, hs=HS, flows=FLOWS):
    """Leblay's slab with a fluid that warms, under 30 W of amplitude a tube."""
    s, z = 1j * OMEGA, 0.06 + 0.006 * (np.arange(30)[:, None] + 0.5)
    m = np.sqrt(s * 7900 * 500 / 15)
    admittance, uncooled = 15 * m * np.tanh(m * 0.0005), 30 / 0.3 / (s * 7900 * 500 * 16e-6)
    exchange = 0.032 * hs * admittance / (hs + admittance)
    total = exchange + s * 998.2 * 4184 * 16e-6
    fluid = uncooled * exchange / total * (1 - np.exp(-total * z / (flows * 4184)))
    wall = np.repeat(uncooled + hs / (hs + admittance) / np.cosh(m * 0.0005) * (fluid - uncooled), 3, axis=1)
    clean = 300 + (wall * np.exp(s * TIMES)[:, None, None]).real
    return clean + np.random.default_rng(seed).normal(0, 0.02, clean.shape)


def fed(frames, view=VIEW, power=POWER, meter_times=TIMES, bank=BANK, **options):
    estimator = PeriodicEstimator(bank, view, PeriodicSettings(**{"frequency_hz": 0.05} | options))
    estimator.add_samples("power_w", meter_times, power)
    for time_s, frame in zip(TIMES, frames, strict=False):
        estimator.add_frame(Picture(time_s, frame))
    return estimator


def values(found):
    return np.array([(tube.h.value, tube.flow.value) for tube in found.tubes]).T


@pytest.mark.parametrize(("towards", "turns"), [("bottom", 0), ("right", 1), ("top", 2), ("left", 3)])
def test_h_and_flow_come_back_whichever_way_the_tubes_lie(towards, turns):
    regions = REGIONS if turns % 2 == 0 else tuple(Region(r.name, r.columns, r.rows) for r in REGIONS)
    found = fed(np.rot90(frames_of(), turns, (1, 2)), BankView(regions, 0.006, 0.06, towards)).result()
    h, flow = values(found)[:, :: -1 if turns in (1, 2) else 1]
    assert h == pytest.approx(HS, rel=0.005) and flow == pytest.approx(FLOWS, rel=0.015)


@pytest.mark.slow
def test_the_stated_uncertainty_covers_the_truth_and_is_not_much_too_wide():
    scores = []
    for seed in range(12):
        found = fed(frames_of(seed)).result()
        scores += [(tube.flow.value - flow) / tube.flow.std for tube, flow in zip(found.tubes, FLOWS, strict=True)]
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_result_does_not_depend_on_chunking_or_on_how_often_it_is_asked_for(seed):
    frames, estimator = frames_of(), PeriodicEstimator(BANK, VIEW, PeriodicSettings(0.05, 3.0))
    estimator.add_frame(Picture(0.0, frames[9]))
    estimator.reset()
    for chunk in np.split(np.arange(300), np.sort(np.random.default_rng(seed).integers(0, 300, 5))):
        estimator.add_samples("power_w", TIMES[chunk], POWER[chunk])
        for number in chunk:
            estimator.add_frame(Picture(TIMES[number], frames[number]))
        estimator.result()
    assert values(estimator.result()) == pytest.approx(values(fed(frames, window_periods=3.0).result()), rel=1e-7)


def test_a_clock_offset_is_found_and_one_that_is_given_frees_the_common_gain():
    found = fed(frames_of(), meter_times=TIMES + 0.06).result()
    assert found.clock_offset_s.value == pytest.approx(0.06, abs=0.004)
    assert found.common_gain is None and "clock offset" in found.warnings[0]
    dull = fed(300 + 0.8 * (frames_of() - 300), meter_times=TIMES + 0.06, clock_offset_s=0.06).result()
    assert dull.common_gain.value == pytest.approx(0.8, abs=0.005) and "80%" in dull.warnings[0]
    assert values(dull)[0] == pytest.approx(HS, rel=0.01)


@pytest.mark.slow
def test_the_budget_is_what_a_refit_with_the_figure_changed_shows():
    tolerances = Tolerances(wall_heat_capacity=0.02, fluid_heat_capacity=0.01)
    plain, stated = (fed(frames_of(), clock_offset_s=0.0, tolerances=t).result() for t in (Tolerances(), tolerances))
    heavier = Bank(BANK.section, Wall(15, 7900, 510), 0.3, BANK.fluid)
    moved = values(fed(frames_of(), bank=heavier, clock_offset_s=0.0).result()) - values(plain)
    assert [tube.h_budget["wall_heat_capacity"] for tube in stated.tubes] == pytest.approx(np.abs(moved[0]), rel=0.1)
    first = stated.tubes[0]
    assert first.rate_budget["fluid_heat_capacity"] == pytest.approx(0.01 * first.capacity_rate.value)
    assert first.h == plain.tubes[0].h


def test_the_maps_give_h_on_the_tubes():
    assert fed(frames_of()).result().curves.maps()["h_w_m2k"] == pytest.approx(np.tile(HS.repeat(3), (30, 1)), rel=0.03)


@pytest.mark.parametrize(("fill", "words"), [(np.nan, "pixels"), (301.0, "pixels"), (None, "no response")])
def test_a_tube_that_cannot_be_seen_has_a_reason_and_the_others_are_measured(fill, words):
    frames = frames_of()
    frames[:, :, 3:6] = fill or np.random.default_rng(1).normal(300, 0.02, (300, 30, 3))
    first, hidden, _ = fed(frames).result().tubes
    assert words in hidden.problem and hidden.h is None
    assert first.h.value == pytest.approx(HS[0], rel=0.01)


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        ("the heating power is off", {"power": 0 * POWER}),
        ("no excitation", {"power": 0 * POWER + 50}),
        ("does not cover the frames", {"meter_times": TIMES + 1000}),
        ("does not cover the frames", {"meter_times": TIMES[:150], "power": POWER[:150]}),
        ("no readings", {"power": np.nan * POWER}),
        ("too seldom", {"meter_times": TIMES[::-20][::-1], "power": POWER[::-20][::-1]}),
        ("the power varies at 0.05", {"frequency_hz": 0.08}),
        ("too few usable frames", {"frames": frames_of()[:4]}),
        ("frozen or blank", {"frames": frames_of()[np.minimum(np.arange(300), 250)]}),
        ("no tube responds", {"frames": np.random.default_rng(0).normal(300, 0.02, (300, 30, 9))}),
    ],
)
def test_data_that_cannot_give_a_value_give_the_reason_for_every_tube(words, keys):
    tubes = fed(**{"frames": frames_of()} | keys).result().tubes
    assert all(tube.h is None and tube.flow is None for tube in tubes)
    assert words in tubes[0].problem


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_power_in_the_wrong_unit_never_gives_a_confident_value(factor):
    for tube in fed(frames_of(), power=factor * POWER).result().tubes:
        assert tube.problem or tube.h.std > 0.25 * tube.h.value


def test_a_view_past_the_heated_length_or_outside_the_picture_is_refused():
    with pytest.raises(ValueError, match="past the heated length"):
        PeriodicEstimator(BANK, BankView(REGIONS, 0.01, 0.06, "bottom"))
    with pytest.raises(ValueError, match="outside the picture"):
        fed(frames_of()[:, :20])


def two_results(frames, first):
    """The results after so many frames, and then after all."""
    estimator = fed(frames[:first])
    earlier = estimator.result()
    for time_s, frame in zip(TIMES[first:], frames[first:], strict=True):
        estimator.add_frame(Picture(time_s, frame))
    return earlier, estimator.result()


def test_an_update_keeps_the_last_full_fits_findings_and_follows_the_new_data(monkeypatch):
    monkeypatch.setattr(warm_start, "FEWEST_TUBES", 3)
    (earlier, updated), full = two_results(frames_of(), 240), fed(frames_of()).result()
    assert updated.findings is earlier.findings
    assert np.abs(values(updated) - values(full)).max() < 0.1 * np.abs(values(earlier) - values(full)).max()


@pytest.mark.parametrize(
    ("fewest_tubes", "first", "swing"),
    [(4, 240, 1.0), (3, 180, 1.0), (3, 240, 1.5)],
    ids=["a small bank", "much new data", "a tube that no longer fits"],
)
def test_a_full_fit_is_made_in_place_of_an_update_for(monkeypatch, fewest_tubes, first, swing):
    monkeypatch.setattr(warm_start, "FEWEST_TUBES", fewest_tubes)
    frames = frames_of()
    frames[first:, 10:20, :3] = 300 + swing * (frames[first:, 10:20, :3] - 300)
    later, full = two_results(frames, first)[1], fed(frames).result()
    assert (later.tubes, later.findings) == (full.tubes, full.findings)


@pytest.mark.parametrize("frames_ago", [15, 60])
def test_a_tube_that_was_starved_within_the_window_is_not_reliable(frames_ago):
    starved = np.clip((np.arange(len(TIMES)) - len(TIMES) + frames_ago) / 6, 0, 1)[:, None, None]
    later = frames_of(hs=HS * [0.5, 1, 1], flows=FLOWS * [0.4, 1, 1])
    found = fed(frames_of() * (1 - starved) + later * starved).result()
    assert [tube.changed for tube in found.tubes] == [True, False, False] and not found.tubes[0].reliable


def test_a_tube_that_is_no_longer_seen_has_no_values():
    frames = frames_of()
    frames[-6:, :, :3] = np.nan
    assert [tube.flow is None for tube in fed(frames).result().tubes] == [True, False, False]

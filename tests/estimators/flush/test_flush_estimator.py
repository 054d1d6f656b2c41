"""The estimator on Anzelius and Schumann's closed form of the single-blow test, with no simulator and no rig file."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import ncx2

from tubewatch.estimators import (
    Bank,
    BankView,
    Fluid,
    FlushEstimator,
    FlushSettings,
    Picture,
    ProbeView,
    Region,
    Slab,
    Wall,
)
from tubewatch.estimators.bank import fit, warm_start

SECTION, WALL = Slab(0.016, 0.001, 0.0005), Wall(60.0, 7900, 500)
BANK = Bank(SECTION, WALL, 2.0, Fluid(998.2, 4184, 0.598, 0.001))
FLOWS, H = np.array([0.040, 0.030, 0.046]), 4000.0
TIMES, PLACES = np.arange(0, 7, 0.05), 0.1 + (np.arange(20) + 0.5) * 0.09
VIEW = BankView(tuple(Region(f"T{i}", (0, 20), (2 * i, 2 * i + 2)) for i in range(3)), 0.09, 0.1, "bottom")
LUMPED = FlushSettings(flow_model="lumped")


@cache
def walls(flow, opens_s=1.0, hose_s=0.2):
    """The wall's share of the step as [time, place], behind a hose that is a first-order lag."""
    exchange, fine = H * SECTION.wetted_perimeter, np.arange(0, 7, 0.005)
    since = fine[:, None] - opens_s - PLACES * 998.2 * SECTION.flow_area / flow
    sharp = ncx2.cdf(2 * exchange * np.maximum(since, 0) / BANK.wall_capacity, 2, 2 * exchange * PLACES / (flow * 4184))
    hose = -np.diff(np.exp(-np.append(0, fine + 0.0025) / hose_s))
    return np.column_stack([np.convolve(place, hose)[: len(fine) : 10] for place in sharp.T])


def frames_of(step_k=10.0, flows=FLOWS, seed=0):
    random = np.random.default_rng(seed)
    tubes = [walls(flow, 1.0 + 0.1 * i) if flow else 0 * walls(0.04) for i, flow in enumerate(flows)]
    clean = np.repeat(np.stack(tubes, axis=-1), 2, axis=-1) * step_k * random.uniform(0.6, 1.0, (20, 6))
    return 295 + random.normal(0, 1, (20, 6)) + clean + random.normal(0, 0.02, clean.shape)


def fed(frames, view=VIEW, options=LUMPED, times=TIMES):
    estimator = FlushEstimator(BANK, view, options)
    for time_s, frame in zip(times, frames, strict=False):
        estimator.add_frame(Picture(time_s, frame))
    return estimator


def flows_of(found):
    return np.array([tube.flow.value for tube in found.tubes])


@pytest.mark.parametrize("step_k", [10.0, -4.0])
def test_flow_and_h_come_back_from_a_warm_or_a_cold_step_whatever_the_paint(step_k):
    found = fed(frames_of(step_k)).result()
    assert flows_of(found) == pytest.approx(FLOWS, rel=0.02) and all(tube.fits for tube in found.tubes)
    assert [tube.h.value for tube in found.tubes] == pytest.approx([H] * 3, rel=0.08)
    assert all(abs(tube.flow.value - flow) < 3 * tube.flow.std for tube, flow in zip(found.tubes, FLOWS, strict=True))
    arrival = found.curves.maps()["arrival_time_s"]
    assert (np.diff(arrival[::4], axis=0) > 0).all() and arrival[-1, 2] > arrival[-1, 0]


def test_a_tube_that_the_step_never_reaches_is_blocked_and_one_with_dead_pixels_has_no_data():
    frames = frames_of(flows=(0.04, 0.0, 0.046))
    frames[..., 4:] = np.nan
    _, blocked, dead = fed(frames).result().tubes
    assert blocked.blocked and blocked.h is None and "pixels" in dead.problem


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (lambda: frames_of(0.0), "no step"),
        (lambda: frames_of()[:, ::-1], "against the tubes' direction"),
        (lambda: frames_of()[:0], "no step"),
    ],
)
def test_data_that_cannot_be_fitted_give_every_tube_the_reason(frames, words):
    assert all(words in tube.problem for tube in fed(frames()).result().tubes)


def test_a_singular_system_gives_a_reason_and_no_exception(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr(fit, "bounded_step", singular)
    assert all("singular" in tube.problem for tube in fed(frames_of()).result().tubes)


def test_a_fit_that_stops_far_from_its_optimum_gives_no_value(monkeypatch):
    monkeypatch.setattr(fit, "_MOST_DAMPINGS", 0)
    assert not any(tube.flow and tube.reliable for tube in fed(frames_of()).result().tubes)


def test_a_snapshot_is_not_changed_by_later_frames_and_asking_for_results_changes_none():
    frames = frames_of()
    asked = fed(frames[:80])
    early = asked.snapshot()
    kept, _ = early.bins.values.copy(), asked.result()
    for time_s, frame in zip(TIMES[80:], frames[80:], strict=True):
        asked.add_frame(Picture(time_s, frame))
    assert np.array_equal(early.bins.values, kept) and asked.result().tubes == fed(frames).result().tubes


def test_a_steps_result_stands_while_the_bench_idles_and_the_next_step_replaces_it():
    random, warm, cold = np.random.default_rng(1), frames_of(), frames_of(-10.0, 0.8 * FLOWS)
    idle = warm[-1] + random.normal(0, 0.02, (400, 20, 6))
    frames = np.concatenate([warm, idle, cold - cold[:10].mean(axis=0) + warm[-1]])
    times, options = np.arange(len(frames)) * 0.05, FlushSettings(window_s=6.0, flow_model="lumped")
    held = fed(frames[:540], options=options, times=times).result()
    assert flows_of(held) == pytest.approx(FLOWS, rel=0.03) and "last step" in held.warnings[0]
    assert flows_of(fed(frames, options=options, times=times).result()) == pytest.approx(0.8 * FLOWS, rel=0.03)


def test_two_probes_in_any_order_give_the_flow():
    rows = 20 + np.array([9.0, 10.0]) * walls(0.03)[:, [-1, 0]] + np.random.default_rng(0).normal(0, 0.02, (140, 2))
    (found,) = fed(rows[:, None] + 273.15, ProbeView((PLACES[-1], PLACES[0]))).result().tubes
    assert found.flow.value == pytest.approx(0.03, rel=0.02) and found.flow.std > 0.02 * 0.03


def test_an_update_from_a_warm_start_agrees_with_a_full_fit_of_the_same_data(monkeypatch):
    monkeypatch.setattr(warm_start, "FEWEST_TUBES", 3)
    frames = frames_of()
    estimator = fed(frames[:84])
    first = estimator.result()
    for time_s, frame in zip(TIMES[84:94], frames[84:], strict=False):
        estimator.add_frame(Picture(time_s, frame))
    updated, full = estimator.result(), fed(frames[:94]).result()
    assert updated.findings is first.findings and updated.window_s == full.window_s > first.window_s
    for tube, expected in zip(updated.tubes, full.tubes, strict=True):
        assert tube.flow.value == pytest.approx(expected.flow.value, abs=expected.flow.std / 2)
        assert tube.flow.std == pytest.approx(expected.flow.std, rel=0.1)

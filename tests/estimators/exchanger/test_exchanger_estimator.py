"""The exchanger method, on temperatures from the effectiveness-NTU formulas."""

import math
from dataclasses import replace

import ht
import numpy as np
import pytest

from tubewatch.estimators.exchanger.balance import Exchanger, Side
from tubewatch.estimators.exchanger.estimator import Channel, ExchangerEstimator, ExchangerSettings
from tubewatch.estimators.exchanger.rating import Demands, budget, doubts, rate
from tubewatch.estimators.inputs import Picture, Region
from tubewatch.estimators.materials import Fluid

WATER, OIL = Fluid(1000.0, 4180.0, 0.6, 1e-3), Fluid(870.0, 1900.0, 0.14, 0.02)
PLATE = Exchanger(Side(lambda _: OIL, 0.01, 1e-4), Side(lambda _: WATER, h=6000.0), 0.5, 1e-4)
CHANNELS = "hot_flow_kg_s", "cold_in_c", "cold_out_c", "cold_flow_kg_s"
SETTINGS = ExchangerSettings(
    PLATE, (Region("in", (0, 4), (0, 4)), Region("out", (0, 4), (4, 8)), *map(Channel, CHANNELS)), window_s=8.0
)
NOISE = np.array([0.02, 0.02, 5e-4, 0.02, 0.02, 5e-4])


def oil_h(flow):
    return 0.3 * (flow * 0.01 / (1e-4 * 0.02)) ** 0.66 * (1900 * 0.02 / 0.14) ** (1 / 3) * 0.14 / 0.01


def signals(flow=0.3, subtype="counterflow", fouling=0.0):
    conductance = 0.5 / (1 / oil_h(flow) + 1e-4 + 1 / 6000 + fouling)
    found = ht.effectiveness_NTU_method(flow, 0.2, 1900, 4180, subtype, Thi=340.0, Tci=290.0, UA=conductance)
    return np.array([340.0, found["Tho"], flow, 290.0, found["Tco"], 0.2])


def feed(estimator, rows, start_s=0.0, chunk=1):
    """Rows of the six signals at 2 Hz. The sensors' readings come in chunks, ahead of their frames."""
    times = start_s + np.arange(len(rows)) / 2
    for i, row in enumerate(rows):
        for channel, values in zip(CHANNELS, rows[:, 2:].T, strict=True) if i % chunk == 0 else ():
            readings = values[i : i + chunk] - (273.15 if channel.endswith("_c") else 0)
            estimator.add_samples(channel, times[i : i + chunk], readings)
        estimator.add_frame(Picture(times[i], np.tile(np.repeat(row[:2], 4), (4, 1))))
    return estimator.result()


def held(values, seconds=12, seed=0):
    return np.random.default_rng(seed).normal(values, NOISE, (2 * seconds, 6))


@pytest.mark.parametrize(("arrangement", "subtype"), [("counter", "counterflow"), ("parallel", "parallel")])
@pytest.mark.parametrize("flow", [0.1, 0.44, 0.9], ids=["less", "equal capacity rates", "more"])
def test_the_unknown_sides_h_comes_back(arrangement, subtype, flow):
    rating = rate(replace(PLATE, arrangement=arrangement), signals(flow, subtype), np.zeros(6), Demands())
    assert rating.h.value == pytest.approx(oil_h(flow), rel=1e-6)
    assert rating.balance.imbalance == pytest.approx(0, abs=1e-9)


def test_the_cold_side_may_be_the_unknown_one_against_a_correlation():
    exchanger = replace(PLATE, hot=replace(PLATE.hot, correlation=(0.3, 0.66, 1 / 3)), unknown="cold")
    assert rate(exchanger, signals(), np.zeros(6), Demands()).h.value == pytest.approx(6000, rel=1e-6)


def test_a_laminar_known_side_and_a_poor_balance_are_doubted():
    exchanger = replace(PLATE, cold=Side(lambda _: WATER, 0.001, 1e-4))
    found = doubts(exchanger, rate(exchanger, signals() * [1, 1, 1.1, 1, 1, 1], np.zeros(6), Demands()))
    assert len(found) == 2 and "10% more heat" in found[0] and "laminar, at Re 2000" in found[1]
    assert doubts(PLATE, rate(PLATE, signals(), np.zeros(6), Demands())) == []


def test_the_uncertainty_and_the_budget_are_the_scatter_that_their_errors_cause():
    errors = np.array([0.2, 0.2, 0, 0.2, 0.2, 0])
    trials = np.random.default_rng(0).normal(signals(), errors, (400, 6))
    scatter = np.std(
        [1 / PLATE.unknown_resistance(r.hot, r.cold) for r in (rate(PLATE, t, errors, Demands()) for t in trials)]
    )
    rating = rate(PLATE, signals(), errors, Demands())
    assert rating.h.std == pytest.approx(scatter, rel=0.2)
    shares = budget(PLATE, rating, {"temperature": 0.2, "known_h": 0.1})
    assert shares == pytest.approx({"temperature": scatter / oil_h(0.3), "known_h": 0.1 * oil_h(0.3) / 6000}, rel=0.1)


@pytest.mark.parametrize("chunk", [1, 3, 50])
def test_the_stream_equals_a_batch_over_its_window_under_any_chunking(chunk):
    rows = np.vstack([held(signals(0.6)), held(signals(), seed=1)])
    estimator = ExchangerEstimator(SETTINGS)
    feed(estimator, held(signals(0.1)))
    estimator.reset()
    result = feed(estimator, rows, chunk=chunk)
    batch = rate(PLATE, rows[-16:].mean(axis=0), np.zeros(6), Demands())
    assert result.rating.h.value == pytest.approx(batch.h.value, rel=1e-9)
    assert [point.hot.flow for point in result.points] == pytest.approx([0.6, 0.3], rel=0.002)


def test_steady_spells_build_the_wilson_plot_and_a_fouled_one_is_left_out():
    estimator, flows = ExchangerEstimator(SETTINGS), (0.1, 0.2, 0.35, 0.6, 0.9)
    spells = [held(signals(flow), seed=i) for i, flow in enumerate(flows)] + [held(signals(fouling=3e-4))]
    early = feed(estimator, np.vstack(spells[:2]))
    assert early.fit is None and "too few operating points" in early.fit_problem
    result = feed(estimator, np.vstack(spells[2:]), start_s=24.0)
    assert (len(result.points), len(result.strays)) == (5, 1)
    assert result.fit.exponent.low < 0.66 < result.fit.exponent.high < 0.67
    assert result.fit.factor.low < 0.3 < result.fit.factor.high


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({1: 339.8, 4: 290.1}, "too little temperature difference"),
        ({0: 280.0, 1: 285.0}, "check which side is which"),
        ({1: 345.0}, "the wrong way"),
        ({1: 280.0}, "cross"),
        ({5: 0.4}, "heat flows differ"),
        ({1: 291.0, 4: 323.4}, "check the known side"),
        ({2: math.nan}, "no usable reading of the hot flow, from hot_flow_kg_s"),
        ({0: math.nan}, 'from region "in"'),
    ],
)
def test_a_failed_assumption_gives_no_h_and_no_operating_point(changes, reason):
    values = signals()
    values[list(changes)] = list(changes.values())
    result = feed(ExchangerEstimator(SETTINGS), held(values))
    assert reason in result.problem and not (result.rating and result.rating.h) and not result.points


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (held(signals()) + np.outer(np.arange(24) * 0.03, [0, 0, 0, 0, 1, 0]), "not steady: the cold outlet"),
        (np.vstack([held(signals()), held(signals(0.4))[:1]]), "not steady"),
        (held(signals(), 2), "too early"),
        (np.vstack([held(signals()), held(signals(), 5) * [1, 1, 1, np.nan, 1, 1]]), "reading of the cold inlet"),
        (np.tile(signals() * [1, 1, 1, 1, 1, 0], (24, 1)), "the cold stream is not flowing"),
    ],
    ids=["drift", "step", "start", "sensor falls silent", "pump off"],
)
def test_an_exchanger_that_is_not_seen_to_run_steadily_gives_no_h(rows, reason):
    result = feed(ExchangerEstimator(SETTINGS), rows)
    assert reason in result.problem and not (result.rating and result.rating.h)

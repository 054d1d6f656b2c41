"""The numbers on the pages."""

import itertools
import re
from datetime import datetime

import numpy as np
import pytest

from tubewatch.dashboard import wording
from tubewatch.dashboard.bars import flow_bars, labels
from tubewatch.dashboard.control import control_limits
from tubewatch.stream.results import RegionResult, Result


@pytest.mark.parametrize(
    ("key", "value", "shown"),
    [
        ("mean_h_w_m2k", 2140.4, ("Mean h", "2140", "W/m²K")),
        ("flow_kg_s", 0.0061, ("Flow", "6.10", "g/s")),
        ("phase_lag_rad", np.pi / 6, ("Phase lag", "30.0", "°")),
        ("wall_temperature_k", 300.0, ("Wall temperature", "26.85", "°C")),
        ("amplitude_k", 0.5, ("Amplitude", "0.500", "K")),
        ("amplitude_k", 0.9996, ("Amplitude", "1.00", "K")),
        ("lambda_k_m2_w", 0.0025, ("λ", "0.00250", "K m²/W")),
        ("heat_w", None, ("Heat", "–", "")),
        ("settled", False, ("Settled", "no", "")),
    ],
)
def test_a_figure_is_shown_with_its_unit(key, value, shown):
    assert wording.figure(key, value) == shown


def test_a_value_and_its_uncertainty_are_joined_and_rounded_together():
    assert wording.figures({"heat_w": 12.3456, "heat_std_w": 0.234}) == [("Heat", "12.35 ± 0.23", "W")]


def test_early_times_are_a_recording_s_seconds():
    assert wording.moment(12_500_000_000) == "12.5 s"
    assert wording.read_moment("12.5 s") == 12_500_000_000


def test_a_search_up_to_a_day_takes_in_that_day():
    assert wording.read_moment("2026-03-30", end=True) == int(datetime(2026, 3, 31).timestamp()) * 10**9 - 1
    assert wording.moment(wording.read_moment("2026-03-31 14:05")) == "2026-03-31 14:05:00"


@pytest.mark.parametrize("text", ["soon", "nan", "1e400", "31/03/2026", "9999-01-01"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(ValueError, match="is not a time"):
        wording.read_moment(text)


def test_absolute_flow_limits_are_drawn_as_shares_of_the_median():
    tube = RegionResult("T01", "ok", flow_kg_s=0.009, flow_share=0.9, flow_min_kg_s=0.008, flow_max_kg_s=0.0115)
    (bar,) = flow_bars(Result("periodic", "pass", (tube,)), tolerance=0.5)
    assert (bar.value, bar.low, bar.high) == pytest.approx((90, 80, 115))


def test_control_limits_find_the_process_s_scatter_despite_a_wild_part():
    values = np.random.default_rng(1).normal(100, 2, 4000)
    values[::200] = 500
    centre, sigma = control_limits(values)
    assert (centre, sigma) == pytest.approx((100, 2), abs=0.1)
    assert control_limits(values[1:6]) is None


@pytest.mark.parametrize("seed", range(20))
def test_every_flagged_bar_is_named_and_no_names_overlap(seed):
    chance = np.random.default_rng(seed)
    count = int(chance.choice([4, 12, 48, 200]))
    tones = ["bad" if flagged else "" for flagged in chance.random(count) < chance.choice([0.05, 0.3, 1])]
    found = labels([f"T{i:02}" for i in range(count)], tones)
    spans = [[int(number) for number in re.findall(r"\d+", label.text)] for label in found if label.tone]
    assert all(any(span[0] <= i <= span[-1] for span in spans) for i in range(count) if tones[i])
    for a, b in itertools.combinations(found, 2):
        assert a.lane != b.lane or abs(a.middle - b.middle) >= (a.width + b.width) / 2

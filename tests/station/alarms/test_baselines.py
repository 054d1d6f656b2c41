"""Steps and drifts of h, on made-up results. A window is 200 s, and a row of `factors` 10 s."""

import numpy as np
import pytest
from msgspec.structs import replace

from support.rolling import rolling_results
from tubewatch.station.alarms import Watch
from tubewatch.station.rig.alarms import AlarmsTable, DriftTable
from tubewatch.stream.results import RegionResult, Result

WINDOW = 20
DAY = 8640


def watch_over(results, trail=(), parts=(), **drift):
    watch = Watch(AlarmsTable(), DriftTable(**drift), trail, parts)
    return [event for result in results for event in watch.see_result(result)]


def alarms_in(trail):
    return [(event.kind, event.alarm) for event in trail if event.alarm]


def stepped(at, rows, factor=0.9, tubes=2):
    factors = np.ones((rows, 6))
    factors[at:, tubes] = factor
    return factors


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.001, 0.01, 0.03])
def test_a_healthy_day_raises_no_alarm(noise):
    room = 1 + 0.01 * np.sin(np.linspace(0, 2 * np.pi, DAY))
    assert alarms_in(watch_over(rolling_results(room[:, None] * np.ones(12), noise=noise))) == []


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.9, 1.1])
@pytest.mark.parametrize(("noise", "after"), [(0.002, 4), (0.005, 10), (0.01, 60)])
def test_a_step_of_a_tenth_raises_one_alarm_within_two_windows(noise, after, factor):
    for seed in range(3):
        trail = watch_over(rolling_results(stepped(after * WINDOW, (after + 8) * WINDOW, factor), seed, noise, 0.01))
        assert alarms_in(trail) == [("raised", "drift:T03")]
        assert 0 < next(e.time_ns for e in trail if e.alarm) / 1e9 - after * 200 <= 400


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.002, 0.02])
def test_a_slow_drift_is_caught_before_it_reaches_a_tenth(noise):
    factors = np.ones((DAY // 2, 6))
    factors[:, 4] = np.linspace(1, 0.9, DAY // 2)
    assert alarms_in(watch_over(rolling_results(factors, noise=noise))) == [("raised", "drift:T05")]


def test_a_step_in_all_tubes_is_one_alarm_and_clears():
    factors = stepped(10 * WINDOW, 30 * WINDOW, np.linspace(0.6, 0.7, 6), slice(None))
    factors[20 * WINDOW :] = 1
    assert alarms_in(watch_over(rolling_results(factors))) == [("raised", "bank"), ("cleared", "bank")]


def test_one_wild_result_of_the_whole_bank_raises_no_alarm():
    results = list(rolling_results(np.ones((12 * WINDOW, 6))))
    wild = results[10 * WINDOW]
    results[10 * WINDOW] = replace(wild, regions=tuple(replace(t, h_w_m2k=5000, h_std_w_m2k=600) for t in wild.regions))
    assert alarms_in(watch_over(results)) == []


def test_a_slowing_pump_is_seen_in_the_flow_though_h_and_all_shares_stay():
    results = [
        replace(r, regions=tuple(replace(t, flow_kg_s=0.01 if i < 200 else 0.006) for t in r.regions))
        for i, r in enumerate(rolling_results(np.ones((300, 6))))
    ]
    trail = watch_over(results)
    assert alarms_in(trail) == [("raised", "bank")]
    assert "flow has fallen" in trail[-1].text


def test_a_restart_neither_clears_a_drift_nor_learns_over_it_but_a_new_label_does():
    trail = watch_over(rolling_results(stepped(10 * WINDOW, 15 * WINDOW)))
    fouled = list(rolling_results(stepped(0, 20 * WINDOW), start_s=5000))
    assert watch_over(fouled, trail) == []
    relearnt = watch_over(fouled, trail, baseline="after the new paint")
    assert alarms_in(relearnt) == [("cleared", "drift:T03")]
    assert relearnt[-1].text == "Baselines of h: complete for 6 of 6 regions"
    assert alarms_in(watch_over(fouled, trail, enabled=False)) == [("cleared", "drift:T03")]


def test_a_drift_of_the_whole_bank_stands_while_the_window_refills_after_a_restart():
    trail = watch_over(rolling_results(stepped(10 * WINDOW, 15 * WINDOW, 0.8, slice(None))))
    assert alarms_in(trail) == [("raised", "bank")]
    assert watch_over(rolling_results(np.full((5 * WINDOW, 6), 0.8), start_s=5000), trail) == []


def test_a_tube_that_fouled_while_the_station_was_off_is_caught():
    trail = watch_over(rolling_results(np.ones((10 * WINDOW, 6))))
    fouled = rolling_results(stepped(0, 2 * WINDOW), start_s=5000)
    assert alarms_in(watch_over(fouled, trail)) == [("raised", "drift:T03")]


def parts_of(factors, recipe=None, first=1, scatter=0.015):
    """Parts differ from each other by far more than their stated uncertainty."""
    values = 2400 * factors * np.random.default_rng(first).normal(1, scatter, factors.shape)
    return [
        Result(
            "periodic",
            "pass",
            tuple(RegionResult(f"T{i:02}", "ok", h, 5.0) for i, h in enumerate(row, 1)),
            final=True,
            part=number,
            recipe=recipe,
            window_s=5.0,
        )
        for number, row in enumerate(values.tolist(), first)
    ]


@pytest.mark.slow
def test_healthy_parts_and_single_odd_ones_raise_no_drift_alarm():
    factors = np.ones((2000, 12))
    factors[30::25, 3] = 0.88
    assert alarms_in(watch_over(parts_of(factors))) == []


def test_a_drift_at_one_position_is_caught_for_its_own_recipe_only():
    wearing = np.ones((200, 6))
    wearing[40:, 1] = np.linspace(1, 0.9, 160)
    mixed = zip(parts_of(wearing, "small"), parts_of(np.full((200, 6), 1.5), "large", 1000), strict=True)
    assert alarms_in(watch_over(part for pair in mixed for part in pair)) == [("raised", "drift/small:T02")]


def test_one_recipe_s_parts_do_not_clear_another_s_drift():
    worn = parts_of(stepped(40, 60, 0.85, slice(None)), "small")
    mixed = zip(worn, parts_of(np.ones((60, 6)), "large", 1000), strict=True)
    assert alarms_in(watch_over(part for pair in mixed for part in pair)) == [("raised", "bank/small")]


def test_restarting_after_every_few_parts_changes_nothing():
    parts, trail = parts_of(stepped(40, 60)), []
    for first in range(0, 60, 2):
        trail += watch_over(parts[first : first + 2], trail, parts[:first])
    straight = watch_over(parts)
    assert alarms_in(straight) == [("raised", "drift:T03")]
    assert [e.text for e in trail] == [e.text for e in straight]

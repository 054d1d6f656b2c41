"""Limits, delays, operators' actions, common causes and health."""

import math
import random

import pytest
from msgspec.structs import replace

from tubewatch.station.alarms import Watch
from tubewatch.station.rig.alarms import AlarmsTable, DriftTable
from tubewatch.stream.errors import InputError
from tubewatch.stream.requests import Acknowledge, Shelve
from tubewatch.stream.results import RegionResult, Result
from tubewatch.stream.state import Health, SourceHealth

OK = RegionResult("", "ok", margin=0.1, firm=True)
STARVED = RegionResult("", "starved", margin=-0.2, firm=True, reason="its flow is 65% of the median")
DOUBTFUL = replace(STARVED, firm=False)
UNDECIDED = RegionResult("", "undecided")
BLIND = RegionResult("", "no_data", reason="no excitation")


class Bench:
    """A watch over six tubes, fed once a second."""

    def __init__(self, **table):
        self.table = AlarmsTable(**table)
        self.time_s, self.wall_s, self.trail = 0, 1_000_000, []
        self.restart()

    def restart(self):
        self.watch = Watch(self.table, DriftTable(), self.trail, clock=lambda: self.wall_s * 10**9)

    def note(self, events):
        self.trail += events
        return [(event.kind, event.alarm) for event in events]

    def run(self, seconds, *first, rest=OK, **keys):
        regions = tuple(replace(r, name=f"T{i}") for i, r in enumerate((*first, *[rest] * 6)[:6], 1))
        events = []
        for _ in range(seconds):
            self.time_s += 1
            events += self.watch.see_result(Result("periodic", None, regions, time_ns=self.time_s * 10**9, **keys))
        return self.note(events)

    def health(self, seconds=1, *sources, **keys):
        events = []
        for _ in range(seconds):
            self.time_s += 1
            events += self.watch.see_health(Health(sources, **keys), self.time_s * 10**9)
        return self.note(events)

    def act(self, request):
        return self.note(self.watch.act(request, self.time_s * 10**9))


def test_a_firm_fault_alarms_at_once_and_clears_after_the_off_delay():
    bench = Bench()
    assert bench.run(1, STARVED) == [("raised", "limit:T1")]
    assert bench.trail[0].text == "T1 is starved of flow: its flow is 65% of the median"
    assert (bench.trail[0].priority, bench.trail[0].region) == ("high", "T1")
    assert bench.run(30, STARVED) + bench.run(5) == []
    assert bench.run(1) == [("cleared", "limit:T1")]


def test_a_doubtful_fault_must_outlast_the_on_delay_unless_it_is_final():
    bench = Bench()
    for _ in range(5):
        assert bench.run(10, DOUBTFUL) + bench.run(1, UNDECIDED) == []
    assert bench.run(11, DOUBTFUL) == [("raised", "limit:T1")]
    assert bench.run(1, OK, DOUBTFUL, final=True) == [("cleared", "limit:T1"), ("raised", "limit:T2")]


@pytest.mark.parametrize("region", [replace(OK, margin=0.005), UNDECIDED, BLIND])
def test_an_alarm_stands_inside_the_deadband_and_while_the_tube_cannot_be_judged(region):
    bench = Bench()
    bench.run(1, STARVED)
    assert ("cleared", "limit:T1") not in bench.run(100, region)


def test_a_clock_that_steps_back_does_not_hold_an_alarm_off():
    bench = Bench()
    bench.time_s = 5000
    bench.run(3, DOUBTFUL)
    bench.time_s = 0
    assert bench.run(11, DOUBTFUL) == [("raised", "limit:T1")]


def test_an_alarm_is_listed_until_it_is_both_cleared_and_acknowledged():
    bench = Bench()
    bench.run(1, STARVED, STARVED)
    assert bench.act(Acknowledge("limit:T1", "night shift")) == [("acknowledged", "limit:T1")]
    assert bench.trail[-1].user == "night shift"
    bench.run(6)
    assert [(a.id, a.active, a.acknowledged) for a in bench.watch.alarms()] == [("limit:T2", False, False)]
    bench.act(Acknowledge())
    assert bench.watch.alarms() == ()


def test_a_shelving_marks_events_survives_a_restart_and_expires_by_the_wall_clock():
    bench = Bench()
    bench.run(1, STARVED)
    bench.act(Shelve("limit:T1", 600))
    bench.restart()
    assert bench.run(6) + bench.run(1, STARVED) == [("cleared", "limit:T1"), ("raised", "limit:T1")]
    assert {event.until_ns for event in bench.trail[1:]} == {1_000_600 * 10**9}
    assert bench.health(1000) == []
    bench.wall_s += 600
    assert bench.health() == [("unshelved", "limit:T1")]
    assert [(a.active, a.acknowledged, a.shelved_until_ns) for a in bench.watch.alarms()] == [(True, False, None)]


@pytest.mark.parametrize(
    "request_",
    [
        Acknowledge("limit:T9"),
        Acknowledge(user=""),
        Shelve("limit:T9", 60),
        *(Shelve("limit:T1", seconds) for seconds in (-1, 1e6, math.nan, math.inf)),
    ],
)
def test_impossible_requests_are_refused(request_):
    bench = Bench()
    bench.run(1, STARVED)
    with pytest.raises(InputError):
        bench.act(request_)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_trail_restores_every_state(seed):
    bench, dice = Bench(on_delay_s=2, off_delay_s=2), random.Random(seed)
    for _ in range(150):
        bench.run(dice.randint(1, 4), *dice.choices([OK, OK, STARVED, DOUBTFUL, BLIND, UNDECIDED], k=6))
        bench.wall_s += 10
        bench.health()
        if alarms := bench.watch.alarms():
            name = dice.choice(alarms).id
            bench.act(dice.choice([Acknowledge(name), Shelve(name, 30), Shelve(name, 0), Acknowledge()]))
        restored = Watch(bench.table, DriftTable(), bench.trail).alarms()
        assert [replace(a, text="") for a in restored] == [replace(a, text="") for a in bench.watch.alarms()]
    assert {event.kind for event in bench.trail} == {"raised", "cleared", "acknowledged", "shelved", "unshelved"}


@pytest.mark.parametrize("all_tubes", [BLIND, STARVED])
def test_what_strikes_all_tubes_is_one_alarm(all_tubes):
    bench = Bench()
    bench.run(5)
    assert bench.run(100, rest=all_tubes) == [("raised", "bank")]
    assert "6 of 6 tubes" in bench.trail[0].text
    assert bench.run(10, STARVED) == [("cleared", "bank"), ("raised", "limit:T1")]


def test_a_window_may_take_its_time_to_give_a_first_value_but_not_for_ever():
    bench = Bench()
    assert bench.run(45, rest=BLIND) == []
    assert bench.run(1, rest=BLIND) == [("raised", "bank")]


def test_slow_heating_is_given_two_periods_for_a_first_value():
    bench, slow = Bench(), {"frequency_hz": 0.01}
    assert bench.run(200, rest=BLIND, summary=slow) == []
    assert bench.run(1, rest=BLIND, summary=slow) == [("raised", "bank")]


def test_one_tube_lost_from_sight_has_its_own_alarm():
    bench = Bench()
    bench.run(1)
    assert bench.run(11, BLIND) == [("raised", "no_data:T1")]


def test_a_silent_meter_is_one_alarm_though_no_tube_can_be_measured():
    bench = Bench()
    bench.run(1)
    meter = SourceHealth("electrical", received=9)
    assert bench.health(1, replace(meter, silent=True)) + bench.run(99, rest=BLIND) == [("raised", "source:electrical")]
    assert bench.health(6, meter) == [("cleared", "source:electrical")]


def test_alarms_of_regions_and_sources_that_are_gone_clear():
    bench = Bench()
    bench.run(1, STARVED)
    bench.health(1, SourceHealth("flow meter", fault="no answer"))
    assert bench.health(1, SourceHealth("camera")) == [("cleared", "source:flow meter")]
    assert bench.note(bench.watch.see_result(Result("periodic", None, (replace(OK, name="A"),)))) == [
        ("cleared", "limit:T1")
    ]


@pytest.mark.parametrize(("lost", "bad", "alarms"), [(0, 0, False), (0.1, 1, False), (1, 0, True), (0, 10, True)])
def test_losses_alarm_by_their_share_of_the_last_minute(lost, bad, alarms):
    bench, events = Bench(), []
    for second in range(200):
        spoilt = min(second, 100)
        events += bench.health(1, SourceHealth("camera", 25, 25 * second, int(lost * spoilt), bad * spoilt))
    assert events == [("raised", "lost:camera"), ("cleared", "lost:camera")] * alarms


def test_a_filling_disk_a_failing_store_and_malformed_messages_are_alarms():
    bench = Bench()
    assert bench.health(1, disk_free_bytes=5 * 10**9) == []
    assert bench.health(1, disk_free_bytes=9 * 10**8, store_fault="no space", malformed=2) == [
        ("raised", "malformed"),
        ("raised", "disk"),
        ("raised", "store"),
    ]
    assert [alarm.id for alarm in bench.watch.alarms()] == ["store", "disk", "malformed"]
    assert bench.health(70, disk_free_bytes=105 * 10**7, malformed=2) == [
        ("cleared", "store"),
        ("cleared", "malformed"),
    ]
    assert bench.health(6, disk_free_bytes=2 * 10**9, malformed=2) == [("cleared", "disk")]

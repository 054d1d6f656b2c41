"""Restarting on a store that is damaged or not indexed, and steering replays."""

import shutil
import threading
from types import SimpleNamespace

import pytest

from support.banks import bank_text
from support.damaging import add_parts, flip, flip_in_batch, message_ends
from support.shared import ROOT
from support.station import wait_until
from support.stepping import SteppedStation
from support.stores import stored
from tubewatch.station.alarms.health import HealthWatch
from tubewatch.station.monitor import assembly, upkeep
from tubewatch.station.rig.alarms import AlarmsTable
from tubewatch.stream.requests import AbortPart, Play, StartPart
from tubewatch.stream.results import Event, Result
from tubewatch.stream.state import Health, State, StoreHealth

RIG = bank_text(parts={"trigger": "request"})
RECORDED = ROOT / "tests" / "released" / "store-1"


@pytest.fixture
def no_kernels(monkeypatch):
    """These stations get no frames, and so need not compile anything."""
    monkeypatch.setattr(assembly, "method_of", lambda rig: SimpleNamespace(warm_up=lambda: None))


def test_the_line_does_not_wait_for_the_index(tmp_path, monkeypatch, no_kernels):
    stored(tmp_path / "store", [], [Event("raised", "old", 0, 0, alarm="limit:T09", priority="high")])
    add_parts(tmp_path / "store", 40)
    (tmp_path / "store" / "index.sqlite").unlink(missing_ok=True)
    held, run = threading.Event(), upkeep.Upkeep._run
    monkeypatch.setattr(upkeep, "SMALL_BYTES", 0)
    monkeypatch.setattr(upkeep.Upkeep, "_run", lambda self: held.wait(60) and run(self))
    with SteppedStation(tmp_path, RIG, messages=()) as station:
        assert station.ask(StartPart("A")).part == 41 and station.ask(AbortPart()).ok
        assert station.state.health.store.indexed == 0
        held.set()
        wait_until(
            lambda: station.run(0.3) or (station.state.health.store.indexed is None and station.state.tally.passed)
        )
        assert (station.state.tally.passed, station.state.tally.unknown) == (40, 1)
        assert "limit:T09" in [alarm.id for alarm in station.state.alarms]


def test_a_part_whose_verdict_is_damaged_gets_no_second_one(tmp_path, no_kernels):
    add_parts(stored(tmp_path / "store", []), 2)
    flip_in_batch(tmp_path / "store" / "parts" / "00000001.arrows", 1)
    with SteppedStation(tmp_path, RIG, messages=()) as station:
        assert station.ask(StartPart("A")).part == 3 and station.published(Result) == []
        wait_until(lambda: station.run(0.3) or station.state.health.store.damaged)
        assert "00000001.torn" in station.state.health.store.damage[0]


def test_the_disk_alarms_two_weeks_before_it_is_full():
    def condition(days):
        health = Health(disk_free_bytes=10**11, store=StoreHealth(disk_days=days))
        return next(each for each in HealthWatch(AlarmsTable()).conditions(health, 0) if each.alarm == "disk")

    assert [type(condition(days)).__name__ for days in (13, 15, 16, None)] == ["Abnormal", "Unsure", "Normal", "Normal"]


@pytest.fixture
def recording(tmp_path):
    return shutil.copytree(RECORDED, tmp_path / "recorded")


def replayed(tmp_path, recording, seeks, store):
    """Seek, and then play until the next verdict shows or the recording ends."""
    with SteppedStation(tmp_path, None, replay=recording, store=store) as replay:
        for seek_s in seeks:
            assert replay.ask(Play(paused=True, seek_s=seek_s)).ok
            replay.run(0.3)
            assert replay.state.playback.position_s == pytest.approx(seek_s, abs=0.05)
            replay.ask(Play(paused=False))
            replay.wait_for(Result | State, lambda it: it.final if isinstance(it, Result) else it.phase == "ended")
        replay.run_to_end()
    return replay


@pytest.mark.slow
def test_a_replay_gives_each_part_once_however_it_is_steered(tmp_path, recording):
    straight, steered = replayed(tmp_path, recording, [], "a"), replayed(tmp_path, recording, [6.4, 2.0, 7.0], "b")
    assert [(part.part, part.verdict) for part in straight.store.parts()] == [(1, "pass"), (2, "fail"), (3, "pass")]
    assert steered.store.results().equals(straight.store.results()) and steered.store.parts() == straight.store.parts()
    assert [event.text for event in steered.store.events()] == [event.text for event in straight.store.events()]
    assert steered.state.tally == straight.state.tally
    shown = [result for result in steered.published(Result) if result.final]
    assert len(shown) > 3 and all(result in straight.store.parts() for result in shown)


@pytest.mark.slow
def test_a_replay_goes_past_damage_and_judges_no_part_that_it_touches(tmp_path, recording, caplog):
    path = recording / "raw" / "00000001.arrows"
    ends = message_ends(path)
    flip(path, ends[len(ends) * 15 // 100] + 1)
    parts = replayed(tmp_path, recording, [], "a").store.parts()
    assert [(part.part, part.verdict) for part in parts] == [(1, "unknown"), (2, "fail"), (3, "pass")]
    assert "raw/00000001.arrows: bytes" in caplog.text

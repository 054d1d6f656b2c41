"""Saving and restoring recipes, on a stepped station."""

import os
import shutil
import tomllib

import pytest
from msgspec.structs import replace

from support.banks import bank_text
from support.shared import ROOT
from support.stepping import SteppedStation
from tubewatch.station.rig import load_rig
from tubewatch.stream.audit import audit_rows
from tubewatch.stream.requests import ReadSetup, Restore, SaveSetup, StartPart
from tubewatch.stream.results import Event, Result

LINE = {"parts": {"trigger": "request"}, "recipes": {"wide": "wide.toml"}}


def save(station, setup, user=None, **changes):
    request = SaveSetup(setup.regions, setup.flow_tolerance, setup.htc_tolerance, None, setup.recipe, setup.version)
    return station.ask(replace(request, user=user, **changes))


def changes(station):
    return [(row.user, row.key, row.old, row.new) for row in audit_rows(station.store.events()) if row.key]


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_save_goes_to_the_recipe_that_it_names_and_keeps_the_file_s_mode(tmp_path):
    main, wide = tmp_path / "rig.toml", tmp_path / "wide.toml"
    wide.write_text(bank_text())
    wide.chmod(0o640)
    with SteppedStation(tmp_path, bank_text(**LINE), messages=()) as station:
        station.ask(StartPart("A", "wide"))
        station.monitor.stop()  # The last part is now of the recipe.
        assert station.ask(SaveSetup(station.ask(ReadSetup()).setup.regions, 0.2, 0.15)).ok
        assert save(station, station.ask(ReadSetup("wide")).setup, "anna", flow_tolerance=0.3).ok
    assert [load_rig(path).limits.flow_tolerance for path in (main, wide)] == [0.2, 0.3]
    assert os.name == "nt" or wide.stat().st_mode & 0o777 == 0o640
    assert changes(station) == [
        (None, "limits.flow_tolerance", "0.15", "0.2"),
        ("anna", "limits.flow_tolerance", "0.15", "0.3"),
    ]


def test_the_second_of_two_editors_and_an_edit_by_hand_meet_a_conflict_and_nothing_is_lost(tmp_path):
    path = tmp_path / "rig.toml"
    with SteppedStation(tmp_path, bank_text(), messages=()) as station:
        start = station.ask(ReadSetup()).setup
        assert save(station, start, "anna", flow_tolerance=0.1).ok
        late = save(station, start, "ben", htc_tolerance=0.2)
        assert not late.ok and "by anna (limits.flow_tolerance: 0.15 → 0.1)" in late.text
        edit(path, "conductivity_w_mk = 200.0", "conductivity_w_mk = 190.0")
        again = save(station, late.setup, "ben", htc_tolerance=0.2)
        assert not again.ok and "200.0 → 190.0" in again.text
        assert not station.ask(SaveSetup(start.regions, 0.1, 0.2)).ok
        saved = save(station, again.setup, "ben", htc_tolerance=0.2)
        edit(path, "pixel_size_mm = 3.0", "pixel_size_mm = 2.9")
        assert "restart the station" in save(station, station.ask(ReadSetup()).setup, flow_tolerance=0.3).text
    assert saved.ok
    with SteppedStation(tmp_path, path, messages=()) as station:
        pass
    assert changes(station) == [
        ("anna", "limits.flow_tolerance", "0.15", "0.1"),
        (None, "wall.conductivity_w_mk", "200.0", "190.0"),
        ("ben", "limits.htc_tolerance", "0.15", "0.2"),
        (None, "camera.pixel_size_mm", "3.0", "2.9"),
    ]


def test_an_old_version_comes_back_but_not_the_station_s_old_access(tmp_path):
    path, text = tmp_path / "rig.toml", "# As delivered\n" + bank_text()
    with SteppedStation(tmp_path, text, messages=()) as station:
        first = station.ask(ReadSetup()).setup
        second = save(station, first, flow_tolerance=0.4).setup
        assert station.ask(Restore(first.version, user="anna")).setup == first
        assert "has had no version" in station.ask(Restore("../x")).text
    assert path.read_text() == text
    path.write_text(text + '\n[dashboard]\nusers = "users.toml"\n')
    with SteppedStation(tmp_path, path, messages=()) as station:
        assert station.ask(Restore(second.version)).setup.flow_tolerance == 0.4
    assert load_rig(path).dashboard.users


def test_a_save_never_leaves_a_rig_that_cannot_start(tmp_path):
    text = bank_text(simulator={"faults": [{"tubes": "T02", "flow": 0.5}]}, parts={"trigger": "request"})
    with SteppedStation(tmp_path, text, messages=()) as station:
        setup = station.ask(ReadSetup()).setup
        first, second, *rest = setup.regions
        assert 'no region is named "T02"' in save(station, setup, regions=(first, *rest)).text
        assert "needs [limits]" in save(station, setup, flow_tolerance=None, htc_tolerance=None).text
        assert (tmp_path / "rig.toml").read_text() == text
        assert save(station, setup, regions=(first, replace(second, name="Bent"), *rest)).ok
    assert load_rig(tmp_path / "rig.toml").simulator.faults[0].tubes == ("Bent",)


@pytest.mark.slow
def test_new_limits_keep_a_continuous_measurement_and_new_regions_raise_no_alarm(tmp_path):
    text = bank_text(method={"frequency_hz": 0.25, "window_periods": 2}, alarms={"on_delay_s": 0.0})
    with SteppedStation(tmp_path, text) as station:
        before = station.wait_for(Result, lambda result: result.verdict == "pass")
        setup = save(station, station.ask(ReadSetup()).setup, flow_tolerance=0.2).setup
        after = station.published(Result)[-1]
        assert (after.rig, after.verdict) == (setup.version, "pass") and after.window_s >= before.window_s
        assert save(station, setup, regions=tuple(replace(box, rows=(0, 58)) for box in setup.regions)).ok
        station.wait_for(Result, lambda result: result.verdict == "pass")
        assert [
            event.text for event in station.published(Event) if event.kind == "raised" and event.alarm != "disk"
        ] == []


@pytest.mark.slow
def test_a_recording_is_analysed_again_at_once_and_a_moved_upstream_edge_leaves_the_flow_alone(tmp_path):
    path = shutil.copytree(ROOT / "replay_data" / "bank", tmp_path / "bank") / "rig.toml"
    assert tomllib.loads(path.read_text())["tube"]["flow_towards"] == "bottom"
    path.write_text(path.read_text().replace("[method]\n", "[method]\nupdate_s = 4.0\n"))
    with SteppedStation(tmp_path, path) as station:
        before = station.wait_for(Result, lambda result: result.final)
        setup = station.ask(ReadSetup()).setup
        shorter = tuple(replace(box, rows=(box.rows[0] + 8, box.rows[1])) for box in setup.regions)
        assert save(station, setup, regions=shorter).ok
        after = station.wait_for(Result, lambda result: result.final)
    assert (after.verdict, after.time_ns) == (before.verdict, before.time_ns) and after.rig != before.rig
    healthy = [
        (old.flow_kg_s, new.flow_kg_s)
        for old, new in zip(before.regions, after.regions, strict=True)
        if old.status == "ok"
    ]
    assert [new for _, new in healthy] == pytest.approx([old for old, _ in healthy], rel=0.02)

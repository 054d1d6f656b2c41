"""Backups, retention and the disk's forecast."""

import dataclasses
import os
import shutil
import threading
import time

import msgspec
import numpy as np
import pytest

from support.banks import bank_text
from support.damaging import add_parts, flip_in_batch
from support.messages import frame
from support.station import in_process
from support.stores import MINUTE_NS, part, stored
from tubewatch.station.reports.period import Span, read_period
from tubewatch.stream.backup import back_up
from tubewatch.stream.messages import Frame
from tubewatch.stream.raw import Control, RawReader, RawWriter
from tubewatch.stream.results import Event
from tubewatch.stream.retention import Retention, prune
from tubewatch.stream.room import bytes_a_day
from tubewatch.stream.store import Store
from tubewatch.stream.store_writer import StoreWriter
from tubewatch.stream.verify import verify

DAY_NS = 24 * 60 * MINUTE_NS


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.glob("*/*.arrows")}


def test_a_backup_of_a_running_station_is_sound_and_has_every_verdict_from_before(tmp_path):
    folder, announced, stop = stored(tmp_path / "run", []), [0], threading.Event()

    def run():
        while not stop.is_set():
            announced.extend(add_parts(folder, 3))

    (station := threading.Thread(target=run)).start()
    try:
        while announced[-1] < 15:
            before = announced[-1]
            assert back_up(Store(folder), tmp_path / "copy").damage == []
            copy = Store(tmp_path / "copy")
            numbers = [each.part for each in copy.parts()]
            assert numbers == list(range(1, len(numbers) + 1)) and len(numbers) >= before
            assert verify(copy).damage == [] and len(copy.events()) >= len(numbers) - 1
    finally:
        stop.set()
        station.join()


def test_a_backup_copies_only_what_is_new_and_restores_on_another_host(tmp_path, monkeypatch):
    folder, copy = stored(tmp_path / "run", []), tmp_path / "copy"
    add_parts(folder, 3)
    assert in_process("backup", folder, "--to", copy).returncode == 0
    assert back_up(Store(folder), copy).files == 0
    add_parts(folder, 2)
    assert back_up(Store(folder), copy).files == 3 and contents(copy) == contents(folder)
    add_parts(folder, 4)

    monkeypatch.setenv("TUBEWATCH_STATE", str(tmp_path / "another host"))
    restored = shutil.copytree(copy, tmp_path / "restored")
    [first], [second] = add_parts(restored, 1), add_parts(restored, 1)
    assert first > 9 and second == first + 1 and Store(restored).events()[-2].number > 9
    assert [each.part for each in Store(restored).parts()] == [1, 2, 3, 4, 5, first, second]
    assert in_process("verify", restored).returncode == 0


def test_damage_in_the_store_does_not_reach_its_backup(tmp_path):
    folder, copy = stored(tmp_path / "run", []), tmp_path / "copy"
    add_parts(folder, 3)
    back_up(Store(folder), copy)
    sound = contents(copy)
    flip_in_batch(folder / "parts" / "00000001.arrows", 1)
    os.truncate(folder / "results" / "00000001.arrows", 5000)
    shutil.rmtree(folder / "events")
    run = in_process("backup", folder, "--to", copy)
    assert run.returncode == 1 and all(f"{table}/00000001" in run.stderr for table in ("parts", "results", "events"))
    assert contents(copy) == sound and verify(Store(copy)).damage == []


@pytest.mark.parametrize("to", ["run/inside", "other", "."])
def test_a_backup_overwrites_nothing_else(tmp_path, to):
    add_parts(tmp_path / "run", 1)
    add_parts(tmp_path / "other", 2)
    run = in_process("backup", tmp_path / "run", "--to", tmp_path / to)
    assert run.returncode == 2 and len(Store(tmp_path / "other").parts()) == 2


def aged(result, days, now_ns):
    return msgspec.structs.replace(result, time_ns=now_ns - round(days * DAY_NS))


def test_pruning_keeps_verdicts_and_the_trail_and_failed_parts_for_longer(tmp_path):
    folder, now_ns = stored(tmp_path / "run", []), time.time_ns()
    plan = [(100, "starved"), (50, "ok"), (49, "starved"), (1, "ok")]
    parts = [aged(part(n, T01=status), days, now_ns) for n, (days, status) in enumerate(plan, 1)]
    with StoreWriter(folder) as writer:
        raw = RawWriter(folder, 10**9)
        raw.add(Control("begin", "a"))
        for each in parts:
            writer.add_event(Event("part", "", each.time_ns, each.time_ns, part=each.part))
            writer.add_result(each)
            writer.add_picture(each, {"h_w_m2k": np.eye(8)})
            picture = frame(each.part)
            raw.add(
                Frame(dataclasses.replace(picture.stamp, time_ns=each.time_ns), picture.counts, picture.calibration)
            )
            raw._rotate()
        raw.close()
    back_up(Store(folder), tmp_path / "copy")
    before, rig = contents(folder), tmp_path / "rig.toml"
    assert "Nothing is removed" in in_process("prune", folder).stdout
    days = {"results_days": 30, "maps_days": 30, "raw_days": 30, "failed_days": 90}
    rig.write_text(bank_text(store={"retention": days}))
    planned = in_process("prune", folder, "--rig", rig, "--dry-run")
    assert "results/00000001.arrows: 8 rows" in planned.stdout and contents(folder) == before
    assert in_process("prune", folder, "--rig", rig).stdout == planned.stdout.replace("Would free", "Freed")

    store = Store(folder)
    assert store.parts() == parts and len(store.events()) == 4 and verify(store).damage == []
    assert [bool(store.picture(each)) for each in parts] == [False, False, True, True]
    assert set(store.results()["part"].to_pylist()) == {3, 4}
    assert [entry.stamp.sequence for entry in RawReader(folder).entries() if isinstance(entry, Frame)] == [3, 4]
    assert "Freed 0.00 MB" in in_process("prune", folder, "--rig", rig).stdout
    back_up(store, tmp_path / "copy")
    assert contents(tmp_path / "copy") == contents(folder) and verify(Store(tmp_path / "copy")).damage == []


def test_thinned_monitoring_keeps_its_counts_and_each_change_of_status(tmp_path):
    """A result a minute for an hour, thinned in two goes."""
    start_ns = 20_000 * DAY_NS
    results = [part(n, by_part=False, T02="starved" if n in (23, 24) else "ok") for n in range(60)]
    stored(tmp_path, [msgspec.structs.replace(each, time_ns=start_ns + each.time_ns) for each in results])
    counted = read_period(Store(tmp_path), Span()).statuses
    for minutes in (35, 70):
        with StoreWriter(tmp_path) as writer:
            assert any(list(prune(tmp_path, Retention(1), start_ns + DAY_NS + minutes * MINUTE_NS, writer)))
        assert read_period(Store(tmp_path), Span()).statuses == counted
    kept_ns = Store(tmp_path).results(region="T01")["time_ns"].to_numpy()
    assert ((kept_ns - start_ns) // MINUTE_NS).tolist() == [0, 10, 20, 23, 30, 40, 50]
    assert verify(Store(tmp_path)).damage == []


def test_pruning_leaves_a_damaged_file_alone(tmp_path):
    add_parts(tmp_path, 3)
    flip_in_batch(tmp_path / "results" / "00000001.arrows", 1)
    before = contents(tmp_path)
    with StoreWriter(tmp_path) as writer:
        [found] = prune(tmp_path, Retention(1), time.time_ns() + 9 * DAY_NS, writer)
    assert found.kind == "damaged" and contents(tmp_path) == before


def test_growth_is_that_of_the_last_week(tmp_path):
    add_parts(tmp_path, 1)
    now_s = time.time() + 30 * 86_400
    for number, (days, size) in enumerate([(10, 9000), (6, 1500), (0, 500)], 2):
        (path := tmp_path / "results" / f"{number:08d}.arrows").write_bytes(bytes(size))
        os.utime(path, (now_s - days * 86_400,) * 2)
    assert bytes_a_day(Store(tmp_path), now_s) == pytest.approx(200)
    assert bytes_a_day(Store(tmp_path), time.time()) is None

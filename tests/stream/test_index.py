import csv
import io
import random
import sqlite3
import time
from collections import Counter

import duckdb
import msgspec
import polars
import pyarrow as pa
import pytest

from support.damaging import add_parts, as_format_one
from support.station import in_process
from support.stores import MINUTE_NS, part, stored, tube
from tubewatch.dashboard.archive import Search, StoreReader
from tubewatch.dashboard.wording import moment, read_moment
from tubewatch.station.reports import period
from tubewatch.station.reports.overview import overview_of
from tubewatch.stream import index, store
from tubewatch.stream.export import write_csv
from tubewatch.stream.queries import PartQuery
from tubewatch.stream.results import Event
from tubewatch.stream.schemas import RESULTS, results_batch
from tubewatch.stream.store import Store
from tubewatch.stream.store_writer import StoreWriter


def random_parts(folder, chance):
    parts = []
    for _ in range(3):
        with StoreWriter(folder) as writer:
            for _ in range(20):
                status = chance.choice(["ok", "ok", "starved", "no_data"])
                new = part(len(parts) + 1, serial=f"Ä%{chance.randrange(25)}", T01=status)
                time_ns, recipe = chance.randrange(100), chance.choice([None, "big"])
                parts.append(msgspec.structs.replace(new, recipe=recipe, time_ns=time_ns))
                writer.add_result(parts[-1])
                if chance.random() < 0.3:
                    writer.flush()
    return parts


def yields_of(parts):
    first, last = ({each.serial: each.verdict == "pass" for each in order} for order in (parts[::-1], parts))
    return len(first), sum(first.values()), sum(last.values())


def test_queries_give_what_a_plain_search_of_the_parts_gives(tmp_path):
    chance = random.Random(1)
    parts, found = random_parts(tmp_path, chance), Store(tmp_path)
    choices = {"serial": "Ä%3", "serial_piece": "ä%1", "recipe": "", "verdict": "fail", "since_ns": 20, "until_ns": 70}
    tests = {
        "serial": lambda each: each.serial == "Ä%3",
        "serial_piece": lambda each: each.serial.startswith("Ä%1"),
        "recipe": lambda each: each.recipe is None,
        "verdict": lambda each: each.verdict == "fail",
        "since_ns": lambda each: each.time_ns >= 20,
        "until_ns": lambda each: each.time_ns <= 70,
    }
    for _ in range(40):
        keys = chance.sample(list(choices), chance.randrange(4))
        query, meant = PartQuery(**{k: choices[k] for k in keys}), [p for p in parts if all(tests[k](p) for k in keys)]
        assert found.find_parts(query, last=5, skip=2) == meant[-7:-2]
        assert found.count_verdicts(query) == Counter(each.verdict for each in meant)
    assert [found.part(number) for number in (0, 1, 37, 61, 10**30)] == [None, parts[0], parts[36], None, None]
    assert found.yields() == yields_of(parts)
    assert [found.find_parts(PartQuery(serial_piece=text)) for text in ('ä" OR "', "ä%*", "ä\0%")] == [[]] * 3
    (tmp_path / "parts" / "00000002.arrows").unlink()
    assert Store(tmp_path).yields() == yields_of(parts[:20] + parts[40:])


def test_a_look_up_reads_one_batch(tmp_path, monkeypatch):
    add_parts(tmp_path, 30)
    (tmp_path / "index.sqlite").touch()
    assert Store(tmp_path).part(1)
    reads = []
    for module in (index, store):
        monkeypatch.setattr(module, "scan", lambda *given, scan=module.scan: reads.append(given) or scan(*given))
    assert Store(tmp_path).find_parts(PartQuery("S17")) == [part(17)] and len(reads) == 1


@pytest.mark.parametrize("harm", ["deleted", "garbage", "cut", "stale", "other version", "folder", "wrong row"])
def test_a_harmed_index_is_rebuilt(tmp_path, harm):
    path = stored(tmp_path, []) / "index.sqlite"
    path.touch()
    add_parts(tmp_path, 3)
    assert len(Store(tmp_path).parts()) == 3
    old = path.read_bytes()
    add_parts(tmp_path, 2)
    assert len(Store(tmp_path).parts()) == 5
    if harm in ("other version", "wrong row"):
        with sqlite3.connect(path) as db:
            db.execute(
                "PRAGMA user_version = 99" if harm == "other version" else "UPDATE parts SET number = 6 - number"
            )
        db.close()
    elif harm in ("deleted", "folder"):
        path.unlink()
        path.mkdir() if harm == "folder" else None
    else:
        path.write_bytes({"garbage": b"x" * 9000, "cut": old[:6000], "stale": old}[harm])
    assert Store(tmp_path).part(5) == part(5) or harm == "wrong row"
    assert Store(tmp_path).parts() == [part(number) for number in range(1, 6)]


def test_verify_replaces_an_index_that_misleads(tmp_path):
    add_parts(stored(tmp_path, []), 3)
    (tmp_path / "index.sqlite").touch()
    assert Store(tmp_path).part(1)
    with sqlite3.connect(tmp_path / "index.sqlite") as db:
        db.execute("UPDATE parts SET serial = 'other'")
    db.close()
    check = in_process("verify", tmp_path)
    assert check.returncode == 0 and "index.sqlite: disagreed with the record" in check.stdout
    assert Store(tmp_path).find_parts(PartQuery("S2")) == [part(2)]


def test_both_formats_in_one_store_read_alike_here_and_in_other_programs(tmp_path):
    add_parts(tmp_path, 2)
    as_format_one(tmp_path)
    files = sorted(tmp_path.rglob("*"))
    assert Store(tmp_path).parts() == [part(1), part(2)] and sorted(tmp_path.rglob("*")) == files
    add_parts(tmp_path, 2)
    assert Store(tmp_path).results().equals(pa.table(results_batch(map(part, range(1, 5)))))
    paths = sorted(tmp_path.glob("parts/*.arrows"))
    assert [polars.read_ipc_stream(path)["part"].max() for path in paths] == [2, 4]
    rows = pa.concat_tables([pa.ipc.open_stream(path).read_all() for path in paths], promote_options="default")
    assert duckdb.from_arrow(rows).aggregate("count(DISTINCT part)").fetchall() == [(4,)]


def test_a_restart_needs_only_the_standing_alarms(tmp_path):
    kinds = ["raised", "cleared", "raised", "shelved"]
    events = [Event(kind, "", 0, 0, alarm=alarm) for kind in kinds for alarm in "ab"]
    stored(tmp_path, [], [Event("notice", "", 0, 0, data="{}"), *events, Event("part", "", 0, 0, part=1)])
    assert [event.number for event in Store(tmp_path).standing_events()] == [1, 6, 7, 8, 9]


def test_a_long_period_from_summaries_counts_as_if_every_result_were_read(tmp_path, monkeypatch):
    """Three hours at ten results a minute, with a fault that lasts for one result."""
    regions = [[tube("T01", "starved" if n == 777 else "ok", 2000.0 + n), tube("T02")] for n in range(1800)]
    results = [part(0, own, by_part=False) for own in regions]
    stored(tmp_path, [msgspec.structs.replace(each, time_ns=n * MINUTE_NS // 10) for n, each in enumerate(results)])
    first = Store(tmp_path).summaries(0, 1, "T01").to_pylist()
    assert [(s["count"], s["min_h_w_m2k"], s["mean_h_w_m2k"], s["max_h_w_m2k"]) for s in first] == [
        (100, 2000, 2049.5, 2099)
    ]

    monkeypatch.setattr(period, "MOST_READ_RESULTS", 100)
    monkeypatch.setattr(period, "SAMPLED_RESULTS", 100)
    span = period.Span(13 * MINUTE_NS, 147 * MINUTE_NS)
    found = period.read_period(Store(tmp_path), span)
    assert overview_of(found, [], [], span).counts == {"pass": 1340, "fail": 1}
    assert found.statuses["a", "T02", "ok"] == 1341 and len(found.sample) <= 200
    assert (found.times_ns.min(), found.latest.time_ns) == (span.since_ns, span.until_ns)

    _, record = StoreReader(str(tmp_path)).record("T01", Search(), by_part=False)
    assert 450 <= len(record.times_ns) <= 500 and record.values["h_w_m2k"][record.failed].tolist() == [2777]
    assert (record.times_ns[0], record.times_ns[-1]) == (0, 1799 * MINUTE_NS // 10)


@pytest.fixture
def in_berlin(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone cannot be set on Windows")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-06-01", 24), ("2026-10-25", 25)])
def test_a_day_has_the_hours_that_the_clocks_give_it(tmp_path, in_berlin, day, hours):
    since_ns, until_ns = read_moment(day), read_moment(day, end=True)
    stored(
        tmp_path, [msgspec.structs.replace(part(n + 3), time_ns=since_ns + n * 60 * MINUTE_NS) for n in range(-2, 28)]
    )
    assert len(period.read_period(Store(tmp_path), period.Span(since_ns, until_ns)).times_ns) == hours


def test_the_hour_that_comes_twice_is_told_apart(in_berlin):
    times_ns = [(1_792_888_200 + seconds) * 10**9 for seconds in (0, 3600)]  # 00:30 and 01:30 UTC on 25 October 2026
    assert [read_moment(moment(time_ns)) for time_ns in times_ns] == times_ns
    assert read_moment("2026-10-25 02:29+02:00", end=True) == times_ns[0] - 1
    file = io.StringIO()
    write_csv(
        [results_batch(msgspec.structs.replace(part(1, [tube("T")]), time_ns=t) for t in (*times_ns, 5))], RESULTS, file
    )
    written = [row["time_iso"] for row in csv.DictReader(file.getvalue().splitlines())]
    assert written == ["2026-10-25T02:30:00.000+02:00", "2026-10-25T02:30:00.000+01:00", ""]


def test_a_long_reader_does_not_hold_up_the_station(tmp_path):
    with StoreWriter(tmp_path) as writer:
        for number in (1, 2):
            writer.add_result(part(number))
            writer.flush()
            if number == 1:
                assert writer.store.part(1)
                reader = sqlite3.connect(tmp_path / "index.sqlite", isolation_level=None)
                reader.execute("BEGIN").execute("SELECT * FROM parts").fetchall()
        writer.store.index.waits = False
        assert writer.store.find_parts(PartQuery()) == [part(1)]
        reader.close()
        assert writer.store.find_parts(PartQuery()) == [part(1), part(2)]

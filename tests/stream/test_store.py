import csv
import json
import random
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.messages import frame, result
from support.shared import ROOT
from tubewatch.stream.errors import InputError
from tubewatch.stream.export import export
from tubewatch.stream.messages import Frame
from tubewatch.stream.raw import Control, RawReader, RawWriter
from tubewatch.stream.results import Event
from tubewatch.stream.schemas import RESULTS, results_batch, results_of
from tubewatch.stream.segments import SegmentWriter, read_batches, segments_in
from tubewatch.stream.store import Store
from tubewatch.stream.store_writer import StoreWriter


def test_what_is_written_is_read_back_also_by_plain_pyarrow(tmp_path):
    results = [result(1), result(2, part=1, serial="A"), result(3, part=2, serial="B")]
    with StoreWriter(tmp_path) as writer:
        for each in results:
            writer.add_result(each)
    store = Store(tmp_path)
    assert results_of(store.results()) == results
    assert (store.parts(), store.parts(after=1), store.last_result()) == (results[1:], results[2:], results[2])
    assert store.results(2, 2, "T01")["h_w_m2k"].to_pylist() == [2402.0]
    table = pa.ipc.open_stream((tmp_path / "results" / "00000001.arrows").read_bytes()).read_all()
    assert table.schema.field("h_w_m2k").metadata == {b"unit": b"W/m2K"} and len(table) == 6


def test_a_reader_follows_a_writer_across_restarts(tmp_path):
    StoreWriter(tmp_path).close()
    store, seen = Store(tmp_path), []
    for _ in range(3):
        with StoreWriter(tmp_path) as writer:
            for _ in range(2):
                writer.add_event(Event("notice", "x", 0, 0))
                writer.flush()
                seen += [event.number for event in store.events(after=len(seen))]
    assert seen == [1, 2, 3, 4, 5, 6]


WRITER = """
import itertools, pathlib, sys
from support.messages import result
from tubewatch.stream.store_writer import StoreWriter
writer = StoreWriter(pathlib.Path(sys.argv[1]))
for part in itertools.count(len(writer.store.parts()) + 1):
    writer.add_result(result(part, part=part))
    writer.flush()
    print(part, flush=True)
"""


def test_every_flushed_verdict_survives_twenty_kills(tmp_path):
    chance = random.Random(2)
    for _ in range(20):
        command = [sys.executable, "-c", WRITER, str(tmp_path)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT / "tests") as process:
            announced = [int(process.stdout.readline()) for _ in range(chance.randint(1, 12))]
            process.kill()
        numbers = [part.part for part in Store(tmp_path).parts()]
        assert numbers == list(range(1, len(numbers) + 1)) and announced[-1] in numbers


def test_single_results_are_batched_and_files_rotate(tmp_path):
    with StoreWriter(tmp_path / "store") as writer:
        for number in range(2000):
            writer.add_result(result(number))
    sizes = [len(batch) for batch in Store(tmp_path / "store").batches("results")]
    assert sum(sizes) == 4000 and len(sizes) < 10
    segments = SegmentWriter(tmp_path / "results", segment_bytes=20_000)
    for number in range(30):
        segments.append(results_batch([result(number)]))
    segments.close()
    paths = segments_in(tmp_path / "results")
    assert len(paths) > 3 and sum(len(list(read_batches(path))) for path in paths) == 30


def test_a_second_writer_is_refused(tmp_path):
    with StoreWriter(tmp_path), pytest.raises(InputError, match="another station"):
        StoreWriter(tmp_path)


def test_other_folders_and_newer_formats_are_refused(tmp_path):
    with pytest.raises(InputError, match="not a tubewatch store"):
        Store(tmp_path)
    (tmp_path / "store.json").write_text(json.dumps({"format": 99, "software": "7.0", "id": "", "created": ""}))
    with pytest.raises(InputError, match=r"install tubewatch 7\.0"):
        Store(tmp_path)


def test_a_parts_picture_keeps_its_values_to_a_level(tmp_path):
    ramp = np.tile(np.linspace(290, 300, 640), (512, 1))
    ramp[:8] = np.nan
    with StoreWriter(tmp_path) as writer:
        writer.add_picture(result(20, part=2), {"temperature_k": ramp})
        for time_ns in (30, 50):
            writer.add_picture(result(time_ns), {"temperature_k": ramp})
    store = Store(tmp_path)
    picture = store.picture(result(20, part=2))
    np.testing.assert_allclose(picture.maps["temperature_k"], ramp[:: picture.step, :: picture.step], atol=0.03)
    assert [store.picture(other) for other in (result(10, part=1), result(60, part=3), result(25))] == [None] * 3
    assert [store.picture(result(time_ns)).time_ns for time_ns in (30, 49, 70)] == [30, 30, 50]


def test_raw_frames_keep_to_their_quota_and_still_replay(tmp_path):
    writer = RawWriter(tmp_path, quota_bytes=10**6)
    writer.add(Control("begin", "abc"))
    for number in range(400):
        writer.add(frame(number, (64, 64)))
    writer.close()
    assert sum(path.stat().st_size for path in segments_in(tmp_path / "raw")) < 1.02e6
    begin, *frames = RawReader(tmp_path).entries()
    assert begin == Control("begin", "abc") and all(isinstance(each, Frame) for each in frames)
    assert [each.stamp.sequence for each in frames] == list(range(400 - len(frames), 400)) and len(frames) > 90
    begin, first, *_ = RawReader(tmp_path).entries(from_ns=380 * 10**7)
    assert (begin.rig, first.stamp.sequence) == ("abc", 380)


def test_exports_hold_the_rows_and_no_formulas(tmp_path):
    batches = [results_batch([result(1, part=1, serial='=HYPERLINK("x")')])]
    export(batches, RESULTS, tmp_path / "a.parquet")
    export(batches, RESULTS, tmp_path / "a.CSV")
    assert pq.read_table(tmp_path / "a.parquet").equals(pa.Table.from_batches(batches))
    first = next(csv.DictReader((tmp_path / "a.CSV").read_text(encoding="utf-8-sig").splitlines()))
    assert (first["serial"], float(first["h_w_m2k"])) == ('\'=HYPERLINK("x")', 2401.0)


def test_a_broken_export_leaves_no_file(tmp_path):
    def failing():
        yield results_batch([result(1)])
        raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        export(failing(), RESULTS, tmp_path / "a.parquet")
    assert list(tmp_path.iterdir()) == []

"""Probes as a camera: from a logger's table, and live from instruments on loopback."""

import re

import numpy as np
import pytest

from support.driving import Heard, Running, bench
from support.fake_instruments import FakeModbusMeter, FakeSupply
from support.flush_rigs import PROBES, flush_rig, script_measurer
from tubewatch.drivers.files.units import Unit
from tubewatch.drivers.probes import Probe, probe_frames
from tubewatch.station.check.findings import check_rig
from tubewatch.station.monitor.source_tracker import SourceTracker
from tubewatch.station.sources.streams import recorded_messages
from tubewatch.stream.calibration import Linear
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame, Samples, Stamp

LIVE = {key: value for key, value in PROBES.items() if key != "path"}
SCPI = {
    "driver": "scpi",
    "resource": "TCPIP0::127.0.0.1::1::SOCKET",
    "rate_hz": 50,
    "channels": {"out_c": {"query": "READ?", "field": 1}, "in_c": {"query": "READ?", "field": 0}},
}


def tabled(folder, text, encoding="utf-8", **keys):
    (folder / "probes.csv").write_text(text, encoding=encoding)
    return flush_rig(folder, camera=PROBES | keys)


def celsius(frames):
    return np.concatenate([frame.calibration.kelvin(frame.counts) for frame in frames]) - 273.15


def test_each_row_is_a_frame_of_the_columns_in_the_rig_s_order(tmp_path):
    rig = tabled(tmp_path, "time_s,out_c,flow_kg_s,in_c\n0,20.5,1,21.5\n0.1,20.5,1,30.5\n2.87,25.5,1,35.5\n")
    heard = Heard(recorded_messages(rig))
    assert celsius(heard.frames()) == pytest.approx(np.array([[21.5, 20.5], [30.5, 20.5], [35.5, 25.5]]))
    assert [frame.stamp.time_ns for frame in heard.frames()] == [0, 100_000_000, 2_870_000_000]
    assert (heard.lost(), rig.camera.live, rig.camera.duration_s()) == (0, False, 2.87)
    assert [(r.name, r.rows, r.columns) for r in rig.regions] == [("T01", (0, 1), (0, 2))]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Zeit;In (°C);Out (°C)\n10:00:00;20,0;100,0\n10:00:02;20,0;100,0\n", {}),
        ("time_s,in (K),out (°F)\n0,293.15,212\n2,293.15,212\n", {}),
        ("time_s,in,out\n0,20,100\n2,20,100\n", {}),
        ("n_ms,Sensor A,TC2\n0,68,212\n2000,68,212\n", {"columns": ["Sensor A", "TC2"], "unit": "F"}),
    ],
)
def test_the_unit_comes_from_the_header_the_name_or_the_rig(tmp_path, text, keys):
    rig = tabled(tmp_path, text, "cp1252", **keys)
    assert celsius(Heard(recorded_messages(rig)).frames()) == pytest.approx(np.array([[20, 100]] * 2))
    assert rig.camera.duration_s() == 2


@pytest.mark.parametrize("cell", ["", "OL", "+OVER", "BURNOUT", "+++++++", "9.9e37", "9999", "-999"])
def test_a_missing_or_overloaded_reading_is_an_unusable_pixel(tmp_path, cell):
    rig = tabled(tmp_path, f"time_s,in_c,out_c\n0,20,21\n1,{cell},22\n2,20,23\n3,20,24\n4,20,25\n")
    assert celsius(Heard(recorded_messages(rig)).frames())[1] == pytest.approx([np.nan, 22], nan_ok=True)


@pytest.mark.parametrize(
    ("header", "keys", "words"),
    [
        ("time_s,in_c,outt_c", {}, "no column 'out_c'. Did you mean 'outt_c'?"),
        ("time_s,a,b", {"columns": ["a", "b"]}, "'a' states no unit of temperature"),
        ("time_s,in_c,out (mV)", {"unit": "C"}, "'out (mV)' is not a temperature"),
        ("time_s,in_c,out_c", {"unit": "K"}, "'in_c' has its own unit"),
        ("time_s,in_c,out_c", {"columns": ["in_c", "in"]}, "both the probe 'in_c' and the probe 'in'"),
        ("time_s,in_c,out_c", {"positions_mm": [0]}, "2 columns and 1 positions_mm"),
        ("time_s,in_c,out_c", {"positions_mm": [5, 5]}, "positions_mm has 5.0 twice"),
        ("time_s,in_c,out_c", {"emissivity": 0.9}, "emissivity is for pictures"),
        ("time_s,in_c,out_c", {"sensor": SCPI}, "either path"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, header, keys, words):
    with pytest.raises(InputError, match=re.escape(words)):
        list(recorded_messages(tabled(tmp_path, f"{header}\n0,20,21\n1,20,22\n", **keys)))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sensor": SCPI, "columns": ["in_c", "outt_c"]}, "no channel 'outt_c' for columns; did you mean out_c?"),
        ({"sensor": SCPI | {"rate": 1}}, "camera.sensor.rate: unknown key; did you mean rate_hz?"),
        ({"sensor": {"driver": "file", "path": "log.csv"}}, "give path instead"),
        ({}, "either path"),
    ],
)
def test_a_sensor_that_cannot_give_the_columns_is_refused_with_the_rig(keys, words):
    with pytest.raises(InputError, match=re.escape(words)):
        flush_rig(camera=LIVE | keys)


def test_a_log_with_clock_times_lines_up_with_the_probes(tmp_path):
    (tmp_path / "probes.csv").write_text("time,in_c,out_c\n10:00:00,20,21\n10:00:05,20,22\n")
    (tmp_path / "log.csv").write_text("time,power_w\n10:00:03,5\n10:00:04,6\n")
    rig = flush_rig(tmp_path, camera=PROBES, electrical={"driver": "file", "path": "log.csv"})
    assert [m.stamp.time_ns / 1e9 for m in recorded_messages(rig)] == [0, 3, 4, 5]


def test_scpi_readings_arrive_as_frames_and_an_overload_spoils_one_pixel():
    with FakeSupply() as meter:
        meter.replies["READ?"] = "21.5,+9.9E37"
        rig = flush_rig(camera=LIVE | {"sensor": SCPI | {"resource": meter.resource}})
        with Running(rig.camera, bench()) as run:
            run.until(lambda: len(run.frames()) > 8)
    assert celsius(run.frames())[-1] == pytest.approx([21.5, np.nan], nan_ok=True)
    assert rig.camera.live and run.lost() == 0 and not run.rows()
    assert (np.diff([frame.stamp.time_ns for frame in run.frames()]) > 0).all()


def test_check_listens_to_modbus_probes_one_by_one(monkeypatch):
    script_measurer(monkeypatch)
    channels = {
        name: {"register": i, "type": "int16", "scale": 0.1, "range": [0, 400]}
        for i, name in enumerate(["in_k", "out_c"])
    }
    with FakeModbusMeter() as meter:
        meter.put(0, "0BB8 00D7")  # 3000 and 215
        sensor = {"driver": "modbus", "host": "127.0.0.1", "port": meter.port, "rate_hz": 50, "channels": channels}
        [finding] = check_rig(flush_rig(camera=LIVE | {"columns": list(channels), "sensor": sensor}), 0.2)
    assert [channel.mean for channel in finding.channels] == pytest.approx([26.85, 21.5])
    assert not finding.problems


def test_check_fails_a_flush_that_has_one_working_probe(tmp_path, monkeypatch):
    script_measurer(monkeypatch)
    [finding] = check_rig(tabled(tmp_path, "time_s,out_c,in_c\n0,OL,20\n1,OL,20\n2,OL,20\n"), 1)
    assert finding.problems == ("out_c gave no valid reading",)


def test_a_sensor_s_losses_and_restarts_carry_over_to_the_frames():
    def batch(sequence, segment, *times_ns):
        stamp = Stamp("camera", sequence, segment, times_ns[0])
        return Samples(stamp, ("a_c",), np.array(times_ns), np.full((len(times_ns), 1), 20.0))

    heard = Heard(probe_frames([batch(0, 1, 1, 2), batch(2, 1, 5, 5, 6), batch(0, 2, 6)], [Probe("a_c", Unit("c"))]))
    assert [[frame.stamp.time_ns for frame in frames] for frames in heard.segments()] == [[1, 2, 5, 6], [6]]
    assert heard.lost() == 1


@pytest.mark.parametrize(("interval_s", "burst"), [(0.02, 1), (2.0, 1), (8.0, 1), (5.0, 10)])
def test_probes_are_silent_only_once_they_break_their_own_pace(interval_s, burst):
    tracker = SourceTracker(["camera"], live=True, slow=["camera"])
    for index in range(300):
        stamp = Stamp("camera", index, 0, round(index * interval_s / burst * 1e9))
        tracker.admit(Frame(stamp, np.zeros((1, 2)), Linear()))
        tracker.tick(0 if (index + 1) % burst else 1.05 * interval_s)
        assert not tracker.health()[0].silent
    tracker.tick(max(2.0, 2.5 * interval_s))
    assert tracker.health()[0].silent

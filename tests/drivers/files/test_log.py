import numpy as np
import pytest

from support.recordings import Running, file_camera, play, scene, seq, written
from support.shared import reference
from tubewatch.drivers.files.log import FileLog
from tubewatch.drivers.source import Bench
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Notice, Samples


@pytest.fixture
def read(tmp_path):
    """Plays a log beside a recording that began on 14 November 2023 at 23:13:20, one hour east of Greenwich."""
    film = file_camera(written(tmp_path / "a.seq", seq(scene(2))))

    def read(text, source="electrical", camera=film, **keys):
        messages = play(FileLog(driver="file", path=written(tmp_path / "log.csv", text), **keys), source, camera)
        batches = [message for message in messages if isinstance(message, Samples)]
        columns = dict(zip(batches[0].channels, np.concatenate([b.values for b in batches]).T.tolist(), strict=True))
        warnings = [message.text for message in messages if isinstance(message, Notice)]
        return (np.concatenate([batch.times_ns for batch in batches]) / 1e9).tolist(), columns, warnings

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time_s,voltage_v,current_a\n0,0.25,500\n0.5,0.5,1000\n", {}),
        ("Logger 3\n\nZeit [ms];Strom [kA];Spannung [mV]\n0;0,5;250,0\n500;1,0;500,0\n", {}),
        ("t,U,I\n0,0.25,500\n0.5,0.5,1000\n", {}),
        ("n,Time,V set (V),Voltage (V),Current (A),Power (W)\n1,0,9,0.25,500,1\n2,0.5,9,0.5,1000,1\n", {}),
        ("time,tube (V),shunt (mV)\n0,0.25,30\n0.5,0.5,60\n", {"shunt_ohm": 6e-5}),
        ("x,CH1 (V),CH2 (mV)\n0,0.25,30\n0.5,0.5,60\n",
         {"time_column": "x", "channels": {"voltage_v": "CH1", "current_a": "ch2"}, "shunt_ohm": 6e-5}),
    ],
)  # fmt: skip
def test_voltage_and_current_are_found_and_scaled(read, text, keys):
    times, columns, warnings = read(text, **keys)
    assert (times, warnings) == ([0, 0.5], [])
    assert columns == {"voltage_v": pytest.approx([0.25, 0.5]), "current_a": pytest.approx([500, 1000])}


@pytest.mark.parametrize("first", [46051.44375, 0.44375])
def test_a_spreadsheets_days_are_not_taken_for_seconds(read, first):
    days, seconds = ("".join(f"{first + i * step:.7f},5\n" for i in range(3)) for step in (1 / 86400, 1))
    with pytest.raises(InputError, match=r"line 4.*count of days"):
        read("Timestamp,power_w\n" + days)
    assert np.diff(read("Timestamp,power_w\n" + seconds)[0]) == pytest.approx(1)
    assert len(read("time_s,power_w\n" + days)[0]) == 3


def test_a_power_column_is_enough(read):
    assert read("Elapsed (min),P/kW\n0,1.5\n0.5,2.5\n")[:2] == ([0, 30], {"power_w": [1500, 2500]})


def test_sensors_give_their_columns_in_standard_units(read):
    text = "time_s,Hot in (K),Note,Flow (kg/h)\n0,300.15,a,36\n1,301.15,b,72\n"
    assert read(text, "sensor1")[1] == {"hot_in_c": pytest.approx([27, 28]), "flow_kg_s": pytest.approx([0.01, 0.02])}
    assert read(text, "sensor1", channels={"inlet_c": "hot in"})[1] == {"inlet_c": pytest.approx([27, 28])}


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Time", "23:13:19.5", "23:13:21.0"),
        ("Time", "2023-11-14T22:13:19.5Z", "2023-11-14T22:13:21Z"),
        ("Date;Time", "14.11.2023;23:13:19,5", "14.11.2023;23:13:21,0"),
        ("Stamp", "11/14/2023 11:13:19.5 PM", "11/14/2023 11:13:21 PM"),
        ("timestamp", "1699999999.5", "1700000001.0"),
        ("timestamp", "1699999999500", "1700000001000"),
    ],
)
def test_clock_times_line_up_with_the_recordings_clock(read, header, first, second):
    text = f"{header};power_w\n{first};1\n{second};2\n"
    assert read(text)[0] == [-0.5, 1]
    assert read(text, offset_s=0.25)[0] == [-0.25, 1.25]


@pytest.mark.parametrize("dates", [("", ""), ("01/02/2024 ", "02/02/2024 "), ("01/02/2024 ", "01/03/2024 ")])
def test_a_log_runs_on_across_midnight(read, dates):
    times, *_ = read(f"time,power_w\n{dates[0]}23:59:59,1\n{dates[1]}00:00:01,2\n")
    assert times[1] - times[0] == 2


def test_clock_times_are_never_lined_up_by_guessing(read, tmp_path):
    np.save(tmp_path / "a.npy", scene(2))
    text = "time,power_w\n10:00:00,1\n10:00:01,2\n"
    plain = file_camera(tmp_path / "a.npy", frame_rate_hz=1)
    with pytest.raises(InputError, match=r"started_at.*offset_s"):
        read(text, camera=plain)
    assert read(text, camera=plain, offset_s=-3)[0] == [-3, -2]
    assert read(text, camera=file_camera(plain.path, frame_rate_hz=1, started_at="10:00:00.5"))[0] == [-0.5, 0.5]
    listed = file_camera(plain.path, times=written(tmp_path / "t.csv", "time\n09:59:58\n09:59:59\n"))
    assert read(text, camera=listed)[0] == [2, 3]
    assert read("time,power_w\n00:00:00.5,1\n00:00:01.5,2\n", camera=plain)[0] == [0.5, 1.5]


def test_missing_and_overloaded_readings_are_nan_with_a_warning(read):
    _, columns, (warning,) = read("time_s,power_w\n0,1\n1,\n2,9.9e37\n3,OL\n4,5\n")
    assert np.isnan(columns["power_w"]).tolist() == [False, True, True, True, False]
    assert "3 of 5" in warning


@pytest.mark.parametrize("tail", ["4", "4,0.2", "4,0.25,55", "4,0.25,556.", "4,0.25,556.1"])
def test_a_torn_last_row_is_left_out_with_a_warning(read, tail):
    times, _, (warning,) = read("t_s,U,I\n" + "".join(f"{t},0.25,556.125\n" for t in range(4)) + tail)
    assert times == [0, 1, 2, 3]
    assert "line 6" in warning


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("t,power_w\n0,1\n1,1\n2,1\n1.5,1\n", "line 5.*backwards by 0.5 s"),
        ("t,power_w\n0,1\n1,1\n2,1\n3,abc\n", "line 5.*'abc'"),
        ("t,power_w\n0,1\n0,2\n0,3\n1,4\n1,5\n", "repeat the time"),
        ("t,voltage_v\n0,1\n1,1\n", "no column for current_a"),
        ("t,a (V),b (V),I (A)\n0,1,1,1\n1,1,1,1\n", "several columns for voltage_v"),
        ("t,U (V),shunt (mV)\n0,1,1\n1,1,1\n", "shunt_ohm"),
        ("t,voltage (dB),I (A)\n0,1,1\n1,1,1\n", "unit of 'voltage"),
        ("time (days),power_w\n0,1\n1,1\n", "not in a unit"),
        ("U (V),I (A)\n1,1\n2,2\n", "time_column"),
    ],
)
def test_a_bad_log_is_refused_before_any_reading_is_sent(tmp_path, text, reason):
    log = FileLog(driver="file", path=written(tmp_path / "log.csv", text))
    with pytest.raises(InputError, match=rf"log\.csv.*{reason}"):
        next(log.messages(Bench("electrical", file_camera("unused")), Running()))


def test_a_real_loggers_file_comes_whole_in_short_numbered_batches():
    path = reference("real/logger_volts_amps.csv")
    batches = play(FileLog(driver="file", path=path), "electrical")
    expected = np.loadtxt(path, delimiter=",", skiprows=4, usecols=(0, 1, 2))
    assert np.array_equal(np.concatenate([batch.values for batch in batches]), expected[:, 1:])
    assert np.concatenate([batch.times_ns for batch in batches]) / 1e9 == pytest.approx(expected[:, 0], abs=1e-9)
    assert max(np.ptp(batch.times_ns) for batch in batches) < 250_000_000
    assert [batch.stamp.sequence for batch in batches] == list(range(len(batches)))

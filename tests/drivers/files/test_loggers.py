"""Logs in the layouts of instruments. Each holds 12 V and 4 A, then 11 V and 3 A, and so on, half a second apart."""

import datetime as dt
import json

import nptdms
import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

from support.recordings import file_camera, play, written
from tubewatch.drivers.files.log import FileLog
from tubewatch.drivers.files.timing import read_frame_times
from tubewatch.drivers.files.units import name_and_unit, unit_named
from tubewatch.station.cli import application
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Notice, Samples

TIMES, VOLTS, AMPS = np.arange(8) / 2, 12.0 - np.arange(8), 4.0 - np.arange(8) % 2


def rows(form):
    return "".join(
        form.format(i=i, t=t, ms=round(t * 1000), s=int(t), part=round(t % 1 * 1000), f=t % 1, v=v, a=a, ma=a * 1000)
        + "\n"
        for i, (t, v, a) in enumerate(zip(TIMES, VOLTS, AMPS, strict=True))
    )


def lvm(x_columns, labels, body, time="10:00:00"):
    return (
        f"LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nX_Columns\t{x_columns}\n***End_of_Header***\n\t\n"
        + segment(labels, body, time)
    )


def segment(labels, body, time):
    names = "X_Value\tU\tX_Value\tI" if "\t\t" in labels else "X_Value\tU\tI"
    return (
        f"Channels\t2\nDate\t2026/03/20\t2026/03/20\nTime\t{time}\t{time}\nY_Unit_Label\t{labels}\n"
        f"X_Dimension\tTime\tTime\nX0\t0\t0\nDelta_X\t0,5\t0,5\n***End_of_Header***\n{names}\tComment\n{body}"
    )


NO_X = rows("\t{v}\t{ma}").replace(".", ",").splitlines(keepends=True)
LAYOUTS = {
    "units row": "Time,CH1,CH2\ns,V,mA\n" + rows("{t},{v},{ma}"),
    "lettered channels": "Time,Channel A,Channel B\n(ms),(V),(mA)\n\n" + rows("{ms},{v},{ma}"),
    "unit amid the name": "t_ms,U_V_dc,I_mA_avg\n" + rows("{ms},{v},{ma}"),
    "unit before a remark": "Time (ms),Voltage (V) avg,Current [mA] (shunt)\n" + rows("{ms},{v},{ma}"),
    "joined unit": "timeMs,Voltage,CurrentmA\n" + rows("{ms},{v},{ma}"),
    "bare units": "millis,V,mA\n" + rows("{ms},{v},{ma}"),
    "units in cells": "Time,U,I\n" + rows("{ms} ms,{v} V,{ma}mA").replace("3000.0mA", "3 A"),
    "units in the preamble": "Time unit: ms\nCurrent unit: mA\nTime,Voltage,Current\n" + rows("{ms},{v},{ma}"),
    "a list of units": "# Units: ms, V, mA\nTime,CH1,CH2\n" + rows("{ms},{v},{ma}"),
    "units in words": "# time in ms, current in mA\ntime;voltage;current\n" + rows("{ms};{v};{ma}"),
    "channel settings": "CH1,DC,20V,Off,V\nCH2,DC,1V,Off,mA\nData\nTime,CH1,CH2\n" + rows("{t},{v},{ma}"),
    "interval gives the unit": "Sampling,500ms\nTime,Voltage,Current\n" + rows("{ms},{v},{a}"),
    "no time column": "Sample rate: 2 Hz\nVoltage,Current\n" + rows("{v},{a}"),
    "milliseconds apart": "Vendor,X\nSampling,500ms\nData\nNumber,Date&Time,ms,CH1,CH2,Alarm\nNO.,Time,ms,V,mA,A1234\n"
    + rows("{i},2026/03/20 10:00:0{s},{part},+{v},+{ma},LLLL"),
    "unix and microseconds": "unix_s,usec,U,I\n" + rows("177400080{s},{part}000,{v},{a}"),
    "clock in parts": "Hour,Minute,Second,U,I\n" + rows("10,0,{t},{v},{a}"),
    "columns of units": "Count,8\nIndex,Reading,Unit,Value,Unit,Date,Time,Fractional Seconds\n"
    + rows("{i},{ma},mA DC,{v},Volt DC,03/20/2026,10:00:0{s},{f}").replace("3000.0,mA", "3,Amp"),
    "four header rows": '"TOA5","CR300"\n"TIMESTAMP","RECORD","A1","A2"\n"TS","RN","Volts","mA"\n"","","Smp","Smp"\n'
    + rows('"2026-03-20 10:00:0{t}",{i},{v},{ma}'),
    "numbered channels": "x-axis,1,2\nsecond,Volt,Ampere\n" + rows("{t},{v},{a}"),
    "start and increment": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Amp,0.0e+00,5.0e-01\n" + rows("{i},{v},{a},"),
    "increment in the names": "CH1 (V),CH2 (A),t0 = 0s,tInc = 0.5\n" + rows("{v},{a},,"),
    "vertical units": "Horizontal Units,s\nVertical Units,V,A\nSample Interval,0.5\nTIME,CH1,CH2\n"
    + rows("{t},{v},{a}"),
    "serial monitor": "09:59:59.100 -> ready\n09:59:59.200 -> volts amps\n" + rows("10:00:0{t:.3f} -> {v} {a}"),
    "labelled values": "starting\n" + rows("[10:00:0{t:.3f}] Voltage: {v} V, Current: {ma} mA"),
    "line breaks": '"Time\n(s)",U,I,Note\n' + rows('{t},{v},{a},"on, at\n5,5,5"'),
    "repeated stamps": "Time,U,I\n" + rows("10:00:0{s},{v},{a}"),
    "lvm, one x": lvm("One", "Volts\tmA", rows("{t}\t{v}\t{ma}\tok")),
    "lvm, many x": lvm("Multi", "Volts\t\tmA", rows("{t}\t{v}\t{t}\t{ma}")),
    "lvm, no x": lvm("No", "Volts\tmA", "".join(NO_X[:4])) + segment("Volts\tmA", "".join(NO_X[4:]), "10:00:02"),
}


@pytest.fixture
def read(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((2, 2, 2)))
    camera = file_camera(tmp_path / "a.npy", frame_rate_hz=1, started_at="2026-03-20 10:00:00")

    def read(content, source="electrical", **keys):
        path = written(tmp_path / "log", content) if isinstance(content, str) else content
        messages = play(FileLog(driver="file", path=path, **keys), source, camera)
        batches = [message for message in messages if isinstance(message, Samples)]
        found = dict(zip(batches[0].channels, np.concatenate([b.values for b in batches]).T, strict=True))
        warnings = [message.text for message in messages if isinstance(message, Notice)]
        return found | {"time_s": np.concatenate([b.times_ns for b in batches]) / 1e9}, warnings

    return read


def assert_right(found):
    assert np.array([found[key] for key in ("time_s", "voltage_v", "current_a")]) == pytest.approx(
        np.array([TIMES, VOLTS, AMPS])
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_times_volts_and_amperes(read, layout):
    assert_right(read(LAYOUTS[layout])[0])


@pytest.mark.parametrize(
    "head",
    ["Unit:\t°F\nTime\tArea 1\n", "All temperatures in deg F\nTime\tArea 1\n", "Time\tArea 1\ns\tdegF\n",
     "Temperature unit\tFahrenheit\nTime\tArea 1\n", "Time\tArea 1 [℉]\n"],
)  # fmt: skip
@pytest.mark.parametrize("channel", ["inlet_c", "inlet"])
def test_fahrenheit_is_converted_wherever_it_is_stated(read, head, channel):
    found, _ = read(head + rows("{t}\t104.0") + "---\nEnd of File\n", "sensor1", channels={channel: "Area 1"})
    assert found[channel] == pytest.approx(40)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("time,U,I\n" + rows("{ms},{v},{a}"), "seconds or milliseconds.*time_unit"),
        ("time_s,U,Current (A)\ns,V,mA\n" + rows("{t},{v},{a}"), "'Current \\(A\\)' is 'mA' by the row of units"),
        ("Units: V, mA, W, Pa, K\ntime_s,U,I\n" + rows("{t},{v},{a}"), "5 units for 2 columns"),
        ("time_s,U,I\ns,V,%\n" + rows("{t},{v},{a}"), "does not suit current_a"),
        ("t,U,I,Unit\n" + rows("{t},{v},{a},A").replace("3.0,A", "3.0,Ohm"), "line 3.*unit changes to 'Ohm'"),
        (lvm("Multi", "Volts\t\tmA", rows("{t}\t{v}\t{i}\t{ma}")), "different times"),
    ],
)
def test_a_doubt_about_a_unit_is_a_question(read, text, reason):
    with pytest.raises(InputError, match=reason):
        read(text)


def test_slow_times_with_no_unit_are_seconds_where_milliseconds_cannot_be_meant(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((8, 2, 2)))
    log = written(tmp_path / "log", "time,U,I\n" + "".join(f"{5 * row},12,4\n" for row in range(8)))
    messages = play(FileLog(driver="file", path=log), "electrical", file_camera(tmp_path / "a.npy", times=log))
    assert "read as seconds" in messages[0].text and messages[-1].times_ns[-1] == 35e9
    with pytest.raises(InputError, match="seconds or milliseconds"):
        read_frame_times(written(tmp_path / "times", "time\n" + "".join(f"{40 * row}\n" for row in range(20))))


def test_the_rig_answers_for_the_unit_of_time(read, tmp_path):
    assert_right(read("time,U,I\n" + rows("{ms},{v},{a}"), time_unit="ms")[0])
    assert read_frame_times(tmp_path / "log", unit="ms").times_ns / 1e9 == pytest.approx(TIMES)
    assert "read as seconds" in read("time,U,I\n" + rows("{i},{v},{a}"))[1][0]


def test_rows_of_a_second_that_began_before_the_log_end_with_it(read):
    found, (warning,) = read("Time,P\n" + "".join(f"10:00:0{i // 4},1\n" for i in range(2, 15)))
    assert found["time_s"] == pytest.approx(np.arange(2, 15) / 4) and "spread evenly" in warning


def test_a_mark_for_over_range_is_a_missing_reading(read):
    found, (warning,) = read(LAYOUTS["milliseconds apart"].replace("+11.0", "+++++++"))
    assert np.isnan(found["voltage_v"]).tolist() == [False, True, *[False] * 6] and "1 of 8" in warning


def test_a_workbook_is_read_with_its_dates_and_its_chosen_sheet(read, tmp_path):
    book, start = openpyxl.Workbook(), dt.datetime(2026, 3, 20, 10)
    for row in (["Run 4"], [], ["Date", "Time", "U", "I"], [None, None, "V", "kA"]):
        book.active.append(row)
    for t, v, a in zip(TIMES.tolist(), VOLTS.tolist(), AMPS.tolist(), strict=True):
        book.active.append([start.date(), (start + dt.timedelta(seconds=t)).time(), v, a / 1000])
    book.create_sheet("Notes").append(["nothing here"])
    book.save(tmp_path / "a.xlsx")
    assert_right(read(tmp_path / "a.xlsx")[0])
    book.create_sheet("Run 5").append([1, 2])
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(InputError, match="'Sheet', 'Run 5'"):
        read(tmp_path / "b.xlsx")
    assert_right(read(tmp_path / "b.xlsx", sheet="sheet")[0])


@pytest.mark.parametrize("timed_by", ["waveform", "channel"])
def test_a_tdms_group_is_read_with_its_units(read, tmp_path, timed_by):
    timing = {"wf_increment": 0.5, "wf_start_offset": 0.0} if timed_by == "waveform" else {}
    channels = [
        nptdms.ChannelObject("Log", "ai0", VOLTS, timing | {"unit_string": "Volts"}),
        nptdms.ChannelObject("Log", "ai1", AMPS * 1000, timing | {"unit_string": "mA"}),
    ]
    if not timing:
        stamps = np.datetime64("2026-03-20T10:00:00", "us") + (TIMES * 1e6).astype("m8[us]")
        channels.append(nptdms.ChannelObject("Log", "Stamp", stamps))
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment(channels)
    assert_right(read(tmp_path / "a.tdms")[0])


@pytest.mark.parametrize(
    ("header", "si"),
    [("Flow (GPM)", 6.309020e-5), ("flow_gal_per_min", 6.309020e-5), ("Flow [lb/h]", 1.259979e-4),
     ("Q (cfm)", 4.719474e-4),
     ("p/psi", 6894.757), ("Temp, °F (S/N: 12)", 5 / 9)],
)  # fmt: skip
def test_customary_units_have_the_factors_of_nist_sp_811(header, si):
    assert unit_named(name_and_unit(header)[1]).scale == pytest.approx(si, rel=1e-6)


def test_inspect_shows_how_a_table_is_understood(tmp_path):
    path = written(tmp_path / "a.csv", LAYOUTS["milliseconds apart"])
    report = json.loads(CliRunner().invoke(application("inspect"), ["inspect", str(path), "--json"]).stdout)
    assert (report["header_line"], report["units_line"], report["rows"], report["time"]["step_s"]) == (4, 5, 8, 0.5)
    current = report["columns"][4]
    assert (current["first"], current["read_as"], current["read_in"]) == (4000, 4, "A")
    assert "the row of units" in CliRunner().invoke(application("inspect"), ["inspect", str(path)]).stdout

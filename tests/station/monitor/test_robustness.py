"""No message stops the monitor, no restart judges a part twice, and no request hangs the line."""

import numpy as np
import pytest

from support.banks import bank_text
from support.stepping import SteppedStation
from tubewatch.stream.calibration import Linear, Lookup, Uncalibrated
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame, Samples, Stamp
from tubewatch.stream.requests import StartPart
from tubewatch.stream.results import Result
from tubewatch.stream.state import ProcessHealth

RIG = """
[camera]
driver = "external"
bad_pixels = [[7, 7]]
[method]
kind = "lock-in"
frequency_hz = 1.0
[[regions]]
name = "A"
rows = [0, 4]
columns = [0, 4]
"""
PARTS = "[parts]\n[limits]\nhtc_tolerance = 0.1\n"


def frame(station, counts=None, calibration=None):
    counts = np.full((8, 8), 300.0) if counts is None else counts
    return Frame(Stamp("camera", 0, 0, station.clock.time_ns()), counts, calibration or Linear())


def film(station, count=8):
    for _ in range(count):
        station.send(frame(station))
        station.run(0.1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("parts", ["", PARTS], ids=["continuous", "parts"])
def test_no_single_message_stops_the_monitor(tmp_path, parts):
    with SteppedStation(tmp_path, RIG + parts, messages=()) as station:
        odd = [
            lambda: frame(station, np.ones((2, 2))),
            lambda: frame(station, np.full((6, 6), 300.0)),
            lambda: frame(station, np.full((8, 8), 1e308)),
            lambda: frame(station, calibration=Uncalibrated()),
            lambda: frame(station, calibration=Linear(0.0, np.nan, emissivity=0.0)),
            lambda: frame(station, calibration=Lookup((5.0, 1.0), (np.nan, -1.0))),
            lambda: Samples(Stamp("other", 0, 0, 0), ("power_w",), np.array([2**62, -(2**62)]), np.ones((2, 1))),
        ]
        for measuring in (False, True):
            for message in odd:
                if measuring:
                    station.ask(StartPart())
                station.send(message())
                station.run(0.3)
                film(station)
                assert station.state.hottest_k == 300


def test_a_rig_that_suits_no_frame_stops_the_station_before_any_part(tmp_path):
    with pytest.raises(InputError, match="outside"), SteppedStation(tmp_path, RIG + PARTS, messages=()) as station:
        station.send(*[frame(station, np.ones((2, 2)))] * 3)
        station.run(1)


def test_a_process_that_makes_no_progress_raises_an_alarm(tmp_path):
    others = [ProcessHealth("outputs", "makes no progress")]
    with SteppedStation(tmp_path, RIG, messages=(), processes=lambda: tuple(others)) as station:
        film(station)
        assert [(alarm.id, alarm.active) for alarm in station.state.alarms if "outputs" in alarm.text] == [
            ("process:outputs", True)
        ]


@pytest.mark.slow
def test_a_request_just_after_a_verdict_is_heated_and_a_restarted_replay_judges_each_part_once(tmp_path):
    def final(result):
        return result.final

    with SteppedStation(tmp_path, bank_text(parts={"trigger": "heating"}), record=True) as live:
        live.wait_for(Result, final)
        assert live.ask(StartPart("A2")).ok
        assert live.wait_for(Result, final, timeout=40).serial == "A2"
    options = {"replay": live.folder, "store": "again", "began_ns": 0}
    with SteppedStation(tmp_path, None, **options) as first:
        first.wait_for(Result, final)
        first.kill()
    with SteppedStation(tmp_path, None, **options) as second:
        second.run_to_end()
    assert [(part.serial, part.verdict) for part in second.store.parts()] == [("P000001", "pass"), ("A2", "pass")]

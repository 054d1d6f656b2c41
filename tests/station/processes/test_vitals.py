"""When the supervisor replaces a process, how long it waits, and what it says."""

import threading

import pytest

from tubewatch.station.processes.child import Vitals
from tubewatch.station.processes.launch import StatusLine
from tubewatch.station.processes.stop_signals import console_handler

SEGFAULT = -11


def ready(role="outputs", **keys):
    vitals = Vitals(role, 30.0, **keys)
    vitals.started(0.0)
    vitals.hear(StatusLine("ready"), 0.0)
    return vitals


def test_a_process_that_keeps_crashing_waits_ever_longer_and_is_a_fault_until_it_runs_steadily():
    vitals, pauses = ready(), []
    for _ in range(7):
        vitals.ended(SEGFAULT, 0.0)
        pauses.append(vitals.start_s)
        vitals.started(0.0)
        vitals.hear(StatusLine("ready"), 0.0)
    assert pauses == pytest.approx([0.1, 0.3, 0.9, 2.7, 8.1, 10, 10])
    assert "keeps stopping (exit code -11)" in vitals.fault(1.0)
    vitals.hear(StatusLine("alive"), 31.0)
    assert vitals.fault(31.0) is None


def test_a_process_that_lives_but_does_no_work_is_a_fault_and_then_replaced():
    vitals, found = ready(), []
    for now_s in (4.0, 6.0, 31.0):
        vitals.hear(StatusLine("alive", idle_s=now_s), now_s)
        found.append((vitals.fault(now_s), vitals.is_hung(now_s)))
    assert found == [(None, False), ("makes no progress", False), ("makes no progress", True)]


def test_a_frozen_heater_is_replaced_at_once_and_slow_work_on_a_recording_never():
    assert ready("electrical", actuates=True).is_hung(5.1) and not ready("electrical").is_hung(5.1)
    vitals = ready("monitor", patient=True)
    vitals.hear(StatusLine("alive", idle_s=500.0), 500.0)
    assert not vitals.is_hung(500.0) and vitals.is_hung(531.0)


def test_closing_a_windows_console_stops_the_process_and_waits_for_that():
    stopped = threading.Event()
    handle = console_handler(threading.Timer(0.05, stopped.set).start, stopped)
    ctrl_c, logoff, close = 0, 5, 2
    assert not (handle(ctrl_c) or handle(logoff) or stopped.is_set())
    assert handle(close) and stopped.is_set()

"""Fits that are made off the intake thread, held back by the test for as long as it likes."""

import itertools
import threading
from collections import deque
from concurrent.futures import Future

import numpy as np
import pytest

from support.banks import bank_text
from support.flush_rigs import CORE, KeptPictures, flush_rig, flush_text
from support.recorded import recorded_bank
from support.stepping import SteppedStation
from tubewatch.estimators.value import Value
from tubewatch.station.inspection.window import Window
from tubewatch.station.measurement import Measurement, Reading
from tubewatch.station.methods.method import Measurer
from tubewatch.station.monitor.fit_thread import FitThread
from tubewatch.stream.calibration import Linear
from tubewatch.stream.messages import Frame, Samples, Stamp
from tubewatch.stream.requests import AbortPart, StartPart
from tubewatch.stream.results import Detail, Event, Result
from tubewatch.stream.state import State

LIMITS = {"flow_min_kg_s": 0.005, "time_limit_s": 2.0}
PARTS = flush_text(core=CORE, limits=LIMITS, parts={"trigger": "request"})


class HeldFits:
    """A worker that begins its first fit at once, and ends one only when told to."""

    def __init__(self):
        self.held = deque()

    def __call__(self, fit):
        self.held.append((fit, future := Future()))
        if len(self.held) == 1:
            future.set_running_or_notify_cancel()
        return future

    def finish(self):
        while self.held:
            fit, future = self.held.popleft()
            if not future.cancelled():
                future.set_result(fit())


@pytest.fixture
def fits(monkeypatch):
    """The flush method passes every tube, and says in `last_k` what the last frame of its snapshot showed."""

    def measurer(method, rig, shape):
        def describe(pictures):
            readings = tuple(Reading(region.name, flow=Value(0.01, 1e-5)) for region in rig.regions)
            return Measurement(readings, {"last_k": float(pictures[-1].kelvin()[0, 0])}, has_flow=True)

        kept = KeptPictures()
        return Measurer(kept, describe, lambda: list(kept.pictures).copy)

    monkeypatch.setattr("tubewatch.station.methods.flush.method.FlushMethod.measurer", measurer)
    return HeldFits()


def station_of(folder, rig, fits, **options):
    """Its frames come at 10 Hz, and show 300 K and a kelvin for each second."""
    stamps = (Stamp("camera", index, 0, index * 10**8) for index in itertools.count())
    frames = (Frame(stamp, np.full((40, 60), 300 + stamp.time_ns / 1e9), Linear()) for stamp in stamps)
    return SteppedStation(folder, rig, messages=frames, submit_fit=fits, **options)


def shows_its_own_time(result):
    return result.summary["last_k"] == pytest.approx(300 + result.time_ns / 1e9, abs=1e-3)


def test_frames_are_taken_during_a_fit_and_overtaken_fits_are_skipped(tmp_path, fits):
    with station_of(tmp_path, flush_text(core=CORE, limits=LIMITS), fits) as station:
        station.run(4)
        state = station.published(State)[-1]
        assert state.phase == "running" and state.time_ns > 3.5e9 and state.health.sources[0].received > 35
        assert len(fits.held) == 1 and not station.published(Result)
        fits.finish()
        first = station.wait_for(Result)
        station.run(0.3)
        fits.finish()
        second = station.wait_for(Result)
        fits.finish()
    assert first.time_ns == 0.5e9 and second.time_ns >= 3.9e9
    assert shows_its_own_time(first) and shows_its_own_time(second)


def test_the_verdict_at_the_time_limit_is_from_the_data_up_to_it(tmp_path, fits):
    with station_of(tmp_path, PARTS, fits) as station:
        station.run(1)
        station.ask(StartPart("A"))
        started_ns = station.state.part.started_ns
        station.run(4)
        assert "still being measured" in station.ask(StartPart("B")).text
        fits.finish()
        station.run(1)
        fits.finish()
    [part] = station.store.parts()
    assert (part.verdict, part.time_ns - started_ns) == ("pass", 2e9) and shows_its_own_time(part)


@pytest.mark.parametrize("aborted_after_s", [1, 3], ids=["interim", "deciding"])
def test_an_aborted_parts_fit_is_not_credited_to_the_next(tmp_path, fits, aborted_after_s):
    with station_of(tmp_path, PARTS, fits) as station:
        station.run(1)
        station.ask(StartPart("A"))
        station.run(aborted_after_s)
        assert fits.held and station.ask(AbortPart()).ok and station.ask(StartPart("B")).ok
        started_ns = station.state.part.started_ns
        for _ in range(10):
            fits.finish()
            station.run(0.2)
    first, *others = station.published(Result)
    assert (first.serial, first.verdict, first.final) == ("A", "unknown", True)
    assert all(each.serial == "B" and each.time_ns > started_ns and shows_its_own_time(each) for each in others)
    assert [part.verdict for part in station.store.parts()] == ["unknown", "pass"]


def test_a_snapshot_keeps_the_flow_meters_readings_when_the_window_is_reset(fits):
    window = Window(flush_rig(core=CORE, limits=LIMITS, flow_meter={"channel": "flow_kg_s"}))
    window.add_frame(Frame(Stamp("camera", 0, 0, 0), np.full((40, 60), 300.0), Linear()))
    window.add_samples(Samples(Stamp("sensor1", 0, 0, 0), ("flow_kg_s",), np.array([0]), np.array([[0.03]])))
    fit = window.deferred()
    window.reset()
    assert fit().result.summary["flow_meter_kg_s"] == pytest.approx(0.03)


def test_a_hung_fit_is_no_progress_and_then_stops_the_heartbeat(tmp_path, fits):
    with station_of(tmp_path, flush_text(core=CORE, limits=LIMITS), fits) as station:
        station.run(8)
        assert station.state.time_ns <= 1.1e9  # The last that the supervisor heard of.
        assert 5e9 < station.published(State)[-1].time_ns <= 5.6e9
        fits.finish()
        station.run(0.3)
        assert station.state.time_ns > 7.5e9 and station.published(State)[-1] == station.state
        fits.finish()


def test_a_fit_that_raises_ends_its_part_as_unknown(tmp_path, fits):
    with station_of(tmp_path, PARTS, fits) as station:
        station.run(1)
        station.ask(StartPart("A"))
        station.run(1)
        fits.held.pop()[1].set_exception(ArithmeticError("singular"))
        part = station.wait_for(Result, lambda result: result.final)
        fits.finish()
    assert part.verdict == "unknown" and "singular" in part.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("parts", [{}, {"parts": {"trigger": "heating"}}], ids=["continuous", "parts"])
def test_a_replay_repeats_a_run_whose_fits_were_late(tmp_path, parts):
    fits, rig = HeldFits(), bank_text(simulator={"faults": [{"tubes": "T03", "flow": 0.5}]}, **parts)
    with SteppedStation(tmp_path, rig, record=True, submit_fit=fits) as live:
        while sum(result.verdict == "fail" for result in live.published(Result)) < 2:
            assert live.clock.monotonic() < 90
            live.run(1.3)
            fits.finish()
    with SteppedStation(tmp_path, None, replay=live.folder, store="again") as again:
        again.run_to_end()
    assert again.store.results().equals(live.store.results()) and again.store.parts() == live.store.parts()


class LateFit(Future):
    """Made only when the monitor waits for it, which is as late as a fit can be."""

    def __init__(self, fit):
        super().__init__()
        self._fit = fit

    def result(self, timeout=None):
        self.set_result(self._fit())
        return super().result()


@pytest.mark.slow
@pytest.mark.parametrize("parts", ["", '[parts]\ntrigger = "heating"\ngap_s = 0.5'], ids=["continuous", "parts"])
def test_a_recording_gives_the_same_results_and_pictures_however_late_its_fits_are(tmp_path, parts):
    rig, stores, made = recorded_bank(tmp_path / "bank", method={"update_s": 2.5}), [], []
    rig.write_text(f"{rig.read_text()}\n{parts}")
    for name, submit in (("in line", None), ("late", lambda fit: made.append(fit) or LateFit(fit))):
        with SteppedStation(tmp_path, rig, store=name, submit_fit=submit) as station:
            station.run_to_end()
        pictures = [path.stat().st_size for path in (station.folder / "pictures").iterdir()]
        stores.append((station.store.results(), [event.text for event in station.published(Event)], pictures))
    assert stores[0] == stores[1] and station.store.last_result().final and pictures
    assert bool(made) != bool(parts)  # A part's outcome decides what becomes of the next frame.


def test_a_verdict_is_published_before_the_worker_draws_its_maps(tmp_path, fits):
    with station_of(tmp_path, PARTS, fits, details=True) as station:
        station.run(1)
        station.ask(StartPart("A"))
        station.run(3)
        fits.finish()
        verdict = station.wait_for(Result, lambda result: result.final)
        station.run(1)
        assert not station.published(Detail)
        fits.finish()
        station.run(0.1)
    last = station.published(Detail)[-1]
    assert last.time_ns == verdict.time_ns
    assert last.maps["temperature_k"] == pytest.approx(300 + verdict.time_ns / 1e9, abs=1e-3)


def test_the_thread_makes_fits_in_order_and_outlives_an_error():
    worker, go, made = FitThread(), threading.Event(), []
    first, dropped = worker.submit(go.wait), worker.submit(lambda: made.append("dropped"))
    failed, last = worker.submit(lambda: 1 / 0), worker.submit(threading.current_thread)
    assert dropped.cancel() and not first.done() and not last.done()
    go.set()
    assert last.result(60) is not threading.current_thread()
    assert isinstance(failed.exception(), ZeroDivisionError) and not made
    worker.close()

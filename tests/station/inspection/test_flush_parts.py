"""The part cycle under a step of the inlet's temperature, with a scripted measurer."""

import numpy as np
import pytest

from support.flush_rigs import CORE, PROBES, flush_rig, script_measurer
from tubewatch.station.alarms import Watch
from tubewatch.station.inspection.pipeline import Pipeline
from tubewatch.station.inspection.window import Outcome
from tubewatch.station.rig.catalog import RigCatalog
from tubewatch.stream.calibration import Linear
from tubewatch.stream.messages import Frame, Stamp
from tubewatch.stream.raw import Control
from tubewatch.stream.results import RegionResult, Result

RATE_HZ = 10
PARTS = {"parts": {"trigger": "request"}, "limits": {"flow_min_kg_s": 0.005, "time_limit_s": 8.0}}
DRAWN = {
    "regions": [{"name": f"T0{i + 1}", "rows": [12 + 14 * i, 17 + 14 * i], "columns": [14, 74]} for i in range(4)],
    "camera": {"pixel_size_mm": 2.0},
    "tube": {"flow_towards": "right"},
}


@pytest.fixture
def estimators(monkeypatch):
    return script_measurer(monkeypatch)


def flushed(step_k=5.0, at_s=3.0, shift=(0, 0), speed_px_s=60.0, segment=lambda _: 0):
    """Twelve seconds of the four tubes of `DRAWN`, along which a front runs to the right."""
    noise = np.random.default_rng(1)
    for index in range(12 * RATE_HZ):
        kelvin = np.full((72, 88), 293.0)
        since_s = np.maximum(index / RATE_HZ - at_s - np.arange(60) / speed_px_s, 0)
        for region in DRAWN["regions"]:
            kelvin[slice(*region["rows"]), 14:74] += step_k * (1 - np.exp(-since_s / 0.3))
        kelvin = np.roll(kelvin, shift, (0, 1)) + noise.normal(0, 0.03, kelvin.shape)
        yield Frame(Stamp("camera", index, segment(index / RATE_HZ), index * 10**9 // RATE_HZ), kelvin, Linear())


def verdicts(rig, frames, requests_s=(2.0,)):
    """Each part is requested just after the frame of its time."""
    rigs = RigCatalog(None, rig, {})
    pipeline, outputs = Pipeline(rigs, Control("begin", rigs.name_of(None), live=True), parts_done=0), []
    for frame in frames:
        outputs += pipeline.take(frame)
        if frame.stamp.time_ns / 1e9 in requests_s:
            outputs += pipeline.take(Control("start_part", rigs.name_of(None)))
    return [output.result for output in outputs if isinstance(output, Outcome) and output.result.final]


def shift_of(result):
    return result.summary.get("shift_rows_px", 0), result.summary.get("shift_columns_px", 0)


def test_a_part_waits_for_its_step_and_is_judged_soon_after(estimators):
    [part] = verdicts(flush_rig(core=CORE, **PARTS), flushed(at_s=6.0, shift=(3, 0)))
    assert part.verdict == "pass" and 6.5 < part.time_ns / 1e9 < 8 and shift_of(part) == (0, 0)


def test_a_part_that_gets_no_step_is_unknown_at_the_time_limit_from_its_request(estimators):
    [part] = verdicts(flush_rig(**DRAWN, **PARTS), flushed(step_k=0))
    assert (part.verdict, part.time_ns / 1e9, part.regions[0].reason) == ("unknown", 10.0, "no step has been seen")


def test_the_second_before_the_request_is_measured_too(estimators):
    [part] = verdicts(flush_rig(core=CORE, **PARTS), flushed(at_s=1.7))
    pictures = estimators[0].pictures
    assert part.time_ns / 1e9 - pictures[-1].time_s == pytest.approx(1.0) and pictures[0].kelvin().max() < 293.2


def test_no_frame_of_one_part_reaches_the_next(estimators):
    first, second = verdicts(flush_rig(core=CORE, **PARTS), flushed(step_k=0), (0.5, 9.0, 11.0))
    assert (first.time_ns / 1e9, second.summary) == (8.5, {"aborted": True})
    # The third part's frames run from just after the second's end, at 11 s, to the last at 11.9 s.
    assert len(estimators[0].pictures) == 9


def test_probes_read_seconds_apart_make_a_part_with_readings_from_before_it(estimators):
    stamps = (Stamp("camera", index, 0, 2 * index * 10**9) for index in range(9))
    frames = [Frame(s, np.array([[293.0 + 5 * (s.sequence > 3), 293.0]]), Linear()) for s in stamps]
    [part] = verdicts(flush_rig(camera=PROBES, **PARTS), frames, (6.0,))
    assert part.verdict == "pass" and [p.values[0, 0] for p in estimators[0].pictures[:4]] == [293, 293, 293, 298]


@pytest.mark.parametrize("step_k", [5.0, -5.0])
@pytest.mark.parametrize("shift", [(0, 0), (3, -2)])
def test_a_part_is_located_under_a_warm_or_a_cold_step(estimators, step_k, shift):
    [part] = verdicts(flush_rig(**DRAWN, **PARTS), flushed(step_k, at_s=6.0, shift=shift))
    assert (part.verdict, shift_of(part)) == ("pass", shift)
    assert abs(estimators[0].pictures[0].kelvin()[12:17, 14:74] - 293).max() < 0.2


def test_a_slow_front_is_not_taken_for_the_end_of_the_tubes(estimators):
    [part] = verdicts(flush_rig(**DRAWN, **PARTS), flushed(-5.0, shift=(-3, 0), speed_px_s=10))
    assert (part.verdict, shift_of(part)) == ("pass", (-3, 0))


def test_a_part_out_of_reach_is_unknown(estimators):
    [part] = verdicts(flush_rig(**DRAWN, **PARTS), flushed(shift=(7, 0)))
    assert part.verdict == "unknown" and "seat it again" in part.warnings[0]


@pytest.mark.parametrize(("restart_s", "verdict"), [(2.05, "pass"), (3.05, "unknown")])
def test_a_part_outlives_a_restart_only_if_nothing_was_seen_of_it(estimators, restart_s, verdict):
    [part] = verdicts(flush_rig(core=CORE, **PARTS), flushed(segment=lambda time_s: int(time_s > restart_s)))
    assert part.verdict == verdict


@pytest.mark.parametrize(("final", "raised"), [(False, False), (True, True)])
def test_waiting_for_a_step_raises_no_alarm_but_a_part_without_one_does(final, raised):
    rig = flush_rig(core=CORE)
    watch = Watch(rig.alarms, rig.drift, [], [])
    regions = tuple(RegionResult(region.name, "no_data") for region in rig.regions)
    for minute in range(10):
        watch.see_result(Result("flush", "unknown", regions, time_ns=minute * 60 * 10**9, final=final))
    assert bool(watch.alarms()) == raised

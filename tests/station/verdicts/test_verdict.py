import math
from dataclasses import replace

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tubewatch.estimators.value import Value
from tubewatch.station.measurement import Measurement, Reading
from tubewatch.station.rig.operation import LimitsTable
from tubewatch.station.verdicts.limits import Limits
from tubewatch.station.verdicts.verdict import is_firm, judge
from tubewatch.stream.errors import InputError

RELATIVE = {"flow_tolerance": 0.15, "htc_tolerance": 0.15}


def tube(name="T", flow=1.0, h=1.0, std=0.001, gain=1.0):
    return Reading(name, Value(2000 * h, 2000 * std), Value(0.01 * flow, 0.01 * std), gain=Value(gain, 0.005))


def judged(first, deciding=False, others=None, has_flow=True, **limits):
    readings = (first, *(others if others is not None else [tube(f"T{i}") for i in range(8)]))
    return judge(Measurement(readings, has_flow=has_flow), Limits(LimitsTable(**limits)), "periodic", deciding)


@pytest.mark.parametrize(
    ("reading", "status", "verdict"),
    [
        (tube(), "ok", "pass"),
        (tube(flow=0.52, h=0.8), "starved", "fail"),
        (tube(flow=1.3), "overfed", "fail"),
        (tube(h=0.7, gain=0.7), "low_htc", "fail"),
        (tube(h=1.2), "high_htc", "fail"),
        (tube(gain=0.78), "surface", "pass"),
        (tube(flow=0.84, std=0.01, gain=0.78), "undecided", "unknown"),
        (tube(flow=0.86, std=0.01), "undecided", "unknown"),
        (tube(flow=0.825, std=0.01), "starved", "fail"),
        (tube(flow=0.875, std=0.01), "ok", "pass"),
        (replace(tube(), problem="nothing was seen"), "no_data", "unknown"),
        (replace(tube(), flow=None), "undecided", "unknown"),
        (replace(tube(), h=Value(math.nan, 1)), "undecided", "unknown"),
        (Reading("T", blocked=True), "starved", "fail"),
    ],
)
def test_the_first_status_that_applies_is_given(reading, status, verdict):
    result = judged(reading, **RELATIVE)
    assert (result.regions[0].status, result.verdict) == (status, verdict)


def test_a_flagged_tube_is_explained_in_words():
    assert judged(tube("T07", flow=0.52), **RELATIVE).regions[0].reason == "T07 gets 52% of the median flow"


def test_a_failing_tube_outweighs_an_unmeasured_one():
    result = judged(Reading("A", problem="dark"), others=[tube(), tube(), tube(flow=0.5)], **RELATIVE)
    assert result.verdict == "fail" and "A: dark" in result.warnings


@pytest.mark.parametrize(
    ("flow", "std", "status"), [(0.84, 0.07, "starved"), (0.86, 0.07, "ok"), (1, 0.08, "undecided")]
)
def test_at_the_time_limit_a_precise_estimate_decides(flow, std, status):
    assert judged(tube(flow=flow, std=std), deciding=True, **RELATIVE).regions[0].status == status


def test_an_error_common_to_the_bank_does_not_blur_the_shares():
    bank = [replace(tube(), h=Value(2000, 400, common=399.9)) for _ in range(5)]
    assert judged(bank[0], others=bank, **RELATIVE).verdict == "pass"
    assert judged(bank[0], others=bank, htc_min_w_m2k=1700).verdict == "unknown"


def test_a_fault_common_to_all_tubes_needs_absolute_limits_or_a_reference(tmp_path):
    (tmp_path / "good.json").write_bytes(msgspec.json.encode(judged(tube("A"), others=[tube("B"), tube("C")])))
    first, *others = (tube(name, flow=0.6) for name in "ABC")
    assert judged(first, others=others, **RELATIVE).verdict == "pass"
    for limits in ({"flow_min_kg_s": 0.008}, {"reference": tmp_path / "good.json"}):
        assert {r.status for r in judged(first, others=others, **RELATIVE, **limits).regions} == {"starved"}
    assert judged(tube("new"), others=[], reference=tmp_path / "good.json", **RELATIVE).verdict == "unknown"


def test_a_file_that_is_no_reference_is_refused(tmp_path):
    (tmp_path / "good.json").write_text("{}")
    with pytest.raises(InputError, match="analyze RIG --json"):
        judged(tube(), reference=tmp_path / "good.json", **RELATIVE)


def test_a_lone_tube_is_not_passed_for_equalling_its_own_median():
    assert judged(tube(), others=[], deciding=True, **RELATIVE).verdict == "unknown"
    assert judged(tube(), others=[], flow_min_kg_s=0.005, htc_min_w_m2k=1500, **RELATIVE).verdict == "pass"


def test_an_unknown_fluid_is_judged_on_its_capacity_rate():
    first, *others = (Reading("T", Value(2000, 5), capacity_rate=Value(rate, 0.1)) for rate in (25, 50, 50, 50))
    region = judged(first, others=others, **RELATIVE).regions[0]
    assert (region.status, region.flow_kg_s, region.flow_share) == ("starved", None, 0.5)


def test_a_boiling_bank_is_judged_on_h_alone():
    first, *others = [replace(tube(), flow=None)] * 4
    assert judged(first, others=others, has_flow=False, **RELATIVE).verdict == "pass"
    assert judged(first, others=others, has_flow=False, flow_tolerance=0.15).verdict == "unknown"


def test_without_limits_there_is_no_verdict():
    assert judged(tube(flow=0.1)).verdict is None


def test_an_early_verdict_needs_more_than_two_uncertainties():
    firm = [is_firm(judged(tube(flow=flow, std=0.02), **RELATIVE)) for flow in (0.7, 0.8, 0.9, 1.0)]
    assert firm == [True, False, False, True]
    assert not is_firm(judged(tube(flow=0.4, std=0.1), **RELATIVE))


def test_a_failed_part_waits_for_an_uncertain_tube_but_not_for_one_on_its_limit():
    def firm(std):
        bank = [tube("A", flow=0.4, std=0.001), tube("B", flow=0.848, std=std), *(tube(n, std=0.001) for n in "CDEFG")]
        return is_firm(judge(Measurement(tuple(bank), has_flow=True), Limits(LimitsTable(**RELATIVE)), "periodic"))

    assert (firm(0.03), firm(0.005)) == (False, True)


@pytest.mark.slow
@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.tuples(st.floats(0.01, 3), st.floats(1e-4, 1)), min_size=3, max_size=9), st.booleans())
def test_a_passed_bank_has_every_estimate_within_its_limits(flows, deciding):
    first, *others = (tube(flow=flow, std=std) for flow, std in flows)
    result = judged(first, deciding, others, **RELATIVE)
    assert result.verdict != "pass" or all(abs(r.flow_share - 1) <= 0.15 + 1e-9 for r in result.regions)

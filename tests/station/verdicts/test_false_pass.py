"""A pass means that every tube was seen and was good, whatever is wrong with the rig.

`TUBEWATCH_MUTANTS` sets how many spoilt rigs of each method are tried.
"""

import functools
import os
import random
from pathlib import Path

import msgspec
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from support.banks import bank, bank_text, flush
from support.inspecting import messages_of, outcome_of
from support.stepping import SteppedStation
from tubewatch.estimators.inputs import Picture
from tubewatch.estimators.value import Value
from tubewatch.station.check.findings import check_rig
from tubewatch.station.inspection.census import TubeCensus
from tubewatch.station.inspection.window import Window
from tubewatch.station.measurement import Measurement, Reading
from tubewatch.station.rig import parse_rig
from tubewatch.station.rig.operation import LimitsTable
from tubewatch.station.verdicts.doubts import doubted
from tubewatch.stream.errors import InputError
from tubewatch.stream.requests import ReadSetup, StartPart
from tubewatch.stream.results import Result

TUBES = 5
MUTANTS = int(os.environ.get("TUBEWATCH_MUTANTS", "8"))
METHODS = {"periodic": (bank, 12.0), "flush": (flush, 5.0)}


def regions(*tubes):
    return [{"name": f"T{i + 1:02}", "rows": [0, 60], "columns": [2 + 7 * i, 7 + 7 * i]} for i in tubes or range(TUBES)]


@functools.cache
def recording(method, blocked=None):
    build, seconds = METHODS[method]
    faults = [] if blocked is None else [{"tubes": f"T{blocked + 1:02}", "flow": 0.0}]
    camera = {"frame_rate_hz": 10.0, "shape": [60, 7 * TUBES + 2]}
    return messages_of(build(regions=regions(), camera=camera, simulator={"faults": faults, "room_c": 22.0}), seconds)[
        0
    ]


def judged(method="periodic", blocked=None, **tables):
    return outcome_of(METHODS[method][0](**{"regions": regions()} | tables), recording(method, blocked)).result


@functools.cache
def good(method="periodic"):
    return judged(method)


def is_unknown(result, words):
    return result.verdict == "unknown" and any(words in warning for warning in result.warnings)


def mutated(chance, blocked):
    """Regions and limits after the slips of an editor. The blocked tube's own region gets most of them."""
    boxes = regions()
    for _ in range(chance.randint(1, 3)):
        box = boxes[min(blocked, len(boxes) - 1)] if chance.random() < 0.6 else chance.choice(boxes)
        other = chance.choice(boxes)
        first, end = box["columns"]
        match chance.choice(["delete", "delete", "copy", "move", "widen", "merge", "shorten", "swap"]):
            case "delete":
                boxes.remove(box)
            case "copy":
                box["columns"] = list(other["columns"])
            case "move":
                by = chance.randint(-first, 7 * TUBES + 2 - end) if chance.random() < 0.5 else chance.randint(-2, 2)
                box["columns"] = [first + by, end + by]
            case "widen":
                box["columns"] = [first - chance.randint(-2, 4), end + chance.randint(-2, 4)]
            case "merge" if other is not box:
                other["columns"] = [min(first, other["columns"][0]), max(end, other["columns"][1])]
                boxes.remove(box)
            case "shorten":
                box["rows"] = sorted(chance.sample(range(61), 2))
            case "swap":
                box["columns"], other["columns"] = other["columns"], box["columns"]
    loose = {"flow_tolerance": chance.choice([0.15, 0.6, 0.99]), "htc_tolerance": chance.choice([0.15, 0.99])}
    loose |= {"flow_max_kg_s": 1.0, "htc_min_w_m2k": 1.0, "htc_max_w_m2k": 1e6}
    limits = dict(chance.sample(sorted(loose.items()), chance.randint(1, 3)))
    return boxes, LimitsTable(**limits, time_limit_s=chance.choice([0.5, 20.0]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_no_mutation_of_regions_and_limits_passes_a_bank_with_a_blocked_tube(method):
    chance, judged_rigs = random.Random(15), 0
    assert good(method).verdict == "pass"
    while judged_rigs < MUTANTS:
        blocked = chance.choice([2, 4])
        boxes, limits = mutated(chance, blocked)
        try:
            rig = METHODS[method][0](regions=boxes).model_copy(update={"limits": limits})
            result = outcome_of(rig, recording(method, blocked)).result
        except InputError:
            continue
        judged_rigs += 1
        assert result.verdict != "pass", (blocked, boxes, limits)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("kept", "words"), [((0, 1, 2, 3), "column 32"), ((0, 2, 4), "column 11"), ((0, 1, 3, 4), "T02 and T04")]
)
@pytest.mark.slow
def test_a_healthy_bank_with_a_tube_left_out_is_unknown(method, kept, words):
    assert is_unknown(judged(method, regions=regions(*kept)), words)


def test_one_region_over_a_blocked_tube_and_a_flowing_one_is_unknown():
    merged = [*regions(0, 1), regions(3)[0] | {"columns": [16, 28]}, *regions(4)]
    assert is_unknown(judged("flush", 2, regions=merged, limits={"flow_tolerance": 0.6}), "may cover two tubes")


def test_tubes_may_be_left_out_on_purpose():
    assert judged("flush", regions=regions(0, 1, 3), limits={"all_tubes": False}).verdict == "pass"


def test_check_and_the_editor_name_overlaps_and_settings_with_no_effect_beforehand(tmp_path):
    twice = [*regions(0, 1), regions(1)[0] | {"name": "again"}]
    tables = {"regions": twice, "parts": {"trigger": "request", "gap_s": 2.0}}
    finding = check_rig(bank(**tables, camera={"speed": 100.0}), 0.1)[-1]
    assert "T02 and again overlap" in finding.problems[0] and "parts.gap_s has no effect" in finding.warnings[0]
    with SteppedStation(tmp_path, bank_text(**tables)) as station:
        overlap, unused = station.ask(ReadSetup()).setup.warnings
    assert "No part can pass" in overlap and "gap_s" in unused


def test_a_reference_must_have_been_good_and_of_this_geometry(tmp_path):
    def against(part, **tables):
        (path := tmp_path / "reference.json").write_bytes(msgspec.json.encode(part))
        return {"regions": regions(), "limits": {"reference": str(path)}} | tables

    part = good()
    failed = msgspec.structs.replace(part, verdict="fail")
    assert judged(**against(part)).verdict == "pass"
    assert is_unknown(judged(**against(failed)), "itself failed")
    for other, tables, words in (
        (msgspec.structs.replace(part, verdict="unknown"), {}, "was undecided"),
        (part, {"tube": {"port_height_mm": 1.5}}, "another geometry"),
        (part, {"regions": regions(0, 1, 2)}, "other tubes"),
    ):
        assert words in Window(bank(**against(other, **tables))).doubts[0]
    assert not Window(bank(**against(part, tube={"view_starts_at_mm": 5.0}))).doubts


def test_a_reference_that_changes_on_the_disk_takes_no_effect_in_a_running_station(tmp_path):
    (path := tmp_path / "good.json").write_bytes(msgspec.json.encode(good()))
    tables = {"regions": regions(), "parts": {"trigger": "request"}}
    (tmp_path / "own.toml").write_text(bank_text(**tables, limits={"reference": "good.json"}))
    with SteppedStation(tmp_path, bank_text(**tables, recipes={"own": "own.toml"})) as station:
        path.write_bytes(msgspec.json.encode(msgspec.structs.replace(good(), verdict="fail")))
        station.run(1)
        assert station.ask(StartPart(recipe="own")).ok
        assert station.wait_for(Result, lambda result: result.final).verdict == "pass"


@pytest.mark.parametrize(("bank_gain", "tube_gain", "doubt"), [(3.99, 1, "399%"), (1.0, 3.99, "399%"), (0.3, 1, "30%")])
def test_a_response_far_from_the_prediction_cannot_pass(bank_gain, tube_gain, doubt):
    def doubt_of(bank_gain, tube_gain):
        reading = Reading("T01", Value(2000, 10), gain=Value(tube_gain, 0.01))
        return doubted(Measurement((reading,), {"common_gain": bank_gain}), ()).readings[0].doubt

    assert doubt in doubt_of(bank_gain, tube_gain) and doubt_of(0.85, 0.75) is None


def test_a_fluid_that_cannot_be_resolved_is_found_before_any_frame():
    rig = bank_text(fluid={"name": "unknown"}).replace("viscosity_pa_s", "# viscosity_pa_s")
    with pytest.raises(InputError, match="add viscosity_pa_s"):
        Window(parse_rig(rig, Path("rig.toml")))


@pytest.mark.parametrize(("kept", "found"), [(range(5), ""), ((0, 2, 4), "column 11"), ((1, 2, 3, 4), "column 4")])
def test_tubes_are_counted_through_blur_that_half_fills_their_gaps(kept, found):
    census, noise = TubeCensus(bank(regions=regions(*kept))), np.random.default_rng(3)
    tubes = gaussian_filter1d((np.arange(44) % 7 >= 2) * (np.arange(44) < 35) * 1.0, 1.2, mode="constant")
    for second in range(8):
        census.add(Picture(second, 293 + 0.4 * second * tubes + noise.normal(0, 0.05, (60, 44))))
    assert [doubt[12:].partition(" has")[0] for doubt in census.doubts()] == [found] * bool(found)

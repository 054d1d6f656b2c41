"""`[core]`, and what a flush asks of the rest of the rig."""

import re

import pytest

from support.flush_rigs import CORE, PROBES, flush_rig
from support.stepping import SteppedStation
from tubewatch.station.inspection.window import Window
from tubewatch.station.methods.flush.method import length_of
from tubewatch.stream.errors import InputError
from tubewatch.stream.requests import SaveSetup
from tubewatch.stream.state import Box

REGIONS = [{"name": "A", "rows": [2, 6], "columns": [10, 50]}]
DRAWN = {"regions": REGIONS, "camera": {"pixel_size_mm": 2.0}, "tube": {"flow_towards": "left"}}


def boxes(rig):
    return [(region.name, region.rows, region.columns) for region in rig.regions]


def cornered(*corners, **keys):
    return {"core": CORE | {"corners_px": list(corners)} | keys}


def test_each_tube_of_a_core_gets_a_box_half_a_pitch_wide():
    assert boxes(flush_rig(core=CORE)) == [
        ("T01", (8, 13), (5, 46)),
        ("T02", (16, 21), (5, 46)),
        ("T03", (24, 29), (5, 46)),
    ]


def test_an_upright_core_is_numbered_from_its_first_tube_and_cut_off_at_the_edge():
    rig = flush_rig(**cornered([38, 17], [-2, 17], [38, 1], [-2, 1]))
    assert boxes(rig) == [("T01", (0, 39), (15, 20)), ("T02", (0, 39), (7, 12)), ("T03", (0, 39), (0, 4))]
    assert rig.core.flow_towards == "top"


def test_a_core_of_one_tube_takes_its_width_from_its_pitch():
    assert boxes(flush_rig(**cornered([10, 5], [10, 45], [10, 5], [10, 45], tubes=1))) == [("T01", (8, 13), (5, 46))]


def test_a_corner_may_lie_a_little_outside_the_picture_but_not_far():
    window = Window(flush_rig(core=CORE))
    assert window.suits((26, 43))
    with pytest.raises(InputError, match=r"corner \[10, 45\] of core.corners_px lies outside"):
        window.measurer_for((50, 30))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (cornered([10, 5], [10, 45], [26, 45], [26, 5]), "crossed"),
        (cornered([10, 5], [10, 45], [10, 15], [10, 55]), "lie in a line"),
        (cornered([10, 5], [10, 5], [26, 5], [26, 5]), "under 3 pixels long"),
        (cornered([10, 5], [10, 45], [10, 5], [10, 45]), "under a pixel apart"),
        (cornered([10, 5], [26, 5], [10, 45], [26, 45]), "proportions"),
        (cornered([10, 5], [10, 45], [26, 5]), "four [row, column] points"),
        ({"core": CORE | {"passes": [1, 1]}}, "passes add up to 2 tubes, but tubes = 3"),
        ({"core": CORE | {"tubes": 201}}, "core.tubes"),
        ({"core": CORE, "regions": REGIONS}, "[core] stands in for [[regions]]"),
        ({"core": CORE, "method": {"kind": "cooling"}}, '[core] is for kind = "flush" or "periodic"'),
        ({"core": CORE, "tube": {"flow_towards": "left"}}, "moves to the right, not the left"),
        ({"core": CORE, "camera": PROBES}, "remove [core]"),
        ({"core": CORE, "fluid": {"boiling": True}}, "boiling"),
        ({"core": CORE, "parts": {"trigger": "heating"}, "limits": {"flow_tolerance": 0.1}}, "a flush has none"),
        ({}, "needs [core], or one of [[regions]]"),
        (DRAWN | {"tube": {}}, "needs flow_towards under [tube]"),
        (DRAWN | {"camera": {}}, "needs pixel_size_mm under [camera]"),
        (DRAWN | {"method": {"kind": "inverse"}}, "inverse method needs heated_length_mm under [tube]"),
        ({"camera": PROBES | {"columns": ["in_c"], "positions_mm": [0]}}, "needs two or more"),
        ({"camera": PROBES, "regions": REGIONS}, "remove [[regions]]"),
        ({"camera": PROBES, "method": {"kind": "periodic"}}, "the periodic method needs pictures"),
    ],
)
def test_a_rig_that_cannot_be_flushed_is_refused_with_the_cause(tables, words):
    with pytest.raises(InputError, match=re.escape(words)):
        flush_rig(**tables)


def test_the_tube_is_as_long_as_from_its_inlet_to_the_end_of_the_view():
    late = DRAWN | {"tube": {"flow_towards": "left", "view_starts_at_mm": 30.0}}
    rigs = flush_rig(core=CORE), flush_rig(camera=PROBES), flush_rig(**DRAWN), flush_rig(**late)
    assert [length_of(rig) for rig in rigs] == pytest.approx([0.1, 2.0, 0.08, 0.11])


@pytest.mark.parametrize("tables", [{"core": CORE}, {"camera": PROBES}])
def test_set_up_saves_the_limits_of_derived_regions_and_never_the_regions(tables, tmp_path):
    rig = flush_rig(**tables)
    shown = tuple(Box(*box) for box in boxes(rig))
    with SteppedStation(tmp_path, rig.text, messages=()) as station:
        assert station.ask(SaveSetup(shown, 0.2, None)).setup.flow_tolerance == 0.2
        assert "cannot be saved" in station.ask(SaveSetup((Box("T01", (0, 1), (0, 1)),), None, None)).text
    assert "regions" not in (tmp_path / "rig.toml").read_text()

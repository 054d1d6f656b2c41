import random
import tomllib
from pathlib import Path

import pytest

from support.banks import flush_text
from tubewatch.station.rig import parse_rig
from tubewatch.station.rig.editing import with_setup
from tubewatch.stream.errors import InputError
from tubewatch.stream.requests import SaveSetup
from tubewatch.stream.state import Box, Core

RIG = """\
name = "Line 2"  # by the door

[limits]
flow_tolerance = 0.150  # agreed with the customer
time_limit_s = 30

# The tubes.
[[regions]]
name = "A"
rows = [0, 60]  # to the header
columns = [2, 7]

# This one is bent.
[[regions]]
name = "B"
rows = [0, 60]
columns = [9, 14]
power_share = 1.1  # measured

# Where results go.
[store]
folder = "runs"
"""
A, B, C = Box("A", (0, 60), (2, 7)), Box("B", (0, 60), (9, 14)), Box("C", (5, 50), (16, 21))


def boxes(text):
    return [Box(r["name"], tuple(r["rows"]), tuple(r["columns"])) for r in tomllib.loads(text).get("regions", [])]


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_only_what_changed_is_rewritten(newline):
    text = RIG.replace("\n", newline)
    assert with_setup(text, SaveSetup((A, B), 0.15, None)) == text
    moved = SaveSetup((Box("A", (1, 59), (2, 7)), Box("bent", B.rows, B.columns)), 0.2, None)
    expected = text.replace("[0, 60]  #", "[1, 59]  #").replace('"B"', '"bent"').replace("0.150", "0.2")
    assert with_setup(text, moved) == expected


def test_a_new_region_goes_before_the_next_tables_comment():
    added = '\n[[regions]]\nname = "C"\nrows = [5, 50]\ncolumns = [16, 21]\n\n# Where'
    assert with_setup(RIG, SaveSetup((A, B, C), 0.15, None)) == RIG.replace("\n# Where", added)


def test_a_removed_region_takes_only_its_own_comments():
    text = with_setup(RIG, SaveSetup((A,), 0.15, None))
    assert text == RIG[: RIG.index("# This one")] + RIG[RIG.index("# Where") :]
    assert "# This one is bent.\n[[regions]]" in with_setup(RIG, SaveSetup((B,), 0.15, None))


def test_limits_are_added_and_removed():
    assert tomllib.loads(with_setup(RIG, SaveSetup((A, B), None, 0.1)))["limits"] == {
        "time_limit_s": 30,
        "htc_tolerance": 0.1,
    }


FORMS = {
    "tables": RIG,
    "none": 'name = "x"\n[store]\nfolder = "runs"',
    "inline": "limits.flow_tolerance = 0.1\n"
    'regions = [{name = "B", rows = [0, 60], columns = [9, 14], power_share = 1.1}]'
    '\n[store]\nfolder = "runs"\n',
    "scattered": RIG + '\n[[regions]]\nname = "C"\nrows = [5, 50]\ncolumns = [16, 21]',
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(8))
def test_any_edits_in_a_row_leave_the_rig_that_was_asked_for(form, seed):
    chance, text, kept = random.Random(seed), FORMS[form], form != "none"
    odd = Box('"]\n[x] # ü\\', (1, 2), (3, 4))
    for _ in range(4):
        wanted = chance.sample([A, B, C, odd], chance.randint(0, 4))
        text, kept = with_setup(text, SaveSetup(tuple(wanted), 0.3, 0.4)), kept and B in wanted
        rig = tomllib.loads(text)
        assert boxes(text) == wanted
        assert (rig["limits"]["flow_tolerance"], rig["limits"]["htc_tolerance"]) == (0.3, 0.4)
        assert rig["store"] == {"folder": "runs"}
        assert [r["name"] for r in rig.get("regions", []) if "power_share" in r] == ["B"] * kept
        assert ("# Where results go." in text) == ("# Where" in FORMS[form])


def test_broken_toml_is_refused():
    with pytest.raises(InputError, match="valid TOML"):
        with_setup("name = ", SaveSetup((), None, None))


def test_comments_and_keys_follow_their_tube_through_a_new_name_place_and_order():
    text = RIG.replace("# The tubes.", "# Next to the inlet").replace("[2, 7]\n\n", "[2, 7]\n")
    text += '\n[limits.tubes]\nB = {flow_share = 0.9}\n\n[[simulator.faults]]  # Crimped\ntubes = ["B"]\n'
    text = with_setup(
        text, SaveSetup((Box("A", (0, 9), (30, 35), was="B"), Box("B", A.rows, A.columns, "A")), 0.15, 0.2)
    )
    rig = tomllib.loads(text)
    assert [region.get("power_share") for region in rig["regions"]] == [1.1, None]
    assert (list(rig["limits"]["tubes"]), rig["simulator"]["faults"]) == (["A"], [{"tubes": ["A"]}])
    for kept in ('# This one is bent.\n[[regions]]\nname = "A"', 'inlet\n[[regions]]\nname = "B"', "30\nhtc_tolerance"):
        assert kept in text


def test_found_tubes_take_over_the_keys_of_the_regions_where_they_lie():
    text = with_setup(RIG, SaveSetup((Box("B", (1, 58), (2, 6)), Box("T02", (1, 58), (10, 14))), 0.15, None))
    assert [region.get("power_share") for region in tomllib.loads(text)["regions"]] == [None, 1.1]


@pytest.mark.parametrize(("towards", "starts_mm"), [("bottom", 50), ("top", 60), ("right", 42), ("left", 40)])
def test_the_start_of_the_view_follows_the_upstream_edge(towards, starts_mm):
    text = f'{RIG}[camera]\npixel_size_mm = 2.0\n[tube]\nview_starts_at_mm = 40.0\nflow_towards = "{towards}"\n'
    moved = SaveSetup((Box("A", (5, 50), (3, 7)), Box("B", (8, 50), (9, 14))), 0.15, None)
    assert tomllib.loads(with_setup(text, moved))["tube"]["view_starts_at_mm"] == starts_mm


def test_a_core_s_corners_and_count_are_saved_and_another_count_drops_the_taught_limits():
    text = flush_text(limits={"tubes": {"T04": {"flow_share": 0.9}}})
    corners = ((8.0, 5.0), (7.5, 138.0), (28.0, 4.0), (28.5, 137.0))
    for tubes, taught in ((4, ["T04"]), (3, [])):
        rig = parse_rig(with_setup(text, SaveSetup((), 0.15, 0.2, Core(tubes, 21.0, 400.0, corners))), Path("rig.toml"))
        assert (rig.core.corners_px, len(rig.regions), list(rig.limits.tubes)) == (corners, tubes, taught)

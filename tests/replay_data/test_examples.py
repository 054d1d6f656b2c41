"""The shipped examples are what their README says."""

import json
import re
from pathlib import Path

import pytest

from tubewatch.station.offline.analysis import last_outcome
from tubewatch.station.rig import load_rig

FOLDER = Path(__file__).parents[2] / "replay_data"


def test_every_example_is_listed_and_marked_as_simulated_or_real():
    readme = (FOLDER / "README.md").read_text(encoding="utf-8")
    origins = dict(re.findall(r"^\| `([\w-]+)` \| (simulated|real) \|", readme, re.MULTILINE))
    assert origins.keys() == {rig.parent.name for rig in FOLDER.glob("*/rig.toml")}
    for name, origin in origins.items():
        assert load_rig(FOLDER / name / "rig.toml").name.lower().startswith(origin)
    for demo in FOLDER.glob("demo/*.toml"):
        assert f"| `{demo.stem}` |" in readme.partition("## Live rigs")[2]
        assert load_rig(demo).name.startswith("Simulated")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flagged"),
    [
        ("bank", {"T03": "starved", "T06": "low_htc", "T08": "surface", "T11": "overfed"}),
        ("bank-finned", {"T02": "starved", "T06": "low_htc"}),
        ("flush", {"T03": "starved", "T06": "low_htc"}),
        ("round-tubes", {}),
    ],
)
def test_a_recorded_bank_is_measured_as_it_was_made(name, flagged):
    regions = last_outcome(load_rig(FOLDER / name / "rig.toml"), None, lambda seconds: None).result.regions
    truth = json.loads((FOLDER / name / "truth.json").read_text())["regions"]
    assert {region.name: region.status for region in regions if region.status != "ok"} == flagged
    assert [region.h_w_m2k for region in regions] == pytest.approx([tube["h_w_m2k"] for tube in truth], rel=0.02)
    assert [region.flow_kg_s for region in regions] == pytest.approx([tube["flow_kg_s"] for tube in truth], rel=0.03)

"""What a release owes to later ones: its public surface, and the stores that it wrote."""

import json
import shutil

import pytest

from support.damaging import flip
from support.shared import ROOT
from support.station import in_process, tubewatch
from support.surface import surface
from tubewatch.station import report_html
from tubewatch.stream import Store
from tubewatch.stream.raw import RawReader
from tubewatch.stream.segments import read_batches

RELEASED = ROOT / "tests" / "released"


def test_the_public_surface_is_the_pinned_one():
    """Lines are added to that file, and never changed or removed."""
    assert set(surface()) == set((RELEASED / "surface.txt").read_text(encoding="utf-8").splitlines())


@pytest.fixture
def store(tmp_path):
    """Three simulated parts in format 1. In the second, T02 gets half of the 12 g/s; all others have h = 2400."""
    return Store(shutil.copytree(RELEASED / "store-1", tmp_path / "store"))


def check_parts(parts):
    assert [(part.part, part.verdict) for part in parts] == [(1, "pass"), (2, "fail"), (3, "pass")]
    assert [region.status for region in parts[1].regions] == ["ok", "starved", "ok", "ok"]
    assert parts[1].regions[1].flow_kg_s == pytest.approx(0.006, rel=0.1)
    assert parts[0].regions[0].h_w_m2k == pytest.approx(2400, rel=0.05)


def test_a_store_of_format_one_opens_whole(store):
    counts = json.loads((RELEASED / "store-1.json").read_text(encoding="utf-8"))
    check_parts(store.parts())
    assert {"result_rows": len(store.results()), "events": len(store.events())} == counts
    assert all(store.picture(part) and "[limits]" in store.rig(part.rig) for part in store.parts())
    assert "T02" in report_html(store.folder, part=2)


def test_a_store_of_format_one_replays(store, tmp_path):
    run = tubewatch("replay", store.folder, "--store", tmp_path / "again", "--speed", "max", "--exit", "--no-dashboard")
    assert run.returncode == 0, run.stderr
    check_parts(Store(tmp_path / "again").parts())


def test_a_store_of_format_two_opens_whole(tmp_path):
    """The same parts, as a master, a part and its retest; and twenty minutes of monitoring, thinned to two results."""
    store = Store(shutil.copytree(RELEASED / "store-2", tmp_path / "store"))
    check_parts(store.parts())
    assert [(part.master, part.retest_of) for part in store.parts()] == [("good", None), (None, None), (None, 2)]
    assert (len(store.results()), len(store.events())) == ((2 + 3) * 4, 8)
    assert store.summaries(region="T01")["count"].to_pylist() == [10, 10]
    assert all(store.picture(part) and "[limits]" in store.rig(part.rig) for part in store.parts())
    assert len(list(RawReader(store.folder).entries())) == len(list(RawReader(RELEASED / "store-1").entries()))
    assert in_process("verify", store.folder).returncode == 0


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_file_that_loses_its_header_keeps_its_batches(tmp_path, version):
    """`TableFormat.guess` must know the columns of every release."""
    folder = shutil.copytree(RELEASED / f"store-{version}", tmp_path / "store")
    for path in folder.glob("*/*.arrows"):
        sound = list(read_batches(path))
        flip(path, 1)
        assert list(read_batches(path)) == sound

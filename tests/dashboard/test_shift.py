"""A shift on a line with named users and two recipes, in one browser. The tests run in their order.

The store starts with 31 parts, of which the last is an outlier. Parts 33 and 34 have a starved tube.
"""

import contextlib
import re
import time

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from support.banks import bank_text
from support.browser import PHONE, TABLET, VIEWS, Viewer, http
from support.station import Station, wait_until
from support.stores import MINUTE_NS, NORMAL_SHARES, production, stored
from tubewatch.dashboard.users import Users
from tubewatch.station.rig import load_rig

LONG = "WO-2026-000123/LINE-3/CORE-00000000000000000000-4711"
BEARER = {"Authorization": "Bearer plant"}


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shift")
    flows, faults = (
        [0.012 * share for share in NORMAL_SHARES.values()],
        [{"tubes": "T03", "flow": 0.5, "parts": [33, 34]}],
    )
    line = {"parts": {"trigger": "request"}, "recipes": {"wide": "wide.toml"}, "limits": {"time_limit_s": 8.0}}
    access = {"users": "users.toml", "token": {"env": "LINE_TOKEN"}}
    (folder / "rig.toml").write_text(
        bank_text(**line, dashboard=access, simulator={"flow_kg_s": flows, "faults": faults})
    )
    (folder / "wide.toml").write_text(bank_text(limits={"flow_tolerance": 0.3, "time_limit_s": 8.0}))
    for name, role in (("Olga", "operator"), ("Enid", "engineer")):
        Users(folder / "users.toml").add(name, role, "password")
    past = [*production(30), *production(1, 1, 0, first=31, flows={"T01": 0.82})]
    stored(folder / "store", [replace(part, time_ns=part.time_ns + time.time_ns() - 60 * MINUTE_NS) for part in past])
    with Station(folder, "run", "rig.toml", env={"LINE_TOKEN": "plant"}) as station:
        yield station


@pytest.fixture(scope="module")
def viewer(station, browser):
    with contextlib.closing(Viewer(browser, station.url)) as viewer:
        viewer.page.on("dialog", lambda dialog: dialog.accept())
        yield viewer
    assert [error for error in viewer.errors if not re.search("status of 40[19]|WebSocket", error)] == []


def sign_in(viewer, name):
    viewer("#name").fill(name)
    viewer("#password").fill("password")
    viewer.press("Sign in")
    expect(viewer("#account-name")).to_have_text(name)
    expect(viewer("body")).to_have_attribute("data-link", "live")


def judged(viewer, serial):
    expect(viewer("#last-parts .part").first).to_contain_text(serial)
    expect(viewer("#start")).to_be_enabled()


def test_the_operator_scans_parts_wherever_the_focus_is_and_a_double_tap_acts_once(station, viewer):
    sign_in(viewer, "Olga")
    viewer("#serial").press("Enter")
    viewer("#recipe").select_option("wide")
    viewer("#recipe").focus()
    viewer.scan("main-1")
    viewer.scan("SN-1005")
    expect(viewer("#toast")).to_contain_text("“SN-1005” was not started")
    judged(viewer, "main-1")
    expect(viewer("#verdict")).to_contain_text("wide · ")
    expect(viewer("#findings")).not_to_contain_text("clock offset")

    viewer("#recipe").select_option("")
    viewer.go("alarms")
    viewer.scan("SN-1005")
    viewer.go("line")
    judged(viewer, "SN-1005")
    viewer("#serial").fill(LONG)
    viewer.double_tap(viewer("#start"))
    judged(viewer, LONG)
    viewer("#serial").fill("left over")
    viewer.scan("SN-1005")
    expect(viewer("#line-part")).to_contain_text("Retest of 33")
    judged(viewer, "Retest of 33")
    made = [(part.serial, part.recipe, part.verdict) for part in station.store.parts(after=31)]
    assert made == [
        ("main-1", "wide", "pass"),
        ("SN-1005", None, "fail"),
        (LONG, None, "fail"),
        ("SN-1005", None, "pass"),
    ]
    expect(viewer("#yield")).to_contain_text("32 of 34 · 97.0 % after 1 retest")
    end = viewer("#last-parts .part").nth(1).locator("bdi")
    assert end.evaluate(
        "text => text.getBoundingClientRect().right <= text.parentElement.getBoundingClientRect().right + 1"
    )

    masters = {"good": "OK-1", "bad": "NOK-1", "every_hours": 8}
    assert http(f"{station.url}/api/masters", {"masters": masters}, BEARER)[0] == 200
    viewer.go("alarms")
    expect(viewer("#alarm-list")).to_contain_text("has not been checked yet")
    viewer.double_tap(viewer("#alarm-list tr").filter(has_text="Cleared").first.get_by_text("Acknowledge", exact=True))
    expect(viewer("#trail")).to_contain_text("Olga")
    assert [(e.user, e.serial) for e in station.store.events() if e.kind == "acknowledged"] == [("Olga", LONG)]
    viewer.go("setup")
    expect(viewer("#setup-save")).to_be_hidden()
    viewer("#account-name").click()
    viewer.press("Sign out")


def test_the_engineer_teaches_in_checks_a_master_and_restores_the_version_before(station, viewer):
    sign_in(viewer, "Enid")
    rig = station.folder.parent / "rig.toml"
    before = rig.read_text()
    viewer.go("quality")
    expect(viewer("#teach-parts").get_by_label("Part 33")).to_be_disabled()
    viewer.press("Last 30 good")
    expect(viewer("#teach-title")).to_contain_text("30 chosen")
    viewer.press("Propose limits")
    expect(viewer("#teach-proposal")).to_contain_text(re.compile("Outliers.*S31T01 has"))
    viewer.press("Leave them out")
    expect(viewer("#teach-proposal")).to_contain_text(
        re.compile("No outliers.*1 more would fail.*82% of its normal flow")
    )
    assert "Not capable" in viewer.download(viewer("#study-capability"))
    viewer.go("quality")
    viewer.press("Save as a new version")
    expect(viewer("#teach-proposal")).to_contain_text("Taught in from parts 3-30")
    assert load_rig(rig).limits.tubes["T01"].flow_share == pytest.approx(1.1, abs=0.01)

    viewer.scan("ok-1")
    expect(viewer("#masters tbody tr").first).to_contain_text("✓ Due in")
    viewer("#study-serial").fill("SN-1005")
    assert "Too few readings" in viewer.download(viewer("#study-type-1"))
    viewer.go("line")
    viewer("#verdict .version").click()
    expect(viewer("#version")).to_contain_text(re.compile(r"In use.*\[limits.tubes\]", re.DOTALL))
    viewer("#versions a").nth(1).click()
    viewer.press("Restore this version")
    expect(viewer("#audit tbody tr").first).to_contain_text("EnidRestored version")
    assert rig.read_text() == before
    assert "Enid,change,Taught in" in viewer.download(viewer("#audit-view").get_by_text("Download CSV")).replace(
        '"', ""
    )


def test_two_editors_of_a_recipe_both_keep_their_changes(station, viewer):
    viewer.go("setup")
    viewer("#setup-recipe").select_option("wide")
    expect(viewer("#flow_tolerance")).to_have_value("30")
    viewer.press("Move T02 up")
    viewer("#htc_tolerance").fill("22")
    theirs = http(f"{station.url}/api/setup/read", {"recipe": "wide"}, BEARER)[1]["setup"]
    theirs["regions"][3]["rows"] = [0, 55]
    body = {key: theirs[key] for key in ("recipe", "version", "regions", "htc_tolerance")} | {"flow_tolerance": 0.25}
    assert http(f"{station.url}/api/setup", body, BEARER)[0] == 200
    viewer.press("Save to the rig")
    expect(viewer("#setup-conflict")).to_contain_text("wide.toml was changed meanwhile")
    viewer.go("setup")
    viewer.press("Put my changes on top of it")
    viewer.press("Save to the rig")
    expect(viewer("#toast")).to_contain_text("Saved to wide.toml")
    wide = load_rig(station.folder.parent / "wide.toml")
    assert (wide.limits.flow_tolerance, wide.limits.htc_tolerance, wide.regions[3].rows) == (0.25, 0.22, (0, 55))
    assert [region.name for region in wide.regions] == ["T02", "T01", "T03", "T04"]


def test_history_s_search_narrows_all_of_it_and_a_held_part_shows_only_its_own_maps(viewer):
    viewer.go("history")
    expect(viewer("#control-0-title")).to_contain_text(re.compile(r"Flow of T01LCL 10\d\.\d+ · Centre 1[01]\d"))
    assert "UCL" in viewer.download(viewer("#history-print a"))
    assert "Checks of master parts" in viewer.download(viewer("#downloads").get_by_text("Report"))
    viewer("#find-until").fill("2026-1")
    viewer("#find-serial").fill("1005")
    expect(viewer("#found tbody tr")).to_have_count(2)
    expect(viewer("#find-note")).to_contain_text("To is not applied yet")
    wait_until(lambda: viewer.chart("control-0").evaluate("plot => plot.data[0].x") == [33, 35])
    viewer("#found a").first.click()
    expect(viewer("#found-part")).to_contain_text("Also measured as✕ Part 33")
    viewer.go("history")
    viewer("#find-until").fill("2001-01-01")
    expect(viewer("#found")).to_contain_text("No part matches")
    assert "Nothing was measured" in viewer.download(viewer("#downloads").get_by_text("Report"))
    viewer.page.evaluate("location.hash = '#maps?held=33&map=live&serial=&until='")
    expect(viewer("#map-title")).to_have_text("Temperature")
    expect(viewer("#map-choices")).not_to_contain_text("Live")


@pytest.mark.parametrize("size", [TABLET, PHONE], ids=["tablet", "phone"])
def test_no_view_runs_over_the_side(viewer, size):
    viewer.page.set_viewport_size(size)
    for view in VIEWS:
        viewer.go(view)
        boxes = viewer("body, header, main, .stacked:visible")
        wait_until(lambda: boxes.evaluate_all("all => all.every(e => e.scrollWidth <= e.clientWidth)"), 30, view)  # noqa: B023

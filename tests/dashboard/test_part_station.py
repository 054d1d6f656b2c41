"""A station with a password that takes parts on request. Every second part has a starved tube."""

import re
import tomllib

import pytest
from playwright.sync_api import expect

from support.banks import bank_text
from support.browser import http
from support.station import Station, wait_until

PASSWORD, TOKEN = "pässwörd of the line", "a-token-for-the-plant"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
AWKWARD = '=1+1 <i>"x"</i>'


@pytest.fixture
def station(tmp_path):
    rig = bank_text(
        parts={"trigger": "request"},
        limits={"time_limit_s": 8.0},
        simulator={"margin_px": 2, "faults": [{"tubes": "T03", "flow": 0.5, "parts": [2], "repeat_parts": 2}]},
        dashboard={"password": {"env": "LINE_PASSWORD"}, "token": {"env": "LINE_TOKEN"}},
    )
    (tmp_path / "rig.toml").write_text(f"# Keep this comment.\n{rig}")
    with Station(tmp_path, "run", "rig.toml", env={"LINE_PASSWORD": PASSWORD, "LINE_TOKEN": TOKEN}) as station:
        yield station
    assert PASSWORD not in station.log
    assert TOKEN not in station.log


def sign_in(viewer):
    viewer("#password").fill(PASSWORD)
    viewer.press("Sign in")
    expect(viewer("#verdict")).to_contain_text("Ready")
    viewer.errors.remove(next(error for error in viewer.errors if "401" in error))


def drag(viewer, start, end):
    """Drag between two pixel edges of the set-up picture, each as row and column."""
    canvas = viewer("#setup-picture")
    box, rows, columns = canvas.bounding_box(), int(canvas.get_attribute("height")), int(canvas.get_attribute("width"))
    for (row, column), button in ((start, viewer.page.mouse.down), (end, viewer.page.mouse.up)):
        viewer.page.mouse.move(box["x"] + box["width"] * column / columns, box["y"] + box["height"] * row / rows)
        button()


def test_parts_are_started_judged_and_found_again_and_the_set_up_is_saved(station, visit, tmp_path):
    viewer = visit(station.url)
    sign_in(viewer)

    # The plant starts the first part, and reads its verdict.
    status, reply, _ = http(f"{station.url}/api/parts/start", {"serial": "GOOD-1"}, BEARER)
    assert (status, reply["part"]) == (200, 1)
    wait_until(lambda: http(f"{station.url}/api/parts/1", headers=BEARER)[0] == 200)
    verdict = http(f"{station.url}/api/parts/1", headers=BEARER)[1]
    assert (verdict["serial"], verdict["verdict"], verdict["final"]) == ("GOOD-1", "pass", True)
    assert http(f"{station.url}/api/parts/9", headers=BEARER)[0] == 404
    expect(viewer("#verdict")).to_contain_text("Pass4 tubes within limits")

    # A barcode scanner types the second one's serial number, and Enter.
    viewer("#serial").fill(AWKWARD)
    viewer("#serial").press("Enter")
    expect(viewer("#verdict .word")).to_contain_text("Fail")
    expect(viewer(".serial")).to_have_text(AWKWARD)
    expect(viewer("#serial")).to_have_value("")
    expect(viewer("#line-regions .bad")).to_have_text(["T03"])
    expect(viewer("#yield")).to_contain_text("50.0 %1 of 2")

    viewer("#last-parts .fail").click()
    expect(viewer("#found-part")).to_contain_text(re.compile("Part 2.*T03▼ Starved"))
    with viewer.page.expect_download() as download:
        viewer("#found-part").get_by_text("Part report").click()
    assert "T03" in download.value.path().read_text(encoding="utf-8")
    expect(viewer("#found tbody tr")).to_have_count(2)
    viewer("#find-serial").fill("good")
    expect(viewer("#found tbody tr")).to_have_text([re.compile("1GOOD-1.*Pass")])
    viewer("#find-serial").fill("")
    expect(viewer("#found tbody tr")).to_have_count(2)
    viewer("#find-verdict").get_by_text("Fail").click()
    expect(viewer("#found tbody tr")).to_have_text([re.compile(re.escape(AWKWARD) + ".*FailT03")])
    with viewer.page.expect_download() as download:
        viewer("#downloads").get_by_text("CSV").click()
    table = download.value.path().read_text(encoding="utf-8-sig")
    assert (table.count("'=1+1"), table.count("GOOD-1")) == (4, 0)
    viewer("#find-until").fill("2001-01-01")
    expect(viewer("#found")).to_contain_text("No part matches")

    viewer.go("setup")
    rows = viewer("#setup-rows tbody tr")
    expect(rows).to_have_count(4)
    viewer.press("Clear")
    viewer.press("Find tubes")
    expect(rows).to_have_count(4)
    viewer.press("Remove T04")
    drag(viewer, (10, 23), (40, 27))  # draw
    drag(viewer, (20, 25), (25, 25))  # move
    drag(viewer, (45, 27), (50, 28))  # resize
    rows.last.get_by_label("Name").fill("T01")
    viewer.press("Save to the rig")
    expect(viewer("#toast")).to_have_text("Two regions are named T01.")
    rows.last.get_by_label("Name").fill("Last")
    viewer("#flow_tolerance").fill("12,5")
    viewer.press("Save to the rig")
    expect(viewer("#toast")).to_contain_text("Saved")
    text = (tmp_path / "rig.toml").read_text()
    saved = tomllib.loads(text)
    assert text.startswith("# Keep this comment.")
    assert saved["regions"][3] == {"name": "Last", "rows": [15, 50], "columns": [23, 28]}
    assert [sum(region["columns"]) / 2 for region in saved["regions"][:3]] == pytest.approx([4.5, 11.5, 18.5], abs=1)
    assert (saved["limits"]["flow_tolerance"], saved["limits"]["htc_tolerance"]) == (0.125, 0.15)
    viewer.go("line")
    expect(viewer("#line-regions a").last).to_have_text("Last")

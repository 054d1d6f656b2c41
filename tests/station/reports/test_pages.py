import base64
import html
import io
import re

import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image
from plotly.colors import hex_to_rgb, sequential
from typer.testing import CliRunner

from support.banks import bank_text
from support.browser import chromium
from support.stores import AIAG, MINUTE_NS, part, stored, tube
from tubewatch.dashboard.archive import Search, StoreReader
from tubewatch.station.cli import application
from tubewatch.station.reports import gauge_study_html, period, report_html
from tubewatch.station.reports.overview import score_interval
from tubewatch.stream.errors import InputError
from tubewatch.stream.results import Event, RegionResult, Result
from tubewatch.stream.store_writer import StoreWriter


def words(markup):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", markup, flags=re.DOTALL)).split())


def table(page, name):
    """The cells of a table's body."""
    body = re.search(rf'<table (?:id|class)="{name}".*?</thead>(.*?)</table>', page, re.DOTALL)[1]
    return [list(map(words, re.findall(r"<t[hd].*?</t[hd]>", row, re.DOTALL))) for row in body.split("</tr>")[:-1]]


def run(*arguments):
    return CliRunner().invoke(application("report"), ["report", *map(str, arguments)], catch_exceptions=False)


def add_picture(folder, result):
    temperatures = np.linspace(293.15, 303.15, 32) * np.ones((60, 1))
    temperatures[:, 15] = np.nan
    with StoreWriter(folder) as writer:
        writer.add_picture(result, {"temperature_k": temperatures})


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Ten parts: three fail, one is unknown, and S2 is repaired and passes as part 10."""
    faults = {
        2: {"T02": "starved"},
        4: {"T02": "starved", "T04": "low_htc"},
        6: {"T03": "no_data"},
        8: {"T02": "starved"},
    }
    parts = [part(n, serial="S2" if n == 10 else None, **faults.get(n, {})) for n in range(1, 11)]
    parts[1] = replace(parts[1], summary={"h_budget_power": 0.03, "h_budget_gain": 0.04, "noise_k": 0.02})
    alarms = [Event("raised", f"T02 is starved ({n})", n * MINUTE_NS, 0, "flow/T02", "high") for n in (2, 4, 8)]
    folder = stored(tmp_path_factory.mktemp("line"), parts, alarms)
    add_picture(folder, parts[1])
    return folder


def test_a_period_has_its_yield_faults_rejects_and_alarms(line):
    page = report_html(line)
    assert "First-pass yield 55.6% Final yield 66.7% Tests 10 ✓ Passed 6 ✕ Failed 3 ? Unknown 1" in words(page)
    assert "Of 9 new serial numbers, 5 passed at once and 6 in the end, with 1 retest" in words(page)
    assert table(page, "faults") == [["T02 ▼ Starved", "", "3"], ["T04 ▽ Low h", "", "1"]]
    assert [row[:3] for row in table(page, "positions")][1:3] == [["T02", "3", "0"], ["T03", "0", "1"]]
    assert [row[1] for row in table(page, "rejects")] == ["S8", "S6", "S4", "S2"]
    assert table(page, "alarms") == [["3", "high", "480.0 s", "T02 is starved (8)"]]
    assert "Simulated data" in page


def test_both_ends_of_a_period_are_included(line):
    page = report_html(line, since_ns=4 * MINUTE_NS, until_ns=7 * MINUTE_NS)
    assert "yield 50.0% Parts 4 " in words(page)
    assert table(page, "alarms")[0][0] == "1"


@pytest.mark.parametrize(
    ("passed", "total", "ends"), [(81, 263, (0.2553, 0.3662)), (0, 20, (0, 0.1611)), (1, 29, (0.0061, 0.1718))]
)
def test_the_yields_interval_matches_newcombes_examples(passed, total, ends):
    assert score_interval(passed, total) == pytest.approx(ends, abs=5e-5)


def test_a_part_has_its_tubes_budget_and_later_attempts(line):
    page = report_html(line, part=2)
    assert table(page, "tubes")[1] == ["T02", "▼ Starved", "12.00 ± 0.10", "100.0 ± 1.0", "2400 ± 12", "100.00 ± 0.50"]
    assert table(page, "budget")[-1] == ["Combined", "5.00"]
    assert "S2 ✕ FAIL" in words(page)
    assert "measured again later, as part 10, with the verdict pass" in page
    assert "S2 ✓ PASS Part 10" in words(report_html(line, serial="S2"))


def test_a_tube_that_was_not_measured_never_looks_healthy(line):
    page = report_html(line, part=6)
    assert table(page, "tubes")[2] == ["T03", "? No data", "–", "–", "–", "–"]
    assert "? UNKNOWN" in page
    assert "within its limits" not in page
    assert page.count(">?</text>") == 2


def test_a_picture_runs_through_its_scale_and_is_grey_where_it_has_no_value(line):
    page = report_html(line, part=2)
    picture = Image.open(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]+)', page)[1]))).convert("RGB")
    coldest, missing, hottest = (picture.getpixel((column, 5)) for column in (0, 15, 31))
    assert (coldest, hottest) == (hex_to_rgb(sequential.Inferno[0]), hex_to_rgb(sequential.Inferno[-1]))
    assert min(missing) > 220
    assert re.search(r"Temperature, °C (20 )?22 24 26 28", words(page))
    assert page.count('class="outline bad"') == 1


def test_continuous_monitoring_has_its_last_result_and_no_yield(tmp_path):
    results = [part(n, by_part=False, T01="starved" if n > 7 else "ok") for n in range(1, 11)]
    add_picture(stored(tmp_path, results), results[7])
    page = report_html(tmp_path)
    assert "The pictures are from 480.0 s" in page
    assert 'class="outline bad"' not in page
    assert table(page, "tubes")[0][1] == "▼ Starved"
    assert "Results 10 ✓ Passed 7 ✕ Failed 3" in words(page)
    assert "Yield" not in page
    assert table(report_html(tmp_path, until_ns=7 * MINUTE_NS), "tubes")[0][1] == "✓ OK"


@pytest.mark.parametrize("count", [0, 1, 3])
def test_results_without_limits_or_h_show_the_methods_own_figures(tmp_path, count):
    regions = tuple(RegionResult(f"R{i}", "ok", details={"amplitude_k": 0.5}) for i in range(count))
    page = words(report_html(stored(tmp_path, [replace(part(1, by_part=False), verdict=None, regions=regions)])))
    assert "No limits set" in page
    assert "Passed" not in page
    assert page.count("0.500") == count


def test_a_long_period_is_thinned_but_counted_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(period, "MOST_SAMPLED_ROWS", 400)
    monkeypatch.setattr(period, "MOST_LISTED_PARTS", 5)
    monkeypatch.setattr(period, "_BATCHES_AT_ONCE", 1)
    page = report_html(stored(tmp_path, [part(n, T03="ok" if n % 10 else "overfed") for n in range(1, 701)]))
    assert "yield 90.0% Parts 700" in words(page)
    assert table(page, "faults") == [["T03 ▲ Overfed", "", "70"]]
    assert [row[0] for row in table(page, "rejects")] == ["700", "690", "680", "670", "660"]
    assert "the last 5 of 70" in page
    assert "one in 8" in page


def test_rigs_are_kept_apart_and_one_that_cannot_be_read_is_named(tmp_path):
    parts = [part(1, [tube("T01", h=1000.0)]), part(2, [tube("T01", h=5000.0)], rig="b")]
    page = report_html(stored(tmp_path, parts, b=bank_text(camera={"driver": "absent"})))
    assert "1000 to 1000" in page
    assert "5000 to 5000" in page
    assert "The rig is not shown" in page


def test_a_wild_value_is_marked_and_leaves_the_chart_readable(tmp_path):
    regions = [tube("A"), tube("B"), tube("C", "high_htc", 3e6)]
    chart = re.search(
        r'<svg[^>]*aria-label="h, W/m²K".*?</svg>', report_html(stored(tmp_path, [part(1, regions)]), part=1)
    )
    assert words(chart[0]) == "3000 4000 5000 6000 A B C ↑ 3000024"


def test_a_study_of_three_stores_gives_the_aiag_manuals_figures(tmp_path):
    rig = bank_text(limits={"htc_min_w_m2k": 96.0, "htc_max_w_m2k": 104.0})
    folders = []
    for name, readings in zip("ABC", AIAG.transpose(1, 2, 0), strict=True):
        parts = [part(n + 1, [tube("T01", h=100 + h)], f"S{n % 10}") for n, h in enumerate(readings.ravel().tolist())]
        folders.append(stored(tmp_path / name, [*parts, part(31, serial="seen once")], a=rig))
    run(*folders, "--gauge-rr", "--to", tmp_path / "study.html")
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert [row[:3] for row in table(page, "h_w_m2k")][:4] == [
        ["Repeatability", "0.200", "18.4%"],
        ["Reproducibility", "0.227", "20.9%"],
        ["Gauge R&R", "0.302", "27.9%"],
        ["Tube to tube", "1.04", "96.0%"],
    ]
    assert ["h, W/m²K", "Marginal", "22.7%", "27.9%", "4"] in table(page, "ratings")
    assert ["Flow, % of median", "Identical readings"] in [row[:2] for row in table(page, "ratings")]


def test_a_study_owns_up_to_what_it_left_out(tmp_path):
    parts = [part(n, [tube("T01", h=2400.0 + n), tube("T02", "ok" if n > 1 else "no_data")], "S") for n in range(1, 5)]
    page = gauge_study_html([stored(tmp_path, parts)], None, None)
    assert "1 reading had no value. To keep the trials equal in number, the study leaves out 1 reading" in words(page)
    assert table(page, "agreement") == [["S", "3", "0", "1", "differ"]]
    assert table(page, "ratings")[-1][1] == "Too few readings"


def test_the_command_writes_the_page_and_prints_its_name(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = run(line, "--since", "240", "--until", "420 s").stdout.strip()
    assert "Parts 4 " in words((tmp_path / name).read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["--part", 11], "no part 11"),
        (["--serial", "s2"], 'serial number "s2"'),
        (["--part", 1, "--serial", "S1"], "give one of them"),
        (["--since", "01/02/2026"], "--since: .*not a time"),
        (["--since", "9", "--until", "8"], "swap them"),
        (["--since", "2026-01-02"], "last result is at 600.0 s"),
        (["--to", "report.pdf"], "end its name in .html"),
        (["--to", "absent/report.html"], "cannot be written"),
        (["--gauge-rr", "--until", "300"], "no serial number was measured twice"),
        (["other"], "only --gauge-rr takes several"),
    ],
)
def test_a_bad_request_writes_nothing(line, tmp_path, monkeypatch, arguments, reason):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=reason):
        run(line, *arguments)
    assert not list(tmp_path.iterdir())


def test_in_a_browser_names_stay_text_nothing_is_fetched_and_a_page_fits_the_paper(tmp_path):
    name, serial = "<b id=own>T&1</b>", '</title></style>"}<b id=own>0012\\ ' + "W" * 90
    parts = [part(n, [tube(name, "starved", 2400.0 + n), tube("T02")], serial) for n in (1, 2)]
    regions = [{"name": name, "rows": [0, 60], "columns": [2, 7]}]
    alarm = Event("raised", name, MINUTE_NS, 0, name, "high")
    stored(tmp_path, parts, [alarm], a=bank_text(name=name, regions=regions))
    add_picture(tmp_path, parts[1])
    noticed = []
    with chromium() as browser:
        window = browser.new_page(viewport={"width": 680, "height": 1000})  # A4 within its margins
        window.emulate_media(media="print")
        window.on("console", lambda message: noticed.append(message.text))
        window.on("request", lambda request: noticed.append(request.url))
        for page in (report_html(tmp_path), report_html(tmp_path, part=2), gauge_study_html([tmp_path], None, None)):
            window.set_content(page)
            assert window.locator("#own").count() == 0
            assert serial in window.inner_text("main")
            assert name in window.inner_text("main")
            assert window.evaluate("document.documentElement.scrollWidth") <= 680
        assert window.pdf().startswith(b"%PDF")
    assert noticed == []


def test_a_lock_in_report_judges_nothing_plots_its_profiles_and_scales_the_phase_to_the_signal(tmp_path):
    chance, amplitude = np.random.default_rng(0), np.full((60, 30), 0.001)
    amplitude[:, 2:7] = 0.2
    phase = np.where(amplitude > 0.1, np.radians(np.linspace(20, 30, 60))[:, None], chance.uniform(-3, 3, (60, 30)))
    region = RegionResult("T01", "ok", details={"amplitude_k": 0.2, "phase_lag_rad": 0.4})
    results = [
        Result("lock-in", None, (region,), {"amplitude_std_k": 0.001}, (), n * MINUTE_NS, 2.0, rig="a")
        for n in range(9)
    ]
    with StoreWriter(stored(tmp_path, results, a=bank_text(1, method={"kind": "lock-in"}))) as writer:
        writer.add_picture(results[-1], {"amplitude_k": amplitude, "phase_lag_rad": phase})
    text = words(report_html(tmp_path))
    assert "T01 Not judged" in text and "OK" not in text
    assert "Phase lag profile" in text and "Amplitude of T01, K" in text
    scale = re.search(r"Phase lag, ° ([\d ]+) T01", text)[1].split()
    assert 20 <= int(scale[0]) < int(scale[-1]) <= 30
    assert list(StoreReader(tmp_path).record("", Search(), by_part=False)[1].values) == ["amplitude_k", "phase_lag_rad"]

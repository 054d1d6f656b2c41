"""Capability indices against published figures, and the reports that carry them."""

import re

import numpy as np
import pytest
from msgspec.structs import replace

from support.banks import bank_text
from support.station import in_process
from support.stores import part, production, stored
from tubewatch.station.reports import pages
from tubewatch.station.reports.indices import gauge_indices, process_indices, within_sigma
from tubewatch.station.reports.period import Span
from tubewatch.station.reports.reference_values import read_references
from tubewatch.stream.errors import InputError

TUBES = [["T01", "T02", "T03", "T04"]]


def words(page):
    return " ".join(re.sub(r"<style.*?</style>|<[^>]+>", " ", page, flags=re.DOTALL).split())


def row(page, table, tube):
    cells = re.search(rf'<table id="{table}".*?>{tube}</th>(.*?)</tr>', page, re.DOTALL)[1]
    return words(cells).split()


def test_the_nist_handbook_s_examples():
    """NIST/SEMATECH e-Handbook of Statistical Methods, 6.1.6 (capability) and 6.3.2.2 (individuals chart)."""
    assert process_indices(16, 2, 8, 20) == pytest.approx((1.0, 0.6667), abs=5e-5)
    assert process_indices(16, 2, 8, None) == (None, pytest.approx(1.3333, abs=5e-5))
    flows = np.array([49.6, 47.6, 49.9, 51.3, 47.8, 51.2, 52.6, 52.4, 53.6, 52.1])
    assert flows.mean() + 3 * within_sigma(flows) == pytest.approx(55.8041, abs=5e-5)


def test_jasp_s_type_1_example():
    """The example of JASP's Quality Control module: 50 readings of a -4 µm reference, with a tolerance of 15 µm."""
    assert gauge_indices(-3.946, 0.4200146, 15, -4) == pytest.approx((1.19, 1.15), abs=0.005)
    assert gauge_indices(-3.946, 0.4200146, 15, None).actual is None


def test_capability_is_of_one_recipe_s_first_measurements_against_each_tube_s_limits(tmp_path):
    parts = production(60)
    others = [*production(5, 1, 0.2, 61, serial="S1"), *production(5, 2, 0.2, 66, master="bad")]
    others += production(5, 3, 0.2, 71, recipe="wide")
    rig = bank_text(limits={"tubes": {"T04": {"flow_share": 0.9, "flow_tolerance": 0.1}}})
    page = pages.capability_html(stored(tmp_path, [*parts, *others], a=rig), None, Span())
    for place, (name, low, high) in {0: ("T01", 0.85, 1.15), 3: ("T04", 0.81, 0.99)}.items():
        flows = np.array([one.regions[place].flow_share for one in parts])
        room = min(high - flows.mean(), flows.mean() - low)
        sigmas = np.abs(np.diff(flows)).mean() / 1.128, flows.std(ddof=1)
        expected = [index for sigma in sigmas for index in ((high - low) / 6 / sigma, room / 3 / sigma)]
        count, *cells = row(page, "flow_share", name)
        assert (count, list(map(float, cells[-4:]))) == ("60", pytest.approx(expected, abs=0.01))


def test_a_type_1_study_finds_the_bias_that_repeatability_hides(tmp_path):
    stored(tmp_path / "store", production(30, spread=0.002, serial="REF"))
    assert "Repeatable; bias unknown" in pages.type_1_html(tmp_path / "store", "REF", Span(), None)
    (tmp_path / "bench.csv").write_text("Tube;Flow (L/min)\nT01;1,10\nT02;1,02\nt03;0,98\nT04;0,93\n")
    options = "--type-1", "REF", "--reference", tmp_path / "bench.csv", "--to", tmp_path / "a.html"
    assert in_process("report", tmp_path / "store", *options).returncode == 0
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "Flow, % of median Not capable T04" in words(page)
    assert float(row(page, "flow_share", "T02")[-1]) == pytest.approx(0.03 / 3 / 0.002, rel=0.3)
    assert float(row(page, "flow_share", "T04")[4]) == pytest.approx(-3, abs=0.15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tube,flow\nT01,1\nT02,1\nT03,1", "unit"),
        ("tube,h\nT09,1\nT02,1\nT03,1", "no tube"),
        ("tube,h\nT01,1\nT01,2\nT03,1", "twice"),
    ],
)
def test_doubtful_reference_values_are_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_references(tmp_path / "a.csv", TUBES)


def test_the_period_report_counts_each_serial_once_and_has_the_control_limits(tmp_path):
    parts = [*production(18), part(19, T01="starved"), part(20, T01="starved")]
    parts += [replace(part(21, serial="S19"), retest_of=19), replace(part(22, T02="starved"), master="bad")]
    text = words(pages.report_html(stored(tmp_path, parts)))
    assert "First-pass yield 90.0% Final yield 95.0% Tests 21" in text and "S22 Bad master" in text
    flows = 100 * np.array([one.regions[3].flow_share for one in parts[:18]])
    limits = re.search(
        r"LCL ([\d.]+) · Centre ([\d.]+) · UCL ([\d.]+)",
        words(pages.control_html(tmp_path, Span(until_ns=parts[17].time_ns), "T04")),
    )
    half = 2.66 * np.abs(np.diff(flows)).mean()
    assert list(map(float, limits.groups())) == pytest.approx(np.median(flows) + np.array([-half, 0, half]), abs=0.02)
    assert "Control charts" in text and "UCL" in text
    assert "only the parts with the verdict fail" in words(pages.period_html(tmp_path, Span(verdict="fail")))


def test_a_pipe_s_flow_is_reported_in_kilograms_a_second(tmp_path):
    pipe = [replace(one, regions=(replace(one.regions[0], flow_kg_s=2.5, flow_share=None),)) for one in production(9)]
    text = words(pages.report_html(stored(tmp_path, pipe)))
    assert "Flow of T01, kg/s" in text and " g/s" not in text

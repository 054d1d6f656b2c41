"""`tubewatch wilson`, on published tables and on tables as people save them."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from support.shared import ROOT, reference
from support.station import in_process
from tubewatch.station.cli import application
from tubewatch.station.reports.plot_files import draw
from tubewatch.stream.errors import InputError
from tubewatch.stream.results import Plot, Series

EXAMPLE = ROOT / "replay_data/exchanger"
# Tables 1 to 3 of Boras, Svaic and Susa, "Determination of heat transfer intensity between free streaming water
# film and rigid surface using thermography".
OPEN_PLATE = """\
hot_flow_kg_min,hot_in_tc_c,hot_out_tc_c,hot_in_ir_c,hot_out_ir_c,cold_flow_kg_min,cold_in_c,cold_out_c
12.58,25.67,19.59,25.1,20.3,6.31,12.57,21.93
5.03,43.54,15.31,40.1,15.9,12.48,13.47,23.65
12,27.29,18.23,27.3,19.0,12.14,13.72,21.21
24.5,21.90,19.07,21.8,19.5,12.25,15.11,19.61
"""
COLD_W = [4119, 8861, 6343, 3845]
HOT_W = {"tc": [5327, 9883, 7580, 4843], "ir": [4210, 8490, 6940, 3920]}  # the paper misprints 6940 as 6680
RUNS = [(hot, cold, 1 / (0.2 + 60 * hot**-0.8 + 90 * cold**-0.8)) for hot in (200, 400, 800) for cold in (150, 600)]
TABLE = "hot_flow,cold_flow,UA\n" + "".join(f"{hot},{cold},{ua:.8f}\n" for hot, cold, ua in RUNS)


def wilson(path, *options):
    run = CliRunner().invoke(application("wilson"), ["wilson", str(path), "--json", *map(str, options)])
    if isinstance(run.exception, InputError):
        raise run.exception
    document = json.loads(run.stdout)
    assert run.exit_code == (0 if document["fit"] else 3)
    return document


def values(document):
    return {name: found["value"] for name, found in document["fit"]["coefficients"].items()}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "runs.csv").write_text(text, encoding)
        return tmp_path / "runs.csv"

    return save


@pytest.mark.parametrize("sensor", HOT_W)
def test_the_open_plates_heat_flows_are_the_papers(saved, sensor):
    columns = f"--column=hot_in=hot_in_{sensor}_c", f"--column=hot_out=hot_out_{sensor}_c"
    document = wilson(saved(OPEN_PLATE), *columns)
    assert [run["hot_heat_w"] for run in document["runs"]] == pytest.approx(HOT_W[sensor], rel=0.003)
    assert [run["cold_heat_w"] for run in document["runs"]] == pytest.approx(COLD_W, rel=0.003)
    if sensor == "tc":
        assert "line 2 is left out: the heat flows differ by 26%" in document["warnings"][0]
        assert document["runs"][0]["ua_w_k"] is None and document["fit"]["operating_points"] == 3


def test_the_double_pipes_fit_is_the_published_one():
    document = wilson(reference("real/wilson_double_pipe.csv"))
    assert values(document) == pytest.approx({"rest": 0.14172, "hot": 115.292, "cold": 186.347, "n": 0.8}, rel=5e-5)
    assert document["fit"]["operating_points"] == 8


def test_a_free_exponent_and_each_sides_conductance_come_back(saved):
    document = wilson(saved(TABLE), "--exponent", "free")
    assert values(document) == pytest.approx({"rest": 0.2, "hot": 60, "cold": 90, "n": 0.8}, rel=1e-4)
    assert document["runs"][0]["hot_ha"] == pytest.approx(200**0.8 / 60, rel=1e-4)


def test_a_flow_that_was_not_recognised_is_pointed_out_and_can_be_named(saved):
    path = saved(TABLE.replace("cold_flow", "F2"))
    assert "no column for cold_flow" in wilson(path)["warnings"][0]
    assert values(wilson(path, "--column", "cold_flow=f2"))["cold"] == pytest.approx(90, rel=1e-4)


def test_a_spreadsheets_table_reads_as_a_clean_one(saved):
    rows = TABLE.partition("\n")[2].replace(",", ";").replace(".", ",")
    document = wilson(saved(f"Prüfstand 2\n\nHot flow [L/h];COLD FLOW [L/h];UA (kW/K)\n{rows};;\n", "utf-16"))
    assert values(document) == values(wilson(saved(TABLE)))
    assert document["fit"]["units"] == {"hot_flow": "l_h", "cold_flow": "l_h", "ua": "kw_k"}


def test_units_of_temperature_and_flow_are_converted(saved):
    rows = np.loadtxt(EXAMPLE / "wilson.csv", delimiter=",", skiprows=2, encoding="utf-8")
    rows = rows * [60 / 0.9922, 1.8, 1.8, 1 / 60, 1, 1] + [0, 32, 32, 0, 273.15, 273.15]  # 992.2 kg/m³ at 40 °C
    header = "hot (L/h),T hot inlet (°F),T hot outlet (°F),cold_flow_kg_s,Cold in K,cold_out_k\n"
    document = wilson(saved(header + "".join(",".join(map(str, row)) + "\n" for row in rows)))
    assert values(document) == pytest.approx(values(wilson(EXAMPLE / "wilson.csv")), rel=1e-3)
    assert "properties as constant" in document["warnings"][0]


def test_a_table_of_groups_gives_the_nusselt_law(saved):
    rows = "".join(f"{re},{pr},{0.03 * re**0.75 * pr ** (1 / 3)}\n" for re, pr in ((5e3, 7), (1e4, 5), (3e4, 4)))
    assert values(wilson(saved("Re,Pr,Nu\n" + rows))) == pytest.approx({"c": 0.03, "n": 0.75})


def test_too_few_points_give_no_fit_and_no_plot(saved, tmp_path):
    document = wilson(saved("".join(TABLE.splitlines(keepends=True)[:4])), "--plot", tmp_path / "plot.png")
    assert document["fit"] is None and "too few operating points" in document["warnings"][0]
    assert not (tmp_path / "plot.png").exists()


def test_with_a_rig_the_command_prints_and_draws_the_unknown_sides_law(tmp_path):
    options = "--rig", EXAMPLE / "rig.toml", "--exponent", 0.74, "--plot", tmp_path / "plot.svg"
    run = in_process("wilson", EXAMPLE / "wilson.csv", *options)
    assert run.returncode == 0 and "Nu = 0.52" in run.stdout and "95% interval" in run.stdout
    assert ElementTree.parse(tmp_path / "plot.svg").getroot().tag == "{http://www.w3.org/2000/svg}svg"


def test_a_plot_s_points_lie_by_their_logarithms_and_it_is_saved_in_each_format(tmp_path):
    plot = Plot("<Wilson>", "Re", "Nu", (Series("Runs", (10.0, 100.0, 1000.0), (1.0, 2.0, 4.0), "points"),), axes="log")
    for suffix in ("svg", "PNG", "pdf"):
        draw([plot], tmp_path / f"plot.{suffix}")
    svg = ElementTree.parse(tmp_path / "plot.svg")
    steps = np.diff([[float(dot.get(key)) for key in ("cx", "cy")] for dot in svg.findall("{*}circle")[:3]], axis=0)
    assert steps[0] == pytest.approx(steps[1], abs=0.2) and steps[0, 0] > 0 > steps[0, 1]
    assert {"<Wilson>", "Runs", "10", "500"} <= {text.text for text in svg.findall("{*}text")}
    assert Image.open(tmp_path / "plot.PNG").convert("L").getextrema()[0] < 50
    assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (OPEN_PLATE, [], "may each be hot_in. Choose one with --column"),
        (TABLE.replace("UA", "result"), [], "no column for ua"),
        (TABLE.replace("400,150", "400,"), [], "line 4, column 'cold_flow': there is no value"),
        (TABLE.replace("400,150", "-400,150"), [], "line 4.*cannot be right"),
        (TABLE + "200,150,0.3\n" * 2000, [], "over 2000 rows"),
        ("hot_flow,hot_in,hot_out,cold_flow,cold_in,cold_out\n1,50,40,1,10,20\n", [], "needs the unit"),
        (TABLE, ["--exponent", "nan"], "from 0.1 to 2"),
        (TABLE, ["--column", "warm=UA"], "ROLE is one of"),
        (TABLE, ["--plot", "plot.csv"], "ends in .png"),
        (TABLE, ["--parallel"], "lacks its four temperatures"),
    ],
    ids=range(10),
)
def test_bad_input_is_refused_with_its_cure(saved, text, options, words):
    with pytest.raises(InputError, match=words):
        wilson(saved(text), *options)

import numpy as np
import pytest

from support.recordings import written
from tubewatch.drivers.files.clock import parse_clock
from tubewatch.drivers.files.tables import read_table
from tubewatch.drivers.files.text import read_text
from tubewatch.drivers.files.units import name_and_unit
from tubewatch.stream.errors import InputError

CLEAN = "Flow (L/h),T in/°C\n1200.5,20.25\n998,-1.5\n7.125,0.5\n"


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman", "cp932"],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_reads_alike_in_any_encoding(tmp_path, encoding, newline):
    assert read_text(written(tmp_path / "a", CLEAN.replace("\n", newline).encode(encoding))) == CLEAN


def test_a_code_page_of_another_script_is_recognised(tmp_path):
    text = 'name = "Испытательный стенд для проверки теплообменных труб"\n'
    assert read_text(written(tmp_path / "a", text.encode("cp1251"))) == text


def test_a_code_page_may_show_itself_late(tmp_path):
    text = "x\n" * 50_000 + "20 °C\n"
    assert read_text(written(tmp_path / "a", text.encode("cp1252"))) == text


def test_what_is_not_text_is_refused(tmp_path):
    for content, reason in (
        (b"PK\3\4\0\0", "workbook"),
        (bytes(range(256)), "not a text"),
        (b"x" * 17_000_000, "16 MB"),
    ):
        with pytest.raises(InputError, match=reason):
            read_text(written(tmp_path / "a", content))
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


VARIANTS = {
    "clean": CLEAN,
    "titles": "Rig 4, run 2\nRate,10\nDate,2026-01-29\n\n" + CLEAN,
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "spaced thousands": CLEAN.replace(",", "\t").replace("1200", "1\u202f200").replace("-", "−"),
    "quoted": '"Flow (L/h)","T in/°C"\n"1,200.5","20.25"\n"998","-1.5"\n"7.125","0.5"\n',
    "stated separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,\n \n"),
    "upper case": CLEAN.upper(),
    "units below": "Flow,T in\n[L/h],[°C]\n" + CLEAN.partition("\n")[2],
    "numpy": "# flow_l_h t_in_c\n1.2005e3 20.25\n998 -1.5\n7.125 0.5\n",
    "remarks": CLEAN.replace("998", "# pump changed\nFlow (L/h),T in/°C\n998") + "Total,19.25\nEnd of data\n",
    "notes": 'Flow (L/h),Note,T in/°C\n1200.5,first,20.25\n998,,-1.5\n7.125,"a, b",0.5',
}


@pytest.mark.parametrize("text", VARIANTS.values(), ids=VARIANTS)
def test_a_table_reads_alike_however_it_is_saved(tmp_path, text):
    table = read_table(written(tmp_path / "a.csv", text))
    flow, temperature = table.need("flow"), table.need("t_in")
    assert table.numbers(flow).tolist() == [1200.5, 998, 7.125]
    assert table.numbers(temperature).tolist() == [20.25, -1.5, 0.5]
    assert (flow.unit_text, temperature.unit_text) == ("l_h", "c")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("a\tb\n1,234\t1\n2,345\t2\n", "line 2.*fraction or a number of thousands"),
        ("a;b\n1.234;0,5\n2.345;0,5\n", "line 2.*fraction or a number of thousands"),
        ("a;b\n1,5;1\n2,5;1\n3.5;1\n", "line 4.*one decimal mark"),
        ("a,b\n1,5,2,5\n1,5,2,5\n", "line 2.*semicolons"),
        ("a,b\n#DIV/0!,1\n2,2\n3,3\n", "line 2.*#DIV/0!"),
        ("a,b\n1,1\n,2\n3,3\n", "line 3.*no value"),
        ("a\nNaN\n1\n2\n3\n", "line 2.*no value"),
        ("a,b\n1,1\n2,2\n3,3\nrestart\n4,4\n", "line 5.*restart"),
        ("a,a\n1,1\n", "2 columns called"),
        ("x,y\n1,1\n", "no column 'a'.*'x', 'y'"),
        ("a,b\n", "no rows"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_place(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        table = read_table(written(tmp_path / "a.csv", text))
        table.numbers(table.need("a"))


def test_one_column_of_decimal_commas_is_one_column(tmp_path):
    table = read_table(written(tmp_path / "a.csv", "time_s\n0,000\n0,250\n1,500\n"))
    assert table.numbers(table.need("time")).tolist() == [0, 0.25, 1.5]


@pytest.mark.parametrize("seed", range(20))
def test_random_tables_come_back_as_written(tmp_path, seed):
    random = np.random.default_rng(seed)
    values = random.normal(0, 10.0 ** random.integers(-2, 4), (random.integers(2, 9), random.integers(2, 6))).round(4)
    delimiter, mark = [(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ".")][seed % 5]
    rows = [
        [f"c{i}" for i in range(values.shape[1])],
        *([f"{x:.4f}".replace(".", mark) for x in row] for row in values),
    ]
    table = read_table(written(tmp_path / "a", "\n".join(map(delimiter.join, rows))))
    assert np.array_equal([table.numbers(column) for column in table.columns], values.T)


@pytest.mark.parametrize(
    ("header", "parts"),
    [("voltage/V", ("voltage", "v")), ("Spannung in mV", ("spannung", "mv")), ("I [µA]", ("i", "ua")),
     ("hot_in_c", ("hot_in", "c")), ("Flow kg/s", ("flow", "kg_s")), ("run", ("run", ""))],
)  # fmt: skip
def test_a_header_is_a_name_and_a_unit(header, parts):
    assert name_and_unit(header) == parts


@pytest.mark.parametrize(
    "text",
    ["13:39:02.5", "1:39:02.500 PM", "29.01.2026 13:39:02,5", "1/29/26 13:39:02:500", "29-Jan-2026 13:39:02.5",
     "2026-01-29T12:39:02.5Z", "2026/01/29 08:39:02.5-04:00"],
)  # fmt: skip
def test_clock_times_are_read_in_common_spellings(text):
    assert parse_clock(text).since_ns(parse_clock("2026-01-29 13:39:00+01:00")) == 2_500_000_000

import numpy as np
import pytest

from support.recordings import all_frames, file_camera, flir_tools_csv, play, scene, written
from tubewatch.drivers.files.recordings import open_recording
from tubewatch.stream.calibration import Uncalibrated
from tubewatch.stream.errors import InputError

CELSIUS = (scene(4, 3, 5) / 777).round(3)
EXPORT = flir_tools_csv(CELSIUS)


def matrix(frame, delimiter=",", mark=".", form=".3f", end="\n"):
    return "".join(delimiter.join(f"{value:{form}}".replace(".", mark) for value in row) + end for row in frame)


@pytest.mark.parametrize(
    "content",
    [
        EXPORT.encode("utf-8-sig"),
        EXPORT.replace("\n", "\r\n").encode("cp1252"),
        EXPORT.replace("\n", "\r\r\n").encode(),
        EXPORT.replace(",", "\t").encode("utf-16"),
        EXPORT.replace(",", ";").replace(".", ",").replace("Frame ", "Bild\u00a0").encode(),
        "\n".join(line + "," * (7 - line.count(",")) for line in EXPORT.split("\n")).encode(),
        "\n".join('"' + line.replace(",", '","').replace(".", ",") + '"' for line in EXPORT.split("\n")).encode(),
    ],
    ids=["mark", "code page", "doubled returns", "utf-16 tabs", "german", "padded", "quoted"],
)
def test_a_flir_tools_export_reads_alike_however_it_is_saved(tmp_path, content):
    path = written(tmp_path / "a.csv", content)
    assert np.array_equal(all_frames(path), CELSIUS)
    _, calibration = open_recording(path).first()
    assert (calibration.offset_k, calibration.emissivity, calibration.reflected_k) == (273.15, 0.95, 298.15)


def test_an_empty_line_within_a_frame_counts_only_where_its_size_is_not_stated(tmp_path):
    text = matrix(CELSIUS[0]).replace("\n", "\n,,\n", 1)
    assert np.array_equal(all_frames(written(tmp_path / "a.csv", "5,3\n" + text)), CELSIUS[:1])
    with pytest.raises(InputError, match=r"line 3: .*empty line"):
        open_recording(written(tmp_path / "b.csv", text))


def test_the_header_gives_the_unit(tmp_path):
    path = written(tmp_path / "a.csv", flir_tools_csv(np.full((1, 2, 3), 212.0), unit="F"))
    values, calibration = open_recording(path).first()
    assert calibration.kelvin(values) == pytest.approx(373.15)


def test_skipped_frame_numbers_leave_gaps_in_time(tmp_path):
    path = written(tmp_path / "a.csv", flir_tools_csv(CELSIUS, [10, 11, 13, 14]))
    assert [frame.stamp.time_ns / 1e9 for frame in play(file_camera(path, frame_rate_hz=2))] == [0, 0.5, 1.5, 2]


@pytest.mark.parametrize("lost", [3, 5, 6, 7, 8, 20, 45])
def test_a_torn_last_frame_is_left_out_with_a_warning(tmp_path, lost):
    path = written(tmp_path / "a.csv", EXPORT[:-lost])
    assert np.array_equal(all_frames(path), CELSIUS[:-1])
    assert "line 19" in open_recording(path).warnings[0]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (EXPORT.replace(f",{CELSIUS[1, 1, 2]:.3f}", "", 1), r"line \d+: 4 values"),
        (EXPORT + EXPORT, "frame 1 follows frame 4"),
        ("#DIV/0!" + matrix(CELSIUS[0])[6:], "line 1: '#DIV/0!'"),
        (matrix(CELSIUS[0] * 0 + 23.051, ",", ","), "semicolons"),
        ("5,9\n" + matrix(CELSIUS[0]), "no whole frame"),
    ],
    ids=["short row", "two boxes", "error cell", "commas for both", "too few rows"],
)
def test_a_faulty_export_is_refused(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        all_frames(written(tmp_path / "a.csv", text))


@pytest.mark.parametrize(
    "text",
    [
        matrix(CELSIUS[0], form=".6e"),
        matrix(CELSIUS[0], ";", ",", end=";\r\n"),
        matrix(CELSIUS[0], "  "),
        "5,3\n" + matrix(CELSIUS[0]),
        ",0,1,2,3,4\n" + "".join(f"{row},{matrix([values])}" for row, values in enumerate(CELSIUS[0])),
        "Filename = a.seq\nUnits = Temperature (C)\nTime = 029:10:39:02.500000\nFrameNumber = 1\n\n"
        + matrix(CELSIUS[0]),
        "[Settings]\nImageWidth=5\nImageHeight=3\nShotRange=20,5;30,5\nTempUnit=°C\n\n[Data]\n"
        + matrix(CELSIUS[0], "\t", ","),
    ],
    ids=["exponents", "optris", "spaces", "size line", "pandas", "researchir", "irbis"],
)
def test_a_single_frame_is_read_under_any_header(tmp_path, text):
    frame = play(file_camera(written(tmp_path / "a.txt", text.encode("latin-1"))))[-1]
    assert frame.calibration.kelvin(frame.counts) == pytest.approx(CELSIUS[0] + 273.15)


def test_matrices_between_empty_lines_or_titles_are_frames(tmp_path):
    for between in ("\n", "Next frame\n"):
        assert np.array_equal(all_frames(written(tmp_path / "a.csv", between.join(map(matrix, CELSIUS)))), CELSIUS)


def test_an_amplitude_in_kelvin_is_not_a_temperature(tmp_path):
    text = "[Settings]\nContent=Amplitude\nTempUnit=K\nImageWidth=5\nImageHeight=3\n[Data]\n" + matrix(CELSIUS[0], ";")
    assert open_recording(written(tmp_path / "a.txt", text)).first()[1] == Uncalibrated("K")


def test_values_beyond_the_cameras_range_have_no_temperature(tmp_path):
    (frame,) = all_frames(written(tmp_path / "a.csv", "20.5,>150.0,21.5\n20.5,NaN,21.5\n"))
    assert np.isnan(frame).tolist() == [[False, True, False]] * 2

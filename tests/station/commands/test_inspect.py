import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from support.recordings import fff, scene, seq, written
from support.shared import reference
from tubewatch.station.cli import application
from tubewatch.stream.errors import InputError


def run(*arguments):
    return CliRunner().invoke(application("inspect"), ["inspect", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.slow
def test_every_real_file_matches_its_public_reader():
    table = reference("real/expected.tsv")
    rows = list(csv.DictReader(table.read_text().splitlines(), delimiter="\t"))
    assert rows
    for row in rows:
        report = json.loads(run(table.parent / row["file"], "--json", "--pixel", row["row"], row["column"]).stdout)
        assert [report[key] for key in ("frames", "rows", "columns")] == [
            int(row[key]) for key in ("frames", "rows", "columns")
        ], row["file"]
        assert report["unit"] == row["unit"].partition(" (")[0]
        # The public readers model the air path otherwise than FLIR does.
        tolerance = 0.1 if report["format"] in ("FLIR FFF", "FLIR SEQ", "FLIR CSQ", "FLIR radiometric JPEG") else 1e-4
        expected = {"min": row["min"], "mean": row["mean"], "max": row["max"], "pixel": row["value"]}
        assert report["first_frame"] == pytest.approx({k: float(v) for k, v in expected.items()}, abs=tolerance)


def test_another_emissivity_gives_the_vendors_own_value():
    report = json.loads(run(reference("real/stave.fff"), "--json", "--pixel", 200, 320, "--emissivity", 0.92).stdout)
    assert report["first_frame"]["pixel"] == pytest.approx(36.543, abs=5e-4)


def test_the_plain_report_has_its_warnings_on_standard_error(tmp_path):
    result = run(written(tmp_path / "a.seq", seq(scene(4))[:-9]))
    assert all(part in result.stdout for part in ("FLIR SEQ", "3, each of 6 rows by 8", "0.080 s", "23:13:20", "°C"))
    assert "cut short" in result.stderr


def test_a_frame_with_no_values_gives_nulls(tmp_path):
    np.save(tmp_path / "a.npy", np.full((2, 3, 3), np.nan))
    report = json.loads(run(tmp_path / "a.npy", "--json", "--pixel", 0, 0).stdout)
    assert set(report["first_frame"].values()) == {None}
    assert (report["duration_s"], report["unit"]) == (None, "unknown")


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [(("--pixel", 6, 0), "6 rows"), (("--pixel", 0, -1), "outside"), (("--emissivity", 95), "up to 1")],
)
def test_impossible_options_are_refused(tmp_path, arguments, reason):
    with pytest.raises(InputError, match=reason):
        run(written(tmp_path / "a.fff", fff(scene(1)[0])), *arguments)

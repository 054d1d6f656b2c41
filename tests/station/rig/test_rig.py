from pathlib import Path

import pytest

from support.banks import bank_text
from support.shared import ROOT, reference
from tubewatch.station.rig import load_rig, parse_rig
from tubewatch.stream.errors import InputError

RECORDED = {"driver": "file", "path": "a"}
TEXT = bank_text()


def refusal(text):
    with pytest.raises(InputError) as caught:
        parse_rig(text, Path("my.toml"))
    assert str(caught.value).startswith("my.toml") and "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("wall_mm = 0.4", "wal_mm = 0.4", "tube.wal_mm: unknown key; did you mean wall_mm?"),
        ("[limits]", "[limit]", "did you mean limits?"),
        ("wall_mm = 0.4", "wall_mm = -0.4", "tube.wall_mm: must be greater than 0, not -0.4"),
        ("wall_mm = 0.4", "wall_mm = nan", "tube.wall_mm"),
        ("wall_mm = 0.4", "wall_mm = true", "must be a number"),
        ("wall_mm = 0.4", "wall_mm = 0,4", "write decimals with a point"),
        ("wall_mm = 0.4", "wall_mm = 0.4 mm", "leave the unit out"),
        ("flow_tolerance = 0.15", "flow_tolerance = 15", "must be less than 1"),
        ('kind = "periodic"', 'kind = "periodc"', "did you mean periodic?"),
        ('kind = "periodic"', "kind = “periodic”", "plain quotes"),
        ('flow_towards = "bottom"', 'flow_towards = "down"', "'top', 'bottom', 'left' or 'right'"),
        ("columns = [9, 14]", "columns = [9, -1]", "regions[2].columns"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_cure(old, new, words):
    message = refusal(TEXT.replace(old, new))
    assert words in message and f"line {TEXT.splitlines().index(old) + 1}" in message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "camera: missing"),
        ("[core]\npitch_mm = 10\n# [fins]\npitch_mm = 1.25\n", "this key twice: remove one, or the # before"),
        (TEXT.replace("web_mm = 0.4\n", ""), "a multiport tube needs web_mm"),
        (TEXT.replace("density_kg_m3 = 2700.0\n", ""), "density_kg_m3 under [wall]"),
        (TEXT.replace('"T02"', '"T01"'), 'two [[regions]] are named "T01"'),
        (bank_text(electrical={"driver": "file", "path": "log.csv"}), "share no clock"),
        (bank_text(network={"results": "tcp://0.0.0.0:5563"}), "needs curve_secret_key"),
        (bank_text(network={"curve_secret_key": "hunter2"}), "never written into the rig"),
        (bank_text(parts={"trigger": "heating"}, electrical={"driver": "constant", "power_w": 1.0}), "needs a meter"),
        (bank_text(parts={"trigger": "heating"}, camera=RECORDED, electrical=RECORDED), "needs gap_s"),
        (bank_text(wall={"density_kg_m3": 2.7}), "if that is in g/cm³"),
        (bank_text(fluid={"heat_capacity_j_kgk": 4.18}), "if that is in kJ/kg K"),
        (bank_text(limits={"flow_tolerance": 15}), "15% is written 0.15"),
        (bank_text(recipes={"b": "b.toml"}), "need [parts]"),
        (TEXT + '[store]\nfolder = "runs\\today"', "single quotes"),
    ],
)
def test_an_impossible_rig_is_refused(text, words):
    assert words in refusal(text) and "hunter2" not in refusal(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_rig_saved_by_windows_reads_the_same(tmp_path, encoding):
    text = TEXT.replace("a test bank", "Kühler at 20 °C")
    (tmp_path / "rig.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    rig = load_rig(tmp_path / "rig.toml")
    assert (rig.name, rig.tube) == ("Simulated: Kühler at 20 °C", parse_rig(TEXT, Path("a")).tube)


@pytest.mark.parametrize("name", ["冷凝器一号线".encode("gbk"), "Kühler ".encode() + b"\xe9"])
def test_a_name_in_a_doubtful_encoding_is_refused_and_a_comment_is_not(tmp_path, name):
    (tmp_path / "rig.toml").write_bytes(TEXT.encode().replace(b"a test bank", name))
    with pytest.raises(InputError, match=r"line 1: .* save it as UTF-8"):
        load_rig(tmp_path / "rig.toml")
    (tmp_path / "rig.toml").write_bytes(b"# " + name + b"\n" + TEXT.encode())
    assert load_rig(tmp_path / "rig.toml").name == "Simulated: a test bank"


def test_paths_are_relative_to_the_rig_with_either_slash():
    rig = parse_rig(TEXT + "[store]\nfolder = 'runs\\today'", Path("line/rig.toml"))
    assert rig.store.folder == Path("line/runs/today")


def test_every_shipped_rig_is_valid_and_marked():
    rigs = [load_rig(path) for path in (ROOT / "replay_data").glob("*/*.toml")]
    assert len(rigs) > 10 and all(rig.name.startswith("Simulated") for rig in rigs)


def test_the_reference_rigs_stay_valid():
    kinds = {load_rig(path).method.kind for path in reference("cases").glob("*/rig.toml")}
    assert kinds >= {"lock-in", "periodic", "cooling", "inverse", "fin"}

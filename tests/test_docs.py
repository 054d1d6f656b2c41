import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from support.shared import ROOT
from support.station import in_process, tubewatch
from support.surface import rig_keys
from tubewatch.station import cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), ROOT / "replay_data" / "README.md"]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


def pages(language):
    return pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, language)], ids=lambda p: p.stem)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where a reader stands after the README's first commands."""
    folder = tmp_path_factory.mktemp("reader")
    assert in_process("examples", cwd=folder).returncode == 0
    options = "--store", "runs/bank", "--record", "--speed", "max", "--exit", "--no-dashboard"
    assert tubewatch("run", "examples/bank/rig.toml", *options, cwd=folder).returncode == 0
    return folder


@pages("python")
def test_the_python_examples_run_on_the_public_api(page, folder):
    program = "\n".join(blocks(page, "python"))
    assert not re.search(r"(from|import) tubewatch\.\w+\.", program)
    environment = os.environ | {"PYTHONUTF8": "1"}
    run = subprocess.run([sys.executable, "-c", program], cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_the_query_across_stations_finds_each_ones_starved_tubes(folder, tmp_path, monkeypatch):
    for name in ("east", "west"):
        shutil.copytree(folder / "runs" / "bank", tmp_path / "runs" / name)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks(ROOT / "docs" / "reference" / "data.md", "python")[0], names)
    truth = json.loads((folder / "examples" / "bank" / "truth.json").read_text())["regions"]
    starved = [tube["name"] for tube in truth if tube["flow_kg_s"] < 0.009]
    assert starved and [row[:2] for row in names["starved"].fetchall()] == [
        (station, tube) for station in ("east", "west") for tube in starved
    ]


@pages("toml")
def test_the_toml_examples_parse(page):
    assert all(tomllib.loads(block) for block in blocks(page, "toml"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text(page)):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, name, anchor))
    assert broken == []


def test_every_rig_key_and_command_is_documented():
    manual = "\n".join(map(text, PAGES))
    keys = {key.rpartition(".")[2] for key in rig_keys()}
    assert keys - set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", manual)))) == set()
    assert [command for command in cli.COMMANDS if f"tubewatch {command}" not in manual] == []

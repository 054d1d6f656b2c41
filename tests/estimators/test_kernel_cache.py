import importlib
import os
import shutil
import subprocess
import sys

from support.shared import ROOT


def test_an_install_that_cannot_be_written_starts_uncached_with_one_warning(tmp_path):
    """A file in a folder's place blocks the superuser too."""
    copy = tmp_path / "estimators"
    shutil.copytree(ROOT / "estimators", copy, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [marker.parent for marker in copy.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    homes = dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"), str(copy / "__pycache__" / "x")
    )
    code = "import estimators.fin.intake, estimators.cooling.regression as r; r.warm_up()"
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | homes, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert len(run.stderr.splitlines()) == 1 and "NUMBA_CACHE_DIR" in run.stderr


def test_a_kernel_stays_cached_until_the_other_file_that_it_uses_changes(tmp_path, monkeypatch):
    other = tmp_path / "gain.txt"
    (tmp_path / "gained.py").write_text(
        "import pathlib\n"
        "from tubewatch.estimators.kernel_cache import kernel_using\n"
        f"GAIN = int(pathlib.Path({str(other)!r}).read_text())\n"
        f"@kernel_using({str(other)!r})\n"
        "def gain(): return GAIN\n",
        encoding="utf-8",
    )
    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for text in ("2", "2", "3"):
        other.write_text(text, encoding="utf-8")
        gain = importlib.import_module("gained").gain
        found.append((gain(), bool(gain.stats.cache_hits)))
        del sys.modules["gained"]
    assert found == [(2, False), (2, True), (3, False)]


def test_no_kernel_insists_on_a_cache():
    sources = {
        path: path.read_text(encoding="utf-8")
        for name in ("estimators", "drivers")
        for path in (ROOT / name).rglob("*.py")
        if path.name != "kernel_cache.py"
    }
    assert [
        path for path, text in sources.items() if "cache=True" in text and "kernel_cache import njit" not in text
    ] == []

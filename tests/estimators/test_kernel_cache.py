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

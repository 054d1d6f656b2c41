"""Reference data that is kept outside the repository."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = Path(os.environ.get("TUBEWATCH_REFERENCE_DATA", ROOT.parent / "shared"))
QUICK = "TUBEWATCH_TEST_QUICK"
"""The environment variable that `pytest --quick` sets."""


def reference(relative):
    """The path of a reference file. Skips the test where it is absent."""
    path = REFERENCE / relative
    if not path.exists():
        pytest.skip(f"the reference file {relative} is not in {REFERENCE}")
    return path


def require(present, what):
    """Skip for lack of a system package, except in CI, where that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")

import os
import sys
import tempfile
from pathlib import Path

import pytest

from support.shared import QUICK, REFERENCE, ROOT

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# One cache for all tests and their processes, or each would wait for CoolProp.
os.environ.setdefault("TUBEWATCH_CACHE", str(Path(tempfile.gettempdir()) / "tubewatch-test-cache"))
# Stores note their highest numbers among the user's own state, which tests leave alone.
_STATE = tempfile.TemporaryDirectory(prefix="tubewatch-test-state-", ignore_cleanup_errors=True)
os.environ["TUBEWATCH_STATE"] = _STATE.name


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out slow tests, and those that start a process")
    parser.addoption("--long", action="store_true", help="run the endurance tests with fifty kills and fifty parts")


def pytest_configure(config):
    if config.option.quick:
        os.environ[QUICK] = "1"
        sys.addaudithook(_skip_at_a_new_process)


def _skip_at_a_new_process(event, arguments):
    """Brokers and stations start this way, so their tests need no mark to stay out of `make quick`."""
    if event == "subprocess.Popen" and "PYTEST_CURRENT_TEST" in os.environ:
        frame = sys._getframe(1)
        while Path(frame.f_code.co_filename).name == "subprocess.py":
            frame = frame.f_back
        caller = Path(frame.f_code.co_filename).resolve()
        if caller.is_relative_to(ROOT) and "site-packages" not in caller.parts:  # Libraries run small tools too.
            pytest.skip("starts a process")


def pytest_ignore_collect(collection_path, config):
    """A module that is slow as a whole is not even imported, as that alone may take seconds."""
    if config.option.quick and collection_path.suffix == ".py":
        return "\npytestmark = pytest.mark.slow" in collection_path.read_text(encoding="utf-8") or None
    return None


def pytest_collection_modifyitems(config, items):
    if config.option.quick:
        left_out = [item for item in items if item.get_closest_marker("slow") or "browser" in item.fixturenames]
        config.hook.pytest_deselected(items=left_out)
        items[:] = [item for item in items if item not in left_out]


def pytest_terminal_summary(terminalreporter):
    skipped = sum("the reference file" in str(report.longrepr) for report in terminalreporter.stats.get("skipped", ()))
    if skipped:
        terminalreporter.write_line(
            f"{skipped} tests were skipped for want of reference data in {REFERENCE}; set TUBEWATCH_REFERENCE_DATA",
            yellow=True,
        )

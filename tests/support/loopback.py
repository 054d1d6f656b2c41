"""Running a test in a network namespace with nothing but loopback, since camera discovery broadcasts."""

import functools
import os
import shutil
import socket
import subprocess
import sys

import pytest

from .shared import ROOT, require

_INSIDE = "TUBEWATCH_TEST_NAMESPACE"


def isolated():
    """Whether this process is in such a namespace."""
    return _INSIDE in os.environ and [name for _, name in socket.if_nameindex()] == ["lo"]


@functools.cache
def _entry():
    if not (shutil.which("unshare") and shutil.which("ip")):
        return None
    user = [] if os.geteuid() == 0 else ["--map-root-user"]
    entry = ["unshare", "--net", *user, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    return entry if subprocess.run([*entry, "true"], capture_output=True).returncode == 0 else None


def in_loopback(test):
    """Run the test by a pytest of its own in a new namespace. Its fixtures run twice, so they must open nothing."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        if _INSIDE in os.environ:
            assert isolated(), "the namespace has other interfaces than loopback"
            return test(*args, **kwargs)
        require(_entry(), "unshare and ip, and the right to make a network namespace")
        name = os.environ["PYTEST_CURRENT_TEST"].rpartition(" (")[0]
        # Plugins take longer to load than most of these tests take to run.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST_")}
        environment |= {_INSIDE: "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        options = ["-q", "-p", "pytest_timeout", "-p", "no:cacheprovider", "--timeout", "240", "--tb", "short"]
        command = [*_entry(), sys.executable, "-m", "pytest", *options, name]
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
        if done.returncode != 0:
            pytest.fail(done.stdout + done.stderr, pytrace=False)
        if "1 skipped" in done.stdout:
            pytest.skip(next(line for line in done.stdout.splitlines() if line.startswith("SKIPPED")).split(": ", 1)[1])
        assert "1 passed" in done.stdout

    return run

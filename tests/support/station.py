"""Real stations and commands, in processes of their own."""

import contextlib
import io
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import psutil
import pytest

from tubewatch.station import cli
from tubewatch.stream.store import Store
from tubewatch.stream.transport import Addresses, Client, Subscriber

TUBEWATCH = [sys.executable, "-P", "-c", "from tubewatch.station.cli import main; main()"]


def tubewatch(*arguments, cwd=None, env=None, timeout=240):
    """Run a command to its end."""
    command = [*TUBEWATCH, *map(str, arguments)]
    env = os.environ | {"PYTHONUTF8": "1"} | (env or {})
    return subprocess.run(command, capture_output=True, encoding="utf-8", cwd=cwd, env=env, timeout=timeout)


def in_process(*arguments, cwd="."):
    """As `tubewatch`, with no new process and so a second quicker. Not for commands that run a station."""
    words, stdout, stderr = list(map(str, arguments)), *(io.TextIOWrapper(io.BytesIO(), "utf-8") for _ in range(2))
    with (
        contextlib.chdir(cwd),
        mock.patch.multiple(sys, argv=["tubewatch", *words], stdout=stdout, stderr=stderr),
        mock.patch.object(cli, "prepare_process"),
        pytest.raises(SystemExit) as ended,
    ):
        cli.main()
    for stream in (stdout, stderr):
        stream.seek(0)
    return subprocess.CompletedProcess(words, ended.value.code or 0, stdout.read(), stderr.read())


def wait_until(condition, timeout=120, what="the condition"):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.03)
    return value


class Station:
    """`with Station(folder, "run", rig) as station:` is ready on entry, and stopped as by Ctrl-C on exit.

    The store is `folder / "store"`. Pass "--no-dashboard" where none is needed: it is the dearest process.
    """

    def __init__(self, folder, *arguments, env=None, prefix=(), store="store"):
        self.folder = Path(folder) / store
        self._log = Path(folder) / f"station-{time.monotonic_ns()}.log"
        port = [] if "--port" in arguments else ["--port", "0"]
        command = [*prefix, *TUBEWATCH, *map(str, arguments), "--store", str(self.folder), *port]
        group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=folder, env=os.environ | (env or {}), creationflags=group
            )

    @property
    def log(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    @property
    def url(self):
        return re.search(r"Dashboard: (\S+)/", self.log)[1]

    @property
    def addresses(self):
        given = json.loads((self.folder / "addresses.json").read_text())
        return Addresses(**given | {"feeds": tuple(given["feeds"])})

    @property
    def store(self):
        return Store(self.folder)

    def ask(self, request):
        return Client(self.addresses.requests).ask(request, timeout_s=60)

    def wait_for(self, kind, condition=lambda _: True, timeout=120):
        """The first State, Result or Event to be published that meets the condition."""
        deadline = time.monotonic() + timeout
        with Subscriber(self.addresses.results, topics=[kind.__name__.lower()]) as line:
            while time.monotonic() < deadline and self.process.poll() is None:
                if isinstance(report := line.receive(0.2), kind) and condition(report):
                    return report
        raise AssertionError(f"no such {kind.__name__} came:\n{self.log}")

    def child(self, role):
        """The psutil.Process that now fills a role, or None."""
        for child in psutil.Process(self.process.pid).children():
            try:
                if child.cmdline()[-1:] == [role]:
                    return child
            except psutil.Error:
                continue
        return None

    def stop(self):
        if self.process.poll() is None:
            self.process.send_signal(getattr(signal, "CTRL_BREAK_EVENT", signal.SIGINT))
        try:
            return self.process.wait(90)
        finally:
            self.process.kill()

    def __enter__(self):
        try:
            wait_until(lambda: "Ready." in self.log or self.process.poll() is not None, 200, "the station to start")
            assert "Ready." in self.log, self.log
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

"""Install the committed tree as users do, with no extras, and use it from another folder.

With --lowest, each dependency is installed at its lower bound, and not at its tested version.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.error
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"]


def fetch(url: str) -> bytes:
    """A page's body, whatever its status."""
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60).read()
    except urllib.error.HTTPError as error:
        return error.read()


def check_demo(tubewatch: Path, folder: Path) -> None:
    """The demo serves its page and fails a part."""
    log, deadline = folder / "demo.log", time.monotonic() + 240
    with log.open("wb") as file, subprocess.Popen([tubewatch, "demo", "--port", "0"], cwd=folder, stderr=file) as demo:
        try:
            while ": fail" not in (text := log.read_text(errors="replace")) or "Ready." not in text:
                assert demo.poll() is None and time.monotonic() < deadline, text
                time.sleep(0.2)
            url = re.findall(r"Dashboard: (\S+)", text)[0]
            assert b"assets/" in fetch(url) and json.loads(fetch(f"{url}api/status"))["method"] == "flush"
        finally:
            demo.terminate()
    assert "Traceback" not in log.read_text(errors="replace")


def lower_bounds(folder: Path) -> Path:
    """A constraints file that pins each core dependency to its lower bound."""
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    (path := folder / "lowest.txt").write_text("\n".join(re.sub(r"(\[.*\])?>=", "==", line) for line in wanted))
    return path


def check(folder: Path) -> None:
    """pip builds the wheel from the git URL, so one install tries both."""
    venv.create(folder / "env")
    scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", folder, f"git+{ROOT.as_uri()}"], check=True)
    versions = lower_bounds(folder) if "--lowest" in sys.argv else ROOT / "constraints.txt"
    install = ["--python", folder / "env", "install", "--no-compile", "-c", versions]
    # The demo runs first, on no more than `make demo` installs.
    (folder / "demo.txt").write_bytes(subprocess.check_output([sys.executable, ROOT / ".ci" / "demo_requirements.py"]))
    subprocess.run([*PIP, *install, "-r", folder / "demo.txt"], check=True)
    subprocess.run([*PIP, *install, "--no-deps", *folder.glob("*.whl")], check=True)
    check_demo(scripts / "tubewatch", folder)
    subprocess.run([*PIP, *install, *folder.glob("*.whl")], check=True)

    def tubewatch(*words: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([scripts / "tubewatch", *words], cwd=folder, stdout=subprocess.PIPE, text=True)

    assert "wilson" in tubewatch("--help").stdout and tubewatch("examples").returncode == 0
    assert json.loads(tubewatch("analyze", "examples/bank/rig.toml", "--json").stdout)["verdict"] == "fail"
    assert tubewatch("report", str(next((folder / "runs").iterdir())), "--to", "report.html").returncode == 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        check(Path(name))
    print("The wheel installs and works.")

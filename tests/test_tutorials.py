"""The tutorials, followed as a reader would: each command typed, each file edited, each shown line looked for."""

import re
import shlex

import pytest

from support.shared import ROOT
from support.station import in_process, tubewatch

pytestmark = pytest.mark.slow

# `.ci/check_install.py` makes an environment, installs, and watches the demo fail a part.
TRIED_ELSEWHERE = ("python3 -m venv .venv", "source .venv/bin/activate", "pip install .", "tubewatch demo")
NUMBER = r"(?<![\w.])\d+\.?\d*"


def filled_in(rig, answers):
    """The rig with each line of `answers` under its table, in place of the marked line if there is one."""
    for head, *lines in map(str.splitlines, answers.split("\n\n")):
        table = re.search(rf"^(?:# )?{re.escape(head)}.*\n((?:.+\n)*)", rig, re.MULTILINE)
        body = table[1]
        for line in lines:
            body, marked = re.subn(rf"^# {line.split()[0]} = \?.*", line, body, flags=re.MULTILINE)
            body += "" if marked else f"{line}\n"
        rig = rig.replace(table[0], f"{head}\n{body}")
    return rig


def is_printed(shown, output):
    """Whether a line of the output has the same words, its values within 2% and its uncertainties within 30%."""
    doubts = [shown[: found.start()].endswith("± ") for found in re.finditer(NUMBER, shown)]
    figures = [
        pytest.approx(float(figure), rel=0.3 if is_doubt else 0.02)
        for figure, is_doubt in zip(re.findall(NUMBER, shown), doubts, strict=True)
    ]
    return any(
        re.sub(NUMBER, "#", line).split() == re.sub(NUMBER, "#", shown).split()
        and list(map(float, re.findall(NUMBER, line))) == figures
        for line in output.splitlines()
    )


def typed(words, folder):
    """What a command prints. A station skips its interim fits, and ends where the reader presses Ctrl-C."""
    if words[0] == "run":
        done = tubewatch(*words, "--speed=max", "--exit", "--no-dashboard", "--set=method.update_s=10", cwd=folder)
    else:
        done = in_process(*words, cwd=folder)
    assert done.returncode == ("Verdict: FAIL" in done.stdout and words[0] == "analyze"), done.stderr
    return done.stdout


@pytest.mark.parametrize("page", sorted((ROOT / "docs" / "tutorials").glob("*.md")), ids=lambda page: page.stem)
def test_a_tutorial_gives_what_it_shows(page, tmp_path):
    text, folder, output = page.read_text(encoding="utf-8"), tmp_path, ""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "sh":
            for words in (shlex.split(line, comments=True) for line in block.splitlines()):
                if words[0] == "cd":
                    folder /= words[1]
                elif shlex.join(words) not in TRIED_ELSEWHERE:
                    assert words[0] == "tubewatch"
                    output = typed(words[1:], folder)
        elif language == "toml":
            rig = folder / "mine.toml"
            rig.write_text(filled_in(rig.read_text("utf-8"), block) if rig.exists() else block, "utf-8")
        else:
            assert [line for line in block.splitlines() if not is_printed(line, output)] == [], output
    assert [name for name in re.findall(r"`([\w-]+\.(?:html|json|toml))`", text) if not (folder / name).exists()] == []

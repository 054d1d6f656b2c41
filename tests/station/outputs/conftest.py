import pytest

from support.scripted_monitor import ScriptedMonitor


@pytest.fixture
def monitor(tmp_path):
    with ScriptedMonitor(tmp_path) as scripted:
        yield scripted

"""Other people's code as a source: the frame publisher, and drivers that come as plug-ins."""

import os
import re
import time

import numpy as np
import pytest

from support.banks import bank, bank_text
from support.shared import ROOT
from support.station import Station, wait_until
from tubewatch.drivers import FramePublisher
from tubewatch.station.sources.addresses import free_ports
from tubewatch.stream import InputError, State, Subscriber

CAMERA = """
from tubewatch.drivers import Camera
from tubewatch.stream import Frame, Linear

class Wall(Camera):
    kelvin: float

    def messages(self, bench, link):
        reporter = Reporter(bench.source)
        while link.wait(0.05):
            yield Frame(reporter.stamp(time.time_ns()), np.full((60, 32), self.kelvin), Linear())
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    """An installed package with the manual's thermometer, a camera, and an entry that is broken."""
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/reference/devices.md").read_text(encoding="utf-8"), re.DOTALL
    )
    (folder := tmp_path / "site/own_devices-1.0.dist-info").mkdir(parents=True)
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: own-devices\nVersion: 1.0\n")
    entries = ["thermometer = own_devices:Thermometer", "wall = own_devices:Wall", "broken = own_devices:Gone"]
    (folder / "entry_points.txt").write_text("\n".join(["[tubewatch.drivers]", *entries]))
    (folder.parent / "own_devices.py").write_text("import time\nimport numpy as np\n" + blocks[-1] + CAMERA)
    monkeypatch.syspath_prepend(folder.parent)
    return folder.parent


def test_a_station_runs_on_drivers_from_another_package(package, tmp_path):
    text = bank_text(
        camera={"driver": "wall", "kelvin": 311.0},
        electrical={"driver": "constant", "power_w": 10.0},
        sensors=[{"driver": "thermometer", "path": str(tmp_path / "probe")}],
    )
    (tmp_path / "rig.toml").write_text(text)
    path = os.pathsep.join(filter(None, [str(package), os.environ.get("PYTHONPATH")]))
    with Station(tmp_path, "run", "rig.toml", "--no-dashboard", env={"PYTHONPATH": path}) as station:
        state = station.wait_for(State, lambda state: state.hottest_k)
        assert state.hottest_k == 311.0
        (tmp_path / "probe").write_text("20500")
        station.wait_for(State, lambda state: state.health.sources[1].received and not state.health.sources[1].fault)


@pytest.mark.usefixtures("package")
@pytest.mark.parametrize(
    ("camera", "text"),
    [
        ({"driver": "wal"}, "did you mean wall"),
        ({"driver": "wall", "kelvim": 300.0}, "did you mean kelvin"),
        ({"driver": "thermometer"}, "is not a camera"),
        ({"driver": "broken"}, "does not load"),
    ],
)
def test_a_plug_ins_table_is_checked_like_any_other(camera, text):
    with pytest.raises(InputError, match=text):
        bank(camera=camera, electrical={"driver": "constant", "power_w": 10.0})


@pytest.fixture
def joined():
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    with (
        FramePublisher(0.01, saturation=40000, address=address, preview=None) as publisher,
        Subscriber(address) as line,
    ):
        wait_until(lambda: publisher.publish(np.zeros((1, 1))) or line.receive(0.05))
        publisher.publish(np.zeros((1, 2)))
        wait_until(lambda: line.receive(30).counts.size == 2)
        yield publisher, line


def test_frames_from_a_reused_buffer_keep_their_values_and_scale(joined):
    publisher, line = joined
    buffer = np.zeros((64, 48), ">u2").T
    for counts in (30000, 31000, 40000):
        buffer[:] = counts
        publisher.publish(buffer)
    kelvin = np.array([(frame := line.receive(30)).calibration.kelvin(frame.counts) for _ in range(3)])
    np.testing.assert_array_equal(kelvin, np.broadcast_to(np.reshape([300, 310, np.nan], (3, 1, 1)), (3, 48, 64)))


def test_a_clock_that_runs_back_begins_a_segment(joined):
    publisher, line = joined
    now_ns = time.time_ns()
    for after_s in (1, 2, 0):
        publisher.publish(np.ones((2, 2)), now_ns + after_s * 10**9)
    assert np.diff([line.receive(30).stamp.segment for _ in range(3)]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("picture", "time_ns", "text"), [(np.ones((4, 4, 3)), None, "2-D"), (np.ones((4, 4)), 1_800_000_000, "nanoseconds")]
)
def test_a_colour_picture_and_a_time_in_seconds_are_refused(joined, picture, time_ns, text):
    with pytest.raises(ValueError, match=text):
        joined[0].publish(picture, time_ns)

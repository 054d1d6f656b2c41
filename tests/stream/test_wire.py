import contextlib
import random

import msgspec
import numpy as np
import pytest

from support.messages import frame, result
from tubewatch.stream import wire
from tubewatch.stream.calibration import Linear, Lookup, Planck
from tubewatch.stream.messages import End, Frame, Notice, Quality, Samples, Stamp
from tubewatch.stream.results import Detail, Event, Plot, Result, Series
from tubewatch.stream.state import Layout, State

STAMP = Stamp("camera", 2**63 + 5, 7, 1_800_000_000_123_456_789, Quality.SHUTTER)


@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2", "i4", "i8", "f2", "f4", ">f8"])
@pytest.mark.parametrize("calibration", [Linear(0.04), Lookup((0, 9), (280, 300)), Planck(1e4, 0.01, 1400, 1, -5e3)])
def test_a_frame_arrives_with_its_values_stamp_and_calibration(dtype, calibration):
    counts = np.arange(48).astype(dtype).reshape(6, 8)[::2, ::-1]
    arrived = wire.decode(wire.encode(Frame(STAMP, counts, calibration, view=2)))
    assert (arrived.stamp, arrived.calibration, arrived.view) == (STAMP, calibration, 2)
    np.testing.assert_array_equal(arrived.counts, counts)


def test_the_documented_layout_is_read_without_our_encoder():
    body = {"shape": [1, 2], "dtype": "<u2", "calibration": {"type": "linear", "kelvin_per_count": 0.01}}
    header = {"version": 1, "source": "camera", "sequence": 3, "segment": 1, "time_ns": 9, "flags": 0, "body": body}
    arrived = wire.decode([b"frame", msgspec.msgpack.encode(header), bytes([0x30, 0x75, 0x31, 0x75])])
    np.testing.assert_allclose(arrived.calibration.kelvin(arrived.counts), [[300.0, 300.01]])
    with pytest.raises(wire.MalformedError, match="wire version 2"):
        wire.decode([b"frame", msgspec.msgpack.encode(header | {"version": 2}), bytes(4)])


def test_samples_keep_nanoseconds_and_gaps():
    times, values = np.array([2**62, 2**62 + 1]), np.array([[1.5, np.nan], [2.5, -3]])
    arrived = wire.decode(wire.encode(Samples(STAMP, ("voltage_v", "current_a"), times, values)))
    np.testing.assert_array_equal(arrived.times_ns, times)
    np.testing.assert_array_equal(arrived.values, values)


@pytest.mark.parametrize(
    "report",
    [
        result(1, part=4, serial="=A1"),
        Result("lock-in", None),
        Event("raised", "T01 is starved", 1, 2, "tube", "high", "T01", number=9),
        State(Layout("line", "periodic"), "running", 5),
    ],
)
def test_reports_arrive_unchanged(report):
    assert wire.decode(wire.encode_report(report, STAMP)) == report


def test_maps_and_plots_arrive():
    maps = {"h_w_m2k": np.array([[1.0, np.nan]]), "q_w_m2": np.ones((3, 2))}
    plot = Plot("t", "x", "y", (Series("s", (np.float64(1),), (2.0,)),))
    arrived = wire.decode(wire.encode_report(Detail(1, maps, (plot,)), STAMP))
    assert arrived.plots == (plot,)
    np.testing.assert_equal(dict(arrived.maps), maps)


def test_damaged_messages_raise_only_the_one_error():
    chance = random.Random(1)
    samples = Samples(STAMP, ("power_w",), np.arange(3), np.ones((3, 1)))
    good = [wire.encode(m) for m in (frame(1), samples, Notice(STAMP, "fault", "x"), End(STAMP))]
    refused = 0
    for _ in range(3000):
        parts = [bytearray(part) for part in chance.choice(good)]
        part = parts[1]
        part[chance.randrange(len(part))] = chance.randrange(256)
        del parts[2][chance.randrange(200) :]
        refused += 1
        with contextlib.suppress(wire.MalformedError):
            wire.decode([bytes(part) for part in parts[: chance.choice([2, 3, 3, 3])]])
            refused -= 1
    assert refused > 1500

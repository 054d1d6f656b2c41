import math
import struct
import tracemalloc

import numpy as np
import pytest

from support.recordings import PLANCK, all_frames, fff, file_camera, play, radiometric_jpeg, scene, seq, written
from tubewatch.drivers.files.recording import Options
from tubewatch.drivers.files.recordings import open_recording
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame, Notice, Quality


def test_the_frame_marker_among_pixels_starts_no_frame(tmp_path):
    frames = scene(4, 12, 16)
    frames[:, 3] = np.frombuffer(fff(frames[0])[:32], "<u2")
    assert np.array_equal(all_frames(written(tmp_path / "a.seq", seq(frames))), frames)


@pytest.mark.slow
def test_a_sequence_of_five_gigabytes_is_read_in_little_memory(tmp_path):
    last = scene(1, 2048, 2048)[0]
    container = fff(last)
    count = 5 * 10**9 // len(container) + 1
    with (path := tmp_path / "long.seq").open("wb") as file:
        for index in range(count):
            file.seek(index * len(container))
            file.write(container if index == count - 1 else container[: -last.nbytes])
    tracemalloc.start()
    recording = open_recording(path)
    ((counts, _),) = recording.frames([count - 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    path.unlink()
    assert recording.count == count
    assert np.array_equal(counts, last)
    assert peak < 4 * last.nbytes


def test_frames_may_differ_in_header_length_record_order_and_padding(tmp_path):
    frames = scene(6)
    data = b"".join(
        fff(
            counts,
            header_order="<>"[i % 2],
            image_first=i % 3 == 0,
            padding=32 * i,
            length=0x470 + 4 * i,
            model=b"\xe9",
        )
        + bytes(i % 4)
        for i, counts in enumerate(frames)
    )
    assert np.array_equal(all_frames(written(tmp_path / "a.seq", data)), frames)
    assert open_recording(tmp_path / "a.seq").warnings == ()


@pytest.mark.parametrize("kept", [2, 40, 200, 1300])
def test_a_torn_last_frame_costs_that_frame_and_one_warning(tmp_path, kept):
    frames = scene(100)
    whole = len(seq(frames[:99]))
    messages = play(file_camera(written(tmp_path / "a.seq", seq(frames)[: whole + kept])))
    (notice,) = [message for message in messages if isinstance(message, Notice)]
    assert notice.level == "warning"
    assert f"byte {whole}" in notice.text
    assert np.array_equal([message.counts for message in messages if isinstance(message, Frame)], frames[:99])


def test_uneven_times_across_midnight_are_kept_whatever_the_rig_says(tmp_path):
    offsets_ms = [0, 33, 67, 567, 601, 633]
    times_ms = [19676 * 86_400_000 - 100 + offset for offset in offsets_ms]
    notice, *frames = play(file_camera(written(tmp_path / "a.seq", seq(scene(6), times_ms)), frame_rate_hz=30))
    assert "frame_rate_hz is not used" in notice.text
    assert [frame.stamp.time_ns for frame in frames] == [offset * 10**6 for offset in offsets_ms]
    assert {frame.stamp.flags for frame in frames} == {Quality.GOOD}


@pytest.mark.parametrize("times_ms", [[0, 0, 0], [5000, 5000, 5000], [5000, 6000, 4000]])
def test_unusable_times_need_a_frame_rate_and_are_marked_as_assumed(tmp_path, times_ms):
    path = written(tmp_path / "a.seq", seq(scene(3), times_ms))
    with pytest.raises(InputError, match="frame_rate_hz"):
        play(file_camera(path))
    frames = [message for message in play(file_camera(path, frame_rate_hz=4)) if isinstance(message, Frame)]
    assert [frame.stamp.time_ns for frame in frames] == [0, 250_000_000, 500_000_000]
    assert {frame.stamp.flags for frame in frames} == {Quality.ASSUMED_TIME}


@pytest.mark.parametrize(
    ("coding", "order"),
    [("<", "little"), (">", "big"), ("png", "big"), ("swapped png", "little"), ("jpeg-ls", "little")],
)
@pytest.mark.parametrize("wrap", [bytes, radiometric_jpeg])
def test_one_scene_reads_alike_however_it_is_stored(tmp_path, coding, order, wrap):
    (counts,) = scene(1)
    recording = open_recording(written(tmp_path / "a", wrap(fff(counts, coding))))
    values, calibration = recording.first()
    assert np.array_equal(values, counts)
    assert calibration.o == PLANCK["o"]
    assert recording.details["byte order"] == order


def test_an_undecidable_byte_order_is_an_error_with_an_override(tmp_path):
    counts = np.full((6, 8), 18000, np.uint16)
    path = written(tmp_path / "a.fff", fff(counts, "png"))
    with pytest.raises(InputError, match="byte_order"):
        open_recording(path)
    assert np.array_equal(all_frames(path, Options(byte_order="big"))[0], counts)
    assert np.array_equal(play(file_camera(path, byte_order="little"))[0].counts, counts.byteswap())


def test_each_frame_is_calibrated_by_its_own_coefficients(tmp_path):
    counts = np.full((2, 2), 18000, np.uint16)
    other = {"r1": 14906.2, "r2": 0.0105, "b": 1396.5, "f": 1.35, "o": -5800}
    path = written(tmp_path / "a.seq", fff(counts) + fff(counts, **other))
    for (values, calibration), c in zip(open_recording(path).frames(), (PLANCK, other), strict=True):
        expected = c["b"] / math.log(c["r1"] / (c["r2"] * (18000 + c["o"])) + c["f"])
        assert calibration.kelvin(values) == pytest.approx(expected, abs=1e-3)


def test_a_compressed_frame_may_claim_a_few_bytes_past_the_end(tmp_path):
    frames = scene(1)
    data = bytearray(seq(frames, coding="jpeg-ls"))
    struct.pack_into("<I", data, 64 + 32 + 16, struct.unpack_from("<I", data, 64 + 32 + 16)[0] + 4)
    assert np.array_equal(all_frames(written(tmp_path / "a.csq", bytes(data))), frames)


def test_a_change_of_frame_size_is_refused_on_opening(tmp_path):
    with pytest.raises(InputError, match="size changes at frame 3"):
        open_recording(written(tmp_path / "a.seq", seq(scene(2)) + seq(scene(1, 4, 4))))


def test_a_jpeg_that_lacks_a_part_is_refused(tmp_path):
    with pytest.raises(InputError, match="1 of the 3 parts"):
        open_recording(written(tmp_path / "a.jpg", radiometric_jpeg(fff(scene(1)[0]))[:500]))


@pytest.mark.parametrize(("stored", "used"), [(0.0, 1.0), (0.8, 0.8)])
def test_a_stored_air_transmission_replaces_the_model_which_gives_one_at_no_distance(tmp_path, stored, used):
    ((_, calibration),) = open_recording(written(tmp_path / "a.fff", fff(scene(1)[0], air=stored))).frames([0])
    assert calibration.air_transmission == pytest.approx(used)

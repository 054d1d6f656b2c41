import numpy as np
import pytest

from support.recordings import Running, fff, file_camera, play, scene, written
from tubewatch.drivers.files.camera import FileCamera
from tubewatch.drivers.source import Bench
from tubewatch.stream.errors import InputError

FRAMES = scene(4)


@pytest.fixture
def film(tmp_path):
    np.save(tmp_path / "a.npy", FRAMES)
    return tmp_path / "a.npy"


@pytest.mark.parametrize(
    "text", ["time_s\n0.5\n0.75\n1.5\n2\n", "0,5\n0,75\n1,5\n2\n", "Frame;Time (ms)\n1;500\n2;750\n3;1500\n4;2000"]
)
def test_frames_go_out_as_counts_at_their_listed_times(film, text):
    camera = file_camera(film, times=written(film.with_name("t.csv"), text), kelvin_per_count=0.02)
    frames = play(camera)
    assert np.array_equal([frame.counts for frame in frames], FRAMES)
    assert frames[0].counts.dtype == np.uint16
    assert frames[0].calibration.kelvin(frames[0].counts) == pytest.approx(FRAMES[0] * 0.02)
    assert [(frame.stamp.sequence, frame.stamp.time_ns / 1e9) for frame in frames] == [*enumerate([0.5, 0.75, 1.5, 2])]
    assert camera.duration_s() == 1.5


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("time_s\n0\n1\n2\n1\n", "line 5.*backwards"),
        ("time_s\n0\n1\n1\n2\n", "line 4.*same time"),
        ("time_s\n0\n1\nNaN\n2\n", "line 4.*not a time"),
        ("time_s\n0\n1\n2\n", "3 times.*4 frames"),
        ("time_s\n0\n1\n2\n3\n4\n", "5 times.*4 frames"),
    ],
)
def test_bad_times_are_refused_before_the_first_frame(film, text, reason):
    camera = file_camera(film, times=written(film.with_name("t.csv"), text), kelvin_per_count=0.01)
    with pytest.raises(InputError, match=rf"t\.csv.*{reason}"):
        next(camera.messages(Bench("camera", camera), Running()))


def test_a_torn_recording_keeps_the_times_of_its_whole_frames(film):
    written(film, film.read_bytes()[:-1])
    times = written(film.with_name("t.csv"), "time_s\n0\n1\n2\n3\n")
    notice, *frames = play(file_camera(film, times=times, kelvin_per_count=0.01))
    assert "3 whole frames" in notice.text
    assert [frame.stamp.time_ns for frame in frames] == [0, 10**9, 2 * 10**9]


def test_neither_times_nor_a_scale_nor_a_path_is_invented(film):
    for camera, key in (
        (file_camera(film, kelvin_per_count=0.01), "frame_rate_hz"),
        (file_camera(film, frame_rate_hz=1), "kelvin_per_count"),
        (FileCamera(driver="file"), "path"),
    ):
        with pytest.raises(InputError, match=key):
            play(camera)


@pytest.mark.parametrize(("value", "unit"), [(26.85, "°C"), (300.0, "K")])
def test_a_unit_is_assumed_only_with_a_warning(film, value, unit):
    np.save(film, np.full((4, 4), value))
    notice, frame = play(file_camera(film))
    assert f"{unit} is assumed" in notice.text
    assert frame.calibration.kelvin(frame.counts) == pytest.approx(300)


def test_values_that_suit_no_unit_need_one_stated(film):
    np.save(film, np.full((4, 4), 212.0))
    with pytest.raises(InputError, match="unit = "):
        play(file_camera(film))
    (frame,) = play(file_camera(film, unit="F"))
    assert frame.calibration.kelvin(frame.counts) == pytest.approx(373.15)


def test_a_rig_may_not_contradict_the_files_own_scale(tmp_path):
    with pytest.raises(InputError, match="Remove kelvin_per_count"):
        play(file_camera(written(tmp_path / "a.fff", fff(FRAMES[0])), kelvin_per_count=0.01))
    with pytest.raises(ValueError, match="keep one"):
        file_camera("a", kelvin_per_count=0.01, unit="C")


def test_playing_ends_when_the_station_stops(film):
    class Stopped(Running):
        def wait(self, seconds):
            return False

    camera = file_camera(film, frame_rate_hz=1, kelvin_per_count=0.01)
    assert list(camera.messages(Bench("camera", camera), Stopped())) == []

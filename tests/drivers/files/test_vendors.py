import struct

import numpy as np
import pytest

from support.recordings import all_frames, file_camera, irb, play, ptw, scene, sfmov, written
from support.shared import reference
from tubewatch.drivers.files.recordings import open_recording
from tubewatch.drivers.files.scale import read_counts_table
from tubewatch.stream.errors import InputError


def test_ptw_frames_are_timed_by_their_clocks_across_midnight(tmp_path):
    frames = scene(4)
    path = written(tmp_path / "a.ptw", ptw(frames, [86_399_950, 86_399_983, 86_400_016, 86_400_549]))
    assert np.array_equal(all_frames(path), frames)
    assert (open_recording(path).times_ns // 10**6).tolist() == [0, 33, 66, 599]


def test_the_reference_row_of_a_lock_in_ptw_is_no_part_of_the_picture(tmp_path):
    frames = scene(3)
    frames[:, 0, :4] = 1220, 3907, 1204, 2382
    assert np.array_equal(all_frames(written(tmp_path / "a.ptw", ptw(frames))), frames[:, 1:])


def test_counts_need_a_table(tmp_path):
    path = written(tmp_path / "a.ptw", ptw(np.full((2, 2, 2), 5500, np.uint16)))
    with pytest.raises(InputError, match=r"raw counts.*counts_table"):
        play(file_camera(path))
    table = written(tmp_path / "t.csv", "Blackbody\nTemperature (°C);DL\n60,0;6000\n20,0;5000\n")
    frame = play(file_camera(path, counts_table=table))[0]
    assert frame.calibration.kelvin(frame.counts) == pytest.approx(313.15)


def test_a_coarse_table_follows_the_radiance_of_a_band(tmp_path):
    def counts(kelvin):
        wavelengths_m = np.linspace(3e-6, 5e-6, 50)[:, None]
        return 2000 + 1e-20 * np.mean(wavelengths_m**-5 / np.expm1(0.014388 / (wavelengths_m * kelvin)), axis=0)

    points, between = np.arange(280.0, 431, 30), np.arange(285.0, 430, 10)
    rows = "".join(f"{count},{kelvin}\n" for count, kelvin in zip(counts(points), points, strict=True))
    table, _ = read_counts_table(written(tmp_path / "t.csv", "counts,temperature_k\n" + rows), None)
    assert table.kelvin(counts(between)) == pytest.approx(between, abs=0.15)


def test_an_xml_table_is_taken_at_the_temperature_of_the_housing(tmp_path):
    curves = "".join(
        f'<Caldata InstrTemperature="{housing}"><CalPoint Temp="20" DL="{low}"/><CalPoint Temp="60" DL="{low + 1000}"/>'
        "</Caldata>"
        for housing, low in ((10, 4000), (30, 5000))
    )
    path = written(tmp_path / "t.xml", f"<JadeCalibration>{curves}</JadeCalibration>")
    table, warnings = read_counts_table(path, 298.15)
    assert (table.counts, warnings) == (pytest.approx((4750, 5750)), ())
    assert "5.0 K outside" in read_counts_table(path, 308.15)[1][0]


def test_a_table_that_falls_is_refused(tmp_path):
    with pytest.raises(InputError, match="rise together"):
        read_counts_table(written(tmp_path / "t.csv", "counts,temperature_c\n1,20\n2,30\n3,25\n"), None)


def test_a_real_blackbody_at_150_c_reads_within_4_k_through_its_table():
    # By hand: at a housing of 31.18 °C the table has 6647.5 counts at 150 °C and 17.4 a kelvin; the film has 6713.6.
    camera = file_camera(reference("real/jade_blackbody_150c.ptw"), counts_table=reference("real/jade_calibration.xml"))
    frame = play(camera)[0]
    assert frame.calibration.kelvin(frame.counts)[115:125, 155:165].mean() == pytest.approx(426.95, abs=0.2)


@pytest.mark.parametrize("compression", [0, 1, 2])
def test_irb_sequences_are_read_in_every_compression(tmp_path, compression):
    frames = scene(3, 20, 30)
    frames[:, 5, 5] = 60000
    recording = open_recording(written(tmp_path / "a.irb", irb(frames, compression)))
    assert np.array_equal(all_frames(recording.path), frames)
    assert recording.times_ns / 1e9 == pytest.approx([0, 0.02, 0.04], abs=2e-5)
    counts, calibration = recording.first()
    assert calibration.kelvin(counts) == pytest.approx(counts * 0.01 if compression == 2 else 250 + counts / 512)
    assert ["unconfirmed" in warning for warning in recording.warnings] == [True] * (compression == 2)


@pytest.mark.parametrize("order", ["LH", "HL"])
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_sfmov_is_read_in_both_byte_orders(tmp_path, order, dtype):
    frames = scene().astype(dtype)
    frames[0, 0, 0] = 0x0A0D
    assert np.array_equal(all_frames(written(tmp_path / "a.sfmov", sfmov(frames, order))), frames)


def test_sfmov_takes_its_rate_from_the_file_beside_it(tmp_path):
    path = written(tmp_path / "a.sfmov", sfmov(scene(), extra="Include C:\\films\\rec.inc\n"))
    assert open_recording(path).frame_rate_hz is None
    written(tmp_path / "rec.inc", "Group Camera\r\nFRate_0 125.5\r\n")
    assert open_recording(path).frame_rate_hz == 125.5


@pytest.mark.parametrize("writer", [ptw, irb, sfmov])
def test_a_torn_last_frame_costs_only_that_frame(tmp_path, writer):
    frames = scene()
    path = written(tmp_path / "a", writer(frames)[:-7])
    assert np.array_equal(all_frames(path), frames[:-1])
    (warning,) = open_recording(path).warnings
    assert "cut short at byte" in warning


def test_an_absurd_size_is_refused_against_the_limit(tmp_path):
    film, still = bytearray(ptw(scene())), bytearray(irb(scene(1)))
    struct.pack_into("<2H", film, 377, 60000, 60000)
    struct.pack_into("<2H", still, 132, 16000, 16000)
    long = sfmov(scene()).replace(b"NumDPs 5", b"NumDPs 99999999999")
    for data in (film, still, long):
        with pytest.raises(InputError, match="limit is"):
            open_recording(written(tmp_path / "a", bytes(data)))

"""The lock-in on signals written down by hand, and beside a plain least-squares twin."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tubewatch.estimators import LockIn, Picture
from tubewatch.estimators.lockin import kernels, rolling

HZ = 0.1
OMEGA = 2 * np.pi * HZ


def pictures(times, kelvin, noise_k=0.0, shape=(4, 5), seed=0):
    """Frames at 300 K whose pixels all follow one course."""
    return 300 + kelvin[:, None, None] + np.random.default_rng(seed).normal(0, noise_k, (len(times), *shape))


def fed(times, frames, power=None, hz=HZ, periods=10.0, scale=1.0, **keys):
    lock_in = LockIn(hz, periods, **keys)
    if power is not None:
        lock_in.add_samples("power_w", times, power)
    for time_s, frame in zip(times, frames, strict=True):
        lock_in.add_frame(Picture(time_s, frame, scale))
    return lock_in


def twin(times, frames):
    """Three harmonics by one dense fit, with an offset and a parabola, to the means over sixteenths of a period."""
    waves = [part(k * OMEGA * times) for k in (1, 2, 3) for part in (np.cos, np.sin)]
    design = np.column_stack([*waves, np.vander((times - times.mean()) / 100, 3)])
    places = np.floor(times * HZ * 16 + 1e-6)
    members = np.unique(places)[:, None] == places
    binning = members / np.sqrt(members.sum(axis=1, keepdims=True))
    terms = np.linalg.pinv(binning @ design) @ binning @ frames.reshape(len(times), -1)
    return (terms[0:6:2] + 1j * terms[1:6:2]).reshape(3, *frames.shape[1:])


def lagging(found):
    return found.amplitude_k * np.exp(1j * found.phase_lag_rad)


@pytest.mark.parametrize("start_s", [0.0, 1.3, 7.77, 1.7e9])
def test_a_temperature_30_degrees_behind_the_power_lags_by_plus_30_from_any_start(start_s):
    times = start_s + np.arange(430) / 5
    found = fed(times, pictures(times, 0.5 * np.cos(OMEGA * times - np.pi / 6)), 5 + 5 * np.cos(OMEGA * times)).result()
    assert np.degrees(found.phase_lag_rad) == pytest.approx(30, abs=0.01)
    assert (found.problem, found.warnings) == (None, ())


@pytest.mark.parametrize("count", [999, 1000])
def test_amplitudes_are_zero_to_peak_whether_or_not_the_periods_are_whole(count):
    times = np.arange(count) / 10
    found = fed(times, pictures(times, 0.5 * np.sin(OMEGA * times))).result()
    assert found.amplitude_k == pytest.approx(0.5, rel=1e-4)
    assert found.phase_lag_rad == pytest.approx(np.pi / 2, abs=1e-4)


def test_a_square_wave_of_power_has_a_fundamental_of_2p_over_pi_and_no_second_harmonic():
    times = (np.arange(1000) + 0.5) / 10
    lock_in = fed(times, pictures(times, np.sin(OMEGA * times)), 8.0 * (np.sin(OMEGA * times) > 0))
    assert lock_in.result().power_amplitude_w == pytest.approx(16 / np.pi, rel=1e-3)
    assert lock_in.result(3).power_amplitude_w == pytest.approx(16 / 3 / np.pi, rel=3e-3)
    assert "does not vary at 0.2 Hz" in lock_in.result(2).problem


def test_a_ramp_does_not_move_the_amplitude():
    times = np.arange(470) / 5
    found = fed(times, pictures(times, 0.1 * np.sin(OMEGA * times) + 0.01 * times, 0.001)).result()
    assert found.amplitude_k == pytest.approx(0.1, rel=0.01)
    assert not found.unsettled


@pytest.mark.parametrize("constant_s", [3.0, 10.0, 30.0, 300.0])
def test_a_warm_up_leaves_the_amplitude_within_a_percent_or_is_flagged(constant_s):
    times = np.arange(480) / 5
    found = fed(times, pictures(times, 0.1 * np.sin(OMEGA * times) - 3 * np.exp(-times / constant_s), 0.001)).result()
    assert found.unsettled or found.amplitude_k == pytest.approx(0.1, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [np.uint16, np.int32, np.float32, np.float64])
@pytest.mark.parametrize("seed", range(3))
def test_the_rolling_fit_equals_a_dense_one_on_uneven_times_however_it_is_fed_and_asked(kind, seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.12, 0.3, random.integers(300, 1200)))
    size, lag = random.uniform(20, 90, (3, 4)), random.uniform(-3, 3, (3, 4))
    phase = OMEGA * (times - times[0])[:, None, None]
    frames = (
        30_000 + size * np.cos(phase - lag) + 9 * np.sin(2 * phase) + phase + random.normal(0, 3, (len(times), 3, 4))
    )
    frames, power = frames.astype(kind), 2 + np.cos(phase[:, 0, 0])
    lock_in = LockIn(HZ, 6.0)
    for chunk in np.split(np.arange(len(times)), np.sort(random.integers(0, len(times), 9))):
        lock_in.add_samples("power_w", times[chunk], power[chunk])
        for number in chunk:
            lock_in.add_frame(Picture(times[number], frames[number], 0.01))
        lock_in.result()
    found = lock_in.result()
    assert 0.85 * 60 < found.window_s <= 60
    assert lagging(found) == pytest.approx(lagging(fed(times, frames, power, HZ, 6.0, 0.01).result()), abs=1e-6)
    phase, last = times - times[0], slice(-found.frames, None)
    assert lagging(found) == pytest.approx(0.01 * twin(phase[last], frames[last].astype(float))[0], abs=2e-5)


@pytest.mark.parametrize(("kind", "bad"), [("f4", np.nan), ("f8", np.inf), ("f4", -np.inf), ("u2", 0), ("u2", 65535)])
def test_one_bad_value_masks_its_own_pixel_until_it_leaves_the_window(kind, bad):
    times = np.arange(500) / 4
    frames = pictures(times, 50 * np.cos(OMEGA * times), 2.0).astype(kind)
    expected = twin(times[:200], frames[:200].astype(float))[0]
    frames[77, 1, 2], expected[1, 2] = bad, np.nan
    assert lagging(fed(times[:200], frames[:200], periods=5.0).result()) == pytest.approx(
        expected, abs=1e-3, nan_ok=True
    )
    assert np.isfinite(fed(times, frames, periods=5.0).result().amplitude_k).all()


@pytest.mark.parametrize("contrast", [0, 9000, 30_000, 64_000])
def test_counts_whose_sums_outgrow_16_bits_give_the_wave_that_was_put_in(contrast):
    times = np.arange(1500) / 50
    frames = pictures(times, 100 * np.cos(OMEGA * times - 1), 1.0, (20, 40)) + np.linspace(0, contrast, 40)
    frames[:, 7, 9] += 60_000 * (contrast == 0) * (np.cos(OMEGA * times) > 0)  # A contrast that comes unannounced.
    found = fed(times, np.rint(frames).astype(np.uint16), periods=4.0).result()
    expected = np.full((20, 40), 100 * np.exp(1j))
    if not contrast:
        expected[7, 9] += 120_000 / np.pi
    assert found.frames == 1500 and lagging(found) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("periods", [3.0, 30.0])
def test_a_snapshot_gives_the_maps_of_its_own_moment_whatever_comes_later(periods):
    times = np.arange(400) / 5
    frames = pictures(times, times * np.cos(OMEGA * times), 2.0).astype(np.uint16)
    frames[260, 1, 1] = 0
    lock_in = fed(times[:251], frames[:251], periods=periods)
    snapshot = lock_in.snapshot()
    for time_s, frame in zip(times[251:], frames[251:], strict=True):
        lock_in.add_frame(Picture(time_s, frame))
    found, expected = snapshot.result(), fed(times[:251], frames[:251], periods=periods).result()
    assert np.array_equal(lagging(found), lagging(expected)) and found.amplitude_std_k == expected.amplitude_std_k


@pytest.mark.parametrize("first", [0, 300])
def test_a_burst_of_wild_frames_is_left_out_and_counted(first):
    times = np.arange(900) / 10
    frames = pictures(times, 0.2 * np.cos(OMEGA * times), 0.005)
    frames[first : first + 2] += 12
    found = fed(times, frames).result()
    assert found.amplitude_k == pytest.approx(0.2, rel=0.01)
    assert found.frames == 898
    assert found.warnings == (("Camera trouble: 2 wild frame(s) were left out.",) if first else ())


def test_a_frozen_picture_that_resumes_higher_is_corrected_and_reported():
    times = np.arange(900) / 10
    frames = pictures(times, 0.1 * np.cos(OMEGA * times), 0.003)
    frames[420:] += 0.3
    frames[400:420] = frames[399]
    found = fed(times, frames).result()
    assert lagging(found) == pytest.approx(np.full((4, 5), 0.1), abs=0.001)
    assert "20 frozen" in found.warnings[0] and "paused or stepped 1 time" in found.warnings[1]


def test_the_stated_noise_is_the_scatter_of_the_amplitudes():
    times = np.arange(500) / 5
    found = fed(times, pictures(times, np.cos(OMEGA * times), 0.05, (30, 30))).result()
    assert found.noise_k == pytest.approx(0.05, rel=0.05)
    assert found.amplitude_std_k == pytest.approx(found.amplitude_k.std(), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("wave", [np.cos, lambda x: np.sin(x) > 0, lambda x: x % (2 * np.pi), lambda x: np.sin(x) ** 9])
def test_the_frequency_is_found_from_any_waveform(wave):
    times = np.arange(2000) / 10
    phase = 2 * np.pi * 0.073 * times
    found = fed(times, pictures(times, 0.3 * np.cos(phase), 0.003), 2.0 + wave(phase), hz=None).result()
    assert found.frequency_hz == pytest.approx(0.073, rel=0.007)
    assert found.amplitude_k == pytest.approx(0.3, rel=0.02)


def test_data_that_cannot_give_a_lag_say_why():
    times = np.arange(400) / 5
    wave, still = np.cos(OMEGA * times), np.zeros(400)
    frames, frozen = pictures(times, wave, 0.02), pictures(times, wave, 0.02)
    frozen[300:] = frozen[299]
    late = fed(times, frames)
    late.add_samples("power_w", times + 500, wave)
    cases = {
        "too few usable frames": LockIn(HZ),
        "less than one period": fed(times[:30], frames[:30]),
        "nothing in the picture varies": fed(times, pictures(times, still, 0.02)),
        "the power does not vary": fed(times, frames, still + 5),
        "no readings of the heating power": fed(times, frames, needs_power=True),
        "does not cover the frames": late,
        "frozen or blank": fed(times, frozen),
        "too far apart": fed(times[::50], frames[::50]),
        "no periodic excitation has been found": fed(times, frames, still + 5, hz=None),
    }
    assert {words: words in lock_in.result().problem for words, lock_in in cases.items()} == dict.fromkeys(cases, True)


def test_times_that_run_backwards_are_refused():
    with pytest.raises(ValueError, match="backwards"):
        fed([1.0, 0.5], np.ones((2, 2, 2)))


def test_read_only_sliced_and_reused_buffers_give_the_same_maps_with_no_new_compilation():
    rolling.warm_up()
    compiled = (
        kernels.add_counts,
        kernels.add_floats,
        kernels._project,
        kernels.to_polar,
        kernels.compare,
        kernels.add_terms,
    )
    before = [len(kernel.signatures) for kernel in compiled]
    times = np.arange(200) / 5
    frames = pictures(times, 50 * np.cos(OMEGA * times), 2.0, (6, 8)).astype(np.uint16)
    frames.flags.writeable = False
    buffer = np.empty((6, 8), np.uint16)
    reused = (np.copyto(buffer, frame) or buffer for frame in frames)
    expected = fed(times, frames).result().amplitude_k
    assert fed(times, reused).result().amplitude_k == pytest.approx(expected)
    assert fed(times, frames[:, ::2, ::-1]).result().amplitude_k == pytest.approx(expected[::2, ::-1])
    assert fed(times, np.asfortranarray(frames.astype(">u2"))).result().amplitude_k == pytest.approx(expected, rel=1e-5)
    assert [len(kernel.signatures) for kernel in compiled] == before
    assert buffer.flags.writeable


def test_lock_ins_in_two_threads_do_not_disturb_each_other():
    times = np.arange(400) / 5

    def amplitude(size):
        return fed(times, pictures(times, size * np.cos(OMEGA * times), shape=(60, 60))).result().amplitude_k.mean()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(amplitude, [0.1, 0.2, 0.3, 0.4])) == pytest.approx([0.1, 0.2, 0.3, 0.4], rel=1e-3)

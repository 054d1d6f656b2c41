import itertools
import tomllib

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from support.banks import bank_text
from support.shared import reference
from support.simulated import simulate_part
from tubewatch.estimators.finding import find_tubes, has_contrast, locate
from tubewatch.estimators.inputs import Region


def bank(rises, width=5, gap=2, margin=6, rows=(0, 50), height=50, fins=False, blur=0.0, noise=0.02, seed=0):
    """A picture of upright tubes that are `rises` above their background, and their regions."""
    starts = margin + (width + gap) * np.arange(len(rises))
    picture = np.zeros((height, starts[-1] + width + margin))
    warming = np.linspace(0.8, 1.2, rows[1] - rows[0])[:, None]
    for start, rise, following in zip(starts, rises, [*rises[1:], None], strict=True):
        picture[slice(*rows), start : start + width] = rise * warming
        if fins and following is not None:
            picture[rows[0] : rows[1] : 2, start + width : start + width + gap] = (
                0.4 * (rise + following) * warming[::2]
            )
    picture = 295 + gaussian_filter(picture, blur) + np.random.default_rng(seed).normal(0, noise, picture.shape)
    return picture, tuple(Region(f"T{i:02}", rows, (int(x), int(x) + width)) for i, x in enumerate(starts, 1))


def turned(regions):
    return tuple(Region(region.name, region.columns, region.rows) for region in regions)


SCENES = {
    "warm": {"rises": [1.0] * 8},
    "unheated and colder than the room": {"rises": [-3.0] * 8},
    "starved and badly painted": {"rises": [1, 1, 6, 1, 0.4, 1, 1, 1]},
    "on both sides of the background": {"rises": [-1, -1, 2, -1, -0.5, 1, -1, -1]},
    "one at the background's level": {"rises": [1, 1, 1, 0, 1, 1, 1, 1]},
    "finned": {"rises": [1, 1, 2, 1, 0.8, 1, 1, 1], "fins": True, "gap": 8, "width": 3},
    "thin and far apart": {"rises": [1.0] * 5, "width": 2, "gap": 12},
    "as wide as the gaps": {"rises": [1.0] * 6, "gap": 5, "margin": 5},
    "blurred": {"rises": [1, 2, 1, 1, 1], "width": 12, "gap": 8, "blur": 1.2},
    "with its ends in view": {"rises": [1.0] * 6, "rows": (30, 44), "height": 80},
    "flush with the border": {"rises": [1, 1.2, 0.9, 1.1, 1, 1], "margin": 0},
    "alone": {"rises": [1.0], "width": 9},
    "faint": {"rises": [0.06] * 8},
    "without noise": {"rises": [1.0] * 8, "noise": 0},
}


@pytest.mark.parametrize("scene", SCENES.values(), ids=SCENES)
@pytest.mark.slow
def test_tubes_are_found_in_one_picture_either_way_round(scene):
    picture, regions = bank(**scene)
    assert find_tubes(picture) == regions
    assert find_tubes(picture.T) == turned(regions)


def test_dead_hot_and_missing_pixels_are_no_tubes():
    picture, regions = bank([1.0] * 8)
    picture.flat[np.random.default_rng(1).choice(picture.size, 30)] = np.tile([0, 655, np.nan], 10)
    assert find_tubes(picture) == regions


@pytest.mark.slow
def test_frames_over_time_tell_tubes_from_gaps_in_a_bank_wider_than_the_picture():
    frames = np.array([bank([np.sin(step)] * 8, seed=step)[0][:, 8:-8] for step in range(12)])
    assert [region.columns for region in find_tubes(frames)] == [(5 + 7 * i, 10 + 7 * i) for i in range(6)]


@pytest.mark.parametrize("seed", range(10))
def test_noise_and_a_slope_have_no_tubes(seed):
    picture = np.random.default_rng(seed).normal(295, 0.02, (60, 80)) + np.linspace(0, seed / 5, 80)
    assert not has_contrast(picture)
    assert locate(picture, bank([1.0] * 8)[1], 5) is None


@pytest.mark.parametrize("picture", [np.zeros((9, 9)), np.full((9, 9), np.nan), np.ones((1, 76)), np.ones((3, 1, 1))])
def test_an_empty_picture_has_no_tubes(picture):
    assert find_tubes(picture) == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["bank", "bank-good", "bank-finned", "bank-quick", "bank-rough", "bank-entrance", "round-tubes"]
)
def test_the_reference_banks_are_found_exactly(case):
    frames = np.load(reference(f"cases/{case}/frames.npy"))
    tables = tomllib.loads(reference(f"cases/{case}/rig.toml").read_text())["regions"]
    expected = tuple(Region(table["name"], tuple(table["rows"]), tuple(table["columns"])) for table in tables)
    assert find_tubes(frames) == find_tubes(frames[0]) == expected


@pytest.mark.parametrize("shift", range(-10, 11))
def test_a_part_is_located_within_reach_and_refused_beyond(shift):
    picture, regions = bank([1, 1, 3, 1, 0.6, 1, 1, 1], margin=12)
    moved = np.roll(picture, shift, axis=1)
    assert has_contrast(moved)
    assert locate(moved, regions, 4) == ((0, shift) if abs(shift) <= 4 else None)
    assert locate(moved.T, turned(regions), 10) == (shift, 0)


@pytest.mark.parametrize("shift", range(-6, 7))
@pytest.mark.parametrize("fins", [0.0, 0.6, 0.9])
def test_the_rise_locates_a_core_whose_fins_are_nearly_as_warm_as_its_tubes(shift, fins):
    picture, regions = bank([1, 1, 1.1, 1, 0.7, 1, 1, 1], gap=5, margin=12, seed=abs(shift))
    for left, right in itertools.pairwise(regions):
        picture[:, left.columns[1] : right.columns[0]] += fins
    found = locate(np.roll(picture, shift, axis=1), regions, 4, is_rise=True)
    assert found == ((0, shift) if abs(shift) <= 4 else None)


def test_a_rise_of_another_pitch_cannot_be_placed_and_regions_inside_their_tubes_stay():
    assert locate(bank([1.0] * 7, gap=4)[0], bank([1.0] * 8)[1], 5, is_rise=True) is None
    picture, regions = bank([1.0] * 6, width=9)
    inside = [Region(region.name, (10, 40), (region.columns[0] + 1, region.columns[1] - 3)) for region in regions]
    assert locate(picture, inside, 5, is_rise=True) == (0, 0)


def test_a_shift_along_the_tubes_shows_at_their_ends():
    picture, regions = bank([1.0] * 6, rows=(10, 50), height=60)
    assert locate(np.roll(picture, (3, -2), (0, 1)), regions, 4) == (3, -2)
    assert locate(np.roll(picture, 7, 0), regions, 4) is None


def test_regions_drawn_inside_their_tubes_stay_where_they_are():
    picture, regions = bank([1.0] * 6, width=9)
    inside = [Region(region.name, (10, 40), (region.columns[0] + 1, region.columns[1] - 3)) for region in regions]
    assert locate(picture, inside, 5) == (0, 0)


def test_a_part_of_another_pitch_or_direction_cannot_be_placed():
    _, regions = bank([1.0] * 8)
    assert locate(bank([1.0] * 7, gap=4)[0], regions, 5) is None
    assert locate(bank([1.0] * 8, height=70, rows=(0, 70))[0].T, regions, 5) is None


@pytest.mark.slow
def test_the_gaps_between_bare_tubes_are_never_taken_for_the_tubes_of_a_core():
    frames = simulate_part(bank_text(simulator={"margin_px": 2, "heating_starts_s": 1.0}), 3.0).frames
    random = np.random.default_rng(0)
    for _ in range(12):
        stills = frames[[*random.choice(25, 6, replace=False), *random.integers(40, 75, 2)]]
        assert [region.columns for region in find_tubes(stills, bare=True)] == [(2, 7), (9, 14), (16, 21), (23, 28)]

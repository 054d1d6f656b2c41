import tomllib
from dataclasses import replace

import numpy as np
import pytest

from support.cores import BARE, FINNED, PAINTED, Core, blocks, errors_px, place
from support.shared import reference
from tubewatch.estimators.inputs import UnusableError
from tubewatch.estimators.placing.core import CorePattern, Placement, place_core

CORES = {
    "finned": FINNED,
    "noses one pixel wide": replace(FINNED, pitch=4, share=0.25, blur=0.6),
    "early after the step": replace(FINNED, fade=3.5),
    "a weak second pass": replace(FINNED, second_pass=9, fade=2.5),
    "blocked tubes between fins": replace(FINNED, blocked=(0, 7, 8)),
    "two blocked at the side": replace(FINNED, blocked=(14, 15)),
    "flowing up": replace(FINNED, heading_deg=90, frame=(290, 150), mirrored=True),
    "flowing down": replace(BARE, heading_deg=270, frame=(170, 125)),
    "flowing left on a slant": replace(FINNED, heading_deg=188, frame=(190, 300)),
    "between headers that respond": replace(FINNED, header=0.8),
    "noisy": replace(FINNED, noise=0.15),
    "painted, with no stripes": PAINTED,
    "painted, with bright noses": replace(PAINTED, nose=1.5),
    "painted and blocked": replace(PAINTED, blocked=(0, 6)),
    "bare": BARE,
    "bare and thin": replace(BARE, share=0.25),
    "bare and nearly touching": replace(BARE, share=0.93),
    "bare, three blocked side by side": replace(BARE, blocked=(3, 4, 5)),
    "bare and heated": replace(BARE, fade=-1.5),
    "few and wide": replace(BARE, tubes=4, pitch=24, frame=(160, 170)),
    "two": replace(BARE, tubes=2),
    "one": replace(BARE, tubes=1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CORES)
def test_a_core_is_placed_to_a_fraction_of_a_pixel(name):
    for seed in range(2):
        core = CORES[name].at_random(seed + 2 * list(CORES).index(name), reach=1.15)
        placement = place(core)
        along, across = errors_px(core, placement)
        assert along < 0.8
        assert across < 0.5
        ends = placement.coordinates(*core.corners().T)[0]
        assert abs(ends[1] - ends[0] - 1) < 2 * placement.length_std


def test_48_tubes_fill_a_frame_of_640_by_512():
    core = Core(tubes=48, pitch=9, length=560, frame=(512, 640)).at_random(3, reach=2)
    assert max(errors_px(core, place(core))) < 0.5


def test_the_shift_turn_and_distortion_are_reported_with_their_signs():
    placement = place(replace(FINNED, shift=(4, -3), turn_deg=3.5))
    assert placement.shift_px == pytest.approx((-3, 4), abs=0.2)
    assert placement.turn_deg == pytest.approx(3.5, abs=0.05)
    assert placement.corners[1][0] < placement.corners[0][0]  # Anticlockwise: the right end is higher.
    assert place(replace(FINNED, distortion=-0.06)).distortion == pytest.approx(-0.06, abs=0.008)


@pytest.mark.parametrize("core", [FINNED, replace(PAINTED, nose=1.5), BARE, replace(BARE, share=0.5, blur=1.0)])
def test_the_blur_the_width_and_the_contrast_are_found(core):
    placement = place(core.at_random(5))
    assert placement.blur * core.pitch == pytest.approx(np.hypot(core.blur, 12**-0.5), rel=0.15)
    assert placement.tube_share == pytest.approx(core.share, abs=0.03)
    assert placement.nose_contrast == pytest.approx(core.nose if core.finned else 1, abs=0.15)


def test_coordinates_invert_pixels_and_the_same_picture_gives_the_same_place():
    core = FINNED.at_random(1)
    placement = place(core)
    grid = np.meshgrid(np.linspace(-0.1, 1.1, 5), np.linspace(-2, 17, 4))
    np.testing.assert_allclose(placement.coordinates(*placement.pixels(*grid)), grid, atol=1e-9)
    assert place(core).corners == placement.corners


@pytest.mark.parametrize("core", [FINNED, replace(BARE, tubes=1)])
def test_the_nominal_placement_lies_on_the_nominal_corners(core):
    placement = Placement.nominal(core.pattern(), core.frame)
    assert max(errors_px(core, placement)) < 1e-6
    assert np.hypot(*np.subtract(placement.pixels(0.5, 1), placement.pixels(0.5, 0))) == pytest.approx(core.pitch)
    assert (*placement.shift_px, placement.turn_deg, placement.distortion) == pytest.approx((0, 0, 0, 0), abs=1e-6)


def test_ends_out_of_view_leave_the_length_nominal_and_less_certain():
    core = replace(FINNED, overhang=0.3, shift=(0, 4), turn_deg=2)
    placement = place(core)
    assert max(errors_px(core, placement)) < 0.5
    assert placement.length_std > 2 * place(replace(core, overhang=0)).length_std


def test_the_length_of_tubes_that_clamps_keep_cold_is_covered_by_its_uncertainty():
    core = replace(BARE, clamp=0.03, fade=-0.5).at_random(2)
    placement = place(core)
    ends = placement.coordinates(*core.corners().T)[0]
    assert abs(ends[1] - ends[0] - 1) < 2 * placement.length_std < 0.03


@pytest.mark.parametrize("core", [FINNED, BARE])
def test_missing_and_flickering_pixels_and_a_strap_do_not_move_it(core):
    core = core.at_random(4)
    picture, rng = core.response(), np.random.default_rng(0)
    picture[:, 100:108] = core.noise
    picture.flat[rng.choice(picture.size, 90)] = np.tile([np.nan, np.nan, 5], 30)
    picture[40:60, 50:80] = picture[70] = np.nan
    assert max(errors_px(core, place(core, picture=picture))) < 0.6


@pytest.mark.parametrize("blocked", [(0,), (11,), (10, 11)])
def test_a_dark_outer_tube_is_placed_only_while_the_nominal_place_tells_which_it_is(blocked):
    core = replace(BARE, blocked=blocked, shift=(2, 1.5), turn_deg=1)
    assert max(errors_px(core, place(core))) < 0.5
    with pytest.raises(UnusableError, match="one tube off"):
        place(replace(core, shift=(2, 3.5)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("core", "more"),
    [(FINNED, 1), (FINNED, -1), (BARE, 1), (replace(FINNED, tubes=3), 1)]
    + [(core, more) for more in (1, -1) for core in (PAINTED, replace(PAINTED, overhang=0.3))],
)
def test_another_number_of_tubes_is_refused(core, more):
    for seed in range(3):
        with pytest.raises(UnusableError, match="tubes"):
            place(replace(core, tubes=core.tubes + more).at_random(seed, reach=0.8), core.pattern())


@pytest.mark.parametrize("core", [FINNED, BARE, replace(PAINTED, nose=1.2)])
@pytest.mark.parametrize("more", [-4, 1, 4])
def test_another_pitch_within_the_same_outline_is_refused(core, more):
    tubes = core.tubes + more
    with pytest.raises(UnusableError, match="tubes"):
        place(replace(core, tubes=tubes, pitch=core.pitch * (core.tubes - 1) / (tubes - 1)), core.pattern())


def test_a_missing_bare_tube_is_placed_where_nothing_responds():
    core = replace(BARE, tubes=11, shift=(0, -3.5))
    rows, columns = place(core, BARE.pattern()).pixels(np.linspace(0.1, 0.9, 9), 11)
    assert core.signal()[np.rint(rows).astype(int), np.rint(columns).astype(int)].max() < 0.001


@pytest.mark.parametrize(
    ("core", "reason"),
    [
        (replace(FINNED, shift=(0, 17)), "too far"),
        (replace(BARE, shift=(28, 0)), "outside the picture"),
        (replace(BARE, frame=(92, 170), shift=(0, 10)), "outside the picture"),
        (replace(FINNED, noise=3), "respond yet"),
    ],
)
def test_a_part_that_cannot_be_placed_is_refused_with_the_reason(core, reason):
    with pytest.raises(UnusableError, match=reason):
        place(core)


@pytest.mark.parametrize("core", [FINNED, BARE, PAINTED])
def test_a_core_a_few_pixels_off_is_placed_and_one_that_is_a_tube_off_is_refused(core):
    core = replace(core, turn_deg=3, distortion=-0.03)
    near, off = replace(core, shift=(4, -2.8)), replace(core, shift=(0, core.pitch - 2))
    assert max(errors_px(near, place(near, core.pattern(None)))) < 0.8
    with pytest.raises(UnusableError, match="one tube off"):
        place(off, core.pattern(None))


def test_a_tight_fixture_may_allow_less_than_half_a_pitch():
    with pytest.raises(UnusableError, match=r"too far from its place, by 2\.0 pixels"):
        place(replace(FINNED, shift=(0, 2)), FINNED.pattern(most_shift_px=1.5))


@pytest.mark.parametrize("core", [FINNED, PAINTED])
def test_fins_under_side_plates_are_refused_by_name(core):
    plated = replace(core, tubes=core.tubes + 2, blocked=(0, core.tubes + 1)).at_random(1, reach=0.3)
    with pytest.raises(UnusableError, match="side plate"):
        place(plated, core.pattern())


def test_a_shorter_core_is_refused():
    with pytest.raises(UnusableError, match="another size"):
        place(replace(FINNED, length=200), FINNED.pattern())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("core", [FINNED, BARE, replace(BARE, tubes=1)])
def test_pictures_of_no_core_are_refused(core):
    rng = np.random.default_rng(0)
    flat = [np.full(core.frame, value) for value in (0, 1, np.nan, np.inf)]
    for picture in (*flat, rng.random(core.frame), rng.random(core.frame) ** 8, np.ones((2, 2))):
        with pytest.raises(UnusableError):
            place_core(picture, core.pattern(), core.frame)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["flush-bank", "flush-core", "flush-good", "flush-passes"])
def test_a_reference_core_stays_in_place_while_its_response_grows(case):
    frames = np.load(reference(f"cases/{case}/frames.npz"))["frames"]
    rig = tomllib.loads(reference(f"cases/{case}/rig.toml").read_text())
    finned = "fins" in rig
    pattern = CorePattern(rig["core"]["tubes"], rig["core"]["corners_px"], finned, 0.2 if finned else None)
    corners = []
    for count in (62, 88, 175):
        response, block, origin = blocks(frames[:count].std(axis=0), pattern)
        corners.append(place_core(response, pattern, frames.shape[1:], block, origin).corners)
    assert (np.ptp(corners, axis=0) < [0.25, 0.8]).all()
    assert np.abs(np.subtract(corners, pattern.corners)).max() < (3.5 if finned else 0.7)

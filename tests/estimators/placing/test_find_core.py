from dataclasses import replace

import numpy as np
import pytest

from support.cores import BARE, FINNED, PAINTED
from support.shared import reference
from tubewatch.estimators.finding import find_tubes
from tubewatch.estimators.inputs import UnusableError
from tubewatch.estimators.placing.search import find_core

CORES = {
    "finned": FINNED,
    "finned and upright": replace(FINNED, heading_deg=270, frame=(290, 150), mirrored=True),
    "wider than long": replace(FINNED, tubes=30, length=100, frame=(230, 150)),
    "two passes between headers": replace(FINNED, second_pass=9, second_strength=0.5, header=0.8),
    "painted with bright noses": replace(PAINTED, nose=1.5),
    "bare with three blocked": replace(BARE, blocked=(3, 4, 5)),
    "thin": replace(BARE, share=0.25),
    "two": replace(BARE, tubes=2),
    "one": replace(BARE, tubes=1),
}


def colder_than_the_room(core):
    slope = np.linspace(0, 0.2, core.frame[1])
    return 295 + slope - 5 * core.signal() + np.random.default_rng(0).normal(0, 0.03, core.frame)


@pytest.mark.slow
@pytest.mark.parametrize("name", CORES)
def test_a_core_is_found_and_counted_in_its_response_and_in_its_temperature(name):
    core = CORES[name].at_random(list(CORES).index(name))
    for picture in (core.response(), colder_than_the_room(core)):
        corners, tubes = find_core(picture)
        assert tubes == core.tubes
        assert np.abs(corners - core.corners()).max() < 1


@pytest.mark.slow
def test_a_core_with_no_stripes_needs_its_number_of_tubes():
    core = replace(PAINTED, nose=0.92, blur=1.2).at_random(1)
    with pytest.raises(UnusableError, match="give their number"):
        find_core(core.response())
    assert np.abs(find_core(core.response(), 16)[0] - core.corners()).max() < 1


def test_a_number_that_the_picture_contradicts_is_refused():
    with pytest.raises(UnusableError, match="shows 16 tubes, not 20"):
        find_core(FINNED.response(), 20)


@pytest.mark.filterwarnings("error")
def test_pictures_of_no_core_are_refused():
    noise = np.random.default_rng(0).normal(295, 0.05, (60, 80))
    for picture in (noise, noise + np.linspace(0, 3, 80), noise * 0, noise * np.nan, np.ones((1, 76))):
        with pytest.raises(UnusableError):
            find_core(picture)


def test_find_tubes_puts_a_box_on_every_nose_of_a_finned_core():
    core = FINNED.at_random(2)
    regions = find_tubes(colder_than_the_room(core))
    middles = core.pixels(0.5, np.arange(16))[0]
    assert [(sum(region.rows) - 1) / 2 for region in regions] == pytest.approx(middles, abs=0.7)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "tubes"), [("bank", 12), ("core", 16), ("good", 16), ("passes", 16)])
def test_the_reference_cores_are_counted_before_and_during_their_flush(case, tubes):
    frames = np.load(reference(f"cases/flush-{case}/frames.npz"))["frames"]
    assert find_core(frames[0])[1] == len(find_tubes(frames)) == tubes

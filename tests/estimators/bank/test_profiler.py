import numpy as np
import pytest

from tubewatch.estimators import BankView, Region
from tubewatch.estimators.bank.profiler import Profiler
from tubewatch.estimators.bank.regions import RegionLayout
from tubewatch.estimators.lockin.screen import Passed


@pytest.mark.parametrize("towards", ["bottom", "left"])
def test_counts_give_the_profiles_of_floats_although_most_frames_are_only_summed(towards):
    random = np.random.default_rng(1)
    wave = 200 * np.sin(np.arange(400) / 30)
    frames = np.rint(30_000 + wave[:, None, None] + random.normal(0, 80, (24, 24)) + random.normal(0, 3, (400, 24, 24)))
    frames[:, 3, 3], frames[70:, 4, 5], frames[101:104, 9, 13], frames[:150, 14, 14] = 0, 65535, 0, 0
    view = BankView((Region("A", (2, 22), (2, 10)), Region("B", (2, 22), (12, 20))), 1e-3, 0.0, towards)

    def profiles(kind):
        profiler = Profiler(RegionLayout(view, 5).boxes())
        return np.array([profiler.reduce(Passed(0, f.astype(kind).ravel(), 0, 65535, None), f.shape) for f in frames])

    counts, floats = profiles(np.uint16), profiles(np.float64)
    np.testing.assert_allclose(counts[:150], floats[:150], atol=1e-3)
    assert np.nanmax(np.abs(counts - counts[20] - (wave - wave[20])[:, None])[20:]) < 5

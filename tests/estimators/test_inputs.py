import numpy as np
import pytest

from tubewatch import estimators as api


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: api.SteadySettings(air_k=17.0), "add 273.15"),
        (lambda: api.CoolingSettings(air_k=17.0), "add 273.15"),
        (lambda: api.InverseSettings(None, 1e-3, bulk=21.0), "add 273.15"),
        (lambda: api.BankView((api.Region("T", (0, 9), (0, 2)),), 1e-3, 0.0, "down"), "not 'down'"),
        (lambda: api.LockIn(1.0).add_frame(api.Picture(0.0, np.ones((5, 4, 4)))), "one frame"),
        (lambda: api.LockIn(1.0).add_samples("power_w", [0, 1], [5.0]), "2 times came with 1"),
        (lambda: api.fit_resistances({"hot": [1.0, 2.0]}, [1.0]), "equally many"),
        (lambda: api.heat_balance(None, None, (1.0, 1.0), "counterflow", "mean"), "arrangement is one of"),
    ],
)
def test_a_likely_mistake_is_refused_in_words(mistake, words):
    with pytest.raises(ValueError, match=words):
        mistake()


def test_a_picture_may_be_a_list():
    assert api.Picture(0.0, [[1.0, 2.0]], offset_k=273.15).kelvin().tolist() == [[274.15, 275.15]]

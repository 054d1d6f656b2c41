import numpy as np
import pytest

from support.banks import COPPER, ROUND
from support.inspecting import inspect

TUBE = {"tubes": 1, "section": ROUND, "wall": COPPER, "fluid": {"boiling": True}, "method": {"kind": "lock-in"}}
CAMERA = {"frame_rate_hz": 4.0, "meter_rate_hz": 20.0}
HEATING = {"h_w_m2k": 4000.0, "power_w": 40.0, "room_loss_w_m2k": 0.0, "heating_starts_s": -20.0, "step_s": 0.125}


def test_a_copper_tube_reads_the_amplitude_and_lag_of_the_closed_form():
    found = inspect(80.0, camera=CAMERA, simulator=HEATING, **TUBE)
    details, watts = found.result.regions[0].details, found.result.summary["power_amplitude_w"]
    assert watts == pytest.approx(20, rel=0.002)
    assert details["amplitude_k"] / watts == pytest.approx(0.042358, rel=0.003)
    assert np.degrees(details["phase_lag_rad"]) == pytest.approx(17.542, abs=0.2)
    assert found.outcome.maps()["amplitude_2f_k"][30, 4] < 0.01
    assert [plot.title for plot in found.outcome.detail().plots] == ["Amplitude profile", "Phase lag profile"]


def test_steady_heating_is_no_data_with_the_reason():
    found = inspect(80.0, camera=CAMERA, simulator=HEATING | {"waveform": "levels", "levels": [1.0]}, **TUBE)
    assert found.statuses == {"T01": "no_data"} and found.warns("no excitation")

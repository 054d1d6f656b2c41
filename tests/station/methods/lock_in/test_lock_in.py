import re
from pathlib import Path

import numpy as np
import pytest

from support.banks import COPPER, ROUND
from support.inspecting import inspect, outcome_of
from tubewatch.station.rig import parse_rig
from tubewatch.stream.calibration import Linear
from tubewatch.stream.messages import Frame, Stamp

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


def locked(true_hz, periods=10):
    """Two regions of a noisy picture, of which only the first follows a sine of 0.5 K. The rig says 1 Hz."""
    regions = "".join(
        f"[[regions]]\nname = '{n}'\nrows = [0, 8]\ncolumns = [{c}, {c + 4}]\n" for n, c in [("A", 0), ("B", 4)]
    )
    method = f"[method]\nkind = 'lock-in'\nfrequency_hz = 1.0\nwindow_periods = {periods}.0\n"
    rig, noise = (
        parse_rig(f"[camera]\ndriver = 'external'\n{method}{regions}", Path("rig.toml")),
        np.random.default_rng(1),
    )
    frames = []
    for number in range(20 * periods):
        kelvin = 300 + 0.002 * number + noise.normal(0, 0.03, (8, 8))
        kelvin[:, :4] += 0.5 * np.sin(2 * np.pi * true_hz * number / 20)
        frames.append(Frame(Stamp("camera", number, 0, number * 50_000_000), kelvin, Linear()))
    return outcome_of(rig, frames).result.regions


@pytest.mark.parametrize(("true_hz", "periods"), [(1.0, 3), (1.0, 10), (1.005, 10)])
def test_a_region_with_no_signal_is_no_data_beside_one_that_has_it(true_hz, periods):
    live, dead = locked(true_hz, periods)
    assert (live.status, dead.status) == ("ok", "no_data") and "no response" in dead.reason
    assert live.details["amplitude_k"] == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("true_hz", [0.96, 0.98, 1.02, 1.04])
def test_a_frequency_a_few_per_cent_off_is_named_with_the_loss_of_the_closed_form(true_hz):
    live, _ = locked(true_hz)
    found_hz, loss = re.search(r"varies at ([\d.]+) Hz.* (\d+)% too low", live.reason).groups()
    assert live.status == "no_data" and float(found_hz) == pytest.approx(true_hz, abs=0.004)
    assert int(loss) / 100 == pytest.approx(1 - np.sinc(10 * (true_hz - 1)), abs=0.03)

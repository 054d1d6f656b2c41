"""The finite-volume bank against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tubewatch.drivers.simulator.bank import SimulatedBank
from tubewatch.drivers.simulator.design import Design, FinStrips, Tube
from tubewatch.drivers.simulator.sections import multiport_section, round_section, slab_section

LENGTH = 0.3
WATER_C = 4184.0
COPPER = Design(round_section(6e-3, 8e-3, 3e-3), LENGTH, (0.06, 0.24), 390.0, 8930 * 385.0, 998 * WATER_C, WATER_C)
FLAT = replace(COPPER, section=slab_section(16e-3, 1e-3, 0.5e-3, 1e-3), conductivity=200.0, wall_capacity=2700 * 900.0)
FLAT_AREA, FLAT_PERIMETER = 16e-6, 32e-3


def steady(design, tubes, power):
    bank = SimulatedBank(design, tubes, step_s=1e4)
    for _ in range(12):
        bank.step(power)
    return bank


def oscillation(design, tubes, frequency, settling_periods=1, steps=200):
    """The complex amplitude of the outer surface per watt, and its z."""
    bank = SimulatedBank(design, tubes, 1 / frequency / steps)
    turn, amplitude = 2 * math.pi / steps, 0
    for step in range((settling_periods + 1) * steps):
        bank.step((math.sin(turn * (step + 1)) - math.sin(turn * step)) / turn)
        if step >= settling_periods * steps:
            amplitude = amplitude + 2 / steps * bank.outer() * np.exp(-1j * turn * (step + 1))
    return amplitude, bank.z


def at(z, bank, values):
    return np.interp(z, bank.z, values)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("h", "amplitude_k_w", "lag_deg"), [(500, 0.130474, 68.366), (4000, 0.042358, 17.542), (20000, 0.0090377, 3.666)]
)
def test_a_round_tube_follows_the_bessel_solution(h, amplitude_k_w, lag_deg):
    amplitude, z = oscillation(replace(COPPER, boiling=True), [Tube("a", h, 0.01)], 0.05, settling_periods=4)
    middle = amplitude[0, len(z) // 2]
    assert abs(middle) == pytest.approx(amplitude_k_w, rel=1e-3)
    assert -np.degrees(np.angle(middle)) == pytest.approx(lag_deg, abs=0.1)


def test_a_thick_steel_slab_follows_the_hyperbolic_solution():
    k, capacity, wall, h, omega = 15.0, 7900 * 500.0, 2e-3, 5000.0, 2 * math.pi * 0.2
    section = slab_section(16e-3, 1e-3, wall, 0.2e-3)
    design = replace(COPPER, section=section, conductivity=k, wall_capacity=capacity, boiling=True)
    amplitude, z = oscillation(design, [Tube("a", h, 0.01)], 0.2, settling_periods=3)
    m = np.sqrt(1j * omega * capacity / k)
    uncooled = 1 / (1j * omega * capacity * 2 * 16e-3 * wall * LENGTH)
    expected = uncooled * (1 - h / (h * np.cosh(m * wall) + k * m * np.sinh(m * wall)))
    assert amplitude[0, len(z) // 2] == pytest.approx(expected, rel=2e-3)


def test_the_fluid_carries_an_oscillation_downstream():
    h, flow, omega = 2400.0, 0.004, 2 * math.pi * 0.1
    # A wall that conducts a thousandth as well is thin only if it is a thousandth as thick, with the same capacity.
    section = slab_section(16e-3, 1e-3, 0.5e-6, 1.0)
    design = replace(FLAT, section=section, wall_capacity=1000 * FLAT.wall_capacity)
    amplitude, z = oscillation(design, [Tube("a", h, flow)], 0.1, settling_periods=2)
    wall, film = 1j * omega * FLAT.wall_capacity * FLAT_AREA, h * FLAT_PERIMETER
    coupling = wall * film / (wall + film)
    decay = coupling + 1j * omega * FLAT.fluid_capacity * 16e-6
    fluid = coupling / wall / LENGTH / decay * (1 - np.exp(-decay * z / (flow * WATER_C)))
    seen = (z > 0.02) & (z < 0.28)
    np.testing.assert_allclose(amplitude[0, seen], ((1 / LENGTH + film * fluid) / (wall + film))[seen], rtol=2e-3)


def test_switching_on_warms_a_thin_wall_exponentially():
    bank = SimulatedBank(replace(FLAT, boiling=True), [Tube("a", 1000.0, 0.01)], 0.02)
    rises = []
    for _ in range(150):
        bank.step(30.0)
        rises.append(at(0.15, bank, bank.outer()[0]))
    film, times = 1000.0 * FLAT_PERIMETER, 0.02 * np.arange(1, 151)
    expected = 100.0 / film * (1 - np.exp(-times * film / (FLAT.wall_capacity * FLAT_AREA)))
    np.testing.assert_allclose(rises, expected, atol=2e-3 * expected[-1])


@pytest.mark.parametrize("seed", range(5))
def test_all_the_power_of_any_bank_leaves_with_the_fluid(seed):
    random = np.random.default_rng(seed)
    section = multiport_section(int(random.integers(1, 12)), *random.uniform(0.3e-3, 2e-3, 4), spacing=1e-3)
    fins = FinStrips(8e-3, 1e-3) if seed % 2 else None
    design = replace(FLAT, section=section, fins=fins, entrance=random.uniform(0, 10))
    tubes = [
        Tube(str(i), random.uniform(800, 6000), random.uniform(0.003, 0.03), random.uniform(0.5, 2)) for i in range(3)
    ]
    carried = steady(design, tubes, 100.0).fluid()[:, -1] @ [tube.flow * WATER_C for tube in tubes]
    assert carried == pytest.approx(100.0, rel=1e-3)


def test_a_multiport_section_has_its_drawings_areas():
    section = multiport_section(7, 2e-3, 1.2e-3, 0.4e-3, 0.5e-3, spacing=0.2e-3)
    found = section.areas.sum(), section.wetted.sum(), section.outer.sum(), section.flow_area
    np.testing.assert_allclose(found, [7 * (2.5 * 2.0 - 2.4) * 1e-6, 7 * 6.4e-3, 14 * 2.5e-3, 7 * 2.4e-6])


def test_heat_leaks_along_the_tube_past_an_electrode():
    h = 500.0
    bank = steady(replace(COPPER, boiling=True), [Tube("a", h, 0.01)], 3.0)
    film, z = h * math.pi * 6e-3, np.array([-0.03, -0.01, 0.01, 0.03])
    tail = np.exp(-abs(z) * math.sqrt(film / (390 * math.pi * 7e-6))) / 2
    expected = 10.0 / film * np.where(z < 0, tail, 1 - tail)
    np.testing.assert_allclose(at(z, bank, bank.outer()[0]), expected, atol=0.01)


def test_a_blocked_tube_loses_its_heat_to_the_room_alone():
    bank = steady(replace(FLAT, length=3.0, room_loss=10.0), [Tube("a", 2400.0, 0.0)], 3.0)
    assert at(1.5, bank, bank.outer()[0]) == pytest.approx(1.0 / (10.0 * FLAT_PERIMETER), rel=2e-3)


def test_a_fin_conducts_from_a_heated_tube_to_its_cold_neighbour():
    design = replace(FLAT, boiling=True, fins=FinStrips(height=8e-3, section=1.28e-3))
    bank = steady(design, [Tube("a", 1000.0, 0.01), Tube("b", 1000.0, 0.01, current=0.0)], 30.0)
    film, fin = 1000.0 * FLAT_PERIMETER, 200 * 1.28e-3 / 8e-3
    expected = np.linalg.solve([[film + fin, -fin], [-fin, film + fin]], [100.0, 0.0])
    np.testing.assert_allclose([at(0.15, bank, row) for row in bank.outer()], expected, rtol=3e-3)


def test_a_fin_delays_an_oscillation_as_its_closed_form_says():
    omega, height, section = 2 * math.pi * 0.2, 16e-3, 1.28e-3
    design = replace(FLAT, boiling=True, fins=FinStrips(height, section))
    amplitude, z = oscillation(design, [Tube("a", 2000.0, 0.01), Tube("b", 2000.0, 0.01, current=0.0)], 0.2, 2)
    m = np.sqrt(1j * omega * FLAT.wall_capacity / 200)
    own = (
        2000.0 * FLAT_PERIMETER + 1j * omega * FLAT.wall_capacity * FLAT_AREA + 200 * section * m / np.tanh(m * height)
    )
    other = -200 * section * m / np.sinh(m * height)
    expected = np.linalg.solve([[own, other], [other, own]], [1 / LENGTH, 0.0])
    np.testing.assert_allclose(amplitude[:, len(z) // 2], expected, atol=5e-3 * abs(expected[0]))


def test_h_falls_along_an_entrance_about_its_mean_over_the_view():
    bank = steady(replace(FLAT, boiling=True, entrance=0.1 / 0.01), [Tube("a", 2400.0, 0.01)], 30.0)
    z = np.linspace(0.06, 0.24, 200)
    h = 100.0 / FLAT_PERIMETER / at(z, bank, bank.outer()[0])
    assert h.mean() == pytest.approx(2400.0, rel=5e-3)
    assert h[0] / h[-1] == pytest.approx(((1 + 0.1 / 0.06) / (1 + 0.1 / 0.24)) ** (1 / 3), rel=3e-3)


def test_the_wall_is_hotter_past_a_dry_out():
    bank = steady(replace(FLAT, boiling=True), [Tube("a", 8000.0, 0.01, dry_out=0.15, dry_h=0.25)], 30.0)
    expected = 100.0 / FLAT_PERIMETER / np.array([8000.0, 2000.0])
    np.testing.assert_allclose(at([0.1, 0.22], bank, bank.outer()[0]), expected, rtol=0.015)
    assert not bank.fluid().any()

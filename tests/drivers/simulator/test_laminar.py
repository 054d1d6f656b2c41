"""Cells across a laminar port, against exact Nusselt numbers and an independent solution of seven ports."""

from dataclasses import replace

import numpy as np
import pytest

from tubewatch.drivers.simulator.bank import SimulatedBank
from tubewatch.drivers.simulator.design import Design, FinStrips, Tube
from tubewatch.drivers.simulator.film import laminar_tube
from tubewatch.drivers.simulator.ports import plates_port, rectangular_port, round_port
from tubewatch.drivers.simulator.sections import multiport_section

WATER_C, WATER_K = 4184.0, 0.598
PERIMETER = 7 * 6.4e-3
SEVEN = Design(
    multiport_section(7, 2e-3, 1.2e-3, 0.4e-3, 0.4e-3, 1.6e-3),
    0.3,
    (0.06, 0.24),
    200.0,
    2.43e6,
    998.2 * WATER_C,
    WATER_C,
    port=rectangular_port(7, 2e-3, 1.2e-3),
    fluid_conductivity=WATER_K,
)


def tube(flow=0.012, factor=1.0, design=SEVEN, **values):
    return laminar_tube(design, Tube("a", 0.0, flow, laminar=True, **values), factor)


def steady(design, tubes, power):
    bank = SimulatedBank(design, tubes, step_s=1e4)
    for _ in range(12):
        bank.step(power)
    return bank


def local_h(bank, z, watts_per_metre=100.0):
    return watts_per_metre / PERIMETER / np.interp(z, bank.z, bank.outer()[0] - bank.fluid()[0])


def history(design, z, times, **drive):
    bank, rises = SimulatedBank(design, [tube()], 0.02), [0.0]
    for _ in range(round(max(times) / 0.02)):
        bank.step(**drive)
        rises.append(np.interp(z, bank.z, bank.outer()[0]))
    return np.interp(times, 0.02 * np.arange(len(rises)), rises)


@pytest.mark.parametrize(
    ("port", "diameter", "nusselt"),
    [
        (round_port(2e-3), 2e-3, 4.364),
        (plates_port(16e-3, 1e-3), 2e-3, 8.235),
        (rectangular_port(7, 2e-3, 1.2e-3), 1.5e-3, 3.89),
        # Shah and London's values for a square and for sides of 1 to 8.
        (rectangular_port(1, 1e-3, 1e-3), 1e-3, 3.608),
        (rectangular_port(3, 1e-3, 8e-3), 16e-3 / 9, 6.490),
    ],
)
def test_far_downstream_the_nusselt_number_is_the_exact_one(port, diameter, nusselt):
    design = replace(SEVEN, port=port, view=(50.0, 51.0))
    assert tube(0.001, design=design).h * diameter / WATER_K == pytest.approx(nusselt, rel=5e-3)


@pytest.mark.parametrize(
    ("flow", "view", "h", "within"),
    [(0.01216, (0.06, 0.24), 2185, 5e-3), (0.00698, (0.06, 0.24), 1910, 5e-3), (0.01089, (0.0, 0.4), 2236, 1e-2)],
)
def test_the_true_h_is_the_steady_mean_over_the_view(flow, view, h, within):
    assert tube(flow, design=replace(SEVEN, view=view)).h == pytest.approx(h, rel=within)


@pytest.mark.slow
def test_the_steady_h_falls_along_the_thermal_entrance():
    found = local_h(steady(SEVEN, [tube()], 30.0), [0.06, 0.15, 0.24])
    np.testing.assert_allclose(found, [2747, 2113, 1887], rtol=0.01)


def test_the_wall_follows_a_step_of_power():
    # The reference's wall has one temperature, and the outer surface is up to 5 mK warmer than the wetted one.
    found = history(SEVEN, 0.15, [0.1, 0.3, 1.0, 3.0], power=30.0)
    np.testing.assert_allclose(found, [0.174, 0.440, 1.043, 1.350], atol=0.008)


def test_the_wall_follows_a_step_at_the_inlet():
    found = history(replace(SEVEN, tails=False), 0.182, [0.3, 0.6, 1.0, 2.0], inlet=1.0)
    np.testing.assert_allclose(found, [0.052, 0.284, 0.554, 0.912], atol=0.006)


def test_the_bulk_of_a_laminar_front_runs_at_the_speed_of_the_heat_balance():
    bank, arrival_s = SimulatedBank(replace(SEVEN, tails=False), [tube()], 0.1), 0.05
    for _ in range(120):
        bank.step(inlet=1.0)
        arrival_s = arrival_s + 0.1 * (1 - bank.fluid()[0])
    expected = bank.z * 16.8e-6 * (2.43e6 + 998.2 * WATER_C) / (0.012 * WATER_C)
    np.testing.assert_allclose(arrival_s[10:-10], expected[10:-10], atol=2e-3)


@pytest.mark.parametrize("factor", [0.5, 1.5])
def test_fouling_and_mixing_bring_the_stepped_tube_to_their_factor_on_h(factor):
    found = local_h(steady(SEVEN, [tube(0.01216, factor)], 30.0), np.linspace(0.061, 0.239, 90))
    assert found.mean() == pytest.approx(factor * 2185, rel=0.012)


def test_a_thick_deposit_evens_out_the_flux_round_a_port():
    # Shah and London, square duct: Nu is 3.608 with one temperature round the fluid's rim, and 3.091 with one flux.
    design = replace(SEVEN, port=rectangular_port(1, 1e-3, 1e-3), view=(50.0, 51.0))
    fouled = tube(0.001, 0.01, design)
    assert 1e-3 / WATER_K / (1 / fouled.h - fouled.fouling) == pytest.approx(3.091, rel=0.01)


def test_the_wall_of_a_laminar_tube_is_hotter_past_a_dry_out():
    design = replace(SEVEN, view=(0.2, 0.24))
    wet, dry = (steady(design, [tube(design=design, dry_out=at, dry_h=0.25)], 30.0) for at in (None, 0.15))
    np.testing.assert_allclose(local_h(dry, [0.1, 0.22]) / local_h(wet, [0.1, 0.22]), [1, 0.25], rtol=0.02)


def test_a_blocked_laminar_tube_warms_with_its_water():
    bank, rises = SimulatedBank(SEVEN, [tube(0.0)], 0.1), []
    for _ in range(60):
        bank.step(30.0)
        rises.append(np.interp(0.15, bank.z, bank.outer()[0]))
    assert rises[-1] - rises[-11] == pytest.approx(100 / (16.8e-6 * (2.43e6 + 998.2 * WATER_C)), rel=2e-3)


def test_all_the_power_of_a_finned_laminar_bank_leaves_with_the_fluid():
    tubes = [tube(0.012), tube(0.0), tube(0.005, 0.5), Tube("mixed", 6000.0, 0.05)]
    bank = steady(replace(SEVEN, fins=FinStrips(8e-3, 1.28e-3)), tubes, 100.0)
    assert bank.fluid()[:, -1] @ [each.flow * WATER_C for each in tubes] == pytest.approx(100.0, rel=1e-3)


def test_a_port_that_is_stirred_hard_behaves_as_a_lump_between_fins():
    design = replace(SEVEN, fins=FinStrips(8e-3, 1.28e-3), room_loss=10.0)
    lumps = [Tube("a", 2400.0, 0.012), Tube("b", 1500.0, 0.0), Tube("c", 3000.0, 0.006)]
    stirred = [replace(lump, laminar=True, mixing=1e5, fouling=1 / lump.h) for lump in lumps[:2]]
    one, other = SimulatedBank(design, lumps, 0.05), SimulatedBank(design, [*stirred, lumps[2]], 0.05)
    for _ in range(15):
        for bank in (one, other):
            bank.step(90.0, np.array([1.0, 2.0, -1.0]))
    for part in (SimulatedBank.outer, SimulatedBank.fluid, SimulatedBank.fins):
        np.testing.assert_allclose(part(other), part(one), atol=2e-3)

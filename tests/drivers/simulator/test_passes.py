"""Passes, forced air and clamps, against heat balances and closed forms. Both solvers are held to each."""

from dataclasses import replace

import numpy as np
import pytest

from tubewatch.drivers.simulator.bank import SimulatedBank
from tubewatch.drivers.simulator.design import Clamps, Design, FinStrips, Tube
from tubewatch.drivers.simulator.faults import Fault, Production
from tubewatch.drivers.simulator.ports import plates_port
from tubewatch.drivers.simulator.sections import slab_section

WATER_C, LENGTH = 4184.0, 0.3
METAL_J_MK, WATER_J_MK, PERIMETER = 2.43e6 * 16e-6, 998.2 * WATER_C * 16e-6, 32e-3
FLAT = Design(
    slab_section(16e-3, 1e-3, 0.5e-3, 1e-3),
    LENGTH,
    (0.0, LENGTH),
    200.0,
    2.43e6,
    998.2 * WATER_C,
    WATER_C,
    port=plates_port(16e-3, 1e-3),
    fluid_conductivity=0.598,
    tails=False,
    cells=60,
)
both_solvers = pytest.mark.parametrize("resolved", [False, True])


def tube(resolved, flow, in_pass=0, h=2400.0):
    """A mixed port, or a laminar one that is stirred so hard that its deposit sets its h."""
    lump = Tube("a", h, flow, in_pass=in_pass)
    return replace(lump, laminar=True, mixing=1e5, fouling=1 / h) if resolved else lump


def steady(design, tubes, **drive):
    bank = SimulatedBank(design, tubes, step_s=1e4)
    for _ in range(6):
        bank.step(**drive)
    return bank


def ends(bank):
    """The fluid at the two ends of each tube."""
    fluid = bank.fluid()
    return 1.5 * fluid[:, [0, -1]] - 0.5 * fluid[:, [1, -2]]


@both_solvers
def test_each_pass_runs_back_from_the_mixed_outflow_of_the_one_before(resolved):
    tubes = [tube(resolved, *values) for values in ((0.004, 0), (0.008, 0), (0.012, 1), (0.012, 2))]
    each_k = 25.0 / (0.012 * WATER_C)
    bank = steady(FLAT, tubes, power=100.0)
    along = bank.z / LENGTH
    expected = each_k * np.array([3 * along, 1.5 * along, 3 - along, 3 + along])
    np.testing.assert_allclose(ends(bank)[range(4), [1, 1, 0, 1]], each_k * np.array([3, 1.5, 3, 4]), rtol=1e-4)
    # Conduction along the wall carries a little heat upstream.
    np.testing.assert_allclose(bank.fluid(), expected, atol=0.03)


@both_solvers
def test_fins_between_two_passes_make_a_counterflow_exchanger(resolved):
    design = replace(FLAT, fins=FinStrips(8e-3, 1.28e-3))
    found = ends(steady(design, [tube(resolved, 0.002), tube(resolved, 0.002, 1)], power=20.0))
    rate, film = 0.002 * WATER_C, 2400.0 * PERIMETER
    units = LENGTH / (2 / film + 8e-3 / (200 * 1.28e-3)) / rate
    # The two streams' difference falls evenly from the whole rise at the inlet to nothing at the turn.
    np.testing.assert_allclose(found[:, 1], 20.0 / rate * (1 + units) / 2, rtol=0.006)
    assert found[1, 0] == pytest.approx(20.0 / rate)


@both_solvers
def test_a_front_leaves_the_last_pass_once_tubes_clamps_and_header_are_warm(resolved):
    design = replace(FLAT, turn_lag=0.3, clamps=Clamps(capacity=0.5))
    bank, arrival_s = SimulatedBank(design, [tube(resolved, 0.012), tube(resolved, 0.012, 1)], 0.05), 0.025
    for _ in range(240):
        bank.step(inlet=1.0)
        arrival_s += 0.05 * (1 - ends(bank)[1, 0])
    capacity = 2 * (LENGTH * (METAL_J_MK + WATER_J_MK) + 2 * 0.5)
    assert arrival_s == pytest.approx(capacity / (0.012 * WATER_C) + 0.3, rel=2e-3)


@both_solvers
def test_forced_air_cools_a_fin_as_its_closed_form_says(resolved):
    height, section, loss = 16e-3, 1.28e-3, 3000.0
    bank = steady(replace(FLAT, fins=FinStrips(height, section, loss)), [tube(resolved, 50.0)] * 2, inlet=1.0)
    m, film = np.sqrt(loss / (200 * section)), 2400.0 * PERIMETER
    root = film / (film + 200 * section * m * np.tanh(m * height / 2))
    expected = root * np.cosh(m * height * ((np.arange(20) + 0.5) / 20 - 0.5)) / np.cosh(m * height / 2)
    np.testing.assert_allclose(bank.fins()[0, 30], expected, rtol=3e-3)


@both_solvers
def test_the_heat_of_both_clamps_leaves_with_the_fluid(resolved):
    bank = steady(replace(FLAT, clamps=Clamps(heat=0.05), tails=True), [tube(resolved, 0.012)], power=50.0)
    carried_w = np.interp([LENGTH / 2, 1.0], bank.z, bank.fluid()[0]) * 0.012 * WATER_C
    np.testing.assert_allclose(carried_w, [27.5, 55.0], rtol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_every_pass_carries_the_same_mass(seed):
    tubes = tuple(Tube(f"T{i}", 2400.0, 0.01, in_pass=in_pass) for i, in_pass in enumerate([0, 0, 0, 1, 1, 2]))
    faults = Fault(("T0",), flow=0.5), Fault(("T3",), flow=0.5), Fault(("T5",), flow=0.0, parts=(2,))
    production = Production(FLAT, tubes, faults, spread=0.03, seed=seed)
    flows = [each.flow for each in production.truth(1)]
    assert sum(flows[:3]) == pytest.approx(sum(flows[3:5])) == pytest.approx(flows[5])
    assert [flows[5], flows[3] / flows[4]] == pytest.approx([0.025, 0.5], rel=0.07)
    assert not any(each.flow for each in production.truth(2))

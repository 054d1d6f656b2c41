"""Laminar ports against exact Nusselt numbers, and against a solver that resolves each port cell by cell."""

from dataclasses import replace

import numpy as np
import pytest

from tubewatch.estimators import Bank, Fins, Fluid, Multiport, Wall
from tubewatch.estimators.bank.drives import BankDrive, inlet_temperature, joule_heating
from tubewatch.estimators.bank.model import BankModel
from tubewatch.estimators.bank.parameters import Column, blank
from tubewatch.estimators.bank.ports import laminar_port

WATER = Fluid(998.2, 4184, 0.598, 0.001)
BANK = Bank(Multiport(7, 2e-3, 1.2e-3, 0.4e-3, 0.4e-3), Wall(200, 2700, 900), 0.4, WATER)
FREQUENCIES = (6 + 2j * np.pi * np.arange(200)) / 8


def tubes(*flows):
    x = blank(BANK, len(flows))
    x[:, Column.LAMINAR], x[:, Column.RATE] = 1, np.log(4184 * np.array(flows))
    return x


def step_response(drive, place, times):
    """By a damped Fourier series of period 8 s."""
    model = BankModel(BANK, drive, np.array([place - 1e-3, place + 1e-3]), FREQUENCIES, np.ones((1, 1), bool))
    terms = model.solve(tubes(0.012)).outer[0, 0] / FREQUENCIES * np.exp(np.outer(times, FREQUENCIES))
    return (terms.sum(axis=1) - terms[:, 0] / 2).real / 4


@pytest.mark.parametrize(("aspect", "exact"), [(None, 4.364), (0.0, 8.235), (0.6, 3.894), (1.0, 3.608), (0.25, 5.331)])
def test_developed_flow_has_the_nusselt_numbers_of_shah_and_london(aspect, exact):
    assert laminar_port(aspect).nusselt(np.array(np.inf)) == pytest.approx(exact, rel=2e-3)


def test_the_local_h_falls_along_the_entrance():
    model = BankModel(BANK, joule_heating(np.ones(1)), np.array([0.0, 0.4]), np.array([1j]), np.ones((1, 1), bool))
    found = [model.h_along(tubes(0.012), np.array([z - 1e-4, z + 1e-4]))[0, 0] for z in (0.06, 0.15, 0.24)]
    assert found == pytest.approx([2747, 2113, 1887], rel=0.01)


def test_the_wall_follows_a_step_of_heating():
    found = step_response(joule_heating(np.array([40.0])), 0.15, [0.1, 0.3, 1, 3])
    assert found == pytest.approx([0.174, 0.440, 1.043, 1.350], abs=0.015)


def test_the_wall_follows_a_step_at_the_inlet():
    found = step_response(inlet_temperature(1.0), 0.182, [0.3, 0.6, 1, 2])
    assert found == pytest.approx([0.052, 0.284, 0.554, 0.912], abs=0.012)


def test_a_later_pass_is_fed_all_the_heat_of_the_one_before():
    edges, covered = np.linspace(0, 0.4, 5), np.ones((3, 4), bool)
    model = BankModel(
        BANK, joule_heating(np.ones(3)), edges, np.array([1e-6 + 0j]), covered, passes=np.array([0, 0, 1])
    )
    x = tubes(0.004, 0.008, 0.012)
    assert model.fed(x, model.solve(x)).drive.kelvins[2, 0] == pytest.approx(2 / (0.012 * 4184), rel=1e-3)


def core_in_two_passes():
    """A model of finned tubes, the last a lump, at more nodes than the kernels take at once, and its parameters."""
    bank, nodes = replace(BANK, fins=Fins(0.008, 1e-4, 1.25e-3, 0.016)), 0.5 + 1j * np.linspace(0.5, 4, 11)
    seen = {"passes": np.array([0, 0, 1, 1]), "fin_weights": np.array([0.2, 0.15, 0.05])}
    drive = BankDrive(np.full((4, 1), 20.0), np.ones((1, 1)), electrodes=True)
    model = BankModel(bank, drive, np.linspace(0.02, 0.38, 7), nodes, np.ones((4, 6), bool), **seen)
    x = tubes(0.012, 0.009, 0.011, 0.010)
    x[3, Column.LAMINAR], x[:, Column.H], x[:, Column.CLAMP_MASS], x[:, Column.CLAMP_HEAT] = 0, 8.0, 0.1, 0.02
    x[:, Column.FOULING], x[:, Column.SMEAR], x[:, Column.SKEW], x[:, Column.STAGGER] = 0.1, 0.02, 0.02, 0.3
    return model, x


@pytest.mark.parametrize(
    ("name", "tube"),
    [*((name, 1) for name in ("RATE", "FOULING", "DELAY", "SMEAR", "SHARE", "CLAMP_HEAT", "PAINT_LAG")), ("H", 3)],
)
def test_the_slopes_by_one_tube_are_those_of_whole_solutions(name, tube):
    model, x = core_in_two_passes()
    (slopes,), moved = model.slopes(x, model.solve(x), [Column[name]]), x.copy()
    moved[tube, Column[name]] += 1e-3
    whole, reach = (model.solve(moved).outer - model.solve(x).outer) / 1e-3, slopes.shape[1] // 2
    near = [other for other in range(4) if abs(other - tube) <= reach]
    found = np.array([slopes[other, reach + tube - other] for other in near])
    assert np.abs(found - whole[near]).max() < 0.03 * np.abs(whole).max()


@pytest.mark.parametrize(
    "name", ["MIXING", "FILL", "AIR", "APPROACH", "CLAMP_MASS", "CLAMP_LAG", "CLAMP_WIDTH", "LAG", "TWIST", "STAGGER"]
)
def test_the_slopes_by_the_banks_parameters_are_those_of_whole_solutions(name):
    (model, x), column = core_in_two_passes(), Column[name]
    (slopes,), step = (
        model.slopes(x, model.solve(x), [column], shared={column}),
        1e-3 * (np.arange(len(Column)) == column),
    )
    whole = (model.solve(x + step).outer - model.solve(x - step).outer) / 2e-3
    assert np.abs(slopes[:, 0] - whole).max() < 0.01 * np.abs(whole).max()


def test_a_node_has_the_same_field_alone_as_among_many():
    model, x = core_in_two_passes()
    model = replace(model, drive=inlet_temperature(1.0))  # The cells of a heated bank depend on its nodes.
    alone = [replace(model, nodes=model.nodes[node, None]).solve(x).outer for node in (0, 7, 10)]
    assert model.solve(x).outer[..., [0, 7, 10]] == pytest.approx(np.concatenate(alone, axis=-1), abs=1e-5)

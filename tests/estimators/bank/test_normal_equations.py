"""The banded Jacobian and the solutions of its normal equations, against dense matrices and scipy."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from tubewatch.estimators.bank.jacobian import Jacobian
from tubewatch.estimators.bank.normal_equations import bounded_step, inverse


def test_a_jacobian_that_is_built_in_parts_has_the_products_of_the_dense_one():
    random, size = np.random.default_rng(0), 5
    # Column 0 is each tube's own and reaches its neighbours, 1 is shared but fixed in one tube, and 2 is not asked for.
    slots = np.array([[0, 4, 5], [1, 4, 5], [2, 5, 5], [3, 4, 5]])
    own, shared, unused = (random.normal(size=(4, band, 3, 2)) for band in (3, 1, 3))
    own[0, 0] = own[3, 2] = 0.0
    jacobian, dense = Jacobian(4), np.zeros((4, 6, size + 1))
    jacobian.add({(2, False): unused, (1, False): shared})
    jacobian.add({(0, False): own})
    for tube in range(4):
        dense[tube, :, slots[tube, 1]] = shared[tube].ravel()
        for other in range(max(tube - 1, 0), min(tube + 2, 4)):
            dense[tube, :, other] = own[tube, 1 + other - tube].ravel()
    dense, weights, values = dense[..., :size], random.uniform(size=4), random.normal(size=(2, 4, 6))
    chosen = jacobian.select(slots, [(0, False), (1, False)])
    assert jacobian.normal(chosen, weights, size) == pytest.approx(np.einsum("tdp,t,tdq->pq", dense, weights, dense))
    assert jacobian.times(chosen, values, size) == pytest.approx(np.einsum("tdp,atd->ap", dense, values))
    assert jacobian.summed(chosen, weights, size) == pytest.approx(np.einsum("tdp,t->pd", dense, weights))


def test_a_step_that_meets_a_limit_is_the_best_within_the_limits():
    design = np.random.default_rng(1).normal(size=(30, 5))
    data, limit = design @ [0.2, 4.0, -0.3, 0.1, -5.0], np.ones(5)
    step = bounded_step(design.T @ design, np.zeros(5), design.T @ data, -2 * limit, 2 * limit)
    assert step == pytest.approx(lsq_linear(design, data, (-2, 2), "bvls").x)


@pytest.mark.parametrize("corner", [1.0, 3.0], ids=["positive definite", "indefinite"])
def test_a_matrix_is_solved_whether_or_not_it_has_a_cholesky_factor(corner):
    matrix, right, far = np.array([[2.0, corner], [corner, 2.0]]), np.array([1.0, -3.0]), np.full(2, np.inf)
    assert inverse(matrix) @ matrix == pytest.approx(np.eye(2))
    assert matrix @ bounded_step(matrix, np.zeros(2), right, -far, far) == pytest.approx(right)


@pytest.mark.parametrize("border", [0, 12])
def test_a_large_banded_system_with_a_border_has_the_step_of_bounded_least_squares(border):
    random, own = np.random.default_rng(2), 200
    design = random.normal(size=(3 * own, own + border))
    design[:, :own] *= np.abs(np.arange(3 * own)[:, None] // 3 - np.arange(own)) <= 2
    truth, limit, added = random.uniform(-0.3, 0.3, own + border), np.ones(own + border), np.full(own + border, 0.1)
    truth[[20, 150, -1]] = 1.2, -1.2, 1.2
    damped, data = np.vstack([design, np.diag(np.sqrt(added))]), np.append(design @ truth, 0 * added)
    step = bounded_step(design.T @ design, added, damped.T @ data, -limit, limit)
    assert step == pytest.approx(lsq_linear(damped, data, (-1, 1), "bvls").x)

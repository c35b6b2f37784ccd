"""The coarsenings from pyamg, and the near null space on its way to them."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import sparsepwl as pwl
from sparsepwl.strategy import tuning
from tests.meshes import convection, strip, violation
from tests.reference import laplacian

Q, MODES, BOTTOM = strip(200, 7)
LOAD = 1e-6 * BOTTOM


def iterations(result):
    assert result.success
    assert result.stats.linear_solver == "pyamg"
    return result.stats.krylov_iterations


def bend(matrix=Q, load=LOAD, **options):
    return pwl.solve_qp(matrix, load, lb=None, linear_solver="pyamg", **options)


def test_modes_save_iterations_in_any_order_and_units():
    rng = np.random.default_rng(0)
    S = sparse.diags_array(10 ** rng.uniform(-3, 3, len(LOAD))).tocsr()[rng.permutation(len(LOAD))]
    modes = S @ MODES / (S.data**2)[:, None]
    dependent = np.c_[modes, modes[:, 0], 0 * LOAD]
    result = bend(S @ Q @ S.T, S @ LOAD, near_nullspace=dependent)
    assert 3 * iterations(result) < iterations(bend())
    exact = np.linalg.solve(Q.toarray(), -LOAD)
    np.testing.assert_allclose(result.x @ S, exact, atol=1e-6 * np.abs(exact).max())


@pytest.mark.parametrize("method", ["auto", "multilevel", "interior"])
def test_contact(method):
    lb = np.where(BOTTOM, -0.1, -np.inf)
    state = np.random.get_state()[1].copy(), np.random.get_state()[2]  # noqa: NPY002
    result = pwl.solve_qp(
        Q, LOAD, lb=lb, linear_solver="pyamg", near_nullspace=MODES, method=method
    )
    assert iterations(result)
    assert result.active_mask.any()
    assert violation(Q, LOAD, result.x, lb) < 1e-11
    np.testing.assert_equal(np.random.get_state()[1:3], state)  # noqa: NPY002


def test_auto_takes_it_where_a_factor_is_dear(monkeypatch):
    matrix, modes, bottom = strip(500, 9)
    monkeypatch.setattr(tuning, "DEAR_FACTOR", 0)
    assert iterations(pwl.solve_qp(matrix, 1e-8 * bottom, lb=None, near_nullspace=modes)) < 600


def test_nested_start_without_modes():
    result = pwl.gallery.get("obstacle", 20_000).solve(linear_solver="pyamg")
    assert iterations(result)
    assert result.nit <= 8


def test_ideal_restriction():
    A, q = convection(40)
    result = pwl.solve(A, -q, weights=0.01, linear_solver="pyamg")
    assert iterations(result) < 200
    np.testing.assert_allclose(0.01 * result.x.clip(0) + A @ result.x, -q, atol=1e-10)


def test_solver_keeps_its_own_modes():
    modes, plain = MODES.copy(), iterations(bend(near_nullspace=MODES))
    solver = pwl.Solver.qp(Q, lb=None, linear_solver="pyamg", near_nullspace=modes)
    modes[:] = 0
    assert iterations(pickle.loads(pickle.dumps(solver)).solve(LOAD)) == plain < iterations(bend())
    solver.update(4 * Q)
    assert iterations(solver.solve(LOAD, near_nullspace=MODES)) < 1.5 * plain
    with pytest.raises(pwl.InputError, match="near_nullspace is fixed"):
        solver.solve(LOAD, near_nullspace=modes)


def test_constraints_and_least_squares():
    A, rng = laplacian(12, 12), np.random.default_rng(0)
    b, row = rng.standard_normal(144), (np.ones((1, 144)), 1.0, 1.0)
    for solve, own in (pwl.solve_qp, {"constraints": row}), (pwl.nnls, {}):
        found = solve(A, b, linear_solver="pyamg", near_nullspace=np.ones(144), **own)
        np.testing.assert_allclose(found.x, solve(A, b, linear_solver="dense", **own).x, atol=1e-8)
    with pytest.raises(pwl.InputError, match="needs the matrix's entries"):
        pwl.solve_qp(aslinearoperator(A), b, linear_solver="pyamg")


@pytest.mark.parametrize(
    "modes", [np.ones((2, 3)), np.ones((3, 0)), np.ones((3, 1, 1)), 1.0, [1, np.nan, 1], "abc"]
)
def test_bad_modes(modes):
    for door in pwl.solve, pwl.solve_qp, pwl.solve_lcp, pwl.solve_ave, pwl.nnls, pwl.project_cone:
        with pytest.raises(pwl.InputError, match="near_nullspace"):
            door(3 * np.eye(3), np.ones(3), near_nullspace=modes)
    with pytest.raises(pwl.InputError, match="near_nullspace"):
        pwl.Solver.qp(np.eye(3), near_nullspace=modes)


def test_few_bounds_are_approached_from_inside():
    matrix, _, bottom = strip(600, 9)
    lb = np.where(bottom, -10.0, -np.inf)
    result = pwl.solve_qp(matrix, 1e-6 * bottom, lb=lb, method="interior")
    assert violation(matrix, 1e-6 * bottom, result.x, lb) < 1e-9
    assert result.nit <= 13

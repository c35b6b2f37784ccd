"""Small definite problems, which are solved with a bound on the error and without a plan."""

import numpy as np
import pytest
from scipy import optimize, sparse

import sparsepwl as pwl
from sparsepwl.reductions import working_set
from tests.planted import ROUTES, plant
from tests.reference import enumerate_solutions, laplacian, random_bounds, random_matrix


@pytest.fixture
def no_plan(monkeypatch):
    monkeypatch.setattr(
        "sparsepwl.strategy.prepared.attempt", lambda *_: pytest.fail("a plan was made")
    )


@pytest.mark.usefixtures("no_plan")
@pytest.mark.parametrize("door", ["solve", "solve_qp", "solve_lcp"])
def test_planted_solutions(door):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        problem = plant(rng, ROUTES["dense"](rng), door, degenerate=seed % 2)
        result = problem.solve()
        assert result.success
        assert problem.error(result.x) <= 2 * result.error_estimate < 1e-9


@pytest.mark.usefixtures("no_plan")
def test_a_ridge_and_an_l1_term():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 8)), rng.standard_normal(30)
    stacked = np.vstack([A, 2 * np.eye(8)]), np.append(b, np.full(8, -0.25))
    result = pwl.nnls(A, b, ridge=4.0, l1=0.5)
    np.testing.assert_allclose(result.x, optimize.nnls(*stacked)[0], atol=1e-14)


@pytest.mark.usefixtures("no_plan")
def test_a_solver_keeps_its_factor_only_while_it_serves():
    Q = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]])
    solver = pwl.Solver.pwl(Q)
    solver.solve([1.2, 2, -3])
    assert solver.solve([1.2, 2, -3]).nit == 0
    assert solver.solve([1.1, 2, -3]).stats.factorizations == 0
    for T, weight in (Q, 3.0), (2 * Q, 3.0):
        if T is not Q:
            solver.update(T)
        x = solver.solve([1.1, 2, -3], weights=weight).x
        np.testing.assert_allclose(weight * np.maximum(x, 0) + T @ x, [1.1, 2, -3], rtol=1e-14)


@pytest.mark.usefixtures("no_plan")
def test_a_solver_through_changing_segments():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 9))
    solver = pwl.Solver.qp(A.T @ A, lb=-0.1, ub=0.1)
    for b in rng.standard_normal((20, 40)):
        result, expected = solver.solve(-b @ A), optimize.lsq_linear(A, b, (-0.1, 0.1), "bvls")
        np.testing.assert_allclose(result.x, expected.x, atol=1e-14)
        np.testing.assert_allclose(result.dual, (A @ expected.x - b) @ A, atol=1e-13)
        assert result.active_mask.tolist() == expected.active_mask.tolist()
        assert solver.solve(-b @ A).stats.factorizations == 0


@pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")
def test_an_overflow_is_no_solution():
    assert not pwl.solve_qp(1e-200 * np.array([[2, 1], [1, 2]]), [-1e200, -1e200]).success


@pytest.mark.usefixtures("no_plan")
def test_unknowns_without_a_load_start_free():
    result = pwl.solve_qp(laplacian(30), -np.eye(30)[0])
    np.testing.assert_allclose(result.x, np.arange(30, 0, -1) / 31)
    assert result.nit == 1


@pytest.mark.usefixtures("no_plan")
def test_a_callback_sees_each_iterate_and_can_stop():
    Q, q, seen = [[2, -1], [-1, 2]], [-3, 1], []
    assert pwl.solve_qp(Q, q, callback=seen.append).x.tolist() == pwl.solve_qp(Q, q).x.tolist()
    np.testing.assert_allclose([step.x for step in seen], [[1.5, 0], [5 / 3, 1 / 3]])
    with pytest.warns(pwl.ConvergenceWarning):
        result = pwl.solve_qp(Q, q, callback=lambda _: True)
    assert (result.status, result.nit, result.x[1]) == ("stopped", 1, 0)


def test_random_bounds_against_enumeration():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        Q, q, bounds = random_matrix(rng, "spd", 4), rng.standard_normal(4), random_bounds(rng, 4)
        result = pwl.solve_qp(Q, q, lb=bounds[0], ub=bounds[1], x0=rng.standard_normal(4))
        np.testing.assert_allclose(result.x, next(enumerate_solutions(Q, q, *bounds)), atol=1e-9)


def test_a_loose_bound_on_the_error_leaves_the_problem_to_the_plan():
    Q = np.array([[1.0, 0.5e-10], [0.5e-10, 1e-20]])
    result = pwl.solve_qp(Q, [-1, 1], ub=[np.inf, 1.0])
    assert result.x.tolist() == [1, 0]
    assert result.error_estimate < 1e-14


@pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")
def test_the_limits_hold():
    Q, q = [[2, -1], [-1, 2]], [-3, 1]
    assert pwl.solve_qp(Q, q).nit == 2
    assert pwl.solve_qp(Q, q, max_iter=1).status == "iteration_limit"
    assert pwl.solve_qp(Q, q, time_limit=0).status == "time_limit"


def planted_rows(rng, n=8, m=16):
    """An ill-conditioned QP with two-sided rows, of which fewer than n are active at x."""
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    Q = basis * np.geomspace(1e-2, 1, n) @ basis.T
    Q, C, x = (Q + Q.T) / 2, rng.standard_normal((m, n)), rng.standard_normal(n)
    y = rng.choice([-1, 1], m) * rng.uniform(0.5, 1, m) * (np.arange(m) < n - 2)
    lower, upper = C @ x - (y >= 0) * rng.uniform(0.1, 1, m), C @ x + (y <= 0) * 0.3
    return Q, -Q @ x - y @ C, (C, lower, upper), x, y


@pytest.mark.usefixtures("no_plan")
def test_constraints_on_which_full_steps_fail():
    for seed in range(30):
        Q, q, rows, x, y = planted_rows(np.random.default_rng(seed))
        result = pwl.solve_qp(Q, q, lb=None, constraints=rows)
        assert abs(result.x - x).max() <= 2 * result.error_estimate * abs(x).max() < 1e-8
        np.testing.assert_allclose(result.multipliers, y, atol=1e-9)


@pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")
def test_an_empty_row_may_be_violated_by_rounding_alone(monkeypatch):
    Q, q, rows, x, _ = planted_rows(np.random.default_rng(0))

    def solve(limit):
        return pwl.solve_qp(Q, q, lb=None, constraints=[rows, (np.zeros((1, 8)), None, limit)])

    assert solve(-1e-3).status == "infeasible"
    monkeypatch.setattr("sparsepwl.strategy.prepared.attempt", None)
    np.testing.assert_allclose(solve(-1e-19).x, x, atol=1e-10)


@pytest.mark.usefixtures("no_plan")
def test_many_columns_of_a_complementarity_problem():
    rng = np.random.default_rng(0)
    skew, (x, slack) = rng.standard_normal((12, 12)), rng.uniform(0.1, 1, (2, 12, 40))
    M, free = 0.1 * np.eye(12) + skew - skew.T, rng.random((12, 40)) < 0.5
    result = pwl.solve_lcp(M, slack * ~free - M @ (x * free))
    assert abs(result.x - x * free).max() <= 2 * result.error_estimate < 1e-9


@pytest.mark.usefixtures("no_plan")
def test_many_projections_onto_a_simplex_that_is_given_twice():
    points = np.random.default_rng(0).standard_normal((6, 50))
    levels = (np.sort(points, axis=0)[::-1].cumsum(axis=0) - 1) / np.arange(1, 7)[:, None]
    result = pwl.solve_qp(np.eye(6), -points, constraints=(np.ones((2, 6)), 1, 1))
    np.testing.assert_allclose(result.x, np.maximum(points - levels.max(axis=0), 0), atol=1e-12)


@pytest.mark.parametrize("ridge", [0, 0.5])
def test_one_round_confirms_a_tall_sparse_lasso(ridge, monkeypatch):
    lasso, rounds = pwl.gallery.lasso(600, rows=6000, strength=0.02), []
    A, b, l1 = sparse.csr_array(lasso.matrix), lasso.vector, lasso.l1
    restricted = working_set._restricted
    monkeypatch.setattr(working_set, "_restricted", lambda *a: rounds.append(1) or restricted(*a))
    result = pwl.nnls(A, b, lb=None, l1=l1, ridge=ridge)
    x, misfit = result.x, A @ result.x - b
    moved = x - (misfit @ A + ridge * x)
    np.testing.assert_allclose(x, moved - np.clip(moved, -l1, l1), atol=1e-13)
    assert result.fun == pytest.approx((misfit @ misfit + ridge * x @ x) / 2 + l1 * abs(x).sum())
    assert (len(rounds), result.nit) == (1, 0)

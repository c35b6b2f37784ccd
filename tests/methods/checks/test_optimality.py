"""The test of optimality with constraints: what it must refuse, and what it must not lose."""

import re

import numpy as np
import pytest
from scipy import optimize, sparse

import sparsepwl as pwl
from tests import models
from tests.everyday.cases import case

pytestmark = pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")


def start_at(x, y):
    result = pwl.solve_qp(np.eye(1), [0.0])
    vars(result).update(x=np.array(x, float), multipliers=np.array(y, float))
    return result


@pytest.mark.parametrize("neighbour", [1.0, 1e20])
def test_huge_multipliers_excuse_no_error_in_the_gradient(neighbour):
    """The two rows are one, so that ±1e18 cancel. The third unknown only swells the objective."""
    rows, start = ([[1, 1, 0], [1, 1, 0]], 2, 2), start_at([1.75, 0.25, neighbour], [1e18, -1e18])
    given = {"lb": None, "constraints": rows, "x0": start, "method": "interior"}
    q = [0, 0, -neighbour]
    assert not pwl.solve_qp(np.eye(3), q, max_iter=0, **given).success
    result = pwl.solve_qp(np.eye(3), q, **given)
    assert result.success
    np.testing.assert_allclose(result.x, [1, 1, neighbour], rtol=1e-9)
    assert np.abs(result.multipliers).max() < 1e9


@pytest.mark.parametrize("tol", [1e-12, 1e-4])
def test_an_x_far_along_a_ray_is_no_solution(tol):
    Q, start = np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 1]]), [1e17, 1e17, 1]
    result = pwl.solve_qp(Q, [-1, -1, 0], constraints=([1, -1, 1], 1, 1), x0=start, tol=tol)
    assert result.status == "unbounded"


@pytest.mark.parametrize("heavy", [1e8, 1e14, 1e20])
@pytest.mark.parametrize("unit", [1.0, "heavy"])
def test_a_heavy_weight_excuses_no_light_unknown(heavy, unit):
    rng = np.random.default_rng(1)
    for _ in range(6):
        data, weights = rng.normal(np.arange(9) / 4), np.where(rng.random(9) < 0.6, heavy, 1.0)
        weights /= heavy if unit == "heavy" else 1.0
        rising = np.diff(np.eye(9), axis=0), 0, None
        result = pwl.solve_qp(np.diag(weights), -weights * data, lb=None, constraints=rising)
        right = optimize.isotonic_regression(data, weights=weights).x
        assert result.success or heavy > 1e14
        assert not result.success or np.abs(result.x - right).max() < 1e-9


@pytest.mark.parametrize("budget", [1e6, 1e12, 1e18])
@pytest.mark.parametrize("curvature", [0.0, 1.0])
def test_a_large_quantity_excuses_no_small_conflict(budget, curvature):
    """The small rows have no limit of their own, and ask for 3 ≤ x₁ = x₂ ≤ 2.99."""
    C = [[1, 1, 0, 1], [0, 1, -1, 0]]
    given = {"lb": [0, 3, 0, 0], "ub": [np.inf, np.inf, 2.99, np.inf]}
    rows = C, [budget, 0], [budget, 0]
    result = pwl.solve_qp(curvature * np.eye(4), np.ones(4), constraints=rows, **given)
    assert result.status == "infeasible"


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e7])
@pytest.mark.parametrize("n", [6, 150])
def test_a_residue_in_a_limit_changes_neither_the_route_nor_the_answer(n, unit):
    rng = np.random.default_rng(n)
    Q, q = sparse.diags_array(rng.uniform(1, 3, n)), unit * rng.normal(size=n)
    C = np.vstack([np.ones(n), np.arange(n) % 2, 1 - np.arange(n) % 2, np.arange(n) < 3])

    def solved(residue):
        low = unit * np.array([residue, 0, -2 * residue, -0.3])
        high = np.append(low[:3], unit * residue)
        return pwl.solve_qp(Q, q, lb=-unit / 2, ub=unit / 2, constraints=(C, low, high))

    clean, result = solved(0.0), solved(2.0**-53)
    assert (result.status, result.stats.method) == ("solved", clean.stats.method)
    assert result.nit <= clean.nit + 2
    np.testing.assert_allclose(result.x, clean.x, atol=1e-12 * unit)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e7])
def test_no_certificate_rests_on_a_residue(unit):
    """Nothing may be traded, and the budget is off by a unit of rounding, or by much more."""
    C = [[1, 1, 1], [1, 1, 0]]
    for miss, status in (2.0**-53, "solved"), (1e-9, "infeasible"):
        low, high = unit * np.array([[miss, -0.1], [miss, 0.1]])
        result = pwl.solve_qp(np.eye(3), [unit, 0, -unit], ub=0, constraints=(C, low, high))
        assert result.status == status


@pytest.mark.parametrize("k", [4, 12])
def test_a_conflict_within_the_tolerance_is_none(k):
    rng = np.random.default_rng(k)
    C = np.vstack([np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))])
    sums = (C @ rng.random(k * k)).astype(np.float32).astype(float)
    given = {"Q": np.eye(k * k), "q": rng.normal(size=k * k), "constraints": (C, sums, sums)}
    assert pwl.solve_qp(**given).status == "infeasible"
    result = pwl.solve_qp(**given, tol=1e-5)
    assert result.success
    np.testing.assert_allclose(C @ result.x, sums, rtol=1e-5)


@pytest.mark.parametrize("family", ["balancing", "just_in_time", "traffic"])
def test_a_solution_is_accepted_as_a_start(family):
    given = case(family, "repeated_rows", 0)
    first = pwl.solve_qp(**given)
    again = pwl.solve_qp(**given, x0=first)
    assert (again.status, again.nit) == ("solved", 0)
    assert np.array_equal(again.x, first.x)


def test_a_start_without_multipliers_is_neither_lost_nor_searched_for_again():
    data = np.sin(np.arange(300.0))
    right, rising = optimize.isotonic_regression(data).x, (np.diff(np.eye(300), axis=0), 0, 9)
    given = {"lb": None, "constraints": rising, "x0": right}
    result = pwl.solve_qp(sparse.eye_array(300), -data, **given)
    assert result.success
    assert result.nit <= 2
    cut_short = pwl.solve_qp(sparse.eye_array(300), -data, **given, method="interior", max_iter=3)
    assert cut_short.status == "iteration_limit"
    assert np.array_equal(cut_short.x, right)


@pytest.mark.parametrize("columns", [(), (2,)])
def test_almost_solved_names_a_tolerance_that_serves(columns):
    model = models.planted(np.random.default_rng(0), 1.0, 50, 90)
    given = sparse.diags_array(model.curvature), np.multiply.outer(model.q, np.ones(columns))
    result = pwl.solve_qp(*given, **model.keywords, tol=1e-25)
    assert (result.status, result.success) == ("almost_solved", False)
    assert re.search(r"constraints and \S+ in the gradient, and the duality gap", result.message)
    assert model.objective(result.x.reshape(90, -1)[:, 0]) == pytest.approx(
        model.objective(model.x), rel=1e-9
    )
    named = float(re.search(r"tol=(\S+)", result.message)[1])
    assert named <= 1e-8
    assert pwl.solve_qp(*given, **model.keywords, tol=named).success


def test_a_ridge_of_rounding_size_picks_the_least_solution_of_a_linear_program():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        C = rng.integers(-3, 4, (20, 50)) * (rng.random((20, 50)) < 0.1)
        x = rng.integers(0, 3, 50) * (rng.random(50) < 0.5)
        q = rng.integers(-2, 3, 20) @ C + rng.integers(0, 2, 50) * (x == 0)
        result = pwl.solve_qp(1e-12 * sparse.eye_array(50), q, constraints=(C, C @ x, C @ x))
        assert result.success
        assert q @ result.x == pytest.approx(q @ x, abs=1e-8)
        assert np.linalg.norm(result.x) <= np.linalg.norm(x) + 1e-3

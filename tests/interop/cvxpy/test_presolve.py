"""The presolve is right on awkward models, and where it is wrong the check of its answer tells."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

cp = pytest.importorskip("cvxpy")

from sparsepwl import Status  # noqa: E402
from sparsepwl.interop.cvxpy import SparsePWL, _presolve  # noqa: E402
from sparsepwl.interop.cvxpy._model import CvxpyModel  # noqa: E402
from sparsepwl.interop.cvxpy._solve import SolveCall  # noqa: E402
from sparsepwl.strategy.prepared import Prepared  # noqa: E402
from tests.interop.cvxpy import models  # noqa: E402

SEEDS = range(6)


@pytest.fixture
def fallbacks(monkeypatch):
    """The models that were solved without the presolve."""
    seen, solve = [], SolveCall._as_given
    monkeypatch.setattr(
        SolveCall, "_as_given", lambda run, model: seen.append(model) or solve(run, model)
    )
    return seen


def assert_agrees(problem, twin):
    expected = twin.solve(solver=cp.CLARABEL)
    assert problem.solve(solver=SparsePWL()) == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert problem.status == twin.status


@pytest.mark.parametrize("family", models.FAMILIES)
def test_awkward_models(family, fallbacks):
    for seed in SEEDS:
        assert_agrees(*family(np.random.default_rng(seed)))
    assert family is models.small_pivot or not fallbacks


@pytest.mark.parametrize(
    "family", [models.implied_balance, models.implied_total, models.small_pivot]
)
def test_the_check_makes_up_for_a_careless_presolve(family, monkeypatch):
    monkeypatch.setattr(_presolve, "CANCELLED", 0.0)
    monkeypatch.setattr(_presolve, "_PIVOT", 0.0)
    for seed in SEEDS:
        assert_agrees(*family(np.random.default_rng(seed)))


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("coupling", [0, 0.5])
@pytest.mark.parametrize("pivot", [1e-5, 1e-8, 1e-12])
def test_a_small_pivot_keeps_the_point_and_the_dual(pivot, coupling, inverted, fallbacks):
    Q, c = np.eye(3) + coupling, np.array([0.3, -1.1, 0.7])
    K = np.zeros((5, 5))
    K[:3, :3], K[3, 3], K[4, :4], K[:4, 4] = 2 * Q, 2, [-1, -1, -1, pivot], [-1, -1, -1, pivot]
    x, y = cp.Variable(3), cp.Variable()
    row = y == (cp.sum(x) - 1) / pivot if inverted else pivot * y == cp.sum(x) - 1
    cp.Problem(cp.Minimize(cp.quad_form(x, Q) + c @ x + y**2 + y), [row]).solve(solver=SparsePWL())
    found = [*x.value, y.value, row.dual_value / (pivot if inverted else 1)]
    np.testing.assert_allclose(found, np.linalg.solve(K, [*-c, -1, -1]), atol=1e-7)
    assert inverted or not fallbacks


@pytest.mark.parametrize("noise", [0, 1e-9, 1])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_close_fit_in_any_units_stays_reduced(unit, noise):
    rng, x, y = np.random.default_rng(0), cp.Variable(4), cp.Variable(9)
    A = unit * rng.normal(size=(9, 4))
    b = A @ rng.random(4) + unit * noise * rng.normal(size=9)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y - b)), [y == A @ x])
    problem.solve(solver=SparsePWL())
    np.testing.assert_allclose(problem.solver_stats.extra_stats.x, np.linalg.lstsq(A, b)[0])


@pytest.mark.parametrize("noise", [1e-7, 1e-10, 1e-13])
def test_the_rounding_of_a_close_fit_causes_no_second_solve(noise, fallbacks):
    rng, x = np.random.default_rng(0), cp.Variable(4)
    A = rng.normal(size=(9, 4))
    b = A @ rng.random(4) + noise * rng.normal(size=9)
    cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b))).solve(solver=SparsePWL())
    np.testing.assert_allclose(x.value, np.linalg.lstsq(A, b)[0], rtol=1e-10)
    assert not fallbacks


def fit():
    """The answer is x = (1, 0), with the value 4."""
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - [1, -2])), [x >= 0])


def spoil(monkeypatch, **changes):
    """Alter the result of every reduced problem."""
    solve = SolveCall._reduced
    monkeypatch.setattr(SolveCall, "_reduced", lambda *args: replace(solve(*args), **changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"x": np.array([1.000001, 0])},
        {"x": np.array([1.0, -2]), "dual": np.zeros(2)},
        {"dual": np.array([0, 4.00001])},
        {"status": Status.stalled, "success": False},
        {"status": Status.iteration_limit, "success": False},
        {"status": Status.unbounded, "success": False, "certificate": np.array([1.0, 0])},
        {"status": Status.infeasible, "success": False, "certificate": np.zeros(0)},
    ],
)
def test_a_wrong_answer_or_a_stall_is_solved_again(changes, monkeypatch, fallbacks):
    spoil(monkeypatch, **changes)
    problem = fit()
    assert problem.solve(solver=SparsePWL()) == pytest.approx(4, abs=1e-12)
    np.testing.assert_allclose(problem.constraints[0].dual_value, [0, 4], atol=1e-12)
    assert len(fallbacks) == 1


@pytest.mark.parametrize("family", [models.infeasible, models.unbounded])
def test_without_the_presolve_there_are_the_same_statuses(family, monkeypatch):
    monkeypatch.setattr(SolveCall, "_with_presolve", lambda *_: None)
    assert_agrees(*family(np.random.default_rng(0)))


def test_both_solves_have_one_deadline(monkeypatch):
    deadlines, begin = [], Prepared._begin

    def record(space, *args):
        begin(space, *args)
        deadlines.append(space.work.deadline)

    monkeypatch.setattr(Prepared, "_begin", record)
    spoil(monkeypatch, status=Status.stalled, success=False)
    fit().solve(solver=SparsePWL(), time_limit=1000)
    first, second = deadlines
    assert first == second < np.inf


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("limit", ["max_iter", "time_limit"])
def test_a_limit_of_the_caller_ends_the_solve(limit, fallbacks):
    (problem := fit()).solve(solver=SparsePWL(), **{limit: 0})
    assert (problem.status, fallbacks) == ("user_limit", [])


def model(rows, rhs, q=(0, 0), curvature=(0, 0), equalities=0):
    P, rows = sparse.csr_array(np.diag(curvature) * 1.0), sparse.csr_array(np.array(rows, float))
    return CvxpyModel(P, np.array(q, float), rows, np.array(rhs, float), [equalities], [(0, 2)])


def test_huge_terms_excuse_no_error():
    demand = model([[1, -1]], [1000], equalities=1)
    assert demand.accepts(np.array([1500.0, 500]), np.zeros(1), 1e-9)
    assert not demand.accepts(np.array([1e17 + 944, 1e17]), np.zeros(1), 1e-9)
    implied = model([[1, -1], [-1, 1]], [0, 0], q=[-1, 0])
    assert not implied.accepts(np.zeros(2), np.full(2, 1e16), 1e-9)


@pytest.mark.parametrize(("cost", "limit", "holds"), [(-1, 0, True), (1, 0, False), (-1, 1, False)])
def test_a_multiplier_needs_its_sign_and_an_active_row(cost, limit, holds):
    case = model([[1, 0]], [limit], q=[cost, 0])
    assert case.accepts(np.zeros(2), -case.q[:1], 1e-9) == holds


def test_certificates():
    y, ray = np.ones(2), np.array([1.0, 0])
    assert model([[1, 1], [-1, -1]], [1, -2]).proves_infeasible(y)
    assert not model([[1, 1], [-1, -1]], [2, -1]).proves_infeasible(-y)
    assert not model([[1, 1], [-1, -1 + 1e-10]], [1, -2]).proves_infeasible(y)
    assert not model([[1, 1], [-1, -1]], [0.3, -0.1 - 0.2]).proves_infeasible(y)
    assert model([[-1, 1]], [0], q=[-1, 0]).proves_unbounded(ray)
    assert not model([[-1, 1]], [0], q=[0, -1]).proves_unbounded(ray)
    assert not model([[-1, 1]], [0], q=[-1, 0], equalities=1).proves_unbounded(ray)
    assert not model([[1e-20, 1]], [0], q=[-1, 0]).proves_unbounded(ray)
    assert not model([[-1, 1]], [0], q=[-1, 0], curvature=[1e-20, 0]).proves_unbounded(ray)

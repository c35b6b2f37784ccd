"""Each problem here is solved only because of one method or guard."""

import copy
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import sparsepwl as pwl
from bench.suites.constraints import load
from sparsepwl.linear.protocol import LinearFailure
from sparsepwl.methods.checks.correction import Correction
from sparsepwl.methods.newton import semismooth
from sparsepwl.strategy import rules, traits, tuning
from sparsepwl.strategy.table import Rule
from tests import hard
from tests.methods.checks.test_certificates import kkt, network
from tests.problems.test_scales import check, warm_beside_a_heavy_block
from tests.reference import (
    clip_error,
    gallery_error,
    laplacian,
    no_flux,
    random_matrix,
    scaled_error,
)

pytestmark = pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")


@pytest.fixture(autouse=True)
def small_problems_follow_the_plan(monkeypatch):
    monkeypatch.setattr(tuning, "SAFELY_DEFINITE", 0)


def test_a_random_walk_with_drift():
    """Newton moves its fronts by one cell a step, and so does the central path."""
    n = 6000
    walk = sparse.diags_array([0.4, 0.6], offsets=[-1, 1], shape=(n, n)).tolil()
    walk[0, 0], walk[-1, -1] = 0.4, 0.6
    M = sparse.csr_array(sparse.eye_array(n) - (1 - 1e-6) * walk)
    wave = np.sin(np.arange(n) * 20 / n) + 0.5
    x = np.maximum(wave, 0)
    result = pwl.solve_lcp(M, 0.01 * (x - wave) - M @ x, max_iter=200)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-8)


def zero_one_system(seed, n):
    """The adjacency matrix of a sparse directed graph is singular, and far from monotone."""
    rng = np.random.default_rng(seed)
    T, x = sparse.csr_array(1.0 * (rng.random((n, n)) < 1.8 / n)), rng.standard_normal(n)
    return T, np.maximum(x, 0) + T @ x, x


@pytest.mark.parametrize("seed", range(6))
def test_singular_but_consistent_steps(seed):
    T, b, x = zero_one_system(seed, 40)
    result = pwl.solve(T, b, x0=x * (1 + 1e-6 * np.cos(np.arange(40))))
    assert result.success
    assert clip_error(T, b, 1, 0, np.inf, result.x) < 1e-9


@pytest.mark.parametrize("n", [10, 30])
@pytest.mark.parametrize("seed", range(8))
def test_no_answer_lies_far_along_a_null_vector(seed, n):
    """An unsolved run is no worse than its start, and its residual does not flatter it."""
    T, b, _ = zero_one_system(seed, n)
    result = pwl.solve(T, b)
    misfit = clip_error(T, b, 1, 0, np.inf, result.x) / np.abs(b).max()
    assert misfit <= (1e-9 if result.success else min(10, 1.001 * 10 * result.residual))


def test_the_residue_of_a_cancellation_proves_nothing():
    """x₀ + x₁ = 1, x₁ - x₂ = 0 and x₂ - x₁ = 1e-17: the last two contradict each other."""
    C = np.array([[1.0, 1, 0], [0, 1, -1], [0, -1, 1], [0, 1, 0]])
    M = np.block([[np.eye(3), -C.T], [C, np.zeros((4, 4))]])
    for gap, status in (1e-17, "solved"), (1e-9, "infeasible"):
        result = pwl.solve_lcp(M, np.array([1.0, 1, 1, -1, 0, -gap, 0]), lb=None)
        assert result.status == status
    np.testing.assert_allclose(pwl.solve_lcp(M, [1, 1, 1, -1, 0, -1e-17, 0], lb=None).x[0], 1)


def test_an_unsolved_qp_is_no_higher_than_its_start():
    Q, q = no_flux(40), np.full(40, -1.0)
    for steps in range(1, 12):
        assert pwl.solve_qp(Q, q, method="interior", max_iter=steps).fun <= 0


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copied_solver_goes_on_from_its_last_answer(clone):
    Q, q = laplacian(20, 20), np.sin(np.arange(400) / 30)
    solver = pwl.Solver.qp(Q, ub=3.0)
    first, other = solver.solve(q), clone(solver)
    again = other.solve(q)
    assert (again.success, again.nit) == (True, 0)
    np.testing.assert_allclose(again.x, first.x, atol=1e-10)
    assert other.solve(-9 * np.ones(400)).x.max() == 3
    assert solver.solve(q).nit == 0


#: Each case fails if the part of the solver that it is named for is switched off.
NEEDS = {
    "path following": (hard.check_indefinite, 7, 14),
    "trying every segment": (hard.check_indefinite, 4, 8),
    "a warm proximal start": (test_singular_but_consistent_steps, 25),
    "the floor of an unloaded row": (hard.check_decay, 2),
    "a floor that no heavy block raises": (hard.check_decay, 6),
    "the rounding in the estimate": (hard.check_estimate, 54),
    "iterating past a small eigenvalue": (hard.check_hidden_mode, 0),
    "doubting Cholesky on a singular Gram matrix": (hard.check_dependent_columns, 280),
    "judging a moving block alone": (hard.check_unbalanced, 0, "solve", "block"),
    "comparing x with a solve from the origin": (hard.check_unbalanced, 1, "solve", "unknowns"),
    "a correction's local size": (hard.check_unbalanced, 1, "solve_qp", "block"),
    "the left null vector": (hard.check_unbalanced, 0, "solve_lcp", "rows"),
    "refuting by a correction": (hard.check_unbalanced, 2, "solve", "unknowns"),
    "the curvature along a certificate": (hard.check_contrast, 1),
    "the curvature of rounded entries": (hard.check_contrast, 4),
    "a misfit in an unsolved residual": (test_no_answer_lies_far_along_a_null_vector, 21, 30),
    "freeing only the keenest column": (hard.check_least_squares, 657),
    "weaker springs": (hard.check_least_squares, 0),
    "accepting an exact fit": (hard.check_least_squares, 105),
    "a first descent on A": (hard.check_least_squares, 45),
}


@pytest.mark.parametrize("part", NEEDS)
def test_a_case_that_needs(monkeypatch, part):
    # These small fits stand for those that are too large for one dense QR factorization.
    monkeypatch.setattr("sparsepwl.methods.newton.mending.serves", lambda *_: False)
    check, *arguments = NEEDS[part]
    check(*arguments)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    "check",
    [hard.check_decay, hard.check_estimate, hard.check_hidden_mode, hard.check_transport],
)
def test_hard_families(check, seed):
    check(seed)


@pytest.mark.parametrize("seed", range(40))
def test_pivoting_alone_solves_a_p_matrix(monkeypatch, seed):
    """The other methods have solved every one that was tried, but only this one is sure to."""
    monkeypatch.setattr(rules, "METHODS", [Rule("pivoting", semismooth.pivoting, traits.always)])
    rng = np.random.default_rng(seed)
    M, z = random_matrix(rng, "positive", 6), rng.standard_normal(6)
    M = M + 3 * (M - M.T)
    result = pwl.solve_lcp(M, np.maximum(-z, 0) - M @ np.maximum(z, 0))
    assert result.success
    np.testing.assert_allclose(result.x, np.maximum(z, 0), atol=1e-9)


def test_a_far_start_costs_an_iteration_no_extra_steps():
    Q, q = laplacian(20, 20), np.sin(np.arange(400) / 30)
    near, far = (pwl.solve(Q, q, x0=x0, linear_solver="krylov").nit for x0 in (0, 1e100))
    assert far <= near + 5


def test_a_heavy_row_costs_least_squares_few_steps():
    y = np.random.default_rng(0).standard_normal(400) / 80
    A = sparse.vstack([sparse.eye_array(400), np.full((1, 400), 1e7)])
    result = pwl.nnls(A, np.append(y, 1e7))
    assert result.success
    # So heavy a row makes x the projection of y on the simplex.
    level = ((np.cumsum(np.sort(y)[::-1]) - 1) / np.arange(1, 401)).max()
    np.testing.assert_allclose(result.x, np.maximum(y - level, 0), atol=1e-9)
    assert result.nit < 45


def test_a_degenerate_beam_is_finished_by_gradient_steps():
    problem = pwl.gallery.chenhark(14_000)
    result = problem.solve()
    assert result.success
    assert gallery_error(problem, result.x) < 1e-9
    assert result.nit < 60


@pytest.mark.parametrize("power", [9, 12, 15])
def test_a_large_multiplier_is_no_floor_for_a_constraint(power):
    """The rows ask for x ≥ 1.000001 and x ≤ 1."""
    M = [[1.0, -1, 1], [1, 0, 0], [-1, 0, 0]]
    assert not pwl.solve_lcp(M, [10.0**power, -1 - 1e-6, 1], lb=[None, 0, 0]).success


@pytest.mark.parametrize("big", [1e8, 1e12, 1e16, 1e20])
def test_a_start_on_a_huge_bound_is_no_solution(big):
    q = np.arange(9.0) - 4
    result = pwl.solve_qp(no_flux(9), q, lb=-big, ub=big, x0=big)
    assert not result.success or np.abs(no_flux(9) @ result.x + q).max() < 1e-7


def test_an_operator_gets_no_floor_from_a_heavy_block():
    check("plate", "solve_lcp", warm_beside_a_heavy_block, 0, wrap=aslinearoperator)


def test_a_nonsymmetric_matrix_of_high_contrast_is_not_refuted():
    A = network(np.random.default_rng(0), 6, 1e11) + sparse.diags_array(1.0 * (np.arange(36) < 6))
    rows = np.linspace(1, 3, 36)
    result = pwl.solve_lcp(sparse.diags_array(rows) @ A, -rows)
    assert result.success
    # The whole load of 36 leaves through the six grounded nodes.
    assert result.x[:6].sum() == pytest.approx(36, rel=1e-3)
    assert scaled_error(A, -np.ones(36), 0, np.inf, result.x) < 1e-9


def test_without_a_correction_a_runaway_is_still_no_solution(monkeypatch):
    def fail(*_):
        raise LinearFailure("no back end")

    monkeypatch.setattr(Correction, "__init__", fail)
    result = pwl.solve_qp(laplacian(9), -np.ones(9))
    assert (result.success, result.error_estimate) == (True, None)
    np.testing.assert_allclose(result.x, np.arange(1, 10) * np.arange(9, 0, -1) / 2)
    assert "could not be estimated" in result.message
    assert not pwl.solve_qp(no_flux(9), np.full(9, -1e-3), x0=1e14, max_iter=0).success


def test_an_unsolved_system_returns_no_runaway(shared_data):
    T = pwl.io.read_matrix(shared_data / "indefinite/rajat19.mtx.gz")
    x = np.random.default_rng(0).standard_normal(T.shape[0])
    b = np.maximum(x, 0) + T @ x
    result = pwl.solve(T, b, max_iter=12)
    assert clip_error(T, b, 1, 0, np.inf, result.x) <= 10 * np.abs(b).max()


def test_a_spring_that_is_too_weak_is_stiffened_again(shared_data):
    """The rows of this network are dependent, so its multipliers can drift along a null vector."""
    qp = load(shared_data / "maros-meszaros/QSHELL.mat")
    Q, q, equal = qp.Q, qp.q, qp.lower == qp.upper
    above, below = np.isfinite(qp.lower) & ~equal, np.isfinite(qp.upper) & ~equal
    C = sparse.vstack([qp.C[equal], qp.C[above], -qp.C[below]])
    d = np.concatenate([qp.lower[equal], qp.lower[above], -qp.upper[below]])
    M, v, lb = kkt(Q, q, C, d, np.arange(len(d)) < equal.sum())
    lb[: len(q)] = qp.lb
    result = pwl.solve_lcp(M, v, lb=lb, ub=np.append(qp.ub, np.full(len(d), np.inf)))
    x = result.x[: len(q)]
    assert result.success
    assert x @ Q @ x / 2 + q @ x == pytest.approx(1.5726368e12, rel=1e-7)  # the published optimum

"""`solved` is never false, and every other ending is reported as what it is."""

import dataclasses

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl import gallery
from tests.reference import BACK_ENDS, box_error, check_certificate, clip_error, laplacian, no_flux

pytestmark = pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")

METHODS = ["auto", "newton", "multilevel", "interior"]
OBSTACLE = gallery.obstacle(40)
CYCLING = np.array([[-2.0, 3.0], [-1.0, 1.0]]), np.array([-5.0, -3.0])


def test_newton_reports_a_cycle():
    seen = []
    with pytest.warns(pwl.ConvergenceWarning, match="stalled.*cycles"):
        result = pwl.solve(*CYCLING, x0=[0, 0], method="newton", callback=seen.append)
    assert (result.status, result.success) == ("stalled", False)
    np.testing.assert_allclose([step.x for step in seen], [[4, 1], [-1, -2]])


@pytest.mark.parametrize("x0", [(0, 0), (1, 1), (-1, 1), (1, -1), (4, 1), (-1, -2), (1e30, 1e30)])
def test_auto_escapes_the_cycle(x0):
    np.testing.assert_allclose(pwl.solve(*CYCLING, x0=x0).x, [2, -1])


@pytest.mark.parametrize("transpose", [False, True])
def test_murtys_example_takes_few_steps(transpose):
    M = np.eye(60) + 2 * np.triu(np.ones((60, 60)), 1)
    result = pwl.solve_lcp(M.T if transpose else M, -np.ones(60))
    assert np.array_equal(result.x, np.eye(60)[0 if transpose else -1])
    assert result.nit < 70


def test_nonsymmetric_m_matrix_with_a_far_front():
    matrix = laplacian(4000)
    M, q = (
        matrix - 1e-3 * sparse.triu(matrix, 1) - 1e-3 * sparse.eye_array(4000),
        np.full(4000, 1e-7),
    )
    q[0] = -1
    result = pwl.solve_lcp(M, q)
    assert result.success
    assert box_error(M, q, 0, np.inf, result.x) < 1e-10
    assert result.nit < 80


@pytest.mark.parametrize("method", METHODS)
def test_limits_return_the_best_point_inside_the_bounds(method):
    for status, steps, options in [
        ("iteration_limit", 0, {"max_iter": 0}),
        ("iteration_limit", 1, {"max_iter": 1}),
        ("time_limit", 0, {"time_limit": 0}),
        ("stopped", 1, {"callback": lambda step: step.nit == 1}),
    ]:
        with pytest.warns(pwl.ConvergenceWarning, match=status):
            result = OBSTACLE.solve(method=method, **options)
        assert (result.status, result.nit, len(result.history)) == (status, steps, steps)
        assert np.all((OBSTACLE.lb <= result.x) & (result.x <= OBSTACLE.ub))
        assert 1e-12 < result.residual <= 1
        assert result.fun <= OBSTACLE.solve(max_iter=0).fun


@pytest.mark.parametrize("method", METHODS)
def test_interrupt_reaches_the_caller(method):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        OBSTACLE.solve(method=method, callback=interrupt)


def test_prints_only_when_asked(capfd):
    OBSTACLE.solve(linear_solver="amg")
    assert capfd.readouterr() == ("", "")
    result = OBSTACLE.solve(verbose=True)
    assert len(capfd.readouterr().out.splitlines()) == result.nit


def test_result_is_frozen_and_restarts_a_run():
    result = OBSTACLE.solve()
    np.testing.assert_allclose(result.dual, OBSTACLE.matrix @ result.x + OBSTACLE.vector)
    assert result.fun == pytest.approx(result.x @ (result.dual + OBSTACLE.vector) / 2)
    assert OBSTACLE.solve(x0=result).nit == 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.status = "solved"


@pytest.mark.parametrize("linear_solver", BACK_ENDS)
def test_repeats_bit_for_bit_and_leaves_the_global_generator(linear_solver):
    plate = gallery.plate(16)
    before = np.random.get_state()  # noqa: NPY002
    first, second = (plate.solve(linear_solver=linear_solver) for _ in range(2))
    assert first.success
    assert np.array_equal(first.x, second.x)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("linear_solver", ["auto", *BACK_ENDS])
@pytest.mark.parametrize("load", [1.0, -1.0, 0.0])
def test_negative_curvature_even_where_every_unknown_is_pinned(method, linear_solver, load):
    Q = laplacian(15, 15) - 0.1 * sparse.eye_array(225)
    result = pwl.solve_qp(Q, np.full(225, load), ub=1, method=method, linear_solver=linear_solver)
    assert result.status == "not_convex"


def test_curvature_of_fixed_unknowns_does_not_count():
    assert pwl.solve_qp([[1, 2], [2, -1]], [-3, 0], lb=[0, 1], ub=[5, 1]).x == pytest.approx(1)


def test_residual_ignores_units():
    rng = np.random.default_rng(0)
    Q, q, x = laplacian(30), rng.standard_normal(30), rng.random(30) * (rng.random(30) < 0.5)
    d = 10 ** rng.uniform(-6, 6, 30)
    scaled = 1e9 * sparse.diags_array(d) @ Q @ sparse.diags_array(d)
    plain = pwl.solve_qp(Q, q, x0=x, max_iter=0).residual
    assert pwl.solve_qp(scaled, 1e9 * d * q, x0=x / d, max_iter=0).residual == pytest.approx(plain)


def test_huge_multiplier_hides_nothing():
    assert pwl.solve_qp(np.eye(2), [1e30, -1], x0=[0, 0.5], max_iter=0).residual > 0.3


@pytest.mark.parametrize("linear_solver", BACK_ENDS)
def test_huge_multiplier_leaves_the_others_exact(linear_solver):
    q = np.append(1e30, np.sin(np.arange(50) / 5))
    x = pwl.solve_qp(laplacian(51), q, linear_solver=linear_solver).x
    assert box_error(laplacian(51), q, 0, np.inf, x) < 1e-9


@pytest.mark.parametrize("far", [1e10, 1e14, 1e17, 1e200])
def test_runaway_iterate_is_no_solution(far):
    options = {"x0": np.full(20, far), "max_iter": 0}
    q = np.sin(np.arange(20.0))
    q -= q.mean() + 1e-3
    assert pwl.solve_qp(no_flux(20), q, **options).residual > 1e-7
    assert pwl.solve_lcp(np.arange(1, 21)[:, None] * no_flux(20), q, **options).residual > 1e-7


@pytest.mark.parametrize("sides", [(7,), (30, 30), (100, 100)])
def test_no_flux(sides):
    T = no_flux(*sides)
    load = np.random.default_rng(0).standard_normal(T.shape[0])
    load -= load.mean()
    result = pwl.solve(T, load + 1e-3)
    assert result.success
    assert clip_error(T, load + 1e-3, 1, 0, np.inf, result.x) < 1e-9
    assert pwl.solve_qp(T, load).success
    result = pwl.solve(T, load - 1e-3)
    assert result.status == "infeasible"
    check_certificate(T, 1e-3 - load, 0, np.inf, result.certificate, 1.0)
    result = pwl.solve_qp(T, load - 1e-3)
    assert result.status == "unbounded"
    check_certificate(T, load - 1e-3, 0, np.inf, result.certificate)


def test_runaway_cannot_hide_behind_a_smooth_solution():
    Q, wave = no_flux(300), np.cos(np.pi * (np.arange(300) + 0.5) / 300)
    for far in np.logspace(5, 12, 15):  # Q x + q is -1e-6 everywhere, so there is no minimum
        result = pwl.solve_qp(Q, -Q @ (1e4 * wave) - 1e-6, x0=1e4 * wave + far, max_iter=0)
        assert not result.success


def test_zero_rows():
    Q = sparse.diags_array([1.0, 0.0, 0.0, 0.0])
    result = pwl.solve_qp(Q, [-1, 2, -1e-20, 0], ub=[9, 9, 5, 9])
    np.testing.assert_allclose(result.x[:3], [1, 0, 5], rtol=1e-12)
    result = pwl.solve_qp(Q, [-1, 2, -1e-20, 0])
    assert result.status == "unbounded"
    assert np.array_equal(result.certificate, [0, 0, 1, 0])


@pytest.mark.parametrize(("n", "seed"), [*((1000, seed) for seed in range(12)), (6000, 5)])
def test_degenerate_problems_of_half_rank(n, seed):
    """Such a band also has singular values at every scale down to rounding."""
    rng = np.random.default_rng(seed)
    diagonals = [rng.standard_normal(n - k) for k in range(2 + seed % 3)]
    B = sparse.diags_array(diagonals, offsets=range(len(diagonals))).tocsr()[::2]
    A, z = B.T @ B, rng.standard_normal(n) * (rng.random(n) < 0.7)
    lb = rng.standard_normal(n) * (seed % 2)
    q = np.maximum(-z, 0) - A @ (lb + np.maximum(z, 0))
    result = pwl.solve_qp(A, q, lb=lb)
    assert result.success
    assert box_error(A, q, lb, np.inf, result.x) < 1e-8
    assert pwl.solve(A, np.maximum(z, 0) + A @ z).success


@pytest.mark.parametrize("door", [pwl.solve, pwl.solve_qp, pwl.nnls])
def test_a_stall_near_the_solution_says_so(door):
    load = np.random.default_rng(0).uniform(1, 2, 20)
    given = laplacian(20), -load if door is pwl.solve_qp else load
    result = door(*given, tol=1e-30)
    assert (result.status, result.success) == ("almost_solved", False)
    again = door(*given, tol=float(result.message.split("tol=")[1].split()[0]))
    assert again.success
    np.testing.assert_allclose(result.x, again.x, rtol=1e-9)


LINE = laplacian(120)


@pytest.mark.parametrize(
    ("matrix", "ub", "words"),
    [
        (abs(LINE), np.inf, "because the matrix is positive definite"),
        (LINE + 3 * (sparse.triu(LINE) - sparse.tril(LINE)), np.inf, "is positive definite"),
        (LINE - 0.5 * sparse.triu(LINE, 1), np.inf, "because the matrix is an M-matrix"),
        (-LINE, 1.0, "because every unknown has finite bounds"),
        (-LINE, np.inf, "there may be no solution"),
        (no_flux(120), np.inf, "there may be no solution"),
    ],
)
def test_a_stall_doubts_no_solution_that_is_known_to_exist(monkeypatch, matrix, ub, words):
    monkeypatch.setattr("sparsepwl.strategy.rules.METHODS", ())
    result = pwl.solve_lcp(matrix, -np.ones(120), ub=ub)
    assert result.status == "stalled"
    assert words in result.message

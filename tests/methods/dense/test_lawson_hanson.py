"""Ill-conditioned and nearly exact least squares, against SciPy's nnls on an equivalent problem."""

import numpy as np
import pytest
from scipy import optimize

import sparsepwl as pwl
from sparsepwl.methods.dense import lawson_hanson
from tests.hard import check_least_squares, check_misfit

FAMILIES = ["decays", "monomials", "blur", "columns", "rows"]


def design(rng, family):
    m, n = rng.integers(8, 60, 2)
    t = np.linspace(0, 1, m)[:, None]
    if family == "decays":
        return np.exp(-t * np.geomspace(0.3, 300, n))
    if family == "monomials":
        return t ** np.arange(3 + n // 3)
    if family == "blur":
        return np.exp(-(((t - np.linspace(0, 1, n)) / rng.uniform(0.05, 0.3)) ** 2))
    if family == "columns":
        return rng.normal(size=(m, n)) * 10 ** rng.uniform(-4, 4, n)
    factors = rng.normal(size=(m, 3)) @ rng.normal(size=(3, n))
    return (7 + factors + 1e-6 * rng.normal(size=(m, n))) * 10 ** rng.uniform(-2, 6, (m, 1))


def observed(rng, exact):
    noise = rng.choice([0, 1e-10, 1e-8, 1e-5, 1e-2]) * abs(exact).mean()
    return exact + noise * rng.normal(size=exact.shape)


def nnls(A, b):
    return optimize.nnls(A, b, maxiter=99999)[0]


def mixture(A, b):
    """With a sum of 1 the misfit is (A - b) x, and so only the direction of x has to be found."""
    shifted = A - b[:, None]
    shifted /= np.linalg.norm(shifted, axis=0).min()
    x = nnls(np.vstack([shifted, np.ones(A.shape[1])]), np.append(0 * b, 1))
    return x / x.sum()


def check_multipliers(A, b, C, result):
    x, y = result.x, result.multipliers
    gradient = A.T @ (A @ x - b) + C.T @ y
    slack = 1e-11 * (abs(A).T @ (abs(A) @ x + abs(b)) + abs(C).T @ abs(y))
    assert (np.where(x > 0, abs(gradient), -gradient) <= slack).all()
    assert (abs(result.dual - gradient) <= slack).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_smooth_spectrum_from_rounded_data(seed):
    rng = np.random.default_rng(seed)
    A = np.exp(-np.linspace(0, 4, 90)[:, None] * np.geomspace(0.1, 100, 55))
    b = np.round(A @ np.exp(-(np.linspace(-2, 2, 55) ** 2) * rng.uniform(0.7, 1.5)), 8 + seed % 2)
    result = pwl.nnls(A, b)
    assert result.success
    assert result.nit < 30
    check_misfit(A, b, result.x, nnls(A, b))


def test_a_wide_fit_that_block_steps_cannot_confirm():
    check_least_squares(1822)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_sum_of_one(family):
    for seed in range(12):
        A = design(rng := np.random.default_rng(seed), family)
        b, C = observed(rng, A @ rng.dirichlet(np.ones(A.shape[1]))), np.ones((1, A.shape[1]))
        result = pwl.nnls(A, b, constraints=(C, 1, 1))
        assert result.success
        assert result.x.sum() == pytest.approx(1, abs=1e-13)
        check_misfit(A, b, result.x, mixture(A, b))
        check_multipliers(A, b, C, result)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", ["rising", "convex", "repeated"])
def test_a_shape(family, shape):
    for seed in range(6):
        A = design(rng := np.random.default_rng(seed), family)
        n = A.shape[1]
        sums = np.linalg.matrix_power(np.tri(n), 1 + (shape == "convex"))
        C = np.rint(np.linalg.inv(sums))[1:]
        if shape == "repeated":
            C = np.vstack([C, C[::3], C[1:] + 0.3 * C[:-1]])
            C *= 10 ** rng.uniform(-4, 4, (len(C), 1))
        b = observed(rng, A @ sums @ np.maximum(rng.normal(size=n), 0))
        result = pwl.nnls(A, b, constraints=(C, 0, None))
        assert result.success
        values, slack = C @ result.x, 1e-12 * abs(C) @ result.x
        assert (np.where(result.multipliers != 0, abs(values), -values) <= slack).all()
        assert (result.multipliers <= 0).all()
        check_misfit(A, b, result.x, sums @ nnls(A @ sums, b))
        check_multipliers(A, b, C, result)


@pytest.mark.parametrize("x0", [None, 0.3])
def test_many_mixtures_of_a_wide_matrix_are_solved_together(monkeypatch, x0):
    monkeypatch.setattr("sparsepwl.strategy.prepared.attempt", None)
    rng, C = np.random.default_rng(0), np.ones((1, 9))
    A = rng.random((5, 9))
    B = A @ rng.dirichlet(np.full(9, 0.2), 30).T + 0.05 * rng.normal(size=(5, 30))
    result = pwl.nnls(A, B, constraints=(C, 1, 1), x0=x0)
    assert result.success
    check_multipliers(A, B, C, result)
    for b, x in zip(B.T, result.x.T, strict=True):
        check_misfit(A, b, x, mixture(A, b))


def test_an_unknown_that_only_a_constraint_sees():
    """It is a slack in tiny units: the others add up to at most 1."""
    A, row = np.array([[1.0, 0, 0], [0, 1, 0]]), [1, 1, 1e-20]
    for b, x in ([0.2, 0.3], [0.2, 0.3, 0.5e20]), ([1.0, 0.5], [0.75, 0.25, 0]):
        np.testing.assert_allclose(pwl.nnls(A, b, constraints=(row, 1, 1)).x, x)


@pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")
@pytest.mark.parametrize("shape", [(2,), (2, 5)])
def test_a_conflict_is_still_proved(shape):
    A, C = np.arange(6.0).reshape(2, 3), np.ones((2, 3))
    result = pwl.nnls(A, np.ones(shape), constraints=(C, [2, -np.inf], [np.inf, 1]))
    assert result.status == "infeasible"
    assert result.certificate.shape == shape


def test_a_feasible_point_does_not_pass_for_the_minimum(monkeypatch):
    def idle(R, C, lower, upper, b, u):
        return b - u[:, : R.shape[1]] @ R.T, 0 * u, np.zeros((len(u), len(C)))

    monkeypatch.setattr(lawson_hanson, "_descend", idle)
    A, b = np.random.default_rng(0).random((3, 4)), np.array([1.0, 0, 2])
    result = pwl.nnls(A, b, constraints=(np.ones(4), 1, 1), x0=0.25)
    np.testing.assert_allclose(result.x, mixture(A, b), atol=1e-9)


@pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")
@pytest.mark.parametrize("summed", [False, True])
def test_a_fit_that_cannot_be_confirmed_is_still_returned(summed):
    t = np.linspace(0, 1, 150)
    A, b = np.vander(t, 23), np.cos(4 * t) + 0.02 * np.random.default_rng(1).normal(size=150)
    through_the_end = (np.ones(23), b[-1], b[-1]) if summed else None
    x = pwl.nnls(A, b, lb=None, constraints=through_the_end).x
    assert np.linalg.norm(A @ x - b) < 1.05 * np.linalg.norm(A @ np.linalg.lstsq(A, b)[0] - b)


@pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")
def test_a_run_cut_short_returns_the_unconfirmed_fit(monkeypatch):
    monkeypatch.setattr(lawson_hanson, "_HIDDEN", 0.0)
    A = design(rng := np.random.default_rng(0), "decays")
    b = A.mean(axis=1) + 0.01 * rng.normal(size=len(A))
    result = pwl.nnls(A, b, constraints=(np.ones(A.shape[1]), 1, 1), max_iter=1)
    assert result.status == "iteration_limit"
    np.testing.assert_allclose(result.x, mixture(A, b), atol=1e-7)

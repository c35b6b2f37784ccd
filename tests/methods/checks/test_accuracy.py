"""x is as accurate as the data allows, and `error_estimate` says how accurate that is."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import spsolve

import sparsepwl as pwl
from tests.planted import exact_solve
from tests.reference import laplacian, no_flux


def relative_error(x, right):
    return np.abs(x - right).max() / np.abs(right).max()


def conditioned(rng, n, decades):
    """A dense matrix whose singular values spread over this many decades."""
    left = np.linalg.svd(rng.standard_normal((n, n)))[0]
    A = left * np.logspace(0, -decades, n) @ left.T
    return (A + A.T) / 2


def check_estimate(result, right):
    error = relative_error(result.x, right)
    assert result.success
    assert result.error_estimate >= error / 100
    assert ("reliable" in result.message) == (result.error_estimate > 1e-4)
    return error


def solve_freely(door, A, b, **options):
    """A x = b, posed to an entry point with limits that are never reached."""
    if door == "solve":
        return pwl.solve(A, b, clip=(-(2.0**200), -(2.0**200)), weights=0, **options)
    return getattr(pwl, door)(A, b if door == "nnls" else -b, lb=-1e30, **options)


@pytest.mark.parametrize("linear_solver", ["auto", "superlu", "krylov"])
@pytest.mark.parametrize("door", ["solve", "solve_qp", "solve_lcp", "nnls"])
@pytest.mark.parametrize("decades", [1, 4, 8, 11, 13, 14])
def test_estimate_against_rational_arithmetic(decades, door, linear_solver):
    rng = np.random.default_rng(decades)
    A = conditioned(rng, 10, decades / (1 + (door == "nnls" and linear_solver == "krylov")))
    b = A @ rng.uniform(1, 2, 10)
    result = solve_freely(door, A, b, linear_solver=linear_solver)
    error = check_estimate(result, exact_solve(A, b))
    if linear_solver != "krylov":  # neither x nor the estimate gives much away
        assert max(error, result.error_estimate) < 10.0 ** (decades - 13)


@pytest.mark.parametrize("decades", [2, 6, 10, 13])
def test_estimate_of_many_columns(decades):
    rng = np.random.default_rng(decades)
    A = conditioned(rng, 8, decades)
    B = A @ rng.uniform(1, 2, (8, 5))
    check_estimate(solve_freely("solve_qp", A, B), np.transpose([exact_solve(A, b) for b in B.T]))


@pytest.mark.parametrize("linear_solver", ["auto", "krylov", "amg"])
@pytest.mark.parametrize("n", [60, 250])
def test_estimate_on_a_beam(n, linear_solver):
    beam = laplacian(n) @ laplacian(n)
    x = np.round(2**20 * np.sin(np.pi * np.arange(1, n + 1) / (n + 1)))
    assert check_estimate(pwl.solve_qp(beam, -beam @ x, linear_solver=linear_solver), x) < 1e-5


def test_a_solution_among_many_has_no_reliable_digit():
    result = pwl.solve_qp(no_flux(9), np.arange(9.0) - 4, lb=None)
    assert (result.status, result.error_estimate) == ("solved", 1)
    np.testing.assert_allclose(np.diff(result.x), np.cumsum(np.arange(8.0) - 4))
    assert "no digit of x is reliable" in result.message


def test_an_unsolved_run_has_no_estimate():
    with pytest.warns(pwl.ConvergenceWarning):
        assert pwl.solve_qp(laplacian(9), -np.ones(9), max_iter=0).error_estimate is None


@pytest.mark.parametrize("kind", ["qp", "lcp", "pwl"])
@pytest.mark.parametrize("side", [12, 40, 95])
@pytest.mark.parametrize("hidden_by", ["penalty", "offset"])
def test_a_solver_follows_a_load_that_is_small_beside_the_terms(hidden_by, side, kind):
    A, n = laplacian(side, side), side**2
    if hidden_by == "penalty":
        A = sparse.csr_array(A + sparse.diags_array(1e20 * (np.arange(n) < side)))
    offset = np.full(n, 1.0 if hidden_by == "penalty" else 2.0**20)
    bump = spsolve(A.tocsc(), np.full(n, 2.0**-12))
    solver = getattr(pwl.Solver, kind)(A, **({"weights": 0} if kind == "pwl" else {}))
    for factor in 1, 1.125:
        b = A @ offset + factor * 2.0**-12
        result = solver.solve(b if kind == "pwl" else -b)
        assert result.success
        assert relative_error(result.x - offset, factor * bump) < 5e-3


def test_a_solver_follows_a_small_change_on_a_beam():
    line = laplacian(1000).tocsc()
    solver, x = pwl.Solver.qp(line @ line), spsolve(line, spsolve(line, np.ones(1000)))
    for factor in 1, 1.005:
        assert relative_error(solver.solve(np.full(1000, -factor)).x, factor * x) < 1e-4
    assert relative_error(solver.adjoint(np.ones(1000)).vector, -x) < 1e-4


def test_adjoint_refuses_a_singular_jacobian():
    solver = pwl.Solver.qp(no_flux(9), lb=None)
    assert solver.solve(np.arange(9.0) - 4).success
    with pytest.raises(pwl.InputError, match="no derivative"):
        solver.adjoint(np.ones(9))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("n", "weight"), [(40, 1e8), (300, 1e6), (300, 1e7)])
def test_least_squares_with_a_heavy_sum_row(n, weight, form):
    y = np.random.default_rng(n).standard_normal(n) * 5 / n
    ordered = np.sort(y)[::-1]
    shifts = (np.cumsum(ordered) - 1) / np.arange(1, n + 1)
    result = pwl.nnls(form(np.vstack([np.eye(n), np.full(n, weight)])), np.append(y, weight))
    assert result.success
    assert relative_error(result.x, np.maximum(y - shifts[ordered > shifts][-1], 0)) < 1e-5


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("power", [-100, -40, 40, 100])
def test_least_squares_with_blocks_of_unequal_size(power, form):
    rng = np.random.default_rng(0)
    A, z = rng.integers(-3, 4, (2, 30, 12)), rng.integers(-9, 10, (2, 12))
    x = np.maximum(z, 0) * [[1.0], [2.0**power]]
    result = pwl.nnls(form(block_diag(*A) * 1.0), (A @ x[:, :, None]).ravel())
    assert result.success
    assert max(map(relative_error, result.x.reshape(2, 12), x)) < 1e-10


@pytest.mark.parametrize("margin", [1.0, 1e-5])
def test_only_ample_dominance_spares_the_correction(margin):
    """The start is off along the one direction that the rows hardly see."""
    n, scaling = 200, sparse.diags_array(2.0 ** np.random.default_rng(0).integers(-3, 4, 200))
    Q = scaling @ (no_flux(n) + margin * sparse.eye_array(n)) @ scaling
    right = 1 / scaling.diagonal()
    result = pwl.solve_qp(Q, -Q @ right, x0=right * (1 + 1e-13 / margin))
    assert result.success
    assert (result.stats.factorizations == 0) == (margin == 1)
    if margin == 1:
        assert relative_error(result.x, right) <= result.error_estimate <= 1e-12
    else:
        assert relative_error(result.x, right) < 1e-10

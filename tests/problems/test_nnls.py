"""Least squares with bounds, and projection onto a cone."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import sparsepwl as pwl
from bench.tomography import tomography
from sparsepwl.methods.dense import lawson_hanson
from tests.reference import enumerate_solutions, random_bounds


def whole_numbers_of_rank(rng, m, n, rank):
    return 1.0 * rng.integers(-2, 3, (m, rank)) @ rng.integers(-1, 2, (rank, n))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("ridge", [0, 0.5])
def test_degenerate_integer_data_against_enumeration(form, ridge):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        m, n, rank = rng.integers(1, 6, 3)
        A = whole_numbers_of_rank(rng, m, n, rank)
        b, (lb, ub) = 1.0 * rng.integers(-3, 4, m), random_bounds(rng, n, whole=True)
        result = pwl.nnls(form(A), b, lb=lb, ub=ub, ridge=ridge)
        x = next(enumerate_solutions(A.T @ A + ridge * np.eye(n), -A.T @ b, lb, ub))
        assert result.success
        np.testing.assert_allclose(A @ result.x, A @ x, atol=1e-8)
        assert result.fun == pytest.approx((np.sum((A @ x - b) ** 2) + ridge * x @ x) / 2, abs=1e-9)


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")  # from the reference
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noise", [1e-6, 1.0])
@pytest.mark.parametrize("m", [60, 20])
def test_condition_number_of_1e10_gives_the_right_residual(seed, noise, m):
    rng = np.random.default_rng(seed)
    left, _, right = np.linalg.svd(rng.standard_normal((m, 20)), full_matrices=False)
    A = left * np.logspace(0, -10, 20) @ right
    b = A @ rng.random(20) + noise * rng.standard_normal(m)
    result = pwl.nnls(A, b)
    assert result.success
    assert np.linalg.norm(A @ result.x - b) <= (1 + 1e-6) * optimize.nnls(A, b, maxiter=9999)[1]


def test_badly_scaled_columns():
    rng = np.random.default_rng(0)
    A, b, d = rng.standard_normal((40, 15)), rng.standard_normal(40), np.logspace(-9, 9, 15)
    np.testing.assert_allclose(d * pwl.nnls(A * d, b).x, optimize.nnls(A, b)[0], atol=1e-11)


@pytest.mark.parametrize(("n", "spread"), [(60_000, 0.5), (3000, 1e-4)])
def test_one_dense_row_makes_nothing_dense(n, spread):
    rng = np.random.default_rng(0)  # the larger AᵀA would take 29 GB
    band = sparse.diags_array([1.0, spread - 1], offsets=[0, 1], shape=(n, n))
    A, x = sparse.vstack([band, np.full((1, n), 0.01)]), np.maximum(rng.standard_normal(n), 0)
    result = pwl.nnls(A, A @ x)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-6)


def test_projection_satisfies_moreaus_conditions():
    rng = np.random.default_rng(0)
    A, z = np.abs(rng.standard_normal((6, 30))), rng.standard_normal(6)
    result = pwl.project_cone(A, z)
    np.testing.assert_allclose(result.point, A @ result.x)
    assert (A.T @ (z - result.point)).max() < 1e-12
    assert abs(result.point @ (z - result.point)) < 1e-12


def test_many_columns_and_an_operator():
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((50, 12)), rng.standard_normal((50, 20))
    expected = np.transpose([optimize.nnls(A, b)[0] for b in B.T])
    np.testing.assert_allclose(pwl.nnls(A, B).x, expected, atol=1e-11)
    np.testing.assert_allclose(pwl.nnls(aslinearoperator(A), B[:, 0]).x, expected[:, 0], atol=1e-10)


@pytest.mark.parametrize(
    ("name", "norm", "positive"),
    [("illc1033", 1939.59618394, 163), ("well1850", 1648.1788977, 531)],
)
def test_known_answers(shared_data, name, norm, positive):
    A = pwl.io.read_matrix(shared_data / f"matrices/{name}.mtx.gz")
    b = pwl.io.read_vector(shared_data / f"matrices/{name}_rhs1.mtx.gz")
    result = pwl.nnls(A, b)
    assert np.linalg.norm(A @ result.x - b) == pytest.approx(norm, abs=1e-7)
    assert (result.success, np.count_nonzero(result.x)) == (True, positive)


@pytest.mark.parametrize("seed", range(3))
def test_an_exact_fit_is_solved_however_ill_conditioned(seed):
    kernel, n = np.exp(-(np.linspace(-2, 2, 9) ** 2)), 5000
    A = sparse.diags_array(list(kernel), offsets=range(-4, 5), shape=(n, n)).tocsr()[::2]
    b = A @ np.maximum(np.random.default_rng(seed).standard_normal(n), 0)
    result = pwl.nnls(A, b)
    assert result.success
    assert np.linalg.norm(A @ result.x - b) <= 1e-12 * np.linalg.norm(b)
    assert result.nit < 400


def decays(count, echoes=24, rates=40):
    rng, times = np.random.default_rng(0), 0.01 * np.arange(1, echoes + 1)[:, None]
    signals = np.exp(-times / [0.02, 0.08, 1]) @ rng.dirichlet([2, 7, 1], count).T
    A = np.exp(-times / np.geomspace(0.01, 2, rates))
    return A, signals + 0.005 * rng.standard_normal(signals.shape)


def heavy_row(count):
    rng = np.random.default_rng(0)
    A = rng.random((30, 8))
    B = A @ rng.dirichlet(np.full(8, 0.3), count).T + 0.01 * rng.standard_normal((30, count))
    return np.vstack([A, np.full(8, 1e7)]), np.vstack([B, np.full(count, 1e7)])


def bvls(A, B):
    """A reference for ill-conditioned data, on which the nnls of SciPy 1.12 does not converge."""
    fits = [optimize.lsq_linear(A, b, (0, np.inf), "bvls", 1e-30, max_iter=999) for b in B.T]
    return np.transpose([fit.x for fit in fits])


@pytest.fixture
def together(monkeypatch):
    """Many columns take the active set method, and none is solved alone."""
    monkeypatch.setattr("sparsepwl.strategy.prepared.attempt", None)


@pytest.mark.parametrize("make", [decays, heavy_row])
@pytest.mark.parametrize("x0", [None, 1.0])
def test_many_ill_conditioned_columns(together, make, x0):
    A, B = make(30)
    B[:, 3] = 0
    expected = bvls(A, B)
    B = B if x0 is None else np.delete(B, 3, axis=1)
    expected = expected if x0 is None else np.delete(expected, 3, axis=1)
    result = pwl.nnls(A, B, x0=x0)
    assert result.success
    assert result.fun == pytest.approx(np.sum((A @ expected - B) ** 2) / 2, rel=1e-9)
    assert abs(result.x - expected).max() <= result.error_estimate < 1e-5


@pytest.mark.parametrize("ridge", [0, 0.5])
def test_many_degenerate_columns_with_bounds(together, ridge):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        m, n, rank = rng.integers(2, 6, 3)
        A = whole_numbers_of_rank(rng, m, n, rank)
        B, (lb, ub) = rng.standard_normal((m, 4)), random_bounds(rng, n, whole=True)
        result = pwl.nnls(A, B, lb=lb, ub=ub, ridge=ridge)
        for found, b in zip(result.x.T, B.T, strict=True):
            x = next(enumerate_solutions(A.T @ A + ridge * np.eye(n), -A.T @ b, lb, ub))
            np.testing.assert_allclose(A @ found, A @ x, atol=1e-8)
        np.testing.assert_allclose(
            result.dual, A.T @ (A @ result.x - B) + ridge * result.x, atol=1e-12
        )


def test_many_columns_on_a_repeated_column_have_no_reliable_digit(together):
    A, B = heavy_row(5)
    assert pwl.nnls(A[:-1, [0, 1, 1]], B[:-1]).error_estimate == 1


def test_a_small_gradient_does_not_pass_for_the_minimum_of_many_columns(monkeypatch):
    """A method that stops at once leaves the residual within tol, since the heavy row hides it."""
    A, B = heavy_row(5)

    def idle(R, C, lower, upper, b, u):
        return b - u @ R.T, 0 * u, u[:, :0]

    monkeypatch.setattr(lawson_hanson, "_descend", idle)
    least = np.sum((A @ bvls(A, B) - B) ** 2) / 2
    assert pwl.nnls(A, B, x0=1 / 8).fun == pytest.approx(least, rel=1e-7)


def test_many_columns_do_not_depend_on_the_threads():
    A, B = decays(1300)
    one, two = (pwl.nnls(A, B, threads=threads) for threads in (1, 2))
    assert np.array_equal(one.x, two.x)
    assert one.stats.factorizations == 1300  # the kernel updates one for each column


@pytest.mark.parametrize("options", [{}, {"ub": 1.2}, {"ridge": 1e-4}])
def test_tomography(options):
    A, b = tomography(36, views=20, lines=False, seed=1)
    result = pwl.nnls(A, b, **options)
    gradient = A.T @ (A @ result.x - b) + options.get("ridge", 0) * result.x
    assert abs(result.x - np.clip(result.x - gradient, 0, options.get("ub"))).max() < 1e-10
    assert (result.status, result.stats.method) == ("solved", "lagrangian")
    assert result.stats.factorizations <= 12


def test_a_tall_and_filled_sparse_matrix_is_solved_as_an_array():
    rng = np.random.default_rng(0)
    A = rng.random((500, 120)) * (rng.random((500, 120)) < 0.25)
    b = rng.standard_normal(500)
    x = pwl.nnls(sparse.csr_array(A), b).x
    assert np.array_equal(x, pwl.nnls(A, b).x)
    np.testing.assert_allclose(x, optimize.nnls(A, b)[0], atol=1e-12)


def test_a_well_conditioned_matrix_that_fills_in_needs_no_spring():
    rng = np.random.default_rng(0)
    A = sparse.csr_array(rng.standard_normal((4000, 1000)) * (rng.random((4000, 1000)) < 0.02))
    result = pwl.nnls(A, b := rng.standard_normal(4000))
    assert abs(np.minimum(result.x, A.T @ (A @ result.x - b))).max() < 1e-10
    assert [result.history[0].method, result.stats.method] == ["gradient", "newton"]


def test_exact_data_on_a_matrix_that_fills_in():
    rng = np.random.default_rng(2)
    A = sparse.csr_array(rng.random((800, 1500)) * (rng.random((800, 1500)) < 0.03))
    x = rng.random(1500) * (rng.random(1500) < 0.1)
    solver = pwl.Solver.nnls(A)
    for factor, method in (1, "gradient"), (1.001, "newton"):
        result = solver.solve(factor * A @ x)
        np.testing.assert_allclose(result.x, factor * x, atol=1e-12)
        assert (result.success, result.history[0].method) == (True, method)
        assert result.nit < 30


def test_a_gradient_that_underflows_is_refused():
    A = np.array([[4.0, 1], [1, 2]])
    with pytest.raises(pwl.InputError, match="underflows"):
        pwl.nnls(1e-100 * A, [1e-230, 1e-230])
    np.testing.assert_allclose(pwl.nnls(A, [7e-230, 7e-230]).x, [1e-230, 3e-230])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize(("m", "n", "rank"), [(5, 8, 5), (20, 30, 20), (30, 12, 11), (30, 12, 12)])
def test_no_digit_is_reliable_just_if_the_rank_leaves_x_open(m, n, rank, noise, form):
    rng = np.random.default_rng(0)
    A = 1.0 * rng.integers(1, 99, (m, rank)) @ rng.integers(-99, 99, (rank, n))
    b = A @ rng.random(n) + noise * rng.random(m)
    result = pwl.nnls(form(A), b, lb=None)
    assert result.success
    fit = A @ np.linalg.lstsq(A, b, rcond=1e-12)[0]
    np.testing.assert_allclose(A @ result.x, fit, atol=1e-9 * np.abs(b).max())
    assert (result.error_estimate == 1) == ("no digit" in result.message) == (rank < n)


@pytest.mark.parametrize("columns", [3, 4])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
def test_many_points_are_projected_column_by_column(form, columns):
    """With as many points as generators, a transposed x would still have a fitting shape."""
    rng = np.random.default_rng(0)
    A, Z = rng.standard_normal((5, 3)), rng.standard_normal((5, columns))
    expected = np.column_stack([A @ optimize.nnls(A, z)[0] for z in Z.T])
    np.testing.assert_allclose(pwl.project_cone(form(A), Z).point, expected, atol=1e-9)

"""Least squares keeps its fast route at any size, and a sparse A stays sparse."""

import tracemalloc

import numpy as np
import pytest
from scipy import optimize, sparse

import sparsepwl as pwl
from sparsepwl.linear.direct.row_blocks import triangle_by_blocks
from sparsepwl.reductions import columns


def one_hot(rng, samples, factors=3, levels=60):
    places = rng.integers(levels, size=(samples, factors)) + levels * np.arange(factors)
    starts = factors * np.arange(samples + 1)
    return sparse.csr_array((np.ones(places.size), places.ravel(), starts))


@pytest.mark.parametrize(("bands", "spectra"), [(5, 9), (160, 120), (40, 1700), (40, 8000)])
def test_mixtures_take_one_factorization_each(bands, spectra):
    rng = np.random.default_rng(1)
    A = rng.random((bands, spectra))
    Y = A[:, :4] @ rng.dirichlet(np.ones(4), 4).T + 0.3 * rng.standard_normal((bands, 4))
    result = pwl.nnls(A, Y, constraints=(np.ones(spectra), 1, 1))
    assert result.success
    assert result.stats.factorizations == 4
    heavy = np.vstack([A, np.full(spectra, 1e6)])
    for x, y in zip(result.x.T, Y.T, strict=True):
        assert A @ x == pytest.approx(A @ optimize.nnls(heavy, np.append(y, 1e6))[0], abs=1e-7)


@pytest.mark.parametrize("constraints", [None, (np.ones(8), 1, 1)])
@pytest.mark.parametrize("rows", [5, 20])
def test_columns_after_the_time_limit_are_left_together(monkeypatch, constraints, rows):
    rng, tasks, make = np.random.default_rng(2), [], columns.Task
    A, B = rng.standard_normal((rows, 8)), rng.standard_normal((rows, 300))
    monkeypatch.setattr(columns, "Task", lambda *given: tasks.append(given) or make(*given))
    with pytest.warns(pwl.ConvergenceWarning):
        result = pwl.nnls(A, B, constraints=constraints, time_limit=1e-9, x0=np.full(8, 0.125))
    assert (result.status, len(tasks)) == ("time_limit", 1)
    assert "300 of 300 columns are not solved" in result.message
    assert result.x[:, 1:] == pytest.approx(0.125)
    assert result.fun == pytest.approx(0.5 * np.sum((A @ result.x - B) ** 2))
    assert result.dual[:, 1:] == pytest.approx((A.T @ (A @ result.x - B))[:, 1:])


def test_a_factor_by_blocks_of_rows_solves_least_squares():
    rng = np.random.default_rng(3)
    A = sparse.random_array((3000, 50), density=0.1, format="csr", rng=rng)
    B = rng.standard_normal((3000, 2))
    R, top = triangle_by_blocks(A, B)
    assert np.linalg.solve(R, top) == pytest.approx(np.linalg.lstsq(A.toarray(), B)[0])
    assert np.array_equal(R, triangle_by_blocks(A)[0])


@pytest.mark.parametrize(
    ("targets", "keywords"),
    [(1, {}), (5, {}), (5, {"ridge": 1e-30}), (1, {"constraints": (np.arange(180) < 60, 0, 0)})],
)
def test_a_one_hot_matrix_is_never_dense(targets, keywords):
    rng = np.random.default_rng(4)
    A = one_hot(rng, 12_000)
    B = rng.standard_normal((12_000, targets)).squeeze()
    tracemalloc.start()
    try:
        result = pwl.nnls(A, B, lb=None, **keywords)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success
    assert peak < 0.7 * 8 * 12_000 * 180
    expected = np.linalg.lstsq((A.T @ A).toarray(), A.T @ B, rcond=1e-10)[0]
    assert A @ result.x == pytest.approx(A @ expected, abs=1e-9)


def test_an_exact_fit_of_decays_takes_few_steps_to_its_least_norm(monkeypatch):
    estimator = pytest.importorskip("sparsepwl.interop.sklearn", exc_type=ImportError)
    X = np.exp(-np.outer(np.linspace(0.1, 900, 300), np.geomspace(1e-4, 50, 48)))
    y, results, solve = X @ np.hanning(48) ** 8, [], pwl.Solver._solve
    monkeypatch.setattr(pwl.Solver, "_solve", lambda *a: results.append(solve(*a)) or results[-1])
    model = estimator.ConstrainedRegression(lb=0).fit(X, y)
    assert model.predict(X) == pytest.approx(y, abs=1e-9)
    assert all(len(each.multipliers) < 48 and each.nit <= 100 for each in results)
    assert model.coef_.min() >= 0

"""Random problems and independent checks. Nothing here uses the library."""

import itertools

import numpy as np
import pytest
from scipy import sparse

BACK_ENDS = [
    pytest.param("cholmod", marks=pytest.mark.cholmod),
    "superlu",
    "dense",
    "amg",
    "pyamg",
    "krylov",
]


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)


def laplacian(*sides):
    """The Dirichlet Laplacian of a grid."""
    result = None
    for m in sides:
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(m, m))
        result = line if result is None else sparse.kronsum(result, line)
    return sparse.csr_array(result)


def no_flux(*sides):
    """The singular Laplacian of a grid, whose rows sum to zero."""
    matrix = laplacian(*sides)
    return sparse.csr_array(matrix - sparse.diags_array(matrix.sum(axis=1)))


def random_matrix(rng, kind, n):
    factor = rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.7)
    if kind == "spd":
        return factor @ factor.T + 10 ** rng.uniform(-3, 0) * np.eye(n)
    if kind == "m":
        coupling = np.abs(factor) * (1 - np.eye(n))
        radius = np.abs(np.linalg.eigvals(coupling)).max()
        return (radius + 10 ** rng.uniform(-1.5, 0)) * np.eye(n) - coupling
    if kind == "positive":
        return random_matrix(rng, "spd", n) + 3 * (factor - factor.T)
    if kind == "p":  # a P-matrix that is far from monotone
        order = rng.permutation(n)
        triangle = 3 * np.triu(factor, 1) + np.diag(rng.uniform(0.5, 2, n))
        return triangle[np.ix_(order, order)]
    whole = rng.integers(-2, 3, (n, rng.integers(0, n))).astype(float)
    if kind == "psd":
        return whole @ whole.T
    square = rng.integers(-2, 3, (n, n)).astype(float)
    if kind == "monotone":
        square *= rng.random((n, n)) < 0.4
        return whole @ whole.T + square - square.T
    assert kind == "any"
    return square


def random_bounds(rng, n, whole=False):
    """A mix of one-sided, two-sided, equal and absent bounds."""
    lower = rng.integers(-2, 2, n).astype(float) if whole else rng.uniform(-1, 0.5, n)
    width = rng.integers(1, 3, n) if whole else rng.uniform(0.1, 2, n)
    upper = lower + width * (rng.random(n) < 0.9)
    return (
        np.where(rng.random(n) < 0.2, -np.inf, lower),
        np.where(rng.random(n) < 0.5, np.inf, upper),
    )


def box_error(A, q, lb, ub, x):
    """The largest entry of the projected gradient."""
    assert np.all((lb <= x) & (x <= ub))
    g = A @ x + q
    return np.maximum(np.where(x > lb, g, 0), np.where(x < ub, -g, 0)).max(initial=0)


def clip_error(T, b, weights, lb, ub, x):
    return np.abs(T @ x + weights * np.clip(x, lb, ub) - b).max(initial=0)


def scaled_error(A, q, lb, ub, x):
    """The equilibrated projected gradient, relative to its terms on the unknowns that can move."""
    assert np.all((lb <= x) & (x <= ub))
    # A fixed unknown may have an empty row.
    g, scale = A @ x + q, np.where(lb == ub, 1.0, A.diagonal()) ** -0.5
    moves = ~(((x == lb) & (g >= 0)) | ((x == ub) & (g <= 0)))
    terms = (scale * (abs(A) @ np.abs(x) + np.abs(q)))[moves]
    return (scale * np.abs(g))[moves].max() / terms.max() if terms.any() else 0.0


def gallery_error(problem, x):
    """The error of x in a QP or a clipped system of the gallery, relative to the largest terms."""
    A, v, lb, ub = problem.matrix, problem.vector, problem.lb, problem.ub
    assert problem.kind in ("qp", "pwl")
    if problem.kind == "qp":
        return scaled_error(A, v, lb, ub, x)
    return clip_error(A, v, problem.weights, lb, ub, x) / (abs(A) @ np.abs(x) + np.abs(v)).max()


def enumerate_solutions(A, q, lb, ub, weights=None):
    """Yield the solutions found by solving on every set of pieces."""
    n = len(q)
    options = [[np.nan] + [end for end in {lb[i], ub[i]} if np.isfinite(end)] for i in range(n)]
    for ends in map(np.array, itertools.product(*options)):
        middle, ends = np.isnan(ends), np.nan_to_num(ends)
        if weights is None:
            system, rhs = np.where(middle[:, None], A, np.eye(n)), np.where(middle, -q, ends)
        else:
            system, rhs = A + np.diag(weights * middle), -q - weights * ends
        x = np.linalg.lstsq(system, rhs, rcond=1e-12)[0]
        if weights is None:
            x = np.clip(np.where(middle, x, ends), lb, ub)
        error = (
            box_error(A, q, lb, ub, x) if weights is None else clip_error(A, -q, weights, lb, ub, x)
        )
        if error < 1e-9:
            yield x


def check_certificate(A, q, lb, ub, y, weights=None):
    """Assert that yᵀ(A x + q + φ(x)) is negative wherever it should be nonnegative."""
    image = A.T @ y
    image[np.abs(image) < 1e-10 * abs(A).max()] = 0
    if weights is None:
        assert np.all(np.isinf(np.broadcast_to(ub, y.shape)[y > 0]))
        assert np.all(np.isinf(np.broadcast_to(lb, y.shape)[y < 0]))
        slopes = image
    else:
        assert not image.any()
        slopes = weights * y
    assert q @ y + slopes @ np.where(slopes > 0, ub, np.where(slopes < 0, lb, 0)) < -1e-9

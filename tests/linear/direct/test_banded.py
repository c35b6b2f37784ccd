"""Narrow bands: their factors, the bound on the error, and fronts that move far."""

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.linear.direct.banded import Banded
from sparsepwl.linear.protocol import Breakdown, Work
from sparsepwl.problems.inputs import as_matrix
from tests.meshes import violation
from tests.reference import laplacian

N = 120


def band(width, symmetric, weight=2.0):
    A = np.triu(np.tril(np.random.default_rng(width).uniform(-1, 1, (N, N)), width), -width)
    return ((A + A.T) / 2 if symmetric else A) + weight * (width + 1) * np.eye(N)


def factored(A, definite):
    return Banded(as_matrix("A", sparse.csr_array(A)), Work(), definite)


@pytest.mark.parametrize("width", [1, 2, 5])
@pytest.mark.parametrize("symmetric", [True, False])
def test_every_block_and_shift_agrees_with_a_dense_solve(width, symmetric):
    A, rng, k = band(width, symmetric, 2.0 * symmetric), np.random.default_rng(0), np.arange(N)
    linear, rhs, shift = factored(A, symmetric), rng.normal(size=N), 10 ** rng.uniform(-3, 3, N)
    for matrix in A, 2 * A.T:
        linear.update(as_matrix("A", sparse.csr_array(matrix)))
        for free in k >= 0, k > 40, k == 7, rng.random(N) < 0.7:
            linear.prepare(shift, free)
            x, block = linear.solve(rhs, rhs), (matrix + np.diag(shift))[free][:, free]
            assert np.allclose(x[free], np.linalg.solve(block, rhs[free]), 1e-8, 1e-12)
            assert not x[~free].any()


@pytest.mark.parametrize("width", [1, 3])
def test_cholesky_breaks_down_on_an_indefinite_band(width):
    with pytest.raises(Breakdown):
        factored(band(width, True, 0.0), True).prepare(None, None)


@pytest.mark.parametrize("width", [1, 3])
def test_the_majorant_is_the_inverse_of_the_comparison_matrix(width):
    A, errors = band(width, False), np.random.default_rng(0).random(N)
    comparison = 2 * np.diag(A.diagonal()) - np.abs(A)
    assert np.allclose(factored(A, False).majorant(errors), np.linalg.solve(comparison, errors))
    assert factored(band(width, False, 0.1), False).majorant(errors) is None


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("far", [0.0, 0.2])
def test_a_front_crosses_many_cells_in_one_step(sign, order, far):
    n = 9000
    offsets, entries = [-2, -1, 0, 1, 2], [-far, -1.01, 2 + 2 * far + 1e-5, -0.99, -far]
    M = 1e5 * sparse.diags_array(entries, offsets=offsets, shape=(n, n), format="csr")
    M.eliminate_zeros()
    value = floor = np.maximum(np.linspace(1, -1, n), 0)[::order]
    bounds = {"lb": floor} if sign > 0 else {"lb": None, "ub": -floor}
    solver = pwl.Solver.lcp(M, **bounds)
    for _ in range(3):
        result = solver.solve(-sign * 0.98 * value)
        assert (result.status, result.stats.linear_solver) == ("solved", "banded")
        assert result.nit <= 3
        assert violation(M, -0.98 * value, sign * result.x, floor) < 1e-13
        value = sign * result.x


def test_a_ring_without_symmetry_is_factored_too():
    A = sparse.lil_array(laplacian(2000) + 1e-4 * sparse.eye_array(2000))
    A[0, -1] = -0.5
    result = pwl.solve(A, b := np.sin(np.arange(2000) / 99))
    assert (result.stats.linear_solver, result.stats.krylov_iterations) == ("superlu", 0)
    assert np.abs(np.maximum(result.x, 0) + A @ result.x - b).max() < 1e-9

"""The factorizations of the optimality conditions, against a dense solve."""

import numpy as np
import pytest
from scipy import sparse

from sparsepwl.core.matrix import SparseMatrix
from sparsepwl.core.saddle import Saddle
from sparsepwl.linear.direct.normal import DenseNormalEquations, NormalEquations
from sparsepwl.linear.direct.supernodes import Supernodes
from sparsepwl.linear.protocol import Work


def system(rng, n, m, density, diagonal):
    def sample(rows):
        return sparse.csr_array(rng.standard_normal((rows, n)) * (rng.random((rows, n)) < density))

    B = sample(n)
    Q = sparse.csr_array(sparse.diags_array(rng.random(n)) if diagonal else B.T @ B)
    matrix = Saddle(SparseMatrix(Q.sorted_indices()), sample(m))
    shift, free = rng.uniform(0.1, 1, n + m), rng.random(n + m) < rng.choice([0.7, 1.0])
    rhs, right = rng.standard_normal(n + m), np.zeros(n + m)
    whole = matrix.csr.toarray() + np.diag(shift)
    right[free] = np.linalg.solve(whole[np.ix_(free, free)], rhs[free])
    return matrix, shift, free, rhs, right


@pytest.mark.parametrize(("n", "m"), [(1, 1), (7, 3), (60, 90), (400, 150)])
@pytest.mark.parametrize("density", [0.003, 0.02, 0.3])
@pytest.mark.parametrize("diagonal", [False, True])
def test_supernodes_in_any_order(n, m, density, diagonal):
    rng = np.random.default_rng(n)
    matrix, shift, free, rhs, right = system(rng, n, m, density, diagonal)
    csr, order = matrix.csr, rng.permutation(n + m).astype(np.int32)
    factor = Supernodes(csr, order, Work())
    assert factor.compute(csr.data, matrix.signs, 2 * shift, None) == m
    assert factor.compute(csr.data, matrix.signs, shift, free) == free[n:].sum()
    np.testing.assert_allclose(factor.solve(rhs), right, atol=1e-9)


@pytest.mark.parametrize("density", [0.01, 0.5])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [NormalEquations, DenseNormalEquations])
def test_normal_equations_also_after_an_update(kind, seed, density):
    rng, backend = np.random.default_rng(seed), None
    for _ in range(2):
        matrix, shift, free, rhs, right = system(rng, 200, 15, density, kind is NormalEquations)
        backend = backend or kind(matrix, Work(), False)
        backend.update(matrix)
        backend.prepare(shift, free)
        np.testing.assert_allclose(backend.solve(rhs, shift), right, atol=1e-10)
        for part in matrix.signs > 0, matrix.signs < 0:  # all of x, or all of y, is fixed
            backend.prepare(shift, part)
            x = backend.solve(rhs, shift)
            np.testing.assert_allclose((matrix.csr @ x + shift * x)[part], rhs[part], atol=1e-10)

"""Factors of principal blocks, which are read from the whole matrix."""

from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse

from sparsepwl.kernels.ldl import Analysis, Factor, Supernodal
from sparsepwl.linear.direct.principal import Principal
from sparsepwl.linear.protocol import Breakdown
from tests.reference import laplacian


def mesh(*sides):
    return sparse.csr_array(laplacian(*sides)).sorted_indices()


@pytest.mark.parametrize("sides", [(300,), (15, 15), (7, 7, 7)])
def test_each_block_is_solved_and_an_indefinite_one_is_refused(sides):
    A, rng = mesh(*sides), np.random.default_rng(0)
    principal, n = Principal(A), A.shape[0]
    order = rng.permutation(n).copy
    for share in 0.05, 0.5, 0.97, 1.0, 0.8:
        free, shift, rhs = rng.random(n) < share, rng.random(n), rng.standard_normal(n)
        free[0] = True
        with pytest.raises(Breakdown):
            principal.factorize(A.data, -2 * A.diagonal() * (np.arange(n) == 0), free, order)
        right = np.zeros(n)
        right[free] = np.linalg.solve((A.toarray() + np.diag(shift))[free][:, free], rhs[free])
        x = principal.factorize(A.data, shift, free, order)(rhs)
        np.testing.assert_allclose(x, right, rtol=0, atol=1e-11)


def test_a_small_matrix_is_ordered_only_if_its_own_numbering_fills_in():
    band, shuffle = mesh(20, 20), np.random.default_rng(0).permutation(400)
    for A, calls in (band, 0), (band[shuffle][:, shuffle].sorted_indices(), 1):
        principal, order = Principal(A), Mock(return_value=np.argsort(shuffle))
        for shift in None, np.ones(400):
            principal.factorize(A.data, shift, None, order)
        assert order.call_count == calls


def test_an_analysis_that_gave_up_makes_no_factor():
    A, order = mesh(10, 10), np.arange(100, dtype=np.int32)
    pattern = A.indptr.astype(np.int32), A.indices.astype(np.int32)
    counts = np.count_nonzero(np.linalg.cholesky(A.toarray()), axis=0) - 1
    assert Analysis(*pattern, order, counts @ counts).flops == counts @ counts
    abandoned = Analysis(*pattern, order, counts @ counts - 1)
    for make in lambda: Factor(abandoned, False), lambda: Supernodal(abandoned):
        with pytest.raises(ValueError, match="fit"):
            make()

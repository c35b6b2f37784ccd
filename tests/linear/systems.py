"""Back ends and systems for the tests of the linear layer."""

import numpy as np
import pytest
from scipy import sparse

from sparsepwl.linear.protocol import Work
from sparsepwl.problems.inputs import as_matrix
from sparsepwl.strategy.back_ends import make_multigrid
from sparsepwl.strategy.chains import fallback_chain, structure
from tests.reference import laplacian

DIRECT = [pytest.param("cholmod", marks=pytest.mark.cholmod), "superlu", "dense"]


def back_end(name, array):
    matrix, work = as_matrix("A", array), Work()
    facts = structure(matrix, work)
    if name == "multigrid":
        return make_multigrid(facts, "amg", True, 150), work
    return fallback_chain(facts, name), work


def convection(m):
    matrix = laplacian(m, m)
    return sparse.csr_array(matrix - 0.4 * sparse.triu(matrix, 1))


def load(n):
    return np.random.default_rng(0).standard_normal(n)


def solve(linear, rhs, shift=None, free=None, tolerance=1e-10):
    linear.prepare(shift, free)
    return linear.solve(rhs, np.full(len(rhs), tolerance))


def check_solve(linear, array, error=1e-7):
    """Assert that the back end finds a planted solution."""
    planted = load(array.shape[0])
    np.testing.assert_allclose(solve(linear, array @ planted), planted, rtol=0, atol=error)

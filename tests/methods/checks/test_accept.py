"""The one test of residuals and gap, on points whose verdict is known by hand."""

import numpy as np
import pytest
from scipy import sparse

from sparsepwl.core.matrix import DenseMatrix, SparseMatrix
from sparsepwl.core.problem import Constraints, Problem
from sparsepwl.core.shapes import Box
from sparsepwl.methods.checks.accept import accept


def nearest(q, C, low, high, dense=True):
    """Minimize ½‖x‖² + qᵀx for x ≥ 0."""
    Q = DenseMatrix(np.eye(2)) if dense else SparseMatrix(sparse.eye_array(2, format="csr"))
    rows = Constraints(*(np.array(each, float) for each in (C, low, high)))
    box = Box(np.zeros(2), np.full(2, np.inf))
    return Problem(Q, np.array(q, float), box, minimize=True, constraints=rows)


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("tol", [1e-12, 1e-4])
def test_the_gap_rejects_what_huge_multipliers_hide(dense, tol):
    """Both points have residuals below 1e-17. Only the first is the minimum."""
    x, y = np.array([[1, 1], [1.75, 0.25]]), np.array([[-0.5, -0.5], [1e18, -1e18]])
    one = nearest([0, 0], [[1, 1], [1, 1]], [2, 2], [2, 2], dense)
    assert accept(one, x[0], y[0], tol)
    assert not accept(one, x[1], y[1], tol)
    two = one.with_vector(np.zeros((2, 2)))
    assert accept(two, x[[0, 0]], y[[0, 0]], tol)
    assert not accept(two, x, y, tol)


@pytest.mark.parametrize(
    ("q", "x", "y", "right"),
    [
        ([-2, -2], [1, 1], 1, True),
        ([-2, -2], [2, 2], 0, False),  # beyond the limit
        ([-2, -2], [0.5, 0.5], 1.5, False),  # a multiplier on a slack row
        ([0, 0], [1, 1], -1, False),  # a multiplier of the wrong sign
        ([1, -1], [-1, 1], 0, False),  # beyond a bound
        ([1, -1], [0, 1], 0, True),
    ],
)
def test_each_condition_counts(q, x, y, right):
    problem = nearest(q, [[1, 1]], [-np.inf], [2])
    assert accept(problem, np.array(x, float), np.array([y], float), 1e-12) is right

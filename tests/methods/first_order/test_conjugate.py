"""Operators with bounds and a few constraints."""

import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.linalg import LinearOperator

import sparsepwl as pwl

N = 1000
Q = linalg.toeplitz(1 / np.maximum(np.arange(N), 0.3))
RNG = np.random.default_rng(0)
X = np.clip(np.sin(np.arange(N) / 30) + 0.3 * RNG.normal(size=N), 0, 1)
PUSH = ((X == 0) * 1.0 - (X == 1)) * RNG.uniform(0.1, 1, N)
ROWS = np.vstack([np.ones(N), np.linspace(-1, 1, N), RNG.random((4, N))])


class Counted(LinearOperator):
    products = 0

    def _matvec(self, x):
        self.products += 1
        return Q @ x

    def diagonal(self):
        return Q.diagonal()


def planted(C, slack=0.0, **options):
    """X is the solution, and each row holds it with the multiplier -1."""
    operator, limits = Counted(float, Q.shape), C @ X
    rows = (C, limits, limits + slack) if len(C) else None
    q = PUSH - Q @ X + C.sum(axis=0)
    result = pwl.solve_qp(operator, q, ub=1, constraints=rows, assume_convex=True, **options)
    assert result.success
    assert np.abs(result.x - X).max() < 1e-9
    return result, operator.products


@pytest.mark.parametrize("rows", [[], [0], [0, 1, 0], range(6)])
def test_equalities_cost_no_products_of_their_own(rows):
    result, products = planted(ROWS[list(rows)])
    assert (result.stats.method, result.nit) == ("conjugate", 1)
    assert products < 200


def test_inequalities_share_one_iteration():
    one, six = (planted(ROWS[:m], np.inf, x0=X * (1 + 1e-3)) for m in (1, 6))
    assert six[0].stats.method == "newton"
    assert six[1] < 1.5 * one[1]


def test_a_load_that_the_bounds_cannot_bear_is_infeasible():
    with pytest.warns(pwl.ConvergenceWarning):
        result = pwl.solve_qp(
            Counted(float, Q.shape), PUSH, ub=1, constraints=(ROWS[0], 2 * N, 2 * N)
        )
    assert result.status == "infeasible"

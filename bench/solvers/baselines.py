"""The linear yardstick, and the method of the paper (arXiv 1508.01582)."""

from functools import partial

import numpy as np
import pyamg
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from sparsepwl.linear.threads import blas_threads, serial_openmp

from .prepare import without_fixed

VERSION = f"pyamg {pyamg.__version__}"


def linear_solve(problem, aggregate=False, air=False):
    """A x = -q with no bounds, by classical AMG, aggregation or AIR, and CG or BiCGStab to 1e-8."""
    problem, recover = without_fixed(problem)
    build = pyamg.air_solver if air else pyamg.ruge_stuben_solver
    if aggregate:
        build = partial(pyamg.smoothed_aggregation_solver, B=problem.near_nullspace)
    accel = "cg" if problem.symmetric else "bicgstab"
    rhs = -problem.q if problem.q.any() else np.ones(problem.n)  # zero would take no iteration

    def solve():
        history = []
        x, flag = build(problem.A).solve(
            rhs, tol=1e-8, maxiter=500, accel=accel, residuals=history, return_info=True
        )
        return x, {"steps": len(history) - 1, "status": "unconverged" if flag else "solved"}

    return solve, recover


def cholesky(problem):
    """The same by CHOLMOD or LAPACK, with a tiny shift in case A is singular."""
    problem, recover = without_fixed(problem)
    shift = 1e-10 * problem.A.diagonal()
    if not sparse.issparse(problem.A):
        dense = (problem.A + np.diag(shift)).T
        factor = partial(linalg.cho_factor, dense, lower=True, check_finite=False)
        return lambda: (linalg.cho_solve(factor(), -problem.q, check_finite=False), {}), recover
    from sksparse import cholmod

    A = sparse.csc_array(problem.A + sparse.diags_array(shift))

    def solve():
        with blas_threads(1), serial_openmp():
            if hasattr(cholmod, "cho_factor"):  # from scikit-sparse 0.5
                return cholmod.cho_factor(A).solve(-problem.q), {}
            return cholmod.cholesky(A)(-problem.q), {}

    return solve, recover


def sparse_lu(problem):
    problem, recover = without_fixed(problem)
    A = sparse.csc_array(problem.A)
    return lambda: (splu(A).solve(-problem.q), {}), recover


def dense_lu(problem):
    """((Q - I) P(x) + I) x = -q until P repeats, for x ≥ 0. The start -q saves it a step."""

    def solve():
        x, previous, steps = -problem.q, None, 0
        while steps < 100 and not np.array_equal(positive := x > 0, previous):
            matrix = problem.A.T * positive  # in LAPACK's order; Q is symmetric
            matrix[~positive, ~positive] = 1
            factors = linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
            x = linalg.lu_solve(factors, -problem.q, check_finite=False)
            previous, steps = positive, steps + 1
        return np.maximum(x, 0), {"steps": steps}

    return solve, np.asarray

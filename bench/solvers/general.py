"""sparsepwl and its peers on QPs with linear constraints, and the one test of their answers.

Each solver takes a QP off the clock, and returns what is timed. That gives a status, x, and the
multipliers y of the rows and z of the bounds, with Q x + q + Cᵀy + z = 0.
"""

import sys
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import sparsepwl as pwl

from .own import warm_up as warm_up_ours

TOLERANCE = 1e-9


class QP(NamedTuple):
    """min ½ xᵀQ x + qᵀx with lower ≤ C x ≤ upper and lb ≤ x ≤ ub, for q or each of its columns."""

    Q: Any
    q: np.ndarray
    C: Any
    lower: np.ndarray
    upper: np.ndarray
    lb: np.ndarray
    ub: np.ndarray


def error_of(qp, x, y, z):
    """qpbenchmark's test: the largest of the primal residual, the dual one and the duality gap."""
    x, y, z, q = (np.atleast_2d(np.transpose(each)) for each in (x, y, z, qp.q))
    slope, primal, gap = (qp.Q @ x.T).T + q, [], 0.0
    for value, factor, lower, upper in (
        ((qp.C @ x.T).T, y, qp.lower, qp.upper),
        (x, z, qp.lb, qp.ub),
    ):
        primal.append(np.maximum(lower - value, value - upper).max(initial=0.0))
        for limit, part in (lower, np.minimum(factor, 0)), (upper, np.maximum(factor, 0)):
            gap = gap + part @ np.where(np.isfinite(limit), limit, 0.0)
    dual, gap = slope + y @ qp.C + z, gap + (x * slope).sum(axis=1)
    error = np.max([*primal, np.abs(dual).max(), np.abs(gap).max()])
    return float(np.nan_to_num(error, nan=sys.float_info.max))


def objective_of(qp, x):
    return float(np.sum(x * (qp.Q @ x / 2 + qp.q)))


def _sparsepwl(qp, **options):
    rows = (qp.C, qp.lower, qp.upper) if len(qp.lower) else None

    def solve():
        result = pwl.solve_qp(qp.Q, qp.q, lb=qp.lb, ub=qp.ub, constraints=rows, **options)
        x, dual = result.x.T, result.dual.T
        z = -np.maximum(dual, 0) * (x == qp.lb) - np.minimum(dual, 0) * (x == qp.ub)
        return str(result.status), result.x, result.multipliers if rows else np.zeros(0), z.T

    return solve


def _by_columns(qp, setup, step):
    """A peer is set up once, and then takes the columns of q in turn."""

    def solve():
        first, *others = np.ascontiguousarray(np.atleast_2d(qp.q.T))
        solver = setup(first)
        done, *parts = zip(step(solver, None), *(step(solver, q) for q in others), strict=True)
        arrays = (np.transpose(part) if others else part[0] for part in parts)
        return "solved" if all(done) else "unsolved", *arrays

    return solve


def _piqp(qp):
    import piqp

    equal, dense = qp.lower == qp.upper, not sparse.issparse(qp.Q)
    form = np.asfortranarray if dense else sparse.csc_matrix
    P, A, G = form(qp.Q if dense else sparse.triu(qp.Q)), form(qp.C[equal]), form(qp.C[~equal])

    def setup(q):
        solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = TOLERANCE
        settings.eps_rel = settings.eps_duality_gap_rel = 0.0
        solver.setup(P, q, A, qp.lower[equal], G, qp.lower[~equal], qp.upper[~equal], qp.lb, qp.ub)
        return solver

    def step(solver, q):
        if q is not None:
            solver.update(c=q)
        done, result, y = solver.solve() == piqp.PIQP_SOLVED, solver.result, np.zeros(len(equal))
        y[equal], y[~equal] = result.y, result.z_u - result.z_l
        return done, result.x.copy(), y, result.z_bu - result.z_bl

    return _by_columns(qp, setup, step)


def _stacked(qp):
    """The upper triangle, and the rows with the bounds below them."""
    rows = sparse.vstack([sparse.csr_array(qp.C), sparse.eye_array(len(qp.lb))], "csr")
    limits = np.append(qp.lower, qp.lb), np.append(qp.upper, qp.ub)
    return sparse.csc_matrix(sparse.triu(qp.Q)), rows, *limits


def _clarabel(qp):
    import clarabel

    P, rows, lower, upper = _stacked(qp)
    equal, identity = lower == upper, sparse.eye_array(len(lower), format="csr")
    above, below = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    pick = sparse.vstack([identity[equal], identity[above], -identity[below]], "csr")
    A, b = sparse.csc_matrix(pick @ rows), np.r_[upper[equal], upper[above], -lower[below]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(b) - equal.sum())]
    back, m = pick.T.tocsr(), len(qp.lower)

    def setup(q):
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = False  # presolve forbids updates
        # Its tolerance for feasibility is relative, so it must be tighter than the test's.
        settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = (
            TOLERANCE / 100,
            TOLERANCE,
            0.0,
        )
        return clarabel.DefaultSolver(P, q, A, b, cones, settings)

    def step(solver, q):
        if q is not None:
            solver.update(q=q)
        result = solver.solve()
        y = back @ np.array(result.z)
        return str(result.status) == "Solved", np.array(result.x), y[:m], y[m:]

    return _by_columns(qp, setup, step)


def _osqp(qp):
    import osqp

    P, rows, lower, upper = _stacked(qp)
    kept, m = np.isfinite(lower) | np.isfinite(upper), len(qp.lower)
    A = sparse.csc_matrix(rows[kept])
    settings = {"eps_abs": TOLERANCE, "eps_rel": 0.0, "polishing": True, "polish_refine_iter": 10}

    def setup(q):
        solver = osqp.OSQP(algebra="builtin")
        solver.setup(P, q, A, lower[kept], upper[kept], verbose=False, max_iter=10_000, **settings)
        return solver

    def step(solver, q):
        if q is not None:
            solver.update(q=q)
        result, y = solver.solve(raise_error=False), np.zeros(len(kept))
        y[kept] = result.y
        return result.info.status == "solved", np.array(result.x, dtype=float), y[:m], y[m:]

    return _by_columns(qp, setup, step)


SOLVERS = {"sparsepwl": _sparsepwl, "PIQP": _piqp, "Clarabel": _clarabel, "OSQP": _osqp}


@cache
def warm_up(name):
    """Load a solver before its processes are forked. Returns whether it is installed."""
    if name == "sparsepwl":
        warm_up_ours()
    try:
        for n, m in (20, 5), (300, 50), (30_000, 1):
            mesh, ones = pwl.gallery.mesh(n, jump=1), np.ones(n)
            C = sparse.eye_array(m, n, format="csr") + sparse.eye_array(m, n, k=1)
            qp = QP(mesh.matrix, mesh.vector, C, 3 * ones[:m], 4 * ones[:m], mesh.lb, 9 * ones)
            if name != "sparsepwl":
                return bool(SOLVERS[name](qp))
            for Q in [qp.Q, qp.Q.toarray()] if m > 1 else [qp.Q]:
                _sparsepwl(qp._replace(Q=Q), threads=1)()
    except ImportError as error:
        print(f"{name} is left out: {error}", file=sys.stderr)
        return False
    return True

"""Poses a QP or least squares with linear constraints as its optimality conditions."""

import numpy as np
from scipy import sparse

from .matrix import Matrix, SparseMatrix, to_csr
from .polyline import kinked_graph
from .problem import Problem
from .saddle import Constrained, Saddle
from .squares import Gram, LeastSquares
from .types import Vector


def saddle_matrix(Q: Matrix, C: Vector | sparse.csr_array) -> Saddle:
    """An AᵀA that is not formed is left so: the rows of A join those of C, with y = A x - b."""
    if not isinstance(Q, Gram) or Q.matrix_free:
        return Saddle(Q, C)
    if Q.dense and isinstance(C, np.ndarray):
        rows = np.vstack([C, Q.factor])
        rows = (
            to_csr(rows) if len(rows) > 100 and np.count_nonzero(rows) < 0.1 * rows.size else rows
        )
    else:
        rows = sparse.csr_array(sparse.vstack([to_csr(C), to_csr(Q.factor)], format="csr"))
    return Saddle(SparseMatrix(sparse.csr_array((Q.n, Q.n))), rows)


def conditions(problem: Problem, matrix: Saddle) -> Constrained:
    """The unknowns are x, the multipliers, and any misfit. q may have a row for each of many."""
    assert problem.constraints
    (_, low, high), graph = problem.constraints, problem.graph
    n, m = problem.matrix.n, len(low)
    x, y = slice(n), slice(n, n + m)
    # A multiplier has no sign for which there is no limit. A single limit becomes part of q.
    below, above = low > -np.inf, high < np.inf
    both = below & above & (low < high)
    lower, upper = np.full((2, matrix.n), [[-np.inf], [np.inf]])
    lower[x], upper[x], lower[y][~below], upper[y][~above] = graph.lower, graph.upper, 0.0, 0.0
    least, most = np.zeros((2, matrix.n))
    least[x], most[x] = graph.outer_forces()
    least[y][both], most[y][both] = low[both], high[both]
    q, shift = np.zeros((*problem.q.shape[:-1], matrix.n)), None
    q[..., x], q[..., y] = problem.q, np.where(below & ~both, low, np.where(above & ~both, high, 0))
    if problem.shift is not None or matrix.n > n + m:
        shift = np.ones(matrix.n)
        shift[x], shift[y] = problem.shifted(np.zeros(n)), 0.0
    if isinstance(problem, LeastSquares) and matrix.n > n + m:
        q[..., x], q[..., n + m :] = 0.0, problem.b
    return Constrained(
        matrix, q, kinked_graph(lower, upper, least, most), shift, objective_part=problem
    )


def lifted(problem: Problem, whole: Problem, x: Vector, y: Vector | None) -> Vector:
    """The unknowns of the conditions at x, with the multipliers y if they are known."""
    assert problem.constraints
    n, m = problem.matrix.n, len(problem.constraints.lower)
    unknowns = np.zeros((whole.matrix.n, *x.shape[1:]))
    unknowns[:n], unknowns[n : n + m] = x, 0.0 if y is None else y
    if isinstance(problem, LeastSquares) and whole.matrix.n > n + m and x.ndim == problem.q.ndim:
        unknowns[n + m :] = problem.misfit(x.T).T[: whole.matrix.n - n - m]
    return unknowns

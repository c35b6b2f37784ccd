"""Poses a QP or least squares with linear constraints as its optimality conditions."""

from typing import cast

import numpy as np
from scipy import sparse

from .graph import Graph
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


def conditions(problem: Problem, matrix: Saddle, last: Constrained | None = None) -> Constrained:
    """The unknowns are x, the multipliers, and any misfit. q may have a row for each of many.

    What has not changed is taken from the `last` conditions with this matrix.
    """
    assert problem.constraints
    (_, low, high), n, weights = problem.constraints, problem.matrix.n, problem.constraints.weights
    old, x, y = last and last.objective_part, slice(n), slice(n, n + low.shape[-1])
    q = np.zeros((*problem.q.shape[:-1], matrix.n))
    alike = bool(old and old.graph is problem.graph)
    if last and old and alike and old.constraints is problem.constraints:
        graph, pattern, q[..., y] = last.graph, last.limits, last.q[y]
    else:
        pattern, q[..., y] = _split_limits(low, high)
        if last and old and old.constraints and alike:
            same = (own := old.constraints.weights) is weights or np.array_equal(own, weights)  # type: ignore[arg-type]
            alike = same and np.array_equal(last.limits, pattern)
        graph = last.graph if last and alike else _graph(problem.graph, pattern, weights, matrix.n)
    q[..., x], shift = problem.q, None
    if last and old and old.shift is problem.shift:
        shift = last.shift
    elif problem.shift is not None or matrix.n > y.stop:
        shift = np.ones(matrix.n)
        shift[x], shift[y] = problem.shifted(np.zeros(n)), 0.0
    if matrix.n > y.stop:
        q[..., x], q[..., y.stop :] = 0.0, cast(LeastSquares, problem).b
    return Constrained(matrix, q, graph, shift, objective_part=problem, limits=pattern)


def _split_limits(low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """A single limit becomes part of q. Returns both limits less that part, and the part."""
    single = np.where(high == np.inf, low, np.where((low == high) | (low == -np.inf), high, 0.0))
    single[single == -np.inf] = 0.0
    return np.array([low - single, high - single]), single


def _graph(graph: Graph, limits: Vector, weights: Vector | None, size: int) -> Graph:
    """A multiplier has no sign for which there is no limit.

    That of a soft constraint stops at ±l1, or goes on from there with the slope 1 / l2.
    """
    n, absent = graph.lower.shape[-1], np.isinf(limits)
    x, y = slice(n), slice(n, n + limits.shape[-1])
    shape = (*(graph.lower.shape[:-1] or limits.shape[1:-1]), size)
    (ends, forces), slopes, centre = np.zeros((2, 2, *shape)), None, None
    (l1, l2), outer = (np.inf, 0.0) if weights is None else weights, graph.outer_forces()
    for k, (sign, bound) in enumerate([(-1, graph.lower), (1, graph.upper)]):
        ends[k] = sign * np.inf
        ends[k, ..., x], ends[k, ..., y] = bound, np.where(absent[k], 0.0, sign * l1 + 0.0)
        forces[k, ..., x], forces[k, ..., y] = outer[k], np.where(absent[k], 0.0, limits[k])
    if weights is not None and weights[1].any():
        slopes, compliance = np.zeros((2, *shape)), 1 / np.where(l2 > 0, l2, np.inf)
        slopes[0, ..., y], slopes[1, ..., y] = compliance * ~absent
    if graph.centre is not None:
        (centre := np.zeros(shape))[..., x] = graph.centre
    return kinked_graph(ends[0], ends[1], forces[0], forces[1], 0, centre, slopes)


def lifted(problem: Problem, whole: Problem, x: Vector, y: Vector | None) -> Vector:
    """The unknowns of the conditions at x, with the multipliers y if they are known."""
    assert problem.constraints
    n, m = problem.matrix.n, len(problem.constraints.lower)
    unknowns = np.zeros((whole.matrix.n, *x.shape[1:]))
    unknowns[:n], unknowns[n : n + m] = x, 0.0 if y is None else y
    if isinstance(problem, LeastSquares) and whole.matrix.n > n + m and x.ndim == problem.q.ndim:
        unknowns[n + m :] = problem.misfit(x.T).T[: whole.matrix.n - n - m]
    return unknowns

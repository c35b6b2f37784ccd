"""Solves rows for one of their unknowns each, which leaves the others and fewer constraints.

A row that has an unknown of its own is a bound in disguise: its value can stand in for that
unknown, as the gap does in contact between two bodies (Wohlmuth and Krause, SIAM J. Sci. Comput.
25, 2003). CVXPY's presolve substitutes the definitions of whole variables, which may form chains.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..core.matrix import Matrix, SparseMatrix, entry_rows, multiply, take_rows, to_csr
from ..core.polyline import kinked_graph
from ..core.problem import Constraints, Problem
from ..core.result import Status
from ..core.types import Indices, Vector
from .task import Steps, Task, seeing

#: A sum within this share of its terms may be what rounding leaves of zero.
CANCELLED = 1e-14
#: The least pivot of a row that becomes a bound, as a share of its largest coefficient.
_PIVOT = 0.1


class Tangled(Exception):
    """The definitions depend on one another in a circle, or in too long a chain."""


class Substitution:
    """z = S x + s, where row k of `equations` z = `rhs` has been solved for z[defined[k]].

    Each quantity that it forms has its `terms`: the same sum in absolute values. What is only
    rounding beside its terms is zero, so a row that the equations imply vanishes.
    """

    def __init__(
        self, equations: sparse.csr_array, rhs: Vector, defined: Indices, most: int
    ) -> None:
        """A definition may use others, in a chain of at most `most`."""
        n, self.defined = equations.shape[1], defined
        self.kept = np.setdiff1d(np.arange(n), defined)
        is_pivot = equations.indices == defined[entry_rows(equations)]
        self._pivots, self._others = equations.data[is_pivot], equations.copy()
        self._others.data[is_pivot] = 0.0
        self._others.eliminate_zeros()
        self.depth = _depth(self._others[:, defined], most)
        places = defined, np.arange(defined.size)
        lift = sparse.csr_array((1 / self._pivots, places), shape=(n, defined.size))
        identity = sparse.eye_array(n, format="csr")[:, self.kept]
        step, constant = -lift @ self._others, lift @ rhs
        self.S, self.s = self.S_terms, self.s_terms = identity, np.zeros(n)
        for _ in range(self.depth):
            self.S_terms = identity + abs(step) @ abs(self.S)
            self.s_terms = np.abs(constant) + abs(step) @ np.abs(self.s)
            self.S, self.s = identity + step @ self.S, constant + step @ self.s
            if self.depth > 1:  # a single pass adds nothing up
                self.S, self.s = cancel(self.S, self.S_terms), cancel(self.s, self.s_terms)

    def of_equations(self, load: Vector) -> Vector:
        """The multipliers of the equations, where `load` is the sum of all other forces on z."""
        y = np.zeros(len(self.defined))
        for _ in range(self.depth):
            y = -(load + y @ self._others)[self.defined] / self._pivots
        return y


def own_unknowns(problem: Problem, longest: int) -> Indices:
    """For each row an unknown that is free, is in no other row, and has a large coefficient.

    It is -1 for a row that has none, or has more than `longest` entries. Such a long row does not
    count as another row, since a change of unknowns leaves it no worse.
    """
    assert problem.constraints
    C, graph = problem.constraints.C, problem.graph
    lengths = np.count_nonzero(C, axis=1) if isinstance(C, np.ndarray) else np.diff(C.indptr)
    short, own = lengths <= longest, np.full(len(lengths), -1, dtype=np.intp)
    if not short.any():
        return own
    C, (least, most) = to_csr(take_rows(C, short)), graph.outer_forces()
    alone = np.bincount(C.indices[C.data != 0], None, C.shape[1]) == 1
    alone &= np.isinf(graph.lower) & np.isinf(graph.upper) & (least == 0) & (most == 0)
    rows, sizes, (largest, best) = entry_rows(C), np.abs(C.data), np.zeros((2, C.shape[0]))
    np.maximum.at(largest, rows, sizes)
    np.maximum.at(best, rows, sizes := sizes * alone[C.indices])
    chosen = np.flatnonzero((sizes == best[rows]) & (sizes > _PIVOT * largest[rows]))
    own[np.flatnonzero(short)[rows[chosen]]] = C.indices[chosen]
    return own


class RowValues:
    """x = S t, where a row's value over its pivot takes the place of its own unknown."""

    def __init__(self, Q: Matrix, C: Vector | sparse.csr_array, chosen: Indices) -> None:
        """`chosen` comes from `own_unknowns`."""
        assert isinstance(Q, SparseMatrix)
        self.C, self.chosen, self.taken = C, chosen, chosen >= 0
        rows, self.own = to_csr(take_rows(C, self.taken)), chosen[self.taken]
        self.pivots = rows[:, self.own].diagonal()
        others = (sparse.diags_array(1 / self.pivots) @ rows).tocoo()
        kept = others.col != self.own[others.row]
        places = np.array(
            [self.own[others.row[kept]], others.col[kept]], dtype=Q.array.indices.dtype
        )
        added = sparse.csr_array((others.data[kept], places), shape=(Q.n, Q.n))
        # No row holds another's own unknown, so these two are inverses, and t = T x.
        identity = sparse.eye_array(Q.n, format="csr")
        self.T, self.S = identity + added, (S := identity - added)
        #: Sᵀ Q S, and the other rows in terms of t.
        self.matrix = SparseMatrix(sparse.csr_array(S.T.tocsr() @ Q.array @ S).sorted_indices())
        self.matrix.symmetric, self.matrix.precision = True, Q.precision
        # Multigrid coarsens the first unknowns, to which the modes belong too.
        self.matrix.changed_from, self.matrix.near_nullspace = (Q, self.T), Q.near_nullspace
        others = take_rows(C, ~self.taken) @ S
        dense = isinstance(others, np.ndarray)
        self.others = np.ascontiguousarray(others) if dense else others.sorted_indices()


def rows_as_bounds(task: Task, change: RowValues) -> Steps:
    """The limits of the rows that have an unknown of their own become bounds on it."""
    problem, S, own, pivots, taken = task.problem, change.S, change.own, change.pivots, change.taken
    assert problem.constraints
    (C, low, high), graph = problem.constraints, problem.graph
    lower, upper = np.array([graph.lower, graph.upper])
    lower[own], upper[own] = np.sort([low[taken] / pivots, high[taken] / pivots], axis=0)
    bounds, start = kinked_graph(lower, upper, *graph.outer_forces()), None
    if task.x0 is not None:
        # A row that is at its limit up to rounding starts on its bound.
        start, slack = (
            change.T @ task.x0,
            CANCELLED * multiply(change.T, np.abs(task.x0), False, True),
        )
        for bound in lower, upper:
            start = np.where(np.abs(start - bound) <= slack, bound, start)
    rest = None if taken.all() else Constraints(change.others, low[~taken], high[~taken])
    y0 = None if task.y0 is None or rest is None else task.y0[~taken]
    simpler = replace(
        problem, matrix=change.matrix, q=problem.q @ S, graph=bounds, constraints=rest
    )
    found = yield Task(simpler, seeing(task.options, S.dot), start, y0, history=task.history)
    if found.status not in (
        Status.solved,
        Status.iteration_limit,
        Status.time_limit,
        Status.stopped,
    ):
        return None
    gradient, y = problem.gradient(x := S @ found.x), np.zeros(len(low))
    y[~taken] = found.multipliers if rest else 0.0
    forces, t = -(gradient + multiply(C, y, True))[own], found.x[own]
    # A multiplier has the sign of the limit that holds its row, and is otherwise zero.
    y[taken] = forces / pivots * np.where(forces > 0, t == upper[own], t == lower[own])
    fun, dual = problem.objective(x, gradient), gradient + multiply(C, y, True)
    return replace(found, x=x, multipliers=y, fun=fun, dual=dual, active_mask=graph.sides(x))


def cancel(values: Any, terms: Any) -> Any:
    """A vector or a sparse matrix, without the entries that are only rounding of their terms."""
    if not sparse.issparse(values):
        return np.where(np.abs(values) < CANCELLED * terms, 0.0, values)
    values = sparse.csr_array(values - values.multiply(abs(values) < CANCELLED * terms))
    values.eliminate_zeros()
    return values


def _depth(uses: sparse.csr_array, most: int) -> int:
    """The longest chain of definitions that use one another."""
    waiting, depth = np.ones(uses.shape[0]), 0
    while waiting.any():
        waiting, depth = np.sign(abs(uses) @ waiting), depth + 1
        if depth > most:
            raise Tangled
    return depth

"""Solves rows for one of their unknowns each, which leaves the others and fewer constraints.

A row that has an unknown of its own is a bound in disguise: its value can stand in for that
unknown, as the gap does in contact between two bodies (Wohlmuth and Krause, SIAM J. Sci. Comput.
25, 2003).
"""

from dataclasses import replace

import numpy as np

from ..core.matrix import entry_rows, multiply, take_rows, to_csr
from ..core.polyline import kinked_graph
from ..core.problem import Constraints, Problem
from ..core.result import Status
from ..core.substitution import CANCELLED, SubstitutedMatrices
from ..core.types import Indices
from .task import Steps, Task, seeing

#: The least pivot of a row that becomes a bound, as a share of its largest coefficient.
_PIVOT = 0.1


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


def rows_as_bounds(task: Task, change: SubstitutedMatrices) -> Steps:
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

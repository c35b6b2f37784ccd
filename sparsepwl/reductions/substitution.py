"""Solves rows for one of their unknowns each, which leaves the others and fewer constraints.

A row that has an unknown of its own is a bound in disguise: its value can stand in for that
unknown, as the gap does in contact between two bodies (Wohlmuth and Krause, SIAM J. Sci. Comput.
25, 2003).
"""

import numpy as np
from scipy import sparse

from ..core.matrix import Matrix, entry_rows, multiply, take_rows, to_csr
from ..core.polyline import kinked_graph
from ..core.problem import Constraints, Problem
from ..core.records import replaced
from ..core.result import Result, Status
from ..core.substitution import CANCELLED, SubstitutedMatrices
from ..core.types import Indices, Vector
from .task import Derivatives, Differentiate, Reduction, Solution, Task, seeing

#: The least pivot of a row that becomes a bound, as a share of its largest coefficient.
_PIVOT = 0.1
#: Any other ending is left to the problem as it was given, to which a certificate must refer.
_RESTORED = Status.solved, Status.iteration_limit, Status.time_limit, Status.stopped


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


class RowsAsBounds(Reduction):
    """The limits of the rows that have an unknown of their own become bounds on it."""

    restates = False

    def __init__(self, Q: Matrix, C: Vector | sparse.csr_array, chosen: Indices) -> None:
        self.C, self.chosen, self._change = C, chosen, SubstitutedMatrices(Q, C, chosen)
        self._last: tuple[Problem, Problem] | None = None

    def _simpler(self, problem: Problem) -> Problem:
        assert problem.constraints
        change, (_, low, high), graph = self._change, problem.constraints, problem.graph
        given, last = self._last or (None, problem)
        if given and given.graph is graph and given.constraints is problem.constraints:
            bounds, rest = last.graph, last.constraints
        else:
            (lower, upper), taken = np.array([graph.lower, graph.upper]), change.taken
            ends = np.sort([low[taken] / change.pivots, high[taken] / change.pivots], axis=0)
            lower[change.own], upper[change.own] = ends
            bounds = kinked_graph(lower, upper, *graph.outer_forces())
            rest = None if taken.all() else Constraints(change.others, low[~taken], high[~taken])
        q = problem.q @ change.S
        simpler = replaced(problem, matrix=change.matrix, q=q, graph=bounds, constraints=rest)
        self._last = problem, simpler
        return simpler

    def _values(self, x: Vector, simpler: Problem) -> Vector:
        """t at this x. A row that is at its limit up to rounding is put on its bound."""
        T = self._change.T
        t, slack = T @ x, CANCELLED * multiply(T, np.abs(x), False, True)
        for bound in simpler.graph.lower, simpler.graph.upper:
            t = np.where(np.abs(t - bound) <= slack, bound, t)
        return t

    def apply(self, task: Task) -> Task:
        simpler, change = self._simpler(task.problem), self._change
        start = None if task.x0 is None else self._values(task.x0, simpler)
        y0 = None if task.y0 is None or not simpler.constraints else task.y0[~change.taken]
        return Task(simpler, seeing(task.options, change.S.dot), start, y0, history=task.history)

    def restore(self, task: Task, simpler: Task, found: Result) -> Result | None:
        if found.status not in _RESTORED:
            return None
        problem, change, bounds, own = (
            task.problem,
            self._change,
            simpler.problem.graph,
            self._change.own,
        )
        gradient, y = problem.gradient(x := change.S @ found.x), np.zeros(len(self.chosen))
        y[~change.taken] = found.multipliers if simpler.problem.constraints else 0.0
        forces, t = -(gradient + multiply(self.C, y, True))[own], found.x[own]
        # A multiplier has the sign of the limit that holds its row, and is otherwise zero.
        held = np.where(forces > 0, t == bounds.upper[own], t == bounds.lower[own])
        y[change.taken] = forces / change.pivots * held
        fun, dual = problem.objective(x, gradient), gradient + multiply(self.C, y, True)
        sides = problem.graph.sides(x)
        return replaced(found, x=x, multipliers=y, fun=fun, dual=dual, active_mask=sides)

    def adjoint(self, task: Task, solution: Solution, inner: Differentiate) -> Derivatives:
        change, simpler = self._change, self.apply(replaced(task, x0=None))
        graph, own, taken = simpler.problem.graph, change.own, change.taken
        t = self._values(solution.x[:, 0].copy(), simpler.problem)
        pushed = solution.y[taken, 0] * change.pivots
        t[own] = np.where(
            pushed > 0, graph.upper[own], np.where(pushed < 0, graph.lower[own], t[own])
        )
        found = inner(simpler, Solution(t[:, None], solution.y[~taken], change.S.T @ solution.v))
        bounds, limits = found.bounds.copy(), np.zeros((2, *solution.y.shape))
        ends = bounds[:, own] / change.pivots[:, None]
        limits[:, taken] = np.where(change.pivots[:, None] > 0, ends, ends[::-1])
        limits[:, ~taken], bounds[:, own] = found.limits, 0.0
        return Derivatives(change.S @ found.q, bounds, limits)

"""Rows with a single entry are bounds, which is how OSQP's users give them. They are solved so."""

from typing import Any

import numpy as np
from scipy import sparse

from ..core.matrix import parts, take_rows, to_csr
from ..core.polyline import with_bounds
from ..core.problem import Constraints, Problem
from ..core.records import replaced
from ..core.result import Result, Status
from ..core.substitution import cancel
from ..core.types import Indices, Vector
from ..kernels.matrix import single_rows
from .task import Derivatives, Differentiate, Reduction, Solution, Task


class Singletons(Reduction):
    """Rows whose bounds contradict one another stay rows, so that the run proves it."""

    restates = False

    def __init__(self, C: Vector | sparse.csr_array) -> None:
        self.C, self._entries = C, single_rows(*parts(to_csr(C)))
        self._last: _Tightened | None = None

    def _tightened(self, problem: Problem) -> "_Tightened":
        last = self._last
        if not (
            last
            and last.given.graph is problem.graph
            and last.given.constraints is problem.constraints
        ):
            last = self._last = _Tightened(problem, self._entries, last)
        return last

    def apply(self, task: Task) -> Task:
        own = self._tightened(task.problem)
        simpler = replaced(task.problem, graph=own.graph, constraints=own.rest)
        return replaced(task, problem=simpler, y0=None if task.y0 is None else task.y0[own.kept])

    def restore(self, task: Task, simpler: Task, result: Result) -> Result:
        return self._tightened(task.problem).restored(result)

    def adjoint(self, task: Task, solution: Solution, inner: Differentiate) -> Derivatives:
        own = self._tightened(task.problem)
        found = inner(self.apply(task), solution._replace(y=solution.y[own.kept]))
        return Derivatives(found.q, *own.derivatives(found.bounds, found.limits))


class _Tightened:
    """The bounds that the limits of those rows give, and the rows that are left."""

    def __init__(
        self, problem: Problem, entries: tuple[Any, ...], last: "_Tightened | None"
    ) -> None:
        assert problem.constraints
        (C, low, high), graph = problem.constraints, problem.graph
        self.given, self.kept = problem, np.ones(len(low), dtype=bool)
        if problem.constraints.weights is not None:
            entries = tuple(each[problem.constraints.hard[entries[0]]] for each in entries)
        single, column, value = entries
        #: For the lower and the upper bounds: the rows that set one, their unknowns and entries.
        self._owners: list[tuple[Indices, Indices, Vector]] = []
        ends = low[single] / value + 0.0, high[single] / value + 0.0
        ends, given = (np.minimum(*ends), np.maximum(*ends)), (graph.lower, graph.upper)
        lower, upper = tight = np.array(given)
        np.maximum.at(lower, column, ends[0])
        np.minimum.at(upper, column, ends[1])
        if not (fits := (lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            tight[:] = np.where(fits, tight, given)
        self.kept[single[fits[column]]] = False
        self.graph = with_bounds(graph, lower, upper)
        self.rest: Constraints | None = None
        if self.kept.any():
            alike = last and last.rest and np.array_equal(last.kept, self.kept)
            rows = last.rest.C if last and last.rest and alike else take_rows(C, self.kept)
            self.rest = problem.constraints.like(rows, low[self.kept], high[self.kept], self.kept)
        for end, bound, own in zip(ends, tight, given, strict=True):
            sets = np.nonzero((end == bound[column]) & (end != own[column]))[0][::-1]
            first = np.full(len(bound), -1)
            first[column[sets]] = sets
            sets = first[first >= 0]
            self._owners.append((single[sets], column[sets], value[sets]))

    def derivatives(self, by_bounds: Vector, by_limits: Vector) -> tuple[Vector, Vector]:
        """Those by the given bounds and limits, from those by the simpler problem's.

        Each array has a matrix for the lower ends and one for the upper, with a column for each x.
        """
        bounds, limits = by_bounds.copy(), np.zeros((2, len(self.kept), by_bounds.shape[2]))
        limits[:, self.kept] = by_limits
        for end, (rows, columns, values) in enumerate(self._owners):
            limits[np.where(values > 0, end, 1 - end), rows] += (
                bounds[end, columns] / values[:, None]
            )
            bounds[end, columns] = 0.0
        return bounds, limits

    def restored(self, result: Result) -> Result:
        assert result.dual is not None
        graph, tight = self.given.graph, self.graph
        x, dual, proof = result.x.T, result.dual.T, result.certificate
        segments = graph.segments_near(x, dual, 0.0, graph.segments(x))
        excess = graph.balance(segments, x, dual) * (graph.distance(x, dual)[0] != 0)
        excess *= np.where(excess > 0, x == tight.lower, x == tight.upper)
        y = result.x[:0] if result.multipliers is None else result.multipliers
        y, taken = self._completed(y.T, excess)
        if proof is not None and result.status == Status.infeasible:
            assert self.rest
            C = self.rest.C
            force = cancel(C.T @ proof, abs(C).T @ np.abs(proof))
            proof = self._completed(proof.T, force.T)[0].T
            proof /= np.maximum(np.abs(proof).max(axis=0), 1.0)
        sides = graph.sides(x).T
        return replaced(
            result, multipliers=y.T, dual=(dual - taken).T, active_mask=sides, certificate=proof
        )

    def _completed(self, y: Vector, force: Vector) -> tuple[Vector, Vector]:
        """y for all rows, in which those that set a bound take the force on it; and that force."""
        whole, taken = np.zeros((*y.shape[:-1], len(self.kept))), np.zeros(force.shape)
        whole[..., self.kept] = y
        for (rows, columns, values), part in zip(
            self._owners, (np.maximum, np.minimum), strict=True
        ):
            share = part(force[..., columns], 0.0)
            whole[..., rows] -= share / values
            taken[..., columns] += share
        return whole, taken

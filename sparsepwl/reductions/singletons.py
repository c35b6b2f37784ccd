"""Rows with a single entry are bounds, which is how OSQP's users give them. They are solved so."""

from dataclasses import replace

import numpy as np

from ..core.matrix import parts, take_rows, to_csr
from ..core.polyline import kinked_graph
from ..core.problem import Constraints, Problem
from ..core.result import Result, Status
from ..core.substitution import cancel
from ..core.types import Indices, Vector
from ..kernels.matrix import single_rows
from .task import Steps, Task


class Singletons:
    """The problem with tighter bounds and the other rows, and the way back from its answers.

    Rows whose bounds contradict one another stay rows, so that the run proves it.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.constraints
        (C, low, high), graph = problem.constraints, problem.graph
        self._given, self.problem, self.kept = problem, problem, np.ones(len(low), dtype=bool)
        single, column, value = single_rows(*parts(to_csr(C)))
        #: Whether the problem has become simpler.
        self.found = bool(single.size) or not len(low)
        #: For the lower and the upper bounds: the rows that set one, their unknowns and entries.
        self._owners: list[tuple[Indices, Indices, Vector]] = []
        if not self.found:
            return
        ends = low[single] / value + 0.0, high[single] / value + 0.0
        ends, given = (np.minimum(*ends), np.maximum(*ends)), (graph.lower, graph.upper)
        lower, upper = tight = np.array(given)
        np.maximum.at(lower, column, ends[0])
        np.minimum.at(upper, column, ends[1])
        if not (fits := (lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            tight[:] = np.where(fits, tight, given)
        self.kept[single[fits[column]]] = False
        rest = Constraints(take_rows(C, self.kept), low[self.kept], high[self.kept])
        self.found = not self.kept.all() or not len(low)
        self.problem = replace(
            problem,
            graph=kinked_graph(lower, upper, *graph.outer_forces()),
            constraints=rest if self.kept.any() else None,
        )
        for end, bound, own in zip(ends, tight, given, strict=True):
            sets = np.nonzero((end == bound[column]) & (end != own[column]))[0][::-1]
            first = np.full(len(bound), -1)
            first[column[sets]] = sets
            sets = first[first >= 0]
            self._owners.append((single[sets], column[sets], value[sets]))

    def reduce(self, task: Task) -> Steps:
        y0 = None if task.y0 is None else task.y0[self.kept]
        return self._restored((yield replace(task, problem=self.problem, y0=y0)))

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

    def _restored(self, result: Result) -> Result:
        assert result.dual is not None
        graph, tight = self._given.graph, self.problem.graph
        x, dual, proof = result.x.T, result.dual.T, result.certificate
        segments = graph.segments_near(x, dual, 0.0, graph.segments(x))
        excess = graph.balance(segments, x, dual) * (graph.distance(x, dual)[0] != 0)
        excess *= np.where(excess > 0, x == tight.lower, x == tight.upper)
        y = result.x[:0] if result.multipliers is None else result.multipliers
        y, taken = self._completed(y.T, excess)
        if proof is not None and result.status == Status.infeasible:
            assert self.problem.constraints
            C = self.problem.constraints.C
            force = cancel(C.T @ proof, abs(C).T @ np.abs(proof))
            proof = self._completed(proof.T, force.T)[0].T
            proof /= np.maximum(np.abs(proof).max(axis=0), 1.0)
        sides = graph.sides(x).T
        return replace(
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

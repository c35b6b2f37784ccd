"""Solves constraints for one of their unknowns each, which leaves bounds and fewer constraints.

A constraint with a free unknown is a bound in disguise: its value can stand in for that unknown,
as the gap does in contact between two bodies (Wohlmuth and Krause, SIAM J. Sci. Comput. 25, 2003).
An unknown that is tied to another by an equality hands its bounds on to the root of its ties.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.matrix import Matrix, multiply, take_rows
from ..core.polyline import with_bounds
from ..core.problem import Problem
from ..core.records import replaced
from ..core.result import Result, Status
from ..core.substitution import CANCELLED, SubstitutedMatrices
from ..core.types import Indices, Vector
from .pivots import LONGEST_CHAIN, Pivots
from .task import Derivatives, Differentiate, Reduction, Solution, Solve, Task, seeing

#: Any other ending is left to the problem as it was given, to which a certificate must refer.
_RESTORED = Status.solved, Status.iteration_limit, Status.time_limit, Status.stopped


class _Posed(NamedTuple):
    given: Problem
    simpler: Problem
    #: For the lower and the upper bounds, the places of the followers that set their root's.
    setters: list[Indices]
    #: Whether the ties agree with one another and with the bounds.
    consistent: bool


class RowsAsBounds(Reduction):
    """The limits of each constraint that has a pivot become the bounds of that unknown."""

    restates = False

    def __init__(self, Q: Matrix, C: Vector | sparse.csr_array, pivots: Pivots) -> None:
        self.C, self.pivots = C, pivots
        change = self._change = SubstitutedMatrices(Q, C, *pivots[:2], LONGEST_CHAIN)
        if pivots.ties[change.taken].all():  # the merged mesh is a mesh again
            change.matrix.changed_from = None
        self._kept = ~change.taken & ~pivots.ties
        self._others = change.transformed(self._kept)
        self._loops = take_rows(C, ~change.taken & pivots.ties)
        #: A follower is its factor times its root, plus its offsets times the values of the ties.
        self._followers = pivots.chosen[change.taken & pivots.ties]
        self._offsets, stays = change.S[self._followers], np.ones(Q.n, dtype=bool)
        stays[self._followers] = False
        to_root = stays[self._offsets.indices]
        self._roots, self._factors = self._offsets.indices[to_root], self._offsets.data[to_root]
        self._offsets.data[to_root] = 0.0
        self._last: _Posed | None = None

    def _posed(self, problem: Problem) -> _Posed:
        last = self._last
        same_graph = last and last.given.graph is problem.graph
        if last and same_graph and last.given.constraints is problem.constraints:
            return last
        assert problem.constraints
        change, (_, low, high), graph = self._change, problem.constraints, problem.graph
        given, taken, roots = np.array([graph.lower, graph.upper]), change.taken, self._roots
        lower, upper = bounds = given.copy()
        bounds[:, change.own] = np.sort(np.array([low, high])[:, taken] / change.pivots, axis=0)
        values = np.zeros(len(lower))
        values[self._followers] = lower[self._followers]
        ends = np.sort((given[:, self._followers] - self._offsets @ values) / self._factors, axis=0)
        np.maximum.at(lower, roots, ends[0])
        np.minimum.at(upper, roots, ends[1])
        setters: list[Indices] = []
        for end, bound, own in zip(ends, bounds, given, strict=True):
            sets = np.flatnonzero((end == bound[roots]) & (end != own[roots]))
            setters.append(sets[np.unique(roots[sets], return_index=True)[1]])
        consistent = bool((lower <= upper).all()) and self._loops_hold(values, low)
        kept = self._kept
        rest = (
            problem.constraints.like(self._others, low[kept], high[kept], kept)
            if kept.any()
            else None
        )
        graph = with_bounds(graph, lower, np.maximum(lower, upper))
        simpler = replaced(problem, matrix=change.matrix, graph=graph, constraints=rest)
        self._last = _Posed(problem, simpler, setters, consistent)
        return self._last

    def _loops_hold(self, values: Vector, limits: Vector) -> bool:
        """Whether the ties that close a loop follow from the others, whatever the roots are."""
        change, probe = self._change, values.copy()
        probe[self._roots], limits = 1.0, limits[~change.taken & self.pivots.ties]
        return all(
            (abs(self._loops @ (change.S @ t) - side) <= CANCELLED * terms).all()
            for t, side in ((values, limits), (probe - values, 0.0))
            for terms in [abs(self._loops) @ (change.S_terms @ abs(t))]
        )

    def _values(self, x: Vector, simpler: Problem) -> Vector:
        """t at this x. A row that is at its limit up to rounding is put on its bound."""
        T = self._change.T
        return _snapped(simpler, T @ x, multiply(T, np.abs(x), False, True))

    def apply(self, task: Task) -> Task:
        S = self._change.S
        simpler = replaced(self._posed(task.problem).simpler, q=task.problem.q @ S)
        start = None if task.x0 is None else self._values(task.x0, simpler)
        y0 = None if task.y0 is None or not simpler.constraints else task.y0[self._kept]
        return Task(simpler, seeing(task.options, S.dot), start, y0, history=task.history)

    def solve(self, task: Task, inner: Solve) -> Result | None:
        return super().solve(task, inner) if self._posed(task.problem).consistent else None

    def restore(self, task: Task, simpler: Task, found: Result) -> Result | None:
        if found.status not in _RESTORED:
            return None
        problem, change, bounds = task.problem, self._change, simpler.problem.graph
        x, y = change.S @ found.x, np.zeros(len(change.taken))
        if len(self._followers):
            terms = np.zeros(len(x))
            terms[self._followers] = (change.S_terms @ np.abs(found.x))[self._followers]
            x = _snapped(problem, x, terms)
        y[self._kept] = found.multipliers if simpler.problem.constraints else 0.0
        gradient, t = problem.gradient(x), found.x[change.own]
        loads = gradient + multiply(self.C, y, True) - self._held_followers(problem, found)
        forces = change.multipliers(loads)
        # A multiplier has the sign of the limit that holds its row, and is otherwise zero.
        ends = np.where(
            forces * change.pivots > 0, *(b[change.own] for b in (bounds.upper, bounds.lower))
        )
        y[change.taken] = forces * (t == ends)
        fun, dual = problem.objective(x, gradient), gradient + multiply(self.C, y, True)
        sides = problem.graph.sides(x)
        return replaced(found, x=x, multipliers=y, fun=fun, dual=dual, active_mask=sides)

    def _held_followers(self, problem: Problem, found: Result) -> Vector:
        """The force on a root goes to the follower whose bound has stopped it."""
        assert found.dual is not None
        posed, forces = self._posed(problem), np.zeros(len(found.x))
        ends = posed.simpler.graph.lower, posed.simpler.graph.upper
        for sets, end, part in zip(posed.setters, ends, (np.maximum, np.minimum), strict=True):
            roots = self._roots[sets]
            force = part(found.dual[roots], 0.0) * (found.x[roots] == end[roots])
            forces[self._followers[sets]] += force / self._factors[sets]
        return forces

    def adjoint(self, task: Task, solution: Solution, inner: Differentiate) -> Derivatives:
        change, simpler = self._change, self.apply(replaced(task, x0=None))
        graph, own, taken = simpler.problem.graph, change.own, change.taken
        t = self._values(solution.x[:, 0].copy(), simpler.problem)
        pushed = solution.y[taken, 0] * change.pivots
        t[own] = np.where(
            pushed > 0, graph.upper[own], np.where(pushed < 0, graph.lower[own], t[own])
        )
        y = solution.y[self._kept]
        found = inner(simpler, Solution(t[:, None], y, change.S.T @ solution.v))
        bounds, limits = found.bounds.copy(), np.zeros((2, *solution.y.shape))
        followers = np.zeros((2, len(self._followers), 1))
        for end, sets in enumerate(self._posed(task.problem).setters):
            roots, factors = self._roots[sets], self._factors[sets]
            followers[np.where(factors > 0, end, 1 - end), sets, 0] += (
                bounds[end, roots, 0] / factors
            )
            bounds[end, roots] = 0.0
        bounds[0] -= self._offsets.T @ followers.sum(0)
        ends = bounds[:, own] / change.pivots[:, None]
        limits[:, taken] = np.where(change.pivots[:, None] > 0, ends, ends[::-1])
        limits[:, self._kept], bounds[:, own] = found.limits, 0.0
        bounds[:, self._followers] = followers
        return Derivatives(change.S @ found.q, bounds, limits)


def _snapped(problem: Problem, x: Vector, terms: Vector) -> Vector:
    """x inside its bounds, and on each that it misses only by the rounding of these terms."""
    for bound in problem.graph.lower, problem.graph.upper:
        x = np.where(np.abs(x - bound) <= CANCELLED * terms, bound, x)
    return problem.graph.project(x)

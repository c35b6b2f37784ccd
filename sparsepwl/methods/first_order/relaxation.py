"""Coordinate relaxation, before and between Newton's steps.

A sweep moves each unknown in turn, and reads only the rows of those that move. A hundred sweeps
cost about one factorization. They find most of the right segments, and afterwards mend what
projecting a Newton step has broken.

A sparse matrix takes projected successive overrelaxation (Cryer, SIAM J. Control 9, 1971), and a
dense one takes coordinate descent in a random order (Hsieh et al., ICML 2008).

Without symmetry there is no energy to search on. There the sweeps are damped and go on to the end,
which pays where convection carries the error out of the mesh.
"""

from collections.abc import Iterator

import numpy as np

from ...core.problem import Problem
from ...core.residual import ROUNDING, Point, evaluate
from ...core.types import Segments, Vector
from ...kernels.relaxation import overrelax, relax, relax_dense
from ...linear.rows import Rows, damped_diagonal
from ..newton.refinement import verify, verify_when_due
from ..newton.semismooth import newton
from ..newton.step_rules import PATIENCE, Inexact
from ..run import Outcome, Run, Stall

#: The most sweeps before the first Newton step, after one that took a factorization, and after one
#: that an iteration has solved.
_FIRST, _AFTER_FACTOR, _AFTER_ITERATION = 200, 30, 5
#: The sparse and the dense sweeps between two looks at the segments.
_SPARSE_BATCH, _DENSE_BATCH = 3, 10
#: ω starts from 1, and is halfway to 2 after this many sweeps, since errors that last are smooth.
_HALFWAY = 10
#: A step of damped sweeps has this many for each cell across a square mesh of the same size.
_CROSSING = 0.2
#: Such steps in which the error may fail to halve.
_DAMPED_PATIENCE = 12


def relaxation(run: Run) -> Outcome:
    if limit := run.limit():
        return limit
    problem, rule = run.problem, _ProjectedSearch(run, PATIENCE)
    point, segments = rule.relax(run.best.x, _FIRST)
    changed = problem.comm.count(segments != problem.graph.segments(run.best.x))
    run.record(problem, point, "relaxation", changed)
    if point.residual <= ROUNDING and (outcome := verify(run, point)).final:
        return outcome
    return newton(run, rule, point, segments)


def underrelaxation(run: Run) -> Outcome:
    """Damped symmetric Gauss–Seidel sweeps on a sparse matrix, while its error keeps halving."""
    problem, graph, stall = run.problem, run.problem.graph, Stall(_DAMPED_PATIENCE)
    A, q, n = Rows.of(problem.matrix.array), np.ascontiguousarray(problem.q), problem.matrix.n
    diagonal, point = damped_diagonal(A, problem.matrix.diagonal), evaluate(problem, run.start)
    while not (limit := run.limit()):
        x, before = point.x.copy(), point
        for sweep in range(2 * int(np.ceil(_CROSSING * n**0.5 / 2))):
            run.work.check_time()
            relax(0, n, A, diagonal, q, graph.compiled, x, sweep % 2 == 1)
        if not (point := evaluate(problem, x)).error < 1e3 * problem.rhs_size + before.error:
            return Outcome(run.best)
        changed = problem.comm.count(graph.segments(x) != graph.segments(before.x))
        run.record(problem, point, "underrelaxation", changed)
        if outcome := verify_when_due(run, point, stall):
            return outcome
    return limit


def _overrelaxation(problem: Problem, x: Vector, sweeps: int) -> Iterator[None]:
    """Sweep over x in place, and pause after each batch."""
    A, phi, gradient = Rows.of(problem.matrix.array), problem.graph.compiled, problem.gradient(x)
    for first in range(0, sweeps, _SPARSE_BATCH):
        for k in range(first, first + _SPARSE_BATCH):
            overrelax(A, problem.matrix.diagonal, phi, 1 + k / (k + _HALFWAY), x, gradient)
        yield


def _coordinate_descent(problem: Problem, x: Vector, sweeps: int) -> Iterator[None]:
    """The same for a dense matrix. It stops once it has read half the rows of that many sweeps."""
    A, phi, gradient = problem.matrix.array, problem.graph.compiled, problem.gradient(x)
    rows, generator = sweeps * len(x) / 2, np.random.default_rng(0)
    while rows > 0:
        for _ in range(_DENSE_BATCH):  # in a fixed order it can take n times as many sweeps
            rows -= relax_dense(A, phi, generator.permutation(len(x)), x, gradient)
        yield


class _ProjectedSearch(Inexact):
    """Searches along each projected Newton step for the least objective, and relaxes from there."""

    def __init__(self, run: Run, stall_limit: int) -> None:
        super().__init__(run.problem, stall_limit)
        self._run = run

    def reduction(self, changed: int | None) -> float:
        return super().reduction(0 if changed is None and self._settled else changed)

    def steer(
        self, x: Vector, point: Point, old: Segments, new: Segments
    ) -> tuple[Point, Segments]:
        problem, start = self.problem, self._point
        lowest, least = start.x, problem.objective(start.x, start.gradient)
        for power in range(8):
            y = problem.graph.project(start.x + 3.0**-power * (x - start.x)) if power else point.x
            energy = problem.objective(y, problem.gradient(y) if power else point.gradient)
            if energy < least:
                lowest, least = y, energy
            elif lowest is not start.x:
                break
        if lowest is start.x:  # rounding hides the descent
            return point, new
        sweeps = _AFTER_FACTOR if self._run.linear.exact else _AFTER_ITERATION
        relaxed, segments = self.relax(lowest, sweeps)
        return (relaxed, segments) if (segments != old).any() else (point, new)

    def relax(self, x: Vector, sweeps: int) -> tuple[Point, Segments]:
        """The point after these sweeps, or fewer if the segments settle, and its segments."""
        problem, graph = self.problem, self.problem.graph
        batches = _overrelaxation if problem.matrix.is_sparse else _coordinate_descent
        x, segments = x.copy(), graph.segments(x)
        for _ in batches(problem, x, sweeps):
            self._run.work.check_time()
            before, segments = segments, graph.segments(x)
            self._settled = bool((before == segments).all())
            if self._settled:
                break
        point = self._point = evaluate(problem, x)
        return point, graph.segments_near(x, point.gradient, 0.0, segments)

"""Coordinate descent on the augmented Lagrangian, for a large Q with a few constraints.

Between two bounds Newton's steps on x and y cycle unless the segments are nearly right. Sweeps find
those for about the cost of one factorization. After each sweep y takes a step of the method of
multipliers (Hestenes, J. Optim. Theory Appl. 4, 1969).
"""

from functools import partial
from typing import cast

import numpy as np

from ...core.matrix import to_dense
from ...core.residual import Point, evaluate
from ...core.saddle import Constrained
from ...core.types import Vector
from ...kernels.relaxation import relax_augmented
from ...linear.protocol import Work
from ...linear.rows import Rows
from ..newton.semismooth import newton
from ..newton.step_rules import PATIENCE, Inexact
from ..run import Outcome, Run

#: The work of one round, in sweeps in which every unknown moves, and the most rounds.
_SWEEPS, _ROUNDS = 100, 3
#: The sweeps between two looks at the segments.
_BATCH = 10
#: The segments have settled if such a batch changes no more than this share of them.
_SETTLED = 1e-3
#: What the penalty adds to the diagonal of Q, as a share of it, on average.
_PENALTY = 0.1


def multipliers(run: Run) -> Outcome:
    """Rounds of sweeps, each followed by Newton's steps from where it ends."""
    problem, outcome = cast(Constrained, run.problem), Outcome(run.best)
    sweeps, segments = _Sweeps(problem, run.best), problem.graph.segments(run.best.x)
    for _ in range(_ROUNDS):
        if limit := run.limit():
            return limit
        point = evaluate(problem, sweeps.settle(run.work))
        before, segments = segments, problem.graph.segments(point.x)
        run.record(problem, point, "relaxation", int(np.count_nonzero(segments != before)))
        if (outcome := newton(run, Inexact(problem, PATIENCE), point, segments)).final:
            break
    return outcome


class _Sweeps:
    def __init__(self, problem: Constrained, start: Point) -> None:
        Q, self._C, n = problem.matrix.Q, to_dense(problem.matrix.C), problem.matrix.Q.n
        self._problem, self._graph = problem, problem.objective_part.graph
        shift, squares = problem.shifted(np.zeros(problem.matrix.n))[:n], self._C**2
        diagonal, weights = Q.diagonal + shift, len(squares) * squares.sum(axis=1)
        self._rho = _PENALTY * (diagonal.sum() or 1.0) / np.where(weights > 0, weights, 1.0)
        rows, dense = (Rows.of(Q.array), None) if Q.is_sparse else (None, Q.array)
        own, columns = diagonal + self._rho @ squares, np.ascontiguousarray(self._C.T)
        self._sweep = partial(relax_augmented, rows, dense, own, shift, columns, self._rho)
        #: A dense sweep in which few unknowns move costs much less than a whole one.
        self._least_work = 1.0 if Q.is_sparse else 0.1
        self._x, self._y = start.x[:n].copy(), start.x[n:]
        self._gradient = start.gradient[:n] - self._y @ self._C
        self._generator = np.random.default_rng(0)

    def settle(self, work: Work) -> Vector:
        """x and y after one round, which ends early if the segments settle."""
        graph, x, left = self._graph, self._x, float(_SWEEPS)
        while left > 0:
            work.check_time()
            before = graph.segments(x)
            for _ in range(_BATCH):
                order, ahead = self._generator.permutation(len(x)), self._next_y()
                moved = self._sweep(graph.compiled, order, x, self._gradient, ahead)
                self._y, left = self._next_y(), left - max(moved / len(x), self._least_work)
            if np.count_nonzero(graph.segments(x) != before) <= _SETTLED * len(x):
                break
        return np.append(x, self._y)

    def _next_y(self) -> Vector:
        excess = self._C @ self._x - self._problem.q[len(self._x) :]
        return self._problem.signs.resolvent(self._y + self._rho * excess, self._rho)

"""Proximal gradient steps, and their accelerated form.

That is greedy FISTA (Liang, Luo and Schönlieb, SIAM J. Sci. Comput. 44, 2022). Where null vectors
are everywhere, as in the dual of total variation, the solution is not unique, and Newton's segments
never settle. Gradient steps stay out of the null space, and with momentum that restarts whenever it
leads uphill they converge linearly. But the error on a wide plateau is smooth, and lasts. The
central path removes it, and gradient steps then finish where Newton's could not.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...core.problem import Problem
from ...core.residual import Point, evaluate
from ...core.types import Vector
from ...kernels.relaxation import accelerate
from ...linear.pool import ThreadPool, split_rows
from ...linear.rows import Rows
from ..interior.central_path import CentralPath
from ..newton.refinement import verify_when_due
from ..run import Outcome, Run, Stall

#: The gradient steps in one outer step.
_BATCH = 100
#: With full momentum, steps are stable up to 4/3 of the length that Gershgorin's theorem allows.
LENGTH = 1.3
#: The outer steps in which the error may fail to fall.
_PATIENCE = 6
#: A brief run needs its error to fall to this share, and any other to a half.
_BRISK = 0.25
#: The path is left once its gap has fallen this far, before rounding misleads it.
_GAP, _PATH_STALL = 1e-15, 4


def accelerated(run: Run) -> Outcome:
    return _accelerate(run, run.best, Stall(_PATIENCE))


def brief_accelerated(run: Run) -> Outcome:
    return _accelerate(run, run.best, Stall(_PATIENCE // 2, _BRISK))


def accelerated_from_path(run: Run) -> Outcome:
    return _accelerate(run, _end_of_path(run), Stall(_PATIENCE))


def _accelerate(run: Run, point: Point, stall: Stall) -> Outcome:
    problem, graph = run.problem, run.problem.graph
    with (pool := ThreadPool(run.work)):
        iterates = fista(run, pool, _BATCH, point.x)
        while not (limit := run.limit()):
            x, _ = next(iterates)
            changed = problem.comm.count(graph.segments(x) != graph.segments(point.x))
            point = evaluate(problem, x)
            run.record(problem, point, "accelerated", changed)
            if outcome := verify_when_due(run, point, stall):
                return outcome
    return limit


def _end_of_path(run: Run) -> Point:
    problem, path, point = run.problem, CentralPath(run, run.problem), run.best
    stall = Stall(_PATH_STALL)
    while path.gap > _GAP * path.first and not (stall.reached(path.gap) or run.limit()):
        before, point = point, evaluate(problem, path.advance())
        changed = problem.graph.segments(point.x) != problem.graph.segments(before.x)
        run.record(problem, point, "interior", problem.comm.count(changed))
    return point if point.error < 1e3 * run.best.error else run.best


def fista(
    run: Run, pool: ThreadPool, batch: int, start: Vector | None = None
) -> Iterator[tuple[Vector, Vector]]:
    """From the start or the run's best point, x and its last move after each batch of steps."""
    problem, n, phi = run.problem, run.problem.matrix.n, run.problem.graph.compiled
    # The kernel multiplies by a sparse matrix itself. For any other it gets the gradient as q.
    fused = problem.matrix.is_sparse and problem.shift is None
    A = Rows.of(problem.matrix.csr if fused else sparse.csr_array((n, n)))
    q, spans = np.ascontiguousarray(problem.q), split_rows(n, len(A.values))
    stiffness = lipschitz(problem) / LENGTH
    x, y, following = np.tile(run.best.x if start is None else start, (3, 1))
    for step in itertools.count(1):
        run.work.check_time()
        if not fused:
            q = problem.gradient(y)
        uphill = sum(pool.map(accelerate, spans, A, q, phi, stiffness, y, x, following))
        y, following = following, y
        if step % batch == 0:
            yield x.copy(), y - x
        if uphill > 0:
            y[:] = x


def gradient_steps(problem: Problem, x: Vector, curvature: Vector, count: int) -> Vector:
    """x after this many steps without momentum, each unknown with the length 1 / curvature."""
    lengths = np.divide(1.0, curvature, out=np.zeros(len(x)), where=curvature > 0)
    for _ in range(count):
        step = problem.gradient(x)
        step *= lengths
        x = problem.graph.resolvent(np.subtract(x, step, out=step), lengths)
    return x


def lipschitz(problem: Problem) -> Vector:
    """A diagonal that is at least as large as A, in any units, by Gershgorin's theorem."""
    return problem.shifted(problem.couplings / problem.unit)

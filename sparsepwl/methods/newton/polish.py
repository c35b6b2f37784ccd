"""Last steps on a problem with constraints, for what plain refinement cannot mend.

With dependent constraints a Newton step solves its system in the sense of least squares, and so
hands the rounding of the heavy equations to the light ones. Here each equation yields in proportion
to the error that it may have. That is a proximal term, which also keeps y near where it is.
"""

import numpy as np

from ...core.residual import Point, evaluate
from ...core.saddle import Constrained
from ...core.types import EPSILON, Segments
from ...linear.refined import Refined
from ..checks.certificate import refute
from ..run import Outcome, Run, Stall, better

#: The equilibrated weight of the proximal term on the lightest equation that fails, and the most.
_LEAST, _MOST = 1e-14, 1e-3
#: The steps that may fail to halve the residual, and how often one may lower the factor's shift.
_PATIENCE, _LOWERINGS = 3, 3
#: Multipliers are worth reducing once their rounding is this share of a cost that they act on.
_NOISY = 1e-8


def polish(run: Run, point: Point, segments: Segments) -> Outcome:
    """The best point that the steps reach, which may be the given one, or else a certificate."""
    problem, tol, best, stall = run.problem, run.options.tol, point, Stall(_PATIENCE)
    assert isinstance(problem, Constrained)
    graph, linear, lowerings = problem.graph, Refined(run.linear, problem), 0
    floor = problem.misfit_floor
    with linear.trial():
        while best.residual > tol and not (stall.reached(point.residual) or run.limit()):
            allowed = tol * (point.terms if floor is None else point.terms + floor)
            allowed = np.where(point.terms < problem.residues, problem.residues + allowed, allowed)
            before = segments
            segments = graph.segments_near(point.x, point.gradient, 0.1 * allowed, segments)
            shift, free = problem.jacobian(segments)
            assert free is not None
            F = np.where(free, graph.balance(segments, point.x, point.gradient), 0.0)
            F *= np.abs(F) > 0.1 * allowed
            if not F.any():
                break
            weights = problem.scale * allowed
            springs = np.minimum(_LEAST * (weights / weights[F != 0].min()) ** 2, _MOST)
            springs = np.where(F == 0, springs * problem.stiffness, 0.0)
            linear.prepare(springs if shift is None else springs + shift, free)
            d = linear.solve_within(F, 0.3 * allowed, lowerings)
            last, point = point, evaluate(problem, graph.project(point.x - d))
            changed = int(np.count_nonzero(graph.segments(point.x) != before))
            run.record(problem, point, "newton", changed)
            best = better(best, point)
            # A step that mends nothing drifts along a certificate, or is held back by the shift.
            if point.error <= 2 * last.error and not point.residual < 0.5 * last.residual:
                if lowerings:
                    break
                if proof := refute(run, -d):
                    return proof
                lowerings = _LOWERINGS
    return Outcome(best)


def with_least_multipliers(run: Run, point: Point) -> Point:
    """The point without the multipliers that cancel out, if their rounding is felt in a cost."""
    problem, graph, x = run.problem, run.problem.graph, run.problem.primal
    assert isinstance(problem, Constrained)
    if not np.count_nonzero(EPSILON * point.terms[x] > _NOISY * np.abs(problem.q[x])):
        return point  # no cost is less than its q
    y = point.x.copy()
    y[x] = 0.0
    costs, shift, free = problem.terms(point.x - y), *problem.jacobian(graph.segments(point.x))
    assert free is not None
    if not ((EPSILON * point.terms > _NOISY * costs) & (costs > problem.residues) & free)[x].any():
        return point
    linear = Refined(run.linear, problem)
    with linear.trial():
        linear.prepare(shift, free)
        # A solve adds no null vector, so it gives back all of y but that.
        null = y - linear.solve(problem.product(y), problem.stiffness)
    null[x] = 0.0
    null *= np.abs(null) > 0.4 * np.abs(y)
    return evaluate(problem, graph.project(point.x - null)) if null.any() else point

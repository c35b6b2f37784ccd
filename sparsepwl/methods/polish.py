"""Makes the light equations of a problem with constraints hold, where plain refinement cannot.

With dependent constraints a Newton step solves its system in the sense of least squares, and so
hands the rounding of the heavy equations to the light ones. Here each equation yields in proportion
to the error that it may have. That is a proximal term, which also keeps the multipliers modest.
"""

import numpy as np

from ..core.residual import ROUNDING, Point, allowed_errors, evaluate
from ..core.saddle import Constrained
from ..core.types import EPSILON, Segments
from ..linear.refined import Refined
from .run import Run, Stall

#: The equilibrated weight of the proximal term on the lightest equation that fails, and the most.
_LEAST, _MOST = 1e-14, 1e-3
#: The steps that may fail to halve the residual, and how often each may lower the factor's shift.
_PATIENCE, _LOWERINGS = 3, 3


def polish(run: Run, point: Point, segments: Segments) -> Point:
    """The best point that these steps reach, which may be the given one."""
    problem, tol, best, stall = run.problem, run.options.tol, point, Stall(_PATIENCE)
    assert isinstance(problem, Constrained)
    graph, linear = problem.graph, Refined(run.linear, problem)
    with linear.trial():
        while best.residual > tol and point.is_near(tol**0.5) and not stall.reached(point.residual):
            if run.limit():
                break
            before, allowed = segments, allowed_errors(problem, point, tol)
            segments = graph.segments_near(point.x, point.gradient, 0.1 * allowed, segments)
            shift, free = problem.jacobian(segments)
            F = graph.balance(segments, point.x, point.gradient) * free
            F *= np.abs(F) > 0.1 * allowed
            weights = problem.scale * allowed
            lightest = weights.min(initial=np.inf, where=F != 0) or EPSILON * ROUNDING
            springs = np.minimum(_LEAST * (weights / lightest) ** 2, _MOST) * (F == 0)
            springs *= problem.stiffness
            linear.prepare(springs if shift is None else springs + shift, free)
            d = linear.solve_within(F, 0.3 * allowed, _LOWERINGS)
            point = evaluate(problem, graph.project(point.x - d))
            run.record(problem, point, "newton", int(np.count_nonzero(segments != before)))
            best = min(best, point, key=lambda each: each.residual)
    return best

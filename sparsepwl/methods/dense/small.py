"""Solves a small, strictly convex problem by `methods/dense/active_set.py`, without a plan.

A bound on the error of x takes the place of `verify`'s corrections. What the method leaves unsolved
or in doubt goes through `execute`.
"""

import time

from ...core.options import Options
from ...core.problem import Problem
from ...core.result import SOLVED, STOPPED, Result, Status, Step
from ...core.types import Vector
from ...linear.protocol import Work
from ..results import build_result, stats_of
from ..run import show
from .active_set import ActiveSet, steps_for


def small_active_set(
    method: ActiveSet, problem: Problem, start: Vector | None, options: Options, work: Work
) -> Result | None:
    tol, most = float(options.tol), steps_for(problem, options)
    if not most or work.stopped or time.perf_counter() >= work.deadline:
        return None
    found = method.one(problem, start, tol, most)
    work.factorizations += found.factorizations
    if found.error_estimate is None:
        return None
    stats = stats_of(work, "newton", "dense")
    history = [
        Step(k, "newton", residual, int(changed), stats.seconds)
        for k, (residual, changed) in enumerate(found.steps, 1)
    ]
    if options.verbose or options.callback:  # being watched must not change the answer
        for step in history:
            reached = method.one(problem, start, tol, step.nit)
            if show(step, reached.x, options):
                work.stopped, found, history = True, reached, history[: step.nit]
                break
    ending = (Status.stopped, STOPPED) if work.stopped else (Status.solved, SOLVED)
    point, estimate = (found.x, found.gradient, found.residual), found.error_estimate
    return build_result(
        problem, point, ending, tuple(history), stats, None if work.stopped else estimate
    )

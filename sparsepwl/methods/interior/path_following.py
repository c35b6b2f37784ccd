"""The interior method: follows the central path, and lets Newton finish."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ...core.polyline import Curves, Polyline
from ...core.problem import Problem
from ...core.residual import Point, evaluate
from ...core.types import EPSILON, ROUNDING
from ...linear.protocol import LinearFailure
from ..checks.certificate import refute
from ..first_order.accelerated import gradient_steps, lipschitz
from ..newton.polish import with_least_multipliers
from ..newton.refinement import verify
from ..newton.semismooth import newton
from ..newton.step_rules import Inexact
from ..run import Outcome, Run, Stall, affordable_steps, better
from .central_path import CentralPath

#: The most steps on one path, and the gradient steps that polish its end.
_MOST_STEPS, _POLISH = 150, 30
#: Once the gap has fallen this far, rounding errors begin to mislead the path.
_LATE = 1e-16
#: An iterate this many times the size of the data may be heading along a certificate.
_DIVERGING = 1e6
#: After this many short steps a path may begin again, this many times as far out, and this often.
_JAMMED, _FARTHER, _RESTARTS = 3, 30.0, 5
#: It also begins again around its best point, if that has cut the error to this share. What is left
#: there may be a part of the problem whose quantities are far smaller than the others.
_NEARER = 1e-6
#: A warm path lies this share of its start's error away from it, and gives way to a cold one after
#: this many steps without progress.
_WARM, _WARM_PATIENCE = 0.2, 4
#: A start beyond this many times the size of the data is not followed: rounding may hide in it.
_MODEST = 1e4
#: A long curve is replaced by its corners at these strides from x, and the stride shrinks fourfold.
_WINDOW = np.arange(-3, 5)[:, None]


def interior(
    run: Run,
    stall_limit: int = 25,
    problem: Problem | None = None,
    tol: float = 0.0,
) -> Outcome:
    """Solve the run's problem, or an auxiliary one to `tol`."""
    problem, tol = problem or run.problem, tol or run.options.tol
    if problem.graph.last - problem.graph.first > len(_WINDOW) + 2:
        return _by_windows(run, problem, tol, stall_limit)
    if problem.saddle and problem is run.problem and run.options.x0 is not None:
        start = evaluate(problem, run.start)
        size, modest = _WARM * start.error, start.size < _MODEST * problem.data_size
        if 0 < size < problem.data_size and modest:
            path = CentralPath(run, problem, centre=replace(start, error=size))
            if (outcome := _follow(run, path, tol, _WARM_PATIENCE)).final:
                return outcome
    path, centre = CentralPath(run, problem), None
    for _ in range(_RESTARTS):
        outcome = _follow(run, path, tol, stall_limit)
        if outcome.final or not problem.saddle or outcome.point.residual <= ROUNDING:
            return outcome
        if outcome.point.error < _NEARER * path.size:
            centre = with_least_multipliers(run, outcome.point)
            if not centre.error:
                return outcome
            path = CentralPath(run, problem, centre=centre)
        elif _has_outgrown_start(path):
            path = CentralPath(run, problem, _FARTHER * np.array(path.sizes()), centre)
        else:
            return outcome
    return _follow(run, path, tol, stall_limit)


def brief_interior(run: Run) -> Outcome:
    """For a problem on which nothing promises that there is a path."""
    return interior(run, min(affordable_steps(run.problem), 8))


def _has_outgrown_start(path: CentralPath) -> bool:
    """Whether the solution lies so far beyond the start that the steps toward it stay short."""
    return bool((path.sizes() > _FARTHER * path.lengths).any())


def _by_windows(run: Run, problem: Problem, tol: float, stall_limit: int) -> Outcome:
    """A path costs a vector for each corner. So solve with a few, ever nearer to the solution."""
    graph, n = problem.graph, problem.matrix.n
    stride, centre = float(graph.last - graph.first), np.zeros(n, dtype=int)
    slopes = [graph.jacobian(np.full(n, end))[0] for end in (graph.first, graph.last)]
    outer = graph.first + np.zeros((2, n), dtype=int) + [[0], [1]]
    while True:
        stride /= 4
        inner = np.clip(centre + int(np.ceil(stride)) * _WINDOW, graph.first + 1, graph.last)
        corners = graph.corner(np.vstack([outer, inner, outer + graph.last - graph.first]))
        curves = Curves.through(*corners, *(0.0 if each is None else each for each in slopes))
        rough = interior(
            run, stall_limit, replace(problem, graph=Polyline(curves, np.ones(n))), tol
        )
        if rough.final:
            return rough
        point = evaluate(problem, rough.point.x)
        outcome = newton(run, Inexact(problem, 2), point, graph.segments(point.x), tol)
        if outcome.final or outcome.point.is_near(tol) or stride < 0.1:
            return outcome
        centre = graph.segments_near(point.x, point.gradient, 0.0, 0)


def _follow(run: Run, path: CentralPath, tol: float, stall_limit: int) -> Outcome:
    """Try Newton whenever the segments look settled, until the gap stops halving."""
    problem, first, stall = path.problem, path.gap, Stall(stall_limit)
    segments, best = np.zeros(problem.matrix.n, dtype=np.int32), None
    try_below, tries, steps, changed, tried = 1e-4 * first, Stall(3), 0, 0, np.inf
    while not (limit := run.limit()):
        point, steps = evaluate(problem, path.advance()), steps + 1
        previous, segments = segments, problem.graph.segments(point.x)
        earlier, changed = changed, problem.comm.count(segments != previous)
        indicated = point
        if path.gap < _LATE * first:
            point = better(point, evaluate(problem, path.nearest()))
        run.record(problem, point, "interior", changed)
        # A degenerate pair is as large as the root of the gap, which has to fall below rounding.
        useful = (0.01 * EPSILON * (path.size or point.size)) ** 2 < path.gap < 1e20 * first
        stalled = stall.reached(path.gap, path.infeasibility if problem.saddle else np.inf)
        spent = stalled or steps >= _MOST_STEPS or not useful
        diverging = problem.saddle and (spent or max(path.sizes()) > _DIVERGING * path.size)
        if diverging and (proof := refute(run, path.heading)):
            return proof
        if problem.saddle and path.short_steps >= _JAMMED and _has_outgrown_start(path):
            return refute(run, path.heading) or Outcome(best or point)
        settled = path.gap < try_below and path.settled(point, changed, earlier)
        # With constraints the path goes on after a try, so the next one waits for a better point.
        improved = not (problem.saddle and best) or point.error < 0.1 * tried
        if spent or settled or (point.is_near(tol) and improved) or point.residual <= tol:
            tried = point.error
            start = indicated if problem.saddle else point
            with path.linear.refined.trial() if path.linear.refined else nullcontext():
                outcome = _finish(run, problem, start, better(best or point, point), tol)
            best, try_below = outcome.point, 1e-3 * path.gap
            enough = problem is not run.problem and best.is_near(tol)
            enough |= problem.saddle and best.residual <= ROUNDING
            if (
                outcome.final
                or enough
                or spent
                or (tries.reached(best.merit) and not problem.saddle)
            ):
                return outcome
    return limit


def _finish(run: Run, problem: Problem, point: Point, best: Point, tol: float) -> Outcome:
    """Newton's steps from the point, and then gradient steps from the best one if it is near."""
    best = better(best, point)
    try:
        rule = Inexact(problem, 2)
        if problem.saddle:  # wrong segments give a singular system, and a step that leads far away
            rule.worst = max(1e3 * point.error, 1e-4 * point.size)
        outcome = newton(run, rule, point, problem.graph.segments(point.x), tol)
        if outcome.final:
            return outcome
        best = better(best, outcome.point)
    except LinearFailure as failure:
        run.failure = str(failure)
    if best.residual > tol and best.is_near(300 * tol) and not (problem.saddle or run.limit()):
        # Moving a few unknowns to their bounds has left a residual beside them, which a Newton step
        # on a nearly singular matrix cannot remove without breaking other bounds.
        point = evaluate(problem, gradient_steps(problem, best.x, lipschitz(problem), _POLISH))
        changed = problem.graph.segments(point.x) != problem.graph.segments(best.x)
        run.record(problem, point, "gradient", problem.comm.count(changed))
        best = better(best, point)
    return verify(run, best) if problem is run.problem else Outcome(best)

"""Semi-smooth Newton: Barrios, Bello Cruz, Ferreira and Németh, arXiv:1508.01582.

For x⁺ + T x = b a step solves (P(x) + T) x' = b, where P(x) marks the positive entries. In general
it solves the linear system that holds on the current segments of φ. For a QP that is one symmetric
system on the free unknowns, whose gradient then tells which fixed unknowns to release, and it
equals the paper's ((Q - I) P + I) y' = -q. The segments repeat at a solution.
"""

import numpy as np

from ...core.problem import Problem
from ...core.residual import Point, evaluate
from ...core.types import Segments, Vector
from ...kernels.matrix import same
from ...kernels.refinement import weighted_norm
from ...linear.regularized import Regularized
from ..run import Outcome, Run, affordable_steps, better
from .refinement import WITHIN_REACH, verify
from .step_rules import PATIENCE, BlockPivoting, Inexact, StepRule

#: A Krylov solve aims this far below the tolerance.
_MARGIN = 0.05
#: An iterate whose error exceeds the right-hand side by this factor is worse than the origin.
_FAR = 1e6
#: With constraints, an iterate has diverged if its error is this many times the size of the data.
_DIVERGED = 30.0
#: Warm steps are given up at once at this multiple, from which they hardly ever return.
_ASTRAY = 1e4
#: A start has reached a limit if it is within this share of the constraint's terms.
_REACHED = 1e-7


def plain(run: Run) -> Outcome:
    """The paper's iteration, which starts on the segments of x0, or else from P(0) = 0."""
    problem, start = run.problem, run.best
    given = run.options.x0 is not None or not problem.graph.has_verticals
    return newton(run, StepRule(problem), start, problem.graph.segments(start.x) if given else None)


def inexact(run: Run, stall_limit: int = PATIENCE) -> Outcome:
    problem, start, rule = run.problem, run.best, Inexact(run.problem, stall_limit)
    if problem.saddle and run.options.x0 is not None:  # wrong segments lead far away
        rule.worst = _ASTRAY * problem.data_size
    if problem.saddle and run.options.x0 is not None and not start.x[problem.primal.stop :].any():
        return newton(run, rule, start, _at_limits(problem, start))
    return newton(run, rule, start)


def brief(run: Run) -> Outcome:
    """It gives up as soon as a step is no progress, or from the origin after two such steps."""
    return inexact(run, 2 if run.problem.saddle and run.options.x0 is None else 1)


def without_diagonal(run: Run) -> Outcome:
    """Without a diagonal, the residual of an equation does not tell which way its unknown moves."""
    rule = Inexact(run.problem, PATIENCE)
    return newton(run, rule, run.best, run.problem.graph.segments(run.best.x))


def pivoting(run: Run) -> Outcome:
    return newton(run, BlockPivoting(run.problem, run.options.max_iter), run.best)


def brief_pivoting(run: Run) -> Outcome:
    return newton(run, BlockPivoting(run.problem, affordable_steps(run.problem)), run.best)


def _at_limits(problem: Problem, start: Point) -> Segments:
    """The segments of a start without multipliers: every limit that it has reached holds it."""
    graph, slack = problem.graph, _REACHED * start.terms
    segments = graph.segments(start.x)
    up, down = (graph.segments_near(start.x, start.gradient + s, 0.0, 0) for s in (-slack, slack))
    y = slice(problem.primal.stop, None)
    segments[y] = np.where(up != segments, up, down)[y]
    return segments


def newton(
    run: Run, rule: StepRule, point: Point, segments: Segments | None = None, tol: float = 0.0
) -> Outcome:
    """Step on the rule's problem until the segments repeat or the rule gives up.

    Any problem but the run's own is an auxiliary one, and is solved to `tol` without a check.
    """
    problem, graph, tol = rule.problem, rule.problem.graph, tol or run.options.tol
    linear = Regularized(run.linear, problem, rule.regularize)
    if segments is None:
        segments = graph.segments_near(point.x, point.gradient, 0.0, 0)
    best: Point | None = None
    changed: int | None = None
    while not (limit := run.limit()):
        shift, free = problem.jacobian(segments)
        linear.prepare(shift, free)
        weight = problem.scale if free is None else problem.scale * free
        # An exact solve on new segments starts from zero, so that it depends on them alone.
        x, F, error = _base(problem, point, segments, weight, linear.exact and changed != 0)
        goal = max(rule.reduction(changed) * error, min(_MARGIN * tol * point.size, 0.1 * error))
        before, refining, loose = point.error, changed == 0, not run.linear.exact
        x = x - linear.solve(F, (goal or 1.0) / problem.scale)
        if loose and run.linear.exact:
            rule.restart()

        gradient = problem.gradient(x)
        proposed = graph.advance(segments, x, gradient)
        point = _placed(problem, proposed, x, gradient)
        earlier, changed = changed, problem.comm.count(proposed != segments)
        run.record(problem, point, rule.method, changed)
        best = point if rule.monotone else better(point, best or point)

        stagnant = not changed or (earlier is not None and changed >= earlier)
        if point.is_near(tol) and (stagnant or point.residual <= WITHIN_REACH * tol):
            if problem is not run.problem:
                return Outcome(point)
            if (outcome := verify(run, point, segments)).final:
                return outcome
        if point.error > rule.worst:
            return Outcome(best)
        if changed:
            following = rule.next_segments(segments, proposed, changed)
            if following is None and (run.linear.exact or not rule.tighten()):
                return Outcome(best)
            following = proposed if following is None else following
            point, segments = rule.steer(x, point, segments, following)
        elif refining and not point.error < 0.5 * before:
            return Outcome(best)
    return limit


def _base(
    problem: Problem, point: Point, segments: Segments, weight: Vector, afresh: bool
) -> tuple[Vector, Vector, float]:
    """The point that the step corrects, the linear system's residual there, and its size."""
    graph, comm = problem.graph, problem.comm
    # A step on a singular system keeps the null vectors of its base, which must be modest.
    bound = max(_DIVERGED * problem.data_size, point.size / _DIVERGED**2)
    diverged = problem.saddle and point.error > bound
    if not (afresh or diverged) and np.isfinite(point.residual):
        x = graph.place(segments, point.x)
        gradient = problem.gradient(x) if comm.any(not same(x, point.x)) else point.gradient
        F = graph.balance(segments, x, gradient)
        if (error := comm.max(weighted_norm(weight, F))) <= _FAR * problem.rhs_size:
            return x, F, error
    x = graph.place(segments, 0.0)
    F = graph.balance(segments, x, problem.gradient(x))
    return x, F, comm.max(weighted_norm(weight, F))


def _placed(problem: Problem, segments: Segments, x: Vector, gradient: Vector) -> Point:
    """Measure the iterate, with the unknowns that these segments fix moved there."""
    inside = problem.graph.project(problem.graph.place(segments, x))
    moved = problem.comm.any(not same(inside, x))
    return evaluate(problem, inside, None if moved else gradient)

"""Decides whether a point is a solution. No run is `solved` without passing through here.

1. Every equation holds: the backward error of `core.residual` is within the tolerance, as
   `accept` decides. The other comparisons with the tolerance here only steer the refinement.
2. x has stopped moving: it is refined until its Newton correction is negligible or stagnates
   (Demmel et al., ACM Trans. Math. Softw. 32, 2006).
3. That correction is no certificate that the problem has no solution (`certificate`).
4. x has not run off along a null vector (`runaway`).

With constraints the duality gap is part of 1, and takes the place of 3 and 4.
Where diagonal dominance bounds the error of x within the tolerance, that bound settles 2 to 4.
"""

from copy import copy
from dataclasses import replace
from typing import cast

import numpy as np

from ...core.problem import Problem
from ...core.residual import Point, evaluate, floored, misfit
from ...core.result import SOLVED, Status, caveat
from ...core.types import EPSILON, ROUNDING, Segments, Vector
from ...linear.direct.banded import Banded
from ...linear.protocol import LinearFailure
from ...linear.regularized import Regularized
from ..checks.accept import accepted
from ..checks.certificate import refute
from ..checks.convexity import refute_convexity
from ..checks.correction import Correction, misses_small_eigenvalues
from ..checks.runaway import has_run_off
from ..run import Outcome, Run, Stall
from .polish import polish, with_least_multipliers

#: From this many times the tolerance, one correction is likely to finish.
WITHIN_REACH = 1e4
#: Enough corrections for a Krylov iteration to cross the whole range of the floating-point numbers.
_MOST = 30
#: A start without multipliers is dropped if it is this many times the size of the data.
_FAR = 1e6


def verify(
    run: Run, point: Point, segments: Segments | None = None, confirmed: bool = False
) -> Outcome:
    """Refine the point, and tell whether it is then a solution or shows that there is none.

    `segments` are those of the solve that gave the point: the back end may still have their factor.
    A point that is `confirmed` by other means needs only its residual and an error estimate.
    """
    tol = run.options.tol
    if run.work.stopped or point is run.examined or not point.is_near(tol):
        return Outcome(point)
    run.examined = point
    if point.residual <= tol and (bound := _error_bound(run, point, tol)) <= tol:
        return _solved(run, point, bound)
    linear, segments = Regularized(run.linear, run.problem), _segments(run.problem, point, segments)
    try:
        if confirmed and point.residual <= tol:
            return _solved(run, point, Correction(run, linear, point, segments).error_estimate())
        # The convexity check goes first here, because it estimates the ‖J⁻¹‖ that is then needed.
        if misses_small_eigenvalues(linear) and (not_convex := refute_convexity(run)):
            return not_convex
        outcome = _refine(run, linear, point, segments)
        # A start that is a solution stays as it is.
        if run.problem.saddle and run.history and outcome.status in (Status.solved, None):
            modest = with_least_multipliers(run, outcome.point)
            if modest is not outcome.point:
                return _polished(run, modest, run.problem.graph.segments(modest.x)) or outcome
        return outcome
    except LinearFailure as failure:
        run.failure = str(failure)
        # With no correction to go by, the residual must be small beside the right-hand side too.
        hides = not (confirmed or run.problem.saddle) and 1e-3 * misfit(run.problem, point) > tol
        return Outcome(point) if hides else _solved(run, point, None)


def verify_when_due(run: Run, point: Point, stall: Stall) -> Outcome | None:
    """The outcome, if this first-order iterate ends the run or its method has stalled."""
    if (stalled := stall.reached(point.error)) or point.residual <= run.options.tol:
        outcome = verify(run, point)
        if outcome.final or stalled:
            return outcome
    return None


def verify_start(run: Run) -> Outcome:
    """Refine a start that is nearly a solution. One that only looks so has run off: drop it."""
    problem, z = run.problem, run.best.x
    bare = problem.saddle and not z[problem.primal.stop :].any()
    if bare and problem.comm.largest(np.abs(z) / problem.unit) > _FAR * problem.data_size:
        run.best = evaluate(problem, problem.origin())
    outcome = verify(run, run.best)
    if not (outcome.final or run.problem.saddle) and run.best.residual <= run.options.tol:
        run.best = evaluate(run.problem, run.problem.origin())
    return outcome


def _error_bound(run: Run, point: Point, tol: float) -> float:
    """The most that the relative error of x can be, or infinity if nothing simple tells.

    If A is strictly diagonally dominant there is one solution for any monotone φ. No equilibrated
    unknown is farther from it than the largest error of a row over the least margin of dominance
    (Varah, Linear Algebra Appl. 11, 1975). The inverse of the comparison matrix, which is cheap
    on a band, bounds each unknown on its own.
    """
    problem = run.problem
    if not problem.matrix.is_stored or problem.saddle or problem.least_squares:
        return np.inf
    direct = getattr(run.linear, "current", None)
    banded = problem.shift is None and isinstance(direct, Banded)
    if banded and (bound := _bound_on_a_band(problem, cast(Banded, direct), point, tol)) <= tol:
        return bound
    if not (margin := problem.margins(problem.shift).min(initial=1.0)) > ROUNDING / tol:
        return np.inf
    largest, terms = problem.comm.largest, problem.scale * point.terms
    errors = problem.scale * problem.graph.distance(point.x, point.gradient)[0]
    distance, size = largest(errors + ROUNDING * terms) / margin, largest(np.abs(point.x))
    # As for a correction, it must also be negligible in each row that has a q.
    if not size or ((tol**0.5 * terms < distance) & (problem.q != 0)).any():
        return np.inf
    return distance * largest(problem.unit) / size


def _bound_on_a_band(problem: Problem, direct: Banded, point: Point, tol: float) -> float:
    errors = problem.graph.distance(point.x, point.gradient)[0] + ROUNDING * point.terms
    if (distances := direct.majorant(errors)) is None or not (size := np.abs(point.x).max()):
        return np.inf
    matters = (tol**0.5 * point.terms < distances * problem.matrix.diagonal) & (problem.q != 0)
    return np.inf if matters.any() else distances.max() / size


def _refine(run: Run, linear: Regularized, point: Point, segments: Segments) -> Outcome:
    """Iterative refinement. Of the points whose rows hold, the most accurate decides."""
    tol, found = run.options.tol, Outcome(point)
    probed, smallest = 0.0, np.array([np.inf, np.inf])
    for count in range(_MOST):
        step = Correction(run, linear, point, segments, probed)
        if _needs_no_correction(step):
            return _conclude(run, step, point)
        converged, stagnated, rows_settled = _termination(step, smallest)
        if converged and step.corrected.residual <= tol:
            return _record(run, step, step.corrected) or _conclude(run, step, step.corrected)
        # Rows that refinement does not mend may hold nothing but rounding.
        if point.residual > tol and (converged or stagnated or count > 2):
            if (flushed := _flushed_to_zero(step)).residual <= tol:
                return _record(run, step, flushed) or _conclude(run, step, flushed)
            if run.problem.saddle:
                return found if found.final else _polished(run, point, segments) or found
            point = floored(run.problem, point, (run.problem.q == 0) | rows_settled, tol)
        within = point.residual <= tol
        if within and (not found.final or step.size[0] < smallest[0]):
            found = _conclude(run, step, point)
        if stagnated or (within and (converged or found.status != Status.solved)):
            break
        if limit := _record(run, step, step.corrected):
            return limit
        point, probed, smallest = step.corrected, step.probed, np.minimum(smallest, step.size)
        if not point.is_near(tol**0.5):
            break
        segments = _segments(run.problem, point, segments)
    return found


def _polished(run: Run, point: Point, segments: Segments) -> Outcome | None:
    """The outcome of `polish` from this point, if it ends the run."""
    outcome, problem = polish(run, point, segments), run.problem
    if outcome.final or (point := outcome.point).residual > run.options.tol:
        return outcome if outcome.final else None
    linear, segments = Regularized(run.linear, problem), _segments(problem, point, segments)
    return _conclude(run, Correction(run, linear, point, segments), point)


def _needs_no_correction(step: Correction) -> bool:
    """Whether the rows hold, and a factorization shows that the rest is rounding."""
    # Constraints are polished until they hold to rounding, and not only to the tolerance.
    tol = min(step.tol, ROUNDING) if step.linear.refined else step.tol
    return step.point.residual <= tol and step.linear.inner.exact and step.is_rounding


def _termination(step: Correction, smallest: Vector) -> tuple[bool, bool, bool]:
    """Whether refinement has converged, whether it has stagnated, and if the rows have settled."""
    point = step.point
    converged = not step.partial and (step.is_negligible or step.is_rounding)
    rows_improve = point.residual > step.tol and step.corrected.error < 0.5 * point.error
    correction_shrinks = step.size[0] < 0.5 * smallest[0] or step.size[1] < 0.5 * smallest[1]
    stagnated = not (rows_improve or correction_shrinks)
    return converged, stagnated, stagnated or (converged and not rows_improve)


def _conclude(run: Run, step: Correction, point: Point) -> Outcome:
    """The outcome for a point whose rows hold."""
    tol, measured = run.options.tol, point
    if run.problem.saddle:
        return _conclude_with_constraints(run, step, point)
    if run.problem.comm.any(run.problem.graph.slope is not None) and not step.is_conclusive:
        run, step, measured = _equilibrated_for_jacobian(run, step, point)
    # These solve with the correction's own system, which `refute` may replace.
    rescaling_shows_error = measured is not point and not measured.is_near(tol)
    ran_off = rescaling_shows_error or has_run_off(step, measured)
    estimate = None if ran_off else step.error_estimate()
    if measured is point and estimate and caveat(estimate) and _may_be_dwarfed(step):
        estimate = _equilibrated_for_jacobian(run, step, point)[1].error_estimate()
    if not step.is_negligible and (proof := refute(run, -step.d)):
        return proof
    return Outcome(point) if ran_off else _solved(run, point, estimate)


def _may_be_dwarfed(step: Correction) -> bool:
    """Whether ‖J⁻¹‖ entered the estimate, and a typical slope of φ may be why it is large."""
    return step.problem.graph.slope is not None and misses_small_eigenvalues(step.linear)


def _conclude_with_constraints(run: Run, step: Correction, point: Point) -> Outcome:
    """The gap has ruled out a runaway. An x that is all rounding becomes zero."""
    problem = step.problem
    if problem.is_rounding(point.x):
        x = point.x.copy()
        x[problem.primal] = problem.origin()[problem.primal]
        point = accepted(problem, evaluate(problem, x), step.tol) or point
    return _solved(run, point, step.error_estimate())


def _equilibrated_for_jacobian(
    run: Run, step: Correction, point: Point
) -> tuple[Run, Correction, Point]:
    """The same three, scaled for the segments that x lies on.

    The usual scaling counts the typical slope of φ. On a flat segment that slope can dwarf the row
    of A, and hide both its error and a drift along a null vector.
    """
    run, slopes = copy(run), run.problem.graph.jacobian(step.segments)[0]
    run.problem = replace(run.problem, slopes=0 * point.x if slopes is None else slopes)
    point = replace(evaluate(run.problem, point.x, point.gradient), residual=point.residual)
    linear = Regularized(step.linear.inner, run.problem)
    return run, Correction(run, linear, point, step.segments), point


def _flushed_to_zero(step: Correction) -> Point:
    """The corrected point, with zeros for the entries that corrections shrink but never remove."""
    problem, point, d = step.problem, step.corrected, np.abs(step.d)
    vanishing = (np.abs(point.x) <= d) & (d <= ROUNDING * point.size * problem.unit)
    return evaluate(problem, problem.graph.project(np.where(vanishing, 0.0, point.x)))


def _segments(problem: Problem, point: Point, solved_on: Segments | None) -> Segments:
    """The segments at a point, which stay those that it was solved on as far as rounding allows."""
    graph, slack = problem.graph, 2 * EPSILON * point.terms
    preferred = graph.segments(point.x) if solved_on is None else solved_on
    return graph.segments_near(point.x, point.gradient, slack, preferred)


def _record(run: Run, step: Correction, point: Point) -> Outcome | None:
    """Count a correction as a step, unless it only confirms x. Returns any limit reached."""
    if step.point.residual <= run.options.tol and (run.history or step.is_negligible):
        return None
    if limit := run.limit():
        return limit
    method = "multilevel" if run.linear.elliptic and run.method == "multilevel" else "newton"
    changed = run.problem.comm.count(_segments(run.problem, point, step.segments) != step.segments)
    run.record(run.problem, point, method, changed)
    return run.limit() if run.work.stopped else None


def _solved(run: Run, point: Point, error_estimate: float | None) -> Outcome:
    """The outcome for a point that has stopped moving: solved, if it is accepted."""
    if not (passed := accepted(run.problem, point, run.options.tol)):
        return Outcome(point)
    message = SOLVED + caveat(error_estimate)
    return Outcome(passed, Status.solved, message, error_estimate=error_estimate)

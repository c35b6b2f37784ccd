"""Explains a run that no method has ended: what went wrong, and whether a solution exists."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from ..core.optimality import ALMOST, ratios
from ..core.residual import misfit
from ..core.result import Status
from ..core.saddle import Constrained
from ..core.types import EPSILON, ROUNDING
from ..linear.protocol import OutOfTime
from ..methods.newton.refinement import verify
from ..methods.run import Outcome, Run
from .chains import structure


def almost_solved(run: Run, check: Callable[[Run, Outcome], Outcome]) -> Outcome | None:
    """The outcome if the best point passes every check with a tolerance of at most `ALMOST`."""
    problem, best, asked = run.problem, run.best, run.options.tol
    # The misfit is large at a point that has run off, however small its residual is.
    reached = best.residual if problem.saddle else max(best.residual, misfit(problem, best))
    if not reached <= ALMOST or asked >= ALMOST:
        return None
    # Another tolerance leads along other points, so it leaves them some room.
    tol = min(float(f"1e{math.ceil(math.log10(3 * max(reached, asked, ROUNDING)))}"), ALMOST)
    lenient = copy(run)
    lenient.options, lenient.examined = replace(run.options, tol=tol), None
    outcome = check(lenient, verify(lenient, best))
    if outcome.status != Status.solved:
        return None
    point = outcome.point
    figures = f"the residual is {point.residual:.0e}"
    if isinstance(problem, Constrained):
        found = ratios(problem, point.x, point.gradient, point.terms)
        figures = (
            f"the residual is {found.constraints:.0e} in the constraints and {found.gradient:.0e} "
            f"in the gradient, and the duality gap is {found.gap:.0e}"
        )
    message = f"{figures}; that misses the tolerance, but tol={tol:.0e} accepts it"
    return Outcome(point, Status.almost_solved, message)


def stalled(run: Run) -> Outcome:
    if run.options.method == "newton":
        reason = run.failure or "the Newton iteration cycles, or rounding keeps it from tol"
        reason += "; method='auto' has a safeguard"
    else:
        reason = run.failure or f"no method reduces the residual further; {_prospect(run)}"
    return Outcome(run.best, Status.stalled, reason)


def _prospect(run: Run) -> str:
    """What can be said about a solution that no method has reached."""
    if reason := _why_solvable(run):
        return f"a solution exists, because {reason}, but it was not reached"
    return "there may be no solution"


def _why_solvable(run: Run) -> str:
    """Why the problem has a solution, or nothing if that is not known."""
    problem, facts = run.problem, structure(run.problem.matrix, run.work)
    if problem.saddle:
        return "the constraints can be met and the objective is bounded" * run.known_solvable
    if problem.least_squares:
        return "least squares always has one"
    if not problem.comm.any(np.isinf([problem.graph.lower, problem.graph.upper]).any()):
        return "every unknown has finite bounds"
    # With the diagonal rounded down, a singular matrix fails.
    with suppress(OutOfTime):
        if facts.stored and facts.is_positive(-8 * EPSILON):
            return f"the matrix is {'an M-matrix' if facts.z_matrix else 'positive definite'}"
    return ""

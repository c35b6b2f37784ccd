"""Builds the Result, as at the end of a run."""

import time
from functools import partial

import numpy as np

from ..core.conditions import lifted
from ..core.optimality import ALMOST, ratios
from ..core.problem import Problem
from ..core.residual import Point, evaluate, misfit
from ..core.result import Result, Stats, Status, Step
from ..core.saddle import Constrained
from ..core.squares import LeastSquares
from ..core.types import EPSILON, Vector
from ..linear.protocol import Work
from .run import Outcome, Run


def result_of(run: Run, outcome: Outcome) -> Result:
    assert outcome.status
    problem, passed = run.problem, outcome.status in (Status.solved, Status.almost_solved)
    best = outcome.point if passed else _best_unsolved(run)
    least = 0.0 if passed or problem.saddle else min(misfit(problem, best), 1.0)
    return build_result(
        problem,
        (np.array(best.x), best.gradient, max(best.residual, least)),
        (outcome.status, outcome.message),
        tuple(run.history),
        stats_of(run.work, run.method, run.linear.name),
        outcome.error_estimate,
        outcome.certificate,
    )


def build_result(
    problem: Problem,
    point: tuple[Vector, Vector, float],
    ending: tuple[Status, str],
    history: tuple[Step, ...],
    stats: Stats,
    error_estimate: float | None,
    certificate: Vector | None = None,
    multipliers: Vector | None = None,
    fun: float | None = None,
) -> Result:
    """Every Result is made here. `point` has x, the gradient and the residual.

    With many right-hand sides the arrays have a column for each, and `fun` must be given.
    """
    (x, gradient, residual), (status, message) = point, ending
    if problem.minimize and fun is None:
        fun = problem.objective(x, gradient)
    return Result(
        x=x if x.ndim == 1 else np.ascontiguousarray(x),
        status=status,
        success=status is Status.solved,
        message=message,
        nit=len(history),
        residual=residual,
        fun=fun if problem.minimize else None,
        dual=None if problem.equation else np.ascontiguousarray(gradient),
        active_mask=problem.graph.sides(x.T).T,
        certificate=certificate,
        history=history,
        stats=stats,
        error_estimate=error_estimate,
        multipliers=None if multipliers is None else np.ascontiguousarray(multipliers),
    )


def stats_of(work: Work, method: str, linear_solver: str) -> Stats:
    counts = work.analyses, work.factorizations, work.krylov_iterations
    return Stats(method, linear_solver, *counts, time.perf_counter() - work.started)


def _best_unsolved(run: Run) -> Point:
    """The best point, or the start if that is far better by the caller's own measures."""
    problem, best, start = run.problem, run.best, evaluate(run.problem, run.start)
    if isinstance(problem, Constrained):  # a start may be good, and only lack its multipliers
        given = run.options.x0 is not None and best.residual > ALMOST
        return min(best, start, key=partial(_primal_rank, problem)) if given else best
    if isinstance(problem, LeastSquares):
        return best if problem.height(best.x) <= problem.height(start.x) else start
    if problem.minimize:
        value = problem.objective(best.x, best.gradient)
        doubt = EPSILON * problem.comm.dot(np.abs(best.x), best.terms)
        return best if value + doubt <= problem.objective(start.x, start.gradient) else start
    return best if misfit(problem, best) <= 10 * misfit(problem, start) else start


def _primal_rank(problem: Constrained, point: Point) -> tuple[float, float]:
    """The residual of the constraints as far as it matters, and then the objective."""
    x, given = point.x[problem.primal], problem.objective_part
    alone = evaluate(problem, lifted(given, problem, x, None))
    violation = ratios(problem, alone.x, alone.gradient, alone.terms).constraints
    return max(violation, ALMOST**0.5), given.objective(x, given.gradient(x))

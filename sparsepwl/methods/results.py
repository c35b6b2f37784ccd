"""Turns the end of a run into a Result."""

import time

import numpy as np

from ..core.residual import Point, evaluate, misfit
from ..core.result import Result, Stats, Status
from ..core.squares import LeastSquares
from ..core.types import EPSILON
from ..linear.protocol import Work
from .run import Outcome, Run


def result_of(run: Run, outcome: Outcome) -> Result:
    assert outcome.status
    problem, solved = run.problem, outcome.status == Status.solved
    best = outcome.point if solved else _best_unsolved(run)
    return Result(
        x=np.array(best.x),
        status=outcome.status,
        success=solved,
        message=outcome.message,
        nit=len(run.history),
        residual=best.residual if solved else max(best.residual, min(misfit(problem, best), 1.0)),
        fun=problem.objective(best.x, best.gradient) if problem.minimize else None,
        dual=None if problem.equation else best.gradient,
        active_mask=problem.graph.sides(best.x),
        certificate=outcome.certificate,
        history=tuple(run.history),
        stats=stats_of(run.work, run.method, run.linear.name),
        error_estimate=outcome.error_estimate,
    )


def stats_of(work: Work, method: str, linear_solver: str) -> Stats:
    counts = work.analyses, work.factorizations, work.krylov_iterations
    return Stats(method, linear_solver, *counts, time.perf_counter() - work.started)


def _best_unsolved(run: Run) -> Point:
    """The best point, or the start if that is far better by the caller's own measures."""
    problem, best, start = run.problem, run.best, evaluate(run.problem, run.start)
    if isinstance(problem, LeastSquares):
        return best if problem.height(best.x) <= problem.height(start.x) else start
    if problem.minimize:
        value = problem.objective(best.x, best.gradient)
        doubt = EPSILON * problem.comm.dot(np.abs(best.x), best.terms)
        return best if value + doubt <= problem.objective(start.x, start.gradient) else start
    return best if misfit(problem, best) <= 10 * misfit(problem, start) else start

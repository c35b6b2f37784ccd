"""Runs the plan's methods in turn until one ends the run, and checks how it ended."""

from collections.abc import Callable

import numpy as np

from ..core.problem import Problem
from ..core.result import Status
from ..core.shapes import Box
from ..linear.protocol import LinearFailure, OutOfTime, TooLarge
from ..methods.checks.convexity import refute_convexity, screen
from ..methods.first_order.accelerated import accelerated
from ..methods.first_order.multipliers import multipliers
from ..methods.first_order.relaxation import relaxation, underrelaxation
from ..methods.interior.path_following import interior
from ..methods.multilevel.constrained import constrained_multilevel
from ..methods.multilevel.tnnmg import multilevel
from ..methods.newton.condensation import condensation
from ..methods.newton.dual import dual_newton
from ..methods.newton.homotopy import homotopy
from ..methods.newton.mending import confirm_least_squares
from ..methods.newton.proximal import proximal
from ..methods.newton.refinement import verify, verify_start
from ..methods.newton.semismooth import semismooth_newton
from ..methods.run import Outcome, Run
from ..methods.simplex.farkas import with_few_constraints
from ..methods.simplex.highs import simplex
from .route import Form, Plan, Stage
from .stalled import almost_solved, stalled

METHODS: dict[str, Callable[..., Outcome]] = {
    "newton": semismooth_newton,
    "relaxation": relaxation,
    "underrelaxation": underrelaxation,
    "accelerated": accelerated,
    "proximal": proximal,
    "dual": dual_newton,
    "multilevel": multilevel,
    "multilevel with rows": constrained_multilevel,
    "multipliers": multipliers,
    "condensation": condensation,
    "interior": interior,
    "simplex": simplex,
    "homotopy": homotopy,
}


def execute(run: Run, plan: Plan) -> Outcome:
    try:
        outcome = screen(run)
        while not outcome.final and (stage := next(plan.methods, None)):
            outcome = _attempt(run, stage)
            if not outcome.final:
                outcome = verify(run, run.best)
            if not outcome.final and (run.history or run.failure):
                outcome = refute_convexity(run) or outcome
        if not outcome.final:
            outcome = run.limit() if run.work.stopped else stalled(run)  # type: ignore[assignment]
        check = CHECKS[plan.check.name]
        outcome = check(run, with_few_constraints(run, outcome))
        return (outcome.status == Status.stalled and almost_solved(run, check)) or outcome
    except OutOfTime:
        return run.out_of_time()


def form_of(problem: Problem) -> Form:
    graph, shifted = problem.graph, problem.shift is not None
    long = graph.last - graph.first > 10
    unloaded = graph.has_verticals and bool(np.count_nonzero(problem.q) < 0.1 * len(problem.q))
    form = Form(
        problem.minimize, problem.least_squares, shifted, graph.has_verticals, long, unloaded
    )
    if problem.saddle:
        widths = (graph.upper - graph.lower)[problem.primal]
        return form._replace(boxed=bool(np.isfinite(widths).all()))
    if not isinstance(graph, Box):
        return form
    bounded = graph.moves & (np.isfinite(graph.lower) | np.isfinite(graph.upper))
    return form._replace(bounded=int(np.count_nonzero(bounded)))


def _attempt(run: Run, stage: Stage) -> Outcome:
    if run.problem.saddle:  # the shift that one method's singular systems needed may harm the next
        run.linear.rewind()
    method = verify_start if stage.name == "start" else METHODS[stage.name]
    given = {"stall_limit": stage.stall_limit, "variant": stage.variant}
    try:
        return method(run, **{key: value for key, value in given.items() if value is not None})
    except TooLarge as failure:
        return Outcome(run.best, Status.stalled, str(failure))
    except LinearFailure as failure:
        run.failure = str(failure)
        return Outcome(run.best)


def _check_convexity(run: Run, outcome: Outcome) -> Outcome:
    return (outcome.status == Status.solved and refute_convexity(run)) or outcome


CHECKS = {"convexity": _check_convexity, "least squares": confirm_least_squares}

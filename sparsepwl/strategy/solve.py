"""The whole algorithm: reduce a task while the plan has a reduction, and then run its methods."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..core.result import Result, Status
from ..core.saddle import Constrained
from ..core.squares import LeastSquares
from ..linear.protocol import Backend, OutOfTime
from ..methods.checks.accept import accept
from ..methods.checks.convexity import refute_convexity, screen
from ..methods.dense.active_set import ActiveSet
from ..methods.dense.small import solve_small
from ..methods.results import result_of
from ..methods.run import Outcome, Run
from ..reductions.task import Task
from .back_ends import automatic
from .execute import execute, form_of
from .route import route, takes_rows_into_levels
from .route_reductions import Reduction, is_small, reductions
from .structure import Structure
from .threads import thread_limit
from .workspace import Workspace


def solve(task: Task, space: Workspace, applied: tuple[str, ...] = ()) -> Result:
    """`applied` names the reductions that have led to this task. None is applied twice."""
    for reduction in reductions(task, space):
        if reduction.name not in applied and (result := _reduce(task, reduction, space, applied)):
            if reduction.restates or not result.success or _holds(task, result):
                return result
            # A reduction that goes wrong costs time, and never truth.
            task = replace(task, x0=result.x, y0=result.multipliers, history=result.history)
    return _run_methods(task, space)


def _reduce(
    task: Task, reduction: Reduction, space: Workspace, applied: tuple[str, ...]
) -> Result | None:
    """Solve each simpler task that the reduction yields, and return what it makes of them."""
    steps, answer = reduction.apply(task), None
    while True:
        try:
            simpler = next(steps) if answer is None else steps.send(answer)
        except StopIteration as end:
            return end.value
        answer = solve(simpler, space.of(simpler.problem), (*applied, reduction.name))


def _holds(task: Task, result: Result) -> bool:
    """Whether the restored answer solves the task's own problem, for each of its vectors."""
    if task.columns is None:
        return accept(task.problem, result.x, result.multipliers, task.options.tol)
    problem = task.problem.with_vector(task.columns.T)
    y = None if result.multipliers is None else result.multipliers.T
    return accept(problem, result.x.T, y, task.options.tol)


def _run_methods(task: Task, space: Workspace) -> Result:
    problem, options = task.problem, task.options
    if problem.matrix is not space.facts.matrix:  # the back end has a formed AᵀA
        problem = replace(problem, matrix=space.facts.matrix)
    small = is_small(space, options)
    if small and not task.history:
        norm = np.inf if problem.saddle else space.facts.inverse_norm
        space.active_set = space.active_set or ActiveSet(problem, norm)
        if result := solve_small(space.active_set, problem, task.x0, options, space.work):
            return result
    refusal = ""
    if isinstance(problem, Constrained) and not small:
        if space.outer and takes_rows_into_levels(space.facts, form_of(problem), options):
            # The test of convexity can use the hierarchy that the method is about to need.
            space.outer.linear.multigrid(space.work).keep_alive(problem.objective_part.graph.moves)
        refusal = _refute_convexity_of_q(problem.objective_part, options, space)
    convex = problem.convex or space.is_convex_on(problem.graph.moves)
    result = attempt(replace(task, problem=problem), space.facts, space.linear, convex, refusal)
    if result.success and problem.minimize and not convex:
        space.convex = problem.graph.moves
    return result


def attempt(
    task: Task, facts: Structure, linear: Backend, convex: bool = False, refusal: str = ""
) -> Result:
    """Run the plan's methods on this back end, unless `refusal` says why Q is not convex.

    `convex` says that convexity has been checked before.
    """
    problem, options = task.problem, replace(task.options, x0=task.x0)
    with thread_limit(
        problem.gram if isinstance(problem, LeastSquares) else problem.matrix, options
    ):
        start = problem.origin() if task.x0 is None else task.x0
        run = Run(problem, options, linear, facts.work, start)
        del start  # the run has its own copy
        run.known_convex |= convex
        run.back_end, run.history = partial(automatic, work=facts.work), list(task.history)
        if refusal:
            return result_of(run, Outcome(run.best, Status.not_convex, refusal))
        return result_of(run, execute(run, route(facts, form_of(problem), options)))


def _refute_convexity_of_q(problem: Problem, options: Options, conditions: Workspace) -> str:
    """Why the Q of a problem with constraints is not convex, or nothing if it is."""
    space = conditions.outer
    assert space
    if problem.least_squares or problem.convex or space.is_convex_on(problem.graph.moves):
        return ""
    strict = conditions.linear.strict
    linear = space.linear if strict.matrix is conditions.matrix else strict
    with thread_limit(problem.matrix, options):
        run = Run(problem, options, linear, space.work, problem.origin())
        try:
            refusal = outcome if (outcome := screen(run)).final else refute_convexity(run)
        except OutOfTime:  # the run that follows ends at once
            return ""
    space.convex = space.convex if refusal else problem.graph.moves
    return refusal.message if refusal else ""

"""Runs the methods of a plan in turn, and has the last checks made of their outcome."""

from collections.abc import Callable, Iterator
from functools import partial

from ..core.records import replaced
from ..core.result import Result, Status
from ..core.squares import LeastSquares
from ..linear.protocol import Backend, LinearFailure, OutOfTime, TooLarge
from ..methods.checks.convexity import refute_convexity, screen
from ..methods.newton.mending import confirm_least_squares
from ..methods.newton.refinement import verify, verify_start
from ..methods.results import result_of
from ..methods.run import Outcome, Run
from ..methods.simplex.farkas import with_few_constraints
from ..reductions.task import Task
from .chains import automatic
from .stalled import almost_solved, stalled
from .structure import Structure
from .table import Rule
from .threads import thread_limit


def attempt(
    task: Task,
    facts: Structure,
    linear: Backend,
    plan: Iterator[Rule],
    convex: bool = False,
    refusal: Callable[[], str] = str,
) -> Result:
    """Run the plan on this back end. `convex` says that convexity has been checked before.

    `refusal` may say why the Q of a problem with constraints is not convex. It is asked once the
    first method's back end is in place, which it can then use.
    """
    problem, options = task.problem, task.options
    options = options if options.x0 is task.x0 else replaced(options, x0=task.x0)
    matrix = problem.gram if isinstance(problem, LeastSquares) else problem.matrix
    with thread_limit(matrix, options, facts.work):
        start = problem.origin() if task.x0 is None else task.x0
        run = Run(problem, options, linear, facts.work, start)
        del start  # the run has its own copy
        run.known_convex |= convex
        run.back_end, run.history = partial(automatic, work=facts.work), list(task.history)
        return result_of(run, _execute(run, plan, refusal))


def _execute(run: Run, plan: Iterator[Rule], refusal: Callable[[], str]) -> Outcome:
    check = confirm_least_squares if run.problem.least_squares else _check_convexity
    first: Callable[[], str] | None = refusal
    try:
        outcome = screen(run)
        while not outcome.final and (rule := next(plan, None)):
            outcome, first = _attempt(run, rule, first), None
            if not outcome.final:
                outcome = verify(run, run.best)
            if not outcome.final and (run.history or run.failure):
                outcome = refute_convexity(run) or outcome
        if not outcome.final:
            outcome = run.limit() if run.work.stopped else stalled(run)  # type: ignore[assignment]
        outcome = check(run, with_few_constraints(run, outcome))
        return (outcome.status == Status.stalled and almost_solved(run, check)) or outcome
    except OutOfTime:
        return run.out_of_time()


def _attempt(run: Run, rule: Rule, refusal: Callable[[], str] | None) -> Outcome:
    """The first method comes with the `refusal`, and the start is examined before it runs."""
    if run.problem.saddle:  # the shift that one method's singular systems needed may harm the next
        run.linear.rewind()
    retreat, final = rule.on and rule.on(run), False
    try:
        if refusal and (reason := refusal()):
            return Outcome(run.best, Status.not_convex, reason)
        outcome = (refusal and verify_start(run).if_final()) or rule.action(run)
        final = outcome.final
        return outcome
    except TooLarge as failure:
        if run.linear.regularized:  # the usual back end may still serve a later method
            return Outcome(run.best)
        return Outcome(run.best, Status.stalled, str(failure))
    except LinearFailure as failure:
        run.failure = str(failure)
        return Outcome(run.best)
    finally:
        if retreat and not final:
            retreat()


def _check_convexity(run: Run, outcome: Outcome) -> Outcome:
    return (outcome.status == Status.solved and refute_convexity(run)) or outcome

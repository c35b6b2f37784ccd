"""Least squares with constraints is reduced to the factor R of A = Q R, for `LawsonHanson`.

That method answers only what it confirms. The rest, such as a proof that the constraints conflict,
is left to the optimality conditions.
"""

import time
from dataclasses import replace

import numpy as np

from ..core.result import SOLVED, STOPPED, Result, Status, Step, caveat
from ..core.squares import LeastSquares
from ..linear.protocol import Work
from ..linear.threads import blas_threads
from ..methods.checks.squares import UNCONFIRMED
from ..methods.dense.lawson_hanson import LawsonHanson
from ..methods.results import build_result, stats_of
from ..methods.run import show
from .columns import on_one_qr, one_by_one
from .task import Reduction, Solve, Task

#: The largest estimated error of x that is left as it is.
_ACCURATE = 1e-8


class QRFirst(Reduction):
    """The method goes first. A task that it leaves is handed on as it is."""

    def __init__(self, work: Work) -> None:
        self._work = work

    def solve(self, task: Task, inner: Solve) -> Result | None:
        problem, options, work = task.problem, task.options, self._work
        if not options.max_iter:
            return None
        if task.columns is not None and (options.callback or options.verbose):
            return one_by_one(task, work, None, inner)
        with blas_threads(1):
            method = LawsonHanson(problem, options)
        if task.columns is not None:
            return one_by_one(task, work, on_one_qr(method), inner)
        own = _attempt(method, task, work, task.history)
        if own and own.success:
            return _shown(own, task, work)
        return _better(method, own, inner(task))


class QRLast(QRFirst):
    """The method mends a stall, and an answer that AᵀA has left with few digits."""

    def solve(self, task: Task, inner: Solve) -> Result | None:
        result, work = inner(task), self._work
        if result.status not in (Status.solved, Status.stalled):
            return result
        if result.success and (result.error_estimate or 1.0) <= _ACCURATE:
            return result
        method = LawsonHanson(task.problem, task.options)
        own = _attempt(method, task, work, result.history)
        return _shown(own, task, work) if own and own.success else _better(method, own, result)


def _attempt(
    method: LawsonHanson, task: Task, work: Work, history: tuple[Step, ...]
) -> Result | None:
    """One run of the method, which counts as one step, if the limits allow it."""
    problem = task.problem
    assert isinstance(problem, LeastSquares)
    if work.stopped or len(history) >= task.options.max_iter or not work.seconds_left():
        return None
    with blas_threads(1):
        found = method.many(problem.b[:, None], None if task.x0 is None else task.x0[:, None])
    work.factorizations += 1
    (residual, changed), solved = found.steps[0], bool(found.solved[0])
    estimate, seconds = float(found.error_estimate[0]), time.perf_counter() - work.started
    return build_result(
        problem,
        (found.x[0], found.gradient[0], residual),
        (Status.solved, SOLVED + caveat(estimate)) if solved else (Status.stalled, ""),
        (*history, Step(len(history) + 1, "newton", residual, int(changed), seconds)),
        stats_of(work, "newton", "dense"),
        estimate if solved else None,
        multipliers=np.asarray(found.multipliers)[0],
    )


def _shown(own: Result, task: Task, work: Work) -> Result:
    if not show(own.history[-1], own.x, task.options):
        return own
    work.stopped = True
    return replace(own, status=Status.stopped, success=False, message=STOPPED, error_estimate=None)


def _better(method: LawsonHanson, own: Result | None, result: Result) -> Result:
    """The general result, or the method's point where that is better. It may refute a `solved`."""
    if not own or result.certificate is not None or not method.is_feasible(own.x):
        return result
    problem, fields = method.problem, ("x", "residual", "fun", "dual", "active_mask", "multipliers")
    taken = replace(result, **{name: getattr(own, name) for name in fields})
    if not result.success:
        lower = problem.height(own.x) < problem.height(result.x)
        return taken if lower or not method.is_feasible(result.x) else result
    if not method.refutes(own.x, result.x):
        return result
    return replace(
        taken, status=Status.stalled, success=False, message=UNCONFIRMED, error_estimate=None
    )

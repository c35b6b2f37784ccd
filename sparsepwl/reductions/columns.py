"""Many right-hand sides become a task for each, and their results are joined into one."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..core.problem import Problem
from ..core.result import Result, Status, Step, caveat
from ..core.types import Indices, Vector
from ..linear.pool import ThreadPool
from ..linear.protocol import Work
from ..linear.threads import blas_threads
from ..methods.dense.active_set import Found
from ..methods.dense.lawson_hanson import LawsonHanson
from ..methods.results import build_result, stats_of
from .task import Derivatives, Differentiate, Reduction, Solution, Solve, Task

#: The columns of one block: at most this many, few enough to stay in cache, and few enough that
#: their work is soon done.
_BLOCK, _BLOCK_ENTRIES, _BLOCK_WORK = 512, 2**17, 2**25
#: The blocks that each thread takes before Ctrl-C is heard.
_ROUND = 16
#: What ends the run of one column and would end all later ones too.
_ENDINGS = Status.stopped, Status.not_convex, Status.time_limit


class Together(NamedTuple):
    """A method for a block of a task's columns, and their starts."""

    solve: Callable[[Task, slice, Vector | None], Found]
    work_per_column: int
    #: The fewest columns that repay what each block costs by itself.
    least: int = 8


def on_columns(many: Callable[[Vector, Vector | None], Found]) -> Callable[..., Found]:
    """For a method that has the problem, and needs only the vectors."""
    return lambda task, part, starts: many(task.columns[:, part], starts)


def on_one_qr(method: LawsonHanson) -> Together:
    """A step on a large R is slow, and a sparse A is factored again for each block."""
    return Together(on_columns(method.many), 16 * method.R.size, _BLOCK if method.by_blocks else 1)


class Answers:
    """What is known of each column, in the rows of these arrays."""

    def __init__(self, count: int, n: int, p: int) -> None:
        self.x, self.gradient = np.zeros((2, count, n))
        self.multipliers = np.zeros((count, p))
        self.residual, self.error_estimate = np.zeros((2, count))
        #: The objective, where it has been measured.
        self.fun = np.full(count, np.nan)
        self.solved = np.zeros(count, dtype=bool)
        #: The longest run.
        self.history: tuple[Step, ...] = ()


class Columns(Reduction):
    def __init__(self, work: Work, together: Callable[[Task], Together | None]) -> None:
        self._work, self._together = work, together

    def apply(self, task: Task) -> Task:
        """That of the first column."""
        x0 = task.x0 if task.x0 is None or task.x0.ndim == 1 else task.x0[:, 0]
        return Task(task.problem, task.options, x0)

    def solve(self, task: Task, inner: Solve) -> Result:
        return one_by_one(task, self._work, self._together(task), inner)

    def adjoint(self, task: Task, solution: Solution, inner: Differentiate) -> Derivatives:
        if task.stacked is None:
            return inner(task, solution)
        each = [
            inner(Task(task.of(j), task.options), Solution(*(part[:, [j]] for part in solution)))
            for j in range(solution.x.shape[1])
        ]
        return Derivatives(*(np.concatenate(parts, -1) for parts in zip(*each, strict=True)))


def one_by_one(task: Task, work: Work, method: Together | None, inner: Solve) -> Result:
    """`method` takes all columns together first. Each that it leaves becomes a task."""
    assert task.columns is not None
    problem, options, columns, starts = task.problem, task.options, task.columns, task.x0
    p = len(problem.constraints.lower) if problem.constraints else 0
    found, others = Answers(columns.shape[1], problem.matrix.n, p), {}
    if starts is not None and starts.ndim == 1:
        starts = np.broadcast_to(starts[:, None], found.x.T.shape)
    if method:
        with blas_threads(1):
            _together(method, work, task, starts, found)
    left, skipped = np.flatnonzero(~found.solved), 0
    for done, j in enumerate(left.tolist(), 1):
        x0 = None if starts is None else starts[:, j]
        result = inner(Task(task.of(j), options, x0))
        found.x[j], found.gradient[j] = result.x, 0.0 if result.dual is None else result.dual
        found.residual[j], found.error_estimate[j] = (
            result.residual,
            result.error_estimate or np.nan,
        )
        found.fun[j] = result.fun or 0.0
        found.multipliers[j] = 0.0 if result.multipliers is None else result.multipliers
        found.history = max(found.history, result.history, key=len)
        others[j] = replace(result, x=found.x[j], dual=None, active_mask=found.solved, history=())
        if result.status in _ENDINGS and done < len(left):
            skipped = len(left) - done
            _leave_at_start(task.of(left[done:]), starts, left[done:], found)
            break
    if problem.minimize and (rest := np.isnan(found.fun)).any():
        part = task.of(rest)
        found.fun[rest] = part.objective(found.x[rest], found.gradient[rest]) / rest.sum()
    return _joined(task.stacked or problem, found, others, skipped, work)


def _leave_at_start(problem: Problem, starts: Vector | None, rest: Indices, found: Answers) -> None:
    """These columns are not examined, so they get the largest residual that there is."""
    found.x[rest] = problem.origin() if starts is None else problem.graph.project(starts.T[rest])
    found.gradient[rest] = problem.gradient(found.x[rest])
    found.multipliers[rest], found.residual[rest] = 0.0, 1.0
    found.error_estimate[rest] = found.fun[rest] = np.nan


def _together(
    method: Together, work: Work, task: Task, starts: Vector | None, found: Answers
) -> None:
    """Enter into `found` what the method makes of the columns, block by block."""
    columns = cast(Vector, task.columns)
    width = min(_BLOCK_ENTRIES // len(columns), _BLOCK, _BLOCK_WORK // method.work_per_column)

    def block(start: int, stop: int) -> tuple[list[list[float]], int]:
        if not work.seconds_left():
            return [], 0
        part = slice(start, stop)
        with np.errstate(all="ignore"):
            new = method.solve(task, part, None if starts is None else starts[:, part])
        for field in "x", "gradient", "residual", "error_estimate", "solved", "fun", "multipliers":
            getattr(found, field)[part] = getattr(new, field)
        return new.steps, new.factorizations

    width, pool, done = max(width, method.least), ThreadPool(work), []
    spans = [(first, first + width) for first in range(0, len(found.x), width)]
    with pool:
        for k in range(0, len(spans), _ROUND * work.threads):
            done += pool.map(block, spans[k : k + _ROUND * work.threads])
    work.factorizations += sum(count for _, count in done)
    steps, seconds = max((steps for steps, _ in done), key=len), time.perf_counter() - work.started
    found.history = tuple(
        Step(k, "newton", residual, int(changed), seconds)
        for k, (residual, changed) in enumerate(steps, 1)
    )


def _joined(
    problem: Problem, found: Answers, others: dict[int, Result], skipped: int, work: Work
) -> Result:
    """`others` are the results of the columns that were solved one by one, before any `skipped`."""
    failed = [(j, result) for j, result in others.items() if not result.success]
    # The first failure speaks for all. Among columns that are almost solved, that is the worst.
    failed.sort(key=lambda f: 1 / (f[1].residual + 1e-300) * (f[1].status == Status.almost_solved))
    worst = float(found.error_estimate.max())
    error_estimate, status, certificate = None if np.isnan(worst) else worst, Status.solved, None
    message = "the residual is within the tolerance in every column" + caveat(error_estimate)
    for j, result in reversed(failed):
        share = f"{len(failed) + skipped} of {len(found.x)} columns are not solved"
        status, message = result.status, f"{share}; in column {j}, {result.message}"
        if result.certificate is not None:
            if certificate is None:
                certificate = np.zeros((len(result.certificate), len(found.x)))
            certificate[:, j] = result.certificate
    method, linear_solver = "newton", "dense"
    for stats in (result.stats for result in others.values()):
        method = method if stats.method == "newton" else stats.method
        linear_solver = stats.linear_solver
    statuses = [Status.solved] * len(found.x)
    for j in np.flatnonzero(~found.solved).tolist():  # the last of the others has ended the rest
        statuses[j] = (others.get(j) or next(reversed(others.values()))).status
    result = build_result(
        problem,
        (found.x.T, found.gradient.T, float(found.residual.max())),
        (status, message),
        found.history,
        stats_of(work, method, linear_solver),
        error_estimate,
        certificate,
        found.multipliers.T if problem.constraints else None,
        float(found.fun.sum()),
    )
    return result if result.success else replace(result, _statuses=tuple(statuses))

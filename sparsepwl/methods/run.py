"""What the methods of one run share, and how each of them ends."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from ..core.matrix import StoredMatrix
from ..core.options import Options
from ..core.problem import Problem
from ..core.residual import Point, evaluate
from ..core.result import STOPPED, Status, Step
from ..core.types import Vector
from ..linear.protocol import Backend, Work

_MERIT = attrgetter("merit")


@dataclass(frozen=True)
class Outcome:
    """Why a method ended, and where. One without a status leaves the problem to the next method."""

    point: Point
    status: Status | None = None
    message: str = ""
    certificate: Vector | None = None
    error_estimate: float | None = None

    @property
    def final(self) -> bool:
        return self.status is not None

    def if_final(self) -> "Outcome | None":
        """One that is not final is dropped at once, since its point holds three vectors."""
        return self if self.status is not None else None


class Stall:
    """Tells when no measure, of one or two, has fallen to a share of its record for a while."""

    def __init__(self, limit: int, share: float = 0.5) -> None:
        self._limit, self._share = limit, share
        self._records = [np.inf, np.inf]
        #: The steps since the last record.
        self.idle = 0

    def reached(self, *measures: float) -> bool:
        self.idle += 1
        pairs = list(zip(measures, self._records, strict=False))
        if any(measure < self._share * record for measure, record in pairs):
            self._records, self.idle = [min(record, measure) for measure, record in pairs], 0
        return self.idle >= self._limit


class Run:
    """The problem, its limits, its history and its best point."""

    #: Makes the automatic back end for another matrix.
    back_end: Callable[[StoredMatrix], Backend]

    def __init__(
        self, problem: Problem, options: Options, linear: Backend, work: Work, start: Vector
    ) -> None:
        self.problem, self.options, self.linear, self.work = problem, options, linear, work
        self.start = problem.graph.project(start)
        self.best = evaluate(problem, self.start)
        #: The last point that `verify` examined.
        self.examined: Point | None = None
        self.history: list[Step] = []
        #: The last method that had to stand in for plain Newton steps.
        self.method = "newton"
        #: Why the last linear solve that failed did so.
        self.failure = ""
        #: About the norm of the equilibrated A⁻¹, if the convexity check has found it out.
        self.inverse_norm: float | None = None
        #: Whether linear programming has found neither a conflict nor a ray of descent.
        self.known_solvable = False
        self.known_convex = problem.least_squares or problem.convex or not problem.minimize

    def limit(self) -> Outcome | None:
        """The outcome of a run that may take no further step, or else None."""
        if self.work.stopped:
            return Outcome(self.best, Status.stopped, STOPPED)
        if len(self.history) >= self.options.max_iter:
            return Outcome(self.best, *too_many_steps(self.options))
        late = self.problem.comm.any(time.perf_counter() >= self.work.deadline)
        return self.out_of_time() if late else None

    def out_of_time(self) -> Outcome:
        return Outcome(self.best, *too_late(self.options))

    def record(self, problem: Problem, point: Point, method: str, changed: int) -> None:
        """Note a step, which may have been taken on a regularized copy of the problem."""
        if problem is not self.problem:
            point = evaluate(self.problem, self.problem.graph.project(point.x))
        self.best = better(point, self.best)
        self.log(point.x, point.residual, method, changed)

    def log(self, x: Vector, residual: float, method: str, changed: int) -> None:
        """Add a step to the history, and show it to the caller."""
        if method not in ("newton", "gradient", "relaxation"):
            self.method = method
        seconds = time.perf_counter() - self.work.started
        step = Step(len(self.history) + 1, method, residual, changed, seconds)
        self.history.append(step)
        asked = show(step, x, self.options)
        if self.options.callback:
            self.work.stopped |= self.problem.comm.any(asked)


def too_many_steps(options: Options) -> tuple[Status, str]:
    return Status.iteration_limit, f"{options.max_iter} steps were not enough; raise max_iter"


def too_late(options: Options) -> tuple[Status, str]:
    return Status.time_limit, f"{options.time_limit:g} s were not enough; raise time_limit"


def show(step: Step, x: Vector, options: Options) -> bool:
    """Print a step and call back, as the caller wishes. Returns whether the run is to stop."""
    if options.verbose:
        print(
            f"step {step.nit:3d}  {step.method:<10}  residual {step.residual:8.2e}  "
            f"changed {step.changed:8d}  {step.seconds:8.3f} s",
            flush=True,
        )
    try:
        return bool(options.callback and options.callback(replace(step, x=x.copy())))
    except StopIteration:
        return True


def affordable_steps(problem: Problem) -> int:
    """Where nothing promises a solution, steps are taken as if on a million entries in all."""
    return int(min(max(1e6 / (problem.matrix.nnz + 1), 4), 400))


def better(*points: Point) -> Point:
    """The first of those with the least merit."""
    return min(points, key=_MERIT)

"""The one interface of the reductions.

A reduction is built from the structure of a problem, and is kept while that stays the same. It
solves nothing itself: it hands each simpler task to `inner`, and its caller checks its answer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..core.records import replaced
from ..core.result import Result, Step
from ..core.types import Vector


@dataclass(eq=False)
class Task:
    """A problem, and what a solve of it needs. Each 2-D array has a column for each vector."""

    problem: Problem
    options: Options
    #: The start, and the multipliers of the constraints there.
    x0: Vector | None = None
    y0: Vector | None = None
    #: Many vectors b or q to solve for. The problem itself has the first.
    columns: Vector | None = None
    #: The steps that the call has taken so far.
    history: tuple[Step, ...] = ()
    #: If the columns have their own φ or limits, the problem that has them all.
    stacked: Problem | None = None

    def of(self, which: Any) -> Problem:
        """The problem of one column, or that of some, with one in each row of its arrays."""
        assert self.columns is not None
        problem = self.problem if self.stacked is None else self.stacked.of(which)
        return problem.with_vector(np.ascontiguousarray(self.columns.T[which]))


class Solution(NamedTuple):
    """x, the multipliers, and the v of vᵀx, each with a column for each of a task's vectors."""

    x: Vector
    y: Vector
    v: Vector


class Derivatives(NamedTuple):
    """Those of vᵀx, with a column for each x."""

    q: Vector
    #: By the lower and by the upper ends of φ, and the same for the limits of the constraints.
    bounds: Vector
    limits: Vector


Solve: TypeAlias = Callable[[Task], Result]
Differentiate: TypeAlias = Callable[[Task, Solution], Derivatives]


class Reduction:
    """As it stands it changes nothing. One that needs several simpler tasks overrides `solve`."""

    #: Whether its simpler tasks state the same equations, so that their check is the task's own.
    restates = True

    def apply(self, task: Task) -> Task:
        return task

    def restore(self, task: Task, simpler: Task, result: Result) -> Result | None:
        """The result in the terms of the task, or None to leave that to the rest of the plan."""
        return result

    def adjoint(self, task: Task, solution: Solution, inner: Differentiate) -> Derivatives:
        return inner(task, solution)

    def solve(self, task: Task, inner: Solve) -> Result | None:
        simpler = self.apply(task)
        return self.restore(task, simpler, inner(simpler))


def seeing(options: Options, restore: Callable[[Vector], Vector]) -> Options:
    """The options for a simpler task, whose iterates the caller's callback sees restored."""
    if not (callback := options.callback):
        return options
    return replaced(options, callback=lambda step: callback(replaced(step, x=restore(step.x))))

"""Hands a distributed problem to the serial code's plan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.result import Result, Step
from ...core.types import Mask
from ...linear.protocol import Work
from ...linear.threads import blas_threads
from ...reductions.task import Task
from ...strategy import rules
from ...strategy.chains import structure
from ...strategy.execute import attempt
from ...strategy.table import Case, fitting
from ._ksp import Ksp
from ._matrix import DistributedMatrix, Scope
from ._nested import nested_start


class Driver:
    """Keeps the back end from call to call, and what is known of the matrix's convexity."""

    def __init__(self, matrix: DistributedMatrix) -> None:
        self.matrix, self._work, self._scope = matrix, Work(), Scope()
        self._linear: Ksp | None = None
        #: The unknowns on which the matrix has been found convex.
        self._convex: Mask | None = None

    def update(self, matrix: DistributedMatrix) -> None:
        old, linear = self.matrix, self._linear
        if linear and linear.definite == matrix.symmetric and matrix.has_pattern_of(old):
            linear.update(matrix)
        else:
            self.release()
        self.matrix, self._convex = matrix, None

    def release(self) -> None:
        self._linear = None
        self._scope.close()

    def solve(self, task: Task, started: float) -> Result:
        """The result, with this rank's part of each vector."""
        problem, options, x0 = task.problem, task.options, task.x0
        matrix, comm, work = self.matrix, self.matrix.comm, self._work
        deadline = started - comm.max(-options.time_limit)
        threads = options.threads or 1  # the ranks have taken the cores
        work.__init__(started=started, deadline=deadline, threads=threads)  # type: ignore[misc]
        nested = False
        if x0 is None:
            with np.errstate(all="ignore"), blas_threads(threads):
                x0 = nested_start(problem, options, work)
            nested = x0 is not None
        options = replace(
            options,
            method="auto" if options.method == "multilevel" else options.method,
            threads=threads,
            callback=_shared(options.callback, matrix),
        )
        if self._linear is None:
            self._linear = Ksp(matrix, options.linear_solver, work, self._scope, elliptic=nested)
        moves, known = problem.graph.moves, self._convex
        convex = known is not None and not comm.any((moves & ~known).any())
        with np.errstate(all="ignore"), Scope() as unless_solved:
            # A run that fails may have given up on preconditioners that would serve the next.
            unless_solved.callback(self.release)
            case = Case(structure(matrix, work), options, problem, warm=x0 is not None)
            plan = (rule for _, rule in fitting(rules.METHODS, case))
            result = attempt(Task(problem, options, x0), case.facts, self._linear, plan, convex)
            if result.success:
                unless_solved.pop_all()
        if result.success and problem.minimize and not (convex or problem.convex):
            self._convex = moves
        if nested and result.stats.method == "newton":
            result = replace(result, stats=replace(result.stats, method="multilevel"))
        return result


def _shared(
    callback: Callable[[Step], object] | None, matrix: DistributedMatrix
) -> Callable[[Step], object] | None:
    """A callback for every rank, if any has one. It sees a Vec, and what it raises, all raise."""
    if not matrix.comm.any(callback is not None):
        return None

    def call(step: Step) -> object:
        assert step.x is not None
        seen = replace(step, x=matrix.vec(step.x))
        return matrix.comm.together(lambda: bool(callback and callback(seen)))

    return call

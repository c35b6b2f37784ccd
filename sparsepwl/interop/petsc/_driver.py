"""Hands a distributed problem to the serial code's plan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.options import Options
from ...core.problem import Problem
from ...core.result import Result, Step
from ...linear.protocol import Work
from ...linear.threads import blas_threads
from ...problems.call import warn_if_unsolved
from ...problems.inputs import as_vector
from ...reductions.task import Task
from ...strategy import rules
from ...strategy.chains import structure
from ...strategy.execute import attempt
from ...strategy.table import Case, fitting
from ._inputs import on_own_rows, part
from ._ksp import Ksp
from ._matrix import DistributedMatrix, Scope
from ._nested import nested_start


def solve_problem(problem: Problem, options: Options, started: float, scope: Scope) -> Result:
    matrix = problem.matrix
    assert isinstance(matrix, DistributedMatrix)
    comm, x0 = matrix.comm, options.x0
    if x0 is not None:
        x0 = on_own_rows(matrix, lambda: as_vector("x0", part("x0", x0), matrix.n, scalar=True))
    work = Work(started=started, deadline=started - comm.max(-options.time_limit))
    threads = options.threads or 1  # the ranks have taken the cores
    work.threads, nested = threads, False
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
    linear = Ksp(matrix, options.linear_solver, work, scope, elliptic=nested)
    with np.errstate(all="ignore"):
        case = Case(structure(matrix, work), options, problem, warm=x0 is not None)
        plan = (rule for _, rule in fitting(rules.METHODS, case))
        result = attempt(Task(problem, options, x0), case.facts, linear, plan)  # type: ignore[arg-type]
    warn_if_unsolved(result, comm)
    if nested and result.stats.method == "newton":
        result = replace(result, stats=replace(result.stats, method="multilevel"))
    vectors = {name: getattr(result, name) for name in ("x", "dual", "certificate")}
    return replace(result, **{k: matrix.vec(v) for k, v in vectors.items() if v is not None})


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

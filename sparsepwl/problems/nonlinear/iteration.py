"""Josephy's method: solve the linearized problem from x, and search along the way to its answer.

A subclass chooses the linear model and the search. x is `solved` if it passes the usual test on its
own linearization, and the model's solution is no longer far from it.
"""

import time
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.conditions import conditions
from ...core.errors import InputError
from ...core.optimality import ALMOST
from ...core.options import Options
from ...core.problem import Problem
from ...core.result import SOLVED, STOPPED, Result, Stats, Status, Step, caveat
from ...core.saddle import Saddle
from ...core.types import EPSILON, TINY, Vector
from ...linear.protocol import OutOfTime
from ...methods.checks.accept import judge
from ...methods.results import build_result
from ...methods.run import show, too_late, too_many_steps
from ..call import warn_if_unsolved
from ..inputs import as_floats, as_vector
from ..solver import Solver
from .functions import Functions

#: The inner solve is asked for this share of the outer residual, and at least for the second.
_FORCING, _LOOSEST = 0.01, 1e-5
#: The steps of one inner solve.
_INNER_STEPS = 200
#: x has diverged once it is this many times as large as its start, or as 1.
_DIVERGED = 1e20
#: Steps within rounding that may pass without halving the residual.
_PATIENCE = 6
_FALLS = "the objective seems to fall for ever, or to have no minimum"


class Iterate(NamedTuple):
    x: Vector
    #: What the search lowers, and the gradient or F, with its derivative.
    merit: float
    gradient: Vector
    matrix: Any


class Stuck(Exception):
    """The message says why no step can be taken."""


class Iteration(ABC):
    #: The inner solver, which has the matrix of the last model.
    solver: Solver
    #: What it says of an x that runs away.
    runaway = _FALLS

    def __init__(self, functions: Functions, keywords: Any) -> None:
        self.started, self.functions = time.perf_counter(), functions
        self.options = options = Options.parse(keywords)
        names = "method", "linear_solver", "near_nullspace", "threads"
        self.inner_options = {name: getattr(options, name) for name in names}
        self.stats, self.history = Stats("newton", "dense", 0, 0, 0, 0.0), list[Step]()
        #: The multipliers of the last model, and whether the last step was lost in rounding.
        self.y: Vector | None = None
        self.unresolved = False

    @abstractmethod
    def target(self, now: Iterate, tol: float) -> Result | None:
        """The solution of a model at this iterate, if there is one."""

    @abstractmethod
    def search(self, now: Iterate, target: Vector | None) -> Iterate:
        """The next iterate."""

    def solve(self, solver: Solver, vector: Vector, start: Any, tol: float) -> Result:
        """An inner solve, whose work counts as the run's."""
        limits = {"max_iter": _INNER_STEPS, "time_limit": self.seconds_left()}
        result = solver._solve(vector, None, {"x0": start, "tol": tol, **limits})
        self.count(result.stats)
        self.seconds_left()
        return result

    def count(self, new: Any) -> None:
        names = "analyses", "factorizations", "krylov_iterations"
        sums = {name: getattr(self.stats, name) + getattr(new, name) for name in names}
        name = getattr(new, "linear_solver", self.stats.linear_solver)
        self.stats = replace(self.stats, linear_solver=name, **sums)

    def seconds_left(self) -> float:
        if (left := self.started + self.options.time_limit - time.perf_counter()) <= 0:
            raise OutOfTime
        return left

    def run(self, now: Iterate) -> Result:
        options, tol, first = self.options, self.options.tol, max(_size(now.x), 1.0)
        problem, residual = self._linearized(now)
        way, drift, idle, record, estimate = 0 * now.x, 0, 0, np.inf, None
        before = now
        try:
            while True:
                loose = 0.0 if problem.constraints else min(_FORCING * residual, _LOOSEST)
                found = self.target(now, max(loose, 0.1 * tol, 4 * EPSILON))
                if found is not None and problem.constraints:
                    self.y = found.multipliers
                    residual = self._residual(problem, now)
                last, way = way, 0 * way if found is None else found.x - now.x
                change = _size(way) / (_size(now.x) + TINY)
                if residual <= tol and change <= max(tol, 1e-12) ** 0.5:
                    if drift > 2 and _has_run_off(problem, before, now):
                        raise Stuck(f"x runs on until rounding hides the slope; {self.runaway}")
                    if found and found.success:
                        estimate = max(change, found.error_estimate or 1.0)
                    ending = Status.solved, SOLVED + caveat(estimate)
                    break
                if len(self.history) >= options.max_iter:
                    ending = too_many_steps(options)
                    break
                drift = (drift + 1) * bool(way @ last > 0.4 * (last @ last) and way @ now.x > 0)
                before, now = now, self.search(now, None if found is None else found.x)
                problem, residual = self._linearized(now)
                if self._shown(problem, before, now, residual):
                    ending = Status.stopped, STOPPED
                    break
                if _size(now.x) > _DIVERGED * first:
                    raise Stuck(f"x grows without limit; {self.runaway}")
                idle, record = (
                    (idle + self.unresolved, record) if residual > record / 2 else (0, residual)
                )
                if idle >= _PATIENCE and change < ALMOST**0.5:
                    raise Stuck("the steps are lost in the rounding of the functions")
        except OutOfTime:
            ending = too_late(options)
        except Stuck as reason:
            ending = Status.stalled, str(reason)
            if tol < residual <= ALMOST and change <= ALMOST**0.5:
                needed = 10.0 ** np.ceil(np.log10(residual))
                ending = Status.almost_solved, f"{reason}; x meets tol={needed:g}"
        return self.result(problem, now, residual, ending, estimate)

    def _linearized(self, now: Iterate) -> tuple[Problem, float]:
        """Give the solver this iterate's matrix. Returns the linearization, and its residual."""
        if self.history:
            self.solver.update(now.matrix)
        posed = self.solver._posed
        problem = posed.with_vector(now.gradient - posed.matrix.dot(now.x))
        return problem, self._residual(problem, now)

    def _residual(self, problem: Problem, now: Iterate) -> float:
        z = now.x
        if rows := problem.constraints:
            z = np.append(z, np.zeros(len(rows.lower)) if self.y is None else self.y)
            problem = conditions(problem, Saddle(problem.matrix, rows.C))
        with np.errstate(all="ignore"):
            return float(judge(problem, z, self.options.tol).residual)

    def _shown(self, problem: Problem, before: Iterate, now: Iterate, residual: float) -> bool:
        changed = np.count_nonzero(
            problem.graph.segments(before.x) != problem.graph.segments(now.x)
        )
        seconds = time.perf_counter() - self.started
        self.history.append(Step(len(self.history) + 1, "newton", residual, int(changed), seconds))
        return show(self.history[-1], now.x, self.options)

    def result(
        self, problem: Problem, now: Iterate, residual: float, ending: Any, estimate: float | None
    ) -> Result:
        rows, calls, dual = problem.constraints, self.functions.calls, now.gradient
        y = rows and (np.zeros(len(rows.lower)) if self.y is None else self.y)
        dual = dual if rows is None or y is None else dual + y @ rows.C
        stats = replace(self.stats, seconds=time.perf_counter() - self.started)
        point, history = (now.x, dual, residual), tuple(self.history)
        result = build_result(problem, point, ending, history, stats, estimate, None, y, now.merit)
        result = replace(result, nfev=calls["fun"], njev=calls["jac"], nhev=calls["hess"])
        return warn_if_unsolved(result, problem.comm)


def _has_run_off(problem: Problem, before: Iterate, now: Iterate) -> bool:
    """After steady steps outward, whether the slope is still there, or has underflowed."""
    way, graph = now.x - before.x, problem.graph
    if _size(way) <= 1e-6 * _size(now.x):  # it has closed in on a flat minimum
        return False
    if (
        abs(problem.matrix.diagonal[np.abs(way).argmax()]) < TINY**0.9
        and abs(now.gradient @ way) < TINY**0.9
    ):
        return True
    old, new = (graph.distance(at.x, at.gradient)[0] @ np.abs(way) for at in (before, now))
    return bool(new > 0.01 * old) and not problem.constraints


def as_start(x0: Any) -> Vector:
    array = as_floats("x0", x0.x if isinstance(x0, Result) else x0)
    if array.ndim > 1 or not array.size:
        raise InputError(f"x0 must be a vector, but has the shape {array.shape}")
    return as_vector("x0", array, array.size).copy()


def _size(x: Vector) -> float:
    return float(np.abs(x).max())

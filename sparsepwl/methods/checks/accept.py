"""Decides whether a point's residuals, and with constraints its duality gap, are within `tol`.

Every method and every reduction asks here. That x is also accurate is for the method to show, with
its own bound on the error.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.conditions import conditions
from ...core.optimality import ALMOST, ratios, screen
from ...core.problem import Problem
from ...core.residual import Point, evaluate, row_residuals
from ...core.saddle import Constrained, Saddle
from ...core.types import Vector


class Verdict(NamedTuple):
    """Each field is a scalar for one point, and a vector for many."""

    accepted: Any
    #: The residual, or a bound on it that is within `tol`.
    residual: Any


def accept(problem: Problem, x: Vector, y: Vector | None, tol: float) -> bool:
    """Whether x, with the multipliers y, is a solution. There may be one of each in each row.

    A caller that has the optimality conditions saves posing them by giving them as the problem.
    """
    if y is not None and (problem.constraints or problem.saddle):
        if problem.constraints:
            problem = conditions(problem, Saddle(problem.matrix, problem.constraints.C))
        x = np.concatenate([x, y], -1)
    if np.count_nonzero(problem.graph.project(x) != x):  # or a multiplier has the wrong sign
        return False
    return bool(np.all(judge(problem, x, tol).accepted))


def judge(
    problem: Problem, z: Vector, tol: float, gradient: Vector | None = None, residual: Any = None
) -> Verdict:
    """The verdict on a point within the bounds, or on one in each row.

    A method hands over what it has: the gradient, or the whole `residual`, which with constraints
    includes the gap. Otherwise most points pass a cheap bound on it, and the rest are evaluated.
    """
    if residual is None:
        gradient = problem.gradient(z) if gradient is None else gradient
        residual = _bound(problem, z, gradient)
        for k in (~(residual <= tol)).nonzero()[0]:
            row = k if z.ndim > 1 else ...
            own = replace(problem.of(k), q=problem.q[k]) if z.ndim > 1 else problem
            residual[k] = _whole_residual(own, evaluate(own, z[row], gradient[row].ravel()), tol)
        residual = residual if z.ndim > 1 else float(residual[0])
    return Verdict(residual <= tol, residual)


def accepted(problem: Problem, point: Point, tol: float) -> Point | None:
    """The point with its whole residual, if that passes."""
    passes, residual = judge(problem, point.x, tol, residual=_whole_residual(problem, point, tol))
    if not passes:
        return None
    return point if residual == point.residual else replace(point, residual=residual)


def _bound(problem: Problem, z: Vector, gradient: Vector) -> Vector:
    """At least the residual of each point."""
    if isinstance(problem, Constrained):
        return screen(problem, z, gradient)
    # A lower bound on each row's terms needs no further product.
    terms = np.abs(problem.q) + np.abs(gradient - problem.q)
    if not problem.matrix.matrix_free:
        terms = np.maximum(terms, np.abs(problem.matrix.diagonal * z))
    shares = row_residuals(problem.graph.distance(z, gradient)[0], terms)
    return np.atleast_1d(shares.max(axis=-1, initial=0.0))


def _whole_residual(problem: Problem, point: Point, tol: float) -> float:
    """`evaluate` leaves out the gap of a point that only a loose tolerance could accept."""
    if tol > ALMOST and isinstance(problem, Constrained) and point.is_near(tol):
        return max(ratios(problem, point.x, point.gradient, point.terms))
    return point.residual

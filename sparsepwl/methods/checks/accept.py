"""Judges the answer of a reduction against the problem as it was given."""

from dataclasses import replace

import numpy as np

from ...core.conditions import conditions
from ...core.matrix import multiply
from ...core.problem import Problem
from ...core.residual import evaluate
from ...core.saddle import Saddle
from ...core.types import Vector


def accept(problem: Problem, x: Vector, y: Vector | None, tol: float) -> bool:
    """Whether x is within its bounds, and every row holds. There may be one x in each row.

    That x has stopped moving was checked where it was found. Most answers pass against a cheap
    lower bound on each row's terms, which can only make the residual larger.
    """
    if np.count_nonzero(problem.graph.project(x) != x):
        return False
    gradient, holds = problem.gradient(x), np.ones(x.shape[:-1], dtype=bool)
    terms = np.abs(problem.q) + np.abs(gradient - problem.q)
    if not problem.matrix.matrix_free:
        terms = np.maximum(terms, np.abs(problem.matrix.diagonal * x))
    if problem.constraints and y is not None:
        C, low, high = problem.constraints
        gradient, values = gradient + multiply(C, y, True), multiply(C, x)
        terms += multiply(C, np.abs(y), True, True)
        limits = np.where(y > 0, high, np.where(y < 0, low, np.clip(values, low, high)))
        holds &= (np.abs(values - limits) <= tol * multiply(C, np.abs(x), False, True)).all(axis=-1)
    holds &= (problem.graph.distance(x, gradient)[0] <= tol * terms).all(axis=-1)
    if holds.all():
        return True
    if problem.constraints and y is not None:
        problem = conditions(problem, Saddle(problem.matrix, C))
        limits, x = problem.q[..., x.shape[-1] :], np.concatenate([x, y], -1)
        gradient = np.concatenate([gradient, limits - values], -1)
        if np.count_nonzero(problem.graph.project(x) != x):  # a multiplier has the wrong sign
            return False
    rows = zip(problem.q[~holds], x[~holds], gradient[~holds], strict=True)
    return all(evaluate(replace(problem, q=q), *point).residual <= tol for q, *point in rows)

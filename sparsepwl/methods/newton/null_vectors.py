"""Improves a direction that is nearly a null vector of Aᵀ, without changing its support."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.matrix import StoredMatrix
from ...core.problem import Problem
from ...core.types import EPSILON, Mask, Vector
from ...linear.protocol import LinearFailure
from ...linear.regularized import Regularized
from ..run import Run

#: The most steps of least squares, and the share of its terms that they aim to leave in a row.
_STEPS, _ENOUGH = 8, 8 * EPSILON


def part_of(problem: Problem, y: Vector) -> Mask:
    """The unknowns of the part that y lies in."""
    return max(problem.parts(np.ones(len(y))), key=lambda part: (part * y).any()) != 0


def polished(run: Run, y: Vector, vanishing: Mask | bool = False) -> Vector:
    """y after a step of inverse iteration with Aᵀ on its support.

    Where Aᵀ cannot be had A stands in, since A y = -Aᵀy along a monotone problem's certificate.
    """
    try:
        problem, solve = _inverse(run, y, vanishing)
        return y - part_of(problem, y) * solve(problem.product(y), 1e-4)
    except LinearFailure:
        return y


def balanced(run: Run, y: Vector, vanishing: Mask) -> Vector:
    """y with the error of its `vanishing` rows spread over all of them, each by its terms.

    Inverse iteration leaves the sum of all rounding in the few rows where y is held, as the weight
    of a body rests on its supports. CGLS, preconditioned by the same inverse, takes it from there.
    """
    problem, comm = run.problem, run.problem.comm
    if not (problem.matrix.symmetric or problem.saddle):
        return y
    signs = getattr(problem.matrix, "signs", 1.0)  # they make it symmetric
    part, terms = part_of(problem, y), problem.matrix.abs_dot(np.abs(y))
    weight = np.divide(vanishing, terms, out=np.zeros(len(y)), where=terms > 0)
    residual, (change, direction), last = weight * problem.product(y), np.zeros((2, len(y))), np.inf
    try:
        solve = _inverse(run, y, vanishing)[1]
        for _ in range(_STEPS):
            if comm.largest(np.abs(residual)) <= _ENOUGH:
                break
            force = part * problem.product(signs * weight * residual)
            gradient = signs * terms * solve(force, 1e-6)
            size = comm.dot(gradient, gradient)
            direction, last = gradient + size / last * direction, size
            step = part * solve(terms * direction, 1e-6)
            image = weight * problem.product(step)
            if not 0 < (square := comm.dot(image, image)) < np.inf:
                break
            length = comm.dot(residual, image) / square
            change, residual = change + length * step, residual - length * image
    except LinearFailure:
        return y
    return y - change


def _inverse(
    run: Run, y: Vector, vanishing: Mask | bool
) -> tuple[Problem, Callable[[Vector, float], Vector]]:
    """The problem of Aᵀ, and a solve on the support of y that leaves a share of its force."""
    problem, inner, support = run.problem, run.linear, y != 0
    if problem.saddle:  # the equations that y has to satisfy are those of the other part
        support = support | (vanishing & ~part_of(problem, y) & problem.graph.moves)
    elif isinstance(matrix := problem.matrix, StoredMatrix) and not matrix.symmetric:
        problem, inner = replace(problem, matrix=matrix.transposed), run.back_end(matrix.transposed)
    linear = Regularized(inner, problem)
    linear.prepare(problem.shifted(1e-13 * problem.stiffness), support)

    def solve(force: Vector, share: float) -> Vector:
        error = problem.comm.largest(problem.scale * support * np.abs(force))
        return linear.solve(force, (share * error or 1.0) / problem.scale)

    return problem, solve

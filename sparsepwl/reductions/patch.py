"""A convex QP whose unknowns nearly all stay at their bounds is solved on a patch around the rest.

The patch grows while the gradient releases an unknown outside it. Once the bounds hold all of those
by more than rounding, their rows have no error, and the answer on the patch is that of the whole.
"""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy import sparse

from ..core.matrix import SparseMatrix
from ..core.problem import Problem
from ..core.result import Result
from ..core.types import Indices, Mask, Vector
from .task import Reduction, Solve, Task, seeing

#: A bound holds its unknown if the gradient is beyond this share of its terms.
_SLACK = 1e-10
#: The layers of neighbours that the first patch takes in. Each later round takes twice as many.
_LAYERS = 2
#: After so many rounds, the whole problem goes on.
_ROUNDS = 4


class Patch(Reduction):
    def __init__(self, share: float) -> None:
        """`share` is the most of the unknowns that a patch may have."""
        self._share = share

    def solve(self, task: Task, inner: Solve) -> Result | None:
        problem, history = task.problem, task.history
        assert task.x0 is not None
        A, x = cast(SparseMatrix, problem.matrix).array, problem.graph.project(task.x0)
        chosen, (_, wanted) = np.zeros(len(x), dtype=bool), released(problem, x)
        for k in range(_ROUNDS):
            rim = np.flatnonzero(wanted)
            for _ in range(_LAYERS << k):
                chosen[rim] = True
                rim = np.unique((near := A[rim].indices)[~chosen[near]])
            chosen[rim] = True
            if not 0 < len(patch := np.flatnonzero(chosen)) <= self._share * len(x):
                break
            embedded = partial(_embedded, x, patch)
            options = seeing(task.options, embedded)
            part = _restricted(problem, A[patch], patch, x * ~chosen)
            result = inner(Task(part, options, x[patch], history=history))
            history = result.history
            if not result.success:  # the whole problem goes on, or is only measured
                x = x if result.certificate is not None else embedded(result.x)
                break
            gradient, wanted = released(problem, x := embedded(result.x))
            if not (wanted := wanted & ~chosen).any():
                fun, sides = problem.objective(x, gradient), problem.graph.sides(x)
                return replace(result, x=x, dual=gradient, fun=fun, active_mask=sides)
        return inner(Task(problem, task.options, x, history=history))


def released(problem: Problem, x: Vector) -> tuple[Vector, Mask]:
    """The gradient, and the unknowns that no bound safely holds against it."""
    gradient, terms = problem.gradient_and_terms(x)
    slack, graph = _SLACK * terms, problem.graph
    held = (x == graph.lower) & (gradient >= slack) | (x == graph.upper) & (gradient <= -slack)
    return gradient, ~held & graph.moves


def _restricted(problem: Problem, rows: sparse.csr_array, patch: Indices, rest: Vector) -> Problem:
    matrix = SparseMatrix(rows[:, patch])
    matrix.symmetric, matrix.precision = True, problem.matrix.precision
    q, graph = problem.q[patch] + rows @ rest, problem.graph.coarse(patch, lambda each: each[patch])
    return replace(problem, matrix=matrix, q=q, graph=graph, convex=True)


def _embedded(whole: Vector, patch: Indices, x: Vector) -> Vector:
    whole = whole.copy()
    whole[patch] = x
    return whole

"""Newton's steps on a small positive definite matrix, in few calls to NumPy.

Each step starts from zero, so that its answer depends on its segments alone. `small_kernel` is the
compiled form.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..core.problem import Problem
from ..core.residual import row_residuals
from ..core.types import EPSILON, Indices, Segments, Vector


class Found(NamedTuple):
    """The last iterate, and what was measured on the way to it."""

    x: Vector
    gradient: Vector
    sides: Segments
    #: For each step, its residual and how many unknowns changed segment.
    steps: list[tuple[float, int]]
    factorizations: int
    #: The sum of the equilibrated errors of the rows, with what rounding may hide of them.
    error: float
    #: The largest entry of x, and how far x is from the start.
    size: float
    moved: float


class SmallNewton:
    def __init__(self, array: Vector, scale: Vector) -> None:
        self._array, self._scale = array, scale
        #: The last system, its free unknowns, and its factor.
        self._kept: tuple[bytes, Indices, Vector] | None = None

    def __call__(self, problem: Problem, start: Vector | None, tol: float, most: int) -> Found:
        """Step until the residual is within `tol` or the segments repeat, at most `most` times."""
        graph, steps, self._count = problem.graph, [], 0
        if start is None:  # a step of Jacobi's method guesses the segments, and frees a tie
            lengths = self._scale * self._scale
            start = graph.resolvent(-lengths * problem.q, lengths)
            segments = graph.segments_near(start, start / lengths + problem.q, 0.0, 0)
        else:
            segments = graph.segments(start := graph.project(start))
        while True:
            x = self._step(problem, segments)
            gradient = problem.gradient(x)
            segments, old = graph.advance(segments, x, gradient), segments
            if changed := int(np.count_nonzero(segments != old)):
                x = graph.project(graph.place(segments, x))
                gradient = problem.gradient(x)
            terms, (errors, unheld) = problem.terms(x), graph.distance(x, gradient)
            steps.append((float(np.maximum.reduce(row_residuals(errors, terms))), changed))
            if steps[-1][0] <= tol or not changed or len(steps) >= most:
                error = float(self._scale.dot(errors + EPSILON * terms * unheld))
                sizes = np.maximum.reduce(np.abs([x, x - start]), axis=1).tolist()
                return Found(x, gradient, graph.sides(x), steps, self._count, error, *sizes)

    def _step(self, problem: Problem, segments: Segments) -> Vector:
        """The solution of the linear system that holds on these segments."""
        shift, free = problem.jacobian(segments)
        system = b"".join([each.tobytes() for each in (free, shift) if each is not None])
        if not (self._kept and self._kept[0] == system):
            unknowns = np.arange(len(segments)) if free is None else free.nonzero()[0]
            block = self._array.take(unknowns, 0).take(unknowns, 1)
            if shift is not None:
                block.reshape(-1)[:: len(block) + 1] += shift[unknowns]
            self._kept = system, unknowns, dpotrf(block.T, lower=1, clean=0, overwrite_a=1)[0]
            self._count += len(unknowns) > 0
        (_, chosen, factor), x = self._kept, problem.graph.place(segments, 0.0)
        if len(chosen):
            F = problem.graph.balance(segments, x, problem.gradient(x))
            x[chosen] = 0.0 - dpotrs(factor, F[chosen], lower=1)[0]
        return x

"""Judges a least-squares solution against A itself, where AᵀA may have misled.

A small gradient leaves ‖A x - b‖ wrong by up to cond(A) times as much. What settles the matter is
a vector r within rounding of A x - b for which -Aᵀr lies in φ(x), to rounding *beside ‖r‖*. Such an
r is refined apart from x, whose own rounding would spoil it. φ has only flat and vertical segments.
"""

import numpy as np
from numpy.linalg import norm

from ...core.squares import LeastSquares
from ...core.types import EPSILON, Mask, Segments, Vector
from ...linear.direct.stable import Stable
from ...linear.regularized import Regularized

UNCONFIRMED = "A is too ill-conditioned to confirm that ‖Ax - b‖ is least; a ridge would help"


class Judge:
    def __init__(self, problem: LeastSquares, tol: float) -> None:
        self.problem, self.graph, self.tol = problem, problem.graph, tol
        #: The cosine that counts as a right angle, and the share of |A||x| + |b| that is noise.
        self.square = max(0.01 * tol, EPSILON * max(8, 0.5 * np.sqrt(problem.gram.m)))
        self.noise = max(1e-3 * tol, 4 * EPSILON)
        self.size = float(norm(self.problem.misfit_terms(self.problem.origin())))

    def fits(self, x: Vector) -> bool:
        """Whether ‖A x - b‖ is itself within the tolerance, so that no x can do much better."""
        return self.problem.height(x) <= self.tol * self.size

    def free(self, segments: Segments) -> Mask:
        free = self.graph.jacobian(segments)[1]
        return np.ones(len(segments), dtype=bool) if free is None else free

    def pulled(self, x: Vector, segments: Segments, slope: Vector, misfit: Vector) -> Segments:
        """The segments, with the fixed unknowns released that more than rounding pulls away."""
        slack = self.square * norm(misfit) / self.problem.scale
        released = self.graph.segments_near(x, slope, slack, segments)
        return np.where(self.free(segments), segments, released)

    def minimize(
        self,
        linear: Stable | Regularized,
        x: Vector,
        segments: Segments,
        misfit: Vector,
        noise: float,
    ) -> tuple[Vector, Vector, Vector, bool]:
        """The step to the minimum on these segments, the misfit and Aᵀ of it, and if it is one."""
        problem, step, before = self.problem, np.zeros(len(segments)), np.inf
        free = self.free(segments)
        while True:
            slope, length = problem.slope(misfit), float(norm(misfit))
            F = self.graph.balance(segments, x, slope)
            error = problem.comm.largest(free * problem.scale * np.abs(F))
            flat = bool(error <= self.square * length or max(length, error) <= noise)
            if flat or not error < 0.3 * before:
                return step, misfit, slope, flat
            linear.prepare(problem.shift, free)
            correction = linear.solve(
                F, max(0.3 * self.square * length, 1e-6 * error) / problem.scale
            )
            step, misfit, before = step - correction, misfit - problem.image(correction), error

"""The Newton correction at a nearly solved point, and the error estimate that it gives.

Its size is measured normwise and componentwise, and is itself the estimate of the error, as in
iterative refinement (Demmel et al., ACM Trans. Math. Softw. 32, 2006).
"""

from typing import cast

import numpy as np

from ...core.cached import cached
from ...core.residual import Point, evaluate, significant
from ...core.squares import LeastSquares
from ...core.types import EPSILON, Mask, Segments, Vector
from ...kernels.refinement import sizes, weighted_norm
from ...linear.protocol import SlowConvergence
from ...linear.regularized import Regularized
from ..run import Run
from .convexity import magnification

#: A correction within this many times `tol` of x is negligible.
_NEGLIGIBLE = 100.0
#: A correction within this many times the effect of rounding is itself rounding.
_ROUNDING = 4.0
#: An iterative solve reduces its residual at least by this factor.
_FORCING = 0.3
#: From this norm of its inverse, an equilibrated J may be singular. Its probe is this accurate.
_SINGULAR, _THOROUGH = 1e12, 1e-6
#: A mode below this share of the diagonal is a null vector.
_WEIGHTLESS = 1e-13


class Correction:
    """d with J d = F(x), where J is the Jacobian on `segments`. x - d is the better point.

    Its other solves use the same system, so they must come before the back end is prepared again.
    """

    def __init__(
        self, run: Run, linear: Regularized, point: Point, segments: Segments, probed: float = 0.0
    ) -> None:
        """`probed` is the estimate of ‖J⁻¹‖ that an earlier correction has made, if any."""
        problem = self.problem = run.problem
        self.linear, self.point, self.segments = linear, point, segments
        self.tol, self.probed = run.options.tol, probed or run.inverse_norm or 0.0
        #: Whether every solve has reached its tolerance.
        self.solves_converged = True
        self._shift, free = problem.jacobian(segments)
        #: The equilibration of the free rows, and zero on the others.
        self.weight = problem.scale if free is None else problem.scale * free
        #: The normwise and the componentwise size that are negligible.
        self._negligible = min(_NEGLIGIBLE * self.tol, self.tol**0.5), self.tol**0.5
        linear.prepare(self._shift, free)
        F = problem.graph.balance(segments, point.x, point.gradient)
        #: Whether it leaves out the heavy rows, whose rounding outweighs the light rows' errors.
        self.partial = False
        self.d = self.solve(F, 1.0) if linear.inner.exact else self._solve_inexactly(F)

    def solve(self, rhs: Vector, accuracy: Vector | float) -> Vector:
        """J⁻¹ rhs, up to a residual of `accuracy` in the equilibrated rows."""
        return self._solve(rhs, (accuracy + (accuracy == 0)) / self.problem.scale)

    def norm(self, rows: Vector | Mask) -> float:
        """The equilibrated maximum norm over the free rows."""
        return self.problem.comm.max(weighted_norm(self.weight, rows))

    @cached
    def corrected(self) -> Point:
        return evaluate(self.problem, self.problem.graph.project(self.point.x - self.d))

    @cached
    def noise(self) -> Vector:
        """How far a seeded sample of the rounding errors in F(x) moves x."""
        errors = self.problem.rounding(self.point.x, self.point.terms)
        return self.solve(errors, 0.1 * self.norm(errors))

    @cached
    def size(self) -> tuple[float, float]:
        return self._relative(self.d)

    @cached
    def is_negligible(self) -> bool:
        """Whether the error of the corrected point is too small to matter."""
        contraction, point = 1.0, self.point
        if self.linear.inner.elliptic and point.residual > self.tol:
            # Multigrid reduces the error about as much as it reduces the residual.
            contraction = min(max(10 * self.corrected.error / (point.error or 1.0), 0.01), 1.0)
        size, most = self.size, self._negligible
        return contraction * size[0] <= most[0] and contraction * size[1] <= most[1]

    @cached
    def is_rounding(self) -> bool:
        """Whether rounding explains it, so that applying it would gain nothing."""
        normwise, componentwise = _ROUNDING * self._noise_size[0], _ROUNDING * self._noise_size[1]
        return self.size[0] <= normwise and self.size[1] <= max(componentwise, self._negligible[1])

    @property
    def is_conclusive(self) -> bool:
        """Whether it rules out a drift: it is negligible, and J needed no regularization."""
        return self.is_negligible and not self.linear.regularized

    def error_estimate(self) -> float | None:
        """The relative error of x in the maximum norm."""
        problem, point, estimate = self.problem, self.point, self.size[0]
        if self.linear.inner.exact or not self.is_negligible:
            estimate = max(estimate, self._noise_size[0])
        if misses_small_eigenvalues(self.linear):
            missed = (self._accuracy + EPSILON * point.size) * self.inverse_norm
            size = problem.comm.largest(np.abs(point.x) / problem.unit)
            estimate = max(estimate, missed / (size or 1.0))
        if self._is_singular():
            return 1.0
        return float(min(max(estimate, EPSILON), 1.0)) if self.solves_converged else None

    @cached
    def inverse_norm(self) -> float:
        """The equilibrated ‖J⁻¹‖, by Varah's bound if J is diagonally dominant, or by a probe."""
        problem = self.problem
        if self._margin:
            return 1 / self._margin
        if not self.probed:  # a direction that the iteration misses leaves about 1/√n in each row
            accuracy = min(0.02 / np.sqrt(problem.comm.sum(problem.matrix.n)), 1e-3)
            self.probed = magnification(problem, self._solve, accuracy)
        return self.probed

    def may_be_singular(self) -> bool:
        """Whether J is singular, by a probe so accurate that chance hides no null vector."""
        if self.linear.regularized or self._margin:
            return self.linear.regularized
        norm = self.probed
        if norm < _SINGULAR:
            self.probed = norm = magnification(self.problem, self._solve, _THOROUGH)
        return norm >= _SINGULAR or not self.solves_converged

    @cached
    def _margin(self) -> float:
        """The least margin by which J is diagonally dominant, or zero if that is of no use."""
        if (problem := self.problem).matrix.matrix_free:
            return 0.0
        gaps = problem.margins(self._shift).compress(self.weight > 0)
        return gap if (gap := -problem.comm.max(-gaps.min(initial=1.0))) > 1e-3 else 0.0

    @cached
    def local_size(self) -> Vector:
        """The size of x at and around each unknown."""
        return np.abs(self.point.x) + self.point.terms / self.problem.stiffness

    def _is_singular(self) -> bool:
        """Whether J leaves x undetermined, as its response to a random force shows."""
        problem, linear = self.problem, self.linear
        if linear.refined:  # only x is probed, since dependent constraints leave x unique
            if problem.is_plainly_definite or not linear.inner.exact:
                return not problem.is_plainly_definite and self._floats()
            return linear.refined.misses(self._random_force()) > 1e-4
        if linear.regularized or not (problem.least_squares and linear.inner.exact):
            return linear.regularized or (linear.inner.elliptic and self._floats())
        if linear.inner.stable:  # the back end's spring may bear more of the force than A does
            response = self.solve(force := self._random_force(), 1.0)
            image = cast(LeastSquares, problem).image(response)
            return bool(2 * (image @ image) < abs(force @ response))
        # Cholesky's method may succeed on an AᵀA that is singular to working precision.
        return EPSILON * magnification(problem, self._solve, 1.0) > 1e-2

    def _floats(self) -> bool:
        """Whether a constant x is a null vector of J or Jᵀ, which an iteration does not notice."""
        problem, matrix, ones = self.problem, self.problem.matrix, np.zeros(len(self.d))
        if matrix.symmetric:
            return self.linear.inner.floats(_WEIGHTLESS)
        ones[problem.primal] = self.weight[problem.primal] > 0
        own = 0.0 if self._shift is None else self._shift * ones
        errors = (self.norm(matrix.dot(ones, transpose) + own) for transpose in (False, True))
        return min(errors) < _WEIGHTLESS * self.norm(matrix.diagonal)

    def _random_force(self) -> Vector:
        problem, force = self.problem, np.zeros(self.d.size)
        force[problem.primal] = problem.matrix.sample(force[problem.primal].size, normal=True)
        return force / problem.scale

    def _solve_inexactly(self, F: Vector) -> Vector:
        """Iterate until no error that matters can remain, and until every row can hold."""
        point, error = self.point, self.norm(F)
        self._accuracy = _FORCING * error
        if misses_small_eigenvalues(self.linear):
            harmless = self._negligible[0] * point.size / (self.inverse_norm or 1.0)
            self._accuracy = min(self._accuracy, max(harmless, 1e-4 * EPSILON * point.size))
        if point.residual <= self.tol:
            return self.solve(F, self._accuracy)
        allowed = self.tol * point.terms * self.problem.scale
        self.partial = point.error < 1e-2 * error
        if self.partial:
            accuracy = np.maximum(0.1 * allowed, 1e-12 * point.error)
            return self.solve(significant(F, point.terms), accuracy)
        return self.solve(F, np.minimum(self._accuracy, np.maximum(0.3 * allowed, 1e-4 * error)))

    def _solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        try:
            return self.linear.solve(rhs, tolerance)
        except SlowConvergence as slow:
            self.solves_converged = False
            return slow.partial

    @cached
    def _noise_size(self) -> tuple[float, float]:
        return self._relative(self.noise)

    @cached
    def _x_norm(self) -> float:
        """The maximum norm of x. The size of the data stands in for that of a zero."""
        problem, x = self.problem, self.point.x
        size = problem.data_size * problem.unit if problem.is_rounding(x) else np.abs(x)
        return problem.comm.largest(size[problem.primal])

    def _relative(self, change: Vector) -> tuple[float, float]:
        """The normwise size of a change, and the componentwise one in the rows that have a q."""
        problem = self.problem
        found = sizes(change, problem.q, self.local_size, change[problem.primal].size)
        norm, componentwise = problem.comm.maxima(found)
        return norm / (self._x_norm or norm or 1.0), componentwise


def misses_small_eigenvalues(linear: Regularized) -> bool:
    """Whether a solve may leave a large error behind a small residual, as Krylov methods do."""
    return not (linear.inner.exact or linear.inner.elliptic)

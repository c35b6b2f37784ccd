"""Linear constraints as the one problem: its unknowns are x and the multipliers y.

With A = [[Q, Cᵀ], [-C, 0]], the rows for y say that C x lies in φ(y). There φ is flat at the lower
limit, vertical at zero, and flat at the upper limit.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..kernels import matrix as kernels
from ..kernels.optimality import Gauge
from .cached import cached
from .graph import Graph
from .matrix import Matrix, StoredMatrix, from_parts, multiply, parts, to_csr, to_dense
from .problem import Problem
from .types import Mask, Vector
from .units import Magnitudes, Units

#: Up to this many entries, or if all is sparse, one product with the whole matrix beats three.
_SMALL = 300_000
#: The rounding that the multipliers bring may be this share of the objective, and of the costs that
#: they act on. It reaches 1e-8 at right answers to ill-conditioned problems, and 1 at wrong ones.
NOISE = 1e-7
#: At the default tolerance, this share of |A|ᵀ|b| allows the gradient one unit of rounding.
_MISFIT = 1e-4


class Saddle(StoredMatrix):
    """[[Q, Cᵀ], [-C, 0]]. It is assembled only if that is cheap, or a back end asks for it."""

    is_saddle, symmetric, asymmetry = True, False, 1.0

    def __init__(self, Q: Matrix, C: Vector | sparse.csr_array) -> None:
        self.Q, self.C, self.matrix_free = Q, C, Q.matrix_free
        self.n, self.nnz = Q.n + C.shape[0], Q.nnz + 2 * C.size
        self.is_stored, self.constraints = not Q.matrix_free, C.shape[0]
        self.diagonal = np.append(Q.diagonal, np.zeros(C.shape[0]))
        #: Multiplying the rows by these makes it symmetric.
        self.signs = np.append(np.ones(Q.n), -np.ones(C.shape[0]))
        self._whole = Q.is_stored and (
            self.nnz <= _SMALL or (Q.is_sparse and not isinstance(C, np.ndarray))
        )
        #: Whether that product is with a dense array, which the BLAS multiplies far faster.
        self._filled = self._whole and Q.is_dense and self.n**2 <= 2 * self.nnz

    @property
    def hessian(self) -> Matrix:
        return self.Q

    @cached
    def csr(self) -> sparse.csr_array:  # type: ignore[override]
        """It stores the positions that Q and C store, whatever their values are."""
        blocks = *parts(to_csr(self.Q.array)), *parts(self.rows)
        return from_parts(kernels.saddle(*blocks, self.Q.n), self.n)

    @property
    def array(self) -> sparse.csr_array:  # type: ignore[override]
        return self.csr

    @cached
    def rows(self) -> sparse.csr_array:
        """C in CSR form."""
        return to_csr(self.C)

    @cached
    def entries(self) -> Magnitudes:
        return Magnitudes(self.rows)

    @cached
    def full(self) -> Vector:
        if not self.Q.is_dense:
            return to_dense(self.csr)
        whole, n, C = np.zeros((self.n, self.n)), self.Q.n, to_dense(self.C)
        whole[:n, :n], whole[:n, n:], whole[n:, :n] = self.Q.array, C.T, 0.0 - C
        return whole

    @cached
    def reach(self) -> Vector:
        """|A| times an x of the size 1, in the units that equilibrate C."""
        return self.abs_dot(self.entries.scale * (self.signs > 0))

    @cached
    def gauge(self) -> Gauge:
        entries = self.entries
        return Gauge(
            *parts(self.rows), entries.scale, entries.weak, self.diagonal, self.reach, NOISE
        )

    def dot(self, x: Vector, transpose: bool = False) -> Vector:
        if self._whole:
            return multiply(self.full if self._filled else self.csr, x, transpose)
        x, y, sign = x[..., : self.Q.n], x[..., self.Q.n :], -1.0 if transpose else 1.0
        halves = self.Q.dot(x) + multiply(self.C, sign * y, True), -sign * multiply(self.C, x)
        return np.concatenate(halves, -1)

    def abs_dot(self, x: Vector, transpose: bool = False) -> Vector:
        if self._whole:  # |A| is symmetric, and the transposed dense product is the faster
            return multiply(self.full if self._filled else self.csr, x, self._filled, True)
        x, y, C = x[..., : self.Q.n], x[..., self.Q.n :], self.C
        halves = self.Q.abs_dot(x) + multiply(C, y, True, True), multiply(C, x, False, True)
        return np.concatenate(halves, -1)

    def gradient(self, x: Vector, q: Vector) -> tuple[Vector, Vector]:
        if self._filled:
            return self.full @ x + q, self.abs_dot(np.abs(x)) + np.abs(q)
        if self._whole:
            return kernels.gradient(*parts(self.csr), x, q.ravel())
        return super().gradient(x, q)


@dataclass(frozen=True, eq=False)
class Constrained(Problem):
    """The optimality conditions of a convex QP with linear constraints."""

    matrix: Saddle
    #: The problem whose conditions these are.
    objective_part: Problem = field(kw_only=True)
    #: The lower and the upper limits as far as they are in φ, and not in q.
    limits: Vector = field(kw_only=True)
    saddle = True

    @cached
    def primal(self) -> slice:  # type: ignore[override]
        return slice(self.matrix.Q.n)

    @cached
    def signs(self) -> Graph:
        """φ of the multipliers alone."""
        rows = np.arange(self.matrix.Q.n, self.matrix.n)
        return self.graph.coarse(rows, lambda weights: weights[rows])

    def parts(self, direction: Vector) -> list[Vector]:
        """Its multipliers may prove the constraints infeasible, or its x be a ray of descent."""
        return [direction * (self.matrix.signs == sign) for sign in (-1, 1)]

    def gradient_at_origin(self) -> Vector:
        return self.q if self.graph.holds_zero else self.product(self.origin()) + self.q

    @cached
    def units(self) -> Units:
        data = self.graph.compiled, self.shift, self.q.ravel(), self.gradient_at_origin().ravel()
        return Units(*self.matrix.gauge.units(*data))

    @cached
    def scale(self) -> Vector:
        return self.units.scale

    @cached
    def unit(self) -> Vector:
        return self.units.scale

    @property
    def _scales(self) -> tuple[Vector, Vector, None]:  # type: ignore[override]
        return self.scale, self.unit, None

    @cached
    def data_size(self) -> float:  # type: ignore[override]
        return self.units.size

    @property
    def residues(self) -> Vector:
        return self.units.residues

    @property
    def in_objective(self) -> Mask:
        """The unknowns that are no multipliers: x, and the misfit of least squares."""
        primal = self.matrix.signs > 0
        return primal if self.shift is None else primal | (self.shift > 0)

    @cached
    def misfit_floor(self) -> Vector | None:
        """What the gradient's terms gain in least squares, whose misfit has the rounding of b."""
        if self.shift is None or not (misfit := self.in_objective & (self.matrix.signs < 0)).any():
            return None
        return _MISFIT * self.matrix.abs_dot(np.abs(self.q) * misfit)

    @property
    def widths(self) -> Vector:
        """The terms of each constraint where x has the size 1. An empty one counts as typical."""
        n = self.matrix.Q.n
        return np.maximum(self.matrix.reach[n:], 1 / self.matrix.entries.scale[n:])

    @property
    def is_plainly_definite(self) -> bool:
        Q, unit = self.matrix.Q, self.unit[self.primal]
        return Q.is_diagonal and bool((Q.diagonal * unit**2).min(initial=1.0) > 1e-6)

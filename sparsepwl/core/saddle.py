"""Linear constraints as the one problem: its unknowns are x and the multipliers y.

With A = [[Q, Cᵀ], [-C, 0]], the rows for y say that C x lies in φ(y). There φ is flat at the lower
limit, vertical at zero, and flat at the upper limit.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..kernels import matrix as kernels
from ..kernels.scaling import at_origin, typical
from .graph import Graph
from .matrix import Matrix, StoredMatrix, from_parts, multiply, parts, to_csr
from .problem import Problem
from .types import Mask, Vector
from .units import Magnitudes, Units, units

#: Up to this many entries, or if all is sparse, one product with the whole matrix beats three.
_SMALL = 300_000
#: A residue is below this share of what its equation can reach. No ratio tells it from a small
#: quantity beside a huge one, so it must also be below this in the caller's own units.
_RESIDUE, _LARGEST_RESIDUE = 1e-13, 1e-5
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

    @property
    def hessian(self) -> Matrix:
        return self.Q

    @cached_property
    def csr(self) -> sparse.csr_array:  # type: ignore[override]
        """It stores the positions that Q and C store, whatever their values are."""
        blocks = *parts(to_csr(self.Q.array)), *parts(self.rows)
        return from_parts(kernels.saddle(*blocks, self.Q.n), self.n)

    @property
    def array(self) -> sparse.csr_array:  # type: ignore[override]
        return self.csr

    @cached_property
    def rows(self) -> sparse.csr_array:
        """C in CSR form."""
        return to_csr(self.C)

    @cached_property
    def entries(self) -> Magnitudes:
        return Magnitudes(self.rows)

    def dot(self, x: Vector, transpose: bool = False) -> Vector:
        if self._whole:
            return multiply(self.csr, x, transpose)
        x, y, sign = x[: self.Q.n], x[self.Q.n :], -1.0 if transpose else 1.0
        return np.append(
            self.Q.dot(x) + multiply(self.C, sign * y, True), -sign * multiply(self.C, x)
        )

    def abs_dot(self, x: Vector, transpose: bool = False) -> Vector:
        if self._whole:
            return multiply(self.csr, x, absolute=True)
        x, y, C = x[: self.Q.n], x[self.Q.n :], self.C
        return np.append(
            self.Q.abs_dot(x) + multiply(C, y, True, True), multiply(C, x, False, True)
        )

    def gradient(self, x: Vector, q: Vector) -> tuple[Vector, Vector]:
        if self._whole:
            return kernels.gradient(*parts(self.csr), x, q.ravel())
        return super().gradient(x, q)


@dataclass(frozen=True, eq=False)
class Constrained(Problem):
    """The optimality conditions of a convex QP with linear constraints."""

    matrix: Saddle
    #: The problem whose conditions these are.
    objective_part: Problem = field(kw_only=True)
    saddle = True

    @property
    def primal(self) -> slice:
        return slice(self.matrix.Q.n)

    @cached_property
    def signs(self) -> Graph:
        """φ of the multipliers alone."""
        rows = np.arange(self.matrix.Q.n, self.matrix.n)
        return self.graph.coarse(rows, lambda weights: weights[rows])

    def parts(self, direction: Vector) -> list[Vector]:
        """Its multipliers may prove the constraints infeasible, or its x be a ray of descent."""
        return [direction * (self.matrix.signs == sign) for sign in (-1, 1)]

    @cached_property
    def units(self) -> Units:
        data = at_origin(self.graph.compiled, self.gradient(self.origin()))
        return units(self.matrix.entries, self.shifted(self.matrix.diagonal), data)

    @cached_property
    def _scales(self) -> tuple[Vector, Vector, None]:
        return self.units.scale, self.units.scale, None

    @cached_property
    def data_size(self) -> float:  # type: ignore[override]
        return self.units.size

    @cached_property
    def is_misfit(self) -> Mask:
        """Which entries of y are the misfit of least squares, and no multipliers."""
        return self.shifted(np.zeros(self.matrix.n))[self.matrix.Q.n :] > 0

    @cached_property
    def misfit_floor(self) -> Vector | float:
        """What the gradient's terms gain in least squares, whose misfit has the rounding of b."""
        if not self.is_misfit.any():
            return 0.0
        b = np.append(np.zeros(self.matrix.Q.n), np.abs(self.q[self.matrix.Q.n :]) * self.is_misfit)
        return _MISFIT * self.matrix.abs_dot(b)

    @cached_property
    def _reach(self) -> Vector:
        """|A| times an x of the size 1, in the units that equilibrate C."""
        sizes = self.matrix.entries.scale * (self.matrix.signs > 0)
        return self.matrix.abs_dot(sizes) + self.shifted(0 * sizes) * sizes

    @cached_property
    def widths(self) -> Vector:
        """The terms of each constraint at such an x. An empty one counts as a typical one."""
        n = self.matrix.Q.n
        return np.maximum(self._reach[n:], 1 / self.matrix.entries.scale[n:])

    @cached_property
    def residues(self) -> Vector:
        """The terms below which an equation holds nothing but what is left of a cancellation.

        They follow from the terms that it has if all of x has the size that the data calls for. An
        entry of the gradient counts for no more than the typical one, whatever its weight is.
        """
        x, length = self.primal, self.units.length
        own, columns = length * self._reach[x], self.matrix.entries.scale[x]
        cost = typical(columns * (own + np.abs(self.q[x])))
        usual = cost / columns if cost else self.data_size / self.scale[x]
        reach = np.append(np.where(own > 0, np.minimum(own, usual), usual), length * self.widths)
        return np.minimum(_RESIDUE * reach, _LARGEST_RESIDUE)

    @property
    def is_plainly_definite(self) -> bool:
        Q, unit = self.matrix.Q, self.unit[self.primal]
        return Q.is_diagonal and bool((Q.diagonal * unit**2).min(initial=1.0) > 1e-6)

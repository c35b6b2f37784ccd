"""Projected conjugate gradients for [[Q, Cᵀ], [-C, D]], where Q has an iteration and C few rows.

Gould, Hribar and Nocedal, SIAM J. Sci. Comput. 23 (2001). The iterates move only in directions that
keep the rows, so all rows together need one iteration. The projection goes along Z, which holds a
preconditioned copy of each row. Any Z gives the same answer, so a V-cycle's is kept while few
unknowns change.

The diagonal D enters as further unknowns u = √D y, with the rows [C, -√D] and a unit matrix.
"""

import numpy as np

from ..core.types import Mask, Vector
from ..kernels.sparse import weighted_maximum
from .iterative.krylov import Krylov

#: Z is kept until a front has moved by about this many cells, or the shift by this share of Q.
_CELLS, _DRIFT = 3.0, 1e-7
#: The share of its own response that is added to each row's D, in case the rows are dependent.
DEPENDENT = 1e-12
#: The share of the residual that a solve without a goal leaves, and that a projection may leave.
_FEW_DIGITS, _NOISE = 1e-2, 1e-13


class Projected(Krylov):
    """It works on the system that `inner` has selected, which may be that of a coarse level."""

    def __init__(self, inner: Krylov, C: Vector, diagonal: Vector) -> None:
        """`diagonal` is that of Q."""
        super().__init__(inner.matrix, inner.work, True, inner.budget)
        self.inner, self.C, self._diagonal = inner, C, diagonal
        self.Z, self._n = np.empty(C.shape), C.shape[1]
        self._made_for: tuple[Vector | float, Mask] | None = None

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        """Follow `inner` to this system of Q."""
        added = 0.0 if shift is None else shift
        self._free = free = np.ones(self._n, dtype=bool) if free is None else free
        if self._is_current(added, free):
            self.Z *= free
        else:
            self._made_for = None
            for row, response in zip(self.C, self.Z, strict=True):
                self.work.check_time()
                response[:] = self.inner._precondition(row * free)
            self._made_for = added, free
        #: About C Q⁻¹ Cᵀ.
        self.S = self.C @ self.Z.T

    def _is_current(self, shift: Vector | float, free: Mask) -> bool:
        if self._made_for is None or self.inner.matrix.matrix_free:
            return False
        old_shift, old_free = self._made_for
        few = min(_CELLS * self._n**0.5, 0.1 * np.count_nonzero(free))
        near = np.all(np.abs(shift - old_shift) <= _DRIFT * self._diagonal)
        return bool(near and np.count_nonzero(free != old_free) <= few)

    def hold(self, active: Mask, D: Vector) -> None:
        """Choose the rows that hold. The others' multipliers do not change."""
        D = D + DEPENDENT * np.abs(self.S.diagonal())
        self._root, block = np.sqrt(D), np.ix_(active, active)
        S = (self.S + np.diag(D))[block]
        sizes = np.sqrt(np.abs(S.diagonal()))
        sizes = np.outer(sizes, sizes) + np.finfo(float).tiny
        #: The inverse of S + D on those rows, and zero elsewhere.
        self.inverse = np.zeros(self.S.shape)
        if active.any() and np.isfinite(S := S / sizes).all():
            self.inverse[block] = np.linalg.pinv(S, 1e-15) / sizes

    def correction(
        self, r: Vector, s: Vector, weight: Vector, goal: float, most: float = np.inf
    ) -> tuple[Vector, Vector]:
        """d and w with -C d + D w = s, and with Q d + Cᵀw = r as nearly as `iterate` gets.

        A `goal` of zero asks for a few digits.
        """
        v = self._along(-self.inverse @ s)
        r = np.append(r * self._free, 0 * s) - (self._times(v) if v.any() else 0.0)
        w, weight = self._balance(r), np.append(weight, 0 * s)
        size = weighted_maximum(r, weight)
        r = self._without(w, r)
        if (error := weighted_maximum(r, weight)) > _NOISE * size:
            step = self.iterate(
                r, weight, max(goal, _NOISE * error) if goal else _FEW_DIGITS * error, most
            )
            v, w = v + step, w - self._balance(self._times(step))
        return v[: self._n], w

    def _along(self, amounts: Vector) -> Vector:
        result = np.empty(self._n + len(amounts))
        np.dot(amounts, self.Z, out=result[: self._n])
        result[self._n :] = -self._root * amounts
        return result

    def _times(self, v: Vector) -> Vector:
        return np.append(self.inner._product(v[: self._n]), v[self._n :])

    def _balance(self, r: Vector) -> Vector:
        """The multipliers whose force is the part of r that the rows can bear."""
        return (self.Z @ r[: self._n] - self._root * r[self._n :]) @ self.inverse

    def _without(self, w: Vector, r: Vector) -> Vector:
        """r, less the force of these multipliers, in place."""
        force = w @ self.C
        force *= self._free
        r[: self._n] -= force
        r[self._n :] += self._root * w
        return r

    def _product(self, x: Vector) -> Vector:
        result = self._times(x)
        return self._without(self._balance(result), result)

    def _precondition(self, r: Vector) -> Vector:
        z, u = self.inner._precondition(r[: self._n]), r[self._n :]
        result = self._along(self.inverse @ (self._root * u - self.C @ z))
        result[: self._n] += z
        result[self._n :] += u
        return result

"""The normal equations of [[Q, Cᵀ], [-C, D]], which are what eliminating x leaves."""

from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from ...core.matrix import StoredMatrix, multiply, to_dense
from ...core.saddle import Saddle
from ...core.types import Indices, Mask, Vector
from ..iterative.krylov import Krylov
from ..protocol import Backend
from .dense import Dense, cholesky
from .factorizing import Direct, Solve
from .fill import Cost, Fill

#: From this share of nonzeros, the BLAS multiplies C by its transpose faster than a sparse product.
_FILLED = 0.05


class NormalEquations(Direct):
    """Eliminates x, and factors the dense C Q⁻¹ Cᵀ + D, for a diagonal Q."""

    name, least_shift = "dense", 1e-10
    matrix: Saddle
    price = staticmethod(Dense.price)

    def cost(self) -> Cost:
        m = self.matrix.constraints
        return self.price(Fill(m * m / 2 + self.matrix.nnz / 4 / _FILLED, m**3 / 3))

    @cached_property
    def _columns(self) -> Vector | sparse.csr_array:
        """Cᵀ, in the form in which its products are fastest."""
        C = self.matrix.C
        filled = C.size >= _FILLED * C.shape[0] * C.shape[1]
        return np.ascontiguousarray(to_dense(C).T) if filled else sparse.csr_array(C.T)

    def update(self, matrix: Saddle) -> None:  # type: ignore[override]
        super().update(matrix)
        vars(self).pop("_columns", None)

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        assert shift is not None
        n, free = self.matrix.Q.n, np.ones(self.matrix.n, dtype=bool) if free is None else free
        xs, rows = np.flatnonzero(free[:n]), free[n:]
        roots = (self.matrix.Q.diagonal[xs] + shift[xs]) ** -0.5
        if isinstance(part := self._columns[xs], np.ndarray):
            part *= roots[:, None]
        else:
            part.data *= np.repeat(roots, np.diff(part.indptr))
        H = to_dense(part.T @ part)
        H[~rows] = H[:, ~rows] = 0.0
        H[np.diag_indices(len(H))] += np.where(rows, shift[n:], 1.0)
        factor = cholesky(H)

        def solve(rhs: Vector) -> Vector:
            x, whole = roots * rhs[xs], np.zeros(len(rhs))
            y = rows * (rhs[n:] + multiply(part, x, True))
            whole[n:] = y = _backward(factor, _forward(factor, y))
            whole[xs] = roots * (x - multiply(part, y))
            return whole

        return solve, None

    @property
    def strict(self) -> Backend:
        return Krylov(self.matrix.Q, self.work, True, 10)


class DenseNormalEquations(Direct):
    """The same for any stored Q, by a dense Cholesky factor of its free block."""

    name, least_shift = "dense", 1e-12
    matrix: Saddle
    price = staticmethod(Dense.price)

    def cost(self) -> Cost:
        return self.price(Fill(self.matrix.n**2 / 2, self.matrix.n**3 / 3))

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        assert shift is not None
        Q, n = cast(StoredMatrix, self.matrix.Q), self.matrix.Q.n
        unknowns = np.arange(self.matrix.n) if free is None else free.nonzero()[0]
        k = unknowns.searchsorted(n)
        xs, ys = unknowns[:k], unknowns[k:]
        H, W = Q.full[xs].take(xs, 1), to_dense(self.matrix.C[ys - n]).take(xs, 1).T
        H.flat[:: k + 1] += shift[xs]
        first = cholesky(H)
        W = blas.dtrsm(1.0, first, W, lower=True, overwrite_b=True) if W.size else W
        S = W.T @ W
        S.flat[:: ys.size + 1] += shift[ys]
        second = cholesky(S)

        def solve(rhs: Vector) -> Vector:
            x = _forward(first, rhs[:k])
            y = _backward(second, _forward(second, rhs[k:] + x @ W))
            return np.concatenate([_backward(first, x - W @ y), y])

        return solve, unknowns

    @property
    def strict(self) -> Backend:
        return Dense(cast(StoredMatrix, self.matrix.Q), self.work, True)


def _forward(factor: Vector, rhs: Vector) -> Vector:
    return blas.dtrsv(factor, rhs, lower=True) if rhs.size else rhs


def _backward(factor: Vector, rhs: Vector) -> Vector:
    return blas.dtrsv(factor, rhs, lower=True, trans=True) if rhs.size else rhs

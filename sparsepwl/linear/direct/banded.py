"""LAPACK's Cholesky and LU for a narrow band, which need neither an ordering nor an analysis."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ...core.matrix import StoredMatrix
from ...core.types import Indices, Mask, Vector
from ..pattern import half_width
from ..protocol import Breakdown
from .factorizing import NOT_DEFINITE, SINGULAR, Direct, Solve
from .fill import Cost, Fill

#: A diagonal that dominates by this share of itself does so in spite of rounding.
_MARGIN = 1e-8


class Banded(Direct):
    """Fixed unknowns get the rows and columns of the identity. Those at either end are cut off."""

    name = "banded"

    @staticmethod
    def price(fill: Fill) -> Cost:
        return Cost(fill.flops / 1e9, 32 * fill.entries)

    def cost(self) -> Cost:
        return self.price(Fill(self.band.size, self.band.size * len(self.band)))

    @cached_property
    def band(self) -> Vector:
        """With w diagonals on either side, `band[w + k, i]` is the entry (i, i + k)."""
        csr, n = self.matrix.csr, self.matrix.n
        w = max(half_width(csr), 1)
        band = np.zeros((2 * w + 1, n))
        for k in range(-w, w + 1):
            band[w + k, max(-k, 0) : n - max(k, 0)] = csr.diagonal(k)
        return band

    def update(self, matrix: StoredMatrix) -> None:
        super().update(matrix)
        for name in "band", "_row_scale", "_comparison":
            vars(self).pop(name, None)

    def majorant(self, errors: Vector) -> Vector | None:
        """The most that these errors in the rows move each unknown, for any monotone φ."""
        return self._comparison(errors.copy()) if self._comparison else None

    @cached_property
    def _comparison(self) -> Solve | None:
        """The solve with Ostrowski's comparison matrix, if the diagonal dominates each row.

        Its transpose needs no row exchange, so that even the tiny entries of a solve are accurate.
        """
        w, sizes = len(self.band) // 2, np.abs(self.band)
        if not (sizes.sum(axis=0) < (2 - _MARGIN) * self.band[w]).all():
            return None
        transposed = np.array([-np.roll(sizes[w - k], -k) for k in range(-w, w + 1)])
        transposed[w] = sizes[w]
        return _lu(transposed, transpose=True)

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        n, w = self.matrix.n, len(self.band) // 2
        first, stop = (0, n) if free is None else (free.argmax(), n - free[::-1].argmax())
        span = slice(first, stop) if stop - first > 2 * w else slice(n)
        band = self.band[:, span].copy()
        if shift is not None:
            band[w] += shift[span]
        # LU chooses its pivots by these, so a row with a huge shift must give none but its own.
        scale = np.ones(band.shape[1]) if self.definite else self._row_scale[span]
        if not self.definite:
            if shift is not None:
                scale = scale / np.maximum(np.abs(shift[span]) * scale**2, 1.0)
            band *= scale
        if free is not None and not (inside := free[span]).all():
            band *= inside
            band[w] += ~inside
            for k in range(1, w + 1):
                band[w + k, :-k] *= inside[k:]
                band[w - k, k:] *= inside[:-k]
            scale = scale * inside
        substitute = _cholesky(band) if self.definite else _lu(band)

        def solve(rhs: Vector) -> Vector:
            x = np.zeros(n)
            x[span] = substitute(scale * rhs[span])
            return x

        return solve, None


def _cholesky(band: Vector) -> Solve:
    """The factor's solve. The band and a right-hand side may be overwritten."""
    if (w := len(band) // 2) == 1:
        *factor, info = lapack.dpttrf(band[1], band[2, :-1], True, True)
    else:
        *factor, info = lapack.dpbtrf(band[w:], lower=True)
    if info:
        raise Breakdown(NOT_DEFINITE)
    if w == 1:
        return lambda rhs: lapack.dpttrs(*factor, rhs, overwrite_b=True)[0]
    return lambda rhs: lapack.dpbtrs(*factor, rhs, lower=True, overwrite_b=True)[0]


def _lu(band: Vector, transpose: bool = False) -> Solve:
    """The same with row exchanges."""
    w, n = len(band) // 2, band.shape[1]
    if w == 1:
        *factor, info = lapack.dgttrf(band[0, 1:], band[1], band[2, :-1], True, True, True)
    else:
        columns = np.zeros((3 * w + 1, n), order="F")
        for k in range(-w, w + 1):
            low, high = max(k, 0), max(-k, 0)
            columns[2 * w - k, low : n - high] = band[w + k, high : n - low]
        *factor, info = lapack.dgbtrf(columns, w, w, overwrite_ab=True)
    if info:
        raise Breakdown(SINGULAR)
    if w == 1:
        return lambda rhs: lapack.dgttrs(*factor, rhs, "T" if transpose else "N", True)[0]
    return lambda rhs: lapack.dgbtrs(factor[0], w, w, rhs, factor[1], transpose, overwrite_b=True)[
        0
    ]

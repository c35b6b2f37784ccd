"""Dense Cholesky of the free block of AᵀA, for a sparse A whose AᵀA is filled.

Only the columns that are free are ever multiplied out. When few of them change, the factor is kept
and bordered, and a small Schur complement accounts for the change (Gill, Murray, Saunders and
Wright, A Schur-complement method for sparse quadratic programming, 1990).
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from ...core.squares import Gram
from ...core.types import Indices, Mask, Vector
from ...kernels.matrix import same
from ..protocol import TooLarge, Work
from .dense import Dense, cholesky
from .factorizing import Direct, Solve
from .fill import Cost, Fill, require_memory

#: The widest border, as a share of the factor. At a third it would cost as much as a new factor.
_BORDER = 0.2
#: Modelled seconds of a factorization, beyond which it is not started.
_ENDLESS = 60.0
#: The rows of AᵀA that are copied at a time.
_PANEL = 64


class Block(Direct):
    name = "dense"
    price = staticmethod(Dense.price)

    def __init__(self, gram: Gram, work: Work) -> None:
        super().__init__(gram, work, True)  # type: ignore[arg-type]
        self.gram = gram
        #: The unknowns of the factor, and the upper triangle of their block.
        self._base, self._triangle = np.zeros(0, dtype=np.intp), np.zeros((0, 0))
        self._shift: Vector | None = None
        self._L: Vector | None = None
        #: For each unknown that has left or joined the base, L⁻¹ times its column of the border.
        self._border: dict[int, Vector] = {}

    def cost(self) -> Cost:
        """Each block is priced when it is known."""
        return Cost(0.0, 0.0)

    @cached_property
    def _columns(self) -> sparse.csr_array:
        return sparse.csr_array(self.gram.factor.T)

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        free = np.ones(self.gram.n, dtype=bool) if free is None else free
        diagonal = np.zeros(self.gram.n) if shift is None else shift
        changed = np.setxor1d(np.flatnonzero(free), self._base, assume_unique=True)
        near = self._L is not None and len(changed) <= _BORDER * len(self._base)
        if near and same(shift, self._shift) and (bordered := self._bordered(diagonal, changed)):
            self.work.factorizations -= 1
            return bordered
        self._L, self._border, self._shift = None, {}, shift
        self._form(free)
        block = self._triangle.copy()
        block.reshape(-1)[:: len(block) + 1] += diagonal[self._base]
        self.work.check_time()
        L = self._L = cholesky(block)
        return lambda rhs: blas.dtrsv(L, blas.dtrsv(L, rhs, lower=1), lower=1, trans=1), self._base

    def _form(self, free: Mask) -> None:
        """Make these unknowns the base. The entries between those that stay in it are copied."""
        k, kept = int(np.count_nonzero(free)), np.flatnonzero(free[self._base])
        cost = self.price(Fill(k**2 / 2, k**3 / 3))
        if cost.seconds > _ENDLESS:
            raise TooLarge(f"{k} free columns are too many to factor; add a ridge")
        require_memory(cost, self.name)
        base = np.append(self._base[kept], np.setdiff1d(np.flatnonzero(free), self._base))
        triangle, columns = np.zeros((k, k)), self._columns[base]
        for first in range(0, len(kept), _PANEL):
            rows = kept[first : first + _PANEL]
            part = self._triangle[rows].take(kept[first:], axis=1)
            triangle[first : first + len(rows), first : len(kept)] = part
        for first in range(len(kept), k, 4 * _PANEL):
            last = first + 4 * _PANEL
            triangle[:last, first:last] = (columns[:last] @ columns[first:last].T).toarray()
        self._base, self._triangle = base, triangle

    def _bordered(self, diagonal: Vector, changed: Indices) -> tuple[Solve, Indices] | None:
        """An unknown that joins adds its column of AᵀA. One that leaves is constrained to zero."""
        base, L, k = self._base, self._L, len(self._base)
        left = np.isin(changed, base)
        gone, joined = changed[left], changed[~left]
        if len(new := np.setdiff1d(changed, list(self._border))):
            rows = (self._columns[new] @ self.gram.factor).toarray()[:, base]
            leaving = np.isin(new, gone)
            rows[leaving] = new[leaving, None] == base
            self._border.update(zip(new, blas.dtrsm(1.0, L, rows.T, lower=1).T, strict=True))
        V = np.reshape([self._border[j] for j in (*joined, *gone)], (len(changed), k))
        schur, columns, count = -(V @ V.T), self._columns[joined], len(joined)
        schur[:count, :count] += (columns @ columns.T).toarray() + np.diag(diagonal[joined])
        try:
            inverse = np.linalg.inv(schur)
        except np.linalg.LinAlgError:
            return None
        if not (inverse.diagonal()[:count] > 0).all():  # a new factor tells if it is singular
            return None
        kept = ~np.isin(base, gone)

        def solve(rhs: Vector) -> Vector:
            inner = blas.dtrsv(L, rhs[:k] * kept, lower=1)
            outer = inverse @ (np.append(rhs[k:], np.zeros(len(gone))) - V @ inner)
            inner = blas.dtrsv(L, inner - outer @ V, lower=1, trans=1)
            return np.append(inner * kept, outer[:count])

        return solve, np.append(base, joined)

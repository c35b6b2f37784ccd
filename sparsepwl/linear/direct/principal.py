"""Factors of principal blocks of a definite matrix, by our own LDLᵀ in a library's order.

It reads a block from the whole matrix, shares small supernodes among threads, and can stop early.
A block in the order of the whole matrix fills in no more than the whole does. Analysing it costs a
fraction of factoring it, so each free set gets an analysis of its own.
"""

import numpy as np
from scipy import sparse

from ...core.matrix import StoredMatrix
from ...core.types import Indices, Mask, Vector
from ...kernels.ldl import Analysis, Factor
from ...kernels.matrix import same
from ..protocol import Breakdown
from .factorizing import NOT_DEFINITE, Direct, Solve
from .fill import Cost, Fill, require_memory
from .superlu import SuperLU
from .supernodes import Supernodes, factor_of, pattern_of
from .trailing import Trailing

#: With a larger share of free unknowns, the analysis of the whole matrix serves.
NEARLY_ALL = 0.9
#: A matrix with at most this many entries first tries a block as it is numbered.
_SMALL = 8000
#: For each entry of the matrix, this many multiplications cost less than ordering it.
_UNORDERED = 120
#: Ordering some unknowns last may make a factorization this many times as slow.
_DEARER = 10
#: The last unknowns are added to until they are this many times as many as needed.
_SPARE = 3


class Principal(Direct):
    """Goes before a library's back end among the bases of a class, and takes over its factors."""

    #: The library's order, and the fill in it.
    _order: Indices
    _fill: Fill
    #: With more multiplications, the library factors the matrix itself.
    _most = np.inf
    #: The last block that was analysed, and its factor.
    _last: tuple[Mask | None, Factor | Supernodes] | None = None
    _trailing: Trailing | None = None

    @staticmethod
    def price(fill: Fill) -> Cost:
        # Supernodes pad the factor, and a block's factor may stand beside the whole one.
        return Cost(fill.flops / 3e10 + 3e-8 * fill.entries, 24 * fill.entries, fill.heavy)

    def update(self, matrix: StoredMatrix) -> None:
        super().update(matrix)
        self._trailing = None

    def order_last(self, last: Mask, free: Mask) -> Trailing | None:
        """Factor the free block once for all pins and shifts of `last`, unless that is too dear.

        The factor that is kept serves if it has these unknowns among its last ones.
        """
        if kept := self._trailing:
            if not (missing := kept.missing(last, free)).any():
                return kept
            if np.count_nonzero(missing) <= len(kept.last) <= _SPARE * np.count_nonzero(last):
                wider = _widened(self.matrix.csr, kept.last, missing, free)
                if trailing := self._order_last(wider, free | wider):
                    return trailing
        return self._order_last(last, free)

    def _order_last(self, last: Mask, free: Mask) -> Trailing | None:
        order, size = self._order[free[self._order]], int(last.sum())
        order = order[np.argsort(last[order], kind="stable")]
        factor = Supernodes(self.matrix.csr, order, self.work, size)
        if (cost := self.price(factor.fill)).seconds > _DEARER * self.cost().seconds:
            return None
        require_memory(cost, self.name)
        self._system = self._factor = self._trailing = self._last = None
        self.work.factorizations += 1
        self._compute(factor, None, None)
        self._trailing = Trailing(factor, free, order[-size:], self.work)
        return self._trailing

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        moving = np.ones(self.matrix.n, dtype=bool) if free is None else free
        if self._trailing and self._trailing.serves(shift, moving):
            self.work.factorizations -= 1  # the dense one counts itself
            return self._trailing.factorize(shift, moving), None
        if self._fill.flops > self._most or self.matrix.csr.nnz >= 2**31:
            return super()._factorize(shift, free)  # type: ignore[safe-super]
        block = moving if np.count_nonzero(moving) <= NEARLY_ALL * len(moving) else None
        if not (self._last and same(block, self._last[0])):
            self._last = None  # frees its memory
            self._last = block, self._analyse(moving | (block is None))
        return self._compute(self._last[1], shift, free if block is None else None), None

    def _analyse(self, block: Mask) -> Factor | Supernodes:
        csr = self.matrix.csr
        if csr.nnz <= _SMALL:
            numbered = np.flatnonzero(block).astype(np.int32)
            analysis = Analysis(*pattern_of(csr), numbered, _UNORDERED * csr.nnz)
            if analysis.flops < np.inf:
                return Factor(analysis, False)
        return factor_of(csr, self._order[block[self._order]], self.work)

    def _compute(
        self, factor: Factor | Supernodes, shift: Vector | None, free: Mask | None
    ) -> Solve:
        shift = None if shift is None else shift.ravel()
        pins = None if free is None else free.ravel()
        if factor.compute(self.matrix.csr.data, np.ones(self.matrix.n), shift, pins):
            raise Breakdown(NOT_DEFINITE)
        return factor.solve


def _widened(csr: sparse.csr_array, old: Indices, new: Mask, free: Mask) -> Mask:
    """Both sets, and as many neighbours as there are old ones, coupled to those as the new are.

    A set that has grown once is likely to grow again, as friction spreads along a surface.
    """
    chosen, shares = new.copy(), np.zeros(len(free))
    chosen[old] = shares[old] = True
    for _ in range(2):  # the couplings within a node may cancel
        shares = np.add.reduceat(shares[csr.indices], csr.indptr[:-1]) / np.diff(csr.indptr)
    near = np.flatnonzero(free & ~chosen & (shares > 0))
    unlike = np.abs(shares[near] - np.median(shares[new]))
    chosen[near[np.argsort(unlike, kind="stable")[: len(old)]]] = True
    return chosen


class InSuperLUOrder(Principal, SuperLU):
    """The sparse Cholesky factorization where CHOLMOD is absent."""

"""Cholesky factors of principal blocks by our own LDLᵀ, which reads them from the whole matrix.

A principal block, taken in the order of the whole matrix, fills in no more than the whole does.
Analysing it costs a fraction of factoring it, so each free set gets an analysis of its own.
"""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from scipy import sparse

from ...core.types import Indices, Mask, Vector
from ...kernels.ldl import Analysis, Factor, Supernodal
from ..protocol import Breakdown, same
from ..threads import blas_threads
from .factorizing import NOT_DEFINITE, Solve

#: With a larger share of free unknowns, the analysis of the whole matrix serves.
_NEARLY_ALL = 0.9
#: A matrix with at most this many entries first tries a block as it is numbered.
_SMALL = 8000
#: For each entry of the matrix, this many multiplications cost less than ordering it.
_UNORDERED = 120
#: Supernodes pay from this many multiplications for each entry of a factor that is used once.
_SUPERNODAL = 20
#: A factorization with fewer multiplications makes no call that would wake the BLAS's threads.
_WAKING = 1e6


class Principal:
    """Keeps the last analysis. The pattern must be symmetric, and fit 32-bit indices."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        self._pattern = [np.asarray(each, np.int32) for each in (pattern.indptr, pattern.indices)]
        self._signs = np.ones(pattern.shape[0])
        self._last: tuple[Mask | None, Factor | Supernodal, float] | None = None

    def factorize(
        self, values: Vector, shift: Vector | None, free: Mask | None, order: Callable[[], Indices]
    ) -> Solve:
        """`order` gives the fill-reducing order of the whole matrix, and may not be needed."""
        few = free is not None and np.count_nonzero(free) <= _NEARLY_ALL * len(free)
        block = free if few else None
        if not (self._last and same(block, self._last[0])):
            self._last = None  # frees its memory
            analysis = self._analyse(block, order)
            wide = analysis.flops > _SUPERNODAL * analysis.entries
            factor = Supernodal(analysis) if wide else Factor(analysis, False)
            self._last = block, factor, analysis.flops
        _, factor, flops = self._last
        shift = None if shift is None else shift.ravel()
        pins = None if free is None or few else free.ravel()
        with blas_threads(1) if flops > _WAKING else nullcontext():
            if factor.compute(values, self._signs, shift, pins):
                raise Breakdown(NOT_DEFINITE)
        return factor.solve

    def _analyse(self, block: Mask | None, order: Callable[[], Indices]) -> Analysis:
        starts, columns = self._pattern

        def within(unknowns: Indices, most: float = np.inf) -> Analysis:
            kept = unknowns if block is None else unknowns[block[unknowns]]
            return Analysis(starts, columns, kept.astype(np.int32), most)

        if len(columns) <= _SMALL:
            analysis = within(np.arange(len(self._signs)), _UNORDERED * len(columns))
            if analysis.flops < np.inf:
                return analysis
        return within(order())

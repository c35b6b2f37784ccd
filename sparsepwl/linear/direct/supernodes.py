"""Sparse LDLᵀ by supernodes, shared among threads so that no digit depends on their number.

The work goes in waves. The first one factors the small subtrees of the elimination tree, which are
independent. Each later one finishes a few more supernodes, and meanwhile updates all that follow by
those of the wave before.
"""

from contextlib import nullcontext
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...core.types import Indices, Mask, Vector
from ...kernels.ldl import Analysis, Factor
from ...kernels.supernodal import Supernodal
from ..pool import Span, ThreadPool
from ..protocol import Work
from ..threads import blas_threads
from .counts import elimination_tree
from .fill import Fill

#: A small subtree has at most this share of the multiplications.
_SUBTREE = 1 / 12
#: Fewer multiplications than this do not repay waking a thread.
_GRAIN = 2e7
#: Nor does a solve with a factor of fewer entries.
_LONG_SOLVE = 1e6
#: With fewer multiplications, no call would wake the threads of the BLAS, which compete with ours.
_WAKING = 1e6
#: Supernodes pay from this many multiplications for each entry of the factor, and this many more.
_WIDE, _SET_UP = 30, 3e5


def factor_of(csr: sparse.csr_array, order: Indices, work: Work) -> "Factor | Supernodes":
    """The faster way to factor the unknowns of this order."""
    most = _WIDE**2 * len(order) + 2 * _SET_UP  # more would make it wide
    analysis = Analysis(*pattern_of(csr), order.astype(np.int32), most)
    if analysis.flops > _WIDE * analysis.entries + _SET_UP:
        return Supernodes(csr, order, work)
    return Factor(analysis, False)


def pattern_of(csr: sparse.csr_array) -> tuple[Indices, Indices]:
    return np.asarray(csr.indptr, np.int32), np.asarray(csr.indices, np.int32)


class Supernodes:
    """The factor of diag(signs) (A + diag(shift)), which must be symmetric, on the free unknowns.

    The unknowns that the order leaves out are fixed, and its last `kept` are not eliminated.
    """

    def __init__(self, csr: sparse.csr_array, order: Indices, work: Work, kept: int = 0) -> None:
        """The matrix stores its whole diagonal, and fits 32-bit indices."""
        self._pattern = pattern_of(csr)
        order = np.ascontiguousarray(order, np.intp)
        self._tree = order, *elimination_tree(csr.indptr, csr.indices, order)
        self.fill = Fill.of(self._tree[2])
        self._pool, self._kept = ThreadPool(work), kept

    def compute(
        self, values: Vector, signs: Vector, shift: Vector | None, free: Mask | None
    ) -> int:
        """Returns the number of pivots that are not positive."""
        kernel, pool, others = self._kernel, self._pool, 0
        kernel.begin(values, signs, shift, free)
        with pool, blas_threads(1) if self.fill.flops > _WAKING else nullcontext():
            for wave, spans in enumerate(self._waves):
                pool.work.check_time()
                others += sum(pool.map(kernel.advance, spans, wave))
        return others

    def complement(self) -> Vector:
        """The Schur complement on the unknowns that are kept."""
        return self._kernel.complement()

    def solve(self, rhs: Vector, forward: bool = True, back: bool = True) -> Vector:
        """The solution, which is zero for the fixed unknowns.

        Going only forward leaves the right-hand side of the complement in the kept entries. With
        its solution in their place, going back finishes.
        """
        kernel, pool = self._kernel, self._pool
        kernel.load(rhs)
        with pool if self.fill.entries > _LONG_SOLVE else nullcontext():
            if forward:
                pool.map(kernel.substitute, self._waves[0], False)
                kernel.collect()
                kernel.substitute(*self._top, False)
            if back:
                kernel.substitute(*self._top, True)
                pool.map(kernel.substitute, self._waves[0], True)
        return kernel.unload()

    @cached_property
    def _kernel(self) -> Supernodal:
        kernel = Supernodal(*self._pattern, self._tree, self._kept)
        flops, kept = np.asarray(kernel.flops), np.asarray(kernel.kept) > 0
        self._top = len(flops), len(flops)
        if flops.sum() <= _GRAIN and not self._kept:
            self._waves, turns = [[(0, len(flops))]], np.arange(len(flops), dtype=np.int32)
            kernel.schedule(turns, 0 * turns, self._waves[0])
            return kernel
        small = max(_SUBTREE * flops.sum(), _GRAIN)
        top = np.asarray(kernel.subtree_flops) > small
        waves, eliminated = np.zeros(len(flops), np.int32), top & ~kept
        batches = (flops[eliminated].cumsum() - flops[eliminated]) // _GRAIN
        waves[eliminated] = np.cumsum(np.diff(batches, prepend=-1) > 0)
        waves[kept] = waves.max(initial=0) + 2
        sequence = np.argsort(waves, kind="stable").astype(np.int32)
        starts = np.cumsum(np.bincount(waves + 1, minlength=2)).tolist()

        first = sequence[: starts[1]]
        ends = 1 + np.flatnonzero(np.append(waves, 1)[np.asarray(kernel.parents)[first]])
        shares = flops[first].cumsum()[ends - 1] // (small / 2)
        cuts = ends[:-1][np.diff(shares, prepend=0)[:-1] > 0].tolist()
        self._waves = [list(pairwise([0, *cuts, starts[1]]))]
        self._waves += [[span] for span in pairwise(starts[1:])]
        self._top = starts[1], int(np.count_nonzero(~kept))
        kernel.schedule(sequence, waves, self._waves[0])
        for wave, span in _early_updates(kernel, sequence, waves, starts[1]):
            self._waves[wave].append(span)
        return kernel


def _early_updates(
    kernel: Supernodal, sequence: Indices, waves: Indices, start: int
) -> list[tuple[int, Span]]:
    """The waves in which a supernode can be updated before its own, each with its turn."""
    starts, following, found = kernel.update_starts, waves[np.asarray(kernel.updaters)] + 1, []
    for turn, s in enumerate(sequence[start:].tolist(), start):
        for wave in np.unique(following[starts[s] : starts[s + 1]]).tolist():
            if wave < waves[s]:
                found.append((wave, (turn, turn + 1)))
    return found

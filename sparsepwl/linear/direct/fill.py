"""Predicts the time and memory of a sparse factorization before it starts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.memory import available_memory
from ...core.types import Indices
from ..protocol import TooLarge
from .counts import elimination_tree

#: A factorization within this many flops is quick enough not to need an exact count.
_QUICK = 2e10
#: So few bytes are not worth asking how much memory is free.
_ALWAYS_FITS = 2**26
#: Rows longer than this come from a solid, and not from a plane mesh.
_SOLID = 36


@dataclass(frozen=True)
class Cost:
    """Seconds are a fixed model of one core, never a measurement: choices must repeat."""

    seconds: float
    #: Bytes.
    size: float
    #: Whether it is too slow to be worth starting before the iterations have had their chance.
    heavy: bool = False


@dataclass(frozen=True)
class Fill:
    """The size of a Cholesky factor."""

    entries: float
    flops: float

    @property
    def heavy(self) -> bool:
        return self.flops > _QUICK

    @classmethod
    def of(cls, counts: Indices) -> "Fill":
        lengths = counts.astype(np.float64)
        return cls(float(lengths.sum()), float(lengths @ lengths))


def rough_fill(pattern: sparse.csr_array) -> Fill:
    """An estimate that needs no fill-reducing order. The pattern must be symmetric."""
    widths = _envelope(pattern)
    band = Fill.of(widths)
    if band.flops <= _QUICK:
        return band
    # Nested dissection of a mesh costs a few dense factorizations of its widest front.
    front, n = float(widths.max()), len(widths)
    # A slender solid is a row of cubes, each of which has such a front.
    cubes = max(n / front**1.5, 1.0) if pattern.nnz > _SOLID * n else 1.0
    entries, flops = 10 * cubes * front**2 + 30 * n, 20 * cubes * front**3 + 1e3 * n
    return Fill(min(band.entries, entries), min(band.flops, flops))


def predict_fill(
    pattern: sparse.csr_array, order: Callable[[], Indices], price: Callable[[Fill], Cost]
) -> Fill:
    """The fill in a fill-reducing order.

    The full triangle stands for it where that is small, and the envelope where that is quick and
    fits. Nothing is refused on so rough a bound: otherwise the count is exact.
    """
    n = pattern.shape[0]
    if price(full := Fill(n * (n + 1) / 2, n**3 / 3)).size < _ALWAYS_FITS:
        return full
    band = Fill.of(_envelope(pattern))
    if band.flops <= _QUICK and fits(price(band)):
        return band
    return Fill.of(elimination_tree(pattern.indptr, pattern.indices, order())[1])


def _envelope(pattern: sparse.csr_array) -> Indices:
    """The row widths as the matrix stands, or in Cuthill and McKee's order if those are wide."""
    every, starts = np.arange(pattern.shape[0]), pattern.indptr[:-1]
    widths = every - pattern.indices[starts] + 1
    if Fill.of(widths).flops <= _QUICK:
        return widths
    return min(widths, reordered_envelope(pattern), key=lambda w: Fill.of(w).flops)


def reordered_envelope(pattern: sparse.csr_array) -> Indices:
    """The row widths in Cuthill and McKee's order. The pattern must hold the diagonal."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    every, starts = np.arange(pattern.shape[0]), pattern.indptr[:-1]
    position = np.empty(len(every), dtype=pattern.indices.dtype)
    position[reverse_cuthill_mckee(pattern, symmetric_mode=True)] = every
    return position - np.minimum.reduceat(position[pattern.indices], starts) + 1


def fits(cost: Cost) -> bool:
    return cost.size < _ALWAYS_FITS or cost.size < 0.8 * available_memory()


def require_memory(cost: Cost, name: str) -> None:
    if not fits(cost):
        raise TooLarge(
            f"the {name} factor needs about {cost.size / 1e9:.3g} GB and "
            f"{available_memory() / 1e9:.3g} GB are free; use linear_solver='amg' or 'krylov'"
        )

"""One sparse factor for all systems that differ only in a few unknowns, which are ordered last.

The factorization stops before them, and leaves their Schur complement S. Pinning or shifting them
changes nothing but S, which is small and dense.
"""

import numpy as np

from ...core.matrix import DenseMatrix
from ...core.types import Indices, Mask, Vector
from ..protocol import Work
from .dense import Dense, cholesky
from .factorizing import Solve
from .supernodes import Supernodes


class Trailing:
    def __init__(self, factor: Supernodes, free: Mask, last: Indices, work: Work) -> None:
        """The factor is that of the free unknowns, and has kept the last ones."""
        self._factor, self.last, self._others = factor, last, free.copy()
        self._others[last] = False
        self.complement = DenseMatrix(factor.complement())
        self.complement.symmetric = True
        self.dense = Dense(self.complement, work, True)

    def serves(self, shift: Vector | None, free: Mask) -> bool:
        """Whether the system differs from the factored one in the last unknowns alone."""
        same_free = np.array_equal(np.delete(free, self.last), np.delete(self._others, self.last))
        return same_free and (shift is None or not shift[self._others].any())

    def condensed(self, rhs: Vector) -> Vector:
        """The right-hand side that is left for S once the other unknowns are eliminated."""
        return self._factor.solve(rhs, back=False)[self.last]

    def cholesky(self, shift: Vector) -> Vector:
        """The lower factor of S + diag(shift)."""
        block = self.complement.array.copy()
        block[np.diag_indices_from(block)] += shift
        self.dense.work.check_time()
        self.dense.work.factorizations += 1
        return cholesky(block)

    def factorize(self, shift: Vector | None, free: Mask) -> Solve:
        """The solve of a system that it serves."""
        system = None if shift is None else shift[self.last], free[self.last]
        self.dense.prepare(*system)

        def solve(rhs: Vector) -> Vector:
            half = self._factor.solve(rhs, back=False)
            self.dense.prepare(*system)
            half[self.last] = self.dense.solve(load := half[self.last], load)
            return self._factor.solve(half, forward=False)

        return solve

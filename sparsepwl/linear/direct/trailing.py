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
        self._before = np.ones(len(free), dtype=bool)
        self._before[last] = False
        self.complement = DenseMatrix(factor.complement())
        self.complement.symmetric = True
        self.dense = Dense(self.complement, work, True)
        self._load: tuple[Vector, Vector] | None = None

    def serves(self, shift: Vector | None, free: Mask) -> bool:
        """Whether the system differs from the factored one in the last unknowns alone."""
        same_free = np.array_equal(free & self._before, self._others)
        return same_free and (shift is None or not shift[self._others].any())

    def missing(self, last: Mask, free: Mask) -> Mask:
        """The unknowns that would have to be last too, for it to serve all systems with these."""
        return self._before & (last | (free != self._others))

    def forward(self, rhs: Vector) -> Vector:
        """Half a solve. It leaves the right-hand side for S in the last unknowns."""
        return self._factor.solve(rhs, back=False)

    def loaded(self, rhs: Vector) -> Vector:
        """The same for a load, which often stays while bounds or friction change."""
        if not (self._load and np.array_equal(rhs, self._load[0])):
            self._load = rhs, self.forward(rhs)
        return self._load[1].copy()

    def back(self, half: Vector) -> Vector:
        """The other half, once the last unknowns have their values."""
        return self._factor.solve(half, forward=False)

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
            half = self.forward(rhs)
            self.dense.prepare(*system)
            half[self.last] = self.dense.solve(load := half[self.last], load)
            return self.back(half)

        return solve

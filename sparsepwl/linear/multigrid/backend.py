"""Krylov iteration preconditioned by the truncated V-cycle."""

from functools import cached_property

import numpy as np

from ...core.matrix import StoredMatrix
from ...core.types import Mask, Vector
from ...kernels.multigrid import product
from ..iterative.krylov import Krylov
from ..protocol import TooLarge, Work
from .hierarchy import Hierarchy
from .level import NONE, Coarsening


class Multigrid(Krylov):
    """A back end for the whole matrix, and with `select` for any coarser one."""

    name, restart = "amg", 12
    matrix: StoredMatrix

    def __init__(
        self,
        matrix: StoredMatrix,
        work: Work,
        definite: bool,
        budget: float,
        coarsening: Coarsening,
        mixed: bool = False,
    ) -> None:
        """`mixed` says that the unknowns may be of several kinds."""
        if matrix.nnz >= 2**31:
            raise TooLarge("multigrid takes fewer than 2³¹ entries; use linear_solver='krylov'")
        super().__init__(matrix, work, definite, budget)
        self._coarsening, self._mixed = coarsening, mixed
        #: The unknowns that are not fixed for good.
        self.alive = np.ones(matrix.n, dtype=bool)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self.matrix, self.alive, self._coarsening, self.pool, self._mixed)

    def update(self, matrix: StoredMatrix) -> None:
        self.matrix = matrix
        if "hierarchy" in vars(self) and not self.hierarchy.update(matrix):
            del self.hierarchy

    def keep_alive(self, alive: Mask) -> None:
        """Leave the other unknowns out of the coarse levels."""
        if not np.array_equal(alive, self.alive):
            self.alive = alive
            vars(self).pop("hierarchy", None)

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        super().prepare(shift, free)
        self.select(0, shift, free)
        self._skips = not self.definite and bool((self._free & (self._level.inverse == 0)).any())

    def select(self, index: int, shift: Vector | None, free: Mask | None) -> None:
        """Choose the system, on this level, that `iterate` solves."""
        with self.pool:
            self.hierarchy.select(index, shift, free)
        self._index, self._level = index, self.hierarchy.levels[index]
        self._added = NONE if shift is None else shift
        #: Whether the cycle skips free rows, as it does those without a positive diagonal.
        self._skips = False

    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        try:
            return super().solve(rhs, tolerance)
        finally:  # the checks that follow are the peak of a run's memory
            self.hierarchy.release()

    def floats(self, share: float) -> bool:
        with self.pool:
            return self.hierarchy.floats(share)

    def _product(self, x: Vector) -> Vector:
        if self._skips:
            return super()._product(x)
        level, image = self._level, self.hierarchy.work[self._index].residual
        self.work.krylov_iterations += not self._index
        level.map(product, level.matrix, self._added, level.inverse, x, image)
        return image

    def _precondition(self, r: Vector) -> Vector:
        z = self.hierarchy.cycle(self._index, r)
        return np.where(self._level.inverse, z, self._inverse * r) if self._skips else z

"""What the factorizing back ends share."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...core.matrix import StoredMatrix
from ...core.scaling import equilibrate
from ...core.types import Indices, Mask, Vector
from ...kernels.matrix import all_finite, same
from ..protocol import Backend, Breakdown, OutOfMemory, Work
from .fill import Cost, Fill, require_memory

Solve = Callable[[Vector], Vector]
NOT_DEFINITE = "the matrix is singular or not positive definite"
SINGULAR = "the matrix of a Newton step is singular"


class Direct(Backend):
    """Factors the free block, unless it is the one already factored."""

    matrix: StoredMatrix
    exact = True

    def __init__(self, matrix: StoredMatrix, work: Work, definite: bool) -> None:
        self.matrix, self.work, self.definite = matrix, work, definite
        self._system: tuple[Vector | None, Mask | None] | None = None
        self._factor: tuple[Solve, Indices | None] | None = None
        self._fits = False

    @staticmethod
    @abstractmethod
    def price(fill: Fill) -> Cost:
        """The cost of a factorization with this fill."""

    @abstractmethod
    def cost(self) -> Cost:
        """The predicted cost of factoring the whole matrix."""

    @abstractmethod
    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        """The factor's solve, and the unknowns that it takes in order (None: all, as they are)."""

    @cached_property
    def _row_scale(self) -> Vector:
        """By which LU chooses its pivots. Those in Q would square the condition number of C."""
        scale = equilibrate(self.matrix)[0]
        scale = np.where(scale > 0, scale, 1.0)
        if self.matrix.is_saddle:
            scale[: self.matrix.hessian.n] *= 1e-6
        return scale

    def update(self, matrix: StoredMatrix) -> None:
        self.matrix, self._system = matrix, None

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        if free is not None and free.all():
            free = None
        if self._system and same(shift, self._system[0]) and same(free, self._system[1]):
            return
        self._system = self._factor = None
        if self.matrix.n and (free is None or free.any()):
            try:
                if not self._fits:
                    require_memory(self.cost(), self.name)
                    self._fits = True
                self.work.check_time()
                self.work.factorizations += 1
                self._factor = self._factorize(shift, free)
            except MemoryError:
                raise OutOfMemory(self.name) from None
        self._system = shift, free

    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        if not self._factor:
            return np.zeros(self.matrix.n)
        solve, unknowns = self._factor
        try:
            result = np.ascontiguousarray(solve(rhs.ravel() if unknowns is None else rhs[unknowns]))
        except MemoryError:
            raise OutOfMemory(self.name) from None
        if not all_finite(result):
            raise Breakdown(SINGULAR)
        if unknowns is None:
            return result
        whole = np.zeros(self.matrix.n)
        whole[unknowns] = result
        return whole

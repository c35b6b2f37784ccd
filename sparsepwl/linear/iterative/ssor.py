"""Conjugate gradients preconditioned by symmetric Gauss–Seidel, at the cost of one product a step.

At a unit diagonal the free block is B = I + L + Lᵀ. The iteration runs on (I + L)⁻¹ B (I + Lᵀ)⁻¹,
whose product takes only the two triangular solves (Eisenstat, SIAM J. Sci. Stat. Comput. 2, 1981).
That is a congruence, so it has negative curvature exactly if the block has.
"""

import numpy as np

from ...core.matrix import SparseMatrix
from ...core.types import Mask, Vector
from ...kernels.matrix import same
from ...kernels.sparse import backward, eisenstat, forward, lower_triangle
from ..protocol import SlowConvergence
from ..rows import Rows
from .krylov import Krylov


class SSOR(Krylov):
    """Works on the free unknowns alone."""

    matrix: SparseMatrix
    _system: tuple[Vector | None, Mask | None] | None = None

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        if self._system and same(shift, self._system[0]) and same(free, self._system[1]):
            return
        self._system = None
        super().prepare(shift, free)
        scale = np.sqrt(self._inverse)
        self._unknowns = np.flatnonzero(scale != 0)
        self._lower = Rows(*lower_triangle(Rows.of(self.matrix.array), scale))
        self._scale, self._scratch = scale[self._unknowns], np.empty((2, len(self._unknowns)))
        self._system = shift, free

    def update(self, matrix: SparseMatrix) -> None:
        self.matrix, self._system = matrix, None

    def iterate(self, r: Vector, weight: Vector, goal: float = 1.0, most: float = np.inf) -> Vector:
        r, weight = self._scale * r[self._unknowns], weight[self._unknowns] / self._scale
        forward(self._lower, r, weight)
        try:
            return self._leave(super().iterate(r, weight, goal, most))
        except SlowConvergence as crawl:
            raise SlowConvergence(self._leave(crawl.partial)) from None

    def _leave(self, y: Vector) -> Vector:
        x = np.zeros(self.matrix.n)
        backward(self._lower, y)
        x[self._unknowns] = self._scale * y
        return x

    def _product(self, x: Vector) -> Vector:
        self.work.krylov_iterations += 1
        result, between = self._scratch
        eisenstat(self._lower, x, between, result)
        return result

    def _precondition(self, r: Vector) -> Vector:
        return r

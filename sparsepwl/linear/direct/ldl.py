"""LDLᵀ of a quasi-definite matrix, in CHOLMOD's order, or without that in QDLDL's.

Such a matrix can be factored in any order, without pivoting (Vanderbei, SIAM J. Optim. 5, 1995), so
one analysis serves every step. The ordering puts dense rows and columns last, where they fill
nothing.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from ...core.saddle import Saddle
from ...core.types import Indices, Mask, Vector
from ...kernels.ldl import Analysis, Factor, identity_triangle
from ..protocol import Backend, Breakdown
from .counts import elimination_tree
from .factorizing import NOT_DEFINITE, Direct, Solve
from .fill import Cost, Fill, fits, predict_fill, rough_fill
from .superlu import fill_reducing_order
from .supernodes import Supernodes, factor_of, pattern_of

#: From this size the order is CHOLMOD's, because QDLDL gives its own only with a factor.
_ORDERED_APART = 2000
#: Minimum degree is slow if the typical entry lies in a row of this length. Then the rows are taken
#: as their lengths rise, if that leaves the factor with this share of the matrix's entries.
_LONG_ROWS, _FILL = 50, 0.75


class QuasiDefinite(Direct):
    name, least_shift = "ldl", 1e-10
    matrix: Saddle
    #: Whether it works with twice the digits.
    doubled = False
    #: How many pivots of the last factor were not positive.
    negative = 0

    @staticmethod
    def price(fill: Fill) -> Cost:
        return Cost(fill.flops / 1e10 + 2e-8 * fill.entries, 24 * fill.entries, fill.heavy)

    def cost(self) -> Cost:
        """The exact size of the factor takes an ordering, which QDLDL gives only with a factor."""
        csr, n = self.matrix.csr, self.matrix.n
        if fits(full := self.price(Fill(n**2 / 2, n**3 / 3))):
            return full
        short = np.diff(csr.indptr) < 10 * n**0.5
        pattern, border = csr[short][:, short], n * np.count_nonzero(~short)

        def price(fill: Fill) -> Cost:
            return self.price(Fill(fill.entries + border, fill.flops))

        if fits(rough := price(rough_fill(pattern))):
            return rough
        return price(predict_fill(pattern, lambda: fill_reducing_order(pattern, True), price))

    @cached_property
    def _numbers(self) -> Factor | Supernodes:
        csr = self.matrix.csr
        self.work.analyses += not self.doubled
        if self.doubled:
            return Factor(Analysis(*pattern_of(csr), _order(csr).astype(np.int32)), True)
        return factor_of(csr, _order(csr), self.work)

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        self.negative = self._numbers.compute(self.matrix.csr.data, self.matrix.signs, shift, free)
        return self._numbers.solve, None

    @property
    def strict(self) -> Backend:
        return _Hessian(self)


def _order(pattern: sparse.csr_array) -> Indices:
    lengths = np.diff(pattern.indptr).astype(float)
    if lengths @ lengths > _LONG_ROWS * pattern.nnz:
        order = np.argsort(lengths, kind="stable")
        if elimination_tree(pattern.indptr, pattern.indices, order)[1].sum() <= _FILL * pattern.nnz:
            return order
    if pattern.shape[0] >= _ORDERED_APART:
        with suppress(ImportError):
            from .cholmod import order_of

            return order_of(pattern)
    triangle = identity_triangle(pattern.indptr, pattern.indices)[::-1]
    identity = sparse.csc_matrix(triangle, pattern.shape)
    return np.asarray(qdldl.Solver(identity, upper=True).factors()[2])


class DoubleDouble(QuasiDefinite):
    """The same factor with twice the digits, which stays stable however small the shift is.

    It takes several times as long, where pivoting can take a thousand times as long by its fill.
    """

    least_shift, doubled = 1e-12, True


class _Hessian(Backend):
    """Factors Q alone, on the same analysis, and tells whether it is definite."""

    name, exact = "ldl", True

    def __init__(self, whole: QuasiDefinite) -> None:
        self.matrix = whole.matrix.Q
        self._whole, self._padding = whole, (0, whole.matrix.n - whole.matrix.Q.n)

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        assert shift is not None
        assert free is not None
        self._whole.prepare(np.pad(shift, self._padding), np.pad(free, self._padding))
        if free.any() and self._whole.negative:
            raise Breakdown(NOT_DEFINITE)

    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        return self._whole.solve(np.pad(rhs, self._padding), tolerance)[: len(rhs)]

"""SuperLU, for nonsymmetric or indefinite matrices. It orders the others if CHOLMOD is absent."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from ...core.matrix import StoredMatrix, entry_rows, with_values
from ...core.types import Indices, Mask, Vector
from ..pattern import is_structurally_singular
from ..protocol import Breakdown, TooLarge
from .factorizing import NOT_DEFINITE, SINGULAR, Direct, Solve
from .fill import Cost, Fill, fits, predict_fill, rough_fill
from .ordered import Ordered

#: A diagonal pivot is kept unless it is this much smaller than the largest in its column.
_PIVOT_THRESHOLD = 0.01
#: With rows longer than this, the pattern of BᵀB is not worth forming.
_LONG_ROWS = 100


class SuperLU(Direct):
    """Orders the matrix once, and factors every free block in that order."""

    name = "superlu"

    def _scaled_values(self) -> Vector:
        return self.matrix.csr.data * self._row_scale[entry_rows(self.matrix.csr)]

    @cached_property
    def _diagonal_pivots(self) -> bool:
        """Whether pivots will stay on the diagonal, so that a symmetric ordering suits."""
        if self.definite:
            return True
        column_sums = self.matrix.abs_dot(self._row_scale, transpose=True)
        return bool((self._row_scale * np.abs(self.matrix.diagonal) > 0.05 * column_sums).all())

    @cached_property
    def _order(self) -> Indices:
        return fill_reducing_order(self.matrix.csr, self._diagonal_pivots)

    @cached_property
    def _ordered(self) -> Ordered:
        ordered = Ordered(self.matrix.csr, self._order, triangle=False)
        ordered.load(self._scaled_values())
        return ordered

    @cached_property
    def _fill(self) -> Fill:
        self.work.analyses += 1  # every factorization is priced first
        return predict_fill(self.matrix.pattern, lambda: self._order, self._price_with_pivoting)

    def _price_with_pivoting(self, fill: Fill) -> Cost:
        return self.price(fill if self._diagonal_pivots else Fill(2 * fill.entries, fill.flops))

    @staticmethod
    def price(fill: Fill) -> Cost:
        # Two factors with their indices, and the copy from which the pivots are read.
        size = 48 * fill.entries if fill.entries < 2**30 else np.inf
        return Cost(fill.flops / 3e9 + 1e-7 * fill.entries, size, fill.heavy)

    def cost(self) -> Cost:
        return self._price_with_pivoting(self._fill)

    def update(self, matrix: StoredMatrix) -> None:
        super().update(matrix)
        vars(self).pop("_row_scale", None)
        if "_ordered" in vars(self):
            self._ordered.load(self._scaled_values())

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        # SuperLU reads outside its arrays when a column has no row left to pivot on.
        if is_structurally_singular(self.matrix, shift, free):
            raise Breakdown(SINGULAR)
        block, unknowns = self._ordered.block(
            None if shift is None else shift * self._row_scale, free
        )
        threshold = 0.0 if self.definite else _PIVOT_THRESHOLD
        factor = _call(splu, block, permc_spec="NATURAL", diag_pivot_thresh=threshold)
        if self.definite and not (
            np.array_equal(factor.perm_r, factor.perm_c) and factor.U.diagonal().min() > 0
        ):
            raise Breakdown(NOT_DEFINITE)
        scale = self._row_scale[unknowns]
        return lambda rhs: _call(factor.solve, scale * rhs), unknowns


class Reordering(SuperLU):
    """For a matrix that lacks most of its diagonal. It serves for as long as its factors are cheap.

    One ordering for all systems has to allow for a full diagonal, which can multiply the fill many
    times. So each system B is ordered and priced by the entries that it has: whatever the pivots,
    its factors lie within that of BᵀB (George and Ng, SIAM J. Sci. Stat. Comput. 6, 1985).
    """

    def cost(self) -> Cost:
        """Each system is priced when it is known."""
        return Cost(0.0, 0.0)

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        unknowns = np.arange(self.matrix.n) if free is None else np.flatnonzero(free)
        block = self.matrix.csr if shift is None else self.matrix.csr + sparse.diags_array(shift)
        block, scale = block[unknowns][:, unknowns], self._row_scale[unknowns]
        block.data *= scale[entry_rows(block)]
        block.eliminate_zeros()
        if not self._is_cheap(block):
            self.work.factorizations -= 1
            raise TooLarge("the LU factors of this system fill in")
        if is_structurally_singular(self.matrix, shift, free):
            raise Breakdown(SINGULAR)
        self.work.analyses += 1
        factor = _call(splu, block.tocsc(), permc_spec="COLAMD")
        return lambda rhs: _call(factor.solve, scale * rhs), unknowns

    def _is_cheap(self, block: sparse.csr_array) -> bool:
        lengths = np.diff(block.indptr).astype(float)
        if lengths @ lengths > _LONG_ROWS * block.nnz:
            return False
        ones = with_values(block, np.ones(block.nnz))
        pattern = sparse.csr_array(ones.T @ ones + sparse.eye_array(len(lengths)))
        cost = self.price(rough_fill(pattern.sorted_indices()))
        return not cost.heavy and fits(cost)


def fill_reducing_order(csr: sparse.csr_array, symmetric: bool) -> Indices:
    """For pivots on the diagonal if `symmetric`, and otherwise for any. The diagonal is stored."""
    # SciPy gives an ordering only with a factor. An incomplete one that drops every entry of
    # a dominant matrix on the same pattern costs next to nothing.
    dominant = with_values(csr, np.where(entry_rows(csr) == csr.indices, 1.0, 1e-10)).tocsc()
    factor = _call(
        spilu,
        dominant,
        drop_tol=0.5,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A" if symmetric else "COLAMD",
        options={"SymmetricMode": symmetric},
    )
    return np.argsort(factor.perm_c)


def _call(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call SuperLU, whose failures SciPy tells apart only by their text."""
    try:
        return function(*arguments, **keywords)
    except (RuntimeError, SystemError) as error:
        # The count of bytes that it lacks can overflow, and then reads as "invalid arguments".
        if re.search("alloc|memory|invalid arguments", str(error), re.IGNORECASE):
            raise MemoryError(str(error)) from None
        raise Breakdown(SINGULAR) from None

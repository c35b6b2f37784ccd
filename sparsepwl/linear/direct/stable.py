"""Solves with AᵀA + diag(shift) from A itself, so that rounding grows with cond(A), not its square.

Björck, Numerical Methods for Least Squares Problems (SIAM, 1996), sections 2.5 and 6.6.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ...core.matrix import SparseMatrix, with_values
from ...core.squares import Gram
from ...core.types import Indices, Mask, Vector
from ..protocol import Breakdown, TooLarge, Work
from .factorizing import SINGULAR, Direct, Solve
from .fill import Cost, Fill, fits, reordered_envelope
from .row_blocks import triangle_by_blocks
from .superlu import SuperLU

#: The weight of the misfit in the augmented system; best near the least singular value.
_ALPHA = 1e-9
#: Modelled seconds of a factorization of a sparse A, beyond which it is not started.
_ENDLESS = 30.0
#: Up to this many entries a sparse A is treated as dense.
_SMALL = 40_000


class Stable(Direct):
    """Works on A with columns of unit length, and adds `spring` to the diagonal in those units."""

    stable = True

    def __init__(self, gram: Gram, work: Work) -> None:
        super().__init__(gram, work, True)  # type: ignore[arg-type]
        self.gram, self.spring = gram, 1e-13
        self._scale = np.where(gram.diagonal > 0, gram.diagonal, 1.0) ** -0.5

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        springs = np.full(self.gram.n, self.spring)
        super().prepare(springs if shift is None else springs + shift * self._scale**2, free)

    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        return self._scale * super().solve(self._scale * rhs, tolerance)


def stable(gram: Gram, work: Work) -> Stable:
    """QR, unless A is sparse and so is the factor of its augmented system."""
    dense, augmented = Orthogonal(gram, work), Augmented(gram, work)
    if gram.dense or (gram.m + gram.n) * gram.n <= _SMALL:
        return dense
    cost = dense.cost()
    affordable = cost.seconds <= _ENDLESS and fits(cost)
    return dense if affordable and cost.seconds < augmented.rough_cost().seconds else augmented


class Orthogonal(Stable):
    """LAPACK's QR factorization, of A or, where the free columns outnumber the rows, of Aᵀ."""

    name = "dense"

    @staticmethod
    def price(fill: Fill) -> Cost:
        return Cost(fill.flops / 1e10, 40 * fill.entries, fill.heavy)

    def cost(self) -> Cost:
        short, long = sorted((self.gram.m, self.gram.n))
        return self.price(Fill(short * long, 4.0 * long * short**2))

    @cached_property
    def _array(self) -> Vector:
        """A matrix with the same AᵀA, and no more rows than columns."""
        A = self.gram.factor
        if sparse.issparse(A) and self.gram.m > self.gram.n:
            return triangle_by_blocks(A.tocsr())[0] * self._scale
        A = (A.toarray() if sparse.issparse(A) else A) * self._scale
        return _triangle(A) if len(A) > self.gram.n else A

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        assert shift is not None
        unknowns = np.argsort(shift, kind="stable")  # heavy rows first keep Householder stable
        unknowns = unknowns if free is None else unknowns[free[unknowns]]
        block, root = self._array[:, unknowns], np.sqrt(shift[unknowns])
        if len(unknowns) <= max(2 * len(block), 200):
            return _inverse(np.vstack([block, np.diag(root)])), unknowns
        basis, factor = linalg.qr((block / root).T, mode="economic", check_finite=False)
        inner = _inverse(np.vstack([factor.T, np.eye(len(factor))]))

        def solve(rhs: Vector) -> Vector:
            inside = (rhs / root) @ basis
            outside = rhs / root - basis @ inside
            return (outside + basis @ (inner(inside) - outside @ basis)) / root

        return solve, unknowns


def _triangle(A: Vector) -> Vector:
    return linalg.qr(A, mode="r", overwrite_a=True, check_finite=False)[0][: A.shape[1]].copy()


def _inverse(A: Vector) -> Solve:
    """Applies (AᵀA)⁻¹."""
    factor = np.asfortranarray(_triangle(A))
    if not np.isfinite(factor).all():
        raise Breakdown(SINGULAR)
    return lambda rhs: linalg.lapack.dpotrs(factor, rhs)[0]


class Augmented(Stable):
    """SuperLU on [[α I, A], [Aᵀ, -shift / α]], in which a dense row of A is just one dense row."""

    name = "superlu"
    price = staticmethod(SuperLU.price)

    @cached_property
    def _lu(self) -> "_DenseRowsLast":
        A = self.gram.factor.tocsr()
        A = with_values(A, A.data * self._scale[A.indices])
        system = sparse.block_array([[_ALPHA * sparse.eye_array(A.shape[0]), A], [A.T, None]])
        return _DenseRowsLast(SparseMatrix(sparse.csr_array(system)), self.work, False)

    def rough_cost(self) -> Cost:
        """The cost of a band with the dense rows as its border, which needs no slow ordering."""
        lu = self._lu
        band = np.flatnonzero(~lu.dense_rows)
        widths = reordered_envelope(lu.matrix.pattern[band][:, band])
        return self.price(Fill.of(widths + lu.matrix.n - len(band)))

    def cost(self) -> Cost:
        if self.gram.nnz > 2e7 or (cost := self._lu.cost()).seconds > _ENDLESS:
            raise TooLarge(
                "A is too ill-conditioned to iterate on and too large to factor; add a ridge"
            )
        return cost

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        assert shift is not None
        top, lu = np.zeros(self.gram.m), self._lu
        self.work.factorizations -= 1  # the inner back end counts it
        diagonal = np.append(top, -shift / _ALPHA)
        lu.prepare(diagonal, None if free is None else np.append(top == 0, free))

        def solve(rhs: Vector) -> Vector:
            """Refined once, since putting off the dense rows lets the entries of U grow."""
            rhs = np.append(top, -rhs / _ALPHA)
            both = lu.solve(rhs, top)
            both += lu.solve(rhs - lu.matrix.dot(both) - diagonal * both, top)
            return both[len(top) :]

        return solve, None


class _DenseRowsLast(SuperLU):
    """Pivots by size, except that a dense row, which would fill the others, is a last resort."""

    _diagonal_pivots = False

    @property
    def dense_rows(self) -> Mask:
        lengths = np.diff(self.matrix.csr.indptr)
        return lengths > 5 * np.sqrt(self.matrix.n) + 10 * lengths.mean()

    @cached_property
    def _row_scale(self) -> Vector:
        return np.where(self.dense_rows, 1e-12, 1.0)

"""The change of unknowns x = S t + s that solves some rows of a matrix for one unknown each.

This is the algebra alone. Its callers choose the pivots, and decide what becomes of the bounds.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .matrix import Matrix, SparseMatrix, entry_rows, take_rows, to_csr
from .types import Indices, Mask, Vector

#: A sum within this share of its terms may be what rounding leaves of zero.
CANCELLED = 1e-14
#: The product Q S may have this many terms for each entry of Q.
_FILL = 30


class Tangled(Exception):
    """The rows' pivots form a circle or too long a chain, or would fill the matrix."""


class Substitution:
    """x = S t + s, where a row's value over its pivot takes the place of the pivot's unknown.

    The value of a fixed row is known. It goes into s, and t is one entry shorter.

    S and s come with their terms: the same sums in absolute values. What is only rounding beside
    its terms is zero, so a row that the fixed rows imply vanishes.
    """

    def __init__(
        self,
        C: Vector | sparse.csr_array,
        chosen: Indices,
        fixed: Mask | bool = False,
        longest_chain: int = 1,
        blocks: Indices | None = None,
    ) -> None:
        """Row i is solved for the unknown `chosen[i]`, or left alone if that is -1.

        Rows with the same number in `blocks` are solved together. None of them may be fixed.
        """
        self.C, self.chosen, self.taken = C, chosen, chosen >= 0
        #: The unknown of each row that is taken.
        self.own = own = chosen[self.taken]
        rows, n = to_csr(take_rows(C, self.taken)), C.shape[1]
        labels = np.arange(len(own)) if blocks is None else blocks[self.taken]
        of_unknowns, self._rows = np.full(n, -1), rows
        of_unknowns[own] = labels
        self.pivots, self._rest = rows.data[rows.indices == own[entry_rows(rows)]], rows.copy()
        self._rest.data[of_unknowns[rows.indices] == labels[entry_rows(rows)]] = 0.0
        self._rest.eliminate_zeros()
        #: The longest chain of rows in which each holds the unknown of the next.
        self.depth = _depth(self._rest[:, own], longest_chain)
        places = np.array([own, np.arange(own.size)], dtype=rows.indices.dtype)
        self._lift = sparse.csr_array((1 / self.pivots, places), shape=(n, own.size))
        #: The same without the blocks: a row's value over its pivot, in the place of its unknown.
        self._share = self._lift
        if (counts := np.bincount(labels)).max(initial=0) > 1:
            self._lift = self._inverse(labels, counts)
        self._coupling = self._lift @ self._rest
        self._fixed, stays = self.taken & fixed, np.ones(n, dtype=bool)
        stays[chosen[self._fixed]] = False
        #: For each entry of t, the entry of x whose place it has.
        self.kept, identity = np.flatnonzero(stays), sparse.eye_array(n, format="csr")
        self._kept = identity if stays.all() else identity[:, self.kept]
        start = self._kept
        if self._lift is not self._share:
            start = (
                self._without_pivots + self._lift @ sparse.diags_array(self.pivots) @ identity[own]
            )
        self.S, self.S_terms = self._back_substitute(start)

    def _inverse(self, labels: Indices, counts: Indices) -> sparse.csr_array:
        """What gives the pivots' unknowns from the values of their rows."""
        alone = np.flatnonzero(counts[labels] == 1)
        entries = [(1 / self.pivots[alone], self.own[alone], alone)]
        for label in np.flatnonzero(counts > 1):
            own = self.own[rows := np.flatnonzero(labels == label)]
            inverse = np.linalg.inv(self._rows[rows][:, own].toarray())
            entries.append((inverse.ravel(), own.repeat(len(own)), np.tile(rows, len(own))))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, np.array(places, np.int32)), shape=self._share.shape)

    @property
    def _without_pivots(self) -> sparse.csr_array:
        stays = np.ones(self.C.shape[1])
        stays[self.own] = 0.0
        return sparse.diags_array(stays, format="csr")

    @cached_property
    def T(self) -> sparse.csr_array:
        """The way back: t = T x."""
        return self._kept.T.tocsr() @ (self._without_pivots + self._share @ self._rows)

    def offset(self, values: Vector) -> tuple[Vector, Vector]:
        """s and its terms, from a value for each row of C. Only those of the fixed rows count."""
        return self._back_substitute(self._lift @ np.where(self._fixed, values, 0.0)[self.taken])

    def multipliers(self, load: Vector) -> Vector:
        """Those of the rows that are taken, where `load` is the sum of all other forces on x."""
        y = np.zeros(len(self.own))
        for _ in range(self.depth):
            y = -(load + y @ self._rest) @ self._lift
        return y

    def _back_substitute(self, t: Any) -> tuple[Any, Any]:
        """x and its terms, for a vector or for each column. A pass settles one link of a chain."""
        x, terms = t, abs(t)
        for _ in range(self.depth):
            x, terms = t - self._coupling @ x, abs(t) + abs(self._coupling) @ abs(x)
            if self.depth > 1:  # a single pass adds nothing up
                x = cancel(x, terms)
        return x, terms


class SubstitutedMatrices(Substitution):
    """A substitution with no fixed row, and the matrices of a sparse QP in the unknowns t."""

    def __init__(
        self,
        Q: Matrix,
        C: Vector | sparse.csr_array,
        chosen: Indices,
        blocks: Indices,
        longest: int,
    ) -> None:
        assert isinstance(Q, SparseMatrix)
        super().__init__(C, chosen, False, longest, blocks)
        S, lengths = self.S, np.diff(self.S.indptr)
        if lengths @ np.diff(Q.array.indptr).astype(float) > _FILL * Q.nnz:
            raise Tangled
        #: Sᵀ Q S.
        self.matrix = SparseMatrix(sparse.csr_array(S.T.tocsr() @ Q.array @ S).sorted_indices())
        self.matrix.symmetric, self.matrix.precision = True, Q.precision
        # Multigrid coarsens the first unknowns, to which the modes belong too.
        self.matrix.changed_from, self.matrix.near_nullspace = (Q, self.T), Q.near_nullspace

    def transformed(self, rows: Mask) -> Vector | sparse.csr_array:
        """These rows of C, in the unknowns t."""
        C = take_rows(self.C, rows) @ self.S
        return np.ascontiguousarray(C) if isinstance(C, np.ndarray) else C.sorted_indices()


def cancel(values: Any, terms: Any) -> Any:
    """A vector or a sparse matrix, without the entries that are only rounding of their terms."""
    if not sparse.issparse(values):
        return np.where(np.abs(values) < CANCELLED * terms, 0.0, values)
    values = sparse.csr_array(values - values.multiply(abs(values) < CANCELLED * terms))
    values.eliminate_zeros()
    return values


def _depth(uses: sparse.csr_array, most: int) -> int:
    """The longest chain of rows that use one another."""
    waiting, depth = np.ones(uses.shape[0]), 0
    while waiting.any():
        waiting, depth = np.sign(abs(uses) @ waiting), depth + 1
        if depth > most:
            raise Tangled
    return depth

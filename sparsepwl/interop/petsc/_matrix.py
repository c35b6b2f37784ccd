"""A PETSc matrix, acting on the NumPy arrays that hold this rank's part of each vector."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...core.matrix import ROUNDING_ASYMMETRY, Matrix, entry_rows
from ...core.types import Mask, Vector
from ._ranks import Ranks


class Scope(ExitStack):
    """Destroys PETSc objects, in one order on all ranks. Python would only queue them."""

    def own(self, thing: Any) -> Any:
        self.callback(thing.destroy)
        return thing


class DistributedMatrix(Matrix):
    """`mat` is an assembled AIJ matrix that stores its whole diagonal. It may be the caller's."""

    comm: Ranks

    def __init__(self, mat: Any, comm: Ranks, scope: Scope, symmetric: bool | None = None) -> None:
        self.comm = comm
        self.first, end = mat.getOwnershipRange()
        self.n, self.size = end - self.first, mat.getSize()[0]
        self._in, self._out = map(scope.own, mat.createVecs())
        self.diagonal = mat.getDiagonal(self._out).array_r.copy()
        rows = local_rows(mat)
        if comm.any(not self.diagonal.all()):
            rows = _with_diagonal(rows, self.first)
            mat = scope.own(from_rows(rows, comm))
        self.mat = mat
        np.abs(rows.data, out=rows.data)
        self._magnitudes = scope.own(from_rows(rows, comm))
        self.asymmetry = self._asymmetry() if symmetric is None else float(not symmetric)
        self.symmetric = self.asymmetry <= ROUNDING_ASYMMETRY

    def dot(self, x: Vector, transpose: bool = False) -> Vector:
        return self._apply(self.mat, x, transpose)

    def abs_dot(self, x: Vector, transpose: bool = False) -> Vector:
        return self._apply(self._magnitudes, x, transpose)

    def _apply(self, mat: Any, x: Vector, transpose: bool) -> Vector:
        (mat.multTranspose if transpose else mat.mult)(self.lend(x), self._out)
        return self._out.array_r.copy()

    def lend(self, x: Vector) -> Any:
        """x as a Vec, until the next call of this or of a product."""
        self._in.array_w[:] = x
        return self._in

    def vec(self, x: Vector) -> Any:
        """x as a new Vec."""
        return self.lend(x).copy()

    def cut_loose(self, free: Mask, diagonal: Vector, into: Any) -> None:
        """Write the couplings among the free unknowns, and this diagonal, into a duplicate."""
        self.mat.copy(into, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        into.diagonalScale(self.lend(free.astype(float)), self._in)
        into.setDiagonal(self.lend(diagonal))

    def has_pattern_of(self, other: "DistributedMatrix") -> bool:
        mine, theirs = (each.mat.getValuesCSR()[:2] for each in (self, other))
        alike = self.mat.getType() == other.mat.getType() and all(map(np.array_equal, mine, theirs))
        return not self.comm.any(not alike)

    def _asymmetry(self) -> float:
        """The largest entry of |A - Aᵀ| after scaling both sides to a unit diagonal."""
        size = np.abs(self.diagonal)
        if self.comm.any(not size.all()):
            ones = np.ones(self.n)
            size = np.where(size > 0, size, self.abs_dot(ones) + self.abs_dot(ones, True))
            size[size == 0] = 1.0
        scale = size**-0.5
        probe = scale * np.random.default_rng(self.comm.rank).uniform(1.0, 2.0, self.n)
        gap = scale * np.abs(self.dot(probe) - self.dot(probe, True))
        if self.comm.largest(gap) <= 0.1 * ROUNDING_ASYMMETRY:
            return 0.0
        with Scope() as scope:
            difference = scope.own(plus_transpose(self.mat, -1.0))
            difference.diagonalScale(self.lend(scale), self._in)
            return self.comm.largest(np.abs(local_rows(difference).data))


def local_rows(mat: Any) -> sparse.csr_array:
    """A copy of this rank's rows, with global column numbers."""
    indptr, indices, values = mat.getValuesCSR()
    return sparse.csr_array((values, indices, indptr), shape=(len(indptr) - 1, mat.getSize()[1]))


def from_rows(rows: sparse.csr_array, comm: Ranks) -> Any:
    """The square matrix of which every rank gives its rows."""
    indptr, indices = (
        each.astype(PETSc.IntType, copy=False) for each in (rows.indptr, rows.indices)
    )
    csr = indptr, indices, rows.data
    return PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=csr, comm=comm.petsc)


def plus_transpose(mat: Any, factor: float) -> Any:
    """Aᵀ + factor A, as a new matrix."""
    result = mat.transpose(PETSc.Mat())
    result.axpy(factor, mat, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    return result


def _with_diagonal(rows: sparse.csr_array, first: int) -> sparse.csr_array:
    every = np.arange(rows.shape[0], dtype=rows.indices.dtype)
    places = np.append(entry_rows(rows), every), np.append(rows.indices, first + every)
    return sparse.csr_array((np.append(rows.data, np.zeros(len(every))), places), shape=rows.shape)

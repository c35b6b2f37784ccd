"""A sparse matrix as the three arrays that the kernels take."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..core.types import Indices, Vector
from ..kernels.sparse import Compressed

#: The lengths, columns and values of a span of rows.
Part = tuple[Indices, Indices, np.ndarray]


class Rows(Compressed):
    """CSR with 32-bit indices, and the columns of a row in any order."""

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Rows":
        starts = np.ascontiguousarray(matrix.indptr, np.int32)
        columns = np.ascontiguousarray(matrix.indices, np.int32)
        return cls(starts, columns, np.ascontiguousarray(matrix.data), matrix.shape[1])

    @classmethod
    def stacked(cls, parts: list[Part], width: int) -> "Rows":
        lengths, columns, values = zip(*parts, strict=True)
        return cls(_starts(lengths), np.concatenate(columns), np.concatenate(values), width)

    @classmethod
    def packed(cls, parts: list[Part], columns: Indices, values: Vector, width: int) -> "Rows":
        """`stacked` without a copy, for parts that lie in order in these arrays. It takes both."""
        starts, end = _starts([part[0] for part in parts]), 0
        while parts:
            own = slice(end, end := end + len(parts[0][1]))
            columns[own], values[own] = parts.pop(0)[1:]
        for array in columns, values:
            array.resize(end, refcheck=False)  # no view of it is read again
        return cls(starts, columns, values, width)

    def scipy(self) -> sparse.csr_array:
        shape = len(self.starts) - 1, self.width
        return sparse.csr_array((self.values, self.columns, self.starts), shape=shape)


def _starts(lengths: Sequence[Indices]) -> Indices:
    starts = np.concatenate([np.zeros(1, np.int32), *lengths])
    return np.cumsum(starts, out=starts)


def damped_diagonal(matrix: Rows, diagonal: Vector) -> Vector:
    """What Gauss–Seidel divides by without symmetry: at least half of the row's absolute sum.

    That changes no dominant row, and keeps the sweeps stable on most others.
    """
    sizes = Rows(matrix.starts, matrix.columns, np.abs(matrix.values), matrix.width)
    return np.maximum(diagonal, 0.5 * (sizes.scipy() @ np.ones(matrix.width)))

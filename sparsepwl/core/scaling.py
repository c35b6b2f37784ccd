"""Diagonal equilibration, which makes the residual independent of the problem's units."""

import numpy as np

from .matrix import Matrix
from .types import Vector

#: At a unit diagonal, a row sum above this means that the diagonal misjudges its row.
_LOPSIDED = 1e4
_SWEEPS = 30


def equilibrate(matrix: Matrix, extra: Vector | float = 0.0) -> tuple[Vector, Vector]:
    """Row and column factors that bring |A| + diag(extra) near 1; both are 0 on an empty row."""
    return equilibrium(matrix, extra)[:2]


def equilibrium(matrix: Matrix, extra: Vector | float) -> tuple[Vector, Vector, Vector | None]:
    """Those factors, and the product of |A| and the second if it came as a by-product.

    They start from 1/√diagonal, which undoes any scaling D A D exactly and is all that a
    semidefinite matrix needs. Otherwise Sinkhorn's sweeps go on until the row and column sums
    are near 1, which also undoes a scaling of the rows alone.
    """
    comm = matrix.comm
    rows = _inverse(np.sqrt(np.abs(matrix.diagonal) + extra))
    if comm.any(not rows.all()):
        rows = np.where(rows > 0, rows, _inverse(_couplings(matrix, rows)))
        rows = np.where(rows > 0, rows, _inverse(np.sqrt(_couplings(matrix, np.ones(matrix.n)))))
    if matrix.matrix_free:  # its diagonal already stands for the size of each row
        return rows, rows, None
    if matrix.symmetric and comm.largest(rows * (sums := matrix.abs_dot(rows))) <= _LOPSIDED:
        return rows, rows, sums
    # Without a full diagonal the sweeps may have no limit, so zeros there count as small entries.
    columns, extra = rows, extra + 0.1 * _inverse(rows) ** 2 * (matrix.diagonal == 0)
    for _ in range(_SWEEPS):
        row_sums = rows * (matrix.abs_dot(columns) + extra * columns)
        column_sums = columns * (matrix.abs_dot(rows, not matrix.symmetric) + extra * rows)
        row_sums[row_sums == 0] = 1.0
        column_sums[column_sums == 0] = 1.0
        rows, columns = rows / np.sqrt(row_sums), columns / np.sqrt(column_sums)
        if comm.largest(np.abs(np.log(row_sums)) + np.abs(np.log(column_sums))) < 0.5:
            break
    return rows, columns, None


def _couplings(matrix: Matrix, weights: Vector) -> Vector:
    sums = matrix.abs_dot(weights)
    return sums if matrix.symmetric else sums + matrix.abs_dot(weights, True)


def _inverse(values: Vector) -> Vector:
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)

"""The QR factorization of a tall sparse matrix, of which only a few rows are dense at a time."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ...core.types import Vector

#: The entries of a block of rows, which stays in cache, and the fewest rows in one.
_ENTRIES, _ROWS = 2**16, 128


def triangle_by_blocks(A: sparse.csr_array, B: Vector | None = None) -> tuple[Vector, Vector]:
    """R and QᵀB, for A = Q R. Q is not kept, and R does not depend on B."""
    m, n = A.shape
    R, top = np.zeros((n, n), order="F"), np.zeros((n, 0 if B is None else B.shape[1]), order="F")
    for first in range(0, m, height := max(_ENTRIES // n, _ROWS)):
        rows = slice(first, first + height)
        block = A[rows].toarray(order="F")
        R, V, T, _ = lapack.dtpqrt(0, min(n, 16), R, block, overwrite_a=True, overwrite_b=True)
        if B is not None:
            top = lapack.dtpmqrt(0, V, T, top, B[rows], trans="T")[0]
    return R, top

"""Chooses how many threads the BLAS may use in a solve."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np
from scipy import sparse

from ..core.matrix import Matrix, SparseMatrix
from ..core.options import Options
from ..core.saddle import Saddle
from ..core.squares import Gram
from ..linear.threads import blas_threads

#: Dense least squares between these sizes is large enough to wake threads, too small to gain.
_FEW_ENTRIES, _FEW_FLOPS = 2000, 1e10
#: Sparse constraints with fewer entries make no call that would wake them.
_FEW_SPARSE = 10_000
#: Nor does a sparse matrix with this many unknowns.
_FEW_UNKNOWNS = 128


def thread_limit(matrix: Matrix, options: Options) -> AbstractContextManager[None]:
    """Between the short calls of a sparse solve, idle BLAS threads spin and slow the rest."""
    if isinstance(matrix, Saddle) and not isinstance(matrix.C, np.ndarray):
        if matrix.nnz < _FEW_SPARSE:
            return nullcontext()
        matrix = matrix.Q
    scattered = isinstance(matrix, Gram) and sparse.issparse(matrix.factor)
    if (scattered or isinstance(matrix, SparseMatrix)) and matrix.n > _FEW_UNKNOWNS:
        return blas_threads(1)
    if (
        isinstance(matrix, Gram)
        and matrix.nnz > _FEW_ENTRIES
        and matrix.nnz * min(matrix.m, matrix.n) < _FEW_FLOPS
    ):
        return blas_threads(1)  # NumPy's products and SciPy's factors have rival thread pools
    return nullcontext() if options.threads is None else blas_threads(options.threads)

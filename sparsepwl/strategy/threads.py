"""Chooses how a solve uses its threads: for the BLAS, or for passes over a sparse matrix."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np
from scipy import sparse

from ..core.matrix import Matrix, SparseMatrix
from ..core.options import Options
from ..core.saddle import Saddle
from ..core.squares import Gram
from ..linear.pool import ThreadPool, split_rows
from ..linear.protocol import Work
from ..linear.threads import blas_threads

#: Dense least squares between these sizes is large enough to wake threads, too small to gain.
_FEW_ENTRIES, _FEW_FLOPS = 2000, 1e10
#: Sparse constraints with fewer entries make no call that would wake them.
_FEW_SPARSE = 10_000
#: Nor does a sparse matrix with this many unknowns.
_FEW_UNKNOWNS = 128
#: From this many entries a single pass over a sparse matrix repays waking the threads.
_SHARED = 1_000_000


@contextmanager
def _sharing(matrix: Matrix, work: Work) -> Iterator[None]:
    pool, spans, before = ThreadPool(work), split_rows(matrix.n, matrix.nnz), matrix.in_spans
    matrix.in_spans = lambda kernel, *arguments: pool.map(kernel, spans, *arguments)
    try:
        with blas_threads(1), pool:
            yield
    finally:
        matrix.in_spans = before


def thread_limit(
    matrix: Matrix, options: Options, work: Work | None = None
) -> AbstractContextManager[None]:
    """Between the short calls of a sparse solve, idle BLAS threads spin and slow the rest."""
    if matrix.nnz >= _SHARED and matrix.is_sparse and work and work.threads > 1:
        return _sharing(matrix, work)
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

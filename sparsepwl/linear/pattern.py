"""Tests of where a matrix has its entries."""

import numpy as np
from scipy import sparse

from ..core.matrix import Matrix, StoredMatrix, entry_rows, with_values
from ..core.saddle import Saddle
from ..core.types import Indices, Mask, Vector
from ..kernels.sparse import envelope_size


def is_thin(matrix: Matrix) -> bool:
    """Whether it is a band so narrow that factoring it costs only a few products."""
    if not matrix.is_sparse or not matrix.n < matrix.nnz <= 11 * matrix.n:
        return False  # a diagonal matrix is its own preconditioner
    halves = [matrix.array] if matrix.symmetric else [matrix.array, matrix.array.tocsc()]
    return all(envelope_size(half.indptr, half.indices) <= 5 * matrix.n for half in halves)


def half_width(csr: sparse.csr_array) -> int:
    """How far from the diagonal the farthest entry is stored."""
    return int(np.abs(csr.indices - entry_rows(csr)).max(initial=0))


def is_structurally_singular(matrix: StoredMatrix, shift: Vector | None, free: Mask | None) -> bool:
    """Whether the shifted free block is singular whatever the values of its nonzero entries."""
    filled = (matrix.diagonal if shift is None else matrix.diagonal + shift) != 0
    free = np.ones(matrix.n, dtype=bool) if free is None else free
    if (filled | ~free).all():
        return False
    csr, rows = matrix.csr, entry_rows(matrix.csr)
    present = (csr.data != 0) & free[rows] & free[csr.indices]
    present[rows == csr.indices] = filled | ~free  # a fixed unknown keeps its own row
    graph = with_values(csr, present).copy()
    graph.eliminate_zeros()
    return _structural_rank(graph) < matrix.n


def _structural_rank(graph: sparse.csr_array) -> int:
    """The largest flow from a source to the rows, along entries to the columns, and on to a sink.

    SciPy's own `structural_rank` uses a matching that can run for many minutes on a KKT matrix.
    """
    from scipy.sparse.csgraph import maximum_flow

    n, entries = graph.shape[0], graph.nnz
    source, sink = 2 * n, 2 * n + 1
    heads = np.concatenate([graph.indices + n, np.full(n, sink), np.arange(n)], dtype=np.int32)
    ends = [graph.indptr, entries + 1 + np.arange(n), [len(heads)] * 2]
    edges = np.ones(len(heads), np.int32), heads, np.concatenate(ends, dtype=np.int32)
    return maximum_flow(sparse.csr_array(edges, shape=(sink + 1,) * 2), source, sink).flow_value


def same_pattern(first: Matrix, second: Matrix, dense: bool) -> bool:
    """Whether two matrices store the same positions. If `dense`, an array stores them all."""
    if type(first) is not type(second) or first.n != second.n:
        return False
    if isinstance(first, Saddle) and isinstance(second, Saddle):
        if not same_pattern(first.Q, second.Q, dense=False):
            return False
        one, other = sparse.csr_array(first.C), sparse.csr_array(second.C)
        return np.array_equal(one.indptr, other.indptr) and np.array_equal(
            one.indices, other.indices
        )
    if not first.is_stored or (dense and first.is_dense):
        return True
    one, other = first.csr, second.csr
    return np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices)


def narrow_order(saddle: sparse.csr_array, unknowns: int, widest: int) -> Indices | None:
    """An order in which no entry is farther than this from the diagonal, if one is easy to find.

    The first try keeps the unknowns as they are, with each constraint amid its own.
    """
    n = saddle.shape[0]
    rows, columns = np.repeat(np.arange(n), counts := np.diff(saddle.indptr)), saddle.indices

    def is_narrow(order: Indices) -> bool:
        places = np.argsort(order)
        return bool(np.abs(places[rows] - places[columns]).max(initial=0) <= widest)

    middles = np.bincount(rows, columns, n) / np.maximum(counts, 1)
    if is_narrow(order := np.argsort(np.append(np.arange(unknowns), middles[unknowns:]))):
        return order
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(abs(saddle))
    return order if is_narrow(order) else None


def typical_distance(array: sparse.csr_array) -> float:
    """The median distance from the diagonal, in a sample of the entries that are not on it."""
    entries = np.arange(0, array.nnz, array.nnz // 1000 | 1, dtype=array.indptr.dtype)
    distances = np.abs(array.indptr.searchsorted(entries, "right") - 1 - array.indices[entries])
    return float(np.median(distances[distances > 0])) if distances.any() else 0.0

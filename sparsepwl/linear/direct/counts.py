"""Column counts of a Cholesky factor in nearly linear time, without forming it.

Gilbert, Ng and Peyton, SIAM J. Matrix Anal. Appl. 15 (1994). Row i of the factor is a subtree of
the elimination tree, and a column's count is the number of such subtrees that contain it. Put +1
at every entry of row i, and -1 at the common ancestor of each two that follow one another in
postorder and at the parent of i; the sums over subtrees are then the counts.
"""

import numpy as np

from ...core.types import Indices
from ...kernels import sparse


def elimination_tree(indptr: Indices, indices: Indices, order: Indices) -> tuple[Indices, Indices]:
    """The parents and counts of the rows in `order`. The pattern is symmetric, with a diagonal."""
    starts, rows = np.ascontiguousarray(indptr, indices.dtype), np.ascontiguousarray(indices)
    return sparse.elimination_tree(starts, rows, np.ascontiguousarray(order, np.intp))

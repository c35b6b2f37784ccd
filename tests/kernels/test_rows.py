"""The form in which kernels take a sparse matrix, and their checks at the entry."""

import numpy as np
import pytest
from scipy import sparse

from sparsepwl.kernels import multigrid, relaxation
from sparsepwl.linear.rows import Rows
from sparsepwl.problems.graphs import bounds_graph
from tests.reference import laplacian

NONE, ONES = np.empty(0), np.ones(5)


def test_wide_strided_and_read_only_arrays_give_the_same_product():
    array, image = sparse.csr_array(laplacian(5)), np.empty(5)
    array.indptr, array.indices = array.indptr.astype(np.int64), array.indices.astype(np.int64)
    array.data, x = np.repeat(array.data, 2)[::2], np.arange(5.0) ** 2
    x.flags.writeable = False
    multigrid.product(0, 5, Rows.of(array), ONES, ONES, x, image)
    assert np.array_equal(image, array.toarray() @ x + x)


@pytest.mark.parametrize(
    "call",
    [
        lambda a: Rows(a.starts, a.columns[:-1], a.values, 5),
        lambda a: multigrid.product(0, 6, a, NONE, ONES, ONES, np.empty(5)),
        lambda a: multigrid.product(0, 5, a, ONES[:4], ONES, ONES, np.empty(5)),
        lambda a: multigrid.product(0, 5, a, NONE, ONES, ONES, np.empty(4)),
        lambda a: multigrid.restrict_to(0, 5, a, None, ONES, np.empty(5)),
        lambda a: relaxation.relax(
            0, 5, a, ONES, ONES, bounds_graph(0.0, 1.0, 0.0, 4).compiled, np.ones(5), False
        ),
    ],
    ids=["entries", "span", "shift", "result", "precision", "graph"],
)
def test_arrays_that_do_not_fit_are_refused(call):
    with pytest.raises(ValueError, match="do not fit"):
        call(Rows.of(sparse.csr_array(laplacian(5))))

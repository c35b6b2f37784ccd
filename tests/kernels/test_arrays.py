"""However a caller's arrays lie in memory, the compiled loops read them rightly or refuse them."""

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.kernels import matrix, phi
from tests.reference import laplacian

N = 144


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def reversed_in_memory(array):
    return array[::-1].copy()[::-1]


def unaligned(array):
    moved = np.ndarray(array.shape, array.dtype, bytearray(array.nbytes + 1), 1)
    moved[...] = array
    return moved


def swapped(array):
    return array.astype(array.dtype.newbyteorder())


def wide(array):
    return array.astype(np.int64) if array.dtype.kind == "i" else array


def with_arrays(A, layout):
    """The arrays are set afterward, as SciPy's constructor would tidy them."""
    A = A.copy()
    A.data, A.indices, A.indptr = map(layout, (A.data, A.indices, A.indptr))
    return A


def untidy(A):
    """Each entry is stored as two halves, in falling order, and the flags deny it."""
    A = A.copy()
    order = np.concatenate([np.arange(*ends)[::-1] for ends in zip(A.indptr, A.indptr[1:])])  # noqa: B905
    A.data, A.indices = (A.data[order] / 2).repeat(2), A.indices[order].repeat(2)
    A.indptr, A.has_canonical_format = 2 * A.indptr, True
    return A


def answers(Q, C, vector, bound):
    rows = C, None, bound[:5]
    return [
        pwl.solve(Q, vector, weights=bound, method="multilevel" if sparse.issparse(Q) else "auto"),
        pwl.solve_qp(Q, vector, ub=bound, x0=bound),
        pwl.solve_qp(Q, vector, lb=None, l1=bound, constraints=rows),
        pwl.nnls(Q, vector, ub=bound),
    ]


def data():
    C = sparse.eye_array(5, N, format="csr") + sparse.eye_array(5, N, k=3)
    return sparse.csr_array(laplacian(12, 12)), C, np.sin(np.arange(N)), np.linspace(0.1, 0.3, N)


def check_same(results, expected):
    for result, plain in zip(results, expected, strict=True):
        assert result.success
        assert np.array_equal(result.x, plain.x)


@pytest.mark.parametrize("form", ["csr", "csc", "dense"])
@pytest.mark.parametrize(
    "layout", [read_only, strided, reversed_in_memory, unaligned, swapped, wide]
)
def test_the_layout_changes_no_bit(layout, form):
    Q, C, *vectors = data()
    matrices = [A.toarray() if form == "dense" else A.asformat(form) for A in (Q, C)]
    given = [layout(A) if form == "dense" else with_arrays(A, layout) for A in matrices]
    check_same(answers(*given, *map(layout, vectors)), answers(*matrices, *vectors))


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_unsorted_and_repeated_indices_are_tidied_in_a_copy(form):
    Q, C, *vectors = data()
    given = [untidy(A.asformat(form)) for A in (Q, C)]
    before = given[0].indices.copy()
    check_same(answers(*given, *vectors), answers(Q, C, *vectors))
    assert np.array_equal(given[0].indices, before)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr"])
@pytest.mark.parametrize("index", [-1, N, 2**32 + 1])
def test_an_index_out_of_range_is_refused(index, form):
    Q, _, q, _ = data()
    Q = Q.asformat(form)
    if form == "coo":
        columns = np.append(Q.col[:-1], index)
        vars(Q).update(coords=(Q.row, columns), col=columns)  # SciPy 1.12 has no coords
    else:
        Q.indices = np.append(Q.indices[:-1], index)
    with pytest.raises(pwl.InputError, match="not a valid sparse matrix"):
        pwl.solve_qp(Q, q)


@pytest.mark.parametrize("form", ["csr", "csc", "bsr"])
@pytest.mark.parametrize(
    "damage",
    [lambda v: v[:-1], lambda v: v + 1, lambda v: v[::-1], lambda v: np.append(v[:-1], 10**9)],
)
def test_damaged_row_pointers_are_refused(damage, form):
    Q, _, q, _ = data()
    Q = Q.asformat(form)
    Q.indptr = damage(Q.indptr)
    with pytest.raises(pwl.InputError, match="not a valid sparse matrix"):
        pwl.solve_qp(Q, q)


def test_a_kernel_refuses_arrays_that_do_not_fit():
    Q, _, q, _ = data()
    with pytest.raises(ValueError, match="do not fit"):
        matrix.gradient(Q.indptr, Q.indices, Q.data, q[:-1], q)
    with pytest.raises(ValueError, match="do not fit"):
        phi.Curve(N, q, q, None).distance(q, q[:-1])


def test_every_index_and_every_value_is_inspected():
    rng = np.random.default_rng(0)
    for _ in range(300):
        rows = [rng.integers(-1, 21, length) for length in rng.integers(0, 3, 4)]
        starts, columns = np.cumsum([0, *map(len, rows)]), np.concatenate(rows)
        valid, rising = matrix.inspect(starts, np.append(columns, -1), 20)
        assert valid == all(0 <= column < 20 for column in columns)
        assert rising == all((np.diff(row) > 0).all() for row in rows)
    for bad in np.nan, np.inf, -np.inf:
        assert not any(matrix.all_finite(np.where(unit, bad, 1.0)) for unit in np.eye(19))
    assert matrix.all_finite(np.full(19, 1e308))

"""Turns what callers pass into clean arrays, or says what is wrong with it.

The results may share memory with the caller's data, so nothing downstream writes to them.
"""

import copy
import struct
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..core.errors import InputError
from ..core.matrix import DenseMatrix, Matrix, SparseMatrix, StoredMatrix, parts
from ..core.operator import Operator
from ..core.types import Indices, Vector
from ..kernels.matrix import all_finite, inspect

MatrixLike: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix
OperatorLike: TypeAlias = MatrixLike | LinearOperator
#: A square operator up to this size is applied to the identity: probing it would cost as much.
_SMALL_OPERATOR = 100
_FLOAT = np.dtype(np.float64)

#: An aggregate of multigrid has an unknown for each mode, so many more would coarsen nothing.
_MOST_MODES = 100


def as_array(name: str, value: MatrixLike) -> Vector | sparse.csr_array:
    """A finite float64 matrix: canonical CSR, or C-ordered if it is dense and mostly nonzero."""
    if isinstance(value, LinearOperator):
        raise InputError(f"{name} is a LinearOperator, but its entries are needed here")
    array = _as_csr(name, value) if _is_sparse(value) else as_floats(name, value)
    if array.shape == (0,):
        array = array.reshape(0, 0)
    if array.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has shape {array.shape}")
    if isinstance(array, np.ndarray):
        sample = array[:: len(array) // 64 + 1]
        if len(array) > 100 and np.count_nonzero(sample) < 0.1 * sample.size:
            array = sparse.csr_array(array)
        else:
            array = np.ascontiguousarray(array)
    values = array if isinstance(array, np.ndarray) else array.data
    if not all_finite(values.reshape(-1)):
        entries = sparse.coo_array(array)
        k = np.flatnonzero(~np.isfinite(entries.data))[0]
        place = f"{name}[{entries.row[k]}, {entries.col[k]}]"
        raise InputError(f"{place} is {_spelled(entries.data[k])}; every entry must be finite")
    return array


def as_matrix(name: str, value: MatrixLike) -> StoredMatrix:
    """A square matrix."""
    array = as_array(name, value)
    if array.shape[0] != array.shape[1]:
        raise InputError(f"{name} must be square, but has shape {array.shape}")
    return stored(array)


def as_square(name: str, value: OperatorLike) -> Matrix:
    """A square matrix or operator."""
    if not isinstance(value, LinearOperator):
        return as_matrix(name, value)
    n = value.shape[0]
    if value.shape != (n, n):
        raise InputError(f"{name} must be square, but has shape {value.shape}")
    check_operator(name, value)
    if n <= _SMALL_OPERATOR:
        return as_matrix(name, np.transpose([np.array(value @ unit) for unit in np.eye(n)]))
    return Operator(value)


def check_operator(name: str, operator: LinearOperator) -> None:
    """One product shows whether it is real and finite."""
    m, n = operator.shape
    as_vector(f"({name} @ x)", operator @ np.random.default_rng(0).uniform(1, 2, n), m)


def stored(array: Vector | sparse.csr_array) -> StoredMatrix:
    return DenseMatrix(array) if isinstance(array, np.ndarray) else SparseMatrix(array)


def as_vector(
    name: str, value: Any, n: int, *, scalar: bool = False, finite: bool = True
) -> Vector:
    """n floats, from a vector, a column or a row, or if `scalar` from one number."""
    if _is_sparse(value):
        if np.prod(value.shape, dtype=float) != n:
            raise InputError(f"{name} must have {n} entries, but has shape {value.shape}")
        value = as_dense(name, value)
    array = as_floats(name, value)
    single = array.ndim == 0 and (scalar or n == 1)
    if not single and array.shape not in ((n,), (n, 1), (1, n)):
        turned = name in ("b", "q", "z") and array.shape[1:] == (n,)
        hint = "; give several problems as columns" * turned
        raise InputError(f"{name} must have {n} entries, but has shape {array.shape}{hint}")
    array = array.ravel()
    if not all_finite(array) and (bad := ~np.isfinite(array) if finite else np.isnan(array)).any():
        place = name if single else f"{name}[{bad.argmax()}]"
        rule = "it must be finite" if finite else "use inf or None for no bound"
        raise InputError(f"{place} is {_spelled(array[bad.argmax()])}; {rule}")
    return _constant(array[0], n) if single else array


def as_weights(name: str, value: Any, n: int) -> Vector:
    weights = as_vector(name, value, n, scalar=True)
    if weights.min(initial=0.0) < 0:
        i = weights.argmin()
        raise InputError(f"{name} must not be negative, but is {weights[i]:g} at index {i}")
    return weights


def as_columns(name: str, value: Any, n: int) -> Vector | None:
    """An (n, k) array with k > 1, or None if the value is to be read as one vector."""
    array = value if _is_sparse(value) else as_floats(name, value)
    if array.ndim != 2 or array.shape[0] != n or array.shape[1] < 2:
        return None
    columns = as_array(name, array)
    return columns if isinstance(columns, np.ndarray) else columns.toarray()


def with_near_nullspace(matrix: Matrix, value: Any) -> Matrix:
    """The matrix, which now knows of these columns if there are any. A vector is one column."""
    if value is None:
        return matrix
    modes = as_floats("near_nullspace", as_dense("near_nullspace", value))
    columns = modes[:, None] if modes.ndim == 1 else modes
    if columns.ndim != 2 or len(columns) != matrix.n or not 0 < columns.shape[1] <= _MOST_MODES:
        raise InputError(
            f"near_nullspace must have {matrix.n} rows and 1 to {_MOST_MODES} columns, "
            f"but has shape {modes.shape}"
        )
    if (bad := np.argwhere(~np.isfinite(modes))).size:
        entry = f"near_nullspace{bad[0].tolist()} is {_spelled(modes[tuple(bad[0])])}"
        raise InputError(f"{entry}; every entry must be finite")
    matrix.near_nullspace = columns
    return matrix


def as_bounds(
    names: tuple[str, str], lower: Any, upper: Any, n: int, place: str = "index"
) -> tuple[Vector, Vector]:
    """Two vectors in order. None, alone or as an entry, is no bound."""
    if type(lower) is type(upper) is float and lower < upper:
        return _constant(lower, n), _constant(upper, n)
    lower = as_vector(names[0], _filled(lower, -np.inf), n, scalar=True, finite=False)
    upper = as_vector(names[1], _filled(upper, np.inf), n, scalar=True, finite=False)
    if (empty := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        i = empty.argmax()
        cause = (
            f"{names[0]} > {names[1]}" if lower[i] > upper[i] else "no finite value lies between"
        )
        raise InputError(
            f"{cause} at {place} {i}: {names[0]} is {lower[i]:g} and {names[1]} is {upper[i]:g}"
        )
    return lower, upper


def has_columns(value: Any, n: int) -> bool:
    """Whether it has a column for each of several problems. One row may stand for all n."""
    if type(value) is not np.ndarray and not hasattr(value, "shape"):
        if not (isinstance(value, list | tuple) and value and np.iterable(value[0])):
            return False
        value = np.empty((len(value), len([*value[0]])), bool)
    return (
        len(shape := value.shape) == 2
        and shape[1] > 1
        and (shape[0] == n or (shape[0] == 1 and shape[1] != n))
    )


def as_stacked_bounds(
    names: tuple[str, str], lower: Any, upper: Any, n: int, place: str = "index"
) -> tuple[Vector, Vector]:
    """`as_bounds`, with a row for each problem if either has a column for each."""
    if type(lower) is type(upper) is float or not (has_columns(lower, n) or has_columns(upper, n)):
        return as_bounds(names, lower, upper, n, place)
    ends = [
        as_stacked(name, _filled(value, end), n, False)
        for name, value, end in zip(names, (lower, upper), (-np.inf, np.inf), strict=True)
    ]
    lower, upper = np.array(alike(dict(zip(names, ends, strict=True))))
    for j in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all(axis=1)):
        try:
            as_bounds(names, lower[j], upper[j], n, place)
        except InputError as error:
            raise InputError(f"{error}, in column {j}") from None
    return lower, upper


def as_stacked(name: str, value: Any, n: int, finite: bool = True) -> Vector:
    """A scalar or vector as a vector, or the columns of several problems as rows."""
    if not has_columns(value, n):
        return as_vector(name, value, n, scalar=True, finite=finite)
    array = as_dense(name, value)
    if (bad := np.argwhere(~np.isfinite(array) if finite else np.isnan(array))).size:
        raise InputError(f"{name}{bad[0].tolist()} is {_spelled(array[tuple(bad[0])])}")
    return np.broadcast_to(array.T, (array.shape[1], n))


def alike(arrays: dict[str, Vector]) -> list[Vector]:
    """Each with a row for each problem, if any has. They may differ in length."""
    counts = {name: len(array) for name, array in arrays.items() if array.ndim > 1}
    if len(set(counts.values())) > 1:
        found = ", and ".join(f"{name} has {count}" for name, count in counts.items())
        raise InputError(f"the numbers of columns must agree, but {found}")
    return [np.broadcast_to(v, (*{*counts.values()}, v.shape[-1])) for v in arrays.values()]


def _constant(value: float, n: int) -> Vector:
    """As `np.broadcast_to` would give it, in a fifth of the time."""
    return np.ndarray(n, float, struct.pack("d", value), strides=(0,))


def _is_sparse(value: Any) -> bool:
    return type(value) is not np.ndarray and sparse.issparse(value)


def _filled(bound: Any, infinity: float) -> Any:
    listed = isinstance(bound, list | tuple) or getattr(bound, "dtype", None) == np.dtype(object)
    if listed and np.iterable(bound):
        return [_filled(entry, infinity) for entry in bound]
    return infinity if bound is None else bound


def _spelled(value: float) -> str:
    return "NaN" if np.isnan(value) else "infinite"


def as_floats(name: str, value: Any) -> Vector:
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value if value.flags.aligned else value.copy()
    if value is None or np.ma.is_masked(value):
        raise InputError(f"{name} is {'None' if value is None else 'masked'}; it needs numbers")
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=not array.flags.aligned)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} is not an array of real numbers: {error}") from None
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex; only real problems are solved")
    raise InputError(f"{name} must hold real numbers, not {array.dtype}")


def as_dense(name: str, value: Any) -> Any:
    """A sparse value as an array. Any other stays as it is."""
    return checked_sparse(name, value).toarray() if _is_sparse(value) else value


def checked_sparse(name: str, value: Any) -> Any:
    """A sparse value that is safe to hand to SciPy, which trusts indices. Any other stays."""
    if not _is_sparse(value):
        return value
    if value.ndim != 1:
        return _as_csr(name, value)
    try:
        if value.format == "csr":
            _checked_indices(value, 1, value.shape[0])
        entries = value.copy().tocoo()
        return sparse.coo_array((as_floats(name, entries.data), entries.coords), shape=value.shape)
    except ValueError as error:
        raise InputError(f"{name} is not a valid sparse vector: {error}") from None


def _as_csr(name: str, value: Any) -> sparse.csr_array:
    # Rebuilt around the caller's arrays: SciPy's own conversions may sort those in place, and
    # would add up duplicates in their narrow type.
    if value.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has shape {value.shape}")
    try:
        if value.format == "bsr":  # its own conversion trusts its indices
            _checked_indices(value, *np.divide(value.shape, value.blocksize).astype(int))
        if value.format not in ("csr", "csc", "coo"):
            _check_lengths(value)
            value = value.tocoo(copy=True)
        values, (rows, width) = as_floats(name, value.data), value.shape
        if value.format == "coo":
            value = sparse.csr_array((values, (value.row, value.col)), shape=value.shape)
            values = value.data
        rows, width = (rows, width) if value.format == "csr" else (width, rows)
        starts, columns, canonical = _checked_indices(value, rows, width)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name} is not a valid sparse matrix: {error}") from None
    array = copy.copy(value) if type(value) is sparse.csr_array else sparse.csr_array((rows, width))
    array.indptr, array.indices = starts, columns[: starts[-1]]
    array.data = np.ascontiguousarray(values[: starts[-1]])
    array.has_sorted_indices = array.has_canonical_format = canonical
    if not canonical:
        array = array.copy()
        array.sum_duplicates()
    if value.format == "csc":
        array = array.T.tocsr()
    array.indices, array.indptr = (_as_indices(v, starts.dtype) for v in parts(array)[1::-1])
    return array


def _check_lengths(value: Any) -> None:
    """SciPy converts these formats in compiled loops that believe their lengths."""
    if value.format == "lil":
        lengths = [*map(len, value.rows)]
        if len(lengths) != value.shape[0] or lengths != [*map(len, value.data)]:
            raise ValueError(
                "its lists of columns and of values do not fit its shape or each other"
            )
    elif value.format == "dia" and (value.data.ndim, *value.offsets.shape) != (2, len(value.data)):
        raise ValueError("it needs one offset for each diagonal")


def _checked_indices(value: Any, rows: int, width: int) -> tuple[Indices, Indices, bool]:
    """The indices of a compressed matrix, and whether they rise strictly in each row.

    The kernels rely on this check, so it believes none of the matrix's own flags.
    """
    kind = np.dtype(np.int32 if max(len(value.data), rows, width) < 2**31 else np.int64)
    starts, columns = _as_indices(value.indptr, kind), _as_indices(value.indices, kind)
    if len(starts) != rows + 1 or value.data.shape[:1] != columns.shape:
        raise ValueError("the lengths of its three arrays do not fit its shape or each other")
    valid, canonical = inspect(starts, columns, width)
    if not valid:
        raise ValueError(f"its indices must be < {width} and >= 0, and its indptr must rise from 0")
    return starts, columns, canonical


def _as_indices(given: Indices, kind: np.dtype) -> Indices:
    if given.dtype == kind and given.ndim == 1 and given.flags.c_contiguous and given.flags.aligned:
        return given
    if given.ndim != 1 or ((indices := given.astype(kind)) != given).any():
        raise ValueError("its indices are not whole numbers within its shape")
    return indices

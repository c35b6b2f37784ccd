"""The matrix of a problem: what the methods need of it, and its two stored forms."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..kernels import matrix as kernels
from .cached import cached
from .communicator import Communicator
from .types import EPSILON, Indices, Mask, Vector

#: Asymmetry up to this is rounding: refinement against the true matrix removes its effect.
ROUNDING_ASYMMETRY = 1e-13
#: Up to this size, comparing a dense matrix with its transpose is quicker than probing it.
_SMALL = 200
#: Up to this length, multiplying a vector is quicker than first asking whether it is zero.
SHORT = 2000
#: A random sample up to this length is kept. Drawing a longer one costs little beside its use.
_KEPT = 20_000


class Matrix(ABC):
    """A square matrix, known by its products and its diagonal."""

    comm = Communicator()
    #: The local number of rows.
    n: int
    diagonal: Vector
    symmetric: bool
    #: Whether `diagonal` may be only an estimate, and `abs_dot` is a lower bound.
    matrix_free = False
    #: The relative precision of the caller's entries.
    precision = EPSILON
    #: Columns that it maps nearly to zero, if the caller knows some. Only multigrid uses them.
    near_nullspace: Vector | None = None
    #: Whether it is one CSR array, and whether it is one NumPy array.
    is_sparse = is_dense = is_diagonal = False
    #: Whether it is AᵀA, kept as A. If so, `formable` says whether `formed` is affordable.
    is_gram = formable = False
    #: Whether it is [[Q, Cᵀ], [-C, 0]], and the number of rows of C.
    is_saddle, constraints = False, 0
    #: Whether its entries are at hand in this process. Only then has it `array` and `csr`.
    is_stored = False
    array: Any
    #: Canonical CSR, with every diagonal entry stored.
    csr: sparse.csr_array
    #: The number of entries, or zero if that is not known.
    nnz = 0
    #: The last equilibration of a problem with it, which the next one may share.
    scaled: tuple[Any, ...] | None = None
    #: While a run has threads, this calls `kernel(start, stop, *arguments)` on spans of its rows.
    in_spans: Callable[..., list[Any]] | None = None

    @property
    def hessian(self) -> "Matrix":
        """The Q of a saddle point matrix. Any other matrix is its own."""
        return self

    @property
    def formed(self) -> "Matrix":
        """AᵀA multiplied out. Any other matrix is formed already."""
        return self

    @abstractmethod
    def dot(self, x: Vector, transpose: bool = False) -> Vector:
        """A x, as a new array."""

    @abstractmethod
    def abs_dot(self, x: Vector, transpose: bool = False) -> Vector:
        """|A| x, as a new array."""

    @cached_property
    def transposed(self) -> "Matrix":
        raise NotImplementedError

    def sample(self, count: int, normal: bool = False) -> Vector:
        """Seeded numbers, uniform between -1 and 1 or else normal. Never write to them."""
        if (key := (count, normal)) in self._samples:
            return self._samples[key]
        generator = np.random.default_rng(self.comm.rank)
        values = generator.standard_normal(count) if normal else generator.uniform(-1, 1, count)
        if count <= _KEPT:
            self._samples[key] = values
        return values

    @cached
    def _samples(self) -> dict[tuple[int, bool], Vector]:
        return {}

    def gradient(self, x: Vector, q: Vector) -> tuple[Vector, Vector]:
        """A x + q and |A||x| + |q|."""
        if not (self.is_stored and x.size <= SHORT) and not self.comm.any(x.any()):
            return q.copy(), np.abs(q)
        return self.dot(x) + q, self.abs_dot(np.abs(x)) + np.abs(q)


class StoredMatrix(Matrix):
    """A matrix whose entries are at hand. They may be the caller's: never write to them."""

    is_stored = True
    array: Vector | sparse.csr_array
    #: The matrix that this one is after the change of unknowns t = T x, and that T.
    changed_from: "tuple[StoredMatrix, sparse.csr_array] | None" = None

    def dot(self, x: Vector, transpose: bool = False) -> Vector:
        return multiply(self.array, x, transpose)

    def abs_dot(self, x: Vector, transpose: bool = False) -> Vector:
        return multiply(self.array, x, transpose, absolute=True)

    @cached_property
    def full(self) -> Vector:
        """The matrix as a dense array."""
        return to_dense(self.array)

    @cached_property
    def asymmetry(self) -> float:
        """The largest entry of |A - Aᵀ| after scaling both sides to a unit diagonal."""
        if not self._probed_asymmetry:
            return 0.0
        scaling = sparse.diags_array(self._unit_scale())
        return float(abs(scaling @ (self.array - self.array.T) @ scaling).max())

    @cached_property
    def symmetric(self) -> bool:  # type: ignore[override]
        plainly_not = (probed := self._probed_asymmetry) > 4 * self.n * ROUNDING_ASYMMETRY
        return not probed or (not plainly_not and self.asymmetry <= ROUNDING_ASYMMETRY)

    @cached_property
    def _probed_asymmetry(self) -> float:
        """What two products with a random vector show of it, which needs no transposing."""
        if not isinstance(array := self.array, np.ndarray):
            if kernels.mirrors_itself(*parts(array)):
                return 0.0
        elif self.n <= _SMALL and not np.count_nonzero(array != array.T):
            return 0.0
        scale = self._unit_scale()
        probe = scale * (1.0 + np.random.default_rng(0).random(self.n))
        image = scale * multiply(self.array, probe)
        gap = np.abs(image - scale * multiply(self.array, probe, True)).max(initial=0.0)
        size = np.abs(image).max(initial=2.0)
        return 0.0 if gap <= 0.25 * ROUNDING_ASYMMETRY * size else float(gap / size)

    def _unit_scale(self) -> Vector:
        size = np.abs(self.diagonal)
        if not size.all():
            ones = np.ones(self.n)
            size = np.where(size > 0, size, self.abs_dot(ones) + self.abs_dot(ones, True))
            size[size == 0] = 1.0
        return 1 / np.sqrt(size)

    @cached_property
    def transposed(self) -> "StoredMatrix":
        array = self.array.T
        return DenseMatrix(array) if isinstance(array, np.ndarray) else SparseMatrix(array.tocsr())

    @cached_property
    def has_short_entries(self) -> bool:
        """Whether every entry fits in 24 bits, as small integers do."""
        values = self.array if isinstance(self.array, np.ndarray) else self.array.data
        return not (np.frexp(values)[0] * 2**24 % 1).any()

    @cached_property
    def pattern(self) -> sparse.csr_array:
        """A matrix with the stored positions of A + Aᵀ + I."""
        if self.symmetric:
            return self.csr
        ones = with_values(self.csr, np.ones(self.csr.nnz, dtype=np.int8))
        return sparse.csr_array(ones + ones.T)


class SparseMatrix(StoredMatrix):
    """A canonical CSR array."""

    is_sparse = True
    array: sparse.csr_array

    def __init__(self, array: sparse.csr_array) -> None:
        self.array, self.n, self.nnz = array, array.shape[0], int(array.indptr[-1])
        self.diagonal, self._whole_diagonal = kernels.diagonal(*parts(array))

    def dot(self, x: Vector, transpose: bool = False) -> Vector:
        if x.ndim > 1:
            return multiply(self.array, x, transpose)
        A = self.array
        if self.in_spans and not transpose:
            self.in_spans(
                kernels.row_sums, *parts(A), x.ravel(), None, sums := np.empty(self.n), None
            )
            return sums
        return kernels.product(A.indptr, A.indices, A.data, self.n, x.ravel(), transpose, False)

    def abs_dot(self, x: Vector, transpose: bool = False) -> Vector:
        if transpose or x.ndim > 1 or not self.in_spans:
            return multiply(self.array, x, transpose, absolute=True)
        self.in_spans(
            kernels.row_sums, *parts(self.array), x.ravel(), None, None, sums := np.empty(self.n)
        )
        return sums

    def gradient(self, x: Vector, q: Vector) -> tuple[Vector, Vector]:
        if x.size > SHORT and not (np.count_nonzero(x[:64]) or x.any()):
            return q.copy(), np.abs(q)
        if self.in_spans:
            both = np.empty(self.n), np.empty(self.n)
            self.in_spans(kernels.row_sums, *parts(self.array), x, q.ravel(), *both)
            return both
        return kernels.gradient(*parts(self.array), x, q.ravel())

    @cached_property
    def csr(self) -> sparse.csr_array:  # type: ignore[override]
        return self.array if self._whole_diagonal else with_diagonal(self.array)

    @property
    def is_diagonal(self) -> bool:  # type: ignore[override]
        few = self.nnz <= self.n
        return few and np.count_nonzero(self.array.data) == np.count_nonzero(self.diagonal)


class DenseMatrix(StoredMatrix):
    """A C-ordered array."""

    is_dense = True
    array: Vector

    def __init__(self, array: Vector) -> None:
        self.array, self.n, self.nnz = np.ascontiguousarray(array), len(array), array.size
        self.diagonal = array.diagonal().copy()

    def abs_dot(self, x: Vector, transpose: bool = False) -> Vector:
        # The transposed product skips the rows of fixed unknowns. Symmetry is used only once it is
        # known, since finding it out may call this.
        return super().abs_dot(x, transpose or vars(self).get("symmetric", False))

    @cached_property
    def csr(self) -> sparse.csr_array:  # type: ignore[override]
        return with_diagonal(to_csr(self.array))


def parts(array: sparse.csr_array) -> tuple[Indices, Indices, Vector]:
    """The three arrays that kernels take."""
    return array.indptr, array.indices, array.data


def from_parts(arrays: tuple[Indices, Indices, Vector], width: int) -> sparse.csr_array:
    return sparse.csr_array(arrays[::-1], shape=(len(arrays[0]) - 1, width))


def multiply(
    array: Vector | sparse.csr_array, x: Vector, transpose: bool = False, absolute: bool = False
) -> Vector:
    """array @ x or array.T @ x along the last axis of x, or the same with |array|."""
    if x.ndim > 1:
        array = abs(array) if absolute else array
        return ((array.T if transpose else array) @ x.T).T
    if not isinstance(array, np.ndarray):
        return kernels.product(
            array.indptr, array.indices, array.data, array.shape[1], x.ravel(), transpose, absolute
        )
    if absolute:
        return kernels.dense_absolute_product(array, x.ravel(), transpose)
    return x.dot(array) if transpose else array.dot(x)


def take_rows(array: Vector | sparse.csr_array, kept: Mask) -> Vector | sparse.csr_array:
    """array[kept], in a fifth of SciPy's time on a small matrix."""
    if isinstance(array, np.ndarray):
        return array[kept]
    lengths = array.indptr[1:] - array.indptr[:-1]
    entries, starts = kept.repeat(lengths), np.zeros(np.count_nonzero(kept) + 1, lengths.dtype)
    lengths[kept].cumsum(out=starts[1:])
    return from_parts((starts, array.indices[entries], array.data[entries]), array.shape[1])


def same_values(first: Any, second: Any) -> bool:
    """Whether two checked arrays, dense or CSR, store the same entries."""
    if first is second or type(first) is not type(second):
        return first is second
    pairs = (
        [(first, second)]
        if isinstance(first, np.ndarray)
        else zip(parts(first), parts(second), strict=True)
    )
    return all(u.shape == v.shape and not np.count_nonzero(u != v) for u, v in pairs)


def to_csr(array: Vector | sparse.csr_array) -> sparse.csr_array:
    if not isinstance(array, np.ndarray):
        return array
    return from_parts(kernels.compress(np.ascontiguousarray(array)), array.shape[1])


def to_dense(array: Vector | sparse.csr_array) -> Vector:
    return array if isinstance(array, np.ndarray) else array.toarray()


def is_z_matrix(matrix: StoredMatrix) -> bool:
    """Whether no entry off the diagonal is positive."""
    values = matrix.array if isinstance(matrix.array, np.ndarray) else matrix.array.data
    return bool(np.count_nonzero(values > 0) == np.count_nonzero(matrix.diagonal > 0))


def with_values(pattern: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    """Other values on the same index arrays."""
    result = copy.copy(pattern)  # ten times quicker than the constructor
    result.data = values
    return result


def with_diagonal(array: sparse.csr_array) -> sparse.csr_array:
    """A copy in which absent diagonal entries are stored zeros."""
    n, nothing = array.shape[0], (np.zeros(1, array.indptr.dtype), array.indices[:0], np.zeros(0))
    return from_parts(kernels.saddle(*parts(array), *nothing, n), n)


def entry_rows(array: sparse.csr_array) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(array.shape[0], dtype=array.indices.dtype), np.diff(array.indptr))

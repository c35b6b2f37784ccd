"""CHOLMOD's sparse Cholesky factorization, through scikit-sparse 0.4 or 0.5."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sksparse import cholmod

from ...core.matrix import StoredMatrix
from ...core.types import Indices, Mask, Vector
from ...kernels.matrix import same
from ...kernels.sparse import pin
from ..pattern import is_thin
from ..protocol import Breakdown, Work
from ..threads import blas_threads, serial_openmp
from .factorizing import NOT_DEFINITE, Direct, Solve
from .fill import Cost, Fill, predict_fill
from .ordered import Ordered
from .principal import NEARLY_ALL, Principal

#: Beyond this size a factor may outgrow 32-bit indices although its matrix does not.
_WIDE_FROM = 45_000
#: Below this many flops an entry, cutting out the free block costs more than it saves.
_THIN = 50
#: Only the large supernodes that come with this many flops, as in 3D, gain by threads.
_THREADED = 5e10
#: With this few entries, supernodes are too small to repay calling the BLAS.
_SMALL = 8000
#: How either version reports a failed allocation, or a size beyond its integers.
_NO_ROOM = "CholmodOutOfMemoryError", "CholmodTooLargeError", "CholmodOverflowError"


class _Silence:
    """Takes SuiteSparse's printf away while any thread is in CHOLMOD.

    A failed factorization is a test here, and scikit-sparse 0.5 lets CHOLMOD print about each.
    """

    def __init__(self) -> None:
        self._lock, self._inside, self._printf = threading.Lock(), 0, None
        self._get: Any = lambda: None
        self._set: Any = lambda _: None
        with suppress(OSError, AttributeError):  # SuiteSparse has these from 7, which 0.5 needs
            library, pointer = ctypes.CDLL(cholmod.__file__), ctypes.c_void_p
            self._get = ctypes.CFUNCTYPE(pointer)(("SuiteSparse_config_printf_func_get", library))
            name = "SuiteSparse_config_printf_func_set"
            self._set = ctypes.CFUNCTYPE(None, pointer)((name, library))

    def __enter__(self) -> None:
        with self._lock:
            self._printf = self._get() or self._printf
            self._inside += 1
            self._set(None)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                printf, self._printf = self._printf, None
                self._set(printf)


_SILENCE = _Silence() if hasattr(cholmod, "CholeskyFactor") else nullcontext()


@contextmanager
def _translated_errors() -> Iterator[None]:
    try:
        with _SILENCE:
            yield
    except cholmod.CholmodNotPositiveDefiniteError:
        raise Breakdown(NOT_DEFINITE) from None
    except cholmod.CholmodError as error:
        if type(error).__name__ in _NO_ROOM:
            raise MemoryError(str(error)) from None
        raise


class _Factor:
    """One symbolic analysis, and the numerical factor last made with it."""

    _NEW = hasattr(cholmod, "CholeskyFactor")

    def __init__(self, matrix: sparse.csc_array, reorder: bool, simplicial: bool = False) -> None:
        kind = np.int64 if matrix.shape[0] > _WIDE_FROM else matrix.indices.dtype
        # 0.5 refuses read-only arrays, although it only reads them.
        self._indices = [np.require(each, kind, "W") for each in (matrix.indices, matrix.indptr)]
        order = "default" if reorder else "natural"
        self._simplicial = simplicial or matrix.nnz <= _SMALL
        mode, matrix = "simplicial" if self._simplicial else "auto", self._indexed(matrix)
        with _translated_errors():
            if self._NEW:
                self._analysis = cholmod.CholeskyFactor(matrix, order=order, supernodal_mode=mode)
            else:
                self._analysis = cholmod.analyze(matrix, mode=mode, ordering_method=order)
        self._factor: Any = self._analysis

    def _indexed(self, matrix: sparse.csc_array) -> sparse.csc_array:
        matrix.indices, matrix.indptr = self._indices
        return matrix

    @property
    def order(self) -> Indices:
        return np.array(self._analysis.perm if self._NEW else self._analysis.P())

    def factorize(self, matrix: sparse.csc_array, threads: int) -> None:
        with _translated_errors(), ExitStack() as scope:
            if not self._simplicial:
                scope.enter_context(serial_openmp())
                scope.enter_context(blas_threads(threads))
            if self._NEW:
                # 0.5 leaves a factor simplicial, and would refactor it without the BLAS.
                if self._analysis.is_super:
                    self._factor = self._analysis.copy()
                self._factor.factorize(self._indexed(matrix), ldl=False)
            else:
                self._factor.cholesky_inplace(self._indexed(matrix))
        # The simplicial LDLᵀ of 0.4 accepts negative pivots.
        if not (self._factor.rcond > 0 if self._NEW else self._factor.D().min() > 0):
            raise Breakdown(NOT_DEFINITE)

    def solve(self, rhs: Vector) -> Vector:
        with _translated_errors():
            if not self._NEW:
                return self._factor(rhs)
            rhs = np.require(rhs, requirements=["C", "W"])
            if self._factor.rcond > len(rhs) * np.finfo(float).eps:
                return self._factor.solve(rhs)
            # There `solve` would warn, taking bad scaling for near singularity. Filtering that
            # out is not safe among threads, so call what it calls, for CHOLMOD's system 0, A x = b.
            return self._factor._solve_dense(rhs[:, None], 0)[:, 0]


class Cholmod(Direct):
    """Orders and analyses the whole matrix once.

    A shift rewrites the diagonal in place and refactors numerically. Pinned rows become those of
    the identity; or if that is cheaper, only the free block is factored, in the same order.
    """

    name = "cholmod"
    price = staticmethod(Principal.price)

    def __init__(self, matrix: StoredMatrix, work: Work, definite: bool) -> None:
        super().__init__(matrix, work, definite)
        self._block: tuple[Mask, _Factor] | None = None

    @cached_property
    def _csc(self) -> sparse.csc_array:
        csr = self.matrix.csr  # by symmetry these arrays are its CSC form too
        return sparse.csc_array((csr.data.copy(), csr.indices, csr.indptr), shape=csr.shape)

    @cached_property
    def _whole(self) -> _Factor:
        return _Factor(self._csc, reorder=not is_thin(self.matrix))

    @cached_property
    def _order(self) -> Indices:
        return self._whole.order

    @cached_property
    def _ordered(self) -> Ordered:
        return Ordered(self.matrix.csr, self._order, triangle=True)

    @cached_property
    def _fill(self) -> Fill:
        self.work.analyses += 1  # every factorization is priced first
        return predict_fill(self.matrix.pattern, lambda: self._order, self.price)

    def cost(self) -> Cost:
        return self.price(self._fill)

    def update(self, matrix: StoredMatrix) -> None:
        super().update(matrix)
        if "_ordered" in vars(self):
            self._ordered.load(matrix.csr.data)

    def _factorize_whole(self, shift: Vector | None, free: Mask | None, threads: int) -> Solve:
        csr, values, self._block = self.matrix.csr, self._csc.data, None
        diagonal = self.matrix.diagonal if shift is None else self.matrix.diagonal + shift
        kept = np.ones(self.matrix.n, dtype=bool) if free is None else np.ascontiguousarray(free)
        pin(csr.indptr, csr.indices, csr.data, diagonal, kept, values)
        self._whole.factorize(self._csc, threads)
        solve = self._whole.solve
        return solve if free is None else lambda rhs: solve(rhs * free)

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        threads = self.work.threads if self._fill.flops > _THREADED else 1
        entries = self.matrix.csr.nnz
        cheap = entries <= _SMALL or self._fill.flops < _THIN * (entries + 30_000)
        if free is None or cheap or free.mean() > NEARLY_ALL:
            return self._factorize_whole(shift, free, threads), None
        block, unknowns = self._ordered.block(shift, free)
        if not (self._block and same(free, self._block[0])):
            self._block = free, _Factor(block, reorder=False)
        self._block[1].factorize(block, threads)
        return self._block[1].solve, unknowns


class InCholmodOrder(Principal, Cholmod):
    """The sparse Cholesky factorization of `auto`. CHOLMOD makes the factors of large solids."""

    _most = 2e10


def order_of(pattern: sparse.csr_array) -> Indices:
    """Minimum degree, or nested dissection where that fills much. The pattern must be symmetric."""
    arrays = pattern.data.copy(), pattern.indices, pattern.indptr
    return _Factor(sparse.csc_array(arrays, shape=pattern.shape), True, simplicial=True).order

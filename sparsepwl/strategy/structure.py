"""The facts about a matrix by which a plan is chosen. Each is computed once, when first needed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import import_module
from typing import Any, cast

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from ..core.communicator import Communicator
from ..core.matrix import Matrix, SparseMatrix, StoredMatrix, is_z_matrix
from ..core.scaling import equilibrate
from ..core.types import Indices, Vector
from ..linear.direct.factorizing import Direct
from ..linear.direct.fill import Fill, rough_fill
from ..linear.direct.principal import InSuperLUOrder
from ..linear.direct.superlu import SuperLU
from ..linear.pattern import half_width, is_thin, narrow_order
from ..linear.protocol import Backend, Breakdown, LinearFailure, Work
from . import tuning

#: The rows that are sampled, and the most unknowns of a patch on which a system is solved.
_SAMPLE, _PATCH = 500, 300


@cache
def sparse_cholesky() -> type[Direct]:
    """The back end in CHOLMOD's order, or in SuperLU's where scikit-sparse cannot be imported."""
    try:
        return import_module("..linear.direct.cholmod", __package__).InCholmodOrder
    except ImportError:
        return InSuperLUOrder


@dataclass(frozen=True, eq=False)
class Structure:
    matrix: Matrix
    #: Counts the work of finding out, and holds its deadline.
    work: Work
    #: Makes the automatic back end for a matrix, for the facts that take a linear solve.
    back_end: Callable[[StoredMatrix, Work], Backend]
    #: For a saddle point matrix, the facts about Q, and what gives the back end of Q.
    of_q: "Structure | None" = None
    inner: Callable[[], Backend] | None = None
    #: What a trait has had to build for this matrix, by name.
    kept: dict[str, Any] = field(default_factory=dict)
    _factorizers: dict[bool, Direct] = field(default_factory=dict)

    @property
    def n(self) -> int:
        return self.matrix.n

    @property
    def stored(self) -> bool:
        """Whether the entries are at hand, in this process."""
        return self.matrix.is_stored

    @property
    def sparse(self) -> bool:
        return self.matrix.is_sparse

    @property
    def nnz(self) -> int:
        return self.matrix.nnz

    @property
    def _stored(self) -> StoredMatrix:
        return cast(StoredMatrix, self.matrix)

    @cached_property
    def formed(self) -> "Structure":
        """Of AᵀA as a stored matrix."""
        return Structure(self.matrix.formed, self.work, self.back_end)

    @property
    def hessian(self) -> "Structure":
        """Of the Q in a saddle point matrix. Any other matrix is its own."""
        return self.of_q or self

    @cached_property
    def gram_serves(self) -> bool:
        """Whether it is a dense AᵀA that loses too few digits to matter."""
        if not self.matrix.is_dense:
            return False
        # No run is there yet to end at the deadline, and forming the matrix has cost more.
        unhurried = replace(self, work=replace(self.work, deadline=np.inf))
        return bool(unhurried.is_positive(-tuning.WELL_CONDITIONED))

    @cached_property
    def thin(self) -> bool:
        return is_thin(self.matrix)

    @cached_property
    def banded(self) -> bool:
        """Whether it is thin, and has no far entry such as a periodic end gives."""
        return self.thin and half_width(self.matrix.array) <= tuning.BAND

    @cached_property
    def inverse_norm(self) -> float:
        """‖A⁻¹‖₁ of a small symmetric matrix at a unit diagonal, if it is definite."""
        scale = self.matrix.diagonal**-0.5
        factor, failed = lapack.dpotrf(self._stored.full * scale * scale[:, None])
        reciprocal = 0.0 if failed else lapack.dpocon(factor, 1.0)[0]
        return 1 / reciprocal if reciprocal > 0 else np.inf

    @cached_property
    def band_order(self) -> Indices | None:
        """An order that makes a small, sparse saddle point matrix a narrow band, if one does."""
        most, widest = tuning.SMALL_BAND
        fits = self.of_q and self.of_q.sparse and tuning.TINY < self.n <= most
        return narrow_order(self._stored.csr, self.hessian.n, widest) if fits else None

    @property
    def sweeps(self) -> bool:
        """Whether Gauss–Seidel sweeps can stand in for products with the matrix."""
        return self.sparse and self.nnz < 2**31 and self.matrix.symmetric

    @cached_property
    def z_matrix(self) -> bool:
        return self.stored and is_z_matrix(self._stored)

    @cached_property
    def laplacian_like(self) -> bool:
        """Whether it has short rows that are nearly dominant, with mostly negative couplings."""
        if not (self.sparse and 0 < self.nnz <= tuning.SHORT_ROW * self.n):
            return False
        return is_laplacian_like(*self._sampled_sums, self.matrix.comm)

    @cached_property
    def nearly_dominant(self) -> bool:
        """Whether the diagonal is positive, and a row's other entries add up to little more."""
        return bool(self.matrix.diagonal.min() > 0 and self._sampled_sums[1].mean() < 2.6)

    @cached_property
    def has_smooth_modes(self) -> bool:
        """Whether many rows nearly sum to zero, as those of a differential operator do."""
        return bool(np.count_nonzero(np.abs(self._sampled_sums[0]) < 0.02) > 0.25 * _SAMPLE)

    @cached_property
    def width(self) -> float:
        """How many balls of radius 6 it takes to cross the matrix's graph.

        A wide graph slows a Krylov iteration. The growth of a few balls gives the graph's
        dimension, and that gives its width.
        """
        if self.thin:
            return np.inf
        widths = []
        for rims in self._balls:
            sizes = np.cumsum([len(rim) for rim in rims])
            dimension = max(np.log2(sizes[6] / sizes[3]), 0.5) if len(sizes) > 6 else 0
            widths.append((self.n / sizes[6]) ** (1 / dimension) if dimension else 0.0)
        return float(np.median(widths))

    @cached_property
    def mixed(self) -> bool:
        """Whether it couples unknowns of several kinds, such as displacements in x and in y."""
        meshed = self.sparse and self.n > _PATCH and not self.laplacian_like
        return meshed and bool(self._response[1] > 0.1)

    @cached_property
    def softness(self) -> float:
        """How much farther a force moves its unknown once a few hundred around it are let go.

        That is a few times for a differential operator of second order, tens of times for one of
        fourth order, and without limit if there are null vectors everywhere.
        """
        return float(self._response[0])

    @cached_property
    def overlap(self) -> float:
        """The sum of the squared couplings in a typical row of a dense matrix at a unit diagonal.

        Where that is large, so is the spread of the eigenvalues.
        """
        matrix, rows = self._stored, np.random.default_rng(0).integers(self.n, size=20)
        scale = np.where(matrix.diagonal > 0, matrix.diagonal, np.inf) ** -0.5
        return float(np.median(((scale[rows, None] * matrix.array[rows] * scale) ** 2).sum(1))) - 1

    @cached_property
    def _response(self) -> Vector:
        """`softness`, and the share of a row's couplings whose unknowns do not follow its own."""
        array, found = self.matrix.array, []
        for rims in self._balls:
            patch = np.concatenate(rims)[:_PATCH]
            block = _block(array, patch)
            own, couplings = np.abs(block.diagonal()), np.abs(block[0, 1:])
            factor = lapack.dgetrf(block + np.diag(1e-10 * own))[:2]
            near = lapack.dgetrs(*factor, own * (patch == patch[0]))[0]
            smooth = lapack.dgetrs(*factor, own * near)[0]
            apart = couplings @ (smooth[1:] < 0.55 * smooth[1:].max(initial=0.0))
            found.append((near[0], apart / (couplings.sum() or 1.0)))
        return np.median(np.nan_to_num(found), axis=0)

    @cached_property
    def _balls(self) -> list[list[Indices]]:
        """For a few seeded unknowns, those at each distance from them."""
        array, balls = self.matrix.array, []
        for seed in np.random.default_rng(0).integers(self.n, size=3):
            rims, size, inside = [np.array([seed])], 1, np.zeros(self.n, dtype=bool)
            inside[seed] = True
            while len(rims) <= 6 and size < min(5000, self.n / 10):
                reached = array.indices[_entries(array, rims[-1])[0]]
                rims.append(np.unique(reached[~inside[reached]]))
                inside[rims[-1]], size = True, size + len(rims[-1])
            balls.append(rims)
        return balls

    @cached_property
    def rough_fill(self) -> Fill:
        return rough_fill(self._stored.pattern)

    def factorizer(self, definite: bool) -> Direct:
        """The sparse factorization. Its exact cost takes an ordering, which it then keeps."""
        if definite not in self._factorizers:
            kind = sparse_cholesky() if definite else SuperLU
            self._factorizers[definite] = kind(self._stored, self.work, definite)
        return self._factorizers[definite]

    @cached_property
    def nearly_monotone(self) -> bool:
        """Whether it is nearly monotone or an M-matrix, as far as one linear solve can tell."""
        verdict = self.is_positive(tuning.NEARLY)
        return (self.matrix.symmetric or not self.z_matrix) if verdict is None else verdict

    def is_positive(self, shift: float) -> bool | None:
        """Whether the shifted matrix is an M-matrix, or its symmetric part is definite."""
        matrix = self._stored
        if not (matrix.symmetric or self.z_matrix):
            matrix = SparseMatrix(csr_array(matrix.csr + matrix.csr.T) / 2)
        # These solves are no part of a step, and are not counted.
        return is_positive(matrix, self.back_end(matrix, replace(self.work)), shift)

    @cached_property
    def _sampled_sums(self) -> tuple[Vector, Vector]:
        """The sums and absolute sums of a seeded sample of rows, each over its diagonal entry."""
        matrix, rows = self._stored, np.random.default_rng(0).integers(self.n, size=_SAMPLE)
        rows = rows[matrix.diagonal[rows] > 0]
        entries, firsts = _entries(matrix.array, rows)
        values, diagonal = np.asarray(matrix.array.data)[entries], matrix.diagonal[rows]
        sums, magnitudes = (np.add.reduceat(each, firsts) for each in (values, np.abs(values)))
        return sums / diagonal, magnitudes / diagonal


def is_laplacian_like(sums: Vector, magnitudes: Vector, comm: Communicator) -> bool:
    """Whether rows are nearly dominant, with mostly negative couplings.

    Each row is given by its sum and its absolute sum, both over its diagonal entry.
    """
    count, positive = comm.sum(len(sums)), comm.sum(((magnitudes + sums) / 2 - 1).sum())
    return positive < 0.15 * count and comm.sum(np.maximum(-sums, 0).sum()) < 0.05 * count


def is_positive(matrix: StoredMatrix, linear: Backend, shift: float) -> bool | None:
    """Whether a symmetric matrix is definite, or a Z-matrix an M-matrix. None if no solve tells.

    `shift` is added to the equilibrated diagonal. A definite matrix gives a solve no breakdown, and
    an M-matrix maps some positive vector to a positive one.
    """
    rows, columns = (np.where(each > 0, each, 1.0) for each in equilibrate(matrix))
    probe = np.random.default_rng(0).standard_normal(matrix.n) if matrix.symmetric else 1.0
    try:
        linear.prepare(shift / (rows * columns), None)
        x = linear.solve(probe / rows, (1e-6 if matrix.symmetric else 0.5) / rows)
    except LinearFailure as failure:
        return False if isinstance(failure, Breakdown) else None
    return matrix.symmetric or bool((x > 0).all())


def _block(array: csr_array, rows: Indices) -> Vector:
    """The dense principal block. The entries outside it go to a column that is cut off."""
    size, entries = len(rows), _entries(array, rows)[0]
    place, block = np.full(array.shape[0], size, np.int16), np.zeros((size, size + 1))
    place[rows] = every = np.arange(size)
    lengths = array.indptr[rows + 1] - array.indptr[rows]
    block[every.repeat(lengths), place[array.indices[entries]]] = array.data[entries]
    return block[:, :size]


def _entries(array: csr_array, rows: Indices) -> tuple[Indices, Indices]:
    """Where the entries of these rows are stored, and where each row begins in that list."""
    starts = array.indptr[rows]
    lengths = array.indptr[rows + 1] - starts
    firsts = lengths.cumsum() - lengths
    return np.repeat(starts - firsts, lengths) + np.arange(lengths.sum()), firsts

"""Least squares as the one problem: its matrix is AᵀA, but it is measured against A itself."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .cached import cached
from .errors import InputError
from .matrix import DenseMatrix, Matrix, SparseMatrix, StoredMatrix, with_values
from .operator import at_most, row_norms
from .problem import Problem
from .records import replaced
from .types import EPSILON, Vector

#: The columns on which the size of AᵀA is estimated.
_SAMPLE = 64
#: Columns must be shorter than this and, unless they are zero, longer than its inverse.
RANGE = 1e150


class Gram(Matrix):
    """AᵀA, applied as two products. `abs_dot` is |A|ᵀ|A| x: the terms that these add up.

    Each product acts along the last axis.
    """

    is_gram = symmetric = True

    def __init__(
        self, factor: Vector | sparse.csr_array | sparse.csc_array | LinearOperator
    ) -> None:
        self.factor: Any = factor
        self.m, self.n = factor.shape
        self.matrix_free = isinstance(factor, LinearOperator)
        self.dense = isinstance(factor, np.ndarray)
        self._transposed: Any = factor.T
        if self.matrix_free:
            generator = np.random.default_rng(0)
            self._patterns = [generator.uniform(-1, 1, (2, size)) for size in (self.n, self.m)]
            self.diagonal = row_norms(self.backward, np.ones(self.m), generator) ** 2
        elif isinstance(factor, np.ndarray):
            self.diagonal = np.einsum("ij,ij->j", factor, factor)
        elif factor.format == "csr":
            self.diagonal = np.bincount(factor.indices, factor.data**2, self.n).astype(float)
        else:
            self.diagonal = with_values(factor, factor.data**2).T @ np.ones(self.m)

    def check_range(self, b: Vector, name: str) -> None:
        if 0 < (size := np.abs(b).max(initial=0.0)) < 1 / RANGE:
            lengths = np.sqrt(self.diagonal[self.diagonal > 0])
            if ((size * lengths < 1e-305) & (size > 1e-280 * lengths)).any():
                raise InputError(
                    f"{name} and A are so small that Aᵀ{name} underflows; rescale them"
                )

    def forward(self, x: Vector) -> Vector:
        return np.asarray(self.factor @ x.T, dtype=float).T

    def backward(self, r: Vector) -> Vector:
        return np.asarray(self._transposed @ r.T, dtype=float).T

    def abs_forward(self, x: Vector) -> Vector:
        if self.matrix_free:
            return at_most(self.forward, x, self._patterns[0])
        return (self._magnitudes[0] @ x.T).T

    def abs_backward(self, r: Vector) -> Vector:
        if self.matrix_free:
            return at_most(self.backward, r, self._patterns[1])
        return (self._magnitudes[1] @ r.T).T

    def dot(self, x: Vector, transpose: bool = False) -> Vector:
        return self.backward(self.forward(x))

    def abs_dot(self, x: Vector, transpose: bool = False) -> Vector:
        return self.abs_backward(self.abs_forward(x))

    @cached
    def _magnitudes(self) -> tuple[Any, Any]:
        A = self.factor
        if isinstance(A, np.ndarray):
            A = A if A.min(initial=0.0) >= 0 else np.abs(A)
        else:
            A = with_values(A, np.abs(A.data))
        return A, A.T

    @property
    def nnz(self) -> int:  # type: ignore[override]
        """The entries of A."""
        return self.m * self.n if self.matrix_free else self.factor.size

    @cached
    def entries(self) -> float:
        """An estimate of the entries of AᵀA, made without forming it."""
        if not sparse.issparse(self.factor) or self.n <= _SAMPLE:
            return float(self.n) ** 2
        lengths = np.diff(self.factor.tocsr().indptr).astype(float)
        if lengths @ lengths <= 3 * self.nnz:
            return float(lengths @ lengths)
        ones = with_values(self.factor, np.ones(self.nnz, dtype=bool))
        chosen = ones[:, np.random.default_rng(0).choice(self.n, _SAMPLE, replace=False)]
        return max((chosen.T.tocsr() @ ones).nnz * self.n / _SAMPLE, self.longest_row**2)

    @cached
    def longest_row(self) -> int:
        """The most entries in a row of a sparse A."""
        return int(np.diff(self.factor.tocsr().indptr).max(initial=0))

    @property
    def formable(self) -> bool:  # type: ignore[override]
        """Whether AᵀA is not much larger than A."""
        growth = 20 if sparse.issparse(self.factor) else 3
        return not self.matrix_free and self.entries <= max(growth * self.nnz, 2.5e5)

    @cached
    def formed(self) -> StoredMatrix:
        formed: StoredMatrix
        if isinstance(self.factor, np.ndarray):
            formed = DenseMatrix(self._transposed @ self.factor)
        else:
            product = self._transposed.tocsr() @ self.factor.tocsr()
            product.sort_indices()
            formed = SparseMatrix(product)
        formed.near_nullspace = self.near_nullspace
        return formed


@dataclass(frozen=True, eq=False)
class LeastSquares(Problem):
    """Minimize ½‖A x - b‖² + ½ xᵀ diag(shift) x and the energy of φ. q is -Aᵀb.

    The misfit has the ridge's rows √shift x below those of A x - b.
    """

    gram: Gram = field(kw_only=True)
    b: Vector = field(kw_only=True)
    least_squares = True

    @cached
    def _scales(self) -> tuple[Vector, Vector, None]:
        squares = self.shifted(self.gram.diagonal)
        scale = 1 / np.sqrt(np.where(squares > 0, squares, 1.0))
        return scale, scale, None

    def with_vector(self, vector: Vector) -> "LeastSquares":
        if vector.ndim == 1:
            self.gram.check_range(vector, "b")
        return replaced(self, b=vector, q=-self.gram.backward(vector))

    def image(self, x: Vector) -> Vector:
        """How the misfit changes with x."""
        top = self.gram.forward(x)
        return top if self.shift is None else np.append(top, np.sqrt(self.shift) * x, axis=-1)

    def misfit(self, x: Vector) -> Vector:
        result = self.image(x) + 0.0  # an operator may hand back its argument
        result[..., : self.gram.m] -= self.b
        return result

    def misfit_terms(self, x: Vector) -> Vector:
        """|A||x| + |b|."""
        return self.gram.abs_forward(np.abs(x)) + np.abs(self.b)

    def height(self, x: Vector) -> float:
        """The root of twice the objective, with what rounding may hide of it."""
        height = np.hypot(np.linalg.norm(self.misfit(x)), np.sqrt(2 * self.graph.energy(x)))
        return float(height + EPSILON * np.linalg.norm(self.misfit_terms(x)))

    def slope(self, misfit: Vector) -> Vector:
        """The gradient that belongs to a misfit."""
        result = self.gram.backward(misfit[..., : self.gram.m])
        if self.shift is None:
            return result
        return result + np.sqrt(self.shift) * misfit[..., self.gram.m :]

    def gradient(self, x: Vector) -> Vector:
        return self.slope(self.misfit(x)) if x.any() else self.q.copy()

    def gradient_and_terms(self, x: Vector) -> tuple[Vector, Vector]:
        return self.gradient(x), self.gradient_terms(x)

    def gradient_terms(self, x: Vector) -> Vector:
        result = self.gram.abs_backward(self.misfit_terms(x))
        return result if self.shift is None else result + self.shift * np.abs(x)

    def rounding(self, x: Vector, terms: Vector) -> Vector:
        """Most rounding enters through the misfit, and so grows with cond(A), not its square."""
        gram = self.gram
        sample = self.matrix.sample(gram.m + len(x))
        in_misfit = EPSILON * self.misfit_terms(x) * sample[: gram.m]
        sums = gram.abs_backward(np.abs(self.misfit(x)[: gram.m]))
        if self.shift is not None:
            sums += self.shift * np.abs(x)
        return gram.backward(in_misfit) + EPSILON * sums * sample[gram.m :]

    def objective(self, x: Vector, gradient: Vector) -> float:
        misfit = self.misfit(x)
        return 0.5 * float(np.vdot(misfit, misfit)) + self.energy(x)

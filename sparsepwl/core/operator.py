"""A square matrix that is known only by its products."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .errors import InputError
from .matrix import Matrix
from .types import Vector

#: Products with random signs for one estimate of the row norms, which is then within about 15 %.
_PROBES = 24


class Operator(Matrix):
    """Its diagonal is an estimate of the size of each row, unless the operator has `diagonal()`."""

    matrix_free = True

    def __init__(self, operator: LinearOperator) -> None:
        self.operator, self.n = operator, operator.shape[0]
        self._patterns = np.random.default_rng(0).uniform(-1, 1, (3, self.n))
        known = getattr(operator, "diagonal", None)
        self.diagonal = np.array(known(), dtype=float) if callable(known) else self._sizes()
        size = np.abs(self.diagonal)
        u, v = self._patterns[:2] / np.sqrt(np.where(size > 0, size, 1.0))
        forth, back = u * self.dot(v), v * self.dot(u)
        self.symmetric = bool(abs(np.sum(forth - back)) <= 1e-11 * np.linalg.norm([forth, back]))

    def dot(self, x: Vector, transpose: bool = False) -> Vector:
        try:
            return np.array(self.operator.rmatvec(x) if transpose else self.operator @ x, float)
        except NotImplementedError:  # only a certificate asks for Aᵀ, and this proves nothing
            return np.full(self.n, np.inf)

    @cached_property
    def transposed(self) -> "Operator":
        try:
            return Operator(self.operator.T)
        except NotImplementedError:
            raise InputError(
                "the matrix is a LinearOperator without rmatvec, which is needed"
            ) from None

    def abs_dot(self, x: Vector, transpose: bool = False) -> Vector:
        return at_most(lambda v: self.dot(v, transpose), x, self._patterns)

    def _sizes(self) -> Vector:
        """d with rows of unit length in d^-½ A d^-½, after Bradley and Murray, arXiv:1110.2805."""
        generator, sizes = np.random.default_rng(1), np.ones(self.n)
        for _ in range(10):
            scale = sizes**-0.5
            norms = scale * row_norms(self.dot, scale, generator, _PROBES // 2)
            sizes *= np.where(norms > 0, norms, 1.0)
            if np.abs(np.log(norms[norms > 0])).max(initial=0.0) < 2:
                break
        return sizes**0.5 * row_norms(self.dot, sizes**-0.5, generator)


def signs(generator: np.random.Generator, shape: int | tuple[int, int]) -> Vector:
    return np.where(generator.integers(2, size=shape), 1.0, -1.0)


def row_norms(
    product: Callable[[Vector], Vector],
    scale: Vector,
    generator: np.random.Generator,
    probes: int = _PROBES,
) -> Vector:
    """Estimates the lengths of the rows of A diag(scale)."""
    total = sum(product(scale * signs(generator, len(scale))) ** 2 for _ in range(probes))
    return np.sqrt(total / probes)


def at_most(product: Callable[[Vector], Vector], x: Vector, patterns: Vector) -> Vector:
    """A lower bound on |A||x|, which therefore never flatters a residual.

    The patterns lie in [-1, 1]. Unlike signs they cancel in no row, whatever its entries are.
    """
    return np.abs(np.array([product(pattern * x) for pattern in (1.0, *patterns)])).max(axis=0)

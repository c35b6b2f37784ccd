"""Conjugate gradients and GMRES, with a diagonal preconditioner unless a subclass has a better."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dscal, dtrsv

from ...core.matrix import Matrix
from ...core.types import Mask, Vector
from ...kernels.sparse import descend, turn, weighted_maximum
from ..direct.factorizing import NOT_DEFINITE
from ..pool import ThreadPool, split_rows
from ..protocol import Backend, Breakdown, SlowConvergence, Work
from .products import fastest_product

#: A budget is the number of iterations that may be spent on this many digits.
DIGITS = 12.0
#: A solve that takes this many iterations is likely to repay a faster product.
_SETTLED = 4


class Krylov(Backend):
    """Works on full vectors: the preconditioner keeps the fixed entries at zero."""

    name = "krylov"
    #: The iterations after which GMRES starts afresh on a large matrix.
    restart = 30

    def __init__(self, matrix: Matrix, work: Work, definite: bool, budget: float) -> None:
        self.matrix, self.work, self.definite, self.budget = matrix, work, definite, budget
        self.pool = ThreadPool(work)

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        self._shift, self._products = shift, 0
        self._multiply: Callable[[Vector], Vector] = self.matrix.dot
        self._free = np.ones(self.matrix.n, dtype=bool) if free is None else free
        vars(self).pop("_inverse", None)
        if self.definite and ((self._shifted_diagonal() <= 0) & self._free).any():
            raise Breakdown(NOT_DEFINITE)

    def _shifted_diagonal(self) -> Vector:
        return self.matrix.diagonal if self._shift is None else self.matrix.diagonal + self._shift

    @cached_property
    def _inverse(self) -> Vector:
        diagonal = self._shifted_diagonal()
        return self._free / np.where(diagonal != 0, diagonal, 1.0)

    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        weight = self._free / tolerance
        if weighted_maximum(np.ascontiguousarray(rhs), weight) <= 1:
            return np.zeros(len(rhs))
        with self.pool:
            return self.iterate(rhs * self._free, weight)

    def iterate(self, r: Vector, weight: Vector, goal: float = 1.0, most: float = np.inf) -> Vector:
        """Solve until the weighted residual r is within `goal`, or for `most` iterations.

        It overwrites r. A product and a preconditioned residual need last only until the next one.
        """
        return (self._cg if self.definite else self._gmres)(r, weight, goal, most)

    def _product(self, x: Vector) -> Vector:
        self.work.krylov_iterations += 1
        self._products += 1
        if self._products == _SETTLED:
            self._multiply = fastest_product(self.matrix, self._free, self.pool)
        result = self._multiply(x)
        if self._shift is not None:
            result += self._shift * x
        return result

    def _precondition(self, r: Vector) -> Vector:
        return self._inverse * r

    def _cg(self, r: Vector, weight: Vector, goal: float, most: float) -> Vector:
        """Hestenes and Stiefel, J. Res. Nat. Bur. Standards 49 (1952)."""
        x, p = np.zeros(len(r)), self._precondition(r).copy()
        rho, spans = ddot(r, p), split_rows(len(r), len(r))
        pace = Pace(rho, self.budget)
        while True:
            self.work.check_time()
            Ap = np.ascontiguousarray(self._product(p), float)
            curvature = ddot(p, Ap)
            if curvature <= 0 < rho:
                raise Breakdown(NOT_DEFINITE)
            if not (curvature and 0 < (alpha := rho / curvature) < np.inf):
                raise SlowConvergence(x)
            error, most = max(self.pool.map(descend, spans, alpha, p, Ap, weight, x, r)), most - 1
            if most <= 0 or error <= goal:
                return x
            del Ap  # the preconditioner can use its memory
            z = self._precondition(r)
            previous, rho = rho, ddot(r, z)
            if not pace.keeps_up(rho):
                raise SlowConvergence(x)
            self.pool.map(turn, spans, z, rho / previous, p)
            del z

    def _gmres(self, r: Vector, weight: Vector, goal: float, most: float) -> Vector:
        """Saad's flexible GMRES (SIAM J. Sci. Comput. 14, 1993), on the weighted rows."""
        n, weight_or_1 = len(r), np.where(weight > 0, weight, 1.0)
        restart = int(min(n, max(self.restart, 3e5 / n), max(self.budget / 4, 10), most))
        V, Z = np.empty((restart + 1, n)), np.empty((restart, n))
        x, rhs, r = np.zeros(n), r * weight, np.multiply(r, weight, out=r)
        pace = Pace(ddot(r, r), self.budget)
        while True:
            # Q rotates the Hessenberg matrix of Arnoldi's process into the triangle R.
            R, Q, norm = np.zeros((restart, restart)), np.eye(restart + 1), np.sqrt(ddot(r, r))
            np.divide(r, norm, out=V[0])
            for k in range(restart):
                self.work.check_time()
                Z[k] = self._precondition(np.divide(V[k], weight_or_1, out=Z[k]))
                v = np.multiply(self._product(Z[k]), weight, out=V[k + 1])
                h, length = _orthonormalize(v, V[: k + 1])
                h = Q[: k + 1, : k + 1] @ h
                if not 0 < (pivot := np.hypot(h[k], length)) < np.inf:
                    raise SlowConvergence(x + _combination(R, norm * Q[:k, 0], Z))
                c, s = h[k] / pivot, length / pivot
                R[:k, k], R[k, k], Q[k : k + 2] = h[:k], pivot, [[c, s], [-s, c]] @ Q[k : k + 2]
                r, most = daxpy(v, dscal(s * s, r), a=c * norm * Q[k + 1, 0]), most - 1
                if most <= 0 or max(r.max(), -r.min()) <= goal:
                    break
            x += _combination(R, norm * Q[: k + 1, 0], Z)
            if not np.isfinite(x).all():
                raise SlowConvergence(np.zeros(n))
            if most <= 0:
                return x
            np.subtract(rhs, np.multiply(self._product(x), weight, out=r), out=r)
            if max(r.max(), -r.min()) <= goal:
                return x
            if not pace.keeps_up(ddot(r, r), restart):
                raise SlowConvergence(x)


def _orthonormalize(v: Vector, basis: Vector) -> tuple[Vector, float]:
    """Gram–Schmidt in place, twice if much cancels. Returns the coefficients and the length."""
    h = np.zeros(len(basis))
    for _ in range(2):
        h += (along := basis @ v)
        v -= along @ basis
        if (length := np.sqrt(ddot(v, v))) ** 2 > 1e-4 * (along @ along):
            break
    v *= 1 / (length or 1.0)
    return h, length


def _combination(R: Vector, g: Vector, Z: Vector) -> Vector:
    """The sum of the first directions Z that leaves the least residual."""
    k = len(g)
    return dtrsv(R[:k, :k], g) @ Z[:k] if k else np.zeros(Z.shape[1])


class Pace:
    """Tells early whether an iteration will gain `DIGITS` digits within its budget."""

    def __init__(self, square: float, budget: float) -> None:
        self._first = self._least = square
        self._budget, self._iterations = budget, 0

    def keeps_up(self, square: float, iterations: int = 1) -> bool:
        self._iterations += iterations
        if not 0 < square < math.inf:
            return False
        self._least = min(self._least, square)
        gained = 0.5 * math.log10(self._first / self._least) if self._least > 0 else 0.0
        grace = self._budget * (0.1 if self._budget < 500 else 0.5)  # long runs have plateaus
        return self._iterations < grace + self._budget * gained / DIGITS

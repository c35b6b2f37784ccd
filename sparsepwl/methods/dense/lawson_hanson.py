"""Least squares of any condition, with bounds and linear constraints, on one A = Q R.

The method is Lawson and Hanson's (Solving Least Squares Problems, 1974), with the bounds of Stark
and Parker (Comput. Statist. 10, 1995). Constraints are eliminated directly, so AᵀA is never formed.
Each row of an array here belongs to one right-hand side.
"""

from functools import reduce

import numpy as np
from scipy import linalg, sparse

from ...core.matrix import to_dense
from ...core.options import Options
from ...core.problem import Problem
from ...core.residual import TINY, row_residuals
from ...core.shapes import Box
from ...core.squares import LeastSquares
from ...core.types import EPSILON, Mask, Vector
from ...kernels.lawson_hanson import lawson_hanson
from ...linear.direct.row_blocks import triangle_by_blocks
from ..checks.accept import judge
from .active_set import Found, lengths

#: The cosine that counts as a right angle. Each constraint adds as much rounding again.
_SQUARE = 16 * EPSILON
#: The share of ‖b‖ + Σ|x| within which two residuals count as the same.
_NOISE = 2 * EPSILON
#: An unknown starts free only if its column is this far from the span of those before it.
_INDEPENDENT = 1e-7
#: The minimum without bounds is a good start, unless it is this many times longer than b.
_CANCELLING = 100.0
#: The share of the misfit that rounding may hide. With more, x may have run off.
_HIDDEN = 1e-6
#: Beyond this length and its inverse, the squares of rounding errors cannot be held.
_RANGE = 1e130
#: The most entries of A, and of R and C together. The steps on so many take about a second, and
#: nothing interrupts them.
_ENTRIES, _REDUCED_ENTRIES = 10**7, 300_000
#: The steps for one right-hand side times the entries of R, which bounds that time on a larger R.
_WORK = 4 * 10**9
#: A tall sparse A with more rows times columns is not made dense.
_SPARSE_FROM = 100_000


def serves(problem: Problem, options: Options, most: float = _REDUCED_ENTRIES) -> bool:
    """Whether the method can take this problem, and the caller has asked for no other."""
    if not (isinstance(problem, LeastSquares) and isinstance(problem.graph, Box)):
        return False
    if problem.constraints and problem.constraints.weights is not None:
        return False
    gram, p = problem.gram, len(problem.constraints.lower) if problem.constraints else 0
    rows = gram.m + gram.n * (problem.shift is not None)
    small = 0 < min(rows, gram.n) * gram.n + p * (gram.n + p) <= most and rows * gram.n <= _ENTRIES
    plain = options.method == "auto" and options.linear_solver in ("auto", "dense")
    return small and plain and gram.m > 0 and not gram.matrix_free


class LawsonHanson:
    """Finds an answer and confirms it.

    x must have a small residual against A and C themselves. Besides, as in `checks/squares.py`,
    a vector within rounding of the misfit must be in balance with multipliers of the right signs.

    It works in units in which the columns of A and the rows of C have lengths near 1. Powers of 2
    keep bounds exact. In those units x is called u.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        assert isinstance(problem, LeastSquares)
        self.problem, self.options = problem, options
        A, (m, n) = problem.gram.factor, problem.gram.factor.shape
        self.by_blocks = sparse.issparse(A) and m > n and m * n > _SPARSE_FROM
        A = sparse.csr_array(A) if self.by_blocks else to_dense(A)
        C, low, high = problem.constraints or (np.zeros((0, n)), np.zeros(0), np.zeros(0))
        C, self.seen = to_dense(C), problem.shifted(problem.gram.diagonal) > 0
        self.unit = _power_of_two(_units(problem.scale, self.seen, C))
        self.row_unit = _power_of_two(np.abs(C * self.unit).max(axis=1))
        self.C = np.ascontiguousarray(C * self.unit / self.row_unit[:, None])
        self.low, self.high = low / self.row_unit, high / self.row_unit
        # An unknown that occurs nowhere stays at the origin, where no rounding can move it.
        used = (problem.gram.diagonal > 0) | C.any(axis=0)
        self.lower, self.upper = (
            np.append(np.where(used, bound, problem.origin()) / self.unit, limit)
            for bound, limit in ((problem.graph.lower, self.low), (problem.graph.upper, self.high))
        )
        if problem.shift is not None:
            ridge = np.diag(np.sqrt(problem.shift))
            A = sparse.vstack([A, ridge], format="csr") if self.by_blocks else np.vstack([A, ridge])
        self.A, self.sizes = A, abs(A)
        #: The factors of |A|ᵀ|A|, which are multiplied out if that makes it smaller.
        self.couplings = [self.sizes.T, self.sizes]
        if A.shape[0] > n:
            self.couplings = [to_dense(self.sizes.T @ self.sizes)]
        if self.by_blocks:  # its triangle stands in for it
            (A, self._own_top), m = self._by_blocks(problem.b[:, None]), n
        # Sorted rows and pivoted columns keep a heavy row's rounding out of the others.
        A = A * self.unit
        rows = np.argsort(-np.abs(A).max(axis=1), kind="stable")
        Q, R, pivots = linalg.qr(A[rows], mode="economic", pivoting=True, check_finite=False)
        self.Q, self.R = Q[np.argsort(rows)[:m]], R.take(np.argsort(pivots), axis=1)
        #: How far a change of length 1 in b can move each unknown, if all are free.
        self.spread, self.inverse = np.full(n, EPSILON**-2), np.zeros(R.T.shape)
        if len(R) == n and abs(R[-1, -1]) > EPSILON:
            inverse = linalg.lapack.dtrtri(R)[0][np.argsort(pivots)]
            if (spread := lengths(inverse)).max() < 1 / EPSILON:
                self.spread, self.inverse = spread, inverse

    def many(self, B: Vector, starts: Vector | None) -> Found:
        """Solve for each column of B, from each column of `starts`."""
        graph, (p, n), top = self.problem.graph, self.C.shape, B
        if self.by_blocks:
            own = np.array_equal(B, self.problem.b[:, None])
            top = self._own_top if own else self._by_blocks(B)[1]
        b = np.ascontiguousarray(top.T @ self.Q)
        u = self._start(b, starts)
        refined, spread, y = _descend(self.R, self.C, self.lower, self.upper, b, u)
        # A multiplier counts only at the limit whose sign it has.
        y *= u[:, n:] == np.where(y > 0, self.high, self.low)
        x = graph.project(u[:, :n] * self.unit)
        gradient, terms, height = self._measure(B, x)
        confirmed, error = self._confirm(b, u[:, :n], y, height, refined, spread)
        residual = np.zeros(len(x))
        if p:
            gradient += y @ self.C / self.unit
            terms += np.abs(y) @ np.abs(self.C) / self.unit
            residual = _largest(row_residuals(*self._misses(u[:, :n], y)))
        errors = graph.distance(x, gradient)[0]
        residual = np.maximum(residual, _largest(row_residuals(errors, terms)))
        estimate = np.clip(error / (_largest(np.abs(x)) + TINY), EPSILON, 1.0)
        # `_confirm` has tested the gap beside the misfit, and without AᵀA.
        passes = judge(self.problem, x, self.options.tol, residual=residual).accepted
        solved = confirmed & passes & (estimate > 0)
        steps = [[float(residual.max()), float(np.count_nonzero(spread[:, :n]))]]
        fun, y = 0.5 * height**2, y / self.row_unit
        return Found(x, gradient, residual, estimate, solved, fun, steps, len(x), y)

    def is_feasible(self, x: Vector) -> bool:
        """Whether each constraint holds to the tolerance."""
        misses, terms = self._misses(x[None] / self.unit, np.zeros((1, len(self.C))))
        return bool((misses <= self.options.tol * terms).all())

    def refutes(self, x: Vector, claimed: Vector) -> bool:
        """Whether the feasible x fits better than a claimed minimum, beyond all rounding."""
        margin = self.options.tol * np.linalg.norm(self.problem.b)
        theirs = np.linalg.norm(self.problem.misfit(claimed))
        return bool(self.problem.height(x) + margin < (1 - _HIDDEN) * theirs)

    def _by_blocks(self, B: Vector) -> tuple[Vector, Vector]:
        return triangle_by_blocks(self.A, np.pad(B, ((0, self.A.shape[0] - len(B)), (0, 0))))

    def _start(self, b: Vector, starts: Vector | None) -> Vector:
        """u and C u, within their bounds and limits if those can be met."""
        n = len(self.unit)
        if starts is not None:
            u = starts.T / self.unit
        elif len(self.C):
            u = np.zeros((1, n))
        else:
            u = b @ self.inverse.T
            u[~(lengths(u) <= _CANCELLING * lengths(b))] = 0.0
        u = np.ascontiguousarray(np.clip(u, self.lower[:n], self.upper[:n]))
        if not len(self.C):
            return u
        values = u @ self.C.T
        u = np.hstack([u, np.clip(values, self.low, self.high)])
        if (off := (u[:, n:] != values).any(axis=1)).any():
            # The same method brings C u and values within the limits together.
            rows = np.hstack([self.C, -np.eye(len(self.C))])
            unit = 1 / _power_of_two(lengths(rows.T))
            v, zeros = u[off] / unit, np.zeros((np.count_nonzero(off), len(rows)))
            _descend(rows * unit, rows[:0], self.lower / unit, self.upper / unit, zeros, v)
            u[off] = v * unit
        return np.array(np.broadcast_to(u, (len(b), u.shape[1])), order="C")

    def _measure(self, B: Vector, x: Vector) -> tuple[Vector, Vector, Vector]:
        """The gradient, its terms, and the root of twice the objective, all from A itself."""
        misfit = self.A @ x.T
        misfit[: len(B)] -= B
        gradient, height = misfit.T @ self.A, lengths(misfit.T)
        terms = np.abs(B, out=misfit[: len(B)]).T @ self.sizes[: len(B)]
        return gradient, terms + reduce(np.matmul, self.couplings, np.abs(x)), height

    def _misses(self, u: Vector, y: Vector) -> tuple[Vector, Vector]:
        """How far each row is from its limits, or from the one that y names; and its terms."""
        values = u @ self.C.T
        nearest = np.clip(values, self.low, self.high)
        limits = np.where(y > 0, self.high, np.where(y < 0, self.low, nearest))
        return np.abs(values - limits), np.abs(u) @ np.abs(self.C).T + np.abs(limits)

    def _confirm(
        self, b: Vector, u: Vector, y: Vector, height: Vector, refined: Vector, spread: Vector
    ) -> tuple[Mask, Vector]:
        """Whether the refined misfit shows each u to be the minimum, and the error of x.

        Beside an exact fit, y becomes zero.
        """
        graph, tol, (p, n) = self.problem.graph, self.options.tol, self.C.shape
        load, length = lengths(b) + height, lengths(refined)
        hidden = noise = _NOISE * (load + np.abs(u) @ np.ones(n))
        inexact, fixed = (length > noise)[:, None], spread == 0
        slope, terms = -(refined @ self.R) * inexact, length[:, None] * self.seen
        loose = np.zeros(len(u), dtype=bool)
        if p:
            y *= inexact
            slope, terms = slope + y @ self.C, terms + np.abs(y) @ np.abs(self.C)
            misses, sizes = self._misses(u, y)
            # The duality gap, in units of the misfit. Huge multipliers cannot pass it.
            gap = np.einsum("ij,ij->i", np.abs(y), misses + EPSILON * sizes)
            hidden = noise + gap / (height + TINY)
            weak = np.abs(y) <= (noise + _SQUARE * length)[:, None]
            loose = _largest(weak & fixed[:, n:] & (self.low < self.high))
        pulls, drift = graph.distance(u * self.unit, slope)[0], lengths(b - u @ self.R.T - refined)
        confirmed = (drift <= 2 * noise) & ~_largest(~(pulls <= 2 * (1 + p) * _SQUARE * terms))
        confirmed &= (hidden <= _HIDDEN * height) | (height + noise <= max(tol, _HIDDEN) * load)
        if not (held := (load > 1 / _RANGE) & (noise < _RANGE)).all():
            confirmed &= held | ~(b.any(axis=1) | u.any(axis=1))

        # Wedin's bound. Where rounding could free another unknown, any of them may be free.
        weak = np.abs(slope) <= noise[:, None] + _SQUARE * terms
        loose |= _largest(weak & fixed[:, :n] & graph.moves)
        spread = np.maximum(spread[:, :n], loose[:, None] * self.spread)
        change = (
            drift + noise + lengths(spread) * (_largest(pulls + _NOISE * terms) + _NOISE * height)
        )
        return confirmed, _largest(spread * self.unit) * change


def _descend(
    A: Vector, C: Vector, lower: Vector, upper: Vector, b: Vector, u: Vector
) -> tuple[Vector, Vector, Vector]:
    given = np.ascontiguousarray(A.T), C, lower, upper, b, u
    most = min(20 * len(lower) + 20, _WORK // A.size)
    return lawson_hanson(*given, most, _SQUARE, _NOISE, _INDEPENDENT)


def _units(scale: Vector, seen: Mask, C: Vector) -> Vector:
    """An unknown that A does not see gets a unit that puts it on a par with others in its rows."""
    if seen.all():
        return scale
    others = np.abs(C * (scale * seen)).max(axis=1, keepdims=True)
    ratios = np.divide(others, np.abs(C), out=np.zeros(C.shape), where=C != 0)
    return np.where(seen, scale, ratios.max(axis=0, initial=0.0))


def _power_of_two(sizes: Vector) -> Vector:
    """The nearest one, or 1 for a zero."""
    return np.ldexp(1.0, np.round(np.log2(np.where(sizes > 0, sizes, 1.0))).astype(int))


def _largest(rows: np.ndarray) -> np.ndarray:
    """The maximum of each row. NumPy is slow at this along short rows, and fast across them."""
    return np.ascontiguousarray(rows.T).max(axis=0)

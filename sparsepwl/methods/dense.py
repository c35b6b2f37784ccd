"""Active set methods for a small problem, with one right-hand side or many, and their checks.

`ActiveSet` takes any φ. Where Newton's steps stall it follows Katzenelson's path, which for a QP is
the parametric active set method. `Reduced` takes least squares with bounds, of any condition.
Both accept an answer only on its residual and its error. Each row of an array here belongs to one
right-hand side.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..core.matrix import StoredMatrix, to_dense
from ..core.options import Options
from ..core.problem import Problem
from ..core.residual import evaluate, row_residuals
from ..core.saddle import Saddle
from ..core.squares import LeastSquares
from ..core.types import EPSILON, TINY, Mask, Vector
from ..kernels.dense import Pivoting, lawson_hanson

#: The largest relative error that needs no correction, in units of `tol`, and at all.
_NEGLIGIBLE, _TRUSTED = 1e3, 1e-8
#: The largest one after a correction, for one of many right-hand sides.
_CORRECTED = 1e-6
#: The least equilibrated eigenvalue of a minimization that is safely convex.
_DEFINITE = 1e-9
#: The diagonal that keeps dependent constraints from making a system singular, and the least
#: pivot that shows them to be independent.
_SPRING, _REGULAR = 1e-13, 1e-7
#: The Gauss–Seidel sweeps that guess the segments for one of many right-hand sides.
_SWEEPS = 6
#: The cosine that counts as a right angle.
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


class Found(NamedTuple):
    """What is known of some right-hand sides."""

    x: Vector
    gradient: Vector
    residual: Vector
    error_estimate: Vector
    solved: Mask
    #: The objective, or NaN where it has not been measured.
    fun: Vector | float
    #: For each step of the longest run, its residual and how many unknowns changed segment.
    steps: list[list[float]]
    factorizations: int


class Single(NamedTuple):
    """The same for one right-hand side. Only an accepted x has an error estimate."""

    x: Vector
    gradient: Vector
    residual: float
    error_estimate: float | None
    steps: list[list[float]]
    factorizations: int


class ActiveSet:
    """The error of x is at most its `response` times the `doubt`, which the kernel reports.

    The doubt is the sum of the equilibrated errors of the rows, with what rounding may hide. With a
    definite matrix the problem is strongly monotone, so `inverse_norm`, which is ‖A⁻¹‖ at a unit
    diagonal, gives a response for any segments. Otherwise it is that of the last linear system.
    """

    def __init__(self, problem: Problem, inverse_norm: float) -> None:
        matrix, self._definite = problem.matrix, inverse_norm < np.inf
        assert isinstance(matrix, StoredMatrix)
        if self._definite:
            array, scale = matrix.full, matrix.diagonal**-0.5
            unit, self._response = scale, inverse_norm * max(scale.tolist())
        else:
            array, self._response = matrix.full.T.copy(), np.inf
            scale, unit = _units(problem, array)
        primal = problem.primal.stop or matrix.n
        #: Constraints without entries. With 1 on the diagonal, the multiplier is their violation.
        self._empty = np.zeros(0, np.intp)
        if problem.saddle:
            self._empty = primal + np.flatnonzero(~array[primal:].any(axis=1))
            array[self._empty, self._empty] = 1.0
        self._data = np.ascontiguousarray(array), scale, unit, primal, _SPRING
        self._kernel = Pivoting(*self._data)

    def one(self, problem: Problem, start: Vector | None, tol: float, most: int) -> Single:
        starts = None if start is None else np.ascontiguousarray(start)[None]
        given = problem.graph.compiled, _packed(problem.shift), problem.q.ravel()[None], starts
        enough = np.inf if self._definite else 0.0
        x, gradient, report, log = self._kernel.solve(*given, tol, most, 0, self._response, enough)
        x, gradient, steps = x[0], gradient[0], log.tolist()
        _, doubt, response, pivot, size, moved, _, count = report.tolist()[0]
        if problem.solvable:
            gradient, *measures = self._against_factor(problem, x)
            steps[-1][0], doubt = map(float, measures)
        elif problem.saddle and x[self._empty].any():  # the floor may excuse such a violation
            x[self._empty] = 0.0
            gradient, steps[-1][0] = (point := evaluate(problem, x)).gradient, point.residual
        estimate = response * doubt / (size + TINY)
        accepted = steps[-1][0] <= tol and estimate <= min(_NEGLIGIBLE * tol, _TRUSTED)
        stayed = (
            len(steps) == 1 and moved <= response * doubt and (start is not None or not x.any())
        )
        error = max(estimate, EPSILON) if accepted and pivot > _REGULAR else None
        return Single(x, gradient, steps[-1][0], error, [] if stayed else steps, int(count))

    def admits(self, problem: Problem) -> bool:
        """Whether it can judge many right-hand sides. A minimum must be safely convex."""
        array, scale = self._data[:2]
        array = array + np.diag(problem.shifted(np.zeros(len(array))))
        self._least = 0.0
        if problem.matrix.symmetric and np.isfinite(array := scale[:, None] * array * scale).all():
            self._least = np.linalg.eigvalsh(array)[0]
        # Without its q, an empty row has no scale that all right-hand sides share.
        filled = bool(array.any(axis=0).all()) and not self._empty.size
        return filled and (self._least > _DEFINITE or not problem.minimize)

    def many(self, problem: Problem, B: Vector, starts: Vector | None, options: Options) -> Found:
        """Solve for each column of B, from each column of `starts`. It needs `admits` first."""
        problem, tol = problem.with_vector(B.T), options.tol
        q, most = np.ascontiguousarray(problem.q), steps_for(problem, options)
        starts = None if starts is None else np.ascontiguousarray(starts.T)
        given = problem.graph.compiled, _packed(problem.shift), q, starts, min(tol, 4 * EPSILON)
        sweeps, enough = _SWEEPS * int(self._least > _DEFINITE), min(_NEGLIGIBLE * tol, _TRUSTED)
        x, gradient, report, log = Pivoting(*self._data).solve(
            *given, most, sweeps, self._response, enough
        )
        residual, doubt, response, _, size, _, _, count = report.T
        if problem.solvable:
            gradient, residual, doubt = self._against_factor(problem, x)
            # The error in ‖A x - b‖ is at most the gradient over the least singular value.
            tol = min(tol, max(tol * np.sqrt(self._least), 2 * EPSILON))
        estimate = np.maximum(response * doubt / (size + TINY), EPSILON)
        solved = (residual <= tol) & (estimate <= _CORRECTED)
        return Found(
            x, gradient, residual, estimate, solved, np.nan, log.tolist(), int(count.sum())
        )

    def _against_factor(self, problem: Problem, x: Vector) -> tuple[Vector, Vector, Vector]:
        """The gradient, residual and doubt of least squares, from A itself and not from AᵀA."""
        gradient, terms = problem.gradient(x), problem.gradient_terms(x)
        terms += np.abs(problem.graph.balance(problem.graph.segments(x), x, np.zeros(x.shape)))
        errors, unheld = problem.graph.distance(x, gradient)
        doubt = (errors + EPSILON * terms * unheld) @ self._data[1]
        return gradient, row_residuals(errors, terms).max(axis=-1), doubt


def steps_for(problem: Problem, options: Options) -> int:
    """Enough steps for a path on which each unknown turns a few corners."""
    return int(min(options.max_iter, 3 * problem.matrix.n + 25))


def _units(problem: Problem, array: Vector) -> tuple[Vector, Vector]:
    """The scales of the rows and the unknowns. With curvature in every x, Q gives them."""
    matrix = problem.matrix
    if not (isinstance(matrix, Saddle) and (matrix.Q.diagonal > 0).all()):
        return problem.scale, problem.unit
    scale, n = np.empty(matrix.n), matrix.Q.n
    scale[:n] = matrix.Q.diagonal**-0.5
    lengths = _lengths(array[n:, :n] * scale[:n])
    scale[n:] = 1 / np.where(lengths > 0, lengths, 1.0)
    return scale, scale


def _packed(vector: Vector | None) -> Vector | None:
    return None if vector is None else np.ascontiguousarray(vector)


class Reduced:
    """Lawson and Hanson's method (Solving Least Squares Problems, 1974) on one A = Q R.

    The bounds are those of Stark and Parker (Comput. Statist. 10, 1995). An answer is judged by the
    residual against A itself, and as in `squares`, by a vector within rounding of the misfit that
    is orthogonal to the free columns and pulls no fixed one away.

    It works in units in which the columns have lengths near 1. Powers of 2 keep bounds exact.
    """

    def __init__(self, problem: LeastSquares, options: Options) -> None:
        self.problem, self.options = problem, options
        self.unit = 2 ** np.round(np.log2(problem.scale))
        # The unknown of a zero column stays at the origin, where no rounding can move it.
        self.lower, self.upper = (
            np.where(problem.gram.diagonal > 0, bound, problem.origin()) / self.unit
            for bound in (problem.graph.lower, problem.graph.upper)
        )
        A, (m, n) = to_dense(problem.gram.factor), problem.gram.factor.shape
        if problem.shift is not None:
            A = np.vstack([A, np.diag(np.sqrt(problem.shift))])
        self.A, self.sizes = A, np.abs(A)
        #: The factors of |A|ᵀ|A|, which are multiplied out if that makes it smaller.
        self.couplings = [self.sizes.T @ self.sizes] if len(A) > n else [self.sizes.T, self.sizes]
        # Sorted rows and pivoted columns keep a heavy row's rounding out of the others.
        A = A * self.unit
        rows = np.argsort(-np.abs(A).max(axis=1), kind="stable")
        Q, R, pivots = linalg.qr(A[rows], mode="economic", pivoting=True, check_finite=False)
        self.Q, self.R = Q[np.argsort(rows)[:m]], R.take(np.argsort(pivots), axis=1)
        left, values, directions = linalg.svd(self.R, lapack_driver="gesvd", full_matrices=False)
        regular = len(values) == n and values[-1] > EPSILON
        #: How far a change of length 1 in b can move each unknown, if all are free.
        self.spread = _lengths(directions.T / values) if regular else np.full(n, EPSILON**-2)
        self.inverse = (directions.T / values) @ left.T if regular else np.zeros(self.R.T.shape)

    def many(self, B: Vector, starts: Vector | None) -> Found:
        """Solve for each column of B, from each column of `starts`."""
        b, most = B.T @ self.Q, int(min(self.options.max_iter, 20 * len(self.unit) + 20))
        if starts is None:
            y = b @ self.inverse.T
            y[~(_lengths(y) <= _CANCELLING * _lengths(b))] = 0.0
        else:
            y = starts.T / self.unit
        y = np.ascontiguousarray(np.clip(y, self.lower, self.upper))
        given = np.ascontiguousarray(self.R), self.lower, self.upper, np.ascontiguousarray(b), y
        refined, spread = lawson_hanson(*given, most, _SQUARE, _NOISE, _INDEPENDENT)
        x = self.problem.graph.project(y * self.unit)
        gradient, height, residual = self._measure(B, x)
        confirmed, error = self._confirm(b, y, x, height, refined, spread)
        estimate = np.clip(error / (_largest(np.abs(x)) + TINY), EPSILON, 1.0)
        solved = confirmed & (residual <= self.options.tol) & (estimate > 0)
        steps = [[float(residual.max()), float(np.count_nonzero(spread))]]
        return Found(x, gradient, residual, estimate, solved, 0.5 * height**2, steps, len(x))

    def _measure(self, B: Vector, x: Vector) -> tuple[Vector, Vector, Vector]:
        """The gradient, the root of twice the objective, and the residual, all from A itself."""
        misfit = self.A @ x.T
        misfit[: len(B)] -= B
        gradient, height = misfit.T @ self.A, _lengths(misfit.T)
        terms = np.abs(B, out=misfit[: len(B)]).T @ self.sizes[: len(B)]
        terms += reduce(np.matmul, self.couplings, np.abs(x))
        errors = self.problem.graph.distance(x, gradient)[0]
        return gradient, height, _largest(row_residuals(errors, terms))

    def _confirm(
        self, b: Vector, y: Vector, x: Vector, height: Vector, refined: Vector, spread: Vector
    ) -> tuple[Mask, Vector]:
        """Whether the refined residual shows each x to be the minimum, and the error of x."""
        graph, tol = self.problem.graph, self.options.tol
        load, length = _lengths(b) + height, _lengths(refined)
        noise = _NOISE * (load + np.abs(y) @ np.ones(y.shape[1]))
        slope = -(refined @ self.R) * (length > noise)[:, None]
        pulls = _largest(graph.distance(x, slope)[0])
        drift = _lengths(b - y @ self.R.T - refined)
        confirmed = (drift <= 2 * noise) & (pulls <= 2 * _SQUARE * length)
        confirmed &= (noise <= _HIDDEN * height) | (height + noise <= max(tol, _HIDDEN) * load)
        if not (held := (load > 1 / _RANGE) & (noise < _RANGE)).all():
            confirmed &= held | ~(b.any(axis=1) | y.any(axis=1))

        # Wedin's bound. Where rounding could free another unknown, any of them may be free.
        loose = (np.abs(slope) <= (noise + _SQUARE * length)[:, None]) & (spread == 0) & graph.moves
        spread = np.where(_largest(loose)[:, None], self.spread, spread)
        change = drift + noise + _lengths(spread) * (pulls + _NOISE * height)
        return confirmed, _largest(spread * self.unit) * change


def _largest(rows: np.ndarray) -> np.ndarray:
    """The maximum of each row. NumPy is slow at this along short rows, and fast across them."""
    return np.ascontiguousarray(rows.T).max(axis=0)


def _lengths(rows: Vector) -> Vector:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))

"""An active set method for a small problem, with one right-hand side or many, and its checks.

`ActiveSet` takes any φ. Where Newton's steps stall it follows Katzenelson's path, which for a QP is
the parametric active set method. An answer needs a small error, and must pass `accept`. Each row
of an array here belongs to one right-hand side.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.matrix import StoredMatrix
from ...core.options import Options
from ...core.problem import Problem
from ...core.residual import row_residuals
from ...core.saddle import Constrained, Saddle
from ...core.types import EPSILON, TINY, Indices, Mask, Vector
from ...kernels.dense import Pivoting
from ..checks.accept import judge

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
    multipliers: Vector | float = 0.0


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

    def __init__(self, problem: Problem, inverse_norm: float, order: Indices | None = None) -> None:
        """In the `order`, if there is one, the matrix is a thin band."""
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
        self._data = np.ascontiguousarray(array), scale, unit, primal, _SPRING, order
        self._kernel = Pivoting(*self._data)

    def one(self, problem: Problem, start: Vector | None, tol: float, most: int) -> Single:
        starts = None if start is None else np.ascontiguousarray(start)[None]
        given = problem.graph.compiled, _packed(problem.shift), problem.q.ravel()[None], starts
        enough = np.inf if self._definite else 0.0
        x, gradient, report, log = self._kernel.solve(*given, tol, most, 0, self._response, enough)
        x, gradient, steps = x[0], gradient[0], log.tolist()
        _, doubt, response, pivot, size, moved, _, count = report.tolist()[0]
        residual = steps[-1][0]
        if problem.least_squares:
            gradient, *measures = self._against_factor(problem, x)
            residual, doubt = map(float, measures)
        elif self._empty.size and x[self._empty].any():  # such a violation is no multiplier
            x[self._empty] = 0.0
            gradient = problem.gradient(x)
        estimate = response * doubt / (size + TINY)
        accurate = estimate <= min(_NEGLIGIBLE * tol, _TRUSTED) and pivot > _REGULAR
        # The kernel knows nothing of the gap, so with constraints its residual only rejects.
        known = None if problem.saddle and accurate and residual <= tol else residual
        accepted, steps[-1][0] = judge(problem, x, tol, gradient, known)
        stayed = (
            len(steps) == 1 and moved <= response * doubt and (start is not None or not x.any())
        )
        error = max(estimate, EPSILON) if accepted and accurate else None
        return Single(x, gradient, steps[-1][0], error, [] if stayed else steps, int(count))

    def admits(self, problem: Problem) -> bool:
        """Whether it can judge many right-hand sides. A minimum must be safely convex."""
        array, scale = self._data[:2]
        array = array + np.diag(problem.shifted(np.zeros(len(array))))
        self._least = 0.0
        if problem.matrix.symmetric and np.isfinite(array := scale[:, None] * array * scale).all():
            self._least = np.linalg.eigvalsh(array)[0]
        if isinstance(problem, Constrained) and not _is_convex(problem.objective_part, array):
            return False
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
        if problem.least_squares:
            gradient, residual, doubt = self._against_factor(problem, x)
            # The error in ‖A x - b‖ is at most the gradient over the least singular value.
            tol = min(tol, max(tol * np.sqrt(self._least), 2 * EPSILON))
        estimate = np.maximum(response * doubt / (size + TINY), EPSILON)
        solved = (estimate <= _CORRECTED) & judge(problem, x, tol, residual=residual).accepted
        if problem.saddle and solved.any():  # the kernel knows nothing of the gap
            rest = replace(problem.of(solved), q=q[solved])
            verdict = judge(rest, x[solved], tol, gradient[solved])
            residual[solved], solved[solved.copy()] = verdict.residual, verdict.accepted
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


def _is_convex(given: Problem, array: Vector) -> bool:
    """Whether the Q at the top of this saddle point matrix is plainly semidefinite."""
    if given.convex or given.least_squares:
        return True
    Q = array[: given.matrix.n, : given.matrix.n]
    scale = np.where(Q.diagonal() > 0, Q.diagonal(), TINY) ** -0.5
    scaled = scale[:, None] * Q * scale
    return bool(np.abs(scaled).max() < 2 and np.linalg.eigvalsh(scaled)[0] > -_DEFINITE)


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
    sizes = lengths(array[n:, :n] * scale[:n])
    scale[n:] = 1 / np.where(sizes > 0, sizes, 1.0)
    return scale, scale


def _packed(vector: Vector | None) -> Vector | None:
    return None if vector is None else np.ascontiguousarray(vector)


def lengths(rows: Vector) -> Vector:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))

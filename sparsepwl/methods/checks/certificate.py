"""Proofs that a problem has no solution (Farkas's lemma).

A certificate y makes yᵀ(A x + q + φ(x)) negative for every x at which φ is defined, although it
must be zero at a solution. So y points only where the force of φ is limited. For a QP it also has
A y = 0, so the objective falls along it for ever.
"""

import numpy as np

from ...core.matrix import StoredMatrix
from ...core.problem import Problem
from ...core.residual import RESIDUE, surrounding
from ...core.result import Status
from ...core.saddle import Constrained
from ...core.types import EPSILON, Vector
from ..newton.null_vectors import balanced, polished
from ..run import Outcome, Run

#: What should vanish in a row of Aᵀy may be this large beside that row of |A|ᵀ|y|.
_NULL = 32 * EPSILON
#: A direction that is this near to a certificate is worth polishing, and so is a ray that is
#: only this near beside constraints, whose back ends have a larger shift.
_PROMISING, _ROUGH = 1e-9, 1e-6
#: What should be negative must be this far below zero, beside its terms.
_NEGATIVE = 1e-12
#: Steps of inverse iteration that polish a direction. One of least squares follows them.
_POLISH = 3


def refute(run: Run, y: Vector) -> Outcome | None:
    """The proof that y gives, once cleaned of its rounding errors, if it gives one."""
    return next(filter(None, (_refute_part(run, part) for part in run.problem.parts(y))), None)


def _refute_part(run: Run, y: Vector) -> Outcome | None:
    problem, y = run.problem, _recession(run.problem, y)
    size = np.abs(y) / problem.scale
    if problem.least_squares or not 0 < (largest := problem.comm.largest(size)) < np.inf:
        return None
    null_vectors_differ = not (problem.matrix.symmetric or problem.saddle)
    for noise in 1e-7, 1e-13, 0.0:
        cleaned = y * (size > noise * largest)
        if noise == 0.0 and null_vectors_differ and _is_null(problem, cleaned):
            # x drifts along a right null vector, but the proof is the left one.
            cleaned = polished(run, cleaned * problem.scale / problem.unit)
        if proof := _refute_near(run, cleaned):
            return proof
    return None


def _refute_near(run: Run, y: Vector) -> Outcome | None:
    """The proof, if y is a certificate, or nearly one and becomes one by inverse iteration."""
    problem, largest = run.problem, run.problem.comm.largest
    matrix, transpose = problem.matrix, not problem.matrix.symmetric
    for left in range(_POLISH + 1, -1, -1):
        y = _recession(problem, y)
        y = y / largest(np.abs(y))
        image, terms = matrix.dot(y, transpose), matrix.abs_dot(np.abs(y), transpose)
        image += problem.shifted(0 * y) * y
        if _proves(problem, y, image, _NULL * terms) and _is_flat(problem, y, terms):
            if problem.minimize:
                message = "the objective falls without limit along `certificate`"
                return Outcome(run.best, Status.unbounded, message, y)
            message = "there is no solution; `certificate` proves it"
            return Outcome(run.best, Status.infeasible, message, y)
        shares = [_PROMISING, _ROUGH][: 1 + (problem.saddle and y[problem.primal].any())]
        slacks = (share * largest(problem.unit * terms) / problem.unit for share in shares)
        slack = next((each for each in slacks if _proves(problem, y, image, each)), None)
        if slack is None or not left:
            break
        y = (polished if left > 1 else balanced)(run, y, np.abs(image) <= slack)
    return None


def _is_null(problem: Problem, y: Vector) -> bool:
    """Whether A y nearly vanishes."""
    image, terms = problem.product(y), problem.matrix.abs_dot(np.abs(y))
    error, size = (problem.comm.largest(problem.scale * np.abs(v)) for v in (image, terms))
    return error <= _PROMISING * size


def far_ends(problem: Problem, y: Vector | float) -> tuple[Vector, Vector]:
    """The x and the force at the end of φ to which each entry of y points."""
    return problem.graph.corner(np.where(y > 0, problem.graph.last + 1, problem.graph.first))


def _recession(problem: Problem, y: Vector) -> Vector:
    """y without the entries that point to an unlimited force, as into a bound."""
    return y * np.isfinite(far_ends(problem, y)[1])


def _is_flat(problem: Problem, y: Vector, terms: Vector) -> bool:
    """Whether a symmetric A has no more curvature along y than the rounding of its entries gives.

    Each row of A y can be rounding while their sum shows that A is definite. Entries of few
    digits have not been rounded at all, and their products with each half of y are exact.
    """
    matrix, comm = problem.matrix, problem.comm
    if not matrix.symmetric:
        return True
    high = np.round(y * 2**24) / 2**24
    curvature = comm.dot(y, problem.product(high) + problem.product(y - high))
    rounding = np.abs(y) * terms * EPSILON
    if isinstance(matrix, StoredMatrix) and matrix.has_short_entries:
        return curvature <= 1e-6 * comm.sum(rounding.sum())
    return curvature <= 0.5 * comm.sum(rounding.sum()) + np.sqrt(comm.dot(rounding, rounding))


def _proves(problem: Problem, y: Vector, image: Vector, allowed: Vector) -> bool:
    """Whether y is a certificate if the entries of Aᵀy within `allowed` count as zero."""
    comm = problem.comm
    farthest = np.inf if problem.minimize else image * far_ends(problem, image)[0]
    force = np.where(y != 0, y * far_ends(problem, y)[1], 0.0)
    worst = np.array([problem.q * y, np.where(np.abs(image) <= allowed, 0.0, farthest), force])
    value = comm.sum(worst.sum())
    if not value < -_NEGATIVE * comm.sum(np.abs(worst).sum()):
        return False
    if isinstance(problem, Constrained):  # `YieldingLimits` judges a small conflict
        return value < -float(np.abs(y[problem.primal]) @ problem.residues[problem.primal])
    # What surrounds a row is a mean of equilibrated terms, so the largest of them often decides.
    most = 2 * comm.largest(problem.scale * np.abs(problem.q)) / problem.scale
    if not problem.matrix.matrix_free and value < -RESIDUE * comm.dot(most, np.abs(y)):
        return True
    return value < -RESIDUE * comm.dot(surrounding(problem, np.abs(problem.q)), np.abs(y))

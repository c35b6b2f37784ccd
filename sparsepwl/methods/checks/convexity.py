"""Checks that a QP is convex before it may be called solved."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...core.matrix import DenseMatrix
from ...core.problem import SEMIDEFINITE, Problem
from ...core.result import Status
from ...core.types import Vector
from ...linear.protocol import Breakdown, OutOfTime, SlowConvergence, TooLarge
from ..run import Outcome, Run

#: The chance that a Krylov probe converges although there is negative curvature.
_RISK = 1e-6


def refute_convexity(run: Run) -> Outcome | None:
    """`not_convex`, unless Q is semidefinite, up to its rounding, on the unknowns that can move."""
    run.known_convex = run.known_convex or is_semidefinite(run, 0.0)
    return None if run.known_convex else _not_convex(run)


def is_semidefinite(run: Run, shift: Vector | float) -> bool:
    """Whether Q with this nonnegative shift is."""
    dominant = not run.problem.matrix.matrix_free and _is_dominant(run.problem)
    return dominant or _is_definite(run, run.problem.allowance + shift)


def screen(run: Run) -> Outcome:
    """End at once on a negative diagonal entry."""
    problem, diagonal = run.problem, run.problem.matrix.diagonal
    if not run.known_convex and problem.comm.any(diagonal.min(initial=0.0) < 0):
        negative = (diagonal < -problem.allowance) & problem.graph.moves
        if problem.comm.any(negative.any()):
            return _not_convex(run)
    return Outcome(run.best)


def _is_definite(run: Run, shift: Vector) -> bool:
    """Whether Q + diag(shift) is, as one solve with a random right-hand side tells.

    Cholesky fails on an indefinite matrix, and conjugate gradients cannot shrink the residual's
    component along a negative eigenvector without meeting negative curvature.
    """
    problem, linear = run.problem, run.linear.strict
    try:
        linear.prepare(shift, problem.graph.moves)
        if not linear.exact:
            norm = magnification(problem, linear.solve, _RISK)
            shifts_own = norm * problem.comm.largest(shift / problem.stiffness) >= 1e-3
            run.inverse_norm = None if shifts_own or linear.exact else norm
    except Breakdown:
        return False
    except (SlowConvergence, TooLarge):
        pass  # no negative curvature was met, and nothing that fits can look further
    return True


def magnification(
    problem: Problem, solve: Callable[[Vector, Vector], Vector], accuracy: float
) -> float:
    """About the norm of an equilibrated inverse, from a solve with a seeded right-hand side."""
    probe = np.random.default_rng(problem.comm.rank).standard_normal(problem.matrix.n)
    image = solve(probe / problem.scale, accuracy / problem.scale)
    return 3 * problem.comm.largest(np.abs(image) / problem.unit)


def _is_dominant(problem: Problem) -> bool:
    """Whether A is diagonally dominant on the unknowns that move, as it stands or equilibrated."""
    matrix = problem.matrix
    own = (1 + SEMIDEFINITE) * matrix.diagonal + np.abs(matrix.diagonal)

    def holds(sums: Vector, v: Vector) -> bool:
        return not problem.comm.any(((sums > own * v) & moves).any())

    ones = (moves := problem.graph.moves).astype(float)
    # A dense matrix seldom is, which its first rows show for a fraction of the cost.
    if isinstance(matrix, DenseMatrix):
        first = np.abs(matrix.array[:8])
        if all((first @ v > (own * v)[:8]).any() for v in (ones, problem.unit)):
            return False
    return holds(problem.couplings, problem.unit) or holds(matrix.abs_dot(ones), ones)


def _not_convex(run: Run) -> Outcome:
    """Brackets the least eigenvalue by bisection, to name a ridge that would cure it."""
    problem, comm, ones = run.problem, run.problem.comm, np.ones(run.problem.matrix.n)
    low = -comm.max(-problem.allowance.min(initial=np.inf))
    high = norm = 2 * comm.largest(problem.matrix.abs_dot(ones)) + low  # by Gershgorin's theorem
    with suppress(OutOfTime):
        while high > 2 * low > 0:
            middle = np.sqrt(low) * np.sqrt(high)
            low, high = (low, middle) if _is_definite(run, middle * ones) else (middle, high)
    return Outcome(
        run.best,
        Status.not_convex,
        f"Q has negative curvature: its least eigenvalue is about {-0.7 * high:.1e}, where its "
        f"norm is {norm / 2:.1e}. If that is rounding in your data, add the ridge "
        f"{1.1 * high:.1e} * I to Q; solve_lcp looks for a stationary point of Q as it is",
    )

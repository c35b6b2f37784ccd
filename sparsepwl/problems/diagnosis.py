"""Which of the paper's guarantees a matrix has."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..core.matrix import StoredMatrix, is_z_matrix
from ..core.options import Options
from ..core.scaling import equilibrate
from ..core.types import EPSILON, Vector
from ..linear.direct.factorizing import SINGULAR
from ..linear.protocol import Breakdown, LinearFailure, Work
from ..strategy.chains import automatic
from ..strategy.structure import is_positive
from ..strategy.threads import thread_limit
from .inputs import MatrixLike, as_matrix

#: The norms are estimated from below, so one counts as below a limit only with this factor.
_MARGIN = 1.02


@dataclass(frozen=True)
class Diagnosis:
    """The properties of a matrix that `diagnose` found. Print it for a short report.

    Attributes
    ----------
    symmetric : bool
        Whether T equals its transpose.
    positive_definite, m_matrix : bool or None
        Whether T is symmetric positive definite, and whether it is a nonsingular M-matrix, to
        working precision. None if no linear solver could tell.
    inverse_norm : float
        An estimate of ‖T⁻¹‖₂ from below. It is infinite if T is singular, and NaN if unknown.
    identity_distance : float
        An estimate of ‖T - I‖₂ from below, which plays the same part for a QP.
    rate, qp_rate : float or None
        a / (1 - a), where a is `inverse_norm` or `identity_distance`. Every plain Newton step
        shrinks the error by this factor, from any start. None unless a is safely below ½.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> round(pwl.diagnose([[1.2]]).qp_rate, 6)
    0.25
    """

    symmetric: bool
    positive_definite: bool | None
    m_matrix: bool | None
    inverse_norm: float
    identity_distance: float
    rate: float | None
    qp_rate: float | None

    def __str__(self) -> str:
        word = {True: "yes", False: "no", None: "unknown"}
        sure = self.positive_definite or self.m_matrix or _MARGIN * self.inverse_norm < 1
        lines = {
            "symmetric": word[self.symmetric],
            "positive definite": word[self.positive_definite],
            "M-matrix": word[self.m_matrix] + ": plain Newton is finite" * bool(self.m_matrix),
            "‖T⁻¹‖": _verdict(self.inverse_norm, self.rate),
            "‖Q − I‖": _verdict(self.identity_distance, self.qp_rate),
            "x⁺ + Tx = b": "one solution, which auto finds" if sure else "no guarantee",
        }
        return "\n".join(f"{name:<18}{value}" for name, value in lines.items())


def _verdict(norm: float, rate: float | None) -> str:
    if rate is not None:
        return f"{norm:.3g} < ½: plain Newton converges at the rate {rate:.3g} or better"
    if _MARGIN * norm < 1:
        return f"{norm:.3g} < 1: one solution, but no bound on the rate"
    if norm < 1:
        return f"{norm:.3g}, too near 1 to tell"
    return "unknown" if np.isnan(norm) else f"{norm:.3g}, not below 1"


def diagnose(T: MatrixLike) -> Diagnosis:
    """Test a matrix for the properties that guarantee a unique solution and fast convergence.

    If ‖T⁻¹‖ < 1, x⁺ + T x = b has one solution. If ‖T - I‖ < 1, so has the QP with Q = T. Below ½,
    Newton's iteration converges to that solution Q-linearly from any start. The tests cost a few
    factorizations, and make no sparse matrix dense.

    Parameters
    ----------
    T : sparse matrix or array_like, shape (n, n)
        The matrix of a system or of a QP.

    Returns
    -------
    Diagnosis
        Estimates of the two norms, and whether T is symmetric, positive definite or an M-matrix.

    Raises
    ------
    InputError
        If T is not square, or has entries that are complex or not finite.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> found = pwl.diagnose([[5, -1], [-1, 5]])
    >>> found.m_matrix, round(found.inverse_norm, 6), round(found.rate, 6)
    (True, 0.25, 0.333333)
    """
    matrix = as_matrix("T", T)
    with np.errstate(all="ignore"), thread_limit(matrix, Options()):
        forward = _Inverse(matrix)
        z_matrix = is_z_matrix(matrix)
        # With the diagonal rounded down, a singular matrix fails.
        positive = (matrix.symmetric or z_matrix) and is_positive(
            matrix, forward.linear, -8 * EPSILON
        )
        definite, m_matrix = matrix.symmetric and positive, z_matrix and positive
        backward = forward if matrix.symmetric else _Inverse(as_matrix("T", matrix.array.T))
        try:
            inverse_norm = _norm(forward, backward, matrix.n, 25)
        except LinearFailure as failure:
            inverse_norm = np.inf if isinstance(failure, Breakdown) else np.nan
        distance = _norm(
            lambda x: matrix.dot(x) - x, lambda x: matrix.dot(x, True) - x, matrix.n, 60
        )
    rates = (a / (1 - a) if _MARGIN * a < 0.5 else None for a in (inverse_norm, distance))
    return Diagnosis(matrix.symmetric, definite, m_matrix, inverse_norm, distance, *rates)


class _Inverse:
    def __init__(self, matrix: StoredMatrix) -> None:
        self.linear, scale = automatic(matrix, Work()), equilibrate(matrix)[0]
        self._matrix, self._size = matrix, 1 / np.where(scale > 0, scale, 1.0)

    def __call__(self, rhs: Vector) -> Vector:
        load = np.abs(rhs / self._size).max()
        try:
            self.linear.prepare(None, None)
            x = self.linear.solve(rhs, 1e-7 * load * self._size)
        except Breakdown:
            if not self.linear.allow_indefinite():
                raise
            return self(rhs)
        # If the rounding of T x is as large as the right-hand side, a pivot was only rounding.
        if EPSILON * (self._matrix.abs_dot(np.abs(x)) / self._size).max() > 0.1 * load:
            raise Breakdown(SINGULAR)
        return x


def _norm(
    apply: Callable[[Vector], Vector], transposed: Callable[[Vector], Vector], n: int, steps: int
) -> float:
    """The largest singular value, by Lanczos's method on the operator's square."""
    v = np.random.default_rng(0).standard_normal(n)
    v, previous = v / np.linalg.norm(v), np.zeros(n)
    alphas, betas, largest = [], [0.0], 0.0
    for _ in range(min(steps, n + 2 * bool(n))):
        w = transposed(apply(v))
        alphas.append(float(np.dot(v, w)))
        w = w - alphas[-1] * v - betas[-1] * previous
        betas.append(float(np.linalg.norm(w)))
        if not np.isfinite(alphas[-1] + betas[-1]):
            return np.inf
        before = largest
        largest = eigvalsh_tridiagonal(alphas, betas[1:-1])[-1] if betas[1:-1] else alphas[0]
        if min(betas[-1], 1e2 * (largest - before)) <= 1e-7 * largest:
            break
        v, previous = w / betas[-1], v
    return float(np.sqrt(max(largest, 0.0)))

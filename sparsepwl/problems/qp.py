"""Bound-constrained convex quadratic programs."""

import time
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..core.errors import InputError, warn
from ..core.matrix import Matrix, StoredMatrix
from ..core.options import Keywords, Options
from ..core.problem import Problem
from ..core.result import Result
from ..core.types import EPSILON
from .call import Kind, call
from .constraints import ConstraintsLike
from .graphs import bounds_graph
from .inputs import OperatorLike, as_matrix, as_square, as_vector

_SHORT_FLOATS = np.dtype(np.float16), np.dtype(np.float32)


def solve_qp(
    Q: OperatorLike,
    q: ArrayLike,
    *,
    lb: ArrayLike | None = 0.0,
    ub: ArrayLike | None = np.inf,
    l1: ArrayLike = 0.0,
    l1_center: ArrayLike = 0.0,
    constraints: ConstraintsLike = None,
    assume_convex: bool = False,
    **options: Unpack[Keywords],
) -> Result:
    """Solve a convex quadratic program (QP) with bounds, linear constraints and an l1 term.

        minimize    ½ xᵀQ x + qᵀx + Σᵢ l1ᵢ |xᵢ − l1_centerᵢ|
        subject to  lb ≤ x ≤ ub,  l ≤ C x ≤ u

    The bounds hold exactly, and an unknown at a bound, or held at zero by `l1`, is exactly there.

    Parameters
    ----------
    Q : sparse matrix, array_like or LinearOperator, shape (n, n)
        The symmetric positive semidefinite Hessian, with both triangles. A zero matrix gives a
        linear program.
    q : array_like, shape (n,) or (n, k)
        The linear term. With k columns, k problems are solved on one set-up. The bounds, the
        limits and `l1_center` may then have k columns too.
    lb : float or array_like of shape (n,) or None, default 0
        The lower bounds. The default is x ≥ 0, so pass None for free unknowns.
    ub : float or array_like of shape (n,) or None, default inf
        The upper bounds. None is no bound.
    l1 : float or array_like of shape (n,), default 0
        The nonnegative weights of the l1 penalty.
    l1_center : float or array_like of shape (n,), default 0
        The point from which the l1 penalty counts. An unknown that it holds is exactly there.
    constraints : tuple, LinearConstraint, Soft or list of those, optional
        Linear constraints l ≤ C x ≤ u, as a tuple `(C, l, u)` or a
        `scipy.optimize.LinearConstraint`. C is sparse or dense with shape (p, n), and l and u are
        scalars or have shape (p,). Equal limits give an equality, and None or an infinity is no
        limit.
    assume_convex : bool, default False
        Skip the check that Q is positive semidefinite, which can cost a factorization. If Q is not,
        `solved` then means only a stationary point.
    **options
        `x0` (a vector or an earlier `Result`, for a warm start), `tol` (default 1e-12), `max_iter`
        (default 1000), `time_limit` (in seconds), `method`, `linear_solver`, `near_nullspace`,
        `threads`, `callback` and `verbose`.

    Returns
    -------
    Result
        `x` is the solution, with shape (n,) or (n, k). `success` tells whether it passed the
        checks. `fun` is the objective, `multipliers` holds the Lagrange multipliers y of the
        constraints, and `dual` is Q x + q + Cᵀy.

    Raises
    ------
    InputError
        If an argument has the wrong shape or holds NaN or complex values, if the data is infinite,
        or if an option is invalid. Also if lb > ub, if `l1` is negative, or if Q has only one
        triangle.

    Warns
    -----
    ConvergenceWarning
        If the problem is not solved. The result then holds the best point found, and its `status`
        says why.

    Notes
    -----
    The status is `solved` when Q is convex, x has stopped moving, and each entry of the projected
    gradient is at most `tol` times that entry of |Q||x| + |q|. Each constraint holds to `tol`
    relative to |C||x| and its limit, and so does the duality gap relative to the objective's terms.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> result = pwl.solve_qp([[4, 1], [1, 2]], [-4, 1])
    >>> result.x, result.fun, result.active_mask.tolist()
    (array([1., 0.]), -2.0, [0, -1])
    """
    started, chosen = time.perf_counter(), Options.parse(options)
    keywords = {"lb": lb, "ub": ub, "l1": l1, "l1_center": l1_center, "constraints": constraints}
    return call(QP, Q, as_hessian(Q), q, chosen, started, assume_convex=assume_convex, **keywords)


def qp_problem(
    matrix: Matrix,
    q: Any,
    lb: Any,
    ub: Any,
    l1: Any = 0.0,
    assume_convex: Any = False,
    l1_center: Any = 0.0,
) -> Problem:
    if not isinstance(assume_convex, bool | np.bool_):
        raise InputError(f"assume_convex must be True or False, not {assume_convex!r}")
    q, graph = as_vector("q", q, matrix.n), bounds_graph(lb, ub, l1, matrix.n, l1_center)
    return Problem(matrix, q, graph, minimize=True, convex=bool(assume_convex))


def as_hessian(Q: OperatorLike) -> Matrix:
    """Q, made symmetric, and with the precision that it came in."""
    if Q is None or (isinstance(Q, int | float) and Q == 0):
        raise InputError("Q must be a matrix; for a linear program give sparse.csr_array((n, n))")
    kind = getattr(Q, "dtype", None)
    precision = (
        float(np.finfo(kind).eps)
        if isinstance(kind, np.dtype) and kind in _SHORT_FLOATS
        else EPSILON
    )
    matrix = _symmetric(as_square("Q", Q), max(1e-9, 100 * precision))
    matrix.precision = precision
    return matrix


def _symmetric(matrix: Matrix, rounding: float) -> Matrix:
    """The objective sees only (Q + Qᵀ)/2. An asymmetry above `rounding` is pointed out."""
    if matrix.symmetric:
        return matrix
    if not isinstance(matrix, StoredMatrix):
        raise InputError(
            "Q is a LinearOperator that is not symmetric to double precision; "
            "pass (Q + Q.T) / 2, or call solve_lcp"
        )
    if matrix.asymmetry > rounding:
        above, below = sparse.triu(matrix.csr, 1), sparse.tril(matrix.csr, -1)
        if not (above.data.any() and below.data.any()):
            raise InputError(
                f"Q holds only its {'upper' if above.data.any() else 'lower'} triangle; pass the "
                "full symmetric matrix, Q + Q.T - scipy.sparse.diags_array(Q.diagonal())"
            )
        warn(
            "Q is not symmetric, so (Q + Q.T) / 2 is used, which has the same objective; "
            "for the complementarity problem with Q as it is, call solve_lcp",
            UserWarning,
        )
    return as_matrix("Q", 0.5 * matrix.array + 0.5 * matrix.array.T)


QP = Kind("q", qp_problem)

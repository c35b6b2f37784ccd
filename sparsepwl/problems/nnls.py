"""Least squares with bounds, and projection onto a cone."""

import time
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ..core.errors import InputError
from ..core.matrix import to_dense
from ..core.options import Keywords, Options
from ..core.result import Result
from ..core.squares import RANGE, Gram, LeastSquares
from ..strategy.matrix_classes import takes_as_dense
from .call import Kind, call
from .constraints import ConstraintsLike
from .graphs import bounds_graph
from .inputs import OperatorLike, as_array, as_vector, as_weights, check_operator


def nnls(
    A: OperatorLike,
    b: ArrayLike,
    *,
    lb: ArrayLike | None = 0.0,
    ub: ArrayLike | None = np.inf,
    ridge: ArrayLike = 0.0,
    l1: ArrayLike = 0.0,
    l1_center: ArrayLike = 0.0,
    constraints: ConstraintsLike = None,
    **options: Unpack[Keywords],
) -> Result:
    """Solve nonnegative least squares (NNLS), or bounded least squares, a lasso or an elastic net.

        minimize    ½ ‖A x − b‖² + ½ Σᵢ ridgeᵢ xᵢ² + Σᵢ l1ᵢ |xᵢ − l1_centerᵢ|
        subject to  lb ≤ x ≤ ub,  l ≤ C x ≤ u

    A may be tall, wide or rank-deficient. Where many x reach the minimum, one is returned. The
    answer is confirmed against A itself, so no digits are lost to AᵀA.

    Parameters
    ----------
    A : sparse matrix, array_like or LinearOperator, shape (m, n)
        The design matrix. An operator needs `rmatvec` too.
    b : array_like, shape (m,) or (m, k)
        The observations. With k columns, k problems are solved on one set-up. The bounds, the
        limits and `l1_center` may then have k columns too.
    lb : float or array_like of shape (n,) or None, default 0
        The lower bounds. The default is x ≥ 0, so pass None for free unknowns.
    ub : float or array_like of shape (n,) or None, default inf
        The upper bounds. None is no bound.
    ridge : float or array_like of shape (n,), default 0
        The nonnegative weights of the l2 (Tikhonov) penalty.
    l1 : float or array_like of shape (n,), default 0
        The nonnegative weights of the l1 penalty. With `lb=None` it gives the lasso, whose zeros
        are exact.
    l1_center : float or array_like of shape (n,), default 0
        The point from which the l1 penalty counts. An unknown that it holds is exactly there.
    constraints : tuple, LinearConstraint, Soft or list of those, optional
        Linear constraints l ≤ C x ≤ u, as a tuple `(C, l, u)` or a
        `scipy.optimize.LinearConstraint`. C is sparse or dense with shape (p, n), and l and u are
        scalars or have shape (p,). Equal limits give an equality, and None or an infinity is no
        limit.
    **options
        `x0` (a vector or an earlier `Result`, for a warm start), `tol` (default 1e-12), `max_iter`
        (default 1000), `time_limit` (in seconds), `method`, `linear_solver`, `near_nullspace`,
        `threads`, `callback` and `verbose`.

    Returns
    -------
    Result
        `x` is the solution, with shape (n,) or (n, k). `success` tells whether it passed the
        checks. `fun` is the objective above, with its factor ½. `dual` is the gradient of its
        smooth part plus Cᵀy, where y is `multipliers`.

    Raises
    ------
    InputError
        If an argument has the wrong shape or holds NaN or complex values, if the data is infinite,
        or if an option is invalid. Also if lb > ub, or if `ridge` or `l1` is negative.

    Warns
    -----
    ConvergenceWarning
        If the problem is not solved. The result then holds the best point found, and its `status`
        says why.

    Notes
    -----
    `tol` is relative: each entry of the projected gradient is compared with that entry of
    |A|ᵀ(|A||x| + |b|).

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> result = pwl.nnls([[1, 0], [1, 0], [0, 1]], [2, 1, -1])
    >>> result.x.round(12), round(result.fun, 12)
    (array([1.5, 0. ]), 0.75)
    """
    started, chosen = time.perf_counter(), Options.parse(options)
    keywords = {
        "lb": lb,
        "ub": ub,
        "ridge": ridge,
        "l1": l1,
        "l1_center": l1_center,
        "constraints": constraints,
    }
    return call(NNLS, A, as_gram(A), b, chosen, started, **keywords)


def project_cone(A: OperatorLike, z: ArrayLike, **options: Unpack[Keywords]) -> Result:
    """Project a point onto the convex cone that the columns of a matrix generate.

        minimize    ½ ‖A x − z‖²
        subject to  x ≥ 0

    Parameters
    ----------
    A : sparse matrix, array_like or LinearOperator, shape (m, n)
        The generators of the cone, as columns. An operator needs `rmatvec` too.
    z : array_like, shape (m,) or (m, k)
        The point to project. With k columns, k problems are solved on one set-up.
    **options
        `x0` (a vector or an earlier `Result`, for a warm start), `tol` (default 1e-12), `max_iter`
        (default 1000), `time_limit` (in seconds), `method`, `linear_solver`, `near_nullspace`,
        `threads`, `callback` and `verbose`.

    Returns
    -------
    Result
        `point` is the projection A x, with the shape of z. It is unique even where the coefficients
        `x` are not. `fun` is half its squared distance from z.

    Raises
    ------
    InputError
        If an argument has the wrong shape or holds NaN or complex values, if the data is infinite,
        or if an option is invalid.

    Warns
    -----
    ConvergenceWarning
        If the problem is not solved. The result then holds the best point found, and its `status`
        says why.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> pwl.project_cone([[1, 1], [0, 1]], [0, 2]).point.round(12)
    array([1., 1.])
    """
    started, chosen, gram = time.perf_counter(), Options.parse(options), as_gram(A)
    result = call(Kind("z", _cone_problem), A, gram, z, chosen, started)
    return replace(result, point=np.array(gram.forward(result.x.T).T))


def as_gram(A: OperatorLike) -> Gram:
    if not isinstance(A, LinearOperator):
        array = as_array("A", A)
        with np.errstate(over="ignore"):
            gram = Gram(to_dense(array) if takes_as_dense(array) else array)
    else:
        check_operator("A", A)
        try:
            gram = Gram(A)
        except NotImplementedError:
            raise InputError("A is a LinearOperator without rmatvec, which is needed") from None
    outside = ~(gram.diagonal < RANGE**2)
    if (short := gram.diagonal < RANGE**-2).any():
        outside |= short & (gram.abs_backward(np.ones(gram.m)) > 0)
    if outside.any():
        raise InputError(
            f"the length of column {outside.argmax()} of A is outside {1 / RANGE:g} to "
            f"{RANGE:g}, so its square cannot be held; rescale it"
        )
    return gram


def nnls_problem(
    gram: Gram, b: Any, lb: Any, ub: Any, ridge: Any, l1: Any, name: str = "b", l1_center: Any = 0.0
) -> LeastSquares:
    b, ridge = as_vector(name, b, gram.m), as_weights("ridge", ridge, gram.n)
    gram.check_range(b, name)
    graph, shift = bounds_graph(lb, ub, l1, gram.n, l1_center), ridge if ridge.any() else None
    return LeastSquares(gram, -gram.backward(b), graph, shift, minimize=True, gram=gram, b=b)


def _cone_problem(gram: Gram, z: Any) -> LeastSquares:
    return nnls_problem(gram, z, 0.0, np.inf, 0.0, 0.0, "z")


NNLS = Kind("b", nnls_problem)

"""Turns what callers say of linear constraints into one matrix and two vectors of limits."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..core.errors import InputError
from ..core.problem import Constraints
from .inputs import alike, as_array, as_stacked_bounds, as_weights, checked_sparse

#: A `scipy.optimize.LinearConstraint`, a tuple (C, l, u), a `Soft`, or a list of those.
ConstraintsLike: TypeAlias = Any
#: A limit this far out is none, as in OSQP.
_HUGE = 1e20


@dataclass(frozen=True, eq=False)
class Soft:
    """Constraints lo ≤ G x ≤ hi that may be violated at a price, for `constraints=`.

    They add Σ l1 v + ½ l2 v² to the objective, where v is the distance of G x from [lo, hi]. A
    violated one has the multiplier ±(l1 + l2 v). The solver checks the arguments when it gets them.

    Parameters
    ----------
    G : sparse matrix or array_like, shape (p, n)
        The matrix.
    lo, hi : float or array_like of shape (p,) or None
        The limits. None or an infinity is no limit.
    l1, l2 : float or array_like of shape (p,), default 0
        The weights, which are finite and nonnegative, and not all zero. With an `l1` above the
        multiplier that it would have as a hard constraint, a constraint holds exactly.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> result = pwl.solve_qp([[1]], [-5], constraints=pwl.Soft([1], None, 2, l1=1))
    >>> result.x, result.multipliers, result.fun
    (array([4.]), array([1.]), -10.0)
    """

    G: Any
    lo: Any
    hi: Any
    l1: Any = 0.0
    l2: Any = 0.0


def as_constraints(given: ConstraintsLike, n: int) -> Constraints:
    """The blocks, stacked in order."""
    if isinstance(given, Constraints):  # a Solver has checked them before
        return given
    listed = is_listed(given)
    names = [f"constraints[{k}]" for k in range(len(given))] if listed else ["constraints"]
    blocks = [_block(*each, n) for each in zip(names, given if listed else [given], strict=True)]
    if len(blocks) == 1:
        return blocks[0]
    blocks = [Constraints(np.zeros((0, n)), np.zeros(0), np.zeros(0)), *blocks]
    matrices = [block.C for block in blocks]
    dense = not any(map(sparse.issparse, matrices))
    C = np.vstack(matrices) if dense else sparse.vstack(list(map(sparse.csr_array, matrices)))
    ends = [[block[k] for block in blocks] for k in (1, 2)]
    if any(block.lower.ndim > 1 for block in blocks):
        ends = [alike(dict(zip(["", *names], each, strict=True))) for each in ends]
    rows = Constraints(as_array("C", C), *(np.concatenate(each, -1) for each in ends))
    if all(block.weights is None for block in blocks):
        return rows
    weights = [
        np.tile([[np.inf], [0.0]], b.C.shape[0]) if b.weights is None else b.weights for b in blocks
    ]
    return rows.softened(np.hstack(weights))


def blocks_of(given: ConstraintsLike) -> list[tuple[Any, Any, Any]]:
    """The caller's own C, l and u of each block, once they have been checked."""
    blocks = given if is_listed(given) else [given]
    return [_parts(block) for block in blocks]


def _parts(block: Any) -> Any:
    if hasattr(block, "keep_feasible") and hasattr(block, "A"):
        return block.A, block.lb, block.ub
    return (block.G, block.lo, block.hi) if isinstance(block, Soft) else block


def given_matrix(given: ConstraintsLike, n: int) -> Any:
    """The caller's own C. Several are stacked, and stay dense if they all are."""
    matrices = [C for C, _, _ in blocks_of(given)]
    if len(matrices) == 1:
        return matrices[0]
    parts = [
        (checked_sparse("C", C) if sparse.issparse(C) else np.asarray(C)).reshape(-1, n)
        for C in matrices
    ]
    if any(map(sparse.issparse, parts)):
        return sparse.csr_array(sparse.vstack(list(map(sparse.csr_array, parts))))
    return np.vstack([np.zeros((0, n)), *parts])


def with_limits(rows: Constraints | None, limits: Any) -> Constraints:
    """The same rows between other limits."""
    if rows is None:
        raise InputError("limits are those of the rows of constraints, but there are none")
    if not (np.iterable(limits) and len(limits := list(limits)) == 2):
        raise InputError("limits must be a pair (l, u), where None is no limit")
    try:
        return _limited(rows.C, *limits).softened(rows.weights)
    except InputError as error:
        raise InputError(f"limits: {error}") from None


def _limited(C: Any, lower: Any, upper: Any) -> Constraints:
    lower, upper = as_stacked_bounds(("l", "u"), lower, upper, C.shape[0], "row")
    return Constraints(
        C, np.where(lower > -_HUGE, lower, -np.inf), np.where(upper < _HUGE, upper, np.inf)
    )


def is_listed(given: ConstraintsLike) -> bool:
    return isinstance(given, list | tuple) and all(map(_is_block, given))


def _is_block(value: Any) -> bool:
    return (
        hasattr(value, "keep_feasible")
        or isinstance(value, Soft)
        or (
            isinstance(value, tuple | list)
            and len(value) == 3
            and (isinstance(value, tuple) or hasattr(value[0], "shape"))
            and not np.isscalar(value[0])
        )
    )


def _block(name: str, value: Any, n: int) -> Constraints:
    given, value = value, _parts(value)
    if isinstance(value, tuple | list) and len(value) == 2:
        raise InputError(
            f"{name} has two parts, where (C, l, u) has three: give (A, b, b) for A x = b, "
            "(G, None, h) for G x ≤ h, and a list of such tuples for several"
        )
    if not (isinstance(value, tuple | list) and len(value) == 3):
        raise InputError(
            f"{name} must be a scipy.optimize.LinearConstraint, a tuple (C, l, u) for "
            f"l ≤ C x ≤ u, a Soft, or a list of those, not {type(value).__name__}"
        )
    C, lower, upper = value
    if getattr(C, "ndim", None) == 1 or (isinstance(C, list | tuple) and C and np.isscalar(C[0])):
        C = checked_sparse(f"{name}: C", C)
        C = C.reshape(1, -1) if hasattr(C, "reshape") else [C]
    try:
        C = as_array("C", C)
        if C.shape == (0, 0):
            C = np.zeros((0, n))
        if C.shape[1] != n:
            raise InputError(f"C must have {n} columns, but has shape {C.shape}")
        rows = _limited(C, lower, upper)
        return rows.softened(_weights(given, C.shape[0])) if isinstance(given, Soft) else rows
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _weights(soft: Soft, count: int) -> np.ndarray:
    weights = np.array([as_weights(name, getattr(soft, name), count) for name in ("l1", "l2")])
    if count and not weights.any():
        raise InputError("the weights of Soft are all zero, so it has no effect; give l1 or l2")
    return weights

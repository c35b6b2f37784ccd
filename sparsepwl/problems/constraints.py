"""Turns what callers say of linear constraints into one matrix and two vectors of limits."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..core.errors import InputError
from ..core.problem import Constraints
from .inputs import as_array, as_bounds, checked_sparse

#: A `scipy.optimize.LinearConstraint`, a tuple (C, l, u), or a list of either.
ConstraintsLike: TypeAlias = Any
#: A limit this far out is none, as in OSQP.
_HUGE = 1e20


def as_constraints(given: ConstraintsLike, n: int) -> Constraints:
    """The blocks, stacked in order."""
    if isinstance(given, Constraints):  # a Solver has checked them before
        return given
    listed = is_listed(given)
    names = [f"constraints[{k}]" for k in range(len(given))] if listed else ["constraints"]
    blocks = [_block(*each, n) for each in zip(names, given if listed else [given], strict=True)]
    if len(blocks) == 1:
        return blocks[0]
    matrices, lower, upper = zip(
        Constraints(np.zeros((0, n)), np.zeros(0), np.zeros(0)), *blocks, strict=True
    )
    dense = not any(map(sparse.issparse, matrices))
    C = np.vstack(matrices) if dense else sparse.vstack(list(map(sparse.csr_array, matrices)))
    return Constraints(as_array("C", C), np.concatenate(lower), np.concatenate(upper))


def blocks_of(given: ConstraintsLike) -> list[tuple[Any, Any, Any]]:
    """The caller's own C, l and u of each block, once they have been checked."""
    blocks = given if is_listed(given) else [given]
    return [(b.A, b.lb, b.ub) if hasattr(b, "keep_feasible") else tuple(b) for b in blocks]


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
        return _limited(rows.C, *limits)
    except InputError as error:
        raise InputError(f"limits: {error}") from None


def _limited(C: Any, lower: Any, upper: Any) -> Constraints:
    lower, upper = as_bounds(("l", "u"), lower, upper, C.shape[0], "row")
    return Constraints(
        C, np.where(lower > -_HUGE, lower, -np.inf), np.where(upper < _HUGE, upper, np.inf)
    )


def is_listed(given: ConstraintsLike) -> bool:
    return isinstance(given, list | tuple) and all(map(_is_block, given))


def _is_block(value: Any) -> bool:
    return hasattr(value, "keep_feasible") or (
        isinstance(value, tuple | list)
        and len(value) == 3
        and (isinstance(value, tuple) or hasattr(value[0], "shape"))
        and not np.isscalar(value[0])
    )


def _block(name: str, value: Any, n: int) -> Constraints:
    if hasattr(value, "keep_feasible") and hasattr(value, "A"):
        value = value.A, value.lb, value.ub
    if isinstance(value, tuple | list) and len(value) == 2:
        raise InputError(
            f"{name} has two parts, where (C, l, u) has three: give (A, b, b) for A x = b, "
            "(G, None, h) for G x ≤ h, and a list of such tuples for several"
        )
    if not (isinstance(value, tuple | list) and len(value) == 3):
        raise InputError(
            f"{name} must be a scipy.optimize.LinearConstraint, a tuple (C, l, u) for "
            f"l ≤ C x ≤ u, or a list of those, not {type(value).__name__}"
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
        return _limited(C, lower, upper)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None

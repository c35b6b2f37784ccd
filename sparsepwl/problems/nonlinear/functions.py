"""The caller's functions: it counts their calls, and checks what they return."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...core.errors import InputError
from ...core.types import Vector
from ..inputs import as_floats, checked_sparse


class Functions:
    def __init__(self, n: int, args: Any = ()) -> None:
        self.n, self.args = n, args if isinstance(args, tuple) else (args,)
        self.calls: Counter[str] = Counter()

    def call(self, name: str, function: Callable[..., Any], *points: Vector) -> Any:
        """The function gets copies, so it may change or keep them."""
        self.calls[name] += 1
        return function(*(point.copy() for point in points), *self.args)

    def number(self, name: str, value: Any) -> float:
        if isinstance(value, tuple):
            raise InputError(f"{name} returns a tuple; if that holds the gradient, give jac=True")
        if (array := as_floats(f"the value of {name}", value)).size != 1:
            raise InputError(f"{name} must return one number, but returns the shape {array.shape}")
        return array.item()

    def vector(self, name: str, value: Any) -> Vector:
        array = as_floats(f"the value of {name}", value)
        if array.size != self.n or array.squeeze().ndim > 1:
            raise InputError(
                f"{name} must return {self.n} entries, but has the shape {array.shape}"
            )
        return array.flatten()

    def matrix(self, name: str, value: Any) -> Any:
        """A CSR array, a dense one or an operator; or None if an entry is not finite."""
        if sparse.issparse(value):
            value = sparse.csr_array(checked_sparse(name, value))
        elif not isinstance(value, LinearOperator):
            value = as_floats(f"the value of {name}", value)
            value = value.reshape(1, 1) if value.size == self.n == 1 else value
        if value.shape != (self.n, self.n):
            raise InputError(f"{name} must return the shape {self.n, self.n}, not {value.shape}")
        if isinstance(value, LinearOperator):
            return value if np.isfinite(value @ np.ones(self.n)).all() else None
        return value if np.isfinite(value.data if sparse.issparse(value) else value).all() else None


def require_callable(name: str, value: Any, what: str) -> None:
    if not callable(value):
        raise InputError(f"{name} must be a function that returns {what}, not {value!r}")


def shifted(matrix: Any, diagonal: Vector) -> Any:
    if isinstance(matrix, LinearOperator):
        return LinearOperator(
            matrix.shape, lambda v: matrix @ v.ravel() + diagonal * v.ravel(), dtype=float
        )
    return matrix + (sparse.diags_array(diagonal) if sparse.issparse(matrix) else np.diag(diagonal))

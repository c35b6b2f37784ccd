"""A model as CVXPY gives it, and the checks that an answer to it must pass."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.problem import Problem
from ...core.result import Result, Status
from ...core.shapes import Box
from ...core.substitution import CANCELLED
from ...core.types import EPSILON, Vector
from ...methods.checks.accept import accept
from ...problems.constraints import as_constraints
from ...problems.qp import as_hessian

#: What should vanish in a certificate may be this share of its terms.
_NULL = 1e-13
#: The rounding of a sum may be the tolerance of this many times the scale of the data.
_GROWTH = 1e3


class Answer(NamedTuple):
    """How a model ended, with the `Result` of the solve behind it if there was one."""

    status: Status
    result: Result | None = None
    z: Vector | None = None
    objective: float = np.nan
    #: One for each row: its multiplier, or its entry in the certificate of infeasibility.
    duals: Vector | None = None


@dataclass(frozen=True, eq=False)
class CvxpyModel:
    """min ½ zᵀP z + qᵀz subject to rows z ≤ rhs, where the first rows hold with equality."""

    P: sparse.csr_array
    q: Vector
    rows: sparse.csr_array
    rhs: Vector
    #: The sizes of the equality constraints.
    blocks: list[int]
    #: The first column and the size of each variable, newest first.
    variables: list[tuple[int, int]]

    @cached_property
    def equal(self) -> np.ndarray:
        return np.arange(len(self.rhs)) < sum(self.blocks)

    @cached_property
    def absolute_rows(self) -> sparse.csr_array:
        return abs(self.rows)

    @cached_property
    def finite_rhs(self) -> Vector:
        return np.where(np.isfinite(self.rhs), self.rhs, 0.0)

    @cached_property
    def widths(self) -> Vector:
        """The l1 norm of each row."""
        return self.absolute_rows @ np.ones(len(self.q))

    @cached_property
    def length(self) -> float:
        """The scale that the data suggest for z, from the limits and from the objective."""
        numerators = np.abs(np.append(self.finite_rhs, self.q))
        denominators = np.append(self.widths, self.P.diagonal())
        used = denominators > 0
        return float((numerators[used] / denominators[used]).max(initial=0.0))

    @property
    def has_impossible_limit(self) -> bool:
        return bool(((self.rhs == -np.inf) | (self.equal & (self.rhs == np.inf))).any())

    def objective(self, z: Vector) -> float:
        return float(z @ (0.5 * (self.P @ z) + self.q))

    def row_terms(self, z: Vector) -> Vector:
        return self.absolute_rows @ np.abs(z) + np.abs(self.finite_rhs)

    def stationarity(self, z: Vector, y: Vector) -> tuple[Vector, Vector]:
        """The size of each entry of the Lagrangian's gradient, and of the terms that form it."""
        terms = abs(self.P) @ np.abs(z) + np.abs(self.q) + np.abs(y) @ self.absolute_rows
        return np.abs(self.P @ z + self.q + y @ self.rows), terms

    def accepts(self, z: Vector, y: Vector, tol: float) -> bool:
        """Whether z is a minimum with the multipliers y, by the solver's own test."""
        if self._has_run_off(z, y, tol):
            return False
        limits, far = (np.where(self.equal, self.rhs, -np.inf), self.rhs), np.full(len(z), np.inf)
        rows = as_constraints((self.rows, *limits), len(z)) if len(y) else None
        matrix = as_hessian((self.P + self.P.T) / 2)
        return accept(
            Problem(matrix, self.q, Box(-far, far), minimize=True, constraints=rows), z, y, tol
        )

    def nudged(self, z: Vector, y: Vector, in_rows: Vector, in_gradient: Vector) -> "CvxpyModel":
        """The model with `rhs` and q moved by at most these amounts, to suit z and y."""
        rhs = self.rhs + np.clip(self.rows @ z - self.finite_rhs, -in_rows, in_rows)
        q = self.q - np.clip(self.P @ z + self.q + y @ self.rows, -in_gradient, in_gradient)
        return replace(self, q=q, rhs=rhs)

    def proves_infeasible(self, y: Vector, tol: float = 0.0) -> bool:
        """Whether y combines the rows into 0 ≤ a negative number (Farkas's lemma).

        A number within `tol` of what the rows can reach proves nothing.
        """
        margin = tol * self.length * (np.abs(y) @ self.widths)
        vanishes = np.abs(y @ self.rows) <= _NULL * (np.abs(y) @ self.absolute_rows)
        signed = (self.equal | (y >= 0)) & (np.isfinite(self.rhs) | (y == 0))
        negative = y @ self.finite_rhs < -margin and _is_negative(y, self.finite_rhs)
        return bool(vanishes.all() and signed.all() and negative)

    def proves_unbounded(self, ray: Vector) -> bool:
        """Whether the objective falls for ever along the ray, and no row stands in its way."""
        size, change = np.abs(ray), self.rows @ ray
        flat = np.abs(self.P @ ray) <= _NULL * (abs(self.P) @ size)
        free = np.where(self.equal, np.abs(change), change) <= _NULL * (self.absolute_rows @ size)
        return bool(flat.all() and (free | (self.rhs == np.inf)).all()) and _is_negative(
            ray, self.q
        )

    def _has_run_off(self, z: Vector, y: Vector, tol: float) -> bool:
        """Whether z or y is so large that rounding hides the data.

        `accept` leaves this to the method that found the point, which saw only a part of it.
        """
        length = self.length or np.abs(z).max(initial=0.0)
        force = (np.abs(self.P @ z) + np.abs(self.q)).max(initial=0.0)
        most = tol * _GROWTH / EPSILON
        huge_z = self.row_terms(z) > most * (self.widths * length + np.abs(self.finite_rhs))
        return bool(huge_z.any() or (np.abs(y) @ self.absolute_rows > most * force).any())


def _is_negative(a: Vector, b: Vector) -> bool:
    """Whether aᵀb is negative beyond rounding."""
    return bool(a @ b < -CANCELLED * (np.abs(a) @ np.abs(b)))

"""A model as CVXPY gives it, and the checks that an answer to it must pass."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.result import Result, Status
from ...core.substitution import CANCELLED
from ...core.types import EPSILON, Vector

#: What should vanish in a certificate may be this share of its terms.
_NULL = 1e-13
#: Terms count for at most this many times the scale of the data, so that neither a huge z nor a
#: huge multiplier excuses an error.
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

    def is_feasible(self, z: Vector, tol: float, rounding: Vector | float = 0.0) -> bool:
        """Whether each row holds to `tol` of its terms, or to the given `rounding`."""
        excess, allowed = self._excess(z, tol)
        return bool((np.where(self.equal, np.abs(excess), excess) <= allowed + rounding).all())

    def is_stationary(self, z: Vector, y: Vector, tol: float, rounding: Vector) -> bool:
        """Whether the multipliers y of a feasible z satisfy the other KKT conditions."""
        excess, allowed = self._excess(z, tol)
        error, terms = self.stationarity(z, y)
        # A multiplier of the wrong sign, or on a row that is not active, is an error as a whole.
        misplaced = ~self.equal & ((y < 0) | (excess < -np.abs(allowed)))
        error += np.abs(y * misplaced) @ self.absolute_rows
        force = (np.abs(self.P @ z) + np.abs(self.q)).max(initial=0.0)
        return bool((error <= _allowed(terms, force, force, tol) + rounding).all())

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

    def _excess(self, z: Vector, tol: float) -> tuple[Vector, Vector]:
        """By how much each row exceeds its limit, and by how much it may."""
        largest = np.abs(z).max(initial=0.0)
        scale = self.widths * (self.length or largest) + np.abs(self.finite_rhs)
        allowed = _allowed(self.row_terms(z), scale, np.minimum(self.widths * largest, scale), tol)
        return self.rows @ z - self.rhs, allowed


def _allowed(terms: Vector, scale: Vector | float, floor: Vector | float, tol: float) -> Vector:
    """The error that a sum of these terms may show, less the error that rounding may hide in it.

    A sum whose terms are all rounding from elsewhere is measured against `floor`.
    """
    return tol * np.minimum(terms, _GROWTH * scale) + CANCELLED * floor - EPSILON * terms


def _is_negative(a: Vector, b: Vector) -> bool:
    """Whether aᵀb is negative beyond rounding."""
    return bool(a @ b < -CANCELLED * (np.abs(a) @ np.abs(b)))

"""Keeps a linear solve alive when its matrix turns out singular or indefinite."""

from ..core.problem import SEMIDEFINITE, Problem
from ..core.types import EPSILON, Mask, Vector
from .protocol import Backend, Breakdown
from .refined import Refined

#: The first shift, relative to each row of the Jacobian.
_TINY = 1e-13


class Regularized:
    """On a breakdown, adds a tiny shift, which makes the step a proximal one.

    If that is not enough the matrix is indefinite: an equation goes on without Cholesky, and a
    minimization fails. A shift, once needed, stays for the life of this object.
    """

    def __init__(self, inner: Backend, problem: Problem, regularize: bool = True) -> None:
        self.inner, self._problem = inner, problem
        self._rungs = 2 + (problem.matrix.precision > EPSILON) if regularize else 0
        self._rung = 0
        self.refined = Refined(inner, problem) if inner.least_shift else None

    @property
    def exact(self) -> bool:
        return self.inner.exact and not self.regularized

    @property
    def regularized(self) -> bool:
        """Whether the solves are those of a matrix that stands in for a singular one."""
        return self._rung > 0 or self.inner.regularized or self.refined is not None

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        if self.refined:
            return self.refined.prepare(shift, free)
        self._system = shift, free
        if self._rung:
            problem, share = self._problem, _TINY if self._rung == 1 else SEMIDEFINITE
            extra = share * problem.row_sizes(shift) if self._rung < 3 else problem.allowance
            shift = extra if shift is None else shift + extra
        try:
            self.inner.prepare(shift, free)
        except Breakdown:
            if not self._escalate():
                raise
            self.prepare(*self._system)

    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        if self.refined:
            return self.refined.solve(rhs, tolerance)
        while True:
            try:
                return self.inner.solve(rhs, tolerance)
            except Breakdown:
                if not self._escalate():
                    raise
                self.prepare(*self._system)

    def _escalate(self) -> bool:
        if self._rung < self._rungs:
            self._rung += 1
        elif not self._problem.minimize and self.inner.allow_indefinite():
            self._rung = 0
        else:
            return False
        return True

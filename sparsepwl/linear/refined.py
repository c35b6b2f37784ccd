"""Solves with a saddle-point matrix through a back end that needs a shift on its diagonal.

The shifted solve preconditions the generalized conjugate residual method (Eisenstat, Elman and
Schultz, SIAM J. Numer. Anal. 20, 1983). Only steps that halve the residual are taken. So along a
null vector, as dependent constraints give, the answer stays that of the shifted system.

The shift is raised while the factorization is unstable, and lowered if it keeps a solve from the
accuracy that its caller asks for. Where no shift does both, a more accurate back end takes over.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from ..core.problem import Problem
from ..core.types import Mask, Vector
from ..kernels.refinement import System
from .chain import FallbackChain
from .direct.factorizing import SINGULAR
from .protocol import Backend, Breakdown

#: The share of the right-hand side that a factorization's solve may leave, and the most steps.
_ACCURACY, _STEPS = 1e-9, 10
#: A factor is unstable if its own system is left with this share of the right-hand side.
_UNSTABLE = 0.1
#: The factors by which the shift is raised and lowered, and the range that it stays in.
_RAISED, _LOWERED, _SMALLEST, _LARGEST = 30.0, 1e-3, 1e-23, 1e-4


class Refined:
    def __init__(self, inner: Backend, problem: Problem) -> None:
        self.inner, self._problem = cast(FallbackChain, inner), problem

    @contextmanager
    def trial(self) -> Iterator[None]:
        """What the systems in here need of the shift is forgotten afterwards."""
        inner = self.inner
        before = inner.current, inner.regularization, inner.unstable
        try:
            yield
        finally:
            if inner.current is before[0]:
                inner.regularization, inner.unstable = before[1:]

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        self._shift, self._free, regularization = shift, free, self.inner.regularization
        self._system = System(self._problem.scale, shift, free, regularization)
        try:
            self.inner.prepare(self._system.total, free)
        except Breakdown:
            self._stabilize()

    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        """A factorization gains nine digits if it can, whatever the tolerance is."""
        return self._refined(rhs, None if self.inner.exact else tolerance)

    def misses(self, rhs: Vector) -> float:
        """The share of this right-hand side that is outside the range of the matrix."""
        self._refined(rhs, None)
        return self._system.left / (self._system.first or 1.0)

    def solve_within(self, rhs: Vector, tolerance: Vector, lowerings: int) -> Vector:
        """Stop at the tolerance. A solve that misses it is repeated with the cause removed.

        That is rounding in the factor, or else the shift, which may be lowered this many times.
        """
        x, inner = self._refined(rhs, tolerance), self.inner
        if self._system.excess <= 1 or not inner.exact:
            return x
        shift = inner.regularization
        if self._is_rounding:
            if not inner.advance():
                return x
        else:
            shift, lowerings = shift * _LOWERED, lowerings - 1
            if (
                lowerings < 0
                or shift < _SMALLEST
                or not (shift > inner.unstable or inner.advance())
            ):
                return x
        inner.regularization = shift
        self.prepare(self._shift, self._free)
        return self.solve_within(rhs, tolerance, lowerings)

    def _refined(self, rhs: Vector, tolerance: Vector | None) -> Vector:
        system, inner, multiply = self._system, self.inner, self._problem.matrix.dot
        asked = system.total if tolerance is None else tolerance  # a factorization ignores it
        try:
            x = inner.solve(rhs, asked)
            rounding = system.begin(rhs, tolerance, x, multiply(x))
            unstable = inner.exact and not rounding <= _UNSTABLE * system.first
        except Breakdown:
            unstable = True
        if unstable:
            self._stabilize()
            return self._refined(rhs, tolerance)
        #: Whether much of the residual comes from rounding in the factor, and not from the shift.
        self._is_rounding = rounding > 0.3 * system.left
        for _ in range(_STEPS):
            if system.left <= _ACCURACY * system.first if tolerance is None else system.excess <= 1:
                break
            d = inner.solve(system.residual(), asked)
            if not system.step(d, multiply(d), 0.5):
                break
        return x

    def _stabilize(self) -> None:
        """Raise the shift, unless it has been lowered for a reason and a back end can keep it."""
        inner, shift = self.inner, self.inner.regularization
        if shift < inner.least_shift and inner.advance():
            inner.regularization = shift
        elif _RAISED * shift <= _LARGEST:
            inner.unstable, inner.regularization = shift, _RAISED * shift
        elif not inner.advance():
            raise Breakdown(SINGULAR)
        self.prepare(self._shift, self._free)

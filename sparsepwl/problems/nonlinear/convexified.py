"""The shift that makes the model of an indefinite Hessian convex.

The free unknowns get the least that serves among themselves, which is none near a strict minimum,
so the last steps are Newton's own. Those that a bound holds get what the whole matrix then needs.
"""

from collections.abc import Callable

import numpy as np

from ...core.problem import Problem
from ...core.types import Mask, Vector

#: Each shift is a share of its row's absolute sum. It changes by this factor.
_FACTOR = 4.0
#: The first share that is tried, the least, and the most on held unknowns.
_FIRST, _LEAST, _MOST = 1e-4, 1e-30, 1e3


class Shift:
    def __init__(self) -> None:
        self.free = self.held = 0.0
        #: What the free unknowns get even if their block is semidefinite, lest they run off.
        self.floor = 0.0

    def raise_floor(self) -> None:
        self.floor = max(_FACTOR * self.floor, _FACTOR * self.free, _FIRST)

    def find(
        self, sizes: Vector, held: Mask, is_convex: Callable[[Vector, Mask | None], bool]
    ) -> Vector:
        """`is_convex` takes a shift, and the unknowns to leave out."""
        if not (self.free or self.held) and is_convex(self.floor * sizes, None):
            return self.floor * sizes
        self.free = _least(self.free, lambda share: is_convex(share * sizes, held))
        while True:
            free = max(1.5 * self.free, self.floor)

            def whole(share: float, free: float = free) -> Vector:
                return sizes * (free + share * held)

            self.held = (
                _least(self.held, lambda share: is_convex(whole(share), None))
                if held.any()
                else 0.0
            )
            if self.held < _MOST or self.free >= _MOST:
                return whole(2 * self.held)
            self.free, self.held = max(_FACTOR * self.free, _FIRST), 1.0

    def ease(self) -> None:
        self.floor = self.floor / _FACTOR * (self.floor > _LEAST)


def row_sizes(problem: Problem, x: Vector, gradient: Vector) -> Vector:
    """A diagonal that dominates the matrix. That of an empty row moves x by about its size."""
    sums = np.maximum(problem.couplings / problem.unit, np.abs(problem.matrix.diagonal))
    slope = np.where(gradient != 0, np.abs(gradient), np.abs(gradient).max() or 1.0)
    return np.where(sums > 0, sums, slope / max(np.abs(x).max(), 1.0))


def _least(last: float, serves: Callable[[float], bool]) -> float:
    """About the least share that serves, looked for near the last one."""
    if serves(0.0):
        return 0.0
    share = last / _FACTOR if last else _FIRST
    if not serves(share):
        while (share := share * _FACTOR) < _MOST and not serves(share):
            pass
        return share
    while share > 1e-9 and serves(share / _FACTOR):
        share /= _FACTOR
    return share

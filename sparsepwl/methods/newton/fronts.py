"""Newton's steps on a narrow band with bounds, between which a front may move any distance.

A step releases only the bounds next to a free unknown, so a front creeps by one cell at a time.
Elimination along the band tells the force on each bound once all free unknowns before it have given
way, and so releases a whole run of bounds in one pass (Cryer, ACM Trans. Math. Softw. 9, 1983).
"""

from typing import cast

import numpy as np

from ...core.problem import Problem
from ...core.residual import Point
from ...core.types import ROUNDING, Segments, Vector
from ...kernels.fronts import release
from ...linear.chain import FallbackChain
from ...linear.direct.banded import Banded
from ..run import Outcome, Run
from .semismooth import newton
from .step_rules import PATIENCE, Inexact


def fronts(run: Run) -> Outcome:
    if not isinstance(direct := cast(FallbackChain, run.linear).current, Banded):
        return Outcome(run.best)
    problem, start = run.problem, run.best
    rule = _Releasing(problem, direct.band)
    return newton(run, rule, start, rule.released(start, problem.graph.segments(start.x)))


class _Releasing(Inexact):
    def __init__(self, problem: Problem, band: Vector) -> None:
        super().__init__(problem, PATIENCE)
        self._band = band

    def released(self, point: Point, segments: Segments) -> Segments:
        """The segments after a pass in each direction. Rounding releases no bound."""
        sides, moves = segments.astype(np.int8), self.problem.graph.moves
        gradient = point.gradient - ROUNDING * point.terms * sides
        for backward in False, True:
            release(self._band, gradient, moves, sides, backward)
        return sides.astype(segments.dtype)

    def steer(
        self, x: Vector, point: Point, old: Segments, new: Segments
    ) -> tuple[Point, Segments]:
        return point, self.released(point, new) if np.any((old != 0) & (new == 0)) else new

"""Semi-smooth Newton on the dual, for a positive diagonal Q.

For given multipliers y, each entry of x follows from the resolvent of its φ. So y minimizes a
piecewise quadratic function, whose Hessian involves only the free columns of C (Lorenz, Manns and
Meyer, Appl. Math. Optim. 83, 2021). That may be singular, and gets a shift
as in the method of Levenberg and Marquardt. No step takes a multiplier across zero.
"""

from typing import NamedTuple, cast

import numpy as np

from ...core.matrix import multiply
from ...core.residual import evaluate
from ...core.saddle import Constrained
from ...core.types import Mask, Segments, Vector
from ..run import Outcome, Run, Stall
from .semismooth import newton
from .step_rules import Inexact

#: The first shift, and the least, as shares of the diagonal that the Hessian has if all is free.
_SHIFT, _LEAST = 1e-3, 1e-11
#: The factor by which a whole step lowers the shift. A step that is cut raises it.
_EASED = 0.2
#: The share of the predicted fall that a step must achieve, and the most times that it is cut.
_ARMIJO, _CUTS = 0.1, 12
#: From this share of the first error on, Newton's steps on x and y together finish. They are also
#: tried once when a whole step has changed no segment.
_NEAR = 1e-7
#: Steps in which it may fail to halve its error.
_PATIENCE = 15


class _Iterate(NamedTuple):
    x: Vector
    y: Vector
    #: The value of the dual function.
    value: float


def dual_newton(run: Run) -> Outcome:
    problem = cast(Constrained, run.problem)
    dual, n, stall = _Dual(problem), problem.matrix.Q.n, Stall(_PATIENCE)
    now, first, before, damping = dual.at(run.best.x[n:]), 0.0, None, _SHIFT
    zeros, length, tried = np.zeros(n), 0.0, False
    while not (limit := run.limit()):
        point = evaluate(problem, np.append(now.x, now.y))
        gradient = point.gradient[n:]  # also that of the dual function's smooth part
        on = dual.bounds.segments(now.x), dual.signs.segments_near(now.y, gradient, 0.0, 0)
        moving = dual.bounds.jacobian(on[0])[1], dual.signs.jacobian(on[1])[1]
        free = np.concatenate(cast(tuple[Mask, Mask], moving))
        slope = dual.signs.balance(on[1], now.y, gradient) * free[n:]
        error, segments = float(np.linalg.norm(slope / np.sqrt(dual.stiffest))), np.concatenate(on)
        changed = None if before is None else int(np.count_nonzero(segments != before))
        if changed is not None:
            run.record(problem, point, "dual", changed)
        first, before = first or error, segments
        if error <= _NEAR * first:
            return newton(run, Inexact(problem, 2), point)
        if changed == 0 and length == 1 and not tried:
            if (outcome := newton(run, Inexact(problem, 1), point)).final:
                return outcome
            tried = True
        if stall.reached(error):
            return Outcome(point)
        shift = np.append(zeros, dual.stiffest * damping)
        run.linear.prepare(problem.shifted(shift), free)
        step = run.linear.solve(np.append(zeros, slope), shift)[n:]
        now, length = dual.searched(now, step, slope, on[1])
        damping = max(damping * (_EASED if length == 1 else length**-0.5), _LEAST)
    return limit


class _Dual:
    def __init__(self, problem: Constrained) -> None:
        matrix, n = problem.matrix, problem.matrix.Q.n
        self.C, self.q, self.limits = matrix.C, problem.q[:n], problem.q[n:]
        self.diagonal = problem.shifted(matrix.diagonal)[:n]
        self.lengths = 1 / self.diagonal
        #: The φ of x and that of y.
        self.bounds, self.signs = problem.objective_part.graph, problem.signs
        #: The diagonal of the Hessian if all of x is free.
        self.stiffest = matrix.rows.power(2) @ self.lengths + 1e-300

    def at(self, y: Vector) -> _Iterate:
        force = self.q + multiply(self.C, y, True)
        x = self.bounds.resolvent(-force * self.lengths, self.lengths)
        least = x @ (0.5 * self.diagonal * x + force) + self.bounds.energy(x)
        value = self.signs.energy(y) + self.limits @ y - least
        return _Iterate(x, y, float(value))

    def searched(
        self, now: _Iterate, step: Vector, slope: Vector, on: Segments
    ) -> tuple[_Iterate, float]:
        """Backtrack along y - t step, kept on its segments, by the minimum of a parabola."""
        (low, _), (high, _), length = self.signs.corner(on), self.signs.corner(on + 1), 1.0
        for _cut in range(_CUTS):
            trial = self.at(np.clip(now.y - length * step, low, high))
            predicted, fall = float(slope @ (now.y - trial.y)), now.value - trial.value
            if fall >= _ARMIJO * max(predicted, 0.0) - 1e-14 * abs(now.value):
                break
            length *= min(max(0.1, 0.5 * predicted / (predicted - fall or 1.0)), 0.5)
        return trial, length

"""Constraints that conflict only by rounding, or within the tolerance, are widened by that much."""

from dataclasses import replace

import numpy as np

from ..core.conditions import conditions
from ..core.matrix import multiply
from ..core.problem import Constraints, Problem
from ..core.result import Status
from ..core.saddle import Constrained
from ..core.types import Vector
from .task import Steps, Task

#: A limit may be wrong by this share of the room that the data leaves x. A room beyond the second
#: number is more likely a big M the larger it is, so from there on it counts for ever less.
_ROUNDING, _AMPLE = 1e-14, 3e8
#: The first try widens by this many times the conflict that is known, since there may be others.
_AHEAD = 16


def widened_limits(task: Task) -> Steps:
    """The limits are only touched once a certificate has shown that no x meets them exactly."""
    problem, result, share = task.problem, (yield task), 0.0
    assert isinstance(problem, Constrained)
    given, tol = problem.objective_part, task.options.tol
    assert given.constraints
    C, low, high = given.constraints
    x, y = problem.primal, slice(given.matrix.n, given.matrix.n + len(low))
    while result.status == Status.infeasible and result.certificate is not None and share < 1:
        room, proof = problem.units.room, result.certificate[y]
        room = min(room, _AMPLE**2 / (room or 1.0))
        allowed = _ROUNDING * room * problem.widths[: len(low)]
        allowed += 0.5 * tol * multiply(C, np.abs(result.x[x]), False, True)
        if not (margin := _margin(given, proof)) < np.abs(proof) @ allowed:
            break
        share = 1.0 if share else min(_AHEAD * margin / (np.abs(proof) @ allowed), 1.0)
        limits = Constraints(C, low - share * allowed, high + share * allowed)
        wider = conditions(replace(given, constraints=limits), problem.matrix)
        q = problem.q.copy()  # of many columns, `given` has only the first
        q[y] = wider.q[y]
        result = yield replace(task, problem=replace(wider, q=q), history=result.history)
        if result.success:
            message = f"{result.message}; the limits conflict by {margin:.0e}, and yield that much"
            residual = max(result.residual, 0.5 * share * tol)
            return replace(result, message=message, residual=residual)
    return result


def _margin(problem: Problem, y: Vector) -> float:
    """By how much the constraints conflict, in the sum that this certificate forms of them."""
    assert problem.constraints
    (C, low, high), graph = problem.constraints, problem.graph
    force = multiply(C, y, True)
    felt, used = np.abs(force) > _ROUNDING * multiply(C, np.abs(y), True, True), y != 0
    least = force[felt] @ np.where(force > 0, graph.lower, graph.upper)[felt]
    return abs(float(least - y[used] @ np.where(y > 0, high, low)[used]))

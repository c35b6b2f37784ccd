"""Constraints that conflict only by rounding, or within the tolerance, are widened by that much."""

from dataclasses import replace

import numpy as np

from ..core.conditions import conditions
from ..core.matrix import multiply
from ..core.problem import Constraints
from ..core.result import Status
from ..core.saddle import Constrained
from ..core.types import Vector
from .task import Steps, Task

_ROUNDING, _BIG = 1e-14, 1e3


def widened_limits(task: Task) -> Steps:
    problem, result = task.problem, (yield task)
    assert isinstance(problem, Constrained)
    given, n = problem.objective_part, problem.matrix.Q.n
    assert given.constraints
    (C, low, high), first, share = given.constraints, result, 0.0
    y, scale, room = slice(n, n + len(low)), problem.matrix.entries.scale, problem.units.room
    while result.status == Status.infeasible and share < 1:
        assert result.certificate is not None
        allowed = 0.5 * task.options.tol * multiply(C, np.abs(result.x[:n]), False, True)
        allowed += min(_ROUNDING * room, _BIG / (room or 1.0)) * np.maximum(multiply(C, scale[:n], False, True), 1 / scale[y])
        proof = result.certificate[y]
        needed = _margin(problem, proof) / (np.abs(proof) @ allowed)
        if not needed < 1:
            return result
        share = 1.0 if share else min(16 * needed, 1.0)
        wider = Constraints(C, low - share * allowed, high + share * allowed)
        whole = conditions(replace(given, constraints=wider), problem.matrix)
        q = problem.q.copy()
        q[y] = whole.q[y]
        result = yield replace(task, problem=replace(whole, q=q), history=result.history)
    return result


def _margin(problem: Constrained, y: Vector) -> float:
    """By how much the constraints conflict, in the sum that this certificate forms of them."""
    given = problem.objective_part
    assert given.constraints
    C, low, high = given.constraints
    force = multiply(C, y, True)
    force *= np.abs(force) > 1e-13 * multiply(C, np.abs(y), True, True)
    ends = np.where(y > 0, high, low), np.where(force > 0, given.graph.lower, given.graph.upper)
    return float(force[force != 0] @ ends[1][force != 0] - y[y != 0] @ ends[0][y != 0])

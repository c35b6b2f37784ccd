"""Constraints that conflict only by rounding, or within the tolerance, yield by that much."""

from dataclasses import replace

import numpy as np

from ..core.conditions import conditions
from ..core.matrix import multiply
from ..core.optimality import ALMOST, ratios
from ..core.problem import Problem
from ..core.residual import evaluate
from ..core.result import Result, Status
from ..core.saddle import Constrained
from ..core.types import TINY, Vector
from .task import Reduction, Solve, Task

#: A limit may be wrong by this share of the room that the data leaves x. A room beyond the second
#: number is more likely a big M the larger it is, so from there on it counts for ever less.
_ROUNDING, _AMPLE = 1e-14, 3e8
#: Limits are first widened by this many times the conflict that is known, as there may be others.
_AHEAD = 16
#: The limits are moved at most once, and widened at most twice.
_TRIES = 3
_FAILED = Status.infeasible, Status.stalled, Status.almost_solved
_YIELDED = "; the limits conflict by no more than rounding or the tolerance, and have yielded"


class YieldingLimits(Reduction):
    """The limits are only touched once a run has found no x that meets them as they are."""

    def solve(self, task: Task, inner: Solve) -> Result:
        result = inner(task)
        return _yielded(task, result, inner) if result.status in _FAILED else result


def _yielded(task: Task, first: Result, inner: Solve) -> Result:
    """The limits move to the best point if that is near enough.

    Otherwise a certificate tells whether widening them all can help.
    """
    problem, tol, share, moved = task.problem, task.options.tol, 0.0, False
    assert isinstance(problem, Constrained)
    result = first
    for _ in range(_TRIES):
        if result.status not in _FAILED:
            break
        point, allowed = evaluate(problem, result.x), _allowed(problem, result.x, tol)
        errors, y = problem.graph.distance(point.x, point.gradient)[0], _multipliers(problem)
        near = (errors[y] <= allowed).all() and (errors > tol * point.terms)[y].any()
        if near and not moved:
            below = problem.graph.distance(point.x, point.gradient - errors)[0] < errors
            q, moved = problem.q.copy(), True
            q[y] -= np.where(below, errors, -errors)[y]
            simpler = replace(task, problem=replace(problem, q=q), x0=point.x)
        elif result.certificate is not None and result.status == Status.infeasible:
            proof = result.certificate[y]
            needed = _margin(problem.objective_part, proof) / (np.abs(proof) @ allowed)
            if not needed < 1 or share == 1:
                return result
            share = 1.0 if share else min(_AHEAD * float(needed), 1.0)
            simpler = replace(task, problem=_widened(problem, share * allowed))
        else:
            break
        result = inner(replace(simpler, history=result.history))
        if result.success:
            point = evaluate(problem, result.x)
            gap = ratios(problem, point.x, point.gradient, point.terms).gap
            if gap <= max(tol, ALMOST):  # with huge multipliers, even so little would matter
                residual = max(result.residual, min(point.residual, tol))
                return replace(result, message=result.message + _YIELDED, residual=residual)
    kept = result is first or result.status not in (*_FAILED, Status.solved)
    return result if kept else replace(first, history=result.history, nit=result.nit)


def _multipliers(problem: Constrained) -> slice:
    constraints = problem.objective_part.constraints
    assert constraints
    return slice(problem.matrix.Q.n, problem.matrix.Q.n + len(constraints.lower))


def _allowed(problem: Constrained, z: Vector, tol: float) -> Vector:
    """How far each limit may yield."""
    constraints = problem.objective_part.constraints
    assert constraints
    room = min(room := problem.units.room, _AMPLE**2 / (room or 1.0))
    terms = multiply(constraints.C, np.abs(z[problem.primal]), False, True)
    return _ROUNDING * room * problem.widths[: len(terms)] + 0.5 * tol * terms + TINY


def _widened(problem: Constrained, by: Vector) -> Constrained:
    given, y = problem.objective_part, _multipliers(problem)
    assert given.constraints
    C, low, high = given.constraints
    wider = replace(given, constraints=given.constraints.like(C, low - by, high + by))
    whole, q = conditions(wider, problem.matrix), problem.q.copy()
    q[y] = whole.q[y]  # of many columns, `given` has only the first
    return replace(whole, q=q)


def _margin(problem: Problem, y: Vector) -> float:
    """By how much the constraints conflict, in the sum that this certificate forms of them."""
    assert problem.constraints
    (C, low, high), graph = problem.constraints, problem.graph
    force = multiply(C, y, True)
    felt, used = np.abs(force) > _ROUNDING * multiply(C, np.abs(y), True, True), y != 0
    least = force[felt] @ np.where(force > 0, graph.lower, graph.upper)[felt]
    return abs(float(least - y[used] @ np.where(y > 0, high, low)[used]))

"""The derivatives of a solution with respect to its data, by one solve with the Jacobian."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..core.conditions import conditions, lifted
from ..core.errors import InputError
from ..core.matrix import Matrix, StoredMatrix
from ..core.problem import Problem
from ..core.shapes import Clip
from ..core.types import Segments, Vector
from ..linear.protocol import Backend, LinearFailure
from ..linear.regularized import Regularized
from ..reductions.singletons import Singletons
from ..reductions.task import Task
from . import tuning
from .threads import thread_limit
from .workspace import Workspace

#: The most steps of iterative refinement.
_CORRECTIONS = 8
#: Jacobians up to this size are inverted together, this many entries at a time.
_SMALL, _ENTRIES = 64, 2**18
#: The shift that keeps a singular one from stopping the rest, and the largest entry of an inverse
#: with which one correction undoes that shift.
_SPRING, _REGULAR = 1e-15, 1e6


class Derivatives(NamedTuple):
    """Those of vᵀx by q, the ends of φ and the limits of the rows, with a column for each x."""

    q: Vector
    lb: Vector
    ub: Vector
    lower: Vector
    upper: Vector


def adjoint(task: Task, x: Vector, y: Vector, v: Vector, space: Workspace) -> Derivatives:
    """x, the multipliers y and v have a column for each of the task's vectors.

    All share the analysis, and those with the same active bounds and rows share the factor too.
    """
    problem, home, (n, count) = task.problem, space, x.shape
    singletons = Singletons(problem) if problem.constraints else None
    reduced, matrix = singletons.problem if singletons else problem, None
    y = y[singletons.kept if singletons else slice(0)]
    if reduced.constraints:
        matrix = space.saddle(reduced.constraints.C)
        home = space.of(conditions(reduced, matrix))
    transposed, linear = home.facts.matrix, home.linear
    if not (transposed.symmetric or matrix):  # with constraints, Aᵀ gives the same x
        transposed = transposed.transposed
        linear = home.of(replace(problem, matrix=transposed)).linear

    def posed(k: int, operator: Matrix) -> tuple[Problem, Vector]:
        """The problem of one column with this matrix, and its solution."""
        one = reduced if task.columns is None else reduced.with_vector(task.columns[:, k].copy())
        point = x[:, k].copy()
        if matrix:
            point = lifted(one, whole := conditions(one, matrix), point, y[:, k])
            one = whole
        return replace(one, matrix=operator), point

    # From here on each row belongs to one column of x.
    first, (points, loads) = posed(0, transposed)[0], np.zeros((2, count, transposed.n))
    points[:, :n], points[:, n : n + len(y)], loads[:, :n] = x.T, y.T, v.T
    graph = first.graph
    segments, sides = graph.segments(points), graph.sides(points)
    with thread_limit(home.facts.matrix, space.options):
        w, left = _solve_together(first, segments, loads)
        for k in sorted(left, key=lambda k: segments[k].tobytes()):
            one = posed(k, transposed)[0] if k else first
            w[k] = _solve_jacobian(one, linear, segments[k], loads[k])
        for k in () if graph.moves[:n].all() else range(count):
            one, point = posed(k, home.facts.matrix)
            sides[k, ~graph.moves & (one.gradient(point) < 0)] = 1  # the equal bound that holds x
        if isinstance(graph, Clip):
            by_end = -graph.weights * w
        else:
            held = (points == graph.lower) | (points == graph.upper)
            by_end = (loads - [*map(first.product, w)]) * held
    ends = by_end.T[:n] * np.array([sides.T[:n] < 0, sides.T[:n] > 0])
    # A row's limit is part of the q of its multiplier, in whose row A has the sign of -C.
    limits = w.T[n : n + len(y)] * np.array([y <= 0, y > 0])
    if singletons:  # a row with one entry may be what holds x
        ends, limits = singletons.derivatives(ends, limits)
    return Derivatives(-w.T[:n], *ends, *limits)


def _solve_together(problem: Problem, segments: Segments, v: Vector) -> tuple[Vector, list[int]]:
    """J⁻¹v for each row of many small problems, and the rows that it leaves to a back end.

    Those are the rows whose equilibrated J is far from regular.
    """
    w, done, n = np.zeros(v.shape), np.zeros(len(v), dtype=bool), problem.matrix.n
    if len(v) < tuning.BATCH_COLUMNS or not (0 < n <= _SMALL and problem.matrix.is_stored):
        return w, list(range(len(v)))
    scale, unit, every = problem.scale, problem.unit, np.arange(n)
    array = scale[:, None] * cast(StoredMatrix, problem.matrix).full * unit
    for start in range(0, len(v), size := _ENTRIES // n**2):
        part = slice(start, start + size)
        shift, free = problem.jacobian(segments[part])
        free = np.ones(v[part].shape, dtype=bool) if free is None else free
        J = array * (free[:, :, None] & free[:, None])
        J[:, every, every] += np.where(free, 0.0 if shift is None else scale * shift * unit, 1.0)
        with suppress(np.linalg.LinAlgError):
            inverse, rhs = (
                np.linalg.inv(J + _SPRING * np.eye(n)),
                (scale * free * v[part])[..., None],
            )
            found = inverse @ rhs
            found += inverse @ (rhs - J @ found)
            w[part], done[part] = unit * found[..., 0], np.abs(inverse).max(axis=(1, 2)) < _REGULAR
    return w, np.flatnonzero(~done).tolist()


def _solve_jacobian(problem: Problem, inner: Backend, segments: Segments, v: Vector) -> Vector:
    """Refine until the correction is negligible or stops shrinking, by when it must be small."""
    shift, free = problem.jacobian(segments)
    weight, largest = problem.scale if free is None else problem.scale * free, problem.comm.largest
    y, rest, previous = np.zeros(len(v)), v, np.inf
    tolerance = 1e-12 * (largest(weight * np.abs(v)) or 1.0) / problem.scale
    linear, cause = Regularized(inner, problem), "the Jacobian is singular"
    try:
        linear.prepare(shift, free)
        for count in range(_CORRECTIONS):
            change = linear.solve(rest, tolerance)
            y += change
            rest = v - problem.matrix.dot(y) - (0 if shift is None else shift * y)
            moved, size = (largest(np.abs(each) / problem.unit) for each in (change, y))
            if moved <= 1e-12 * size or (count and moved > 0.5 * previous):
                break
            previous = moved
        if moved <= 0.1 * size:
            return y
    except LinearFailure as failure:
        cause = str(failure)
    raise InputError(f"the last solution has no derivative: {cause}")

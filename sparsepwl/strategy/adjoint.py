"""The derivatives of a solution with respect to its data, by one solve with the Jacobian."""

from contextlib import suppress
from typing import cast

import numpy as np

from ..core.errors import InputError
from ..core.matrix import StoredMatrix
from ..core.problem import Problem
from ..core.records import replaced
from ..core.shapes import Clip
from ..core.types import Segments, Vector
from ..linear.protocol import Backend, LinearFailure
from ..linear.regularized import Regularized
from ..reductions.task import Derivatives, Solution
from . import tuning

#: The most steps of iterative refinement.
_CORRECTIONS = 8
#: Jacobians up to this size are inverted together, this many entries at a time.
_SMALL, _ENTRIES = 64, 2**18
#: The shift that keeps a singular one from stopping the rest, and the largest entry of an inverse
#: with which one correction undoes that shift.
_SPRING, _REGULAR = 1e-15, 1e6


def adjoint(problem: Problem, columns: Vector | None, at: Solution, linear: Backend) -> Derivatives:
    """The problem has no constraints left, and `linear` solves with the transpose of its matrix.

    All columns share the analysis, and those with the same active set share the factor too.
    """

    def posed(k: int) -> Problem:
        return problem if columns is None else problem.with_vector(columns[:, k].copy())

    # From here on each row belongs to one column of x.
    points, loads, graph = np.ascontiguousarray(at.x.T), np.ascontiguousarray(at.v.T), problem.graph
    matrix = problem.matrix
    matrix = matrix if matrix.symmetric or matrix.is_saddle else matrix.transposed
    transposed = replaced(problem, matrix=matrix)
    segments, sides = graph.segments(points), graph.sides(points)
    w, left = _solve_together(transposed, segments, loads)
    for k in sorted(left, key=lambda k: segments[k].tobytes()):
        one = replaced(posed(k), matrix=matrix) if k else transposed
        w[k] = _solve_jacobian(one, linear, segments[k], loads[k])
    for k in () if graph.moves[problem.primal].all() else range(len(points)):
        sides[k, ~graph.moves & (posed(k).gradient(points[k]) < 0)] = 1  # the bound that holds x
    if isinstance(graph, Clip):
        by_end = -graph.weights * w
    else:
        held = (points == graph.lower) | (points == graph.upper)
        by_end = (loads - [*map(transposed.product, w)]) * held
    ends = by_end.T * np.array([sides.T < 0, sides.T > 0])
    return Derivatives(-w.T, ends, ends[:, :0])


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

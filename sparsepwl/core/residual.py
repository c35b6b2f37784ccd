"""The residual: the componentwise backward error of Oettli and Prager (Numer. Math. 6, 1964).

    ω = maxᵢ distance(-(A x + q)ᵢ, φᵢ(xᵢ)) / (|A||x| + |q| + |φ|)ᵢ

Every row is judged against its own terms, so no row can excuse another, and no scaling of the rows
or the unknowns changes it. Where the solution is zero or decays to zero, a row holds nothing but
rounding from elsewhere. Such a row gets a floor under its terms, after Arioli, Demmel and Duff
(SIAM J. Matrix Anal. Appl. 10, 1989). There are two: the load floor and the stagnation floor.

With linear constraints there is no floor, and the residual is the largest ratio of `optimality`.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .optimality import ALMOST, NEAR, ratios
from .problem import Problem
from .saddle import Constrained
from .types import EPSILON, ROUNDING, TINY, Mask, Vector

#: A right-hand side within this share of those around it may be what is left of a cancellation.
RESIDUE = 1e-14
#: A floor can matter only once the error is within this share of the largest term.
_NEAR = 1e-3
#: The load floor, as a share of the least force that a loaded row holds or exerts.
_LOAD_FLOOR = 1e-3
#: The stagnation floor of a row with a right-hand side, as a share of its neighbours' terms.
_STAGNATION_FLOOR = 0.05
#: Terms spread over this many neighbours, and with this factor from other rows to a constraint.
_SWEEPS, _TO_CONSTRAINTS = 20, 1e-10
#: An iterate whose terms exceed the right-hand side by this factor may have run off.
_GROWTH = 1e6


@dataclass(frozen=True, eq=False)
class Point:
    """An iterate inside the bounds, with what was measured at it."""

    x: Vector
    #: A x + q.
    gradient: Vector
    #: |A||x| + |q| + |φ|.
    terms: Vector
    #: ω. Nothing else can make a run `solved`.
    residual: float
    #: The largest equilibrated error of the rows that do not yet hold to rounding. Unlike ω it
    #: falls steadily, so the methods measure their progress by it.
    error: float
    #: The largest equilibrated term in the rows that no vertical segment satisfies.
    size: float
    #: `error` over `size`, which ranks iterates. It is larger for one that may have run off.
    merit: float

    def is_near(self, tol: float) -> bool:
        """Whether the error is within `tol` of the largest term, without which ω cannot be."""
        return self.error <= tol * self.size < np.inf


def evaluate(
    problem: Problem, x: Vector, gradient: Vector | None = None, floor: Vector | None = None
) -> Point:
    """Measure x, which must lie inside the bounds. `floor` is added to the terms in ω."""
    x, comm, measure = np.ascontiguousarray(x), problem.comm, problem.graph.compiled.measure
    if problem.matrix.in_spans:
        measure = partial(_measure_in_spans, problem)
    if gradient is None:
        gradient, terms = problem.gradient_and_terms(x)
        problem.graph.add_terms(x, terms)
    else:
        terms = problem.terms(x)
    data = problem.scale, problem.q.ravel()
    residual, loaded, error, size = comm.maxima(measure(x, gradient, terms, floor, *data))
    size = max(size, problem.data_size)
    if not error + size < np.inf:
        return Point(x, gradient, terms, np.inf, np.inf, np.inf, np.inf)
    if isinstance(problem, Constrained):
        merit = ALMOST + (error + EPSILON * size) / problem.data_size
        if error < NEAR * size:
            residual = max(ratios(problem, x, gradient, terms))
            merit = min(merit, residual) if residual <= ALMOST else merit
        return Point(x, gradient, terms, residual, error, size, merit)
    if 0 < error < _NEAR * size and residual > ROUNDING and loaded < residual:
        own = _load_floor(problem, x, terms)
        floor = own if floor is None else np.maximum(own, floor)
        residual = comm.max(measure(x, gradient, terms, floor, *data)[0])
    if size <= _GROWTH * problem.rhs_size:
        merit = error / (size + TINY)
    else:
        merit = (error + EPSILON * size) / (problem.rhs_size + TINY)
    return Point(x, gradient, terms, residual, error, size, merit)


def _measure_in_spans(problem: Problem, *vectors: Vector | None) -> Any:
    def measure(start: int, stop: int) -> tuple[float, ...]:
        own = (None if each is None else each[start:stop] for each in vectors)
        return curve.part(start, stop).measure(*own)  # type: ignore[arg-type]

    curve, in_spans = problem.graph.compiled, problem.matrix.in_spans
    assert in_spans
    return tuple(np.max(in_spans(measure), axis=0).tolist())


def _load_floor(problem: Problem, x: Vector, terms: Vector) -> Vector:
    """The floor of the rows without a load, which is a right-hand side or an offset of φ.

    It comes from the least load, so that neither a heavy row nor a heavy block can raise it.
    """
    loaded = _loaded_rows(problem, x)
    forces = problem.matrix.abs_dot(np.abs(x) * loaded)
    np.copyto(forces, terms, where=loaded)
    forces *= problem.scale
    least = -problem.comm.max(-forces.min(initial=np.inf, where=forces > 0))
    return ~loaded * (_LOAD_FLOOR * least if least < np.inf else 0.0) / problem.scale


def _loaded_rows(problem: Problem, x: Vector) -> Mask:
    graph, segments = problem.graph, problem.graph.segments(x)
    base = graph.place(segments, 0.0)
    return (problem.q != 0) | (base != 0) | (graph.balance(segments, base, np.zeros(len(x))) != 0)


def floored(problem: Problem, point: Point, rows: Mask, tol: float) -> Point:
    """The point, with the stagnation floor under these rows, for their neighbours' rounding."""
    errors = problem.graph.distance(point.x, point.gradient)[0]
    share = np.where(problem.q == 0, 1.0, _STAGNATION_FLOOR)
    needed = rows * (errors > tol * (point.terms + TINY)) * errors / (tol * share)
    floor = share * (needed > 0) * surrounding(problem, point.terms, needed)
    return evaluate(problem, point.x, point.gradient, floor)


def surrounding(problem: Problem, terms: Vector, needed: Vector | float = np.inf) -> Vector:
    """The terms of the rows around each row. It looks no further once they reach `needed`.

    The terms of each row spread to the rows that share its unknowns, in proportion to their
    equilibrated entries. So they cross neither to another block nor out of a penalized row. Rows
    without a diagonal entry are constraints. They get only a tiny share from the other rows, so
    that no multiplier excuses them.
    """
    constraint = problem.shifted(problem.matrix.diagonal) == 0
    if not problem.comm.any(constraint.any()):
        return _spread(problem, terms, needed, True, 1.0, 0.0)
    among = _spread(problem, terms, needed, constraint, constraint, 0.0)
    return _spread(problem, terms, needed, True, np.where(constraint, _TO_CONSTRAINTS, 1.0), among)


def _spread(
    problem: Problem,
    terms: Vector,
    needed: Vector | float,
    sources: Mask | bool,
    share: Vector | Mask | float,
    found: Vector | float,
) -> Vector:
    """The `share` that each row gets of the terms of the `sources`, or `found` if that is more.

    This is the peak of a large run's memory, so it holds few vectors at a time.
    """
    matrix, scale, unit = problem.matrix, problem.scale, problem.unit
    sizes, transpose = scale * terms, not matrix.symmetric
    result = np.full(len(terms), found)
    sums = problem.couplings if sources is True and scale is unit and not transpose else None
    # An operator's sums are only lower bounds, and would magnify the terms with each sweep.
    for _ in range(1 if matrix.matrix_free else _SWEEPS):
        if not problem.comm.any(((share > 0) & (result < needed)).any()):
            break
        del result
        sums = matrix.abs_dot(scale * sources, transpose) if sums is None else sums
        around = matrix.abs_dot(scale * sources * sizes, transpose)
        around /= sums + TINY
        around = matrix.abs_dot(np.multiply(unit, around, out=around))
        around /= problem.couplings + TINY
        np.fmax(sizes, around, out=sizes)
        result = np.maximum(found, share * sizes / scale, out=around)
        del around
    return result


def misfit(problem: Problem, point: Point) -> float:
    """The largest error, with what rounding may hide of it, over the right-hand side."""
    errors, unheld = problem.graph.distance(point.x, point.gradient)
    error = problem.comm.largest(errors + EPSILON * point.terms * unheld)
    return error / (problem.comm.largest(problem.terms(problem.origin())) + TINY)


def row_residuals(errors: Vector, terms: Vector) -> Vector:
    """ω of each row."""
    return errors / (terms + TINY)


def significant(gradient: Vector, terms: Vector) -> Vector:
    """The gradient without the entries that are only rounding.

    In a heavy row even rounding outweighs a light row's whole error. An iteration that is spared
    it turns to the light rows once the heavy ones hold.
    """
    return gradient * (np.abs(gradient) > ROUNDING * terms)

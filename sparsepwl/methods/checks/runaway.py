"""The rule against a point that has run off along a null vector of the Jacobian.

Far enough out, every row holds relative to its huge terms even if there is no solution. So where
the error and the rounding of a point hide the data, the point is compared with the solution of
least norm on the same segments. The large solution of an ill-conditioned problem is about that
size, and a runaway is far larger.
"""

import numpy as np

from ...core.residual import RESIDUE, Point, significant, surrounding
from ...core.types import EPSILON, Mask, Vector
from .correction import Correction

#: The data is hidden once the rounding of the rows exceeds this share of it.
_HIDDEN = 2e-10
#: A runaway is this many times the solution of least norm, or is uncertain by this share of it.
_LARGER, _UNCERTAIN = 1e3, 0.1
#: An unknown still moves if it changes by one of these shares. Regularization damps a drift.
_MOVING = 1e-5, 1e-10
#: Light rows are examined on at most this many scales.
_SCALES = 4


def has_run_off(step: Correction, point: Point) -> bool:
    """Whether some block of the point hides its data, and is far larger than that data needs."""
    problem, largest = step.problem, step.problem.comm.largest
    if EPSILON * point.size <= _HIDDEN * step.norm(problem.q):
        if not step.linear.inner.exact and _has_drifted_unseen(step, point):
            return True
        if step.is_conclusive:
            return False
    F = significant(problem.graph.balance(step.segments, point.x, point.gradient), point.terms)
    # A bound with a multiplier counts as data: the other unknowns must follow it, however far.
    active = (step.weight == 0) & (F != 0)
    base = np.where(active, point.x, problem.origin())
    if not (blocks := _blocks_in_doubt(step, point, F, ~active, base)):
        return False
    least, uncertainty = _least_norm(step, point, base), np.abs(step.d) + np.abs(step.noise)
    for block in blocks:
        x, d, needed = (
            largest(block * np.abs(v) / problem.unit) for v in (point.x, uncertainty, least)
        )
        if max(x / _LARGER, d / _UNCERTAIN) > needed:
            return True
    return False


def _blocks_in_doubt(
    step: Correction, point: Point, F: Vector, inactive: Mask, base: Vector
) -> list[Mask]:
    """All inactive unknowns, and those that still move."""
    problem, largest = step.problem, step.problem.comm.largest
    data, blocks = problem.terms(base), [inactive]
    for share in () if step.is_conclusive else _MOVING:
        moving = np.abs(step.d) + np.abs(step.noise) > share * step.local_size
        blocks.append(moving)

    def is_in_doubt(block: Mask) -> bool:
        rows = block & inactive
        error, size, load = (
            largest(np.abs(v) * rows * problem.scale) for v in (F, point.terms, data)
        )
        unbalanced = error > _LARGER * step.tol * load and not step.is_negligible
        return unbalanced or EPSILON * size > _HIDDEN * load

    def has_data(block: Mask) -> bool:
        """Data that is only the residue of a cancellation says nothing about the size of x."""
        return bool(step.norm(block * (data > RESIDUE * surrounding(problem, data))))

    return [each for each in blocks if is_in_doubt(each) and (each is inactive or has_data(each))]


def _least_norm(step: Correction, point: Point, base: Vector) -> Vector:
    """The Newton step from `base`. A regularized solve adds no null vector to it."""
    problem = step.problem
    rhs = problem.graph.balance(step.segments, base, problem.gradient(base))
    return base - step.solve(rhs, 1e-2 * step.norm(rhs) or 1.0)


def _has_drifted_unseen(step: Correction, point: Point) -> bool:
    """Whether a block has run off whose rows are too light for an iteration to attend to.

    Its terms then hide the q in and around it. Far out, a singular J is the only sign. Nearer, a
    correction from the light rows alone shows that they do not balance.
    """
    problem, data, largest = step.problem, np.abs(step.problem.q), step.problem.comm.largest
    terms, loaded = step.weight * point.terms, (data > 0) & (step.weight > 0)

    def hide(rows: Mask, factor: float) -> bool:
        if not problem.comm.any((rows := rows & (point.terms > factor * data)).any()):
            return False
        visible = rows * point.terms / factor
        return problem.comm.any((visible > surrounding(problem, data, visible)).any())

    if hide(loaded, 100 * _HIDDEN / EPSILON) and step.may_be_singular():
        return True
    size = point.size
    for _ in range(_SCALES):
        if not hide(loaded & (light := terms < size / _LARGER), _LARGER):
            break
        size, converged = largest(light * terms), step.solves_converged
        F = light * problem.graph.balance(step.segments, point.x, point.gradient)
        d = step.solve(F, 0.03 * step.norm(F))
        diverged = converged and not step.solves_converged
        if diverged or largest(light * np.abs(d) / problem.unit) > step.tol**0.5 * size:
            return True
    return False

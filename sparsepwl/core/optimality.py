"""The test of optimality with linear constraints: two residuals and the duality gap.

The residuals judge each constraint and each entry of the gradient against its own terms. Those of
the gradient hold |C|ᵀ|y|, so huge multipliers would excuse any error there. The gap prevents that:
it is measured against the objective, which holds no multiplier.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..kernels.scaling import typical
from .saddle import Constrained
from .types import EPSILON, ROUNDING, TINY, Mask, Vector

#: Within this a point is `almost_solved`.
ALMOST = 1e-8
#: The rounding of |Q||x| may be this share of the objective. It is 1e-4 on a slender beam, and over
#: 1 where x has run off along a null vector.
_CANCELLED = 1e-2
#: The rounding that the multipliers bring may be this share of the objective, and of the costs that
#: they act on. It reaches 1e-8 at right answers to ill-conditioned problems, and 1 at wrong ones.
_NOISE = 1e-7


class Ratios(NamedTuple):
    constraints: float
    gradient: float
    gap: float


def ratios(problem: Constrained, z: Vector, gradient: Vector, terms: Vector) -> Ratios:
    """z holds x and then y, and `gradient` and `terms` are those of the optimality conditions."""
    n, weights = problem.matrix.Q.n, np.abs(z)
    errors, unheld = problem.graph.distance(z, gradient)
    shares, rounding = errors / (terms + problem.misfit_floor + TINY), ROUNDING * terms
    if shares.max() > ROUNDING:
        residues = terms < problem.residues
        shares[residues], rounding[residues] = 0.0, errors[residues]
    # An error in a constraint costs the price that the data calls for, even with no multiplier.
    weights[n:] += problem.data_size * problem.unit[n:] * unheld[n:]
    gaps = weights * np.maximum(errors - rounding, 0.0)
    doubt = gaps[n:].sum() + np.linalg.norm(weights[n:] * rounding[n:]) * EPSILON / ROUNDING
    weights[n:] = np.abs(z[n:]) * problem.is_misfit
    costs = problem.gradient_terms(weights)[:n]
    # The objective's terms in absolute values, and with what cancels in them left out.
    least = problem.data_size**2 + problem.objective_part.graph.energy(z[:n])
    gross = least + weights[:n] @ costs
    net = least + abs(z @ (gradient - problem.q)) + abs(z[:n] @ problem.q[:n])
    hidden = doubt / net - _NOISE, EPSILON * gross / net - _CANCELLED
    worst = np.max([gaps.sum() / gross, *hidden, _noise(problem, z, terms, unheld, costs) - _NOISE])
    return Ratios(shares[n:].max(initial=0.0), shares[:n].max(initial=0.0), worst)


def _noise(problem: Constrained, z: Vector, terms: Vector, unheld: Mask, costs: Vector) -> float:
    """The rounding of the gradient, over the largest cost that active constraints connect it to.

    A heavy part of the objective thus excuses no huge multiplier in a part that is apart from it.
    """
    matrix, n = problem.matrix, len(costs)
    columns = matrix.entries.scale[:n]
    noise, usual = EPSILON * columns * terms[:n] * unheld[:n], typical(columns * costs)
    if (largest := noise.max(initial=0.0)) <= _NOISE * usual:
        return largest and largest / usual
    from scipy.sparse.csgraph import connected_components

    C = matrix.rows[unheld[n:]]
    parts = connected_components(sparse.block_array([[None, C.T], [C, None]]))[1][:n]

    def most(values: Vector) -> Vector:
        found = np.zeros(matrix.n)
        np.maximum.at(found, parts, values)
        return found[parts]

    # A cost that vanishes at x counts as it would be if all of its part were equally large.
    sizes = np.append(columns * most(np.abs(z[:n]) / columns), np.abs(z[n:]) * problem.is_misfit)
    costs = np.maximum(most(columns * problem.terms(sizes)[:n]), usual)
    return float(
        (noise / costs).max(initial=0.0, where=(costs > 0) & (terms >= problem.residues)[:n])
    )

"""The test of optimality with linear constraints: two residuals and the duality gap.

The residuals judge each constraint and each entry of the gradient against its own terms. Those of
the gradient hold |C|ᵀ|y|, so huge multipliers would excuse any error there. The gap prevents that:
it is measured against the objective, which holds no multiplier.
`kernels/optimality.pyx` does the sums.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..kernels.optimality import typical
from .saddle import NOISE, Constrained
from .types import EPSILON, Vector

#: Within this a point is `almost_solved`.
ALMOST = 1e-8
#: No figure of the test is of interest unless the error is within this share of the largest term.
NEAR = 10 * ALMOST


class Ratios(NamedTuple):
    constraints: float
    gradient: float
    gap: float


def ratios(problem: Constrained, z: Vector, gradient: Vector, terms: Vector) -> Ratios:
    """z holds x and then y, and `gradient` and `terms` are those of the optimality conditions."""
    costs, units = problem.matrix.abs_dot(np.abs(z) * problem.in_objective), problem.units
    data = problem.graph.compiled, problem.shift, problem.q.ravel(), z, gradient, terms, costs
    constraints, slopes, gap, noisy = problem.matrix.gauge.ratios(
        *data, problem.misfit_floor, units.scale, units.residues, units.size
    )
    if noisy:
        noise = _noise(problem, z, gradient, terms)
        gap = max(gap, noise - NOISE) if noise == noise else np.inf
    return Ratios(constraints, slopes, gap)


def screen(problem: Constrained, z: Vector, gradient: Vector) -> Vector:
    """At least the largest ratio of z, or of each row of z: infinity, if it is hard to tell."""
    if problem.matrix.matrix_free and z.ndim > 1:
        return np.full(len(z), np.inf)
    sizes, product = np.abs(z), problem.matrix.abs_dot
    terms, costs = product(sizes), product(sizes * problem.in_objective)
    data = problem.graph.compiled, problem.shift, problem.q, problem.gradient_at_origin()
    return problem.matrix.gauge.screen(*data, z, gradient, terms, costs, NEAR)


def _noise(problem: Constrained, z: Vector, gradient: Vector, terms: Vector) -> float:
    """The rounding of the gradient, over the largest cost that active constraints connect it to.

    A heavy part of the objective thus excuses no huge multiplier in a part that is apart from it.
    """
    from scipy.sparse.csgraph import connected_components

    matrix, n, unheld = problem.matrix, problem.matrix.Q.n, problem.graph.distance(z, gradient)[1]
    columns, costs = matrix.entries.scale[:n], problem.gradient_terms(z * problem.in_objective)
    noise, usual = EPSILON * columns * terms[:n] * unheld[:n], typical(columns * costs[:n])
    C = matrix.rows[unheld[n:]]
    parts = connected_components(sparse.block_array([[None, C.T], [C, None]]))[1][:n]

    def most(values: Vector) -> Vector:
        found = np.zeros(matrix.n)
        np.maximum.at(found, parts, values)
        return found[parts]

    # A cost that vanishes at x counts as it would be if all of its part were equally large.
    sizes = np.abs(z) * problem.in_objective
    sizes[:n] = columns * most(sizes[:n] / columns)
    costs = np.maximum(most(columns * problem.terms(sizes)[:n]), usual)
    return float(
        (noise / costs).max(initial=0.0, where=(costs > 0) & (terms >= problem.residues)[:n])
    )

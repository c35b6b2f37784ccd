"""The classes of matrices that the routes tell apart, from the facts about them."""

from typing import cast

import numpy as np
from scipy.sparse import csr_array

from ..core.options import Options
from ..core.saddle import Saddle
from ..core.squares import Gram
from ..core.types import Vector
from ..linear.direct.fill import Cost, fits
from ..linear.pattern import is_thin
from . import tuning
from .structure import Structure


def is_mesh(facts: Structure) -> bool:
    """Whether it is an operator on a wide mesh, of a kind on which multigrid pays."""
    if facts.width < tuning.WIDE[aggregates(facts)]:
        return False
    if _second_order(facts):
        return True
    return is_plate(facts) and facts.rough_fill.flops > tuning.PLATE_FLOPS * facts.n


def is_plate(facts: Structure) -> bool:
    """Whether it is a symmetric scalar operator of fourth order on a mesh."""
    short = facts.sparse and facts.n >= max(tuning.KRYLOV_FROM, facts.nnz / tuning.LONG_ROW)
    meshed = short and facts.matrix.symmetric and facts.has_smooth_modes and not facts.thin
    return meshed and not (_second_order(facts) or facts.mixed) and facts.softness < tuning.SINGULAR


def _second_order(facts: Structure) -> bool:
    return facts.laplacian_like or 0 < facts.softness < tuning.FOURTH_ORDER


def aggregates(facts: Structure) -> bool:
    """Whether multigrid coarsens by aggregation, and not in the classical way."""
    return facts.sparse and facts.nnz > tuning.AGGREGATE_ROW * facts.n and _second_order(facts)


def is_convective(facts: Structure) -> bool:
    """Whether convection outweighs diffusion so far that the matrix is unlike an M-matrix."""
    return not (facts.matrix.symmetric or facts.laplacian_like) and facts.matrix.diagonal.min() > 0


def factor_beats_multigrid(facts: Structure) -> bool:
    """Whether one factorization costs less than multigrid, which is slow on systems."""
    return facts.mixed and _factor_in_products(facts) < tuning.MODEST_FACTOR


def has_dear_factor(facts: Structure) -> bool:
    """Whether one factorization costs more than even a slow multigrid, or does not fit."""
    cost = facts.factorizer(facts.matrix.symmetric).price(facts.rough_fill)
    return _factor_in_products(facts) > tuning.DEAR_FACTOR or not fits(cost)


def suits_pyamg(facts: Structure) -> bool:
    """Whether pyamg has what our coarsenings lack, and a factor costs more than its solve."""
    if facts.n < tuning.MULTILEVEL_FROM or facts.nnz >= 2**31:
        return False
    if facts.matrix.near_nullspace is not None:
        return _factor_in_products(facts) > tuning.CHEAP_FACTOR or has_dear_factor(facts)
    return is_convective(facts) and facts.has_smooth_modes and facts.rough_fill.heavy


def _factor_in_products(facts: Structure) -> float:
    cost = facts.factorizer(facts.matrix.symmetric).price(facts.rough_fill)
    return cost.seconds / (1e-9 * facts.nnz)


def is_degenerate(facts: Structure) -> bool:
    """Whether it is a large mesh with null vectors everywhere."""
    large = facts.sparse and facts.n >= tuning.MULTILEVEL_FROM and facts.nnz < 2**31
    short = large and facts.nnz <= tuning.SHORT_ROW * facts.n and not facts.laplacian_like
    return short and not facts.nearly_dominant and facts.softness >= tuning.SINGULAR


def lacks_diagonal(facts: Structure) -> bool:
    """Whether most of its diagonal is zero, and it would be costly to factor with a full one."""
    large = facts.sparse and facts.n >= tuning.KRYLOV_FROM and not facts.matrix.symmetric
    lacking = large and 2 * np.count_nonzero(facts.matrix.diagonal) < facts.n
    return bool(lacking and facts.rough_fill.heavy)


def fills_in(facts: Structure) -> bool:
    """Whether it is the AᵀA of a sparse A, filled by many rows and not by a few long ones."""
    gram = cast(Gram, facts.matrix)
    if not gram.is_gram or gram.dense or gram.matrix_free:
        return False
    share = tuning.FILLED if gram.formable else tuning.FILLED_GRAM
    return gram.entries >= max(share * gram.n**2, 4 * gram.longest_row**2)


def has_few_constraints(facts: Structure) -> bool:
    """Whether a few constraints stand beside a large sparse Q, whose own back end is kept."""
    Q, rows = facts.matrix.hessian, facts.matrix.constraints
    large = Q.is_sparse and Q.nnz > Q.n >= tuning.MULTILEVEL_FROM and not is_thin(Q)
    return large and rows <= tuning.FEW_CONSTRAINTS


def is_dense_with_few_constraints(facts: Structure) -> bool:
    """Whether Newton's steps cost ever less as unknowns become fixed, unlike interior ones."""
    Q = facts.matrix.hessian
    return (Q.is_dense or Q.matrix_free) and facts.matrix.constraints <= tuning.FEW_CONSTRAINTS


def is_wide_and_separable(facts: Structure) -> bool:
    """Whether Q is diagonal, and so many short columns meet so few rows that C Cᵀ fills in."""
    matrix = cast(Saddle, facts.matrix)
    Q, m = matrix.Q, matrix.constraints
    if not (facts.nnz > tuning.WIDE_FROM and Q.n >= tuning.WIDE_RATIO * m and Q.is_diagonal):
        return False
    lengths = 1.0 * np.bincount(matrix.rows.indices)
    return bool(lengths @ lengths >= max(tuning.FILLED * m * m, 4 * lengths.max(initial=0) ** 2))


def forms_gram(gram: Gram, options: Options) -> bool:
    """Whether AᵀA is formed at the outset: if it is cheap, or a back end or method asks for it."""
    multilevel, wanted = options.method == "multilevel", options.linear_solver
    if gram.matrix_free or (wanted == "krylov" and not multilevel):
        return False
    cheap = gram.dense or gram.n < tuning.KRYLOV_FROM or gram.entries <= 3 * gram.nnz
    return (wanted != "auto" or multilevel or cheap) and gram.formable


def takes_as_dense(A: Vector | csr_array) -> bool:
    """Whether the A of least squares is so filled that the BLAS forms AᵀA many times faster."""
    m, n = A.shape
    filled = m >= n and A.size >= max(tuning.FILLED_TALL * m * n, tuning.CHEAP_ENTRIES)
    return filled and fits(Cost(0.0, 16.0 * m * n))

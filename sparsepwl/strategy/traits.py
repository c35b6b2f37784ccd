"""The named facts by which the rules choose. The manual prints their docstrings."""

from typing import cast

import numpy as np

from ..core.matrix import SparseMatrix, parts, same_values
from ..core.operator import Operator
from ..core.options import ITERATIVE, MULTIGRIDS
from ..core.polyline import Polyline
from ..core.saddle import Constrained
from ..core.shapes import Box
from ..core.squares import Gram, LeastSquares
from ..core.substitution import Tangled
from ..core.types import ROUNDING
from ..kernels.matrix import single_rows
from ..linear.direct.fill import fits
from ..linear.pattern import typical_distance
from ..methods.dense.lawson_hanson import serves
from ..reductions.decoupled import decoupled
from ..reductions.patch import released
from ..reductions.pivots import choose_pivots
from ..reductions.substitution import RowsAsBounds
from . import matrix_classes as classes
from . import tuning
from .prices import Prices
from .structure import Structure
from .table import Case, Trait

# What the caller has asked for.


@Trait
def always(case: Case) -> bool:
    """Any problem."""
    return True


@Trait
def automatic(case: Case) -> bool:
    """Neither a `method` nor a `linear_solver` is asked for."""
    return case.options.method == case.options.linear_solver == "auto"


@Trait
def asked_for_newton(case: Case) -> bool:
    """`method="newton"`."""
    return case.options.method == "newton"


@Trait
def warm(case: Case) -> bool:
    """There is a start."""
    return case.warm


@Trait
def many_columns(case: Case) -> bool:
    """There are several right-hand sides."""
    return case.many


@Trait
def own_data(case: Case) -> bool:
    """Each right-hand side has its own bounds, limits or centre."""
    return case.stacked


# The form of the problem.


@Trait
def soft(case: Case) -> bool:
    """It is the optimality conditions of a problem with soft constraints."""
    rows = (
        case.problem.objective_part.constraints if isinstance(case.problem, Constrained) else None
    )
    return rows is not None and rows.weights is not None


@Trait
def has_constraints(case: Case) -> bool:
    """It has linear constraints, and has not yet become its optimality conditions."""
    return case.problem.constraints is not None


@Trait
def saddle(case: Case) -> bool:
    """It is the optimality conditions of a problem with constraints."""
    return case.facts.matrix.is_saddle


@Trait
def least_squares(case: Case) -> bool:
    """It is least squares without constraints, whose own check takes over where methods fail."""
    return case.problem.least_squares


@Trait
def linear_program(case: Case) -> bool:
    """It has constraints and no curvature."""
    facts, automatic = case.facts, case.options.method == "auto"
    flat = saddle(case) and facts.stored and case.problem.shift is None
    return (
        flat and automatic and case.problem.graph.slope is None and not facts.matrix.diagonal.any()
    )


@Trait
def very_many_constraints(case: Case) -> bool:
    """It has so many constraints that the simplex method is the slower one."""
    return case.facts.matrix.constraints > tuning.SIMPLEX_CONSTRAINTS


@Trait
def single_entries(case: Case) -> bool:
    """Some hard constraint has a single entry, or there is none at all."""
    if (rows := case.problem.constraints) is None or not len(rows.lower):
        return rows is not None
    if isinstance(rows.C, np.ndarray):
        return 1 in (rows.C != 0).sum(axis=1)[rows.hard]
    return bool(rows.hard[single_rows(*parts(rows.C))[0]].any())


@Trait
def pivots_on_a_mesh(case: Case) -> bool:
    """Q is large and sparse, and all but a few constraints can be solved for an unknown each
    without filling it."""
    facts, problem = case.facts, case.problem
    if case.many or problem.least_squares or not problem.constraints:
        return False
    if not (facts.sparse and facts.nnz > facts.n >= tuning.MULTILEVEL_FROM):
        return False
    pivots = choose_pivots(problem, tuning.SHORT_ROW)
    left = np.count_nonzero((pivots.chosen < 0) & ~pivots.ties)
    if left > min(len(pivots.chosen) - 1, tuning.FEW_CONSTRAINTS):
        return False
    kept, C = facts.kept.get("substitution"), problem.constraints.C
    if not (kept and same_values(C, kept.C) and all(map(np.array_equal, pivots, kept.pivots))):
        try:
            kept = facts.kept["substitution"] = RowsAsBounds(facts.matrix, C, pivots)
        except Tangled:
            return False
    case.made["pivots"] = kept
    return True


@Trait
def scattered(case: Case) -> bool:
    """It is a large mesh whose neighbours have numbers that are far apart."""
    facts, problem = case.facts, case.problem
    if problem.saddle or problem.least_squares or facts.n < tuning.REORDER_FROM:
        return False
    if not _may_coarsen(case, facts) or cast(SparseMatrix, facts.matrix).changed_from:
        return False
    return typical_distance(facts.matrix.array) > tuning.SCATTERED * facts.n and classes.is_mesh(
        facts
    )


@Trait
def empty_rows(case: Case) -> bool:
    """Some unknown that is not fixed has neither an entry in its row nor one in its column."""
    problem, matrix = case.problem, case.problem.matrix
    if problem.saddle or problem.least_squares or problem.constraints or not matrix.is_stored:
        return False
    if problem.shift is not None or np.count_nonzero(matrix.diagonal) == matrix.n:
        return False
    if not (empty := (matrix.diagonal == 0) & problem.graph.moves).any():
        return False
    lone = case.made["decoupled"] = decoupled(matrix)
    return bool(empty[lone].any())


@Trait
def fits_one_qr(case: Case) -> bool:
    """It is least squares with constraints, and one dense QR factor of A is affordable."""
    return has_constraints(case) and serves(case.problem, case.options)


@Trait
def small_and_ill_conditioned(case: Case) -> bool:
    """A QR factor is cheap, and AᵀA would lose too many digits."""
    return serves(case.problem, case.options, tuning.REDUCED_ENTRIES) and not case.facts.gram_serves


@Trait
def mixtures(case: Case) -> bool:
    """Many right-hand sides share a dense A and at most a few constraints, and AᵀA would lose too
    many digits or be too large for a batch with those constraints."""
    problem, facts = case.problem, case.facts
    if not (case.many and serves(problem, case.options, np.inf)):
        return False
    p = len(problem.constraints.lower) if problem.constraints else 0
    if p > tuning.FEW_CONSTRAINTS or not cast(LeastSquares, problem).gram.dense:
        return False
    return (p > 0 and facts.n + p > tuning.TINY) or not facts.gram_serves


@Trait
def large_lasso(case: Case) -> bool:
    """It is least squares with an l1 term around zero, on a stored A that is not tiny."""
    problem = case.problem
    lasso = isinstance(problem, LeastSquares) and isinstance(problem.graph, Polyline)
    return (
        lasso
        and problem.graph.centre is None
        and not case.facts.matrix.matrix_free
        and case.facts.n > tuning.TINY
    )


# The matrix, as the methods see it.


@Trait
def tiny(case: Case) -> bool:
    """It has at most a hundred unknowns and constraints."""
    return case.facts.n <= tuning.TINY


@Trait
def small_and_definite(case: Case) -> bool:
    """It is small, and its matrix or Q is symmetric and safely positive definite. With constraints
    and a warm start, a band of a few hundred unknowns counts as small."""
    whole, facts, (unknowns, most) = case.facts, case.facts.hessian, (tuning.TINY, tuning.TINY)
    if facts is not whole and facts.nnz > facts.n and whole.nnz > tuning.FILLED * facts.n * whole.n:
        unknowns, most = tuning.SMALL_FILLED
    small = 0 < facts.n <= unknowns and whole.n <= most and facts.stored
    small = small or (facts is not whole and case.warm and whole.band_order is not None)
    return small and facts.matrix.symmetric and facts.inverse_norm < tuning.SAFELY_DEFINITE


@Trait
def mesh(case: Case) -> bool:
    """The matrix is a large operator on a mesh, or `method="multilevel"`."""
    return not saddle(case) and case.problem.shift is None and _suits_multilevel(case, case.facts)


@Trait
def mesh_with_constraints(case: Case) -> bool:
    """A few constraints stand beside the Q of a large mesh."""
    Q, few = case.facts.hessian, saddle(case) and few_constraints(case)
    return few and Q.matrix.symmetric and case.problem.shift is None and _suits_multilevel(case, Q)


def _suits_multilevel(case: Case, facts: Structure) -> bool:
    if case.options.method != "auto":
        return case.options.method == "multilevel" and facts.stored and facts.nnz < 2**31
    if not _may_coarsen(case, facts):
        return False
    # Without symmetry there are no gradient steps, and nonlinear Gauss–Seidel takes their place.
    smoothed = facts.has_smooth_modes or (not facts.matrix.symmetric and facts.nearly_dominant)
    return smoothed and classes.is_mesh(facts)


def _may_coarsen(case: Case, facts: Structure) -> bool:
    large = facts.sparse and facts.n >= tuning.MULTILEVEL_FROM
    short = facts.nnz <= min(tuning.LONG_ROW * facts.n, 2**31 - 1)
    return large and short and case.options.linear_solver in ("auto", *MULTIGRIDS)


@Trait
def thin_band(case: Case) -> bool:
    """The mesh is so thin that a few steps cost less than setting up its levels."""
    return automatic(case) and mesh(case) and case.facts.thin


@Trait
def few_free(case: Case) -> bool:
    """It is a large sparse QP whose start has nearly all unknowns held at their bounds. Q is
    assumed to be convex, or has a dominant diagonal."""
    problem, start = case.problem, case.start
    plain = problem.minimize and problem.shift is None and not problem.least_squares
    if start is None or not (plain and automatic(case) and _may_coarsen(case, case.facts)):
        return False
    if saddle(case) or not isinstance(problem.graph, Box):
        return False
    free = released(problem, problem.graph.project(start))[1]
    if np.count_nonzero(free) > tuning.FEW_FREE * len(free):
        return False
    sums = problem.matrix.abs_dot(np.ones(len(free))) if not problem.convex else 0.0
    return problem.convex or bool((sums <= (2 + ROUNDING) * problem.matrix.diagonal).all())


@Trait
def bounds_on_a_band(case: Case) -> bool:
    """It has plain bounds, on a narrow band that is like a Laplacian."""
    plain = automatic(case) and case.problem.shift is None and isinstance(case.problem.graph, Box)
    return plain and banded(case) and case.facts.laplacian_like


@Trait
def bounds_on_an_operator(case: Case) -> bool:
    """It is a large QP on an operator, with plain bounds and at most a few equalities."""
    problem, Q = case.problem, case.facts.hessian
    if not (isinstance(Q.matrix, Operator) and Q.n >= tuning.KRYLOV_FROM and problem.shift is None):
        return False
    if isinstance(problem, Constrained):
        few = problem.matrix.constraints <= tuning.FEW_CONSTRAINTS
        if not few or problem.signs.acts.any():  # only an equality leaves its multiplier free
            return False
        problem = problem.objective_part
    plain = problem.minimize and isinstance(problem.graph, Box) and case.options.method == "auto"
    return plain and bool(problem.graph.acts.any())


@Trait
def short_time_step(case: Case) -> bool:
    """It is a mesh with a dominant diagonal, which is easy unless x decays to zero."""
    facts, plain = case.facts, case.options.method == "auto" and case.problem.shift is None
    return plain and _may_coarsen(case, facts) and facts.nearly_dominant and classes.is_mesh(facts)


@Trait
def solid(case: Case) -> bool:
    """The mesh has a `near_nullspace` and no warm start, which its coarse levels cannot supply."""
    return mesh(case) and case.facts.matrix.near_nullspace is not None and not case.warm


@Trait
def wandering(case: Case) -> bool:
    """Newton's active set would wander or creep, as on an unloaded plate or a large solid without
    a start. `method="interior"` says so too."""
    facts, options, problem = case.facts, case.options, case.problem
    if options.method != "auto" or case.warm or not problem.graph.has_verticals:
        return options.method == "interior"
    if np.count_nonzero(problem.q) < tuning.UNLOADED * len(problem.q) and classes.is_plate(facts):
        return True
    wanted = options.linear_solver
    return solid(case) and (wanted == "pyamg" or (wanted == "auto" and classes.suits_pyamg(facts)))


@Trait
def few_bounds(case: Case) -> bool:
    """So few unknowns of a symmetric mesh have a bound, an l1 term or a curve that a dense problem
    on them costs little."""
    facts, options, problem, graph = case.facts, case.options, case.problem, case.problem.graph
    plain = facts.matrix.symmetric and problem.shift is None and not problem.least_squares
    large = facts.sparse and facts.n >= tuning.MULTILEVEL_FROM
    if not (plain and large and options.method == "auto"):
        return False
    count = np.count_nonzero(graph.moves & graph.acts)
    if not 0 < count <= tuning.FEW_BOUNDS * facts.n or options.linear_solver not in (
        "auto",
        "cholmod",
    ):
        return False
    if facts.thin or not facts.has_smooth_modes:
        return False
    cheap = int(count) ** 3 / 3 <= tuning.DENSE_BOUNDS * facts.rough_fill.flops
    return cheap and not classes.has_dear_factor(facts)


@Trait
def cheap_factor(case: Case) -> bool:
    """It is a system such as elasticity, on which one factorization costs less than multigrid."""
    return classes.factor_beats_multigrid(case.facts)


@Trait
def convection(case: Case) -> bool:
    """It is convection on a mesh with bounds, on which Newton's active set wanders."""
    facts, options, problem = case.facts, case.options, case.problem
    plain = options.method == "auto" and problem.graph.has_verticals and problem.shift is None
    large = facts.sparse and facts.n >= tuning.KRYLOV_FROM and facts.nnz < 2**31
    if not (plain and large and options.linear_solver in ("auto", *MULTIGRIDS)):
        return False
    short = classes.is_convective(facts) and facts.nnz <= tuning.LONG_ROW * facts.n
    return short and facts.has_smooth_modes and not facts.thin and classes.is_mesh(facts)


def _is_plain_qp(case: Case) -> bool:
    """Whether cheap steps may be taken to save factorizations."""
    plain = case.problem.minimize and case.problem.shift is None
    return plain and case.options.linear_solver == "auto" and not wandering(case)


@Trait
def degenerate(case: Case) -> bool:
    """It is a QP on a large mesh with null vectors everywhere."""
    return _is_plain_qp(case) and automatic(case) and classes.is_degenerate(case.facts)


@Trait
def dear_factor(case: Case) -> bool:
    """One factorization costs more than even a slow multigrid, or does not fit."""
    return classes.has_dear_factor(case.facts)


@Trait
def tomography(case: Case) -> bool:
    """It is least squares with bounds on a sparse A whose AᵀA is nearly full."""
    return automatic(case) and case.problem.graph.has_verticals and classes.fills_in(case.facts)


@Trait
def sweeps_pay(case: Case) -> bool:
    """It is a QP on which sweeps are likely to cost less than the factorizations that they save."""
    if not _is_plain_qp(case):
        return False
    if (facts := case.facts).sparse:
        return (
            facts.n > (tuning.SWEEPS_FROM if case.warm else tuning.TINY)
            and facts.sweeps
            and not facts.thin
        )
    return facts.stored and facts.n >= tuning.COORDINATE_FROM and facts.overlap > tuning.OVERLAP


@Trait
def no_diagonal(case: Case) -> bool:
    """It is a large equation, and most of its diagonal is zero."""
    return not case.problem.graph.has_verticals and classes.lacks_diagonal(case.facts)


@Trait
def few_constraints(case: Case) -> bool:
    """A few constraints stand beside a large sparse Q."""
    return classes.has_few_constraints(case.facts)


@Trait
def newton_pays(case: Case) -> bool:
    """It is warm-started, unconstrained, or has few constraints on a large, dense or operator Q."""
    if not saddle(case) or case.warm:
        return True
    return few_constraints(case) or classes.is_dense_with_few_constraints(case.facts)


@Trait
def boxed(case: Case) -> bool:
    """A few constraints stand beside a large Q that is no mesh, and each x has two bounds."""
    facts, problem = case.facts, case.problem
    if not (saddle(case) and case.options.method == "auto") or mesh_with_constraints(case):
        return False
    if few_constraints(case):
        large = case.options.linear_solver == "auto" and facts.nnz < 2**31
    else:
        large = classes.is_dense_with_few_constraints(facts) and facts.n >= tuning.COORDINATE_FROM
        large = large and facts.stored
    widths = (problem.graph.upper - problem.graph.lower)[problem.primal]
    return large and bool(np.isfinite(widths).all())


@Trait
def separable(case: Case) -> bool:
    """Q is diagonal, and many unknowns meet in few constraints."""
    wanted = case.options.linear_solver in ("auto", "dense")
    return saddle(case) and wanted and classes.is_wide_and_separable(case.facts)


@Trait
def diagonal_and_wide(case: Case) -> bool:
    """Q is a positive diagonal, and the problem is separable, or is warm and has many more unknowns
    than constraints."""
    Q, m = case.facts.hessian.matrix, case.facts.matrix.constraints
    wide = saddle(case) and (separable(case) or (case.warm and Q.n >= tuning.WIDE_RATIO * m))
    return wide and Q.is_diagonal and bool(Q.diagonal.min() > 0)


@Trait
def monotone(case: Case) -> bool:
    """It is convex or nearly monotone, or so small that finding out costs more than trying."""
    facts = case.facts
    cheap = facts.nnz < tuning.CHEAP_ENTRIES or facts.n < tuning.CHEAP_UNKNOWNS
    sure = case.problem.minimize or saddle(case) or not facts.stored
    return sure or cheap or facts.nearly_monotone


@Trait
def one_way(case: Case) -> bool:
    """It has bounds, and a nonsymmetric matrix with no positive entry off its diagonal."""
    graph, matrix = case.problem.graph, case.facts.matrix
    bounds = graph.has_verticals and graph.last - graph.first <= tuning.SHORT_CURVE
    return bounds and not (saddle(case) or matrix.symmetric) and case.facts.z_matrix


@Trait
def symmetric(case: Case) -> bool:
    """The matrix is symmetric."""
    return case.facts.matrix.symmetric


@Trait
def stored(case: Case) -> bool:
    """The entries of the matrix are at hand."""
    return case.facts.stored


@Trait
def moderate(case: Case) -> bool:
    """It has few enough entries for the last resorts."""
    most = tuning.LAST_RESORT_ENTRIES
    return case.facts.nnz <= 10 * most if saddle(case) else stored(case) and case.facts.nnz <= most


@Trait
def small(case: Case) -> bool:
    """It is stored, and has at most a few hundred unknowns."""
    return stored(case) and case.facts.n <= tuning.HOMOTOPY_UNKNOWNS


# The matrix, as the back ends see it. For them AᵀA is formed if that is affordable.


def prices(case: Case) -> Prices:
    if "prices" not in case.made:
        case.made["prices"] = Prices(case.facts, case.definite)
    return cast(Prices, case.made["prices"])


@Trait
def asked_for(case: Case) -> bool:
    """A `linear_solver` is asked for, or the matrix is an operator."""
    return case.options.linear_solver != "auto" or case.facts.matrix.matrix_free


@Trait
def eliminates_x(case: Case) -> bool:
    """Q has to keep its own back end: it is an operator, is large with few constraints, or an
    iteration is asked for."""
    wanted = case.options.linear_solver
    if case.facts.matrix.matrix_free or wanted in ITERATIVE:
        return True
    return wanted != "superlu" and few_constraints(case)


@Trait
def pivoted(case: Case) -> bool:
    """It is tiny, or SuperLU is asked for."""
    wanted = case.options.linear_solver
    return wanted == "superlu" or (tiny(case) and wanted != "cholmod")


@Trait
def dense_blocks(case: Case) -> bool:
    """Q or C is dense, or LAPACK is asked for."""
    Q, m, wanted = case.facts.hessian, case.facts.matrix.constraints, case.options.linear_solver
    filled = max(Q.nnz / (Q.n or 1), (case.facts.nnz - Q.nnz) / (2 * m)) > tuning.FILLED * Q.n
    large = m > min(Q.n, tuning.FEW_CONSTRAINTS) or Q.matrix.is_dense
    return (wanted == "dense" or (filled and large)) and not separable(case)


@Trait
def may_need_digits(case: Case) -> bool:
    """It was factored without pivoting, and nothing else is asked for."""
    return case.options.linear_solver in ("auto", "cholmod") and stored(case) and not tiny(case)


@Trait
def large_gram(case: Case) -> bool:
    """It is an AᵀA that is not formed, with many rows and columns in A."""
    gram = cast(Gram, case.facts.matrix)
    return gram.is_gram and min(gram.m, gram.n) >= tuning.KRYLOV_FROM


@Trait
def full_gram(case: Case) -> bool:
    """It is the nearly full AᵀA of a sparse A."""
    return classes.fills_in(case.facts)


@Trait
def huge_gram(case: Case) -> bool:
    """It is an AᵀA that would be much larger than A."""
    return case.facts.matrix.is_gram and not case.facts.matrix.formable


@Trait
def filled(case: Case) -> bool:
    """It is tiny, dense, or filled like a dense matrix."""
    return not huge_gram(case) and prices(case).is_filled


@Trait
def banded(case: Case) -> bool:
    """It is not tiny, and has at most five diagonals on either side of the main one."""
    return not tiny(case) and case.facts.banded


@Trait
def large(case: Case) -> bool:
    """A few iterations cost little beside a factorization."""
    facts = prices(case).facts
    thin = not filled(case) and facts.thin
    return not huge_gram(case) and facts.n >= tuning.KRYLOV_FROM and not thin


def _iterates(case: Case) -> bool:
    return not (huge_gram(case) or filled(case)) and large(case)


@Trait
def laplacian(case: Case) -> bool:
    """It is like a Laplacian, and so large that multigrid beats a factorization."""
    return (
        _iterates(case) and prices(case).outweighs_multigrid and prices(case).facts.laplacian_like
    )


@Trait
def needs_pyamg(case: Case) -> bool:
    """It is a large solid or strong convection, which our own coarsenings do not serve."""
    return _iterates(case) and classes.suits_pyamg(prices(case).facts)


@Trait
def zero_diagonal(case: Case) -> bool:
    """Most of its diagonal is zero, and it would be costly to factor with a full one."""
    return _iterates(case) and not prices(case).definite and classes.lacks_diagonal(case.facts)


@Trait
def slow_ordering(case: Case) -> bool:
    """Even to order it for a factorization takes long."""
    return _iterates(case) and prices(case).rough.heavy


@Trait
def heavy_factor(case: Case) -> bool:
    """Its factor would not fit in memory, or take longer than thousands of iterations."""
    if not _iterates(case):
        return False
    cost = prices(case).exact
    return not fits(cost) or (cost.heavy and prices(case).worth(cost.seconds) > 2 * tuning.LONG)

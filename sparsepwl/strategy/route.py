"""Chooses the methods to try, from the facts about a problem.

The list is a generator, so that a costly fact is found out only if the run gets that far.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..core.options import MULTIGRIDS, Options
from . import tuning
from .matrix_classes import (
    factor_beats_multigrid,
    fills_in,
    has_dear_factor,
    has_few_constraints,
    is_convective,
    is_degenerate,
    is_dense_with_few_constraints,
    is_mesh,
    is_plate,
    is_wide_and_separable,
    lacks_diagonal,
    suits_pyamg,
)
from .structure import Structure


class Form(NamedTuple):
    """What matters of a problem besides its matrix."""

    minimize: bool = False
    least_squares: bool = False
    #: Whether the matrix has a diagonal added, as by a ridge.
    shifted: bool = False
    #: Whether φ has vertical segments, and whether it has many segments.
    verticals: bool = False
    long: bool = False
    #: Whether it has bounds, and nearly all of q is zero.
    unloaded: bool = False
    #: Whether it has constraints, and two bounds on every x.
    boxed: bool = False
    #: How many unknowns can move and have a bound, if φ is nothing but bounds.
    bounded: int = 0


class Stage(NamedTuple):
    """A method, by its name in `execute.METHODS`, with the arguments that it is given."""

    name: str
    stall_limit: int | None = None
    variant: str | None = None

    def __str__(self) -> str:
        return f"{self.name} ({self.variant})" if self.variant else self.name


@dataclass(frozen=True)
class Plan:
    methods: Iterator[Stage]
    #: What has the last word on the methods' outcome.
    check: Stage


def route(facts: Structure, form: Form, options: Options) -> Plan:
    check = "least squares" if form.least_squares else "convexity"
    if facts.matrix.is_saddle:
        return Plan(_saddle_methods(facts, form, options), Stage(check))
    return Plan(_methods(facts, form, options), Stage(check))


def _methods(facts: Structure, form: Form, options: Options) -> Iterator[Stage]:
    method, symmetric = options.method, facts.matrix.symmetric
    # On an unloaded plate the contact forces lie on the front alone, so Newton's segments wander.
    if method == "auto" and options.x0 is None and form.unloaded and is_plate(facts):
        method, options = "interior", replace(options, method="interior")
    multilevel = not form.shifted and _suits_multilevel(facts, options)
    # On a thin band a few steps cost less than setting up the levels.
    band = multilevel and facts.thin and (method, options.linear_solver) == ("auto", "auto")
    # Levels that hold modes give no nested start, and without one the front of a solid creeps.
    solid = multilevel and facts.matrix.near_nullspace is not None and options.x0 is None
    unnested = solid and method == "auto" and form.verticals and _takes_pyamg(facts, options)
    if band or unnested or not multilevel:
        yield Stage("start")
    if method == "newton":
        yield Stage("newton", variant="plain")
        return
    if band:
        yield Stage("newton", 1)
    condenses = _may_condense(facts, form, options)
    if first := condenses and (solid or not multilevel or factor_beats_multigrid(facts)):
        yield Stage("condensation", tuning.NEWTON_STALL)
    if method == "auto" and form.verticals and not form.shifted and _sweeps_pay(facts, options):
        yield Stage("underrelaxation", tuning.SWEEPS_STALL)
    if multilevel and not unnested:
        yield Stage("multilevel")
    if condenses and not first:
        yield Stage("condensation", tuning.NEWTON_STALL)
    if method != "interior" and not unnested:
        # Cheap steps save factorizations, which must be worth saving.
        plain = form.minimize and not form.shifted and options.linear_solver == "auto"
        if plain and method == "auto" and is_degenerate(facts):
            if cheap := not has_dear_factor(facts):
                yield Stage("accelerated", tuning.ACCELERATED_STALL // 2, "brief")
            yield Stage("accelerated", tuning.ACCELERATED_STALL, "from the path" if cheap else None)
        if method == options.linear_solver == "auto" and form.verticals and fills_in(facts):
            if options.x0 is not None:
                yield Stage("newton", 1)
            yield Stage("proximal", tuning.NEWTON_STALL // 2, "lagrangian")
        if plain and _relaxation_pays(facts):
            yield Stage("relaxation", tuning.NEWTON_STALL)
        else:
            lacking = not form.verticals and lacks_diagonal(facts)
            yield Stage("newton", tuning.NEWTON_STALL, "no diagonal" if lacking else None)
    # A short time step is usually easy, but where the solution decays to zero its front creeps.
    untried = method == "auto" and not (multilevel or form.shifted) and _may_coarsen(facts, options)
    if untried and facts.nearly_dominant and is_mesh(facts):
        yield Stage("multilevel")

    cheap = facts.nnz < tuning.CHEAP_ENTRIES or facts.n < tuning.CHEAP_UNKNOWNS
    promising = form.minimize or not facts.stored or cheap or facts.nearly_monotone
    affordable = int(min(max(tuning.EFFORT / (facts.nnz + 1), 4), 400))
    one_way = promising and not symmetric and facts.z_matrix
    if method != "interior" and one_way and form.verticals and not form.long:
        yield Stage("proximal", variant="penalty")
    yield Stage("interior", tuning.INTERIOR_STALL if promising else min(affordable, 8))
    if form.least_squares:  # its check goes on from here
        return
    if promising:
        yield Stage("proximal")
    if facts.stored:
        steps = options.max_iter if promising and not symmetric else affordable
        yield Stage("newton", steps, "pivoting")
        if facts.nnz <= tuning.LAST_RESORT_ENTRIES:
            yield Stage("simplex", variant="farkas")
            yield Stage("newton", tuning.NEWTON_STALL, "least norm")
        if facts.n <= tuning.HOMOTOPY_UNKNOWNS:
            yield Stage("homotopy")


def _may_condense(facts: Structure, form: Form, options: Options) -> bool:
    """Whether so few unknowns of a mesh have bounds that a dense QP on them costs little."""
    plain = form.minimize and not (form.shifted or form.least_squares) and options.method == "auto"
    few = facts.n >= tuning.MULTILEVEL_FROM and 0 < form.bounded <= tuning.FEW_BOUNDS * facts.n
    if not (plain and few and facts.sparse and options.linear_solver in ("auto", "cholmod")):
        return False
    if facts.thin or not facts.has_smooth_modes:
        return False
    dense = form.bounded**3 / 3
    return dense <= tuning.DENSE_BOUNDS * facts.rough_fill.flops and not has_dear_factor(facts)


def _sweeps_pay(facts: Structure, options: Options) -> bool:
    """Whether it is convection on a mesh, on which Newton's segments wander."""
    large = facts.sparse and facts.n >= tuning.KRYLOV_FROM and facts.nnz < 2**31
    if not (large and options.linear_solver in ("auto", *MULTIGRIDS) and is_convective(facts)):
        return False
    short = facts.nnz <= tuning.LONG_ROW * facts.n
    return short and facts.has_smooth_modes and not facts.thin and is_mesh(facts)


def _takes_pyamg(facts: Structure, options: Options) -> bool:
    wanted = options.linear_solver
    return wanted == "pyamg" or (wanted == "auto" and suits_pyamg(facts))


def _relaxation_pays(facts: Structure) -> bool:
    """Whether sweeps on a QP are likely to cost less than the factorizations that they save."""
    if facts.sparse:
        return facts.n > tuning.TINY and facts.sweeps and not facts.thin
    return facts.stored and facts.n >= tuning.COORDINATE_FROM and facts.overlap > tuning.OVERLAP


def _suits_multilevel(facts: Structure, options: Options) -> bool:
    if options.method != "auto":
        return options.method == "multilevel" and facts.stored and facts.nnz < 2**31
    if not _may_coarsen(facts, options):
        return False
    # Without symmetry there are no gradient steps, and nonlinear Gauss–Seidel takes their place.
    smoothed = facts.has_smooth_modes or (not facts.matrix.symmetric and facts.nearly_dominant)
    return smoothed and is_mesh(facts)


def _may_coarsen(facts: Structure, options: Options) -> bool:
    large = facts.sparse and facts.n >= tuning.MULTILEVEL_FROM
    short = facts.nnz <= min(tuning.LONG_ROW * facts.n, 2**31 - 1)
    return large and short and options.linear_solver in ("auto", *MULTIGRIDS)


def takes_rows_into_levels(facts: Structure, form: Form, options: Options) -> bool:
    """Whether a few constraints stand beside a Q that suits the multilevel method."""
    Q = facts.matrix.hessian
    few = has_few_constraints(facts) and Q.symmetric and not form.shifted
    return few and _suits_multilevel(Structure(Q, facts.work, facts.back_end), options)


def _sweeps_rows(facts: Structure, options: Options) -> bool:
    """Whether a few constraints stand beside a Q so large that sweeps save linear solves."""
    if has_few_constraints(facts):
        return options.linear_solver == "auto" and facts.nnz < 2**31
    return is_dense_with_few_constraints(facts) and facts.n >= tuning.COORDINATE_FROM


def _saddle_methods(facts: Structure, form: Form, options: Options) -> Iterator[Stage]:
    if levels := takes_rows_into_levels(facts, form, options):
        yield Stage("multilevel with rows")
    yield Stage("start")
    if options.method == "newton":
        yield Stage("newton", variant="plain")
        return
    if options.method == "auto" and form.boxed and not levels and _sweeps_rows(facts, options):
        if options.x0 is not None:
            yield Stage("newton", 1)
        yield Stage("multipliers", tuning.NEWTON_STALL)
    promising = (
        options.x0 is not None or is_dense_with_few_constraints(facts) or has_few_constraints(facts)
    )
    if options.method != "interior" and (promising or facts.n <= tuning.TINY):
        yield Stage("newton", tuning.NEWTON_STALL if promising else 2)
    plain = options.method == options.linear_solver == "auto"
    if plain and is_wide_and_separable(facts) and facts.matrix.hessian.diagonal.min() > 0:
        yield Stage("dual", tuning.DUAL_STALL)
    linear = facts.stored and not (form.shifted or facts.matrix.diagonal.any())
    stages = [Stage("simplex")] * (linear and options.method == "auto")
    stages.append(Stage("interior", tuning.INTERIOR_STALL))
    yield from stages if facts.matrix.constraints <= tuning.SIMPLEX_CONSTRAINTS else stages[::-1]
    if facts.nnz <= 10 * tuning.LAST_RESORT_ENTRIES:
        yield Stage("simplex", variant="farkas")

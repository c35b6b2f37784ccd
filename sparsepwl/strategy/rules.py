"""The whole plan, as three tables. Each rule whose traits fit is used in turn, from the top."""

from ..methods.dense.small import small_active_set
from ..methods.first_order.accelerated import accelerated, accelerated_from_path, brief_accelerated
from ..methods.first_order.conjugate import conjugate
from ..methods.first_order.multipliers import multipliers
from ..methods.first_order.relaxation import relaxation, underrelaxation
from ..methods.interior.path_following import brief_interior, interior
from ..methods.multilevel.constrained import constrained_multilevel
from ..methods.multilevel.tnnmg import multilevel
from ..methods.newton import semismooth as newton
from ..methods.newton.condensation import condensation
from ..methods.newton.dual import dual_newton
from ..methods.newton.fronts import fronts
from ..methods.newton.homotopy import homotopy
from ..methods.newton.proximal import augmented_lagrangian, moreau_yosida, proximal
from ..methods.simplex.highs import farkas, simplex
from . import back_ends as make
from . import reducing
from .table import Rule
from .traits import *  # noqa: F403

# ruff: noqa: E501, F405
# fmt: off

#: Each turns the problem into simpler ones, which go on down the table, and then to the methods.
REDUCTIONS = (
    Rule("columns with own data", reducing.own_columns,    own_data),
    Rule("singleton rows",        reducing.singletons,     single_entries),
    Rule("reordering (first)",    reducing.reordering,     has_constraints & ~many_columns & scattered),
    Rule("substitution",          reducing.substitution,   pivots_on_a_mesh),
    Rule("QR factor",             reducing.qr_first,       fits_one_qr & small_and_ill_conditioned | mixtures),
    Rule("QR factor (last)",      reducing.qr_last,        fits_one_qr & ~small_and_ill_conditioned & ~many_columns),
    Rule("optimality conditions", reducing.conditions,     has_constraints),
    Rule("columns",               reducing.columns,        many_columns),
    Rule("decoupled rows",        reducing.decoupled,      empty_rows),
    Rule("reordering",            reducing.reordering,     scattered),
    Rule("feasible ray",          reducing.feasible_ray,   saddle),
    Rule("yielding limits",       reducing.yielding,       saddle),
    Rule("working sets",          reducing.working_sets,   automatic & large_lasso),
    Rule("patch",                 reducing.patch,          warm & few_free),
)

#: Each runs until its point is accepted, it finds a certificate, or it gives up.
METHODS = (
    Rule("newton with an error bound",  small_active_set,       automatic & small_and_definite),
    Rule("newton (plain)",              newton.plain,           asked_for_newton, last=True),
    Rule("multilevel with rows",        constrained_multilevel, mesh_with_constraints & ~soft, on=make.multigrid),
    Rule("conjugate",                   conjugate,              bounds_on_an_operator),
    Rule("newton (fronts)",             fronts,                 bounds_on_a_band),
    Rule("newton (brief)",              newton.brief,           thin_band | warm & (tomography | boxed) | tiny & ~newton_pays & ~wandering),
    Rule("condensation",                condensation,           few_bounds & (solid | ~mesh | cheap_factor), on=make.cholesky),
    Rule("underrelaxation",             underrelaxation,        convection),
    Rule("multilevel",                  multilevel,             mesh & ~wandering, on=make.multigrid),
    Rule("condensation",                condensation,           few_bounds, on=make.cholesky),
    Rule("accelerated (brief)",         brief_accelerated,      degenerate & ~dear_factor),
    Rule("accelerated (from the path)", accelerated_from_path,  degenerate & ~dear_factor),
    Rule("accelerated",                 accelerated,            degenerate & dear_factor),
    Rule("proximal (lagrangian)",       augmented_lagrangian,   tomography),
    Rule("multipliers",                 multipliers,            boxed & ~soft),
    Rule("dual",                        dual_newton,            automatic & diagonal_and_wide & ~soft),
    Rule("relaxation",                  relaxation,             sweeps_pay, role="newton"),
    Rule("newton (no diagonal)",        newton.without_diagonal, no_diagonal & ~wandering, role="newton"),
    Rule("newton",                      newton.inexact,         newton_pays & ~wandering),
    Rule("multilevel",                  multilevel,             short_time_step & ~wandering, on=make.multigrid),
    Rule("proximal (penalty)",          moreau_yosida,          one_way & monotone & ~wandering),
    Rule("simplex",                     simplex,                linear_program & ~very_many_constraints),
    Rule("interior",                    interior,               least_squares, last=True),
    Rule("interior",                    interior,               monotone),
    Rule("interior (brief)",            brief_interior,         ~monotone),
    Rule("simplex",                     simplex,                linear_program),
    Rule("proximal",                    proximal,               monotone & ~saddle),
    Rule("newton (pivoting)",           newton.pivoting,        stored & monotone & ~symmetric & ~saddle),
    Rule("newton (pivoting)",           newton.brief_pivoting,  stored & ~saddle),
    Rule("simplex (farkas)",            farkas,                 moderate),
    Rule("newton (least norm)",         newton.inexact,         moderate & ~saddle, on=make.least_norm),
    Rule("homotopy",                    homotopy,               small & ~saddle),
)

#: A run stays with the first that neither fails nor converges too slowly.
BACK_ENDS = (
    Rule("normal equations",     make.normal_equations,  separable),
    Rule("Schur complement",     make.schur,             saddle & eliminates_x, role="saddle"),
    Rule("LU",                   make.pivoted,           saddle & pivoted, role="saddle"),
    Rule("block elimination",    make.block_elimination, saddle & dense_blocks, role="saddle"),
    Rule("LDLᵀ",                 make.ldl,               saddle, role="saddle"),
    Rule("more digits",          make.more_digits,       saddle & may_need_digits),
    Rule("the one asked for",    make.asked_for,         ~saddle & asked_for, last=True),
    Rule("krylov on A",          make.krylov_on_a,       large_gram),
    Rule("free block of AᵀA",    make.free_block,        full_gram),
    Rule("QR or augmented LU",   make.stable_factor,     huge_gram, role="factor"),
    Rule("banded factor",        make.band_factor,       ~saddle & banded, role="factor"),
    Rule("krylov (brief)",       make.brief_krylov,      ~saddle & large),
    Rule("amg",                  make.amg,               ~saddle & laplacian),
    Rule("pyamg",                make.pyamg,             ~saddle & needs_pyamg),
    Rule("LU, reordered",        make.reordering,        ~saddle & zero_diagonal),
    Rule("krylov (long)",        make.long_krylov,       ~saddle & slow_ordering),
    Rule("krylov (patient)",     make.patient_krylov,    ~saddle & heavy_factor),
    Rule("amg (patient)",        make.patient_amg,       ~saddle & heavy_factor),
    Rule("pyamg (patient)",      make.patient_pyamg,     ~saddle & heavy_factor),
    Rule("dense factor",         make.dense_factor,      ~saddle & filled, role="factor"),
    Rule("sparse factor",        make.sparse_factor,     ~saddle, role="factor"),
    Rule("krylov (utmost)",      make.utmost_krylov,     ~saddle),
)

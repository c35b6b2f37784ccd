"""Makes the reductions that the rules name. Each gets the one that it made before, if any."""

from functools import partial
from typing import Any, cast

import numpy as np

from ..core.conditions import conditions as optimality_conditions
from ..core.matrix import same_values
from ..core.problem import Constraints
from ..core.records import replaced
from ..core.saddle import Saddle
from ..core.squares import LeastSquares
from ..core.types import Vector
from ..methods.dense.active_set import ActiveSet, Found
from ..methods.dense.lawson_hanson import LawsonHanson, serves
from ..reductions.columns import Columns, Together, on_columns, on_one_qr
from ..reductions.conditions import OptimalityConditions
from ..reductions.decoupled import Decoupled
from ..reductions.orthogonal import QRFirst, QRLast
from ..reductions.patch import Patch
from ..reductions.ray import FeasibleRay
from ..reductions.reordering import Reordering
from ..reductions.singletons import Singletons
from ..reductions.task import Reduction, Task
from ..reductions.working_set import WorkingSets
from ..reductions.yielding import YieldingLimits
from . import tuning
from .structure import Structure
from .table import Case


def _rows(case: Case) -> Constraints:
    assert case.problem.constraints
    return case.problem.constraints


def singletons(case: Case, kept: Any) -> Reduction:
    C = _rows(case).C
    return kept if kept and same_values(C, kept.C) else Singletons(C)


def substitution(case: Case, kept: Any) -> Reduction:
    return case.made["pivots"]


def reordering(case: Case, kept: Any) -> Reduction:
    matrix = case.facts.matrix
    return kept if kept and kept.matrix is matrix else Reordering(matrix, kept)


def conditions(case: Case, kept: Any) -> Reduction:
    """Where AᵀA would lose too many digits, the misfit joins the unknowns."""
    C, problem = _rows(case).C, case.problem
    if kept and same_values(C, kept.C):
        return kept
    unformed = isinstance(problem, LeastSquares) and not case.facts.gram_serves
    return OptimalityConditions(problem.matrix if unformed else case.facts.matrix, C)


def qr_first(case: Case, kept: Any) -> Reduction:
    return QRFirst(case.facts.work)


def qr_last(case: Case, kept: Any) -> Reduction:
    return QRLast(case.facts.work)


def columns(case: Case, kept: Any) -> Reduction:
    return Columns(case.facts.work, partial(_together, case.facts))


def own_columns(case: Case, kept: Any) -> Reduction:
    return Columns(case.facts.work, partial(_stacked, case.facts))


def decoupled(case: Case, kept: Any) -> Reduction:
    if kept and kept.matrix is case.problem.matrix:
        return kept
    return Decoupled(case.problem.matrix, case.made["decoupled"], case.facts.work)


def feasible_ray(case: Case, kept: Any) -> Reduction:
    return FeasibleRay()


def yielding(case: Case, kept: Any) -> Reduction:
    return YieldingLimits()


def working_sets(case: Case, kept: Any) -> Reduction:
    return WorkingSets(case.facts.work)


def patch(case: Case, kept: Any) -> Reduction:
    return Patch(2 * tuning.FEW_FREE)


def _together(facts: Structure, task: Task) -> Together | None:
    """What many right-hand sides try together, before the rest are solved one by one."""
    assert task.columns is not None
    problem, options, n = replaced(task.problem, matrix=facts.matrix), task.options, facts.n
    if not _may_go_together(task):
        return None
    if serves(problem, options, tuning.REDUCED_ENTRIES):
        return on_one_qr(LawsonHanson(problem, options))
    if not (facts.stored and 0 < n <= tuning.TINY):
        return None
    definite = problem.matrix.symmetric and facts.inverse_norm < tuning.SAFELY_DEFINITE
    method = ActiveSet(problem, facts.inverse_norm if definite else np.inf)
    solve = on_columns(partial(method.many, problem, options=options))
    return Together(solve, n**3) if method.admits(problem) else None


def _may_go_together(task: Task) -> bool:
    options, count = task.options, 0 if task.columns is None else task.columns.shape[1]
    plain = options.method == "auto" and options.linear_solver in ("auto", "dense")
    enough = options.max_iter and count >= tuning.BATCH_COLUMNS
    return bool(plain and enough and not (options.callback or options.verbose))


def _stacked(facts: Structure, task: Task) -> Together | None:
    """The same for columns that have their own φ or limits, if the matrix is safely definite."""
    rows, Q = task.problem.constraints, facts.matrix
    n = facts.n + (rows.C.shape[0] if rows else 0)
    if not (_may_go_together(task) and facts.stored and 0 < n <= tuning.TINY and Q.symmetric):
        return None
    if not facts.inverse_norm < tuning.SAFELY_DEFINITE:
        return None
    first, saddle = replaced(task.problem, matrix=Q), rows and Saddle(Q, rows.C)
    first = optimality_conditions(first, saddle) if saddle else first
    method = ActiveSet(first, np.inf if saddle else facts.inverse_norm)

    def solve(task: Task, part: slice, starts: Vector | None) -> Found:
        problem = replaced(task.of(part), matrix=Q)
        if not saddle:
            return method.many(problem, cast(Vector, task.columns)[:, part], starts, task.options)
        whole = optimality_conditions(problem, saddle)
        found = method.many(whole, whole.q.T, None, task.options)
        x, y, fun = found.x[:, : Q.n], found.x[:, Q.n :], 0.0
        if (solved := found.solved).any():
            own = task.of(part.start + np.flatnonzero(solved))
            fun = own.objective(x[solved], own.gradient(x[solved])) / solved.sum()
        return found._replace(x=x, gradient=found.gradient[:, : Q.n], multipliers=y, fun=fun)

    return Together(solve, n**3) if method.admits(first) else None

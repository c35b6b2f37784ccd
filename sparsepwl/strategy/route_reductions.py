"""Chooses the reductions to try, and the dense methods that need no plan."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.options import Options
from ..core.polyline import Polyline
from ..core.saddle import Constrained, Saddle
from ..core.squares import LeastSquares
from ..core.types import Indices
from ..methods.dense.active_set import ActiveSet
from ..methods.dense.lawson_hanson import LawsonHanson, serves
from ..reductions.columns import Together, one_by_one
from ..reductions.conditions import optimality_conditions
from ..reductions.orthogonal import after, before
from ..reductions.ray import feasible_ray
from ..reductions.singletons import Singletons
from ..reductions.substitution import own_unknowns, rows_as_bounds
from ..reductions.task import Steps, Task
from ..reductions.working_set import working_sets
from ..reductions.yielding import yielding_limits
from . import tuning
from .structure import Structure
from .workspace import Workspace


class Reduction(NamedTuple):
    name: str
    apply: Callable[[Task], Steps]
    #: Whether its simpler tasks state the same rows, so that their check is the task's own.
    restates: bool = False


def reductions(task: Task, space: Workspace) -> Iterator[Reduction]:
    """In the order of trying. The last one for constraints or for many columns always answers."""
    problem, options = task.problem, task.options
    plain = options.method == options.linear_solver == "auto"
    if problem.constraints:
        if (singletons := Singletons(problem)).found:
            yield Reduction("singleton rows", singletons.reduce)
        if (own := _worth_substituting(task, space)) is not None:
            change = space.substitution(problem.constraints.C, own)
            yield Reduction("substitution", partial(rows_as_bounds, change=change))
        matrix = space.saddle(problem.constraints.C)
        general = partial(optimality_conditions, matrix=matrix)
        if serves(problem, options):
            # The conditions hold the misfit just where AᵀA is too ill-conditioned to be formed.
            ill = matrix.Q is not space.facts.matrix
            if ill and serves(problem, options, tuning.REDUCED_ENTRIES):
                yield Reduction("QR factor", partial(before, work=space.work), True)
            elif task.columns is None:
                general = partial(after, general=general, work=space.work)
        yield Reduction("optimality conditions", general, True)
    elif task.columns is not None:
        method = _together(task, space.facts)
        yield Reduction("columns", partial(one_by_one, work=space.work, method=method), True)
    elif isinstance(problem, Constrained):
        yield Reduction("feasible ray", feasible_ray, True)
        yield Reduction("yielding limits", yielding_limits, True)
    elif isinstance(problem, LeastSquares) and isinstance(problem.graph, Polyline):
        stored = plain and not problem.gram.matrix_free
        if stored and problem.gram.n > tuning.TINY:
            yield Reduction("working sets", partial(working_sets, work=space.work))


def is_small_and_definite(facts: Structure, options: Options, most: int = tuning.TINY) -> bool:
    """Whether Newton's steps are tried with a bound on the error, before any plan is made."""
    plain = options.method == options.linear_solver == "auto"
    symmetric = plain and 0 < facts.n <= most and facts.stored and facts.matrix.symmetric
    return symmetric and facts.inverse_norm < tuning.SAFELY_DEFINITE


def is_small(space: Workspace, options: Options) -> bool:
    """The same for any workspace. With constraints it is Q that has to be safely definite."""
    if not isinstance(matrix := space.matrix, Saddle):
        return is_small_and_definite(space.facts, options)
    if not (space.outer and matrix.Q is (facts := space.outer.facts).matrix):
        return False
    filled = matrix.nnz > tuning.FILLED * facts.n * matrix.n and facts.nnz > facts.n
    unknowns, most = tuning.SMALL_FILLED if filled else (tuning.TINY, tuning.TINY)
    return matrix.n <= most and is_small_and_definite(facts, options, unknowns)


def _together(task: Task, facts: Structure) -> Together | None:
    """What many right-hand sides try together, before the rest are solved one by one."""
    assert task.columns is not None
    problem, options, n = replace(task.problem, matrix=facts.matrix), task.options, facts.n
    plain = options.method == "auto" and options.linear_solver in ("auto", "dense")
    watched = options.callback or options.verbose
    if watched or not (
        plain and options.max_iter and task.columns.shape[1] >= tuning.BATCH_COLUMNS
    ):
        return None
    if serves(problem, options, tuning.REDUCED_ENTRIES):
        return Together(LawsonHanson(problem, options).many, n)
    if not (facts.stored and 0 < n <= tuning.TINY):
        return None
    definite = problem.matrix.symmetric and facts.inverse_norm < tuning.SAFELY_DEFINITE
    method = ActiveSet(problem, facts.inverse_norm if definite else np.inf)
    solve = partial(method.many, problem, options=options)
    return Together(solve, n**3) if method.admits(problem) else None


def _worth_substituting(task: Task, space: Workspace) -> Indices | None:
    """The rows' own unknowns, if Q is large and sparse, stays so, and keeps few rows beside it."""
    facts = space.facts
    if task.columns is not None or task.problem.least_squares or facts.n < tuning.MULTILEVEL_FROM:
        return None
    if not (facts.sparse and facts.nnz > facts.n):
        return None
    own = own_unknowns(task.problem, tuning.SHORT_ROW)
    left = np.count_nonzero(own < 0)
    return own if left < len(own) and left <= tuning.FEW_CONSTRAINTS else None

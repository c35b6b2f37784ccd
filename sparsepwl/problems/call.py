"""What every entry point does once it has its matrix: pose the task, hand it on, and warn."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ..core.communicator import Communicator
from ..core.errors import ConvergenceWarning, InputError, warn
from ..core.matrix import Matrix
from ..core.options import Options
from ..core.problem import Problem
from ..core.records import replaced
from ..core.result import Result, Status
from ..core.types import Vector
from ..reductions.task import Task
from ..strategy.prepared import Prepared
from .conflict import Conflict
from .constraints import as_constraints
from .graphs import DEFAULT_BOUND, is_default_bound
from .inputs import as_columns, as_vector, with_near_nullspace
from .labels import compare_labels, row_names, unknown_names

_SOFTEN = "sparsepwl.Soft gives the nearest feasible answer"


@dataclass(frozen=True)
class Kind:
    """A class of problems."""

    #: What its right-hand side is called.
    vector: str
    #: Makes the internal problem from the matrix, that vector and the class's own keywords.
    pose: Callable[..., Problem]


def call(
    kind: Kind,
    given: Any,
    matrix: Matrix,
    vector: Any,
    options: Options,
    started: float,
    **keywords: Any,
) -> Result:
    """Solve for one vector, or for each column of a matrix, and warn if that fails.

    `given` is the matrix as the caller passed it.
    """
    others = {"x0": options.x0, "near_nullspace": options.near_nullspace}
    compare_labels(given, vector, not matrix.is_gram, keywords | others)
    prepared = Prepared(with_near_nullspace(matrix, options.near_nullspace), options)
    task = pose(kind, matrix, vector, options, **keywords)
    result = with_cause(prepared.solve(task, started), task, given, vector, keywords)
    return warn_if_unsolved(result, matrix.comm)


def pose(kind: Kind, matrix: Matrix, vector: Any, options: Options, *rest: Any, **own: Any) -> Task:
    """Check the vector, the class's own keywords and the start."""
    problem, columns = posed(kind, matrix, vector, *rest, **own)
    return started_at(options.x0, problem, options, columns)


def posed(
    kind: Kind, matrix: Matrix, vector: Any, constraints: Any = None, **own: Any
) -> tuple[Problem, Vector | None]:
    """The problem with its first vector, and all of them if there are several."""
    n, rows = matrix.n, None if constraints is None else as_constraints(constraints, matrix.n)
    columns = as_columns(kind.vector, vector, getattr(matrix, "m", n))
    problem = kind.pose(matrix, vector if columns is None else columns[:, 0], **own)
    return problem if rows is None else replaced(problem, constraints=rows), columns


def started_at(given: Any, problem: Problem, options: Options, columns: Vector | None) -> Task:
    """The task with this start, once that has been checked."""
    rows = problem.constraints
    if problem.graph.is_stacked or (rows and rows.lower.ndim > 1):
        counts = {"the bounds or l1_center": problem.graph.lower, "the limits": rows and rows.lower}
        count = 1 if columns is None else columns.shape[1]
        for name, array in counts.items():
            if array is not None and array.ndim > 1 and len(array) != count:
                raise InputError(f"{name} have {len(array)} columns, but the vector has {count}")
        return replaced(started_at(given, problem.of(0), options, columns), stacked=problem)
    if given is None:
        return Task(problem, options, columns=columns)
    n = problem.matrix.n
    x, y = (given.x, given.multipliers) if isinstance(given, Result) else (given, None)
    x0 = None if columns is None else as_columns("x0", x, n)
    if x0 is None or columns is None or x0.shape[1] != columns.shape[1]:
        x0 = as_vector("x0", x, n, scalar=True)
    fits = rows is not None and y is not None and y.shape == rows.lower.shape + x0.shape[1:]
    return Task(problem, options, x0, y if fits else None, columns)


def with_cause(
    result: Result,
    task: Task,
    matrix: Any,
    vector: Any,
    keywords: dict[str, Any],
    limits: Any = None,
) -> Result:
    """Name what conflicts in an infeasible problem. The last four are as the caller gave them."""
    rows, y = task.problem.constraints, result.certificate
    if result.status != Status.infeasible or not rows or y is None:
        return result
    conflict = Conflict.of(rows.C, y)
    of_rows = row_names(keywords["constraints"], limits, len(y))
    square = not task.problem.matrix.is_gram
    of_unknowns = unknown_names(matrix, vector if square else None, keywords, len(result.x))
    words = conflict.words(
        lambda k: of_rows.get(k, str(k)), lambda k: of_unknowns.get(k, f"x[{k}]")
    )
    if is_default_bound(keywords.get("lb")) and len(conflict.lower):
        words += f", using {DEFAULT_BOUND}"
    return replace(result, message=f"{result.message} ({_SOFTEN}): {words}")


def warn_if_unsolved(result: Result, comm: Communicator) -> Result:
    if not result.success:
        message = f"{result.status}: {result.message} (residual {result.residual:.1e})"
        comm.once(lambda: warn(message, ConvergenceWarning))
    return result

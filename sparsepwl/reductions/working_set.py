"""The lasso on a growing set of columns (Johnson and Guestrin, Blitz, ICML 2015).

Most unknowns stay at zero. So each round solves for those that are not, and for those that the
gradient pulls hardest. Once `l1` holds all the others at zero by more than rounding, their rows
have no error, and the answer of the last round is that of the whole problem.

A round adds few columns, so that they stay independent and Newton's steps succeed. Once the support
nears the rank of A that fails, and each round follows the central path from its start. Such rounds
must be few. So they also take a reserve of the columns that are nearest to being pulled, as Celer
does (Massias, Gramfort and Salmon, ICML 2018).

On a tall sparse A, a few sweeps of coordinate descent usually find the support, and one round then
confirms it.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..core.result import Result
from ..core.squares import Gram, LeastSquares
from ..core.types import Indices, Vector
from ..kernels.lasso import sweep
from ..linear.protocol import Work
from .task import Reduction, Solve, Task, seeing

#: The rounding of the gradient is far below this share of ‖b‖ + ‖A x‖, for a column of length 1.
_SLACK = 1e-10
#: A column is a candidate for the reserve if this many times its gradient would pull it.
_NEAR = 4.0
#: The reserve grows by this factor in each round, which keeps the rounds few.
_GROWTH = 1.2
#: Coordinate descent passes this often over all columns, and after each pass over the support.
_PASSES, _SWEEPS = 6, 20
#: It has settled once no unknown changes the misfit by more than this share of the first change.
_SETTLED = 1e-15
#: Up to this many entries, an array is faster than SciPy's sparse matrices.
_FEW_ENTRIES = 100_000


class WorkingSets(Reduction):
    restates = False

    def __init__(self, work: Work) -> None:
        self._work = work

    def solve(self, task: Task, inner: Solve) -> Result | None:
        return _by_working_sets(task, self._work, inner)


def _by_working_sets(task: Task, work: Work, solve: Solve) -> Result:
    problem, options = task.problem, task.options
    assert isinstance(problem, LeastSquares)
    gram, graph = problem.gram, problem.graph
    x = problem.origin() if task.x0 is None else graph.project(task.x0)
    A = gram.factor if gram.dense else gram.factor.tocsc()
    descends = not gram.dense and gram.m >= gram.n and A.nnz < 2**31 and options.max_iter
    found = _descended(problem, A, x, work) if descends else None
    # After descent no column is known to be pulled, and the first round takes the support alone.
    x, gradient = (x, problem.gradient(x)) if found is None else (found, None)
    chosen, result, least = np.zeros(gram.n, bool), None, np.inf
    reserve, length = 0, float(np.linalg.norm(problem.b))
    while True:
        pull = np.zeros(gram.n) if gradient is None else _pull(problem, x, gradient, length)
        if result and not pull[~chosen].any():
            return replace(result, x=x, dual=gradient, active_mask=graph.sides(x))
        if result and (result.fun or 0.0) < least:  # or else the set only grows, and cannot cycle
            chosen, least = chosen & (pull > 0), result.fun or 0.0
        chosen |= x != 0
        support = int(np.count_nonzero(x))
        if gradient is not None or not support:
            chosen[_strongest(pull * ~chosen, gram.m, support)] = True
        if result and gradient is not None and result.stats.method == "interior":
            reserve = max(support, int(_GROWTH * reserve))
            near = problem.scale * graph.distance(x, _NEAR * gradient)[0]
            chosen[_largest(near * ~chosen, reserve)] = True
        else:
            reserve = 0
        part, rows = _restricted(problem, A, columns := np.flatnonzero(chosen))
        inner = seeing(options, partial(_embedded, columns=columns, n=gram.n))
        if reserve and len(columns) > gram.m:  # Newton's first systems would be singular
            inner = replace(inner, method="interior")
        result = solve(Task(part, inner, x[columns], history=result.history if result else ()))
        x = _embedded(result.x, columns, gram.n)
        if not result.success:  # the whole problem goes on, or is only measured
            return solve(Task(problem, options, x, history=result.history))
        misfit = -problem.b
        misfit[rows] += part.gram.forward(result.x)
        result = replace(result, fun=0.5 * float(misfit @ misfit) + _penalty(part, result.x))
        gradient = misfit @ A
        gradient[columns] = result.dual


def _pull(problem: LeastSquares, x: Vector, gradient: Vector, length: float) -> Vector:
    """The equilibrated error of each row, at its worst within rounding. `length` is ‖b‖."""
    slack = _SLACK * (length + np.abs(x / problem.scale).sum()) / problem.scale
    errors = (problem.graph.distance(x, gradient + s)[0] for s in (slack, -slack))
    return problem.scale * np.maximum(*errors)


def _descended(problem: LeastSquares, A: Any, start: Vector, work: Work) -> Vector | None:
    """Where coordinate descent leads, if it finds a support that stays."""
    x, n = start.copy(), len(start)
    misfit = A @ x - problem.b if x.any() else -problem.b
    indptr, indices = (np.ascontiguousarray(each, np.int32) for each in (A.indptr, A.indices))
    diagonals = problem.gram.diagonal, problem.shifted(np.zeros(n))
    given = problem.graph.compiled, indptr, indices, np.ascontiguousarray(A.data), *diagonals
    support, first = None, 0.0
    for _ in range(_PASSES):
        if not work.seconds_left():
            break
        change = sweep(*given, np.arange(n), x, misfit)
        support, before, first = np.flatnonzero(x != 0), support, max(change, first)
        for _ in range(_SWEEPS):
            if sweep(*given, support, x, misfit) <= _SETTLED * first or not work.seconds_left():
                break
        if before is not None and len(support) <= 1.01 * len(before) and np.isfinite(first):
            return x
    return None


def _penalty(problem: LeastSquares, x: Vector) -> float:
    """What the ridge and the l1 term add to the objective."""
    ridge = 0.0 if problem.shift is None else 0.5 * float(x @ (problem.shift * x))
    return ridge + problem.graph.energy(x)


def _strongest(pull: Vector, rows: int, support: int) -> Indices:
    """The most pulled columns: enough to double the support, if they can be independent of it."""
    pulled = max(int(np.count_nonzero(pull)), 1)
    count = min(max(support, pulled // 8, 64), max((rows - support) // 2, rows // 16, 20), pulled)
    return np.argpartition(-pull, count - 1)[:count]


def _largest(values: Vector, count: int) -> Indices:
    """Where the largest positive values are, up to `count` of them."""
    found = np.flatnonzero(values)
    return found if count >= len(found) else found[np.argpartition(-values[found], count)[:count]]


def _restricted(
    problem: LeastSquares, A: Any, columns: Indices
) -> tuple[LeastSquares, Indices | slice]:
    """The problem on these columns, and its rows. A sparse one leaves out those that are empty."""
    rows: Indices | slice = slice(None)
    part = A.take(columns, 1) if problem.gram.dense else A[:, columns]
    if not problem.gram.dense and 0 < 2 * part.nnz < problem.gram.m:
        rows, places = np.unique(part.indices, return_inverse=True)
        arrays = part.data, places.astype(part.indptr.dtype), part.indptr
        part = sparse.csc_array(arrays, shape=(places.max() + 1, len(columns)))
        part = part.toarray() if len(columns) * part.shape[0] <= _FEW_ENTRIES else part
    gram, b, q = Gram(part), problem.b[rows], problem.q[columns]
    shift = None if problem.shift is None else problem.shift[columns]
    graph = problem.graph.coarse(columns, lambda weights: weights[columns])
    return replace(problem, matrix=gram, gram=gram, q=q, b=b, graph=graph, shift=shift), rows


def _embedded(x: Vector, columns: Indices, n: int) -> Vector:
    whole = np.zeros(n)
    whole[columns] = x
    return whole

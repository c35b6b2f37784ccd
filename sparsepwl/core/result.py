"""What a run returns."""

import math
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from .types import Segments, Vector

#: The messages of a solved run, and of a stopped one.
SOLVED, STOPPED = "the residual is within the tolerance", "the callback stopped the run"


class Status(StrEnum):
    """How a run ended. Each member equals its name as a string.

    Attributes
    ----------
    solved
        The answer passed every check. No other status counts as a success.
    almost_solved
        The residuals and the duality gap are within 1e-8, but not within `tol`. The message names a
        `tol` that the answer meets.
    infeasible
        There is no solution, and `Result.certificate` proves it.
    unbounded
        The objective falls without limit along `Result.certificate`.
    not_convex
        Q has a negative eigenvalue.
    iteration_limit, time_limit
        The run reached `max_iter` or `time_limit`.
    stalled
        No method makes progress.
    stopped
        The callback ended the run.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> pwl.solve([[1]], [2]).status == pwl.Status.solved == "solved"
    True
    """

    solved = "solved"
    almost_solved = "almost_solved"
    infeasible = "infeasible"
    unbounded = "unbounded"
    not_convex = "not_convex"
    iteration_limit = "iteration_limit"
    time_limit = "time_limit"
    stalled = "stalled"
    stopped = "stopped"


@dataclass(frozen=True)
class Step:
    """One iteration, as the callback and `Result.history` see it.

    Attributes
    ----------
    nit : int
        The number of the step, from 1.
    method : str
        The method that took it.
    residual : float
        The residual after it.
    changed : int
        How many unknowns entered or left the active set, or moved to another segment of φ.
    seconds : float
        The time since the run began.
    x : ndarray of shape (n,) or None
        A copy of the iterate for the callback. It is None in the history.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> steps = []
    >>> result = pwl.solve([[1]], [2], callback=steps.append)
    >>> steps[0].nit, steps[0].method, steps[0].x.round(12)
    (1, 'newton', array([1.]))
    """

    nit: int
    method: str
    residual: float
    changed: int
    seconds: float
    x: Vector | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Stats:
    """The work that a run did.

    Attributes
    ----------
    method : str
        "newton" if Newton's steps sufficed, or else the last method that they needed.
    linear_solver : str
        The last linear solver used.
    analyses : int
        The number of fill-reducing orderings computed.
    factorizations : int
        The number of numerical factorizations.
    krylov_iterations : int
        The iterations of all Krylov solves together.
    seconds : float
        The wall time.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> stats = pwl.solve([[1]], [2]).stats
    >>> stats.method, stats.linear_solver, stats.factorizations
    ('newton', 'dense', 1)
    """

    method: str
    linear_solver: str
    analyses: int
    factorizations: int
    krylov_iterations: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Result:
    """The solution of a problem, with its status, multipliers and accuracy.

    With k right-hand sides, `x`, `dual`, `multipliers` and `active_mask` have k columns. `fun` is
    then the sum over the columns, and `residual` and `error_estimate` are the largest.

    Attributes
    ----------
    x : ndarray of shape (n,)
        The solution, or else the best point found. It is always within the bounds.
    status : Status
        How the run ended.
    success : bool
        Whether `status` is `solved`.
    statuses : tuple of Status
        How the run of each column ended. With one right-hand side it holds `status` alone.
    message : str
        The status in words, with a remedy where there is one.
    nit : int
        The number of iterations of all methods, without those on coarse multigrid levels.
    residual : float
        The backward error at `x`: the largest error of a row, relative to the sum of the magnitudes
        of that row's terms. With constraints it is at least the relative duality gap.
    fun : float or None
        The objective, or None if the problem has none.
    dual : ndarray of shape (n,) or None
        The gradient Q x + q + Cᵀy, which holds the multipliers of the bounds, or M x + q for an
        LCP. None for an equation.
    active_mask : ndarray of shape (n,)
        The active set: -1 at the lower bound, +1 at the upper one, and 0 between them.
    certificate : ndarray or None
        The vector that proves `infeasible` or `unbounded`.
    history : tuple of Step
        One entry for each iteration.
    stats : Stats
        The work done.
    point : ndarray of shape (m,) or None
        The projection A x, from `project_cone`.
    error_estimate : float or None
        The estimated relative error of `x` in the maximum norm. It is 1 where the problem does not
        determine `x` outside its empty rows, and None unless the run is `solved`.
    multipliers : ndarray of shape (p,) or None
        The Lagrange multipliers y of the p rows of `constraints`. Each is positive at its row's
        upper limit, and negative at the lower one. None without constraints.
    nfev, njev, nhev : int or None
        How often `minimize` or `solve_ncp` called the function, its derivative and its Hessian.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> result = pwl.solve_qp([[1, 0], [0, 1]], [-1, 2])
    >>> result.success, result.x, result.dual
    (True, array([1., 0.]), array([0., 2.]))
    """

    x: Vector
    status: Status
    success: bool
    message: str
    nit: int
    residual: float
    fun: float | None
    dual: Vector | None = field(repr=False)
    active_mask: Segments = field(repr=False)
    certificate: Vector | None = field(repr=False)
    history: tuple[Step, ...] = field(repr=False)
    stats: Stats
    point: Vector | None = field(default=None, repr=False)
    error_estimate: float | None = None
    multipliers: Vector | None = field(default=None, repr=False)
    nfev: int | None = field(default=None, repr=False)
    njev: int | None = field(default=None, repr=False)
    nhev: int | None = field(default=None, repr=False)
    #: Those of the columns, unless each is `status`.
    _statuses: tuple[Status, ...] | None = field(default=None, repr=False)

    @property
    def statuses(self) -> tuple[Status, ...]:
        columns = self.x.shape[1] if getattr(self.x, "ndim", 1) > 1 else 1
        return self._statuses or (self.status,) * columns

    def __str__(self) -> str:
        stats, estimate = self.stats, self.error_estimate
        lines = {
            "status": f"{self.status}: {self.message}",
            "x": np.array2string(self.x, 78, 6, threshold=12, edgeitems=2, prefix=" " * 11),
            "objective": self.fun is not None and f"{self.fun:.12g}",
            "residual": f"{self.residual:.1e}",
            "accuracy": estimate and f"{estimate:.0e}, the estimated relative error of x",
            "steps": f"{self.nit} ({stats.method}, {stats.linear_solver})",
            "time": f"{stats.seconds:.3g} s",
        }
        return "\n".join(f"{name:<11}{value}" for name, value in lines.items() if value)


def caveat(error_estimate: float | None) -> str:
    """What the message of a solved run must add about the accuracy of x, if anything."""
    if error_estimate is None:
        return ", but no correction converged, so the error in x could not be estimated"
    if error_estimate <= 1e-4:
        return ""
    digits = int(-math.log10(error_estimate))
    count = {0: "no digit of x is", 1: "only 1 digit of x is"}
    return (
        f", but {count.get(digits, f'only {digits} digits of x are')} reliable: the problem is "
        "ill-conditioned, or has many solutions"
    )

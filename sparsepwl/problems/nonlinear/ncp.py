"""Nonlinear complementarity problems, with a search on the Fischer–Burmeister residual."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...core.errors import InputError
from ...core.result import Result
from ...core.types import EPSILON, Vector
from ..graphs import bounds_graph
from ..solver import Solver
from .functions import Functions, require_callable, shifted
from .iteration import Iterate, Iteration, Stuck, as_start

#: A step must beat the worst of this many iterates (Grippo, Lampariello and Lucidi, 1986).
_MEMORY = 4
#: The lengths of a step that are tried, and the shifts, as shares of each row, that follow them.
_LENGTHS, _SHIFTS = 0.5 ** np.arange(40), (1e-4, 1e-2, 0.3, 1.1, 10)
#: Steps in which the residual may fail to fall by a hundredth.
_PATIENCE = 40


def solve_ncp(
    F: Callable[[Vector], Any],
    x0: ArrayLike | Result,
    *,
    jac: Callable[[Vector], Any] | bool | None = None,
    lb: ArrayLike | None = 0.0,
    ub: ArrayLike | None = None,
    **options: Any,
) -> Result:
    """Solve a nonlinear complementarity problem (NCP): `solve_lcp` with F(x) for M x + q.

        lb ≤ x ≤ ub,  and F(x) is 0 between the bounds, ≥ 0 at lb, and ≤ 0 at ub

    The functions are called only inside the bounds. If F is not monotone, the method may stall.

    Parameters
    ----------
    F : callable
        `F(x)` has shape (n,). NaN or an infinity at a trial point shortens the step.
    x0 : array_like of shape (n,), or Result
        The start, which is first moved inside the bounds.
    jac : callable or True
        `jac(x)` is the Jacobian of F, as a sparse matrix, an array or a LinearOperator. True means
        that F returns its value and the Jacobian.
    lb : float or array_like of shape (n,) or None, default 0
        The lower bounds. None is no bound.
    ub : float or array_like of shape (n,) or None, default None
        The upper bounds.
    **options
        Those of `solve_lcp`, without `x0`. `max_iter`, `callback` and `verbose` refer to the outer
        steps.

    Returns
    -------
    Result
        It is `solved` if x solves its own linearization to `tol`. `dual` is F(x), and `nfev` and
        `njev` count the calls of the functions.

    Raises
    ------
    InputError
        If `jac` is missing, a function returns the wrong shape, or one is not finite at the start.

    Warns
    -----
    ConvergenceWarning
        If the problem is not solved.

    Examples
    --------
    >>> import numpy as np
    >>> import sparsepwl as pwl
    >>> pwl.solve_ncp(lambda x: x**3 + [-8, 1], [1, 1], jac=lambda x: np.diag(3 * x**2)).x.round(9)
    array([2., 0.])
    """
    require_callable("F", F, "a vector")
    if jac is not True:
        require_callable("jac", jac, "the Jacobian of F, or True if F returns it too")
    start = as_start(x0)
    return _Complementarity(Functions(len(start)), options, F, jac).start(start, lb, ub)


class _Complementarity(Iteration):
    runaway = "there seems to be no solution"

    def __init__(self, functions: Functions, options: Any, F: Any, jac: Any) -> None:
        super().__init__(functions, options)
        self._F, self._jac = F, jac
        self._merits: deque[float] = deque(maxlen=_MEMORY)
        self._record, self._idle = np.inf, 0

    def start(self, x: Vector, lb: Any, ub: Any) -> Result:
        self._box = box = bounds_graph(lb, ub, 0.0, len(x))
        if box.is_stacked:
            raise InputError("solve_ncp solves one problem, so the bounds cannot have columns")
        values = self._values(x := box.project(x))
        if not np.isfinite(values).all() or (matrix := self._jacobian(x)) is None:
            raise InputError("F or jac is NaN or infinite at x0; start where both are finite")
        self.solver = Solver.lcp(matrix, lb=lb, ub=ub, **self.inner_options)
        sums = self.solver._posed.matrix.abs_dot(np.ones(len(x)))
        sums += np.abs(values) / max(np.abs(x).max(), 1.0)
        #: What turns each entry of F into the units of x.
        self._weights = 1 / np.where(sums > 0, sums, sums.max() or 1.0)
        return self.run(Iterate(x, self._merit(x, values), values, matrix))

    def _values(self, x: Vector) -> Vector:
        values = self.functions.call("fun", self._F, x)
        if self._jac is True:
            if not (isinstance(values, tuple) and len(values) == 2):
                raise InputError("with jac=True, F must return its value and the Jacobian")
            values, self._known = values
        return self.functions.vector("F", values)

    def _jacobian(self, x: Vector) -> Any:
        """At the point of the last `_values`."""
        own = self.functions
        own.calls["jac"] += self._jac is True
        return own.matrix(
            "jac", self._known if self._jac is True else own.call("jac", self._jac, x)
        )

    def _equations(self, x: Vector, values: Vector) -> tuple[Vector, Vector, Vector]:
        """Billups's form for two bounds, and its derivatives by each x and by each entry of F."""
        inner, by_room, by_value = _fischer_burmeister(self._box.upper - x, -self._weights * values)
        outer, by_x, by_inner = _fischer_burmeister(x - self._box.lower, -inner)
        return outer, by_x + by_inner * by_room, by_inner * by_value * self._weights

    def _merit(self, x: Vector, values: Vector) -> float:
        with np.errstate(all="ignore"):
            norm = float(np.linalg.norm(self._equations(x, values)[0]))
        return norm if np.isfinite(values).all() and np.isfinite(norm) else np.inf

    def target(self, now: Iterate, tol: float) -> Result | None:
        self._tol, matrix = tol, self.solver._posed.matrix
        found = self.solve(self.solver, now.gradient - matrix.dot(now.x), now.x, tol)
        return found if found.residual <= tol**0.5 and found.certificate is None else None

    def search(self, now: Iterate, target: Vector | None) -> Iterate:
        """Along Newton's step, else Levenberg and Marquardt's, else that of a shifted Jacobian."""
        self._merits.append(now.merit)
        self._record, self._idle = (
            (now.merit, 0) if now.merit < 0.99 * self._record else (self._record, self._idle + 1)
        )
        self.unresolved = now.merit <= 100 * EPSILON * np.linalg.norm(now.x)
        if self._idle < _PATIENCE:
            worst = np.inf if self.unresolved else max(self._merits)
            if target is not None and (found := self._along(now, target, worst, 12)):
                return found
            if found := self._along(now, self._least_squares(now), 0.99 * now.merit, 40):
                return found
            for share in _SHIFTS:  # proximal steps may climb out of a local minimum of the residual
                self.solver.update(shifted(now.matrix, share / self._weights))
                if (model := self.target(now, self._tol)) and (
                    found := self._along(now, model.x, np.inf, 40)
                ):
                    return found
        raise Stuck(
            "no step lowers the residual; check that jac is F's derivative, or try another x0"
        )

    def _along(self, now: Iterate, target: Vector, worst: float, tries: int) -> Iterate | None:
        for length in _LENGTHS[:tries] if (target != now.x).any() else ():
            self.seconds_left()
            x = target if length == 1 else self._box.project(now.x + length * (target - now.x))
            merit = self._merit(x, values := self._values(x))
            if merit < (1 - 1e-4 * length) * worst and (matrix := self._jacobian(x)) is not None:
                return Iterate(x, merit, values, matrix)
        return None

    def _least_squares(self, now: Iterate) -> Vector:
        if isinstance(now.matrix, LinearOperator):
            return now.x
        residual, by_x, by_value = self._equations(now.x, now.gradient)
        A, box = shifted(sparse.diags_array(by_value) @ now.matrix, by_x), self._box
        solver = Solver.nnls(A, lb=box.lower - now.x, ub=box.upper - now.x, ridge=1e-8)
        return box.project(now.x + self.solve(solver, -residual, None, 1e-8).x)


def _fischer_burmeister(a: Vector, b: Vector) -> tuple[Vector, Vector, Vector]:
    """a + b - √(a² + b²) and its two derivatives. Where a is infinite it is b."""
    absent = np.isinf(a)
    a = np.where(absent, 1.0, a)
    root = np.hypot(a, b) + 1e-300
    value = np.where(a + b > 0, 2 * a * b / (np.abs(a + b) + root), a + b - root)
    return np.where(absent, b, value), ~absent * (1 - a / root), np.where(absent, 1.0, 1 - b / root)

"""Smooth minimization with bounds, linear constraints and an l1 term."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...core.errors import InputError
from ...core.problem import Problem
from ...core.records import replaced
from ...core.result import Result, Status
from ...core.shapes import Box
from ...core.types import EPSILON, Mask, Vector
from ..call import warn_if_unsolved
from ..constraints import ConstraintsLike
from ..solver import Solver
from .convexified import Shift, row_sizes
from .functions import Functions, require_callable, shifted
from .iteration import Iterate, Iteration, Stuck, as_start

#: A step must achieve this share of the fall that its slope predicts.
_ARMIJO = 1e-4
#: One that falls this many times as far as its model says is doubled, at most this often.
_BETTER, _DOUBLINGS = 1.1, 5
#: From this size the check of convexity costs about as much as the model's solution.
_TRUSTED_FROM = 5000
#: The models that are tried at one x, each with a larger shift.
_TRIES = 12
_ALIASES = {"maxiter": "max_iter", "disp": "verbose"}


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike | Result,
    args: Any = (),
    *,
    jac: Callable[..., Any] | bool | None = None,
    hess: Callable[..., Any] | None = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: ConstraintsLike = (),
    l1: ArrayLike = 0.0,
    **options: Any,
) -> Result:
    """Minimize a smooth function by Newton's method. It is also a `method=` for SciPy's `minimize`.

        minimize    fun(x) + Σᵢ l1ᵢ |xᵢ|
        subject to  bounds on x,  l ≤ C x ≤ u

    The functions are called only inside the bounds. An indefinite Hessian is shifted, and the
    answer is then a first-order point, which need not be a minimum.

    Parameters
    ----------
    fun : callable
        `fun(x, *args)` is the objective. NaN or an infinity at a trial point shortens the step.
    x0 : array_like of shape (n,), or Result
        The start. It is first moved to the nearest point that meets the bounds and constraints.
    args : tuple, optional
        Further arguments of the functions.
    jac : callable or True
        `jac(x, *args)` is the gradient. True means that `fun` returns its value and the gradient.
    hess : callable, optional
        `hess(x, *args)` is the Hessian, as a sparse matrix, an array or a LinearOperator.
    hessp : callable, optional
        `hessp(x, p, *args)` is its product with p. One of `hess` and `hessp` is needed.
    bounds : scipy.optimize.Bounds or sequence of pairs, optional
        By default there are none. None in a pair is no bound.
    constraints : tuple, LinearConstraint, Soft or list of those, optional
        Linear constraints, as in `solve_qp`.
    l1 : float or array_like of shape (n,), default 0
        The nonnegative weights of the l1 penalty.
    **options
        Those of `solve_qp`, without `x0`. `max_iter`, `callback` and `verbose` refer to the outer
        steps. SciPy's names `maxiter` and `disp` serve too.

    Returns
    -------
    Result
        It is `solved` if x solves its own quadratic model to `tol`. `dual` is the gradient plus
        Cᵀy, and `nfev`, `njev` and `nhev` count the calls of the functions.

    Raises
    ------
    InputError
        If a derivative is missing, a constraint is not linear, a function returns the wrong shape,
        or one is not finite at the start.

    Warns
    -----
    ConvergenceWarning
        If the problem is not solved.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> from scipy.optimize import rosen, rosen_der, rosen_hess
    >>> box = [(None, 0.5), (None, None)]
    >>> pwl.minimize(rosen, [-1, 1], jac=rosen_der, hess=rosen_hess, bounds=box).x.round(9)
    array([0.5 , 0.25])
    """
    require_callable("fun", fun, "the objective")
    if jac is not True:
        require_callable("jac", jac, "the gradient, or True if fun returns it too")
    if hess is None and hessp is None:
        raise InputError("hess or hessp is needed, as the method is Newton's")
    require_callable(*(("hessp", hessp) if hess is None else ("hess", hess)), "second derivatives")
    if options.keys() & {"lb", "ub"}:
        raise InputError("minimize takes bounds=Bounds(lb, ub), as SciPy's does")
    start, options = as_start(x0), {_ALIASES.get(name, name): v for name, v in options.items()}
    terms = {**_bounds(bounds, len(start)), "l1": l1, "constraints": _linear(constraints)}
    return _Descent(Functions(len(start), args), options, (fun, jac, hess, hessp)).start(
        start, terms
    )


def _bounds(bounds: Any, n: int) -> dict[str, Any]:
    if bounds is None:
        return {"lb": None, "ub": None}
    if hasattr(bounds, "lb"):  # Bounds makes a vector of a scalar
        return {name: np.squeeze(getattr(bounds, name)) for name in ("lb", "ub")}
    pairs = np.array(bounds, dtype=object)
    if pairs.shape not in ((n, 2), (1, 2)):
        raise InputError(f"bounds must be a Bounds or {n} pairs, but has the shape {pairs.shape}")
    return dict(zip(("lb", "ub"), np.broadcast_to(pairs, (n, 2)).T.tolist(), strict=True))


def _linear(constraints: Any) -> Any:
    blocks = constraints if isinstance(constraints, list | tuple) else [constraints]
    if any(isinstance(block, dict) or hasattr(block, "fun") for block in blocks):
        raise InputError("nonlinear constraints are not supported; give a LinearConstraint")
    return constraints if len(blocks) else None


def _is_diffusion(solver: Solver) -> bool:
    """Whether its matrix is like a Laplacian, with no negative term on the diagonal."""
    matrix = solver._posed.matrix
    if not (matrix.is_sparse and solver._prepared.facts.laplacian_like):
        return False
    return bool((matrix.dot(np.ones(matrix.n)) >= -1e-12 * matrix.diagonal).all())


class _Descent(Iteration):
    def __init__(self, functions: Functions, options: Any, given: tuple[Any, ...]) -> None:
        super().__init__(functions, options)
        (self._fun, self._jac, self._hess, self._hessp), self._shift = given, Shift()
        self._last: Result | None = None
        #: Whether the check of convexity is left out, as it is until a model gives no descent.
        self._trusts = functions.n >= _TRUSTED_FROM
        #: The shift of the last model, and the largest objective so far.
        self._diagonal, self._highest = np.zeros(functions.n), 0.0

    def start(self, x: Vector, terms: dict[str, Any]) -> Result:
        identity = sparse.eye_array(len(x), format="csr")
        self.solver = Solver.qp(identity, assume_convex=True, **terms, **self.inner_options)
        problem = self.solver._posed
        if problem.graph.is_stacked or (problem.constraints and problem.constraints.lower.ndim > 1):
            raise InputError("minimize solves one problem, so no argument can have columns")
        x, rows = problem.graph.project(x), problem.constraints
        if rows and rows.violations(x)[rows.hard].any():
            limit = {"time_limit": self.options.time_limit}
            nearest = Solver.qp(identity, **terms | {"l1": 0.0}, **limit)._solve(-x, None, {})
            if nearest.status not in (Status.solved, Status.almost_solved):
                result = replace(nearest, fun=None, nfev=0, njev=0, nhev=0)
                return warn_if_unsolved(result, problem.comm)
            x = nearest.x
        if not np.isfinite(value := self._value(x)) or (first := self._iterate(x, value)) is None:
            cause = "a derivative" if np.isfinite(value) else "fun"
            raise InputError(f"{cause} is NaN or infinite at x0; start where all are finite")
        self.solver.update(first.matrix)
        return self.run(first)

    def _value(self, x: Vector) -> float:
        functions = self.functions
        value = functions.call("fun", self._fun, x)
        if self._jac is True:
            if not (isinstance(value, tuple | list) and len(value) == 2):
                raise InputError("with jac=True, fun must return its value and the gradient")
            functions.calls["jac"] += 1
            value, self._known = value[0], (x, functions.vector("fun's gradient", value[1]))
        total = functions.number("fun", value) + self.solver._posed.energy(x)
        return total if np.isfinite(total) else np.inf

    def _iterate(self, x: Vector, value: float) -> Iterate | None:
        """None if a derivative is not finite."""
        own = self.functions
        if self._jac is not True:
            gradient = own.vector("jac", own.call("jac", self._jac, x))
        else:
            if self._known[0] is not x:
                self._value(x)
            gradient = self._known[1]
        if not np.isfinite(gradient).all():
            return None

        def product(p: Vector) -> Vector:
            return own.vector("hessp", own.call("hess", self._hessp, x, p.ravel()))

        if self._hess is None:
            matrix = own.matrix(
                "hessp", LinearOperator((own.n, own.n), product, product, dtype=float)
            )
        else:
            matrix = own.matrix("hess", own.call("hess", self._hess, x))
        self._highest = max(self._highest, abs(value))
        return None if matrix is None else Iterate(x, value, gradient, matrix)

    def target(self, now: Iterate, tol: float) -> Result | None:
        problem, x, self._diagonal = self.solver._posed, now.x, 0 * now.x
        self._shift.ease()
        for _ in range(_TRIES):
            self._trusts = self._trusts and _is_diffusion(self.solver)
            if not self._trusts:
                self._convexify(problem, now)
            start = x if self._last is None else replaced(self._last, x=x)  # with its multipliers
            vector = now.gradient - self.solver._posed.matrix.dot(x)
            found = self.solve(self.solver, vector, start, tol)
            near = found.certificate is None and found.residual < tol**0.5
            descends = self._slope(now, found.x) <= self._noise(now)
            if (found.success and not self._trusts) or (near and descends):
                self._last = found
                return found
            if not self._trusts:
                self._shift.raise_floor()
            self._trusts = False
        return None

    def _convexify(self, problem: Problem, now: Iterate) -> None:
        solver, graph, x = self.solver, problem.graph, now.x
        if self._diagonal.any():
            solver.update(now.matrix)
        own = replaced(solver._posed, q=now.gradient, constraints=None)
        rows = problem.constraints
        pushed = now.gradient + (self.y @ rows.C if rows and self.y is not None else 0.0)
        held = graph.moves & ~graph.distance(x, pushed)[1]

        def is_convex(shift: Vector, left_out: Mask | None) -> bool:
            fixed = ~graph.moves if left_out is None else left_out | ~graph.moves
            part = replaced(own, graph=Box(np.where(fixed, x, -np.inf), np.where(fixed, x, np.inf)))
            limit = replaced(self.options, time_limit=self.seconds_left())
            convex = solver._prepared.is_convex(part, shift, limit)
            self.count(solver._prepared.work)
            return convex

        self._diagonal = self._shift.find(row_sizes(own, x, now.gradient), held, is_convex)
        if self._diagonal.any():
            solver.update(shifted(now.matrix, self._diagonal))

    def _slope(self, now: Iterate, target: Vector) -> float:
        """How far the objective would fall on the way to the target if fun were linear."""
        energy = self.solver._posed.energy
        return float(now.gradient @ (target - now.x)) + energy(target) - energy(now.x)

    def _noise(self, now: Iterate) -> float:
        """A change of the objective that rounding may hide."""
        size = np.abs(now.x)
        terms = abs(now.merit) + size @ (
            self.solver._posed.matrix.abs_dot(size) + abs(now.gradient)
        )
        return float(4 * EPSILON * terms + EPSILON**1.5 * self._highest)

    def search(self, now: Iterate, target: Vector | None) -> Iterate:
        """Armijo's rule. A step may also grow, and one that rounding hides is taken on trust."""
        if target is None:
            raise Stuck("no shift of the Hessian gives a model that can be solved")
        problem, way = self.solver._posed, target - now.x
        slope, noise, length, rises = self._slope(now, target), self._noise(now), 1.0, list[float]()
        self.unresolved = -slope <= noise
        while length == 1 or (length > 1e-30 and (-length * slope > noise or not rises)):
            x = target if length == 1 else problem.graph.project(now.x + length * way)
            rise = (value := self._value(x)) - now.merit
            if rise <= _ARMIJO * length * slope + noise * self.unresolved:
                model = slope + 0.5 * way @ problem.matrix.dot(way)
                better = length == 1 and rise < _BETTER * model - noise and not problem.constraints
                longer = self._lengthened(now, way, value) if better else None
                if following := longer or self._iterate(x, value):
                    return following
            elif rise < np.inf:
                rises.append(abs(rise))
            cut = 0.5 * length * slope / ((length * slope - rise) or 1.0)
            length *= min(max(cut, 0.1), 0.5)
            self.seconds_left()
        return self._after_failure(now, target, rises)

    def _lengthened(self, now: Iterate, way: Vector, value: float) -> Iterate | None:
        best = None
        for doubling in range(1, 1 + (_DOUBLINGS if self._diagonal.any() else 1)):
            x = self.solver._posed.graph.project(now.x + 2**doubling * way)
            if not (further := self._value(x)) < value:
                break
            best, value = x, further
        return None if best is None else self._iterate(best, value)

    def _after_failure(self, now: Iterate, target: Vector, rises: list[float]) -> Iterate:
        """If the changes of fun shrink with the step, they are no rounding, and jac is wrong."""
        if not rises:
            raise Stuck("fun or a derivative is NaN or infinite at every point of the next step")
        if rises[-1] < 1e-3 * rises[0] and np.count_nonzero(rises) > 3:
            raise Stuck(
                "fun does not fall where jac says that it does, so jac is not its derivative"
            )
        self.unresolved = True
        short = np.abs(target - now.x).max() <= 1e-4 * max(np.abs(now.x).max(), 1.0)
        value = self._value(target) if short else np.inf
        if value < np.inf and (following := self._iterate(target, value)):
            return following
        raise Stuck("no step lowers fun; check that jac is its derivative")

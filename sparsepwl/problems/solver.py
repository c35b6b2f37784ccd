"""Repeated solves on one set-up, and their derivatives."""

import threading
import time
from collections.abc import Callable
from copy import copy, deepcopy
from functools import partial, wraps
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..core.errors import InputError
from ..core.matrix import Matrix, parts
from ..core.options import Options
from ..core.records import replaced
from ..core.result import Result, Status
from ..reductions.task import Solution, Task
from ..strategy.prepared import Prepared
from .adjoint import Adjoint
from .call import Kind, posed, started_at, warn_if_unsolved, with_cause
from .constraints import as_constraints, given_matrix, with_limits
from .inputs import OperatorLike, as_columns, as_dense, as_square, as_vector, with_near_nullspace
from .labels import compare_labels, compare_matrices, has_labels, has_pair
from .lcp import LCP
from .nnls import NNLS, as_gram
from .pwl import PWL
from .qp import QP, as_hessian

_BOUNDS = {"lb": 0.0, "ub": np.inf}
_TERMS = {"l1": 0.0, "l1_center": 0.0, "constraints": None}
#: For each class: its kind, how its matrix is read, and its own keywords with their defaults.
_CLASSES: dict[str, tuple[Kind, Callable[[Any], Matrix], dict[str, Any]]] = {
    "pwl": (PWL, partial(as_square, "T"), {"weights": 1.0, "clip": (0.0, np.inf), "phi": None}),
    "qp": (QP, as_hessian, _BOUNDS | _TERMS | {"assume_convex": False}),
    "lcp": (LCP, partial(as_square, "M"), _BOUNDS),
    "nnls": (NNLS, as_gram, _BOUNDS | _TERMS | {"ridge": 0.0}),
}
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _exclusive(method: _Method) -> _Method:
    """The kernels keep pointers to one call's arrays, so a Solver serves one call at a time."""

    @wraps(method)
    def guarded(self: "Solver", /, *arguments: Any, **keywords: Any) -> Any:
        with self._lock:  # another thread waits here, and the one that holds the lock passes
            if self._busy:
                raise InputError(
                    "a Solver cannot be called from its own callback or operator; use a copy of it"
                )
            try:
                self._busy = True
                return method(self, *arguments, **keywords)
            finally:
                self._busy = False

    return cast(_Method, guarded)


class Solver:
    """Solves one class of problem many times, keeping the ordering, factor or hierarchy.

    Make one with `Solver.pwl`, `.qp`, `.lcp` or `.nnls`, which take the matrix and the keywords of
    the function for that class. It keeps copies of them, and threads take turns with it.
    Each solve has a warm start from the last answer. It can be pickled or copied, with that answer.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> solver = pwl.Solver.qp([[4, 1], [1, 2]])
    >>> solver.solve([-4, 1]).x.round(12), solver.solve([-4, 1], ub=0.5).x
    (array([1., 0.]), array([0.5, 0. ]))
    >>> solver.update([[8, 1], [1, 2]])
    >>> solver.solve([-4, 1]).x.round(12)
    array([0.5, 0. ])
    >>> solver.adjoint([1, 0]).vector.round(12) + 0
    array([-0.125,  0.   ])
    """

    #: What the caller gave: the name of the class, the matrix, its own keywords and the options.
    _name: str
    _matrix: Any
    _keywords: dict[str, Any]
    _options: Any
    _start: Any
    #: The vector, keywords, answer and limits of the last solve, while that can be differentiated.
    #: Up to format version 3 the limits are among the keywords.
    _last: tuple[Any, ...] | None

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError("make a Solver with Solver.pwl, Solver.qp, Solver.lcp or Solver.nnls")

    @classmethod
    def pwl(cls, T: OperatorLike, **keywords: Any) -> Self:
        """For weights * clip(x) + T x = b, as in `solve`.

        Parameters
        ----------
        T : array_like, sparse matrix or LinearOperator, shape (n, n)
            The matrix.
        **keywords
            Those of `solve`, for every call.

        Returns
        -------
        Solver
        """
        return cls._make("pwl", T, keywords)

    @classmethod
    def qp(cls, Q: OperatorLike, **keywords: Any) -> Self:
        """For min ½ xᵀQ x + qᵀx with lb ≤ x ≤ ub, as in `solve_qp`.

        Parameters
        ----------
        Q : array_like, sparse matrix or LinearOperator, shape (n, n)
            The matrix.
        **keywords
            Those of `solve_qp`, for every call.

        Returns
        -------
        Solver
        """
        return cls._make("qp", Q, keywords)

    @classmethod
    def lcp(cls, M: OperatorLike, **keywords: Any) -> Self:
        """For x ≥ 0 complementary to M x + q ≥ 0, as in `solve_lcp`.

        Parameters
        ----------
        M : array_like, sparse matrix or LinearOperator, shape (n, n)
            The matrix.
        **keywords
            Those of `solve_lcp`, for every call.

        Returns
        -------
        Solver
        """
        return cls._make("lcp", M, keywords)

    @classmethod
    def nnls(cls, A: OperatorLike, **keywords: Any) -> Self:
        """For min ½‖A x - b‖² + ½ ridge ‖x‖² with lb ≤ x ≤ ub, as in `nnls`.

        Parameters
        ----------
        A : array_like, sparse matrix or LinearOperator, shape (m, n)
            The matrix.
        **keywords
            Those of `nnls`, for every call.

        Returns
        -------
        Solver
        """
        return cls._make("nnls", A, keywords)

    @classmethod
    def _make(cls, name: str, matrix: Any, keywords: dict[str, Any]) -> Self:
        self = object.__new__(cls)
        start, given = keywords.get("x0"), {k: v for k, v in keywords.items() if k != "x0"}
        if "near_nullspace" in given:
            given["near_nullspace"] = _private(given["near_nullspace"])
        self._open(name, _private(matrix), given, _private(start), None)
        return self

    def _open(
        self, name: str, matrix: Any, keywords: dict[str, Any], start: Any, last: Any
    ) -> None:
        self._lock, self._busy = threading.RLock(), False
        self._kind, self._read, self._keywords = _CLASSES[name]
        self._name, self._matrix, self._start, self._last = name, matrix, start, last
        self._options = {}
        self._keywords, self._options = self._merged(keywords)
        options = Options.parse(self._options)
        checked = with_near_nullspace(self._read(matrix), options.near_nullspace)
        self._prepared = Prepared(checked, options)
        #: The same keywords, with the constraints checked once for all calls.
        self._checked = dict(self._keywords)
        if self._checked.get("constraints") is not None:
            self._checked["constraints"] = as_constraints(self._checked["constraints"], checked.n)
        zero = np.zeros(getattr(checked, "m", checked.n))
        #: The problem with those keywords, into which each call puts its own vector.
        self._posed = posed(self._kind, checked, zero, **self._checked)[0]
        self._labelled = has_labels(matrix, self._keywords | self._options | {"x0": start})

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves out the factor or hierarchy, and makes its own when it first solves."""
        keywords = self._keywords | self._options
        with self._lock:
            return {
                "name": self._name,
                "matrix": self._matrix,
                "keywords": keywords,
                "start": self._start,
                "last": self._last,
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_kind" in state:  # format version 2
            name = next(name for name, (kind, *_) in _CLASSES.items() if kind == state["_kind"])
            given = state["_keywords"] | state["_options"]
            self._open(name, state["_matrix"], given, state["_start"], state["_last"])
        else:
            self._open(**state)

    def _merged(self, given: dict[str, Any]) -> tuple[dict[str, Any], Any]:
        """The class's own keywords, and the options, with `given` on top."""
        own = {name: _private(given[name]) for name in self._keywords if name in given}
        return self._keywords | own, self._options | {k: given[k] for k in given if k not in own}

    def solve(self, vector: ArrayLike, /, *, limits: Any = None, **keywords: Any) -> Result:
        """Solve for this b or q, with a warm start from the last answer.

        Parameters
        ----------
        vector : array_like, shape (n,) or (n, k)
            b or q, or one in each column. For least squares it has a row for each row of A.
        limits : pair of array_like, each a scalar or of shape (p,) or (p, k), optional
            Other limits (l, u) for the same rows of `constraints`, in this call. None is no limit.
        **keywords
            Those of the class's function, for this call alone. `x0=None` makes a cold start.
            `linear_solver` and `near_nullspace` cannot change.

        Returns
        -------
        Result
            Its `stats` count only this call's work.

        Raises
        ------
        InputError
            If an argument has the wrong shape or is not finite, or there are limits without rows.
        """
        return warn_if_unsolved(self._solve(vector, limits, keywords), self._prepared.matrix.comm)

    @_exclusive
    def _solve(self, vector: Any, limits: Any, keywords: dict[str, Any]) -> Result:
        """The same without a warning."""
        started, prepared = time.perf_counter(), self._prepared
        own, options = self._changed(keywords) if keywords else (self._keywords, prepared.options)
        self._last = None
        given = {name: own[name] for name in keywords if name in own}
        start = options.x0 if "x0" in keywords else self._start if self._continues(vector) else None
        task = self._task(vector, limits, given, options, start)
        if keywords or self._labelled or (limits is not None and has_pair(limits)):
            others = {"x0": start, "near_nullspace": options.near_nullspace}
            compare_labels(self._matrix, vector, not prepared.matrix.is_gram, own | others, limits)
        result = prepared.solve(task, started)
        y = result.multipliers
        kept = replaced(result, x=result.x.copy(), multipliers=None if y is None else y.copy())
        self._start = None if result.certificate is not None else kept
        if result.success or result.status == Status.almost_solved:
            rows = (task.stacked or task.problem).constraints
            self._last = _private(vector), own, kept, rows and (rows.lower.T, rows.upper.T)
        return with_cause(result, task, self._matrix, vector, own, limits)

    def _changed(self, keywords: dict[str, Any]) -> tuple[dict[str, Any], Options]:
        """The class's own keywords and the options, for a call with these keywords."""
        (own, given), fixed = self._merged(keywords), self._prepared.options
        options = fixed if keywords.keys() <= own.keys() else Options.parse(given)
        if options.linear_solver != fixed.linear_solver:
            raise InputError("linear_solver is fixed when the Solver is made")
        modes = keywords.get("near_nullspace")
        if modes is not None and not _is_same(modes, fixed.near_nullspace):
            raise InputError("near_nullspace is fixed when the Solver is made")
        return own, options

    def _task(
        self, vector: Any, limits: Any, given: dict[str, Any], options: Options, start: Any
    ) -> Task:
        """The posed problem is only made anew if one of the class's own keywords is `given`."""
        matrix, name = self._prepared.matrix, self._kind.vector
        if given:
            problem, columns = posed(self._kind, matrix, vector, **self._checked | given)
        else:
            columns = as_columns(name, vector, size := getattr(matrix, "m", matrix.n))
            first = as_vector(name, vector if columns is None else columns[:, 0], size)
            problem = self._posed.with_vector(first)
        if limits is not None:
            problem = replaced(problem, constraints=with_limits(problem.constraints, limits))
        return started_at(start, problem, options, columns)

    def _continues(self, vector: Any) -> bool:
        """Whether the last answer suits these columns."""
        start = getattr(self._start, "x", self._start)
        if (start.ndim if type(start) is np.ndarray else np.ndim(start)) < 2:
            return True
        return getattr(vector, "shape", ())[1:] == np.shape(start)[1:]

    @_exclusive
    def update(self, matrix: OperatorLike, /) -> None:
        """Take another matrix of the same shape. If its pattern is the same, the analysis stays.

        Parameters
        ----------
        matrix : array_like, sparse matrix or LinearOperator
            The new matrix.

        Raises
        ------
        InputError
            If it has another shape, or an entry that is not finite.
        """
        kept = _private(matrix)
        new, old = self._read(kept), self._prepared.matrix
        shapes = [(getattr(each, "m", each.n), each.n) for each in (old, new)]
        if shapes[0] != shapes[1]:
            raise InputError(f"the matrix must keep its shape {shapes[0]}, but has {shapes[1]}")
        compare_matrices(self._matrix, kept)
        self._prepared.update(with_near_nullspace(new, self._prepared.options.near_nullspace))
        matrices = {"matrix": new, "gram": new} if new.is_gram else {"matrix": new}
        self._posed = replaced(self._posed, **matrices)
        self._matrix, self._last = kept, None
        self._labelled = has_labels(kept, self._keywords | self._options | {"x0": self._start})

    @_exclusive
    def adjoint(self, v: ArrayLike, /) -> Adjoint:
        """The derivatives of vᵀx at the last solution x, from one solve with the Jacobian.

        They hold the active set fixed, so at a bound with a zero multiplier they are one-sided.

        Parameters
        ----------
        v : array_like, with the shape of x
            The gradient of a loss with respect to x.

        Returns
        -------
        Adjoint
            The gradient of that loss with respect to the vector, bounds, matrix and constraints.

        Raises
        ------
        InputError
            If the last call was not a solve that succeeded, or its solution has no derivative.
        """
        if self._last is None:
            raise InputError("adjoint needs the last call to be a solve that succeeded")
        (vector, own, last, *limits), prepared = self._last, self._prepared
        options, n = replaced(prepared.options, x0=None, time_limit=np.inf), len(last.x)
        weights = as_vector("v", v, n)[:, None] if last.x.ndim == 1 else as_columns("v", v, n)
        x = last.x if last.x.ndim == 2 else last.x[:, None]
        if weights is None or weights.shape != x.shape:
            raise InputError(f"v must have the shape {x.shape} of x, but has {np.shape(v)}")
        if hasattr(v, "iloc"):
            compare_labels(self._matrix, vector, not prepared.matrix.is_gram, own | {"v": v})
        changed = {name: value for name, value in own.items() if value is not self._keywords[name]}
        task = self._task(vector, limits[0] if limits else None, changed, options, None)
        y = x[:0] if last.multipliers is None else last.multipliers.reshape(-1, x.shape[1])
        b = (
            getattr(task.problem, "b", task.problem.q)[:, None]
            if task.columns is None
            else task.columns
        )
        rows = own.get("constraints")
        given = self._matrix, None if rows is None else given_matrix(rows, n)
        found = prepared.adjoint(task, Solution(x, y, weights), time.perf_counter())
        return Adjoint._of(task.stacked or task.problem, found, (x, y, b, weights), given)


def _is_same(first: Any, second: Any) -> bool:
    return np.array_equal(as_dense("near_nullspace", first), as_dense("near_nullspace", second))


def _private(value: Any) -> Any:
    """A copy that the caller cannot change. An operator has none."""
    if value is None or isinstance(value, LinearOperator):
        return value
    if type(value) is np.ndarray:
        return value.copy()
    if type(value) in (tuple, list):
        return type(value)(map(_private, value))
    if type(value) is sparse.csr_array:  # its own copy trusts its indices, and is slow
        value = copy(value)
        value.indptr, value.indices, value.data = (each.copy() for each in parts(value))
        return value
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "iloc"):
        return deepcopy(value)  # with its mask or labels
    if hasattr(value, "__array__") or isinstance(value, memoryview):  # its data may lie in a file
        try:
            return np.asarray(value).copy()
        except (TypeError, ValueError):
            return value  # its check says what is wrong with it
    return deepcopy(value)

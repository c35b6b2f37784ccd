"""The options that every entry point takes."""

import difflib
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, get_args

from numpy.typing import ArrayLike

from .errors import InputError
from .result import Result, Step

Method = Literal["auto", "newton", "multilevel", "interior"]
LinearSolver = Literal["auto", "cholmod", "superlu", "dense", "amg", "pyamg", "krylov"]
#: Those that are multigrid, and all that iterate.
MULTIGRIDS = "amg", "pyamg"
ITERATIVE = *MULTIGRIDS, "krylov"


#: What to say of keywords that other solvers, or other functions here, take.
_HINTS = [
    ("G h A_ub b_ub Aineq bineq", "for G x ≤ h, give solve_qp or nnls constraints=(G, None, h)"),
    ("A b A_eq b_eq Aeq beq", "for A x = b, give solve_qp or nnls constraints=(A, b, b)"),
    ("C l u", "for l ≤ C x ≤ u, give solve_qp or nnls constraints=(C, l, u)"),
    ("bounds", "give lb and ub, or for solve clip=(lower, upper)"),
    ("constraints l1 l1_center", "only solve_qp and nnls take it"),
    ("limits limit", "only the method solve of a Solver takes limits"),
    ("assume_convex", "only solve_qp takes it"),
    ("phi", "only solve takes it"),
]


class Keywords(TypedDict, total=False):
    """`Options` as keyword arguments, for type checkers."""

    x0: ArrayLike | Result | None
    method: Method
    linear_solver: LinearSolver
    near_nullspace: ArrayLike | None
    tol: float
    max_iter: int | None
    time_limit: float | None
    threads: int | None
    callback: Callable[[Step], object] | None
    verbose: bool


@dataclass(frozen=True)
class Options:
    x0: ArrayLike | Result | None = None
    method: Method = "auto"
    linear_solver: LinearSolver = "auto"
    tol: float = 1e-12
    max_iter: int = 1000
    time_limit: float = float("inf")
    threads: int | None = None
    callback: Callable[[Step], object] | None = None
    verbose: bool = False
    near_nullspace: ArrayLike | None = None

    @classmethod
    def parse(cls, keywords: Keywords) -> "Options":
        """Check a caller's keywords. None stands for the default."""
        if not keywords:
            return _DEFAULTS
        names = list(vars(_DEFAULTS))
        for name in keywords:
            if name not in names:
                close = difflib.get_close_matches(name, names, n=1)
                hint = f"did you mean {close[0]}?" if close else f"the options are {names}"
                hint = next((text for words, text in _HINTS if name in words.split()), hint)
                if name in ("A", "l", "u") and "A" in keywords and keywords.keys() & {"l", "u"}:
                    hint = "for OSQP's l ≤ A x ≤ u, give solve_qp constraints=(A, l, u), lb=None"
                raise InputError(f"{name} is not an option; {hint}")
        given: dict[str, Any] = {k: v for k, v in keywords.items() if v is not None}
        return cls(**given)._checked()

    def _checked(self) -> "Options":
        for name, choices in ("method", Method), ("linear_solver", LinearSolver):
            value = getattr(self, name)
            known = isinstance(value, str) and value in get_args(choices)
            self._require(name, known, "one of " + ", ".join(map(repr, get_args(choices))))
        self._require("tol", _is(self.tol, Real) and 0 < self.tol < 1, "a number between 0 and 1")
        self._require("max_iter", _is(self.max_iter, Integral), "a whole number, at least 0")
        self._require("time_limit", _is(self.time_limit, Real), "seconds, at least 0")
        counted = self.threads is None or (_is(self.threads, Integral) and self.threads > 0)
        self._require("threads", counted, "a whole number, at least 1")
        self._require("callback", self.callback is None or callable(self.callback), "callable")
        return self

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if not holds:
            raise InputError(f"{name} must be {expected}, not {getattr(self, name)!r}")


_DEFAULTS = Options()


def _is(value: Any, kind: Any) -> bool:
    """Whether value is a nonnegative number of this kind."""
    return isinstance(value, kind) and not isinstance(value, bool) and bool(value >= 0)

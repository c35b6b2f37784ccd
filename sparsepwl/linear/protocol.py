"""What a linear back end does, and how it fails."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from ..core.types import Mask, Vector


class Backend(ABC):
    """Solves (A + diag(shift)) d = rhs on the free unknowns, with d = 0 on the others."""

    name: str
    matrix: Any
    #: Whether it factors the matrix, and so ignores `tolerance`.
    exact = False
    #: Whether it is multigrid on a matrix that suits it, and so sees every mode of an error.
    elliptic = False
    #: Whether it works on the A of least squares, and not on AᵀA.
    stable = False
    #: Whether it stands in for the inverse of a singular matrix.
    regularized = False
    #: The equilibrated shift that it needs on the diagonal, and that refinement then undoes.
    least_shift = 0.0

    @abstractmethod
    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        """Choose the system; None means no shift, or all free. The arrays must not change later."""

    @abstractmethod
    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        """Solve until no free row's residual exceeds its entry of `tolerance`."""

    def update(self, matrix: Any) -> None:
        """Take new values on the same pattern."""
        self.matrix = matrix

    def allow_indefinite(self) -> bool:
        """Stop assuming positive definiteness. Returns whether that changes anything."""
        return False

    def floats(self, share: float) -> bool:
        """Whether it knows, without a solve, a mode that is below this share of the diagonal."""
        return False

    def rewind(self) -> None:  # noqa: B027
        """Forget what the systems so far have needed."""

    @property
    def strict(self) -> "Backend":
        """A back end for the same matrix that breaks down on negative curvature."""
        return self


class Forwarding(Backend):
    """A back end that has the properties of the one that does its work."""

    current: Backend
    name = property(attrgetter("current.name"))  # type: ignore[assignment]
    exact = property(attrgetter("current.exact"))  # type: ignore[assignment]
    elliptic = property(attrgetter("current.elliptic"))  # type: ignore[assignment]
    stable = property(attrgetter("current.stable"))  # type: ignore[assignment]

    def floats(self, share: float) -> bool:
        return self.current.floats(share)


class LinearFailure(Exception):
    """A back end could not solve its system. The text is for the user."""


class Breakdown(LinearFailure):
    """The system is singular, or not positive definite where that was assumed."""


class TooLarge(LinearFailure):
    """The factor would not fit in memory."""


class OutOfMemory(TooLarge):
    """An allocation failed, although none was predicted to."""

    def __init__(self, name: str) -> None:
        remedy = "free some" if name == "krylov" else "use linear_solver='krylov'"
        super().__init__(f"the {name} back end ran out of memory; {remedy}")


class SlowConvergence(LinearFailure):
    """An iteration converges too slowly. `partial` is how far it got."""

    def __init__(self, partial: Vector) -> None:
        super().__init__("the Krylov iteration does not converge; a factorization may")
        self.partial = partial


class OutOfTime(Exception):
    """The time limit passed."""


@dataclass
class Work:
    """What the back ends of one run have done, and when they must stop."""

    analyses: int = 0
    factorizations: int = 0
    krylov_iterations: int = 0
    #: Both on the clock of `time.perf_counter`.
    started: float = 0.0
    deadline: float = float("inf")
    #: How many may be used where they pay.
    threads: int = 1
    #: Whether the callback has asked for the call to end.
    stopped: bool = False

    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)

    def check_time(self) -> None:
        if time.perf_counter() >= self.deadline:
            raise OutOfTime

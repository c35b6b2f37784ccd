"""Tries linear back ends in turn, and stays with the first that neither fails nor is slow."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import TypeVar, cast

from ..core.matrix import Matrix
from ..core.types import Mask, Vector
from .multigrid.backend import Multigrid
from .pattern import same_pattern
from .protocol import Backend, Forwarding, OutOfMemory, SlowConvergence, TooLarge, Work

Result = TypeVar("Result")
_FAILURES = SlowConvergence, TooLarge, MemoryError


def fall_back(
    action: Callable[[], Result],
    failures: tuple[type[Exception], ...],
    advance: Callable[[], bool],
    resume: Callable[[], object] = lambda: None,
) -> Result:
    """Repeat an action with one candidate after another. The failure of the last one is raised.

    `advance` moves on and says whether it could. `resume` follows once the failed attempt has
    released its memory.
    """
    while True:
        try:
            return action()
        except failures:
            if not advance():
                raise
        resume()


def _attempt(backend: Backend) -> tuple[str, float]:
    return backend.name, getattr(backend, "budget", 0.0)


class FallbackChain(Forwarding):
    _remaining: Iterator[Backend]
    #: The back ends for a saddle point matrix that it has moved on from.
    _passed: list[Backend]
    #: The equilibrated shift in use, and the largest with which the back end has been unstable.
    regularization: float
    unstable: float

    def __init__(
        self,
        matrix: Matrix,
        wanted: str,
        candidates: Callable[[bool], Iterator[Backend]],
        multigrid: Callable[[Matrix, Work], Multigrid],
        cholesky: Callable[[], Backend],
    ) -> None:
        """`candidates` is told whether it may take the matrix to be positive definite."""
        self.matrix, self._wanted, self._candidates = matrix, wanted, candidates
        self._multigrid, self._cholesky = multigrid, cholesky
        self._definite, self._updated = matrix.symmetric or wanted == "cholmod", False
        #: The iterations that have been too slow, each by its name and its budget.
        self._slow: set[tuple[str, float]] = set()
        self._restart()

    def accepts(self, matrix: Matrix) -> bool:
        """Whether what is known of the pattern holds for this matrix."""
        if matrix.is_gram and (self.current.matrix.is_gram or not matrix.formable):
            return False
        dense = self._wanted in ("auto", "dense", "krylov")
        alike = matrix.symmetric == self.matrix.symmetric and self._definite >= matrix.symmetric
        new = self._as_seen_by(self.current, matrix)
        return alike and same_pattern(self.current.matrix, new, dense)

    def update(self, matrix: Matrix) -> None:
        self.matrix, self._updated = matrix, True
        self._take(self.current)

    def follow(self, earlier: "FallbackChain") -> None:
        """Pass over the iterations that were too slow on a similar matrix of another pattern."""
        try:
            while _attempt(self.current) in earlier._slow and self._give_up():
                pass
        except TooLarge:
            self._restart()

    def allow_indefinite(self) -> bool:
        if not self._definite or self._wanted == "cholmod":
            return False
        self._definite = False
        self._restart()
        return True

    def multigrid(self, work: Work) -> Multigrid:
        """Put multigrid before the other back ends, unless it is in use."""
        if not isinstance(self.current, Multigrid):
            self.prefer(self._multigrid(self.matrix, work))
        return cast(Multigrid, self.current)

    def factorization(self) -> Backend:
        """The sparse Cholesky factorization of the present matrix, whether in use or not."""
        direct = self._cholesky()
        if direct.matrix is not self.matrix:
            direct.update(self.matrix)
        return direct

    def prefer(self, backend: Backend, update: bool = True) -> None:
        """Put a back end for the present matrix before the others."""
        self._remaining = chain([self.current], self._remaining)
        self._take(backend, update)

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        self._system = shift, free
        self._insist(lambda: self.current.prepare(shift, free))

    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        return self._insist(
            lambda: self.current.solve(rhs, tolerance), lambda: self.prepare(*self._system)
        )

    def _insist(
        self, action: Callable[[], Result], resume: Callable[[], object] = lambda: None
    ) -> Result:
        try:
            return fall_back(action, _FAILURES, self._give_up, resume)
        except MemoryError:
            raise OutOfMemory(self.name) from None

    def _give_up(self) -> bool:
        if not self.current.exact:
            self._slow.add(_attempt(self.current))
        return self.advance()

    def advance(self) -> bool:
        """Move on to the next candidate. Returns whether there is one."""
        try:
            following = next(self._remaining, None)
        except BaseException as error:
            if not isinstance(error, TooLarge):  # such as Ctrl-C, which ends a generator for good
                self._restart()
            raise
        if following:
            self._passed += [self.current] if self.current.least_shift else []
            self._take(following)
        return following is not None

    def rewind(self) -> None:
        """Return to the first back end for a saddle point matrix, and to its own shift."""
        if self._passed:
            self._remaining = chain(self._passed, [self.current], self._remaining)
        self._take(
            next(self._remaining) if self._passed else self.current, update=bool(self._passed)
        )
        self._passed = []

    def _restart(self) -> None:
        self._remaining, self._passed = self._candidates(self._definite), []
        self._take(next(self._remaining))

    def _take(self, backend: Backend, update: bool = True) -> None:
        if update and self._updated:  # it may have been made before
            backend.update(self._as_seen_by(backend, self.matrix))
        self.current, self.least_shift = backend, backend.least_shift
        self.regularization, self.unstable = backend.least_shift, 0.0

    @property
    def strict(self) -> Backend:
        return self if (strict := self.current.strict) is self.current else strict

    @staticmethod
    def _as_seen_by(backend: Backend, matrix: Matrix) -> Matrix:
        return matrix if backend.matrix.is_gram else matrix.formed

"""The rules that steer the one Newton loop: how exactly to solve, where next, when to give up."""

import hashlib

import numpy as np

from ...core.problem import Problem
from ...core.residual import Point
from ...core.types import Segments, Vector
from ..run import Stall

#: Steps in which the number of changed segments may fail to fall.
PATIENCE = 4
#: The factors by which a loose and an accurate solve reduce the residual, at least.
_LOOSE, _ACCURATE = 0.1, 1e-4
#: A rule with a lower stall limit than this is only a quick try.
_PATIENT = 3
#: A step is progress if it changes less than this share of the fewest segments so far.
_RECORD = 0.61


class StepRule:
    """The paper's iteration: accurate solves, and it gives up only in a cycle."""

    method = "newton"
    #: Whether a singular system gets a tiny shift.
    regularize = False
    #: Whether each iterate is nearer than the last, whatever its residual, as on an M-matrix.
    monotone = False
    #: It gives up at an iterate with a larger error than this.
    worst = np.inf

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._seen: set[float] = set()

    def reduction(self, changed: int | None) -> float:
        """The factor by which a Krylov solve may stop reducing its residual."""
        return 0.0

    def next_segments(self, old: Segments, new: Segments, changed: int) -> Segments | None:
        """The segments for the next step, or None to give up."""
        self._seen.add(self._digest(old))
        return None if self._digest(new) in self._seen else new

    def restart(self) -> None:
        """Forget the steps so far: loose solves change fewer segments than exact ones will."""

    def tighten(self) -> bool:
        """Whether to go on with accurate solves, where it would give up on loose ones."""
        return False

    def steer(
        self, x: Vector, point: Point, old: Segments, new: Segments
    ) -> tuple[Point, Segments]:
        """Where the next step starts, given this one's iterate before and after projection."""
        return point, new

    def _digest(self, segments: Segments) -> float:
        comm = self.problem.comm
        local = hashlib.blake2b(segments.data, digest_size=5, salt=comm.rank.to_bytes(4)).digest()
        return comm.sum(int.from_bytes(local))


class Inexact(StepRule):
    """Inexact Newton (Dembo, Eisenstat and Steihaug, SIAM J. Numer. Anal. 19, 1982).

    Solves are loose while many segments change. It gives up when their number has not fallen for
    `stall_limit` steps, or after `most` steps.
    """

    regularize = True

    def __init__(self, problem: Problem, stall_limit: int, most: float = np.inf) -> None:
        super().__init__(problem)
        self._stall_limit, self._left, self._loosest = stall_limit, most, _LOOSE
        self.restart()

    def restart(self) -> None:
        self._stall = Stall(self._stall_limit, _RECORD)

    def tighten(self) -> bool:
        if self._loosest < _LOOSE or not self._left or self._stall_limit < _PATIENT:
            return False
        self._loosest = _ACCURATE
        self._stall = Stall(self._stall_limit - 1, _RECORD)
        return True

    def reduction(self, changed: int | None) -> float:
        if changed is None:
            return _LOOSE
        share = changed / self.problem.comm.sum(self.problem.matrix.n)
        # Looseness may be why there is no progress.
        return min(0.3 * share**0.5, self._loosest) * 0.1**self._stall.idle

    def next_segments(self, old: Segments, new: Segments, changed: int) -> Segments | None:
        self._left -= 1
        return None if self._stall.reached(changed) or not self._left else new


class BlockPivoting(StepRule):
    """Júdice and Pires (Comput. Oper. Res. 21, 1994): finite for every P-matrix.

    All wrong segments change at once, until that cycles or long fails to bring their number to a
    new record. Then only the last of them changes, which is Murty's rule, until it does.
    """

    method = "pivoting"

    def __init__(self, problem: Problem, stall_limit: int) -> None:
        super().__init__(problem)
        self._half, self._record, self._since = stall_limit / 2, np.inf, 0
        self._singly = False

    def next_segments(self, old: Segments, new: Segments, changed: int) -> Segments | None:
        self._since += 1
        if changed < self._record:
            self._record, self._since, self._singly = changed, 0, False
            self._seen.clear()
        if not self._singly:
            if super().next_segments(old, new, changed) is not None and self._since <= self._half:
                return new
            self._singly, self._since = True, 0
            self._seen.clear()
        last = np.flatnonzero(new != old)[-1]
        new[:last] = old[:last]
        return super().next_segments(old, new, 1) if self._since < self._half else None

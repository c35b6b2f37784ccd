"""The multilevel method with a few linear constraints, which may be dense.

Each level has the rows C P, with limits that are shifted as q is, and hands up x and the
multipliers y. The smoother sees q + Cᵀy. A step is one of sequential quadratic programming on the
free unknowns: a small problem in y picks the rows that hold, projected CG corrects x and y, and a
line search keeps an augmented Lagrangian falling (Gill, Murray, Saunders and Wright, 1992).
"""

from typing import cast

import numpy as np

from ...core.graph import Graph
from ...core.matrix import DenseMatrix
from ...core.problem import Problem
from ...core.saddle import Constrained
from ...core.types import EPSILON, Mask, Segments, Vector
from ...kernels import relaxation
from ...linear.chain import FallbackChain
from ...linear.direct.schur import Schur
from ...linear.multigrid.backend import Multigrid
from ...linear.projected import Projected
from ..dense.active_set import ActiveSet
from ..run import Outcome, Run
from .tnnmg import LevelProblem, State, on_hierarchy

#: The lengths that the line search tries.
_LENGTHS = 1.0, 0.5, 0.2, 0.05, 0.01, 1e-3, 0.0
#: The range of the damping of y, and the factor by which a whole step lowers it.
_LEAST_DAMPING, _MOST_DAMPING, _RELIEF = 1e-9, 1e4, 0.1
#: A coarse level has done its work once the rows hold to this share of their terms.
_ROUGHLY = 1e-2


def constrained_multilevel(run: Run) -> Outcome:
    """It needs the back end that eliminates x, and shares its hierarchy and responses with it."""
    problem, schur = cast(Constrained, run.problem), cast(FallbackChain, run.linear).current
    if not isinstance(schur, Schur):
        return Outcome(run.best)
    Q, graph = problem.matrix.Q, problem.objective_part.graph
    limits, y = problem.q[Q.n :], run.best.x[Q.n :]
    scale = np.where(Q.diagonal > 0, Q.diagonal, np.inf) ** -0.5

    def top(linear: Multigrid) -> LevelProblem:
        plain = LevelProblem(linear, 0, problem.q[: Q.n], graph, scale)
        return _ConstrainedLevel(plain, schur.projected(linear), limits, problem.signs, y, 1.0)

    return on_hierarchy(run, cast(FallbackChain, schur.current).current, top)


class _ConstrainedLevel(LevelProblem):
    """A level whose q includes the force of y, which belongs to the state that it made last."""

    def __init__(
        self,
        plain: LevelProblem,
        projected: Projected,
        limits: Vector,
        signs: Graph,
        y: Vector,
        damping: float,
    ) -> None:
        """The rows say that C x - `limits` lies in `signs`(y).

        `damping` is that of Levenberg and Marquardt. It bounds the step of y where few are free.
        """
        super().__init__(plain.linear, plain.index, plain.q, plain.graph, plain.scale)
        self._own_q, self._projected, self.C = plain.q, projected, projected.C
        self._limits, self._signs, self._damping = limits, signs, damping
        diagonal = np.where(self.level.diagonal > self.level.floor, self.level.diagonal, np.inf)
        #: How each row responds to its multiplier if Q is only its diagonal.
        self._local = np.array([row @ (row / diagonal) for row in self.C])
        self._local[self._local == 0] = 1.0
        self._holds = False
        self._load(y)

    def _load(self, y: Vector) -> None:
        self.y, self.q = y, y @ self.C
        self.q += self._own_q

    def unknowns(self, x: Vector) -> Vector:
        return np.append(x, self.y)

    def solved_below(self, below: LevelProblem, x: Vector, start: Vector, F: Vector) -> State:
        C = np.array([self.level.restrict(np.array(row)) for row in self.C])
        below.q -= self.y @ C
        projected = Projected(self.linear, C, below.level.diagonal)
        limits = self._limits - self.C @ x + C @ start
        below = _ConstrainedLevel(below, projected, limits, self._signs, self.y, self._damping)
        solution = super().solved_below(below, x, start, F)
        if below._holds:  # rows that a coarse level cannot meet say nothing about y
            self._load(below.y)
            self._damping = below._damping
        return solution

    def is_still(self, changed: int) -> bool:
        return self._holds and super().is_still(changed)

    def step(self, state: State, goal: float, most: float) -> tuple[State, int]:
        system, y, values = self.graph.jacobian(state.segments), self.y, self.C @ state.x
        self.linear.select(self.index, *system)
        self._projected.prepare(system[0], self.level.inverse != 0)
        down, aim = self._direction(state.F, self._limits - values, goal, most)
        planned, trial = -(self.C @ down), np.empty(len(down))
        for length in _LENGTHS:
            self._load(aim if length == 1 else y + length * (aim - y))
            self.level.map(relaxation.move, self.phi, state.x, state.segments, length, down, trial)
            following = self.smoothed(trial)
            moved = self.C @ (following.x - state.x)
            # The merit is the Lagrangian at `aim`, with a penalty for missing the planned values.
            penalty = 0.5 * moved @ self._projected.inverse @ (moved - 2 * planned)
            force = aim - 0.5 * (y + self.y)
            whole = following.error < 0.1 * state.error or not following.error
            if whole or self.rise(state, following) + force @ moved + penalty <= 0:
                break
        factor = _RELIEF if length == 1 else 1 / max(length, _LENGTHS[-2])
        self._damping = min(max(factor * self._damping, _LEAST_DAMPING), _MOST_DAMPING)
        errors, size = self._signs.distance(self.y, self._limits - values - moved)[0], abs(trial)
        self._holds = bool((errors <= _ROUGHLY * np.array([abs(c) @ size for c in self.C])).all())
        return following, int(np.count_nonzero(following.segments != state.segments))

    def _direction(
        self, F: Vector, slack: Vector, goal: float, most: float
    ) -> tuple[Vector, Vector]:
        """What to take from x, and the next y. A row whose multiplier changes sign is let go."""
        signs, projected, D = self._signs, self._projected, self._damping * self._local
        segments = self._predicted(slack + projected.Z @ F, D)
        while True:
            y = signs.place(segments, self.y)
            projected.hold(cast(Mask, signs.jacobian(segments)[1]), D)
            force = F if np.array_equal(y, self.y) else F + (y - self.y) @ self.C
            gaps = signs.balance(segments, y, slack)
            down, w = projected.correction(force, gaps, self.scale, goal, most)
            aim, confined = y - w, np.empty(len(y))
            relaxation.move(0, len(y), signs.compiled, y, segments, 1.0, w, confined)
            following = np.where(confined == aim, segments, signs.segments(0 * y))
            if np.array_equal(following, segments):
                return down, confined
            segments = following

    def _predicted(self, slack: Vector, D: Vector) -> Segments:
        """The segments of the y that would be right if the V-cycle were the inverse of Q."""
        S = self._projected.S
        S = 0.5 * (S + S.T) + np.diag(D + 1e-10 * np.abs(S.diagonal()))
        model = Problem(DenseMatrix(S), slack - S @ self.y, self._signs)
        y = ActiveSet(model, 1.0).one(model, self.y, EPSILON**0.75, 3 * len(S) + 25).x
        return self._signs.segments(y)

"""Truncated nonsmooth Newton multigrid, from a nested start, on an algebraic hierarchy.

Gräser and Kornhuber, J. Comput. Math. 27 (2009). Newton alone moves a contact front one cell a
step. Here each level starts from the solution of the next coarser one, which has the front within
a cell or two. A step is then an inexact Newton correction by multigrid-preconditioned CG, a
projection, nonlinear Gauss–Seidel, and a line search that keeps the energy falling. A nonsymmetric
matrix has no energy, so there the correction comes from GMRES and is taken whole.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ...core.graph import Graph
from ...core.residual import evaluate
from ...core.types import Segments, Vector
from ...kernels import relaxation
from ...linear.chain import FallbackChain
from ...linear.multigrid.backend import Multigrid
from ...linear.multigrid.level import NONE
from ...linear.protocol import Backend
from ..newton.refinement import WITHIN_REACH, verify
from ..run import Outcome, Run, Stall, better

#: The nested start goes down to the coarsest level with this many unknowns.
_COARSEST = 200
#: A level with this share of the next finer one's unknowns repays only one step of that start.
_DEAR = 0.4
#: Steps that set no record, in the error or the changed segments, before it gives up.
_STALL_LIMIT = 5
#: The last solve aims at this share of `tol`, in the rows that do not yet hold. From the second
#: multiple of it, a correction is likely to finish.
_AIM, _REACH = 0.3, 1e3
#: Unknowns that change segment at so small an error lie on a corner, and are no front.
_ARRIVED = 1e-12
#: A start whose error is within this share of the right-hand side is better than the origin.
_CLOSE = 0.05


def multilevel(run: Run) -> Outcome:
    """It runs on multigrid, unless the check of the start has had to move on from that."""
    problem, linear = run.problem, cast(FallbackChain, run.linear).current

    def top(linear: Multigrid) -> LevelProblem:
        return LevelProblem(linear, 0, problem.q, problem.graph, problem.scale)

    return on_hierarchy(run, linear, top)


def on_hierarchy(
    run: Run, linear: Backend, finest: Callable[[Multigrid], "LevelProblem"]
) -> Outcome:
    if not isinstance(linear, Multigrid):
        return Outcome(run.best)
    problem, tol, n = run.problem, run.options.tol, linear.matrix.n
    if limit := run.limit():
        return limit
    with linear.pool:
        top = finest(linear)
        state, outcome = _first_state(run, top), None
        before, changed, revisited, stall = np.inf, n, np.inf, Stall(_STALL_LIMIT, 0.6)
        try:
            while not (limit := run.limit()):
                # A front that creeps is far off: ask the coarse levels again, while that helps.
                if max(0.3 * before, 0.7 * n**0.5) < changed < 0.3 * revisited:
                    state, revisited, changed = top.corrected(state.x, state.F), changed, n
                # Solve loosely while many segments change, and to the end once none does.
                goal = max(min(1000 * changed / n, 0.1) * state.error, _AIM * tol * state.unsettled)
                before, old = changed, state.segments
                state, changed = top.step(state, goal, 3 if changed > 1e-3 * n else np.inf)
                moved = int(np.count_nonzero(state.segments != old))
                del old
                run.log(top.unknowns(state.x), state.residual, "multilevel", moved)
                stalled = stall.reached(state.error, changed)
                near = state.error <= _REACH * tol * state.unsettled
                near |= state.residual <= WITHIN_REACH * tol
                # On a fine mesh the residual is small long before the front has arrived.
                near &= top.is_still(changed) or state.error <= _ARRIVED * state.size
                if state.error <= tol * state.size and (near or stalled):
                    state = state._replace(F=NONE)  # the check needs the most memory
                    linear.hierarchy.release()
                    if outcome := _verified(run, top.unknowns(state.x), state.segments):
                        return outcome
                    state = top.measured(state.x)
                if stalled:
                    return Outcome(run.best)
            return limit
        finally:
            if not outcome or outcome.status != "solved":
                run.best = better(evaluate(problem, top.unknowns(state.x)), run.best)


def _verified(run: Run, x: Vector, on: Segments) -> Outcome | None:
    """The outcome, if x ends the run. `on` are the segments of all but the multipliers."""
    problem, point = run.problem, evaluate(run.problem, x)
    run.best = better(point, run.best)
    if problem.saddle:
        on = np.append(on, problem.graph.segments(x)[len(on) :])
    return verify(run, point, on).if_final()


def _first_state(run: Run, top: "LevelProblem") -> "State":
    """The caller's start if that is better than the origin, or else the nested start."""
    problem, graph, x = run.problem, top.graph, run.problem.primal
    origin = np.where(graph.moves, 0.0, graph.lower)
    if run.options.x0 is not None:
        warm = top.smoothed(run.best.x[x].copy())
        # A bound can hold a start far from its front with next to no residual.
        close = not graph.has_verticals and warm.error < _CLOSE * problem.rhs_size
        if close or top.rise(top.smoothed(origin.copy()), warm) < 0:
            return warm
    known = np.array_equal(origin, run.best.x[x])
    gradient = (run.best.gradient if known else problem.gradient(top.unknowns(origin)))[x]
    return top.corrected(origin, graph.balance(graph.segments(origin), origin, gradient))


class State(NamedTuple):
    x: Vector
    #: The residual on the segments.
    F: Vector
    segments: Segments
    residual: float
    error: float
    size: float
    unsettled: float


class LevelProblem:
    """The problem on one level."""

    def __init__(
        self, linear: Multigrid, index: int, q: Vector, graph: Graph, scale: Vector
    ) -> None:
        self.linear, self.index, self.graph, self.scale = linear, index, graph, scale
        self.q, self.phi = np.ascontiguousarray(q), graph.compiled
        self.level = linear.hierarchy.levels[index]

    def corrected(self, x: Vector, F: Vector) -> State:
        """x, corrected by the solution on the next level, which is itself begun in this way.

        That problem has the φ of the coarse points, and at their x the restricted residual F.
        """
        level, levels = self.level, self.linear.hierarchy.levels
        if level is levels[-1] or np.count_nonzero(level.coarse) < _COARSEST:
            return self.settled(self.smoothed(x.copy()), 30 if self.index else 0)
        self.linear.hierarchy.restore()
        points, coarse = np.flatnonzero(level.coarse), levels[self.index + 1]
        graph = self.graph.coarse(points, lambda weights: level.restrict(np.array(weights)))
        start, F = x[points], level.restrict(F)
        q = F - graph.balance(graph.segments(start), start, coarse.matrix.scipy() @ start)
        below = LevelProblem(self.linear, self.index + 1, q, graph, self.scale[points])
        solution, x = self.solved_below(below, x, start, F), x.copy()
        level.map(relaxation.refine, level.p, self.phi, solution.x - start, solution.segments, x)
        return self.smoothed(self.graph.project(x))

    def solved_below(self, below: "LevelProblem", x: Vector, start: Vector, F: Vector) -> State:
        """The solution on the next level, where `start` stands for x and has the residual F."""
        steps = 1 if below.level.n > _DEAR * self.level.n else 3
        return below.settled(below.corrected(start, F), steps)

    def unknowns(self, x: Vector) -> Vector:
        """Those of the run's problem."""
        return x

    def settled(self, state: State, steps: int) -> State:
        """Take rough steps until the front is still."""
        for _ in range(steps):
            state, changed = self.step(state, 0.1 * state.error, 2)
            if self.is_still(changed):
                break
        return state

    def is_still(self, changed: int) -> bool:
        """Whether the front has moved by much less than a cell."""
        return changed <= 0.3 * self.level.n**0.5

    def step(self, state: State, goal: float, most: float) -> tuple[State, int]:
        """The next iterate, and how many unknowns turned a corner."""
        self.linear.select(self.index, *self.graph.jacobian(state.segments))
        trial = state.F * (self.level.inverse != 0)
        down = self.linear.iterate(trial, self.scale, goal, most) if trial.any() else trial.copy()
        for length in 1.0, 0.5, 0.1, 0.02, 0.004, 0.0:
            self.level.map(relaxation.move, self.phi, state.x, state.segments, length, down, trial)
            following = self.smoothed(trial)
            whole = following.error < 0.1 * state.error or not self.linear.matrix.symmetric
            if whole or self.rise(state, following) <= 0:
                break
        return following, self.graph.turns(state.segments, following.segments)

    def smoothed(self, x: Vector) -> State:
        """Relax x in place, and measure it."""
        level, problem = self.level, (self.q, self.phi)
        relax = partial(relaxation.relax, interleaved=level.interleaved)
        for back in False, True:
            level.sweep(relax, level.matrix, level.diagonal, *problem, x, back=back)
        return self.measured(x)

    def measured(self, x: Vector) -> State:
        level, problem = self.level, (self.q, self.phi)
        F = np.empty(level.n)
        on: Segments = np.empty(level.n, np.int32)
        sizes = level.map(relaxation.survey, level.matrix, *problem, self.scale, x, F, on)
        return State(x, F, on, *np.max(sizes, axis=0))

    def rise(self, old: State, new: State) -> float:
        """The energy gained from one state to the other, or the error if there is no energy."""
        if not self.linear.matrix.symmetric:
            return new.error - old.error
        return sum(self.level.map(relaxation.energy_change, self.phi, *old[:3], *new[:3]))

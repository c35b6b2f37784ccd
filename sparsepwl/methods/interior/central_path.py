"""Mehrotra's predictor-corrector steps (SIAM J. Optim. 2, 1992) along the central path.

φ is the normal cone of its domain, plus a constant, plus a force w u for each segment on which it
rises. So the variables v are x and those u, and each lies between two limits, with slacks s and
multipliers z that are both positive. With f = z_upper - z_lower the equations are

    A x + q + constant + Σ w u + f = 0     for x,
    w (x₀ + γ u - x) + f = 0               for each u,

where γ is 1 on a sloping segment and 0 on a vertical one. Eliminating s, z and u leaves A plus a
diagonal, so the analysis that Newton uses serves here too.
"""

import numpy as np

from ...core.problem import Problem
from ...core.residual import Point, significant
from ...core.types import ROUNDING, Indices, Mask, Vector
from ...kernels.interior import Iterate, largest, tolerances
from ...linear.regularized import Regularized
from ..run import Run

#: The start lies this many times as far out as a trial solve: one too near is slow to mend.
_FARTHER = 3.0
#: Bounds are few below the first share of the unknowns. The origin is well inside them if its least
#: slack exceeds the second share of its largest.
_FEW, _INSIDE = 0.1, 0.01
#: A force that holds an unknown on its bound is a big M from this many times the size of the data.
_BIG_M = 10.0
#: With constraints, the error of the equations falls at most this far ahead of the gap. That keeps
#: the iterates near the size of the start where the solutions go on for ever (Mizuno, Todd and Ye,
#: Math. Oper. Res. 20, 1995).
_AHEAD = 0.03
#: No solve has to leave less than this share of a row's terms.
_ENOUGH = 1e-13
#: A step is short below this share of its direction.
_SHORT = 0.1
#: The slot of the predictor. The corrector and a trial to improve it take turns in the other two.
_AFFINE = 0


class CentralPath:
    """v holds x, and then the u. s and z have an entry for each finite limit of one that moves."""

    #: The direction of x in the last step.
    heading: Vector

    def __init__(
        self, run: Run, problem: Problem, least: Vector | float = 0.0, centre: Point | None = None
    ) -> None:
        """With constraints, the start lies at least as far out as the `sizes` given in `least`.

        Around a `centre` it lies only as far out as the error there calls for.
        """
        self.problem, self.comm, self.n = problem, problem.comm, problem.matrix.n
        self.linear = Regularized(run.linear, problem)
        graph, origin = problem.graph, centre.x if centre else problem.origin()
        #: The equilibrated size of the way to the solution, if the problem has constraints.
        self.size, self._origin = centre.error if centre else problem.data_size, origin
        # Between limits that only rounding parts there is no room for a path.
        noise = ROUNDING * self.size
        self.free = graph.upper - graph.lower > noise * problem.unit
        self._narrow = graph.moves & ~self.free
        self._has_narrow = self.comm.any(self._narrow.any())
        self._weight = problem.scale * self.free
        #: Where the multipliers of constraints begin.
        self._split = len(origin[problem.primal])
        #: The share of the equations' first error that is left.
        self.infeasibility = 1.0
        #: How many of the last steps were short.
        self.short_steps = 0
        self._start(origin, *self._take_apart(origin, noise), least)

    def _take_apart(self, origin: Vector, noise: float) -> tuple[Vector, Vector]:
        """Find the u, so that each is zero at the origin. Returns the limits of v."""
        problem, graph = self.problem, self.problem.graph
        xs, ys, slopes = graph.polylines()
        self.constant = graph.balance(graph.segments(origin), origin, np.zeros(self.n))
        heights, sloping = ys[1:] - ys[:-1], (xs[:-1] < xs[1:]) & (slopes > 0)
        jumps = (xs[:-1] == xs[1:]) & (heights > noise / problem.scale) & (heights < np.inf)
        k, i = np.nonzero((jumps | sloping) & self.free)
        #: The x to which each u belongs.
        self.owners, self.gamma = np.ascontiguousarray(i), 1.0 * sloping[k, i]
        self.w = np.where(self.gamma, slopes[k, i], problem.stiffness[i])
        self.x0 = origin[i].clip(xs[k, i], xs[k + 1, i])
        y0 = self.constant[i].clip(ys[k, i], ys[k + 1, i])
        lower, upper = (
            np.where(self.gamma, xs[end, i] - self.x0, (ys[end, i] - y0) / self.w)
            for end in (k, k + 1)
        )
        return np.concatenate([graph.lower, lower]), np.concatenate([graph.upper, upper])

    def _start(self, origin: Vector, lower: Vector, upper: Vector, least: Vector | float) -> None:
        """A centred point, somewhat farther out than a trial solve."""
        problem, zeros = self.problem, np.zeros(len(self.owners))
        moves, rows = np.append(self.free, zeros == 0), np.append(np.arange(self.n), self.owners)
        limits, rhs = np.array([lower, upper]), problem.gradient(origin) + self.constant
        sides, places = (each.copy() for each in np.nonzero(np.isfinite(limits) & moves))
        if problem.saddle:
            rhs = significant(rhs, problem.terms(origin))
            x, lengths, gap = self._saddle_trial(origin, rhs, rows[places], least)
            # On a long vertical segment, the central path keeps x very near to it.
            i, inside = self.owners, self.w * np.minimum(-lower, upper)[self.n :].clip(0)
            x[i] = x[i].clip(self.x0 - gap / inside, self.x0 + gap / inside)
        else:
            slacks = np.abs(limits[sides, places] - np.append(origin, zeros)[places])
            near = self._near_trial(origin, rhs, slacks / problem.unit[rows[places]])
            x, lengths, gap = near or self._trial(origin, rhs)
        margin = np.minimum((lengths * problem.unit)[rows], (upper - lower) / 2)
        v = np.append(x, zeros)
        self.v = np.where(moves, v.clip(lower + margin, upper - margin), v)
        self.x, self.places = self.v[: self.n], places
        self.signs, self.limits = 1.0 - 2 * sides, limits[sides, places]
        self._rows = rows[places]
        # Each pair's share of the gap is 1, unless rows and columns are scaled differently.
        shares = (problem.unit / problem.scale)[self._rows]
        self.s = np.maximum(self.signs * (self.v[places] - self.limits), margin[places])
        self.z, self.pairs = gap * shares / self.s, max(int(self.comm.sum(len(places))), 1)
        forces = self.owners, self.w, self.gamma, self.x0
        pairs = places, self.signs, self.limits, shares, self.s, self.z
        self._iterate = Iterate(self.v, self.constant, forces, pairs)
        self.gap = self.first = self._gap_after(_AFFINE, 0.0)

    def _trial(self, origin: Vector, rhs: Vector) -> tuple[Vector, Vector | float, float]:
        """The first x, its equilibrated distance from its limits, and the first gap."""
        problem, count = self.problem, max(self.comm.count(self.free), 1)

        def typical(values: Vector) -> float:
            return float(np.sqrt(self.comm.dot(values, values) / count))

        force = typical(self._weight * rhs) or 1.0
        self.linear.prepare(problem.shifted(1e-9 * problem.stiffness), self.free)
        step = self.linear.solve(rhs, 1e-2 * force / problem.scale)
        length = _FARTHER * max(force, typical(step / problem.unit))
        stiffest = self.comm.largest(self.gamma * self.w / problem.stiffness[self.owners])
        return origin, length, 10 * length * max(force, length * stiffest / 3)

    def _near_trial(
        self, origin: Vector, rhs: Vector, slacks: Vector
    ) -> tuple[Vector, float, float] | None:
        """The same from the origin, if few unknowns have bounds and it lies well inside them.

        Moving only those would put a kink beside them, which keeps the steps short.
        """
        comm, count = self.comm, self.comm.sum(len(slacks))
        if comm.sum(len(self.owners)) or not 0 < count < _FEW * comm.count(self.free):
            return None
        length, load = -comm.max(-slacks.min(initial=np.inf)), comm.dot(self._weight, np.abs(rhs))
        if not (load and length > _INSIDE * comm.largest(slacks)):
            return None
        return origin, length, _FARTHER * load * comm.sum(slacks.sum()) / count**2

    def _saddle_trial(
        self, origin: Vector, rhs: Vector, limited: Indices, least: Vector | float
    ) -> tuple[Vector, Vector | float, float]:
        """The same with constraints. Q is often singular, so the limits stand in for curvature.

        An unknown that a big M holds on its bound stays near it, and has no say in the sizes.
        """
        problem, size, springs = self.problem, self.size, np.full(self.n, 1e-6)
        holding = (
            problem.scale
            * np.abs(rhs)
            * (problem.graph.distance(origin, rhs - self.constant)[0] == 0)
        )
        springs[limited] = np.maximum(holding[limited] / (_BIG_M * size), 1.0) ** 2
        self.linear.prepare(problem.shifted(springs * problem.stiffness), self.free)
        step = self.linear.solve(rhs / np.maximum(springs, 1) ** 0.5, 1e-2 * size / problem.scale)
        parts = np.array(problem.parts(np.ones(self.n)))
        moved = np.sqrt(parts @ (step / problem.unit) ** 2 / (parts @ self.free).clip(1))
        #: How far out the multipliers and x begin.
        self.lengths = np.maximum(_FARTHER * np.maximum(moved, size), least)
        gap = float(self.lengths.prod())
        return origin - step, np.minimum(self.lengths @ parts, gap / holding), gap

    def sizes(self) -> tuple[float, float]:
        """The equilibrated way of the multipliers and of x from where the path has its origin."""
        return largest(self.x - self._origin, self.problem.unit, self._split)

    def settled(self, point: Point, changed: int, earlier: int) -> bool:
        """Whether few segments still change, and the gap is small beside the energy.

        Degenerate pairs never stop changing, so more may change if their number no longer falls.
        """
        flickers = 2 * changed > earlier and not self.problem.saddle
        if changed > (0.01 if flickers else 0.002) * self.pairs:
            return False
        problem, forces = self.problem, np.abs(self.w * self.v[self.n :])
        force = np.abs(point.gradient - problem.q)
        np.add.at(force, self.owners, forces)
        energy = self.comm.dot(np.abs(point.x) * self._weight / problem.unit, force)
        return self.gap * self.pairs < 1e-6 * energy

    def advance(self) -> Vector:
        """Take a step. Returns x, moved onto the vertical segments that the path is heading for."""
        iterate, gap = self._iterate, self.gap
        self._linearize()
        iterate.aim(_AFFINE, 0.0, _AFFINE, 0.0)
        step, _ = self._direction(_AFFINE, 1.0)
        ratio = self._gap_after(_AFFINE, step) / gap if gap else 0.0
        centre, removed = gap * ratio * ratio * ratio, 1.0
        if self.problem.saddle and gap:
            removed -= min(_AHEAD * gap / self.first / (self.infeasibility or 1.0), 1.0)
        iterate.aim(slot := 1, centre, _AFFINE, step)
        step, self.heading = self._direction(slot, removed)
        # Gondzio's correctors: with a factor at hand, more solves buy a longer step.
        for _ in range(2 if self.linear.inner.exact else 0):
            if step > 0.9:
                break
            iterate.recentre(3 - slot, slot, min(1.5 * step + 0.2, 1.0), 0.1 * centre, 10 * centre)
            longer, heading = self._direction(3 - slot, removed)
            if longer < 1.01 * step:
                break
            slot, step, self.heading = 3 - slot, longer, heading
        leans, self.gap = iterate.leans(_AFFINE), self._gap_after(slot, step)
        iterate.move(slot, step)
        self.infeasibility *= 1 - step * removed
        self.short_steps = self.short_steps + 1 if step < _SHORT else 0
        return self._snapped(leans)

    def nearest(self) -> Vector:
        """x with the smaller of each slack and its multiplier at zero.

        That needs no direction, which degeneracy turns into noise. First v is put back in line with
        the slacks, since from a distant start their roundings drift apart.
        """
        close = np.abs(self.limits) <= 4 * np.abs(self.v[self.places])
        self.v[self.places[close]] = (self.limits + self.signs * self.s)[close]
        return self._snapped(self.z - self.problem.stiffness[self._rows] * self.s)

    def _snapped(self, leans: Vector) -> Vector:
        graph, x = self.problem.graph, self._iterate.snapped(leans)
        if self._has_narrow:
            pushed_down: Mask = self.problem.gradient(self.x) + self.constant >= 0
            x = np.where(self._narrow, np.where(pushed_down, graph.lower, graph.upper), x)
        return graph.project(x)

    def _gap_after(self, slot: int, step: float) -> float:
        return self.comm.sum(self._iterate.products(slot, step)) / self.pairs

    def _linearize(self) -> None:
        problem = self.problem
        gradient, terms = problem.gradient_and_terms(self.x)
        # Along a near null vector, rounding would give long steps that the limits cut short.
        # But the rounding of least squares lies in the range of Aᵀ, where stable solves keep it.
        shift, errors = self._iterate.linearize(gradient, terms, not self.linear.inner.stable)
        self.linear.prepare(problem.shifted(shift), self.free)
        # An error in a solve goes into the equations alone, so it need only be small beside what
        # is left of them and of the gap.
        if not problem.saddle:
            left = self.comm.largest(self._weight * np.abs(errors))
            self._tolerance = 1e-3 * max(left, 1e-3 * np.sqrt(self.gap), 1e-150) / problem.scale
            return
        y, x = (max(size, self.size) for size in self.sizes())
        least = 1e-2 * max(self.gap / y, _ENOUGH * x), 1e-2 * max(self.gap / x, _ENOUGH * y)
        rows = errors, terms, self._weight, problem.scale, self._split
        self._tolerance = tolerances(*rows, max(x, y), 1e-2, _ENOUGH, *least)

    def _direction(self, slot: int, removed: float) -> tuple[float, Vector]:
        """Newton's direction toward the slot's target. Returns how far it may be followed, and dx.

        That is nearly to where the first slack or multiplier is zero.
        """
        rhs = self._iterate.rhs(slot, removed)
        if refined := self.linear.refined:
            dx = refined.solve_within(rhs, self._tolerance, lowerings=slot == _AFFINE)
        else:
            dx = self.linear.solve(rhs, self._tolerance)
        fastest = self.comm.max(self._iterate.complete(slot, dx))
        return min(0.995 / fastest, 1.0) if fastest else 1.0, dx

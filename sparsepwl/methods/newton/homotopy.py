"""Last resorts for a small problem of no known class: path following, and trying every segment.

Both work on Robinson's normal map F(t) = A x + q + y, where t = x + y runs along the graph of φ.
It is continuous, and on each set of segments F(t) = J t + c.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ...core.problem import Problem
from ...core.residual import evaluate
from ...core.types import Segments, Vector
from ...linear.protocol import LinearFailure
from ..run import Outcome, Run
from .refinement import verify
from .semismooth import newton
from .step_rules import Inexact

#: The most sets of segments to try one by one.
_FEW = 4096
_PATHS, _PIVOTS = 40, 6000


def homotopy(run: Run) -> Outcome:
    problem, normal = run.problem, _NormalMap(run.problem)
    candidates = itertools.chain(_follow_paths(run, normal), _try_every_segment(run, normal))
    for t in itertools.islice(candidates, 10):
        if limit := run.limit():
            return limit
        point = evaluate(problem, normal.x(t))
        run.record(problem, point, "homotopy", 0)
        try:
            if not (outcome := verify(run, point)).final:
                outcome = newton(run, Inexact(problem, 2), point, problem.graph.segments(point.x))
        except LinearFailure:
            continue
        if outcome.final:
            return outcome
    return Outcome(run.best)


class _NormalMap:
    """F in equilibrated units, dense. Its segments are numbered from 0."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.n, self.every = problem, problem.matrix.n, np.arange(problem.matrix.n)
        self.matrix = problem.scale[:, None] * problem.matrix.csr.toarray() * problem.unit
        xs, ys, slopes = problem.graph.polylines()
        self.corners = xs / problem.unit + ys * problem.scale
        #: dx/dt on each segment.
        self.shares = (xs[:-1] < xs[1:]) / (1 + slopes / problem.stiffness)

    def x(self, t: Vector) -> Vector:
        return self.problem.graph.resolvent(t * self.problem.unit, 1 / self.problem.stiffness)

    def __call__(self, t: Vector) -> Vector:
        x = self.x(t)
        return self.problem.scale * self.problem.gradient(x) + t - x / self.problem.unit

    def segments(self, t: Vector) -> Segments:
        return (self.corners[1:-1] <= t).sum(axis=0)

    def jacobian(self, segments: Segments) -> Vector:
        shares = self.shares[segments, self.every]
        return self.matrix * shares + np.diag(1 - shares)

    def region(self, segments: Segments) -> tuple[Vector, Vector]:
        """The box of the t on these segments."""
        return self.corners[segments, self.every], self.corners[segments + 1, self.every]

    def choices(self, i: int) -> Segments:
        """The segments of unknown i that have a length."""
        return np.flatnonzero(self.corners[:-1, i] < self.corners[1:, i])


def _follow_paths(run: Run, normal: _NormalMap) -> Iterator[Vector]:
    """Follow F(t) = λ F(t₀) from λ = 1 to 0, through turning points.

    The first path starts far out on the outer segments, which is Lemke's method. The others start
    at seeded random points.
    """
    rng, n, pivots = np.random.default_rng(0), normal.n, iter(range(_PIVOTS))
    size = np.abs(normal(np.zeros(n))).max() or 1.0
    low, high = normal.corners[1], normal.corners[-2]
    for path in range(_PATHS):
        t = np.clip(0.0, low, high)
        if path % 4:
            t += size * 10 ** rng.uniform(-1, 2) * rng.standard_normal(n)
        else:
            far = 1e3 * size * rng.uniform(1, 2, n)
            t = np.where(np.isfinite(low), low - far, np.where(np.isfinite(high), high + far, t))
        end = _follow(run, normal, t, itertools.islice(pivots, 20 * n + 50))
        if end is not None:
            yield end


def _follow(run: Run, normal: _NormalMap, t: Vector, pivots: Iterator[int]) -> Vector | None:
    n, level, segments = normal.n, 1.0, normal.segments(t)
    bordered, last = np.zeros((n + 1, n + 1)), np.eye(1, n + 1, n)[0]
    bordered[:n, n] = -normal(t)
    driver, sense = n, -1  # what is known to move next, and which way: at first λ, downward
    for _ in pivots:
        run.work.check_time()
        bordered[:n, :n], bordered[n] = normal.jacobian(segments), 0.0
        bordered[n, driver] = sense
        try:
            *direction, rise = np.linalg.solve(bordered, last)
        except np.linalg.LinAlgError:
            return None
        dt, (floor, ceiling) = np.array(direction), normal.region(segments)
        moving = np.abs(dt) > 1e-13 * np.abs(dt).max()
        steps = np.where(moving, (np.where(dt > 0, ceiling, floor) - t) / dt, np.inf)
        driver = int(steps.argmin())
        if rise < 0 and level + rise * steps[driver] <= 1e-13:
            return t - level / rise * dt
        if not np.isfinite(steps[driver]):
            return None
        t, level, sense = (
            t + steps[driver] * dt,
            level + steps[driver] * rise,
            int(np.sign(dt[driver])),
        )
        choices = normal.choices(driver)
        segments[driver] = choices[choices.searchsorted(segments[driver]) + sense]
    return None


def _try_every_segment(run: Run, normal: _NormalMap) -> Iterator[Vector]:
    from scipy.optimize import lsq_linear

    choices = [normal.choices(i) for i in range(normal.n)]
    if np.prod([len(choice) for choice in choices], dtype=float) > _FEW:
        return
    for segments in map(np.array, itertools.product(*choices)):
        run.work.check_time()
        region, jacobian = normal.region(segments), normal.jacobian(segments)
        inside = np.clip(0.0, *region)
        rhs = jacobian @ inside - normal(inside)
        t, _, rank, _ = np.linalg.lstsq(jacobian, rhs, rcond=1e-13)
        noise = 1e-9 * np.abs(rhs).max()
        if rank < normal.n and np.abs(jacobian @ t - rhs).max() <= noise:
            t = lsq_linear(jacobian, rhs, region, method="bvls", tol=1e-14).x
        if np.abs(normal(t)).max() <= noise:
            yield t

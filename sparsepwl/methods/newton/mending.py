"""Mends a least-squares solution until `checks/squares.py` confirms it.

The steps are Lawson and Hanson's (Solving Least Squares Problems, 1974), with many unknowns
changing segment at once; each lowers the objective. If a few do not suffice, a small A goes to
`lawson_hanson.py`. A large one, or one with an l1 term, takes Newton's steps or the central path.
"""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from ...core.options import ITERATIVE
from ...core.residual import evaluate
from ...core.result import SOLVED, Status, caveat
from ...core.squares import LeastSquares
from ...core.types import EPSILON, Segments, Vector
from ...linear.direct.stable import Stable, stable
from ...linear.protocol import LinearFailure
from ...linear.regularized import Regularized
from ..checks.accept import accepted
from ..checks.squares import UNCONFIRMED, Judge
from ..dense.lawson_hanson import LawsonHanson, serves
from ..interior.central_path import CentralPath
from ..run import Outcome, Run, Stall
from .refinement import verify
from .step_rules import Inexact

#: Springs, relative to the diagonal of AᵀA. Each is tried only where a stiffer one has not served,
#: because in a null space the step is the gradient's rounding error divided by the spring.
_SPRINGS = (1e-14, 1e-18, 1e-22, 1e-26)
#: The spring with which a null vector is sought. AᵀA can be factored with it.
_SEARCH = 1e-11
#: Steps from a point that should be nearly right.
_FEW = 6
#: Rounds of freeing unknowns without a step, after which it gives up.
_IDLE = 20


def confirm_least_squares(run: Run, found: Outcome) -> Outcome:
    """Confirm or mend what the methods have found."""
    solved = found.status == Status.solved
    if not (solved or (found.status == Status.stalled and run.options.method != "newton")):
        return found
    run.best = found.point
    descent = _Descent(run)
    try:
        confirmed = descent.confirm()
    finally:
        if descent.moved and descent.problem.height(descent.x) < descent.problem.height(run.best.x):
            run.best = evaluate(run.problem, descent.x)
    if descent.answer:
        return descent.answer
    x = descent.x if confirmed else run.best.x
    if confirmed or descent.judge.fits(x):
        point = found.point if x is found.point.x else evaluate(run.problem, x)
        refined = solved and not run.linear.stable and accepted(run.problem, point, run.options.tol)
        if (refined or (solved and point is found.point)) and (
            found.error_estimate != 1 or descent.iterative or descent.has_null_vector()
        ):
            return replace(found, point=point)
        if not descent.iterative:  # a correction by AᵀA would undo the work
            descent.precise().spring = _SPRINGS[-1]
        if (outcome := verify(run, replace(point), confirmed=True)).final:
            return outcome
        if confirmed and not solved:  # the methods' own reason stands
            return descent.limit or found
    return descent.limit or Outcome(run.best, Status.stalled, run.failure or UNCONFIRMED)


class _Descent:
    def __init__(self, run: Run) -> None:
        assert isinstance(run.problem, LeastSquares)
        self.run, self.problem, self.graph = run, run.problem, run.problem.graph
        self.x, self.moved = run.best.x, False
        self.judge = Judge(run.problem, run.options.tol)
        self.iterative = run.problem.gram.matrix_free or run.options.linear_solver in ITERATIVE
        #: The limit of the run that has refused a step.
        self.limit: Outcome | None = None
        #: What the method on one QR factorization has confirmed by itself.
        self.answer: Outcome | None = None

    def precise(self) -> Stable:
        if not isinstance(self.run.linear, Stable):
            self.run.linear = stable(self.problem.gram, self.run.work)
        return self.run.linear

    def has_null_vector(self) -> bool:
        """Whether the free columns of A are dependent, so that no precision would determine x.

        Inverse iteration with the factor at hand looks for the vector, and A itself judges it.
        """
        problem, free = self.problem, self.judge.free(self.graph.segments(self.x))
        linear, shift = self.run.linear, _SEARCH / problem.scale**2
        v = free * problem.scale * np.random.default_rng(0).standard_normal(len(free))
        if not linear.exact or linear.stable:
            return False
        try:
            linear.prepare(problem.shifted(shift), free)
            for _ in range(_FEW):
                v = v - linear.solve(free * problem.slope(problem.image(v)), 0 * v)
                if norm(problem.image(v)) < 4 * EPSILON * norm(v / problem.scale):
                    return True
        except LinearFailure:
            pass
        return False

    def confirm(self) -> bool:
        """Returns whether x is then the minimum."""
        run = self.run
        try:
            if self._descend(
                Regularized(run.linear, self.problem), 100 if self.iterative else _FEW
            ):
                return True
        except LinearFailure as failure:
            run.failure = str(failure)
        if self.iterative or run.options.method == "newton" or self.limit:
            return False
        if serves(self.problem, run.options) and self._solve_on_qr():
            return True
        precise = self.precise()
        for search, steps in (None, _FEW), (self._pivot, _FEW), (self._follow_path, np.inf):
            precise.spring = _SPRINGS[2]
            try:
                if (not search or search()) and self._descend(precise, steps):
                    return True
            except LinearFailure as failure:
                run.failure = str(failure)
        return False

    def _solve_on_qr(self) -> bool:
        """Returns whether a fresh start gives the answer. Any lower point is kept."""
        problem, run = self.problem, self.run
        run.work.check_time()
        found = LawsonHanson(problem, run.options).many(problem.b[:, None], None)
        run.work.factorizations += 1
        x, solved, estimate = found.x[0], found.solved[0], float(found.error_estimate[0])
        taken = (solved or problem.height(x) < problem.height(self.x)) and self._record(x, "newton")
        if solved and taken and (point := accepted(problem, evaluate(problem, x), run.options.tol)):
            message = SOLVED + caveat(estimate)
            self.answer = Outcome(point, Status.solved, message, error_estimate=estimate)
        return self.answer is not None

    def _descend(self, linear: Stable | Regularized, budget: float) -> bool:
        """Take at most `budget` steps. Returns whether x is then confirmed."""
        problem, graph, seen, idle = self.problem, self.graph, set(), 0
        segments, springs = graph.segments(self.x), iter(_SPRINGS)
        if isinstance(linear, Stable):
            linear.spring = next(springs)
        while idle <= _IDLE:
            self.run.work.check_time()
            misfit, here = problem.misfit(self.x), graph.segments(self.x)
            noise = self.judge.noise * float(norm(problem.misfit_terms(self.x)))
            step, refined, slope, flat = self.judge.minimize(
                linear, self.x, segments, misfit, noise
            )
            if not flat and not isinstance(linear, Stable):
                return False
            force = graph.balance(segments, self.x, 0 * step)
            # Along a null vector of A only the l1 term falls.
            gain = -force @ step - misfit @ (refined - misfit)
            if norm(refined - misfit) > noise or gain > noise * (norm(misfit) + noise):
                ends = graph.corner(segments + (step > 0))[0]
                if (outward := (step != 0) & (ends == self.x)).any():
                    segments = np.where(outward, here, segments)
                    continue
                budget, idle = budget - 1, 0
                if budget < 0 or not self._record(self._moved(segments, step, misfit), "newton"):
                    return False
                holds = self.run.history[-1].residual <= self.run.options.tol
                if (
                    budget == np.inf and holds and self.judge.fits(self.x)
                ):  # more digits could take long
                    return True
                if (self.x == ends)[step != 0].any():
                    segments = graph.segments(self.x)
                    continue
            if not flat and (spring := next(springs, None)):
                assert isinstance(linear, Stable)
                linear.spring = spring
                continue
            wanted = self.judge.pulled(self.x, segments, slope, refined)
            if (norm(refined) <= noise and not force.any()) or (wanted == segments).all():
                return flat
            idle += 1
            if idle > 1:  # freed together they only push one another out again: free the keenest
                pull = problem.scale * graph.distance(self.x, slope)[0] * (wanted != segments)
                wanted = np.where(
                    np.arange(len(pull)) == pull.argmax(), wanted, graph.segments(self.x)
                )
            segments = wanted
            if (key := hash((segments.tobytes(), self.x.tobytes()))) in seen:
                return False
            seen.add(key)
        return False

    def _moved(self, segments: Segments, step: Vector, misfit: Vector) -> Vector:
        """The lowest of some points along the projected step, from its first corner on."""
        x, (left, _), (right, _) = self.x, *map(self.graph.corner, (segments, segments + 1))
        ends = np.where(step > 0, right, left)
        reach = np.where(step != 0, (ends - x) / step, np.inf)
        first = min(reach.min(), 1.0)
        target = np.where(reach <= first, ends, np.clip(x + first * step, left, right))

        def change(y: Vector) -> float:
            image = self.problem.image(y - x)
            return (
                float(image @ (misfit + 0.5 * image)) + self.graph.energy(y) - self.graph.energy(x)
            )

        lengths = (
            np.geomspace(1.0, max(first, 1e-12), 8, endpoint=False) if first < 1 else np.empty(0)
        )
        return min([target, *(np.clip(x + t * step, left, right) for t in lengths)], key=change)

    def _pivot(self) -> bool:
        """Newton's full steps, on segments told by the refined misfit. Returns whether they repeat.

        A heavily weighted row forbids projected steps, and its rounding swamps the plain gradient.
        """
        graph, x, best, rule = self.graph, self.x, self.x, Inexact(self.problem, _FEW)
        segments: Segments | None = graph.segments(x)
        while segments is not None:
            x = graph.place(segments, x)
            step, refined, slope, _ = self.judge.minimize(
                self.precise(), self.x, segments, self.problem.misfit(x), 0.0
            )
            x, free = x + step, self.judge.free(segments)
            proposed = np.where(
                free,
                graph.advance(segments, x, slope),
                self.judge.pulled(x, segments, slope, refined),
            )
            if not self._record(graph.project(graph.place(proposed, x)), "newton"):
                break
            if not (changed := self.problem.comm.count(proposed != segments)):
                return True
            best, segments = (
                min(self.x, best, key=self.problem.height),
                rule.next_segments(segments, proposed, changed),
            )
        self.x = best
        return False

    def _follow_path(self) -> bool:
        """Follow the central path until its gap, which bounds the objective's error, is noise."""
        problem, best = self.problem, self.x
        path, stall = CentralPath(self.run, problem), Stall(25)
        while np.isfinite(x := path.advance()).all() and self._record(x, "interior"):
            best = min(x, best, key=self.problem.height)
            least = max(
                1e-7 * self.problem.height(x),
                self.judge.noise * float(norm(problem.misfit_terms(x))),
            )
            if path.gap * path.pairs <= least**2 or stall.reached(path.gap):
                break
        self.x = best
        return True

    def _record(self, x: Vector, method: str) -> bool:
        """Take a step to x, if the limits allow one."""
        self.limit = self.run.limit()
        if not self.limit:
            changed = np.count_nonzero(self.graph.segments(x) != self.graph.segments(self.x))
            self.x, self.moved = x, True
            self.run.record(self.problem, evaluate(self.problem, x), method, int(changed))
        return not self.limit

"""The proximal point method (Rockafellar, SIAM J. Control Optim. 14, 1976) around Newton's steps.

Each round solves a regularized problem, on which Newton's method does well, and the next round
regularizes less. A proximal term with the weight w adds w (x - centre) in equilibrated units. It is
one more diagonal shift, and makes a monotone problem strictly so. The three variants differ in how
a round is solved and in what is regularized.
"""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from ...core.polyline import Curves, Polyline
from ...core.problem import Problem
from ...core.residual import evaluate
from ...core.types import Mask, Segments, Vector
from ...linear.pool import ThreadPool
from ...linear.regularized import Regularized
from ..checks.certificate import refute
from ..first_order.accelerated import LENGTH, fista, lipschitz
from ..interior.path_following import interior
from ..run import Outcome, Run, Stall
from .refinement import verify
from .semismooth import newton
from .step_rules import Inexact

#: The first and the least weight of the plain method.
_FIRST, _LEAST = 1e-4, 1e-13
#: The rounds in which its error may fail to halve.
_ROUNDS = 12
#: The first penalty, the factor by which it grows, and the most Newton steps with one penalty.
_PENALTY, _GROWTH, _PENALTY_STEPS = 1e-9, 4.0, 8
#: The least weight of the augmented Lagrangian, and that down to which its rounds may be inexact.
_LEAST_DUAL, _INEXACT = 1e-11, 1e-6
#: The segments have settled once a step changes no more than this share of the free unknowns.
_SETTLED = 0.01
#: A share of a step so small that rounding has decided it.
_SHORTEST = 1e-9
#: The steps in a round after which the next weight is only a little less, and the most steps.
_MANY, _MOST = 12, 50
#: The gradient steps between two looks at the segments, and their least and greatest number.
_BATCH, _FEWEST, _UTMOST = 25, 400, 20_000
#: The flops of a dense factorization that take as long as one entry of A in a gradient step.
_FLOPS = 80


def proximal(run: Run) -> Outcome:
    """The rounds converge if there is a solution. Otherwise they drift toward a certificate."""
    problem, tol = run.problem, min(0.01 * run.options.tol, 1e-14)
    # The rounds would stay beside an iterate that has run off along a null vector.
    sound = run.best.merit < 1e-6 and run.best.size < 100 * problem.rhs_size
    x, weight, stall = run.best.x if sound else problem.origin(), _FIRST, Stall(_ROUNDS)
    best = float("inf"), weight
    while True:
        regular, factor = problem.proximal(weight, x), 0.1
        inner = newton(run, Inexact(regular, 4), evaluate(regular, x), tol=tol)
        if not (inner.final or inner.point.is_near(1e3 * tol)):
            # A near start saves the interior method nothing, so take fewer rounds.
            inner, factor = interior(run, problem=regular, tol=tol), 0.01
        if inner.final or not inner.point.is_near(max(1e-8, 1e3 * tol)):  # it is not monotone
            return inner
        run.method, point = "proximal", evaluate(problem, inner.point.x)
        outcome = refute(run, point.x - x) or verify(run, point)
        if outcome.final or stall.reached(point.error):
            return outcome
        # If the least weight is too small for its round to be solved, return to the best one.
        x, best = point.x, min(best, (point.error, weight))
        lost = weight == _LEAST and point.error > 2 * best[0]
        weight = best[1] if lost else max(factor * weight, _LEAST)


def moreau_yosida(run: Run) -> Outcome:
    """Path following that regularizes φ (Hintermüller and Kunisch, SIAM J. Optim. 17, 2006).

    On an M-matrix Newton's method always converges, but may move a front by one cell a step, and
    without symmetry the central path can be as slow. With a penalty in the place of each vertical
    segment, a front moves by many cells.
    """
    problem, x, penalty = run.problem, run.problem.origin(), _PENALTY
    xs, ys, slopes = problem.graph.polylines()
    ends = np.where(xs[[0, -2]] == xs[[1, -1]], np.inf, slopes[[0, -1]])
    while penalty <= 1:
        steepest, before = penalty * problem.stiffness, len(run.history)
        curves = Curves.through(xs + ys / steepest, ys, *1 / (1 / ends + 1 / steepest))
        regular = replace(problem, graph=Polyline(curves, np.ones(len(x))))
        rule = Inexact(regular, _PENALTY_STEPS, _PENALTY_STEPS)
        rule.method, rule.monotone = "penalty", True
        if (outcome := newton(run, rule, evaluate(regular, x))).final:
            return outcome
        x, penalty = outcome.point.x, penalty * _GROWTH ** (1 + (len(run.history) == before + 1))
    start = evaluate(problem, problem.graph.project(x))
    return newton(run, Inexact(problem, _PENALTY_STEPS), start)


def augmented_lagrangian(run: Run) -> Outcome:
    """Each round is solved through its dual (Li, Sun and Toh, SIAM J. Optim. 28, 2018).

    In tomography nearly as many unknowns are free as there are independent rows, so a plain Newton
    step goes far along the small singular values. A line search on the dual keeps each step safe.
    """
    if limit := run.limit():
        return limit
    problem, graph, count = run.problem, run.problem.graph, run.problem.comm.count
    x, weight, settled = _first_centre(run)
    segments, tries = graph.segments(x), 2
    changed = count(segments != graph.segments(run.start))
    run.record(problem, evaluate(problem, x), "gradient", changed)
    while not (outcome := verify(run, run.best)).final:
        if (tries and settled) or weight < _LEAST_DUAL or run.limit():
            outcome = newton(run, Inexact(problem, 2), evaluate(problem, x), segments)
            if outcome.final or weight < _LEAST_DUAL:
                return outcome
            tries -= 1
        before = segments
        x, segments, steps = _dual_newton(run, weight, x, segments)
        moved = count(segments != before) / max(count(_free(problem, segments)), 1)
        weight *= 0.3 if steps > _MANY else 0.1 if moved > 3 * _SETTLED else 0.02
        settled = moved <= _SETTLED
    return outcome


def _first_centre(run: Run) -> tuple[Vector, float, bool]:
    """Accelerated gradient steps, for about as long as three factorizations would take.

    Returns x, about the least eigenvalue whose error they have removed, and whether it has settled.
    """
    problem, graph, count = run.problem, run.problem.graph, run.problem.comm.count
    segments, iterates = graph.segments(run.best.x), fista(run, ThreadPool(run.work), _BATCH)
    for steps in range(_BATCH, _UTMOST + 1, _BATCH):
        x, move = next(iterates)
        before, segments = segments, graph.segments(x)
        free, still = count(_free(problem, segments)), steps * norm(move) <= 0.01 * norm(x)
        settled = bool(still and count(before != segments) <= _SETTLED * free)
        if settled or (steps >= _FEWEST and steps * _FLOPS * problem.matrix.nnz >= free**3):
            break
    return x, float((lipschitz(problem) / problem.stiffness).max()) / LENGTH / steps**2, settled


def _dual_newton(
    run: Run, weight: float, centre: Vector, segments: Segments
) -> tuple[Vector, Segments, int]:
    """About the proximal point, its segments and the steps taken. The dual is the misfit at y."""
    problem, graph, y, inside = run.problem, run.problem.graph, centre, centre
    lengths, linear = 1 / (weight * problem.stiffness), Regularized(run.linear, problem)
    height = problem.objective(centre, problem.gradient(centre))
    for steps in range(_MOST):
        if run.limit():
            break
        free, target = _free(problem, segments), graph.place(segments, y)
        linear.prepare(problem.shifted(1 / lengths), free)
        gradient = problem.gradient(target) + (target - centre) / lengths
        F = free * graph.balance(segments, target, gradient)
        goal = 1e-4 * problem.comm.largest(problem.scale * np.abs(F))
        target = target - linear.solve(F, (goal or 1.0) / problem.scale)
        # The first step keeps the segments, which are a better guess than the dual has.
        share = _search(problem, centre, lengths, y, target) if steps else 1.0
        y = y + share * (target - y)
        reached = graph.segments(graph.resolvent(centre - lengths * problem.gradient(y), lengths))
        changed, segments = problem.comm.count(reached != segments), reached
        # A small weight magnifies the error of the gradient in the resolvent, but not in y.
        inside = graph.project(graph.place(segments, y))
        run.record(problem, point := evaluate(problem, inside), "lagrangian", changed)
        settled = changed <= _SETTLED * problem.comm.count(free) and share > 0.5
        enough = weight > _INEXACT and settled
        enough = enough and problem.objective(inside, point.gradient) < height
        # Where the fit is exact, every multiplier is rounding and the segments never settle.
        if enough or not changed or share <= _SHORTEST or point.is_near(run.options.tol):
            break
    return inside, segments, steps + 1


def _search(problem: Problem, centre: Vector, lengths: Vector, y: Vector, target: Vector) -> float:
    """The share of the step at which the dual function is least, by bisection on its slope."""
    step, start = target - y, centre - lengths * problem.gradient(y)
    change = problem.product(step)

    def slope(t: float) -> float:
        x = problem.graph.resolvent(start - t * lengths * change, lengths)
        return float(change @ (y + t * step - x))

    low, high = 0.0, 1.0
    if slope(1.0) > 1e-6 * abs(slope(0.0)):
        while high - low > 0.01 * high and high > _SHORTEST:
            middle = (low + high) / 2
            low, high = (low, middle) if slope(middle) > 0 else (middle, high)
    return high


def _free(problem: Problem, segments: Segments) -> Mask:
    free = problem.jacobian(segments)[1]
    return np.ones(len(segments), dtype=bool) if free is None else free

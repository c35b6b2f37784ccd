"""Static condensation, for a symmetric problem in which φ acts on few unknowns, as in contact.

One factorization eliminates all the others. The search for the active set then runs on a small
dense problem, and refinement finishes on the same factor.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.linalg import blas

from ...core.matrix import DenseMatrix
from ...core.problem import Problem
from ...core.residual import evaluate
from ...core.shapes import Box
from ...core.types import Vector
from ...linear.chain import FallbackChain
from ...linear.direct.dense import Dense
from ...linear.direct.trailing import Trailing
from ...linear.protocol import Backend, Breakdown, TooLarge
from ...linear.threads import blas_threads
from ..interior.path_following import interior
from ..run import Outcome, Run
from .refinement import verify
from .semismooth import newton
from .step_rules import PATIENCE, Inexact

#: A dense QP has only to find the segments.
_TOL = 1e-10
#: The bounds that may join the working set at first, and the most times that some do.
_JOINING, _ROUNDS = 64, 20
#: From this size the BLAS gains by threads.
_THREADED = 1000


def condensation(run: Run, stall_limit: int = PATIENCE) -> Outcome:
    """It runs on the sparse Cholesky factorization."""
    problem, graph, chain = run.problem, run.problem.graph, cast(FallbackChain, run.linear)
    if limit := run.limit():
        return limit
    direct, x = cast(Any, chain.current), None
    with suppress(Breakdown, TooLarge, MemoryError):  # the usual check tells if it is not convex
        if trailing := direct.order_last(graph.moves & graph.acts, graph.moves):
            with blas_threads(run.work.threads if len(trailing.last) >= _THREADED else 1):
                x = _solve_condensed(run, trailing, stall_limit // 2)
    if x is None:
        return Outcome(run.best)
    run.method = "condensation"
    point, segments = evaluate(problem, x), graph.segments(x)
    changed = np.count_nonzero(segments != graph.segments(run.best.x))
    run.record(problem, point, "condensation", int(changed))
    outcome = verify(run, point, segments).if_final()
    return outcome or newton(run, Inexact(problem, stall_limit), point, segments)


def _solve_condensed(run: Run, trailing: Trailing, stall_limit: int) -> Vector:
    """The solution of the dense problem, with the other unknowns that follow from it."""
    problem, graph, last = run.problem, run.problem.graph, trailing.last
    held = np.where(graph.moves, 0.0, graph.lower)
    held[last] = 0.0
    half, start = trailing.loaded(-problem.gradient(held)), run.best.x[last]
    own = graph.coarse(last, lambda weights: weights[last])
    small = Problem(trailing.complement, -half[last], own, minimize=True, convex=True)
    searches = run.options.x0 is None and isinstance(own, Box) and own.moves.all()
    if searches or not run.known_convex:
        L = trailing.cholesky(problem.allowance[last])
        run.known_convex = True
    if searches:
        start = _by_working_sets(run, small, L, stall_limit)
    half[last] = found = _solve_dense(run, small, trailing.dense, start, stall_limit).point.x
    x = held + trailing.back(half)
    x[last] = found
    return x


def _by_working_sets(run: Run, problem: Problem, L: Vector, stall_limit: int) -> Vector:
    """A start for the QP with the matrix L Lᵀ, by constraint generation on its dual.

    The bounds that are violated most join the working set, and those without a force leave it. The
    forces solve a QP of the set's size, so the few bounds that hold a beam cost one large factor.
    """
    graph, unheld = problem.graph, -blas.dtrsv(L, problem.q, lower=1)
    held, (limits, forces), V = np.zeros(0, np.intp), np.zeros((2, 0)), np.zeros((0, len(L)))
    for _ in range(_ROUNDS):
        x = blas.dtrsv(L, unheld + forces @ V, lower=1, trans=1)
        nearest = graph.project(x.copy())
        nearest[held] = x[held] = limits
        excess = (nearest - x) / problem.unit
        violated = np.count_nonzero(np.abs(excess) > _TOL * np.abs(x / problem.unit).max())
        if not violated:
            break
        new = np.argsort(-np.abs(excess))[: min(violated, max(len(held), _JOINING))]
        pushes = np.zeros((len(L), len(new)), order="F")
        pushes[new, np.arange(len(new))] = np.sign(excess[new])
        V = np.vstack([V, blas.dtrsm(1.0, L, pushes, lower=1, overwrite_b=1).T])
        held, limits = np.append(held, new), np.append(limits, nearest[new])
        gaps = V @ unheld - np.where(limits == graph.lower[held], limits, -limits)
        matrix, signs = DenseMatrix(V @ V.T), Box(np.zeros(len(V)), np.full(len(V), np.inf))
        dual = Problem(matrix, gaps, signs, minimize=True, convex=True)
        start = np.pad(forces, (0, len(new)))
        found = _solve_dense(run, dual, Dense(matrix, run.work, True), start, stall_limit)
        if not found.final:
            break
        stay = found.point.x > 0
        held, limits, forces, V = held[stay], limits[stay], found.point.x[stay], V[stay]
    return nearest


def _solve_dense(
    run: Run, problem: Problem, linear: Backend, start: Vector, stall_limit: int
) -> Outcome:
    quiet = replace(run.options, tol=_TOL, callback=None, verbose=False)
    inner = Run(problem, quiet, linear, run.work, start)
    inner.back_end = run.back_end
    found = newton(inner, Inexact(problem, stall_limit), inner.best)
    return found if found.final else interior(inner)

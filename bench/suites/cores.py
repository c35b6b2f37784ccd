"""One large mesh on one thread and on two, in linear solves and in matrix products."""

import time

import numpy as np

import sparsepwl as pwl

from ..accuracy import judge
from ..instance import Instance
from ..race import Ratio
from ..report import Report, Target, duration, table
from ..solvers.baselines import linear_solve


def run(session):
    rows, targets, size = [], [], 100 if session.quick else 1000
    grid, mesh = pwl.gallery.obstacle(size), pwl.gallery.mesh(size**2 // 2, jump=1)
    shuffled = np.random.default_rng(0).permutation(len(mesh.vector))
    for name, problem, order, goal in [
        ("obstacle on a grid", grid, slice(None), 0.6),
        ("unstructured mesh", mesh, slice(None), 0.6),
        ("the same, numbered at random", mesh, shuffled, 0.8),
    ]:
        Q = problem.matrix[order][:, order].sorted_indices()
        vectors = np.broadcast_arrays(problem.vector, problem.lb, problem.ub)
        one, two, unit, product = _times(Q, *(each[order] for each in vectors))
        cost, gain = Ratio(two / unit), Ratio(one / two)
        rows.append([name, *map(duration, (one, two)), gain, cost, round(two / product)])
        targets.append(Target.at_most(f"{name}, in linear solves", cost, goal))
        if problem is grid:
            targets.append(Target.at_least("Two threads over one, on the grid", gain, 1.5))
    header = ["Mesh", "One thread", "Two threads", "Gain", "In linear solves", "In matrix products"]
    return Report(targets, [table(header, rows)])


def _times(Q, q, lb, ub):
    """The best of three rounds: on one thread, on two, of the linear solve, and of one product."""
    problem, answers = Instance(Q, q, lb, ub), []
    calls = [
        *(
            lambda k=k: answers.append(pwl.solve_qp(Q, q, lb=lb, ub=ub, threads=k).x)
            for k in (1, 2)
        ),
        linear_solve(problem)[0],
        lambda: Q @ q,
    ]
    times = np.min([[_seconds(call) for call in calls] for _ in range(3)], axis=0)
    if judge(problem, answers[0]).residual > 1e-11 or not np.array_equal(*answers[:2]):
        raise SystemExit("a mesh was not solved, or its answer depends on the threads")
    return times


def _seconds(call):
    started = time.perf_counter()
    call()
    return time.perf_counter() - started

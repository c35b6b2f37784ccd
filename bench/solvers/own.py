"""sparsepwl, on the problem as it is given."""

import warnings

import numpy as np
from numba.core import event

import sparsepwl as pwl

from .settle import settle

VERSION = f"sparsepwl {pwl.__version__}"


def run(problem, **options):
    settle()
    bounded = pwl.solve_qp if problem.symmetric else pwl.solve_lcp

    def solve():
        with event.install_recorder("numba:compiler_lock") as compiled:
            if problem.weights is None:
                result = bounded(problem.A, problem.q, lb=problem.lb, ub=problem.ub, **options)
            else:
                result = pwl.solve(problem.A, -problem.q, weights=problem.weights, **options)
        return result.x, {
            "steps": result.nit,
            "status": str(result.status),
            "route": f"{result.stats.method}, {result.stats.linear_solver}",
            "cold": bool(compiled.buffer),
        }

    return solve, np.asarray


def warm_up():
    """Load the back ends and the compiled loops. On one thread, since the worker forks next."""
    warnings.simplefilter("ignore", pwl.ConvergenceWarning)
    for name in "obstacle", "aquifer", "mesh", "deblur":
        pwl.gallery.get(name, 40_000).solve(threads=1, max_iter=6)
        small = pwl.gallery.get(name, 2500)
        for method in "multilevel", "interior":
            small.solve(threads=1, method=method)
        for linear_solver in "amg", "krylov", "superlu":
            small.solve(threads=1, linear_solver=linear_solver, max_iter=3)
    pwl.solve_qp([[2, 1], [1, 2]], [-1, 1])

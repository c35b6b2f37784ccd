"""Nonlinear obstacle problems, against L-BFGS-B and PETSc's TRON to the same objective."""

import time

import numpy as np
from scipy import optimize

import sparsepwl as pwl

from ..nonlinear import Square
from ..race import Ratio
from ..report import Report, Target, duration, table

_ENERGIES = {
    "minimal surface": (1, 1.0),
    "3-Laplacian": (3, 1e-4, -1),
    "4-Laplacian": (4, 1e-4, -1),
}
#: A peer is stopped within this share of our objective, or after this many times our time.
_SAME, _CAP = 1e-9, 6


def run(session):
    rows, targets, sizes = [], [], (20, 40) if session.quick else (100, 300)
    for m, (name, terms) in ((m, each) for m in sizes for each in _ENERGIES.items()):
        problem, started = Square(m).over_obstacle(*terms), time.perf_counter()
        result = pwl.minimize(**problem)
        own = time.perf_counter() - started
        if not result.success:
            raise SystemExit(f"the {name} was not solved")
        goal = problem["fun"](result.x)[0] + _SAME * abs(result.fun)
        (theirs, capped), tron = (peer(problem, goal, _CAP * own) for peer in (_lbfgsb, _tron))
        cells = [duration(own), _cell(theirs, capped), tron and _cell(*tron)]
        rows.append([name, f"{m * m:,}", result.nit, *cells, lead := Ratio(theirs / own, capped)])
        if m == sizes[-1]:
            targets.append(Target.at_least(f"Speed-up over L-BFGS-B: {name}", lead, 4))
    header = ["Energy", "n", "Steps", "sparsepwl", "L-BFGS-B", "TRON", "Over L-BFGS-B"]
    return Report(targets, [table(header, rows)])


def _cell(seconds, capped):
    return "> " * capped + duration(seconds)


def _lbfgsb(problem, goal, cap):
    """Its time, and whether it had still not reached the goal."""
    started = time.perf_counter()

    def watch(intermediate_result):
        if intermediate_result.fun <= goal or time.perf_counter() - started > cap:
            raise StopIteration

    given = {name: problem[name] for name in ("fun", "x0", "jac", "bounds")}
    options = {"ftol": 0, "gtol": 0, "maxiter": 10**6, "maxfun": 10**6}
    found = optimize.minimize(**given, method="L-BFGS-B", callback=watch, options=options)
    return time.perf_counter() - started, bool(found.fun > goal)


def _tron(problem, goal, cap):
    """With algebraic multigrid, if PETSc is at hand."""
    try:
        from petsc4py import PETSc
    except ImportError:
        return ""
    started, n = time.perf_counter(), len(problem["x0"])
    bounds = (end.clip(-1e30, 1e30) for end in (problem["bounds"].lb, problem["bounds"].ub))
    x, lower, upper = (PETSc.Vec().createWithArray(np.array(v)) for v in (problem["x0"], *bounds))

    def both(_, u, gradient):
        value, gradient.array = problem["fun"](u.array_r)
        return value

    def hessian(_, u, matrix, __):
        H = problem["hess"](u.array_r).sorted_indices()
        matrix.zeroEntries()
        matrix.setValuesCSR(*(v.astype(PETSc.IntType) for v in (H.indptr, H.indices)), H.data)
        matrix.assemble()

    def watch(tao):
        if tao.getSolutionStatus()[1] <= goal or time.perf_counter() - started > cap:
            tao.setConvergedReason(PETSc.TAO.Reason.CONVERGED_USER)

    tao, matrix = PETSc.TAO().create(PETSc.COMM_SELF), PETSc.Mat().createAIJ((n, n), nnz=9)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    tao.setType("tron")
    tao.setObjectiveGradient(both, None)
    tao.setHessian(hessian, matrix)
    tao.setVariableBounds(lower, upper)
    tao.setTolerances(0, 0, 0)
    tao.getKSP().getPC().setType("hypre")
    tao.setConvergenceTest(watch)
    tao.solve(x)
    return time.perf_counter() - started, bool(problem["fun"](x.array_r)[0] > goal)

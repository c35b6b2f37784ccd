"""Linear programs whose unknown is a certificate. HiGHS proposes one, and `refute` checks it."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from ...core.matrix import StoredMatrix
from ...core.result import Status
from ...core.saddle import Constrained
from ...core.types import Vector
from ...linear.protocol import OutOfTime
from ..checks.certificate import far_ends, refute
from ..run import Outcome, Run
from .serial import linprog

#: With its default tolerance HiGHS overlooks a problem that is barely infeasible.
_SIMPLEX = {"maxiter": 5000, "dual_feasibility_tolerance": 1e-10}
#: The search for a shorter proof takes at most this many entries. It ends when its pivots times its
#: entries reach the effort, unless the run has earned more: this many for each factorization.
_MOST_ENTRIES, _EFFORT, _PIVOTS = 1e6, 1e8, 20


def refute_by_lp(run: Run) -> Outcome:
    """Look for a certificate by linear programming, which needs no monotonicity."""
    problem, n = run.problem, run.problem.matrix.n
    assert isinstance(problem.matrix, StoredMatrix)
    rows, columns = sparse.diags_array(problem.scale), sparse.diags_array(problem.unit)
    matrix = problem.matrix.csr + sparse.diags_array(problem.shifted(np.zeros(n)))
    transposed, identity = (rows @ matrix @ columns).T, sparse.eye_array(n)
    # The unknowns are the positive and the negative parts of y and of Aᵀy.
    (upper, most), (lower, least) = far_ends(problem, np.ones(n)), far_ends(problem, -np.ones(n))
    forces = problem.scale * np.array([problem.q + most, -problem.q - least])
    cost = np.append(forces, np.array([upper, -lower]) / problem.unit)
    system = sparse.block_array([[transposed, -transposed, -identity, identity]])
    for part in problem.parts(np.ones(n)):
        images = np.full(2 * n, 0.0 if problem.minimize else 1e30)
        room = np.isfinite(cost) * np.concatenate([part, part, images])
        own = np.where(room > 0, cost, 0.0)
        found = linprog(
            own / (np.abs(own).max() or 1.0),
            A_eq=system,
            b_eq=np.zeros(n),
            bounds=np.column_stack([0 * room, room]),
            options=_SIMPLEX | {"time_limit": run.work.seconds_left()},
        )
        run.work.check_time()
        y = np.zeros(n) if found.x is None else found.x[:n] - found.x[n : 2 * n]
        if proof := refute(run, problem.scale * y):
            return proof
    return Outcome(run.best)


def with_few_constraints(run: Run, outcome: Outcome) -> Outcome:
    """The same outcome, but a proof that constraints conflict is cut down to one conflict."""
    problem, y = run.problem, outcome.certificate
    if outcome.status != Status.infeasible or y is None or not isinstance(problem, Constrained):
        return outcome
    if y[problem.primal].any() or np.count_nonzero(y) < 2:
        return outcome
    with suppress(OutOfTime):
        return refute(run, _vertex(run, problem, y)) or outcome
    return outcome


def _vertex(run: Run, problem: Constrained, y: Vector) -> Vector:
    """The combination of y's rows that is most violated for its 1-norm, or zero if none is found.

    The rows and bounds of a vertex conflict, and no subset of them does (Gleeson and Ryan, ORSA J.
    Comput. 2, 1990).
    """
    rows, n, vertex = np.flatnonzero(y), problem.matrix.Q.n, np.zeros(len(y))
    weights, scale = (np.sign(y) * problem.unit)[rows], problem.scale[:n]
    C = sparse.diags_array(weights) @ problem.matrix.rows[rows - n] @ sparse.diags_array(scale)
    if C.nnz > _MOST_ENTRIES:
        return vertex
    used, identity = np.unique(C.indices), sparse.eye_array(n, format="csr")
    # The unknowns are the weights of the rows, and of the upper and the lower bounds.
    limits = weights * (problem.q + far_ends(problem, y)[1])[rows]
    upper, lower = (ends[used] / scale[used] for ends in (problem.graph.upper, problem.graph.lower))
    cost, bounds = np.concatenate([limits, upper, -lower]), identity[used][:, used]
    system = sparse.block_array(
        [[C[:, used].T, bounds, -bounds], [np.ones((1, len(rows))), None, None]], format="csc"
    )
    # The first proof sets the unit of the cost, so that a slight conflict is not overlooked.
    own = np.abs(y / problem.unit)[rows]
    force = (own @ C)[used]
    terms = cost * np.concatenate([own, (-force).clip(0), force.clip(0)]) / own.sum()
    terms = terms[np.isfinite(terms)]
    cost /= max(abs(terms.sum()), 1e-4 * np.abs(terms).sum())
    finite = np.isfinite(cost)
    found = linprog(
        cost[finite],
        A_eq=system[:, finite],
        b_eq=np.append(np.zeros(len(used)), 1.0),
        options={
            "maxiter": max(int(_EFFORT / system.nnz), _PIVOTS * run.work.factorizations),
            "primal_feasibility_tolerance": 1e-10,
            "time_limit": run.work.seconds_left(),
        },
    )
    if found.status == 0:
        vertex[rows] = weights * found.x[: len(rows)].clip(0)
    return vertex

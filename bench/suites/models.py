"""Soft and centred models against their forms with slack unknowns, and a batch against a loop."""

import numpy as np
from scipy import sparse

import sparsepwl as pwl

from ..control import Plant
from ..race import Ratio
from ..report import Report, Target, duration, table
from ..sequences.decisions import LINEAR, QUADRATIC, REACH, agree, market, positions, timed


def run(session):
    rows, targets = [], []
    for name, ways in [("soft limits", _soft), ("a centred l1 term", _centred), ("64 QPs", _batch)]:
        try:
            ours, other, word = ways()
        except ImportError:
            continue
        rounds = [[timed(ours), timed(other)] for _ in range(2 if session.quick else 9)]
        agree(result := rounds[0][0][0], rounds[0][1][0][: len(result.x)], 1e-4)
        own, theirs = np.min([[seconds for _, seconds in pair] for pair in rounds], axis=0)
        rows.append([f"{name}, against {word}", duration(own), duration(theirs)])
        targets.append(Target.at_most(f"{name}, over {word}", Ratio(own / theirs), 1))
    return Report(targets, [table(["Model", "sparsepwl", "Other"], rows)])


def _soft():
    plant = Plant(29)
    qp = plant.sparse_form()(0.5 * plant.start)
    P = positions(plant, qp)
    one, zeros = sparse.eye_array(k := P.shape[0]), np.zeros(k)
    rows = [(qp.C, qp.lower, qp.upper), pwl.Soft(P, -REACH, REACH, LINEAR, QUADRATIC)]
    Q, q = sparse.block_diag([qp.Q, QUADRATIC * one], "csr"), np.append(qp.q, zeros + LINEAR)
    C = sparse.block_array([[qp.C, None], [P, -one], [-P, -one]], format="csr")
    limits = np.r_[qp.lower, np.full(2 * k, -np.inf)], np.r_[qp.upper, np.full(2 * k, REACH)]
    bounds = {"lb": np.append(qp.lb, zeros), "ub": np.append(qp.ub, zeros + np.inf)}
    return (
        lambda: pwl.solve_qp(qp.Q, qp.q, lb=qp.lb, ub=qp.ub, constraints=rows),
        lambda: pwl.solve_qp(Q, q, constraints=(C, *limits), **bounds).x,
        "slack unknowns",
    )


def _centred(n=600, k=15, cost=0.003):
    rng = np.random.default_rng(0)
    variances, C, lower, upper = market(n, k, rng)
    q, held = np.pad(-rng.normal(0.04, 0.03, n), (0, k)), np.pad(rng.dirichlet([9] * n), (0, k))
    lb, ub, fees = (np.repeat(pair, [n, k]) for pair in ([0, -np.inf], [0.02, np.inf], [cost, 0]))
    Q, X, one = (
        sparse.diags_array(variances, format="csr"),
        sparse.eye_array(n, n + k),
        sparse.eye_array(n),
    )
    terms = {"lb": lb, "ub": ub, "l1": fees, "l1_center": held, "constraints": (C, lower, upper)}
    G = sparse.block_array([[C, None, None], [X, -one, one]], format="csr")
    wide, more = sparse.block_diag([Q, sparse.csr_array((2 * n, 2 * n))], "csr"), np.zeros(2 * n)
    rows = G, np.append(lower, held[:n]), np.append(upper, held[:n])
    slack = {"lb": np.append(lb, more), "ub": np.append(ub, more + np.inf), "constraints": rows}
    return (
        lambda: pwl.solve_qp(Q, q, **terms),
        lambda: pwl.solve_qp(wide, np.append(q, more + cost), **slack).x,
        "slack unknowns",
    )


def _batch(n=20, p=10, count=64):
    import piqp

    rng = np.random.default_rng(0)
    A, C, q = (
        np.asfortranarray(rng.standard_normal(shape)) for shape in [(n, n), (p, n), (n, count)]
    )
    Q, (lower, upper) = np.asfortranarray(A @ A.T / n + np.eye(n)), rng.random((2, p, count))
    lower = -lower

    def loop():
        solver, answers = piqp.DenseSolver(), []
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
        solver.setup(Q, q[:, 0], G=C, h_l=lower[:, 0], h_u=upper[:, 0], x_l=np.zeros(n))
        for c, low, high in zip(q.T, lower.T, upper.T, strict=True):
            solver.update(c=c, h_l=low, h_u=high)
            solver.solve()
            answers.append(solver.result.x.copy())
        return np.transpose(answers)

    return lambda: pwl.solve_qp(Q, q, constraints=(C, lower, upper)), loop, "a loop over PIQP"

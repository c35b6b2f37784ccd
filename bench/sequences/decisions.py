"""Predictive control with soft limits, and a back-test with trading costs, against PIQP."""

import time
from functools import partial

import numpy as np
from scipy import sparse

import sparsepwl as pwl

from ..control import MASSES, Plant

#: The soft limit on the positions, and the linear and quadratic prices of passing it.
REACH, LINEAR, QUADRATIC = 0.5, 50.0, 5.0


def timed(function, *args, **keywords):
    started = time.perf_counter()
    return function(*args, **keywords), time.perf_counter() - started


def piqp_solver(Q, q, **data):
    import piqp

    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
    matrices = {name: sparse.csc_matrix(data.pop(name)) for name in ("A", "G")}
    solver.setup(sparse.csc_matrix(Q), q, **matrices, **data)
    return solver


def piqp_step(solver, **changes):
    solver.update(**changes)
    solver.solve()
    return solver.result.x


def agree(result, x, within):
    if not (result.success and np.allclose(result.x[: len(x)], x, rtol=0, atol=within)):
        raise SystemExit("a step of a sequence was not solved")


def positions(plant, qp):
    """The rows that pick each position ahead out of the unknowns of the sparse form."""
    picked = sparse.kron(sparse.eye_array(plant.horizon), sparse.eye_array(MASSES, 2 * MASSES))
    inputs = sparse.csr_array((picked.shape[0], len(qp.q) - picked.shape[1]))
    return sparse.hstack([inputs, picked], "csr")


def control(horizon, quick):
    """Each position ahead has a slack, and the speeds are disturbed at every step."""
    plant, rng, spent = Plant(horizon), np.random.default_rng(horizon), np.zeros(2)
    pose, state = plant.sparse_form(), 0.3 * plant.start
    qp = pose(state)
    P, one = positions(plant, qp), sparse.eye_array(k := horizon * MASSES)
    Q, q = sparse.block_diag([qp.Q, QUADRATIC * one], "csr"), np.append(qp.q, np.full(k, LINEAR))
    E = sparse.hstack([qp.C, sparse.csr_array((qp.C.shape[0], k))], "csr")
    G, h = sparse.block_array([[P, -one], [-P, -one]], format="csr"), np.full(2 * k, REACH)
    lb, ub = np.append(qp.lb, np.zeros(k)), np.append(qp.ub, np.full(k, np.inf))
    ours = pwl.Solver.qp(Q, lb=lb, ub=ub, constraints=[(E, 0, 0), (G, None, h)])
    theirs = piqp_solver(Q, q, A=E, b=qp.lower, G=G, h_u=h, x_l=lb, x_u=ub)
    for _ in range(10 if quick else 200):
        side = pose(state).lower
        limits = np.append(side, -np.inf * h), np.append(side, h)
        result, ours_took = timed(ours.solve, q, limits=limits)
        x, theirs_took = timed(piqp_step, theirs, b=side)
        agree(result, x, 1e-3)
        spent += ours_took, theirs_took
        state = plant.follow(state, result.x)
        state[MASSES:] = (state[MASSES:] + rng.normal(0, 0.05, MASSES)).clip(-0.4, 0.4)
    return tuple(spent)


def market(assets, factors, rng):
    """The variances of assets and factors, and the constraints on exposures, budget and sectors."""
    loadings, sectors = rng.normal(0.02, 0.05, (factors, assets)), rng.integers(0, 8, assets)
    variances = np.append(rng.uniform(0.02, 0.15, assets), np.ones(factors))
    shares = np.vstack([np.ones(assets), sectors == np.arange(8)[:, None]])
    blocks = [[sparse.csr_array(loadings), -sparse.eye_array(factors)], [shares, None]]
    lower, upper = (np.r_[np.zeros(factors), 1, np.full(8, share)] for share in (0.09, 0.15))
    return 4 * variances, sparse.block_array(blocks, format="csr"), lower, upper


def back_test(quick, cost=0.003, cap=0.02):
    """The unknowns are the trades and the exposures. For PIQP a trade is a purchase less a sale."""
    rng, n, k, spent = np.random.default_rng(3), 200 if quick else 600, 15, np.zeros(2)
    variances, C, lower, upper = market(n, k, rng)
    Q, free = sparse.diags_array(variances, format="csr"), np.full(k, np.inf)
    ours = pwl.Solver.qp(Q, l1=np.repeat([cost, 0], [n, k]), constraints=(C, lower, upper))
    split, m = sparse.hstack([sparse.eye_array(n + k), -sparse.eye_array(n + k, n)]), k + 1
    rows, fees = (C @ split).tocsr(), np.repeat([cost, 0, cost], [n, k, n])
    posed = {"A": rows[:m], "b": lower[:m], "G": rows[m:], "h_l": lower[m:], "h_u": upper[m:]}
    theirs = piqp_solver(split.T @ Q @ split, fees, **posed, x_l=np.r_[np.zeros(n), -free, [0] * n])
    held, returns = np.full(n, 1 / n), rng.normal(0.04, 0.03, n)
    for _ in range(5 if quick else 60):
        returns += 0.1 * (0.04 - returns) + rng.normal(0, 0.012, n)
        q, now = np.pad(variances[:n] * held - returns, (0, k)), C[:, :n] @ held
        lb, ub, low, high = np.r_[-held, -free], np.r_[cap - held, free], lower - now, upper - now
        result, ours_took = timed(ours.solve, q, lb=lb, ub=ub, limits=(low, high))
        x_l, x_u = np.r_[[0] * n, -free, (-ub[:n]).clip(0)], np.r_[ub[:n].clip(0), free, held]
        limits = {"b": low[:m], "h_l": low[m:], "h_u": high[m:], "x_l": x_l, "x_u": x_u}
        x, theirs_took = timed(piqp_step, theirs, c=split.T @ q + fees, **limits)
        agree(result, split @ x, 1e-4)
        spent += ours_took, theirs_took
        held = (held + result.x[:n]) * rng.lognormal(0, 0.04, n)
        held /= held.sum()
    return tuple(spent)


JOBS = {
    "back-test": back_test,
    "predictive control, 638 unknowns": partial(control, 29),
    "predictive control, 132 unknowns": partial(control, 6),
}

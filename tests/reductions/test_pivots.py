"""Ties, hanging nodes and shared blocks are substituted, and a scattered mesh is reordered."""

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.strategy import tuning

M = 16
N, NODES, ONE = M * M, np.arange(M * M).reshape(M, M), sparse.eye_array(M * M, format="csr")


@pytest.fixture(autouse=True)
def small_meshes_count(monkeypatch):
    monkeypatch.setattr(tuning, "MULTILEVEL_FROM", 100)


def membrane(m=M):
    line = sparse.diags_array([-1.0, 2.1, -1], offsets=[-1, 0, 1], shape=(m, m))
    return sparse.csr_array(sparse.kronsum(line, line))


def tied(rng):
    """Both pairs of sides, so the corners close a loop, with repeated rows and with bounds."""
    C = sparse.vstack([ONE[v[:, 0]] - ONE[v[:, -1]] for v in (NODES, NODES.T, NODES[:3])])
    return C, 0, 0, rng.uniform(-0.4, -0.1, N), rng.uniform(0.1, 0.4, N)


def in_other_units(rng):
    factors = sparse.diags_array(rng.choice([-30, -1, 0.02, 3], M))
    values = rng.uniform(-0.002, 0.002, M)
    C = ONE[NODES[:, 0]] - factors @ ONE[NODES[:, -1]]
    return C, values, values, rng.uniform(-0.4, -0.1, N), rng.uniform(0.1, 0.4, N)


def hanging(rng):
    """The second level hangs on the first."""
    rows = [(3 * ONE[NODES[k]] - ONE[NODES[k - 1]] - 2 * ONE[NODES[k + 1]]) for k in (4, 5, 6)]
    lb = np.full(N, -0.2)
    lb[NODES[4:7]] = -np.inf
    return sparse.vstack(rows), 0, 0, lb, np.full(N, np.inf)


def mortar(rng):
    mass = sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(M, M))
    across = sparse.diags_array([0.2, 2.8, 2.8, 0.2], offsets=[-1, 0, 1, 2], shape=(M, M))
    C, free = mass @ ONE[NODES[3]] - across @ ONE[NODES[10]], np.full(N, np.inf)
    return C, rng.uniform(-3, -1, M), rng.uniform(0, 1, M), -free, free


def reductions(solver, q):
    task = solver._task(q, None, {}, solver._prepared.options, None)
    return solver._prepared.describe(task)["reductions"]


def posed(kind, seed):
    C, low, high, lb, ub = kind(rng := np.random.default_rng(seed))
    limits = [np.broadcast_to(each, C.shape[0]) + 0.0 for each in (low, high)]
    return rng, sparse.csr_array(C), limits, lb, ub, rng.standard_normal(N)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [tied, in_other_units, hanging, mortar])
def test_the_substituted_problem_gives_the_answer_and_its_multipliers(kind, seed):
    _, C, limits, lb, ub, q = posed(kind, seed)
    solver = pwl.Solver.qp(Q := membrane(), lb=lb, ub=ub, constraints=(C, *limits))
    assert reductions(solver, q) == ["substitution"]
    result = solver.solve(q)
    x, y = result.x, result.multipliers
    assert result.success
    assert set(solver._prepared._inner) == {"substitution"}  # it did not have to fall back
    assert ((lb <= x) & (x <= ub)).all()
    np.testing.assert_allclose((x - (Q @ x + q + C.T @ y)).clip(lb, ub), x, atol=1e-10)
    np.testing.assert_allclose((C @ x + y).clip(*limits), C @ x, atol=1e-10)
    assert solver.solve(q).nit == 0


@pytest.mark.parametrize("kind", [tied, in_other_units, hanging, mortar])
def test_derivatives_agree_with_differences(kind):
    rng, C, (low, high), lb, ub, q = posed(kind, 7)
    v, dq, dlb, dub, dx = rng.standard_normal((5, N))

    def solved(h):
        rows = C, low + h * C @ dx, high + h * C @ dx
        solver = pwl.Solver.qp(membrane(), lb=lb + h * dlb, ub=ub + h * dub, constraints=rows)
        return solver, v @ solver.solve(q + h * dq).x

    d = solved(0.0)[0].adjoint(v)
    slope = d.vector @ dq + d.lb @ dlb + d.ub @ dub + (d.l + d.u) @ (C @ dx)
    assert slope == pytest.approx((solved(1e-7)[1] - solved(-1e-7)[1]) / 2e-7, rel=1e-5)


def test_ties_that_cannot_hold_are_proved_infeasible():
    _, C, (values, _), lb, ub, q = posed(tied, 0)
    solver = pwl.Solver.qp(membrane(), lb=lb, ub=ub, constraints=(C, 0, 0))
    for row, value in (0, 0.01), (7, 5.0):  # a loop that does not close, and a bound in the way
        moved = values + value * (np.arange(len(values)) == row)
        with pytest.warns(pwl.ConvergenceWarning):
            assert solver.solve(q, limits=(moved, moved)).status == "infeasible"
    loose = solver.solve(q, limits=(-9, 9))
    np.testing.assert_allclose(loose.x, pwl.solve_qp(membrane(), q, lb=lb, ub=ub).x, atol=1e-9)


@pytest.mark.parametrize("shape", ["long chain", "nearly singular"])
def test_it_declines_what_would_fill_the_matrix_or_lose_digits(shape):
    C = ONE[:-1] - ONE[1:]
    if shape == "nearly singular":
        C = sparse.kron(sparse.eye_array(N // 4), [[1, 1, 1, 0], [1, 1, 1 + 1e-7, 0]], "csr")
    solver = pwl.Solver.qp(membrane(), lb=None, constraints=(C, 0, 0))
    assert "substitution" not in reductions(solver, np.ones(N))


@pytest.mark.parametrize("constrained", [False, True])
def test_a_scattered_mesh_is_reordered_out_of_sight(monkeypatch, constrained):
    monkeypatch.setattr(tuning, "REORDER_FROM", 100)
    rng, Q = np.random.default_rng(0), membrane(120)
    n, seen = Q.shape[0], []
    q, v, lb, row = *rng.standard_normal((2, n)), -rng.random(n), rng.random((1, n))

    def solved(order):
        rows = (row[:, order], None, 0.0) if constrained else None
        solver = pwl.Solver.qp(Q[order][:, order], lb=lb[order], constraints=rows)
        result = solver.solve(q[order], callback=lambda step: seen.append(step.x.copy()))
        return result, solver.adjoint(v[order]), " ".join(reductions(solver, q))

    (first, d, plain), (second, e, plan) = solved(np.arange(n)), solved(order := rng.permutation(n))
    assert ("reordering" in plain, "reordering" in plan) == (False, True)
    pairs = (first.x, second.x), (first.dual, second.dual), (d.vector, e.vector), (d.lb, e.lb)
    for own, other in *pairs, (first.x, seen[-1]), (first.active_mask, second.active_mask):
        np.testing.assert_allclose(other, own[order], atol=1e-7)

"""A reduction gives the answer to the problem as it was given, or is not believed."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.cli import main
from sparsepwl.reductions.singletons import Singletons
from sparsepwl.strategy import tuning
from tests.reference import laplacian


def two_membranes(side, seed=0):
    """One membrane is pressed onto another, with slanted and two-sided rows between them."""
    rng, n = np.random.default_rng(seed), side * side
    Q = sparse.block_diag([laplacian(side, side), 3 * laplacian(side, side)], format="csr")
    q = np.append(np.full(n, 0.05), np.zeros(n))
    nodes = rng.choice(n, n // 8, replace=False)
    pick, signs = sparse.eye_array(n, format="csr")[nodes], rng.choice([-2.0, 1.0], len(nodes))
    C = sparse.csr_array(sparse.diags_array(signs) @ sparse.hstack([pick, -0.7 * pick]))
    low, high = np.sort([-0.1 * signs, rng.uniform(-0.1, 0.1, len(nodes)) * signs], axis=0)
    return Q, q, (C, low, high)


def assert_optimal(Q, q, rows, result):
    (C, low, high), x, y = rows, result.x, result.multipliers
    assert result.success
    assert np.abs(Q @ x + q + y @ C).max() < 1e-9
    assert np.abs(C @ x - np.clip(C @ x + y, low, high)).max() < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_rows_with_an_unknown_of_their_own_become_bounds(monkeypatch, seed):
    monkeypatch.setattr(tuning, "MULTILEVEL_FROM", 500)
    Q, q, rows = two_membranes(20, seed)
    result = pwl.solve_qp(Q, q, lb=None, constraints=rows)
    assert_optimal(Q, q, rows, result)
    assert (result.multipliers > 0).any()
    assert (result.multipliers < 0).any()
    assert "interior" not in {step.method for step in result.history}
    again = pwl.solve_qp(Q, q, lb=None, constraints=rows, x0=result)
    assert again.nit <= 1


@pytest.mark.parametrize("spoiled", ["x", "multipliers"])
@pytest.mark.parametrize("columns", [False, True])
def test_a_wrong_reduction_costs_no_truth(monkeypatch, spoiled, columns):
    restored = Singletons.restore

    def wrong(*given):
        right = restored(*given)
        return replace(right, **{spoiled: 1.001 * getattr(right, spoiled)})

    monkeypatch.setattr(Singletons, "restore", wrong)
    q = np.array([[-2.0, -2], [-2, -2]]) if columns else np.array([-2.0, -2])
    rows = np.array([[2.0, 0], [1, 1]]), [-np.inf, -np.inf], [1.0, 2]
    result = pwl.solve_qp(np.eye(2), q, constraints=rows)
    assert result.success
    np.testing.assert_allclose(result.x.T - [0.5, 1.5], 0, atol=1e-12)
    np.testing.assert_allclose(result.multipliers.T - [0.5, 0.5], 0, atol=1e-9)


def test_info_prints_the_reductions(tmp_path, capsys):
    rows = {"C": [[2.0, 0], [1, 1], [1, -1]], "l": [-1.0, 0, 0], "u": [1.0, 2, 3]}
    scipy.io.savemat(tmp_path / "model.mat", {"Q": np.eye(2), "q": [-2.0, -2], **rows})
    assert main(["info", str(tmp_path / "model.mat")]) == 0
    assert "optimality conditions, feasible ray" in capsys.readouterr().out


@pytest.mark.parametrize("dense", [False, True])
def test_rows_without_an_unknown_of_their_own_stay(monkeypatch, dense):
    monkeypatch.setattr(tuning, "MULTILEVEL_FROM", 500)
    Q, q, (C, low, high) = two_membranes(20)
    C = sparse.vstack([np.ones((1, 800)), C, C[[0]]], format="csr")
    rows = C.toarray() if dense else C, np.r_[-90, low, low[0]], np.r_[-90, high, np.inf]
    result = pwl.solve_qp(Q, q, lb=None, constraints=rows, method="multilevel")
    assert_optimal(Q, q, rows, result)
    assert result.multipliers[0]
    assert result.history[0].method == "multilevel"


def test_a_solver_keeps_the_substituted_matrix_while_it_is_right(monkeypatch):
    monkeypatch.setattr(tuning, "MULTILEVEL_FROM", 500)
    Q, q, rows = two_membranes(20)
    solver = pwl.Solver.qp(
        Q, lb=None, constraints=rows, linear_solver="superlu", assume_convex=True
    )
    first = solver.solve(q)
    assert first.stats.factorizations
    again = solver.solve((1 + 1e-7) * q)
    assert_optimal(Q, (1 + 1e-7) * q, rows, again)
    assert not again.stats.factorizations
    solver.update(2 * Q)
    assert_optimal(2 * Q, q, rows, solver.solve(q))
    rows = two_membranes(20, 1)[2]
    assert_optimal(2 * Q, q, rows, solver.solve(q, constraints=rows))


def test_the_derivatives_pass_through_a_substitution(monkeypatch):
    Q, q, rows = two_membranes(20)
    found = []
    for least in 500, 10**6:
        monkeypatch.setattr(tuning, "MULTILEVEL_FROM", least)
        solver = pwl.Solver.qp(Q, lb=None, constraints=rows)
        solver.solve(q)
        found.append(solver.adjoint(np.cos(np.arange(800))))
    way, (_, low, high) = np.random.default_rng(0).normal(size=len(rows[1])), rows
    ends = [solver.solve(q, limits=(low + h * way, high)).x for h in (1e-7, -1e-7)]
    assert found[0].l @ way == pytest.approx(np.cos(np.arange(800)) @ (ends[0] - ends[1]) / 2e-7)
    for name in "vector", "lb", "ub", "l", "u":
        np.testing.assert_allclose(getattr(found[0], name), getattr(found[1], name), atol=1e-8)

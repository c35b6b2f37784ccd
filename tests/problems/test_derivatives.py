"""Derivatives by the matrix and the constraints, other limits for one call, and printing."""

import pickle
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.strategy import adjoint
from tests.reference import dense, random_matrix

FORMS = [np.asarray, sparse.csr_array, sparse.csc_matrix, sparse.coo_array]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [(), (3,), (5,)])
@pytest.mark.parametrize("kind", ["pwl", "lcp", "qp", "nnls", "qp rows", "nnls rows"])
def test_against_finite_differences(kind, columns, form):
    rng, n, (name, *rows) = np.random.default_rng(3), 10, kind.split()
    A = random_matrix(rng, "spd" if name == "qp" else "positive", n) + 2 * np.eye(n)
    A *= np.abs(A) > 0.5
    A += 3 * np.eye(n)
    C = np.vstack([rng.standard_normal((3, n)), np.diag(np.resize([2.0, -3], n))[:6]])
    limits = np.array([[0.1, 0, -0.1, *[-0.2] * 6], [0.1, np.inf, 0.1, *[0.1] * 6]])
    b, v = 8 * rng.standard_normal((n, *columns)), rng.standard_normal((n, *columns))
    ways = [rng.standard_normal(each.shape) * (each != 0) for each in (A, C, limits, b)]
    ways[0], ways[2][1, 0] = ways[0] + ways[0].T * (name == "qp"), ways[2][0, 0]

    def solved(h):
        A2, C2, limits2, b2 = (
            each + h * way for each, way in zip((A, C, limits, b), ways, strict=True)
        )
        more = {"constraints": (form(C2), *limits2), "lb": -0.3} if rows else {}
        solver = getattr(pwl.Solver, name)(form(A2), **more)
        return solver, np.vdot(v, solver.solve(b2).x)

    d = solved(0)[0].adjoint(v)
    slope = np.vdot(dense(d.matrix), ways[0]) + np.vdot(d.vector, ways[3])
    if rows:
        slope += np.vdot(dense(d.C), ways[1]) + np.vdot([d.l, d.u], ways[2])
        assert d.l[3:].any() or d.u[3:].any()
    else:
        assert d.C is d.l is d.u is None
    assert slope == pytest.approx((solved(1e-7)[1] - solved(-1e-7)[1]) / 2e-7, abs=1e-6)
    assert type(d.matrix) is type(form(A))


@pytest.mark.parametrize("smallest", [1.0, 1e-9])
def test_small_columns_need_a_back_end_only_if_they_are_ill_conditioned(monkeypatch, smallest):
    rng, alone = np.random.default_rng(0), Mock(wraps=adjoint._solve_jacobian)
    monkeypatch.setattr(adjoint, "_solve_jacobian", alone)
    monkeypatch.setattr(adjoint, "_ENTRIES", 100)
    Q, x = np.ones((3, 3)) + smallest * np.eye(3), np.eye(3)[:, rng.integers(3, size=30)]
    x[:, 7], v = 1.0, rng.standard_normal((3, 30))
    solver = pwl.Solver.qp(Q)
    solver.solve((x == 0) - Q @ x)
    right = -v * x / (1 + smallest)
    right[:, 7] = -np.linalg.solve(Q, v[:, 7])
    np.testing.assert_allclose(
        solver.adjoint(v).vector, right, rtol=1e-5 if smallest < 1 else 1e-13
    )
    assert alone.call_count == (smallest < 1)


def test_the_pattern_keeps_stored_zeros_and_is_filled_only_when_read():
    Q = sparse.csr_array(([0.0, 2, 4, 0], [1, 0, 1, 0], [0, 2, 4]))
    solver = pwl.Solver.qp(Q)
    solver.solve([-2, -8])
    d = pickle.loads(pickle.dumps(solver.adjoint([1, 0])))
    assert len(d) == 3
    assert "matrix" not in vars(d)
    assert d.matrix.indices.tolist() == [1, 0, 1, 0]
    assert d.matrix.data == pytest.approx([-0.5, -0.5, 0, -0.5])


def test_an_update_leaves_no_answer_to_differentiate_until_the_next_solve():
    solver = pwl.Solver.qp(np.eye(2))
    assert solver.solve([-2, -4]).x == pytest.approx([2, 4])
    solver.update(2 * np.eye(2))
    with pytest.raises(pwl.InputError, match="last call"):
        solver.adjoint([1, 0])
    assert solver.solve([-2, -4]).x == pytest.approx([1, 2])
    d = solver.adjoint([1, 0])
    assert d.vector == pytest.approx([-0.5, 0])
    assert d.matrix[0, 0] == pytest.approx(-0.5)


def test_limits_hold_for_one_call():
    solver = pwl.Solver.qp(np.eye(2), constraints=[([1, 1], 1, 1), ([1, -1], None, 5)])
    assert solver.solve([0, 0], limits=([4, 2], [4, None])).x == pytest.approx([3, 1])
    d = pickle.loads(pickle.dumps(solver)).adjoint([1, 0])
    assert d.l + d.u == pytest.approx([0.5, 0.5])
    assert solver.solve([0, 0]).x == pytest.approx([0.5, 0.5])
    for limits, words in (1, "pair"), (([1, 2, 3], 4), "2 entries"), ((2, 1), "l > u"):
        with pytest.raises(pwl.InputError, match=words):
            solver.solve([0, 0], limits=limits)
    with pytest.raises(pwl.InputError, match="there are none"):
        pwl.Solver.qp(np.eye(2)).solve([0, 0], limits=(0, 1))


def test_a_printed_result_is_short():
    text = str(pwl.solve_qp(sparse.eye_array(5000), -np.ones(5000)))
    assert text.startswith("status     solved")
    assert "x          [1. 1. ... 1. 1.]\nobjective  -2500\n" in text
    assert len(text.splitlines()) == 7

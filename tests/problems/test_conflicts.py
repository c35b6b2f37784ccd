"""An infeasible problem has a short proof, and its message names the rows and bounds in it."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import sparsepwl as pwl
from sparsepwl.linear.protocol import OutOfTime
from sparsepwl.methods.simplex import farkas

pytestmark = pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")


def overdetermined(seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((40, 4)), rng.uniform(-1, 0.5, 40)


def assert_irreducible(G, h, y):
    def can_hold(rows):
        return linprog(np.zeros(4), G[rows], h[rows], bounds=(None, None)).status == 0

    marked = np.flatnonzero(y)
    assert not can_hold(marked)
    assert all(can_hold(marked[marked != k]) for k in marked)


@pytest.mark.parametrize("curvature", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_every_marked_row_is_needed(seed, curvature):
    G, h = overdetermined(seed)
    G[:8] *= np.tile(np.eye(4), (2, 1))  # these become bounds
    h[:8], units = 0.3, 10.0 ** np.arange(-4, 4, 0.2) if seed else np.ones(40)
    rows = units[:, None] * G, None, units * h
    result = pwl.solve_qp(curvature * np.eye(4), np.ones(4), lb=None, constraints=rows)
    assert result.status == "infeasible"
    assert_irreducible(G, h, result.certificate)
    assert f"rows {np.flatnonzero(result.certificate)[0]}" in result.message


def test_least_squares_with_many_columns():
    G, h = overdetermined(3)
    result = pwl.nnls(G[:9], np.eye(9, 2), lb=None, constraints=(G, None, h))
    for y in result.certificate.T:
        assert_irreducible(G, h, y)
    assert "in column 0" in result.message
    assert f"rows {np.flatnonzero(result.certificate[:, 0])[0]}," in result.message


def test_the_duals_of_cvxpy_mark_one_conflict():
    cp = pytest.importorskip("cvxpy")
    from sparsepwl.interop.cvxpy import SparsePWL

    (G, h), x = overdetermined(4), cp.Variable(4)
    box = cp.abs(x) <= 50
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [rows := G @ x <= h, box, x <= 60])
    problem.solve(solver=SparsePWL())
    assert_irreducible(G, h, rows.dual_value)
    assert not any(each.dual_value.any() for each in problem.constraints[1:])
    assert "dual_value" in problem.solver_stats.extra_stats.message


def late(*_):
    raise OutOfTime


@pytest.mark.parametrize("vertex", [late, lambda run, problem, y: y * (abs(y) == abs(y).max())])
def test_the_first_proof_stays_if_no_shorter_one_holds(monkeypatch, vertex):
    monkeypatch.setattr(farkas, "_vertex", vertex)
    G, h = overdetermined(0)
    y = pwl.solve_qp(np.eye(4), np.ones(4), lb=None, constraints=(G, None, h)).certificate
    assert y.min() >= 0 > y @ h
    assert abs(y @ G).max() < 1e-13


NAMES = ["oak", "ash", "elm"]
ROWS = pd.DataFrame([[1.0, 1, 1], [1, -1, 0], [0, 0, 2]], ["total", "lead", "cap"], NAMES)
LOW, HIGH, BOUNDS = [-9, 2, -9], [9, 9, 9], {"lb": -0.5, "ub": 1}


@pytest.mark.parametrize(
    ("q", "rows", "words"),
    [
        (np.ones(3), (ROWS.values, LOW, HIGH), ("1", "x[1]", "x[0]")),
        (np.ones(3), (ROWS, LOW, HIGH), ("'lead'", "'ash'", "'oak'")),
        (pd.Series(1.0, NAMES), (ROWS.values, pd.Series(LOW), HIGH), ("1", "'ash'", "'oak'")),
        (np.ones(3), (ROWS.values, pd.Series(LOW, ROWS.index), 9), ("'lead'", "x[1]", "x[0]")),
        (np.ones(3), [(ROWS, -9, 9), ([1, -1, 0], 2, 9)], ("3", "'ash'", "'oak'")),
        (np.ones(3), [(np.eye(3), -9, 9), (ROWS.loc["lead"], 2, 9)], ("'lead'", "'ash'", "'oak'")),
    ],
)
def test_the_message_names_rows_and_bounds(q, rows, words):
    message = pwl.solve_qp(np.eye(3), q, constraints=rows, **BOUNDS).message
    expected = "in row {}, and in the lower bound of {}, and in the upper bound of {}"
    assert message.endswith(expected.format(*words))


def test_a_solver_keeps_the_names_under_other_limits():
    solver = pwl.Solver.qp(np.eye(3), constraints=[(ROWS[:1], 0, 9), (ROWS[1:], 0, 9)], lb=None)
    message = solver.solve(np.ones(3), limits=([5, 0, 0], [9, 9, 2]), ub=[1, 1, 9]).message
    assert message.endswith("rows 'total' and 'cap', and in the upper bounds of 'oak' and 'ash'")


def test_a_long_conflict_is_cut_short():
    rows = np.eye(12) - np.roll(np.eye(12), 1, axis=1), 1, None
    message = pwl.solve_qp(np.eye(12), np.ones(12), lb=None, constraints=rows).message
    assert message.endswith("rows 0, 1, 2, 3, 4 and 7 more")


def test_rounding_marks_no_row_that_has_become_a_bound():
    G = np.vstack([[0.1, 0.7, 0.3], [-0.3, -2.1, -0.9], np.eye(3)])
    rows = G, [-np.inf, -np.inf, -9, -9, -9], [0.1, -1, 9, 9, 9]
    result = pwl.solve_qp(np.eye(3), np.ones(3), lb=None, constraints=rows)
    assert np.flatnonzero(result.certificate).tolist() == [0, 1]

"""Every part of a restored answer belongs to the problem as it was given."""

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.core.problem import Constraints, Problem
from sparsepwl.methods.checks.accept import accept
from sparsepwl.problems.graphs import bounds_graph
from sparsepwl.problems.inputs import as_matrix
from sparsepwl.strategy import tuning
from tests.problems.test_constraints import check_refuted
from tests.reference import laplacian, no_flux

pytestmark = pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")

SIDE, NODES = 16, 256


@pytest.fixture
def links(monkeypatch):
    """Rows that tie a few nodes of one membrane to another, and are turned into bounds."""
    monkeypatch.setattr(tuning, "MULTILEVEL_FROM", 500)
    pick = sparse.eye_array(NODES, format="csr")[::9]
    return sparse.hstack([2 * pick, -pick], format="csr")


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("curvature", [0.0, 1.0])
@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_ray_without_a_feasible_point_is_not_unbounded(method, curvature, form):
    """The cost falls as x₀ grows, and the first three rows add up to 0 ≥ gap."""
    Q, q = np.diag([0, curvature, curvature, curvature]), np.array([-1.0, 0, 0, 0])
    C = np.array([[0.0, 1, -1, 0], [0, 0, 1, -1], [0, -1, 0, 1], [1, 1, 0, 0]])
    high = free = np.full(4, np.inf)
    for gap, status in (1e-3, "infeasible"), (-1e-3, "unbounded"):
        low = np.array([0, 0, gap, 0])
        result = pwl.solve_qp(form(Q), q, lb=None, constraints=(form(C), low, high), method=method)
        assert result.status == status
        check_refuted(Q, q, C, low, high, -free, free, result)


def test_substituted_rows_keep_their_forces_out_of_the_dual(links):
    """The solution is planted, with every other row at its limit and a few unknowns on a bound."""
    Q, x = sparse.block_diag([laplacian(SIDE, SIDE)] * 2, format="csr"), np.sin(np.arange(512) / 40)
    y, dual = np.resize([1.0, 0, -2, 0], links.shape[0]), 0.5 * (np.arange(512) % 99 == 2)
    q, lb = dual - Q @ x - y @ links, np.where(dual > 0, x, -np.inf)
    rows = links, links @ x - (y >= 0), links @ x + (y <= 0)
    result = pwl.solve_qp(Q, q, lb=lb, constraints=rows, method="multilevel")
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-8)
    np.testing.assert_allclose(result.multipliers, y, atol=1e-8)
    np.testing.assert_allclose(result.dual, dual, atol=1e-8)
    assert result.fun == pytest.approx(x @ Q @ x / 2 + q @ x)


@pytest.mark.parametrize("method", ["auto", "multilevel"])
@pytest.mark.parametrize("status", ["unbounded", "infeasible"])
def test_a_certificate_after_a_substitution_refutes_the_given_problem(links, status, method):
    """The membranes float away together, or one more row asks for more than the links allow."""
    membrane = no_flux if status == "unbounded" else laplacian
    Q, q = sparse.block_diag([membrane(SIDE, SIDE)] * 2, format="csr"), np.full(512, -0.01)
    C, (low, high) = links, np.outer([-1.0, 1], np.ones(links.shape[0]))
    if status == "infeasible":
        C = sparse.vstack([links, links.sum(axis=0)[None]], format="csr")
        low, high = np.append(low, high.sum() + 1), np.append(high, np.inf)
    result = pwl.solve_qp(Q, q, lb=None, constraints=(C, low, high), method=method)
    free = np.full(512, np.inf)
    assert result.status == status
    check_refuted(Q, q, C, low, high, -free, free, result)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("x", "y", "right"),
    [(1, 1, True), (2, 0, False), (1.5, 0.5, False), (0.5, 1.5, False)],
    ids=["the solution", "the row is ignored", "the row gives way", "a slack row pushes"],
)
def test_balanced_forces_are_accepted_only_if_the_row_holds(x, y, right, form):
    """Each point has x - 2 + y = 0, so only x₀ + x₁ ≤ 2 can tell them apart."""
    row = Constraints(form(np.ones((1, 2))), np.array([-np.inf]), np.array([2.0]))
    Q, graph = as_matrix("Q", form(np.eye(2))), bounds_graph(None, None, 0.0, 2)
    problem = Problem(Q, np.full(2, -2.0), graph, minimize=True, constraints=row)
    assert accept(problem, np.full(2, float(x)), np.full(1, float(y)), 1e-9) == right

"""The measures on which a status rests, each against its definition."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import sparsepwl as pwl
from sparsepwl.core.operator import Operator
from sparsepwl.core.options import Options
from sparsepwl.core.residual import evaluate
from sparsepwl.core.squares import Gram
from sparsepwl.kernels import relaxation
from sparsepwl.linear.protocol import Work
from sparsepwl.linear.rows import Rows
from sparsepwl.methods.checks.certificate import refute
from sparsepwl.methods.run import Run
from sparsepwl.problems.graphs import bounds_graph, weighted_graph
from sparsepwl.problems.inputs import as_matrix
from sparsepwl.problems.lcp import lcp_problem
from sparsepwl.strategy.chains import automatic
from tests.curves import random_curve
from tests.reference import laplacian, no_flux


def test_a_light_block_that_only_a_bound_drives_gets_no_floor_from_a_heavy_one():
    A = as_matrix("A", sparse.block_diag([laplacian(3), laplacian(3)]))
    lb, ub = np.array([0, 0, 0, 1e-20, 0, 0]), np.array([9, 9, 9, 1e-20, 9, 9])
    problem = lcp_problem(A, [-1, 0, -1, 0, 0, 0], lb, ub)
    assert evaluate(problem, np.array([1, 1, 1, 1e-20, 2e-20 / 3, 1e-20 / 3])).residual < 1e-15
    assert evaluate(problem, np.array([1, 1, 1, 1e-20, 1e-20, 1e-20])).residual > 0.1


def test_an_operator_never_overstates_its_terms():
    rng = np.random.default_rng(0)
    for A in rng.random((150, 150)), rng.standard_normal((150, 150)):
        x = rng.random(150)
        shares = Operator(aslinearoperator(A)).abs_dot(x) / (np.abs(A) @ x)
        assert 0 < shares.min() <= shares.max() <= 1 + 1e-14


def test_one_long_row_shows_in_the_size_of_the_normal_matrix():
    row = np.zeros((1, 20_000))
    row[0, 7000:7300] = 1
    A = sparse.vstack([sparse.eye_array(20_000), row], format="csr")
    assert 0.5 < Gram(A).entries / (A.T @ A).nnz < 3


def run_on(array):
    """An LCP whose right-hand side pushes every unknown up."""
    A, work = as_matrix("A", array), Work()
    problem = lcp_problem(A, -np.ones(A.n), 0.0, np.inf)
    run = Run(problem, Options(), automatic(A, work), work, np.zeros(A.n))
    run.back_end = lambda matrix: automatic(matrix, work)
    return run


def test_curvature_is_rounding_only_if_the_entries_can_have_been_rounded():
    n = 30_000
    beam = laplacian(n) @ laplacian(n)
    assert refute(run_on(beam), np.sin(np.arange(1, n + 1) * np.pi / (n + 1))) is None
    line = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(49, 50))
    for seed in range(5):
        chain = line.T @ sparse.diags_array(np.random.default_rng(seed).random(49)) @ line
        assert refute(run_on(chain), np.ones(50)).status == "infeasible"


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
def test_a_drift_of_any_size_gives_the_left_null_vector(size):
    weights = 1.0 + np.arange(30) % 3
    run = run_on(sparse.diags_array(weights) @ no_flux(30))
    drift = size * (1 + 1e-13 * np.sin(np.arange(30)))
    np.testing.assert_allclose(refute(run, drift).certificate, 1 / weights)


def test_a_small_negative_diagonal_entry_ends_the_run_at_once():
    Q = sparse.diags_array(np.append(np.ones(200), -1e-3))
    with pytest.warns(pwl.ConvergenceWarning):
        result = pwl.solve_qp(Q, -np.ones(201), ub=5)
    assert (result.status, result.nit) == ("not_convex", 0)


@pytest.mark.parametrize("seed", range(6))
def test_one_sweep_solves_uncoupled_rows_and_the_survey_sees_that(seed):
    rng, n = np.random.default_rng(seed), 40
    weights, curve = rng.uniform(0.5, 2, n), pwl.PiecewiseLinear(*random_curve(rng, 6))
    for graph in (
        bounds_graph(-0.5, 1.0, 0.0, n),
        weighted_graph(weights, (-0.5, 1.0), None, n),
        weighted_graph(weights, (0.0, np.inf), curve, n),
    ):
        (x, q), own = 2 * rng.standard_normal((2, n)), rng.uniform(1, 3, n)
        a, F, on = Rows.of(sparse.diags_array(own).tocsr()), np.empty(n), np.empty(n, np.int32)
        relaxation.relax(0, n, a, own, q, graph.compiled, x, False)
        np.testing.assert_allclose(x, graph.resolvent(-q / own, 1 / own), atol=1e-13)
        _, error, size, _ = relaxation.survey(0, n, a, q, graph.compiled, np.ones(n), x, F, on)
        free, terms = graph.jacobian(on)[1], graph.add_terms(x, np.abs(q) + own * np.abs(x))
        assert error < 1e-13
        assert size == pytest.approx((terms if free is None else terms * free).max())

"""A few constraints beside a large Q, judged by the optimality conditions themselves."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import sparsepwl as pwl
from bench import mesh_rows
from sparsepwl.linear.multigrid.aggregation import aggregation
from sparsepwl.linear.multigrid.level import Level
from sparsepwl.linear.pool import ThreadPool
from sparsepwl.linear.protocol import Work
from sparsepwl.linear.rows import Rows
from sparsepwl.strategy import tuning
from tests.reference import laplacian

KINDS = "equal", "one-sided", "two-sided", "dependent", "scaled", "local", "floating", "flat", "l1"


def membrane(kind, seed, side=48):
    """The keywords of a QP between two obstacles, with rows that some point between them meets."""
    rng, n = np.random.default_rng(seed), side * side
    s, t = np.reshape(np.meshgrid(*[np.linspace(0, 1, side)] * 2), (2, -1))

    def wave():
        return np.sin(rng.uniform(1, 8) * s + rng.uniform(1, 8) * t + rng.uniform(0, 6))

    Q, q, lb, ub = laplacian(side, side), 30 * wave() / n, 0.1 * wave() - 0.2, 0.1 * wave() + 0.2
    C = np.array([np.ones(n), *(wave() for _ in range(rng.integers(1, 5)))])
    inside = 0.09 * wave()
    if kind == "dependent":
        C = np.vstack([C, C[0] - 2 * C[1], C[0]])
    if kind == "scaled":
        C *= 10.0 ** rng.uniform(-6, 6, (len(C), 1))
    if kind == "local":
        C = sparse.csr_array(C * (rng.random(C.shape) < 0.01))
    if kind == "floating":
        Q = sparse.csr_array(Q - sparse.diags_array(Q.sum(axis=1)))
    if kind == "flat":  # without the rows every unknown would rest on its bound
        q, lb, inside = np.full(n, 20 / n), np.zeros(n), np.maximum(inside, 0.01)
    low = high = C @ inside
    if kind in ("one-sided", "two-sided"):
        far = np.inf if kind == "one-sided" else 0.02 * n
        low, high = low + np.sort([0 * low, rng.choice([-far, far], len(low))], axis=0)
    l1 = 5 / n * (kind == "l1")
    return {"Q": Q, "q": q, "lb": lb, "ub": ub, "constraints": (C, low, high), "l1": l1}


def solved(Q, q, lb, ub, constraints, l1=0.0, **options):
    """The result, once a proximal gradient step has been seen to move neither x nor y."""
    result = pwl.solve_qp(Q, q, lb=lb, ub=ub, constraints=constraints, l1=l1, **options)
    (C, low, high), x, y = constraints, result.x, result.multipliers
    assert result.success
    ahead = x - (Q @ x + q + y @ C)
    assert np.abs(x - np.clip(ahead - np.clip(ahead, -l1, l1), lb, ub)).max() < 1e-10
    widths = abs(C).sum(axis=1)
    assert (np.abs(C @ x - np.clip(C @ x + y * widths**2, low, high)) <= 1e-10 * widths).all()
    return result


def methods(result):
    return {step.method for step in result.history}


@pytest.fixture
def small_meshes(monkeypatch):
    monkeypatch.setattr(tuning, "MULTILEVEL_FROM", 500)


@pytest.mark.usefixtures("small_meshes")
@pytest.mark.parametrize("kind", KINDS)
def test_the_multilevel_method_takes_the_rows(kind):
    problem = membrane(kind, 0)
    result = solved(**problem)
    assert result.history[0].method == "multilevel"
    assert result.nit <= 15
    assert not result.stats.factorizations
    assert solved(**problem, x0=result).nit <= 1


@pytest.mark.usefixtures("small_meshes")
@pytest.mark.parametrize("clash", ["bounds", "rows"])
def test_rows_that_cannot_hold_are_left_to_the_rest_of_the_plan(clash):
    problem = membrane("dependent", 0, 30)
    C, limits, _ = problem["constraints"]
    limits = C @ (problem["ub"] + 0.1) if clash == "bounds" else limits + np.eye(len(C))[0]
    Q, q = problem.pop("Q"), problem.pop("q")
    with pytest.warns(Warning, match="infeasible"):
        result = pwl.solve_qp(Q, q, **problem | {"constraints": (C, limits, limits)})
    assert result.status == "infeasible"


@pytest.mark.parametrize("variant", range(3))
def test_dense_rows_share_one_iteration(variant):
    Q, q, C, low, high, lb, ub = mesh_rows.dense_rows(12_000, variant)
    result = solved(Q, q, lb, ub, (C, low, high), method="multilevel")
    assert methods(result) <= {"multilevel", "newton"}
    assert result.stats.krylov_iterations < 70


@pytest.mark.usefixtures("small_meshes")
@pytest.mark.parametrize("variant", range(3))
def test_contact_between_two_bodies(variant):
    Q, q, C, low, high, lb, ub = mesh_rows.two_bodies(3000, variant)
    result = solved(Q, q, lb, ub, (C, low, high), method="multilevel")
    assert 0 < np.count_nonzero(result.multipliers) < len(low)
    assert result.history[0].method == "multilevel"
    assert "interior" not in methods(result)
    assert result.stats.krylov_iterations < [62, 160, 105][variant]


def test_a_lumped_diagonal_is_no_coupling():
    """In a system the couplings to other kinds of unknown can leave a negative diagonal."""
    A, alive = laplacian(30), np.ones(30, dtype=bool)
    level, followed = Level(ThreadPool(Work()), Rows.of(A)), A - 5 * sparse.eye_array(30)
    P = aggregation(level, Rows.of(sparse.csr_array(followed)), alive, np.full(30, -0.25))[1]
    np.testing.assert_allclose(P.scipy().sum(axis=1), 1, rtol=1e-6)


def test_sweeps_find_the_segments_of_a_sparse_q():
    rng, n = np.random.default_rng(0), tuning.MULTILEVEL_FROM
    B = sparse.csr_array((rng.standard_normal(3 * n), rng.integers(n, size=(2, 3 * n))), (n, n))
    Q, C = B.T @ B + 0.1 * sparse.eye_array(n), np.array([np.ones(n), rng.standard_normal(n)])
    limits = np.array([0.3 * n, 10])
    result = solved(Q, rng.standard_normal(n), 0.0, 1.0, (C, limits, limits))
    assert methods(result) == {"relaxation", "newton"}


@pytest.mark.parametrize("limits", [(0.0, 0.0), (-np.inf, -5.0), (3.0, 9.0), (-1e4, 1e4)])
def test_sweeps_find_the_segments_of_a_dense_q(monkeypatch, limits):
    monkeypatch.setattr(tuning, "COORDINATE_FROM", 200)
    rng = np.random.default_rng(0)
    labels = rng.choice([-1.0, 1.0], 300)
    points = rng.standard_normal((300, 4)) + 0.4 * labels[:, None]
    Q = np.exp(-cdist(points, points, "sqeuclidean") / 4) * np.outer(labels, labels)
    result = solved(Q, -np.ones(300), 0.0, 1.0, (labels[None], *np.array(limits)[:, None]))
    assert result.history[0].method == "relaxation"
    assert "interior" not in methods(result)

"""The multilevel method: its answers, its step counts, and when `auto` takes it."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from sparsepwl import gallery, solve_qp
from sparsepwl.linear.multigrid.classical import classical
from sparsepwl.linear.multigrid.hierarchy import Hierarchy
from sparsepwl.linear.pool import ThreadPool
from sparsepwl.linear.protocol import Work
from sparsepwl.problems.inputs import as_matrix
from tests.reference import gallery_error, laplacian

FAMILIES = ["OBSTCLAL", "OBSTCLBL", "TORSION1", "JNLBRNG1", "obstacle3d", "mesh", "aquifer"]


@pytest.mark.parametrize("name", [*FAMILIES, "plate", "deblur", "CHENHARK", "BIGGSB1"])
def test_agrees_with_factorization(name):
    problem = gallery.get(name, 400 if name == "CHENHARK" else 2500)
    result, direct = problem.solve(method="multilevel"), problem.solve(linear_solver="superlu")
    assert result.success
    np.testing.assert_allclose(result.x, direct.x, atol=1e-6 * np.abs(direct.x).max())


@pytest.mark.parametrize("name", FAMILIES)
def test_steps_do_not_grow_with_the_mesh(name):
    for n in 10_000, 100_000:
        problem = gallery.get(name, n)
        result = problem.solve(method="multilevel")
        assert result.success
        assert gallery_error(problem, result.x) < 1e-9
        assert {step.method for step in result.history} == {"multilevel"}
        assert result.nit <= (12 if name == "mesh" else 5)
        assert result.stats.krylov_iterations <= (50 if name == "mesh" else 16)


def test_a_start_that_hovers_over_the_obstacle_is_brought_down():
    """With nothing in contact, the Newton correction is far too long."""
    t = np.arange(1, 201) / 201 - 0.5
    r = np.hypot(*np.meshgrid(t, t)).ravel()
    Q, q, lb = laplacian(200, 200), 0 * r, np.where(r < 0.3, 1 - 3 * r**2, -1)
    x = solve_qp(Q, q, lb=lb, linear_solver="superlu").x
    result = solve_qp(Q, q, lb=lb, x0=1.03 * x, method="multilevel")
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    assert result.nit <= 5


def test_a_loose_tolerance_costs_less_than_a_tight_one():
    problem = gallery.mesh(60_000)
    loose, tight = problem.solve(tol=1e-4), problem.solve()
    assert loose.success
    assert gallery_error(problem, loose.x) < 1e-4
    assert gallery_error(problem, tight.x) < 1e-9
    assert loose.stats.krylov_iterations < 0.7 * tight.stats.krylov_iterations


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("OBSTCLAL", "multilevel"),
        ("aquifer", "multilevel"),
        ("mesh", "multilevel"),
        ("plate", "multilevel"),
        ("deblur", "newton"),
        ("random_graph", "newton"),
    ],
)
def test_auto_takes_it_where_it_wins(name, method):
    problem = gallery.get(name, 12_000)
    result = problem.solve()
    assert (result.success, result.stats.method) == (True, method)
    assert gallery_error(problem, result.x) < 1e-9


@pytest.mark.parametrize("name", ["OBSTCLBL", "aquifer"])
def test_bits_do_not_depend_on_the_threads(name):
    problem = gallery.get(name, 90_000)
    assert np.array_equal(problem.solve(threads=1).x, problem.solve(threads=3).x)


@pytest.mark.parametrize("x0", [0.0, 1.0, -1e6, 1e100])
@pytest.mark.parametrize("name", ["OBSTCLAL", "aquifer"])
def test_any_start(name, x0):
    problem = gallery.get(name, 20_000)
    result = problem.solve(x0=x0)
    assert result.success
    assert gallery_error(problem, result.x) < 1e-9
    assert result.nit <= 10


def test_a_hierarchy_follows_nearby_values_and_refuses_distant_ones():
    matrix = laplacian(30, 30)
    hierarchy = hierarchy_of(matrix)
    fine, coarse = hierarchy.levels[:2]
    P = fine.p.scipy()
    for seed in range(3):
        D = sparse.diags_array(np.random.default_rng(seed).uniform(0.95, 1.05, 900))
        hierarchy.select(1, None, None)
        assert hierarchy.update(as_matrix("A", D @ matrix @ D))
        hierarchy.select(0, None, None)
        expected = P.T @ (D @ matrix @ D) @ P
        np.testing.assert_allclose(coarse.matrix.scipy().toarray(), expected.toarray(), atol=1e-12)
    assert not hierarchy.update(as_matrix("A", 2 * matrix))
    assert not hierarchy.update(as_matrix("A", laplacian(20, 45)))


def test_updated_coarse_rows_equal_a_fresh_galerkin_product():
    rng, matrix = np.random.default_rng(0), laplacian(30, 30)
    hierarchy = hierarchy_of(matrix)
    fine, coarse = hierarchy.levels[:2]
    free, shift = np.arange(900) > 300, np.zeros(900)
    for _ in range(4):
        free, shift = free ^ (rng.random(900) < 0.01), shift + (rng.random(900) < 0.01)
        hierarchy.select(0, shift, free)
        P = sparse.diags_array(np.float32(free * 4 / (4 + shift)), dtype=float) @ fine.p.scipy()
        expected = P.T @ (matrix + sparse.diags_array(shift)) @ P
        np.testing.assert_allclose(coarse.matrix.scipy().toarray(), expected.toarray(), atol=1e-12)


def hierarchy_of(matrix, threads=1):
    alive, pool = np.ones(matrix.shape[0], dtype=bool), ThreadPool(Work(threads=threads))
    return Hierarchy(as_matrix("A", matrix), alive, classical, pool)


def test_any_level_can_be_the_top_after_any_other():
    rng, matrix = np.random.default_rng(0), laplacian(20, 20)
    hierarchy = hierarchy_of(matrix)
    for top in 2, 1, 0, 2, 0, 1, 1, 3, 0:
        n, expected = hierarchy.levels[top].n, matrix.toarray()
        free, shift = rng.permutation(n) > 0, 1.0 * (rng.permutation(n) == 0)
        hierarchy.select(top, shift, free)
        for index, level in enumerate(hierarchy.levels):
            np.testing.assert_allclose(level.matrix.scipy().toarray(), expected, atol=1e-6)
            keep = np.ones(level.n)
            if index == top:
                keep = free * expected.diagonal() / (expected.diagonal() + shift)
                expected = expected + np.diag(shift)
            elif index > top:
                np.testing.assert_allclose(level.inverse * expected.diagonal(), level.keep, 1e-5)
            P = keep[:, None] * level.p.scipy().toarray()
            expected = P.T @ expected @ P


def test_restored_levels_have_the_diagonals_of_new_values():
    hierarchy = hierarchy_of(matrix := laplacian(20, 20))
    before = hierarchy.levels[2].diagonal.copy()
    assert hierarchy.update(as_matrix("A", 1.05 * matrix))
    hierarchy.restore()
    np.testing.assert_allclose(hierarchy.levels[2].diagonal, 1.05 * before)


@pytest.mark.parametrize("kind", ["ordered", "shuffled", "uneven"])
def test_coarse_rows_made_in_spans_equal_the_whole_product(kind):
    """The spans have narrow or wide windows of columns, or longer rows than the sample has."""
    matrix = sparse.csr_array(laplacian(190, 190))
    if kind == "uneven":
        matrix = sparse.csr_array(sparse.block_diag([laplacian(22, 22, 22), matrix]))
    if kind == "shuffled":
        order = np.random.default_rng(0).permutation(190**2)
        matrix = matrix[order][:, order]
    fine, coarse = hierarchy_of(matrix, threads=2).levels[:2]
    assert len(fine.coarse_spans) > 1
    P = fine.p.scipy().astype(float)
    assert abs(coarse.matrix.scipy() - P.T @ matrix @ P).max() < 1e-12


@pytest.mark.parametrize("shape", [(7, 9), (191, 191)])
def test_the_cycle_is_symmetric_and_contracts(shape):
    rng, matrix = np.random.default_rng(0), laplacian(*shape)
    hierarchy, n = hierarchy_of(matrix, threads=2), matrix.shape[0]
    free, shift = rng.random(n) < 0.9, rng.random(n) * (rng.random(n) < 0.3)
    (u, v), J = rng.standard_normal((2, n)) * free, matrix + sparse.diags_array(shift)
    with hierarchy.pool:
        hierarchy.select(0, shift, free)
        assert u @ hierarchy.cycle(0, v) == pytest.approx(v @ hierarchy.cycle(0, u), abs=1e-10)
        error = u - hierarchy.cycle(0, J @ u)
    assert error @ J @ error < 0.05 * (u @ J @ u)


def test_a_solve_loads_no_optional_library():
    script = (
        "import sys, sparsepwl; from sparsepwl import gallery; "
        "assert gallery.obstacle(10).solve().success and gallery.obstacle(100).solve().success; "
        "assert not {'pyamg', 'h5py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)

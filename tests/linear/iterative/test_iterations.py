"""The iterative back ends: how fast they converge, and when they give up."""

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.linear.iterative.krylov import Krylov, Pace
from sparsepwl.linear.multigrid.backend import Multigrid
from sparsepwl.linear.multigrid.classical import classical
from sparsepwl.linear.multigrid.hierarchy import Hierarchy
from sparsepwl.linear.protocol import Breakdown, OutOfTime, SlowConvergence, TooLarge, Work
from sparsepwl.problems.inputs import as_matrix
from tests.linear.systems import back_end, check_solve, convection, load, solve
from tests.reference import clip_error, laplacian, no_flux


def test_hierarchy_is_reused(monkeypatch):
    built, build = [], Hierarchy.__init__
    monkeypatch.setattr(Hierarchy, "__init__", lambda *given: built.append(1) or build(*given))
    T, b = 100 * laplacian(60, 60), np.random.default_rng(0).standard_normal(3600)
    result = pwl.solve(T, b, linear_solver="amg")
    assert result.success
    assert clip_error(T, b, 1, 0, np.inf, result.x) < 1e-8
    assert len(built) == 1 < result.nit


def test_early_solves_are_loose():
    Q, q = laplacian(40, 40), np.random.default_rng(0).standard_normal(1600)
    loose, tight = (
        pwl.solve_qp(Q, q, linear_solver="krylov", method=m) for m in ("auto", "newton")
    )
    assert loose.stats.krylov_iterations < 0.6 * tight.stats.krylov_iterations


def iteration(kind, array, budget=1000, definite=None):
    matrix = as_matrix("A", array)
    return kind(matrix, Work(), matrix.symmetric if definite is None else definite, budget)


@pytest.mark.parametrize(
    ("name", "array", "most"),
    [
        ("krylov", sparse.diags_array(10.0 ** np.linspace(-3, 3, 50)), 1),
        ("krylov", laplacian(30), 30),
        ("amg", laplacian(40, 40), 16),
        ("amg", abs(laplacian(20, 20)) + sparse.eye_array(400), 16),
        ("amg", convection(20) + 0.8 * sparse.eye_array(400), 16),
        ("multigrid", laplacian(40, 40), 14),
        ("multigrid", laplacian(12, 12, 12), 14),
    ],
)
def test_iterations_needed(name, array, most):
    linear, work = back_end(name, array)
    check_solve(linear, array)
    assert work.krylov_iterations <= most


@pytest.mark.parametrize(
    "array", [laplacian(60, 60), laplacian(60, 60) + 0.01 * sparse.triu(laplacian(60, 60))]
)
def test_an_iteration_gives_up_within_its_budget(array):
    linear, rhs = iteration(Krylov, array, 40), load(3600)
    with pytest.raises(SlowConvergence) as caught:
        solve(linear, rhs)
    assert linear.work.krylov_iterations < 40
    assert np.linalg.norm(array @ caught.value.partial - rhs) < np.linalg.norm(rhs)


def test_multigrid_gives_up_within_its_budget():
    array = laplacian(25, 25) @ laplacian(25, 25)
    linear = Multigrid(as_matrix("A", array), Work(), True, 20, classical)
    with pytest.raises(SlowConvergence):
        solve(linear, load(625))
    assert linear.work.krylov_iterations < 20


@pytest.mark.parametrize(
    ("budget", "digits", "lasts"), [(100, 0, 10), (100, 6, 60), (1000, 0, 500), (1000, 3, 750)]
)
def test_digits_buy_iterations(budget, digits, lasts):
    pace = Pace(1.0, budget)
    assert pace.keeps_up(100.0**-digits)
    assert pace.keeps_up(1.0, lasts - 3)  # a later rise takes nothing away
    assert not pace.keeps_up(1.0, 3)


@pytest.mark.parametrize("square", [-1.0, 0.0, np.inf, np.nan])
def test_a_senseless_residual_ends_the_iteration(square):
    with np.errstate(all="ignore"):
        assert not Pace(1.0, 100).keeps_up(np.float64(square))


@pytest.mark.parametrize("definite", [True, False])
def test_overflow_ends_the_iteration_with_a_finite_point(definite):
    linear = iteration(Krylov, laplacian(10), definite=definite)
    with pytest.raises(SlowConvergence) as caught, np.errstate(all="ignore"):
        solve(linear, np.full(10, 1e200))
    assert np.isfinite(caught.value.partial).all()


@pytest.mark.parametrize("entry", [0.0, -1.0])
def test_a_free_diagonal_entry_must_be_positive(entry):
    linear = iteration(Krylov, sparse.diags_array([2.0, entry]))
    with pytest.raises(Breakdown):
        linear.prepare(None, None)
    assert solve(linear, np.ones(2), free=np.array([True, False])).tolist() == [0.5, 0]


def test_gmres_takes_zeros_on_the_diagonal():
    array = np.array([[0.0, 1], [-2, 1]])
    check_solve(iteration(Krylov, array), array)


def test_amg_solves_a_singular_consistent_system():
    array = no_flux(8, 8)
    rhs = array @ load(64)
    x = solve(back_end("amg", array)[0], rhs)
    np.testing.assert_allclose(x - x.mean(), load(64) - load(64).mean(), atol=1e-9)
    assert np.abs(x).max() < 5


def test_amg_gives_up_on_a_hierarchy_that_overflows():
    array = sparse.diags_array([-1e200, 1e-200, 2e200], offsets=[-1, 0, 1], shape=(300, 300))
    with pytest.raises(SlowConvergence), np.errstate(all="ignore"):
        solve(back_end("amg", array)[0], load(300))


def test_amg_refuses_what_32_bit_indices_cannot_hold():
    matrix = as_matrix("A", laplacian(5))
    matrix.nnz = 2**31
    with pytest.raises(TooLarge):
        Multigrid(matrix, Work(), True, 10, classical)


def test_multigrid_stops_coarsening_before_the_levels_fill_in():
    rng = np.random.default_rng(0)
    ends = rng.integers(3000, size=(2, 12_000))
    edges = sparse.csr_array((np.ones(12_000), tuple(ends)), shape=(3000, 3000))
    edges += edges.T
    array = sparse.csr_array(sparse.diags_array(edges.sum(axis=1) + 0.1) - edges)
    linear, _ = back_end("multigrid", array)
    check_solve(linear, array)
    assert sum(len(level.matrix.values) for level in linear.hierarchy.levels) <= 6 * array.nnz


def test_gmres_gives_up_when_a_product_overflows():
    array = sparse.diags_array([1e150, 1e-160, -1e150], offsets=[-1, 0, 1], shape=(9, 9))
    with pytest.raises(SlowConvergence) as caught, np.errstate(all="ignore"):
        solve(iteration(Krylov, array, definite=False), load(9))
    assert np.isfinite(caught.value.partial).all()


def test_multigrid_adds_no_level_that_is_hardly_smaller():
    star = np.diag([1.1] * 10 + [10.1])
    star[-1, :-1] = star[:-1, -1] = -1
    array = sparse.csr_array(sparse.block_diag([sparse.csr_array(star)] * 20))
    linear, _ = back_end("multigrid", array)
    check_solve(linear, array)
    assert len(linear.hierarchy.levels) == 1


def test_multigrid_leaves_out_a_coarse_function_without_energy():
    array = no_flux(2) + sparse.diags_array([0, 2.0**-51])  # singular up to rounding
    linear, _ = back_end("multigrid", array)
    linear.prepare(None, None)
    coarsest = linear.hierarchy.levels[-1]
    assert coarsest.diagonal.item() > 0
    assert not coarsest.inverse.any()


def test_multigrid_stops_building_at_the_deadline():
    linear, work = back_end("multigrid", laplacian(15, 15))
    work.deadline = 0.0
    with pytest.raises(OutOfTime):
        linear.prepare(None, None)

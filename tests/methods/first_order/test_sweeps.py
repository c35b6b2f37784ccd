"""Gauss–Seidel sweeps as first steps and as a preconditioner, and the convexity check."""

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl import solve_lcp, solve_qp
from sparsepwl.cli import main
from tests.linear.systems import back_end, load, solve
from tests.linear.test_contract import check_contract
from tests.meshes import convection, violation
from tests.planted import ROUTES, plant
from tests.problems.test_scales import penalties, scaled_unknowns, unequal_blocks
from tests.reference import box_error, laplacian

pytestmark = pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")


def test_the_back_end():
    check_contract("krylov", laplacian(20, 25))
    linear, work = back_end("krylov", laplacian(30, 30))
    solve(linear, load(900))
    assert work.krylov_iterations < 60


@pytest.mark.parametrize("change", [scaled_unknowns, unequal_blocks, penalties])
@pytest.mark.parametrize("route", ["plate", "krylov"])
def test_planted_solutions(route, change):
    rng = np.random.default_rng(1)
    problem, _ = change(rng, plant(rng, ROUTES[route](rng), "solve_qp"))
    result = problem.solve()
    assert result.success
    assert problem.error(result.x) < 1e-8


def test_the_first_steps_save_factorizations():
    Q, q = laplacian(30, 30), load(900)
    result = pwl.solve_qp(Q, q, ub=3.0, l1=0.1)
    assert result.success
    assert box_error(Q, q + 0.1, 0, 3, result.x) < 1e-9
    assert result.stats.factorizations <= 2


def hard_beside_its_free_blocks(least):
    """A plate whose least eigenvalue is about `least`, and a solution that is half zeros."""
    plate = laplacian(40, 40) @ laplacian(40, 40)
    Q = sparse.csr_array(plate + (least - 1.377e-4) * sparse.eye_array(1600))
    z = load(1600) - 0.3
    return Q, np.maximum(-z, 0) - Q @ np.maximum(z, 0), np.maximum(z, 0)


def test_an_assumption_of_convexity_saves_the_factor():
    Q, q, x = hard_beside_its_free_blocks(1e-5)
    checked, assumed = pwl.solve_qp(Q, q), pwl.Solver.qp(Q, assume_convex=True).solve(q)
    assert checked.stats.factorizations > assumed.stats.factorizations == 0
    np.testing.assert_allclose([checked.x, assumed.x], [x, x], atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"linear_solver": "krylov"}], ids=str)
def test_an_assumption_of_convexity_holds_for_one_call(options):
    Q, q, _ = hard_beside_its_free_blocks(-1e-3)
    solver = pwl.Solver.qp(Q, **options)
    assert solver.solve(q, assume_convex=True).success
    assert solver.solve(q).status == "not_convex"


def test_assume_convex_with_constraints_and_on_the_command_line(tmp_path):
    Q, q = np.array([[1.0, 2], [2, 1]]), np.array([-1.0, 1])
    rows = {"constraints": ([1, 1], None, 5)}
    assert pwl.solve_qp(Q, q, **rows).status == "not_convex"
    assert pwl.solve_qp(Q, q, **rows, assume_convex=True).x == pytest.approx([1, 0])
    with pytest.raises(pwl.InputError, match="True or False"):
        pwl.solve_qp(Q, q, assume_convex="no")
    np.savez(tmp_path / "p.npz", Q=Q, q=q)
    assert main(["qp", str(tmp_path / "p.npz")]) == 1
    assert main(["qp", str(tmp_path / "p.npz"), "--assume-convex"]) == 0


def test_damped_sweeps_solve_convection_between_bounds():
    A, q = convection(100)
    result = solve_lcp(A, q, ub=1.0)
    assert (result.status, result.stats.method) == ("solved", "underrelaxation")
    assert result.stats.factorizations <= 2
    assert violation(A, q, result.x, 0.0, 1.0) < 1e-12


def test_gradient_steps_finish_the_central_path_on_wide_plateaus(monkeypatch):
    monkeypatch.setattr(
        "sparsepwl.methods.first_order.accelerated._BATCH", 20
    )  # as if the picture were larger
    m, rng = 66, np.random.default_rng(0)
    step = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(m - 1, m))
    D = sparse.vstack([sparse.kron(step, sparse.eye(m)), sparse.kron(sparse.eye(m), step)])
    image = (np.arange(m * m) > m * m / 2) + 0.1 * rng.standard_normal(m * m)
    Q, q = sparse.csr_array(D @ D.T), -(D @ image)
    result = solve_qp(Q, q, lb=-1, ub=1)
    methods = [step.method for step in result.history]
    assert result.success
    assert methods[methods.index("interior") :].count("accelerated") > 0
    assert violation(Q, q, result.x, -1, 1) < 1e-11

"""Matrices from applications: the answers, the method that `auto` takes, and the work it needs."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import sparsepwl as pwl
from bench import families
from bench.accuracy import judge


def solve(problem, **options):
    A, q = problem.A, problem.q
    if problem.weights is not None:
        return pwl.solve(A, -q, **options)
    function = pwl.solve_lcp if abs(A - A.T).max() else pwl.solve_qp
    return function(A, q, lb=problem.lb, ub=problem.ub, **options)


def methods(result):
    return {step.method for step in result.history}


def build(name, n, variant):
    if name in ("contact2d", "contact3d", "hexahedra", "anisotropic", "biharmonic"):
        pytest.importorskip("skfem")
    return getattr(families, name)(n, variant)


@pytest.mark.parametrize(
    ("name", "variant", "sizes", "steps", "iterations"),
    [
        ("convection", 1, (10_000, 90_000), 7, 26),
        ("convection", 3, (10_000, 90_000), 9, 40),
        ("transport", 2, (10_000, 40_000), 7, 28),
        ("basket_put", 0, (10_000, 90_000), 6, 20),
        ("basket_put", 1, (10_000,), 7, 26),
        ("contact2d", 0, (10_000, 40_000), 7, 55),
        ("contact2d", 2, (10_000,), 8, 70),
        ("contact3d", 0, (24_000,), 6, 60),
        ("hexahedra", 0, (30_000,), 5, 20),
        ("anisotropic", 0, (10_000, 40_000), 8, 55),
    ],
)
def test_multilevel_work_does_not_grow_with_the_mesh(name, variant, sizes, steps, iterations):
    # A plane body of these sizes is cheaper to factor, so by default it is condensed.
    method = "multilevel" if name == "contact2d" else "auto"
    for n in sizes:
        problem = build(name, n, variant)
        result = solve(problem, method=method)
        assert (result.success, result.stats.method) == (True, "multilevel")
        assert judge(problem, result.x).residual < 1e-12
        assert (result.stats.linear_solver, result.stats.factorizations) == ("amg", 0)
        assert result.nit <= steps
        assert result.stats.krylov_iterations <= iterations


@pytest.mark.parametrize("shape", ["bounds", "clip", "curve"])
@pytest.mark.parametrize("name", ["convection", "basket_put", "contact2d"])
def test_multilevel_finds_a_planted_solution_for_every_phi(name, shape):
    A = build(name, 2500, 2).A
    A = A / A.diagonal().mean()
    u = spsolve(sparse.csc_array(A), A.diagonal())
    u = 3 * u / u.max() - 1
    if shape == "bounds":
        x = np.clip(u, 0, 1)
        result = pwl.solve_lcp(A, 0.01 * (x - u) - A @ x, ub=1, method="multilevel")
    elif shape == "clip":
        x, b = u, 0.01 * np.clip(u, 0, 1) + A @ u
        result = pwl.solve(A, b, weights=0.01, clip=(0, 1), method="multilevel")
    else:  # melting, where u is the enthalpy
        x, phi = u - np.clip(u, 0, 1), pwl.PiecewiseLinear([-1, 0, 0, 1], [-1, 0, 1, 2])
        result = pwl.solve(A, 0.01 * u + A @ x, weights=0.01, phi=phi, method="multilevel")
    assert (result.success, result.history[0].method) == (True, "multilevel")
    assert result.stats.linear_solver == "amg"
    np.testing.assert_allclose(result.x, x, atol=1e-8)


def test_a_nonsymmetric_time_step_starts_from_the_last():
    problem = families.basket_put(10_000, 0)
    first = solve(problem)
    cold, warm = (
        pwl.solve_lcp(problem.A, -first.x, lb=problem.lb, x0=x0) for x0 in (None, first.x)
    )
    assert cold.success
    assert methods(warm) == {"multilevel"}
    np.testing.assert_allclose(warm.x, cold.x, atol=1e-10)


@pytest.mark.parametrize("l1", [0.0, 0.01])
def test_total_variation_needs_no_safeguard(l1):
    problem = families.total_variation(9000, 1)
    result = solve(problem, l1=l1)
    assert result.success
    assert methods(result) == {"accelerated"}
    assert result.nit <= 12
    v = result.x - (problem.A @ result.x + problem.q)
    shrunk = np.clip(v - np.clip(v, -l1, l1), problem.lb, problem.ub)
    np.testing.assert_allclose(result.x, shrunk, atol=1e-12)


def test_biharmonic_weights_go_straight_to_the_interior_method():
    problem = build("biharmonic", 8100, 1)
    result = solve(problem)
    assert (result.success, result.history[0].method) == (True, "interior")
    assert judge(problem, result.x).residual < 1e-12
    assert result.stats.factorizations <= 30


@pytest.mark.parametrize("l1", [0.0, 0.5])
def test_a_kernel_machine_takes_few_factorizations(l1):
    problem = families.kernel_machine(1500, 0)
    result = pwl.solve_qp(problem.A, problem.q - l1, ub=problem.ub, l1=l1)
    assert (result.success, result.history[0].method) == (True, "relaxation")
    assert judge(problem, result.x).residual < 1e-12
    assert result.stats.factorizations <= 4

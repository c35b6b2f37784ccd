"""The distributed answers are the serial ones."""

import doctest

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse

import sparsepwl as pwl
from bench import families
from bench.accuracy import judge
from sparsepwl import gallery
from sparsepwl.interop import petsc
from tests import reference
from tests.mpi import spread
from tests.mpi.spread import WORLD, assert_same, whole
from tests.planted import ROUTES, plant
from tests.problems.test_scales import penalties, unequal_blocks, warm_beside_a_heavy_block

#: `tol` bounds the residual. The error is up to the condition number times larger.
TIGHT = 1e-14
SIZES = {
    "aquifer": 4000,
    "biggsb1": 500,
    "chenhark": 60,
    "cvxbqp1": 1000,
    "deblur": 900,
    "journal_bearing": 4000,
    "laplacian": 4000,
    "mesh": 3000,
    "obstacle": 4000,
    "obstacle3d": 4000,
    "obstclbl": 4000,
    "paper": 100,
    "pentdi": 1000,
    "plate": 400,
    "random_graph": 3000,
    "torsion": 4000,
}
SPD = [
    "494_bus.mtx",
    "LFAT5000.mat",
    "Muu.mat",
    "bcsstk01.rb",
    "bcsstk02.rsa",
    "bcsstk13.mtx",
    "bcsstk14.mtx",
    "bcsstk18.mtx",
    "bcsstk38.mat",
    "bcsstm25.mtx",
    "bodyy6.mat",
    "fv3.mat",
    "gr_30_30.mtx",
    "mesh3e1.mtx",
    "nos7.mtx",
    "s3rmt3m3.mtx.gz",
    "shallow_water1.mat",
]


@pytest.mark.parametrize("name", SIZES)
def test_gallery(name):
    problem = gallery.get(name, SIZES[name])
    serial, result = problem.solve(), spread.solve_gallery(problem)
    assert_same(result, serial.x)
    assert result.residual <= 1e-12
    assert result.fun == (serial.fun and pytest.approx(serial.fun, rel=1e-9))


@pytest.mark.parametrize("kind", ["qp", "pwl"])
@pytest.mark.parametrize("name", SPD)
def test_real_matrices(shared_data, name, kind):
    A = pwl.io.read_matrix(shared_data / "matrices" / name)
    load = np.sqrt(A.diagonal()) * np.random.default_rng(0).standard_normal(A.shape[0])
    if kind == "qp":
        serial, result = pwl.solve_qp(A, load), spread.solve_qp(A, load, tol=TIGHT)
        assert reference.scaled_error(A, load, 0, np.inf, whole(result.x)) <= 1e-12
    else:
        T = A / np.median(A.diagonal())
        serial, result = pwl.solve(T, load), spread.solve(T, load, tol=TIGHT)
    # At its condition number of 2e9, two answers with residuals of 1e-16 differ by 3e-9.
    assert_same(result, serial.x, 1e-8 if name == "nos7.mtx" else 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_small_problems_against_enumeration(seed):
    """With so few rows, ranks often have none, or none that is free."""
    rng = np.random.default_rng(seed)
    n = 1 + seed % 5
    q, (lb, ub) = rng.standard_normal(n), reference.random_bounds(rng, n)
    Q = reference.random_matrix(rng, "spd", n)
    assert_same(spread.solve_qp(Q, q, lb, ub), next(reference.enumerate_solutions(Q, q, lb, ub)))
    T, weights = reference.random_matrix(rng, "m" if seed % 2 else "positive", n), rng.random(n)
    expected = next(reference.enumerate_solutions(T, q, lb, ub, weights))
    assert_same(spread.solve(T, -q, weights, lb, ub), expected)


@pytest.mark.parametrize("idle", [0, -1])
@pytest.mark.parametrize("name", ["obstacle", "aquifer", "plate"])
def test_a_rank_without_rows(name, idle):
    problem = gallery.get(name, SIZES[name])
    assert_same(spread.solve_gallery(problem, idle=idle), problem.solve().x)


@pytest.mark.parametrize("fixed", [False, True])
def test_a_rank_without_free_unknowns(fixed):
    Q = reference.laplacian(60, 60)
    q = np.where(np.arange(3600) < 1000, -1e-3, 1.0)
    ub = np.where((q > 0) & fixed, 0.0, np.inf)
    result = spread.solve_qp(Q, q, ub=ub)
    assert_same(result, pwl.solve_qp(Q, q, ub=ub).x)
    assert WORLD.rank == 0 or result.active_mask.all()


def test_no_unknown_is_free_or_there_is_none():
    result = spread.solve_qp(reference.laplacian(60, 60), np.ones(3600))
    assert result.success
    assert not whole(result.x).any()
    assert spread.solve_qp(sparse.csr_array((0, 0)), []).x.size == 0


@pytest.mark.parametrize("linear_solver", ["auto", "amg", "krylov"])
@pytest.mark.parametrize("method", ["auto", "newton", "multilevel", "interior"])
@pytest.mark.parametrize("name", ["obstacle", "aquifer"])
def test_every_method_and_back_end(name, method, linear_solver):
    problem = gallery.get(name, 600)
    result = spread.solve_gallery(problem, method=method, linear_solver=linear_solver)
    assert_same(result, problem.solve().x)
    assert method == "auto" or result.stats.method == method
    expected = {"auto": "", "amg": "hypre", "krylov": "jacobi"}[linear_solver]
    assert result.stats.linear_solver.endswith(expected)


@pytest.mark.parametrize("name", ["obstacle", "obstclbl", "aquifer"])
@pytest.mark.parametrize("n", [2500, 40_000])
def test_steps_do_not_grow_with_the_mesh(name, n):
    problem = gallery.get(name, n)
    result = spread.solve_gallery(problem)
    assert (result.status, result.stats.method) == ("solved", "multilevel")
    assert reference.gallery_error(problem, whole(result.x)) < 1e-9
    assert result.nit <= 6


def test_steps_stay_few_wherever_the_origin_lies():
    problem = gallery.get("mesh", 15_000)
    Q, lb = problem.matrix, problem.lb - 2.0
    result = spread.solve_qp(Q, problem.vector + Q @ np.full(problem.n, 2.0), lb)
    assert_same(result, problem.solve().x - 2.0)
    assert result.nit <= 10


@pytest.mark.parametrize("n", [2500, 40_000])
def test_the_nested_start_serves_convection(n):
    problem = families.transport(n, 3)
    result = spread.solve(problem.A, -problem.q)
    assert (result.status, result.stats.method) == ("solved", "multilevel")
    assert judge(problem, whole(result.x)).residual < 1e-12
    assert result.nit <= 7


def test_a_nonsymmetric_system():
    T = 0.1 * reference.laplacian(60, 60) + 0.03 * (sparse.eye(3600) - sparse.eye(3600, k=-1))
    b = np.sin(np.arange(3600) / 300)
    result = spread.solve(T, b)
    assert_same(result, pwl.solve(T, b).x)
    assert result.stats.linear_solver.startswith("gmres")


def test_a_missing_diagonal_and_singular_components():
    T = sparse.block_diag([reference.no_flux(50, 50), *[reference.no_flux(2)] * 50, [[0.0]]])
    T = sparse.csr_array(T)
    T.eliminate_zeros()
    b = 0.3 + np.sin(np.arange(T.shape[0]) / 200) * (np.arange(T.shape[0]) < 2500)
    assert_same(spread.solve(T, b), pwl.solve(T, b).x)


def test_the_result_is_the_usual_one():
    problem = gallery.get("obstclbl", 900)
    serial, result = problem.solve(), spread.solve_gallery(problem)
    assert isinstance(result, pwl.Result)
    assert result.x.getOwnershipRange() == (spread.share(900).start, spread.share(900).stop)
    assert np.array_equal(whole(result.active_mask), serial.active_mask)
    assert np.allclose(whole(result.dual), serial.dual, rtol=0, atol=1e-11)
    assert len(set(WORLD.allgather((result.nit, result.residual, result.fun)))) == 1
    assert spread.solve_gallery(problem, x0=result).nit == 0
    assert spread.solve_gallery(problem, x0=result.x).nit == 0
    assert np.array_equal(whole(spread.solve_gallery(problem).x), whole(result.x))


def test_tol_means_what_it_does_in_one_process():
    problem = gallery.get("obstacle", 900)
    result = spread.solve_gallery(problem, tol=1e-4)
    A, q, x = problem.matrix, problem.vector, whole(result.x)
    gradient = A @ x + q
    errors = np.maximum(gradient * (x > problem.lb), -gradient * (x < problem.ub))
    terms = abs(A) @ abs(x) + abs(q) + 1e-300
    assert 1e-12 < result.residual == pytest.approx(max(errors / terms))
    assert result.residual <= 1e-4


@pytest.mark.parametrize("change", [penalties, unequal_blocks, warm_beside_a_heavy_block])
@pytest.mark.parametrize("route", ["grid", "multilevel"])
@pytest.mark.parametrize("door", ["solve", "solve_qp"])
def test_a_heavy_row_excuses_no_other(door, route, change):
    rng = np.random.default_rng(0)
    problem, options = change(rng, plant(rng, ROUTES[route](rng), door))
    options = {name: spread.vec(value) for name, value in options.items()}
    if door == "solve":
        data = problem.A, -problem.q, problem.weights, problem.lb, problem.ub
    else:
        data = problem.A, problem.q, problem.lb, problem.ub
    result = getattr(spread, door)(*data, **options)
    assert result.success
    assert problem.error(whole(result.x)) < 1e-7


@pytest.mark.parametrize("kind", ["aij", "baij", "sbaij", "dense"])
def test_other_matrix_types_are_read_and_left_alone(kind):
    Q, q = reference.laplacian(6, 6), np.sin(np.arange(36))
    mat, load = spread.mat(Q), spread.vec(q)
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    mat = mat.convert(kind, PETSc.Mat())
    before = mat.norm()
    assert_same(petsc.solve_qp(mat, load), pwl.solve_qp(Q, q).x)
    assert (mat.norm(), mat.getType()[3:]) == (before, kind)
    assert np.array_equal(whole(load), q)


def test_petsc_infinity_is_no_bound():
    Q, q = reference.laplacian(8, 8), np.sin(np.arange(64))
    result = spread.solve_qp(Q, q, PETSc.NINFINITY, np.full(64, PETSc.INFINITY), method="interior")
    assert_same(result, np.linalg.solve(Q.toarray(), -q))


def test_a_communicator_of_its_own():
    Q = reference.laplacian(5 + WORLD.rank)
    mat = PETSc.Mat().createAIJ(Q.shape, csr=(Q.indptr, Q.indices, Q.data), comm=PETSc.COMM_SELF)
    q = np.cos(np.arange(Q.shape[0]))
    result = petsc.solve_qp(mat, PETSc.Vec().createWithArray(q, comm=PETSc.COMM_SELF))
    assert np.allclose(result.x.array_r, pwl.solve_qp(Q, q).x, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"pc_type": "gamg"}, "cg+gamg"),
        ({"ksp_type": "gmres", "pc_type": "asm"}, "gmres+asm"),
        ({"ksp_type": "minres", "pc_type": "sor"}, "minres+sor"),
        ({"ksp_type": "preonly", "pc_type": "redundant"}, "preonly+redundant"),
        ({"pc_hypre_boomeramg_coarsen_type": "Falgout"}, "cg+hypre"),
    ],
)
def test_the_options_database_chooses_the_inner_solver(settings, name):
    problem = gallery.get("obstacle", 3000)
    with spread.petsc_options(**settings):
        before = PETSc.Options().getAll()
        result = spread.solve_gallery(problem)
        assert PETSc.Options().getAll() == before
    assert_same(result, problem.solve().x)
    assert result.stats.linear_solver == name


def test_the_docstring_examples():
    failed, tried = doctest.testmod(petsc)
    assert tried
    assert not failed

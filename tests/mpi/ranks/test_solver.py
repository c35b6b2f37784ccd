"""Time steps, curves and l1 terms, against the serial answers."""

import warnings

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse

import sparsepwl as pwl
from sparsepwl import gallery
from sparsepwl.interop import petsc
from sparsepwl.interop.petsc._ksp import Ksp
from tests import reference
from tests.mpi import spread
from tests.mpi.spread import LAST, WORLD, assert_same, mat, share, vec, whole

A, LOAD = sparse.csr_array(reference.laplacian(6, 6)), np.sin(np.arange(36))
MELT = pwl.PiecewiseLinear([-1, 0, 0, 1], [-1, 0, 0.5, 2])
METHODS = "auto", "newton", "interior", "multilevel"


@pytest.fixture
def set_ups(monkeypatch):
    """An entry for each preconditioner that is set up."""
    calls, original = [], Ksp._set_up
    monkeypatch.setattr(Ksp, "_set_up", lambda self: calls.append(1) or original(self))
    return calls


@pytest.mark.parametrize(("points", "idle"), [(12, None), (12, 0), (48, None)])
def test_stefan_steps(points, idle):
    problem = gallery.stefan(points)
    with petsc.Solver.pwl(mat(problem.matrix, idle), phi=problem.phi) as solver:
        mine = problem
        for step in 0.01, 0.01, 0.02, 0.02:  # each of the two goes on from its own answers
            x = problem.solve().x
            assert_same(result := solver.solve(vec(mine.vector, idle)), x)
            problem, mine = (
                gallery.stefan(points, previous=each.vector - each.matrix @ y, step=step)
                for each, y in ((problem, x), (mine, whole(result.x)))
            )
            solver.update(mat(mine.matrix, idle))
    assert 0 < (x > 0).sum() < len(x)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("idle", [None, 0])
@pytest.mark.parametrize("cost", [0.4, 0.6 * (np.arange(36) < 9)])
def test_l1(method, idle, cost):
    serial = pwl.solve_qp(A, LOAD, lb=None, ub=0.2, l1=cost)
    result = spread.solve_qp(A, LOAD, None, 0.2, idle, l1=vec(cost, idle), method=method)
    assert_same(result, serial.x)
    assert result.fun == pytest.approx(serial.fun)
    assert (serial.x == 0).any()
    assert np.array_equal(whole(result.x) == 0, serial.x == 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("idle", [None, 0])
@pytest.mark.parametrize("points", [4, 30])
def test_a_curve_for_each_row(method, idle, points):
    """The first rows have only jumps and the last only slopes, so the ranks see different kinds."""
    k = np.arange(points) - points // 2
    xs, ys = np.tile(k / points, (36, 1)), np.outer(1 + np.arange(36) / 9, k / points)
    xs[:18], ys[:18] = (k + 1) // 2 / points, k // 2 / points
    weights = 1.0 * (np.arange(36) != 30)
    serial = pwl.solve(A, LOAD, phi=pwl.PiecewiseLinear(xs, ys), weights=weights)
    own = pwl.PiecewiseLinear(xs[share(36, idle)], ys[share(36, idle)])
    assert_same(spread.solve(A, LOAD, weights, idle=idle, phi=own, method=method), serial.x)


@pytest.mark.parametrize("method", METHODS)
def test_ranks_with_curves_of_different_lengths(method):
    x = np.linspace(-1, 1, 30 if LAST else 2)
    result = spread.solve(A, LOAD, phi=pwl.PiecewiseLinear(x, 2 * x), method=method)
    assert_same(result, np.linalg.solve(A.toarray() + 2 * np.eye(36), LOAD))


def test_keywords_hold_for_one_call_and_starts_are_warm():
    cost, Q = vec(np.full(36, 0.3)), mat(A)
    with petsc.Solver.qp(Q, l1=cost, lb=None) as solver:
        cost.set(9.0)
        Q.zeroEntries()
        expected = pwl.solve_qp(A, LOAD, l1=0.3, lb=None).x
        assert_same(first := solver.solve(vec(LOAD)), expected)
        first.x.set(5.0)
        assert solver.solve(vec(LOAD)).nit == 0
        assert solver.solve(vec(LOAD), x0=None).nit == first.nit > 0
        assert_same(solver.solve(vec(LOAD), l1=0.0), np.linalg.solve(A.toarray(), -LOAD))
        ub = np.where(np.arange(36) >= WORLD.bcast(share(36).start, WORLD.size - 1), 0.0, np.inf)
        capped = solver.solve(vec(LOAD), **({"ub": 0.0} if LAST else {}))
        assert_same(capped, pwl.solve_qp(A, LOAD, l1=0.3, lb=None, ub=ub).x)
        assert_same(solver.solve(vec(LOAD)), expected)


def test_lcp_through_updates_of_values_symmetry_and_pattern():
    wide = A + 0.1 * sparse.eye_array(36, k=20)
    with petsc.Solver.lcp(mat(A), ub=0.2) as solver:
        for M in A, 2 * A, A + 0.5 * sparse.triu(A, 1), wide, A:
            solver.update(mat(M))
            assert_same(solver.solve(vec(LOAD)), pwl.solve_lcp(M, LOAD, ub=0.2).x)


def test_the_hierarchy_is_kept_while_it_serves(set_ups):
    T, b = sparse.csr_array(reference.laplacian(30, 30)), np.ones(900)
    scales = sparse.diags_array(10.0 ** np.random.default_rng(0).uniform(-2, 2, 900))
    with petsc.Solver.pwl(mat(T), weights=0.01, linear_solver="amg") as solver:
        solver.solve(vec(b))
        for matrix, kept in (T, True), (1.05 * T, True), (scales @ T @ scales, False):
            set_ups.clear()
            solver.update(mat(matrix))
            assert_same(solver.solve(vec(b := b + 1)), pwl.solve(matrix, b, weights=0.01).x, 1e-7)
            assert bool(set_ups) != kept


def test_convexity_is_checked_again_for_new_values_and_new_unknowns():
    def blocks(coupling):
        return mat(sparse.block_diag([np.eye(4), [[1, coupling], [coupling, 1]]]))

    q = vec(np.ones(6))
    with warnings.catch_warnings(), petsc.Solver.qp(blocks(0.5)) as solver:
        warnings.simplefilter("ignore")
        assert solver.solve(q).success
        solver.update(blocks(2.0))
        assert solver.solve(q, ub=vec([1, 1, 1, 1, 1, 0])).success
        assert solver.solve(q).status == "not_convex"


def fail(step):
    raise pwl.InputError("from the callback")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: s.solve(vec(np.append(LOAD[1:], np.nan))), "is NaN"),
        (lambda s: s.solve(vec(LOAD), phi=3 if LAST else MELT), "must be a PiecewiseLinear"),
        (lambda s: s.solve(vec(LOAD), phi=pwl.PiecewiseLinear([[0, 1]] * 37, [0, 1])), "37 curves"),
        (lambda s: s.solve(vec(LOAD), **({"l1": 1} if LAST else {})), "l1 is not an option"),
        (lambda s: s.solve(vec(LOAD), linear_solver="amg"), "is fixed"),
        (lambda s: s.solve(vec(-LOAD), callback=fail if LAST else None), "from the callback"),
        (lambda s: s.update(mat(np.eye(35))), "keep its shape"),
        (lambda s: s.update(mat(sparse.diags_array(np.append(LOAD[1:], np.inf)))), "infinite"),
        (lambda s: s.update([mat(A), None][LAST]), "must be a PETSc Mat"),
    ],
)
def test_bad_input_raises_on_every_rank_and_does_no_harm(call, cause):
    with petsc.Solver.pwl(mat(A), phi=MELT) as solver:
        solver.solve(vec(2 * LOAD))
        with pytest.raises(pwl.InputError, match=cause):
            call(solver)
        assert_same(solver.solve(vec(LOAD)), pwl.solve(A, LOAD, phi=MELT).x)


@pytest.mark.skipif(WORLD.size == 1, reason="one rank cannot disagree")
def test_ranks_that_disagree():
    with pytest.raises(pwl.InputError, match="phi must be given on every rank"):
        spread.solve(A, LOAD, phi=MELT if LAST else None)
    with pytest.raises(pwl.InputError, match="assume_convex must be given on every rank"):
        spread.solve_qp(A, LOAD, assume_convex=LAST)
    with petsc.Solver.qp(mat(A)) as solver:
        with pytest.raises(pwl.InputError, match="keep its layout"):
            solver.update(mat(A, idle=0))
        alone = PETSc.Mat().createAIJ(36, nnz=1, comm=PETSc.COMM_SELF)
        alone.assemble()
        with pytest.raises(pwl.InputError, match="keep its communicator"):
            solver.update(alone)


def test_destroy_releases_its_own_objects_only():
    T = mat(A)
    solver = petsc.Solver.pwl(T)
    first = solver._driver.matrix.mat
    solver.update(T)
    result, linear = solver.solve(vec(LOAD)), solver._driver._linear
    held = [linear._ksp, linear._system, linear.matrix.mat, *linear._vectors]
    assert all(held)
    solver.destroy()
    solver.destroy()
    assert not any([first, *held])
    assert_same(petsc.solve(T, vec(LOAD)), whole(result.x))
    with pytest.raises(pwl.InputError, match="destroyed"):
        solver.solve(vec(LOAD))

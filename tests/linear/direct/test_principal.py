"""Factors of principal blocks, which are read from the whole matrix."""

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.core.matrix import SparseMatrix
from sparsepwl.kernels.ldl import Analysis, Factor
from sparsepwl.linear.direct import supernodes
from sparsepwl.linear.protocol import Breakdown, OutOfTime, Work
from sparsepwl.strategy.structure import sparse_cholesky
from tests.reference import clip_error, laplacian


def principal_of(A):
    return sparse_cholesky()(SparseMatrix(A), Work(), True)


def mesh(*sides):
    return sparse.csr_array(laplacian(*sides)).sorted_indices()


@pytest.mark.parametrize("sides", [(300,), (15, 15), (11, 11, 11)])
def test_each_block_is_solved_and_an_indefinite_one_is_refused(sides):
    A, rng = mesh(*sides), np.random.default_rng(0)
    principal, n = principal_of(A), A.shape[0]
    for share in 0.05, 0.5, 0.97, 1.0, 0.8:
        free, shift, rhs = rng.random(n) < share, rng.random(n), rng.standard_normal(n)
        free[0] = True
        with pytest.raises(Breakdown):
            principal.prepare(-2 * A.diagonal() * (np.arange(n) == 0), free)
        right = np.zeros(n)
        right[free] = np.linalg.solve((A.toarray() + np.diag(shift))[free][:, free], rhs[free])
        principal.prepare(shift, free)
        np.testing.assert_allclose(principal.solve(rhs, rhs), right, rtol=0, atol=1e-11)


def test_a_small_matrix_is_ordered_only_if_its_own_numbering_fills_in():
    band, shuffle = mesh(20, 20), np.random.default_rng(0).permutation(400)
    for A, ordered in (band, False), (band[shuffle][:, shuffle].sorted_indices(), True):
        (principal := principal_of(A)).prepare(None, None)
        assert ("_order" in vars(principal)) == ordered


@pytest.mark.cholmod
@pytest.mark.parametrize("linear_solver", ["auto", "cholmod"])
def test_cholmod_itself_factors_when_it_is_asked_for(monkeypatch, linear_solver):
    from sparsepwl.linear.direct.cholmod import _Factor

    calls, factorize = [], _Factor.factorize
    monkeypatch.setattr(_Factor, "factorize", lambda *given: calls.append(factorize(*given)))
    T, b = mesh(20, 20), np.sin(np.arange(400))
    result = pwl.solve(T, b, linear_solver=linear_solver)
    assert (result.status, result.stats.linear_solver) == ("solved", "cholmod")
    assert clip_error(T, b, 1, 0, np.inf, result.x) < 1e-9
    assert len(calls) == (linear_solver == "cholmod") * result.stats.factorizations


def test_an_analysis_that_gave_up_makes_no_factor():
    A, order = mesh(10, 10), np.arange(100, dtype=np.int32)
    pattern = A.indptr.astype(np.int32), A.indices.astype(np.int32)
    counts = np.count_nonzero(np.linalg.cholesky(A.toarray()), axis=0) - 1
    assert Analysis(*pattern, order, counts @ counts).flops == counts @ counts
    with pytest.raises(ValueError, match="fit"):
        Factor(Analysis(*pattern, order, counts @ counts - 1), False)


def dissected(rng, side):
    """A mesh with random weights, and an order that takes ever coarser lines of it last."""
    root = sparse.diags_array(rng.uniform(0.5, 2, side**2))
    lines = 1 + np.indices((side, side)).reshape(2, -1)
    order = np.argsort((lines & -lines).max(axis=0), kind="stable")
    return sparse.csr_array(root @ mesh(side, side) @ root).sorted_indices(), order


@pytest.mark.parametrize("kept", [0, 1, 150])
@pytest.mark.parametrize("grain", [10, 1e4, 1e9])
def test_waves_give_the_same_digits_on_any_number_of_threads(monkeypatch, grain, kept):
    monkeypatch.setattr(supernodes, "_GRAIN", grain)
    monkeypatch.setattr(supernodes, "_LONG_SOLVE", 0)
    A, order = dissected(rng := np.random.default_rng(kept), 31)
    order, rhs, found = order[rng.random(961) < 0.95], rng.standard_normal(961), []
    order = np.roll(order, kept)  # so the kept unknowns are scattered
    others, last = np.split(order, [len(order) - kept])
    B = A.toarray()
    image = np.linalg.solve(B[np.ix_(others, others)], B[np.ix_(others, last)])
    for threads in 1, 3:
        factor = supernodes.Supernodes(A, order, Work(threads=threads), kept)
        for shift in np.ones(961), None:
            assert factor.compute(A.data, np.ones(961), shift, None) == 0
        S, half = factor.complement(), factor.solve(rhs, back=False)
        np.testing.assert_allclose(S, B[last][:, last] - B[last][:, others] @ image, atol=1e-12)
        half[last] = np.linalg.solve(S, half[last])
        found.append(factor.solve(half, forward=False))
    np.testing.assert_array_equal(*found)
    np.testing.assert_allclose((B @ found[0])[order], rhs[order], atol=1e-10)
    assert not np.delete(found[0], order).any()


@pytest.mark.parametrize("seed", range(3))
def test_tiny_entries_need_no_mirror_image(seed):
    A, order = dissected(rng := np.random.default_rng(seed), 31)
    A = sparse.csr_array(A + 1e-18 * sparse.random(961, 961, 1e-4, random_state=seed))
    factor, rhs = supernodes.Supernodes(A, order, Work()), rng.standard_normal(961)
    assert factor.compute(A.data, np.ones(961), None, None) == 0
    np.testing.assert_allclose(A @ factor.solve(rhs), rhs, atol=1e-10)


def test_the_time_limit_ends_a_factorization():
    A, order = dissected(np.random.default_rng(0), 7)
    with pytest.raises(OutOfTime):
        supernodes.Supernodes(A, order, Work(deadline=0)).compute(A.data, np.ones(49), None, None)

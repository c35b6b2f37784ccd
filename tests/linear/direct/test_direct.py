"""The factorizing back ends: what they reuse, how they pivot, and what they refuse."""

import contextlib
import itertools
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.core.matrix import SparseMatrix
from sparsepwl.linear import pattern
from sparsepwl.linear.direct import superlu
from sparsepwl.linear.direct.fill import Fill
from sparsepwl.linear.protocol import Breakdown, Work
from sparsepwl.problems.inputs import as_matrix
from tests.linear.systems import DIRECT, back_end, check_solve, convection, load, solve
from tests.reference import clip_error, laplacian


@pytest.mark.parametrize("name", [pytest.param("cholmod", marks=pytest.mark.cholmod), "superlu"])
def test_system_is_analysed_once(name):
    T, b = 0.01 * laplacian(30, 30), np.sin(np.arange(900) / 40)
    result = pwl.solve(T, b, linear_solver=name, method="newton")
    assert result.success
    assert clip_error(T, b, 1, 0, np.inf, result.x) < 1e-9
    assert result.stats.analyses == 1
    assert result.stats.factorizations == result.nit > 3


@pytest.mark.cholmod
def test_cholmod_refuses_a_nonsymmetric_matrix():
    with pytest.raises(pwl.InputError, match="symmetric"):
        pwl.solve(convection(4), np.ones(16), linear_solver="cholmod")


@pytest.mark.parametrize("name", DIRECT)
def test_an_equal_system_is_not_factored_again(name):
    linear, work = back_end(name, laplacian(20))
    some, every, shift = np.arange(20) > 3, np.ones(20, dtype=bool), np.ones(20)
    counted = []
    for system in (None, None), (None, every), (shift, some), (1 * shift, some.copy()):
        linear.prepare(*system)
        counted.append(work.factorizations)
    assert counted == [1, 1, 2, 2]


@pytest.mark.parametrize("name", DIRECT)
def test_a_failed_factorization_leaves_no_stale_factor(name):
    array = laplacian(20)
    linear, _ = back_end(name, array)
    check_solve(linear, array)
    with pytest.raises(Breakdown):
        linear.prepare(np.full(20, -1.1), None)
    check_solve(linear, array)


@pytest.mark.parametrize("name", DIRECT)
def test_a_solution_that_overflows_is_a_breakdown(name):
    linear, _ = back_end(name, sparse.diags_array([1e-200, 1.0]))
    with pytest.raises(Breakdown), np.errstate(all="ignore"):
        solve(linear, np.full(2, 1e200))


@pytest.mark.parametrize("name", DIRECT)
def test_bad_scaling_is_not_singularity(name):
    scale = 10.0 ** np.linspace(-12, 12, 50)
    array = sparse.diags_array(scale) @ laplacian(50) @ sparse.diags_array(scale)
    x = solve(back_end(name, array)[0], array @ (1 / scale))
    np.testing.assert_allclose(x * scale, 1, rtol=1e-10)


@pytest.mark.parametrize("name", ["superlu", "dense"])
def test_a_singular_matrix_is_a_breakdown(name):
    with pytest.raises(Breakdown):
        back_end(name, np.array([[1.0, 2], [1, 2]]))[0].prepare(None, None)


@pytest.mark.parametrize("name", ["superlu", "dense"])
def test_a_heavy_row_does_not_capture_the_pivot(name):
    array = np.array([[1e3, 1e20, 0], [1, 1, 1], [1, 2, 3]])
    check_solve(back_end(name, array)[0], array, 1e-12)


def test_superlu_pivots_off_a_tiny_diagonal():
    array = 1e-13 * sparse.eye_array(40) + sparse.diags_array(
        [-1.0, 1.1], offsets=[-1, 1], shape=(40, 40)
    )
    check_solve(back_end("superlu", array)[0], array, 1e-12)


def test_positive_pivots_off_the_diagonal_prove_nothing():
    with pytest.raises(Breakdown):
        back_end("superlu", np.array([[0.0, 1], [1, 0]]))[0].prepare(None, None)


@pytest.mark.parametrize(("diagonal", "order"), [(4, "MMD_AT_PLUS_A"), (0.01, "COLAMD")])
def test_superlu_orders_for_the_pivots_that_it_expects(monkeypatch, diagonal, order):
    asked, spilu = [], superlu.spilu
    monkeypatch.setattr(superlu, "spilu", lambda A, **k: asked.append(k) or spilu(A, **k))
    array = convection(6) + (diagonal - 4) * sparse.eye_array(36)
    check_solve(back_end("superlu", array)[0], array)
    assert [keywords["permc_spec"] for keywords in asked] == [order]


def test_superlu_never_sees_a_structurally_singular_block(monkeypatch):
    seen, splu = [], superlu.splu
    monkeypatch.setattr(superlu, "splu", lambda A, **k: seen.append(A) or splu(A, **k))
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(80):
        array = sparse.csr_array(rng.uniform(1, 2, (7, 7)) * (rng.random((7, 7)) < 0.4))
        array.data[::5] = 0  # stored zeros are no structure
        free, draw = rng.random(7) < 0.8, rng.random(7)
        shift = np.where(draw < 0.3, -array.diagonal(), draw > 0.8)
        block = (array.toarray() + np.diag(shift))[np.ix_(free, free)]
        # With random values, a matrix is singular only by its structure.
        generic = (block != 0) * rng.uniform(1, 2, block.shape)
        singular = np.linalg.matrix_rank(generic) < len(block)
        seen.clear()
        with contextlib.suppress(Breakdown):
            superlu.SuperLU(SparseMatrix(array), Work(), False).prepare(shift, free)
        assert len(seen) == (not singular)
        outcomes.add(singular)
    assert outcomes == {False, True}


def test_a_full_diagonal_needs_no_matching(monkeypatch):
    monkeypatch.delattr(pattern, "_structural_rank")
    array = np.array([[1.0, 2, 1], [3, 0, 1], [1, 2, 0]])
    shift, free = np.array([0.0, 1, 0]), np.array([True, True, False])
    x = solve(back_end("superlu", array)[0], np.array([3.0, 4, 9]), shift, free)
    np.testing.assert_allclose(x, [1, 1, 0])


@pytest.mark.cholmod
def test_cholmod_cuts_out_a_small_free_block(monkeypatch):
    from sparsepwl.linear.direct import cholmod

    sizes, factorize = [], cholmod._Factor.factorize

    def spy(self, A, threads):
        sizes.append(A.shape[0])
        factorize(self, A, threads)

    monkeypatch.setattr(cholmod._Factor, "factorize", spy)
    array, every = laplacian(12, 12, 12), np.arange(1728)
    linear, _ = back_end("cholmod", array)
    for factor, free in (1, every % 3 > 0), (2, every % 3 > 0), (2, every < 900), (2, every > 9):
        linear.update(as_matrix("A", factor * array))
        planted = free * load(1728)
        x = solve(linear, factor * array @ planted + planted, np.ones(1728), free)
        np.testing.assert_allclose(x, planted, atol=1e-12)
    assert sizes == [1152, 1152, 900, 1728]


@pytest.mark.cholmod
def test_cholmod_refactors_by_supernodes():
    from sparsepwl.linear.direct import cholmod

    if not cholmod._Factor._NEW:
        pytest.skip("only scikit-sparse 0.5 turns a factor simplicial")
    matrix = sparse.csc_array(laplacian(12, 12, 12))
    factor = cholmod._Factor(matrix, reorder=True)
    for _ in range(2):
        factor.factorize(matrix, 1)
        assert factor._analysis.is_super
        assert not factor._analysis.is_numeric


@pytest.mark.cholmod
def test_cholmod_keeps_the_order_of_a_thin_band_and_widens_large_indices():
    from sparsepwl.linear.direct.cholmod import Cholmod

    order = Cholmod(as_matrix("A", laplacian(50_000)), Work(), True)._whole.order
    assert order.dtype == np.int64
    assert np.array_equal(order, np.arange(50_000))


@pytest.mark.cholmod
@pytest.mark.parametrize(("flops", "threads"), [(1e9, 1), (1e11, 4)])
def test_cholmod_uses_threads_only_in_the_blas_and_on_heavy_factors(monkeypatch, flops, threads):
    from sparsepwl.linear.direct import cholmod

    monkeypatch.setattr(cholmod, "predict_fill", lambda *_: Fill(1e5, flops))
    monkeypatch.setattr(cholmod, "blas_threads", Mock(wraps=cholmod.blas_threads))
    monkeypatch.setattr(cholmod, "serial_openmp", Mock(wraps=cholmod.serial_openmp))
    array = laplacian(50, 50)
    check_solve(cholmod.Cholmod(as_matrix("A", array), Work(threads=4), True), array)
    cholmod.blas_threads.assert_called_once_with(threads)
    cholmod.serial_openmp.assert_called_once_with()


@pytest.mark.parametrize("name", ["superlu", "dense"])
def test_a_shift_fills_an_empty_row(name):
    linear, _ = back_end(name, np.array([[0.0, 0, 0], [0, 2, 1], [0, 0, 1]]))
    np.testing.assert_allclose(solve(linear, np.array([2.0, 3, 1]), np.array([2.0, 0, 0])), 1)


@pytest.mark.parametrize("name", ["superlu", "dense"])
def test_new_values_are_scaled_anew(name):
    array = np.array([[1e3, 1e20, 1], [1, 1, 1], [1, 2, 3]])
    linear, _ = back_end(name, np.array([[4.0, 1, 1], [1, 4, 1], [1, 2, 4]]))
    linear.prepare(None, None)
    linear.update(as_matrix("A", array))
    check_solve(linear, array, 1e-12)


def test_superlu_keeps_the_small_pivots_of_a_definite_matrix():
    array = np.array([[1, 1, 1e-4], [1, 1 + 1e-6, 6e-4], [1e-4, 6e-4, 1]])
    for order in itertools.permutations(range(3)):
        permuted = array[np.ix_(order, order)]
        check_solve(back_end("superlu", permuted)[0], permuted)

"""The predicted size of a factor, and the refusal of one that does not fit."""

import numpy as np
import pytest
from scipy import sparse

from sparsepwl.linear.direct import counts, fill, superlu
from sparsepwl.linear.direct.dense import Dense
from sparsepwl.linear.protocol import TooLarge, Work
from sparsepwl.problems.inputs import as_matrix
from tests.linear.systems import DIRECT, back_end, check_solve
from tests.reference import laplacian


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_column_counts_are_those_of_the_factor(index, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 40)
    coupled = np.triu(rng.random((n, n)) < 0.08, 1)
    pattern, order = coupled | coupled.T | np.eye(n, dtype=bool), rng.permutation(n)
    filled = pattern[np.ix_(order, order)]
    for k in range(n):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k:, k])
    csr = sparse.csr_array(pattern)
    assert np.array_equal(
        counts.elimination_tree(csr.indptr, csr.indices.astype(index), order)[1],
        np.tril(filled).sum(0),
    )


@pytest.mark.parametrize("name", DIRECT)
def test_no_factorization_starts_without_the_memory(monkeypatch, name):
    monkeypatch.setattr(fill, "available_memory", lambda: 1e6)
    linear, work = back_end(name, laplacian(30, 30, 30))
    with pytest.raises(TooLarge, match=r"0\.001 GB are free"):
        linear.prepare(None, None)
    assert work.factorizations == 0


@pytest.mark.parametrize("name", DIRECT[:2])
def test_a_wide_band_is_no_reason_to_refuse(monkeypatch, name):
    monkeypatch.setattr(fill, "available_memory", lambda: 7e7)
    array = laplacian(150, 150)  # its band has 3.4 million entries, and its factor 0.6 million
    check_solve(back_end(name, array)[0], array)


def test_a_fifth_of_the_memory_is_left_alone(monkeypatch):
    monkeypatch.setattr(fill, "available_memory", lambda: 1e9)
    assert [fill.fits(fill.Cost(0, size)) for size in (7.9e8, 8.1e8)] == [True, False]


def test_a_dense_factorization_is_priced_at_two_copies():
    assert Dense(as_matrix("A", np.eye(10)), Work(), True).cost().size == 2 * 8 * 100


def test_superlu_refuses_what_its_indices_cannot_hold():
    assert superlu.SuperLU.price(fill.Fill(2**30, 0)).size == np.inf


def test_a_shuffled_band_is_seen_to_be_narrow():
    order = np.random.default_rng(0).permutation(20_000)
    pattern = as_matrix("A", laplacian(20_000)[order][:, order]).pattern
    assert fill.rough_fill(pattern).entries == 2 * 20_000 - 1


def test_a_mesh_is_priced_below_its_band():
    assert fill.rough_fill(laplacian(500, 500)).flops < 0.1 * 500**4


def test_a_good_order_is_not_priced_by_a_worse_one():
    line = abs(laplacian(400))
    pattern = sparse.csr_array(sparse.kron(line, line, "csr"))  # Cuthill and McKee double its band
    assert fill._envelope(pattern).max() == 402


def test_a_small_factor_is_made_without_asking_the_system(monkeypatch):
    monkeypatch.delattr(fill, "available_memory")
    assert fill.fits(fill.Cost(0, 6e7))


def test_pivoting_is_expected_to_double_the_factor():
    sizes = [
        superlu.SuperLU(as_matrix("A", array), Work(), False).cost().size
        for array in (laplacian(30), laplacian(30) - 1.999 * sparse.eye_array(30))
    ]
    assert sizes[1] == 2 * sizes[0]


def test_the_rough_fill_of_a_slender_solid_grows_with_its_length(monkeypatch):
    monkeypatch.setattr(fill, "_QUICK", 0.0)

    def flops(length):
        line = [sparse.csr_array(abs(laplacian(side))) for side in (length, 9, 9)]
        mesh = sparse.kron(sparse.kron(line[0], line[1]), sparse.kron(line[2], np.ones((2, 2))))
        return fill.rough_fill(sparse.csr_array(mesh).sorted_indices()).flops

    assert flops(400) == pytest.approx(2 * flops(200), rel=0.1)

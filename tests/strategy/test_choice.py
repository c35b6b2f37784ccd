"""The order in which "auto" tries the back ends, and what makes it move on."""

from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import sparsepwl as pwl
from sparsepwl.linear.direct import fill, superlu
from sparsepwl.linear.direct.factorizing import Direct
from sparsepwl.linear.iterative.krylov import Krylov
from sparsepwl.linear.protocol import TooLarge
from sparsepwl.problems.inputs import as_matrix
from sparsepwl.strategy import back_ends, structure, tuning
from sparsepwl.strategy.structure import sparse_cholesky
from tests.linear.systems import DIRECT, back_end, check_solve, convection
from tests.reference import laplacian


def test_auto_iterates_on_a_well_conditioned_matrix():
    Q = laplacian(50, 50) + 3 * sparse.eye_array(2500)
    stats = pwl.solve_qp(Q, np.random.default_rng(0).standard_normal(2500)).stats
    assert (stats.linear_solver, stats.factorizations) == ("krylov", 0)


def test_missing_cholmod_names_the_line_that_installs_it(monkeypatch):
    monkeypatch.setattr(structure, "sparse_cholesky", lambda: superlu.SuperLU)
    monkeypatch.setattr(back_ends, "sparse_cholesky", lambda: superlu.SuperLU)
    with pytest.raises(pwl.InputError, match="pip install"):
        pwl.solve(laplacian(5), np.ones(5), linear_solver="cholmod")
    assert pwl.solve(laplacian(20, 25), np.ones(500)).stats.linear_solver == "superlu"


def test_without_cholmod_a_wide_stencil_is_iterated_on(monkeypatch):
    monkeypatch.setattr(structure, "sparse_cholesky", lambda: superlu.SuperLU)
    result = pwl.gallery.deblur(150).solve()
    assert result.success
    assert result.stats.factorizations == 0


def test_auto_leaves_an_iteration_that_crawls():
    array = laplacian(100, 100)
    linear, work = back_end("auto", array)
    check_solve(linear, array)
    assert linear.exact
    assert work.factorizations == 1
    assert 10 < work.krylov_iterations < 100  # it would need over 300


@pytest.fixture
def tried(monkeypatch):
    """The back ends that have been prepared. Each one fails, and CHOLMOD is taken to be absent."""
    tried = []

    def refuse(self, shift, free):
        tried.append(self.name if self.exact else f"{self.name}:{self.budget:.0f}")
        raise TooLarge("refused")

    monkeypatch.setattr(Direct, "prepare", refuse)
    monkeypatch.setattr(Krylov, "prepare", refuse)
    monkeypatch.setattr(structure, "sparse_cholesky", lambda: superlu.SuperLU)
    return tried


def exhaust(linear, match="refused"):
    with pytest.raises(TooLarge, match=match):
        linear.prepare(None, None)


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (lambda: laplacian(100), "dense krylov:11000"),
        (lambda: laplacian(101), "banded krylov:11100"),
        (lambda: np.eye(200) + 1, "dense krylov:20200"),
        (lambda: sparse.csr_array(np.eye(200) + 1), "dense krylov:20200"),
        (lambda: np.eye(1000) + 1, "krylov:40 dense krylov:21000"),
        (lambda: laplacian(3000), "banded krylov:23000"),
        (lambda: laplacian(27, 37), "superlu krylov:20999"),
        (lambda: laplacian(25, 40), "krylov:120 superlu krylov:21000"),
        (lambda: sparse.triu(laplacian(3000)), "banded krylov:23000"),
        (lambda: laplacian(250, 250), "krylov:120 amg:150 superlu krylov:82500"),
        (lambda: abs(laplacian(250, 250)), "krylov:120 superlu krylov:82500"),
        (lambda: sparse.triu(laplacian(20_000)), "banded krylov:40000"),
        (lambda: laplacian(22, 22, 22), "krylov:120 superlu krylov:30648"),
        (lambda: sparse.tril(laplacian(22, 22, 22)), "krylov:120 superlu krylov:30648"),
    ],
)
def test_candidates(tried, array, expected):
    exhaust(back_end("auto", array())[0])
    assert " ".join(tried) == expected


@pytest.mark.parametrize(
    ("symmetric", "seconds", "size", "expected", "message"),
    [
        (True, 0.02, 0, "superlu krylov:21600", "refused"),
        (True, 100, 0, "krylov:21600 amg:2160 pyamg:2160 superlu krylov:21600", "refused"),
        (True, 0.02, np.inf, "krylov:21600 amg:2160 pyamg:2160", "GB are free"),
        (False, 50, 0, "krylov:21600 amg:2160 pyamg:2160 superlu krylov:21600", "refused"),
        (False, 100, 0, "krylov:21600 amg:2160 pyamg:2160", "would take minutes"),
    ],
)
def test_candidates_before_a_heavy_factorization(
    monkeypatch, tried, symmetric, seconds, size, expected, message
):
    monkeypatch.setattr(structure, "rough_fill", lambda _: fill.Fill(1e6, 1e11))
    monkeypatch.setattr(superlu.SuperLU, "cost", lambda _: fill.Cost(seconds, size, True))
    exhaust(back_end("auto", laplacian(40, 40) if symmetric else convection(40))[0], message)
    assert " ".join(tried) == f"krylov:120 krylov:2000 {expected}"


@pytest.mark.parametrize("name", ["superlu", "dense", "amg", "krylov"])
def test_a_back_end_that_was_asked_for_has_no_fallback(tried, name):
    exhaust(back_end(name, laplacian(40, 40))[0])
    assert [each.partition(":")[0] for each in tried] == [name]


@pytest.mark.parametrize("name", DIRECT)
def test_an_operator_cannot_be_factored(name):
    with pytest.raises(pwl.InputError, match="use 'krylov'"):
        pwl.solve_qp(aslinearoperator(laplacian(3000)), np.ones(3000), linear_solver=name)


def test_an_operator_is_iterated_on():
    array = laplacian(3000) + sparse.eye_array(3000)
    result = pwl.solve_qp(aslinearoperator(array), -array @ np.ones(3000))
    assert result.stats.linear_solver == "krylov"
    np.testing.assert_allclose(result.x, 1)


@pytest.mark.cholmod
@pytest.mark.parametrize(("side", "second"), [(240, "cholmod"), (250, "amg:150")])
def test_cholmod_yields_to_multigrid_later(monkeypatch, tried, side, second):
    monkeypatch.setattr(structure, "sparse_cholesky", sparse_cholesky)
    exhaust(back_end("auto", laplacian(side, side))[0])
    assert tried[1] == second


def test_a_later_candidate_gets_the_latest_values():
    array = laplacian(20, 20)
    linear, _ = back_end("auto", array)
    linear.prefer(back_end("multigrid", array)[0])
    linear.update(as_matrix("A", 3 * array))
    check_solve(linear, 3 * array)
    assert linear.advance()
    assert linear.exact
    check_solve(linear, 3 * array)


def test_other_fixed_unknowns_get_another_hierarchy():
    linear, _ = back_end("multigrid", laplacian(20, 20))
    hierarchies = []
    for fixed in 9, 9, 8:
        linear.keep_alive(np.arange(400) > fixed)
        hierarchies.append(linear.hierarchy)
    assert hierarchies[0] is hierarchies[1] is not hierarchies[2]


def test_an_interrupted_choice_keeps_its_candidates(monkeypatch):
    array = laplacian(100, 100)
    linear, _ = back_end("auto", array)
    with monkeypatch.context() as patch:
        patch.setattr(structure, "rough_fill", Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            check_solve(linear, array)
    check_solve(linear, array)


def test_gmres_gets_only_a_share_of_the_time_that_is_too_long_for_lu(monkeypatch, tried):
    monkeypatch.setattr(tuning, "ENDLESS", 0.6)
    monkeypatch.setattr(superlu.SuperLU, "cost", lambda _: fill.Cost(100, 0, True))
    exhaust(back_end("auto", convection(40))[0], "would take minutes")
    assert " ".join(tried) == "krylov:120 krylov:1640 amg:164 pyamg:164"

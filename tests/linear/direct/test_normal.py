"""The choice of a back end for AᵀA, and whether that is formed."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sparsepwl.core.errors import InputError
from sparsepwl.core.options import Options
from sparsepwl.core.squares import Gram
from sparsepwl.linear.direct.factorizing import Direct
from sparsepwl.linear.iterative.krylov import Krylov
from sparsepwl.linear.protocol import TooLarge, Work
from sparsepwl.strategy.chains import fallback_chain, structure
from sparsepwl.strategy.matrix_classes import forms_gram
from tests.linear.systems import check_solve


def chain(factor, wanted):
    return fallback_chain(structure(Gram(factor), Work()), wanted)


def band(n, width):
    return sparse.csr_array(
        sparse.diags_array(0.5 ** np.arange(width), offsets=range(width), shape=(n, n))
    )


def scattered(n):
    """AᵀA is some six times larger than this."""
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(n), 6), rng.integers(n, size=6 * n)
    return sparse.csr_array((rng.random(6 * n), places), shape=(n, n))


def bordered(n):
    """One dense row makes AᵀA dense."""
    return sparse.csr_array(sparse.vstack([band(n, 2), np.ones((1, n))]))


@pytest.mark.parametrize(
    ("factor", "options", "formed"),
    [
        (band(1000, 2), {}, True),
        (band(1000, 2), {"linear_solver": "krylov"}, False),
        (band(1000, 2), {"linear_solver": "krylov", "method": "multilevel"}, True),
        (scattered(999), {}, True),
        (scattered(1000), {}, False),
        (scattered(1000), {"linear_solver": "superlu"}, True),
        (scattered(1000), {"method": "multilevel"}, True),
        (bordered(600), {"linear_solver": "superlu"}, False),
        (aslinearoperator(band(10, 2)), {}, False),
    ],
)
def test_when_it_is_formed(factor, options, formed):
    gram = Gram(factor)
    assert forms_gram(gram, Options(**options)) == formed


@pytest.mark.parametrize(
    ("factor", "wanted", "expected"),
    [
        (band(1000, 2), "auto", "Krylov Sparse Krylov"),
        (band(999, 2), "auto", "Sparse Krylov"),
        (bordered(1000), "auto", "Krylov Augmented Krylov"),
        (bordered(600), "superlu", "Augmented"),
        (bordered(600), "dense", "Orthogonal"),
        (bordered(600), "krylov", "Krylov"),
        (aslinearoperator(band(10, 2)), "auto", "Krylov"),
    ],
)
def test_candidates(monkeypatch, factor, wanted, expected):
    tried = []

    def refuse(self, shift, free):
        name = type(self).__name__
        tried.append(
            {"InCholmodOrder": "Sparse", "InSuperLUOrder": "Sparse", "SSOR": "Krylov"}.get(
                name, name
            )
        )
        raise TooLarge("refused")

    monkeypatch.setattr(Direct, "prepare", refuse)
    monkeypatch.setattr(Krylov, "prepare", refuse)
    with pytest.raises(TooLarge):
        chain(factor, wanted).prepare(None, None)
    assert " ".join(tried) == expected


@pytest.mark.parametrize(
    ("factor", "wanted", "message"),
    [
        (aslinearoperator(band(10, 2)), "dense", "use 'krylov'"),
        (bordered(600), "cholmod", "needs AᵀA"),
        (bordered(600), "amg", "needs AᵀA"),
    ],
)
def test_a_back_end_that_cannot_serve_is_refused(factor, wanted, message):
    with pytest.raises(InputError, match=message):
        chain(factor, wanted)


def test_only_a_formed_matrix_takes_new_values():
    A = band(200, 2)
    linear = chain(A, "auto")
    check_solve(linear, A.T @ A)
    assert linear.accepts(Gram(2 * A))
    linear.update(Gram(2 * A))
    check_solve(linear, 4 * A.T @ A)
    assert not chain(A, "dense").accepts(Gram(2 * A))

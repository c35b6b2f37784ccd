"""Makes the back ends that `route_linear` names."""

from collections.abc import Iterator
from functools import partial
from typing import cast

from ..core.errors import InputError
from ..core.matrix import Matrix, StoredMatrix
from ..core.options import MULTIGRIDS
from ..core.saddle import Saddle
from ..core.squares import Gram
from ..linear.chain import FallbackChain
from ..linear.direct.block import Block
from ..linear.direct.dense import Dense
from ..linear.direct.factorizing import Direct
from ..linear.direct.normal import DenseNormalEquations, NormalEquations
from ..linear.direct.schur import Condensed, Schur
from ..linear.direct.stable import Orthogonal, stable
from ..linear.direct.superlu import Reordering, SuperLU
from ..linear.iterative.krylov import Krylov
from ..linear.iterative.ssor import SSOR
from ..linear.multigrid.aggregation import aggregation
from ..linear.multigrid.backend import Multigrid
from ..linear.multigrid.classical import classical
from ..linear.multigrid.level import Coarsening
from ..linear.multigrid.pyamg import ideal_restriction, smoothed_aggregation
from ..linear.protocol import Backend, Work
from . import tuning
from .matrix_classes import aggregates
from .route_linear import Choice, back_ends
from .structure import Structure, sparse_cholesky

INSTALL_CHOLMOD = (
    "linear_solver='cholmod' needs scikit-sparse. On Debian or Ubuntu: "
    "apt-get install libsuitesparse-dev libopenblas0-pthread && pip install 'scikit-sparse<0.5' "
    "(with conda: conda install -c conda-forge scikit-sparse)"
)


def structure(matrix: Matrix, work: Work) -> Structure:
    return Structure(matrix, work, automatic)


def automatic(matrix: StoredMatrix, work: Work) -> FallbackChain:
    return fallback_chain(structure(matrix, work), "auto")


def fallback_chain(facts: Structure, wanted: str) -> FallbackChain:
    """The back end that was asked for, or for "auto" all that suit."""
    _check(facts, wanted)

    def candidates(definite: bool) -> Iterator[Backend]:
        for choice in back_ends(facts, wanted, definite):
            yield make(facts.formed if choice.formed else facts, choice, definite, wanted)

    def multigrid(matrix: Matrix, work: Work) -> Multigrid:
        new = facts if matrix is facts.matrix else structure(matrix, work)
        name = wanted if wanted in MULTIGRIDS else "amg"
        return _multigrid(new, name, matrix.symmetric, tuning.MULTIGRID)

    return FallbackChain(
        facts.matrix, wanted, candidates, multigrid, lambda: facts.factorizer(True)
    )


def make(facts: Structure, choice: Choice, definite: bool, wanted: str = "auto") -> Backend:
    matrix, work, name, budget = facts.matrix, facts.work, choice.name, choice.budget or 0.0
    if name == "krylov" and definite and facts.sweeps and facts.nnz > facts.n:
        return SSOR(matrix, work, definite, budget)
    if name == "krylov":
        return Krylov(matrix, work, definite, budget)
    if isinstance(matrix, Saddle):
        return _for_saddle(facts, matrix, name, wanted)
    if isinstance(matrix, Gram):
        return {"dense": Orthogonal, "block": Block}.get(name, stable)(matrix, work)
    assert isinstance(matrix, StoredMatrix)
    if name in MULTIGRIDS:
        return _multigrid(facts, name, definite, budget)
    if name == "dense":
        return Dense(matrix, work, definite)
    if name == "reordering":
        return Reordering(matrix, work, definite)
    if wanted == "cholmod":
        from ..linear.direct.cholmod import Cholmod

        return Cholmod(matrix, work, definite)
    return SuperLU(matrix, work, definite) if wanted == "superlu" else facts.factorizer(definite)


def _multigrid(facts: Structure, name: str, definite: bool, budget: float) -> Multigrid:
    matrix = cast(StoredMatrix, facts.matrix)
    coarsening: Coarsening
    if name == "amg":
        coarsening = aggregation if aggregates(facts) else classical
    elif matrix.symmetric or matrix.near_nullspace is not None:
        coarsening = partial(smoothed_aggregation, modes=matrix.near_nullspace)
    else:
        coarsening = ideal_restriction
    mixed = name == "amg" and facts.mixed
    multigrid = Multigrid(matrix, facts.work, definite, budget, coarsening, mixed)
    multigrid.name, multigrid.elliptic = name, facts.laplacian_like
    return multigrid


def _for_saddle(facts: Structure, matrix: Saddle, name: str, wanted: str) -> Backend:
    if name == "schur":
        return Schur(
            matrix, facts.inner() or fallback_chain(structure(matrix.Q, facts.work), wanted)
        )
    if name in ("ldl", "double-double"):
        from ..linear.direct.ldl import DoubleDouble, QuasiDefinite

        return (QuasiDefinite if name == "ldl" else DoubleDouble)(matrix, facts.work, False)
    kinds: dict[str, type[Direct]] = {
        "normal": NormalEquations if matrix.Q.is_diagonal else DenseNormalEquations,
        "condensed": Condensed,
        "dense": Dense,
        "superlu": SuperLU,
    }
    direct = kinds[name](matrix, facts.work, False)
    direct.least_shift = direct.least_shift or 1e-14  # dependent rows make every system singular
    return direct


def _check(facts: Structure, wanted: str) -> None:
    matrix = facts.matrix
    if matrix.matrix_free and wanted not in ("auto", "krylov"):
        raise InputError(f"linear_solver={wanted!r} needs the matrix's entries; use 'krylov'")
    if isinstance(matrix, Gram) and wanted in ("cholmod", *MULTIGRIDS):
        raise InputError(
            f"linear_solver={wanted!r} needs AᵀA, which would have about {matrix.entries:.1e} "
            f"entries where A has {matrix.nnz}; use 'auto', which does without it"
        )
    if wanted == "cholmod" and sparse_cholesky().name != "cholmod":
        raise InputError(INSTALL_CHOLMOD)
    plain = matrix.is_sparse or matrix.is_dense
    if wanted == "cholmod" and plain and cast(StoredMatrix, matrix).asymmetry > 1e-6:
        raise InputError(
            "linear_solver='cholmod' needs a symmetric matrix; use 'superlu' or 'auto'"
        )

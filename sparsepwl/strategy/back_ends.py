"""Makes the back ends that the rules name."""

from collections.abc import Callable
from functools import partial
from typing import cast

from ..core.errors import InputError
from ..core.matrix import StoredMatrix
from ..core.options import MULTIGRIDS
from ..core.saddle import Saddle
from ..core.squares import Gram
from ..linear.chain import FallbackChain
from ..linear.direct.banded import Banded
from ..linear.direct.block import Block
from ..linear.direct.dense import Dense
from ..linear.direct.factorizing import Direct
from ..linear.direct.minimum_norm import MinimumNorm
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
from ..linear.protocol import Backend
from ..methods.run import Run
from . import tuning
from .matrix_classes import aggregates
from .structure import Structure, sparse_cholesky
from .table import Case
from .traits import heavy_factor, prices

INSTALL_CHOLMOD = (
    "linear_solver='cholmod' needs scikit-sparse. On Debian or Ubuntu: "
    "apt-get install libsuitesparse-dev libopenblas0-pthread && pip install 'scikit-sparse<0.5' "
    "(with conda: conda install -c conda-forge scikit-sparse)"
)


# What a method may ask to run on. Each returns what to do if the method does not end the run.


def multigrid(run: Run) -> Callable[[], object] | None:
    """Multigrid goes first among the back ends of Q, and stays there if it serves."""
    chain, problem = (
        cast(FallbackChain, run.linear),
        getattr(run.problem, "objective_part", run.problem),
    )
    if run.problem.saddle:
        if not isinstance(chain.current, Schur):
            return None
        chain = cast(FallbackChain, chain.current.current)
    linear = chain.multigrid(run.work)
    linear.keep_alive(problem.graph.moves)
    return lambda: chain.current is linear and chain.advance()


def cholesky(run: Run) -> Callable[[], object] | None:
    """So does the sparse Cholesky factorization."""
    chain = cast(FallbackChain, run.linear)
    if chain.current is (direct := chain.factorization()):
        return None
    chain.prefer(direct, update=False)
    return lambda: run.method != "condensation" and chain.current is direct and chain.advance()


def least_norm(run: Run) -> Callable[[], object]:
    """Steps of least norm, for singular systems that no shift makes regular."""
    usual, run.linear = run.linear, MinimumNorm(run.problem, run.work)
    return lambda: setattr(run, "linear", usual)


# With constraints.


def _for_saddle(kind: type[Direct], case: Case) -> Direct:
    direct = kind(cast(Saddle, case.facts.matrix), case.facts.work, False)
    direct.least_shift = direct.least_shift or 1e-14  # dependent rows make every system singular
    return direct


def normal_equations(case: Case) -> Backend:
    diagonal = case.facts.hessian.matrix.is_diagonal
    return _for_saddle(NormalEquations if diagonal else DenseNormalEquations, case)


def schur(case: Case) -> Backend:
    assert case.facts.inner
    return Schur(cast(Saddle, case.facts.matrix), case.facts.inner())


def pivoted(case: Case) -> Backend:
    return _for_saddle(SuperLU if case.options.linear_solver == "superlu" else Dense, case)


def block_elimination(case: Case) -> Backend:
    """It leaves the smaller of x and y."""
    Q, m = case.facts.hessian, case.facts.matrix.constraints
    if m > Q.n:
        return _for_saddle(Condensed, case)
    return schur(case) if m <= tuning.FEW_CONSTRAINTS or not Q.stored else normal_equations(case)


def ldl(case: Case) -> Backend:
    from ..linear.direct.ldl import QuasiDefinite

    return _for_saddle(QuasiDefinite, case)


def more_digits(case: Case) -> Backend:
    """Unlike the others it is stable with any shift."""
    from ..linear.direct.ldl import DoubleDouble

    filled = case.facts.nnz > tuning.FILLED * case.facts.n**2
    return _for_saddle(Dense if filled else DoubleDouble, case)


# Without constraints.


def asked_for(case: Case) -> Backend:
    facts, wanted, matrix = case.facts, case.options.linear_solver, case.facts.matrix
    if wanted in ("auto", "krylov"):
        return _krylov(facts, case.definite, prices(case).utmost)
    if isinstance(matrix, Gram):
        return (Orthogonal if wanted == "dense" else stable)(matrix, facts.work)
    if wanted in MULTIGRIDS:
        return make_multigrid(facts, wanted, case.definite, prices(case).utmost)
    kind: type[Direct] = Dense if wanted == "dense" else SuperLU
    if wanted == "cholmod":
        from ..linear.direct.cholmod import Cholmod as kind
    return kind(cast(StoredMatrix, matrix), facts.work, case.definite)


def _krylov(facts: Structure, definite: bool, budget: float) -> Backend:
    kind = SSOR if definite and facts.sweeps and facts.nnz > facts.n else Krylov
    return kind(facts.matrix, facts.work, definite, budget)


def _iteration(name: str, case: Case, budget: float) -> Backend:
    facts, definite = prices(case).facts, prices(case).definite
    if name == "krylov":
        return _krylov(facts, definite, budget)
    return make_multigrid(facts, name, definite, budget)


def krylov_on_a(case: Case) -> Backend:
    return _krylov(case.facts, case.definite, tuning.BRIEF_SQUARES)


def free_block(case: Case) -> Backend:
    return Block(cast(Gram, case.facts.matrix), case.facts.work)


def stable_factor(case: Case) -> Backend:
    return stable(cast(Gram, case.facts.matrix), case.facts.work)


def band_factor(case: Case) -> Backend:
    return Banded(cast(StoredMatrix, case.facts.matrix), case.facts.work, case.definite)


def brief_krylov(case: Case) -> Backend:
    most = case.facts.n / 25 if prices(case).is_filled else tuning.BRIEF
    return _iteration("krylov", case, min(most, tuning.BRIEF))


def amg(case: Case) -> Backend:
    return _iteration("amg", case, tuning.MULTIGRID)


def pyamg(case: Case) -> Backend:
    return _iteration("pyamg", case, tuning.MULTIGRID)


def reordering(case: Case) -> Backend:
    return Reordering(cast(StoredMatrix, case.facts.matrix), case.facts.work, False)


def long_krylov(case: Case) -> Backend:
    worth = prices(case).worth(prices(case).rough.seconds)
    return _iteration("krylov", case, min(2 * worth, tuning.LONG))


def patient_krylov(case: Case) -> Backend:
    return _iteration("krylov", case, prices(case).patience)


def patient_amg(case: Case) -> Backend:
    return _iteration("amg", case, prices(case).patience / 10)


def patient_pyamg(case: Case) -> Backend:
    return _iteration("pyamg", case, prices(case).patience / 10)


def dense_factor(case: Case) -> Backend:
    facts = prices(case).facts
    return Dense(cast(StoredMatrix, facts.matrix), facts.work, prices(case).definite)


def sparse_factor(case: Case) -> Backend:
    own = prices(case)
    return own.heavy_factorizer() if heavy_factor(case) else own.facts.factorizer(own.definite)


def utmost_krylov(case: Case) -> Backend:
    return _iteration("krylov", case, prices(case).utmost)


def make_multigrid(facts: Structure, name: str, definite: bool, budget: float) -> Multigrid:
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


def check_wanted(facts: Structure, wanted: str) -> None:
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

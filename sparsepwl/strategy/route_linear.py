"""Chooses the back ends to try, and the form in which they get the matrix.

The list is a generator, so that a costly fact is found out only if the run gets that far.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

from scipy.sparse import csr_array

from ..core.options import ITERATIVE, Options
from ..core.squares import Gram
from ..core.types import Vector
from ..linear.direct.fill import Cost, fits, require_memory
from ..linear.protocol import OutOfMemory, TooLarge
from . import tuning
from .matrix_classes import (
    fills_in,
    has_few_constraints,
    is_wide_and_separable,
    lacks_diagonal,
    suits_pyamg,
)
from .structure import Structure


class Choice(NamedTuple):
    """A back end, with an iteration's budget."""

    name: str
    budget: float | None = None
    #: Whether it works on AᵀA after that has been formed.
    formed: bool = False


def back_ends(facts: Structure, wanted: str, definite: bool) -> Iterator[Choice]:
    """Cheapest first. Raises `TooLarge` in the place of one that must not be started."""
    n, matrix = facts.n, facts.matrix
    utmost = Choice("krylov", min(100 * n + 1000, 10 * tuning.LONG + n))
    if matrix.is_saddle:
        yield from _saddle_back_ends(facts, wanted)
    elif wanted == "krylov" or matrix.matrix_free:
        yield utmost
    elif wanted != "auto":
        yield utmost._replace(name=wanted)
    else:
        if matrix.is_gram:
            if min(cast(Gram, matrix).m, n) >= tuning.KRYLOV_FROM:
                yield Choice("krylov", tuning.BRIEF_SQUARES)
            if fills_in(facts):
                yield Choice("block")
            if matrix.formable:
                yield from (c._replace(formed=True) for c in back_ends(facts.formed, wanted, True))
            else:
                yield Choice("stable")
        elif n <= tuning.TINY or not facts.sparse or facts.nnz > tuning.FILLED * n * n:
            if n >= tuning.KRYLOV_FROM:
                yield Choice("krylov", min(n / 25, tuning.BRIEF))
            yield Choice("dense")
        else:
            if n >= tuning.KRYLOV_FROM and not (definite and facts.thin):
                yield from _iterations(facts, definite, utmost.budget or 0)
            yield Choice(facts.factorizer(definite).name)
        yield utmost


def _iterations(facts: Structure, definite: bool, utmost: float) -> Iterator[Choice]:
    """What goes before a sparse factorization. Each gets about as long as that would take."""

    def worth(seconds: float) -> float:
        """The iterations that take as long as the factorizations which they would replace."""
        return 2 * seconds / (1e-9 * facts.nnz + 8e-9 * facts.n + 2e-5) / (1 if definite else 3)

    yield Choice("krylov", tuning.BRIEF)
    direct = facts.factorizer(definite)
    rough = direct.price(facts.rough_fill)
    large = facts.n >= tuning.MULTIGRID_FROM[not definite] and worth(rough.seconds) > tuning.BRIEF
    if large and facts.laplacian_like:
        yield Choice("amg", tuning.MULTIGRID)
    if suits_pyamg(facts):
        yield Choice("pyamg", tuning.MULTIGRID)
    if not definite and lacks_diagonal(facts):
        yield Choice("reordering")
    if rough.heavy:  # even ordering it is slow
        yield Choice("krylov", min(2 * worth(rough.seconds), tuning.LONG))
    try:
        cost = direct.cost()
    except MemoryError:  # even the ordering does not fit
        yield Choice("krylov", utmost)
        raise OutOfMemory(direct.name) from None
    if not fits(cost) or (cost.heavy and worth(cost.seconds) > 2 * tuning.LONG):
        budget = min(worth(cost.seconds), utmost) if fits(cost) else utmost
        budget = budget if definite else min(budget, worth(tuning.ENDLESS / 6))
        yield Choice("krylov", budget)
        yield Choice("amg", budget / 10)
        yield Choice("pyamg", budget / 10)
        require_memory(cost, direct.name)
        if cost.seconds > tuning.ENDLESS and not definite:
            raise TooLarge(
                "no Krylov iteration converges, and each LU factorization would take "
                "minutes; linear_solver='superlu' insists on them"
            )


def _saddle_back_ends(facts: Structure, wanted: str) -> Iterator[Choice]:
    """The last one is stable with any shift, which the others are not."""
    Q, m, n = facts.matrix.hessian, facts.matrix.constraints, facts.matrix.hessian.n
    dense = max(Q.nnz / (n or 1), (facts.nnz - Q.nnz) / (2 * m)) > tuning.FILLED * n
    if Q.matrix_free or wanted in ITERATIVE or (wanted != "superlu" and has_few_constraints(facts)):
        yield Choice("schur")
    elif wanted == "superlu" or (facts.n <= tuning.TINY and wanted != "cholmod"):
        yield Choice("superlu" if wanted == "superlu" else "dense")
    elif wanted in ("auto", "dense") and is_wide_and_separable(facts):
        yield Choice("normal")
        yield Choice("ldl")
    elif wanted == "dense" or (dense and (m > n or Q.is_dense or m > tuning.FEW_CONSTRAINTS)):
        few = m <= tuning.FEW_CONSTRAINTS or not Q.is_stored
        yield Choice("condensed" if m > n else "schur" if few else "normal")
    else:
        yield Choice("ldl")
    if wanted in ("auto", "cholmod") and facts.stored and facts.n > tuning.TINY:
        yield Choice("dense" if facts.nnz > tuning.FILLED * facts.n**2 else "double-double")


def forms_gram(gram: Gram, options: Options) -> bool:
    """Whether AᵀA is formed at the outset: if it is cheap, or a back end or method asks for it."""
    multilevel, wanted = options.method == "multilevel", options.linear_solver
    if gram.matrix_free or (wanted == "krylov" and not multilevel):
        return False
    cheap = gram.dense or gram.n < tuning.KRYLOV_FROM or gram.entries <= 3 * gram.nnz
    return (wanted != "auto" or multilevel or cheap) and gram.formable


def takes_as_dense(A: Vector | csr_array) -> bool:
    """Whether the A of least squares is so filled that the BLAS forms AᵀA many times faster."""
    m, n = A.shape
    filled = m >= n and A.size >= max(tuning.FILLED_TALL * m * n, tuning.CHEAP_ENTRIES)
    return filled and fits(Cost(0.0, 16.0 * m * n))

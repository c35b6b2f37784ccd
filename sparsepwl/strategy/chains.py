"""Turns the table of back ends into the chain that a run steps through."""

from collections.abc import Iterator

from ..core.matrix import Matrix, StoredMatrix
from ..core.options import MULTIGRIDS, Options
from ..linear.chain import FallbackChain
from ..linear.multigrid.backend import Multigrid
from ..linear.protocol import Backend, Work
from . import rules, tuning
from .back_ends import check_wanted, make_multigrid
from .structure import Structure
from .table import Case, fitting


def structure(matrix: Matrix, work: Work) -> Structure:
    return Structure(matrix, work, automatic)


def automatic(matrix: StoredMatrix, work: Work) -> FallbackChain:
    return fallback_chain(structure(matrix, work), "auto")


def back_ends(facts: Structure, wanted: str, definite: bool) -> Iterator[Backend]:
    """Cheapest first. Raises `TooLarge` in the place of one that must not be started."""
    case = Case(facts, Options(linear_solver=wanted), definite=definite)  # type: ignore[arg-type]
    return (rule.action(case) for _, rule in fitting(rules.BACK_ENDS, case))


def fallback_chain(facts: Structure, wanted: str) -> FallbackChain:
    """The back end that was asked for, or for "auto" all that suit."""
    check_wanted(facts, wanted)

    def multigrid(matrix: Matrix, work: Work) -> Multigrid:
        new = facts if matrix is facts.matrix else structure(matrix, work)
        name = wanted if wanted in MULTIGRIDS else "amg"
        return make_multigrid(new, name, matrix.symmetric, tuning.MULTIGRID)

    return FallbackChain(
        facts.matrix,
        wanted,
        lambda definite: back_ends(facts, wanted, definite),
        multigrid,
        lambda: facts.factorizer(True),
    )

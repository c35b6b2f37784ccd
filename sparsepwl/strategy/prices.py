"""What a sparse factorization would cost, and how many iterations may be tried in its place."""

from functools import cached_property

import numpy as np

from ..linear.direct.factorizing import Direct
from ..linear.direct.fill import Cost, fits, require_memory
from ..linear.protocol import OutOfMemory, TooLarge
from . import tuning
from .structure import Structure


class Prices:
    def __init__(self, facts: Structure, definite: bool) -> None:
        """An AᵀA is priced as it is once formed, if it can be."""
        self._given, self.definite = facts, definite or facts.matrix.is_gram
        #: The most iterations that any try gets.
        self.utmost = min(100 * facts.n + 1000, 10 * tuning.LONG + facts.n)
        self._unordered = False

    @cached_property
    def facts(self) -> Structure:
        return self._given.formed if self._given.matrix.formable else self._given

    @property
    def is_filled(self) -> bool:
        n, facts = self.facts.n, self.facts
        return n <= tuning.TINY or not facts.sparse or facts.nnz > tuning.FILLED * n * n

    @cached_property
    def rough(self) -> Cost:
        """It takes no ordering."""
        return self.facts.factorizer(self.definite).price(self.facts.rough_fill)

    @cached_property
    def exact(self) -> Cost:
        try:
            return self.facts.factorizer(self.definite).cost()
        except MemoryError:  # even the ordering does not fit
            self._unordered = True
            return Cost(np.inf, np.inf, True)

    def worth(self, seconds: float) -> float:
        """The iterations that take as long as the factorizations which they would replace."""
        one = 1e-9 * self.facts.nnz + 8e-9 * self.facts.n + 2e-5
        return 2 * seconds / one / (1 if self.definite else 3)

    @property
    def outweighs_multigrid(self) -> bool:
        large = self.facts.n >= tuning.MULTIGRID_FROM[not self.definite]
        return large and self.worth(self.rough.seconds) > tuning.BRIEF

    @property
    def patience(self) -> float:
        """The iterations that may be spent to avoid a heavy factorization."""
        most = min(self.worth(self.exact.seconds), self.utmost) if fits(self.exact) else self.utmost
        return most if self.definite else min(most, self.worth(tuning.ENDLESS / 6))

    def heavy_factorizer(self) -> Direct:
        """Raises `TooLarge` in the place of a factorization that must not be started."""
        direct = self.facts.factorizer(self.definite)
        if self._unordered:
            raise OutOfMemory(direct.name)
        require_memory(self.exact, direct.name)
        if self.exact.seconds > tuning.ENDLESS and not self.definite:
            raise TooLarge(
                "no Krylov iteration converges, and each LU factorization would take "
                "minutes; linear_solver='superlu' insists on them"
            )
        return direct
